"""Optimisers in plain Python, one of each form, for the contract suite."""

import numpy as np


class ByGenerations:
    def __init__(self, task, size=12):
        self.rng, self.size, self.mean, self.steps = task.rng, size, task.x0, task.steps

    def ask(self):
        return self.rng.normal(self.mean, self.steps, (self.size, len(self.mean)))

    def tell(self, points, values):
        elite = points[np.argsort(values, kind="stable")[:4]]
        self.steps = 0.7 * self.steps + 0.3 * np.hypot.reduce(elite - self.mean) / 2
        self.mean = (elite / 4).sum(axis=0)


class InAnyOrder:
    can_async = True

    def __init__(self, task):
        self.rng, self.x, self.steps, self.best = task.rng, task.x0, task.steps, np.inf

    def ask(self):
        return self.rng.normal(self.x, self.steps)

    def tell(self, points, values, constraints, numbers):
        is_better = values[0] < self.best and (constraints <= 0).all()
        self.steps = self.steps * (1.3 if is_better else 0.96)
        if is_better:
            self.x, self.best = points[0], values[0]


def with_own_loop(f, task, rows=False):
    """It draws from NumPy's global generator, as much code does."""
    x, steps, best = task.x0, task.steps, np.inf
    while True:
        tries = x + steps * np.random.randn(3, task.n)
        values = f(tries) if rows else np.array([f(each) for each in tries])
        steps = steps * (1.2 if values.min() < best else 0.8)
        if values.min() < best:
            x, best = tries[values.argmin()], values.min()


OPTIMIZERS = {"by_generations": ByGenerations, "any_order": InAnyOrder, "own_loop": with_own_loop}
