"""One private run: databases and workers as actors, and the coordinator beside the driver.

Ray restarts actors, perhaps on other nodes. The driver then stops the coordinator, hands out the
new addresses, has lost shards rebuilt, and resumes. A round lands whole or not at all, so the model
is that of an unbroken run.
"""

import argparse
import re
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from ray.exceptions import RayActorError

from pruw import Error
from pruw.ray._actor import free_address
from pruw.ray._parties import Parties
from pruw.ray._shipping import Launcher, Resources, cause_in, say, spawn

_POLL_SECONDS = 0.5
#: How long the coordinator has to end its round after Ctrl-C.
_STOP_SECONDS = 30
#: Restarts in a row without a new round.
_MOST_RESTARTS = 5


def _coordinate(parties: Parties, words: list[str]) -> str | None:
    """Starts all parties. Gives the coordinator's output, or None if a party was lost."""
    address, launcher = free_address(), parties.launcher
    try:
        parties.start(address)
    except RayActorError:
        return None
    own = ["--cluster", parties.home, "--workers", "--listen", address, "--resume", parties.folder]
    with tempfile.TemporaryFile() as output, tempfile.NamedTemporaryFile() as log:
        command = launcher.command("train", *words, *own)
        process = spawn(
            command, stdout=output, stderr=log, env=launcher.environment(), start_new_session=True
        )
        try:
            is_well = _watch(process, parties, Path(log.name))
        except KeyboardInterrupt:
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
            say(f"stopped; go on with --resume {parties.folder}")
            raise
        finally:
            process.kill()
        if process.wait() > 0 and is_well:
            raise Error(cause_in(Path(log.name).read_text(errors="replace")))
        output.seek(0)
        return output.read().decode() if process.returncode == 0 else None


def _watch(coordinator: "subprocess.Popen[bytes]", parties: Parties, log: Path) -> bool:
    """Passes the coordinator's log on until it ends, or until a party is not well."""
    with log.open(errors="replace") as unread:
        while coordinator.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                coordinator.wait(_POLL_SECONDS)
            if news := re.sub(r"(?ms)^error: .*", "", unread.read()).rstrip("\n"):
                say(news)
            if coordinator.returncode != 0 and not parties.is_well(
                parties.databases + parties.working
            ):
                return False
    return True


def _rounds(folder: Path) -> int:
    log = folder / "metrics.jsonl"
    return len(log.read_bytes().splitlines()) if log.exists() else 0


def run_on_actors(
    launcher: Launcher, words: list[str], resources: Resources, workers: int | None
) -> tuple[Path, str]:
    """Trains as `words` say, and gives the run folder and the coordinator's output."""
    places = resources.places()
    if workers is not None and not 1 <= workers <= places:
        raise Error(f"`workers` must be from 1 to the {places} that the Ray cluster has room for")
    facts = launcher.ask("train", *words, "--dry-run")
    if facts["losses_survived"] is None:
        raise Error("one run on Ray is in private mode: run other modes in a sweep")
    folders = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    folders.add_argument("--out")
    folders.add_argument("--resume", nargs="?")
    words = folders.parse_known_args(words)[1]

    parties = Parties(
        launcher, facts, resources, min(workers or min(places, facts["cohort"]), facts["users"])
    )
    try:
        restarts = 0
        while restarts <= _MOST_RESTARTS:
            before = _rounds(parties.folder)
            output = _coordinate(parties, words)
            if output is not None:
                return parties.folder, output
            say("A party was lost; the run goes on once Ray has restarted it")
            restarts = 1 if _rounds(parties.folder) > before else restarts + 1
        raise Error(f"parties were lost {restarts} times without a round in between")
    finally:
        parties.close()
