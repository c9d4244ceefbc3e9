"""A journal's evaluations in the user's names, units and sign."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mulambda.platform.folder.journal import JournalEntry, read_points
from mulambda.platform.objectives.named_outputs import NamedOutputs, as_float
from mulambda.platform.objectives.several import LARGEST_OBJECTIVE
from mulambda.platform.parallel.spec import numbered_across_populations
from mulambda.strategies.common.objective_errors import POINT_NOTE
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import OutputValues
from mulambda.strategies.space.variables import Variable, Variables, numbered_variables


@dataclass(slots=True)
class EvaluatedPoint:
    trial: int  # as {trial} and a kept folder's name have it
    point: Any  # a list, or a dict by name
    value: float
    outputs: OutputValues
    constraints: list[float]  # besides those of the limits
    violation: float  # infinite if it failed
    error: str
    entry: JournalEntry

    @property
    def named_point(self) -> dict[str, Any]:
        if isinstance(self.point, dict):
            return self.point
        return {f"x{i}": value for i, value in enumerate(self.point, 1)}


def sign_of(settings: dict[str, Any]) -> float:
    """The factor that minimises a cell's values. That of a user's front is its hypervolume."""
    return -1.0 if settings.get("problem.maximize") or settings.get("problem.objectives") else 1.0


class JournalDecoder:
    """Reads the journals of a cell with these settings."""

    may_be_infeasible = False
    is_gap = False

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings
        self.sign = sign_of(settings)
        self.variables: Variables | None = None
        if named := settings.get("problem.variables"):
            self.variables = Variables.of(named).starting_at(settings.get("problem.start"))
        self.named_outputs = NamedOutputs.of(
            settings.get("problem.objective"),
            settings.get("problem.limits"),
            objectives=settings.get("problem.objectives"),
            reference=settings.get("problem.reference"),
        )
        self._limited = len(self.named_outputs.constraints({})) if self.named_outputs else 0

    @cached_property
    def by_name(self) -> dict[str, Variable]:
        """The variables, also those of a plain vector."""
        if self.variables:
            return self.variables.by_name
        usual = {"dimension": 0, "lower": -math.inf, "upper": math.inf, "integrality": False}
        given = ((self._settings.get(f"problem.{key}"), default) for key, default in usual.items())
        values: list[Any] = [default if value is None else value for value, default in given]
        return numbered_variables(*values)

    def user_point(self, x: Vector) -> Any:
        return self.variables.decode(x) if self.variables else x.tolist()

    def named_point(self, x: list[float]) -> dict[str, Any]:
        return (self.variables or Variables(self.by_name)).decode(np.array(x))

    def read(self, path: Path) -> Iterator[EvaluatedPoint]:
        """The points that the objective was called at, in the order of their results."""
        return filter(None, map(self.decode, read_points(path)))

    def results(self, path: Path) -> list[EvaluatedPoint]:
        """The points whose results count. An error that ended the run is none of those."""
        return [each for each in self.read(path) if each.entry.is_result]

    def decode(self, entry: JournalEntry) -> EvaluatedPoint | None:
        evaluation = entry.evaluation
        trial = entry.fatal_trial if entry.trial is None else entry.trial
        if entry.x is None or trial is None or evaluation.refused:
            return None
        violation = evaluation.violation
        named = self.named_outputs
        outputs = evaluation.outputs or {}
        error = (evaluation.error or "").rpartition(f"\n{POINT_NOTE} ")[0] or evaluation.error
        has_value = not evaluation.objectives and (not named or named.has_value(evaluation))
        return EvaluatedPoint(
            numbered_across_populations(entry.population, trial),
            self.variables.decode(np.array(entry.x)) if self.variables else entry.x,
            self.sign * evaluation.value if has_value else math.nan,
            outputs,
            (evaluation.constraints or [])[self._limited :],
            violation,
            error or (self._what_is_missing(entry) if violation == math.inf else ""),
            entry,
        )

    def _what_is_missing(self, entry: JournalEntry) -> str:
        evaluation = entry.evaluation
        named = self.named_outputs
        if not (evaluation.value < math.inf or (named and named.several and evaluation.outputs)):
            return f"The objective is {self.sign * evaluation.value}."
        for name in named.needed if named else ():
            value = as_float((evaluation.outputs or {}).get(name))
            if not abs(value) < (LARGEST_OBJECTIVE if named and named.several else math.inf):
                return f"The output {name} is {value}."
        return "A constraint has no finite value."
