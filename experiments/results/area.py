"""The area over a run's convergence curve (AOCC), on a logarithmic scale of its gap."""

from typing import NamedTuple

import numpy as np

from mulambda.experiments.results.curves import BEST
from mulambda.strategies.compiled import Matrix


class AreaScale(NamedTuple):
    """The box within which the area is measured, so that it lies between 0 and 1."""

    sign: float
    optimum: float
    floor: float  # the gap that counts as solved
    ceiling: float  # the gap that counts as no progress
    evaluations: float

    def area_over(self, trace: Matrix) -> float:
        """A run's AOCC. Each value holds until the next row, and the last one to the budget."""
        if not len(trace):
            return 0.0
        gaps = self.sign * (trace[:, BEST] - self.optimum)
        gaps = np.maximum(np.fmin(gaps, self.ceiling), self.floor)
        heights = np.log(self.ceiling / gaps) / np.log(self.ceiling / self.floor)
        edges = np.minimum(np.append(trace[:, 0], self.evaluations), self.evaluations)
        edges[0] -= 1  # the first value counts for its own evaluation too, as in iohinspector
        return float(heights @ (edges[1:] - edges[:-1]) / self.evaluations)
