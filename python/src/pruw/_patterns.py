"""Matches tensors' names with patterns, as the engine's `patterns.rs` does."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from pruw.partition import Partition


def _expression(pattern: str) -> re.Pattern[str]:
    """It matches the beginning of a name. Its one group, if any, is what `{}` stands for."""
    if not pattern:
        return re.compile("")
    text = re.escape(pattern).replace(r"\*", "[^.]*").replace(r"\{\}", "([^.]*)")
    return re.compile(text + r"(?=\.|$)")


def matching(names: Iterable[str], patterns: list[str]) -> set[str]:
    """The `names` whose beginning a pattern matches, as in a partition."""
    found: set[str] = set()
    names = list(names)
    for pattern in patterns:
        matched = set(filter(_expression(pattern).match, names))
        if not matched:
            raise ValueError(f"`{pattern}` matches nothing; the names are {', '.join(names[:20])}")
        found |= matched
    return found


@dataclass(frozen=True)
class Place:
    """Where a partition puts a tensor."""

    #: The table's number, or `None` for the shared part.
    table: int | None
    #: The name of its submodel, if it lies in one alone.
    submodel: str | None = None
    #: The axis along which it is sliced, if it is.
    axis: int | None = None


class Places:
    """A partition, as a way from tensors' names to their places."""

    def __init__(self, partition: Partition) -> None:
        is_several = partition.kind == "tables"
        tables = [table for _, table in partition.parts] if is_several else [partition]
        claims: list[tuple[str, Place]] = []
        for number, table in enumerate(tables):
            for position, pattern in enumerate(table.patterns):
                axis = table.axes[position] if table.kind == "slices" else None
                claims.append((pattern, Place(number, axis=axis)))
        for table in [partition, *tables]:
            claims += [(pattern, Place(None)) for pattern in table.shared]
        self.patterns = [pattern for pattern, _ in claims]
        self._claims = [(_expression(pattern), place) for pattern, place in claims]

    def of(self, name: str) -> Place | None:
        """The place of the tensor `name`, if the partition names it."""
        for expression, place in self._claims:
            match = expression.match(name)
            if match is None:
                continue
            if place.table is None or place.axis is not None:
                return place
            return Place(place.table, submodel=match[match.lastindex or 0])
        return None
