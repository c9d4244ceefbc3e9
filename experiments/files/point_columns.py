"""Which column of a table of points holds which variable, and which the results."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mulambda.experiments.files.exports import OWN, PLAIN, Export, export_of
from mulambda.experiments.files.sheet import Sheet, normal_heading
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import first_few

_VALUE_HEADINGS = ("best_f", "f", "value", "fun", "objective")
_INDEX = r"|index|unnamed: \d+"  # of pandas, or a spreadsheet's #
_NUMBERED = re.compile(r"(\D*)(\d{1,9})\]?")
_VECTOR_STEMS: tuple[str, ...] = ("x", "", "cdv")  # ours, and the defaults of pandas and Dakota
_MOST_SHOWN = 12


@dataclass(frozen=True)
class PointColumns:
    """Places in a sheet's rows."""

    variables: dict[str, int]
    value: int | None
    outputs: dict[str, int]
    constraints: list[int]
    feasible: int | None = None  # a verdict, for limits that the outputs do not cover
    status: int | None = None
    steps: int | None = None  # see `Export.steps`
    export: Export = PLAIN

    def described(self, sheet: Sheet) -> str:
        """Which column became what, for the user to check."""

        def source(column: int) -> str:
            return f"'{sheet.header[column]}'" if sheet.header else f"column {column + 1}"

        read = [f"{name} from {source(column)}" for name, column in self.variables.items()]
        results = {} if self.value is None else {"the value": self.value}
        results |= {name: c for name, c in self.outputs.items() if c != self.value}
        shown = [f"{name} from {source(column)}" for name, column in results.items()]
        return ", ".join(
            filter(None, [first_few(read, _MOST_SHOWN), first_few(shown, _MOST_SHOWN)])
        )


def is_header_of_points(names: Sequence[str], headings: set[str]) -> bool:
    """Whether these headings name the variables, or are those of a tool's export."""
    if export_of(headings) is not PLAIN:
        return True
    if {"x0", "x1"} <= headings and names[0] == "x1":
        return True
    return all({name, f"x.{name}"} & headings for name in map(normal_heading, names))


def find_columns(
    sheet: Sheet, names: Sequence[str], outputs: Sequence[str], *, is_vector: bool
) -> PointColumns:
    """The columns of these variables and outputs. The first output is the objective."""
    if not sheet.header:
        return _by_place(sheet, names)
    export = export_of(set(map(normal_heading, sheet.header)))
    prefixes = ("output.", export.output, "", "values_")  # the last is Optuna's, for an objective
    found = {name: sheet.column(*(prefix + name for prefix in prefixes)) for name in outputs}
    by_name = {name: _variable_column(sheet, export, name) for name in names}
    taken = set(by_name.values())
    value = found[outputs[0]] if outputs else None
    value = _value_column(sheet, export, taken) if value is None else value
    constraints = _columns_like(sheet, export, export.constraint)
    status = _other_column(sheet, taken, "state", "trial_status", "status")
    known = {value, status, *found.values(), *constraints}
    known.update(_columns_like(sheet, export, _INDEX, export.bookkeeping))
    others = [column for column in range(sheet.width) if column not in known]
    if is_vector:
        places = _vector_columns(sheet, export, others, len(names), has_value=value is not None)
    else:
        places = [column for column in by_name.values() if column is not None]
    if len(places) < len(names):
        lacking = next((name for name, column in by_name.items() if column is None), names[-1])
        raise InputError(
            f"{sheet.path} has no column {lacking}. Its columns are "
            f"{first_few(list(filter(None, sheet.header)), 20)}."
        )
    results = [c for c in set(others) - set(places) if not _has_prefix(sheet, c, export.variable)]
    if value is None and export.names_no_value and len(results) == 1:
        (value,) = results
    # Limits that the table has all outputs for are judged anew.
    has_verdict = None in found.values() if len(outputs) > 1 else export is not PLAIN
    return PointColumns(
        variables=dict(zip(names, places, strict=True)),
        value=value,
        outputs={name: column for name, column in found.items() if column is not None},
        constraints=constraints,
        feasible=_other_column(sheet, taken, "feasible", "is_feasible") if has_verdict else None,
        status=status,
        steps=sheet.column(export.steps) if export.steps else None,
        export=export,
    )


