import os
import signal
import threading
import traceback

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
from conftest import Means, wait_for_rounds

import pruw


def test_records_fit_pandas_and_hold_the_weighted_mean():
    runs = pruw.compare(Means, rounds=2, pull=1.0)
    frame = pd.DataFrame(runs).set_index("mode")
    assert list(frame.index) == ["plain", "quantized", "whole", "private", "gateway"]
    assert frame.model_sha256[["quantized", "private", "gateway"]].nunique() == 1
    assert np.allclose(frame["other.common"], np.average(range(6), weights=range(1, 7)), atol=1e-4)
    assert list(frame["other.turns"]) == [12] * 5
    private = runs[3]
    assert private["bytes"]["total"] == private["bytes.total"] > frame["bytes.total"]["plain"]
    assert list(pd.DataFrame(private.history).train_loss) == [1, 2]
    assert "Training loss against rounds" in (private.folder / "report.html").read_text()

    model = safetensors.numpy.load_file(private.model_path)
    assert np.allclose(model["cells.2"], np.full((2, 3), (2 * 3 + 5 * 6) / 9), atol=1e-4)
    assert list(model["ids"]) == [0, 1, 2, 3]


def test_a_sweep_varies_a_tasks_own_parameters_and_a_plan_knows_its_size():
    records = pruw.sweep(
        Means, {"pull": [0.0, 1.0], "collusion": [1, 9]}, rounds=1, modes=["private"]
    )
    frame = pd.DataFrame(records)
    assert list(frame.error.notna()) == [False, False, True, True]
    assert [round(record.history[0]["other.common"], 2) for record in records[:2]] == [0, 3.33]
    assert pruw.plan(Means)["layout"]["user_round"]["private"] * 6 == records[0]["bytes.total"]
    assert pruw.plan(capacities="1x10", scheme="relay")["total_cost"] == pytest.approx(2.5)


def test_an_exception_keeps_its_traceback_and_the_rounds_before_it():
    def fail_in_round_3(model, local):
        if local.round == 3 and local.user == 4:
            raise KeyError("mine")

    with pytest.raises(KeyError, match="user 4 in round 3") as raised:
        pruw.train(Means(meddle=fail_in_round_3), rounds=5, out="run")
    assert "fail_in_round_3" in "".join(traceback.format_tb(raised.tb))
    resumed, straight = pruw.train(Means(), resume="run"), pruw.train(Means(), rounds=5)
    assert (resumed["model_sha256"], resumed["other.turns"]) == (straight["model_sha256"], 30)


def test_an_exception_in_user_commits_no_round():
    class Failing(Means):
        def user(self, user, round):
            return super().user(user, round) if round < 2 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        pruw.train(Failing(), rounds=3, out="run")
    assert pruw.train(Means(), resume="run", rounds=1)["rounds"] == 1


def test_ctrl_c_is_raised_and_the_run_resumes():
    def interrupt():
        wait_for_rounds("run", 3)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        pruw.train(Means, rounds=1_000_000, out="run")
    with open("run/metrics.jsonl") as log:
        rounds = len(log.readlines()) + 1
    resumed = pruw.train(Means, resume="run", rounds=rounds)
    assert resumed["model_sha256"] == pruw.train(Means, rounds=rounds)["model_sha256"]


def test_other_threads_run_while_rust_works(tmp_path):
    # Rust cannot finish reading this file until a Python thread has written it.
    os.mkfifo(tmp_path / "config.toml")
    write = threading.Timer(0.2, (tmp_path / "config.toml").write_text, ['capacities = "1x4"'])
    write.start()
    assert pruw.plan(config="config.toml")["total_cost"] == 8


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"common": np.zeros(2)}, r"`common` has shape \(2,\), not \(\)"),
        ({"common": np.array(1)}, "`common` has type int64"),
        ({"common": [1.0]}, "`common` is a list"),
        ({"cells.9": np.zeros(1)}, "has `cells.9`, which the user did not read"),
        ({"base": np.zeros(3)}, "changed `base`, which is frozen"),
    ],
)
def test_a_wrong_array_is_named(change, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        pruw.train(Means(meddle=lambda model, _: model | change))


def test_bad_settings_and_partitions_are_errors(capfd):
    with pytest.raises(pruw.Error, match="cohort must be at most the number of users"):
        pruw.train(Means, cohort=7)
    with pytest.raises(pruw.Error, match="--rounds"):
        pruw.train(Means, round=7)
    task = Means()
    task.partition = pruw.Partition.modules("cells.*")
    with pytest.raises(pruw.Error, match="`common` is in no submodel"):
        pruw.train(task)
    pruw.train(Means, momentum=0.9, rounds=1)
    assert "`momentum` has no effect" in capfd.readouterr().err


def test_the_private_table_holds_arrays_in_any_order():
    table = pruw.PrivateTable(np.arange(12).reshape(4, 3).T, capacities="1x5", field="p16")
    table.update(1, lambda row: -row)
    with pytest.raises(ZeroDivisionError):
        table.update(0, lambda row: 1 // 0)
    assert table.read([1, 0]).tolist() == [[-1, -4, -7, -10], [0, 3, 6, 9]]
    assert table.bytes["upload"] > 0
    for values, error in [([0.5] * 4, TypeError), ([1], ValueError), ([40_000] * 4, pruw.Error)]:
        with pytest.raises(error):
            table.write(2, values)
    with pytest.raises(IndexError):
        table.read(-1)
    assert table.read(2).tolist() == [2, 5, 8, 11]
