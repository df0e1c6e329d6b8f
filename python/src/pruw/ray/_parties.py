"""A run's databases and workers, as actors that Ray places and restarts."""

import secrets
import shutil
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import ray
import tomlkit
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from pruw import Error
from pruw.ray._actor import Load, Party, Status
from pruw.ray._shipping import Cargo, Launcher, Resources, json_in, live_nodes, pack, say, unpack

#: An actor that is silent for this long counts as lost.
_SILENT_SECONDS = 10
#: The coordinator must wait longer, or it would count a lost worker's users as dropped.
_PATIENCE_SECONDS = 120
#: How long actors may take to be placed and to get their files.
_START_SECONDS = 600
#: Ray places an actor that asks for no resource at random, whatever node it prefers.
_DATABASE_BYTES = 32 << 20


def database_nodes(count: int, survived: int, own: str, others: list[str]) -> list[str]:
    """Databases in turn on all nodes, but on none more than the plan survives the loss of. The rest
    stay with the driver, whose loss ends the run anyway."""
    nodes = [node for _ in range(max(survived, 1)) for node in [*others, own]]
    return (nodes + [own] * count)[:count]


def _answers(calls: list[Any], seconds: float) -> list[Any]:
    """Each call's result, or None if it failed or took longer."""
    ready = set(ray.wait(calls, num_returns=len(calls), timeout=seconds)[0]) if calls else set()
    answers = [None] * len(calls)
    for at, call in enumerate(calls):
        if call in ready:
            with suppress(RayError):
                answers[at] = ray.get(call)
    return answers


