"""The private store on its own."""

import json
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pruw import _native

Integers = NDArray[np.int32]


#: The process whose threads work on tables. A fork has none of them, and would wait for ever.
_first_users: list[int] = []


def _check_not_forked() -> None:
    if not _first_users:
        _first_users.append(os.getpid())
    if _first_users != [os.getpid()]:
        raise _native.Error('a fork cannot use tables once its parent has: start it by "spawn"')


def _integers(values: ArrayLike, name: str) -> Integers:
    array = np.asarray(values)
    if array.dtype.kind not in "iub" and array.size:
        raise TypeError(f"{name} must be integers, not {array.dtype}")
    narrow = array.astype(np.int32, order="C")
    if (narrow != array).any():
        raise ValueError(f"{name} must fit in 32 bits")
    return narrow


class PrivateTable:
    """Rows of integers on databases in this process, which learn neither the values nor which
    row is read or written.

    `storage` takes the command's keys `capacities`, `field`, `collusion`, `scheme` and so on.
    Values must lie within half of the field's prime, either way.
    """

    def __init__(self, rows: ArrayLike, **storage: Any) -> None:
        _check_not_forked()
        array = _integers(rows, "the rows")
        if array.ndim != 2:
            raise ValueError(f"the rows must have two axes, not the shape {array.shape}")
        self.shape: tuple[int, ...] = array.shape
        self._table = _native.Table(array, json.dumps(storage))

    def read(self, rows: ArrayLike) -> Integers:
        """One row, or several. The databases can tell a read from an update."""
        wanted = self._indices(rows)
        return self._table.read(wanted.ravel().tolist()).reshape(*wanted.shape, self.shape[1])

    def update(self, row: int, change: Callable[[Integers], ArrayLike]) -> None:
        """Reads a row and writes back what `change` returns for it, whole or not at all."""

        def checked(values: Integers) -> Integers:
            new = _integers(change(values), "the new row")
            if new.shape != values.shape:
                raise ValueError(f"the new row has shape {new.shape}, not {values.shape}")
            return new

        self._table.update(int(self._indices(row)), checked)

    def write(self, row: int, values: ArrayLike) -> None:
        """Replaces a row."""
        self.update(row, lambda _: values)

    @property
    def bytes(self) -> dict[str, int]:
        """All bytes of reads and updates so far, counted from the messages."""
        return dict(json.loads(self._table.bytes()))

    def _indices(self, rows: ArrayLike) -> Integers:
        _check_not_forked()
        indices = _integers(rows, "row numbers")
        if ((indices < 0) | (indices >= self.shape[0])).any():
            raise IndexError(f"the rows run from 0 to {self.shape[0] - 1}")
        return indices
