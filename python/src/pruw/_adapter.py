"""A task as the engine sees it. `learner.rs` is its other half."""

import inspect
import json
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Generic

import numpy as np

from pruw._carrier import Arrays, Floats, Model, Origin
from pruw._flags import Options
from pruw._generators import Generators
from pruw._measured import DeclaredMeasures, Measured, Summed, declared_in, measured_in, summed_in
from pruw._patterns import Places
from pruw._processes import Processes
from pruw._turn import Trained, Trainer
from pruw._wanted import Wanted, wanted_by
from pruw._weights import FirstWeights, plain_name
from pruw.local import HeldRows, Local, Turn
from pruw.optimizer import _Stepper
from pruw.partition import listed, with_first_names
from pruw.task import BaseTask, Maker

#: A model with more frozen values is not made a second time, unless devices need to know.
_MOST_COMPARED_VALUES = 1 << 24


@dataclass(repr=False)
class Recipe:
    """All that it takes to make one run's task, in this process or in another."""

    maker: Maker
    arguments: dict[str, object]
    #: Every task of one command is made from these, so that all modes get the same data.
    generators: Generators
    seed: int
    options: Options
    facts: dict[str, str]
    is_worker: bool
    is_for_devices: bool = False
    #: The frozen tensors that a card has.
    frozen: Mapping[str, Floats] = field(default_factory=dict)

    def task(self) -> BaseTask[Any]:
        self.generators.restore()
        task = self.maker if isinstance(self.maker, BaseTask) else self.maker(**self.arguments)
        if not isinstance(task, BaseTask):
            raise TypeError(f"the maker must return a task, not a {type(task).__name__}")
        for needed in ("users", "partition"):
            if not hasattr(task, needed):
                raise TypeError(f"{type(task).__name__} needs an attribute `{needed}`")
        return task


