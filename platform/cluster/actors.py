"""Ray actors as workers, on nodes that may come and go."""

import logging
import math
import pickle
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mulambda.platform.cluster.calls import DIED, RayCalls, actor_class
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.cluster.task_server import pickle_for_worker
from mulambda.platform.objectives.caller_state import pickle_objective
from mulambda.platform.workers.base import Task, Workers
from mulambda.platform.workers.resources import WorkerResources
from mulambda.strategies.common.clock import run_clock
from mulambda.strategies.common.errors import InputError

_LOG = logging.getLogger("mulambda")
_SCAN_SECONDS = 1.0
_OVERDUE_SECONDS = 10.0
_STARTING_SECONDS = 120.0
_KEPT_SHARED = 32
_FAILED_STARTS = 5


@dataclass(eq=False)
class _Actor:
    handle: Any
    node_id: str
    node: str
    launched: float = field(default_factory=time.monotonic)
    task: Task | None = None  # None while it starts, and while it is idle
    task_seconds: float = 0.0  # its recent tasks' seconds, smoothed
    shared: dict[str, None] = field(default_factory=dict)  # the keys it holds, oldest first


class RayWorkers(Workers):
    """Ray actors with equal resources as workers: as many as the nodes hold, up to `most`.

    Each is pinned to a node that has room for it: an actor that fits nowhere would wait silently.
    """

    def __init__(
        self, settings: ClusterSettings, resources: WorkerResources, calls: RayCalls, most: int
    ) -> None:
        self._settings, self._resources, self._calls = settings, resources, calls
        allowed = (
            (settings.cpus or math.inf) / resources.cpus if settings.name == "ray" else math.inf
        )
        self._most = max(1, int(min(most, allowed)))
        self._class: Any = ray.remote(actor_class())
        self._actors: dict[Any, _Actor] = {}  # by Ray's handle
        self._idle: list[_Actor] = []
        self._starting: set[_Actor] = set()  # also idle ones that have not answered a ping
        self._excluded_nodes: set[str] = set()
        self._deaths, self._failed_starts = Counter[str](), Counter[str]()
        self._scanned_at, self._last_had_workers, self._warned = -math.inf, time.monotonic(), False

    def start(self, *, growing: bool) -> None:
        """Wait for the first actors. Unless the cluster may grow, having no room is an error."""
        self._scan_nodes()
        if not self._actors and not growing:
            raise InputError(
                f"{self._shortage_message()}. Change parallel.cpus or parallel.resources."
            )
        patience = math.inf
        while not self.size or (self._starting and time.monotonic() < patience):
            before = self.size
            self.next_finished()
            if self.size > before:  # the others are probably about to follow
                patience = time.monotonic() + 10

    def close(self) -> None:
        for handle in self._actors:
            self._calls.kill_actor(handle)
        self._calls.close()

    @property
    def size(self) -> int:
        return len(self._actors) - len(self._starting)

    @property
    def idle(self) -> int:
        return len(self._idle)

    @property
    def task_seconds(self) -> float:
        return 0.02

    def clock(self) -> float:
        return run_clock()

    def submit(self, task: Task) -> None:
        actor = min(self._idle, key=lambda actor: actor.task_seconds)
        key, forget = task.shared.key, None
        shared = None if key in actor.shared else pickle_objective(task.shared.value)
        actor.shared.pop(key, None)
        actor.shared[key] = None
        if len(actor.shared) > _KEPT_SHARED:
            del actor.shared[forget := next(iter(actor.shared))]
        work = pickle_for_worker((task.function, task.arguments))
        self._idle.remove(actor)
        actor.task = task
        self._calls.send(actor.handle, "perform", key, shared, forget, work)

    def next_finished(self) -> Task | None:
        if time.monotonic() - self._scanned_at > _SCAN_SECONDS:
            self._scan_nodes()
        if not (found := self._calls.next_answer()):
            return None
        actor, answer = self._actors[found[0]], found[1]
        task, actor.task = actor.task, None
        if answer is DIED:
            self._on_actor_death(actor, started=task is not None)
            if task:
                task.node, task.lost = actor.node, f"A worker died on {actor.node}."
            return task
        if task is None:
            self._on_actor_ready(actor, answer)
            return None
        task.node = actor.node
        task.seconds, task.compile_seconds, task.result, task.error = pickle.loads(answer)
        if task.error:
            actor.shared.pop(task.shared.key, None)  # it may never have arrived whole
        actor.task_seconds = 0.7 * actor.task_seconds + 0.3 * task.seconds
        self._idle.append(actor)
        return task

    def _on_actor_ready(self, actor: _Actor, refusal: str) -> None:
        self._starting.remove(actor)
        if refusal or self.size > self._most:
            if refusal:
                self._exclude_node(actor, refusal)
            self._kill_actor(actor)
            self._scanned_at = -math.inf
        else:
            self._failed_starts[actor.node_id] = 0
            self._idle.append(actor)

    def _on_actor_death(self, actor: _Actor, *, started: bool) -> None:
        self._kill_actor(actor)
        self._deaths[actor.node_id] += 1
        if started:
            self._scanned_at = -math.inf
            self._ping_suspects(lambda other: other.node_id == actor.node_id)
            return
        self._starting.remove(actor)
        self._failed_starts[actor.node_id] += 1
        if self._failed_starts[actor.node_id] >= _FAILED_STARTS * self._most:
            self._exclude_node(actor, "its workers die as they start")

    def _kill_actor(self, actor: _Actor) -> None:
        del self._actors[actor.handle]
        self._calls.kill_actor(actor.handle)

    def _ping_suspects(self, suspect: Callable[[_Actor], bool]) -> None:
        """Ping idle actors that may be dead, or a lost task would die with each of them in turn."""
        for actor in [actor for actor in self._idle if suspect(actor)]:
            self._idle.remove(actor)
            self._starting.add(actor)
            self._calls.send(actor.handle, "ping")

    def _exclude_node(self, actor: _Actor, cause: str) -> None:
        if actor.node_id not in self._excluded_nodes:
            self._excluded_nodes.add(actor.node_id)
            _LOG.warning("The node %s gets no work: %s.", actor.node, cause)

    def _scan_nodes(self) -> None:
        """Launch actors on every living node with room, first on those that have lost no worker."""
        self._scanned_at = now = time.monotonic()
        alive = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
        nodes = [node for node in alive if node["NodeID"] not in self._excluded_nodes]
        living = {node["NodeID"] for node in alive}
        self._ping_suspects(lambda actor: actor.node_id not in living)
        taken = Counter(actor.node_id for actor in self._actors.values())
        needs = self._resources.needs()
        # One that is slow to start may be on a dead or a full node, so another may try beside it.
        overdue = sum(now - actor.launched > _OVERDUE_SECONDS for actor in self._starting)
        wanted = self._most + min(overdue, self._most) - len(self._actors)
        for node in sorted(nodes, key=lambda node: self._deaths[node["NodeID"]]):
            room = min(node["Resources"].get(name, 0) / amount for name, amount in needs.items())
            for _ in range(min(wanted, int(room + 1e-9) - taken[node["NodeID"]])):
                self._launch_actor(node, len(alive))
                wanted -= 1
        if self.size:
            self._last_had_workers = now
        else:
            self._warn_or_give_up(now - self._last_had_workers, refused_all=not nodes)

    def _launch_actor(self, node: dict[str, Any], nodes: int) -> None:
        resources = dict(self._resources.resources)
        handle = self._class.options(
            num_cpus=self._resources.cpus,
            num_gpus=resources.pop("GPU", 0),
            memory=resources.pop("memory", None),
            resources=resources,
            scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False),
        ).remote()
        name = node["NodeManagerHostname"] + (f"/{node['NodeID'][:6]}" if nodes > 1 else "")
        self._actors[handle] = _Actor(handle, node["NodeID"], name)
        self._starting.add(self._actors[handle])
        self._calls.set_up(handle)

    def _warn_or_give_up(self, waited: float, *, refused_all: bool) -> None:
        wait = self._settings.wait
        if refused_all:
            raise InputError("No node can work: install this version of mulambda on the nodes.")
        # An actor that has its place may be compiling, which is no reason to give up.
        if waited > wait + (_STARTING_SECONDS if self._actors else 0):
            raise InputError(
                f"{self._shortage_message()}; gave up after cluster.wait={wait:g} seconds."
            )
        if not self._warned and (not self._actors or waited > 20):
            self._warned = True
            if self._settings.name == "ray":
                _LOG.warning("%s; waiting for one that has.", self._shortage_message())

    def _shortage_message(self) -> str:
        return f"No node has {self._resources}{' free' if self._actors else ''} for a worker"
