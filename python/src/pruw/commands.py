"""The commands, from code and as a script's `main`.

`task` is a task, or a class or function that makes one anew for each mode. Its keyword parameters
of simple types become settings too. All `settings` are named as in config files; `config` is such
a file, `out` the run folder, and `resume` one to go on with.

`on_round` is called after each round with a row as in `Record.history`, but with `None` for NaN. If
it returns `True`, that mode ends there in good order, with its model, summary and report.
"""

import json
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

from pruw import _native, _signals
from pruw._flags import as_flags, as_text
from pruw._program import Program
from pruw._rounds import OnRound
from pruw.records import Record, sweep_records
from pruw.task import Maker

#: `Any` lets a type checker accept settings that are unpacked from a dict of objects.
_MaybeOnRound: TypeAlias = OnRound | Any


def _call(
    task: Maker | None,
    command: str,
    settings: Mapping[str, object],
    *more_words: str,
    on_round: OnRound | None = None,
) -> dict[str, Any]:
    program = Program(task, {}, on_round)
    words = [command, *as_flags(settings, program.own_keys), *more_words]
    return dict(json.loads(_native.call(program, words)))


def compare(task: Maker, *, on_round: _MaybeOnRound = None, **settings: object) -> list[Record]:
    """Trains in all five modes, or in `modes`, on the same users and seed."""
    found = _call(task, "compare", settings, on_round=on_round)
    return [Record(run, Path(found["out"]).absolute()) for run in found["runs"]]


def train(task: Maker, *, on_round: _MaybeOnRound = None, **settings: object) -> Record:
    """Trains in one `mode`, by default privately."""
    found = _call(task, "train", settings, on_round=on_round)
    return Record(found, Path(found["out"]).absolute())


def vary_flags(vary: Mapping[str, Iterable[object]]) -> list[str]:
    """The `--vary` flags of a sweep over these values."""
    return [f"--vary={key}={';'.join(map(as_text, values))};" for key, values in vary.items()]


def sweep(
    task: Maker,
    vary: Mapping[str, Iterable[object]],
    *,
    on_round: _MaybeOnRound = None,
    **settings: object,
) -> list[Record]:
    """Trains with every combination of the values in `vary`."""
    return sweep_records(_call(task, "sweep", settings, *vary_flags(vary), on_round=on_round))


def report(*runs: str | os.PathLike[str], out: str | os.PathLike[str] | None = None) -> Path:
    """Puts the finished `runs` into one table and one page, and gives the page's path."""
    found = _call(None, "report", {"out": out}, *map(os.path.abspath, runs))
    return Path(found["out"], "report.html").absolute()


def plan(task: Maker | None = None, **settings: object) -> dict[str, Any]:
    """Plans storage and predicts the cost: for a task, for `submodels` of `submodel_len`, or for
    any model."""
    return _call(task, "plan", settings)


def main(task: Maker, *, on_round: _MaybeOnRound = None, **defaults: object) -> NoReturn:
    """Runs the command in this script's arguments, and exits. `defaults` replace pruw's own."""
    _signals.hand_over()
    sys.stdout.flush()
    try:
        sys.exit(_native.main(Program(task, defaults, on_round), sys.argv[1:]))
    except _native.Error as error:
        sys.exit(f"error: {error}")
