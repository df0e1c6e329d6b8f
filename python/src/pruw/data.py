"""Labelled images and splits, through the same code as the command."""

import operator
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pruw import _native


@dataclass(frozen=True, repr=False)
class Images:
    """Scaled images by sample, row, column and channel, with labels that index `classes`."""

    images: NDArray[np.float32]
    labels: NDArray[np.int64]
    test_images: NDArray[np.float32]
    test_labels: NDArray[np.int64]
    classes: list[str]


def load_images(path: str | os.PathLike[str] | None = None, seed: int = 1) -> Images:
    """Reads a file, a folder or a fetched set, or else the bundled sample of Fashion-MNIST.

    If there is no test part, `seed` chooses one.
    """
    train, test, classes = _native.load_images(None if path is None else Path(path), seed)
    return Images(*train, *test, classes)


def split(labels: ArrayLike, how: str, users: int, seed: int = 1) -> list[NDArray[np.int64]]:
    """Deals samples with these `labels` out, and gives the indices of each user's. Some get none.

    `how` is `iid`, `dirichlet:ALPHA`, `shards:COUNT`, `class` or `natural`. For `natural`, the
    labels say whose each sample is. Labels may be numbers or text, and count in sorted order.
    """
    given = np.asarray(labels)
    if given.ndim != 1:
        raise ValueError(f"`labels` must have one for each sample, not the shape {given.shape}")
    if given.dtype.kind == "f" and np.isnan(given).any():
        raise ValueError(f"the label of sample {np.isnan(given).argmax()} is NaN")
    if operator.index(users) < 1 or operator.index(seed) < 0:
        raise ValueError("`users` must be at least 1, and `seed` at least 0")
    _, numbers = np.unique(given, return_inverse=True)
    return _native.split(numbers.astype(np.uintp), how, users, seed)
