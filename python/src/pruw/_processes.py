"""Local processes that take users' turns. `processes.rs` is its other half, `_child.py` theirs."""

import multiprocessing
import os
import queue
import signal
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import cloudpickle

from pruw._carrier import Arrays
from pruw._child import Block, Failure, serve
from pruw._generators import has_gpu
from pruw._native import Error
from pruw._thread_modes import ThreadModes
from pruw._turn import Trained, Trainer

_POLL_SECONDS = 0.05
#: How long a process that has closed its pipe may take to say why.
_EXIT_SECONDS = 2


def _can_fork(trainer: Trainer[Any]) -> bool:
    """A fork shares the model and the data for nothing. Only Linux and the CPU bear one.

    Where there is a GPU, autograd starts threads for it at its first use, and then refuses a fork.
    """
    return sys.platform == "linux" and not has_gpu() and trainer.carrier.can_be_forked()


def refuse_while_starting() -> None:
    """A spawned process imports the script again, which must not start the run again."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise Error('with several processes, start the run under `if __name__ == "__main__":`')


def _pickled(remake: Callable[[], Trainer[Any]]) -> bytes:
    try:
        return bytes(cloudpickle.dumps(remake))
    except Exception as error:
        raise Error(
            f"the task cannot be sent to other processes ({error}): pass its class instead"
        ) from error


class _Child:
    """One process, with the pipe and the memory that it shares with this one."""

    def __init__(self, trainer: Trainer[Any] | bytes, most_values: int) -> None:
        inherited = None if isinstance(trainer, bytes) else trainer
        #: `start` would wait for ever to send this to a process that dies early.
        self.unsent = trainer if isinstance(trainer, bytes) else None
        context: Any = multiprocessing.get_context("spawn" if inherited is None else "fork")
        self.block = Block(context.RawArray("f", most_values))
        self.pipe, far_end = context.Pipe()
        # A daemon could not have processes of its own, as a data loader does.
        arguments = (inherited, far_end, self.block, ThreadModes())
        self.process = context.Process(target=serve, args=arguments)
        with far_end, warnings.catch_warnings():
            # The other threads are the engine's, and the new process never touches their locks.
            warnings.filterwarnings("ignore", ".* is multi-threaded", DeprecationWarning)
            self.process.start()

    def cause_of_death(self) -> str:
        self.process.join(_EXIT_SECONDS)
        code = self.process.exitcode
        if code is None:
            return "stopped answering"
        if code >= 0:
            return f"ended with status {code}"
        cause = f"was ended by signal {-code} ({signal.strsignal(-code)})"
        return f"{cause}, perhaps for lack of memory" if -code == signal.SIGKILL else cause

    def end(self) -> None:
        # Its group has all that it has started.
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        self.process.join()
        self.pipe.close()


class Processes:
    """Any number of threads may call `train`. Each waits for a process that is free."""

    def __init__(
        self,
        count: int,
        trainer: Trainer[Any],
        remake: Callable[[], Trainer[Any]],
        most_values: int,
        is_cancelled: Callable[[], bool],
    ) -> None:
        """The processes get the `trainer` if they can be forked, and else `remake` it."""
        self._frozen = trainer.frozen
        self._is_cancelled = is_cancelled
        self._children: list[_Child] = []
        self._idle: queue.SimpleQueue[_Child] = queue.SimpleQueue()
        inheritance = trainer if _can_fork(trainer) else _pickled(remake)
        try:
            for _ in range(count):
                self._children.append(_Child(inheritance, most_values))
                self._idle.put(self._children[-1])
        except BaseException:
            self.close()
            raise

    def train(self, arrays: Arrays, fields: Mapping[str, Any], settings: str) -> Trained:
        child = self._idle_child()
        trained = {name: array for name, array in arrays.items() if name not in self._frozen}
        frozen_slices = {name: array for name, array in arrays.items() if name in self._frozen}
        shapes = child.block.put(trained)
        try:
            if child.unsent is not None:
                child.pipe.send_bytes(child.unsent)
                child.unsent = None
            child.pipe.send((shapes, frozen_slices, fields, settings))
            reply = self._reply_of(child)
        except (EOFError, OSError):
            raise Error(
                f"the process that trained user {fields['user']} in round {fields['round']} "
                + child.cause_of_death()
            ) from None
        if isinstance(reply, Failure):
            raise reply.exception()
        reply.arrays = child.block.take(shapes)
        self._idle.put(child)
        return reply

    def close(self) -> None:
        for child in self._children:
            child.end()
        self._children = []

    def _check_not_cancelled(self) -> None:
        if self._is_cancelled():
            raise Error("the round has already failed")

    def _idle_child(self) -> _Child:
        while True:
            self._check_not_cancelled()
            with suppress(queue.Empty):
                return self._idle.get(timeout=_POLL_SECONDS)

    def _reply_of(self, child: _Child) -> Trained | Failure:
        while not child.pipe.poll(_POLL_SECONDS):
            self._check_not_cancelled()
            # A process that it started may keep the pipe open after its death.
            if not child.process.is_alive():
                raise EOFError
        reply: Trained | Failure = child.pipe.recv()
        return reply
