"""A task whose model is a module."""

from abc import abstractmethod
from collections.abc import Mapping

import torch

from pruw._carrier import Carrier, Origin
from pruw._generators import Generators
from pruw.task import BaseTask
from pruw.torch._carrier import ModuleCarrier, Net, on_threads, plainly_named


class Task(BaseTask[Net]):
    """A PyTorch model, and the users who train it.

    A turn behaves as if the user had a fresh copy of the model. The submodels that it did not read
    are zero, and sliced tensors hold only its slices: see `Local.slice`. Parameters without
    `requires_grad` are frozen, and the running statistics of norm layers are averaged.
    """

    #: PyTorch's threads while a user trains. They change its rounding; `None` leaves them alone.
    threads: int | None = 1
    #: Whether a sliced `Embedding` or `EmbeddingBag` takes the ids of its whole table, so that
    #: `Local.slice` is not needed.
    global_ids: bool = False

    @abstractmethod
    def model(self) -> Net:
        """The first model, on any device. PyTorch's generator has the run's seed."""

    def _carrier(self, origin: Origin) -> Carrier[Net]:
        # A process's first optimiser takes seconds of imports, which are set-up and no round's.
        torch.optim.SGD([torch.zeros(1)], 1.0)
        return ModuleCarrier(
            self._module_from(origin.seed), origin, self.threads, self, self.global_ids
        )

    def _tensors_from(self, seed: int) -> Mapping[str, torch.Tensor]:
        return plainly_named(self._module_from(seed))

    def _module_from(self, seed: int) -> Net:
        callers = Generators()
        callers_seed = torch.initial_seed()
        torch.manual_seed(seed)
        try:
            with on_threads(self.threads):
                module = self.model()
        finally:
            # A device that was not in use had no state to save, but it did have this seed.
            torch.manual_seed(callers_seed)
            callers.restore_torch()
        if not isinstance(module, torch.nn.Module):
            raise TypeError(f"`model` must return a torch.nn.Module, not a {type(module).__name__}")
        return module
