"""Known results from elsewhere: a campaign's folder, a CSV file or a DataFrame."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mulambda.experiments.files.point_table import PointRow, read_result_table
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.experiments.problems.recoding import PaidResult, Recoder, TakenOver
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.lines import to_json
from mulambda.platform.objectives.user_modules import checksum
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import first_few
from mulambda.strategies.space.choices import choice_index, choice_labels
from mulambda.strategies.space.variables import Variables

_LOG = logging.getLogger("mulambda")

# The keys that say what is sought, and where. A point's outputs do not depend on them.
QUESTION_KEYS = frozenset(
    f"problem.{key}"
    for key in (
        *("objective", "objectives", "reference", "maximize", "limits", "feasible", "known"),
        *("fit", "residuals", "absolute_sigma"),
        *("variables", "dimension", "lower", "upper", "integrality", "spellings"),
    )
)
_OTHER_HARMLESS_KEYS = frozenset(
    f"problem.{key}"
    for key in (
        *("start", "sigma0", "warm_start", "digest", "repair", "initialise", "outputs"),
        *("on_error", "timeout", "retries", "delay", "keep", "workdir", "vectorized"),
    )
)


def is_of_objective(key: str) -> bool:
    """Whether a setting may change the outputs at a point."""
    return key.partition(".")[0] == "problem" and key not in QUESTION_KEYS | _OTHER_HARMLESS_KEYS


def objective_identity(settings: dict[str, Any]) -> str:
    """A key that is equal for cells whose objectives give the same outputs at the same point."""
    return to_json({key: settings[key] for key in sorted(filter(is_of_objective, settings))})


def read_alike(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Whether the outputs that two cells both have are read from the program in the same way."""
    ours, theirs = (each.get("problem.outputs") or {} for each in (first, second))
    return all(ours[name] == theirs[name] for name in ours.keys() & theirs.keys())


def read_known(source: Any, recoder: Recoder, settings: dict[str, Any] | None = None) -> TakenOver:
    """The results in a path or a DataFrame. `settings` tell which of a folder's cells are meant."""
    if recoder.named and recoder.named.fit and not (isinstance(source, Path) and source.is_dir()):
        raise InputError(
            "A fit needs the curves of its known results, and a table has none: name a campaign's "
            "folder as known, or the table as warm_start."
        )
    if not isinstance(source, Path):
        name = "known"
        sources: Sequence[Sequence[PaidResult]] = [_rows_of_frame(source, recoder)]
    elif source.is_dir():
        name = str(source)
        sources = _journals_in(CampaignFolder(source), settings)
    else:
        name = str(source)
        sources = [_rows_of_table(source, recoder)]
    taken = recoder.take_over(sources)
    if not taken.observations:
        raise InputError(f"{name} holds no result of this problem. {taken}".rstrip())
    return taken


def _journals_in(folder: CampaignFolder, settings: dict[str, Any] | None) -> list[list[Any]]:
    manifest = folder.read_manifest()
    by_objective = defaultdict(list)
    for cell in manifest["cells"]:
        by_objective[objective_identity(cell["settings"])].append(cell)
    cells = by_objective.get(objective_identity(settings or {}))
    if cells is None and len(by_objective) > 1:
        raise InputError(
            f"{folder.path} holds {len(by_objective)} objectives, and none has today's settings. "
            "Copy the rows that you mean from its evaluations.csv, and name that file."
        )
    cells = cells or manifest["cells"]
    last = cells[-1]
    code = last.get("code", "")
    alike = [
        cell
        for cell in cells
        if cell.get("code", "") == code and read_alike(cell["settings"], last["settings"])
    ]
    if len(alike) < len(cells):
        _LOG.warning("%s: passed over the results from before its last edit.", folder.path)
    files = ((Path(file), saved) for file, saved in manifest.get("checksums", ()))
    if changed := [
        file.name for file, saved in files if file.is_file() and checksum(file) != saved
    ]:
        _LOG.warning(
            "%s has changed since %s began. Its results are trusted all the same, as you asked.",
            first_few(changed),
            folder.path,
        )
    return [
        JournalDecoder(cell["settings"]).results(folder.journal_path(cell["id"], run))
        for cell in alike
        for run in range(cell["runs"])
    ]


def _rows_of_frame(frame: Any, recoder: Recoder) -> list[PointRow]:
    if not hasattr(frame, "to_csv"):
        raise InputError("known is a DataFrame, or the path of a campaign's folder or a CSV file.")
    frame = frame.copy()
    for name, variable in recoder.variables.items():
        if variable.choices and name in frame and frame[name].dtype == object:
            frame[name] = [_label(variable.choices, value) for value in frame[name]]
    text = frame.to_csv(index=any(frame.index.names), lineterminator="\n")
    return _rows_of_table(Path("known"), recoder, text)


def _label(choices: Sequence[Any], value: Any) -> Any:
    try:
        return str(choice_labels(choices)[choice_index(choices, value)])
    except ValueError:  # the reader says which row it is
        return value


def _rows_of_table(path: Path, recoder: Recoder, text: str | None = None) -> list[PointRow]:
    variables = None if recoder.is_vector else Variables(recoder.variables)
    named = recoder.named
    needed = named.needed if named else []
    table = read_result_table(path, len(recoder.variables), variables, needed, text)
    rows = []
    for row in table.rows:
        outputs = row.outputs
        if named and named.objective and not table.names_outputs:  # a plain f is the objective
            outputs = {named.objective: row.value} | outputs
        measured = {name: value for name, value in outputs.items() if not math.isnan(value)}
        rows.append(replace(row, outputs=measured))
    return rows
