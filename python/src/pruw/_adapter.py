"""Between the engine's arrays and a task's own kind of model. `learner.rs` is its other half."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from pruw._carrier import Arrays, Floats, floats
from pruw._measured import Measured, measured_in
from pruw._wanted import Wanted, wanted_by
from pruw.local import Local, Turn

if TYPE_CHECKING:
    from pruw.task import BaseTask

Model = TypeVar("Model")


@dataclass(repr=False)
class Trained:
    arrays: dict[str, Floats]
    losses: list[tuple[float, int]]
    kept: bytes | None
    warnings: list[str]


class Adapter(Generic[Model]):
    def __init__(self, task: "BaseTask[Model]", seed: int, facts: Mapping[str, str]) -> None:
        for needed in ("users", "partition"):
            if not hasattr(task, needed):
                raise TypeError(f"{type(task).__name__} needs an attribute `{needed}`")
        self.users = operator.index(task.users)
        self.partition = task.partition
        self.description = {**facts, **{key: str(fact) for key, fact in task.description().items()}}
        self.wants_states = task._wants_states()
        self._task = task
        self._carrier = task._carrier(seed)
        self._frozen: set[str] = set()

    def first(self) -> list[tuple[str, Floats, str]]:
        tensors = self._carrier.first()
        self._frozen = {name for name, _, use in tensors if use == "frozen"}
        return tensors

    def user(self, user: int, round: int) -> Wanted:
        return wanted_by(user, self._task.user(user, round))

    def train(self, arrays: Arrays, fields: Mapping[str, Any], settings: str) -> Trained:
        turn = Turn(**fields)
        shapes = {name: array.shape for name, array in arrays.items() if name not in self._frozen}
        local = Local(turn, settings, self._carrier.decode)
        trained = Trained({}, local._losses, None, [])
        try:
            with self._carrier.training(local.seed):
                model = self._carrier.load(arrays)
                returned = self._task.train(model, local)
                model = model if returned is None else returned
                found = self._carrier.unload(model, list(shapes), trained.warnings)
            for name, shape in shapes.items():
                if name not in found:
                    raise ValueError(f"the trained model lacks `{name}`")
                array = trained.arrays[name] = floats(name, found[name])
                if array.shape != shape:
                    raise ValueError(f"the trained `{name}` has shape {array.shape}, not {shape}")
            trained.kept = None if local._kept is None else self._carrier.encode(local._kept)
        except Exception as error:
            error.add_note(f"This was in the training of user {local.user} in round {local.round}.")
            raise
        for name in local.settings._ignored():
            trained.warnings.append(
                f"`{name}` has no effect unless `train` reads it from `local.settings`"
            )
        return trained

    def evaluate(self, arrays: Arrays, states: list[tuple[int, bytes]]) -> Measured:
        kept = {user: self._carrier.decode(state) for user, state in states}
        model = self._carrier.load(arrays)
        with self._carrier.evaluating():
            metrics = self._task.evaluate_with_states(model, kept)
        return measured_in(metrics)

    def export(self, arrays: Arrays) -> bytes:
        return self._carrier.export(arrays)
