"""Buffers that count steps. They travel as floats, and are averaged like any other statistic."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import nn

from pruw._carrier import Floats, Origin
from pruw._patterns import matching

#: A count travels in these units, so that it stays within the bound on weights for long.
_UNIT = 1024


def engine_name(counter: str) -> str:
    return f"{counter}.in_{_UNIT}s"


def counters_among(
    module: nn.Module, tensors: Mapping[str, torch.Tensor], origin: Origin
) -> list[str]:
    """The buffers in the partition that are one whole number and start at zero.

    A norm layer reads its own only if it has no momentum.
    """
    unread = set()
    for layer in module.modules():
        if getattr(layer, "momentum", None) is not None or not layer.training:
            unread.add(id(getattr(layer, "num_batches_tracked", None)))
    frozen = matching(tensors, origin.frozen)
    counters = []
    for name, tensor in tensors.items():
        is_count = tensor.dtype in (torch.int32, torch.int64) and tensor.numel() == 1
        place = origin.places.of(name)
        travels = name not in frozen and place is not None and place.axis is None
        if is_count and travels and id(tensor) not in unread and tensor.item() == 0:
            counters.append(name)
    return counters


def as_floats(count: torch.Tensor) -> Floats:
    return np.array(count.cpu().numpy() / _UNIT, np.float32)


def as_count(floats: Floats, like: torch.Tensor) -> torch.Tensor:
    return torch.tensor(np.rint(floats * _UNIT)).to(like)


def advanced(read: Floats, count: torch.Tensor) -> Floats:
    """What was `read` plus what has been counted since, so that no fraction is lost."""
    return np.array(read + as_floats(count - as_count(read, count)), np.float32)
