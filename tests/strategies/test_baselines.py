import numpy as np
import pytest
from scipy import optimize, stats

import mulambda
from tests.support import cell_spec_of, hits, results_of, sphere


def points_of(strategy, f, x0=None, **arguments):
    points = []
    mulambda.minimize(
        lambda x: points.append(x) or f(x), x0, strategy=strategy, seed=0, **arguments
    )
    return np.array(points)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("rand1bin", {}),
        ("rand1bin", {"asynchronous": True}),
        ("rand1exp", {"crossover": "exponential"}),
        ("rand2bin", {"mutation": "rand/2"}),
        ("best1bin", {"mutation": "best/1", "f": 0.8}),
        ("best2bin", {"mutation": "best/2"}),
        ("randtobest1bin", {"mutation": "rand-to-best/1", "f": 0.8}),
    ],
    ids=str,
)
def test_de_needs_as_many_evaluations_as_scipys(theirs, ours):
    def scipy_evaluations(seed):
        result = optimize.differential_evolution(
            sphere,
            [(-5, 5)] * 5,
            strategy=theirs,
            popsize=8,
            mutation=ours.get("f", 0.5),
            recombination=0.9,
            init="random",
            updating="immediate" if ours.get("asynchronous") else "deferred",
            callback=lambda intermediate_result: intermediate_result.fun <= 1e-6,
            tol=0,
            polish=False,
            rng=seed,
        )
        return result.nfev

    arguments = {"bounds": [(-5, 5)] * 5, "target": 1e-6, "options": {"mu": 40} | ours}
    found = [mulambda.minimize(sphere, strategy="de", seed=s, **arguments).nfev for s in range(9)]
    assert np.median(found) == pytest.approx(
        np.median([*map(scipy_evaluations, range(5))]), rel=0.2
    )


def test_lshade_shrinks_linearly_over_its_budget():
    search = mulambda.optimizer(bounds=[(-5, 5)] * 3, strategy="lshade", budget=2000, seed=0)
    sizes = {}
    while not search.done:
        sizes[search.evaluations] = len(trials := search.ask())
        for trial in trials:
            search.tell(trial, sphere(trial.x))
    for spent, size in list(sizes.items())[2:-1]:
        assert size == int(54 - 50 * spent / 2000 + 0.5)
    assert list(sizes.values())[:2] == [54, 54]


def test_lshade_nears_a_bound_by_halves():
    points = points_of("lshade", np.sum, bounds=[(0, 1)] * 2, budget=600)
    assert 0 < points.min() < 1e-3
    first, second = points[:36], points[36:72]
    assert (second == first / 2).any()


def test_lshade_learns_what_plain_de_must_be_told():
    """Rastrigin's function needs a low CR, and the rotated ellipsoid a high one."""
    for problem in ("rastrigin", "q2"):
        words = (f"problem={problem}", "problem.dimension=10", "stop.target=1e-8")
        words += ("stop.evaluations=100000",)
        assert len(hits(results_of(*words, "strategy=lshade"))) == 10
        unsuited = 0.9 if problem == "rastrigin" else 0.1
        assert not hits(results_of(*words, "strategy=de", f"strategy.cr={unsuited}", runs=3))


def test_lshade_under_another_budget_is_another_variant():
    words = ("problem=b2", "strategy=lshade", "stop.evaluations=500")
    assert cell_spec_of(*words).effective()["strategy.shrink_over"] == 500
    fixed = ("strategy.shrink_over=500", "stop.evaluations=900")
    short, long = (results_of(*words, *more, runs=1)[0].trace for more in ((), fixed))
    assert np.array_equal(short[:, :2], long[: len(short), :2])


@pytest.mark.parametrize("encoding", ["binary", "gray"])
def test_ga_offspring_lie_on_the_grid_of_their_bits(encoding):
    options = {"encoding": encoding, "bits": 4, "mu": 20}
    points = points_of("ga", sphere, bounds=[(0, 15)] * 3, options=options, budget=400)[20:]
    assert np.array_equal(points, points.round())
    assert [0, 0, 0] in points.tolist()


def test_one_flip_crosses_the_middle_only_in_gray_code():
    def reached(encoding):
        options = {"encoding": encoding, "bits": 6, "mu": 1, "elite": 0, "mutation_rate": 0.03}
        found = []
        for seed in range(150):
            search = mulambda.optimizer("ga", [31], bounds=[(0, 63)], options=options, seed=seed)
            search.tell(*search.ask(), 0)
            found.append(search.ask()[0].x[0])
        return set(found)

    assert 32 in reached("gray")
    assert 32 not in reached("binary")


def test_blx_reaches_beyond_the_parents_by_its_alpha():
    options = {"encoding": "real", "mu": 2, "elite": 0, "mutation_rate": 0, "tournament_size": 1}
    shares = []
    for seed in range(40):
        search = mulambda.optimizer("ga", [0.0] * 9, options=options, seed=seed)
        a, b = search.ask()
        search.tell(a, 0), search.tell(b, 0)
        shares += [(trial.x - a.x) / (b.x - a.x) for trial in search.ask()]
    assert -0.5 <= np.min(shares) < -0.45
    assert 1.45 < np.max(shares) <= 1.5


def generations_of(*cell):
    """The parents' points and values after each generation."""
    spec = cell_spec_of(*cell).run_spec(0)
    search = spec.search()
    for generation in range(1, 31):
        search.run(spec.objective.compiled(), 10**6, generation)
        yield search.strategy.parents.copy(), search.strategy.values.copy()


