"""What each row of a plan with results means for a study by hand."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.files.plan_sheet import NEW, PlanRow
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.platform.folder.journal import JournalEntry
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import first_few
from mulambda.strategies.contract.evaluation import Evaluation, OutputValues
from mulambda.strategies.space.space import REAL
from mulambda.strategies.space.variables import Variable

PLAIN_RESULT = "f"  # the column of an objective without a name
_SAVED_DIGITS = 1e-7  # a spreadsheet may save a number with as few as 8 digits


@dataclass
class HandTrial:
    """A point that was handed out, or told, with the cell that it belongs to."""

    cell: Cell
    asked: list[float]
    entry: JournalEntry | None = None
    is_own: bool = False  # it was never handed out


def result_names(cell: Cell) -> list[str]:
    named = JournalDecoder(cell.settings).named_outputs
    return (named.needed if named else []) or [PLAIN_RESULT]


class ToldFile:
    """A file's rows as new entries and corrections. A row that cannot be read refuses them all."""

    def __init__(self, trials: dict[int, HandTrial], current: Cell) -> None:
        self.new: list[tuple[Cell, JournalEntry]] = []
        self.corrections: list[JournalEntry] = []
        self.remarks = defaultdict[str, list[str]](list)  # by what they have in common
        self._trials = dict(trials)
        self._current = current
        self._seen: set[int] = set()

    def add(self, row: PlanRow) -> None:
        number = row.trial
        if number is not None and number not in self._trials:
            raise InputError(
                f"{row.place}: this study has no trial {number}. For a point of your own, leave "
                "the trial empty."
            )
        if number in self._seen:
            raise InputError(
                f"{row.place}: trial {number} has two rows. For a repeat, leave its trial empty."
            )
        trial = HandTrial(self._current, []) if number is None else self._trials[number]
        if trial.entry:  # what the row leaves out stays as it was
            row = replace(row, outputs=_outputs_of(trial) | row.outputs)
        if (evaluation := self._evaluation(row, trial.cell)) is None:
            return
        x = self._point(row, trial)
        entry = JournalEntry(evaluation, trial=number, x=x)
        if number is None:
            self._add_own_point(row, entry)
            return
        self._seen.add(number)
        if trial.entry is None:
            self.new.append((trial.cell, entry))
            self.remarks["Failed" if row.has_failed else "New"].append(str(number))
        elif _is_same(trial.entry, entry):
            self.remarks["Told before"].append(str(number))
            return
        else:
            self.corrections.append(entry)
            self.remarks["Corrected"].append(f"{number} ({_changes(trial, entry)})")
        if x != trial.asked:
            changes = _changes(
                HandTrial(trial.cell, [], JournalEntry(evaluation, x=trial.asked)), entry
            )
            self.remarks["At a changed point"].append(f"{number} ({changes})")

    def _add_own_point(self, row: PlanRow, entry: JournalEntry) -> None:
        """A row without a trial is new, unless an earlier file had the very same."""
        for number, trial in self._trials.items():
            if trial.entry and number not in self._seen and _is_same(trial.entry, entry):
                self._seen.add(number)
                self.remarks["Told before"].append(str(number))
                return
        for number, trial in self._trials.items() if not row.is_new else ():
            if trial.is_own and trial.asked == entry.x and number not in self._seen:
                raise InputError(
                    f"{row.place}: that point is trial {number}, which has another result. As its "
                    f"trial, write {number} for a correction, or {NEW} for a repeat."
                )
        entry.trial = number = max(self._trials, default=-1) + 1
        self._trials[number] = HandTrial(self._current, entry.x or [], entry)
        self._seen.add(number)
        self.new.append((self._current, entry))
        self.remarks["Points of your own, which are now these trials"].append(str(number))

    def _evaluation(self, row: PlanRow, cell: Cell) -> Evaluation | None:
        named = JournalDecoder(cell.settings).named_outputs
        needed = result_names(cell)
        if row.has_failed:
            return Evaluation(error="It was reported as failed.", outputs=row.outputs or None)
        if named and not named.needed and any(type(v) is float for v in row.outputs.values()):
            return named.evaluation(row.outputs, cell.sign)  # a design takes any columns
        if lacking := [name for name in needed if not isinstance(row.outputs.get(name), float)]:
            name = row.place if row.trial is None else row.trial
            self.remarks["Not taken, since a result is empty"].append(f"{name} ({lacking[0]})")
            return None
        if named:
            return named.evaluation(row.outputs, cell.sign)
        further = row.outputs if len(row.outputs) > 1 else None
        return Evaluation(cell.sign * row.outputs[PLAIN_RESULT], outputs=further)

    def _point(self, row: PlanRow, trial: HandTrial) -> list[float]:
        """The coordinates that were evaluated: as they were asked for, unless the row differs."""
        variables = JournalDecoder(trial.cell.settings).by_name
        before = (trial.entry and trial.entry.x) or trial.asked
        x = []
        for index, (name, variable) in enumerate(variables.items()):
            if name not in row.point and not before:
                raise InputError(f"{row.place}: a point of your own needs a value for {name}.")
            value = row.point[name] if name in row.point else variable.decode(before[index])
            same = (
                p[index] for p in (before, trial.asked) if p and _is_at(variable, p[index], value)
            )
            x.append(next(same, math.nan))
            if math.isnan(x[-1]):
                x[-1] = _coordinate(row, name, variable, value)
        if x != trial.asked and row.trial is not None:
            self._refuse_mix_up(row, trial, variables)
        return x

    def _refuse_mix_up(self, row: PlanRow, own: HandTrial, variables: dict[str, Variable]) -> None:
        """Sorting only some of a sheet's columns gives a trial the point of another."""
        if not any(each.kind == REAL and each.lower < each.upper for each in variables.values()):
            return  # among a few points, a changed one may well be another's
        for number, other in self._trials.items():
            if other.cell is own.cell and not other.entry and row.point.keys() >= variables.keys():
                pairs = zip(variables.items(), other.asked, strict=True)
                if all(_is_at(variable, x, row.point[name]) for (name, variable), x in pairs):
                    raise InputError(
                        f"{row.place}: trial {row.trial} has the point of trial {number}."
                    )

    def sentences(self) -> list[str]:
        return [f"{what}: {first_few(which, 20)}." for what, which in self.remarks.items()]


