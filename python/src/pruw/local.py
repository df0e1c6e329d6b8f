"""What a user's training is given."""

import copy
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pruw._generators import widened

#: All turns of a run have the same settings.
_parsed = lru_cache(maxsize=1)(json.loads)


@dataclass(repr=False)
class HeldRows:
    """What a user read of one table."""

    table: str
    #: They ascend.
    submodels: list[int]
    #: The slices in one submodel.
    block: int
    #: The number of each submodel that the user asked for by name.
    numbers: dict[str, int]

    def place_of(self, index: int) -> int | None:
        """Where this slice of the whole model is in the user's tensors, if the user read it."""
        submodel, within = divmod(index, self.block)
        if submodel not in self.submodels:
            return None
        return self.submodels.index(submodel) * self.block + within


@dataclass(repr=False)
class Turn:
    """What the engine says of one user's turn. Each table has the fields of `HeldRows`."""

    user: int
    round: int
    tables: list[dict[str, Any]]
    seed: int
    secret: bytes | None
    learning_rate: float
    #: Each has 64-bit indices.
    batches: list[bytes]
    state: bytes | None


class Settings:
    """A run's settings as attributes, named as in config files. One that is off may be missing."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values
        self._read: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(f"the run has no setting `{name}`")
        self._read.add(name)
        return copy.deepcopy(self._values[name])

    def _ignored(self) -> list[str]:
        """The settings that only local training can follow, if it has not looked at them."""
        names = ("momentum", "clip", "proximal")
        return [name for name in names if self._values[name] and name not in self._read]


class Held:
    """The submodels that someone has read, and where each is in the tensors."""

    def __init__(self, held: list[HeldRows], who: str) -> None:
        self._held = held
        self._who = who
        #: The submodels that were read of each table, ascending.
        self.tables = {rows.table: rows.submodels for rows in held}
        #: The submodels that were read of the first table, ascending.
        self.submodels = held[0].submodels

    def slice(self, indices: ArrayLike, table: str | None = None) -> NDArray[np.int64]:
        """Where slices of the whole model, such as an embedding's rows, are in its tensors.

        In a model of several tables, say which `table` they are in.
        """
        held = self._held_of(table)
        blocks, within = np.divmod(np.asarray(indices, np.int64), held.block)
        if not np.isin(blocks, held.submodels).all():
            raise IndexError(f"{self._who} asks for a slice of a submodel that it did not read")
        return np.asarray(np.searchsorted(held.submodels, blocks) * held.block + within)

    def number(self, name: str, table: str | None = None) -> int:
        """The number of the submodel that was asked for by this `name`."""
        numbers = self._held_of(table).numbers
        if name not in numbers:
            raise KeyError(f"{self._who} did not ask for a submodel by the name `{name}`")
        return numbers[name]

    def has(self, name: str, table: str | None = None) -> bool:
        """Whether a submodel was read by this `name`. A device skips names that the model lacks."""
        return name in self._held_of(table).numbers

    def _held_of(self, table: str | None) -> HeldRows:
        if table is None and len(self._held) == 1:
            return self._held[0]
        for held in self._held:
            if held.table == table:
                return held
        known = ", ".join(f"`{name}`" for name in self.tables)
        if table is None:
            raise ValueError(f"say which `table` is meant: the model has {known}")
        raise ValueError(f"there is no table `{table}`: the model has {known}")


class Local(Held):
    """One user's turn at training, or at evaluating."""

    def __init__(
        self, turn: Turn, settings: str, decode: Callable[[bytes], dict[str, Any]]
    ) -> None:
        super().__init__([HeldRows(**fields) for fields in turn.tables], f"user {turn.user}")
        self.user = turn.user
        #: Rounds count from 1.
        self.round = turn.round
        #: The seed is the same for this user and round in every mode.
        self.seed = turn.seed
        #: In a guarded run, what the task's `user_with_secret` was given for this turn.
        self.secret = None if turn.secret is None else int.from_bytes(turn.secret)
        #: The global generators take this. It is wider than `seed` if it must stay secret.
        self._global_seed = self.seed if self.secret is None else widened(self.seed)
        #: This round's rate, after warm-up and schedule.
        self.learning_rate = turn.learning_rate
        self.settings = Settings(_parsed(settings))
        #: What it kept when it last trained, if anything.
        self.state = {} if turn.state is None else decode(turn.state)
        self._batches = turn.batches
        self._losses: list[tuple[float, int]] = []
        self._kept: Mapping[str, Any] | None = None

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator of its own, from `seed`."""
        return np.random.default_rng(self.seed)

    def batches(self) -> list[NDArray[np.int64]]:
        """Shuffled batches for all local epochs, as indices from 0 among its own samples."""
        return [np.frombuffer(batch, np.int64).copy() for batch in self._batches]

    def record_loss(self, loss: SupportsFloat, samples: int = 1) -> None:
        """Counts the loss of a batch of so many samples towards the round's training loss."""
        # `item` takes a tensor's value without a warning about its gradient.
        self._losses.append((float(loss.item() if hasattr(loss, "item") else loss), int(samples)))

    def keep(self, state: Mapping[str, Any]) -> None:
        """Keeps named arrays or tensors, as they are when training ends, as its next `state`.

        They may lie in dicts and lists, beside text and numbers, as in an optimiser's `state_dict`.
        They never travel, and survive a resume and a worker's restart.
        """
        self._kept = state
