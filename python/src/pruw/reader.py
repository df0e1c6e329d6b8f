"""Private reads for inference: a device fetches its own submodels from a trained cluster."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Generic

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
        """Reads up to as many `submodels` as a user trains in a round, and any shared part."""
        requests = wanted_by(0, User(submodels, 0)).requests
        return Reading(self._native.read([(one.table, one.submodels) for one in requests]))


class Loader(Generic[Model]):
    """Makes ready models of a `task` from what a `reader` has fetched.

    The task supplies the model's code and its frozen tensors, and needs no data. Frozen tensors
    that came from a file take those `weights`, and any that were drawn at random the run's `seed`.
    """

    def __init__(
        self,
        task: BaseTask[Model],
        reader: Reader,
        weights: str | os.PathLike[str] | None = None,
        seed: int = 1,
    ) -> None:
        path = None if weights is None else Path(weights)
        options = Options(weights=path, partial_weights=path is not None)
        recipe = Recipe(task, {}, Generators(), seed, options, {}, is_worker=False)
        self._adapter: Adapter[Any] = Adapter(recipe)
        self._native = _native.Loader(self._adapter, reader._native)

    def model(self, reading: Reading) -> Model:
        """The model as a user of these submodels has it, ready for inference.

        A PyTorch task has one module, so the next call changes it: copy it to keep both.
        """
        model: Model = self._adapter.for_inference(
            self._native.arrays(reading._native), reading._held
        )
        return model
