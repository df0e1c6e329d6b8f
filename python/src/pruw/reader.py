"""Private reads for inference: a reader fetches its own submodels from a trained cluster."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Generic, Protocol

from pruw import _native
from pruw._adapter import Adapter, Recipe
from pruw._carrier import Floats, Model
from pruw._flags import Options
from pruw._generators import Generators
from pruw._wanted import wanted_by
from pruw.local import Held, HeldRows
from pruw.task import BaseTask, Submodel, User

#: Submodels by number or by name, or for a model of several tables a dict with those of each.
Submodels = Iterable[Submodel] | Mapping[str, Iterable[Submodel]]


def requests_for(submodels: Submodels) -> list[tuple[str | None, list[int | str]]]:
    return [(one.table, one.submodels) for one in wanted_by(0, User(submodels, 0)).requests]


def adapter_for(
    task: BaseTask[Any], card: _native.Card, weights: str | os.PathLike[str] | None, seed: int
) -> Adapter[Any]:
    """The adapter of a `task` whose trained tensors will come from the cluster."""
    path = None if weights is None else Path(weights)
    options = Options(weights=path, partial_weights=path is not None)
    return Adapter(Recipe(task, {}, Generators(), seed, options, {}, False, frozen=card.frozen()))


class _HasCard(Protocol):
    def card(self) -> _native.Card: ...


class _Reads(Protocol):
    @property
    def _native(self) -> _HasCard: ...


class Reading(Held):
    """Some submodels of a model and its shared part, all of one round."""

    def __init__(self, native: _native.Reading) -> None:
        super().__init__([HeldRows(**fields) for fields in native.tables()], "the reader")
        self._native = native
        facts = json.loads(native.facts())
        #: The model is as it was after this round.
        self.round: int = facts["round"]
        #: The bytes of its queries and answers.
        self.bytes: dict[str, int] = facts["bytes"]
        #: The databases whose wrong answers were corrected.
        self.liars: list[int] = facts["liars"]

    @property
    def tensors(self) -> dict[str, Floats]:
        """Arrays named as in the model's export. A sliced one has only the slices that were read:
        see `slice`. Frozen ones never travel."""
        return self._native.tensors()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the tensors as a safetensors file that only its owner may read."""
        self._native.save(Path(path))


class Reader:
    """Fetches submodels without telling any database which, and keeps its connections.

    It takes the `cluster` file or its folder, the run's `card.json`, and the number of a user's
    `certificate`. No coordinator need be running.
    """

    def __init__(
        self, cluster: str | os.PathLike[str], card: str | os.PathLike[str], certificate: int = 0
    ) -> None:
        if certificate < 0:
            raise ValueError(f"`certificate` must be a number from 0, not {certificate}")
        self._native = _native.Reader(Path(cluster), Path(card), certificate)

    def read(self, submodels: Submodels) -> Reading:
        """Reads any number of `submodels`, and any shared part."""
        return Reading(self._native.read(requests_for(submodels)))


class Loader(Generic[Model]):
    """Makes ready models of a `task` from what a `reader` has fetched, which may be a `Device`.

    The task supplies the model's code and its frozen tensors, and needs no data. Frozen tensors
    that came from a file take those `weights`, and the card has those that were drawn at random.
    Only if they were too many for it is the run's `seed` needed.
    """

    def __init__(
        self,
        task: BaseTask[Model],
        reader: _Reads,
        weights: str | os.PathLike[str] | None = None,
        seed: int = 1,
    ) -> None:
        card = reader._native.card()
        self._adapter = adapter_for(task, card, weights, seed)
        self._native = _native.Loader(self._adapter, card)

    def model(self, reading: Reading) -> Model:
        """The model as a user of these submodels has it, ready for inference.

        A PyTorch task has one module, so the next call changes it: copy it to keep both.
        """
        model: Model = self._adapter.for_inference(
            self._native.arrays(reading._native), reading._held
        )
        return model
