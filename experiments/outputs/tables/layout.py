"""Tables as plain text cells, so that every format shows the same numbers."""

import math
from collections import Counter
from dataclasses import dataclass, replace

from mulambda.experiments.config.keys import section_of
from mulambda.experiments.outputs.tables.captions import caption_of
from mulambda.experiments.results.comparison import Comparison, ComparisonRow
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import Summaries
from mulambda.strategies.common.words import first_few

SHOWN_MARKS = ("best", "tied")


@dataclass(frozen=True)
class TableField:
    """A number, what stands beside it, and whether it is the best or tied with the best."""

    number: str
    notes: tuple[str, ...] = ()
    mark: str = ""
    order: float = math.inf  # by which its column sorts


@dataclass(frozen=True)
class Table:
    """A table as plain text, which the terminal, Markdown, LaTeX and HTML all render."""

    corner: str
    columns: list[str]
    rows: list[tuple[str, list[TableField]]]
    caption: str
    footer: tuple[str, list[TableField]] | None = None
    tied: str = "not significantly worse (rank-sum test, Holm, 5%)"  # what that mark means

    def legend(self, best: str, tied: str) -> str:
        """The caption, given the words for the two marks."""
        marks = {field.mark for _, fields in self.rows for field in fields}
        if "tied" in marks:
            return f"{self.caption} {best} the best; {tied} {self.tied}."
        return f"{self.caption} {best} the best." if "best" in marks else self.caption

    def part(self, columns: range) -> "Table":
        """A table with only some of the columns, for a page that is too narrow for all."""

        def cut(line: tuple[str, list[TableField]]) -> tuple[str, list[TableField]]:
            return line[0], [line[1][column] for column in columns]

        names = [self.columns[column] for column in columns]
        footer = self.footer and cut(self.footer)
        return replace(self, columns=names, rows=[cut(row) for row in self.rows], footer=footer)

    def transposed(self, corner: str, order: list[str]) -> "Table":
        """A table whose rows are these of the columns. The footer becomes the first column."""
        lines = [*filter(None, [self.footer]), *self.rows]
        place = {name: index for index, name in enumerate(self.columns)}
        rows = [(name, [fields[place[name]] for _, fields in lines]) for name in order]
        return Table(corner, [name for name, _ in lines], rows, self.caption, tied=self.tied)


def cost_text(value: float) -> str:
    if not math.isfinite(value):
        return "∞" if value > 0 else "–"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def value_texts(values: list[float], least: int = 3) -> list[str]:
    """Format values with the least digits, or as many more as it takes to tell them apart."""
    for digits in range(least, 13):
        texts = [_value_text(value, digits) for value in values]
        if len(set(texts)) >= len({v if math.isfinite(v) else None for v in values}):
            break
    return texts


def _value_text(value: float, digits: int) -> str:
    if not math.isfinite(value):
        return "–"
    if 1000 <= abs(value) < 1e9:
        return f"{value:,.{max(0, digits - len(str(int(abs(value)))))}f}"
    return f"{value:.{digits}g}"


def row_texts(row: ComparisonRow) -> dict[str, str]:
    """Each variant's number, as every table shows it."""
    values = [entry.value for entry in row.entries.values()]
    if row.measure == "mean":
        texts = [f"{value:.2e}" if math.isfinite(value) else "–" for value in values]
    else:
        texts = list(map(cost_text, values)) if row.is_cost else value_texts(values)
    return dict(zip(row.entries, texts, strict=True))


def ratio_text(ratio: float) -> str:
    return f"{ratio:.2f}" if 0.1 <= ratio < 10 else cost_text(ratio)


def tables_of(
    comparison: Comparison, results: CampaignResults, summaries: Summaries
) -> list[Table]:
    timing = _timing_table(results, summaries)
    is_asked_for = "parallel" in map(section_of, results.manifest.given)
    is_asked_for |= any(cell.value("simulate") != "none" for cell in results.cells)
    table = _comparison_table(comparison)
    if changed := results.manifest.changed_files:
        note = (
            f"The runs may differ in their code: {first_few(changed)} changed during the campaign."
        )
        table = replace(table, caption=f"{table.caption} {note}")
    return [table, *([timing] if timing.rows and is_asked_for else [])]


