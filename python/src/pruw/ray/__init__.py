"""Sweeps and single runs on a Ray cluster, for any program that has pruw's command line.

One Ray cluster is one party. This scales experiments, and is no private deployment.

`program` is a task or its maker, the path of a script that calls `pruw.main`, or the path of a
binary such as `pruw`. The other `settings` are those of `pruw.train` and `pruw.sweep`.
"""

import json
import os
from collections.abc import Iterable, Mapping

from pruw._flags import as_flags
from pruw.commands import vary_flags
from pruw.ray._resources import Resources
from pruw.ray._run import SAVE_SECONDS, run_on_actors
from pruw.ray._shipping import Launcher, connected
from pruw.ray._sweep import sweep_as_tasks
from pruw.records import Record, sweep_records
from pruw.task import Maker

__all__ = ["sweep", "train"]


def sweep(
    program: Maker | str | os.PathLike[str],
    vary: Mapping[str, Iterable[object]],
    *,
    address: str | None = None,
    cpus: int = 1,
    gpus: float = 0,
    retries: int = 3,
    **settings: object,
) -> list[Record]:
    """Runs each of a sweep's runs as a Ray task with these resources, into one sweep folder."""
    words = as_flags(settings) + vary_flags(vary)
    with Launcher.of(program) as launcher, connected(address):
        return sweep_records(sweep_as_tasks(launcher, words, Resources(cpus, gpus), retries))


def train(
    program: Maker | str | os.PathLike[str],
    *,
    address: str | None = None,
    workers: int | None = None,
    cpus: int = 1,
    gpus: float = 0,
    save_seconds: float = SAVE_SECONDS,
    **settings: object,
) -> Record:
    """Trains privately, with the databases and `workers` as actors, and the coordinator here.

    Each worker has these resources, and by default there are as many as fit. The run is saved
    whenever it has trained for `save_seconds`.
    """
    words = as_flags(settings)
    with Launcher.of(program) as launcher, connected(address):
        folder, _ = run_on_actors(launcher, words, Resources(cpus, gpus), workers, save_seconds)
    return Record(json.loads((folder / "summary.json").read_text("utf-8"))["runs"][0], folder)
