"""What a worker or a run takes of a node, and how many of them a Ray cluster has room for."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import ray

from pruw import Error

#: Ray counts resources in whole parts of this many.
_PARTS = 10_000


def live_nodes() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"]]


def _kinds_of_node_to_come() -> list[Mapping[str, float]]:
    """The resources of each kind of node that an autoscaler may add."""
    # Ray has no public way to ask, and its earlier versions have none at all.
    with suppress(Exception):
        groups = ray._private.state.state.get_cluster_config().node_group_configs
        return [dict(group.resources) for group in groups if group.max_count != 0]
    return []


@dataclass(frozen=True)
class Resources:
    cpus: int
    gpus: float

    def __post_init__(self) -> None:
        if self.cpus < 1 or self.gpus < 0:
            raise Error("`cpus` must be at least 1, and `gpus` at least 0")

    def places_on(self, node: Mapping[str, float]) -> int:
        """How many of these fit on a node that has such resources."""
        places = int(node.get("CPU", 0) // self.cpus)
        gpus = int(node.get("GPU", 0))
        if self.gpus >= 1:
            return min(places, int(gpus // self.gpus))
        if self.gpus > 0:
            # A share cannot span two cards.
            return min(places, gpus * (_PARTS // max(round(self.gpus * _PARTS), 1)))
        return places

    def places(self) -> int:
        """How many of these the cluster has room for now."""
        return sum(self.places_on(node["Resources"]) for node in live_nodes())

    def may_get_more_places(self) -> bool:
        """Whether nodes with room may yet join. A head that has no CPUs to give waits for some."""
        if any(map(self.places_on, _kinds_of_node_to_come())):
            return True
        return not any(node["Resources"].get("CPU") for node in live_nodes())

    def check_fit(self, count: int) -> None:
        """Fails if the cluster has no room for so many of these, and will have none."""
        places = self.places()
        if places >= count or self.may_get_more_places():
            return
        if places == 0:
            raise Error(
                f"no node of the Ray cluster has {self.cpus} CPU(s) and {self.gpus:g} GPU(s)"
            )
        raise Error(f"`workers` must be from 1 to the {places} that the Ray cluster has room for")
