"""Several tables, weights, names, and measures of each submodel."""

import csv
from collections import Counter

import numpy as np
import pytest
import safetensors.numpy

import pruw


class Adding(pruw.Task):
    """The model starts at zero, and user number u adds u + 1 to all that it reads."""

    users = 2
    partition = pruw.Partition.tables(
        {
            "commands": pruw.Partition.modules("heads.*", visits=2),
            "years": pruw.Partition.slices({"year": 0}, visits=2, names=range(1997, 2000)),
        },
        shared="net",
    )

    def __init__(self, wanted, measures=None, ask=None):
        self.wanted = wanted
        self.measures = measures or {}
        self.ask = ask

    def model(self, rng):
        heads = {f"heads.{name}.weight": np.zeros(2) for name in ("git", "tar", "zip")}
        return heads | {"year": np.zeros(3), "net": np.zeros(1)}

    def user(self, user, round):
        return self.wanted[user]

    def train(self, model, local):
        if self.ask:
            self.ask(local)
        return {name: array + local.user + 1 for name, array in model.items()}

    def evaluate(self, model):
        return self.measures


class OneTable(Adding):
    partition = pruw.Partition.modules("heads.*", shared=("year", "net"), visits=2)


def trained(task, **settings):
    record = pruw.train(task, rounds=1, **settings)
    model = safetensors.numpy.load_file(record.model_path)
    return {name: pytest.approx(list(array), abs=1e-3) for name, array in model.items()}


def test_each_table_has_its_own_rows_and_weights():
    def ask(local):
        if local.user == 0:
            assert local.tables == {"commands": [0], "years": [0, 2]}
            assert list(local.slice([local.number("1999", "years"), 0], "years")) == [1, 0]

    wanted = [
        pruw.User({"commands": "git", "years": ["1999", 0, 2]}, 1, {"years": [2, 1, 1.0]}),
        pruw.User({"years": np.array([2])}, 9, weights={"years": np.array([1])}),
    ]
    model = trained(Adding(wanted, ask=ask))
    assert model["year"] == [1, 0, 1.25]
    assert model["heads.git.weight"] == [1, 1]
    assert model["net"] == [1.9]
    assert trained(Adding(wanted), weighting="equal")["year"] == [1, 0, 1.5]


def test_one_table_takes_names_weights_and_any_collection_of_numbers():
    model = trained(OneTable([pruw.User(["git", "zip"], 1, [3, 0]), pruw.User(Counter([0, 0]), 1)]))
    assert model["heads.git.weight"] == [1.25, 1.25]
    assert model["heads.zip.weight"] == [0, 0]


def test_measures_of_each_submodel_reach_the_run_folder():
    measures = {"submodel_accuracy": {"tar": 0.5, 0: 1}, "loss": np.arange(3), "n": np.ones(())}
    record = pruw.train(Adding([pruw.User({"commands": ["git"]}, 1)] * 2, measures), rounds=1)
    assert record["submodel_accuracy"] == [1, 0.5, None]
    assert record["submodel_other.loss"] == [0, 1, 2]
    assert record["other.n"] == 1
    assert [table["name"] for table in record["tables"]] == ["commands", "years", "shared"]

    def rows_of(name):
        return list(csv.reader((record.folder / name).read_text().splitlines()))

    assert rows_of("submodels.csv")[0] == ["mode", "submodel", "accuracy", "loss"]
    assert rows_of("submodels.csv")[2] == ["private", "heads.tar", "0.5", "1"]
    assert ["years", "2", "1999"] in rows_of("names.csv")


@pytest.mark.parametrize(
    ("user", "cause"),
    [
        (pruw.User({"yeras": [0]}, 1), "`yeras`, but the model has `commands`, `years`"),
        (pruw.User(["git"], 1), "does not say which table"),
        (pruw.User({"commands": ["gti"]}, 1), "`gti`, but no submodel of the table `commands`"),
        (pruw.User({"years": [0, 1, 2]}, 1), "in the table `years` than the 2 visits"),
        (pruw.User({"years": [0]}, 1, {"years": [1, 2]}), "one weight for each submodel"),
        (pruw.User({"years": [0]}, 1, {"years": [0.5]}), "whole numbers"),
        (pruw.User({"years": [0]}, 1, {"year": [1]}), "the table `year`"),
        (pruw.User({"years": [0]}, 1, [1]), "must be a dict"),
    ],
)
def test_a_bad_user_is_refused_with_its_cause(user, cause):
    with pytest.raises((pruw.Error, ValueError, TypeError), match=cause):
        pruw.train(Adding([user] * 2), rounds=1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ask": lambda local: local.slice([0])}, "say which `table`"),
        ({"ask": lambda local: local.slice([0], "year")}, "no table `year`"),
        ({"measures": {"loss": {"gti": 1}}}, "`loss` asks for `gti`"),
        ({"measures": {"loss": [1, 2, 3, 4]}}, "the submodel 3, but the first table has 3"),
        ({"measures": {"submodel_accuracy": [50, 0, 0]}}, "from 0 to 1"),
    ],
)
def test_bad_questions_and_measures_are_refused_with_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        pruw.train(Adding([pruw.User({"years": [0]}, 1)] * 2, **options), rounds=1)
