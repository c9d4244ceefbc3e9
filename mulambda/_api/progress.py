"""A progress bar with the time left, in a terminal or a notebook; or else plain lines."""

import html
import importlib
import sys
import time
from typing import Any

from rich import progress as bars
from rich.console import Console
from rich.table import Column

from mulambda._api.printing import print_line, printable
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.strategies.common.words import counted


def progress_display(name: str, hint: str = "") -> ProgressListener:
    """The display that suits this terminal or notebook. It prints any `hint` as the work begins."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if getattr(shell, "kernel", None):
        return _NotebookBar(name)
    return (_ProgressBar if sys.stderr.isatty() else _ProgressLines)(name, hint)


class _ProgressLines(ProgressListener):
    """Shows progress as plain lines, at growing intervals so that a log stays short."""

    def __init__(self, name: str, hint: str = "") -> None:
        self.name, self._hint = name, hint

    def start(self, done: int, total: int) -> None:
        self._before, self.total = float(done), total
        self._began: float | None = None
        self._opened = self._shown = time.monotonic()
        self.announce(f"{self.name}: {counted(total - done, 'run')} to do")
        if self._hint and done < total:
            print_line(self._hint, sys.stderr)

    def shorten(self, total: int) -> None:
        self.total = total

    def announce(self, text: str) -> None:
        print_line(text, sys.stderr)

    def update(self, done: float, note: str) -> None:
        now, self._latest = time.monotonic(), (done, note)
        if self._began is None and done > self._before:  # starting and compiling predict nothing
            self._began, self._before = now, done
        if now - self._shown >= self.interval(now - self._opened):
            self._shown = now
            status = ", ".join(filter(None, [self._time_left(done, now), printable(note)]))
            self.show(done, status or ("" if self._began else "starting, and compiling if need be"))

    def interval(self, elapsed: float) -> float:
        return min(300, max(5, elapsed / 5))

    def show(self, done: float, status: str) -> None:
        self.announce(f"{int(done):,}/{counted(self.total, 'run')}{', ' * bool(status)}{status}")

    def _time_left(self, done: float, now: float) -> str:
        if self._began is None or done <= self._before:
            return ""
        seconds = round((now - self._began) * (self.total - done) / (done - self._before))
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02} left"


class _ProgressBar(_ProgressLines):
    def announce(self, text: str) -> None:
        self._bar = bars.Progress(
            bars.TextColumn(
                "{task.description}", markup=False, table_column=Column(max_width=16, no_wrap=True)
            ),
            bars.BarColumn(bar_width=None),
            bars.MofNCompleteColumn() if self.total > 1 else bars.TaskProgressColumn(),
            bars.TextColumn("{task.fields[status]}", markup=False),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
            refresh_per_second=4,
        )
        self._task = self._bar.add_task(
            self.name, total=self.total, completed=int(self._before), status="starting"
        )
        self._bar.start()

    def interval(self, elapsed: float) -> float:
        return 0.2

    def show(self, done: float, status: str) -> None:
        self._bar.update(self._task, total=self.total, completed=done, status=status)

    def stop(self) -> None:
        self._bar.stop()


class _NotebookBar(_ProgressLines):
    """One output of a cell that is updated in place, which needs no widgets."""

    def announce(self, text: str) -> None:
        self._latest = (self._before, "")
        display: Any = importlib.import_module("IPython.display").display
        self._handle = display(self._bundle(self._before, "starting"), raw=True, display_id=True)

    def interval(self, elapsed: float) -> float:
        return 0.3

    def show(self, done: float, status: str) -> None:
        self._handle.update(self._bundle(done, status), raw=True)

    def stop(self) -> None:
        self.show(*self._latest)

    def _bundle(self, done: float, status: str) -> dict[str, str]:
        text = f"{self.name}: {done / self.total:.0%} {status}"
        bar = f'<progress max="{self.total}" value="{done:.4f}"></progress> {html.escape(text)}'
        return {"text/plain": text, "text/html": bar}
