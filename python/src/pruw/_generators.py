"""The global random generators: seeded for a task's code, and handed back to the caller after."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


def _torch() -> Any:
    """PyTorch, if the program uses it."""
    return sys.modules.get("torch")


class Generators:
    """The states of Python's, NumPy's and PyTorch's generators at one moment."""

    def __init__(self) -> None:
        self._python = random.getstate()
        self._numpy = np.random.get_state(legacy=False)
        self._cpu = None
        self._cuda = None
        if torch := _torch():
            self._cpu = torch.get_rng_state()
            if torch.cuda.is_initialized():
                self._cuda = torch.cuda.get_rng_state_all()

    def restore(self) -> None:
        random.setstate(self._python)
        np.random.set_state(self._numpy)
        self.restore_torch()

    def restore_torch(self) -> None:
        if self._cpu is not None:
            _torch().set_rng_state(self._cpu)
        if self._cuda is not None:
            _torch().cuda.set_rng_state_all(self._cuda)


@contextmanager
def seeded(seed: int, every_device: bool = False) -> Iterator[None]:
    """Seeds the generators for a while, so that code draws alike in every mode and process."""
    callers = Generators()
    random.seed(seed)
    np.random.seed(seed % 2**32)
    if torch := _torch():
        # `torch.manual_seed` takes a millisecond to queue seeds for devices that are not in use.
        if every_device or torch.cuda.is_initialized():
            torch.manual_seed(seed)
        else:
            torch.default_generator.manual_seed(seed)
    try:
        yield
    finally:
        callers.restore()
