"""Checks what a task's evaluations return, and puts it in the form that the engine reads."""

import math
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pruw.federated import UserMeasures, UserSums
from pruw.partition import listed


@dataclass(repr=False)
class Measured:
    overall: dict[str, float] = field(default_factory=dict)
    #: For each measure, pairs of a submodel's number or name and its value.
    by_submodel: dict[str, list[tuple[int | str, float]]] = field(default_factory=dict)


@dataclass
class DeclaredMeasures:
    means: list[str]
    root_means: list[str]
    visits: int


@dataclass(repr=False)
class Summed:
    samples: int
    #: Each measure's name, sum and count.
    sums: list[tuple[str, float, int]]


def declared_in(measures: object) -> DeclaredMeasures:
    if not isinstance(measures, UserMeasures):
        raise TypeError("`user_measures` must return a `pruw.UserMeasures`")
    visits = _count("visits", measures.visits)
    return DeclaredMeasures(listed(measures.means), listed(measures.root_means), visits)


def summed_in(own: object) -> Summed:
    if not isinstance(own, UserSums):
        raise TypeError("`evaluate_user` must return a `pruw.UserSums`")
    for name in own.counts.keys() - own.sums.keys():
        raise ValueError(f"`{name}` has a count, but no sum")
    samples = _count("samples", own.samples)
    sums = []
    for name, value in own.sums.items():
        sums.append((str(name), float(value), _count(name, own.counts.get(name, samples))))
    return Summed(samples, sums)


def _count(name: str, value: Any) -> int:
    count = operator.index(value)
    if count < 0:
        raise ValueError(f"the count of `{name}` is negative")
    return count


def measured_in(metrics: object) -> Measured:
    if not isinstance(metrics, Mapping):
        raise TypeError("`evaluate` must return a dict, such as {'accuracy': 0.9}")
    measured = Measured()
    for key, value in metrics.items():
        name = str(key)
        if not _is_by_submodel(value):
            measured.overall[name] = float(value)
            if name == "accuracy":
                _check_accuracy(name, measured.overall[name])
            continue
        pairs = _pairs(name, value)
        if name in ("accuracy", "submodel_accuracy"):
            for _, accuracy in pairs:
                _check_accuracy(name, accuracy)
            name = "submodel_accuracy"
        measured.by_submodel[name] = pairs
    return measured


def _is_by_submodel(value: Any) -> bool:
    # An array or a tensor of one element is a number.
    if hasattr(value, "shape"):
        return bool(math.prod(value.shape) != 1)
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _pairs(name: str, values: Any) -> list[tuple[int | str, float]]:
    pairs: list[tuple[int | str, float]] = []
    for key, value in values.items() if hasattr(values, "items") else enumerate(values):
        submodel = key if isinstance(key, str) else operator.index(key)
        if isinstance(submodel, int) and submodel < 0:
            raise ValueError(f"`{name}` has a value for the submodel {submodel}, which is negative")
        pairs.append((submodel, math.nan if value is None else float(value)))
    return pairs


def _check_accuracy(name: str, accuracy: float) -> None:
    if accuracy < 0 or accuracy > 1:
        raise ValueError(f"`{name}` must be from 0 to 1, not {accuracy}")
