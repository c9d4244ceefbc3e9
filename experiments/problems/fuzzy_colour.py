"""Fitting a fuzzy colour, a flat-topped pyramid over hue and saturation, to a histogram."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from mulambda.experiments.files.sheet import read_sheet
from mulambda.experiments.problems.built_in import BuiltInProblem
from mulambda.experiments.problems.catalogue import Benchmark
from mulambda.experiments.problems.problem import AbsolutePath
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix, Vector, kernel
from mulambda.strategies.contract.function import Function

DIMENSION = 16
_SQUARE = np.array([-1.0, -1, 1, -1, 1, 1, -1, 1])  # counter-clockwise
_BINS = 32
_MOST_BINS = 1_000_000


class PyramidError(Function):
    """The squared error of a flat-topped pyramid against a histogram.

    x holds the core's four corners, then the support's, as (hue, saturation) pairs.

    Each side rises from 0 on the support's edge to 1 on the core's; the lowest side counts.
    """

    bins: Matrix  # rows of hue, saturation and height, each from 0 to 1
    heights: Vector  # of the last pyramid
    _edges: Matrix  # rows of (a, b, c): a·hue + b·saturation + c is the distance inside

    def __init__(self, bins: Matrix) -> None:
        super().__init__(DIMENSION)
        self.bins = bins
        self.heights = np.zeros(len(bins))
        self._edges = np.zeros((8, 3))

    @kernel
    def value(self, x: Vector, number: int) -> float:
        bins = self.bins
        edges = self._edges
        error = 0.0
        for k in range(8):
            following = k - 3 if k % 4 == 3 else k + 1
            a = x[2 * k + 1] - x[2 * following + 1]
            b = x[2 * following] - x[2 * k]
            length = (a * a + b * b) ** 0.5 + 1e-300
            edges[k, 0] = a / length
            edges[k, 1] = b / length
            edges[k, 2] = -(a * x[2 * k] + b * x[2 * k + 1]) / length
        for i in range(len(bins)):
            hue = bins[i, 0]
            saturation = bins[i, 1]
            height = 1.0
            for k in range(4):
                core = edges[k, 0] * hue + edges[k, 1] * saturation + edges[k, 2]
                support = edges[k + 4, 0] * hue + edges[k + 4, 1] * saturation + edges[k + 4, 2]
                if support <= 0:
                    height = 0.0
                elif core < 0:
                    height = min(height, support / (support - core))
            self.heights[i] = height
            error += (height - bins[i, 2]) ** 2
        return error


class FuzzyColour(BuiltInProblem):
    """A pyramid's squared error against a histogram over hue and saturation."""

    file: AbsolutePath | None = Field(
        default=None, description="a CSV file with hue, saturation and count; else one is generated"
    )

    @cached_property
    def histogram(self) -> Matrix | None:
        return _read_histogram(Path(self.file)) if self.file else None

    @property
    def data(self) -> list[Matrix]:
        return super().data if self.histogram is None else [self.histogram, *super().data]

    @property
    def benchmark(self) -> Benchmark:
        return Benchmark(
            "fuzzy colour",
            Function,
            dimension=DIMENSION,
            target=None if self.file else 1e-3,
            budget=50_000,
            sigma0=0.05,
            least_dimension=DIMENSION,
            most_dimension=DIMENSION,
        )

    def default_start(self) -> Any:
        return 0.5 + np.concatenate([0.15 * _SQUARE, 0.35 * _SQUARE])

    def function(self, seed: Seed) -> Function:
        if self.histogram is not None:
            return PyramidError(self.histogram)
        generator = seed.child(0).generator()
        hue, saturation = (np.indices((_BINS, _BINS)).reshape(2, -1) + 0.5) / _BINS
        error = PyramidError(np.column_stack([hue, saturation, np.zeros(len(hue))]))
        centre = np.tile(generator.uniform(0.35, 0.65, 2), 8)
        shape = np.concatenate([0.1 * _SQUARE, 0.25 * _SQUARE])
        error(centre + shape + generator.uniform(-0.04, 0.04, DIMENSION))
        error.bins[:, 2] = error.heights
        return error


def _read_histogram(path: Path) -> Matrix:
    """Read a CSV histogram as the whole grid of its hues and saturations, in a unit cube."""
    names = ["hue", "saturation", "count"]
    sheet = read_sheet(path, names)
    columns = [column for column in map(sheet.column, names) if column is not None]
    if len(columns) != 3 and (sheet.header or sheet.width != 3):
        raise InputError(f"{path} needs the columns hue, saturation and count.")
    hue, saturation, count = sheet.numbers(columns or range(3)).T
    (hues, row), (saturations, column) = (
        np.unique(v, return_inverse=True) for v in (hue, saturation)
    )
    if min(len(hues), len(saturations)) < 2 or count.min() < 0 or not count.any():
        raise InputError(f"{path} needs a grid of at least 2 × 2 counts, none below 0, not all 0.")
    if len(hues) * len(saturations) > _MOST_BINS:
        raise InputError(f"{path} spans over {_MOST_BINS:,} bins: sort its points into fewer.")
    grid = np.zeros((len(hues), len(saturations)))
    np.add.at(grid, (row, column), count)
    axes = np.meshgrid(*((v - v[0]) / (v[-1] - v[0]) for v in (hues, saturations)), indexing="ij")
    return np.column_stack([axes[0].ravel(), axes[1].ravel(), grid.ravel() / grid.max()])
