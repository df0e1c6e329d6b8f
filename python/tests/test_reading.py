"""A device's private reads, and evaluation by users, on real servers."""

import contextlib
import importlib.util
import subprocess
import time

import numpy as np
import pytest
import safetensors.numpy
import safetensors.torch
import torch
from conftest import EXAMPLES, json_of, script

import pruw


def example(name):
    spec = importlib.util.spec_from_file_location(name, EXAMPLES / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@contextlib.contextmanager
def servers(port):
    """Four servers of the cluster `c`, whose certificate 2 may only read."""

    def command(words):
        return script("minimal_numpy.py", words)

    hosts = ",".join(f"127.0.0.1:{port + n}" for n in range(1, 5))
    init = f"cluster init c --experiment --hosts {hosts} --coordinator 127.0.0.1:{port} --readers 1"
    subprocess.run(command(init), check=True)
    running = [subprocess.Popen(command(f"serve --cluster c --database {n}")) for n in range(4)]
    try:
        deadline = time.monotonic() + 120
        while subprocess.run(command("cluster status --cluster c"), capture_output=True).returncode:
            assert time.monotonic() < deadline, "the servers never came"
        yield
    finally:
        for server in running:
            server.kill()
            server.wait()


def test_a_device_gets_its_head_as_tensors_a_file_and_a_module():
    clothes = example("minimal_torch")
    with servers(21600):
        run = pruw.train(clothes.Clothes, rounds=2, cluster="c", capacities="1x4")
        reader = pruw.Reader("c", run.folder / "card.json", certificate=2)
        readings = {head: reader.read([head]) for head in (2, 0)}
        with pytest.raises(pruw.Error, match="run from 0 to 2"):
            reader.read([3])
    export = safetensors.torch.load_file(run.model_path)
    whole = clothes.Clothes().model().eval()
    whole.load_state_dict(export)
    loader = pruw.Loader(clothes.Clothes(), reader)
    images = clothes.IMAGES[:5]
    for head, reading in readings.items():
        reading.save(f"{head}.safetensors")
        saved = safetensors.torch.load_file(f"{head}.safetensors")
        assert {f"heads.{head}.weight", "trunk.0.weight", "trunk.1.running_var"} <= saved.keys()
        assert "heads.1.weight" not in saved and reading.round == 2
        for name, tensor in saved.items():
            assert torch.equal(tensor, export[name])
            assert np.array_equal(reading.tensors[name], tensor)
        mine = loader.model(reading)
        guesses = [model["heads"][head](model["trunk"](images)) for model in (mine, whole)]
        assert torch.equal(*guesses)
    with pytest.raises(pruw.Error, match="other shapes"):
        pruw.Loader(example("recommender").Films(1), reader)


def test_a_recommender_on_workers_is_measured_read_and_reproduced():
    job = "--rounds 3 --capacities 1x4 --evaluate-users 400"
    with servers(21610):
        worker = script("recommender.py", "worker --cluster c --state own")
        with subprocess.Popen(worker):
            train = f"train {job} --cluster c --workers --out run"
            real = json_of(script("recommender.py", train))
        reader = pruw.Reader("c", "run/card.json", 2)
        reading = reader.read({"items": [900, 17], "years": ["1996"]})
    simulated = json_of(script("recommender.py", f"train {job} --mode quantized"))
    assert real["federated"] == simulated["federated"]
    assert real["federated"]["rmse"] == pytest.approx(simulated["other"]["rmse"], abs=1e-4)
    assert real["without_states"] and real["other"]["rmse"] != simulated["other"]["rmse"]

    (record,) = pruw.load("run")
    export = safetensors.numpy.load_file(record.model_path)
    items = reading.tensors["item.weight"][reading.slice([900, 17], "items")]
    assert np.array_equal(items, export["item.weight"][[900, 17]])
    assert np.array_equal(reading.tensors["year.weight"], export["year.weight"][[70]])

    task = example("recommender").Films(1)
    model = task.model()
    model.load_state_dict(safetensors.torch.load_file(record.model_path))
    states = record.states("own", framework="pt")
    assert states.keys() == pruw.load_states("own").keys()
    assert task.evaluate_with_states(model, states)["rmse"] == simulated["other"]["rmse"]
