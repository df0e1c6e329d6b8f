"""Puts the engine's arrays into a task's own kind of model, and takes them out again."""

import random
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

Model = TypeVar("Model")
Arrays = dict[str, NDArray[Any]]
Floats = NDArray[np.float32]
#: Marks exported models with their version.
METADATA = {"pruw_python_format": "1"}


def matching(names: Iterable[str], patterns: list[str]) -> set[str]:
    """The `names` whose beginning a pattern matches, as in a partition."""
    found: set[str] = set()
    names = list(names)
    for pattern in patterns:
        begins = re.compile(re.escape(pattern).replace(r"\*", "[^.]*") + r"(\.|$)")
        matched = set(filter(begins.match, names))
        if not matched:
            raise ValueError(f"`{pattern}` matches nothing; the names are {', '.join(names[:20])}")
        found |= matched
    return found


def floats(name: str, value: object) -> Floats:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError(f"`{name}` is a {type(value).__name__}, not a NumPy array")
    if value.dtype.kind != "f":
        raise TypeError(f"`{name}` has type {value.dtype}, but only floats can be trained")
    return np.require(value, np.float32, ["C", "A", "E"])


class Carrier(ABC, Generic[Model]):
    """Puts arrays into one kind of model, and takes them out again."""

    @abstractmethod
    def first(self) -> list[tuple[str, Floats, str]]:
        """Each tensor's name, first values, and use: `learned`, `statistic` or `frozen`."""

    @abstractmethod
    def load(self, arrays: Arrays) -> Model:
        """A model with these arrays and the frozen ones. Other submodels are missing or zero."""

    @abstractmethod
    def unload(self, model: Model, names: list[str], warnings: list[str]) -> Mapping[str, object]:
        """The arrays of these `names` in a trained model."""

    @abstractmethod
    def export(self, arrays: Arrays) -> bytes:
        """The whole model as a safetensors file."""

    def encode(self, state: Mapping[str, Any]) -> bytes:
        arrays = {name: np.asarray(value, order="C") for name, value in state.items()}
        for name, array in arrays.items():
            if array.dtype.kind not in "fiub":
                raise TypeError(f"the kept `{name}` has type {array.dtype}, not numbers")
        return safetensors.numpy.save(arrays)

    def decode(self, state: bytes) -> dict[str, Any]:
        return {name: array.copy() for name, array in safetensors.numpy.load(state).items()}

    @contextmanager
    def training(self, seed: int) -> Iterator[None]:
        """Seeds the global generators, so that a user trains alike in every mode and process."""
        random.seed(seed)
        np.random.seed(seed % 2**32)
        yield

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        yield


class ArrayCarrier(Carrier[Arrays]):
    def __init__(self, first: Arrays, frozen: list[str], statistics: list[str]) -> None:
        if not isinstance(first, Mapping):
            raise TypeError(f"`model` must return a dict of arrays, not a {type(first).__name__}")
        self._first = dict(first)
        self._statistics = matching(first, statistics)
        self._frozen: Arrays = {}
        for name in sorted(matching(first, frozen)):
            self._frozen[name] = np.array(first[name], order="C")
            self._frozen[name].flags.writeable = False
        self._loaded: Arrays = {}

    def first(self) -> list[tuple[str, Floats, str]]:
        tensors = []
        for name, value in self._first.items():
            if name not in self._frozen:
                use = "statistic" if name in self._statistics else "learned"
                tensors.append((name, floats(name, value), use))
            elif self._frozen[name].dtype.kind == "f":
                tensors.append((name, floats(name, self._frozen[name]), "frozen"))
        self._first = {}
        return tensors

    def load(self, arrays: Arrays) -> Arrays:
        self._loaded = self._frozen | arrays
        for name in self._frozen.keys() & arrays.keys():
            arrays[name].flags.writeable = False
        return dict(self._loaded)

    def unload(self, model: Arrays, names: list[str], warnings: list[str]) -> Mapping[str, object]:
        if not isinstance(model, Mapping):
            raise TypeError(f"`train` must return the model or None, not a {type(model).__name__}")
        for name, value in model.items():
            if name not in self._loaded:
                raise ValueError(f"the trained model has `{name}`, which the user did not read")
            if name in self._frozen and not np.array_equal(value, self._loaded[name]):
                raise ValueError(f"training changed `{name}`, which is frozen")
        return model

    def export(self, arrays: Arrays) -> bytes:
        return safetensors.numpy.save(self._frozen | arrays, METADATA)