def _comparison_table(comparison: Comparison) -> Table:
    variants = comparison.variants
    rows = []
    style = comparison.settings.style
    mixed = len({row.measure for row in comparison.rows}) > 1
    for row in comparison.rows:
        numbers = row_texts(row)
        prefix = "f=" if mixed and row.measure == "value" else ""
        fields = [
            entry_field(prefix + numbers[v], row, v, style) if v in numbers else TableField("–")
            for v in variants
        ]
        rows.append((row.problem, fields))
    footer = None
    if style == "cec":
        footer = ("+/=/−", [_verdict_counts(comparison, variant) for variant in variants])
    elif comparison.ranked_problems > 1:
        ranks = (comparison.mean_ranks.get(variant, math.nan) for variant in variants)
        footer = ("mean rank", list(map(rank_field, ranks)))
    for _, fields in [footer] if footer else rows:
        fields[:] = map(with_drop_note, fields, map(comparison.dropped.get, variants))
    return Table("problem", variants, rows, caption_of(comparison), footer)


def with_drop_note(field: TableField, dropped_after: int | None) -> TableField:
    if dropped_after is None:
        return field
    return replace(field, notes=(*field.notes, f"dropped after {dropped_after:,}"))


def _verdict_counts(comparison: Comparison, variant: str) -> TableField:
    entries = (row.entries[variant] for row in comparison.problems if variant in row.entries)
    counts = Counter(entry.verdict for entry in entries if entry.verdict)
    return TableField("/".join(str(counts[sign]) for sign in "+=−") if counts else "–")


def rank_field(rank: float, mark: str = "") -> TableField:
    if math.isnan(rank):
        return TableField("–")
    return TableField(f"{rank:.2f}", mark=mark if mark in SHOWN_MARKS else "", order=rank)


def entry_field(number: str, row: ComparisonRow, variant: str, style: str = "plain") -> TableField:
    entry = row.entries[variant]
    order = row.standings.get(variant, math.inf)
    if entry.broken:
        return TableField("failed")
    if style == "cec":
        spread = [f"± {entry.deviation:.2e}"] if math.isfinite(entry.deviation) else []
        failures = [f"{entry.failed} failed"] if entry.failed else []
        mark = "best" if entry.mark == "best" else ""
        return TableField(
            number, tuple(filter(None, [*spread, entry.verdict, *failures])), mark, order
        )
    notes = [f"({entry.successes}/{entry.runs})"] if row.has_target else []
    if row.is_cost and not entry.successes and math.isfinite(entry.median_best):
        notes.append(f"f={value_texts([entry.median_best, entry.cell.target])[0]}")
    notes += [f"A={entry.a12:.2f}"] if style == "a12" and math.isfinite(entry.a12) else []
    notes += [f"×{ratio_text(entry.ratio)}"] if math.isfinite(entry.ratio) else []
    notes += [f"{entry.failed} failed"] if entry.failed else []
    return TableField(number, tuple(notes), entry.mark if entry.mark in SHOWN_MARKS else "", order)


def _timing_table(results: CampaignResults, summaries: Summaries) -> Table:
    labels = results.labels
    rows = []
    several = len(set(labels.problem.values())) > 1
    has_speedups = any(summary.get("speedup", 0) > 0 for summary in summaries.values())
    for cell in results.cells:
        summary = summaries[cell.id]
        if "workers" not in summary:
            continue
        name = labels.variant[cell.id] + (f" on {labels.problem[cell.id]}" if several else "")
        hit = summary["successes"] > 0
        speedup = summary["speedup"]
        spent = results.summary(cell).evaluations / summary["runs"]
        numbers = (
            f"{summary['workers']:,}",
            cost_text(summary["ert"] if hit else spent),
            cost_text(summary["expected_seconds" if hit else "mean_seconds"]),
            *([ratio_text(speedup) if speedup > 0 else "–"] * has_speedups),
            f"{summary['utilisation']:.0%}",
        )
        rows.append((name, [TableField(number) for number in numbers]))
    virtual = any(cell.value("simulate") != "none" for cell in results.cells)
    caption = (
        f"Expected evaluations and {'virtual ' * virtual}seconds to reach the target, or their "
        "means where no run did."
    ) + " Speed-up is over the same variant with the fewest workers." * has_speedups
    return Table(
        "variant",
        ["workers", "evaluations", "seconds", *["speed-up"] * has_speedups, "utilisation"],
        rows,
        caption,
    )
