"""Evolutionary programming on finite automata that predict a sequence (Fogel and others, 1966).

A genome holds the number of states, the start state, and then, for each state and input symbol,
the symbol that it predicts and the state that follows.
"""

import itertools
from collections.abc import Callable

import numpy as np

from mulambda.extend import (
    Benchmark,
    Matrix,
    OptimizerTask,
    Vector,
    register_benchmark,
    register_optimizer,
)

STATES = 12  # at most
SYMBOLS = 2
PERIOD = 9
COUNT, START = 0, 1  # places in a genome
OUTPUT, NEXT = 0, 1  # columns of its table


def table_of(genome: Vector) -> Matrix:
    return genome[2:].reshape(STATES, SYMBOLS, 2)


def wrong_predictions(instance: int, n: int) -> Callable[[Vector], int]:
    """The objective on four periods of a random sequence."""
    sequence = 4 * np.random.default_rng(instance).integers(SYMBOLS, size=PERIOD).tolist()

    def objective(genome: Vector) -> int:
        table = table_of(genome).astype(int).tolist()
        count = int(genome[COUNT])
        state = int(genome[START])
        wrong = 0
        for symbol, following in itertools.pairwise(sequence):
            predicted, state = table[state % count][symbol]
            wrong += predicted != following
        return wrong

    return objective


@register_optimizer("automata")
class AutomataProgramming:
    """Each parent has one child by one of five mutations. The best distinct automata survive."""

    def __init__(self, task: OptimizerTask, mu: int = 50) -> None:
        self.rng = task.rng
        self.mu = mu
        self.parents = np.zeros((mu, task.n))
        self.parents[:, COUNT] = 1
        self.values = np.full(mu, np.inf)

    def ask(self) -> Matrix:
        children = self.parents.copy()
        for child in children:
            count = int(child[COUNT])
            mutations = [self.change_output]
            if count < STATES:
                mutations += [self.add_state]
            if count > 1:
                mutations += [self.change_next_state, self.change_start, self.delete_state]
            mutations[self.rng.integers(len(mutations))](child, count)
        return children

    def tell(self, points: Matrix, values: Vector) -> None:
        genomes = np.vstack([points, self.parents])  # children first, so that they win a tie
        values = np.append(values, self.values)
        distinct = np.sort(np.unique(genomes, axis=0, return_index=True)[1])
        best = distinct[values[distinct].argsort(kind="stable")[: self.mu]]
        self.parents = genomes[best]
        self.values = values[best]

    def other_than(self, value: float, count: int) -> float:
        return float((value + self.rng.integers(1, count)) % count)

    def some_transition(self, genome: Vector, count: int) -> Vector:
        transition: Vector = table_of(genome)[self.rng.integers(count), self.rng.integers(SYMBOLS)]
        return transition

    def change_output(self, genome: Vector, count: int) -> None:
        transition = self.some_transition(genome, count)
        transition[OUTPUT] = self.other_than(transition[OUTPUT], SYMBOLS)

    def change_next_state(self, genome: Vector, count: int) -> None:
        transition = self.some_transition(genome, count)
        transition[NEXT] = self.other_than(transition[NEXT], count)

    def change_start(self, genome: Vector, count: int) -> None:
        genome[START] = self.other_than(genome[START], count)

    def add_state(self, genome: Vector, count: int) -> None:
        """Add a random state, and lead one transition to it."""
        table_of(genome)[count] = self.rng.integers((SYMBOLS, count + 1), size=(SYMBOLS, 2))
        self.some_transition(genome, count)[NEXT] = count
        genome[COUNT] += 1

    def delete_state(self, genome: Vector, count: int) -> None:
        """Delete a state, lead its callers to random others, and close the gap in the numbers."""
        table = table_of(genome)
        deleted = self.rng.integers(count)
        for references in (table[..., NEXT], genome[START : START + 1]):
            lost = references == deleted
            references -= references > deleted
            references[lost] = self.rng.integers(count - 1, size=lost.sum())
        table[deleted : count - 1] = table[deleted + 1 : count]
        table[count - 1 :] = 0
        genome[COUNT] -= 1


UPPER = [STATES, STATES - 1, *[SYMBOLS - 1, STATES - 1] * (STATES * SYMBOLS)]
register_benchmark(
    "periodic",
    Benchmark(
        "wrong predictions of a periodic sequence",
        instance=wrong_predictions,
        dimension=len(UPPER),
        lower=[1] + [0] * (len(UPPER) - 1),
        upper=UPPER,
        integrality=True,
        target=0,
        budget=30_000,
    ),
)
