"""A run's saved generation: shards, users' states, the coordinator's state and the records, all of
one moment.

Between sessions they lie where any local cluster has them. During one, the parties work on copies
on their nodes, and only the coordinator's files move on here. So `cluster/saved` keeps a copy of
those, and a session that finds it knows that the last one was killed.

A new generation is put together in `cluster/next.partial`. Renaming that to `cluster/next` is the
moment from which it counts, and whoever finds `next` moves its parts into place.
"""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

#: All that the coordinator writes and a resume reads, within the run folder.
_COORDINATORS_STATE = "cluster/state/*/coordinator"
_RECORDS = ["private/checkpoint", "private/rounds", "metrics.csv", "metrics.jsonl"]


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _copy(patterns: list[str], source: Path, target: Path) -> None:
    for pattern in patterns:
        for path in source.glob(pattern):
            copy = target / path.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if path.is_dir() else shutil.copy2)(path, copy)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _made_whole(folder: Path) -> Iterator[Path]:
    """Gives a folder to fill, which gets its name only once all in it is on disk."""
    partial = folder.with_suffix(".partial")
    _remove(partial)
    partial.mkdir(0o700, parents=True)
    try:
        yield partial
        for path in [*partial.rglob("*"), partial]:
            _sync(path)
        partial.rename(folder)
        _sync(folder.parent)
    finally:
        _remove(partial)


class Generations:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._home = folder / "cluster"
        self._saved = self._home / "saved"
        self._next = self._home / "next"

    def open(self) -> bool:
        """Begins a session. It says whether the last one was killed, and its rounds are undone."""
        self._move_next_into_place()
        _remove(self._next.with_suffix(".partial"))
        if self._saved.exists():
            self.go_back()
            return True
        with _made_whole(self._saved) as saved:
            _copy([*_RECORDS, _COORDINATORS_STATE], self._folder, saved)
        return False

    def close(self) -> None:
        """Ends a session, and leaves the folder at its generation."""
        self._move_next_into_place()
        self.go_back()
        # A copy that is half removed must not pass for the generation's.
        partial = self._saved.with_suffix(".partial")
        _remove(partial)
        _remove(self._saved.rename(partial))

    def go_back(self) -> None:
        """Puts the coordinator's files back to those of the generation."""
        patterns = [*_RECORDS, _COORDINATORS_STATE]
        for pattern in patterns:
            for path in list(self._folder.glob(pattern)):
                _remove(path)
        _copy(patterns, self._saved, self._folder)
        for pattern in patterns:
            for path in self._folder.glob(pattern):
                for part in [*path.rglob("*"), path, path.parent]:
                    _sync(part)

    @contextmanager
    def saving(self) -> Iterator[Path]:
        """Gives a folder for the new `data` and `state`. After an error the old ones count."""
        with _made_whole(self._next) as new:
            (new / "state").mkdir()
            yield new
            _copy([*_RECORDS, _COORDINATORS_STATE], self._folder, new / "saved")
            _copy(["*/coordinator"], self._home / "state", new / "state")
            (new / "saved").mkdir(exist_ok=True)
        self._move_next_into_place()

    def _move_next_into_place(self) -> None:
        if not self._next.exists():
            return
        for part in sorted(self._next.iterdir()):
            _remove(self._home / part.name)
            part.rename(self._home / part.name)
        _sync(self._home)
        self._next.rmdir()

    def shard(self, database: int) -> Path:
        return self._home / f"data/database-{database}"

    def states_of(self, users: range) -> dict[str, Path]:
        """All that may have states of these `users`, by its name in a worker's folder."""
        files = {}
        for path in self._home.glob("state/*/*"):
            if path.name.isdigit():
                is_needed = int(path.name) in users
            elif span := re.fullmatch(r"users-(\d+)-(\d+)-\d+\.redb", path.name):
                is_needed = int(span[1]) < users.stop and int(span[2]) >= users.start
            else:
                is_needed = path.suffix == ".redb"
            if is_needed:
                files[f"{path.parent.name}/{path.name}"] = path
        return files


def add_states(fetched: Path, users: range, states: Path) -> None:
    """Moves what one worker has `fetched` for its `users` in among all workers' `states`.

    A worker takes in every redb file that it finds, so the names need only say who needs which.
    """
    for number, path in enumerate(sorted(fetched.glob("*/*"))):
        if path.suffix == ".redb":
            name = f"users-{users.start}-{users.stop - 1}-{number}.redb"
        elif path.name.isdigit():
            name = path.name
        else:
            continue
        (states / path.parent.name).mkdir(exist_ok=True)
        path.rename(states / path.parent.name / name)
    shutil.rmtree(fetched)
