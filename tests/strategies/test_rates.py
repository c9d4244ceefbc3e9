"""The settings that the sources vary: learning rates, floors and recombination."""

import math

import numpy as np
import pytest

import mulambda
from tests.support import campaign, cell_spec_of, plan_of

N = 4
TAUS = {"tau": 1 / math.sqrt(2 * math.sqrt(N)), "tau_prime": 1 / math.sqrt(2 * N)}
USUAL = {
    "global": {"tau": 1 / math.sqrt(N)},
    "separate": TAUS,
    "robust": TAUS,
    "mixed": TAUS,
    "angles": TAUS | {"angle_step": 0.0873},
    "asymmetric": TAUS | {f"skew_{key}": v for key, v in TAUS.items()} | {"skew_decay": 1},
    "cma": {"path_rate": 0.5, "step_path_rate": 0.5, "covariance_rate": 1 / 8, "step_damping": N},
}


def best(scheme, **options):
    options |= {"adaptation": scheme, "mu": 3, "lambda": 12}
    return mulambda.minimize(
        lambda x: x @ x, bounds=[(-3, 4)] * N, strategy="es", options=options, budget=200, seed=1
    ).fun


@pytest.mark.parametrize("scheme", USUAL)
def test_each_rate_has_its_documented_default_and_an_effect(scheme):
    assert best(scheme, **USUAL[scheme]) == (usual := best(scheme))
    others = {best(scheme, **{key: 0.6 * value}) for key, value in USUAL[scheme].items()}
    assert len(others - {usual}) == len(USUAL[scheme])


def states(scheme, generations, *words):
    spec = cell_spec_of("problem=b2", f"strategy.adaptation={scheme}", *words).run_spec(0)
    (search := spec.search()).run(spec.objective.compiled(), 10**6, generations)
    return search.strategy.states.table[search.strategy.parent_rows]


@pytest.mark.parametrize(
    ("scheme", "count"), [("global", 1), ("separate", 10), ("angles", 10), ("asymmetric", 10)]
)
def test_no_step_size_falls_below_the_floor(scheme, count):
    assert states(scheme, 80, "strategy.step_floor=0.05")[:, :count].min() == 0.05
    assert states(scheme, 80)[:, :count].min() < 0.005


def test_skews_recombine_apart_from_steps_and_decay():
    still = ("strategy.skew_tau=0", "strategy.skew_tau_prime=0")
    first = states("asymmetric", 0)[:, 10:]
    whole = states("asymmetric", 3, *still, "strategy.recombine_skews=none")[:, 10:]
    assert all((row == first).all(axis=1).any() for row in whole)
    mixed = states("asymmetric", 3, *still, "strategy.recombine_skews=discrete")[:, 10:]
    assert np.isin(mixed, first).all()
    assert not all((row == first).all(axis=1).any() for row in mixed)
    assert not np.isin(states("asymmetric", 3, *still)[:, 10:], first).all()
    decayed = states(
        "asymmetric", 3, *still, "strategy.recombine_skews=none", "strategy.skew_decay=0.5"
    )
    assert np.isin(8 * decayed[:, 10:], first).all()


def test_a_later_key_at_its_default_leaves_a_cell_as_it_was():
    words = ("problem=b2", "strategy.adaptation=asymmetric")
    named = plan_of(*words, "strategy.skew_decay=1", "strategy.width_ratio=linear")
    assert (named.cells.keys(), named.notes) == (plan_of(*words).cells.keys(), [])
    assert len(plan_of(*words, "strategy.width_ratio=linear,root").cells) == 2
    assert best("asymmetric", width_ratio="root") != best("asymmetric")


def test_islands_of_a_genetic_algorithm():
    words = ("problem=f15", "strategy=ga", "parallel=islands", "simulate=equal", "runs=3")
    runs = campaign(*words, "stop.evaluations=40000", "parallel.interval=2,1000").runs
    often, never = (runs[runs["parallel.interval"] == interval] for interval in (2, 1000))
    assert often.migrations.min() > 0
    assert often.best_f.max() < never.best_f.min()
