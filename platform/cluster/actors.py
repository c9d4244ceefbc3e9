"""Ray actors as workers, on nodes that may come and go."""

import logging
import math
import pickle
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mulambda.platform.cluster.calls import DIED, RayCalls, actor_class
from mulambda.platform.cluster.host import pickled
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.workers.base import Shared, Task, Workers
from mulambda.platform.workers.resources import WorkerResources
from mulambda.strategies.common.errors import InputError

_LOG = logging.getLogger("mulambda")
_SURVEY_SECONDS = 1.0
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
    pace: float = 0.0  # its recent tasks' seconds, smoothed
    shared: dict[str, None] = field(default_factory=dict)  # the keys it holds, oldest first


class RayWorkers(Workers):
    """As many actors of one shape as the nodes hold, up to `most`.

    Each is pinned to a node that has room for it: an actor that fits nowhere would wait silently.
    """

    def __init__(
        self, settings: ClusterSettings, shape: WorkerResources, calls: RayCalls, most: int
    ) -> None:
        self._settings, self._shape, self._calls = settings, shape, calls
        allowed = (settings.cpus or math.inf) / shape.cpus if settings.name == "ray" else math.inf
        self._most = max(1, int(min(most, allowed)))
        self._class: Any = ray.remote(actor_class())
        self._actors: dict[Any, _Actor] = {}  # by Ray's handle
        self._idle: list[_Actor] = []
        self._starting: set[_Actor] = set()  # or asked whether it still lives
        self._refused: set[str] = set()
        self._deaths, self._failed_starts = Counter[str](), Counter[str]()
        self._surveyed, self._last_able, self._warned = -math.inf, time.monotonic(), False

    def start(self, *, growing: bool) -> None:
        """Wait for the first actors. Unless the cluster may grow, having no room is an error."""
        self._survey()
        if not self._actors and not growing:
            raise InputError(f"{self._lack()}. Change parallel.cpus or parallel.resources.")
        patience = math.inf
        while not self.size or (self._starting and time.monotonic() < patience):
            before = self.size
            self.next_finished()
            if self.size > before:  # the others are probably about to follow
                patience = time.monotonic() + 10

    def close(self) -> None:
        for handle in self._actors:
            self._calls.dismiss(handle)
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
        return time.monotonic()

    def submit(self, task: Task) -> None:
        actor = min(self._idle, key=lambda actor: actor.pace)
        key, forget = task.shared.key, None
        shared = None if key in actor.shared else _sendable(task.shared)
        actor.shared.pop(key, None)
        actor.shared[key] = None
        if len(actor.shared) > _KEPT_SHARED:
            del actor.shared[forget := next(iter(actor.shared))]
        work = pickled((task.function, task.arguments))
        self._idle.remove(actor)
        actor.task = task
        self._calls.send(actor.handle, "perform", key, shared, forget, work)

    def next_finished(self) -> Task | None:
        if time.monotonic() - self._surveyed > _SURVEY_SECONDS:
            self._survey()
        if not (found := self._calls.next_answer()):
            return None
        actor, answer = self._actors[found[0]], found[1]
        task, actor.task = actor.task, None
        if answer is DIED:
            self._bury(actor, started=task is not None)
            if task:
                task.node, task.lost = actor.node, f"A worker died on {actor.node}."
            return task
        if task is None:
            self._welcome(actor, answer)
            return None
        task.node = actor.node
        task.seconds, task.result, task.error = pickle.loads(answer)
        if task.error:
            actor.shared.pop(task.shared.key, None)  # it may never have arrived whole
        actor.pace = 0.7 * actor.pace + 0.3 * task.seconds
        self._idle.append(actor)
        return task

    def _welcome(self, actor: _Actor, refusal: str) -> None:
        self._starting.remove(actor)
        if refusal or self.size > self._most:
            if refusal:
                self._refuse(actor, refusal)
            self._dismiss(actor)
            self._surveyed = -math.inf
        else:
            self._failed_starts[actor.node_id] = 0
            self._idle.append(actor)

    def _bury(self, actor: _Actor, *, started: bool) -> None:
        self._dismiss(actor)
        self._deaths[actor.node_id] += 1
        if started:
            self._surveyed = -math.inf
            self._doubt(lambda other: other.node_id == actor.node_id)
            return
        self._starting.remove(actor)
        self._failed_starts[actor.node_id] += 1
        if self._failed_starts[actor.node_id] >= _FAILED_STARTS * self._most:
            self._refuse(actor, "its workers die as they start")

    def _dismiss(self, actor: _Actor) -> None:
        del self._actors[actor.handle]
        self._calls.dismiss(actor.handle)

    def _doubt(self, suspect: Callable[[_Actor], bool]) -> None:
        """Have idle actors answer first, or a lost task would die with each of them in turn."""
        for actor in [actor for actor in self._idle if suspect(actor)]:
            self._idle.remove(actor)
            self._starting.add(actor)
            self._calls.send(actor.handle, "ping")

    def _refuse(self, actor: _Actor, cause: str) -> None:
        if actor.node_id not in self._refused:
            self._refused.add(actor.node_id)
            _LOG.warning("The node %s gets no work: %s.", actor.node, cause)

    def _survey(self) -> None:
        """Fill the room on every living node, those that have lost no worker first."""
        self._surveyed = now = time.monotonic()
        alive = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
        nodes = [node for node in alive if node["NodeID"] not in self._refused]
        living = {node["NodeID"] for node in alive}
        self._doubt(lambda actor: actor.node_id not in living)
        taken = Counter(actor.node_id for actor in self._actors.values())
        needs = self._shape.needs()
        # One that is slow to start may be on a dead or a full node, so another may try beside it.
        overdue = sum(now - actor.launched > _OVERDUE_SECONDS for actor in self._starting)
        wanted = self._most + min(overdue, self._most) - len(self._actors)
        for node in sorted(nodes, key=lambda node: self._deaths[node["NodeID"]]):
            room = min(node["Resources"].get(name, 0) / amount for name, amount in needs.items())
            for _ in range(min(wanted, int(room + 1e-9) - taken[node["NodeID"]])):
                self._launch(node, len(alive))
                wanted -= 1
        if self.size:
            self._last_able = now
        else:
            self._complain(now - self._last_able, refused_all=not nodes)

    def _launch(self, node: dict[str, Any], nodes: int) -> None:
        resources = dict(self._shape.resources)
        handle = self._class.options(
            num_cpus=self._shape.cpus,
            num_gpus=resources.pop("GPU", 0),
            memory=resources.pop("memory", None),
            resources=resources,
            scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False),
        ).remote()
        name = node["NodeManagerHostname"] + (f"/{node['NodeID'][:6]}" if nodes > 1 else "")
        self._actors[handle] = _Actor(handle, node["NodeID"], name)
        self._starting.add(self._actors[handle])
        self._calls.greet(handle)

    def _complain(self, waited: float, *, refused_all: bool) -> None:
        wait = self._settings.wait
        if refused_all:
            raise InputError("No node can work: install this version of mulambda on the nodes.")
        # An actor that has its place may be compiling, which is no reason to give up.
        if waited > wait + (_STARTING_SECONDS if self._actors else 0):
            raise InputError(f"{self._lack()}; gave up after cluster.wait={wait:g} seconds.")
        if not self._warned and (not self._actors or waited > 20):
            self._warned = True
            if self._settings.name == "ray":
                _LOG.warning("%s; waiting for one that has.", self._lack())

    def _lack(self) -> str:
        return f"No node has {self._shape}{' free' if self._actors else ''} for a worker"


def _sendable(shared: Shared) -> bytes:
    try:
        return bytes(cloudpickle.dumps(shared.value))
    except Exception as error:
        raise InputError(
            f"The objective cannot be sent to the workers ({error}). "
            "Open files, locks and connections inside it, not before."
        ) from None
