"""An unchanged module and a data frame as a task."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, SupportsFloat

import numpy as np
import torch
from torch import nn

from pruw.federated import UserMeasures, UserSums
from pruw.local import Local
from pruw.task import User
from pruw.torch._carrier import Net
from pruw.torch._columns import Batch, tensors_of, users_in
from pruw.torch._ids import translate_ids
from pruw.torch._sampling import samples_for_turn, taken
from pruw.torch._shapes import Modules, Shapes, embedding_in
from pruw.torch._task import Task

#: It must not follow from the data, since servers see it and every device must have the same.
_USUAL_VISITS = 128
#: A personal row is trained only in its user's few turns, so it takes so many times the rate.
_PERSONAL_RATE = 5.0


def from_frame(
    make_model: Callable[[], Net],
    frame: Any,
    *,
    user: str,
    tables: Modules,
    loss: Callable[[Net, Batch], torch.Tensor],
    personal: Modules | None = None,
    test: Any = None,
    measures: Mapping[str, Callable[[Net, Batch], SupportsFloat]] | None = None,
    visits: int = _USUAL_VISITS,
    negatives: Mapping[str, int] | None = None,
) -> Task[Net]:
    """A task of an unchanged module and a pandas or Polars `frame`, which has a column `user`.

    `loss(model, batch)` gives a batch's mean loss. The batch has a tensor for each column of
    numbers, with the frame's own ids. Each of the `measures` is called so with the `test` frame.

    `tables` maps a column of ids, or of lists of them, to the embeddings that it indexes. In a turn
    a user reads up to `visits` rows of each table, and trains on the samples that fit into those.
    `personal` maps a column to embeddings with a row for each user, which never travels.

    `negatives={"item": 4}` adds `batch["item_negatives"]`, with four ids for each sample.
    """
    if measures and test is None:
        raise ValueError("`measures` need a `test` frame")
    with torch.random.fork_rng(devices=[]):
        probe = make_model()
        shapes = Shapes(probe, tables, personal or {}, visits, negatives or {})
        task = _FrameTask(make_model, shapes, frame, test, user, loss, measures or {})
        task.try_loss(probe)
    return task


def _places_by_user(users: Any) -> dict[Any, Any]:
    names, numbers = np.unique(users, return_inverse=True)
    places = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    return dict(zip(names.tolist(), places, strict=False))


def _count(batch: Batch) -> int:
    return len(next(iter(batch.values())))


class _FrameTask(Task[Net]):
    global_ids = True

    def __init__(
        self,
        make_model: Callable[[], Net],
        shapes: Shapes,
        frame: Any,
        test: Any,
        user: str,
        loss: Callable[[Net, Batch], torch.Tensor],
        measures: Mapping[str, Callable[[Net, Batch], SupportsFloat]],
    ) -> None:
        self._make_model = make_model
        self._shapes = shapes
        self._loss = loss
        self._measures = measures
        self._train = tensors_of(frame, shapes.ids)
        by_user = _places_by_user(users_in(frame, user))
        self._places = list(by_user.values()) or [[]]
        self._test = taken(self._train, []) if test is None else tensors_of(test, shapes.ids)
        tested = {} if test is None else _places_by_user(users_in(test, user))
        self._test_places = [tested.get(name, []) for name in by_user] or [[]]
        #: The module's own first rows for all users. The model that is stored has zeros instead.
        self._first_rows: dict[str, torch.Tensor] = {}
        self.users = len(self._places)
        self.partition = shapes.partition
        self._check_fits()

    def _check_fits(self) -> None:
        for name, table in self._shapes.tables.items():
            for samples in (self._train, self._test):
                lines = table.ids_in(samples).sort().values
                if len(lines) and (lines.diff() != 0).sum(1).max() >= table.room:
                    raise ValueError(
                        f"one sample has more ids in `{name}` than fit: raise `visits`"
                    )
        for column in set(self._shapes.personal.values()):
            ids = [self._train[column][places].unique() for places in self._places]
            if any(len(own) > 1 for own in ids) or len(torch.cat(ids).unique()) < sum(
                map(len, ids)
            ):
                raise ValueError(f"`{column}` is personal, so each user needs one id of its own")

    def try_loss(self, model: Net) -> None:
        if _count(self._train) == 0:
            return
        batch = self._samples(0, np.random.default_rng(0))
        found = self._loss(model.eval(), _on_device_of(model, batch))
        if not isinstance(found, torch.Tensor) or found.numel() != 1 or not found.requires_grad:
            kind = tuple(found.shape) if isinstance(found, torch.Tensor) else type(found).__name__
            raise TypeError(f"`loss` must give a scalar tensor with a gradient, not {kind}")

    def model(self) -> Net:
        model = self._make_model()
        for name in self._shapes.personal:
            weight = embedding_in(model, name).weight.requires_grad_(False)
            self._first_rows[name] = weight.detach().clone()
            weight.zero_()
        return model

    def _tensors_from(self, seed: int) -> Mapping[str, torch.Tensor]:
        first_rows = dict(self._first_rows)
        tensors = super()._tensors_from(seed)
        self._first_rows = first_rows
        return tensors

    def _samples(self, user: int, rng: np.random.Generator) -> Batch:
        return samples_for_turn(taken(self._train, self._places[user]), self._shapes.tables, rng)

    def _test_samples(self, user: int) -> Batch:
        own = taken(self._test, self._test_places[user])
        return samples_for_turn(own, self._shapes.tables, np.random.default_rng(user))

    def _wanting(self, samples: Batch) -> User:
        rows = {}
        weights = {}
        for name, table in self._shapes.tables.items():
            ids, counts = table.counts_in(samples)
            rows[name] = ids.tolist()
            weights[name] = counts.tolist()
        return User(rows, _count(samples), weights)

    def user(self, user: int, round: int) -> User:
        return self._wanting(self._samples(user, np.random.default_rng([user, round])))

    def user_with_secret(self, user: int, round: int, secret: int) -> User:
        return self._wanting(self._samples(user, np.random.default_rng(secret)))

    def _id_of(self, user: int, module: str) -> int:
        return int(self._train[self._shapes.personal[module]][self._places[user][0]])

    @contextmanager
    def _with_own_rows(self, model: Net, local: Local) -> Iterator[dict[str, nn.Parameter]]:
        """Gives each personal module this user's row alone."""
        rows = {}
        with ExitStack() as stack:
            for name in self._shapes.personal:
                layer = embedding_in(model, name)
                own = self._id_of(local.user, name)
                row = local.state.get(name, self._first_rows[name][own])
                rows[name] = nn.Parameter(row[None].to(layer.weight, copy=True))
                stack.callback(setattr, layer, "weight", layer.weight)
                stack.callback(translate_ids(layer, torch.tensor([own])).remove)
                layer.weight = rows[name]
                layer.padding_idx = None
            yield rows

    def train(self, model: Net, local: Local) -> None:
        seed = [local.user, local.round] if local.secret is None else local.secret
        samples = self._samples(local.user, np.random.default_rng(seed))
        with self._with_own_rows(model, local) as own:
            for places in local.batches():
                batch = taken(samples, places)
                loss = self._loss(model, _on_device_of(model, batch))
                torch.autograd.backward(loss)
                self._step(model, batch, local)
                local.record_loss(loss, len(places))
        if own:
            local.keep({name: row[0] for name, row in own.items()})

    @torch.no_grad()
    def _step(self, model: Net, batch: Batch, local: Local) -> None:
        """A step of SGD in which a row follows the mean gradient of the samples that touch it.

        In the mean of a whole batch, a row that few samples touch would hardly move.
        """
        rates: dict[int, Any] = {}
        for name, table in self._shapes.tables.items():
            ids, counts = table.counts_in(batch)
            of_rows = torch.zeros(len(local.tables[name]), 1)
            of_rows[local.slice(ids, name), 0] = _count(batch) / counts
            for module in table.modules:
                weight = embedding_in(model, module).weight
                rates[id(weight)] = of_rows.to(weight)
        for name in self._shapes.personal:
            rates[id(embedding_in(model, name).weight)] = _PERSONAL_RATE
        for parameter in model.parameters():
            if parameter.grad is not None:
                rate = local.learning_rate * rates.get(id(parameter), 1.0)
                parameter.sub_(rate * parameter.grad.to_dense())
                parameter.grad = None

    def _wants_states(self) -> bool:
        return bool(self._shapes.personal)

    def evaluate(self, model: Net) -> dict[str, SupportsFloat]:
        return self.evaluate_with_states(model, {})

    def evaluate_with_states(
        self, model: Net, states: Mapping[int, Mapping[str, Any]]
    ) -> dict[str, SupportsFloat]:
        for name, first in self._first_rows.items():
            rows = first.clone()
            for user, state in states.items():
                rows[self._id_of(user, name)] = state[name]
            embedding_in(model, name).weight = nn.Parameter(rows, requires_grad=False)
        test = _on_device_of(model, self._test)
        return {name: measure(model, test) for name, measure in self._measures.items()}

    def user_measures(self) -> UserMeasures:
        return UserMeasures(means="loss")

    def evaluating_user(self, user: int, round: int) -> User:
        return self._wanting(self._test_samples(user))

    def evaluate_user(self, model: Net, local: Local) -> UserSums:
        samples = self._test_samples(local.user)
        with self._with_own_rows(model, local):
            loss = self._loss(model, _on_device_of(model, samples))
        return UserSums(_count(samples), {"loss": loss * _count(samples)})


def _on_device_of(model: nn.Module, batch: Batch) -> Batch:
    device = next(model.parameters()).device
    return {column: values.to(device) for column, values in batch.items()}
