"""A module's state dict to and from safetensors."""

from collections.abc import Collection, Mapping
from typing import Any

import safetensors.torch
import torch

from pruw._weights import METADATA, TRAINED_ONLY, FirstWeights, plain_name

#: safetensors has only dense tensors. A sparse one is written so if it is no larger than this.
_MOST_DENSE_VALUES = 1 << 24
_METADATA = {"format": "pt", **METADATA}
#: A reader saves any other type as float32.
_PRECISIONS = (torch.float16, torch.bfloat16, torch.float64)


def _state(module: torch.nn.Module) -> dict[str, torch.Tensor]:
    """The module's own tensors, under the names that it would have without `torch.compile`."""
    state = module.state_dict(keep_vars=True)
    return {plain_name(name): value for name, value in state.items() if torch.is_tensor(value)}


def _names_of(tensors: Collection[torch.Tensor], state: dict[str, torch.Tensor]) -> set[str]:
    ids = set(map(id, tensors))
    return {name for name, tensor in state.items() if id(tensor) in ids}


def _can_be_saved(tensor: torch.Tensor) -> bool:
    if tensor.layout != torch.strided and tensor.numel() > _MOST_DENSE_VALUES:
        return False
    if tensor.dtype == torch.float32:
        return True
    try:
        safetensors.torch.save({"trial": torch.zeros(1, dtype=tensor.dtype)})
    except Exception:
        return False
    return True


def unsaved_names(module: torch.nn.Module) -> list[str]:
    """What an export must leave out of the state dict."""
    state = module.state_dict(keep_vars=True)
    return [
        plain_name(name)
        for name, value in state.items()
        if not (torch.is_tensor(value) and _can_be_saved(value))
    ]


def load_first(
    module: torch.nn.Module, weights: FirstWeights, trained: Collection[torch.Tensor]
) -> None:
    state = {name: tensor for name, tensor in _state(module).items() if _can_be_saved(tensor)}
    for name, given in weights.values(state, _names_of(trained, state), "pt"):
        tensor = state[name]
        values = torch.as_tensor(given).detach().to_dense()
        if tensor.layout != torch.strided:
            values = values.to_sparse(layout=tensor.layout)
        tensor.data = values.to(tensor.device, tensor.dtype, copy=True)


def saved_form(module: torch.nn.Module, trained: Mapping[str, torch.Tensor]) -> dict[str, Any]:
    """The names and the type that an export gives each of the `trained` tensors."""
    state = _state(module)
    tensors: dict[str, dict[str, object]] = {}
    for path, tensor in trained.items():
        tensors[path] = {"names": sorted(_names_of([tensor], state))}
        if tensor.dtype in _PRECISIONS:
            tensors[path]["precision"] = str(tensor.dtype).removeprefix("torch.")
    return {"metadata": _METADATA, "tensors": tensors}


def export(
    module: torch.nn.Module, only: Collection[torch.Tensor] | None, more: dict[str, str]
) -> bytes:
    """The whole `module` as a file, or else `only` these of its tensors, with `more` metadata."""
    state = _state(module)
    metadata = _METADATA | more
    if only is not None:
        state = {name: state[name] for name in _names_of(only, state)}
        metadata |= TRAINED_ONLY
    tensors = {}
    for name, tensor in state.items():
        if _can_be_saved(tensor):
            # safetensors refuses tensors that share their memory, as tied ones do.
            tensors[name] = tensor.detach().to_dense().cpu().contiguous().clone()
    return safetensors.torch.save(tensors, metadata)
