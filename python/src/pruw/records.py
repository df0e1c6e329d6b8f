"""Results as flat rows, which `pandas.DataFrame` takes in lists."""

import importlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors

from pruw import _native
from pruw._native import Error
from pruw._nested import unflattened

_FORMAT = 1
#: For each user, the arrays or tensors that it kept, by name.
States = dict[int, dict[str, Any]]


def _flat(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _with_nans(flat: dict[str, Any]) -> dict[str, Any]:
    """JSON only names the measures that were not finite. Here they get their usual keys."""
    for name in flat.get("not_finite", ()):
        has_own_key = name == "accuracy" or name.startswith("federated.")
        flat[name if has_own_key else f"other.{name}"] = math.nan
    return flat


def round_row(line: dict[str, Any]) -> dict[str, Any]:
    """One round's JSON with flat keys, and its metrics among them."""
    metrics = line.pop("metrics") or {}
    return _with_nans(_flat(line | metrics))


class Record(dict[str, Any]):
    """One run's JSON with flat keys. `record["bytes.total"]` is also `record["bytes"]["total"]`.

    A task's own measure `auc` is `record["auc"]`, and has the key `other.auc`.
    """

    def __init__(self, nested: Mapping[str, Any], folder: Path) -> None:
        super().__init__(_with_nans(_flat(nested)))
        #: The run folder.
        self.folder = folder
        self._nested = nested

    def __missing__(self, key: str) -> Any:
        if key not in self._nested and f"other.{key}" in self:
            return self[f"other.{key}"]
        return self._nested[key]

    @property
    def model_path(self) -> Path:
        """The trained model, as a safetensors file."""
        return self.folder / str(self["mode"]) / "model.safetensors"

    @property
    def history(self) -> list[dict[str, Any]]:
        """A row for each round."""
        rows = []
        for line in (self.folder / "metrics.jsonl").read_text("utf-8").splitlines():
            row = json.loads(line)
            if row["mode"] == self["mode"]:
                rows.append(round_row(row))
        return rows

    @property
    def best_model_path(self) -> Path:
        """The model that `keep_best` saved."""
        return self.model_path.with_name("best.safetensors")

    def states(self, *workers: str | os.PathLike[str], framework: str = "np") -> States:
        """What each user kept, as NumPy arrays, or as PyTorch tensors for the `framework` "pt".

        If `workers` ran the users, give their state folders.
        """
        checkpoint = self.model_path.with_name("checkpoint")
        if not workers:
            return decoded(_native.load_states(checkpoint, None), framework)
        states: States = {}
        for folder in workers:
            states |= decoded(_native.load_states(checkpoint, Path(folder)), framework)
        return states


def load(folder: str | os.PathLike[str]) -> list[Record]:
    """The records of a finished run or sweep, as `compare` and `sweep` give them."""
    path = Path(folder).absolute()
    if (path / "sweep.json").exists():
        return sweep_records(_stored(path / "sweep.json") | {"out": path})
    if not (path / "summary.json").exists():
        raise Error(f"there is no finished run in {folder}")
    return [Record(run, path) for run in _stored(path / "summary.json")["runs"]]


def load_states(worker: str | os.PathLike[str], framework: str = "np") -> States:
    """What each user kept in its last turn, from a `worker`'s state folder alone.

    Only the coordinator knows whether that turn landed: `Record.states` goes by its record.
    """
    return decoded(_native.load_states(None, Path(worker)), framework)


def _stored(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
    except ValueError as error:
        raise Error(f"{path} is damaged: {error}") from None
    if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
        raise Error(f"{path} is not of format {_FORMAT}, which this release reads")
    return stored


def decoded(encoded: list[tuple[int, bytes]], framework: str) -> States:
    modules = {"np": "safetensors.numpy", "pt": "safetensors.torch"}
    if framework not in modules:
        raise ValueError(f"`framework` must be np or pt, not `{framework}`")
    decode = importlib.import_module(modules[framework]).load
    try:
        return {user: unflattened(decode(state)) for user, state in encoded}
    except safetensors.SafetensorError:
        raise Error("these states are a Rust task's, which `States::load` reads") from None


def sweep_records(sweep: Mapping[str, Any]) -> list[Record]:
    """A record for each run of each cell, with the cell's `settings`, or one of its `error`."""
    folder = Path(sweep["out"]).absolute()
    records = []
    for cell in sweep["cells"]:
        settings = {"settings": cell["settings"]}
        for run, name in zip(cell["runs"], cell["folders"], strict=True):
            records.append(Record(settings | run, folder / name))
        if cell["error"]:
            records.append(Record(settings | {"error": cell["error"]}, folder))
    return records
