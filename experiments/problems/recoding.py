"""What a result that was paid for under other settings means for today's problem."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from mulambda.experiments.problems.journalled import JournalDecoder
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.strategies.common.objective_errors import ObjectiveError
from mulambda.strategies.common.words import counted
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation, OutputValues, PlacedOutputs
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.space.variables import Variable, Variables


class PaidResult(Protocol):
    """An evaluation in the user's names, units and sign."""

    @property
    def named_point(self) -> dict[str, Any]: ...
    @property
    def value(self) -> float: ...
    @property
    def outputs(self) -> OutputValues: ...
    @property
    def constraints(self) -> list[float]: ...  # besides those of the limits
    @property
    def error(self) -> str: ...


class _Unusable(Exception):
    """The reason why a result says nothing of today's problem."""


@dataclass
class TakenOver:
    """The results that a search begins with, and the reasons why others were passed over."""

    observations: list[Observation] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)

    def __str__(self) -> str:
        sentences = []
        if self.observations:
            sentences.append(f"Took over {counted(len(self.observations), 'known result')}.")
        if outside := sum(each.origin == "outside" for each in self.observations):
            sentences.append(f"Outside today's space, and so no candidates: {outside:,}.")
        for why, count in self.passed_over.most_common(3):
            sentences.append(f"Passed over {counted(count, 'result')} {why}.")
        return " ".join(sentences)


@dataclass(frozen=True)
class Recoder:
    """Turns paid results into observations of one problem, judged by its objective and limits."""

    variables: dict[str, Variable]
    is_vector: bool
    named: NamedOutputs | None
    sign: float
    has_constraints: bool | None  # besides the limits; None if only the results will show
    refuses: Callable[[Vector], bool] | None = None  # by the user's `feasible`

    @classmethod
    def of(cls, settings: dict[str, Any], refuses: Callable[[Vector], bool] | None = None) -> Self:
        """The recoder for a cell with these settings."""
        decoder = JournalDecoder(settings)
        variables = decoder.by_name
        if settings.get("bounds") == "none":  # they only say where to start
            unbounded = {"lower": -math.inf, "upper": math.inf}
            variables = {name: v.model_copy(update=unbounded) for name, v in variables.items()}
        is_vector = decoder.variables is None
        has_constraints = bool(settings.get("problem.constraints"))
        named = decoder.named_outputs
        return cls(variables, is_vector, named, decoder.sign, has_constraints, refuses)

    @cached_property
    def _all(self) -> Variables:
        return Variables(self.variables)

    def take_over(self, sources: Iterable[Iterable[PaidResult]]) -> TakenOver:
        """The observations of several sources. The first source with a point speaks for it.

        A source's own repeats are all kept, since they show whether the objective is noisy.
        """
        taken = TakenOver()
        earlier = set[bytes]()
        for source in sources:
            found = []
            for result in source:
                try:
                    found.append(self.observation(result))
                except _Unusable as why:
                    taken.passed_over[str(why)] += 1
            taken.observations += (each for each in found if each.x.tobytes() not in earlier)
            earlier.update(each.x.tobytes() for each in found)
        return taken

    def observation(self, result: PaidResult) -> Observation:
        values = self._values(result.named_point)
        x = np.array([self._coordinate(name, value) for name, value in values.items()])
        if conditions := self._all.conditions:
            x = conditions.at_rest(x)
        is_inside = all(self.variables[name].holds(value) for name, value in values.items())
        is_inside = is_inside and not (self.refuses and self.refuses(x))
        origin: Any = "known" if is_inside else "outside"
        return Observation(x, self._evaluation(result), origin, self._exact_point(x, values))

    def points(self, results: Sequence[PaidResult]) -> list[Vector]:
        """The coordinates of those results' points that lie in the space."""
        found = self.take_over([results]).observations
        return [each.x for each in found if each.origin != "outside"]

    def _values(self, point: dict[str, Any]) -> dict[str, Any]:
        for name in sorted(point.keys() - self.variables.keys()):
            raise _Unusable(f"with the variable {name}, which the problem does not have")
        earlier = {n: v.was for n, v in self.variables.items() if "was" in v.model_fields_set}
        values = self._all.filled(earlier | point)
        for name in self._all.inactive(values):
            if name in point:  # the objective may have used it
                raise _Unusable(f"with a value of {name} where its condition fails")
        for name in self.variables:
            if name not in values:
                hint = "" if self.is_vector else f": problem.variables.{name}.was says what it was"
                raise _Unusable(f"without the variable {name}{hint}")
        return values

    def _coordinate(self, name: str, value: Any) -> float:
        try:
            return self.variables[name].encode(value)
        except (TypeError, ValueError):
            raise _Unusable(f"with a value that {name} cannot have") from None

    def _exact_point(self, x: Vector, values: dict[str, Any]) -> dict[str, Any] | None:
        """The point with its own digits, where a logarithm would lose the last of those."""
        decoded = self._all.decode(x)
        logs = (name for name in decoded if self.variables[name].is_log)
        own = {name: values[name] for name in logs if values[name] != decoded[name]}
        return decoded | own if own else None

    def _evaluation(self, result: PaidResult) -> Evaluation:
        named = self.named
        outputs = result.outputs
        needed = named.read if named else []
        order = list(named.several.signs) if named and named.several else []
        if isinstance(outputs, PlacedOutputs) and order and list(outputs) != order:
            raise _Unusable("that came without names, for other objectives: return a dict")
        lacking = [name for name in needed if isinstance(outputs.get(name), str | None)]
        if result.error and (lacking or not outputs):
            return Evaluation(error=result.error, outputs=outputs or None)
        if lacking:
            raise _Unusable(f"without the output {lacking[0]}")
        if named and outputs:
            try:
                evaluation = named.evaluation(outputs, self.sign)
            except ObjectiveError as error:
                if result.error:
                    return Evaluation(error=result.error, outputs=outputs)
                raise _Unusable(f"for this reason: {str(error).rstrip('.')}") from None
        elif math.isnan(result.value):
            raise _Unusable("without a value")
        else:
            evaluation = Evaluation(self.sign * result.value)
        if self.has_constraints and not result.constraints:
            raise _Unusable("without the constraints' values")
        if result.constraints and self.has_constraints is not False:
            evaluation.constraints = (evaluation.constraints or []) + result.constraints
        return evaluation
