"""Real devices on a guarded cluster: many that come and go, a proxy in front, and PyTorch."""

import json
import random
import shutil
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import marks
import numpy as np
import pandas
import pytest
import test_frames
import torch
from conftest import wait_for_rounds
from torch import nn

import pruw
import pruw.torch

NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr;
events {{}}
http {{
  access_log access.log;
  client_body_temp_path body; proxy_temp_path proxy;
  fastcgi_temp_path other; uwsgi_temp_path other; scgi_temp_path other;
  server {{
    listen 127.0.0.1:{public} ssl;
    ssl_certificate {keys}/gateway.pem; ssl_certificate_key {keys}/gateway.key;
    location /pruw/ {{
      proxy_pass https://127.0.0.1:{hidden};
      proxy_ssl_protocols TLSv1.3;
      client_max_body_size 0;
    }}
  }}
}}
"""


def command(words):
    return [sys.executable, marks.__file__, *words.split()]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, Path("log").read_text()[-3000:]
        time.sleep(0.2)


class Pilot:
    """The processes of the cluster `c`, by their names."""

    def __init__(self):
        self.running = {}

    def start(self, name, words):
        with open("log", "a") as log:
            line = command(words) if isinstance(words, str) else words
            self.running[name] = subprocess.Popen(line, stdout=log, stderr=log)

    def kill(self, name):
        process = self.running.pop(name)
        process.kill()
        return process.wait()

    def serve(self, port, flags=""):
        subprocess.run(command(f"cluster init c --port {port} {flags}"), check=True)
        for n in range(8):
            watched = f"--prometheus 127.0.0.1:{port + 20 + n}"
            self.start(f"database {n}", f"serve --cluster c --database {n} {watched}")
        status = command("cluster status --cluster c")
        wait_until(lambda: subprocess.run(status, capture_output=True).returncode == 0)


@pytest.fixture
def pilot():
    Path("names.txt").write_text("old\n")
    pilot = Pilot()
    yield pilot
    for name in list(pilot.running):
        pilot.kill(name)


def history():
    log = Path("run/metrics.jsonl")
    lines = log.read_text().splitlines(keepends=True) if log.exists() else []
    return [json.loads(line) for line in lines if line.endswith("\n")]


def enrolled(count):
    numbers = [pruw.enrol("c", f"{n}.json") for n in range(count)]
    return [pruw.Device(f"{n}.json", f"device-{n}") for n in numbers]


def test_thirty_devices_come_and_go_while_every_party_is_killed(pilot):
    pilot.serve(21700)
    fleet = [pruw.enrol("c", f"{n}.json") for n in range(30)]
    train = "train --cluster c --devices --names names.txt --rounds 0 --cohort 10 --round-seconds 6"
    pilot.start("coordinator", f"{train} --out run")
    chance = random.Random(1)
    online = {}
    waiting = []

    def play_until(rounds):
        """Six devices are online at a time, and each is killed after a few seconds."""
        deadline = time.monotonic() + 240
        while len(history()) < rounds:
            assert time.monotonic() < deadline, Path("log").read_text()[-3000:]
            for n in [n for n, end in online.items() if end < time.monotonic()]:
                del online[n]
                assert pilot.kill(n) == -9, Path("log").read_text()[-3000:]
            if len(online) < 6:
                waiting[:] = waiting or chance.sample(fleet, len(fleet))
                if (n := waiting.pop()) in fleet and n not in online:
                    pilot.start(n, f"device --credential {n}.json --state device-{n} --place {n}")
                    online[n] = time.monotonic() + chance.uniform(1, 4)
            time.sleep(0.02)

    def take_offline():
        for n in list(online):
            del online[n]
            pilot.kill(n)

    play_until(2)
    pilot.kill("database 3")
    play_until(3)
    pilot.start("database 3", "serve --cluster c --database 3")
    play_until(4)
    pilot.kill("coordinator")
    pilot.start("coordinator", "train --cluster c --resume run")
    play_until(5)

    take_offline()
    lost, revoked = fleet[:2]
    shutil.rmtree(f"device-{lost}")
    pruw.revoke("c", [revoked], let_teams_go_on=True)
    fleet.remove(revoked)
    fleet += [pruw.enrol("c", f"{n}.json") for n in range(30, 35)]
    Path("names.txt").write_text("old\nnew\n")
    changed_after = len(history())
    play_until(changed_after + 4)
    for name in ("database 0", "database 6", "coordinator"):
        pilot.kill(name)
    for n in (0, 6):
        pilot.start(f"database {n}", f"serve --cluster c --database {n}")
    pilot.start("coordinator", "train --cluster c --resume run")
    play_until(changed_after + 6)
    take_offline()

    def has_trained(n):
        device = pruw.Device(f"{n}.json", f"device-{n}")
        device.standing()
        return bool(device.state())

    # Who is online is a matter of chance, so a newcomer may need more rounds for its first turn.
    while not has_trained(30) and len(history()) < changed_after + 30:
        play_until(len(history()) + 2)
        take_offline()

    with pytest.raises(pruw.Error, match="revoked"):
        pruw.Device(f"{revoked}.json", f"device-{revoked}").standing()
    devices = {n: pruw.Device(f"{n}.json", f"device-{n}") for n in fleet}
    # A step that has its least number of writers still ends, when its time is up.
    time.sleep(8)
    reading = devices[lost].read(["new"])
    assert reading.tensors["rows"].item() > 0
    marked = reading.tensors["marks"]
    wait_for_rounds("run", reading.round)
    writers = {record["round"]: record["writers"] for record in history()}
    assert marked.sum() == pytest.approx(reading.round, abs=0.02)

    # A device keeps its rounds only if they were summed, and the model must have just those.
    rounds = {}
    for n, device in devices.items():
        device.standing()
        rounds[n] = tuple((device.state() or {}).get("rounds", ()))
        if n != lost:
            assert marked[n] == pytest.approx(sum(1 / writers[r] for r in rounds[n]), abs=0.01), n
    assert rounds[30] and max(map(len, rounds.values())) > 1
    # Teammates are summed in the same rounds. Only two devices have lost count.
    del rounds[lost]
    for own in filter(None, rounds.values()):
        assert list(rounds.values()).count(own) >= 3
    assert all(count % 5 == 0 for r, count in writers.items() if r <= changed_after)


def test_devices_train_behind_nginx_and_every_party_has_sound_metrics(pilot):
    pilot.serve(21800, "--gateway 127.0.0.1:21809 --devices https://127.0.0.1:21810/pruw")
    Path("nginx.conf").write_text(
        NGINX.format(public=21810, hidden=21811, keys=Path("c/keys").absolute())
    )
    pilot.start("nginx", ["nginx", "-p", str(Path.cwd()), "-c", "nginx.conf", "-e", "stderr"])
    pilot.start(
        "gateway", "gateway --cluster c --https 127.0.0.1:21811 --prometheus 127.0.0.1:21830"
    )
    own = "--https 127.0.0.1:21812 --prometheus 127.0.0.1:21831"
    pilot.start("coordinator", f"train --cluster c --devices --cohort 5 --rounds 0 --out run {own}")
    devices = enrolled(5)
    for place, device in enumerate(devices):
        assert device.take_turn(marks.Marks(place), wait=120).round == 1
    wait_until(lambda: devices[0].standing().last_summed == 1)
    assert devices[0].read([]).tensors["marks"][:6] == pytest.approx([0.2] * 5 + [0], abs=1e-3)
    assert Path("access.log").read_text().count("POST /pruw/v1/write") == 5

    expected = {
        21820: "pruw_step ",
        21830: 'pruw_device_calls_total{call="write",status="200"} 5',
        21831: "pruw_turns_total 5",
    }
    wait_for_rounds("run", 1)
    for port, line in expected.items():
        page = urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics").read()
        assert line in page.decode()
        subprocess.run(["promtool", "check", "metrics"], input=page, check=True)


class Projected(pruw.torch.Task):
    """Its frozen layer follows from the run's seed, which no device is told."""

    users = 100
    partition = pruw.Partition.modules("heads.*")

    def model(self):
        heads = nn.ModuleList(nn.Linear(4, 1) for _ in range(2))
        return nn.ModuleDict({"base": nn.Linear(3, 4).requires_grad_(False), "heads": heads})

    def user(self, user, round):
        return pruw.User([1], 1)

    def train(self, model, local):
        with torch.no_grad():
            model["heads"][1].bias.copy_(model["base"].bias[:1])
        local.keep({"seen": model["base"].bias})


