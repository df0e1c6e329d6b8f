"""Puts the engine's arrays into a task's own kind of model, and takes them out again."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from pruw._generators import seeded
from pruw._nested import flattened, unflattened
from pruw._patterns import Places, matching
from pruw._weights import METADATA, TRAINED_ONLY, FirstWeights
from pruw.local import HeldRows

Model = TypeVar("Model")
Arrays = dict[str, NDArray[Any]]
Floats = NDArray[np.float32]


def floats(name: str, value: object) -> Floats:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError(f"`{name}` is a {type(value).__name__}, not a NumPy array")
    if value.dtype.kind != "f":
        raise TypeError(f"`{name}` has type {value.dtype}, but only floats can be trained")
    array = np.asarray(value, np.float32, order="C")
    return array if array.flags.aligned else array.copy()


@dataclass(repr=False)
class Origin:
    """What a carrier is made from, beside the task's first model."""

    seed: int
    places: Places
    frozen: list[str]
    statistics: list[str]
    weights: FirstWeights
    #: The run prints these before it trains.
    warnings: list[str]


class Carrier(ABC, Generic[Model]):
    """Puts arrays into one kind of model, and takes them out again."""

    @abstractmethod
    def first(self) -> list[tuple[str, Floats, str]]:
        """Each tensor's name, first values, and use: `learned`, `statistic` or `frozen`."""

    @abstractmethod
    def load(self, arrays: Arrays, held: list[HeldRows] | None = None) -> Model:
        """A model with these arrays and the frozen ones. Other submodels are missing or zero.

        A user's model has only the slices that are `held`.
        """

    @abstractmethod
    def unload(self, model: Model, names: list[str], warnings: list[str]) -> Mapping[str, object]:
        """The arrays of these `names` in a trained model."""

    @abstractmethod
    def export(self, arrays: Arrays, trained_only: bool) -> bytes:
        """The model as a safetensors file."""

    @abstractmethod
    def untrained(self) -> Mapping[str, Any]:
        """The tensors that never travel."""

    def other_names(self) -> Mapping[str, str]:
        """For each further name of a tied tensor, the name by which the engine knows it."""
        return {}

    def check_can_measure(self) -> None:
        """Fails if the model that was loaded last would measure better than the whole one."""

    def are_equal(self, one: Any, other: Any) -> bool:
        return np.asarray(one).tobytes() == np.asarray(other).tobytes()

    def saved_form(self) -> dict[str, Any]:
        """How `export` names and lays out the arrays, as `SavedForm` in the engine has it."""
        return {"metadata": METADATA}

    def encode(self, state: Mapping[str, Any]) -> bytes:
        arrays = {name: np.asarray(value, order="C") for name, value in flattened(state).items()}
        for name, array in arrays.items():
            if array.dtype.kind not in "fiub":
                raise TypeError(f"the kept `{name}` has type {array.dtype}, not numbers")
        return safetensors.numpy.save(arrays)

    def decode(self, state: bytes) -> dict[str, Any]:
        arrays = safetensors.numpy.load(state)
        return unflattened({name: array.copy() for name, array in arrays.items()})

    @contextmanager
    def training(self, seed: int) -> Iterator[None]:
        with seeded(seed):
            yield

    @contextmanager
    def evaluating(self, seed: int) -> Iterator[None]:
        with seeded(seed):
            yield

    def can_be_forked(self) -> bool:
        """Whether a forked process could go on training the model."""
        return True


class ArrayCarrier(Carrier[Arrays]):
    def __init__(self, first: Arrays, origin: Origin) -> None:
        if not isinstance(first, Mapping):
            raise TypeError(f"`model` must return a dict of arrays, not a {type(first).__name__}")
        self._first = dict(first)
        self._weights = origin.weights
        self._statistics = matching(first, origin.statistics)
        frozen_names = matching(first, origin.frozen)

        # Each name needs an array of its own, or two that start from one would count as tied.
        views = {name: np.asarray(value).view() for name, value in first.items()}
        for name, value in origin.weights.values(views, first.keys() - frozen_names, "np"):
            self._first[name] = np.asarray(value).astype(views[name].dtype)

        self._frozen: Arrays = {}
        for name in sorted(frozen_names):
            self._frozen[name] = np.array(self._first[name], order="C")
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

    def load(self, arrays: Arrays, held: list[HeldRows] | None = None) -> Arrays:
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
            if name not in self._frozen or value is self._loaded[name]:
                continue
            if not np.array_equal(value, self._loaded[name]):
                raise ValueError(f"training changed `{name}`, which is frozen")
        return model

    def untrained(self) -> Arrays:
        return self._frozen

    def export(self, arrays: Arrays, trained_only: bool) -> bytes:
        metadata = METADATA | self._weights.names_as_metadata()
        if trained_only:
            return safetensors.numpy.save(arrays, metadata | TRAINED_ONLY)
        return safetensors.numpy.save(self._frozen | arrays, metadata)
