"""The names of sliced tensors' rows, which go with an export so that a later model finds them."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pruw._native import Error
from pruw._patterns import Places
from pruw.partition import Partition

_KEY = "pruw_row_names"


@dataclass(repr=False)
class NamedRows:
    """One table with names, and the axis of each tensor that it slices."""

    names: list[str]
    block: int
    axes: dict[str, int]

    def slices_of(self, rows: Iterable[int]) -> list[int]:
        return [row * self.block + within for row in rows for within in range(self.block)]


def named_rows(partition: Partition, tensors: Iterable[str]) -> list[NamedRows]:
    places = Places(partition)
    tables = {}
    for number, table in enumerate([part for _, part in partition.parts] or [partition]):
        if table.kind == "slices" and table.names:
            tables[number] = NamedRows(list(table.names), table.block, {})
    for name in tensors:
        place = places.of(name)
        if place is not None and place.table in tables and place.axis is not None:
            tables[place.table].axes[name] = place.axis
    return list(tables.values())


def as_metadata(tables: list[NamedRows]) -> dict[str, str]:
    return {_KEY: json.dumps(list(map(asdict, tables)))} if tables else {}


def _in_metadata(metadata: Mapping[str, str]) -> list[NamedRows]:
    try:
        return [NamedRows(**fields) for fields in json.loads(metadata.get(_KEY, "[]"))]
    except (ValueError, TypeError):
        raise Error("the names of the weights' rows are damaged") from None


def moved_by_name(
    given: Mapping[str, Any],
    metadata: Mapping[str, str],
    first: Mapping[str, Any],
    tables: list[NamedRows],
) -> dict[str, Any]:
    """The `given` tensors with their rows where these `tables` have the same names.

    Rows with new names keep their values in the `first` model.
    """
    moved = dict(given)
    for old in _in_metadata(metadata):
        old_rows = {name: row for row, name in enumerate(old.names)}
        for new in tables:
            rows = [row for row, name in enumerate(new.names) if name in old_rows]
            sources = old.slices_of(old_rows[new.names[row]] for row in rows)
            for name in old.axes.keys() & new.axes.keys() & given.keys():
                if not rows:
                    raise Error(f"no row of the weights' `{name}` has a name that the model has")
                before = (slice(None),) * new.axes[name]
                values = _copy_of(first[name], like=given[name])
                try:
                    values[*before, new.slices_of(rows)] = given[name][*before, sources]
                except (IndexError, ValueError, RuntimeError):
                    raise Error(f"the weights' `{name}` has rows of another shape") from None
                moved[name] = values
    return moved


def _copy_of(tensor: Any, like: Any) -> Any:
    if isinstance(like, np.ndarray):
        return np.array(tensor)
    return like.new_empty(tensor.shape).copy_(tensor.detach())
