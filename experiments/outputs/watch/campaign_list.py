"""The page of a folder that holds campaigns: their list, each one's page, and two side by side."""

import contextlib
import os
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from mulambda.experiments.config.keys import WHOLE_CAMPAIGN, key_of, section_of
from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.outputs.report.page import render, render_page
from mulambda.experiments.outputs.tables.analysis import Analysis
from mulambda.experiments.outputs.watch.live_page import LivePage, Parts
from mulambda.experiments.outputs.watch.live_section import state_of
from mulambda.experiments.results.merging import Merger
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.activity import Activity
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.strategies.common.errors import InputError

_DEEPEST = 4  # folders
_MOST_FOLDERS = 20_000  # that one search looks into
_MOST_OPEN = 6  # pages, each of which holds its campaign's summaries
_REST = 20  # seconds for each second that reading a running campaign's row has taken
_SOURCES = (MANIFEST, "records.jsonl", "activity.jsonl", "journals", "cache")


@dataclass
class ListedCampaign:
    name: str  # its path within the folder
    began: str = ""
    state: str = ""
    settings: str = ""
    finding: str = "Reading…"
    stamp: object = None  # of the files that it was read from
    due: float = 0.0  # when it may be read again


class CampaignList:
    """Reads the campaigns below one folder, and nothing else. Rows are filled in by a thread."""

    def __init__(self, root: Path) -> None:
        self._root = root.resolve()
        self._rows: dict[str, ListedCampaign] = {}
        self._pages: dict[tuple[str, ...], LivePage] = {}
        self._lock = threading.Lock()
        self._reader: threading.Thread | None = None
        self._scratch = tempfile.TemporaryDirectory(prefix="mulambda-compare-")

    def close(self) -> None:
        self._scratch.cleanup()

    def names(self) -> list[str]:
        return [str(path.relative_to(self._root)) for path in campaigns_below(self._root)]

    def page_at(
        self, place: str, query: Mapping[str, str], *, is_new: bool
    ) -> "LivePage | CampaignList | None":
        """The page at an address. A comparison is made anew whenever its page is loaded."""
        if place == "/":
            return self
        keys = {"/open/": ["campaign"], "/compare/": ["old", "new"]}.get(place, [])
        names = tuple(query.get(key, "") for key in keys)
        if not names or not set(names) <= set(self.names()):  # so no address leads elsewhere
            return None
        with self._lock:
            page = self._pages.pop(names, None)
            if page is None or (is_new and len(names) > 1):
                page = self._open(names)
            self._pages = dict([*self._pages.items(), (names, page)][-_MOST_OPEN:])
        return page

    def frame(self) -> str:
        return render_page(self._root.name, {"list": ""}, is_live=True, has_figures=False)

    def parts(self, report_version: str) -> Parts:
        with self._lock:
            rows = {name: self._rows.get(name) or ListedCampaign(name) for name in self.names()}
            self._rows = rows
            if not (self._reader and self._reader.is_alive()):
                self._reader = threading.Thread(
                    target=self._read, args=[list(rows.values())], daemon=True
                )
                self._reader.start()
        newest_first = sorted(rows.values(), key=lambda row: (row.began, row.name), reverse=True)
        text = render("campaigns.html", folder=self._root.name, rows=newest_first)
        return {"list": {"version": "", "html": text}}

    def _open(self, names: tuple[str, ...]) -> LivePage:
        paths = [self._root / name for name in names]
        if len(paths) == 1:
            return LivePage(CampaignFolder(paths[0]), self._root)
        if names[0] == names[1]:
            raise InputError("Choose two different campaigns.")
        merger = Merger(paths, f"mulambda report {' '.join(names)} --compare", apart=True)
        merger.manifest.settings = CampaignSettings.of({}).effective()
        merger.write(folder := CampaignFolder(Path(tempfile.mkdtemp(dir=self._scratch.name))))
        merger.manifest.write(folder)
        return LivePage(folder, self._root, heading=f"{names[0]} (old) against {names[1]} (new)")

    def _read(self, rows: list[ListedCampaign]) -> None:
        for row in rows:
            folder = CampaignFolder(self._root / row.name)
            stamp = _stamp_of(folder.path)
            if (stamp != row.stamp or row.state == "running") and time.monotonic() >= row.due:
                began = time.thread_time()
                try:
                    _fill(row, folder)
                except Exception as error:  # one damaged campaign must not hide the others
                    row.state = "unreadable"
                    row.finding = str(error)
                row.stamp = stamp
                row.due = time.monotonic() + _REST * (time.thread_time() - began) * (
                    row.state == "running"
                )


def campaigns_below(root: Path) -> Iterator[Path]:
    """The campaigns' folders, without those that have a link to somewhere outside."""
    waiting = [root]
    for folder in waiting:
        if (folder / MANIFEST).is_file():
            if all(path.resolve().is_relative_to(root) for path in _links_in(folder)):
                yield folder
        elif len(folder.parts) - len(root.parts) < _DEEPEST and len(waiting) < _MOST_FOLDERS:
            with contextlib.suppress(OSError), os.scandir(folder) as entries:
                inner = (each for each in entries if each.is_dir(follow_symlinks=False))
                waiting += sorted(Path(each) for each in inner if not each.name.startswith("."))


def _links_in(folder: Path) -> Iterator[Path]:
    for path in (folder / name for name in _SOURCES):
        if path.is_symlink():
            yield path
        with contextlib.suppress(OSError), os.scandir(path) as entries:
            yield from (Path(each) for each in entries if each.is_symlink())


def _stamp_of(folder: Path) -> object:
    found = []
    for name in _SOURCES[:3]:
        with contextlib.suppress(OSError):
            found.append(((status := (folder / name).stat()).st_size, status.st_mtime_ns))
    return found


def _settings_in(command: str) -> str:
    """A command without the words that change no result."""
    words = command.removeprefix("mulambda run").removeprefix("mulambda").split()
    return " ".join(word for word in words if section_of(key_of(word)) not in WHOLE_CAMPAIGN)


def _fill(row: ListedCampaign, folder: CampaignFolder) -> None:
    results = CampaignResults.read(folder)
    manifest = results.manifest
    row.began = manifest.created[:19].replace("T", " ")
    row.settings = "; ".join(filter(None, map(_settings_in, manifest.commands)))
    row.state = state_of(results, Activity(folder.activity_path))
    row.finding = Analysis(results, CampaignSettings.of(manifest.settings)).headline
