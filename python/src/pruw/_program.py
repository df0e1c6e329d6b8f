"""A task or its maker as a program with flags. `program.rs` is its other half."""

import hashlib
import inspect
import json
import os
import sys
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pruw._adapter import Adapter
from pruw.local import Settings
from pruw.task import BaseTask, Setup

#: A task, or a class or function that makes one from keyword arguments.
Maker = BaseTask[Any] | Callable[..., BaseTask[Any]]

_PARSERS: dict[str, Callable[[str], object]] = {
    "bool": lambda text: text == "true",
    "int": int,
    "float": float,
    "Path": Path,
    "str": str,
}


def as_text(value: object) -> str:
    """A value as the command line takes it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple | range):
        return ",".join(map(as_text, value))
    return str(value)


def as_flags(settings: Mapping[str, object]) -> list[str]:
    """Keyword arguments as a command's words. `config` is its file."""
    words = []
    for key, value in settings.items():
        flag = "--" + key.replace("_", "-")
        if key in ("resume", "workers") and isinstance(value, bool):
            words += [flag] * value
        elif key == "config" and value is not None:
            words.insert(0, os.path.abspath(str(value)))
        elif value is not None:
            words.append(f"{flag}={as_text(value)}")
    return words


@dataclass(frozen=True)
class Flag:
    name: str
    kind: str
    default: str | None
    required: bool


def _flag(parameter: inspect.Parameter) -> Flag | None:
    """The flag for a parameter of a simple type, by its annotation or else its default."""
    required = parameter.default is parameter.empty
    hint = (
        type(parameter.default) if parameter.annotation is parameter.empty else parameter.annotation
    )
    types = typing.get_args(hint) if typing.get_origin(hint) not in (list, tuple, dict) else ()
    for kind in (Path, bool, float, int, str):
        if any(isinstance(one, type) and issubclass(one, kind) for one in types or (hint,)):
            default = None if required or parameter.default is None else as_text(parameter.default)
            return Flag(parameter.name, kind.__name__, default, required)
    if required:
        raise TypeError(
            f"`{parameter.name}` needs a default, or the type bool, int, float, str or Path"
        )
    return None


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb") as content:
                digest.update(os.fsencode(file.relative_to(path)))
                digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


class Program:
    def __init__(self, maker: Maker | None, defaults: Mapping[str, object]) -> None:
        self.name = Path(sys.argv[0]).name if sys.argv[0].endswith(".py") else "pruw"
        # All that came before the script's own arguments, such as `-m package`.
        self.launcher = [sys.executable, *sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1]]
        self.defaults = json.dumps(dict(defaults))
        self.has_task = maker is not None
        self._maker = maker
        parameters = []
        if maker is not None and not isinstance(maker, BaseTask):
            if not callable(maker):
                raise TypeError(f"a task or its maker is needed, not a {type(maker).__name__}")
            parameters = list(inspect.signature(maker, eval_str=True).parameters.values())
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        self._special = {"seed", "setup"} & {parameter.name for parameter in named}
        self.wants_setup = "setup" in self._special
        flags = (_flag(parameter) for parameter in named if parameter.name not in self._special)
        self.flags = [flag for flag in flags if flag is not None]

    def adapter(self, flags: list[tuple[str, str]], setup_json: str) -> Adapter[Any]:
        """The adapter of a task for one run, which is new if there is a maker."""
        kinds = {flag.name: flag.kind for flag in self.flags}
        values = {name: _PARSERS[kinds[name]](text) for name, text in flags}
        # With these, a resume accepts a file that has moved, and refuses one that has changed.
        paths = {name: path for name, path in values.items() if isinstance(path, Path)}
        facts = {f"{name}_sha256": _sha256(path) for name, path in paths.items() if path.exists()}

        given = json.loads(setup_json)
        settings, setup = Settings(given["settings"]), None
        if given["worker"]:
            start, end, secret = given["worker"]
            setup = Setup(settings, range(start, end), int.from_bytes(bytes(secret)))
        special = {"seed": settings.seed, "setup": setup or Setup(settings)}
        values |= {name: special[name] for name in self._special}

        task = self._maker
        if task is not None and not isinstance(task, BaseTask):
            task = task(**values)
        if not isinstance(task, BaseTask):
            raise TypeError(f"the maker must return a task, not a {type(task).__name__}")
        return Adapter(task, settings.seed, facts)
