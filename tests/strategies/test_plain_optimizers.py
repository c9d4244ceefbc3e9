"""`register_optimizer`: what an optimiser is given, and what follows when it goes wrong."""

import contextlib
import gc
import random
import re
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import numpy as np
import pandas as pd
import pytest

import mulambda
from mulambda.extend import PROBLEMS, SCHEMES, STRATEGIES, register_optimizer
from tests.strategies.plain_optimizers import OPTIMIZERS
from tests.support import DATA, LIGHT, campaign, plan_of, runs_csv, sphere, wait_for, write

pytestmark = pytest.mark.usefixtures("registries")


def solved_by(definition, f=sphere, x0=(1.0, 2.0), **arguments):
    register_optimizer("mine")(definition)
    return mulambda.minimize(f, x0, strategy="mine", **{"budget": 100, "seed": 0} | arguments)


def test_keyword_arguments_are_validated_keys_that_sweep(cli):
    seen = []

    @register_optimizer("mine")
    def mine(
        f,
        task,
        size=5,
        CR=0.5,  # noqa: N803
        rule: Literal["Best", "rand"] = "rand",
        keys=(1,),
        cap=np.inf,
        draw=np.ones,
    ):
        seen.append((size, CR, rule, keys, cap))
        f(draw(task.n))

    cell = ("problem=b2", "strategy=mine", "runs=1")
    runs = campaign(*cell, "strategy.size=1e3,7", "strategy.CR=1", "strategy.rule=best").runs
    assert runs.variant.tolist() == ["size=1000", "size=7"]
    assert seen == [(1000, 1.0, "Best", (1,), np.inf), (7, 1.0, "Best", (1,), np.inf)]
    for wrong, said in {
        "strategy.size=2.5": "strategy.size=2.5: must be a valid integer",
        "strategy.sise=2": "did you mean strategy.size?",
        "strategy.rule=worst": "Unknown strategy.rule 'worst'",
    }.items():
        assert said in cli("run", *LIGHT, *cell, wrong).err
    assert "default" in cli("list", "strategies").out
    mulambda.minimize(sphere, [1.0], strategy="mine", options={"CR": 0.25})
    assert seen[-1][1] == 0.25


@pytest.mark.parametrize(
    ("definition", "said"),
    [
        (type("NoTell", (), {"ask": print}), "needs the methods"),
        (lambda f: None, "must take f and task first"),
        (lambda f, task, sigma0=1: None, "read task.sigma0"),
        (lambda f, task, k=1, K=2: None, "cannot have the argument K"),  # noqa: N803
    ],
)
def test_a_definition_that_cannot_work_is_refused(definition, said):
    with pytest.raises(mulambda.InputError, match=said):
        register_optimizer("mine")(definition)


def test_only_the_first_releases_names_are_reserved():
    register_optimizer("scipy")(lambda f, task: f(np.zeros(task.n)))
    assert mulambda.minimize(sphere, [1.0], strategy="scipy").fun == 0
    with pytest.raises(mulambda.InputError, match="a built-in one has that name"):
        register_optimizer("cmaes")


@pytest.mark.parametrize(
    ("key", "registry"),
    [("strategy", STRATEGIES), ("strategy.adaptation", SCHEMES), ("problem", PROBLEMS)],
)
def test_a_name_that_was_free_in_the_first_release_still_is(key, registry):
    taken = re.findall(rf"^{key}=(.+)", (DATA / "surface_1.txt").read_text(), re.M)
    assert mulambda.extend._RESERVED[id(registry)] == set(taken)