@pytest.mark.parametrize("elite", [0, 1])
def test_only_an_elite_keeps_the_best_member_of_a_ga(elite):
    cell = (
        "problem=rastrigin",
        "strategy=ga",
        "strategy.mutation_rate=0.1",
        f"strategy.elite={elite}",
    )
    bests = [values.min() for _, values in generations_of(*cell)]
    assert (np.diff(bests) <= 0).all() == bool(elite)


def test_ep_never_recombines_and_selects_more_strictly_with_more_opponents():
    search = mulambda.optimizer("ep", bounds=[(0, 1)] * 4, sigma0=1e-9, options={"mu": 9}, seed=0)
    parents = search.ask()
    for trial in parents:
        search.tell(trial, 0)
    assert np.allclose([t.x for t in search.ask()], [t.x for t in parents], atol=1e-6)
    lax, strict = (
        list(generations_of("problem=f15", "strategy=ep", f"strategy.opponents={q}"))[9][1].mean()
        for q in (1, 100)
    )
    assert strict < 0.9 * lax


def test_a_good_point_spreads_no_faster_than_the_cellular_radius_allows():
    def cells_taken(radius):
        options = {"side": 15, "radius": radius}
        search = mulambda.optimizer(
            "cellular", bounds=[(0, 1)], sigma0=1e-12, options=options, seed=0
        )
        trials = search.ask()
        good = trials[112].x[0]  # in the middle
        for _ in range(3):
            for trial in trials:
                search.tell(trial, float(abs(trial.x[0] - good) > 1e-9))
            trials = search.ask()
        return np.argwhere(search._search.strategy.values.reshape(15, 15) == 0) - 7

    assert np.abs(cells_taken(1)).max() <= 4 < np.abs(cells_taken(5)).max()


@pytest.mark.parametrize(
    ("acceptance", "told", "share"),
    [
        ("metropolis", [1.0], np.exp(-1)),
        ("threshold", [0.9, 1.8], 1),
        ("threshold", [1.1], 0),
        ("deluge", [0.9], 1),
        ("deluge", [0.9, 1.8], 0),
    ],
)
def test_annealing_accepts_worse_points_by_its_rule(acceptance, told, share):
    accepted, options = [], {"acceptance": acceptance, "temperature": 1}
    for seed in range(300 if 0 < share < 1 else 3):
        search = mulambda.optimizer("annealing", [0.0], options=options, seed=seed)
        for value in [0, *told]:
            search.tell(*search.ask(), value)
        accepted.append(search._search.strategy.values[0] == told[-1])
    assert np.mean(accepted) == pytest.approx(share, abs=0.08)


@pytest.mark.parametrize(("model", "rate"), [("umda", 1), ("pbil", 0.2)])
def test_eda_fits_its_model_to_the_best(model, rate):
    search = mulambda.optimizer("eda", [0.0, 0.0], options={"model": model}, seed=0)
    trials = search.ask()
    for trial in trials:
        search.tell(trial, trial.x[0])
    best = np.array(sorted(trial.x.tolist() for trial in trials)[:30])
    assert search._search.strategy.mean == pytest.approx(rate * best.mean(axis=0))


def test_egs_steps_down_the_slope_by_two_lengths():
    slope = np.array([3.0, -4.0])
    points = points_of("egs", lambda x: slope @ x, [0.0, 0.0], options={"lambda": 500}, budget=503)
    long, short = points[-2:]
    assert long == pytest.approx(1.8**2 * short)
    assert long / np.linalg.norm(long) == pytest.approx(-slope / 5, abs=0.1)


def test_pattern_search_probes_the_axes_and_jumps():
    def path(method):
        arguments = {"sigma0": 1, "options": {"method": method}, "budget": 5}
        return points_of("pattern", lambda x: sphere(x - [5, -5]), [0, 0], **arguments).tolist()

    assert path("hooke_jeeves") == [[0, 0], [1, 0], [1, 1], [1, -1], [2, -2]]
    assert path("coordinate") == [[0, 0], [1, 0], [1, 1], [1, -1], [2, -1]]


def test_gradient_descent_halves_its_step_along_the_slope():
    points = points_of("gradient", sphere, [0.3, 0.4], sigma0=4, budget=7)
    lengths = (points[0] - points[3:]) / [0.6, 0.8]
    assert lengths == pytest.approx(np.array([[4, 4], [2, 2], [1, 1], [0.5, 0.5]]), rel=1e-3)


def test_random_search_is_uniform_and_ignores_its_results():
    points = points_of("random", sphere, bounds=[(2, 6)] * 2, budget=3000)
    assert stats.kstest(points.ravel(), stats.uniform(2, 4).cdf).pvalue > 0.001
    assert np.array_equal(points, points_of("random", np.prod, bounds=[(2, 6)] * 2, budget=3000))
    near_start = points_of("random", sphere, [10.0], sigma0=1, budget=3000)
    assert (near_start.min(), near_start.max()) == pytest.approx((7, 13), abs=0.02)


@pytest.mark.parametrize(
    "name", ["de", "ep", "cellular", "annealing", "eda", "egs", "pattern", "gradient"]
)
def test_it_solves_the_sphere(name):
    cell = ("problem=sphere", "problem.dimension=5", "problem.sigma0=10", f"strategy={name}")
    assert len(hits(results_of(*cell, runs=5))) >= 4
