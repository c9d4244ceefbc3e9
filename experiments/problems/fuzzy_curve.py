"""Tuning a fuzzy controller with one input and one output to follow a curve."""

from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from mulambda.experiments.files.sheet import read_sheet
from mulambda.experiments.problems.built_in import BuiltInProblem
from mulambda.experiments.problems.catalogue import Benchmark
from mulambda.experiments.problems.problem import AbsolutePath
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.compiled import Indices, Matrix, Vector, kernel
from mulambda.strategies.compiled.vectors import argsort, fill
from mulambda.strategies.contract.function import Function

RULES = 5
CORNERS = 4
DIMENSION = 2 * RULES * CORNERS
GRID = np.linspace(0, 1, 101)


class CurveError(Function):
    """The squared error of a fuzzy controller against the wanted curve.

    x holds the corners of five input trapezoids, then of five output ones.

    Rule k cuts output set k off at the input's degree in input set k. The answer is the centroid of
    their union, or 1/2 if that is empty.
    """

    answers: Vector  # of the last controller
    _wanted: Vector
    _degrees: Matrix  # of each set, at each point of the grid
    _union: Vector
    _order: Indices

    def __init__(self, wanted: Vector) -> None:
        super().__init__(DIMENSION)
        self.answers = np.zeros(len(GRID))
        self._wanted = wanted
        self._order = np.zeros(CORNERS, np.int64)
        self._degrees = np.zeros((2 * RULES, len(GRID)))
        self._union = np.zeros(len(GRID))

    @kernel
    def _sample_trapezoid(self, corners: Vector, degrees: Vector) -> None:
        order = self._order
        argsort(corners, order)
        a = corners[order[0]]
        b = corners[order[1]]
        c = corners[order[2]]
        d = corners[order[3]]
        for i, at in enumerate(GRID):
            if b <= at <= c:
                degrees[i] = 1.0
            elif a < at < d:
                degrees[i] = (at - a) / (b - a) if at < b else (d - at) / (d - c)
            else:
                degrees[i] = 0.0

    @kernel
    def value(self, x: Vector, number: int) -> float:
        degrees = self._degrees
        union = self._union
        error = 0.0
        for k in range(2 * RULES):
            self._sample_trapezoid(x[CORNERS * k : CORNERS * (k + 1)], degrees[k])
        for i in range(len(GRID)):
            fill(union, 0.0)
            for k in range(RULES):
                firing = degrees[k, i]
                output = degrees[RULES + k]
                for j in range(len(union) if firing > 0 else 0):
                    union[j] = max(union[j], min(firing, output[j]))
            area = moment = 0.0
            for j in range(len(union)):
                area = area + union[j]
                moment = moment + union[j] * GRID[j]
            self.answers[i] = moment / area if area > 0 else 0.5
            error += (self.answers[i] - self._wanted[i]) ** 2
        return error


class FuzzyCurve(BuiltInProblem):
    """A fuzzy controller's squared error against a curve, at 101 even points."""

    curve: Literal["linear", "step", "linear_inverse", "step_inverse"] = Field(
        default="linear", description="the curve to follow; a step lies at 1/2"
    )
    file: AbsolutePath | None = Field(
        default=None, description="instead, a CSV file of points x, y in [0, 1]"
    )

    def unused_keys(self) -> set[str]:
        return {"curve"} if self.file else set()

    @cached_property
    def wanted(self) -> Vector:
        if self.file:
            return _read_curve(Path(self.file))
        rising = GRID if self.curve.startswith("linear") else (GRID >= 0.5).astype(float)
        return 1 - rising if self.curve.endswith("inverse") else rising

    @property
    def data(self) -> list[Matrix]:
        return [self.wanted, *super().data] if self.file else super().data

    @property
    def benchmark(self) -> Benchmark:
        return Benchmark(
            "fuzzy controller",
            lambda _: CurveError(self.wanted),
            dimension=DIMENSION,
            target=0.01,  # a root mean square error of 1% of the range
            budget=50_000,
            sigma0=0.1,
            least_dimension=DIMENSION,
            most_dimension=DIMENSION,
        )

    def default_start(self) -> Any:
        """The controller to start from: evenly spaced sets that each overlap the next."""
        sets = np.linspace(0, 1, RULES)[:, None] + np.array([-3, -1, 1, 3]) / 16
        return np.tile(sets.ravel(), 2)


def _read_curve(path: Path) -> Vector:
    sheet = read_sheet(path, ["x", "y"])
    x = sheet.column("x")
    y = sheet.column("y")
    if (x is None or y is None) and sheet.width != 2:
        raise InputError(f"{path} needs columns named x and y, or just two columns.")
    points = sheet.numbers([0, 1] if x is None or y is None else [x, y])
    if len(points) < 2 or points.min() < 0 or points.max() > 1:
        raise InputError(f"{path} needs at least two points, with x and y from 0 to 1.")
    points = points[np.argsort(points[:, 0], kind="stable")]
    return np.interp(GRID, points[:, 0], points[:, 1])
