"""Finds optimisers that outlive a turn, whose momentum would carry one user's data to the next."""

import gc
from collections.abc import Iterable

import torch
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler


def made_for(parameters: Iterable[torch.Tensor]) -> list[object]:
    """The optimisers of any of these `parameters` that exist now, and their schedulers.

    Nothing leads from a parameter to its optimiser, which may be kept anywhere.
    """
    own = set(map(id, parameters))
    # `isinstance` would wake lazy proxies.
    found = [one for one in gc.get_objects() if issubclass(type(one), Optimizer | LRScheduler)]

    def is_for_them(one: object) -> bool:
        groups = getattr(getattr(one, "optimizer", one), "param_groups", ())
        return any(id(parameter) in own for group in groups for parameter in group["params"])

    return list(filter(is_for_them, found))


def clear_later_ones(task: object, known: Iterable[object]) -> None:
    """Clears the optimisers that a `task` has made in a turn and kept as attributes."""
    for value in vars(task).values():
        if isinstance(value, Optimizer) and not any(value is one for one in known):
            value.state.clear()
