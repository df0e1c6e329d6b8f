"""The docs' commands and code, as they are written."""

import contextlib
import inspect
import json
import os
import re
import signal
import subprocess
import tempfile
import textwrap
from pathlib import Path

import safetensors.numpy
import wandb
from conftest import WITHOUT_INDEX, Means

import pruw
import pruw.ray
import pruw.torch

ROOT = Path(__file__).parents[2]


def blocks(language):
    page = (ROOT / "docs/tutorial.md").read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.DOTALL | re.MULTILINE)


def test_its_code_is_that_of_the_example():
    source = (ROOT / "python/examples/minimal_frame.py").read_text()
    assert blocks("python")
    for block in blocks("python"):
        assert textwrap.indent(block, "    ") in source, block


def test_its_installs_run():
    commands = blocks("sh")[0].replace("runs/", f"{os.getcwd()}/")
    variables = os.environ | WITHOUT_INDEX | {"CARGO_INSTALL_ROOT": os.getcwd()}
    subprocess.run(["bash", "-ec", commands], cwd=ROOT, env=variables, check=True)
    assert pruw.__version__ in subprocess.check_output(["bin/pruw", "--version"], text=True)
    assert list(Path("venv").glob("lib/*/site-packages/pruw/_native.*.so"))


def test_its_other_commands_run():
    _, *commands = blocks("sh")
    path = f"{ROOT / 'target/release'}{os.pathsep}{os.environ['PATH']}"
    # Like the tutorial's own folder, this is two levels below the root.
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as folder:
        output = Path(folder, "output")
        with output.open("w") as file:
            shell = subprocess.Popen(
                ["bash", "-euc", "\n".join(commands)],
                cwd=folder,
                env=os.environ | {"PATH": path},
                stdout=file,
                start_new_session=True,
            )
        try:
            assert shell.wait(timeout=900) == 0
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)

        summary = json.loads(Path(folder, "trained", "summary.json").read_text())
        assert summary["runs"][-1]["guarded"]
        assert json.loads(Path(folder, "served", "metrics.jsonl").read_text())["writers"] == 3
        assert Path(folder, "rows.safetensors").exists()
        biases = json.loads(re.search(r"items 1 and 2 are (.*)", output.read_text())[1])
        exported = safetensors.numpy.load_file(Path(folder, "trained/private/model.safetensors"))
        assert biases == exported["item.weight"][1:3, 0].tolist()
        runs = json.loads(Path(folder, "first", "summary.json").read_text())["runs"]
        totals = {run["mode"]: run["bytes"]["total"] for run in runs}
        assert totals["gateway"] < totals["private"] < totals["whole"] / 10


def test_the_packages_readme_runs(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "python/README.md").read_text(), re.DOTALL)
    exec(code, {})
    mode, error, _ = capsys.readouterr().out.splitlines()[-1].split()
    assert mode == "gateway" and float(error) < 0.2


def test_the_snippet_for_weights_and_biases_logs_every_round(monkeypatch):
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    page = (ROOT / "docs/evaluation.md").read_text()
    (code,) = re.findall(r"```python\n([^`]*wandb[^`]*)```", page)
    exec(code.replace("on_round", "rounds=3, on_round"), globals() | {"Clothes": Means})
    try:
        assert wandb.run.step == 3
    finally:
        wandb.teardown()


def test_every_public_name_has_a_docstring():
    missing = []
    for module in (pruw, pruw.torch, pruw.ray):
        for name in set(module.__all__) - {"Arrays", "__version__"}:
            found = {name: getattr(module, name)}
            if inspect.isclass(found[name]) and not issubclass(found[name], Exception):
                for owner in found[name].__mro__:
                    if owner.__module__.startswith("pruw"):
                        public = [key for key in vars(owner) if not key.startswith("_")]
                        found |= {f"{name}.{key}": getattr(found[name], key) for key in public}
            for path, value in found.items():
                can_have_one = callable(value) or inspect.isdatadescriptor(value)
                if can_have_one and not inspect.getdoc(value):
                    missing.append(path)
    assert missing == []
