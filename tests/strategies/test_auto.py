"""What `auto` chooses, how it hands over, and how it spends a budget."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen

import mulambda
from mulambda import minimize
from mulambda.extend import register_optimizer
from tests.strategies.plain_optimizers import OPTIMIZERS
from tests.support import LIGHT, campaign, cell_spec_of, plan_of, sphere, write

BOX = [(-5, 5)]
CHOICES = {"a": [0, 1], "b": ["x", "y"]}


@pytest.mark.parametrize(
    ("given", "chosen"),
    [
        ({"budget": 600}, "guided"),
        ({"budget": 601}, "cmaes"),
        ({}, "cmaes"),
        ({"stop": {"seconds": 9}}, "cmaes"),
        ({"budget": 99, "maxiter": 9}, "cmaes"),
        ({"budget": 99, "bounds": BOX * 41}, "BFGS"),
        ({"budget": 99, "bounds": BOX * 501}, "cmaes"),
        ({"constraints": sum}, "guided"),
        ({"constraints": sum, "budget": 99, "penalty": {"method": "penalty"}}, "cmaes"),
        ({"budget": 99, "options": {"lambda": 8}}, "cmaes"),
        ({"budget": 99, "options": {"asynchronous": True}}, "guided"),
        ({"bounds": CHOICES}, "the mixed ES"),
        ({"bounds": CHOICES, "budget": 99}, "guided"),
        ({"bounds": CHOICES, "budget": 99, "options": {"mu": 5}}, "es"),
    ],
)
def test_what_it_chooses(given, chosen):
    assert minimize(lambda x: 0.0, **{"bounds": BOX * 2, "target": 0} | given).strategy == chosen


def test_without_a_budget_it_is_cmaes_but_for_two_checks_for_noise():
    auto, plain = (minimize(rosen, [0.0] * 4, strategy=name, seed=3) for name in (None, "cmaes"))
    assert (auto.x.tolist(), auto.nfev) == (plain.x.tolist(), plain.nfev + 2)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_the_hand_over_keeps_what_guided_has_learnt(asynchronous):
    def f(x):
        return float(np.abs(np.cumsum(x - 1)) @ np.logspace(0, 2, 4))

    options = {"guided_evaluations": 200, "asynchronous": asynchronous}
    opt = mulambda.optimizer(bounds=BOX * 4, options=options, budget=4000, target=1e-9, seed=0)
    values, flying = [], []
    while not opt.done:
        flying += opt.ask(5 - len(flying)) if asynchronous else [] if flying else opt.ask()
        assert len(flying) == 5 or not asynchronous
        values.append(f((trial := flying.pop(0)).x))
        opt.tell(trial, values[-1])
        if len(values) in (198, 202):
            opt = pickle.loads(pickle.dumps(opt))
    assert (opt.stop_reason, opt.result().strategy) == ("target", "guided, then cmaes")
    assert np.median(values[210:240]) < 10 * np.median(values[160:190]) < np.median(values[:30]) / 9


@pytest.mark.parametrize("seed", range(5))
def test_a_plateau_does_not_end_a_run_with_a_budget(seed):
    def pit(x):
        return min(sphere(x - [4, -4]), 0.2)

    assert minimize(pit, [-3.0, 3.0], bounds=BOX * 2, budget=3000, seed=seed).fun < 1e-9


@pytest.mark.parametrize("asynchronous", [False, True])
def test_better_optima_along_the_axes_are_found(asynchronous):
    def rugged(x):
        return sphere(y := x - 1.3) + 10 * np.sum(1 - np.cos(2 * np.pi * y))

    given = {"budget": 30_000, "target": 1e-8, "options": {"asynchronous": asynchronous}}
    assert minimize(rugged, bounds=BOX * 10, seed=0, **given).success


def test_no_integer_stays_one_step_from_better():
    ends = {"a": 10**5, "b": 4, "c": 30}
    space = {name: {"type": "integer", "lower": 0, "upper": end} for name, end in ends.items()}

    def f(p):
        return abs(p["a"] - 31_415) + abs(p["b"] - 1) + abs(p["c"] - 30)

    assert all(minimize(f, bounds=space, budget=5000, target=0, seed=s).success for s in range(20))


@pytest.mark.parametrize("guided", [0, 40])
def test_the_mixed_es_restarts(guided):
    def f(p):  # the right choice is poor, but near its optimum
        return 1 + (p["x"] + 3) ** 2 if p["kind"] == "a" else 40 * (p["x"] - 3) ** 2

    given = {"bounds": {"x": [-5, 5], "kind": ["a", "b"]}, "budget": 20_000, "target": 1e-6}
    options = {"guided_evaluations": guided}
    assert minimize(f, {"x": -3, "kind": "a"}, options=options, seed=0, **given).success


def test_a_plugin_that_is_called_auto_leaves_the_default_as_it_was(registries):
    register_optimizer("auto")(next(iter(OPTIMIZERS.values())))
    assert minimize(sphere, [1.0], budget=9).strategy == "cmaes"


@pytest.fixture
def own():
    write("bowl.py", "def f(x): return float(abs(x - 0.3).sum())\ndef g(x): return 0.5 - x[0]")
    return ("problem.function=bowl.py:f", "problem.start=[1,2]")


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ([], "auto"),
        (["strategy.asynchronous=true"], "auto"),
        (["strategy.lambda=9"], "cmaes"),
        (["strategy.sigma0=2"], "cmaes"),
        (["parallel=islands"], "cmaes"),
        (["problem.constraints=bowl.py:g", "constraints.method=coevolve"], "cmaes"),
    ],
)
def test_a_campaigns_default(own, words, name):
    assert cell_spec_of(*own, *words).choice.name == name


def test_a_campaign_says_and_saves_what_was_chosen(own):
    plan = plan_of(*own, "stop.evaluations=1e5", "parallel=sync", "parallel.workers=8")
    assert plan.notes[0] == "auto runs guided, then cmaes after 600 evaluations."
    assert "raise strategy.batch" in plan.notes[1]
    assert [cell.value("strategy.guided_evaluations") for cell in plan.cells.values()] == [600]


@pytest.mark.parametrize("model", ["sync", "async"])
def test_a_journal_replays_through_noise_and_the_hand_over(cli, model):
    write(
        "noisy.py",
        """
        import os, numpy as np
        def f(x):
            open("calls", "a").write(".")
            calls = os.path.getsize("calls")
            assert calls not in (50, 200, 396)
            return x @ x + np.random.default_rng(calls).normal()
        """,
    )
    own = ("problem.function=noisy.py:f", "problem.start=[1,2]", "stop.evaluations=400")
    words = (*own, "strategy.guided_evaluations=90", f"parallel={model}", "output=out")
    results = [cli("run", *LIGHT, *words), *(cli("resume", "out") for _ in range(3))]
    assert [result.code for result in results] == [1, 1, 1, 0]
    assert not any("no longer matches" in result.err for result in results)
    assert Path("calls").stat().st_size == 403
    assert "standard error" in results[-1].out
    assert 0 < mulambda.load("out").runs.standard_error[0] < 1


def test_a_larger_budget_goes_on_from_the_journal(cli, own):
    campaign(*own, "stop.evaluations=15", "output=out")
    for budget in (100, 300):
        result = cli("resume", "out", f"stop.evaluations={budget}")
        assert (result.code, "no longer matches" in result.err) == (0, False)


RASTRIGIN = """
    import numpy as np
    def f(x):
        open("calls", "a").write(".")
        return float(((x - 1) ** 2 - 10 * np.cos(2 * np.pi * x)).sum())