def variables_in(sheet: Sheet, names: Sequence[str]) -> dict[str, int]:
    """The columns of those variables that the sheet has, and of any others that it marks so."""
    headings = list(map(normal_heading, sheet.header))
    export = export_of(set(headings))
    found = {name: c for name in names if (c := _variable_column(sheet, export, name)) is not None}
    marked = [c for c in range(len(headings)) if _has_prefix(sheet, c, export.variable)]
    if export is OWN:
        marked = list(range(headings.index("trial") + 1, headings.index("value")))
    return found | {sheet.header[c]: c for c in marked if c not in found.values()}


def _by_place(sheet: Sheet, names: Sequence[str]) -> PointColumns:
    """The columns of a table without headings: the variables in order, and perhaps the value."""
    columns = [c for c in range(sheet.width) if any(row.cells[c] for row in sheet.rows)]
    if len(columns) - len(names) not in (0, 1):
        raise InputError(
            f"{sheet.path} has {len(columns)} columns and no header, but there are {len(names)} "
            f"variables. Head the columns {first_few(list(names))}, and any values f."
        )
    value = columns.pop() if len(columns) > len(names) else None
    if value is not None and sheet.is_row_count(columns[0]):
        raise InputError(
            f"{sheet.path} has no header, and its first column may be {names[0]} or the rows' "
            f"numbers. Head the columns {first_few(list(names))}, and any values f."
        )
    return PointColumns(dict(zip(names, columns, strict=True)), value, {}, [])


def _variable_column(sheet: Sheet, export: Export, name: str) -> int | None:
    if export.variable:  # Tune nests with a slash
        found = sheet.column(export.variable + name, export.variable + name.replace(".", "/"))
        if found is not None or export.is_any(
            name, export.value, "number|state", export.bookkeeping
        ):
            return found
    return sheet.column(f"x.{name}", name)  # as our own files tell a variable from a column


def _value_column(sheet: Sheet, export: Export, taken: set[int | None]) -> int | None:
    own = [column for column in _columns_like(sheet, export, export.value) if column not in taken]
    if len(own) == 1 or export is OWN:
        return own[0]
    return _other_column(sheet, taken, *_VALUE_HEADINGS)


def _other_column(sheet: Sheet, taken: set[int | None], *names: str) -> int | None:
    columns = map(sheet.column, names)
    return next((column for column in columns if column is not None and column not in taken), None)


def _columns_like(sheet: Sheet, export: Export, *patterns: str) -> list[int]:
    return [c for c, heading in enumerate(sheet.header) if export.is_any(heading, *patterns)]


def _has_prefix(sheet: Sheet, column: int, prefix: str) -> bool:
    return bool(prefix) and normal_heading(sheet.header[column]).startswith(prefix)


def _vector_columns(
    sheet: Sheet, export: Export, candidates: list[int], n: int, *, has_value: bool
) -> list[int]:
    """The columns of a plain vector, or fewer if the headings do not say which they are."""
    prefixed = [column for column in candidates if _has_prefix(sheet, column, export.variable)]
    families: dict[str, dict[int, int]] = {}  # by stem, and then by number
    for column in prefixed or candidates:
        heading = normal_heading(sheet.header[column]).removeprefix(export.variable)
        if numbered := _NUMBERED.fullmatch(heading):
            family = families.setdefault(numbered[1].rstrip("_[ "), {})
            if family.setdefault(int(numbered[2]), column) != column:
                raise InputError(f"{sheet.path} has two columns named {heading}: remove one.")
    stem = next((stem for stem in _VECTOR_STEMS if stem in families), None)
    if stem is None and [len(prefixed or candidates)] == [*map(len, families.values())]:
        (stem,) = families
    if stem is None:  # by position, but only where no result can be among them
        return candidates if export is PLAIN and has_value and len(candidates) == n else []
    family = families[stem]
    first = 0 if 0 in family else 1
    if len(family) > n and (first == 0 or stem != "x"):
        headings = [sheet.header[family[number]] for number in sorted(family)]
        raise InputError(
            f"{sheet.path} has {len(family)} columns {headings[0]} to {headings[-1]}, but there "
            f"are {n} variables. Head their columns x1, x2, …, and any values f."
        )
    return [family[number] for number in range(first, first + n) if number in family]
