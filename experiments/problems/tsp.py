"""The travelling salesman, with a tour read from the order of real variables."""

from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import Field

from mulambda.experiments.files.tsplib import read_distances
from mulambda.experiments.problems.built_in import BuiltInProblem
from mulambda.experiments.problems.catalogue import Benchmark
from mulambda.experiments.problems.problem import AbsolutePath
from mulambda.strategies.compiled import Indices, Matrix, Vector, kernel
from mulambda.strategies.compiled.vectors import argsort
from mulambda.strategies.contract.function import Function


class TourLength(Function):
    _distances: Matrix
    _tour: Indices

    def __init__(self, distances: Matrix) -> None:
        super().__init__(len(distances))
        self._distances, self._tour = distances, np.zeros(len(distances), np.int64)

    @kernel
    def value(self, x: Vector, number: int) -> float:
        tour, length = self._tour, 0.0
        argsort(x, tour)
        for stop in range(len(tour)):
            length += self._distances[tour[stop - 1], tour[stop]]
        return length


class Tsp(BuiltInProblem):
    """The shortest tour through the cities of a TSPLIB file."""

    file: AbsolutePath = Field(description="a TSPLIB file")

    @cached_property
    def distances(self) -> Matrix:
        return read_distances(Path(self.file))

    @property
    def data(self) -> list[Matrix]:
        return [self.distances, *super().data]

    @property
    def benchmark(self) -> Benchmark:
        n = len(self.distances)
        return Benchmark(
            "tour",
            lambda _: TourLength(self.distances),
            dimension=n,
            target=None,
            budget=100_000,
            lower=0.0,
            upper=1.0,
            bounds="reflect",
            least_dimension=n,
            most_dimension=n,
        )
