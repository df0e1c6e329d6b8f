"""Which of a module's tensors are learned, which are averaged, and which never travel."""

import operator
from collections import defaultdict
from collections.abc import Iterator, Mapping

import torch
from torch import nn
from torch.nn.utils.parametrize import ParametrizationList
from torch.nn.utils.spectral_norm import SpectralNorm

from pruw._carrier import Origin
from pruw._patterns import Place, matching

Tensors = Mapping[str, torch.Tensor]


def settle_uses(module: nn.Module, tensors: Tensors, origin: Origin) -> dict[str, str]:
    """The use of each tensor that travels: `learned` or `statistic`."""
    names = {id(tensor): name for name, tensor in tensors.items()}
    frozen = matching(tensors, origin.frozen)

    def within_partition(found: Iterator[torch.Tensor]) -> set[str]:
        candidates = {names[id(tensor)] for tensor in found} - frozen
        return {name for name in candidates if origin.places.of(name) is not None}

    dormant = within_partition(_dormant_adapters(module))
    for name in frozen:
        tensors[name].requires_grad_(False)

    averaged = matching(tensors, origin.statistics)
    averaged |= {names[id(buffer)] for buffer in running_statistics(module)}
    averaged |= within_partition(_spectral_vectors(module))

    uses = {}
    for name, tensor in tensors.items():
        if name in averaged and name not in frozen:
            uses[name] = "statistic"
        elif tensor.requires_grad or name in dormant:
            uses[name] = "learned"
        if name in uses and tensor.layout != torch.strided:
            raise TypeError(f"`{name}` is sparse, but only dense tensors can be trained")
    return uses


def idle_parameters(tensors: Tensors, uses: Mapping[str, str], origin: Origin) -> dict[str, str]:
    """The parameters of submodels that are wholly frozen, each with its submodel's name.

    Submodels that the task names in `frozen` are meant to be so, and are left out.
    """
    by_submodel: dict[Place, list[str]] = defaultdict(list)
    for name, tensor in tensors.items():
        place = origin.places.of(name)
        if place is not None and place.submodel and isinstance(tensor, nn.Parameter):
            by_submodel[place].append(name)
    settled = matching(tensors, origin.frozen) | uses.keys()
    idle: dict[str, str] = {}
    for place, names in by_submodel.items():
        if settled.isdisjoint(names):
            idle |= dict.fromkeys(names, str(place.submodel))
    if not idle:
        return {}
    origin.warnings.append(
        f"the submodel `{next(iter(idle.values()))}` never trains, since none of its parameters "
        "has `requires_grad`: set that in `model`, or name them in `frozen`"
    )
    return idle


def running_statistics(module: nn.Module) -> Iterator[torch.Tensor]:
    """Those of norm layers that are neither frozen nor in evaluation mode."""
    for layer in module.modules():
        learned = [parameter.requires_grad for parameter in layer.parameters(recurse=False)]
        is_live = layer.training and (any(learned) or not learned)
        if getattr(layer, "track_running_stats", False) and is_live:
            yield from filter(torch.is_floating_point, layer.buffers(recurse=False))


def _spectral_vectors(module: nn.Module) -> Iterator[torch.Tensor]:
    """The vectors with which either of PyTorch's spectral norms follows a weight that learns."""
    for layer in module.modules():
        if isinstance(layer, ParametrizationList):
            is_learned = any(own.requires_grad for own in layer.parameters(recurse=False))
            for parametrization in layer:
                if is_learned and hasattr(parametrization, "n_power_iterations"):
                    yield from parametrization.buffers()
        for hook in layer._forward_pre_hooks.values():
            if isinstance(hook, SpectralNorm) and getattr(layer, f"{hook.name}_orig").requires_grad:
                yield getattr(layer, f"{hook.name}_u")
                yield getattr(layer, f"{hook.name}_v")


def _dormant_adapters(module: nn.Module) -> Iterator[torch.Tensor]:
    """The parameters of peft's adapters that lack `requires_grad` only as another is active."""
    adapters: dict[str, list[nn.Parameter]] = defaultdict(list)
    active: set[str] = set()
    for layer in module.modules():
        for attribute in getattr(layer, "adapter_layer_names", ()):
            active.update(getattr(layer, "active_adapters", ()))
            by_name = operator.attrgetter(attribute)(layer)
            if not isinstance(by_name, nn.ModuleDict | nn.ParameterDict):
                continue
            for name, part in by_name.items():
                adapters[name].extend(part.parameters() if isinstance(part, nn.Module) else [part])

    learning = set()
    for name, parameters in adapters.items():
        if any(parameter.requires_grad for parameter in parameters):
            learning.add(name)
    # If none learns, all were frozen on purpose.
    if learning:
        for name in adapters.keys() - learning - active:
            yield from filter(torch.is_floating_point, adapters[name])
