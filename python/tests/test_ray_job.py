"""A driver that Ray's job server starts, and that so inherits an actor's blocked signals."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from test_ray import ROOT, pytestmark  # noqa: F401

RAY = Path(sys.executable).with_name("ray")


def test_a_submitted_job_saves_while_it_trains():
    folder = tempfile.mkdtemp(prefix="ray-", dir="/tmp")
    alone = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]
    start = f"start --head --block --port=6391 --num-cpus=2 --temp-dir={folder}"
    flags = "--node-ip-address=127.0.0.1 --object-store-memory=200000000 --disable-usage-stats"
    head = subprocess.Popen([*alone, RAY, *f"{start} {flags}".split()], stdout=subprocess.DEVNULL)
    train = f"train --capacities=1x4 --rounds=1000000 --out={Path('run').absolute()}"
    driver = f"{sys.executable} -m pruw.ray --save-seconds=1 {ROOT}/target/release/pruw {train}"
    # Ray starts a job through `sh`. Where that is dash, it lifts the block, and bash does not.
    driver = f"env --block-signal=INT {driver}"

    def ask_until(words, expected):
        deadline = time.monotonic() + 180
        command = [RAY, "job", words[0], "--address=http://127.0.0.1:8265", *words[1:]]
        while expected not in (said := subprocess.run(command, capture_output=True).stdout):
            assert time.monotonic() < deadline, said
            time.sleep(1)

    try:
        submit = ["submit", "--submission-id=one", "--no-wait", "--", *driver.split()]
        ask_until(submit, b"submitted successfully")
        ask_until(["logs", "one"], b"Saved the run after round")
    finally:
        head.kill()
        head.wait()
        shutil.rmtree(folder, ignore_errors=True)
