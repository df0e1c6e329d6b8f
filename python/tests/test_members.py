"""A task's optional members, the flags that all tasks have, and the caller's generators."""

import math
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import safetensors.torch
import torch
from conftest import Means
from jobs import Job, assert_close, exported, fit, mlp
from torch import nn

import pruw


def draws():
    return random.random(), np.random.random(), torch.rand(1).item()


def seed_all(seed):
    random.seed(seed)
    np.random.seed(seed)
    torch.manual_seed(seed)


@pytest.mark.parametrize("task", [Means, Job(mlp, fit)])
def test_a_run_leaves_the_callers_generators_alone(task):
    seed_all(5)
    expected = draws()
    seed_all(5)
    pruw.train(task, rounds=1)
    assert draws() == expected


def test_a_maker_draws_alike_for_all_modes_and_anew_for_each_call():
    def maker():
        drawn.append(draws())
        return Job(mlp, fit)

    drawn = []
    pruw.compare(maker, rounds=1)
    assert len(drawn) == 5 and len(set(drawn)) == 1
    pruw.train(maker, rounds=1)
    assert set(drawn[-1]).isdisjoint(drawn[0])


def test_evaluations_draw_alike_whoever_trained_last():
    job = Job(mlp, fit)
    job.evaluate = lambda model: {"drawn": sum(draws())}
    history = pruw.train(job, rounds=3, cohort=1, eval_every=1).history
    assert len({row["other.drawn"] for row in history}) == 1


def test_a_tasks_own_parameters_win_over_pruws_names():
    def maker(lr=0.5, weights="even", processes=0, partial_weights=False):
        given.append((lr, weights, processes, partial_weights))
        return Means(lr)

    given = []
    run = pruw.train(maker, rounds=1, lr=0.25, weights="odd", processes=-3, partial_weights=True)
    assert given == [(0.25, "odd", -3, True)]
    [swept] = pruw.sweep(maker, {"lr": [0.25]}, rounds=1, modes=["private"])
    assert swept["model_sha256"] == run["model_sha256"]


def test_a_measure_that_is_not_finite_is_said_and_recorded(capfd):
    job = Job(mlp, fit)
    job.evaluate = lambda model: {"accuracy": math.nan, "loss": math.inf, "size": 3}
    run = pruw.train(job, rounds=1)
    assert "gave NaN or infinity for `accuracy`, `loss`" in capfd.readouterr().err
    for row in (run, run.history[-1], pruw.train(job, resume=run.folder)):
        assert math.isnan(row["accuracy"]) and math.isnan(row["other.loss"])
        assert row["other.size"] == 3


def idle(model, local):
    pass


def test_a_run_starts_from_the_tasks_weights_and_over_them_the_files(capfd):
    def make():
        return nn.Sequential(nn.Linear(4, 4).requires_grad_(False), nn.Linear(4, 1))

    job = Job(make, idle)
    right = make().state_dict()
    job.initial_weights = lambda: right | {"1.bias": np.ones(1)}
    safetensors.torch.save_file({"1.bias": right["1.bias"], "spare": torch.ones(1)}, "bias.st")
    with pytest.raises(pruw.Error, match=r"lacks 0\.weight, 0\.bias, 1\.weight.*partial-weights"):
        pruw.train(job, weights="bias.st")
    run = pruw.train(job, weights="bias.st", partial_weights=True, rounds=1, mode="plain")
    assert_close(exported(run), right, 0)
    assert "no place for the given weights spare" in capfd.readouterr().err

    shutil.move("bias.st", "moved.st")
    assert pruw.train(job, resume=run.folder, weights="moved.st", rounds=2)["rounds"] == 2
    safetensors.torch.save_file({"1.bias": torch.zeros(1)}, "moved.st")
    with pytest.raises(pruw.Error, match="weights_sha256"):
        pruw.train(job, resume=run.folder, rounds=3)


def test_arrays_start_from_an_export_of_either_kind():
    straight = pruw.train(Means, rounds=2, mode="plain")
    for export in ("whole", "trained"):
        first = pruw.train(Means, rounds=1, mode="plain", export=export)
        assert ("base" in safetensors.numpy.load_file(first.model_path)) == (export == "whole")
        second = pruw.train(Means, rounds=1, mode="plain", weights=first.model_path)
        assert second["model_sha256"] == straight["model_sha256"]


@pytest.mark.parametrize(
    ("content", "text"),
    [
        (None, "there is no file of weights"),
        (b"", "as a safetensors file"),
        (b"PK\x03\x04 is how torch.save begins", "as a safetensors file"),
        ({"common": np.zeros(2)}, r"`common` has shape \(2,\), not \(\)"),
        ({"common": np.zeros((), int)}, "`common` has type int64"),
        ({"other": np.zeros(2)}, "has other, but the model has cells.0"),
        ({"common": np.array(np.nan)}, "`common` starts with NaN"),
    ],
)
def test_bad_weights_are_refused(content, text):
    if content is not None:
        is_raw = isinstance(content, bytes)
        Path("weights").write_bytes(content if is_raw else safetensors.numpy.save(content))
    with pytest.raises(pruw.Error, match=text):
        pruw.train(Means, weights="weights", partial_weights=True)


