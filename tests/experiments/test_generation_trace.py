"""Looking inside a run: `trace=full`, and a callback's population."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mulambda
from tests.support import campaign, write

RESULT = ["cell", "run", "evaluations", "generations", "best_f", "stop_reason"]


@pytest.mark.parametrize(
    "words",
    [
        ["strategy=glob(*,exclude=optuna)"],
        ["strategy.adaptation=glob(*)", "strategy.selection=comma,median", "strategy.lambda=20"],
        ["strategy=es,cmaes,ga", "parallel=islands", "simulate=equal", "stop.evaluations=3000"],
        ["strategy=cmaes,de,guided", "parallel=async", "simulate=uneven"],
        ["strategy=auto", "problem.noise=0.5", "stop.evaluations=1200"],
    ],
)
def test_a_run_is_the_same_with_it(words):
    words = ("problem=b6", "problem.dimension=3", "stop.evaluations=300", "runs=1", *words)
    plain, traced = campaign(*words), campaign(*words, "trace=full")
    pd.testing.assert_frame_equal(plain.runs[RESULT], traced.runs[RESULT])
    pd.testing.assert_frame_equal(plain.traces, traced.traces)
    assert plain.generations.empty
    has_generations = (traced.runs.generations > 0) & ~traced.runs.variant.str.contains("scipy")
    assert set(traced.generations.cell) >= set(traced.runs.cell[has_generations])
    rows = traced.generations.dropna(subset="best")
    assert (rows.best <= rows["mean"] * (1 + 1e-12)).all()
    assert (rows["mean"] <= rows.worst * (1 + 1e-12)).all()


@pytest.mark.parametrize(("n_p", "r_p"), [(40, 0.15), (10, 0.1), (10, 0.5), (100, 0.29)])
def test_median_selection_accepts_as_its_formula_says(n_p, r_p):
    """Where results are exchangeable, a new one is among the best k of n_p + 1 by chance."""
    words = ("problem=b2", "problem.start=1", "problem.noise=1", "problem.sigma0=1e-9", "runs=1")
    words += ("strategy.adaptation=none", "strategy.selection=median", "stop.evaluations=200000")
    found = campaign(*words, f"strategy.n_p={n_p}", f"strategy.r_p={r_p}", "trace=full")
    rank = math.floor(round(n_p * r_p, 9)) + 1
    assert found.generations.acceptance_rate.mean() == pytest.approx(rank / (n_p + 1), rel=0.01)


def test_it_shows_the_axes_that_were_learnt_and_is_kept(cli):
    words = (
        "problem=b6",
        "problem.dimension=5",
        "strategy=cmaes,es",
        "strategy.adaptation=asymmetric",
    )
    found = campaign(*words, "runs=1", "trace=full", "output=out")
    learnt, skewed = (rows.iloc[-1] for _, rows in found.generations.groupby("cell", sort=False))
    assert 500 < learnt.axis_ratio < 2000  # the root of the ellipsoid's condition
    assert (
        500 < learnt["step:x5"] / learnt["step:x1"] < 2000
        or 500 < learnt["step:x1"] / learnt["step:x5"] < 2000
    )
    assert abs(learnt["centre:x1"]) < 1e-4
    assert (math.isnan(learnt["skew:x1"]), math.isnan(learnt.acceptance_rate)) == (True, True)
    assert (math.isfinite(skewed["skew:x1"]), skewed.acceptance_rate) == (True, 0.15)
    pd.testing.assert_frame_equal(mulambda.load("out").generations, found.generations)
    assert cli("report", "out").code == 0
    assert len(pd.read_csv("out/generations.csv")) == len(found.generations)
    assert Path("out/report.html").read_text().count("<h2>Inside a run of") == 2


def test_a_long_run_is_sampled_evenly():
    words = ("problem=b5", "strategy.mu=1", "strategy.lambda=2", "strategy.adaptation=none")
    rows = campaign(*words, "stop.generations=3000", "runs=1", "trace=full").generations
    assert 128 <= len(rows) <= 256
    assert set(np.diff(rows.generation)) == {16}


def test_it_has_the_users_names_units_and_sign():
    write("f.py", "def f(p): return 7 - (p['wide'] / 1000 - 2) ** 2 - (p['thin'] - 0.3) ** 2")
    words = ("problem.function=f.py:f", "problem.variables={wide: [0, 9000], thin: [0, 1]}")
    words += ("problem.maximize=true", "strategy=cmaes", "stop.evaluations=300", "trace=full")
    rows = campaign(*words).generations
    last = rows.iloc[-1]
    assert (last.best, last["centre:wide"]) == pytest.approx((7, 2000), rel=0.01)
    assert (rows.best >= rows.worst).all()
    assert 300 < last["step:wide"] / last["step:thin"] < 3000


@pytest.mark.parametrize(
    ("strategy", "options", "size"),
    [
        ("es", {"mu": 4}, 4),
        ("cmaes", {"lambda": 9}, 9),
        ("cmaes", {"lambda": 9, "asynchronous": True}, 9),
    ],
)
@pytest.mark.parametrize(
    "tracked", [{}, {"output": "out", "campaign": {"tracking": "none", "figures": False}}]
)
def test_a_callback_reads_the_population(strategy, options, size, tracked):
    seen = []

    def f(x):
        return -float(x @ x)

    def callback(intermediate_result):
        seen.append((intermediate_result.population, intermediate_result.population_energies))

    given = {"strategy": strategy, "options": options, "callback": callback, "maximize": True}
    mulambda.minimize(f, bounds=[(-1, 9), (2, 3)], budget=400, seed=0, **given, **tracked)
    assert len(seen) > 2
    for points, values in seen:
        assert (points.shape, list(map(f, points))) == ((size, 2), values.tolist())


def test_an_infeasible_point_has_no_value():
    write("f.py", "def f(x): return x @ x\ndef g(x): return 1 - x[0]")
    words = ("problem.function=f.py:f", "problem.constraints=f.py:g", "problem.dimension=2")
    words += ("problem.lower=-5", "problem.upper=5", "stop.evaluations=60", "trace=full")
    rows = campaign(*words, "strategy=es,guided", "strategy.mu=2", "strategy.lambda=8").generations
    assert 1 <= rows.best.min() < rows.worst.max() <= 50
    seen = []
    mulambda.minimize(
        lambda x: x @ x,
        bounds=[(-5, 5)] * 2,
        constraints=[lambda x: 1 - x[0]],
        strategy="de",
        budget=90,
        seed=0,
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    assert np.isinf(seen[0].population_energies).any()
    assert (np.isinf(seen[0].population_energies) == (seen[0].population[:, 0] < 1)).all()


def test_the_guided_search_begins_round_and_shows_a_spread_of_values():
    write("f.py", "def f(p): return (p['a'] / 1000 - 2) ** 2 + (p['b'] - 0.3) ** 2")
    words = ("problem.function=f.py:f", "problem.variables={a: [0, 9000], b: [0, 1]}")
    rows = campaign(*words, "stop.evaluations=25", "trace=full").generations
    assert rows.axis_ratio[0] == pytest.approx(1)
    assert (rows.best < rows.worst)[2:].all()