def test_a_device_and_its_loader_get_frozen_tensors_without_the_seed(pilot):
    pilot.serve(21900)
    program = "import pruw, test_devices as t; pruw.main(t.Projected)"
    line = f"import sys; sys.path.append({str(Path(__file__).parent)!r}); {program}"
    words = "train --cluster c --devices --cohort 5 --rounds 0 --seed 77 --out run"
    pilot.start("coordinator", [sys.executable, "-c", line, *words.split()])
    devices = enrolled(5)
    for device in devices:
        device.take_turn(Projected(), wait=120)
    assert devices[4].state() is None
    wait_until(lambda: devices[0].standing().last_summed == 1)

    torch.manual_seed(77)
    drawn = Projected().model()["base"].bias
    assert torch.equal(devices[0].state("pt")["seen"], drawn)
    model = pruw.Loader(Projected(), devices[0]).model(devices[0].read([1]))
    assert torch.equal(model["base"].bias, drawn)
    assert np.isclose(model["heads"][1].bias.item(), drawn[0].item(), atol=1e-3)


def test_devices_train_an_ordinary_module_on_their_own_frames(pilot):
    pilot.serve(22100)
    frame = "t.pandas.DataFrame(t.events())"
    program = f"import pruw, test_frames as t; pruw.main(t.task_of(frame={frame}[:0]))"
    line = f"import sys; sys.path.append({str(Path(__file__).parent)!r}); {program}"
    words = "train --cluster c --devices --cohort 5 --rounds 0 --seed 9 --out run"
    pilot.start("coordinator", [sys.executable, "-c", line, *words.split()])
    devices = enrolled(5)
    before = devices[0].read({"item": [7]}).tensors["bias.weight"]
    everyone = pandas.DataFrame(test_frames.events() | {"item": 7, "target": 50.0})
    for n, device in enumerate(devices):
        device.take_turn(test_frames.task_of(frame=everyone[everyone.name == f"user {n}"]), 120)
    wait_until(lambda: devices[0].standing().last_summed == 1)
    assert devices[0].state()["user"].shape == (3,)
    assert devices[0].read({"item": [7]}).tensors["bias.weight"] > before + 0.1
