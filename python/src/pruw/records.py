"""Results as flat rows, which `pandas.DataFrame` takes in lists."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any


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
        flat[name if name == "accuracy" else f"other.{name}"] = math.nan
    return flat


class Record(dict[str, Any]):
    """One run's JSON with flat keys. `record["bytes.total"]` is also `record["bytes"]["total"]`."""

    def __init__(self, nested: Mapping[str, Any], folder: Path) -> None:
        super().__init__(_with_nans(_flat(nested)))
        #: The run folder.
        self.folder = folder
        self._nested = nested

    def __missing__(self, key: str) -> Any:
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
                metrics = row.pop("metrics") or {}
                rows.append(_with_nans(_flat(row | metrics)))
        return rows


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
