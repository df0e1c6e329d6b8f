"""Federated submodel learning with private reads and writes, for NumPy and PyTorch models.

Describe a model and its users as a `Task`, or as a `pruw.torch.Task`. Then `compare` or `train`
it, or give a script the whole command line with `main`.
"""

from pruw._native import Error, __version__
from pruw.commands import compare, main, plan, sweep, train
from pruw.data import Images, load_images, split
from pruw.local import Local
from pruw.optimizer import ServerOptimizer, ServerStep
from pruw.records import Record
from pruw.table import PrivateTable
from pruw.task import Arrays, Partition, Setup, Task, User

__all__ = [
    "Arrays",
    "Error",
    "Images",
    "Local",
    "Partition",
    "PrivateTable",
    "Record",
    "ServerOptimizer",
    "ServerStep",
    "Setup",
    "Task",
    "User",
    "__version__",
    "compare",
    "load_images",
    "main",
    "plan",
    "split",
    "sweep",
    "train",
]
