"""Puts arrays into a module, and takes them out again."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import safetensors.torch
import torch

from pruw._carrier import METADATA, Arrays, Carrier, Floats, matching

Net = TypeVar("Net", bound=torch.nn.Module)


@contextmanager
def _threads(count: int | None) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _tensors(module: torch.nn.Module) -> dict[str, torch.Tensor]:
    """Parameters and buffers by name. One that is tied has its first name only."""
    return dict(module.named_parameters()) | dict(module.named_buffers())


def _array(name: str, tensor: torch.Tensor) -> Floats:
    if not tensor.is_floating_point():
        raise TypeError(f"`{name}` has type {tensor.dtype}, but only floats can be trained")
    return tensor.detach().to("cpu", torch.float32).contiguous().numpy()


def _running_statistics(module: torch.nn.Module) -> set[str]:
    """Those of norm layers that are neither frozen nor in evaluation mode."""
    names = set()
    for prefix, layer in module.named_modules():
        learned = [parameter.requires_grad for parameter in layer.parameters(recurse=False)]
        is_live = layer.training and (any(learned) or not learned)
        if getattr(layer, "track_running_stats", False) and is_live:
            buffers = layer.named_buffers(prefix, recurse=False)
            names |= {name for name, buffer in buffers if buffer.is_floating_point()}
    return names


class ModuleCarrier(Carrier[Net], Generic[Net]):
    def __init__(
        self, module: Net, frozen: list[str], statistics: list[str], threads: int | None
    ) -> None:
        if not isinstance(module, torch.nn.Module):
            raise TypeError(f"`model` must return a torch.nn.Module, not a {type(module).__name__}")
        self._module, self._threads = module, threads
        self._modes = [(layer, layer.training) for layer in module.modules()]
        tensors = _tensors(module)
        frozen_names = matching(tensors, frozen)
        for name in frozen_names:
            tensors[name].requires_grad_(False)
        averaged = (matching(tensors, statistics) | _running_statistics(module)) - frozen_names
        self._uses = {}
        for name, tensor in tensors.items():
            if torch.nn.parameter.is_lazy(tensor):
                raise ValueError(f"`{name}` is lazy: pass one batch through the model in `model`")
            if name in averaged or tensor.requires_grad:
                self._uses[name] = "statistic" if name in averaged else "learned"
        self._shapes = {name: tensor.shape for name, tensor in tensors.items()}
        #: The first values of all that never travels.
        self._fixed = {n: t.detach().clone() for n, t in tensors.items() if n not in self._uses}
        #: The tensors that hold those or zeros, each with its count of changes at that time.
        self._at_rest: dict[str, tuple[torch.Tensor, int]] = {}

    def first(self) -> list[tuple[str, Floats, str]]:
        tensors = []
        for name, tensor in _tensors(self._module).items():
            if name in self._uses:
                tensors.append((name, _array(name, tensor), self._uses[name]))
            elif isinstance(tensor, torch.nn.Parameter) and tensor.is_floating_point():
                tensors.append((name, _array(name, tensor), "frozen"))
        return tensors

    def _rests(self, name: str, tensor: torch.Tensor) -> bool:
        known, version = self._at_rest.get(name, (None, 0))
        # BatchNorm changes its buffers without counting, so those are always set anew.
        return known is tensor and version == tensor._version and "running_" not in name

    def load(self, arrays: Arrays) -> Net:
        for name, tensor in _tensors(self._module).items():
            tensor.grad = None
            if name in arrays:
                self._at_rest.pop(name, None)
                # A copy has PyTorch's own alignment, on which its rounding depends.
                tensor.data = torch.from_numpy(arrays[name]).to(tensor, copy=True)
            elif name in self._shapes and not self._rests(name, tensor):
                if name in self._fixed:
                    tensor.data = self._fixed[name].to(tensor.device, copy=True)
                else:
                    tensor.data = tensor.new_zeros(self._shapes[name])
                self._at_rest[name] = (tensor, tensor._version)
        for layer, is_training in self._modes:
            layer.training = is_training
        return self._module

    def unload(self, model: Net, names: list[str], warnings: list[str]) -> Mapping[str, object]:
        if not isinstance(model, torch.nn.Module):
            raise TypeError(f"`train` must return the module or None, not a {type(model).__name__}")
        tensors, own = _tensors(model), _tensors(self._module)
        for name in own.keys() - self._shapes.keys():
            if own[name].requires_grad:
                raise ValueError(
                    f"training added `{name}` to the model: keep it outside, with `local.keep`"
                )
        for name in self._at_rest:
            tensor = own.get(name)
            if tensor is None or (tensor.grad is None and self._rests(name, tensor)):
                continue
            if name in self._fixed:
                if tensor.is_floating_point() and not torch.equal(
                    tensor, self._fixed[name].to(tensor)
                ):
                    warnings.append(
                        f"training changes `{name}`, which is frozen or a buffer, and so is reset "
                        "for each user: name it in `statistics`, or call `eval` on its layer"
                    )
            elif tensor.requires_grad and (
                tensor.any() or (tensor.grad is not None and tensor.grad.any())
            ):
                raise ValueError(
                    f"training uses `{name}`, which the user did not read: its submodels are in "
                    "`local.submodels`"
                )
        del warnings[1:]
        return {name: _array(name, tensors[name]) for name in names if name in tensors}

    def export(self, arrays: Arrays) -> bytes:
        state = self.load(arrays).state_dict()
        tensors = {
            n: t.cpu().contiguous().clone() for n, t in state.items() if isinstance(t, torch.Tensor)
        }
        return safetensors.torch.save(tensors, {"format": "pt", **METADATA})

    def encode(self, state: Mapping[str, Any]) -> bytes:
        tensors = {name: torch.as_tensor(value).detach().cpu() for name, value in state.items()}
        return safetensors.torch.save({n: t.contiguous().clone() for n, t in tensors.items()})

    def decode(self, state: bytes) -> dict[str, Any]:
        return {name: tensor.clone() for name, tensor in safetensors.torch.load(state).items()}

    @contextmanager
    def training(self, seed: int) -> Iterator[None]:
        # `torch.manual_seed` takes a millisecond to queue seeds for devices that are not in use.
        on_cpu = all(parameter.is_cpu for parameter in self._module.parameters())
        if on_cpu and not torch.cuda.is_initialized():
            torch.default_generator.manual_seed(seed)
        else:
            torch.manual_seed(seed)
        with super().training(seed), _threads(self._threads), torch.enable_grad():
            yield

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        self._module.eval()
        with torch.no_grad():
            yield
