import math

import numpy as np
import pytest
from scipy import stats

import mulambda
from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.es.steady import MedianBuffer
from mulambda.strategies.search.registry import choose_strategy
from tests.support import cell_spec_of, hits, results_of, sphere


def es(n=2, **options):
    """A search whose parents, told the values 0, 1, 2, …, differ, and hardly mutate."""
    options = {"adaptation": "none", "sigma0": 1e-9, "mu": 3} | options
    box = {"bounds": [(-1, 1)] * n, "repair": "wrap"}  # which eases no face
    search = mulambda.optimizer("es", options=options, budget=1e6, seed=3, **box)
    parents = search.ask()
    for value, trial in enumerate(parents):
        search.tell(trial, value)
    return search, np.array([trial.x for trial in parents])


def tell_all(search, values):
    """Return the parents' values afterwards."""
    for value in values:
        search.tell(*search.ask(1), value)
    return sorted(search._search.strategy.values)


@pytest.mark.parametrize(
    ("options", "told", "parents"),
    [
        ({"selection": "comma", "lambda": 4}, [9, 5, 7, 6], [5, 6, 7]),
        ({"selection": "plus", "lambda": 2}, [9, 0.5], [0, 0.5, 1]),
        ({"selection": "plus", "lambda": 3, "kappa": 1}, [9, 5, 7], [5, 7, 9]),
        ({"selection": "plus", "lambda": 3, "kappa": 2}, [9, 0.5, 7], [0, 0.5, 1]),
        ({"selection": "plus", "lambda": 3, "kappa": 2}, [9, 0.5, 7, 8, 6, 9], [0.5, 6, 8]),
        ({"selection": "steady"}, [5, 1.5], [0, 1, 1.5]),
        ({"selection": "steady", "accept": "always"}, [5], [0, 1, 5]),
        ({"selection": "steady", "replace": "oldest", "accept": "always"}, [5, 6], [2, 5, 6]),
        ({"selection": "steady", "replace": "oldest"}, [0.5], [0, 1, 2]),
        ({"selection": "tournament", "tournament_size": 3}, [7, 5], [0, 1, 2]),
        ({"selection": "tournament", "tournament_size": 3}, [7, 5, 6], [1, 2, 5]),
        ({"selection": "median", "n_p": 4, "r_p": 0.5}, [1.5], [0, 1, 2]),  # k = ⌈1.5⌉: limit 1
        ({"selection": "median", "n_p": 4, "r_p": 0.5}, [1.5, 1.5], [1, 1.5, 2]),  # k = 3: 1.5
    ],
)
def test_selection_keeps_the_right_parents(options, told, parents):
    assert tell_all(es(**options)[0], told) == parents


def test_random_replacement_hits_every_parent():
    search, _ = es(selection="steady", replace="random", accept="always")
    assert min(tell_all(search, range(10, 50))) >= 10


@pytest.mark.parametrize(("selection", "odds"), [("roulette", [9, 8, 0]), ("ranking", [2, 1, 0])])
def test_lotteries_draw_by_their_odds(selection, odds):
    search, _ = es(selection=selection, **{"lambda": 3})
    drawn = np.concatenate([tell_all(search, [1, 2, 10]) for _ in range(700)])
    shares = [np.mean(drawn == value) for value in (1, 2, 10)]
    assert shares == pytest.approx(np.array(odds) / sum(odds), abs=0.035)


@pytest.mark.parametrize(
    ("n_p", "r_p", "interpolate", "limit"),
    [(100, 0.29, False, 29), (40, 0.15, False, 6), (5, 1, False, 4), (10, 0.25, True, 2.5)],
)
def test_the_median_limit(n_p, r_p, interpolate, limit):
    def passes(score):
        buffer = MedianBuffer(n_p, r_p, interpolate=interpolate)
        for result in [-5, -5, *range(n_p)]:  # the first two have left again
            buffer.enter(result)
        return buffer.passes(score)

    assert passes(limit)
    assert not passes(limit + 0.01)


