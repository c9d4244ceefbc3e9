import numpy as np
import pandas as pd
import pytest

from mulambda.platform.parallel.island_engine import IslandEngine
from mulambda.platform.parallel.shared_ledger import SharedLedger
from mulambda.platform.parallel.topology import neighbours
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.search.registry import STRATEGIES
from tests.support import campaign, cell_spec_of, hits, results_of, sphere, write

SMALL = ("problem=rastrigin", "problem.dimension=4")
MIGRATING = {
    "comma": ("strategy.mu=5", "strategy.lambda=20"),
    "median": ("strategy.selection=median", "strategy.adaptation=cma"),
    "cmaes": ("strategy=cmaes", "strategy.restarts=ipop"),
    "de": ("strategy=de",),
}
migrating = pytest.mark.parametrize("variant", MIGRATING.values(), ids=MIGRATING)
OUTCOME = ["evaluations", "generations", "best_f", "stop_reason"]


def test_sync_gives_the_very_result_of_none():
    cell = ("problem=b2", "problem.dimension=3", "problem.noise=0.1", "stop.target=1e-2", "runs=1")
    found = campaign(
        *cell,
        "stop.evaluations=777",
        "strategy=glob(*)",
        "parallel=none,sync",
        "simulate=none,uneven",
    )
    groups = found.runs.groupby("strategy")[OUTCOME]
    # A design needs bounds, and moes several objectives.
    assert groups.size().to_dict() == dict.fromkeys(set(STRATEGIES) - {"design", "moes"}, 4)
    assert (groups.nunique() == 1).all(axis=None)


@pytest.mark.parametrize(
    ("topology", "count", "island", "expected"),
    [
        ("ring", 4, 3, [0]),
        ("grid", 12, 0, [1, 4]),
        ("grid", 12, 5, [1, 4, 6, 9]),
        ("torus", 12, 0, [1, 3, 4, 8]),
        ("xnet", 12, 0, [1, 3, 4, 5, 7, 8, 9, 11]),
        ("torus", 5, 0, [1, 4]),
        ("hypercube", 8, 5, [1, 4, 7]),
        ("full", 3, 1, [0, 2]),
        ("none", 3, 1, []),
        ("ring", 1, 0, []),
    ],
)
def test_topologies(topology, count, island, expected):
    assert neighbours(topology, count, island) == expected


@migrating
@pytest.mark.parametrize("model", ["islands", "nested"])
def test_several_populations_give_one_result_however_they_are_run(variant, model):
    cell = (
        *SMALL,
        *variant,
        f"parallel={model}",
        "parallel.interval=3",
        "parallel.parents=2",
        "parallel.mix=2",
    )
    found = campaign(
        *cell, "simulate=none,uneven", "problem.delay=0,1e-9", "stop.evaluations=1501", "runs=1"
    )
    assert len(found.runs) == 4  # as whole legs, point by point with a journal, and simulated
    assert (found.runs[OUTCOME].nunique() == 1).all()
    assert found.runs.evaluations[0] == 1501


@pytest.mark.parametrize("budget", [1, 3, 250])
@pytest.mark.parametrize(
    "model",
    [
        ("parallel=async", "strategy=cmaes"),
        ("parallel=async", "strategy.selection=median"),
        ("parallel=sync",),
        ("parallel=islands", "parallel.synchronous=false", "strategy=de", "parallel.interval=1"),
        ("parallel=nested", "strategy=cmaes", "parallel.interval=2"),
    ],
    ids=" ".join,
)
def test_the_counts_equal_the_real_calls_within_the_budget(model, budget):
    path = write(
        "counted.py",
        "values = []\ndef f(x):\n    values.append(float(x @ x))\n    return values[-1]",
    )
    own = (
        f"problem.function={path}:f",
        "problem.dimension=2",
        "problem.lower=-1",
        "problem.upper=2",
    )
    cell_spec = cell_spec_of(
        *own, *model, "simulate=uneven", f"stop.evaluations={budget}", "stop.target=1e-2"
    )
    spec = cell_spec.run_spec(0)
    result, values = cell_spec.perform(spec), spec.objective.function.load().__globals__["values"]
    assert result.evaluations + result.extra_evaluations == len(values) <= budget
    assert result.stop_reason.label == "target" or result.evaluations == budget
    assert result.best_f == sphere(np.array(result.best_x))
    assert result.best_f == (
        min(values) if model != ("parallel=sync",) else min(values[: result.evaluations])
    )


