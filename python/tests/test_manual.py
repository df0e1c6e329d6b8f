"""Every command of the manual runs. The tutorial has a test of its own."""

import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from test_ray import ROOT, pytestmark  # noqa: F401

# Recovery goes on with the cluster of Deployment.
LATER = {"deployment.md": "recovery.md"}
PAGES = [
    page
    for page in [ROOT / "README.md", ROOT / "python/README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```sh" in page.read_text() and page.name not in {"tutorial.md", *LATER.values()}
]

# Runs are cut short, and the bundled images stand in for the download. `.ci/run` does the installs
# and the tests itself, and the benchmarks are only compiled.
STAND_INS = r"""
briefly() {
  local words=("${@/#fashion-mnist/datasets/fashion-mnist}")
  case " $* " in
    *" --rounds "* | *" --resume "* | *" --patience "*) ;;
    *dp.toml*) words+=(--rounds 1 --users 2000 --cohort 100) ;;
    *" train "* | *" compare "* | *" sweep "* | *lora.py*) words+=(--rounds 2) ;;
  esac
  command "${words[@]}"
}
pruw() { [ "$*" = "data fetch fashion-mnist" ] || briefly pruw "$@"; }
python() { briefly python "$@"; }
pip() { [ "$1" = install ]; }
cargo() {
  case "$*" in
    "test --release" | "bench --bench all") ;;
    "run --release -- "*) briefly pruw "${@:4}" ;;
    "run --release --example "*) briefly "$BUILT/examples/$4" "${@:6}" ;;
    *) return 1 ;;
  esac
}
"""


def commands_of(page):
    text = page.read_text()
    blocks = re.findall(r"^```sh\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    in_tables = re.findall(r"\| `((?:pruw|cargo) [^`]*)` \|$", text, re.MULTILINE)
    later = commands_of(page.with_name(LATER[page.name])) if page.name in LATER else []
    return blocks + in_tables + later


def write_ratings():
    rng = np.random.default_rng(1)
    pairs = [(user, item) for user in range(300) for item in rng.choice(150, 20, replace=False)]
    rows = [(*pair, rng.integers(1, 6), 880_000_000 + at) for at, pair in enumerate(pairs)]
    np.savetxt("FILE", rows, "%d", "\t")
    np.savetxt("ratings.csv", rows, "%d", ",", header="user,item,rating,time", comments="")
    np.savetxt("clicks.csv", np.delete(rows, 2, 1), "%d", ",", header="user,item,time", comments="")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_its_commands_run(page):
    for folder in ("datasets", "examples", "python"):
        Path(folder).symlink_to(ROOT / folder)
    write_ratings()
    built = ROOT / "target/release"
    with Path("output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-euxc", "\n".join([STAND_INS, *commands_of(page)])],
            env=os.environ | {"BUILT": str(built), "PATH": f"{built}:{os.environ['PATH']}"},
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        assert shell.wait(timeout=600) == 0, Path("output").read_text()[-3000:]
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
