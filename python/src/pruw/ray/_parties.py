"""A run's databases and workers: starting them on what they have kept, and saving that."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError

from pruw import Error
from pruw.ray._actor import Fetched, Load, Status, Whereabouts
from pruw.ray._generations import Generations, add_states
from pruw.ray._placement import answer_from, answers, place
from pruw.ray._resources import Resources
from pruw.ray._session import PATIENCE_SECONDS, Session
from pruw.ray._shipping import Cargo, Launcher, cause_in, digests, json_in, pack, say, unpack

#: An actor that is silent for this long counts as lost.
_SILENT_SECONDS = 10
#: How long actors may take to be placed and to get their files.
_START_SECONDS = 600
#: How long one may take to hand over its files, while its node lives.
_FETCH_SECONDS = 3600


class Lost(Exception):
    """What the parties held is lost, so that the run must go back to its generation."""


class _Unfetched(Exception):
    """A party's files could not be fetched whole."""


def choose_addresses(databases: list[Any], coordinator: str) -> list[str]:
    """They choose in turn, since none listens yet and two on one node could take the same port."""
    addresses: list[str] = []
    for actor in databases:
        call = actor.choose_address.remote([coordinator, *addresses])
        addresses.append(ray.get(call, timeout=_START_SECONDS))
    return addresses


