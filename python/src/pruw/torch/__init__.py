"""Any `torch.nn.Module` as a task's model."""

from pruw.torch._from_frame import from_frame
from pruw.torch._task import Task

__all__ = ["Task", "from_frame"]
