"""Actors for a run's databases and workers, and waiting for their answers."""

from collections import Counter
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from pruw.ray._actor import Party
from pruw.ray._resources import Resources, live_nodes
from pruw.ray._shipping import say

#: Ray places an actor that asks for no resource at random, whatever node it prefers.
_DATABASE_BYTES = 32 << 20


def database_nodes(count: int, survived: int, own: str, others: list[str]) -> list[str]:
    """Databases in turn on all nodes, but on none more than the plan survives the loss of. The rest
    stay with the driver, whose loss ends the session anyway."""
    nodes = [node for _ in range(max(survived, 1)) for node in [*others, own]]
    return (nodes + [own] * count)[:count]


def place(
    session: str, databases: int, survived: int, workers: int, resources: Resources
) -> tuple[list[Any], list[Any]]:
    """The actors of the databases, and those of the workers."""
    own = ray.get_runtime_context().get_node_id()
    others = [node["NodeID"] for node in live_nodes() if node["NodeID"] != own]
    nodes = database_nodes(databases, survived, own, others)
    actor: Any = ray.remote(max_restarts=-1, max_task_retries=-1)(Party)
    database_actors = []
    for n, node in enumerate(nodes):
        there = NodeAffinitySchedulingStrategy(node, soft=True)
        database = actor.options(num_cpus=0, memory=_DATABASE_BYTES, scheduling_strategy=there)
        database_actors.append(database.remote(f"{session}-database-{n}"))
    worker = actor.options(
        num_cpus=resources.cpus, num_gpus=resources.gpus, scheduling_strategy="SPREAD"
    )
    worker_actors = [worker.remote(f"{session}-worker-{n}") for n in range(workers)]
    counts = ", ".join(str(count) for count in Counter(nodes).values())
    say(f"Ray runs {workers} worker(s), and {databases} databases on nodes by {counts}")
    return database_actors, worker_actors


def answers(calls: list[Any], seconds: float) -> list[Any]:
    """Each call's result, or None if it failed or took longer."""
    ready = set(ray.wait(calls, num_returns=len(calls), timeout=seconds)[0]) if calls else set()
    results = [None] * len(calls)
    for at, call in enumerate(calls):
        if call in ready:
            with suppress(RayError):
                results[at] = ray.get(call)
    return results


def answer_from(node: str, call: Any, seconds: int) -> Any:
    """The result of a call that may take long, or None once the `node` that it runs on is gone."""
    for _ in range(seconds):
        if ray.wait([call], timeout=1)[0]:
            break
        if all(live["NodeID"] != node for live in live_nodes()):
            return None
    return answers([call], 0)[0]
