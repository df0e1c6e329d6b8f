"""One user's turn: the model is loaded, trained by the task, and checked."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Generic

from pruw._carrier import Arrays, Carrier, Floats, Model, floats
from pruw.local import Local, Turn


@dataclass(repr=False)
class Trained:
    arrays: dict[str, Floats]
    losses: list[tuple[float, int]]
    kept: bytes | None
    warnings: list[str]


@dataclass(repr=False)
class Trainer(Generic[Model]):
    carrier: Carrier[Model]
    #: This is the task's `train`.
    train: Callable[[Model, Local], Model | None]
    #: The user gets slices of these tensors, but does not write them.
    frozen: Collection[str]

    def take_turn(self, arrays: Arrays, fields: Mapping[str, Any], settings: str) -> Trained:
        shapes = {name: array.shape for name, array in arrays.items() if name not in self.frozen}
        local = Local(Turn(**fields), settings, self.carrier.decode)
        trained = Trained({}, local._losses, None, [])
        try:
            with self.carrier.training(local._global_seed):
                model = self.carrier.load(arrays, local._held)
                returned = self.train(model, local)
                model = model if returned is None else returned
                found = self.carrier.unload(model, list(shapes), trained.warnings)
            for name, shape in shapes.items():
                if name not in found:
                    raise ValueError(f"the trained model lacks `{name}`")
                array = floats(name, found[name])
                if array.shape != shape:
                    raise ValueError(f"the trained `{name}` has shape {array.shape}, not {shape}")
                trained.arrays[name] = array
            trained.kept = None if local._kept is None else self.carrier.encode(local._kept)
        except Exception as error:
            error.add_note(f"This was in the training of user {local.user} in round {local.round}.")
            raise
        for name in local.settings._ignored():
            trained.warnings.append(
                f"`{name}` has no effect unless `train` reads it from `local.settings`"
            )
        return trained
