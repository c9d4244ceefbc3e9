"""A look inside a run: its population and the shape of its steps, generation by generation."""

import math

import numpy as np

from mulambda.strategies.compiled import Vector
from mulambda.strategies.constraints.penalty import REJECTED
from mulambda.strategies.search.source import StrategySource

MOST_ROWS = 256
MOST_COORDINATES = 100
_RECENT = 10
VALUES = ("best", "mean", "worst")
Columns = dict[str, list[float]]


class GenerationTrace:
    """Samples evenly spaced generations. When it is full, it drops every other one.

    It only reads, and between generations, so the run and its kernels stay as they are.
    """

    def __init__(self) -> None:
        self.due = self._stride = 1  # the generation after which the next sample is taken
        self._rows: list[dict[str, float]] = []

    def sample_if_due(self, source: StrategySource) -> None:
        if source.generations < self.due:
            return
        with np.errstate(all="ignore"):  # a run may have diverged
            self._rows.append(_describe(source))
        if len(self._rows) == MOST_ROWS:
            self._rows = self._rows[1::2]
            self._stride = 2 * self._stride
        self.due = (source.generations // self._stride + 1) * self._stride

    def columns(self, sign: float) -> Columns:
        """The samples by name, in the user's sign. Coordinates are numbered, as in `step:3`."""
        names = dict.fromkeys(name for row in self._rows for name in row)
        found = {name: np.array([row.get(name, math.nan) for row in self._rows]) for name in names}
        if not found:
            return {}
        accepted, offspring = (np.diff(found.pop(n), prepend=0) for n in ("accepted", "offspring"))
        if accepted.any():  # a restart may begin the counts anew
            is_known = (accepted >= 0) & (offspring > 0)
            found["acceptance_rate"] = np.where(is_known, accepted / np.fmax(offspring, 1), np.nan)
        found |= {name: sign * found[name] for name in VALUES if name in found}
        return {name: _shortened(name, column) for name, column in found.items()}


def _describe(source: StrategySource) -> dict[str, float]:
    ledger = source.ledger
    shape = source.step_shape()
    row: dict[str, float] = {"generation": source.generations, "evaluations": ledger.evaluations}
    row |= {"accepted": source.accepted, "offspring": source.generations * source.batch}
    scores = source.last_generation()[1]
    if len(scores) < 2:  # one point has no spread
        last = np.arange(max(0, ledger.evaluations - _RECENT), ledger.evaluations)
        scores = ledger.recent_values.take(last, mode="wrap")
    if len(scores := scores[scores < REJECTED]):
        row |= {"best": scores.min(), "mean": scores.mean(), "worst": scores.max()}
    if not math.isnan(shape.axis_ratio):
        row["axis_ratio"] = shape.axis_ratio
    centre = source.centre() if shape.centre is None else shape.centre
    free = source.box.free
    by_coordinate = {
        "centre": None if centre is None else source.to_outer(centre)[free],
        "step": None if shape.steps is None else shape.steps * source.box.scales,
        "skew": shape.skews,
    }
    for kind, values in by_coordinate.items():
        pairs = zip(free[:MOST_COORDINATES], () if values is None else values, strict=False)
        row |= {f"{kind}:{index}": value for index, value in pairs}
    return row


def _shortened(name: str, column: Vector) -> list[float]:
    digits = (
        4 if name.startswith(("step:", "skew:", "axis_ratio")) else 15 if ":" not in name else 10
    )
    return [float(f"{value:.{digits}g}") for value in column.tolist()]
