"""The Bayesian optimisation algorithm, BOA (Pelikan, Goldberg and Cantú-Paz, 1999), on traps.

It learns a Bayesian network over the better half of its bit strings, and draws the other half anew
from that. With `strategy.links=0` the bits are independent, as in UMDA.
"""

import graphlib
from collections.abc import Callable

import numpy as np
from scipy.special import xlogy

from mulambda.extend import (
    Benchmark,
    Indices,
    Matrix,
    OptimizerTask,
    Vector,
    register_benchmark,
    register_optimizer,
)

ORDER = 5  # the bits of one trap
Network = dict[int, list[int]]  # the parents of each bit


def traps(instance: int, n: int) -> Callable[[Vector], float]:
    """Concatenated traps over shuffled bits. Each is best with all ones, but leads to all zeros."""
    groups = np.random.default_rng(instance).permutation(n).reshape(-1, ORDER)

    def objective(bits: Vector) -> float:
        ones = bits[groups].sum(axis=1)
        return float(np.where(ones == ORDER, 0, ones + 1).sum())

    return objective


def contexts_of(strings: Indices, parents: list[int]) -> Indices:
    """The values of some bits in each string, as one number."""
    contexts: Indices = strings[:, parents] @ 2 ** np.arange(len(parents))
    return contexts


def counts_of(strings: Indices, bit: int, parents: list[int]) -> Indices:
    """How often a bit is 0 and 1 in each context of its parents."""
    cases = 2 * contexts_of(strings, parents) + strings[:, bit]
    return np.bincount(cases, minlength=2 << len(parents)).reshape(-1, 2)


def score_of(strings: Indices, bit: int, parents: list[int]) -> float:
    """A bit's part of the Bayesian information criterion; larger is better."""
    counts = counts_of(strings, bit, parents)
    totals = counts.sum(axis=1)
    likelihood = xlogy(counts, counts).sum() - xlogy(totals, totals).sum()
    return float(likelihood - len(counts) * np.log(len(strings)) / 2)


def learn_network(strings: Indices, links: int) -> Network:
    """Add the edge that gains most and closes no cycle, until none gains."""
    n = strings.shape[1]
    network: Network = {bit: [] for bit in range(n)}
    leads_to = np.eye(n, dtype=bool)

    def gains_of(bit: int) -> list[float]:
        parents = network[bit]
        if len(parents) == links:
            return [0.0] * n
        before = score_of(strings, bit, parents)
        return [score_of(strings, bit, [*parents, other]) - before for other in range(n)]

    gains = np.array([gains_of(bit) for bit in range(n)])
    while (allowed := np.where(leads_to, 0, gains)).max() > 0:
        bit, parent = divmod(int(allowed.argmax()), n)
        network[bit].append(parent)
        leads_to |= np.outer(leads_to[:, parent], leads_to[bit])
        gains[bit] = gains_of(bit)
    return network


@register_optimizer("boa")
class BayesianOptimisation:
    """BOA with truncation selection. A bit has at most `links` parents."""

    def __init__(self, task: OptimizerTask, mu: int = 4000, links: int = ORDER - 1) -> None:
        self.rng = task.rng
        self.mu = mu
        self.links = links
        self.selected = np.zeros((0, task.n), np.int64)
        self.values = np.zeros(0)

    def ask(self) -> Matrix:
        drawn = np.zeros((self.mu - len(self.selected), self.selected.shape[1]), np.int64)
        network = learn_network(self.selected, self.links if len(self.selected) else 0)
        for bit in graphlib.TopologicalSorter(network).static_order():
            counts = counts_of(self.selected, bit, network[bit]) + 1  # so that no case is ruled out
            chances = counts[:, 1] / counts.sum(axis=1)
            drawn[:, bit] = self.rng.random(len(drawn)) < chances[contexts_of(drawn, network[bit])]
        return drawn.astype(float)

    def tell(self, points: Matrix, values: Vector) -> None:
        strings = np.vstack([points.astype(np.int64), self.selected])
        values = np.append(values, self.values)
        better = values.argsort(kind="stable")[: self.mu // 2]
        self.selected = strings[better]
        self.values = values[better]


register_benchmark(
    "traps",
    Benchmark(
        "concatenated traps of order 5",
        instance=traps,
        dimension=30,
        lower=0,
        upper=1,
        integrality=True,
        target=0,
        budget=60_000,
    ),
)
