"""A pandas or Polars frame as tensors, with its ids checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

Batch = dict[str, torch.Tensor]


@dataclass(frozen=True)
class Ids:
    """What the embeddings of one column take."""

    rows: int
    #: Short lists are filled up with this id.
    padding: int | None


def values_in(frame: Any, column: str) -> NDArray[Any]:
    if column not in frame.columns:
        raise ValueError(f"the frame has no column `{column}`, only {list(frame.columns)}")
    return np.asarray(frame[column].to_numpy())


def tensors_of(frame: Any, ids: Mapping[str, Ids]) -> Batch:
    """The columns of `ids`, and every other one of numbers."""
    tensors = {column: _ids_in(frame, column, table) for column, table in ids.items()}
    for column in frame.columns:
        values = values_in(frame, column)
        if column not in ids and values.dtype.kind in "fiub":
            is_whole = values.dtype.kind in "iu"
            tensors[column] = torch.from_numpy(values.astype(np.int64 if is_whole else np.float32))
    return tensors


def users_in(frame: Any, column: str) -> NDArray[Any]:
    users = values_in(frame, column)
    if any(_is_missing(user) for user in set(users.tolist())):
        raise ValueError(f"`{column}` has a missing user")
    return users


def _is_missing(value: Any) -> bool:
    # pandas' own missing value is neither equal nor unequal to itself.
    return value is None or (value != value) is not False


def _ids_in(frame: Any, column: str, table: Ids) -> torch.Tensor:
    values = values_in(frame, column)
    if values.dtype == object and any(np.ndim(value) for value in values):
        values = _padded(column, values, table.padding)
    if values.dtype == object and any(map(_is_missing, values.ravel().tolist())):
        raise ValueError(f"`{column}` has a missing id")
    if values.dtype.kind not in "fiu" and values.size:
        raise TypeError(f"`{column}` must have whole numbers as ids, not {values.flat[0]!r}")
    if values.dtype.kind == "f" and np.isnan(values).any():
        raise ValueError(f"`{column}` has a missing id")
    unfit = values[(values < 0) | (values >= table.rows) | (values % 1 != 0)]
    if unfit.size:
        raise ValueError(f"`{column}` has the id {unfit[0]}, but its ids are 0 to {table.rows - 1}")
    return torch.from_numpy(values.astype(np.int64))


def _padded(column: str, lists: NDArray[Any], padding: int | None) -> NDArray[Any]:
    if not all(np.ndim(one) == 1 for one in lists):
        raise ValueError(f"`{column}` has a missing list")
    longest = max(map(len, lists))
    if padding is None and any(len(one) < longest for one in lists):
        raise ValueError(
            f"`{column}` has lists of several lengths: give its module a `padding_idx`"
        )
    return np.array([[*one, *[padding] * (longest - len(one))] for one in lists])
