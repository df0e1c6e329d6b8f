"""A device, which is one user with its own data, and the registrar's calls."""

import json
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pruw import _native
from pruw.reader import Reading, Submodels, adapter_for, requests_for
from pruw.records import decoded
from pruw.task import BaseTask

_Path = str | os.PathLike[str]


@dataclass(frozen=True)
class TurnTaken:
    """A turn that a device has taken. Its write now waits for the end of the step."""

    #: The round that it has trained in, or after which it has measured.
    round: int
    has_measured: bool
    #: The bytes of its read and its write.
    bytes: dict[str, int]


@dataclass(frozen=True)
class Standing:
    """What has become of a device's writes."""

    #: The last round in which its training was summed.
    last_summed: int | None
    #: Whether a write of it waits for the end of its step.
    is_waiting: bool


class Device:
    """One user with its own data, which is online when it likes.

    It takes its `credential` file, and a `folder` for its secret and its state. It retries and
    backs off by itself, and may be killed at any moment.
    """

    def __init__(self, credential: _Path, folder: _Path) -> None:
        self._native = _native.Device(Path(credential), Path(folder))

    @staticmethod
    def public_key(folder: _Path) -> str:
        """The key of the device in `folder`, for `enrol`. It is made at the first call."""
        return _native.Device.public_key(Path(folder))

    def take_turn(
        self, task: BaseTask[Any], wait: float = math.inf, weights: _Path | None = None
    ) -> TurnTaken | None:
        """Checks in as it is told until it has taken one turn, as user 0 of the `task`.

        It gives `None` if it was not needed within `wait` seconds, and raises if by then it could
        not get through. Frozen tensors that came from a file take those `weights`.
        """
        if not isinstance(task, BaseTask):
            raise TypeError(f"a task is needed, not a {type(task).__name__}")
        if not wait >= 0:
            raise ValueError(f"`wait` must be a number of seconds from 0, not {wait}")

        def make_adapter(settings: str, card: _native.Card) -> object:
            return adapter_for(task, card, weights, json.loads(settings)["seed"])

        taken = json.loads(self._native.take_turn(make_adapter, wait))
        return None if taken is None else TurnTaken(**taken)

    def read(self, submodels: Submodels) -> Reading:
        """Reads any number of `submodels`, and any shared part. Unknown names are skipped."""
        return Reading(self._native.read(requests_for(submodels)))

    def names(self, table: str = "submodels") -> list[str]:
        """The names that the rows of a `table` have now, in their order."""
        return self._native.card().names(table)

    def standing(self) -> Standing:
        """Asks what has become of its writes."""
        return Standing(**json.loads(self._native.standing()))

    def state(self, framework: str = "np") -> dict[str, Any] | None:
        """What its task has kept in the last turn that it knows to have been summed."""
        state = self._native.state()
        return None if state is None else decoded([(0, state)], framework)[0]


def enrol(
    cluster: _Path,
    out: _Path,
    *,
    key: str | None = None,
    number: int | None = None,
    read_only: bool = False,
    days: int = 365,
) -> int:
    """Writes a device's credential to `out`, and gives its number. No server need be running.

    It is for the public `key` that the device has made, or else brings a new key along. A device
    that is enrolled again under its old `number` keeps its team.
    """
    if Path(out).is_file() and Path(out).stat().st_size:
        raise _native.Error(f"{out} is already there: choose another `out`")
    return _native.enrol(Path(cluster), Path(out), key, number, read_only, days)


def revoke(cluster: _Path, devices: Iterable[int], *, let_teams_go_on: bool = False) -> list[int]:
    """Shuts these `devices` out, and gives the databases that did not answer.

    Their teams stop, unless `let_teams_go_on` has them go on while three remain.
    """
    return _native.revoke(Path(cluster), list(devices), let_teams_go_on)
