"""Following a campaign as it runs."""

from mulambda.platform.parallel.run import ParallelRun
from mulambda.platform.runs.result import RunResult


class ProgressListener:
    """Receives a campaign's progress. This base class ignores it."""

    def start(self, done: int, total: int) -> None:
        """Called before the first run."""

    def shorten(self, total: int) -> None:
        """Called when a race has lowered the number of runs."""

    def update(self, done: float, note: str) -> None:
        """Called as work goes on. `done` counts runs, with a share for each that is under way."""

    def watch(self, job: ParallelRun) -> None:
        """Called as work goes on, for each run whose search is in this process."""

    def end_run(self, job: ParallelRun, result: RunResult) -> None:
        """Called when such a run has ended, before its result is saved."""

    def stop(self) -> None:
        """Called after the last run, or an error."""
