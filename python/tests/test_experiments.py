"""Callbacks, best models, TensorBoard, notebooks, and finished runs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import safetensors.numpy
from conftest import EXAMPLES, Means
from jupyter_client.manager import start_new_kernel
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import pruw


class Peaking(Means):
    """Its score is best after round 3. Users measure their turns."""

    def evaluate_with_states(self, model, states, round):
        return {"score": -abs(round - 3), "common": model["common"]}

    def user_measures(self):
        return pruw.UserMeasures(means="turns")

    def evaluate_user(self, model, local):
        return pruw.UserSums(1, {"turns": local.state.get("turns", 0)})


def test_a_callback_hears_each_round_and_stops_the_run_in_good_order():
    rows = []

    def hear(row):
        rows.append(row)
        return row["round"] == 4

    run = pruw.train(Peaking, rounds=50, eval_every=2, on_round=hear)
    assert [row.get("other.score") for row in rows] == [None, -1, None, -1]
    assert run["stopped_early"] and (run.folder / "report.html").exists()
    assert run["model_sha256"] == pruw.train(Peaking, rounds=4)["model_sha256"]
    assert pruw.train(Peaking, rounds=2, on_round=lambda row: "logged")["rounds"] == 2
    with pytest.raises(ZeroDivisionError):
        pruw.train(Peaking, on_round=lambda row: 1 / 0)


def test_patience_stops_early_and_the_best_model_is_kept():
    run = pruw.train(Peaking, rounds=50, eval_every=1, keep_best="max:score", patience=2)
    assert (run["rounds"], run["best.round"]) == (5, 3)
    best = safetensors.numpy.load_file(run.best_model_path)
    assert best["common"] == pytest.approx(run.history[2]["other.common"])
    with pytest.raises(pruw.Error, match="min:score or max:score"):
        pruw.train(Peaking, keep_best="score")


def test_tensorboard_reads_every_round_once_also_after_a_resume():
    settings = {"eval_every": 1, "evaluate_users": 6, "tensorboard": True}
    run = pruw.train(Peaking, rounds=2, **settings)
    # Like a TensorBoard that is running, this has read the first rounds already.
    events = EventAccumulator(str(run.folder / "tensorboard" / "private")).Reload()
    first = next((run.folder / "tensorboard" / "private").iterdir())
    written = first.read_bytes()
    run = pruw.train(Peaking, rounds=4, resume=run.folder)
    assert first.read_bytes() == written
    events.Reload()
    for tag, key in [
        ("score", "other.score"),
        ("federated/turns", "federated.turns"),
        ("train_loss", "train_loss"),
        ("bytes/total", "bytes.total"),
    ]:
        assert [event.step for event in events.Scalars(tag)] == [1, 2, 3, 4]
        values = [event.value for event in events.Scalars(tag)]
        assert values == pytest.approx([row[key] for row in run.history])
    assert run["federated.turns"] == 4


def test_a_callbacks_row_is_json_also_where_a_measure_is_nan():
    class Undefined(Means):
        def evaluate_with_states(self, model, states):
            return {"score": float("nan")}

    lines = []
    pruw.train(Undefined, rounds=1, on_round=lambda r: lines.append(json.dumps(r, allow_nan=False)))
    assert json.loads(lines[0])["other.score"] is None


def test_main_takes_every_config_key_as_a_default():
    Path("main.py").write_text(
        "import pruw\nfrom minimal_numpy import Clothes\n"
        "pruw.main(Clothes, threads=1, rounds=1, modes='plain,whole', out='mine', name='Mine')"
    )
    command = [sys.executable, "main.py", "compare"]
    subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": str(EXAMPLES)})
    assert [run["mode"] for run in pruw.load("mine")] == ["plain", "whole"]


def test_finished_runs_are_loaded_and_reported_with_their_states():
    runs = pruw.compare(Means, rounds=3, modes="plain,private", out="first")
    assert pruw.load("first") == runs
    assert [state["turns"] for state in pruw.load("first")[1].states().values()] == [3] * 6
    pruw.train(Means, rounds=1, out="second")
    page = pruw.report("first", "second").read_text()
    assert "first" in page and "second" in page and "turns" in page
    with pytest.raises(pruw.Error, match="no finished run in third"):
        pruw.load("third")


def test_a_table_names_the_metrics_that_it_leaves_out():
    class Many(Means):
        def evaluate_with_states(self, model, states):
            return {f"measure_{n}": n for n in range(8)}

    page = (pruw.train(Many, rounds=1).folder / "report.html").read_text()
    assert "The table leaves out measure_6, measure_7" in page


def test_a_notebook_gets_a_progress_bar(request):
    manager, client = start_new_kernel(cwd=".")
    shown = []
    try:
        code = f"import sys; sys.path.append({str(request.path.parent)!r})\n"
        code += "import conftest, pruw; pruw.train(conftest.Means, rounds=3);"
        reply = client.execute_interactive(code, output_hook=shown.append, timeout=120)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    bars = [one["content"]["data"]["text/html"] for one in shown if "display" in one["msg_type"]]
    assert '<progress value="1" max="3">' in bars[0] and '<progress value="3" max="3">' in bars[-1]