def offspring(recombination, rho=2):
    search, parents = es(n=6, recombine_x=recombination, rho=rho, mu=4, **{"lambda": 300})
    return np.array([trial.x for trial in search.ask()]), parents


def donors(child, parents):
    matches = np.isclose(parents, child, atol=1e-7)
    assert matches.any(axis=0).all()
    return set(matches.argmax(axis=0))


@pytest.mark.parametrize(
    ("kind", "rho", "most"),
    [("discrete", 2, 2), ("global_discrete", 2, 4), ("global_discrete", 1, 1)],
)
def test_discrete_recombination_takes_each_coordinate_from_a_parent(kind, rho, most):
    children, parents = offspring(kind, rho)
    assert max(len(donors(child, parents)) for child in children) == most


def test_intermediate_recombination_takes_means():
    children, parents = offspring("intermediate")
    means = np.array([(a + b) / 2 for i, a in enumerate(parents) for b in parents[:i]])
    assert {len(donors(child, means)) for child in children} == {1}
    children, parents = offspring("global_intermediate")
    assert max(len(donors(child, np.vstack([means, parents]))) for child in children) > 2


def test_generalised_and_continuous_recombination():
    search, (a, b) = es(n=6, recombine_x="generalised", mu=2, **{"lambda": 300})
    shares = np.array([(trial.x - a) / (b - a) for trial in search.ask()])
    assert np.ptp(shares, axis=1).max() < 1e-5
    assert stats.kstest(shares[:, 0], "uniform").pvalue > 0.001
    options = {"adaptation": "none", "sigma0": 1e-9, "mu": 2, "recombine_x": "continuous"}
    cell = [f"strategy.{key}={value}" for key, value in options.items()]
    search = cell_spec_of("problem=f15", *cell).run_spec(0).search()
    _, (a, b) = search.ask(2)
    search.tell(0, Evaluation(0))
    search.tell(1, Evaluation(1))
    radii = np.linalg.norm(search.ask(100)[1] - (a + b) / 2, axis=1)
    assert radii == pytest.approx(np.linalg.norm(a - b) / 2)


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("normal", stats.norm),
        ("cauchy", stats.cauchy),
        ("laplace", stats.laplace),
        ("logistic", stats.logistic),
        ("student", stats.t(3)),
    ],
)
def test_step_distributions(name, law):
    options = {"adaptation": "none", "mu": 1, "lambda": 5000, "distribution": name}
    search = mulambda.optimizer("es", [0.0] * 4, sigma0=2, options=options, seed=0)
    search.tell(*search.ask(), 0)
    assert stats.kstest(np.ravel([trial.x / 2 for trial in search.ask()]), law.cdf).pvalue > 0.001


def test_rescaling_evaluates_a_long_step_and_passes_on_a_short_one():
    options = {"adaptation": "none", "mu": 1, "lambda": 1, "rescale": 10}
    search = mulambda.optimizer("es", [0.0] * 400, sigma0=1, options=options, seed=0)
    search.tell(*search.ask(), 1)
    (trial,) = search.ask()
    search.tell(trial, 0)
    assert trial.x.std() == pytest.approx(10, rel=0.15)
    assert search._search.strategy.parents[0] == pytest.approx(trial.x / 10)


def test_the_one_fifth_rule_follows_the_successes():
    search, _ = es(adaptation="one_fifth", selection="steady", mu=1, alpha=2)
    source = search._search.source
    tell_all(search, [-1, -2])
    assert source.step_size() == 2e-9
    tell_all(search, [5] * 10)  # 2 in 4, 6 and 8 are over a fifth, 2 in 10 is one, 2 in 12 less
    assert source.step_size() == 8e-9


