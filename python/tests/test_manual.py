"""Every command of the manual runs. The tutorial has a test of its own."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from conftest import WITHOUT_INDEX
from test_ray import ROOT, pytestmark  # noqa: F401

# Recovery goes on with the cluster of Deployment.
LATER = {"deployment.md": "recovery.md"}
PAGES = [
    page
    for page in [ROOT / "README.md", ROOT / "python/README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```sh" in page.read_text() and page.name not in {"tutorial.md", *LATER.values()}
]

# Runs and benchmarks are cut short, and runs take the bundled images. These tests come after the
# README's `cargo test`, which has built the programs.
SHORTENED = r"""
briefly() {
  local words=("${@/#fashion-mnist/datasets/fashion-mnist}")
  case " $* " in
    *" fetch "*) words=("$@") ;;
    *" --rounds "* | *" --resume "* | *" --patience "*) ;;
    *dp.toml*) words+=(--rounds 1 --users 2000 --cohort 100) ;;
    *" train "* | *" compare "* | *" sweep "* | *lora.py*) words+=(--rounds 2) ;;
  esac
  command "${words[@]}"
}
pruw() { briefly pruw "$@"; }
python() { briefly python "$@"; }
cargo() {
  case "$*" in
    "test --release") (cd "$ROOT" && command cargo "$@" --no-run) ;;
    "bench --bench all") (cd "$ROOT" && command cargo "$@" -- planning network reading) ;;
    "run --release -- "*) briefly pruw "${@:4}" ;;
    "run --release --example "*) briefly "$ROOT/target/release/examples/$4" "${@:6}" ;;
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


@pytest.fixture(scope="module")
def mirror():
    handler = partial(SimpleHTTPRequestHandler, directory=Path(sys.prefix, "mirror"))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """The manual's `pip` installs here."""
    folder = tmp_path_factory.mktemp("venv")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    # The one that comes with Python 3.11 is too old for PyTorch.
    subprocess.run([folder / "bin/pip", "uninstall", "--yes", "setuptools"], check=True)
    # What it lacks comes from the tests' environment, so its own pruw goes before theirs.
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "tests.pth").write_text(WITHOUT_INDEX["PYTHONPATH"])
    return folder


def variables_of(environment):
    path = f"{ROOT / 'target/release'}:{environment / 'bin'}:{os.environ['PATH']}"
    return os.environ | WITHOUT_INDEX | {"PATH": path, "PYTHONPATH": ""}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_its_commands_run(page, mirror, environment):
    for folder in ("datasets", "examples", "python"):
        Path(folder).symlink_to(ROOT / folder)
    write_ratings()
    places = {"ROOT": str(ROOT), "PRUW_MIRROR": mirror, "PRUW_CACHE": os.getcwd()}
    with Path("output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-euxc", "\n".join([SHORTENED, *commands_of(page)])],
            env=variables_of(environment) | places,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        assert shell.wait(timeout=600) == 0, Path("output").read_text()[-3000:]
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)


def test_the_package_installs_from_a_git_url(environment):
    (install,) = re.findall(r"`(pip install .git\+.*?)`", (ROOT / "docs/python.md").read_text())
    commands = f"""
        git init --quiet --bare pruw.git
        git=(git -C "{ROOT}" --git-dir "$PWD/pruw.git" --work-tree . -c user.name=test)
        "${{git[@]}}" add --all
        "${{git[@]}}" -c user.email=test@localhost commit --quiet --message "The working tree"
        # pip would take the tests' own pruw for the one that it is asked for.
        export PIP_IGNORE_INSTALLED=1 PIP_NO_DEPS=1
        {install.replace("URL", f"file://{os.getcwd()}/pruw.git")}
        pip freeze | grep "^pruw @ git+file"
        cp "{ROOT}/python/examples/minimal_numpy.py" .
        python minimal_numpy.py compare --rounds 2
    """
    # Cargo would take a clone's crates for the checkout's own, so they are built apart.
    build = {
        "CARGO_TARGET_DIR": str(ROOT / "target/from-git"),
        "CARGO_PROFILE_RELEASE_OPT_LEVEL": "0",
    }
    subprocess.run(["bash", "-euc", commands], env=variables_of(environment) | build, check=True)
