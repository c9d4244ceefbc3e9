"""The top of the live page: progress, time left, and the latest results and errors."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from mulambda.experiments.outputs.report.nodes import NodeSection
from mulambda.experiments.outputs.report.page import render
from mulambda.experiments.outputs.tables.study_text import short_value
from mulambda.experiments.outputs.watch.follower import FolderFollower, LatestEvaluation
from mulambda.experiments.planning.cell import CALLABLE
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.study import cause_of, status_of
from mulambda.platform.folder.activity import Activity
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.objective_errors import POINT_NOTE
from mulambda.strategies.common.words import counted, duration_text

_MOST_SHOWN = 8  # variables, and outputs


def render_live(follower: FolderFollower) -> str:
    nodes = NodeSection(follower.activity)
    return render("live.html", live=LiveSection(follower), node_section=nodes)


def state_of(results: CampaignResults, activity: Activity) -> str:
    """A campaign's state in a word or two."""
    if any(cell.is_by_hand for cell in results.cells):
        return "by hand"
    if activity.is_running:
        return "running"
    return "stopped" if results.missing else "failed" if results.failed else "finished"


class LiveSection:
    """The texts that `live.html` lays out."""

    words = ("run", "result", "node", "point", "outputs")  # the columns that are no numbers

    def __init__(self, follower: FolderFollower) -> None:
        self._follower = follower
        activity = follower.activity
        self.name = follower.results.manifest.name
        self._is_running = activity.is_running
        results = follower.results
        cells = results.manifest.open_cells
        self._total = total = sum(cell.runs for cell in cells)
        runs_done = results.count(*cells)
        self.state = state_of(results, activity)
        is_whole = self.state == "finished"
        done = max(follower.done, (activity.done - follower.failed) * self._is_running)
        self.share = 1.0 if is_whole else min(1.0, done / max(1, total))
        evaluations = counted(follower.evaluations, "evaluation")
        runs = f"{runs_done:,} of {counted(total, 'run')}"
        self.count = f"{runs}, {evaluations}" if total > 1 else evaluations
        budget = cells[0].value("stop.evaluations")
        if len(results.cells) == total == 1 and budget and not is_whole:
            self.count = f"{follower.evaluations:,} of up to {counted(budget, 'evaluation')}"
        self.kind = "evaluations" if follower.latest_evaluations else "runs"
        self.rows = [self._evaluation_row(each) for each in reversed(follower.latest_evaluations)]
        self.rows = self.rows or [self._run_row(each) for each in reversed(follower.latest_runs)]
        self.errors = [self._error(each) for each in reversed(follower.latest_errors)]

    @property
    def timing(self) -> str:
        activity = self._follower.activity
        if not self._is_running:
            return f"It ran for {duration_text(activity.seconds)}." if activity.seconds else ""
        so_far = f"It has run for {duration_text(activity.seconds + activity.quiet_seconds)}."
        left = activity.seconds_left(self._total)
        return f"{so_far} At this pace, about {duration_text(left)} are left." if left else so_far

    @property
    def notices(self) -> Iterator[str]:
        if self.state == "stopped":
            is_call = self._follower.results.cells[0].problem == CALLABLE
            remedy = "call mulambda.minimize again" if is_call else "use mulambda resume"
            yield f"It is not complete, and nothing is running it. To go on, {remedy}."
        results = self._follower.results
        names = {results.labels.variant[cell.id]: cell for cell in results.cells}
        if dropped := sum(bool(cell.dropped_after) for cell in names.values()):
            yield f"The race has dropped {dropped:,} of {counted(len(names), 'variant')}."
        if self._follower.failed:
            yield f"{counted(self._follower.failed, 'run')} failed."

    def _run_name(self, cell: str, run: int) -> str:
        labels = self._follower.results.labels
        return f"{labels.variant[cell]} on {labels.problem[cell]}, run {run}"

    def _run_row(self, record: RunResult) -> dict[str, str]:
        return {
            "best f": short_value(record.best_f),
            "evaluations": f"{record.evaluations:,}",
            "result": record.stop_reason.label,
            "run": self._run_name(record.cell, record.run),
            "time": duration_text(record.seconds),
            "node": ", ".join(record.nodes),
        }

    def _evaluation_row(self, found: LatestEvaluation) -> dict[str, str]:
        point = found.point
        entry = found.point.entry
        row = {"trial": str(point.trial), "value": short_value(point.value)}
        row |= {"result": status_of(point)}
        row |= {"run": self._run_name(found.cell.id, found.run)} if self._total > 1 else {}
        row |= {"time": duration_text(entry.busy) if entry.node else "", "node": entry.node}
        row["point"] = _pairs_text(point.named_point)
        if any(each.point.outputs for each in self._follower.latest_evaluations):
            row["outputs"] = _pairs_text(point.outputs)
        return row

    def _error(self, found: RunResult | LatestEvaluation) -> tuple[str, str, str]:
        if isinstance(found, RunResult):
            return self._run_name(found.cell, found.run), cause_of(found.error), found.error
        place = f"{self._run_name(found.cell.id, found.run)}, " * (self._total > 1)
        error = found.point.error
        text = f"{error}\n{POINT_NOTE} {found.point.point}"
        return f"{place}trial {found.point.trial}", cause_of(error), text


def _pairs_text(values: Mapping[str, Any]) -> str:
    pairs = [f"{k}={short_value(v)}" for k, v in itertools.islice(values.items(), _MOST_SHOWN)]
    return " ".join(pairs + ["…"] * (len(values) > _MOST_SHOWN))
