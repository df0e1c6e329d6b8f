"""A sweep whose runs are Ray tasks. The program itself lists them, and reports on them."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import ray
import tomlkit
from ray.exceptions import RayError

from pruw import Error
from pruw._flags import as_flags
from pruw.ray._resources import Resources
from pruw.ray._shipping import Cargo, Launcher, cause_in, land, pack, say, spawn, unpack


class _Killed(Exception):
    """The run's process was killed, as for lack of memory, and may do better at another try."""


def _train(
    launcher: Launcher,
    program: bytes,
    cargo: Mapping[str, tuple[str, Any]],
    run: Mapping[str, Any],
    earlier: bytes,
    threads: int,
) -> bytes | str:
    """On a node: the run's folder, or why there is none."""
    with tempfile.TemporaryDirectory(prefix="pruw-") as name:
        folder = Path(name)
        launcher, paths = launcher.arrive(program, folder), land(cargo, folder)
        (folder / "config.toml").write_text(run["config"], "utf-8")
        out = folder / "run"
        unpack(earlier, out)
        words = [
            "train",
            folder / "config.toml",
            *as_flags({**paths, "threads": threads, "out": out}),
        ]
        if (out / "config.toml").exists():
            words.append("--resume")
        process = spawn(
            launcher.command(*words),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=launcher.environment(),
        )
        log = process.communicate()[1].decode(errors="replace")
        if process.returncode < 0:
            raise _Killed(f"its process was killed by signal {-process.returncode}")
        if process.returncode > 0:
            return cause_in(log)
        # The stored config should name the data where the user has it, not this node's copy.
        config = tomlkit.parse((out / "config.toml").read_text("utf-8"))
        originals = {str(path): run["paths"][key] for key, path in paths.items()}
        for key, value in list(config.items()):
            if isinstance(value, str) and value in originals:
                config[key] = originals[value]
        (out / "config.toml").write_text(tomlkit.dumps(config), "utf-8")
        return pack({".": out})


def _store(outcome: bytes | str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if isinstance(outcome, str):
        (folder / "error.txt").write_text(outcome, "utf-8")
        return
    # A folder that is cut off in the middle must not pass for a finished run.
    partial = folder.with_suffix(".partial")
    unpack(outcome, partial)
    (partial / "error.txt").unlink(missing_ok=True)
    shutil.rmtree(folder)
    partial.rename(folder)


def sweep_as_tasks(
    launcher: Launcher, words: list[str], resources: Resources, retries: int
) -> dict[str, Any]:
    """Runs what the sweep in `words` lacks, and gives its JSON with its `text`."""
    resources.check_fit(1)
    listed = launcher.ask("sweep", *words, "--collect")
    out, program, cargo = Path(listed["out"]), launcher.ship(), Cargo()
    train = ray.remote(_train).options(
        num_cpus=resources.cpus,
        num_gpus=resources.gpus,
        max_retries=retries,
        retry_exceptions=[_Killed],
        scheduling_strategy="SPREAD",
    )
    waiting: dict[Any, Path] = {}
    try:
        for run in listed["missing"]:
            folder = out / run["folder"]
            earlier = pack({".": folder})
            task = train.remote(
                launcher, program, cargo.ship(run["paths"]), run, earlier, resources.cpus
            )
            waiting[task] = folder
        while waiting:
            [task], _ = ray.wait(list(waiting))
            try:
                outcome = ray.get(task)
            except RayError as error:
                outcome = f"Ray could not run it: {str(error).strip().splitlines()[-1]}"
            _store(outcome, waiting.pop(task))
            say(f"run {len(listed['missing']) - len(waiting)} of {len(listed['missing'])} is done")
    except KeyboardInterrupt:
        say(f"stopped; go on with --resume {out}")
        for task in waiting:
            ray.cancel(task, force=True)
        raise

    found = launcher.ask("sweep", "--resume", out, "--collect")
    if not any(cell["runs"] for cell in found["cells"]):
        raise Error(f"no cell of the sweep could run: {found['cells'][0]['error']}")
    del found["missing"]
    return found