def test_the_task_is_in_the_objectives_own_units_without_fixed_variables():
    tasks, points = [], []

    def look(f, task):
        tasks.append(task)
        f([0.25, 3000.4, 1])

    space = {"a": [0, 1], "fixed": [2, 2], "k": {"type": "integer", "lower": 0, "upper": 10**4}}
    space["c"] = {"type": "category", "choices": ["x", "y"]}
    solved_by(look, lambda x: points.append(x) or 0, None, bounds=space)
    (task,) = tasks
    assert points[-1] == {"a": 0.25, "fixed": 2, "k": 3000, "c": "y"}
    assert (task.n, task.budget, task.bounded, task.constrained) == (3, 100, True, False)
    assert (task.lower.tolist(), task.upper.tolist()) == ([0, 0, 0], [1, 10**4, 1])
    assert (task.integers.tolist(), task.categories.tolist()) == ([0, 1, 0], [0, 0, 1])
    assert task.sigma0 == task.steps.max() > 1000 * task.steps[0]


def test_it_starts_where_our_strategies_and_the_benchmark_function_do():
    register_optimizer("stay")(lambda f, task: f(task.x0))
    cell = ("problem=q2", "strategy=stay,random", "stop.evaluations=1", "runs=2", "seed=5")
    values = campaign(*cell).runs.best_f.tolist()
    functions = [mulambda.benchmark("q2", run=run, seed=5) for run in (0, 1)]
    assert values == [f(f.x0) for f in functions] * 2


def test_global_generators_are_seeded_for_the_run_and_left_as_they_were():
    def drawn(f, task):
        f([np.random.rand(), random.random()])

    np.random.seed(1), random.seed(1)
    expected = np.random.rand(), random.random()
    np.random.seed(1), random.seed(1)
    first, again, other = (solved_by(drawn, seed=seed).fun for seed in (0, 0, 1))
    assert first == again != other
    assert (np.random.rand(), random.random()) == expected


def spins(f, task):
    f(task.x0)
    while True:
        pass


def sleeps(f, task):
    time.sleep(1000)


def swallows_the_end(f, task):
    while True:
        with contextlib.suppress(BaseException):
            try:  # noqa: SIM105
                f(task.rng.random(task.n))
            except:  # noqa: E722
                pass


def is_in_a_loop(frame):
    names = (each.f_code.co_name for each, _ in traceback.walk_stack(frame))
    return not {"spins", "swallows_the_end"}.isdisjoint(names)


class FailsToStart:
    def __init__(self, task):
        open("absent.txt")  # noqa: PTH123, SIM115

    ask = tell = print


class Transposes(OPTIMIZERS["by_generations"]):
    def ask(self):
        return super().ask().T


@pytest.mark.parametrize("delay", [0, 1e-9], ids=["whole", "journalled"])
@pytest.mark.parametrize(
    ("definition", "reason", "said"),
    [
        (spins, "error", "asked for no point in 0.5 seconds"),
        (sleeps, "error", "raise strategy.max_pause"),
        (lambda f, task: 1 / 0, "error", "ZeroDivisionError"),
        (lambda f, task: sys.exit(3), "error", "called sys.exit(3)"),
        (lambda f, task: f([1.0]), "error", "each row must be a point of 10 numbers"),
        (lambda f, task: ThreadPoolExecutor().submit(f, task.x0).result(), "error", "thread"),
        (FailsToStart, "error", "absent.txt"),
        (Transposes, "error", "ask() returned the shape (10, 12)"),
        (lambda f, task: f(task.x0), "finished", ""),
        (lambda f, task: f(np.nan * task.x0), "diverged", ""),
        (swallows_the_end, "evaluations", ""),
    ],
)
def test_one_that_goes_wrong_spoils_only_its_own_run(definition, reason, said, delay):
    register_optimizer("mine")(definition)
    cell = ("problem=b2", f"problem.delay={delay}", "stop.evaluations=50", "runs=1")
    mine, ours = campaign(*cell, "strategy=mine,cmaes", "strategy.max_pause=0.5").runs.itertuples()
    assert (mine.stop_reason, mine.status) == (reason, "failed" if said else "done")
    assert said in mine.error
    assert (ours.status, ours.evaluations) == ("done", 50)
    wait_for(lambda: not any(map(is_in_a_loop, sys._current_frames().values())))


