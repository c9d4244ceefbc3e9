"""Ray actors as workers, on nodes that may come and go, and that others use too."""

import itertools
import logging
import math
import pickle
import re
import time
from collections import defaultdict, deque
from collections.abc import Collection
from dataclasses import dataclass, field

from mulambda import __version__
from mulambda.platform.cluster.link import BrokerLink
from mulambda.platform.cluster.output import OutputLog, last_lines
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.cluster.sockets import Invitation
from mulambda.platform.cluster.task_server import pickle_for_worker
from mulambda.platform.cluster.worker import last_output_reader
from mulambda.platform.objectives.caller_state import pickle_objective
from mulambda.platform.system.versions import code_checksum
from mulambda.platform.workers.base import Task, WorkerResources
from mulambda.platform.workers.reissue import NodeWorkers
from mulambda.strategies.common.clock import run_clock
from mulambda.strategies.common.errors import InputError

_LOG = logging.getLogger("mulambda")
_NUMBERS = itertools.count(1)
_TICK_SECONDS = 0.2
_SLOW_START_SECONDS = 10.0
_STARTING_SECONDS = 120.0
_JOINING_SECONDS = 600.0  # for a Slurm job's nodes, which may load Ray from a busy shared disk
_IDLE_SECONDS = 2.0  # before a worker that is not needed goes back to the cluster
_OUTPUT_SECONDS = 6.0  # to wait for a dead worker's last output
_FEWEST_ASKED = 8  # of an autoscaler, beyond what the cluster holds
_KEPT_SHARED = 32
_FAILED_STARTS = 5
_DEATHS_SHOWN = 5


@dataclass(eq=False)
class _Actor:
    number: int = field(default_factory=lambda: next(_NUMBERS))
    since: float = field(default_factory=time.monotonic)  # its launch, last answer or death
    node_id: str = ""  # once Ray has placed it
    node: str = ""
    output: str = ""  # the file of what it prints, once it has been ready
    task: Task | None = None
    task_seconds: float = 0.0  # its recent tasks' seconds, smoothed
    shared: dict[str, None] = field(default_factory=dict)  # the keys it holds, oldest first


