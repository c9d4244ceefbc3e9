"""The parts of the live page, each kept as fresh as its cost allows."""

import contextlib
import html
import logging
import math
import secrets
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import psutil

from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.outputs.figures.campaign import describe_figures
from mulambda.experiments.outputs.figures.styles import Roster
from mulambda.experiments.outputs.report.page import PageFigure, render_page, render_sections
from mulambda.experiments.outputs.tables.analysis import Analysis
from mulambda.experiments.outputs.watch.follower import FolderFollower
from mulambda.experiments.outputs.watch.live_section import render_live
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.strategies.common.errors import InputError

_LOG = logging.getLogger("mulambda")
Parts = dict[str, dict[str, str]]  # by id: each one's version and HTML
_LEAST_PAUSE = 1.0
# Seconds of rest for each second of work on the tables, and likewise on the figures.
_REST_IF_BUSY, _REST_IF_IDLE = 100, 2


class LivePage:
    """Reads on when it is asked for its parts, and works out the report's sections meanwhile."""

    def __init__(
        self, folder: CampaignFolder, within: Path | None = None, heading: str = ""
    ) -> None:
        self._heading = heading  # in place of the top, where nothing will ever run
        self._within = within  # the only folder that it may read
        self._roster: Roster | None = None  # of its figures
        self._follower, self._lock = FolderFollower(folder), threading.Lock()
        self._report = {"version": "", "html": ""}
        self._figures: list[PageFigure] = []
        self._tables_pace, self._figures_pace = _Pace(), _Pace()
        self._worker: threading.Thread | None = None
        self._idle = time.monotonic(), psutil.cpu_times().idle

    def page_at(self, place: str, query: Mapping[str, str], *, is_new: bool) -> "LivePage | None":
        return self if place == "/" else None

    def frame(self) -> str:
        name = self._follower.results.manifest.name
        return render_page(name, {"live": "", "report": ""}, is_live=True)

    def parts(self, report_version: str) -> Parts:
        """The top of the page, and the report's sections unless the browser has these."""
        with self._lock:
            try:
                self._follower.read_on()
                live = (
                    f"<h2>{html.escape(self._heading)}</h2>"
                    if self._heading
                    else render_live(self._follower)
                )
            except (InputError, OSError) as error:
                live = _notice(str(error))
            else:
                self._refresh_report_if_due()
        live = '<a href="../">All campaigns</a>' * bool(self._within) + live
        report = self._report
        news = {"report": report} if report["version"] != report_version else {}
        return {"live": {"version": "", "html": live}, **news}

    def _refresh_report_if_due(self) -> None:
        if self._worker and self._worker.is_alive():
            return
        follower, rest = self._follower, _REST_IF_IDLE if self._has_idle_core() else _REST_IF_BUSY
        rest *= follower.activity.is_running
        tables, figures = (
            pace.is_due(follower.version, rest) for pace in (self._tables_pace, self._figures_pace)
        )
        if tables or figures:
            settings = CampaignSettings.of(follower.results.manifest.settings)
            work = (Analysis(follower.results.snapshot(), settings), follower.version, figures)
            self._worker = threading.Thread(target=self._render_report, args=work, daemon=True)
            self._worker.start()

    def _has_idle_core(self) -> bool:
        """Whether most of a core has been idle since it last looked."""
        (then, before), self._idle = self._idle, (time.monotonic(), psutil.cpu_times().idle)
        return self._idle[1] - before > 0.7 * (self._idle[0] - then)

    def _render_report(self, analysis: Analysis, version: int, with_figures: bool) -> None:
        try:
            if self._tables_pace.version != version:
                with self._tables_pace.working(version):
                    self._publish(self._sections(analysis))
            if with_figures:
                with self._figures_pace.working(version):
                    drawn = f" Drawn at {time.strftime('%H:%M:%S')}."
                    roster = Roster(analysis)
                    figures = map(PageFigure.of, describe_figures(analysis, roster, self._within))
                    self._figures = [f._replace(caption=f.caption + drawn) for f in figures]
                    self._roster = roster
                    self._publish(self._sections(analysis))
        except Exception as error:  # the folder may have changed meanwhile; the next result retries
            _LOG.warning("The results so far cannot be shown: %r", error)
            self._publish(_notice(f"The results so far cannot be shown: {error!r}"))

    def _sections(self, analysis: Analysis) -> str:
        """Figures know variants by their numbers, so that order stays until they are redrawn."""
        roster = Roster(analysis)
        drawn = self._roster
        if drawn and (set(drawn.variants), drawn.problems) == (
            set(roster.variants),
            roster.problems,
        ):
            return render_sections(analysis, drawn, self._figures, is_live=True)
        return render_sections(analysis, roster, [], is_live=True)

    def _publish(self, text: str) -> None:
        self._report = {"version": secrets.token_hex(8), "html": text}


class _Pace:
    """When a piece of work was last done, on which results, and what it cost."""

    def __init__(self) -> None:
        self.version, self._ended, self._cost = -1, -math.inf, 0.0

    def is_due(self, version: int, rest: float) -> bool:
        rested = time.monotonic() - self._ended >= max(_LEAST_PAUSE, rest * self._cost)
        return version != self.version and rested

    @contextlib.contextmanager
    def working(self, version: int) -> Iterator[None]:
        began = time.thread_time()
        try:
            yield
        finally:
            self.version, self._ended = version, time.monotonic()
            self._cost = time.thread_time() - began


def _notice(text: str) -> str:
    return f'<p class="notice">{html.escape(text)}</p>'
