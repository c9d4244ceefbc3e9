"""A campaign folder as MLflow runs: a parent for the campaign, and a child for each cell."""

import contextlib
import datetime
import math
import os
import select
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.tracking.parent import (
    best_point_entries,
    parent_metrics,
    parent_params,
    parent_tags,
)
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.results.curves import BEST, quartiles_of
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.journal import JournalEntry
from mulambda.platform.folder.lines import JsonLinesReader
from mulambda.platform.system.garbage import rare_collections
from mulambda.platform.tracking.settings import TrackingSettings
from mulambda.platform.tracking.store import MetricPoint, MlflowStore, TrackedRun, patience_with
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.locks import holding_lock
from mulambda.strategies.search.front import Front
from mulambda.strategies.search.history import History

_CAMPAIGN = "mulambda.campaign"
_CELL = "mulambda.cell"
_SENT = "mulambda.sent"
_ARTIFACTS = (
    "table.md",
    "table.tex",
    "table.csv",
    "ranking.csv",
    "changes.csv",
    "summary.csv",
    "runs.csv",
    "best.csv",
    "front.csv",
    "effects.csv",
    "shares.csv",
    "evaluations.csv",
    "config.yaml",
    "report.html",
)
_LARGEST_ARTIFACT = 10**8  # bytes
_CURVE_POINTS = 30
_FIRST_POLL_SECONDS, _LAST_POLL_SECONDS = 0.2, 2.0  # a short campaign must not end far ahead of us


