"""Runs in IOH's format, with a folder for each variant that IOHanalyzer and iohinspector read."""

import json
import math
import zlib
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.experiments.files.ioh_logs import TRACED
from mulambda.experiments.files.ioh_names import IOH_FUNCTIONS, IohFunction
from mulambda.experiments.outputs.coco import file_name
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import problem_name
from mulambda.experiments.problems.registry import known_optimum
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.runs.result import RunResult

_FORMAT_VERSION = "0.3.18"  # a release of ioh that writes these files
_OTHER_NUMBERS = range(2000, 2**16)  # beyond IOH's own, and within iohinspector's 16 bits


def write_ioh_data(folder: Path, results: CampaignResults) -> None:
    """Write every run that has an evaluation, with its trace as its rows."""
    cells = [cell for cell in results.cells if results.summary(cell).evaluations]
    version = results.manifest.versions["mulambda"]
    names = _names_of(cells, results)
    functions = _numbered(sorted({function for _, function in names.values()}))
    variants = defaultdict[str, dict[str, list[Cell]]](lambda: defaultdict(list))
    for cell in cells:
        variant, function = names[cell.id]
        variants[variant][function].append(cell)
    for place, (variant, by_function) in enumerate(variants.items(), 1):
        home = folder / f"{place}_{file_name(variant)}"
        for function, own in by_function.items():
            suite, number, name = functions[function]
            log = {
                "version": _FORMAT_VERSION,
                "suite": suite,
                "function_id": number,
                "function_name": name,
                "maximization": own[0].sign < 0,
                "algorithm": {"name": variant, "info": f"mulambda {version}"},
                "attributes": ["evaluations", "raw_y"],
            }
            _write_function(home, log, own, results, known_optimum(function))


def _names_of(cells: list[Cell], results: CampaignResults) -> dict[str, tuple[str, str]]:
    """Each cell's algorithm and function. IOH has no place for a row's other settings."""
    labels = results.labels
    names = {}
    for cell in cells:
        function = [problem_name(cell)]
        variant = [labels.variant[cell.id]]
        stops = {"budget", *(k.removeprefix("stop.") for k in cell.settings if k[:5] == "stop.")}
        for word in labels.problem[cell.id].removeprefix(function[0]).split():
            key = word.partition("=")[0]
            if key not in ("n", "instance", "instances"):
                (variant if key in stops else function).append(word)
        names[cell.id] = " ".join(variant), " ".join(function)
    return names


def _numbered(functions: list[str]) -> dict[str, IohFunction]:
    """Each function's number and name there. A number follows from the name, so exports join."""
    numbered = {name: IOH_FUNCTIONS[name] for name in functions if name in IOH_FUNCTIONS}
    taken = set[int]()
    for name in (name for name in functions if name not in IOH_FUNCTIONS):
        place = zlib.crc32(name.encode())
        while (number := _OTHER_NUMBERS[place % len(_OTHER_NUMBERS)]) in taken:
            place += 1
        taken.add(number)
        numbered[name] = IohFunction("unknown_suite", number, name)
    return numbered


def _write_function(
    folder: Path,
    log: dict[str, Any],
    cells: list[Cell],
    results: CampaignResults,
    optimum: float | None,
) -> None:
    stem = f"f{log['function_id']}_{file_name(log['function_name'])}"
    (folder / f"data_{stem}").mkdir(parents=True)
    scenarios: dict[int, dict[str, Any]] = {}
    has_levels = all(not cell.user_defined and cell.optimum == optimum for cell in cells)
    for cell in cells:
        path = f"data_{stem}/IOHprofiler_f{log['function_id']}_DIM{cell.dimension}.dat"
        scenario = {"dimension": cell.dimension, "path": path, "runs": []}
        runs = scenarios.setdefault(cell.dimension, scenario)["runs"]
        with (folder / path).open("a", encoding="ascii", newline="\n") as data:
            for record in (record for record in results.of(cell) if record.evaluations):
                rows = _rows_of(record, cell.sign)
                data.write("evaluations raw_y\n")
                data.writelines(f"{count} {value!r}\n" for count, value in rows.items())
                runs.append(_listed(cell, record, rows))
                has_levels &= bool(record.traced)
    log = log | {TRACED: "levels" if has_levels else "", "scenarios": list(scenarios.values())}
    (folder / f"IOHprofiler_{stem}.json").write_text(json.dumps(log) + "\n", encoding="ascii")


def _rows_of(record: RunResult, sign: float) -> dict[int, float]:
    """Best values by evaluations. IOH's readers know a new run by a row for the first one."""
    rows = {1: sign * math.inf}
    for count, value in record.trace[:, :2].tolist():
        rows[max(1, int(count))] = sign * math.inf if math.isnan(value) else value
    rows.setdefault(record.evaluations, rows[max(rows)])
    return rows


def _listed(cell: Cell, record: RunResult, rows: dict[int, float]) -> dict[str, Any]:
    count = min(rows, key=lambda count: cell.sign * rows[count])
    point = list(record.named_point().values())
    is_numeric = all(isinstance(each, int | float) and math.isfinite(each) for each in point)
    best = {"evals": count, "y": float(np.nan_to_num(rows[count])), "x": []}
    if is_numeric:
        best["x"] = list(map(float, point))
    return {"instance": cell.instance_of(record.run), "evals": record.evaluations, "best": best}
