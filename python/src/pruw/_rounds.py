"""What happens in Python after each round: the caller's callback, and a notebook's progress bar."""

import html
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pruw.records import round_row

#: It is given a row as in `Record.history`, and stops the run by returning `True`.
OnRound = Callable[[dict[str, Any]], object]

_SECONDS_BETWEEN_UPDATES = 0.2
_MOST_SHOWN = 3


def _is_in_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _without_nans(row: dict[str, Any]) -> dict[str, Any]:
    """A callback may well write its row as JSON, which has no NaN."""
    return {key: None if value != value else value for key, value in row.items()}


class _NotebookBar:
    """The lab's own bar needs a terminal."""

    def __init__(self) -> None:
        self._handles: dict[str, Any] = {}
        self._metrics: dict[str, str] = {}
        self._shown_at = 0.0

    def show(self, row: dict[str, Any], rounds: int, is_last: bool) -> None:
        mode = row["mode"]
        names = [key for key in row if key.partition(".")[0] in ("accuracy", "other", "federated")]
        measured = [f"{name} {row[name]:.4g}" for name in names if isinstance(row[name], float)]
        if measured:
            self._metrics[mode] = ", ".join(measured[:_MOST_SHOWN])
        is_due = time.monotonic() - self._shown_at > _SECONDS_BETWEEN_UPDATES
        if not (is_due or is_last or mode not in self._handles):
            return
        self._shown_at = time.monotonic()
        text = f"{mode}: round {row['round']}/{rounds} {self._metrics.get(mode, '')}"
        bar = f'<progress value="{row["round"]}" max="{rounds}"></progress> {html.escape(text)}'
        bundle = {"text/html": bar, "text/plain": text}
        if mode in self._handles:
            self._handles[mode].update(bundle, raw=True)
        else:
            display: Any = sys.modules["IPython.display"]
            self._handles[mode] = display.display(bundle, raw=True, display_id=True)


class Rounds:
    def __init__(self, on_round: OnRound | None) -> None:
        if on_round is not None and not callable(on_round):
            raise TypeError(f"`on_round` must be a function, not a {type(on_round).__name__}")
        self._on_round = on_round
        self._bar = _NotebookBar() if _is_in_notebook() else None
        self.are_wanted = on_round is not None or self._bar is not None

    def hear(self, mode: str, round_json: str, rounds: int) -> bool:
        """Whether to stop after this round, of so many `rounds`."""
        row = round_row({"mode": mode} | json.loads(round_json))
        answer = None if self._on_round is None else self._on_round(_without_nans(row))
        # A logger's own result, which a lambda may pass on, must not stop the run.
        stops = isinstance(answer, bool | np.bool_) or getattr(answer, "shape", None) == ()
        stops = stops and bool(answer)
        if self._bar is not None:
            self._bar.show(row, rounds, stops or row["round"] == rounds)
        return stops
