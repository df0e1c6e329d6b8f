"""Lets an embedding that has only some rows take the ids of its whole table."""

from typing import Any

import torch
from torch import nn
from torch.utils.hooks import RemovableHandle


def translate_ids(layer: nn.Module, held: torch.Tensor) -> RemovableHandle:
    """Has the `layer`, whose rows are those of the ascending ids in `held`, take those ids."""

    def places_of(ids: torch.Tensor) -> torch.Tensor:
        known = held.to(ids)
        if not torch.isin(ids, known).all():
            unread = ids[~torch.isin(ids, known)][0]
            raise IndexError(f"the id {unread} is not among the rows that were read")
        return torch.searchsorted(known, ids.contiguous()).to(ids.dtype)

    def before(_: nn.Module, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if args:
            return (places_of(args[0]), *args[1:]), kwargs
        return args, kwargs | {"input": places_of(kwargs["input"])}

    return layer.register_forward_pre_hook(before, with_kwargs=True)
