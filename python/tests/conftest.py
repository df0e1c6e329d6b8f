import json
import os
import secrets
import signal
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import numpy as np
import pytest

import pruw

EXAMPLES = Path(__file__).parents[1] / "examples"

# The tests have no network, so a `pip install` takes what it needs from their own environment. pip
# reads the 0 as leave to build without isolation.
WITHOUT_INDEX = {
    "PYTHONPATH": sysconfig.get_path("purelib"),
    "PIP_NO_INDEX": "1",
    "PIP_NO_BUILD_ISOLATION": "0",
    "CARGO_NET_OFFLINE": "true",
}

# For the tests' own Ray cluster. Ray reads these when it is imported.
os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and a test that sends it would then train for ever.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def script(path, words):
    return [sys.executable, str(EXAMPLES / path), *words.split()]


def json_of(command):
    done = subprocess.run([*command, "--json"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def wait_for_rounds(folder, rounds):
    log, deadline = Path(folder, "metrics.jsonl"), time.monotonic() + 240
    while not log.exists() or len(log.read_bytes().splitlines()) < rounds:
        assert time.monotonic() < deadline, f"round {rounds} never came"
        time.sleep(0.01)


class Means(pruw.Task):
    """Each user pulls its cell and the shared part towards its number, and counts its turns."""

    users = 6
    partition = pruw.Partition.modules("cells.*", shared="common")
    frozen = ("base", "ids")

    def __init__(self, pull=0.5, meddle=None):
        self.pull, self.meddle = pull, meddle

    def model(self, rng):
        cells = {f"cells.{m}": rng.normal(size=(2, 1 + m)) for m in range(3)}
        return cells | {"common": np.zeros(()), "base": np.ones(3), "ids": np.arange(4)}

    def user(self, user, round):
        return pruw.User([user % 3], 1 + user)

    def train(self, model, local):
        for name in (f"cells.{local.submodels[0]}", "common"):
            model[name] = model[name] + self.pull * (local.user - model[name])
        local.keep({"turns": local.state.get("turns", 0) + 1})
        local.record_loss(local.round)
        return self.meddle(model, local) if self.meddle else None

    def evaluate_with_states(self, model, states):
        return {"common": model["common"], "turns": sum(s["turns"] for s in states.values())}
