"""What a trace holds beside its checkpoints: the hits of levels, and the time."""

import numpy as np
import pytest

from mulambda.experiments.problems.catalogue import BENCHMARKS
from mulambda.strategies.search.ledger import CHECKPOINTS
from mulambda.strategies.search.levels import abridge_hits, levels_above
from tests.support import campaign, results_of

SIMULATED = ("problem=b2", "problem.dimension=3", "strategy=cmaes", "simulate=uneven", "runs=2")


def first_count_at(trace, level):
    return trace[trace[:, 1] <= level][0, 0]


def test_levels_are_five_to_a_decade_and_end_at_the_target():
    assert levels_above(0.0, 1e-3)[-6:] == pytest.approx(10 ** np.linspace(-2, -3, 6))
    assert {1e-8, 1e-20, 1e23} <= set(levels_above(0.0))
    assert {1e5, 0, -1e5} <= set(levels_above(None))
    assert (np.diff(levels_above(-30665.5)) < 0).all()


@pytest.mark.parametrize(("problem", "level"), [("b6", 1e-3), ("b10", -100), ("bbob_f2", 1e4)])
def test_a_trace_holds_the_count_of_a_run_to_each_level(problem, level):
    words = (f"problem={problem}", "strategy=cmaes")
    (whole,) = results_of(*words, runs=1)
    (short,) = results_of(*words, f"stop.target={level}", runs=1)
    assert first_count_at(whole.trace, level) == short.evaluations


@pytest.mark.parametrize("name", [n for n, b in BENCHMARKS.items() if b.optimal_value is not None])
def test_a_benchmarks_optimal_value_is_that_at_its_optimum(name):
    benchmark = BENCHMARKS[name]
    function = benchmark.function(benchmark.dimension)
    value = function(np.full(benchmark.dimension, benchmark.optimum, float), 0)
    assert value == pytest.approx(benchmark.optimal_value, abs=1e-11)


@pytest.mark.parametrize("optimum", [0.0, 3e-4, -500.0])
def test_abridged_rows_keep_their_levels_and_their_order(optimum):
    gaps = np.sort(10 ** np.random.default_rng(0).uniform(-9, 4, 3000))[::-1]
    whole = np.column_stack([np.arange(1, 3001), optimum + gaps, np.ones(3000)])
    abridge_hits(short := whole.copy(), optimum)
    rising = levels_above(optimum)[::-1]
    assert (np.searchsorted(rising, short[:, 1]) == np.searchsorted(rising, whole[:, 1])).all()
    assert (short[:, 1] >= whole[:, 1]).all()
    assert short[:, 1] - optimum == pytest.approx(whole[:, 1] - optimum, rel=2.1e-3)
    kept = np.isin(whole[:, 0], CHECKPOINTS)
    assert (short[kept] == whole[kept]).all()


@pytest.mark.parametrize("model", ["sync", "async"])
def test_a_rows_time_is_that_of_a_run_which_ends_there(model):
    words = (*SIMULATED, f"parallel={model}", "parallel.workers=4")
    traces = campaign(*words).traces
    hits = traces[traces.best_f <= 1e-4].groupby("run").seconds.first()
    short = campaign(*words, "stop.target=1e-4").runs
    assert list(hits) == pytest.approx(list(short.simulated_seconds), rel=5e-4)


def test_the_time_of_islands_rises_to_the_runs_own():
    found = campaign(*SIMULATED, "parallel=islands")
    for run, trace in found.traces.groupby("run"):
        assert trace.seconds.is_monotonic_increasing
        assert trace.best_f.is_monotonic_decreasing
        assert trace.seconds.iloc[-1] == pytest.approx(found.runs.simulated_seconds[run], rel=5e-4)


def test_a_serial_run_has_no_column_of_seconds():
    assert "seconds" not in campaign("problem=b2", "runs=1").traces
