"""The best fronts known of pymoo's problems, as `KNOWN_FRONTS` holds them."""

from typing import Any

import numpy as np

import mulambda
from mulambda.experiments.problems.pymoo_fronts import KNOWN_FRONTS, pymoo_problem
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.front.measures import MARGIN, hypervolume, non_dominated

_BUDGET = 200_000
_SEEDS = 2


def best_front(name: str) -> Matrix:
    """The front of a few long runs. ZDT's and DTLZ's are the same in any dimension."""
    problem = pymoo_problem(name, 3 if name.startswith("dtlz") else 2)
    objectives = [f"f{i}" for i in range(problem.n_obj)]
    limited = [f"g{i}" for i in range(problem.n_ieq_constr)]

    def outputs(points: Matrix) -> dict[str, Any]:
        with np.errstate(all="ignore"):  # some have no value on a bound
            columns = np.hstack(problem.evaluate(points, return_values_of=["F", "G"])).T
        return dict(zip(objectives + limited, columns, strict=True))

    fronts = [
        mulambda.minimize(
            outputs,
            bounds=list(zip(problem.xl, problem.xu, strict=True)),
            objectives=objectives,
            limits={name: {"max": 0} for name in limited},
            vectorized=True,
            budget=_BUDGET,
            seed=seed,
        ).front[objectives]
        for seed in range(_SEEDS)
    ]
    values: Matrix = np.vstack(fronts)
    return values[non_dominated(values)]


def corners(front: Matrix) -> tuple[Matrix, Matrix]:
    """The ideal and the nadir point. A point that leads by next to nothing sets no nadir."""
    ideal = front.min(axis=0)
    scaled = (front - ideal) / np.ptp(front, axis=0)
    nadir = front[non_dominated(scaled + 1e-4 * scaled.sum(axis=1, keepdims=True))].max(axis=0)
    spans = 10 ** np.floor(np.log10(nadir - ideal) - 3)
    return np.floor(ideal / spans + 0.1) * spans, np.ceil(nadir / spans - 0.1) * spans


if __name__ == "__main__":
    for name in KNOWN_FRONTS:
        ideal, nadir = corners(front := best_front(name))
        scaled = (front - ideal) / ((1 + MARGIN) * (nadir - ideal))
        texts = (", ".join(f"{value + 0.0:.8g}" for value in each) for each in (ideal, nadir))
        share = hypervolume(scaled, np.ones(len(ideal)))
        print('    "{}": KnownFront(({}), ({}), {:.5f}),'.format(name, *texts, share), flush=True)
