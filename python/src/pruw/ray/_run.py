"""One private run: databases and workers as actors, and the coordinator beside the driver.

Ray restarts actors, perhaps on other nodes. The driver then stops the coordinator, hands out the
new addresses, has lost shards rebuilt, and resumes. If too much is lost, it goes back to the last
generation that it saved. A round lands whole or not at all, so the model is an unbroken run's.
"""

import argparse
import re
import subprocess
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ray.exceptions import RayActorError

from pruw import Error
from pruw.ray._actor import free_address
from pruw.ray._parties import Lost, Parties
from pruw.ray._resources import Resources
from pruw.ray._session import Session
from pruw.ray._shipping import Launcher, cause_in, say, spawn

#: How long a run trains between two saves, unless it is told otherwise.
SAVE_SECONDS = 300.0

_POLL_SECONDS = 0.5
#: How long the coordinator has to end its round after Ctrl-C.
_STOP_SECONDS = 30
#: The exit status of a run that has stopped when it was asked to.
_STOPPED = 130
#: Losses in a row without a new round.
_MOST_LOSSES = 5


@dataclass(frozen=True)
class _Stretch:
    """How the coordinator's work between two starts has ended."""

    #: It has output only once the run is over.
    output: str | None = None
    has_lost_a_party: bool = False


def _ask_to_stop(coordinator: "subprocess.Popen[bytes]") -> None:
    """A signal would not do: Ray's actors block SIGINT, and so does any job that they start."""
    assert coordinator.stdin is not None
    coordinator.stdin.close()


def _coordinate(parties: Parties, words: list[str], seconds: float) -> _Stretch:
    """Starts all parties, and trains to the end or for about so many `seconds`."""
    address = free_address()
    launcher = parties.launcher
    session = parties.session
    try:
        if not parties.start(address):
            return _Stretch(has_lost_a_party=True)
    except RayActorError:
        return _Stretch(has_lost_a_party=True)

    own = ["--cluster", session.home, "--workers", "--listen", address, "--resume", session.folder]
    log_path = session.home / "coordinator.log"
    with tempfile.TemporaryFile() as output, log_path.open("wb") as log:
        process = spawn(
            launcher.command("train", *words, *own, "--stop-with-input"),
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=log,
            env=launcher.environment(),
            start_new_session=True,
        )
        try:
            is_well, was_paused = _watch(process, parties, log_path, time.monotonic() + seconds)
        except KeyboardInterrupt:
            _ask_to_stop(process)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
            raise
        finally:
            process.kill()
            process.wait()
            _ask_to_stop(process)
        output.seek(0)
        if process.returncode == 0:
            return _Stretch(output.read().decode())
    if is_well and was_paused and process.returncode == _STOPPED:
        return _Stretch()
    if is_well and process.returncode > 0:
        raise Error(cause_in(log_path.read_text(errors="replace")))
    return _Stretch(has_lost_a_party=True)


def _watch(
    coordinator: "subprocess.Popen[bytes]", parties: Parties, log: Path, pause_at: float
) -> tuple[bool, bool]:
    """Passes the coordinator's log on until it ends, or until a party is not well.

    It says whether all are well, and whether it has asked the coordinator to pause for a save.
    """
    was_paused = False
    has_committed = False
    with log.open(errors="replace") as unread:
        while coordinator.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                coordinator.wait(_POLL_SECONDS)
            news = re.sub(r"(?ms)^(error: |stopped at the end).*", "", unread.read()).rstrip("\n")
            if news:
                say(news)
            if coordinator.returncode != 0 and not parties.is_well(
                parties.databases + parties.working
            ):
                return False, was_paused
            has_committed |= "committed round" in news
            if has_committed and not was_paused and time.monotonic() >= pause_at:
                _ask_to_stop(coordinator)
                was_paused = True
    return True, was_paused


def _train(parties: Parties, words: list[str], save_seconds: float) -> str:
    """Trains until the run is over and saved, and gives the coordinator's output."""
    session = parties.session
    save_at = time.monotonic() + save_seconds
    furthest_round = session.rounds()
    losses = 0
    # If a run fails from its very generation, going back to that again would not help.
    is_from_generation = True
    while losses <= _MOST_LOSSES:
        try:
            stretch = _coordinate(parties, words, save_at - time.monotonic())
        except (Lost, Error) as error:
            has_lost_data = isinstance(error, Lost) or "--fresh-states" in str(error)
            if not has_lost_data:
                raise
            if is_from_generation and not parties.has_had_a_loss:
                raise Error(str(error)) from None
            parties.go_back()
            say(f"{error}. The run goes back to its save of round {session.rounds()}")
            is_from_generation = True
            losses += 1
            continue

        if not stretch.has_lost_a_party and parties.save():
            say(f"Saved the run after round {session.rounds()}")
            if stretch.output is not None:
                return stretch.output
            save_at = time.monotonic() + save_seconds
            is_from_generation = True
            losses = 0
        else:
            say("A party was lost; the run goes on once Ray has restarted it")
            is_from_generation = False
            losses = 1 if session.rounds() > furthest_round else losses + 1
        furthest_round = max(furthest_round, session.rounds())
    raise Error(f"parties were lost {losses} times without a new round in between")


def _facts(launcher: Launcher, words: list[str]) -> Mapping[str, Any]:
    try:
        facts = launcher.ask("train", *words, "--dry-run")
    except Error as error:
        if "--ignore-memory" not in str(error):
            raise
        # Only the coordinator has to fit on this node.
        facts = launcher.ask("train", *words, "--dry-run", "--workers")
    if facts["losses_survived"] is None:
        raise Error("one run on Ray is in private mode: run other modes in a sweep")
    return facts


def run_on_actors(
    launcher: Launcher,
    words: list[str],
    resources: Resources,
    workers: int | None,
    save_seconds: float,
) -> tuple[Path, str]:
    """Trains as `words` say, and gives the run folder and the coordinator's output."""
    if workers is not None and workers < 1:
        raise Error(f"`workers` must be at least 1, not {workers}")
    if not save_seconds >= 0:
        raise Error(f"`save_seconds` must be at least 0, not {save_seconds}")
    resources.check_fit(workers or 1)
    facts = _facts(launcher, words)
    folders = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    folders.add_argument("--out")
    folders.add_argument("--resume", nargs="?")
    words = folders.parse_known_args(words)[1]

    workers = min(workers or min(max(resources.places(), 1), facts["cohort"]), facts["users"])
    session = Session(launcher, facts, workers)
    parties = Parties(launcher, session, facts, resources, workers)
    try:
        return session.folder, _train(parties, words, save_seconds)
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt):
            say(f"stopped; go on with --resume {session.folder}")
        # What cannot be saved leaves the last generation as it is.
        with suppress(Exception):
            parties.save()
        raise
    finally:
        is_saved = parties.is_saved
        parties.close()
        if not is_saved:
            say(f"The run could not be saved, and is back at its save of round {session.rounds()}")
