"""What a user's training is given."""

import json
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: The user, the round, its submodels, a seed, the learning rate, its batches and its state.
Turn = tuple[int, int, list[int], int, float, list[list[int]], bytes | None]


class Settings:
    """A run's settings as attributes, named as in config files. One that is off may be missing."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)
        self._read: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(f"the run has no setting `{name}`")
        self._read.add(name)
        return self._values[name]

    def _ignored(self) -> list[str]:
        """The settings that only local training can follow, if it has not looked at them."""
        names = ("momentum", "clip", "proximal")
        return [name for name in names if self._values[name] and name not in self._read]


class Local:
    """One user's turn at training."""

    def __init__(
        self,
        turn: Turn,
        settings: str,
        block: int,
        decode: Callable[[bytes], dict[str, Any]],
    ) -> None:
        user, round, submodels, seed, learning_rate, self._batches, state = turn
        self.user = user
        #: From 1.
        self.round = round
        #: Those that it read, ascending.
        self.submodels = submodels
        #: The same for this user and round in every mode.
        self.seed = seed
        #: This round's, after warm-up and schedule.
        self.learning_rate = learning_rate
        self.settings = Settings(json.loads(settings))
        #: What it kept when it last trained, if anything.
        self.state = {} if state is None else decode(state)
        self._block = block
        self._losses: list[tuple[float, int]] = []
        self._kept: Mapping[str, Any] | None = None

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator of its own, from `seed`."""
        return np.random.default_rng(self.seed)

    def batches(self) -> list[NDArray[np.int64]]:
        """Shuffled batches for all local epochs, as indices from 0 among its own samples."""
        return [np.array(batch, np.int64) for batch in self._batches]

    def slice(self, indices: ArrayLike) -> NDArray[np.int64]:
        """Where slices of the whole model, such as an embedding's rows, are in its tensors."""
        blocks, within = np.divmod(np.asarray(indices, np.int64), self._block)
        if not np.isin(blocks, self.submodels).all():
            raise IndexError(
                f"user {self.user} asks for a slice of a submodel that it did not read"
            )
        return np.asarray(np.searchsorted(self.submodels, blocks) * self._block + within)

    def record_loss(self, loss: SupportsFloat, samples: int = 1) -> None:
        """Counts the loss of a batch of so many samples towards the round's training loss."""
        # `item` takes a tensor's value without a warning about its gradient.
        self._losses.append((float(loss.item() if hasattr(loss, "item") else loss), int(samples)))

    def keep(self, state: Mapping[str, Any]) -> None:
        """Keeps named arrays or tensors, as they are when training ends, as its next `state`.

        They never travel, and survive a resume and a worker's restart.
        """
        self._kept = state
