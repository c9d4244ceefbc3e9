"""Runs on bbob in COCO's own format, with a folder for each variant that `cocopp` reads."""

import math
import re
import shutil
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import Labels
from mulambda.experiments.problems.bbob import COCO_PROBLEMS, BiobjectiveProblem, ConstrainedProblem
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.runs.result import RunResult

_RUN_HEADER = (
    "% f evaluations | g evaluations | best noise-free fitness - Fopt (0.000000000000e+00) "
    "+ sum g_i+ | measured fitness | best measured fitness or single-digit g-values\n"
)
_NO_VALUE = 2e21  # what COCO's own logger writes for NaN


def write_coco_data(folder: Path, results: CampaignResults) -> None:
    """Write the bbob runs for `cocopp`. Values are gaps to the optimum, which is written as 0."""
    variants = defaultdict(list)
    for cell in results.cells:
        if kind := COCO_PROBLEMS.get(cell.problem):
            suite = "" if kind.suite == "bbob" else kind.suite  # cocopp reads one suite at a time
            variants[suite, _algorithm_name(results.labels, cell)].append(cell)
    if variants:
        shutil.rmtree(folder, ignore_errors=True)
    for number, ((suite, variant), cells) in enumerate(variants.items(), 1):
        name = f"{number}_{file_name(variant)}"
        for cell in cells:
            if results.summary(cell).evaluations:
                records = (record for record in results.of(cell) if record.evaluations)
                write = _write_fronts if suite == BiobjectiveProblem.suite else _write_cell
                write(folder / suite / name, cell, records)


def file_name(label: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_")[:40]


def _algorithm_name(labels: Labels, cell: Cell) -> str:
    """A variant's label, with the row's settings for which COCO has no place, such as a budget."""
    _, *settings = labels.problem[cell.id].split()
    others = (word for word in settings if not word.startswith(("n=", "instance=", "instances=")))
    return " ".join([labels.variant[cell.id], *others])


def _rows_of(record: RunResult) -> list[tuple[float, float]]:
    """A run's evaluations and values. On an infinite one, cocopp's reader never ends."""
    rows = (
        record.penalised_trace or record.trace[:, :2].tolist() or [(record.evaluations, _NO_VALUE)]
    )
    return [(count, value if value < _NO_VALUE else _NO_VALUE) for count, value in rows]


def _write_cell(folder: Path, cell: Cell, records: Iterable[RunResult]) -> None:
    function = cell.problem.rpartition("_f")[2]
    suite = COCO_PROBLEMS[cell.problem].suite
    stem = f"data_f{function}/bbobexp_{cell.id}_f{function}_DIM{cell.dimension}"
    (folder / stem).parent.mkdir(parents=True, exist_ok=True)
    runs = []
    is_constrained = issubclass(COCO_PROBLEMS[cell.problem], ConstrainedProblem)
    with (folder / f"{stem}.dat").open("w") as data:
        for record in records:
            data.write(_RUN_HEADER)
            rows = _rows_of(record)
            for count, value in rows:
                of_constraints = count if is_constrained and not cell.is_imported else 0
                data.write(f"{count:.0f} {of_constraints:.0f}{f' {value:+.16e}' * 3}\n")
            runs.append(f"{cell.instance_of(record.run)}:{record.evaluations}|{rows[-1][1]:.1e}")
    shutil.copyfile(folder / f"{stem}.dat", folder / f"{stem}.tdat")
    (folder / f"bbobexp_{cell.id}_f{function}.info").write_text(
        f"suite = '{suite}', funcId = {function}, DIM = {cell.dimension}, Precision = 1.000e-08, "
        f"algId = '{folder.name}', logger = 'bbob', data_format = 'bbob-new2'\n"
        f"% mulambda\n{stem}.dat, {', '.join(runs)}\n"
    )


def _write_fronts(folder: Path, cell: Cell, records: Iterable[RunResult]) -> None:
    """Write a cell of bbob-biobj, whose logs have a format of their own."""
    function = int(cell.problem.rpartition("_f")[2])
    name = f"bbob-biobj_f{function:02}_d{cell.dimension:02}_{cell.id}_hyp"
    data = folder / f"data_f{function}" / f"{name}.dat"
    data.parent.mkdir(parents=True, exist_ok=True)
    runs = []
    with data.open("w") as file:
        for record in records:
            instance = cell.instance_of(record.run)
            best = record.front.indicator.best if record.front else math.nan
            file.write(f"%\n% index = {record.run}, name = {cell.problem}\n")
            file.write(f"% instance = {instance}, reference value = {best:.15e}\n")
            file.write("% function evaluation | indicator value\n")
            rows = _rows_of(record)
            file.writelines(f"{count:.0f}\t{value:.15e}\n" for count, value in rows)
            runs.append(f"{instance}:{record.evaluations}|{rows[-1][1]:.1e}")
    shutil.copyfile(data, data.with_suffix(".tdat"))
    (folder / f"{name}.info").write_text(
        f"suite = 'bbob-biobj', algorithm = '{folder.name}', indicator = 'hyp', "
        f"folder = '{data.parent.name}'\n% mulambda\n"
        f"function = {function}, dim = {cell.dimension}, {data.name}, {', '.join(runs)}\n"
    )