class Parties:
    def __init__(
        self, launcher: Launcher, facts: Mapping[str, Any], resources: Resources, workers: int
    ) -> None:
        self.launcher, self.users, self.resources = launcher, facts["users"], resources
        self.folder = Path(facts["out"]).absolute()
        self.home = self.folder / "cluster"
        self.certificates = self._init_cluster(facts["databases"], workers)
        self.has_begun = False
        self.has_states = False

        own = ray.get_runtime_context().get_node_id()
        others = [node["NodeID"] for node in live_nodes() if node["NodeID"] != own]
        nodes = database_nodes(facts["databases"], facts["losses_survived"], own, others)
        actor: Any = ray.remote(max_restarts=-1, max_task_retries=-1)(Party)
        name = secrets.token_hex(8)
        self.load = Load(launcher, launcher.ship(), Cargo().ship(facts["paths"]))
        self.databases = [
            actor.options(
                num_cpus=0,
                memory=_DATABASE_BYTES,
                scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=True),
            ).remote(f"{name}-database-{n}")
            for n, node in enumerate(nodes)
        ]
        worker = actor.options(
            num_cpus=resources.cpus, num_gpus=resources.gpus, scheduling_strategy="SPREAD"
        )
        self.workers = [worker.remote(f"{name}-worker-{n}") for n in range(workers)]
        self.working: list[Any] = []
        counts = ", ".join(str(count) for count in Counter(nodes).values())
        say(f"Ray runs {workers} worker(s), and {len(nodes)} databases on nodes by {counts}")

    def _init_cluster(self, databases: int, workers: int) -> int:
        if not (self.home / "cluster.toml").exists():
            self.launcher.do(
                "cluster",
                "init",
                self.home,
                "--databases",
                databases,
                "--users",
                workers,
            )
        return len(list(self.home.glob("keys/user-*.key")))

    def _files(self, party: str) -> bytes:
        names = ["cluster.toml", "ca.pem", f"keys/{party}.pem", f"keys/{party}.key"]
        return pack({name: self.home / name for name in names})

    def _write_addresses(self, coordinator: str, databases: list[str]) -> None:
        path = self.home / "cluster.toml"
        cluster = tomlkit.parse(path.read_text("utf-8"))
        cluster["coordinator"] = coordinator
        cluster["databases"] = databases
        cluster["patience_seconds"] = float(_PATIENCE_SECONDS)
        path.write_text(tomlkit.dumps(cluster), "utf-8")

    def start_databases(self, address: str) -> None:
        try:
            stopped = ray.get(
                [actor.stop.remote() for actor in self.databases], timeout=_START_SECONDS
            )
        except RayError as error:
            raise Error(f"Ray could not start the databases: {error}") from error
        self._write_addresses(address, [listen for listen, _ in stopped])
        calls = []
        for n, (actor, (listen, _)) in enumerate(zip(self.databases, stopped, strict=True)):
            shard = None if self.has_begun else pack({".": self.home / f"data/database-{n}"})
            words = ["serve", f"--database={n}", f"--listen={listen}"]
            calls.append(
                actor.start.remote(
                    replace(self.load, cargo={}), words, self._files(f"database-{n}"), shard
                )
            )
        ray.get(calls)

    def repair(self) -> None:
        """Rebuilds the shards of databases that have lost their folders, if there is a model."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            found = json_in(
                self.launcher.run("cluster", "status", "--json", "--cluster", self.home).stdout
            )
            states = [database["state"] for database in found["databases"]]
            if "down" not in states:
                break
            if time.monotonic() > deadline or not self.is_well(self.databases):
                return
        lost = ", ".join(str(n) for n, state in enumerate(states) if state == "empty")
        if lost and found["step"] is not None:
            try:
                self.launcher.do("cluster", "repair", "--cluster", self.home)
            except Error as error:
                raise Error(
                    f"database {lost} lost its shard, which cannot be rebuilt: {error}"
                ) from None
            say(f"Rebuilt database {lost}, whose shard was lost with its node")

    def fetch_states(self) -> None:
        for packed in _answers([actor.kept.remote() for actor in self.working], _SILENT_SECONDS):
            if packed is not None:
                unpack(packed, self.home / "state")

    def start_workers(self) -> None:
        # After a node's loss some may have no place, and the others share their users.
        calls = [actor.stop.remote() for actor in self.workers]
        ray.wait(
            calls, num_returns=min(len(calls), self.resources.places()), timeout=_SILENT_SECONDS * 3
        )
        ray.wait(calls, timeout=_START_SECONDS)
        placed = {
            actor: answer[1]
            for actor, answer in zip(self.workers, _answers(calls, 0), strict=True)
            if answer
        }
        if not placed:
            raise Error(
                f"Ray could not start a worker in {_START_SECONDS} s: its resources may be in use"
            )
        if self.has_states and any(placed.get(actor, True) for actor in self.working):
            say(
                "warning: what some users had kept was lost with their worker's node, so the "
                "model will differ from an unbroken run's"
            )
        self.working = list(placed)
        self.fetch_states()
        states = ray.put(
            pack({path.name: path for path in self.home.glob("state/*") if path.is_dir()})
        )
        users, count, calls = self.users, len(self.working), []
        for n, actor in enumerate(self.working):
            own, certificate = (
                f"{users * n // count}-{users * (n + 1) // count - 1}",
                n % self.certificates,
            )
            words = [
                "worker",
                f"--users={own}",
                f"--certificate={certificate}",
                f"--threads={self.resources.cpus}",
                f"--wait={_START_SECONDS}",
            ]
            calls.append(
                actor.start.remote(self.load, words, self._files(f"user-{certificate}"), states)
            )
        ray.get(calls)

    def is_well(self, actors: list[Any]) -> bool:
        statuses: list[Status | None] = _answers(
            [actor.status.remote() for actor in actors], _SILENT_SECONDS
        )
        for actor, status in zip(actors, statuses, strict=True):
            if status is not None and actor in self.working:
                self.has_states |= status.has_states
                if status.error is not None:
                    raise Error(f"a worker failed: {status.error}")
            elif status is not None and status.error is not None:
                say(f"a database failed: {status.error}")
        return all(status is not None and status.is_well for status in statuses)

    def start(self, coordinator: str) -> None:
        """Starts all anew, for a coordinator at this address."""
        may_have_model = self.has_begun or (self.home / "data").exists()
        self.start_databases(coordinator)
        self.has_begun = True
        self.start_workers()
        if may_have_model:
            self.repair()

    def close(self) -> None:
        """Fetches shards and users' states into the run folder, for a resume. Ends the actors."""
        if self.has_begun:
            self.fetch_states()
            for n, actor in enumerate(self.databases):
                [packed] = _answers([actor.kept.remote()], _PATIENCE_SECONDS)
                shutil.rmtree(self.home / f"data/database-{n}", ignore_errors=True)
                unpack(packed or pack({}), self.home / f"data/database-{n}")
        _answers(
            [actor.clear.remote() for actor in self.databases + (self.working or self.workers)],
            _SILENT_SECONDS,
        )
        for actor in self.databases + self.workers:
            ray.kill(actor)
