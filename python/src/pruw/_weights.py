"""The weights that a run starts from: a task's own, then those of `--weights`, then a card's."""

import math
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors

from pruw._native import Error
from pruw._row_names import NamedRows, as_metadata, moved_by_name, named_rows
from pruw.partition import Partition

#: Marks exported models with their version.
METADATA = {"pruw_python_format": "1"}
#: Marks an export that leaves out all that never changes.
TRAINED_ONLY = {"pruw_tensors": "trained"}

#: Named arrays or tensors, or a safetensors file of them.
Weights = Mapping[str, Any] | str | os.PathLike[str]

_NAMES_SHOWN = 8


def plain_name(name: str) -> str:
    """A tensor's name without the parts that `torch.compile` adds."""
    return name.replace("_orig_mod.", "")


def _some(names: Collection[str]) -> str:
    return ", ".join(list(names)[:_NAMES_SHOWN]) + (", …" if len(names) > _NAMES_SHOWN else "")


def _is_float(tensor: Any) -> bool:
    return "float" in str(getattr(tensor, "dtype", ""))


def _read(path: Path, framework: str) -> tuple[dict[str, Any], dict[str, str]]:
    """The tensors and the metadata of a safetensors file."""
    if not path.is_file():
        raise Error(f"there is no file of weights at {path}")
    try:
        with safetensors.safe_open(path, framework) as file:
            names = file.keys()
            return {name: file.get_tensor(name) for name in names}, file.metadata() or {}
    except (safetensors.SafetensorError, OSError, TypeError) as error:
        raise Error(f"cannot read {path} as a safetensors file: {error}") from None


def _fitting(given: Mapping[str, Any], model: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Those of the `given` tensors that have a place in the `model`."""
    fitting = {}
    for written, tensor in given.items():
        name = plain_name(written)
        if name not in model:
            continue
        if not hasattr(tensor, "shape"):
            raise Error(f"{source}: `{name}` is a {type(tensor).__name__}, not an array or tensor")
        if _is_float(tensor) != _is_float(model[name]):
            raise Error(f"{source}: `{name}` has type {tensor.dtype}, not {model[name].dtype}")
        if tuple(tensor.shape) != tuple(model[name].shape):
            shapes = f"{tuple(tensor.shape)}, not {tuple(model[name].shape)}"
            raise Error(f"{source}: `{name}` has shape {shapes}")
        fitting[name] = tensor
    if not fitting:
        raise Error(f"{source} has {_some(given) or 'nothing'}, but the model has {_some(model)}")
    return fitting


@dataclass(repr=False)
class FirstWeights:
    #: This asks the task's `initial_weights`, which may cover any part of the model.
    own: Callable[[], Weights | None]
    file: Path | None
    is_partial: bool
    is_worker: bool
    warnings: list[str]
    #: The flat values of the frozen tensors that the run has drawn at random.
    of_card: Mapping[str, Any]
    partition: Partition
    named: list[NamedRows] = field(default_factory=list)
    #: The names of the tensors that have been given values.
    given: set[str] = field(default_factory=set)

    def values(
        self, model: Mapping[str, Any], trained: Collection[str], framework: str
    ) -> list[tuple[str, Any]]:
        """What to put into the tensors of the `model`, in this order.

        `framework` is `np` or `pt`, as safetensors has it.
        """
        self.named = named_rows(self.partition, model)
        own = self._own_values(model, framework)
        values = [*own.items(), *self._file_values(model, trained, framework).items()]
        for path, flat in self.of_card.items():
            name = plain_name(path)
            if name in model and math.prod(model[name].shape) == flat.size:
                values.append((name, flat.reshape(tuple(model[name].shape))))
        self.given = {name for name, _ in values}
        return values

    def names_as_metadata(self) -> dict[str, str]:
        """With this an export says which row has which name. Spare rows get theirs elsewhere."""
        parts = [part for _, part in self.partition.parts] or [self.partition]
        return {} if any(part.spare_rows for part in parts) else as_metadata(self.named)

    def _own_values(self, model: Mapping[str, Any], framework: str) -> dict[str, Any]:
        given = self.own()
        if given is None:
            return {}
        if isinstance(given, str | os.PathLike):
            given, metadata = _read(Path(given), framework)
            given = moved_by_name(given, metadata, model, self.named)
        if not isinstance(given, Mapping):
            kind = type(given).__name__
            raise TypeError(f"`initial_weights` must return a dict, a path or None, not a {kind}")
        fitting = _fitting(given, model, "`initial_weights`")
        self._warn_of_unused(given, model)
        return fitting

    def _file_values(
        self, model: Mapping[str, Any], trained: Collection[str], framework: str
    ) -> dict[str, Any]:
        if self.file is None:
            return {}
        floats = [name for name, tensor in model.items() if _is_float(tensor)]
        if self.is_worker and not self.file.exists():
            # A worker reads what is trained from the databases, so it may do without the file.
            if all(name in trained for name in floats):
                return {}
            raise Error(
                f"the model's frozen tensors come from {self.file}, which is not here: "
                "pass --weights"
            )

        given, metadata = _read(self.file, framework)
        given = moved_by_name(given, metadata, model, self.named)
        fitting = _fitting(given, model, str(self.file))
        self._warn_of_unused(given, model)
        has_trained_only = TRAINED_ONLY.items() <= metadata.items()
        needed = [name for name in floats if name in trained or not has_trained_only]
        # One of a tied tensor's names is enough.
        filled = {id(model[name]) for name in fitting}
        lacking = [name for name in needed if id(model[name]) not in filled]
        if lacking and not self.is_partial:
            raise Error(
                f"{self.file} lacks {_some(lacking)}; to start only part of the model from it, "
                "use `--partial-weights`"
            )
        return fitting

    def _warn_of_unused(self, given: Mapping[str, Any], model: Mapping[str, Any]) -> None:
        unused = [name for name in given if plain_name(name) not in model]
        if unused:
            self.warnings.append(f"the model has no place for the given weights {_some(unused)}")
