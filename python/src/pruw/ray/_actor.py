"""A Ray actor that runs one database or worker as a process on its node."""

import random
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray

from pruw._flags import as_flags
from pruw.ray._shipping import Launcher, cause_in, digests, land, pack, spawn, unpack

#: Above Ray's own, and below those that systems give to outgoing connections.
_PORTS = range(25_000, 32_000)


def free_address(taken: Collection[str] = ()) -> str:
    """An address of this node on which nothing listens, and which is not yet `taken`."""
    host = ray.util.get_node_ip_address()
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in random.SystemRandom().sample(_PORTS, len(_PORTS)):
        address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        if address in taken:
            continue
        try:
            with socket.create_server((host, port), family=family):
                return address
        except OSError:
            continue
    raise OSError(f"{host} has no free port from {_PORTS.start} to {_PORTS.stop}")


def remove_folders_of(session: str) -> None:
    """Removes from this node the folders of all parties of one session."""
    for folder in Path(tempfile.gettempdir()).glob(f"pruw-{session}-*"):
        shutil.rmtree(folder, ignore_errors=True)


@dataclass(frozen=True)
class Load:
    """A program and its files, in the object store."""

    launcher: Launcher
    program: Any
    cargo: Mapping[str, tuple[str, Any]]


@dataclass(frozen=True)
class Status:
    #: False also once Ray has restarted the actor, or its process was killed.
    is_well: bool
    #: Why its process gave up, if it did.
    error: str | None = None


@dataclass(frozen=True)
class Whereabouts:
    node: str
    #: Whether it has been started on this node before, and still has its folder.
    has_kept: bool


@dataclass(frozen=True, repr=False)
class Fetched:
    whereabouts: Whereabouts
    packed: bytes
    digests: dict[str, str]


class Party:
    """Its folder outlasts a restart on the same node. `kept` in it has a shard or users' states."""

    def __init__(self, name: str) -> None:
        self._node = ray.get_runtime_context().get_node_id()
        self._folder = Path(tempfile.gettempdir(), f"pruw-{name}-{self._node[:8]}")
        self._kept = self._folder / "kept"
        self._process: subprocess.Popen[bytes] | None = None

    def stop(self) -> Whereabouts:
        """Ends its process."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
        self._process = None
        return Whereabouts(self._node, self._kept.exists())

    def choose_address(self, taken: list[str]) -> str:
        """Where its next process can listen."""
        return free_address(taken)

    def start(
        self, load: Load, words: list[str], cluster: bytes, kept: bytes | None
    ) -> Whereabouts:
        """Starts its process on `kept`, or else on what it has. It says where it was before."""
        whereabouts = self.stop()
        self._folder.mkdir(0o700, exist_ok=True)
        shutil.rmtree(self._folder / "program", ignore_errors=True)
        launcher = load.launcher.arrive(ray.get(load.program), self._folder)
        paths = land(load.cargo, self._folder)
        unpack(cluster, self._folder / "cluster")
        if kept is not None:
            self._replace_kept(kept)
        place = "folder" if words[0] == "serve" else "state"
        flags = {"cluster": self._folder / "cluster", place: self._kept, **paths}
        with (self._folder / "log").open("wb") as log:
            command = launcher.command(*words, *as_flags(flags))
            self._process = spawn(
                command,
                stdout=log,
                stderr=log,
                env=launcher.environment(),
                start_new_session=True,
            )
        return whereabouts

    def _replace_kept(self, packed: bytes) -> None:
        for path in self._kept.glob("*"):
            if path.is_dir():
                shutil.rmtree(path)
            elif path.name != "secret":
                path.unlink()
        unpack(packed, self._kept)

    def status(self) -> Status:
        code = -1 if self._process is None else self._process.poll() or 0
        error = cause_in((self._folder / "log").read_text(errors="replace")) if code > 0 else None
        return Status(code == 0, error)

    def fetch(self) -> Fetched:
        whereabouts = self.stop()
        return Fetched(whereabouts, pack({".": self._kept}), digests(self._kept))

    def clear(self) -> bool:
        """Removes its folder, and says whether that is gone."""
        self.stop()
        shutil.rmtree(self._folder, ignore_errors=True)
        return not self._folder.exists()
