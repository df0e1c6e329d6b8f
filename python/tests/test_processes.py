"""Users who train in several local processes."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch
from conftest import Means, wait_for_rounds
from jobs import Job, fit, mlp

import pruw
import pruw._processes


def note_process(model, local):
    Path(f"pid-{os.getpid()}").touch()


def noted():
    return {int(path.name.removeprefix("pid-")) for path in Path().glob("pid-*")}


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] not in "ZX"
    except OSError:
        return False


def assert_all_end(pids):
    assert pids
    deadline = time.monotonic() + 60
    while any(map(is_running, pids)):
        assert time.monotonic() < deadline, "a process was left behind"
        time.sleep(0.01)


def test_every_mode_has_the_hash_states_and_losses_of_one_process():
    alone = pruw.compare(Means, rounds=3)
    together = pruw.compare(Means(meddle=note_process), rounds=3, processes=3, threads=3)
    for one, several in zip(alone, together, strict=True):
        assert (several["model_sha256"], several["other.turns"]) == (one["model_sha256"], 18)
        assert [row["train_loss"] for row in several.history] == [1, 2, 3]
    assert len(noted() - {os.getpid()}) == 5 * 3
    assert not any(map(is_running, noted()))


def test_processes_that_cannot_be_forked_make_the_task_anew(monkeypatch):
    class Local(Means):
        """As a notebook's class, it cannot be imported."""

        def __init__(self):
            super().__init__(0.25, note_process)

    monkeypatch.setattr(pruw._processes, "_can_fork", lambda trainer: False)
    together = pruw.train(Local, rounds=2, processes=2)
    assert len(noted() - {os.getpid()}) == 2
    assert together["model_sha256"] == pruw.train(Local, rounds=2)["model_sha256"]


def test_a_fork_can_use_threads_after_its_parent_has():
    def fit_on_threads(model, local):
        torch.ones(1 << 20).exp().sum()
        fit(model, local)

    job = Job(mlp, fit_on_threads)
    job.threads = 2
    alone = pruw.train(job, rounds=2)
    assert pruw.train(job, rounds=2, processes=2)["model_sha256"] == alone["model_sha256"]


def raise_error():
    raise KeyError("no such sample")


def raise_what_cannot_be_pickled():
    raise KeyError("no such sample", lambda: None)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.parametrize(
    ("fail", "kind", "text"),
    [
        (raise_error, KeyError, "no such sample'\nThis was in the training of user 4 in round 3"),
        (raise_what_cannot_be_pickled, pruw.Error, "KeyError: .'no such sample"),
        (die, pruw.Error, "the process that trained user 4 in round 3 was ended by signal 9"),
        (lambda: os._exit(7), pruw.Error, "user 4 in round 3 ended with status 7"),
    ],
)
def test_a_failure_leaves_the_round_uncommitted_and_no_process_behind(fail, kind, text):
    def meddle(model, local):
        note_process(model, local)
        if (local.user, local.round) == (4, 3):
            Path(f"pid-{subprocess.Popen(['sleep', '600']).pid}").touch()
            fail()

    with pytest.raises(kind, match=text):
        pruw.train(Means(meddle=meddle), rounds=4, processes=2, out="run")
    assert_all_end(noted())
    assert len(Path("run/metrics.jsonl").read_text().splitlines()) == 2
    resumed = pruw.train(Means(), resume="run", processes=1)
    assert resumed["model_sha256"] == pruw.train(Means(), rounds=4)["model_sha256"]


def test_ctrl_c_ends_turns_that_would_take_for_ever():
    def interrupt_and_hang(model, local):
        note_process(model, local)
        if local.user == 0:
            os.kill(os.getppid(), signal.SIGINT)
            time.sleep(600)

    with pytest.raises(KeyboardInterrupt):
        pruw.train(Means(meddle=interrupt_and_hang), processes=2)
    assert_all_end(noted())


@pytest.mark.parametrize("count", [0, -1, 257])
def test_a_bad_number_of_processes_is_refused(count):
    with pytest.raises(pruw.Error, match=f"`processes` must be from 1 to 256, not {count}"):
        pruw.train(Means, processes=count)


SCRIPT = """
import multiprocessing, os, pathlib, sys, time
sys.path.insert(0, {tests!r})
import pruw
from conftest import Means

def use_a_pool(model, local):
    pathlib.Path(f"pid-{{os.getpid()}}").touch()
    if (local.user, local.round) == (0, 1):
        with multiprocessing.get_context("fork").Pool(2) as pool:
            pool.apply_async(time.sleep, [600])
            assert pool.map(abs, [-1]) == [1]

pruw.main(Means(meddle=use_a_pool), rounds=2)
"""


def own_script(*words):
    Path("script.py").write_text(SCRIPT.format(tests=str(Path(__file__).parent)))
    return [sys.executable, "script.py", "train", *words]


@pytest.mark.parametrize("processes", ["1", "2"])
def test_a_script_can_use_a_pool_of_its_own(processes):
    subprocess.run(own_script("--processes", processes), check=True, timeout=120)


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_signal_to_a_scripts_group_leaves_no_process_behind(sent, status):
    command = own_script("--processes=2", "--rounds=1000000", "--out=run")
    with subprocess.Popen(command, start_new_session=True) as process:
        wait_for_rounds("run", 3)
        os.killpg(process.pid, sent)
    assert process.returncode == status
    assert_all_end(noted())


def test_forks_are_made_before_the_shards_of_which_they_would_keep_a_copy():
    class Large(Means):
        partition = pruw.Partition.slices({"rows": 0})
        frozen = ()
        evaluate_with_states = pruw.Task.evaluate_with_states

        def model(self, rng):
            return {"rows": np.zeros((1000, 10_000), np.float32)}

        def train(self, model, local):
            local.record_loss(psutil.Process().memory_info().rss)

        def evaluate(self, model):
            return {}

    before = psutil.Process().memory_info().rss
    run = pruw.train(Large, rounds=1, processes=2, capacities="1x16")
    shards = 16 * 4 * 10_000_000
    assert run.history[0]["train_loss"] < before + shards / 2
