"""A task or its maker as a program with flags. `program.rs` is its other half."""

import hashlib
import inspect
import json
import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pruw._adapter import Adapter, Recipe
from pruw._flags import COMMON_FLAGS, Flag, Options, as_text, flag_for
from pruw._generators import Generators
from pruw._native import Card
from pruw._processes import refuse_while_starting
from pruw._rounds import OnRound, Rounds
from pruw.local import Settings
from pruw.task import BaseTask, Maker, Setup

#: These config keys are no settings of the engine.
_OTHER_KEYS = (
    "name",
    "modes",
    "databases",
    "threads",
    "out",
    "checkpoint_every",
    "keep_best",
    "patience",
    "tensorboard",
)


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb") as content:
                digest.update(os.fsencode(file.relative_to(path)))
                digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def _named_parameters(maker: Maker | None) -> list[inspect.Parameter]:
    if maker is None or isinstance(maker, BaseTask):
        return []
    if not callable(maker):
        raise TypeError(f"a task or its maker is needed, not a {type(maker).__name__}")
    parameters = inspect.signature(maker, eval_str=True).parameters.values()
    return [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


class Program:
    def __init__(
        self, maker: Maker | None, defaults: Mapping[str, object], on_round: OnRound | None = None
    ) -> None:
        refuse_while_starting()
        self.name = Path(sys.argv[0]).name if sys.argv[0].endswith(".py") else "pruw"
        # All that came before the script's own arguments, such as `-m package`.
        self.launcher = [sys.executable, *sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1]]
        self.has_task = maker is not None
        self._maker = maker
        self._generators = Generators()
        rounds = Rounds(on_round)
        self.on_round = rounds.hear
        self.wants_rounds = rounds.are_wanted

        parameters = _named_parameters(maker)
        self._special = {"seed", "setup"} & {parameter.name for parameter in parameters}
        self.wants_setup = "setup" in self._special
        self.flags: list[Flag] = []
        for parameter in parameters:
            if parameter.name not in self._special and (flag := flag_for(parameter)):
                self.flags.append(flag)
        self.own_keys = {flag.name for flag in self.flags}

        settings = dict(defaults)
        for flag in COMMON_FLAGS:
            if not self.has_task or flag.name in map(str.lower, self.own_keys):
                continue
            default = None if flag.kind == "switch" else settings.pop(flag.name, None)
            self.flags.append(flag if default is None else replace(flag, default=as_text(default)))
        keys = {key: settings.pop(key) for key in _OTHER_KEYS if key in settings}
        if isinstance(modes := keys.get("modes"), str):
            keys["modes"] = modes.split(",")
        given = {key: value for key, value in keys.items() if value is not None}
        self.default_keys = json.dumps(given, default=os.fspath)
        self.defaults = json.dumps(settings)

    def adapter(
        self, flags: list[tuple[str, str]], setup_json: str, card: Card | None
    ) -> Adapter[Any]:
        """The adapter of a task for one run, which is new if there is a maker."""
        assert self._maker is not None, "a program without a task is only asked to plan"
        given = json.loads(setup_json)
        is_for_devices = bool(given["settings"].get("devices"))
        by_name = {flag.name: flag for flag in self.flags}
        arguments: dict[str, object] = {}
        common: dict[str, Any] = {}
        facts = {}
        for name, text in flags:
            value = by_name[name].parse(text)
            (arguments if name in self.own_keys else common)[name] = value
            # With this, a resume accepts a file that has moved, and refuses one that has changed.
            # A run with devices lives for months, in which its files of names grow.
            is_fixed = name == "weights" or not is_for_devices
            if isinstance(value, Path) and value.exists() and is_fixed:
                facts[f"{name}_sha256"] = _sha256(value)

        settings = Settings(given["settings"])
        setup = Setup(settings)
        if given["own_users"]:
            start, end, secret = given["own_users"]
            setup = Setup(settings, range(start, end), int.from_bytes(bytes(secret)))
        special = {"seed": settings.seed, "setup": setup}
        arguments |= {name: special[name] for name in self._special}

        recipe = Recipe(
            self._maker,
            arguments,
            self._generators,
            settings.seed,
            Options(**common),
            facts,
            given["is_worker"],
            is_for_devices,
            {} if card is None else card.frozen(),
        )
        adapter: Adapter[Any] = Adapter(recipe)
        if adapter.processes > given["threads"]:
            adapter.warnings.append(
                f"only {given['threads']} of the {adapter.processes} processes can train at once, "
                "one for each of `threads`"
            )
        return adapter
