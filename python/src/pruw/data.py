"""Labelled images, through the same readers as the command."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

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