class MlflowPublisher:
    """Sends a campaign folder to MLflow.

    Tags say what each run already holds, so sending again never makes a duplicate.
    """

    def __init__(
        self, folder: CampaignFolder, uri: str, experiment: str, *, is_live: bool = True
    ) -> None:
        self._folder = folder
        self._store = MlflowStore(uri, experiment)
        self._stamp = folder.manifest_stamp()
        self._results = CampaignResults(manifest := Manifest.read(folder), folder)
        self._cells = {cell.id: cell for cell in manifest.cells}
        self._began = datetime.datetime.fromisoformat(manifest.created).timestamp()
        self._ended = None if is_live else _last_activity(folder, self._began)  # else now
        # The cells with records that MLflow may lack.
        self._unsent_cells = {cell.id: None for cell in manifest.cells if self._results.count(cell)}
        self._journals: dict[Path, _JournalImprovements] = {}
        self._are_totals_sent = False
        runs = self._store.find(_CAMPAIGN, manifest.id)
        self._children = {run.tags[_CELL]: run for run in runs if _CELL in run.tags}
        replaced = {key for cell in manifest.cells for key in cell.replaces} - self._cells.keys()
        for key in replaced & self._children.keys():  # its runs go on under another cell
            self._store.delete(self._children.pop(key))
        parent = next((run for run in runs if _CELL not in run.tags), None)
        tags = {_CAMPAIGN: manifest.id, "mulambda.folder": str(folder.path)}
        self._parent = parent or self._store.create(folder.path.name, tags, self._began)
        self._store.set_status(self._parent, "RUNNING")
        self._store.log(self._parent, params=parent_params(manifest), tags=parent_tags(manifest))

    def update(self) -> None:
        """Send the progress of slow runs, and the cells that are complete."""
        self._read_new_records()
        self._send_progress()
        for cell in [self._cells[key] for key in self._unsent_cells]:
            if self._results.count(cell) >= cell.runs:
                self._send_cell(cell)
        if not (
            self._results.missing or self._results.failed
        ):  # now, while the driver writes its report
            self._send_totals()

    def finish(self) -> None:
        """Send all there is. Runs that are missing now were interrupted."""
        self._read_new_records()
        results = self._results
        status = "KILLED" if results.missing else "FAILED" if results.failed else "FINISHED"
        if results.missing:  # first, since an interrupted driver will not wait long
            self._store.set_status(self._parent, status, self._ended)
        try:
            self.update()
            for key in dict.fromkeys([*self._unsent_cells, *self._children]):
                if key in self._cells:
                    self._send_cell(self._cells[key])
            self._send_totals()
            paths = (self._folder.path / name for name in _ARTIFACTS)
            self._store.attach(self._parent, filter(_is_worth_a_copy, paths))
        finally:  # whatever the server has refused, the campaign is over
            self._store.set_status(self._parent, status, self._ended)

    def abandon(self) -> None:
        self._store.set_status(self._parent, "KILLED")

    def _send_totals(self) -> None:
        if self._are_totals_sent:
            return
        results = self._results
        step = results.count(*results.cells)  # so that a longer campaign's figures come later
        metrics = [(*pair, step) for pair in parent_metrics(results)]
        self._store.log(self._parent, metrics=metrics, at=self._ended)
        self._send_best_point(self._parent, results.cells, step)
        self._are_totals_sent = True

    def _follow_the_race(self) -> None:
        """Take over the runs that the cells have now, if the manifest has changed."""
        if (stamp := self._folder.manifest_stamp()) == self._stamp:
            return
        self._stamp = stamp
        for now in Manifest.read(self._folder).cells:
            if (cell := self._cells.get(now.id)) and now.planned_runs != cell.planned_runs:
                cell.runs = now.runs
                cell.planned_runs = now.planned_runs
                self._unsent_cells[cell.id] = None
                self._are_totals_sent = False

    def _read_new_records(self) -> None:
        self._follow_the_race()
        for record in self._results.records.read_on():
            self._are_totals_sent = False
            if record.cell in self._cells:
                self._unsent_cells[record.cell] = None

    def _open_child_run(self, cell: Cell) -> TrackedRun:
        """A cell's open MLflow run. Metrics cannot be taken back, so a closed one is replaced."""
        child = self._children.get(cell.id)
        if child and _SENT in child.tags:
            self._store.delete(child)
        elif child:
            return child
        labels = self._results.labels
        variant = labels.variant[cell.id]
        problem = labels.problem[cell.id]
        tags = {_CAMPAIGN: self._results.manifest.id, _CELL: cell.id}
        tags |= {"mlflow.parentRunId": self._parent.id, "variant": variant, "problem": problem}
        began = time.time() if self._ended is None else self._began
        self._children[cell.id] = self._store.create(f"{variant} on {problem}", tags, began)
        return self._children[cell.id]

    def _cell_status_text(self, cell: Cell) -> str:
        index = self._results.records.cells[cell.id]
        failed = self._results.count_failed(cell)
        text = f"{self._results.count(cell)} of {cell.runs} runs, {failed} failed"
        text += ", dropped" if cell.dropped_after else ""
        if not (cell.slow or cell.objectives):
            return text
        return f"{text}, {index.checksum:x} {self._results.summary(cell).best_f}"  # these may go on

    def _is_sent(self, cell: Cell) -> bool:
        child = self._children.get(cell.id)
        return child is not None and child.tags.get(_SENT) == self._cell_status_text(cell)

    def _send_cell(self, cell: Cell) -> None:
        results = self._results
        if not self._is_sent(cell):
            child = self._open_child_run(cell)
            self._send_progress(only=cell)
            metrics: list[MetricPoint] = [(k, v, 0) for k, v in results.summary(cell).row.items()]
            metrics += [("dropped_after", cell.runs, 0)] if cell.dropped_after else []
            curves = results.arrays(cell).curves
            at = curves[0]
            median = quartiles_of(curves, BEST)[1]
            stride = math.ceil(len(at) / _CURVE_POINTS) or 1
            curve = list(zip(median.tolist(), at.tolist(), strict=True))[::-stride][::-1]
            metrics += [("median_convergence", f, int(n)) for f, n in curve if math.isfinite(f)]
            failed = next(results.counted_records(cell, failed=True), None)
            is_cut_short = results.count(cell) < cell.runs
            status = "KILLED" if is_cut_short else "FAILED" if failed else "FINISHED"
            self._send_best_point(child, [cell], 0)
            self._store.set_status(child, status, self._ended)
            tags = {_SENT: self._cell_status_text(cell)}
            tags |= {"error": failed.error} if failed else {}
            params = {key: format_value(value) for key, value in cell.settings.items()}
            self._store.log(child, params=params, metrics=metrics, tags=tags, at=self._ended)
        self._unsent_cells.pop(cell.id, None)

    def _send_best_point(self, run: TrackedRun, cells: list[Cell], step: int) -> None:
        """Numbers go in as metrics, and all else as tags, since a param could never change."""
        entries = best_point_entries(cells, self._results)
        numbers = {k: float(v) for k, v in entries.items() if type(v) in (int, float)}
        tags = {k: format_value(v) for k, v in entries.items() if k not in numbers}
        metrics = [(*pair, step) for pair in numbers.items()]
        self._store.log(run, metrics=metrics, tags=tags, at=self._ended)

    def _send_progress(self, only: Cell | None = None) -> None:
        for path in sorted(self._folder.path.glob(f"journals/{only.id if only else '*'}-*.jsonl")):
            key, _, run = path.stem.partition("-")
            if (cell := self._cells.get(key)) is None or cell.value("problem.objective") == "":
                continue
            progress = self._journals.setdefault(path, _JournalImprovements(path, cell))
            progress.read()
            tag = f"mulambda.progress.{run}"
            child = self._children.get(key)
            if progress.count > int(child.tags.get(tag, 0) if child else 0):
                child = self._open_child_run(cell)
                since = int(child.tags.get(tag, 0))
                name = f"{'front_size' if cell.objectives else 'progress'}/run_{run}"
                points = [(name, f, n) for n, f in progress.points() if n > since]
                self._store.log(
                    child, metrics=points, tags={tag: str(progress.count)}, at=self._ended
                )