class Parties:
    def __init__(
        self,
        launcher: Launcher,
        session: Session,
        facts: Mapping[str, Any],
        resources: Resources,
        workers: int,
    ) -> None:
        self.launcher = launcher
        self.session = session
        self._generations = Generations(session.folder)
        if self._generations.open():
            say(f"The last session was killed; its last save is of round {session.rounds()}")
        self._users = facts["users"]
        self._resources = resources
        self._load = Load(launcher, launcher.ship(), Cargo().ship(facts["paths"]))
        self.databases, self._workers = place(
            session.name, facts["databases"], facts["losses_survived"], workers, resources
        )
        #: These are the workers that have a place, and so a range of users.
        self.working: list[Any] = []
        #: The node on which each party has its files.
        self._nodes: dict[Any, str] = {}
        #: Whether the generation has all that the parties hold.
        self.is_saved = True
        #: Whether a worker's folder was lost, and it is yet to be seen if any states were in it.
        self._has_lost_a_worker = False
        #: Whether any party's folder was ever lost in this session.
        self.has_had_a_loss = False

    def _has_its_files(self, actor: Any, found: Whereabouts | None) -> bool:
        has_them = found is not None and found.has_kept and found.node == self._nodes.get(actor)
        self.has_had_a_loss |= actor in self._nodes and not has_them
        return has_them

    def _users_of(self, actor: Any) -> range:
        n = self.working.index(actor)
        count = len(self.working)
        return range(self._users * n // count, self._users * (n + 1) // count)

    def start(self, coordinator: str) -> bool:
        """Starts all anew, for a coordinator at this address. It says whether all are well."""
        self._start_databases(coordinator)
        self._start_workers()
        self.is_saved = False
        found = self._status()
        if found is None:
            return False
        self._rebuild_lost_shards(found)
        if self._has_lost_a_worker and found.get("keeps_states", True):
            raise Lost("what some users had kept was lost with their worker's node")
        self._has_lost_a_worker = False
        return True

    def _start_databases(self, coordinator: str) -> None:
        try:
            calls = [actor.stop.remote() for actor in self.databases]
            stopped: list[Whereabouts] = ray.get(calls, timeout=_START_SECONDS)
            addresses = choose_addresses(self.databases, coordinator)
        except RayError as error:
            raise Error(f"Ray could not start the databases: {error}") from error
        self.session.write_addresses(coordinator, addresses)
        calls = []
        for n, (actor, found) in enumerate(zip(self.databases, stopped, strict=True)):
            shard = None
            if not self._has_its_files(actor, found):
                shard = pack({".": self._generations.shard(n)} if self.is_saved else {})
            words = ["serve", f"--database={n}", f"--listen={addresses[n]}"]
            files = self.session.files_of(f"database-{n}")
            calls.append(actor.start.remote(replace(self._load, cargo={}), words, files, shard))
        for actor, found in zip(self.databases, ray.get(calls), strict=True):
            self._nodes[actor] = found.node

    def _placed_workers(self) -> dict[Any, Whereabouts]:
        """After a node's loss some may have no place, and the others then share their users."""
        calls = [actor.stop.remote() for actor in self._workers]
        places = min(len(calls), self._resources.places())
        if places == 0:
            say("Waiting for Ray to add a node with room for a worker")
        ray.wait(calls, num_returns=max(places, 1), timeout=_SILENT_SECONDS * 3)
        ray.wait(calls, timeout=_START_SECONDS)
        found = zip(self._workers, answers(calls, 0), strict=True)
        placed = {actor: whereabouts for actor, whereabouts in found if whereabouts}
        if not placed:
            raise Error(
                f"Ray could not start a worker in {_START_SECONDS} s: its resources may be in use"
            )
        return placed

    def _start_workers(self) -> None:
        placed = self._placed_workers()
        are_whole = all([self._has_its_files(actor, placed.get(actor)) for actor in self.working])
        self._has_lost_a_worker |= not (are_whole or self.is_saved)
        # Users can be dealt out anew only while the generation has their states.
        deals_anew = not are_whole or (self.is_saved and list(placed) != self.working)
        if deals_anew:
            self.working = list(placed)
            for actor in self._workers:
                self._nodes.pop(actor, None)

        calls = []
        for n, actor in enumerate(self.working):
            users = self._users_of(actor)
            certificate = n % self.session.certificates
            words = [
                "worker",
                f"--users={users.start}-{users.stop - 1}",
                f"--certificate={certificate}",
                f"--threads={self._resources.cpus}",
                f"--wait={_START_SECONDS}",
            ]
            files = self.session.files_of(f"user-{certificate}")
            states = pack(self._generations.states_of(users)) if deals_anew else None
            calls.append(actor.start.remote(self._load, words, files, states))
        # A worker whose node is lost just now may find no other place.
        for actor, call in zip(self.working, calls, strict=True):
            found = answer_from(placed[actor].node, call, _START_SECONDS)
            if found is not None and deals_anew:
                self._nodes[actor] = found.node
            elif not self._has_its_files(actor, found):
                self._has_lost_a_worker = True

    def _status(self) -> dict[str, Any] | None:
        """The cluster's status once all databases are up, unless one has failed."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            done = self.launcher.run("cluster", "status", "--json", "--cluster", self.session.home)
            try:
                found = json_in(done.stdout)
            except ValueError:
                raise Error(f"cannot get the cluster's status: {cause_in(done.stderr)}") from None
            if all(database["state"] != "down" for database in found["databases"]):
                return found
            if not self.is_well(self.databases):
                break
        return None

    def _rebuild_lost_shards(self, status: Mapping[str, Any]) -> None:
        states = [database["state"] for database in status["databases"]]
        lost = ", ".join(str(n) for n, state in enumerate(states) if state == "empty")
        if not lost or (status["step"] is None and self.session.rounds() == 0):
            return
        try:
            self.launcher.do("cluster", "repair", "--cluster", self.session.home)
        except Error as error:
            problem = f"database {lost} lost its shard, which cannot be rebuilt: {error}"
            raise Lost(problem) from None
        say(f"Rebuilt database {lost}, whose shard was lost with its node")

    def is_well(self, actors: list[Any]) -> bool:
        calls = [actor.status.remote() for actor in actors]
        statuses: list[Status | None] = answers(calls, _SILENT_SECONDS)
        for actor, status in zip(actors, statuses, strict=True):
            if status is not None and status.error is not None:
                if actor in self.working:
                    raise Error(f"a worker failed: {status.error}")
                say(f"a database failed: {status.error}")
        return all(status is not None and status.is_well for status in statuses)

    def save(self) -> bool:
        """Stops the parties, and makes a generation of what they hold. No coordinator may run.

        If anything is missing or wrong, the old generation stays and this gives False.
        """
        if self.is_saved or self._has_lost_a_worker:
            return self.is_saved
        # This settles any commit that was under way, and checks that the shards are of one model.
        if self.launcher.run("cluster", "repair", "--cluster", self.session.home).returncode != 0:
            return False
        try:
            with self._generations.saving() as new:
                for n, actor in enumerate(self.databases):
                    self._fetch(actor, new / f"data/database-{n}")
                for actor in self.working:
                    self._fetch(actor, new / "fetched")
                    add_states(new / "fetched", self._users_of(actor), new / "state")
        except _Unfetched:
            return False
        except OSError as error:
            raise Error(f"cannot save the run in {self.session.folder}: {error}") from error
        self.is_saved = True
        return True

    def _fetch(self, actor: Any, folder: Path) -> None:
        node = self._nodes.get(actor, "")
        fetched: Fetched | None = answer_from(node, actor.fetch.remote(), _FETCH_SECONDS)
        if fetched is None or not self._has_its_files(actor, fetched.whereabouts):
            raise _Unfetched
        unpack(fetched.packed, folder)
        if digests(folder) != fetched.digests:
            raise _Unfetched

    def go_back(self) -> None:
        """Has all parties start from the generation next time."""
        self._generations.go_back()
        self._nodes = {}
        self.working = []
        self.is_saved = True
        self._has_lost_a_worker = False

    def close(self) -> None:
        """Leaves the run folder at its generation, and ends the actors."""
        self._generations.close()
        started = self.databases + self.working
        cleared = answers([actor.clear.remote() for actor in started], _SILENT_SECONDS)
        for actor in self.databases + self._workers:
            ray.kill(actor)
        self.session.close(are_nodes_clear=all(cleared) and not self.has_had_a_loss)
