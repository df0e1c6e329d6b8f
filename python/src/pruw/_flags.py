"""Flags: those that a maker's parameters become, and those that every Python task has."""

import inspect
import os
import typing
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from pruw._native import Error

_MOST_PROCESSES = 256
#: These flags take no value.
_SWITCHES = (
    "resume",
    "workers",
    "partial_weights",
    "fresh_states",
    "allow_missing_users",
    "ignore_memory",
    "tensorboard",
)

_PARSERS: dict[str, Callable[[str], object]] = {
    "bool": lambda text: text == "true",
    "switch": lambda text: text == "true",
    "int": int,
    "float": float,
    "Path": Path,
    "str": str,
}


@dataclass(frozen=True)
class Flag:
    name: str
    kind: str
    default: str | None = None
    required: bool = False
    help: str | None = None
    #: Such a flag does not change the model, so a resume may change it and workers have their own.
    is_local: bool = False

    def parse(self, text: str) -> object:
        return _PARSERS[self.kind](text)


#: These set the fields of `Options`. A task's own parameter of the same name takes their place.
COMMON_FLAGS = [
    Flag("weights", "Path", help="Start from the weights in this safetensors file"),
    Flag("partial_weights", "switch", help="Let them cover only part of the model"),
    Flag("processes", "int", help="Train users in so many local processes", is_local=True),
    Flag("export", "str", help="Save the `whole` model, or what is `trained`", is_local=True),
]


@dataclass(frozen=True)
class Options:
    weights: Path | None = None
    partial_weights: bool = False
    processes: int = 1
    export: str = "whole"

    def __post_init__(self) -> None:
        if self.partial_weights and self.weights is None:
            raise Error("`partial_weights` needs `weights`")
        if not 1 <= self.processes <= _MOST_PROCESSES:
            raise Error(f"`processes` must be from 1 to {_MOST_PROCESSES}, not {self.processes}")
        object.__setattr__(self, "export", self.export.strip().lower())
        if self.export not in ("whole", "trained"):
            raise Error(f"`export` must be `whole` or `trained`, not `{self.export}`")


def flag_for(parameter: inspect.Parameter) -> Flag | None:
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


def as_text(value: object) -> str:
    """A value as the command line takes it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple | range):
        return ",".join(map(as_text, value))
    return str(value)


def as_flags(settings: Mapping[str, object], own: Collection[str] = ()) -> list[str]:
    """Keyword arguments as a command's words. `config` is its file, and `own` are a task's keys."""
    words = []
    for key, value in settings.items():
        flag = "--" + key.replace("_", "-")
        if key in _SWITCHES and key not in own and isinstance(value, bool):
            words += [flag] * value
        elif key == "config" and value is not None:
            words.insert(0, os.path.abspath(str(value)))
        elif value is not None:
            words.append(f"{flag}={as_text(value)}")
    return words
