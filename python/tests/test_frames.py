"""`from_frame` against plain PyTorch on the whole module, and embeddings that take global ids."""

import copy
from pathlib import Path

import numpy as np
import pandas
import polars
import pytest
import torch
from conftest import json_of, script
from jobs import Job, assert_close, descend, exported, fresh_copies, trained
from torch import nn

import pruw
import pruw.torch

USERS = 10
RATE = 0.1


def events(count=120, seed=0):
    rng = np.random.default_rng(seed)
    user = np.arange(count) % USERS
    return {
        "name": [f"user {number}" for number in user],
        "user": 2 * user + 1,
        "item": rng.integers(1, 30, count),
        "before": rng.integers(1, 30, count),
        "history": [rng.integers(1, 30, rng.integers(1, 4)).tolist() for _ in range(count)],
        "tags": [rng.integers(1, 6, rng.integers(1, 3)).tolist() for _ in range(count)],
        "target": rng.normal(size=count),
    }


class Net(nn.Module):
    def __init__(self):
        super().__init__()
        self.user = nn.Embedding(2 * USERS, 3)
        self.item = nn.Embedding(30, 3, padding_idx=0)
        self.bias = nn.Embedding(30, 1)
        self.tags = nn.EmbeddingBag(6, 3, padding_idx=0)
        self.sequence = nn.GRU(3, 3, batch_first=True)


def squared(guess):
    return lambda net, batch: (guess(net, batch) - batch["target"]).square().mean() / 10


def factorised(net, batch):
    return (net.user(batch["user"]) * net.item(batch["item"])).sum(1) + net.bias(batch["item"])[
        :, 0
    ]


def paired(net, batch):
    return (net.item(batch["before"]) * net.item(batch["item"])).sum(1)


def bagged(net, batch):
    return (net.tags(batch["tags"]) * net.item(batch["item"])).sum(1)


def in_sequence(net, batch):
    return (net.sequence(net.item(batch["history"]))[1][0] * net.item(batch["item"])).sum(1)


MODELS = {
    factorised: {"item": ["item", "bias"]},
    paired: {"item": ["item"], "before": ["item"]},
    bagged: {"item": ["item"], "tags": ["tags"]},
    in_sequence: {"history": ["item"], "item": ["item"]},
}


def task_of(guess=factorised, frame=None, **changes):
    usual = {
        "user": "name",
        "tables": MODELS[guess],
        "personal": {"user": ["user"]},
        "loss": squared(guess),
    }
    frame = pandas.DataFrame(events()) if frame is None else frame
    return pruw.torch.from_frame(Net, frame, **usual | changes)


def as_batch(columns):
    batch = {name: torch.tensor(columns[name]) for name in ("user", "item", "before")}
    for name in ("history", "tags"):
        batch[name] = nn.utils.rnn.pad_sequence(list(map(torch.tensor, columns[name])), True)
    return batch | {"target": torch.tensor(columns["target"]).float()}


def averaged(guess, rounds):
    """Each user takes one step on a copy of the whole module. Rows count by their samples."""
    torch.manual_seed(1)
    net = Net()
    everything = as_batch(events())
    for _ in range(rounds):
        sums = {name: torch.zeros_like(value) for name, value in net.named_parameters()}
        for user in range(USERS):
            batch = {name: values[user::USERS] for name, values in everything.items()}
            own = copy.deepcopy(net)
            squared(guess)(own, batch).backward()
            for name, parameter in own.named_parameters():
                sums[name] += 0 if parameter.grad is None else parameter.grad * len(batch["user"])
        counts = {"user.weight": len(everything["user"]) / USERS / 5}
        for column, modules in MODELS[guess].items():
            for name in (f"{module}.weight" for module in modules):
                seen = everything[column].flatten().bincount(minlength=len(sums[name]))
                counts[name] = counts.get(name, 0) + seen[:, None]
        with torch.no_grad():
            for name, parameter in net.named_parameters():
                parameter -= (
                    RATE * (sums[name] / counts.get(name, len(everything["user"]))).nan_to_num()
                )
    return net.state_dict()


@pytest.mark.parametrize("library", [pandas, polars])
@pytest.mark.parametrize("guess", MODELS)
def test_it_trains_as_plain_averaging_does(guess, library):
    record = pruw.train(task_of(guess, library.DataFrame(events())), rounds=3, learning_rate=RATE)
    right = averaged(guess, 3)
    kept = torch.stack(
        [state["user"] for _, state in sorted(record.states(framework="pt").items())]
    )
    assert_close({"user": kept}, {"user": right["user.weight"][1::2]})
    # No personal row is in the export, which loads into the unchanged module.
    assert_close(exported(record), right | {"user.weight": torch.zeros(2 * USERS, 3)})
    Net().load_state_dict(exported(record))


