"""Noise that nobody has declared."""

import math

import numpy as np
import pytest
from scipy.optimize import rosen

import mulambda
from mulambda.extend import register_optimizer
from tests.support import cell_spec_of, results_of, sphere

BOX = [(-5, 5)]


def noisy(size, seed=0, f=sphere):
    rng = np.random.default_rng(seed)
    return lambda x: f(x) + size * rng.normal()


def minimize(f, **given):
    return mulambda.minimize(f, **{"x0": [2.0] * 3, "bounds": BOX * 3, "seed": 0} | given)


@pytest.mark.parametrize(("budget", "runs"), [(100, 30), (3000, 60), (None, 60)])
def test_the_value_is_unbiased_and_its_standard_error_is_honest(budget, runs):
    results = [minimize(noisy(1, seed), budget=budget, seed=seed) for seed in range(runs)]
    errors = np.array([result.fun - sphere(result.x) for result in results])
    assert abs(errors.mean()) < 3 * errors.std() / runs**0.5
    stated = np.sqrt(np.mean([result.standard_error**2 for result in results]))
    assert 0.7 < errors.std() / stated < 1.4
    assert not budget or {result.nfev for result in results} == {budget}


def test_it_gets_far_below_the_noise():
    def median(**given):
        runs = (minimize(noisy(1, s), budget=10_000, seed=s, **given) for s in range(9))
        return np.median([sphere(result.x) for result in runs])

    assert median() < 0.03 < median(options={"detect_noise": False})


@pytest.mark.parametrize("budget", [10, 60, 6000])
def test_a_deterministic_objective_pays_two_evaluations_at_most(budget):
    seen = []
    result = minimize(lambda x: seen.append(x.tobytes()) or rosen(x), budget=budget, target=1e-9)
    assert len(seen) - len(set(seen)) == {10: 0, 60: 1}.get(budget, 2)
    assert math.isnan(result.standard_error)


@pytest.mark.parametrize("known", [2, 3])
def test_a_few_values_among_failures_do_not_pass_for_a_coarse_objective(known):
    seen = []

    def f(x):
        seen.append(x.tobytes())
        return sphere(x) if x.tobytes() in seen[:known] else math.nan

    minimize(f, budget=60)
    assert len(seen) - len(set(seen)) == 1


def test_rounding_is_no_noise_and_slight_noise_does_not_hold_the_search_back():
    assert math.isnan(minimize(noisy(1e-14, f=lambda x: sphere(x) + 5), budget=99).standard_error)
    assert rosen(minimize(noisy(1e-8, f=rosen), budget=5000).x) < 1e-7


def test_no_point_is_evaluated_twice_without_retries():
    seen, f = [], noisy(1)
    minimize(lambda x: seen.append(x.tobytes()) or f(x), budget=100, retries=0)
    assert len(set(seen)) == 100


@pytest.mark.parametrize("seed", range(5))
def test_a_lucky_draw_does_not_pass_for_the_target(seed):
    assert not minimize(noisy(1, seed), budget=3000, target=-1.5, seed=seed).success
    result = minimize(noisy(1, seed), budget=3000, target=1.5, seed=seed)
    assert (result.stop_reason, result.fun <= 1.5, result.nfev < 500) == ("target", True, True)


def test_a_run_that_is_cut_short_says_that_its_value_is_lucky():
    calls = iter(range(10**6))
    result = minimize(noisy(1), budget=9000, callback=lambda x: next(calls) > 30)
    assert "lucky draw" in result.message
    assert math.isnan(result.standard_error)


@pytest.mark.parametrize("stop", [{"generations": 40}, {"stagnation": 200}, {"min_step": 0.2}])
def test_the_result_is_measured_after_other_stops_too(stop):
    result = minimize(noisy(1), stop=stop, budget=10**6)
    assert result.stop_reason in stop
    assert abs(result.fun - sphere(result.x)) < 4 * result.standard_error


@pytest.mark.parametrize("budget", [300, 3000])
def test_maximising_under_a_constraint(budget):
    f = noisy(0.1, f=lambda x: -sphere(x))
    result = minimize(f, maximize=True, constraints=lambda x: 1 - x[0], budget=budget)
    assert 1 <= result.x[0] < 1.2
    assert abs(result.fun + sphere(result.x)) < 4 * result.standard_error


@pytest.mark.parametrize("strategy", ["guided", "auto"])
@pytest.mark.parametrize("model", ["none", "sync", "async"])
def test_a_noisy_benchmark_on_workers(strategy, model):
    words = ("problem=b2", "problem.dimension=3", "problem.noise=0.1", "stop.evaluations=400")
    words += (f"strategy={strategy}", "strategy.guided_evaluations=100", "stop.target=-9")
    (result,) = results_of(*words, f"parallel={model}", "simulate=uneven", runs=1)
    assert result.evaluations == 400
    assert result.standard_error > 0
    assert (np.diff(result.trace[:, 1]) <= 0).all()
    if model == "sync":
        assert result.best_f == results_of(*words, runs=1)[0].best_f


