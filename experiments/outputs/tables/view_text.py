"""What a caption says of a view: its targets and budgets, and where an answer is rounded."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.results.comparison import Comparison, ComparisonRow
from mulambda.experiments.results.cutting import EARLY_VALUE, LATE_HIT, STEADY_PACE, UNCONFIRMED
from mulambda.experiments.results.joining import BUDGETS, COUNTING, DECIMALS, INSTANCES
from mulambda.strategies.common.words import counted, first_few

_MOST_BUDGETS = 3  # that get sentences of their own
_ROUNDING = {
    LATE_HIT: (
        "The hit is rounded up to the trace's next row for {runs} on {where}, whose traces do not "
        "hold this target."
    ),
    EARLY_VALUE: (
        "The budget is rounded down to the trace's last row before it for {runs} on {where}."
    ),
    UNCONFIRMED: (
        "Under noise, a single value counts as the hit for {runs} on {where}; a run to this target "
        "would have measured it again."
    ),
    STEADY_PACE: (
        "Times are estimated at a steady pace for {runs} on {where}, whose traces hold no time."
    ),
}
_UNLIKE = {
    INSTANCES: "On {where}, the variants ran on different instances.",
    BUDGETS: "On {where}, the variants had different budgets: choose a --budget that all had.",
    DECIMALS: "On {where}, values below 1e-10 may count as 0, since IOH logs ten decimals.",
    COUNTING: (
        "On {where}, COCO's logs count the calls of objective and constraints apart, and add "
        "violations to the gap; our runs count each point once, and feasible ones alone can hit."
    ),
}


def target_words(settings: TableSettings) -> str:
    if len(settings.target) == 1:
        return f"the target {settings.target[0]:.9g}"
    if len(settings.precision) == 1:
        return f"the optimum to within {settings.precision[0]:.9g}"
    return "the target"


def budget_words(comparison: Comparison) -> str:
    """The budget that the rows have, as in " within 500 evaluations"; empty if there is none."""
    budgets = comparison.settings.budgets
    if len(budgets) > 1:
        return " within each row's budget"
    if budgets and budgets[0].unit == "s":
        return f" within {budgets[0].amount:,.9g} seconds"
    if not budgets:
        ends = {end for row in comparison.rows for end in row.budgets if end}
        own = {row.cell.value("stop.evaluations") for row in comparison.rows}
        is_common = len(ends) == 1 and own <= {*ends, None}
        return f" within {ends.pop():,} evaluations" if is_common else ""
    reached = {_reached(used, rows) for (_, used), rows in _by_budget(comparison).items()}
    if len(reached) == 1:
        return f" within {reached.pop():,} evaluations"
    return f" within {budgets[0].amount:,.9g}{budgets[0].unit} evaluations"


def area_sentence(comparison: Comparison, counts: str) -> str:
    scales = [row.question.scale for row in comparison.rows if row.question and row.question.scale]
    floors = {f"{scale.floor:.3g}" for scale in scales}
    ends = {scale.evaluations for scale in scales}
    floor = floors.pop() if len(floors) == 1 else "the target's"
    within = " within each problem's budget"
    if len(ends) == 1:
        within = f" within {ends.pop():,.0f} evaluations"
    elif comparison.settings.budget:
        within = budget_words(comparison)
    return (
        f"Mean area over the convergence curve (AOCC){within}{counts}, as the traces show it. Its "
        f"scale is logarithmic, from 0 at a gap of {comparison.settings.ceiling:g} to 1 at {floor}."
    )


def budget_caveats(comparison: Comparison) -> Iterator[str]:
    """Where the runs had less than the budget that was asked for, or that had to be rounded."""
    sentences = []
    for (asked, used), rows in _by_budget(comparison).items():
        reached = _reached(used, rows)
        if reached != used:
            sentences.append(
                f"The runs were cut off after {reached:,} evaluations, short of the {asked:,} "
                "asked for."
            )
        elif used != asked:
            sentences.append(
                f"The budget of {asked:,} is rounded down to {used:,}, which the traces hold."
            )
        if short := [row for row in rows if 0 < row.budgets[0] < reached]:
            least = min(row.budgets[0] for row in short)
            where = first_few([row.problem for row in short])
            sentences.append(
                f"On {where}, some runs had a smaller budget, down to {least:,} evaluations."
            )
    yield from sentences[:_MOST_BUDGETS]
    if len(sentences) > _MOST_BUDGETS:
        yield "The like holds for further budgets."
    entries = (pair for row in comparison.rows if row.question for pair in row.entries.items())
    if names := {v: None for v, entry in entries if _is_paced_for_more(entry.cell)}:
        yield f"{first_few(list(names))} paced itself for a larger budget than it is cut to."
    if early := [row.problem for row in comparison.rows if row.ends_before_time]:
        yield f"On {first_few(early)}, some runs had used up their budget before that time."


def rounding_caveats(comparison: Comparison) -> Iterator[str]:
    counts = sum((row.rounding for row in comparison.rows), Counter[str]())
    for kind, count in counts.items():
        where = first_few([row.problem for row in comparison.rows if row.rounding[kind]])
        yield _ROUNDING[kind].format(runs=counted(count, "run"), where=where)


def import_caveats(comparison: Comparison) -> Iterator[str]:
    """Where imported runs were made under other conditions than those beside them."""
    for kind, sentence in _UNLIKE.items():
        if where := [row.problem for row in comparison.rows if kind in row.unlike]:
            yield sentence.format(where=first_few(where))


def _is_paced_for_more(cell: Cell) -> bool:
    planned = cell.value("strategy.shrink_over") or 0
    return bool(planned > (cell.value("stop.evaluations") or planned))


def _by_budget(comparison: Comparison) -> dict[tuple[int, int], list[ComparisonRow]]:
    """The rows, by the evaluations that were asked for and those at which they are cut."""
    rows = defaultdict(list)
    for row in comparison.rows:
        if (question := row.question) and question.asked_budget:
            rows[question.asked_budget, int(question.cut.evaluations)].append(row)
    return rows


def _reached(budget: int, rows: list[ComparisonRow]) -> int:
    """A budget, unless all runs of these rows were cut off before it."""
    ends = (end for row in rows for end in row.budgets if end)
    return min(budget, max(ends, default=budget))