def test_no_personal_row_is_in_a_message():
    def bytes_with(rows):
        def make():
            net = Net()
            net.user = nn.Embedding(rows, 3)
            return net

        task = pruw.torch.from_frame(
            make,
            pandas.DataFrame(events()),
            user="name",
            tables=MODELS[factorised],
            personal={"user": "user"},
            loss=squared(factorised),
        )
        return pruw.train(task, rounds=1, mode="whole")["bytes.total"]

    assert bytes_with(20) == bytes_with(2000)


@pytest.mark.parametrize("settings", [{}, {"guarded": True}, {"route": "gateway"}])
def test_a_user_with_too_many_rows_samples_them_and_draws_negatives(settings):
    def ranking(net, batch):
        assert batch["item_negatives"].shape == (len(batch["item"]), 2)
        assert not torch.isin(batch["item_negatives"], batch["item"]).any()
        others = net.bias(batch["item_negatives"])[..., 0]
        return (others - net.bias(batch["item"])).sigmoid().mean()

    task = task_of(loss=ranking, visits=6, negatives={"item": 2})
    rows = [task.user(0, round).submodels["item"] for round in range(1, 9)]
    assert max(map(len, rows)) <= 6 and len(set().union(*rows)) > 15
    torch.manual_seed(1)
    assert not torch.equal(Net().bias.weight, trained(task, **settings)["bias.weight"])


def test_users_and_the_coordinator_measure_the_same_loss():
    test = pandas.DataFrame(events(40, seed=1))
    task = task_of(test=test, measures={"error": squared(factorised)})
    record = pruw.train(task, rounds=2, evaluate_users=USERS)
    assert record["federated.loss"] == pytest.approx(record["error"], abs=1e-4)


def changed(**columns):
    return {"frame": pandas.DataFrame(events() | columns)}


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"user": "nobody"}, "no column `nobody`"),
        ({"tables": {"film": "item"}}, "no column `film`"),
        ({"tables": {"item": "film"}}, "no module `film`"),
        ({"tables": {"item": "sequence"}}, "`sequence` is a GRU"),
        ({"tables": {"item": ["item", "tags"]}}, "as many rows"),
        ({"tables": {"history": "bias"}}, "padding_idx"),
        ({"tables": {"history": "item"}, "visits": 2}, "raise `visits`"),
        ({"personal": {"before": "bias"}, "tables": {"item": "item"}}, "one id of its own"),
        ({"loss": factorised}, r"scalar .* \(12,\)"),
        (changed(item=30), "`item` has the id 30"),
        (changed(item=1.5), "the id 1.5"),
        (changed(item=np.nan), "`item` has a missing id"),
        (changed(item=pandas.array([1, None] * 60, "Int64")), "`item` has a missing id"),
        (changed(item="a"), "whole numbers"),
        (changed(name=None), "missing user"),
    ],
)
def test_a_mistake_is_named_before_any_training(mistake, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        task_of(**mistake)


def by_rows(make, train):
    job = Job(
        make, train, 3, pruw.Partition.slices({"words.weight": 0}, visits=2), lambda user: [user, 5]
    )
    job.global_ids = True
    return job


def words():
    return nn.ModuleDict({"words": nn.Embedding(6, 2)})


def test_any_task_may_use_global_ids():
    def shrink(model, local):
        descend(model, model["words"](torch.tensor([5, local.user])).square().sum())

    def written(name, user):
        return torch.tensor([[row in (user, 5)] for row in range(6)])

    job = by_rows(words, shrink)
    assert_close(trained(job), fresh_copies(job, writers=written))
    with pytest.raises(IndexError, match="the id 4 is not"):
        pruw.train(by_rows(words, lambda model, local: model["words"](torch.tensor([5, 4]))))


def test_users_do_not_measure_a_softmax_over_their_own_rows():
    def tied():
        model = words()
        model["scores"] = nn.Linear(2, 6, bias=False)
        model["scores"].weight = model["words"].weight
        return model

    job = by_rows(tied, lambda model, local: None)
    job.user_measures = lambda: pruw.UserMeasures(means="rows", visits=6)
    job.evaluate_user = lambda model, local: pruw.UserSums(1, {"rows": len(model["words"].weight)})
    with pytest.raises(ValueError, match="tied to an output layer"):
        pruw.train(job, rounds=1, evaluate_users=3)
    job.evaluating_user = lambda user, round: pruw.User(range(6), 1)
    assert pruw.train(job, rounds=1, evaluate_users=3)["federated.rows"] == pytest.approx(6)


def test_the_example_learns_and_is_exact_with_workers():
    rng = np.random.default_rng(0)
    lines = [
        (user, item, 5 if item % 2 else 2, 0) for user in range(40) for item in rng.choice(300, 30)
    ]
    Path("u.data").write_text("".join("\t".join(map(str, line)) + "\n" for line in lines))
    flags = "--data u.data --rounds 10 --lr 0.5"
    alone = json_of(script("deepfm.py", f"train {flags}"))
    assert alone["other"]["auc"] > 0.9
    assert (
        json_of(script("deepfm.py", f"cluster local {flags}"))["model_sha256"]
        == alone["model_sha256"]
    )