@pytest.mark.parametrize("given", [{"strategy": "guided"}, {"constraints": lambda x: x[0] + 1}])
def test_without_a_budget_the_run_ends(given):
    result = minimize(noisy(1), **given)
    assert (result.nfev < 5000, result.standard_error > 0) == (True, True)


@pytest.mark.parametrize("count", [2, 9, 10, 20])
@pytest.mark.parametrize("asynchronous", [False, True])
def test_noise_is_noticed_in_a_space_of_few_points(count, asynchronous):
    space, f = {"k": {"type": "integer", "lower": 1, "upper": count}}, noisy(1, f=lambda p: p["k"])
    opt = mulambda.optimizer(
        bounds=space, budget=200, options={"asynchronous": asynchronous}, seed=0
    )
    while not opt.done:
        for trial in opt.ask(4):
            opt.tell(trial, f(trial.x))
    assert (opt.evaluations, opt.result().standard_error > 0) == (200, True)


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_constraint_is_not_met_by_luck(seed):
    result = minimize(sphere, constraints=noisy(0.3, seed, lambda x: 1 - x[0]), budget=1500)
    assert result.x[0] > 0.85 or ("lucky draw" in result.message and not result.success)


def test_an_added_value_that_does_not_recur_is_no_noise():
    opt = mulambda.optimizer(bounds=BOX * 3, budget=100, seed=0)
    opt.add([4, 4, 4], -5.0)
    with pytest.warns(UserWarning, match="size 5, but its trial gave 48"):
        while not opt.done:
            for trial in opt.ask():
                opt.tell(trial, sphere(trial.x))
    assert math.isnan(opt.result().standard_error)


@pytest.mark.parametrize("budget", [400, None])
@pytest.mark.parametrize("strategy", ["cmaes", "de", "ga", "pattern", "scipy"])
def test_any_strategy_can_measure_its_result_afresh(strategy, budget):
    def errors(**options):
        given = {"strategy": strategy, "options": options, "budget": budget}
        results = [minimize(noisy(1, seed), seed=seed, **given) for seed in range(12)]
        return results, np.array([result.fun - sphere(result.x) for result in results])

    results, fresh = errors(detect_noise=True)
    assert all(result.standard_error > 0 for result in results)
    assert abs(fresh.mean()) < 0.5 < -errors()[1].mean()


def test_checking_for_noise_changes_no_point_of_a_deterministic_search():
    def points(**options):
        seen = []
        given = {"strategy": "de", "options": options, "budget": 600}
        minimize(lambda x: seen.append(x.tobytes()) or sphere(x), **given)
        return seen

    assert list(dict.fromkeys(points(detect_noise=True))) == points()[:598]


def test_an_optimisers_own_detect_noise_stays_its_own(registries):
    got = []

    def draws(f, task, detect_noise=False):
        got.append(detect_noise)
        while True:
            f(np.random.uniform(-1, 1, task.n))

    register_optimizer("draws")(draws)
    result = minimize(noisy(1), strategy="draws", options={"detect_noise": True}, budget=50)
    assert got == [True] and math.isnan(result.standard_error)


def test_noise_checks_leave_other_cells_their_ids_and_are_refused_for_islands():
    def settings(*overrides):
        return cell_spec_of("problem=f2", *overrides).effective()

    assert "strategy.detect_noise" not in settings("strategy=de")
    assert settings("strategy=de", "strategy.detect_noise=true")["strategy.detect_noise"]
    assert settings("strategy=auto")["strategy.detect_noise"]
    with pytest.raises(mulambda.InputError, match="detect_noise needs one population"):
        settings("strategy=de", "strategy.detect_noise=true", "parallel=islands")


@pytest.mark.parametrize(
    ("strategy", "options"), [("ga", {}), ("random", {}), ("cmaes", {"lambda": 100})]
)
def test_a_generation_that_takes_the_whole_budget_is_checked_too(strategy, options):
    given = {"strategy": strategy, "options": options | {"detect_noise": True}}
    result = minimize(noisy(0.3), budget=100, **given)
    assert result.nfev == 100 and result.standard_error > 0


@pytest.mark.parametrize("strategy", ["auto", "cmaes"])
@pytest.mark.parametrize("shift", [0.0, 0.05])
def test_a_trial_that_the_user_moves_is_no_sign_of_noise(strategy, shift):
    rng, told = np.random.default_rng(0), []
    given = {"bounds": BOX * 2, "options": {"detect_noise": True}, "budget": 60, "seed": 1}
    opt = mulambda.optimizer(strategy, [1.0, 1.0], **given)
    while not opt.done:
        for trial in opt.ask():
            trial.x = 0.9 * trial.x + shift * rng.normal(size=2)
            told.append(sphere(trial.x))
            opt.tell(trial, told[-1])
    assert opt.best_f == sphere(opt.best_x) == min(told)
    assert math.isnan(opt.result().standard_error)