def test_an_offspring_inherits_from_its_parent_as_it_was_at_birth():
    def final_state(results_between):
        options = {"adaptation": "cma", "selection": "steady", "mu": 1}
        search = mulambda.optimizer("es", [1.0] * 3, options=options, seed=0)
        search.tell(*search.ask(), 0)
        (late,) = search.ask()
        tell_all(search, range(-1, -1 - results_between, -1))
        search.tell(late, -99)
        return search._search.strategy.emigrants(1).states

    assert np.array_equal(final_state(0), final_state(7))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"mu": 20, "lambda": 10}, "comma selection needs lambda ≥ mu"),
        ({"mu": 2, "rho": 3}, "rho=3 is above mu=2"),
        ({"adaptation": "cma", "rho": 2}, "cannot be recombined"),
        ({"adaptation": "differential", "mu": 2}, "needs mu ≥ 3"),
    ],
)
def test_impossible_settings_are_named(options, reason):
    with pytest.raises(Impossible, match=reason):
        choose_strategy("es", options).checked_settings(5)


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ({"generations": 7}, lambda r: r.nit == 7 and r.nfev == 715),
        ({"f_spread": 1e-3}, lambda r: 1e-6 < r.fun < 1e-2),
        ({"min_step": 1e-4}, lambda r: 1e-13 < r.fun < 1e-6),
        ({"seconds": 1e-9}, lambda r: r.nfev == 1),
    ],
)
def test_stop_rules(rule, holds):
    result = mulambda.minimize(sphere, [1.0] * 3, strategy="es", stop=rule, seed=0)
    assert [result.stop_reason] == list(rule)
    assert holds(result)


def test_stagnation_counts_from_the_last_improvement():
    values = iter([5, 6, 4, 6, 6, 6, *[0] * 9])
    result = mulambda.minimize(lambda x: next(values), [0.0], strategy="es", stop={"stagnation": 3})
    assert (result.stop_reason, result.evaluations, result.fun) == ("stagnation", 6, 4)


@pytest.mark.parametrize("selection", ["comma", "median"])
def test_steps_that_overflow_diverge_and_those_that_vanish_collapse(selection):
    cell = ("problem=b1", "stop.target=null", "problem.start=1", f"strategy.selection={selection}")
    for sigma0, reason in ((1e300, "diverged"), (1e-40, "collapsed")):
        (result,) = results_of(*cell, f"problem.sigma0={sigma0}", runs=1)
        assert result.stop_reason.label == reason


@pytest.mark.parametrize("adaptation", ["separate", "cumulative", "csa", "cma", "direction"])
@pytest.mark.parametrize("faces", [1, 5])
@pytest.mark.parametrize("repair", ["reflect", "clip", "resample"])
def test_an_optimum_on_a_face_or_in_a_corner_is_found(adaptation, faces, repair):
    centre = np.where(np.arange(5) < faces, -1.0, 1.0)
    options = {"adaptation": adaptation, "mu": 5, "lambda": 30}
    arguments = {"strategy": "es", "options": options, "target": faces + 1e-12, "budget": 4e4}
    assert mulambda.minimize(
        lambda x: sphere(x - centre), bounds=[(0, 5)] * 5, seed=0, repair=repair, **arguments
    ).success


def test_resampling_in_a_thousand_dimensions_ends():
    arguments = {"bounds": (0, 1), "sigma0": 1, "repair": "resample", "budget": 130}
    result = mulambda.minimize(sphere, np.zeros(1000), strategy="es", **arguments)
    assert result.nfev == 130
    assert math.isfinite(result.fun)


@pytest.mark.parametrize(
    "adaptation", ["noncentral", "robust", "one_fifth", "csa", "angles", "mixed"]
)
def test_the_schemes_without_a_published_figure_solve_the_sphere(adaptation):
    assert len(hits(results_of("problem=b2", f"strategy.adaptation={adaptation}", runs=3))) == 3


def test_differential_steps_need_a_large_population():
    cell = ("problem=b2", "strategy.adaptation=differential")
    assert len(hits(results_of(*cell, "strategy.mu=30", "strategy.lambda=200", runs=5))) >= 4
    assert len(hits(results_of(*cell, runs=5))) <= 1
