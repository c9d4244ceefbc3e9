"""The front that one run has found."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mulambda.strategies.common.values import plain
from mulambda.strategies.compiled import Indices, Matrix, Vector
from mulambda.strategies.contract.evaluation import OutputValues
from mulambda.strategies.front.measures import Indicator, knee, non_dominated, spread_over

_FAR_BEYOND = 1000  # times the range of all other values


@dataclass(frozen=True, eq=False)
class RunFront:
    """A run's non-dominated designs in the user's names and units, by their first objective."""

    signs: dict[str, float]  # of the objectives, by name
    points: list[Any]  # each a list, or a dict by name
    outputs: list[OutputValues]
    counts: list[int]  # the evaluations by which each was found; 0 for a known result
    indicator: Indicator  # by which the run's value was last measured
    growth: Matrix  # see `Front`
    is_thinned: bool = False

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def values(self) -> Matrix:
        """The minimised objectives, a row for each design."""
        rows = [[outputs[name] for name in self.signs] for outputs in self.outputs]
        values: Matrix = np.array(rows, float).reshape(-1, len(self.signs)) * self.factors
        return values

    @property
    def factors(self) -> Vector:
        """The factors between minimised objectives and the user's."""
        return np.array(list(self.signs.values()))

    @property
    def named_reference(self) -> dict[str, float]:
        return dict(
            zip(self.signs, (self.factors * self.indicator.reference).tolist(), strict=True)
        )

    def named_point(self, row: int) -> dict[str, Any]:
        point = self.points[row]
        return point if isinstance(point, dict) else {f"x{i}": v for i, v in enumerate(point, 1)}

    def of_rows(self, rows: Indices) -> Self:
        places = rows.tolist()
        return replace(
            self,
            points=[self.points[row] for row in places],
            outputs=[self.outputs[row] for row in places],
            counts=[self.counts[row] for row in places],
        )

    def after(self, earlier: Self | None, evaluations: int) -> Self:
        """The front of a search that knew an earlier one's, and began after so many evaluations."""
        if not evaluations:
            return self
        growth = self.growth.copy()
        growth[:, 0] += evaluations
        found = (
            dict(zip(map(bytes, earlier.values), earlier.counts, strict=True)) if earlier else {}
        )
        pairs = zip(self.counts, map(bytes, self.values), strict=True)
        return replace(
            self,
            counts=[count + evaluations if count else found.get(row, 0) for count, row in pairs],
            growth=np.vstack([earlier.growth, growth]) if earlier else growth,
        )

    def joined(self, other: Self) -> Self:
        """The front of both. In its growth, what the other adds comes at the very end."""
        values = other.values
        both = replace(
            self,
            points=self.points + other.points,
            outputs=self.outputs + other.outputs,
            counts=self.counts + other.counts,
            growth=np.vstack([self.growth, np.insert(values, 0, np.inf, axis=1)]),
            is_thinned=self.is_thinned or other.is_thinned,
        )
        return both.of_rows(non_dominated(np.vstack([self.values, values]))).in_order()

    def in_order(self) -> Self:
        return self.of_rows(np.argsort(self.values[:, 0] * self.factors[0], kind="stable"))

    def abridged(self, most: int) -> Self:
        """The front without its growth, and with no more than this many designs."""
        kept = self.of_rows(spread_over(self.values, most)) if len(self) > most else self
        return replace(kept, growth=self.growth[:0], is_thinned=self.is_thinned or kept is not self)

    def notable(self) -> dict[str, int]:
        """The rows of the best design in each objective, and of the knee, by such words."""
        values = self.values
        words = (f"{'least' if sign > 0 else 'most'} {name}" for name, sign in self.signs.items())
        return dict(zip(words, values.argmin(axis=0).tolist(), strict=True)) | {
            "knee": knee(values)
        }

    def doubts(self) -> Iterator[str]:
        """Sentences on why it may not be the front that the user expects."""
        values = self.values
        if not (values < self.indicator.reference).all(axis=1).any():
            yield "No design is better than the reference in all objectives."
        if self.is_thinned:
            yield f"The front was thinned to {len(self):,} designs that cover it evenly."
        for (name, sign), column in zip(self.signs.items(), values.T, strict=True):
            *others, worst = np.unique(column).tolist()
            if len(others) > 2 and worst - others[-1] > _FAR_BEYOND * (others[-1] - others[0]):
                yield (
                    f"{name} = {sign * worst:.6g} lies far beyond the rest, and distorts the "
                    "search and the knee. For a failure, return NaN. Else give a reference."
                )

    def to_line(self) -> dict[str, Any]:
        indicator = {key: plain(value) for key, value in vars(self.indicator).items()}
        line = {field.name: getattr(self, field.name) for field in fields(self)}
        return line | {"growth": self.growth.tolist(), "indicator": indicator}

    @classmethod
    def from_line(cls, line: dict[str, Any]) -> Self:
        saved = line["indicator"]
        ideal = saved["ideal"] and np.array(saved["ideal"], float)
        return replace(
            cls(**line),
            indicator=Indicator(np.array(saved["reference"], float), ideal, saved["best"]),
            growth=np.array(line["growth"], float).reshape(-1, 1 + len(line["signs"])),
        )
