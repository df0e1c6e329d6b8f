"""Finds what a turn did to a module that cannot be written back, so that it is not lost unsaid."""

from collections.abc import Collection, Mapping

import torch

from pruw._patterns import Places
from pruw._weights import plain_name
from pruw.torch._tensors import TensorState


class TurnChecks:
    def __init__(
        self,
        states: Mapping[str, TensorState],
        travelling: Collection[str],
        idle: Mapping[str, str],
        places: Places,
        views: Collection[str],
    ) -> None:
        """`idle` has the submodel of each parameter whose whole submodel is frozen."""
        self._states = states
        self._travelling = travelling
        self._idle = idle
        self._known = {plain_name(name) for name in [*states, *views]}
        self._in_submodels = set()
        for name in travelling:
            place = places.of(name)
            if place is not None and place.submodel is not None:
                self._in_submodels.add(name)

    def warnings(self, tensors: Mapping[str, torch.Tensor], read: Collection[str]) -> list[str]:
        """Checks the module's `tensors` after a turn. What would spoil the model is an error."""
        for name in tensors.keys() - self._known:
            if tensors[name].requires_grad:
                raise ValueError(
                    f"training added `{name}` to the model: keep it outside, with `local.keep`"
                )
        warnings = []
        for name in self._states:
            tensor = tensors.get(plain_name(name))
            if name in read or tensor is None:
                continue
            if name in self._travelling:
                warning = self._check_unread(name, tensor, read)
            else:
                warning = self._check_fixed(name, tensor)
            if warning is not None:
                warnings.append(warning)
        return warnings

    def _check_unread(self, name: str, tensor: torch.Tensor, read: Collection[str]) -> str | None:
        state = self._states[name]
        if not tensor.requires_grad or (tensor is state.tensor and not state.was_trained()):
            return None
        problem = f"training uses `{name}`, which the user did not read"
        if tensor.any() or (tensor.grad is not None and tensor.grad.to_dense().any()):
            raise ValueError(f"{problem}: its submodels are in `local.submodels`")
        # An adapter that is all zero has no gradient either, so using the wrong one does nothing.
        own = [self._states[other] for other in read if other in self._in_submodels]
        if tensor.grad is not None and own and not any(map(TensorState.was_trained, own)):
            return f"{problem}, and none of its own submodels, which are in `local.submodels`"
        return None

    def _check_fixed(self, name: str, tensor: torch.Tensor) -> str | None:
        if not tensor.is_floating_point() or not self._states[name].has_moved(tensor):
            return None
        if name in self._idle:
            raise ValueError(
                f"training changes the submodel `{self._idle[name]}`, which is frozen: give its "
                "parameters `requires_grad` in `model`"
            )
        return (
            f"training changes `{name}`, which is frozen or a buffer, and so is reset for each "
            "user: name it in `statistics`, or call `eval` on its layer"
        )