class Adapter(Generic[Model]):
    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._task: BaseTask[Model] = recipe.task()
        self.users = operator.index(self._task.users)
        self.partition = self._task.partition
        self.wants_states = self._task._wants_states()
        self.processes = recipe.options.processes
        self.warnings: list[str] = []

        origin = self._origin()
        self._carrier = self._task._carrier(origin)
        self.partition = with_first_names(self.partition, self._carrier.other_names())
        self._given = origin.weights.given
        self._first = self._carrier.first()
        frozen = {name for name, _, use in self._first if use == "frozen"}
        self._trainer = Trainer(self._carrier, self._task.train, frozen)
        optimizer = self._answer_of("server_optimizer")
        self.optimizer = None if optimizer is None else _Stepper(optimizer, recipe.seed)
        self._name_of = self._method("submodel_name")
        self._image_of = self._method("audit_image")

        own_facts = {key: str(fact) for key, fact in self._task.description().items()}
        self.description = recipe.facts | own_facts

    def _origin(self) -> Origin:
        options = self._recipe.options
        weights = FirstWeights(
            partial(self._answer_of, "initial_weights"),
            options.weights,
            options.partial_weights,
            self._recipe.is_worker,
            self.warnings,
            self._recipe.frozen,
            self.partition,
        )
        return Origin(
            self._recipe.seed,
            Places(self.partition),
            listed(self._task.frozen),
            listed(self._task.statistics),
            weights,
            self.warnings,
        )

    def _method(self, name: str) -> Callable[..., Any] | None:
        """The task's optional method of this `name`, if it has one of its own."""
        method: Callable[..., Any] | None = getattr(self._task, name)
        if method is not None and not callable(method):
            raise TypeError(f"the task's `{name}` must be a method, not a {type(method).__name__}")
        return None if getattr(method, "__func__", None) is getattr(BaseTask, name) else method

    def _answer_of(self, name: str) -> Any:
        """What the optional method of this `name` returns, if the task has it."""
        method = self._method(name)
        return None if method is None else method()

    def first(self) -> list[tuple[str, Floats, str]]:
        """The first model. Only the engine keeps it from then on."""
        tensors = self._first
        self._first = []
        return tensors

    def names(self, submodels: int) -> list[str | None]:
        if self._name_of is None:
            return []
        names = map(self._name_of, range(submodels))
        return [None if name is None else str(name) for name in names]

    def new_names(self, table: str) -> list[str]:
        return [str(name) for name in self._task.new_names(table)]

    @cached_property
    def drawn_tensors(self) -> list[str]:
        """The untrained tensors that another seed would make differently."""
        untrained = self._carrier.untrained()
        names = [name for name in untrained if plain_name(name) not in self._given]
        values = sum(math.prod(untrained[name].shape) for name in names)
        if not names or (values > _MOST_COMPARED_VALUES and not self._recipe.is_for_devices):
            return []
        generators = Generators()
        others = self._task._tensors_from(self._recipe.seed ^ 1)
        generators.restore()
        drawn = []
        for name in names:
            other = others.get(plain_name(name))
            if other is not None and not self._carrier.are_equal(untrained[name], other):
                drawn.append(name)
        return drawn

    def audit_image(self, user: int, round: int) -> Floats | None:
        image = None if self._image_of is None else self._image_of(user, round)
        if image is None:
            return None
        array = np.asarray(image, np.float32)
        if array.ndim not in (2, 3):
            raise ValueError(f"`audit_image` must give rows of pixels, not the shape {array.shape}")
        return np.atleast_3d(array)

    def user(self, user: int, round: int) -> Wanted:
        return wanted_by(user, self._task.user(user, round))

    def user_with_secret(self, user: int, round: int, secret: bytes) -> Wanted:
        return wanted_by(user, self._task.user_with_secret(user, round, int.from_bytes(secret)))

    def train(self, arrays: Arrays, fields: Mapping[str, Any], settings: str) -> Trained:
        return self._trainer.take_turn(arrays, fields, settings)

    def start_processes(self, most_values: int, is_cancelled: Callable[[], bool]) -> Processes:
        remake = partial(_trainer_from, self._recipe)
        return Processes(self.processes, self._trainer, remake, most_values, is_cancelled)

    def evaluate(self, arrays: Arrays, states: list[tuple[int, bytes]], round: int) -> Measured:
        kept = {user: self._carrier.decode(state) for user, state in states}
        model = self._carrier.load(arrays)
        method: Callable[..., object] = self._task.evaluate
        if self.wants_states:
            method = self._task.evaluate_with_states
        arguments = (model, kept) if self.wants_states else (model,)
        extra = {"round": round} if "round" in inspect.signature(method).parameters else {}
        with self._carrier.evaluating(self._recipe.seed):
            return measured_in(method(*arguments, **extra))

    def user_measures(self) -> DeclaredMeasures:
        return declared_in(self._task.user_measures())

    def evaluating_user(self, user: int, round: int) -> Wanted:
        return wanted_by(user, self._task.evaluating_user(user, round))

    def evaluate_user(self, arrays: Arrays, fields: Mapping[str, Any], settings: str) -> Summed:
        local = Local(Turn(**fields), settings, self._carrier.decode)
        try:
            model = self._carrier.load(arrays, local._held)
            self._carrier.check_can_measure()
            with self._carrier.evaluating(local._global_seed):
                return summed_in(self._task.evaluate_user(model, local))
        except Exception as error:
            error.add_note(f"This was user {local.user}'s evaluation after round {local.round}.")
            raise

    def for_inference(self, arrays: Arrays, held: list[HeldRows]) -> Model:
        model = self._carrier.load(arrays, held)
        # A module stays in evaluation mode after this.
        with self._carrier.evaluating(self._recipe.seed):
            return model

    def saved_form(self) -> str:
        return json.dumps(self._carrier.saved_form())

    def export(self, arrays: Arrays) -> bytes:
        return self._carrier.export(arrays, self._recipe.options.export == "trained")


def _trainer_from(recipe: Recipe) -> Trainer[Any]:
    adapter: Adapter[Any] = Adapter(recipe)
    return adapter._trainer
