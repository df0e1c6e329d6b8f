"""Checks a `User`, and puts it in the one form that the engine reads."""

import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(repr=False)
class TableRequest:
    #: A model with one table needs no name here.
    table: str | None
    submodels: list[int | str]
    weights: list[int] | None


@dataclass(repr=False)
class Wanted:
    samples: int
    requests: list[TableRequest]


def wanted_by(user: int, given: Any) -> Wanted:
    """What `user` wants, from what the task's `user` returned."""
    submodels = getattr(given, "submodels", None)
    if not isinstance(submodels, Iterable):
        raise TypeError("`user` must return a `pruw.User` with a list of submodels")
    samples = _count(user, given.samples)
    weights = getattr(given, "weights", None)
    if not isinstance(submodels, Mapping) or not _has_tables(submodels):
        return Wanted(samples, [_request(user, None, submodels, weights)])

    weights = {} if weights is None else weights
    if not isinstance(weights, Mapping):
        raise TypeError(f"user {user} gives its submodels by table, so `weights` must be a dict")
    for table in weights:
        if table not in submodels:
            raise ValueError(f"user {user} has weights for the table `{table}`, but no submodels")
    requests = []
    for table, rows in submodels.items():
        requests.append(_request(user, table, rows, weights.get(table)))
    return Wanted(samples, requests)


def _has_tables(submodels: Mapping[Any, Any]) -> bool:
    """Any other dict, such as a `Counter`, stands for its keys."""
    for key, value in submodels.items():
        if not isinstance(key, str) or not isinstance(value, Iterable):
            return False
    return True


def _request(user: int, table: str | None, given: Iterable[Any], weights: Any) -> TableRequest:
    submodels: list[int | str] = []
    # A lone name would fall apart into its letters.
    for submodel in [given] if isinstance(given, str) else given:
        submodels.append(submodel if isinstance(submodel, str) else _count(user, submodel))
    if weights is None:
        return TableRequest(table, submodels, None)

    if isinstance(weights, Mapping) or not isinstance(weights, Iterable):
        raise TypeError(f"user {user} must list its weights in the order of its submodels")
    checked = [_weight(user, weight) for weight in weights]
    if len(checked) != len(submodels):
        place = "" if table is None else f" in the table `{table}`"
        raise ValueError(f"user {user} does not give one weight for each submodel{place}")
    return TableRequest(table, submodels, checked)


def _count(user: int, value: Any) -> int:
    count = operator.index(value)
    if count < 0:
        raise ValueError(f"user {user} has a negative submodel or number of samples")
    return count


def _weight(user: int, value: Any) -> int:
    # Counts often come as floats, as from a sum over a mask.
    if not float(value).is_integer() or value < 0:
        raise ValueError(f"the weights of user {user} must be whole numbers from 0")
    return int(value)
