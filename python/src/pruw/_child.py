"""The life of a process that takes users' turns, and what it shares with its parent."""

import contextvars
import gc
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, NoReturn

import numpy as np

from pruw._carrier import Arrays
from pruw._generators import HAS_CALLER
from pruw._native import Error
from pruw._thread_modes import ThreadModes
from pruw._turn import Trained, Trainer

Shapes = dict[str, tuple[int, ...]]

_WATCH_SECONDS = 0.2
#: As much as a main thread has.
_STACK_BYTES = 8 << 20


@dataclass(repr=False)
class Block:
    """Shared memory with room for one user's arrays, end to end."""

    memory: Any

    def _views(self, shapes: Shapes) -> Arrays:
        rest = np.frombuffer(self.memory, np.float32)
        views: Arrays = {}
        for name, shape in shapes.items():
            size = math.prod(shape)
            views[name] = rest[:size].reshape(shape)
            rest = rest[size:]
        return views

    def put(self, arrays: Arrays) -> Shapes:
        shapes = {name: array.shape for name, array in arrays.items()}
        for name, view in self._views(shapes).items():
            view[...] = arrays[name]
        return shapes

    def take(self, shapes: Shapes) -> Arrays:
        return {name: view.copy() for name, view in self._views(shapes).items()}


class _Traceback(Exception):
    """Shows where in another process an exception was raised."""


class Failure:
    """An exception on its way to the parent."""

    def __init__(self, exception: BaseException) -> None:
        self._summary = "".join(traceback.format_exception_only(exception)).strip()
        self._traceback = "".join(traceback.format_exception(exception))
        self._pickled = b""
        with suppress(Exception):
            self._pickled = pickle.dumps(exception)

    def exception(self) -> BaseException:
        """The same exception if it bears pickling, and else an `Error` with its text."""
        exception: BaseException = Error(self._summary)
        with suppress(Exception):
            exception = pickle.loads(self._pickled)
        exception.__cause__ = _Traceback("\n" + self._traceback)
        return exception


def serve(
    trainer: Trainer[Any] | None, pipe: "Connection[Any, Any]", block: Block, modes: ThreadModes
) -> NoReturn:
    """Takes turns until the parent ends this process, or is gone itself.

    Without a `trainer`, the first message says how to make one.
    """
    parent = multiprocessing.parent_process()
    assert parent is not None
    if sys.platform != "win32":
        # In a group of its own it misses the terminal's Ctrl-C, on which the parent must decide.
        os.setpgid(0, 0)

    # Collecting garbage among a fork's objects would copy all their pages.
    gc.freeze()

    # OpenMP's pool belongs to the thread that used it. After a fork that thread would wait for ever
    # for helpers that are gone, so a new one does the work.
    threading.stack_size(_STACK_BYTES)
    arguments = (_take_turns, trainer, pipe, block, modes)
    worker = threading.Thread(target=contextvars.copy_context().run, args=arguments, daemon=True)
    worker.start()
    while worker.is_alive() and parent.is_alive() and not _is_adopted(parent.pid):
        worker.join(_WATCH_SECONDS)
    if sys.platform != "win32":
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def _is_adopted(parent: int | None) -> bool:
    """`is_alive` cannot see the parent's death while another of its forks holds its pipes."""
    return sys.platform != "win32" and os.getppid() != parent


def _take_turns(
    inherited: Trainer[Any] | None, pipe: "Connection[Any, Any]", block: Block, modes: ThreadModes
) -> None:
    with suppress(EOFError, OSError), ExitStack() as stack:
        modes.enter(stack)
        trainer = pipe.recv_bytes() if inherited is None else inherited
        while True:
            shapes, frozen_slices, fields, settings = pipe.recv()
            reply: Trained | Failure
            try:
                if isinstance(trainer, bytes):
                    trainer = pickle.loads(trainer)()
                assert isinstance(trainer, Trainer)
                HAS_CALLER.set(False)
                reply = trainer.take_turn(block.take(shapes) | frozen_slices, fields, settings)
                block.put(reply.arrays)
                reply.arrays = {}
            except BaseException as exception:
                reply = Failure(exception)
            # This process is killed in the end, which would lose what the task has printed.
            for stream in (sys.stdout, sys.stderr):
                with suppress(Exception):
                    stream.flush()
            pipe.send(reply)
