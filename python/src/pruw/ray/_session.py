"""One driver's hold on a run folder: its lock, its cluster's files and its folders on nodes."""

import fcntl
import re
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import ray
import tomlkit
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from pruw import Error
from pruw.ray._actor import remove_folders_of
from pruw.ray._resources import live_nodes
from pruw.ray._shipping import Launcher, pack, say

#: The coordinator must wait longer for a worker than the driver takes to find it lost, or it would
#: count the worker's users as dropped.
PATIENCE_SECONDS = 120
_CLEARING_SECONDS = 60


def _write_whole(path: Path, text: str) -> None:
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(text, "utf-8")
    partial.replace(path)


class Session:
    def __init__(self, launcher: Launcher, facts: Mapping[str, Any], workers: int) -> None:
        """`facts` are those of the run's `--dry-run`."""
        self.folder = Path(facts["out"]).absolute()
        self.home = self.folder / "cluster"
        self.name = secrets.token_hex(8)
        self._marker = self.home / "session"
        self.folder.mkdir(parents=True, exist_ok=True)
        # With its config, a run that is killed before its first round can be resumed too.
        if "config" in facts and not (self.folder / "config.toml").exists():
            _write_whole(self.folder / "config.toml", facts["config"])
        self._lock = (self.folder / "ray.lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Error(f"another pruw-ray is using {self.folder}") from None

        if not (self.home / "cluster.toml").exists():
            self._init_cluster(launcher, facts["databases"], workers)
        self.certificates = len(list(self.home.glob("keys/user-*.key")))
        self.clear_nodes()
        _write_whole(self._marker, self.name)

    def _init_cluster(self, launcher: Launcher, databases: int, workers: int) -> None:
        partial = self.home.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        sizes = ["--databases", databases, "--users", workers]
        launcher.do("cluster", "init", partial, "--experiment", *sizes)
        try:
            partial.rename(self.home)
        except OSError:
            shutil.rmtree(partial)
            raise Error(f"{self.home} has lost its cluster.toml") from None

    def clear_nodes(self) -> None:
        """Removes the folders that the session on record may have left on any node."""
        name = self._marker.read_text() if self._marker.exists() else ""
        if not re.fullmatch("[0-9a-f]{16}", name):
            return
        remove: Any = ray.remote(num_cpus=0, max_retries=0)(remove_folders_of)
        calls = []
        for node in live_nodes():
            there = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
            calls.append(remove.options(scheduling_strategy=there).remote(name))
        ray.wait(calls, num_returns=len(calls), timeout=_CLEARING_SECONDS)
        say(
            f"Removed the folders pruw-{name}-* from Ray's nodes. A node that has left may "
            "still have some among its temporary files, with keys and shards"
        )

    def files_of(self, party: str) -> bytes:
        names = ["cluster.toml", "ca.pem", f"keys/{party}.pem", f"keys/{party}.key"]
        return pack({name: self.home / name for name in names})

    def write_addresses(self, coordinator: str, databases: list[str]) -> None:
        path = self.home / "cluster.toml"
        cluster = tomlkit.parse(path.read_text("utf-8"))
        cluster["coordinator"] = coordinator
        cluster["databases"] = databases
        cluster["patience_seconds"] = float(PATIENCE_SECONDS)
        _write_whole(path, tomlkit.dumps(cluster))

    def rounds(self) -> int:
        """The rounds that the run has logged."""
        log = self.folder / "metrics.jsonl"
        return len(log.read_bytes().splitlines()) if log.exists() else 0

    def close(self, are_nodes_clear: bool) -> None:
        try:
            if not are_nodes_clear:
                self.clear_nodes()
            self._marker.unlink()
        finally:
            self._lock.close()
