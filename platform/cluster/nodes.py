"""A cluster's nodes as they join, are lost, and are retired."""

import logging
from collections import Counter
from dataclasses import dataclass
from typing import Any

from mulambda.platform.workers.base import WorkerResources

_LOG = logging.getLogger("mulambda")


@dataclass(frozen=True)
class Node:
    id: str
    host: str
    resources: dict[str, float]  # in all, whoever uses them

    @classmethod
    def from_ray(cls, node: dict[str, Any]) -> "Node":
        return cls(node["NodeID"], node["NodeManagerHostname"], dict(node["Resources"]))

    def room(self, resources: WorkerResources) -> int:
        """How many such workers it holds when nothing else runs on it."""
        needs = resources.needs().items()
        return int(min(self.resources.get(name, 0) / amount for name, amount in needs) + 1e-9)


class NodeList:
    """The nodes that have CPUs, by name. It says in one line what happens to each."""

    def __init__(self) -> None:
        self.alive: dict[str, Node] = {}
        self.names: dict[str, str] = {}  # by id; the host, and part of the id if it has several
        self.retired: dict[str, str] = {}  # by id, each with the cause
        self.quiet = True  # until work has begun, nodes are no news

    def update(self, nodes: list[Node]) -> list[str]:
        """Take the living nodes, and return the ids of those that were lost."""
        before = self.alive
        self.alive = {n.id: n for n in nodes if n.resources.get("CPU")}
        hosts = Counter(node.host for node in self.alive.values())
        for node in (node for node in self.alive.values() if node.id not in self.names):
            self.names[node.id] = node.host + f"/{node.id[:6]}" * (hosts[node.host] > 1)
            if not self.quiet:
                cpus = node.resources["CPU"]
                _LOG.warning("The node %s has joined, with %g CPUs.", self.names[node.id], cpus)
        for lost in (lost_ids := [key for key in before if key not in self.alive]):
            _LOG.warning("The node %s is lost; its work goes to others.", self.names[lost])
        return lost_ids

    def retire(self, node_id: str, cause: str) -> None:
        if node_id not in self.retired:
            self.retired[node_id] = cause
            _LOG.warning("The node %s gets no work: %s.", self.names[node_id], cause.rstrip("."))

    def room(self, resources: WorkerResources) -> int:
        """How many such workers the usable nodes hold."""
        return sum(self.room_by_name(resources).values())

    def room_by_name(self, resources: WorkerResources) -> dict[str, int]:
        rooms = Counter[str]()
        for node in (node for node in self.alive.values() if node.id not in self.retired):
            rooms[self.names[node.id]] += node.room(resources)
        return dict(+rooms)