def one_ahead_and_one_behind(*cell):
    spec = cell_spec_of(*SMALL, "parallel=islands", *cell).run_spec(0)
    searches = [spec.search(island) for island in range(2)]
    for search, generations in zip(searches, (25, 1), strict=True):
        search.run(spec.objective.compiled(), 10**6, generations)
    return [search.strategy for search in searches]


def test_migrants_replace_the_worst_and_bring_their_state():
    sender, receiver = one_ahead_and_one_behind(*MIGRATING["comma"])
    kept, migrants = sorted(receiver.values)[:3], sender.emigrants(2)
    receiver.immigrate(migrants)
    assert sorted(receiver.values) == sorted([*kept, *migrants.values])
    assert np.array_equal(receiver.emigrants(1).states, migrants.states[:1])


def test_under_median_selection_migrants_face_the_limit():
    ahead, behind = one_ahead_and_one_behind(*MIGRATING["median"])
    before = ahead.values.copy()
    ahead.immigrate(behind.emigrants(2))
    behind.immigrate(ahead.emigrants(1))
    assert np.array_equal(ahead.values, before)
    assert behind.values.min() == before.min()


def test_a_cmaes_island_adopts_only_a_better_distribution():
    ahead, behind = one_ahead_and_one_behind("strategy=cmaes")
    state = ahead.distribution.packed()
    ahead.immigrate(behind.emigrants(1))
    behind.immigrate(ahead.emigrants(1))
    assert np.array_equal(ahead.distribution.packed(), state)
    assert behind.distribution.packed() == pytest.approx(state)


def test_islands_have_streams_and_settings_of_their_own():
    cell = (
        *SMALL,
        "parallel=islands",
        "parallel.islands=[{mu: 3}, {adaptation: cma}]",
        "strategy.lambda=30",
    )
    spec = cell_spec_of(*cell).run_spec(0)
    strategies = [spec.search(island).strategy for island in range(3)]
    assert [(len(s.values), s.batch, type(s.scheme).__name__) for s in strategies] == [
        (3, 30, "SeparateSteps"),
        (15, 30, "Cma"),
        (3, 30, "SeparateSteps"),
    ]
    assert not np.isin(strategies[0].parents, strategies[2].parents).any()
    assert strategies[0].rng.uniform() != strategies[2].rng.uniform()
    assert campaign(*cell, "runs=1", "stop.evaluations=9000").runs.migrations[0] > 9


def test_migration_and_nesting_each_beat_populations_that_stay_apart():
    cell = (
        "problem=b6",
        "simulate=equal",
        "strategy.mu=5",
        "strategy.lambda=30",
        "stop.evaluations=12000",
        "stop.target=null",
    )

    def best(*model):
        return np.median([result.best_f for result in results_of(*cell, *model, runs=5)])

    apart = best("parallel=islands", "parallel.topology=none")
    assert best("parallel=islands", "parallel.topology=full", "parallel.interval=2") < apart / 10
    assert best("parallel=nested", "parallel.interval=2") < apart / 10


def test_only_asynchronous_islands_never_wait():
    cell = (
        *SMALL,
        "parallel=islands",
        "simulate=uneven",
        "stop.evaluations=60000",
        "stop.target=null",
        "parallel.interval=2",
    )
    waiting, eager = (
        results_of(*cell, f"parallel.synchronous={s}", runs=1)[0] for s in (True, False)
    )
    assert waiting.utilisation < 0.6 < 0.95 < eager.utilisation
    assert eager.simulated_seconds < 0.6 * waiting.simulated_seconds


def test_virtual_time_adds_up():
    cell = (
        "problem=b2",
        "strategy=cmaes",
        "problem.delay=2",
        "stop.evaluations=100",
        "simulate=equal",
    )
    (sync,) = results_of(
        *cell, "parallel=sync", "parallel.workers=4", "simulate.latency=0.5", runs=1
    )
    assert sync.simulated_seconds == 10 * 3 * 2.5  # ten generations, of three rounds each
    assert sync.utilisation == pytest.approx(200 / (4 * 75))
    (uneven,) = results_of(
        *cell, "parallel=async", "parallel.workers=2", "simulate.speeds=[1,4]", runs=1
    )
    assert (uneven.simulated_seconds, uneven.nodes) == (40, {"speed 1": 40, "speed 4": 40})
    (limited,) = results_of(*cell, "stop.seconds=31", runs=1)
    assert (limited.stop_reason.label, limited.evaluations) == ("seconds", 16)


