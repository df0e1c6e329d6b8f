"""Ordinary training code, which must give what it gives without pruw."""

import itertools
import multiprocessing
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import opacus
import pytest
import safetensors.numpy
import torch
from jobs import Job, assert_close, descend, exported, fit, fresh_copies, mlp, samples_of, trained
from torch import nn

import pruw
import pruw._generators
import pruw._processes
import pruw.torch


def zero_table():
    return nn.Embedding.from_pretrained(torch.zeros(6, 1), freeze=False)


class Momentum(pruw.torch.Task):
    """Only user 0 has a gradient, so only its row may move."""

    users = 4
    partition = pruw.Partition.slices({"weight": 0})

    def __init__(self, lazily: bool = False):
        self.lazily = lazily
        self.optimizer = self.scheduler = None

    def model(self):
        table = zero_table()
        if not self.lazily:
            self.optimizer = torch.optim.SGD(table.parameters(), 0.1, momentum=0.9)
            self.scheduler = torch.optim.lr_scheduler.ExponentialLR(self.optimizer, 0.5)
        return table

    def user(self, user, round):
        return pruw.User([user], 1)

    def train(self, model, local):
        self.optimizer = self.optimizer or torch.optim.SGD(model.parameters(), 0.1, momentum=0.9)
        (model.weight.sum() * (local.user == 0)).backward()
        self.optimizer.step()
        if self.scheduler:
            self.scheduler.step()


@pytest.mark.parametrize("lazily", [False, True])
def test_an_optimiser_that_is_made_once_carries_nothing_between_users(lazily):
    rows = trained(Momentum, rounds=3, lazily=lazily)["weight"].flatten().tolist()
    assert rows == pytest.approx([-0.3, 0, 0, 0, 0, 0], abs=1e-4)


def test_a_user_keeps_its_optimisers_state():
    def with_own_adam(model, local):
        optimizer = torch.optim.Adam(model.parameters(), 0.01)
        if local.state:
            optimizer.load_state_dict(local.state)
        model(samples_of(local)).square().sum().backward()
        optimizer.step()
        local.keep(optimizer.state_dict())

    record = pruw.train(Job(mlp, with_own_adam, users=1), rounds=3, mode="plain")
    torch.manual_seed(1)
    alone = mlp()
    optimizer = torch.optim.Adam(alone.parameters(), 0.01)
    for _ in range(3):
        optimizer.zero_grad()
        alone(
            torch.randn(8, 4, generator=torch.Generator().manual_seed(0))
        ).square().sum().backward()
        optimizer.step()
    assert_close(exported(record), alone.state_dict())
    kept = record.states()[0]
    assert kept["state"][0]["step"] == 3 and kept["param_groups"][0]["betas"] == (0.9, 0.999)


def test_a_weight_and_its_transpose_stay_tied():
    def autoencoder():
        model = nn.Sequential(nn.Linear(4, 2, bias=False), nn.Linear(2, 4, bias=False))
        model[1].weight = nn.Parameter(model[0].weight.t())
        return model

    def reconstruct(model, local):
        descend(model, (model(samples_of(local)) - samples_of(local)).square().mean())

    found = trained(Job(autoencoder, reconstruct, users=1), rounds=3)
    torch.manual_seed(1)
    alone = autoencoder()
    for _ in range(3):
        reconstruct(alone, SimpleNamespace(user=0))
    assert_close(found, alone.state_dict())


def test_counters_go_on_from_round_to_round():
    def counting():
        model = nn.Sequential(nn.BatchNorm1d(4, momentum=None))
        model.register_buffer("steps", torch.tensor(0))
        return model

    def count(model, local):
        batch = samples_of(local)
        model(batch - batch.mean(0) + local.round)
        model.steps += 1 + local.user

    found = trained(Job(counting, count), rounds=5)
    assert (found["steps"], found["0.num_batches_tracked"]) == (10, 5)
    assert found["0.running_mean"].tolist() == pytest.approx([3] * 4, abs=1e-3)


def rows_of(user):
    return [user, 5]


def written_rows(name, user):
    return torch.tensor([[row in rows_of(user)] for row in range(6)])


def test_opacus_sizes_its_gradients_by_the_users_rows():
    def privately(model, local):
        opacus.GradSampleModule(model)
        optimizer = opacus.optimizers.DPOptimizer(
            torch.optim.SGD(model.parameters(), 0.1),
            noise_multiplier=0.0,
            max_grad_norm=1.0,
            expected_batch_size=2,
        )
        model(
            torch.tensor(local.slice(rows_of(local.user))), torch.arange(2)
        ).square().mean().backward()
        optimizer.step()

    job = Job(
        lambda: nn.EmbeddingBag(6, 2),
        privately,
        3,
        pruw.Partition.slices({"weight": 0}, visits=2),
        rows_of,
    )
    assert_close(trained(job), fresh_copies(job, writers=written_rows))


