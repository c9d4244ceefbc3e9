"""Other tools' logs as a campaign."""

import contextlib
import itertools
import logging
import math
import posixpath
from collections import defaultdict
from pathlib import Path

import numpy as np

from mulambda.experiments.config.keys import Flat
from mulambda.experiments.config.recipe import Recipe
from mulambda.experiments.files.coco_logs import read_coco_logs
from mulambda.experiments.files.ioh_logs import UNLISTED, read_ioh_logs
from mulambda.experiments.files.logs import LoggedRun, LoggedRuns, open_logs
from mulambda.experiments.planning.cell import IMPORTED, Cell
from mulambda.experiments.planning.manifest import Manifest
from mulambda.experiments.problems.registry import known_optimum
from mulambda.experiments.results.cutting import UNKNOWN_GENERATIONS
from mulambda.experiments.results.joining import end_at_target
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.platform.folder.record import RecordLine
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import counted, first_few
from mulambda.strategies.contract.stop import StopReason

_LOG = logging.getLogger("mulambda")
_FINAL_GAP = 1e-8


def may_be_logs(path: Path) -> bool:
    return path.exists() and not (path / MANIFEST).exists()


def refuse_imported(path: Path) -> None:
    """Raise if a command that runs things is given another tool's runs."""
    is_logs = may_be_logs(path)
    manifest = open_results(path).manifest if is_logs else Manifest.read(CampaignFolder(path))
    if any(cell.is_imported for cell in manifest.cells):
        raise InputError(
            f"{path} holds runs of another tool, which cannot be resumed or run again. Do that "
            "with a campaign of your own, and name both to `mulambda report`."
        )


def open_results(path: Path) -> CampaignResults:
    """The results in a campaign's folder, or in a folder or archive of COCO's or IOH's logs."""
    if not may_be_logs(path):
        return CampaignResults.read(CampaignFolder(path))
    folder = CampaignFolder.temporary()
    cells: dict[str, Cell] = {}
    places = defaultdict[str, set[str]](set)  # by cell: the folders that its runs come from
    with open_logs(path) as files, contextlib.closing(folder.records()) as records:
        is_ours = any(name.endswith(f"/{MANIFEST}") for name in files.paths)
        logs = () if is_ours else itertools.chain(read_coco_logs(files), read_ioh_logs(files))
        for logged in (each for each in logs if each.runs):
            cell = _cell_of(logged, path)
            cell = cells.setdefault(cell.id, cell)
            places[cell.id].add(posixpath.dirname(logged.file))
            records.append([RecordLine.of(_add_run(cell, logged, run)) for run in logged.runs])
    if not cells:
        lacks = "but holds some: name those" if is_ours else "and no logs of COCO or IOH"
        if not is_ours and any("IOHprofiler" in name for name in files.ending_in(".dat")):
            lacks = f"and no JSON file that lists IOH's runs. {UNLISTED}"
        raise InputError(f"{path.absolute()} is no campaign folder: it has no {MANIFEST}, {lacks}.")
    ordered = sorted(cells.values(), key=_place_in_a_table)
    _name_namesakes_apart(ordered)
    _say_how_it_was_read(path, ordered, places)
    files.warn_of_unread_data()
    name = path.resolve().name.partition(".")[0]
    given = ["problem.dimension", "problem.maximize"]
    manifest = Manifest(name, ordered, given, [], [], vars(Recipe()), {})
    return CampaignResults(manifest, folder)


def _cell_of(logged: LoggedRuns, source: Path) -> Cell:
    name = logged.algorithm.strip() or source.resolve().name
    settings: Flat = {
        IMPORTED: str(source.resolve()),
        "strategy": f"{logged.tool}:{name}",
        **{f"strategy.{key}": value for key, value in logged.attributes.items()},
        "parallel": "none",
        "simulate": "none",
        "problem": logged.problem,
        "problem.dimension": logged.dimension,
        "problem.maximize": logged.maximize,
    }
    if logged.is_gap:
        settings["stop.target"] = _FINAL_GAP
    cell = Cell.of(settings, 0, name)
    cell.optimum = 0.0 if logged.is_gap else known_optimum(logged.problem)
    return cell


def _add_run(cell: Cell, logged: LoggedRuns, run: LoggedRun) -> RunResult:
    """Count a run among a cell's, and give its record."""
    record = RunResult(
        cell.id,
        cell.runs,
        StopReason.EVALUATIONS,
        run.evaluations,
        generations=UNKNOWN_GENERATIONS,
        best_f=float(run.trace[-1, 1]),
        best_x=run.best_x,
        trace=np.column_stack([run.trace, np.full(len(run.trace), np.nan)]),
        traced=logged.traced,
        seconds=math.nan,
    )
    cell.runs += 1
    cell.instances.append(run.instance)
    return end_at_target(cell)(record)


def _place_in_a_table(cell: Cell) -> tuple[int, str, int]:
    stem = cell.problem.rstrip("0123456789")
    return cell.dimension, stem, int(cell.problem.removeprefix(stem) or 0)


def _name_namesakes_apart(cells: list[Cell]) -> None:
    """Add to the names of a log's algorithms those of their attributes that differ."""
    namesakes = defaultdict(list)
    for cell in cells:
        namesakes[cell.name].append(cell)
    for same in namesakes.values():
        keys = dict.fromkeys(key for cell in same for key in cell.settings if "strategy" in key)
        differing = [key for key in keys if len({cell.settings.get(key) for cell in same}) > 1]
        for cell in same:
            words = (f"{k.removeprefix('strategy.')}={cell.settings.get(k)}" for k in differing)
            cell.name = " ".join([cell.name, *words])


def _say_how_it_was_read(path: Path, cells: list[Cell], places: dict[str, set[str]]) -> None:
    dimensions = sorted({cell.dimension for cell in cells})
    _LOG.warning(
        "%s is read as %s of %s on %s, at n = %s.",
        path,
        counted(sum(cell.runs for cell in cells), "run"),
        first_few(list(dict.fromkeys(cell.name for cell in cells))),
        first_few(list(dict.fromkeys(cell.problem for cell in cells))),
        ", ".join(map(str, dimensions)),
    )
    for cell in itertools.islice((cell for cell in cells if len(places[cell.id]) > 1), 1):
        _LOG.warning(
            "The runs of %s in %s count as one algorithm's. If they are not, name each folder.",
            cell.name,
            first_few(sorted(places[cell.id])),
        )
