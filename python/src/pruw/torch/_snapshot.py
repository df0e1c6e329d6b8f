"""All that a module holds in Python, as it was when the model was made, and the way back to that.

Each turn could get a deep copy instead. But a hook or a patched `forward` that refers to the module
would then train the original, and ordinary modules cannot always be copied. So the objects stay the
same, and their contents are put back.
"""

import copy
import operator
import random
import sys
import types
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import torch

#: A copy of the model would share these too.
_SHARED_TYPES = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType)
#: Compilers keep caches in their objects, which are no part of the model.
_COMPILERS = ("torch._", "torch.jit", "torch.fx")


def _global_hooks() -> list[object]:
    """The hooks that PyTorch calls for all modules, or for all optimisers."""
    hooks = []
    for owner in ("torch.nn.modules.module", "torch.optim.optimizer"):
        for name, value in vars(sys.modules[owner]).items():
            if name.startswith("_global_") and isinstance(value, dict):
                hooks.append(value)
    return list(hooks)


def _are_same(now: Iterable[object], saved: Iterable[object]) -> bool:
    return all(map(operator.is_, now, saved))


class Snapshot:
    def __init__(self, module: torch.nn.Module, task: object, optimizers: list[object]) -> None:
        """A module may refer to its `task`, whose state is not the model's. That of its
        `optimizers` is."""
        #: Their values and hooks are for the caller to put back.
        self.tensors: list[torch.Tensor] = []
        self._layers: list[tuple[torch.nn.Module, type[torch.nn.Module], bool]] = []
        self._dicts: list[tuple[dict[Any, Any], dict[Any, Any]]] = []
        self._lists: list[tuple[list[Any] | deque[Any], list[Any]]] = []
        self._sets: list[tuple[set[Any], set[Any]]] = []
        self._other_undoings: list[Callable[[], object]] = []

        known = [*module.modules(), *module.parameters(), *module.buffers()]
        self._never_copied = {id(value): value for value in [*known, task, *optimizers]}
        self._copies = dict(self._never_copied)
        # The values keep each id taken.
        seen: dict[int, object] = {id(one): one for one in [task, *optimizers]}
        waiting: list[object] = [*known, *_global_hooks(), *map(vars, optimizers)]
        while waiting:
            value = waiting.pop()
            if id(value) not in seen:
                seen[id(value)] = value
                waiting.extend(self._save(value))
        self._copies = {}

    def _save(self, value: Any) -> Iterable[object]:
        """Saves what `value` holds itself, and gives the objects within it."""
        if isinstance(value, dict):
            self._dicts.append((value, dict(value)))
            return value.values()
        if isinstance(value, list | deque):
            self._lists.append((value, list(value)))
            return value
        if isinstance(value, set):
            self._sets.append((value, set(value)))
            return ()
        if isinstance(value, tuple):
            return value
        if isinstance(value, torch.Tensor):
            # One that was computed from parameters, as under `weight_norm`, is only ever replaced.
            if value.is_leaf:
                self.tensors.append(value)
            return [vars(value)]
        if isinstance(value, torch.nn.Module):
            self._save_layer(value)
            return [vars(value)]
        if isinstance(value, types.MethodType):
            return [value.__self__]
        if undo := _undoing_of(value):
            self._other_undoings.append(undo)
            return ()
        return [vars(value)] if self._is_data(value) else ()

    def _save_layer(self, layer: torch.nn.Module) -> None:
        self._layers.append((layer, type(layer), layer.training))
        if isinstance(layer, torch.jit.ScriptModule):
            # Its buffers are not in a Python dict.
            for name, buffer in layer.named_buffers(recurse=False):
                self._other_undoings.append(partial(setattr, layer, name, buffer))

    def _is_data(self, value: object) -> bool:
        """Whether a copy of the model would have its own `value`. It would not have its own logger,
        or its own anything with a lock or an open file."""
        if isinstance(value, _SHARED_TYPES) or type(value).__module__.startswith(_COMPILERS):
            return False
        if not isinstance(getattr(value, "__dict__", None), dict):
            return False
        try:
            return copy.deepcopy(value, self._copies) is not value
        except Exception:
            self._copies = dict(self._never_copied)
            return False

    def restore(self) -> None:
        # Only what has changed is touched, which is quick, and spares containers that forbid it.
        for now, saved in self._dicts:
            if not (now or saved):
                continue
            has_same_keys = len(now) == len(saved) and _are_same(now, saved)
            if not (has_same_keys and _are_same(now.values(), saved.values())):
                now.clear()
                for key, value in saved.items():
                    now[key] = value
        for items, saved_items in self._lists:
            if len(items) != len(saved_items) or not _are_same(items, saved_items):
                items.clear()
                items.extend(saved_items)
        for members, saved_members in self._sets:
            if members != saved_members:
                members.clear()
                members.update(saved_members)
        for layer, kind, is_training in self._layers:
            if type(layer) is not kind:
                layer.__class__ = kind
            if layer.training != is_training:
                layer.training = is_training
        for undo in self._other_undoings:
            undo()


def _undoing_of(value: object) -> Callable[[], object] | None:
    """What puts an array or a generator back as it is now."""
    if isinstance(value, np.ndarray) and not isinstance(value, np.memmap) and value.flags.writeable:
        return partial(np.copyto, value, value.copy())
    if isinstance(value, torch.Generator):
        return None if value is torch.default_generator else _rewinding(value)
    if isinstance(value, np.random.Generator):
        return partial(setattr, value.bit_generator, "state", value.bit_generator.state)
    if isinstance(value, np.random.RandomState):
        return partial(value.set_state, value.get_state())
    if type(value) is random.Random:
        return partial(value.setstate, value.getstate())
    return None


def _rewinding(generator: torch.Generator) -> Callable[[], object]:
    return partial(generator.set_state, generator.get_state())
