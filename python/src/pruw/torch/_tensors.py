"""One tensor as it was when the model was made, and the way back to that."""

from contextlib import suppress

import torch

_HOOKS = ("_backward_hooks", "_post_accumulate_grad_hooks")


def lazy_copy(values: torch.Tensor) -> torch.Tensor:
    """A copy that shares its memory until either is written to, where PyTorch can do that."""
    is_usual = values.layout == torch.strided and values.device.type in ("cpu", "cuda")
    if is_usual and not values.is_quantized:
        # This fails for memory that PyTorch does not own, such as a mapped file's.
        with suppress(RuntimeError, AttributeError):
            return torch._lazy_clone(values)
    return values.clone()


def is_unwritten(tensor: torch.Tensor) -> bool:
    """Whether `tensor` is a lazy copy that still shares its memory."""
    is_lazy = getattr(torch._C, "_is_cow_tensor", None)
    return tensor.layout == torch.strided and is_lazy is not None and bool(is_lazy(tensor))


class TensorState:
    """The tensor stays the same object, since optimisers, hooks and tied layers may refer to it."""

    def __init__(self, tensor: torch.Tensor) -> None:
        self.tensor = tensor
        self.shape = tensor.shape
        self.dtype = tensor.dtype
        self.device = tensor.device
        self.requires_grad = tensor.requires_grad
        #: What it holds when the engine gives it nothing. `None` stands for zeros, not yet made.
        self._resting: torch.Tensor | None = None
        self._hooks = {kind: dict(getattr(tensor, kind) or {}) for kind in _HOOKS}
        self._version = 0

    def keep_values(self) -> None:
        """Has it rest at its present values, and not at zero."""
        self._resting = lazy_copy(self.tensor.detach())

    def resting(self) -> torch.Tensor:
        if self._resting is None:
            self._resting = torch.zeros(self.shape, dtype=self.dtype, device=self.device)
        return self._resting

    def reset(self, values: torch.Tensor | None = None) -> None:
        """Gives it these `values`, or else its resting ones, and undoes all else."""
        tensor = self.tensor
        if not tensor.is_leaf:
            tensor.detach_()
        tensor.grad = None
        if tensor.requires_grad or values is not None:
            self._leave_old_graphs()
        tensor.data = lazy_copy(self.resting()) if values is None else values
        tensor.requires_grad = self.requires_grad
        for kind, saved in self._hooks.items():
            hooks = getattr(tensor, kind)
            if hooks or saved:
                hooks.clear()
                hooks.update(saved)
        self._version = 0 if tensor.is_inference() else tensor._version

    def _leave_old_graphs(self) -> None:
        """A graph that is kept anywhere keeps the node that gathers this tensor's gradient, with
        its hooks and its old shape. PyTorch drops that node when the tensor changes type."""
        tensor = self.tensor
        if tensor.layout == torch.strided:
            other = torch.float16 if tensor.dtype == torch.float32 else torch.float32
            tensor.data = torch.empty(0, dtype=other, device=tensor.device)

    def was_trained(self) -> bool:
        """Whether it has had a gradient or an optimiser's step since its reset."""
        return self.tensor.grad is not None or self.tensor._version != self._version

    def has_moved(self, now: torch.Tensor) -> bool:
        """Whether `now`, which has its name after a turn, differs from its resting values."""
        if now.layout != torch.strided or (now is self.tensor and is_unwritten(now)):
            return False
        return not torch.equal(now, self.resting().to(now))
