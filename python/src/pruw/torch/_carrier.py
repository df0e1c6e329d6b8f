"""Puts arrays into a module, and takes them out again."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import safetensors.torch
import torch
from torch import nn

from pruw._carrier import Arrays, Carrier, Floats, Origin
from pruw._generators import seeded
from pruw._nested import flattened, unflattened
from pruw._weights import plain_name
from pruw.local import HeldRows
from pruw.torch import _counters, _files, _optimizers
from pruw.torch._checks import TurnChecks
from pruw.torch._ids import translate_ids
from pruw.torch._snapshot import Snapshot
from pruw.torch._tensors import TensorState
from pruw.torch._uses import idle_parameters, settle_uses
from pruw.torch._views import views_among

Net = TypeVar("Net", bound=nn.Module)


@contextmanager
def on_threads(count: int | None) -> Iterator[None]:
    before = torch.get_num_threads()
    # Setting the number clears PyTorch's caches, even if it stays the same.
    if count and count != before:
        torch.set_num_threads(count)
    try:
        yield
    finally:
        if torch.get_num_threads() != before:
            torch.set_num_threads(before)


def _tensors(module: nn.Module) -> dict[str, torch.Tensor]:
    """Parameters and buffers by name. One that is tied has its first name only."""
    return dict(module.named_parameters()) | dict(module.named_buffers())


def _by_plain_name(tensors: Mapping[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    return {plain_name(name): tensor for name, tensor in tensors.items()}


def plainly_named(module: nn.Module) -> dict[str, torch.Tensor]:
    """Its parameters and buffers, and the tensors that are plain attributes of its layers."""
    tensors = _tensors(module)
    for path, layer in module.named_modules():
        for name, value in vars(layer).items():
            if isinstance(value, torch.Tensor):
                tensors[f"{path}.{name}".removeprefix(".")] = value
    return _by_plain_name(tensors)


def _named_for_engine(module: nn.Module, origin: Origin) -> dict[str, torch.Tensor]:
    """A compiled module's tensors have their plain names, unless the task's patterns do not."""
    tensors = _tensors(module)
    for name, tensor in tensors.items():
        if nn.parameter.is_lazy(tensor):
            raise ValueError(f"`{name}` is lazy: pass one batch through the model in `model`")
    plain = _by_plain_name(tensors)
    patterns = [*origin.places.patterns, *origin.frozen, *origin.statistics]
    if plain.keys() == tensors.keys() or any("_orig_mod" in pattern for pattern in patterns):
        return tensors
    return plain


def _unwrapped(model: nn.Module, names: list[str]) -> dict[str, torch.Tensor]:
    """The tensors of `model`, or of the module that it wraps, as Opacus and `DataParallel` do."""
    outermost = _by_plain_name(_tensors(model))
    tensors = outermost
    while not all(plain_name(name) in tensors for name in names):
        children = list(model.children())
        if len(children) != 1:
            return outermost
        model = children[0]
        tensors = _by_plain_name(_tensors(model))
    return tensors


def _array(name: str, tensor: torch.Tensor) -> Floats:
    if not tensor.is_floating_point():
        raise TypeError(f"`{name}` has type {tensor.dtype}, but only floats can be trained")
    return tensor.detach().to("cpu", torch.float32).contiguous().numpy()


class ModuleCarrier(Carrier[Net], Generic[Net]):
    def __init__(
        self, module: Net, origin: Origin, threads: int | None, task: object, global_ids: bool
    ) -> None:
        self._module = module
        self._threads = threads
        tensors = _named_for_engine(module, origin)
        self._task = task
        self._global_ids = global_ids
        self._views = views_among(tensors)
        for name, view in self._views.items():
            del tensors[name]
            base = next(name for name, tensor in tensors.items() if tensor is view.base)
            if (place := origin.places.of(base)) is not None and place.axis is not None:
                raise ValueError(f"`{name}` is a view of the sliced `{base}`: use one parameter")
        self._uses = settle_uses(module, tensors, origin)
        self._trained = [tensors[name] for name in self._uses]
        self._is_on_cpu = all(tensor.is_cpu for tensor in tensors.values())
        self._origin = origin
        counters = _counters.counters_among(module, tensors, origin)
        #: Each counter, by the name under which it travels.
        self._counters = {_counters.engine_name(name): name for name in counters}
        _files.load_first(module, origin.weights, self._trained)
        if unsaved := _files.unsaved_names(module):
            origin.warnings.append(f"exports leave out `{unsaved[0]}`: safetensors cannot hold it")

        self._optimizers = _optimizers.made_for(self._trained)
        self._snapshot = Snapshot(module, task, self._optimizers)
        self._states = {name: TensorState(tensor) for name, tensor in tensors.items()}
        for name, state in self._states.items():
            state.requires_grad |= self._uses.get(name) == "learned"
            if name not in self._uses:
                state.keep_values()
        named = set(map(id, tensors.values()))
        #: These tensors are neither parameters nor buffers, but plain attributes.
        self._unnamed = [TensorState(t) for t in self._snapshot.tensors if id(t) not in named]
        for state in self._unnamed:
            state.keep_values()

        self._embeddings = self._sliced_embeddings(origin)
        idle = idle_parameters(tensors, self._uses, origin)
        self._checks = TurnChecks(self._states, self._uses, idle, origin.places, self._views)
        self._loaded: Arrays = {}

    def _sliced_embeddings(self, origin: Origin) -> list[tuple[Any, int]]:
        """Each embedding whose rows are submodels, with the number of their table."""
        names = {id(state.tensor): name for name, state in self._states.items()}
        embeddings = []
        for layer in self._module.modules():
            if not isinstance(layer, nn.Embedding | nn.EmbeddingBag):
                continue
            # Under a parametrization, `weight` is computed from the parameter that is sliced.
            for parameter in layer.parameters():
                place = origin.places.of(names.get(id(parameter), ""))
                is_table = parameter.shape[:1] == (layer.num_embeddings,)
                if is_table and place is not None and place.table is not None and place.axis == 0:
                    embeddings.append((layer, place.table))
                    break
        return embeddings

    def first(self) -> list[tuple[str, Floats, str]]:
        tensors = []
        for name, state in self._states.items():
            tensor = state.tensor
            is_dense_float = tensor.is_floating_point() and tensor.layout == torch.strided
            if name in self._uses:
                tensors.append((name, _array(name, tensor), self._uses[name]))
            elif isinstance(tensor, nn.Parameter) and is_dense_float:
                tensors.append((name, _array(name, tensor), "frozen"))
        for travelling, name in self._counters.items():
            tensors.append(
                (travelling, _counters.as_floats(self._states[name].tensor), "statistic")
            )
        return tensors

    def load(self, arrays: Arrays, held: list[HeldRows] | None = None) -> Net:
        self._loaded = arrays
        self._snapshot.restore()
        _optimizers.clear_later_ones(self._task, self._optimizers)
        # Within one autocast, PyTorch would go on using its casts of the last user's weights.
        torch.clear_autocast_cache()
        for state in self._unnamed:
            state.reset()
        for name, state in self._states.items():
            if name in arrays:
                # A copy has PyTorch's own alignment, on which its rounding depends.
                values = torch.from_numpy(arrays[name])
                state.reset(values.to(state.device, state.dtype, copy=True))
            else:
                state.reset()
        for travelling in self._counters.keys() & arrays.keys():
            state = self._states[self._counters[travelling]]
            state.reset(_counters.as_count(arrays[travelling], state.tensor))
        for view in self._views.values():
            view.tie()
        if held is not None:
            self._fit_embeddings(held)
        return self._module

    def _fit_embeddings(self, held: list[HeldRows]) -> None:
        for layer, table in self._embeddings:
            layer.num_embeddings = len(held[table].submodels) * held[table].block
            if self._global_ids:
                starts = torch.tensor(held[table].submodels, dtype=torch.int64) * held[table].block
                translate_ids(layer, (starts[:, None] + torch.arange(held[table].block)).flatten())
            # The padding row has another place among a user's rows, or is not among them.
            if layer.padding_idx is not None:
                layer.padding_idx = held[table].place_of(layer.padding_idx)

    def check_can_measure(self) -> None:
        for layer in self._module.modules():
            if isinstance(layer, nn.Embedding | nn.EmbeddingBag):
                continue
            own = set(map(id, layer.parameters(recurse=False)))
            for embedding, _ in self._embeddings:
                for name, state in self._states.items():
                    is_tied = state.tensor is embedding.weight and id(state.tensor) in own
                    if is_tied and state.tensor.shape != state.shape:
                        raise ValueError(
                            f"`{name}` is tied to an output layer, whose softmax over some rows "
                            "says nothing of the model: have `evaluating_user` read all rows"
                        )

    def other_names(self) -> Mapping[str, str]:
        first = {id(state.tensor): name for name, state in self._states.items()}
        named = self._module.named_parameters(remove_duplicate=False)
        return {plain_name(name): first[id(one)] for name, one in named if id(one) in first}

    def unload(self, model: Net, names: list[str], warnings: list[str]) -> Mapping[str, object]:
        if not isinstance(model, nn.Module):
            raise TypeError(f"`train` must return the module or None, not a {type(model).__name__}")
        own = _by_plain_name(_tensors(self._module))
        warnings.extend(self._checks.warnings(own, self._loaded.keys())[:1])
        in_module = [self._counters.get(name, name) for name in names]
        tensors = own if model is self._module else _unwrapped(model, in_module)
        arrays = {}
        for name in names:
            if name in self._counters:
                count = tensors[plain_name(self._counters[name])]
                arrays[name] = _counters.advanced(self._loaded[name], count)
            elif plain_name(name) in tensors:
                arrays[name] = self._trained_array(name, tensors[plain_name(name)])
        return arrays

    def _trained_array(self, name: str, tensor: torch.Tensor) -> Floats:
        """What was read plus what training changed. In 16 bits that differs from what the tensor
        holds, since loading has rounded it."""
        trained = _array(name, tensor)
        read = self._loaded[name]
        dtype = self._states[name].dtype
        if min(dtype.itemsize, tensor.dtype.itemsize) >= 4 or trained.shape != read.shape:
            return trained
        before = torch.from_numpy(read)
        change = torch.from_numpy(trained) - before.to(dtype).to(tensor.dtype).float()
        return _array(name, before + change)

    def untrained(self) -> Mapping[str, Any]:
        module = self.load({})
        names = {plain_name(name): name for name in self._states}
        trained = set(map(id, [*self._trained, *(view.tensor for view in self._views.values())]))
        return {
            names.get(name, name): tensor
            for name, tensor in plainly_named(module).items()
            # Under `weight_norm` and its like, a plain attribute is computed from trained tensors.
            if id(tensor) not in trained and tensor.grad_fn is None
        }

    def are_equal(self, one: Any, other: Any) -> bool:
        if one.layout != torch.strided or one.is_meta:
            return True
        return one.shape == other.shape and bool(((one == other) | (one != one)).all())

    def export(self, arrays: Arrays, trained_only: bool) -> bytes:
        travelling = [
            *self._trained,
            *(self._states[name].tensor for name in self._counters.values()),
        ]
        names = self._origin.weights.names_as_metadata()
        return _files.export(self.load(arrays), travelling if trained_only else None, names)

    def saved_form(self) -> dict[str, Any]:
        # Loading nothing undoes whatever a turn has left in the module.
        return _files.saved_form(self.load({}), dict(zip(self._uses, self._trained, strict=True)))

    def encode(self, state: Mapping[str, Any]) -> bytes:
        tensors = {
            name: torch.as_tensor(value).detach().cpu() for name, value in flattened(state).items()
        }
        return safetensors.torch.save({n: t.contiguous().clone() for n, t in tensors.items()})

    def decode(self, state: bytes) -> dict[str, Any]:
        tensors = safetensors.torch.load(state)
        return unflattened({name: tensor.clone() for name, tensor in tensors.items()})

    @contextmanager
    def training(self, seed: int) -> Iterator[None]:
        with seeded(seed, not self._is_on_cpu), on_threads(self._threads), torch.enable_grad():
            yield

    @contextmanager
    def evaluating(self, seed: int) -> Iterator[None]:
        self._module.eval()
        with seeded(seed, not self._is_on_cpu), torch.no_grad():
            yield

    def can_be_forked(self) -> bool:
        return self._is_on_cpu
