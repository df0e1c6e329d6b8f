"""Any `torch.nn.Module` as a task's model."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import safetensors.torch
import torch

from pruw._carrier import METADATA, Arrays, Carrier, Floats, matching
from pruw.task import BaseTask, _listed
from pruw.torch._carrier import ModuleCarrier, _threads

__all__ = ["Task"]

Net = TypeVar("Net", bound=torch.nn.Module)


class Task(BaseTask[Net]):
    """A PyTorch model, and the users who train it.

    All users take turns with one module. In a user's turn the submodels that it did not read are
    zero, and sliced tensors hold only its slices: see `Local.slice`. Parameters without
    `requires_grad` are frozen, and the running statistics of norm layers are averaged.
    """

    #: PyTorch's threads while a user trains. They change its rounding; `None` leaves them alone.
    threads: int | None = 1

    @abstractmethod
    def model(self) -> Net:
        """The first model, on any device. PyTorch's generator has the run's seed."""

    def _carrier(self, seed: int) -> Carrier[Net]:
        # A process's first optimiser takes seconds of imports, which are set-up and no round's.
        torch.optim.SGD([torch.zeros(1)], 1.0)
        torch.manual_seed(seed)
        with _threads(self.threads):
            module = self.model()
        return ModuleCarrier(module, _listed(self.frozen), _listed(self.statistics), self.threads)
