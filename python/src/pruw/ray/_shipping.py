"""Getting a program and its files to a node through Ray's object store, and starting it there."""

import ctypes
import hashlib
import io
import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import ray
from ray import cloudpickle

from pruw import Error
from pruw.task import Maker

_PR_SET_PDEATHSIG = 1
_LOG_LINES = 30
_UNPICKLING_SCRIPT = """\
import pathlib, pickle, pruw
if __name__ == "__main__":
    pruw.main(pickle.loads(pathlib.Path(__file__).with_suffix(".pickle").read_bytes()))
"""


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Uses the caller's connection to Ray, or else makes one for the time being."""
    if ray.is_initialized():
        yield
        return
    address = address or os.environ.get("RAY_ADDRESS")
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    stops = signal.getsignal(signal.SIGTERM)
    try:
        local: dict[str, Any] = {} if address else {"include_dashboard": False}
        ray.init(address or "local", log_to_driver=False, **local)
    except ConnectionError as error:
        raise Error(f"cannot reach Ray at {address}: {error}") from error
    if stops is signal.default_int_handler:
        signal.signal(signal.SIGTERM, stops)
    try:
        yield
    finally:
        ray.shutdown()


def pack(files: Mapping[str, Path]) -> bytes:
    """These files and folders under these names, leaving out any that do not exist."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", dereference=True) as archive:
        for name, path in files.items():
            if path.exists():
                archive.add(path, name)
    return buffer.getvalue()


def unpack(packed: bytes, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        if hasattr(tarfile, "data_filter"):
            archive.extractall(folder, filter="data")
            return
        # Python has had that filter only since 3.11.4.
        for member in archive:
            is_inside = (folder / member.name).resolve().is_relative_to(folder.resolve())
            if not is_inside or not (member.isfile() or member.isdir()):
                raise Error(f"cannot unpack `{member.name}`, which is no file within {folder}")
            member.mode = member.mode & 0o755 | (0o700 if member.isdir() else 0o600)
            member.uid = os.getuid()
            member.gid = os.getgid()
        archive.extractall(folder, numeric_owner=True)


def digests(folder: Path) -> dict[str, str]:
    """The SHA-256 of each file in `folder`, by its path there."""
    found = {}
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256")
            found[str(path.relative_to(folder))] = digest.hexdigest()
    return found


def spawn(command: Iterable[object], **options: Any) -> "subprocess.Popen[bytes]":
    """Starts a process that, on Linux, cannot outlive this one."""
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl
        options["preexec_fn"] = lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    options.setdefault("stdin", subprocess.DEVNULL)
    return subprocess.Popen([str(word) for word in command], **options)


def cause_in(log: str) -> str:
    """The error with which a program ended, and any traceback after it."""
    lines = log.strip().splitlines()
    starts = [at for at, line in enumerate(lines) if line.startswith("error: ")]
    return "\n".join(lines[starts[-1] :] if starts else lines[-_LOG_LINES:]).removeprefix("error: ")


def json_in(output: str) -> dict[str, Any]:
    """A command's JSON, after any lines that a script has printed itself."""
    return dict(json.loads(output[output.rfind("\n{\n") + 1 :]))


@dataclass(frozen=True)
class Launcher:
    """A binary or a script, on this node or on another."""

    path: Path

    @classmethod
    @contextmanager
    def of(cls, program: Maker | str | os.PathLike[str]) -> Iterator[Self]:
        if isinstance(program, str | os.PathLike):
            is_here = Path(program).is_file()
            found = os.fspath(program) if is_here else shutil.which(program)
            if found is None:
                raise Error(f"there is no program {program}")
            if not found.endswith(".py") and not os.access(found, os.X_OK):
                raise Error(f"{program} is neither a .py script nor an executable")
            yield cls(Path(found).absolute())
            return
        with tempfile.TemporaryDirectory(prefix="pruw-task-") as folder:
            Path(folder, "pruw_task.pickle").write_bytes(cloudpickle.dumps(program))
            Path(folder, "pruw_task.py").write_text(_UNPICKLING_SCRIPT)
            yield cls(Path(folder, "pruw_task.py"))

    def command(self, *words: object) -> list[object]:
        return [*[sys.executable] * (self.path.suffix == ".py"), self.path, *words]

    def environment(self) -> dict[str, str]:
        """This process's, in which a script finds the modules that it finds."""
        return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, [*sys.path, os.getcwd()]))}

    def run(self, *words: object) -> "subprocess.CompletedProcess[str]":
        """Runs a brief command here."""
        command = [str(word) for word in self.command(*words)]
        return subprocess.run(command, capture_output=True, text=True, env=self.environment())

    def do(self, *words: object) -> str:
        """The same for one that must succeed. Gives its output."""
        done = self.run(*words)
        if done.returncode != 0:
            raise Error(cause_in(done.stderr))
        return done.stdout

    def ask(self, *words: object) -> dict[str, Any]:
        return json_in(self.do(*words, *["--json"] * ("--json" not in words)))

    def ship(self) -> Any:
        """Puts it in the object store, a script with the modules and packages beside it."""
        files = [self.path]
        if self.path.suffix == ".py":
            files += [*self.path.parent.glob("*.py"), self.path.with_suffix(".pickle")]
            files += [marker.parent for marker in self.path.parent.glob("*/__init__.py")]
        return ray.put(pack({file.name: file for file in files}))

    def arrive(self, shipped: bytes, folder: Path) -> "Launcher":
        unpack(shipped, folder / "program")
        return Launcher(folder / "program" / self.path.name)


class Cargo:
    """The files and folders that flags name, each put in the object store once."""

    def __init__(self) -> None:
        self._shipped: dict[str, Any] = {}

    def ship(self, paths: Mapping[str, str]) -> dict[str, tuple[str, Any]]:
        for path in set(paths.values()) - self._shipped.keys():
            self._shipped[path] = ray.put(pack({Path(path).name: Path(path)}))
        return {key: (Path(path).name, self._shipped[path]) for key, path in paths.items()}


def land(cargo: Mapping[str, tuple[str, Any]], folder: Path) -> dict[str, Path]:
    """Unpacks `cargo` on this node, and gives each key's path there."""
    for key, (_, shipped) in cargo.items():
        unpack(ray.get(shipped), folder / "files" / key)
    return {key: folder / "files" / key / name for key, (name, _) in cargo.items()}
