"""A server optimiser of your own."""

import operator
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pruw._generators import seeded

#: The most numbers that an optimiser may keep for each parameter.
_MOST_STATE = 64


@dataclass(repr=False)
class ServerStep:
    """One submodel, or the shared part, at the end of a round. Its tensors lie end to end."""

    #: Rounds count from 1.
    round: int
    table: str
    #: The submodel's number, or `None` for the shared part.
    submodel: int | None
    #: The weights before the step.
    weights: NDArray[np.float32]
    #: The users' mean change, which points downhill. It is zero if nobody wrote.
    change: NDArray[np.float32]
    #: `state_len` rows as long as `change`, which start at zero. They survive a resume and a crash.
    state: NDArray[np.float32]


class ServerOptimizer(ABC):
    """Turns a round's mean change into the step that the model takes."""

    #: How many numbers it keeps for each parameter.
    state_len: int = 0

    def name(self) -> str:
        """Its name with its constants. A resume checks that this is unchanged."""
        constants = []
        for name, value in sorted(vars(self).items()):
            if isinstance(value, int | float | str | np.number):
                constants.append(f"{name}={value}")
        return f"{type(self).__name__}({', '.join(constants)})"

    @abstractmethod
    def step(self, step: ServerStep) -> ArrayLike | None:
        """Returns the step, or leaves it in `step.change`, and moves `step.state` on.

        It is called in every round for every submodel, visited or not. Keep nothing in the
        optimiser itself, since a resume makes a new one.
        """


class _Stepper:
    """An optimiser as the engine calls it. `optimizer.rs` is its other half."""

    def __init__(self, optimizer: object, seed: int) -> None:
        if not isinstance(optimizer, ServerOptimizer):
            raise TypeError(
                "`server_optimizer` must return a `pruw.ServerOptimizer` or None, "
                f"not a {type(optimizer).__name__}"
            )
        self.name = str(optimizer.name())
        self.state_len = operator.index(optimizer.state_len)
        if not 0 <= self.state_len <= _MOST_STATE:
            raise ValueError(f"`state_len` must be from 0 to {_MOST_STATE}, not {self.state_len}")
        self._optimizer = optimizer
        self._seed = seed

    def step_table(
        self,
        round: int,
        table: str,
        submodels: list[int | None],
        weights: NDArray[np.float32],
        changes: NDArray[np.float32],
        states: NDArray[np.float32],
    ) -> None:
        """Turns the `changes` of all `submodels`, which lie end to end, into steps."""
        weights = weights.reshape(len(submodels), -1)
        weights.flags.writeable = False
        changes = changes.reshape(weights.shape)
        states = states.reshape(len(submodels), self.state_len, weights.shape[1])
        seeds = np.random.SeedSequence([self._seed, round, *table.encode()])
        with seeded(int(seeds.generate_state(1)[0])):
            for row, submodel in enumerate(submodels):
                step = ServerStep(round, table, submodel, weights[row], changes[row], states[row])
                returned = self._optimizer.step(step)
                _put(changes[row], step.change if returned is None else returned, "step")
                _put(states[row], step.state, "state")


def _put(place: NDArray[np.float32], values: ArrayLike, what: str) -> None:
    values = np.asarray(values)
    if values.shape != place.shape:
        raise ValueError(f"the optimiser's {what} has shape {values.shape}, not {place.shape}")
    place[...] = values
