"""A Ray actor that runs one database or worker as a process on its node."""

import random
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray

from pruw._flags import as_flags
from pruw.ray._shipping import Launcher, cause_in, land, pack, spawn, unpack

#: Above Ray's own, and below those that systems give to outgoing connections.
_PORTS = range(25_000, 32_000)


def free_address() -> str:
    host = ray.util.get_node_ip_address()
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in random.SystemRandom().sample(_PORTS, len(_PORTS)):
        try:
            with socket.create_server((host, port), family=family):
                return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        except OSError:
            continue
    raise OSError(f"{host} has no free port from {_PORTS.start} to {_PORTS.stop}")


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
    has_states: bool = False


class Party:
    """Its folder outlasts a restart on the same node. `kept` in it has a shard or users' states."""

    def __init__(self, name: str) -> None:
        node = ray.get_runtime_context().get_node_id()
        self._folder = Path(tempfile.gettempdir(), f"pruw-{name}-{node[:8]}")
        self._is_new = not self._folder.exists()
        self._folder.mkdir(0o700, exist_ok=True)
        self._process: subprocess.Popen[bytes] | None = None

    def stop(self) -> tuple[str, bool]:
        """Ends its process. Gives an address for the next, and whether its folder is a new one."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
        self._process = None
        return free_address(), self._is_new

    def start(self, load: Load, words: list[str], cluster: bytes, kept: bytes | None) -> None:
        self.stop()
        self._is_new = False
        shutil.rmtree(self._folder / "program", ignore_errors=True)
        launcher = load.launcher.arrive(ray.get(load.program), self._folder)
        paths = land(load.cargo, self._folder)
        unpack(cluster, self._folder / "cluster")
        if kept is not None:
            unpack(kept, self._folder / "kept")
        place = "folder" if words[0] == "serve" else "state"
        flags = {"cluster": self._folder / "cluster", place: self._folder / "kept", **paths}
        with (self._folder / "log").open("wb") as log:
            command = launcher.command(*words, *as_flags(flags))
            self._process = spawn(
                command,
                stdout=log,
                stderr=log,
                env=launcher.environment(),
                start_new_session=True,
            )

    def status(self) -> Status:
        code = -1 if self._process is None else self._process.poll() or 0
        error = cause_in((self._folder / "log").read_text(errors="replace")) if code > 0 else None
        return Status(code == 0, error, any(self._folder.glob("kept/*/*")))

    def kept(self) -> bytes:
        self.stop()
        return pack({".": self._folder / "kept"})

    def clear(self) -> None:
        self.stop()
        shutil.rmtree(self._folder, ignore_errors=True)