class RayWorkers(NodeWorkers):
    """Ray actors with equal resources as workers: as many as there is work and room for.

    Ray places them. Those that find no room wait, which is how an autoscaler learns of the need.
    Ray says nothing of an actor that fits nowhere, and a dead node looks alive for a while.
    """

    def __init__(
        self,
        link: BrokerLink,
        settings: ClusterSettings,
        resources: WorkerResources,
        most: int,
        log: OutputLog,
    ) -> None:
        self._link = link
        self._nodes = link.nodes
        self._log = log
        self._settings = settings
        self._resources = resources
        allowed = (settings.cpus or math.inf) / resources.cpus if not link.folder else math.inf
        self._most = self._needed = max(1, int(min(most, allowed)))
        self._actors: dict[int, _Actor] = {}  # by number
        self._idle: list[_Actor] = []
        self._unready: set[_Actor] = set()  # also idle ones that have not answered a ping
        self._dead: dict[int, tuple[_Actor, str]] = {}  # whose last output is on its way
        self._finished: deque[Task] = deque()
        self._failed_starts = defaultdict[str, float](float)
        self._deaths = 0
        self._spare = 0
        self._cut_off: set[str] = set()  # the nodes that were named for a silent socket
        self._ticked = self._last_trouble = -math.inf
        self._least = 1
        self._short_since = time.monotonic()
        self._warned = False

    def start(self) -> None:
        """Wait for `cluster.min_workers`, and for any others that are about to follow."""
        self._least = min(self._settings.min_workers, self._most)
        if self._link.folder and self._nodes.room(self._resources) < self._least:
            keys = "cluster.cpus" if self._least > 1 else "parallel.cpus or parallel.resources"
            raise InputError(f"{self._shortage()}. Change {keys}.")
        patience = math.inf
        while self.size < self._least or (self._are_starting() and time.monotonic() < patience):
            before = self.size
            self.next_finished()
            if self.size > before:
                patience = time.monotonic() + _SLOW_START_SECONDS
        self._least = 1
        self._nodes.quiet = False

    def close(self) -> None:
        for actor in list(self._actors.values()):
            self._kill(actor)

    @property
    def size(self) -> int:
        return len(self._actors) - len(self._unready)

    @property
    def idle(self) -> int:
        return len(self._idle)

    @property
    def task_seconds(self) -> float:
        return 0.02

    def clock(self) -> float:
        return run_clock()

    def by_node(self) -> dict[str, int]:
        return self._nodes.room_by_name(self._resources)

    def need(self, count: int) -> None:
        self._needed = max(1, min(count, self._most))

    def set_spare(self, count: int) -> None:
        self._spare = count

    def nodes(self, *, idle: bool = False) -> set[str]:
        ready = self._idle if idle else (a for a in self._actors.values() if a not in self._unready)
        return {actor.node for actor in ready}

    def submit(self, task: Task, avoiding: Collection[str] = ()) -> None:
        actor = min(self._idle, key=lambda actor: (actor.node in avoiding, actor.task_seconds))
        key = task.shared.key
        forget = None
        shared = None if key in actor.shared else pickle_objective(task.shared.value)
        actor.shared.pop(key, None)
        actor.shared[key] = None
        if len(actor.shared) > _KEPT_SHARED:
            del actor.shared[forget := next(iter(actor.shared))]
        work = pickle_for_worker((task.function, task.arguments))
        self._idle.remove(actor)
        actor.task = task
        task.node = actor.node
        self._link.call(actor.number, "perform", key, shared, forget, work)

    def next_finished(self) -> Task | None:
        if time.monotonic() - self._ticked > _TICK_SECONDS:
            self._tick()
        if not self._finished and (event := self._link.next_event(_TICK_SECONDS)):
            kind, number, value = event
            if kind == "nodes":
                self._on_nodes_lost(value)
            elif number in self._dead:
                if kind == "output":
                    self._report_death(*self._dead.pop(number), value)
            elif number in self._actors:
                getattr(self, f"_on_{kind}")(self._actors[number], value)
        return self._finished.popleft() if self._finished else None

    def suspect(self, node: str) -> None:
        """Ping a node's idle actors, or a lost task would be lost with each of them in turn."""
        self._last_trouble = time.monotonic()
        for actor in [actor for actor in self._idle if actor.node == node]:
            self._idle.remove(actor)
            self._unready.add(actor)
            actor.since = time.monotonic()
            self._link.call(actor.number, "ping")

    def abandon(self, task: Task) -> None:
        for actor in [actor for actor in self._actors.values() if actor.task is task]:
            self._kill(actor)

    def retire(self, node: str, cause: str) -> None:
        for node_id in [key for key in self._nodes.alive if self._nodes.names[key] == node]:
            self._nodes.retire(node_id, cause)
        for actor in list(self._actors.values()):  # one that waits could still be placed there
            if actor.node in (node, "") and actor.task is None:
                self._kill(actor)

    def _on_placed(self, actor: _Actor, node_id: str) -> None:
        actor.node_id = node_id
        if node_id in self._nodes.retired:
            self._kill(actor)
        else:
            link = self._link
            versions = (__version__, code_checksum())
            folder = str(link.folder) if link.folder else None
            link.send("set_up", actor.number, versions, self._resources.cpus, folder)

    def _on_ready(self, actor: _Actor, answer: str | tuple[str, Invitation | None]) -> None:
        if not self._learn_node(actor):
            self._kill(actor)
        elif isinstance(answer, str):
            is_proven = actor.node in self.nodes()
            self._fail_start(actor, answer, 1 if is_proven else math.inf)
        else:
            self._failed_starts[actor.node_id] = 0
            actor.output, invitation = answer
            self._link.connect(actor.number, invitation)

    def _on_connected(self, actor: _Actor, _: str) -> None:
        self._make_idle(actor)

    def _on_answer(self, actor: _Actor, answer: bytes) -> None:
        task = actor.task
        actor.task = None
        if task:
            task.seconds, task.compile_seconds, task.result, task.error, said = pickle.loads(answer)
            self._log.add(f"{actor.node} worker {actor.number}", said)
            if task.error:
                actor.shared.pop(task.shared.key, None)  # it may never have arrived whole
            actor.task_seconds = 0.7 * actor.task_seconds + 0.3 * task.seconds
            self._finished.append(task)
        self._make_idle(actor)

    def _on_died(self, actor: _Actor, cause: str) -> None:
        if not actor.output:
            if actor.node_id and self._learn_node(actor):
                share = 1 / max(1, self._nodes.alive[actor.node_id].room(self._resources))
                return self._fail_start(actor, "its workers die as they start", share)
            return self._kill(actor)
        self._kill(actor)
        self.suspect(actor.node)
        if actor.task is None:
            return
        reason = " for lack of memory" if "memory" in cause and "running low" in cause else ""
        if re.search("node (has died|was terminated)", cause):
            self._report_death(actor, "", None)
        elif self._link.folder:
            self._report_death(actor, reason, last_output_reader()(actor.output))
        else:
            actor.since = time.monotonic()
            self._dead[actor.number] = (actor, reason)
            self._link.send("fetch_output", actor.number, actor.node_id, actor.output)

    def _on_cut_off(self, actor: _Actor, _: str) -> None:
        """Replace a worker whose socket has gone silent. Its successor can work through Ray."""
        if actor.node not in self._cut_off:
            self._cut_off.add(actor.node)
            _LOG.warning(
                "The socket to a worker on %s has gone silent, as behind a new firewall. Its work "
                "is redone, and goes through Ray if no socket opens.",
                actor.node,
            )
        self._kill(actor)
        self.suspect(actor.node)
        self._report_death(actor, "", None)

    def _on_nodes_lost(self, node_ids: list[str]) -> None:
        for actor in [actor for actor in self._actors.values() if actor.node_id in node_ids]:
            self._kill(actor)
            self._last_trouble = time.monotonic()
            self._report_death(actor, "", None)

    def _report_death(self, actor: _Actor, reason: str, output: bytes | None) -> None:
        """Finish a dead actor's task. Without output its node is gone, which is other news."""
        if actor.task is None:
            return
        self._log.add(f"{actor.node} worker {actor.number}", output or b"")
        said = f" Its last output:\n{lines}\n" if (lines := last_lines(output or b"")) else ""
        actor.task.lost = f"A worker died on {actor.node}{reason}.{said}"
        actor.task.node_is_silent = output is None
        self._finished.append(actor.task)
        if output is not None and (deaths := self._deaths + 1) <= _DEATHS_SHOWN:
            more = " Further deaths are not shown." * (deaths == _DEATHS_SHOWN)
            self._deaths = deaths
            _LOG.warning("%s%s", actor.task.lost.rstrip(), more)

    def _learn_node(self, actor: _Actor) -> bool:
        """Name an actor's node; false if that is gone."""
        actor.node = self._nodes.names.get(actor.node_id, "")
        return actor.node_id in self._nodes.alive

    def _fail_start(self, actor: _Actor, cause: str, weight: float) -> None:
        self._kill(actor)
        self._failed_starts[actor.node_id] += weight
        if self._failed_starts[actor.node_id] >= _FAILED_STARTS:
            self.retire(actor.node, cause)

    def _make_idle(self, actor: _Actor) -> None:
        self._unready.discard(actor)
        self._idle.append(actor)
        actor.since = time.monotonic()
        if actor.node_id in self._nodes.retired:
            self._kill(actor)

    def _kill(self, actor: _Actor) -> None:
        del self._actors[actor.number]
        self._unready.discard(actor)
        if actor in self._idle:
            self._idle.remove(actor)
        self._link.disconnect(actor.number)
        self._link.send("kill", actor.number)

    def _are_starting(self) -> bool:
        """Whether some actors are on their way, and not just waiting for room."""
        room = self._nodes.room(self._resources)
        now = time.monotonic()
        placed = sum(bool(actor.node_id) for actor in self._actors.values())
        just_launched = (now - actor.since < _SLOW_START_SECONDS for actor in self._unready)
        if any(actor.node_id for actor in self._unready):
            return True
        return placed < min(room, self._needed) and (bool(self._link.folder) or any(just_launched))

    def _tick(self) -> None:
        self._ticked = now = time.monotonic()
        for number in [n for n, (a, _) in self._dead.items() if now - a.since > _OUTPUT_SECONDS]:
            self._report_death(*self._dead.pop(number), None)
        self._resize(now)
        if self.size >= self._least:
            self._short_since = now
            self._warned = False
        else:
            self._warn_or_give_up(now - self._short_since)

    def _resize(self, now: float) -> None:
        """Launch actors up to the need, or give back those beyond it."""
        room = self._nodes.room(self._resources)
        asked = room if self._link.folder else room + max(_FEWEST_ASKED, room, self._least)
        needed = max(self._needed, self._least) + self._spare
        wanted = min(needed, asked)
        if now - self._last_trouble < _STARTING_SECONDS:  # Ray may place one on a dead node
            slow = sum(now - actor.since > _SLOW_START_SECONDS / 2 for actor in self._unready)
            wanted = min(wanted + min(slow, wanted), asked)
        for _ in range(wanted - len(self._actors)):
            actor = _Actor()
            self._actors[actor.number] = actor
            self._unready.add(actor)
            self._link.send("launch", actor.number, self._resources, list(self._nodes.retired))
        waiting = sorted((a for a in self._unready if not a.node_id), key=lambda a: a.since)
        unused = [actor for actor in self._idle if now - actor.since > _IDLE_SECONDS]
        unused = unused[: max(0, self.size - needed)] if not self._link.folder else []
        for actor in [*waiting[::-1], *unused][: max(0, len(self._actors) - wanted)]:
            self._kill(actor)

    def _warn_or_give_up(self, waited: float) -> None:
        nodes = self._nodes
        wait = self._settings.wait
        causes = [nodes.retired[key] for key in nodes.alive if key in nodes.retired]
        if causes and len(causes) == len(nodes.alive):
            raise InputError(f"No node can work: {causes[0].rstrip('.')}.")
        # An actor that has its place may be loading a model, which is no reason to give up.
        if self._are_starting() and waited < wait + _STARTING_SECONDS:
            return
        if self._link.awaits_nodes and waited < wait + _JOINING_SECONDS:
            return
        if waited > wait:
            raise InputError(f"{self._shortage()}; gave up after cluster.wait={wait:g} seconds.")
        if not self._warned and (nodes.alive or self._settings.name != "slurm"):
            self._warned = True
            _LOG.warning("%s; waiting for up to %g seconds.", self._shortage(), wait)

    def _shortage(self) -> str:
        if self._nodes.room(self._resources) >= self._least:
            ready = f"{self.size} of cluster.min_workers={self._least} are"
            who = ready if self._least > 1 else "No worker is"
            return f"{who} ready: other jobs hold the cluster, or it is slow to start workers"
        if self._least > 1:
            return f"The cluster has room for fewer than cluster.min_workers={self._least}"
        return f"No node has {self._resources} for a worker"
