"""The examples, as their users run them."""

import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from conftest import EXAMPLES, Means, json_of, script, wait_for_rounds

import pruw


@pytest.mark.parametrize("example", ["minimal_numpy.py", "minimal_torch.py"])
def test_the_minimal_examples_compare_all_modes(example):
    runs = json_of(script(example, "compare --rounds 8"))["runs"]
    assert [run["mode"] for run in runs] == ["plain", "quantized", "whole", "private", "gateway"]
    assert runs[3]["model_sha256"] == runs[1]["model_sha256"]
    assert runs[3]["accuracy"] > 0.6
    assert len((EXAMPLES / example).read_text().splitlines()) < 50


def test_an_embedding_learns_with_factored_queries():
    quantized, private = json_of(script("embedding.py", "compare --modes quantized,private"))[
        "runs"
    ]
    assert private["model_sha256"] == quantized["model_sha256"]
    assert private["factors"] > 1
    assert private["other"]["rmse"] < 0.95 * private["other"]["rmse_of_mean"]


def test_the_recommender_learns_and_is_exact_on_a_cluster_and_after_a_kill():
    def recommender(words):
        return script("recommender.py", f"{words} --rounds 24")

    quantized, private = json_of(recommender("compare --modes quantized,private"))["runs"]
    assert private["model_sha256"] == quantized["model_sha256"]
    assert private["other"]["rmse"] < 0.95 * private["other"]["rmse_of_mean"]

    doomed = recommender("train --checkpoint-every 2 --out killed")
    with subprocess.Popen(doomed, stdout=subprocess.DEVNULL) as process:
        wait_for_rounds("killed", 5)
        process.kill()
    for words in ("train --resume killed", "cluster local"):
        again = json_of(recommender(words))
        assert again["model_sha256"] == private["model_sha256"]
        assert again["tables"] == private["tables"]


def test_a_script_is_its_own_server_and_stops_on_ctrl_c():
    command = script("minimal_numpy.py", "cluster local --rounds 100000 --out run")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        wait_for_rounds("run", 2)
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    rounds = len(Path("run/metrics.jsonl").read_text().splitlines()) + 1
    resumed = json_of(script("minimal_numpy.py", f"cluster local --resume run --rounds {rounds}"))
    straight = json_of(script("minimal_numpy.py", f"train --rounds {rounds}"))
    assert resumed["model_sha256"] == straight["model_sha256"]


def test_a_stored_run_of_format_1_resumes():
    shutil.copytree(Path(__file__).with_name("format-1"), "stored")
    resumed = pruw.train(Means, resume="stored", rounds=4)
    assert resumed["other.turns"] == 24
    assert resumed["other.common"] == pytest.approx(pruw.train(Means, rounds=4)["other.common"])
