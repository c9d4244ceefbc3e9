"""The report's section on one of the user's own problems."""

from typing import NamedTuple

import numpy as np

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.outputs.figures.study import figure_names
from mulambda.experiments.outputs.tables import fit_text, front_text, study_text
from mulambda.experiments.outputs.tables.analysis import MOST_DETAILED
from mulambda.experiments.outputs.tables.layout import Table, TableField, value_texts
from mulambda.experiments.results.importance import Importance, importance_of
from mulambda.experiments.results.study import ProblemStudy
from mulambda.platform.objectives.named_outputs import as_float
from mulambda.strategies.common.words import first_few
from mulambda.strategies.space.choices import choice_labels
from mulambda.strategies.space.space import CATEGORY
from mulambda.strategies.space.variables import Variable

_MOST_DISTINCT = 5
_MOST_DISTINCT_COLUMNS = 12
_MOST_RANKED_OUTPUTS = 6
_MOST_FAILURES = 20
_MOST_VARIABLES = 200


class VariableRow(NamedTuple):
    name: str
    value: str
    error: str  # of a fit's parameter
    exact: str
    range: str
    bound: str  # lower or upper, if it sits there


class StudySection:
    """The texts that `study.html` lays out."""

    def __init__(self, study: ProblemStudy, number: int) -> None:
        self.study = study
        self.label = study.label
        *others, fit = figure_names(number)
        self.figure_names = [fit, *others]
        self.finding = study_text.study_finding(study) or f"{study.label} has no result."
        self.remarks = list(study_text.remarks(study))
        self.counts = study_text.counts_text(study) if study.runs else ""
        self.outputs = study_text.output_rows(study)[:_MOST_VARIABLES]
        point = study.shown_point[0] if study.shown_point else {}
        rounded = fit_text.value_texts_of(study)
        errors = fit_text.error_texts(study.fit) if study.fit else {}
        self.correlations = fit_text.correlation_table(study.fit) if study.fit else None
        self.variables = [
            VariableRow(
                name,
                rounded.get(name) or study_text.short_value(point[name]),
                errors.get(name, ""),
                str(point[name]),
                _range_text(variable),
                side,
            )
            for name, variable in list(study.variables.items())[:_MOST_VARIABLES]
            for side in [study.at_bounds.get(name, "")]
            if name in point
        ]
        self.variables_left_out = len(point) - len(self.variables)
        self.failures = study.failures[:_MOST_FAILURES]
        self.failures_left_out = sum(group.count for group in study.failures[_MOST_FAILURES:])
        has_objective = bool(study.front) or not study.lacks_objective
        is_detailed = study.runs and number < MOST_DETAILED and has_objective
        self.importances = _importances(study) if is_detailed else {}

    @property
    def notable_table(self) -> Table:
        return front_text.notable_table(self.study)

    @property
    def distinct_table(self) -> Table | None:
        """The best points that really differ, if there are several and no noise."""
        study = self.study
        if study.is_noisy or len(points := study.distinct_best(_MOST_DISTINCT)) < 2:
            return None
        variables = list(study.variables)[:_MOST_DISTINCT_COLUMNS]
        limited = [
            name for name in (study.named.limits if study.named else ()) if name != study.objective
        ]
        rows = []
        for each, result in zip(
            points, value_texts([e.point.value for e in points], 5), strict=True
        ):
            values = [result, *(each.point.named_point.get(name, "") for name in variables)]
            values += (each.point.outputs.get(name) for name in limited)
            texts = (f"{v:.5g}" if isinstance(v, float) else format_value(v)[:40] for v in values)
            rows.append((each.origin, list(map(TableField, texts))))
        caption = (
            "Each differs from all above it by a choice, or by over a fifth of a variable's range. "
            "They are evaluations, and need be no optima."
        )
        return Table("from", [study.objective, *variables, *limited], rows, caption)

    @property
    def ranked(self) -> dict[str, Importance]:
        """The outputs whose variables could be ranked."""
        return {name: found for name, found in self.importances.items() if not found.warning}

    @property
    def ranked_variables(self) -> list[str]:
        shares = next(iter(self.ranked.values())).shares
        return sorted(shares, key=lambda name: -shares[name])

    @property
    def importance_sentences(self) -> list[str]:
        (name, found), *others = self.importances.items()
        if found.warning:
            sentences = [found.warning if not self.ranked else f"For {name}: {found.warning}"]
        elif found.mattering:
            sentences = [f"What matters for {name}: {', '.join(found.mattering)}."]
        else:
            sentences = [f"No single variable stands out for {name}."]
        unclear = [other for other, result in others if result.warning and self.ranked]
        return sentences + [
            f"The evaluations are too few or too rough to tell for {first_few(unclear, 6)}."
        ] * bool(unclear)


def _range_text(variable: Variable) -> str:
    if variable.choices:
        texts = list(map(format_value, choice_labels(variable.choices)))
        return ", ".join(texts if len(texts) <= 7 else [*texts[:4], "…", *texts[-2:]])
    step = f", in steps of {variable.step:g}" if variable.step else ""
    return f"{variable.lower:g} to {variable.upper:g}{step}{', log' * variable.is_log}"


def _importances(study: ProblemStudy) -> dict[str, Importance]:
    """How the objective and the limited outputs depend on the variables that are not fixed."""
    variables = list(study.variables.values())
    free = np.array([variable.range()[0] < variable.range()[1] for variable in variables])
    points = study.coordinates(study.sample)[:, free]
    names = [name for name, is_free in zip(study.variables, free, strict=True) if is_free]
    choices = np.array([variable.kind == CATEGORY for variable in variables])[free]
    columns = {} if study.front else {study.objective: [each.point.value for each in study.sample]}
    most = min(_MOST_RANKED_OUTPUTS, 72 // len(names))  # with many variables, a fit takes seconds
    for name in study.named.needed[len(columns) : max(1, most)] if study.named else ():
        columns[name] = [as_float(each.point.outputs.get(name)) for each in study.sample]
    return {
        name: importance_of(points, np.array(values), names, choices)
        for name, values in columns.items()
    }
