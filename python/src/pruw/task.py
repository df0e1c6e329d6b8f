"""What a program supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, SupportsFloat, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pruw._carrier import ArrayCarrier, Carrier, Origin
from pruw._weights import Weights
from pruw.federated import UserMeasures, UserSums
from pruw.local import Local, Settings
from pruw.optimizer import ServerOptimizer
from pruw.partition import Partition, Patterns

Arrays = dict[str, NDArray[Any]]
#: A submodel's number, or its name.
Submodel = SupportsIndex | str
#: A measure has one value, or else one for each submodel of the first table.
Metrics = Mapping[str, SupportsFloat | Sequence[SupportsFloat] | Mapping[Any, SupportsFloat]]
Model = TypeVar("Model")


@dataclass(frozen=True, repr=False)
class User:
    """The submodels that a user trains, and its number of samples, which is its weight.

    Submodels are given by number or by name. For a model of several tables, give a dict with those
    of each table. `weights` has the same form, with a whole number for each submodel, such as the
    number of samples that touch it. The weights of repeats add up, and weight 0 only reads.
    """

    submodels: Iterable[Submodel] | Mapping[str, Iterable[Submodel]]
    samples: SupportsIndex
    weights: Iterable[SupportsIndex] | Mapping[str, Iterable[SupportsIndex]] | None = None


@dataclass(frozen=True, repr=False)
class Setup:
    """What a task is being made for. A maker gets it if it has a parameter `setup`."""

    settings: Settings
    #: In a worker, the users that it runs. It needs no data for the others. A device is user 0.
    users: range | None = None
    #: In a worker or on a device, a seed that only it knows. Deal its own data by this.
    secret: int | None = None


class BaseTask(ABC, Generic[Model]):
    """What tasks have in common, whatever their kind of model."""

    #: The number of users.
    users: int
    partition: Partition
    #: Tensors that never travel or change.
    frozen: Patterns = ()
    #: Tensors that are averaged, and that a server optimiser leaves alone.
    statistics: Patterns = ()

    @abstractmethod
    def user(self, user: int, round: int) -> User:
        """What `user` wants in `round`. Runs repeat if the same arguments give the same answer."""

    def user_with_secret(self, user: int, round: int, secret: int) -> User:
        """What a guarded run asks instead of `user`. If the user chooses at random, draw from its
        `secret`, since others can repeat whatever follows from the run's seed."""
        return self.user(user, round)

    @abstractmethod
    def train(self, model: Model, local: Local) -> Model | None:
        """One user's training. Change `model` in place, or return the trained one."""

    def evaluate(self, model: Model) -> Metrics:
        """Measures the whole model, by name. `accuracy` is from 0 to 1.

        A list has a value for each submodel of the first table, and a dict has one for those that
        it names or numbers. `submodel_accuracy` is the one that reports plot.

        Give it, or `evaluate_with_states`, a further parameter `round` to be told the round.
        """
        return {}

    def evaluate_with_states(
        self, model: Model, states: Mapping[int, Mapping[str, Any]]
    ) -> Metrics:
        """The same, with what each simulated user has kept."""
        return self.evaluate(model)

    def user_measures(self) -> UserMeasures:
        """What users measure on their own held-out data, with `evaluate_users`."""
        return UserMeasures()

    def evaluating_user(self, user: int, round: int) -> User:
        """The submodels that `user` needs in order to measure after `round`, and the number of its
        held-out samples. Without samples it measures nothing."""
        return self.user(user, round)

    def evaluate_user(self, model: Model, local: Local) -> UserSums:
        """One user's sums. Its `model` has the submodels of `evaluating_user`, and `local` has its
        `state`."""
        return UserSums(0, {})

    def description(self) -> Mapping[str, object]:
        """Whatever else defines the task. A resume checks that it is unchanged."""
        return {}

    def initial_weights(self) -> Weights | None:
        """Weights to lay over the first model: a dict by name, or a safetensors file's path.

        They may cover any part of it. Those of `--weights` are laid over these.
        """
        return None

    def server_optimizer(self) -> ServerOptimizer | None:
        """A step of its own for the end of each round, unless the settings name another."""
        return None

    def submodel_name(self, submodel: int) -> str | None:
        """What `submodel` of the first table stands for, if the partition does not say."""
        return None

    def new_names(self, table: str) -> Iterable[object]:
        """Names that a `table` with spare rows should have by now. A coordinator of devices asks
        before each step, and gives rows to those that have none yet."""
        return ()

    def audit_image(self, user: int, round: int) -> ArrayLike | None:
        """A picture of a user's data that the start of its update may resemble, by row, column and
        channel. An audit shows them side by side."""
        return None

    @abstractmethod
    def _carrier(self, origin: Origin) -> Carrier[Model]: ...

    @abstractmethod
    def _tensors_from(self, seed: int) -> Mapping[str, Any]:
        """The tensors that a first model would have with this `seed`."""

    def _wants_states(self) -> bool:
        return type(self).evaluate_with_states is not BaseTask.evaluate_with_states


class Task(BaseTask[Arrays]):
    """A model of named NumPy arrays, and the users who train it.

    A user's model has the arrays of its own submodels under their usual names, with the shared and
    the frozen ones. Sliced arrays hold only its slices: see `Local.slice`.
    """

    @abstractmethod
    def model(self, rng: np.random.Generator) -> Arrays:
        """The first model. `rng` follows from the run's seed."""

    def _carrier(self, origin: Origin) -> Carrier[Arrays]:
        return ArrayCarrier(self.model(np.random.default_rng(origin.seed)), origin)

    def _tensors_from(self, seed: int) -> Arrays:
        return self.model(np.random.default_rng(seed))


#: A task, or a class or function that makes one from keyword arguments.
Maker = BaseTask[Any] | Callable[..., BaseTask[Any]]
