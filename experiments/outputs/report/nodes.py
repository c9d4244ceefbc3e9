"""The section on each node's work over time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mulambda.platform.folder.activity import Activity, NodeEvent
from mulambda.strategies.common.words import duration_text
from mulambda.strategies.compiled import Vector

BINS, _MOST_NODES, _MOST_EVENTS = 80, 64, 12


class NodeRow(NamedTuple):
    name: str
    summary: str
    shares: list[float]  # of its workers that were busy, in each of the bins
    marks: list[tuple[float, bool]]  # where among the bins it joined, or else was lost


class NodeSection:
    """The rows that `nodes.html` lays out, the busiest first."""

    def __init__(self, activity: Activity) -> None:
        seconds = max(activity.seconds + activity.quiet_seconds * activity.is_running, 1e-3)
        names = {*activity.most_workers, *activity.spans}
        busy = {name: sum(span[2] for span in activity.spans.get(name, ())) for name in names}
        shown = sorted(names, key=lambda name: (-busy[name], name))[:_MOST_NODES]
        self.rows = [_row(name, busy[name], activity, seconds) for name in sorted(shown)]
        self.left_out, self.duration = len(names) - len(shown), duration_text(seconds)
        self.events = list(map(_event_text, activity.events[-_MOST_EVENTS:]))


def _row(name: str, busy: float, activity: Activity, seconds: float) -> NodeRow:
    workers = activity.most_workers.get(name, 1)
    shares = _busy_per_bin(activity.spans.get(name, []), seconds) / (workers * seconds / BINS)
    marks = [(BINS * e.at / seconds, e.has_joined) for e in activity.events if e.node == name]
    state = f"room for {workers:,}" if name in activity.workers else "gone"
    summary = f"{state}, {duration_text(busy)} of work"
    return NodeRow(name, summary, np.clip(shares, 0, 1).round(2).tolist(), marks)


def _busy_per_bin(spans: Sequence[tuple[float, float, float]], seconds: float) -> Vector:
    began, ended, busy = np.array(spans).reshape(-1, 3).T
    edges = np.linspace(0, seconds, BINS + 1)[:, None]
    so_far: Vector = np.clip((edges - began) / np.fmax(ended - began, 1e-9), 0, 1) @ busy
    return so_far[1:] - so_far[:-1]


def _event_text(event: NodeEvent) -> str:
    what = "joined" if event.has_joined else "was lost or retired"
    return f"{event.node} {what} after {duration_text(event.at)}."
