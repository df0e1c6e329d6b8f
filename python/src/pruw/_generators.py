"""The global random generators: seeded for a task's code, and handed back to the caller after."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

#: A process that only takes turns has nobody to hand the generators back to.
HAS_CALLER = ContextVar("has_caller", default=True)


def _torch() -> Any:
    """PyTorch, if the program uses it."""
    return sys.modules.get("torch")


@cache
def _counts_gpu() -> bool:
    # Counting, unlike `cuda.is_available`, does not start CUDA.
    return bool(_torch().cuda.device_count() or _torch().backends.mps.is_available())


def has_gpu() -> bool:
    """Whether the program's PyTorch could use a GPU, even if it has not yet."""
    return _torch() is not None and _counts_gpu()


class Generators:
    """The states of Python's, NumPy's and PyTorch's generators at one moment."""

    def __init__(self) -> None:
        self._python = random.getstate()
        self._numpy: Any = np.random.get_state(legacy=False)
        if self._numpy["bit_generator"] == "MT19937":
            # NumPy takes these words back faster from a list than from its array.
            self._numpy["state"]["key"] = self._numpy["state"]["key"].tolist()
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


#: A seed from here on is a secret, of which every bit must count.
_WIDE = 1 << 64
#: In the state of PyTorch's CPU generator, these bytes are the Mersenne Twister's 624 words.
_TWISTER_WORDS = slice(24, 24 + 8 * 624)


def widened(seed: int) -> int:
    """Marks a seed of 64 bits as a secret. NumPy and PyTorch would take only 32 of them, which
    could all be tried."""
    return _WIDE | seed


@contextmanager
def seeded(seed: int, every_device: bool = False) -> Iterator[None]:
    """Seeds the generators for a while, so that code draws alike in every mode and process."""
    callers = Generators() if HAS_CALLER.get() else None
    random.seed(seed)
    is_secret = seed >= _WIDE
    seed %= _WIDE
    np.random.seed(list(divmod(seed, 2**32)) if is_secret else seed % 2**32)
    if torch := _torch():
        # `torch.manual_seed` takes a millisecond to queue seeds for devices that are not in use.
        if every_device or has_gpu():
            torch.manual_seed(seed)
        else:
            torch.default_generator.manual_seed(seed)
        if is_secret:
            state = torch.get_rng_state()
            words = np.random.default_rng([seed, 1]).integers(2**32, size=624, dtype=np.uint64)
            state.numpy()[_TWISTER_WORDS] = words.view(np.uint8)
            torch.set_rng_state(state)
    try:
        yield
    finally:
        if callers is not None:
            callers.restore()