def test_a_hang_is_ended_in_any_thread_and_a_slow_objective_is_no_hang():
    with pytest.raises(RuntimeError, match="asked for no point"):
        ThreadPoolExecutor().submit(solved_by, spins, options={"max_pause": 0.3}).result()
    slow = solved_by(
        OPTIMIZERS["own_loop"],
        lambda x: time.sleep(0.9) or 1.0,
        budget=2,
        options={"max_pause": 0.3},
    )
    assert slow.stop_reason == "evaluations"


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_the_objectives_errors_and_a_callback_are_not_the_optimisers_business(name):
    def f(x):
        return 1 / 0 if x[0] < 0.5 else sphere(x)

    with pytest.raises(ZeroDivisionError):
        solved_by(OPTIMIZERS[name], f)
    result = solved_by(OPTIMIZERS[name], f, on_error="worst")
    assert (result.nfev, result.x[0] >= 0.5) == (100, True)
    calls = []
    stopped = solved_by(OPTIMIZERS[name], callback=lambda x: calls.append(x) or len(calls) == 3)
    assert (stopped.stop_reason, stopped.nit) == ("callback", 3)
    with pytest.raises(KeyError):
        solved_by(OPTIMIZERS[name], callback=lambda x: {}[1])


def test_results_in_any_order_come_with_their_numbers_and_constraints():
    told = []

    @register_optimizer("mine")
    class Counting:
        can_async = True

        def __init__(self, task):
            self.left = [[[0.0], [1.0]], [[2.0]], None]

        def ask(self):
            return self.left.pop(0) if self.left else None

        def tell(self, points, values, numbers, constraints):
            told.append((points.item(), values.item(), numbers.item(), constraints.tolist()))

    search = mulambda.optimizer("mine", bounds=[(0, 9)], options={"asynchronous": True})
    trials = search.ask(5)
    for trial, value in zip(trials[::-1], (7.0, np.nan, 9.0), strict=True):
        assert not search.done
        search.tell(trial, value, [trial.x[0] - 1])
    assert told == [(2, 7, 2, [[1]]), (1, np.inf, 1, [[0]]), (0, 9, 0, [[-1]])]
    assert (search.ask(), search.stop_reason, search.best_f) == ([], "finished", 9)


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_an_interrupted_slow_run_resumes_without_paying_twice(cli, name):
    source = """
        import os
        def f(x):
            with open("calls", "a") as calls:
                calls.write("x")
                if calls.tell() == 40 and os.path.exists("interrupt"):
                    raise KeyboardInterrupt
            return float(x @ x)
    """
    register_optimizer(name)(OPTIMIZERS[name])
    threads, flag = threading.active_count(), write("interrupt", "")
    cell = (f"problem.function={write('code/f.py', source)}:f", "problem.start=[1,1]")
    cell += (f"strategy={name}", "stop.evaluations=90", "parallel=sync")
    assert cli("run", *LIGHT, *cell, "output=cut").code == 130
    assert "no longer matches" not in cli("resume", "cut").err
    assert len(flag.with_name("calls").read_text()) == 91
    pd.testing.assert_frame_equal(runs_csv("cut"), runs_csv(campaign(*cell).path))
    wait_for(lambda: gc.collect() >= 0 and threading.active_count() <= threads)


def test_parallel_models_take_what_can_work_with_them():
    for name, definition in OPTIMIZERS.items():
        register_optimizer(name)(definition)
    cell = ("problem=b2", f"strategy={','.join(OPTIMIZERS)}", "strategy.rows=true", "runs=1")
    assert len(plan_of(*cell, "parallel=async,islands").cells) == 1
    cell += ("stop.evaluations=200",)
    serial, farmed = (
        campaign(*cell, *more).runs for more in ((), ("parallel=sync", "simulate=equal"))
    )
    assert serial.best_f.tolist() == farmed.best_f.tolist()
    assert farmed.simulated_seconds.round().tolist() == [18, 200, 68]
