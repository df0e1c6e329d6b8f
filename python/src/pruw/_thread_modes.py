"""PyTorch's modes that belong to one thread or process, and so must be carried to another."""

import sys
from contextlib import ExitStack

_AUTOCAST_DEVICES = ("cpu", "cuda")


class ThreadModes:
    """Those of the thread that makes this."""

    def __init__(self) -> None:
        torch = sys.modules.get("torch")
        self._uses_torch = torch is not None
        if torch is not None:
            devices = filter(torch.is_autocast_enabled, _AUTOCAST_DEVICES)
            self._autocast = {device: torch.get_autocast_dtype(device) for device in devices}
            self._dtype = torch.get_default_dtype()
            self._device = torch.get_default_device()
            self._precision = torch.get_float32_matmul_precision()
            self._is_deterministic = torch.are_deterministic_algorithms_enabled()
            self._only_warns = torch.is_deterministic_algorithms_warn_only_enabled()

    def enter(self, stack: ExitStack) -> None:
        """Gives them to this thread, for as long as the `stack` is open."""
        if not self._uses_torch:
            return
        import torch

        torch.set_default_dtype(self._dtype)
        torch.set_float32_matmul_precision(self._precision)
        if self._is_deterministic:
            torch.use_deterministic_algorithms(True, warn_only=self._only_warns)
        if self._device.type != "cpu":
            stack.enter_context(self._device)
        for device, dtype in self._autocast.items():
            stack.enter_context(torch.autocast(device, dtype))
