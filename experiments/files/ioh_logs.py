"""IOH's logs: a JSON file for each function lists runs, whose rows are in .dat files."""

import itertools
import json
import posixpath
import re
from collections.abc import Iterator
from typing import Any

from mulambda.experiments.files.ioh_names import IOH_FUNCTIONS
from mulambda.experiments.files.logs import LogFiles, LoggedRun, LoggedRuns, count_of, improvements
from mulambda.platform.runs.result import Traced
from mulambda.strategies.common.errors import InputError

_OUR_NAMES = {(each.number, each.name): ours for ours, each in IOH_FUNCTIONS.items()}
TRACED = "traced"  # the key by which our own export says which hits its rows hold
UNLISTED = "ioh lists every run only if its logger has the trigger ON_IMPROVEMENT, and is closed"
_AS_JSON = {"nan": "NaN", "-nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}
_NOT_JSON = re.compile(r"(?<=[ \[])-?(?:nan|inf)(?=[,\]}])")


def read_ioh_logs(files: LogFiles) -> Iterator[LoggedRuns]:
    for name in files.ending_in(".json"):
        if not posixpath.basename(name).startswith("IOHprofiler"):
            continue
        try:
            log = json.loads(_NOT_JSON.sub(lambda found: _AS_JSON[found[0]], files.text(name)))
        except json.JSONDecodeError as error:
            raise files.error(name, f"is torn or damaged: {error}") from None
        try:
            for scenario in log["scenarios"]:
                yield _runs_of(files, name, log, scenario)
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise files.error(name, f"is not a log of IOH's: {error!r}") from None


def _runs_of(
    files: LogFiles, name: str, log: dict[str, Any], scenario: dict[str, Any]
) -> LoggedRuns:
    attributes = {"info": str(log["algorithm"].get("info", ""))}
    for pair in log.get("experiment_attributes", ()):
        attributes |= {key: str(value) for key, value in pair.items()}
    sign = -1.0 if log["maximization"] else 1.0
    data = files.beside(name, scenario["path"])
    listed = scenario["runs"]
    logged = _rows_by_run(files, data, len(listed))
    runs = []
    for run, rows in zip(listed, logged, strict=True):
        evaluations = count_of(run["evals"])
        if max((count for count, _ in rows), default=0) != evaluations:
            raise files.error(data, f"is torn: a run does not end at its {evaluations} evaluations")
        trace = improvements(rows, evaluations, sign)
        runs.append(
            LoggedRun(int(run["instance"]), evaluations, trace, run["best"].get("x") or None)
        )
    traced: Traced = ""
    if log.get(TRACED) == "levels":
        traced = "levels"
    elif TRACED not in log and all(_has_each_improvement(rows, sign) for rows in logged):
        traced = "all"
    problem, is_gap = _problem_of(log)
    return LoggedRuns(
        "IOH",
        name,
        str(log["algorithm"]["name"]),
        problem,
        count_of(scenario["dimension"]),
        runs,
        traced,
        maximize=sign < 0,
        is_gap=is_gap,
        attributes=attributes,
    )


def _has_each_improvement(rows: list[tuple[int, float]], sign: float) -> bool:
    """Whether rows look like those of the logger's usual trigger, or hold every evaluation."""
    if not rows or len(rows) == rows[-1][0]:
        return True
    values = [sign * value for _, value in rows[:-1]]
    return rows[0][0] == 1 and not any(new > old for old, new in itertools.pairwise(values))


def _problem_of(log: dict[str, Any]) -> tuple[str, bool]:
    """A function's name here, and whether its values are gaps. Most logs name no suite."""
    name = str(log["function_name"])
    if (ours := _OUR_NAMES.get((int(log["function_id"]), name))) is None:
        return name, False
    if str(log.get("suite")).upper().startswith("SBOX"):
        return ours.replace("bbob", "sbox"), True
    return ours, IOH_FUNCTIONS[ours].suite != "PBO"


def _rows_by_run(files: LogFiles, name: str, expected: int) -> list[list[tuple[int, float]]]:
    runs: list[list[tuple[int, float]]] = []
    headings: list[str] = []
    for number, line in files.data_lines(name):
        words = line.split()
        try:
            if words[0].strip('"') == "evaluations":
                headings = [word.strip('"') for word in words]
                runs.append([])
            else:
                runs[-1].append((count_of(words[0]), float(words[headings.index("raw_y")])))
        except (IndexError, ValueError):
            raise files.error(name, f"is damaged, or not IOH's, in line {number}") from None
    if len(runs) > expected + 1:
        raise files.error(
            name, f"has {len(runs)} runs, but its JSON file lists {expected}. {UNLISTED}"
        )
    return files.listed_runs(name, runs, expected, "JSON file")