def _outputs_of(trial: HandTrial) -> OutputValues:
    assert trial.entry is not None
    evaluation = trial.entry.evaluation
    plain = {} if evaluation.error else {PLAIN_RESULT: trial.cell.sign * evaluation.value}
    return evaluation.outputs or plain


def _is_at(variable: Variable, coordinate: float, value: Any) -> bool:
    if variable.choices:
        return bool(variable.decode(coordinate) == value)
    width = 0.0 if variable.is_log else np.nan_to_num(variable.upper - variable.lower, posinf=0)
    tolerance = _SAVED_DIGITS * width
    return math.isclose(
        variable.decode(coordinate), value, rel_tol=_SAVED_DIGITS, abs_tol=tolerance
    )


def _coordinate(row: PlanRow, name: str, variable: Variable, value: Any) -> float:
    try:
        if variable.holds(value):
            return variable.encode(value)
    except ValueError:  # a choice that its cell lacks
        pass
    raise InputError(
        f"{row.place}: {name}={format_value(value)} lies outside its bounds, or between its steps. "
        "If that is right, change the variable with `mulambda resume`, and leave the trial empty."
    )


def _is_same(first: JournalEntry, second: JournalEntry) -> bool:
    lines = [each.to_line() for each in (first, second)]
    ours, theirs = ([repr(line.get(k)) for k in ("x", "value", "error")] for line in lines)
    return ours == theirs and lines[0].get("outputs") == lines[1].get("outputs")


def _changes(trial: HandTrial, new: JournalEntry) -> str:
    """How an entry differs from a trial's, in words."""
    assert trial.entry is not None
    decoder = JournalDecoder(trial.cell.settings)
    old, now = (_values(decoder, entry) for entry in (trial.entry, new))
    names = [name for name in old | now if old.get(name) != now.get(name)]
    texts = [f"{n} {format_value(old.get(n, ''))} → {format_value(now.get(n, ''))}" for n in names]
    return first_few(texts, 12)


def _values(decoder: JournalDecoder, entry: JournalEntry) -> dict[str, Any]:
    evaluation = entry.evaluation
    point = decoder.named_point(entry.x or [])
    if evaluation.error:
        return point | {"result": "failed"}
    return point | (evaluation.outputs or {PLAIN_RESULT: decoder.sign * evaluation.value})