class _JournalImprovements:
    """A journal's best values so far or, with several objectives, the sizes of its front."""

    def __init__(self, path: Path, cell: Cell) -> None:
        self._reader = JsonLinesReader(path)
        self._sign = cell.sign
        self.count = 0
        self._history = History(front=Front() if cell.objectives else None)
        self._improvements: list[tuple[int, float]] = []

    def read(self) -> None:
        history = self._history
        lines = (line for line in self._reader.new_lines() if "x" in line)
        for entry in map(JournalEntry.from_line, lines):
            self.count += entry.is_result
            history.add(observation := entry.observation)
            if history.best is observation and not history.front:
                self._improvements.append((self.count, self._sign * history.best_f))
        if history.front and self._improvements[-1:] < [(self.count, 0)]:
            self._improvements.append((self.count, len(history.front.members)))

    def points(self) -> Iterator[tuple[int, float]]:
        yield from self._improvements
        if self._improvements and self._improvements[-1][0] < self.count:
            yield self.count, self._improvements[-1][1]


def _last_activity(folder: CampaignFolder, began: float) -> float:
    """When work on a campaign last ended. A copied file's own time would be that of the copy."""
    lines = JsonLinesReader(folder.activity_path).new_lines()
    times = (float(line["time"]) for line in lines if "time" in line)
    return max([began, *times])


def _is_worth_a_copy(path: Path) -> bool:
    return path.exists() and path.stat().st_size <= _LARGEST_ARTIFACT


@contextlib.contextmanager
def _sending_lock(folder: CampaignFolder) -> Iterator[None]:
    """Wait for any other process that sends this folder, such as that of a killed driver."""
    writable = os.access(folder.path, os.W_OK)
    with holding_lock(folder.path / ".tracking.lock") if writable else contextlib.nullcontext():
        yield


def publish(folder: CampaignFolder, settings: TrackingSettings) -> None:
    """Send a campaign, whatever state it is in."""
    folder.refuse_if_running()  # its own follower, if it has one, keeps the lock until the end
    with _sending_lock(folder), patience_with(settings.address()):
        MlflowPublisher(folder, settings.address(), settings.experiment, is_live=False).finish()


def short_error_text(error: Exception) -> str:
    """One of MLflow's errors, which run to many lines, as one short line."""
    return " ".join(str(error).split())[:200] or type(error).__name__


def _publish_until_input_closes(folder: CampaignFolder, uri: str, experiment: str) -> None:
    """Publish until standard input closes. After an error, start again from what MLflow holds."""
    publisher: MlflowPublisher | None = None
    ended = False
    tries = 2
    pause = _FIRST_POLL_SECONDS
    while True:
        if folder.is_replaced():  # what lies there now is another campaign's
            if publisher:
                publisher.abandon()
            sys.exit("its folder was moved or deleted")
        try:
            publisher = publisher or MlflowPublisher(folder, uri, experiment)
            if ended:
                return publisher.finish()
            publisher.update()
        except Exception as error:
            publisher = None
            tries = tries - ended
            if not tries or isinstance(error, InputError):
                sys.exit(short_error_text(error))
        ended = ended or bool(select.select([sys.stdin], [], [], pause)[0])
        pause = min(1.2 * pause, _LAST_POLL_SECONDS)


if __name__ == "__main__":
    os.nice(10)  # the runs come first
    followed = CampaignFolder(Path(sys.argv[1]))
    with rare_collections(), followed.watched(), _sending_lock(followed):
        _publish_until_input_closes(followed, os.environ["MLFLOW_TRACKING_URI"], sys.argv[2])
    os._exit(0)  # tidying MLflow's modules away takes half a second
