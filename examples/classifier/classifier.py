"""A classifier system of the Pittsburgh kind (Smith, 1980), for the 6-multiplexer.

An individual is a whole list of rules, of which the first that matches answers. So no rule needs
credit of its own, as it does in Holland's Michigan kind with its bucket brigade. A genome holds
each rule's condition, with 0, 1 or 2 for "any" at each input bit, and then its answer.
"""

import itertools

import numpy as np

from mulambda.extend import (
    Benchmark,
    Matrix,
    OptimizerTask,
    Vector,
    register_benchmark,
    register_optimizer,
)

RULES = 12
BITS = 6
ANY = 2
INPUTS = np.array(list(itertools.product((0, 1), repeat=BITS)))
# Two address bits say which of the other four is the answer.
ANSWERS = INPUTS[np.arange(len(INPUTS)), 2 + 2 * INPUTS[:, 0] + INPUTS[:, 1]]


def wrong_answers(genome: Vector) -> int:
    """The inputs that get the wrong answer, or none."""
    rules = genome.reshape(RULES, BITS + 1)
    conditions = rules[:, None, :BITS]
    matches = ((conditions == ANY) | (conditions == INPUTS)).all(axis=2)
    answers = rules[matches.argmax(axis=0), BITS]
    return int(np.sum((answers != ANSWERS) | ~matches.any(axis=0)))


@register_optimizer("pittsburgh")
class RuleListGa:
    """A GA with tournaments, a crossover of whole rules, and a mutation of single symbols."""

    def __init__(self, task: OptimizerTask, mu: int = 100, p_any: float = 0.5) -> None:
        self.rng = task.rng
        self.mu = mu
        self.p_any = p_any
        self.lists = self.random_lists()

    def ask(self) -> Matrix:
        return self.lists.reshape(self.mu, -1)

    def tell(self, points: Matrix, values: Vector) -> None:
        rivals = self.rng.integers(self.mu, size=(2, self.mu, 3))
        winners = np.take_along_axis(rivals, values[rivals].argmin(axis=2)[..., None], 2)
        mothers, fathers = self.lists[winners[..., 0]]
        children = np.where(self.rng.random((self.mu, RULES, 1)) < 0.5, mothers, fathers)
        is_mutated = self.rng.random(children.shape) < 2 / children[0].size
        self.lists = np.where(is_mutated, self.random_lists(), children)

    def random_lists(self) -> Matrix:
        lists = self.rng.integers(2, size=(self.mu, RULES, BITS + 1)).astype(float)
        conditions = lists[..., :BITS]
        conditions[self.rng.random(conditions.shape) < self.p_any] = ANY
        return lists


register_benchmark(
    "multiplexer",
    Benchmark(
        "a rule list's wrong answers on the 6-multiplexer",
        objective=wrong_answers,
        dimension=RULES * (BITS + 1),
        lower=0,
        upper=([ANY] * BITS + [1]) * RULES,
        integrality=True,
        target=0,
        budget=30_000,
    ),
)
