import heapq

import cma
import numpy as np
import pytest

import mulambda
from mulambda.strategies.cmaes.covariance import POSITIVE_DEFINITE, Covariance, FullCovariance
from mulambda.strategies.cmaes.rates import LearningRates
from mulambda.strategies.cmaes.restarts import RestartSchedule
from mulambda.strategies.compiled import Matrix, Struct, Vector, kernel
from mulambda.strategies.search.registry import choose_strategy
from tests.support import cell_spec_of, hits, results_of, sphere

WEIGHTS = 1e6 ** np.linspace(0, 1, 10)


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize(
    ("problem", "n", "pycma_median"),  # of pycma 4.6
    [("b6", 10, 4305), ("b6", 20, 12_985), ("b5", 10, 5052), ("b5", 20, 16_991)],
)
def test_it_needs_no_more_than_pycma(problem, n, pycma_median, rotate):
    cell = (f"problem={problem}", f"problem.dimension={n}", f"problem.rotate={rotate}")
    found = hits(results_of(*cell, "strategy=cmaes", runs=31))
    assert len(found) >= 25
    assert np.median(found) <= 1.1 * pycma_median


@pytest.mark.parametrize("faces", [1, 10])
def test_an_optimum_on_the_bounds_takes_under_twice_as_long_as_with_pycma(faces):
    centre = np.where(np.arange(10) < faces, -1.0, 1.0)

    def f(x):
        return float(WEIGHTS @ ((x - centre) ** 2 - (centre < 0)))

    options = {"bounds": [0, 5], "ftarget": 1e-8, "verbose": -9, "seed": 1, "tolfun": 0}
    theirs = cma.CMAEvolutionStrategy([2.5] * 10, 1, options).optimize(f).result
    ours = [
        mulambda.minimize(
            f, [2.5] * 10, sigma0=1, bounds=(0, 5), target=1e-8, seed=0, repair=repair
        )
        for repair in ("reflect", "clip", "resample")
    ]
    assert theirs.fbest <= 1e-8
    assert all(result.success for result in ours)
    assert max(result.nfev for result in ours) <= 2 * theirs.evaluations


@pytest.mark.parametrize(
    ("restarts", "least", "most"), [("none", 0, 1), ("ipop", 8, 10), ("bipop", 6, 10)]
)
def test_restarts_solve_rastrigin(restarts, least, most):
    results = results_of("problem=rastrigin", "strategy=cmaes", f"strategy.restarts={restarts}")
    assert least <= len(hits(results)) <= most


def test_ipop_doubles_and_bipop_spends_as_much_on_small_starts():
    def plan(kind):
        restarts = RestartSchedule(
            choose_strategy("cmaes", {"restarts": kind, "max_restarts": 3}).settings, 10, 999
        )
        spent, starts, generator = 1000, [], np.random.default_rng(0)
        while start := restarts.next(spent, generator, open_ended=True):
            starts.append(start)
            spent += 100 * start[0]
        return starts

    assert plan("ipop") == [(20, 1), (40, 1), (80, 1)]
    mixed = plan("bipop")
    assert [size for size, step in mixed if step == 1] == [20, 40, 80]
    assert sum(size for size, step in mixed if step < 1) == pytest.approx(140, abs=40)


def test_the_weights_follow_the_tutorial():
    active, positive, equal = (
        LearningRates(choose_strategy("cmaes", {"weights": kind}).settings, 10, 10, 5)
        for kind in ("active", "positive", "equal")
    )
    assert active.weights[:5] == pytest.approx([0.4563, 0.2708, 0.1622, 0.0852, 0.0255], abs=1e-4)
    assert (active.weights[5:] < 0).all()
    assert active.c_1 + active.c_mu * active.weight_sum == pytest.approx(0, abs=1e-12)
    assert not positive.weights[5:].any()
    assert equal.mu_eff == 5


class Learner(Struct):
    covariance: Covariance
    given: Matrix
    steps: Matrix
    weights: Vector

    @kernel
    def generation(self, keep: float) -> None:
        self.covariance.decay(keep)
        for k in range(len(self.steps)):
            self.covariance.learn(self.weights[k], self.steps[k])

    @kernel
    def correlate(self) -> None:
        self.covariance.correlate(self.given, self.steps)


@pytest.mark.parametrize("n", [1, 10, 40, 70])
def test_gathered_steps_give_the_covariance_of_the_formula(n):
    generator, expected, learner = np.random.default_rng(n), np.eye(n), Learner()
    learner.covariance = covariance = FullCovariance(n)
    learner.weights = weights = np.r_[np.full(9, 0.02), np.full(4, -1e-3 / n)]
    for keep in generator.uniform(0.7, 1, 60):
        learner.steps = steps = generator.normal(size=(13, n))
        learner.generation(keep)
        expected = keep * expected + (weights * steps.T) @ steps
    assert covariance.factorise() == POSITIVE_DEFINITE
    learner.given, learner.steps = np.eye(n), np.eye(n)
    learner.correlate()
    np.testing.assert_allclose(covariance.entries(), expected, atol=1e-12)
    np.testing.assert_allclose(learner.steps.T @ learner.steps, expected, atol=1e-12)


def test_each_refinement_saves_evaluations():
    forms = [
        (),
        ("strategy.weights=positive",),
        ("strategy.weights=equal", "strategy.rank_mu=false"),
    ]
    spent = [np.mean(hits(results_of("problem=b6", "strategy=cmaes", *form))) for form in forms]
    assert spent[0] < 0.85 * spent[1] < 0.85**2 * spent[2]