def test_a_simulation_repeats():
    first, again = (
        campaign("experiment=scaling", "parallel.workers=4,16", "runs=1", "stop.target=1")
        for _ in "12"
    )
    pd.testing.assert_frame_equal(first.summary, again.summary)
    assert (first.summary.query("workers == 4").speedup == 1).all()
    assert "speed-up | utilisation" in first.table


@pytest.mark.parametrize(("workers", "expected"), [(1, 44_496), (16, 60_822), (64, 101_609)])
def test_overlap_costs_median_selection_what_an_independent_implementation_found(workers, expected):
    cell = ("experiment=overlap", "strategy.selection=median", f"parallel.workers={workers}")
    assert hits(results_of(*cell, runs=1)) == [pytest.approx(expected, rel=0.15)]


@pytest.mark.parametrize("problem", ["b6", "b5"])
def test_asynchronous_cmaes_beats_waiting_on_an_uneven_cluster(problem):
    def seconds(*model):
        cell = (f"problem={problem}", "strategy=cmaes", "simulate=uneven", "parallel.workers=64")
        return results_of(*cell, *model, runs=1)[0].simulated_seconds

    eager = seconds("parallel=async")
    assert eager <= seconds("parallel=sync", "strategy.lambda=64") / 4
    assert eager <= seconds("parallel=sync", "strategy.lambda=32") * 2 / 3


def test_asynchronous_cmaes_converges_with_a_thousand_workers():
    cell = (
        "problem=b6",
        "strategy=cmaes",
        "parallel=async",
        "simulate=uneven",
        "parallel.workers=1024",
    )
    assert hits(results_of(*cell, runs=1))


def test_a_migrant_is_the_same_point_on_an_island_with_another_first_step():
    cell = (
        "problem=f15",
        "problem.dimension=2",
        "problem.lower=[-1,-999]",
        "bounds=reflect",
        "strategy.selection=plus",
    )
    (result,) = results_of(
        *cell, "parallel=islands", "parallel.islands=[{},{sigma0: 0.5}]", "simulate=equal", runs=1
    )
    spec = cell_spec_of(*cell, "parallel=islands", "parallel.islands=[{},{sigma0: 0.5}]").run_spec(
        0
    )
    first, second = (spec.search(island).strategy for island in range(2))
    assert first.box is second.box
    assert (second.sigma0, result.stop_reason.label) == (0.5, "target")


def test_the_time_limit_reaches_into_an_islands_interval():
    cell = ("problem=b2", "strategy.adaptation=none", "parallel=islands", "parallel.interval=1e9")
    (run,) = campaign(
        *cell, "stop.seconds=0.2", "stop.evaluations=1e12", "runs=1"
    ).runs.itertuples()
    assert run.stop_reason == "seconds"


def test_islands_are_traced_between_their_migrations_too():
    traces = campaign("problem=b2", "parallel=islands", "stop.evaluations=9000", "runs=1").traces
    best = traces.set_index("evaluations").best_f
    assert best.is_monotonic_decreasing
    assert best[100] > best[2000] > best[4000] > best[6000] > best[9000]


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_tied_islands_give_one_trace_whichever_ends_first(order):
    spec = cell_spec_of("problem=b2", "strategy=cmaes", "stop.evaluations=100").run_spec(0)
    ledger = SharedLedger(IslandEngine(spec.objective), spec.task, 2)
    islands = [spec.search(0), spec.search(1)]
    for number, search in enumerate(islands):
        ledger.start_epoch(number, search, 9)
        while search.evaluations < 40:
            first, points = search.ask(1)
            search.tell(first, Evaluation(1.0 + (search.evaluations < 25) * points[0, 0] ** 2))
    ledger.end_epochs({number: islands[number] for number in order})
    assert islands[0].step_size() != islands[1].step_size()
    assert ledger.trace()[-2, 2] in islands[0].trace()[:, 2]