def test_a_tied_table_may_be_sliced_by_both_names():
    def tied():
        model = nn.ModuleDict({"words": nn.Embedding(6, 2), "scores": nn.Linear(2, 6, bias=False)})
        model["scores"].weight = model["words"].weight
        return model

    def score(model, local):
        rows = torch.tensor(local.slice(rows_of(local.user)))
        descend(model, model["scores"](model["words"](rows))[:, rows].square().mean())

    job = Job(
        tied,
        score,
        3,
        pruw.Partition.slices({"words.weight": 0, "scores.weight": 0}, visits=2),
        rows_of,
    )
    assert_close(trained(job), fresh_copies(job, writers=written_rows))


def test_extra_state_is_not_left_out_in_silence(capfd):
    class WithUnit(nn.Linear):
        def get_extra_state(self):
            return "stars"

    pruw.train(Job(lambda: WithUnit(4, 1), fit), rounds=1)
    assert "exports leave out `_extra_state`" in capfd.readouterr().err


@pytest.mark.parametrize("forks", [True, False])
def test_processes_have_the_callers_autocast(forks, monkeypatch):
    monkeypatch.setattr(pruw._processes, "_can_fork", lambda trainer: forks)
    with torch.autocast("cpu"):
        hashes = [pruw.train(Job(mlp, fit), rounds=2, processes=n)["model_sha256"] for n in (1, 2)]
    assert hashes[0] == hashes[1] != pruw.train(Job(mlp, fit), rounds=2)["model_sha256"]


def test_a_machine_with_a_gpu_seeds_it_and_never_forks(monkeypatch):
    seeds = []
    monkeypatch.setattr(pruw._generators, "_counts_gpu", lambda: True)
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeds.append)
    with pruw._generators.seeded(7):
        assert seeds == [7]
    assert not pruw._processes._can_fork(None)


class Adding(pruw.Task):
    """Every turn adds one to each row that it has read."""

    users = 2

    def __init__(self, wants, names=None, rows=40):
        self.wants, self.rows = wants, len(names) if names else rows
        self.partition = pruw.Partition.slices({"rows": 0}, visits=2, names=names)

    def model(self, rng):
        return {"rows": np.zeros((self.rows, 1))}

    def user(self, user, round):
        return pruw.User(self.wants(user), 1)

    def train(self, model, local):
        model["rows"] += 1

    def evaluate(self, model):
        return {"total": model["rows"].sum(), "a/b": 1, "a_b": 2, "neg_loss": model["rows"].sum()}


def rows_after(task, **settings):
    record = pruw.train(task, **settings)
    return record, safetensors.numpy.load_file(record.model_path)["rows"].ravel().round(3).tolist()


def test_a_user_may_name_other_rows_each_time_that_it_is_asked():
    turns = itertools.count()
    record, _ = rows_after(Adding(lambda user: [next(turns) % 40]), rounds=5)
    assert record["total"] == record["other.total"] == pytest.approx(10, abs=1e-3)


def test_weights_go_to_the_rows_of_their_names():
    first, _ = rows_after(Adding(lambda user: ["tea"], ["milk", "tea"]), rounds=2)
    grown = Adding(lambda user: ["milk"], ["tea", "cocoa", "milk"])
    assert rows_after(grown, rounds=1, weights=first.model_path)[1] == [2, 0, 1]
    with pytest.raises(pruw.Error, match="no row"):
        pruw.train(Adding(lambda user: [0], ["oats", "rye"]), weights=first.model_path)


def test_a_modules_weights_go_by_name_too():
    def job(names):
        partition = pruw.Partition.slices({"weight": 0}, names=names)
        return Job(lambda: nn.Embedding(len(names), 2), lambda model, local: None, 1, partition)

    first = pruw.train(job("ab"), rounds=1, mode="plain")
    later = pruw.train(job("bca"), rounds=1, mode="plain", seed=2, weights=first.model_path)
    assert torch.equal(exported(later)["weight"][[2, 0]], exported(first)["weight"])


def test_a_relative_default_path_resumes():
    def make(data: Path = Path("unread.npz")):
        return Adding(lambda user: [user])

    assert pruw.train(make, resume=pruw.train(make, rounds=1).folder, rounds=2)["rounds"] == 2


def test_a_negated_loss_needs_a_direction_and_each_measure_has_its_plot():
    task = Adding(lambda user: [user])
    with pytest.raises(pruw.Error, match="max:neg_loss"):
        pruw.train(task, rounds=3, eval_every=1, keep_best="neg_loss")
    record = pruw.train(task, rounds=3, eval_every=1, keep_best="max:neg_loss")
    assert record["best.round"] == 3
    assert len(list((record.folder / "plots").glob("other-a-b*-by-round.svg"))) == 2


def test_a_script_without_a_main_guard_is_told_so():
    script = f"""
import sys
sys.path.append({str(Path(__file__).parent)!r})
import conftest, pruw, pruw._processes
pruw._processes._can_fork = lambda trainer: False
task = conftest.Means()
task.ballast = bytes(10_000_000)
pruw.train(task, rounds=1, processes=2)
"""
    Path("script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 1 and "start the run under" in done.stderr


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_a_fork_is_told_that_it_cannot_use_a_table():
    table = pruw.PrivateTable([[1], [2]])

    def read():
        with pytest.raises(pruw.Error, match="spawn"):
            table.read(0)

    fork = multiprocessing.get_context("fork").Process(target=read)
    fork.start()
    fork.join(60)
    assert fork.exitcode == 0