def test_the_diagonal_form_is_quick_on_the_axes_and_blind_to_a_rotation():
    cell = ("problem=b6", "strategy=cmaes", "strategy.diagonal=true", "stop.evaluations=20000")
    assert max(hits(results_of(*cell, runs=3))) < 3000
    assert not hits(results_of(*cell, "problem.rotate=true", runs=3))


def test_a_condition_beyond_the_arithmetic_ends_cleanly():
    def ridge(x):
        return 1e30 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 1) ** 2 + x[2] ** 2

    result = mulambda.minimize(ridge, [1.0, 2.0, 3.0], seed=0)
    assert result.stop_reason in ("min_step", "flat", "collapsed", "stagnation", "ill_conditioned")
    assert result.fun == ridge(result.x) < 20


def test_it_leaves_a_plateau_that_it_starts_on():
    result = mulambda.minimize(lambda x: min(sphere(x - 30), 2600), [0.0] * 3, sigma0=0.05, seed=0)
    assert result.fun < 1e-10


def test_it_does_not_stall_between_whole_numbers():
    variables = {f"k{i}": {"type": "integer", "lower": -50, "upper": 50} for i in range(4)}
    variables |= {f"x{i}": (-5, 5) for i in range(4)}

    def f(point):
        return sum(
            (value - 3) ** 2 * (1 if name[0] == "k" else 1e4) for name, value in point.items()
        )

    results = [mulambda.minimize(f, bounds=variables, target=1e-9, seed=seed) for seed in range(5)]
    assert all(result.success for result in results)


@pytest.mark.parametrize("method", ["reject", "penalty", "coevolve"])
def test_it_finds_an_optimum_on_a_constraint(method):
    arguments = {
        "constraints": lambda x: 3 - x.sum(),
        "penalty": {"method": method},
        "budget": 6000,
    }
    assert mulambda.minimize(sphere, [3.0] * 3, seed=0, **arguments).fun == pytest.approx(3)


def test_coevolving_weights_mend_a_penalty_that_is_too_weak():
    def best(method):
        arguments = {"constraints": lambda x: 3 - x.sum(), "budget": 6000, "seed": 0}
        penalty = {"method": method, "weight": 0.01}
        return mulambda.minimize(sphere, [3.0] * 3, penalty=penalty, **arguments).fun

    assert best("coevolve") < 3.001 < 3.01 < best("penalty")


def evaluations_on_workers(workers, *words):
    """Those to the target, where results come back in a random order."""
    cell = cell_spec_of("strategy=cmaes", "parallel=async", "stop.evaluations=150000", *words)
    spec, rng, flying = cell.run_spec(0), np.random.default_rng(0), []
    search = spec.search(workers=workers)
    while not search.reason:
        first, points = search.ask(workers - len(flying))
        flying += enumerate(points, first)
        number, x = flying.pop(rng.integers(len(flying)))
        search.tell(number, spec.objective.call(x, number))
    assert search.reason.label == "target"
    return search.evaluations


def test_late_results_teach_the_covariance():
    words = ("problem=q2", "problem.dimension=20", "stop.target=1e-8", "strategy.lambda=30")
    unused = evaluations_on_workers(150, *words, "search.use_late_results=false")
    assert evaluations_on_workers(150, *words) < 0.75 * unused


@pytest.mark.parametrize("form", ["strategy.lambda=8", "strategy.diagonal=true", "bounds=reflect"])
def test_very_late_results_do_not_unsettle_a_small_problem(form):
    assert evaluations_on_workers(500, "problem=q1", "problem.dimension=3", form) < 60_000


def test_only_an_asynchronous_cell_depends_on_the_use_of_late_results():
    def matters(*words):
        return "search.use_late_results" in cell_spec_of("problem=b6", *words).effective()

    assert matters("strategy=cmaes", "parallel=async")
    assert matters("strategy=auto", "parallel=async")
    assert matters("strategy=cmaes", "strategy.asynchronous=true")
    assert not matters("strategy=cmaes", "parallel=sync")
    assert not matters("strategy=lmmaes", "parallel=async")


def asynchronous_sphere(**options):
    given = {"sigma0": 1, "seed": 1, "budget": 20_000, "target": 1e-9}
    return mulambda.optimizer(
        "cmaes", [3.0] * 5, options={"asynchronous": True, **options}, **given
    )


@pytest.mark.parametrize("options", [{}, {"lambda": 16}])
def test_failures_that_return_at_once_do_not_crowd_the_results_out(options):
    opt, rng, flying, now = asynchronous_sphere(**options), np.random.default_rng(0), [], 0.0
    while not opt.done:
        for trial in opt.ask(200 - len(flying)):
            fails = rng.random() < 0.2
            end = now + (0.01 if fails else 1) * rng.lognormal(0, 0.3)
            heapq.heappush(flying, (end, trial.number, trial, fails))
        now, _, trial, fails = heapq.heappop(flying)
        opt.tell(trial, np.nan if fails else sphere(trial.x))
    assert opt.stop_reason == "target"


def test_the_best_points_count_though_they_come_last():
    opt = asynchronous_sphere()
    while not opt.done:
        for trial in sorted(opt.ask(200), key=lambda each: -sphere(each.x)):
            opt.tell(trial, sphere(trial.x))
    assert opt.stop_reason == "target"


@pytest.mark.parametrize(("out", "lost", "offspring"), [(1, 0, 8), (200, 0, 49), (2, 1, 8)])
def test_a_generation_grows_with_the_trials_out_but_not_with_lost_ones(out, lost, offspring):
    opt = asynchronous_sphere()
    while opt.evaluations < 600:
        for trial in opt.ask(out)[lost:]:
            opt.tell(trial, sphere(trial.x))
    assert opt.generations == 600 // offspring