class Momentum(pruw.ServerOptimizer):
    state_len = 1

    def __init__(self, beta):
        self.beta = beta

    def step(self, step):
        step.state[0] = self.beta * step.state[0] + step.change
        return step.state[0]


class Optimized(Means):
    def __init__(self, optimizer):
        super().__init__()
        self.optimizer = optimizer

    def server_optimizer(self):
        return self.optimizer


def test_an_own_server_optimizer_steps_resumes_and_is_exact():
    task = Optimized(Momentum(0.5))
    _, quantized, _, private, _ = pruw.compare(task, rounds=4, cohort=3)
    assert private["model_sha256"] == quantized["model_sha256"]
    built_in = pruw.train(
        Means, rounds=4, cohort=3, server_optimizer="momentum", server_momentum=0.5, server_lr=1
    )
    assert private["other.common"] == pytest.approx(built_in["other.common"], abs=1e-5)

    pruw.train(task, rounds=2, cohort=3, out="run")
    with pytest.raises(pruw.Error, match=r"Momentum\(beta=0.5\).*Momentum\(beta=0.9\)"):
        pruw.train(Optimized(Momentum(0.9)), resume="run", rounds=4)
    assert pruw.train(task, resume="run", rounds=4)["model_sha256"] == private["model_sha256"]


def test_an_optimizers_mistake_leaves_the_round_uncommitted():
    class Clumsy(Momentum):
        def step(self, step):
            return super().step(step)[: 1 if step.round == 2 else None]

    with pytest.raises(ValueError, match=r"the optimiser's step has shape \(1,\), not \(6,\)"):
        pruw.train(Optimized(Clumsy(0.5)), out="run")
    assert len(Path("run/metrics.jsonl").read_text().splitlines()) == 1
    with pytest.raises(TypeError, match=r"return a `pruw\.ServerOptimizer` or None, not a str"):
        pruw.train(Optimized("adam"))


def test_a_member_that_is_no_method_is_refused():
    task = Means()
    task.server_optimizer = "adam"
    with pytest.raises(TypeError, match="`server_optimizer` must be a method, not a str"):
        pruw.train(task, rounds=1)


def test_a_run_from_before_a_method_was_called_goes_on_only_without_it():
    def with_method(pull=0.5):
        return Optimized(Momentum(0.5))

    def without_method(pull=0.5):
        return Means()

    shutil.copytree(Path(__file__).with_name("format-1"), "stored")
    with pytest.raises(pruw.Error, match="start a new run with --weights"):
        pruw.train(with_method, resume="stored", rounds=4)
    resumed = pruw.train(without_method, resume="stored", rounds=4)
    assert resumed["other.common"] == pytest.approx(pruw.train(Means, rounds=4)["other.common"])


def test_a_task_names_its_submodels_and_shows_its_pictures():
    class Shown(Means):
        def submodel_name(self, submodel):
            return ["red", None, "blue"][submodel]

        def audit_image(self, user, round):
            asked.append(user)
            return np.ones((1, 2))

    asked = []
    names = (pruw.train(Shown, rounds=1).folder / "names.csv").read_text()
    assert all(name in names for name in ("red", "cells.1", "blue"))
    pruw.commands._call(Shown, "audit", {})
    assert asked


def test_splits_deal_every_sample_once():
    labels = np.repeat(["cat", "dog", "eel", "fox"], 50)
    kinds_held = {}
    for how in ("iid", "dirichlet:0.05", "shards:1", "class"):
        hands = pruw.split(labels, how, 8)
        assert sorted(np.concatenate(hands)) == list(range(200))
        assert all(map(np.array_equal, hands, pruw.split(list(labels), how, 8)))
        kinds_held[how] = np.mean([len(set(labels[hand])) for hand in hands])
    assert kinds_held["iid"] > 3.5 > 2 > kinds_held["dirichlet:0.05"]
    assert kinds_held["shards:1"] == kinds_held["class"] == 1
    owners = torch.tensor([70, -2, 70])
    assert [list(hand) for hand in pruw.split(owners, "natural", 3)] == [[1], [0, 2], []]
    assert not np.array_equal(pruw.split(labels, "iid", 8, seed=2), pruw.split(labels, "iid", 8))

    with pytest.raises(pruw.Error, match="`zipf` is not a split"):
        pruw.split(labels, "zipf", 8)
    with pytest.raises(ValueError, match=r"not the shape \(2, 2\)"):
        pruw.split(np.eye(2), "iid", 2)
