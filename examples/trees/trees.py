"""Genetic programming on expression trees, for symbolic regression (Koza, 1992).

A genome holds a tree's nodes in prefix order. Whatever follows the whole tree is not read.
"""

from collections.abc import Iterator

import numpy as np

from mulambda.extend import (
    Benchmark,
    Matrix,
    OptimizerTask,
    Vector,
    register_benchmark,
    register_optimizer,
)

NODES = 63  # at most
X, ONE, PLUS, MINUS, TIMES, OVER = range(6)
POINTS = np.linspace(-1, 1, 20)
QUARTIC = POINTS**4 + POINTS**3 + POINTS**2 + POINTS
Tree = list[int]


def value_of(nodes: Iterator[int]) -> Vector:
    """The next subtree's value at each point. A missing node counts as x, and a / 0 as 1."""
    node = next(nodes, X)
    if node < PLUS:
        return POINTS if node == X else np.ones_like(POINTS)
    a = value_of(nodes)
    b = value_of(nodes)
    if node == OVER:
        return np.divide(a, b, out=np.ones_like(a), where=b != 0)
    return a + b if node == PLUS else a - b if node == MINUS else a * b


def mean_error(genome: Vector) -> float:
    with np.errstate(all="ignore"):
        return float(np.abs(value_of(iter(genome.astype(int).tolist())) - QUARTIC).mean())


def end_of_subtree(tree: Tree, first: int) -> int:
    missing = 1
    while missing:
        missing += 1 if tree[first] >= PLUS else -1
        first += 1
    return first


@register_optimizer("gp")
class GeneticProgramming:
    """Tournaments choose parents. A child's subtree comes from a second one, or is grown anew."""

    def __init__(
        self, task: OptimizerTask, mu: int = 500, tournament: int = 3, p_crossover: float = 0.9
    ) -> None:
        self.rng = task.rng
        self.tournament = tournament
        self.p_crossover = p_crossover
        # Ramped half-and-half: full and sparse trees of several depths.
        self.trees = [self.grown(2 + k % 3, is_full=k % 2 == 0) for k in range(mu)]

    def ask(self) -> Matrix:
        return np.array([tree + [X] * (NODES - len(tree)) for tree in self.trees], float)

    def tell(self, points: Matrix, values: Vector) -> None:
        rivals = self.rng.integers(len(values), size=(len(values), 2, self.tournament))
        winners = np.take_along_axis(rivals, values[rivals].argmin(axis=2)[..., None], 2)
        self.trees = [self.child(self.trees[a], self.trees[b]) for a, b in winners[..., 0]]

    def grown(self, depth: int, is_full: bool = False) -> Tree:
        if depth == 0 or (not is_full and self.rng.random() < 1 / 3):
            return [int(self.rng.integers(PLUS))]
        node = int(self.rng.integers(PLUS, OVER + 1))
        return [node, *self.grown(depth - 1, is_full), *self.grown(depth - 1, is_full)]

    def some_subtree(self, tree: Tree) -> slice:
        first = int(self.rng.integers(len(tree)))
        return slice(first, end_of_subtree(tree, first))

    def child(self, parent: Tree, donor: Tree) -> Tree:
        is_crossed = self.rng.random() < self.p_crossover
        child = parent.copy()
        child[self.some_subtree(parent)] = (
            donor[self.some_subtree(donor)] if is_crossed else self.grown(3)
        )
        return child if len(child) <= NODES else parent


register_benchmark(
    "quartic",
    Benchmark(
        "an expression's error against x⁴ + x³ + x² + x",
        objective=mean_error,
        dimension=NODES,
        lower=0,
        upper=OVER,
        integrality=True,
        target=1e-12,
        budget=30_000,
    ),
)
