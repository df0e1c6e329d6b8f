"""Federated submodel learning with private reads and writes, for NumPy and PyTorch models.

Describe a model and its users as a `Task`, or as a `pruw.torch.Task`. Then `compare` or `train`
it, or give a script the whole command line with `main`.
"""

from pruw._native import Error, __version__
from pruw.commands import compare, main, plan, report, sweep, train
from pruw.data import Images, load_images, split
from pruw.device import Device, Standing, TurnTaken, enrol, revoke
from pruw.federated import UserMeasures, UserSums
from pruw.local import Local
from pruw.optimizer import ServerOptimizer, ServerStep
from pruw.partition import Partition
from pruw.reader import Loader, Reader, Reading
from pruw.records import Record, load, load_states
from pruw.table import PrivateTable
from pruw.task import Arrays, Setup, Task, User

__all__ = [
    "Arrays",
    "Device",
    "Error",
    "Images",
    "Loader",
    "Local",
    "Partition",
    "PrivateTable",
    "Reader",
    "Reading",
    "Record",
    "ServerOptimizer",
    "ServerStep",
    "Setup",
    "Standing",
    "Task",
    "TurnTaken",
    "User",
    "UserMeasures",
    "UserSums",
    "__version__",
    "compare",
    "enrol",
    "load",
    "load_images",
    "load_states",
    "main",
    "plan",
    "report",
    "revoke",
    "split",
    "sweep",
    "train",
]