"""


def rugged(x):
    return float(((x - 1) ** 2 - 10 * np.cos(2 * np.pi * x)).sum())


@pytest.mark.parametrize(
    ("given", "chosen"),
    [
        ({}, "cmaes, then lshade"),
        ({"budget": 5999}, "cmaes"),
        ({"bounds": None, "x0": [3.0, 3.0]}, "cmaes"),
        ({"options": {"asynchronous": True}}, "cmaes"),
    ],
)
def test_lshade_gets_the_second_half_of_a_large_budget_within_bounds(given, chosen):
    given = {"bounds": BOX * 2, "budget": 6000, "seed": 0} | given
    result = minimize(rugged, **given)
    assert (result.strategy, result.nfev) == (chosen, given["budget"])
    assert result.success


def test_a_run_that_lshade_has_ended_goes_on_from_its_results(cli):
    write("rugged.py", RASTRIGIN)
    own = ("problem.function=rugged.py:f", "problem.dimension=2", "parallel=sync")
    own += ("problem.lower=-5", "problem.upper=5", "strategy.guided_evaluations=0")
    campaign(*own, "stop.evaluations=500", "output=out")
    for budget, differs in ((6000, False), (6500, True)):
        result = cli("resume", "out", f"stop.evaluations={budget}")
        assert (result.code, "no longer matches" in result.err) == (0, differs)
        assert Path("calls").stat().st_size == budget
