"""An optimiser and a benchmark in plain NumPy.

mulambda run plugins=cross_entropy.py problem=levy strategy=cem,cmaes strategy.elite=0.1,0.3 runs=5
"""

import numpy as np

from mulambda.extend import (
    Benchmark,
    Matrix,
    OptimizerTask,
    Vector,
    register_benchmark,
    register_optimizer,
)


@register_optimizer("cem")
class CrossEntropy:
    """The cross-entropy method, with a variance for each variable."""

    def __init__(self, task: OptimizerTask, size: int = 50, elite: float = 0.2) -> None:
        self.rng, self.size, self.kept = task.rng, size, max(2, round(elite * size))
        self.mean, self.deviations = task.x0, task.steps

    @property
    def step_size(self) -> float:
        return float(self.deviations.mean())

    def ask(self) -> Matrix:
        return self.rng.normal(self.mean, self.deviations, (self.size, len(self.mean)))

    def tell(self, points: Matrix, values: Vector) -> None:
        elite = points[np.argsort(values)[: self.kept]]
        # Measured from the old mean, the spread does not collapse on a slope.
        self.deviations = np.sqrt(np.mean((elite - self.mean) ** 2, axis=0))
        self.mean = elite.mean(axis=0)


def levy(x: Vector) -> float:
    w = 1 + (x - 1) / 4
    inner = (w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return float(np.sin(np.pi * w[0]) ** 2 + inner.sum() + last)


register_benchmark(
    "levy",
    Benchmark("Levy", objective=levy, dimension=10, target=1e-8, budget=10**5, lower=-10, upper=10),
)
