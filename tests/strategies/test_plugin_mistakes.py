"""A plugin's mistake is an error with its traceback: never a value, and never a crash."""

import logging
import threading

import numpy as np
import pytest

import mulambda
from mulambda import extend
from mulambda.experiments.problems.catalogue import BENCHMARKS
from mulambda.experiments.problems.registry import PROBLEMS
from mulambda.extend import Benchmark, Function, Scheme, Strategy, Vector, kernel
from mulambda.strategies.es.schemes.registry import SCHEMES
from mulambda.strategies.search.registry import STRATEGIES
from tests.support import campaign, sphere

THREE = np.ones(3)


@pytest.fixture(autouse=True)
def _forget_plugins():
    yield
    for registry in (SCHEMES, STRATEGIES, PROBLEMS, BENCHMARKS):
        registry.pop("mine", None)


def runs_with_function(kind, *overrides):
    extend.register_benchmark("mine", Benchmark("", kind, 5, target=1e-8, budget=300, start=1.0))
    return campaign("problem=mine", "strategy=cmaes", "runs=2", *overrides).runs


class Mismatched(Function):
    @kernel
    def value(self, x: Vector, number: int) -> float:
        return 5.0 + np.sum((x - THREE) ** 2)


@kernel
def checked_sum(x: Vector, number: int) -> float:
    if number == 40:
        raise ArithmeticError("out of range", number)
    return 5.0 + x[0] ** 2


class Raising(Function):
    @kernel
    def value(self, x: Vector, number: int) -> float:
        return checked_sum(x, number)


@pytest.mark.parametrize(
    "way",
    [
        "parallel=none",
        "parallel=sync",
        "parallel=async",
        "parallel=islands",
        "parallel=nested",
        "problem.noise=0.1",
        "problem.rotate=true",
        "problem.repeats=2",
    ],
)
def test_a_function_that_raises_fails_the_run_and_shows_its_lines(way):
    runs = runs_with_function(Raising, way)
    assert set(runs.status) == {"failed"}
    assert set(runs.stop_reason) == {"error"}
    assert (runs.best_f > 3).all()
    lines = [line.strip() for line in runs.error[0].splitlines()]
    raised = 'raise ArithmeticError("out of range", number)'
    assert lines.index("return checked_sum(x, number)") + 2 == lines.index(raised)
    assert "ArithmeticError: ('out of range', 40)" in lines


def test_an_error_within_numpy_is_traced_to_the_plugins_line():
    runs = runs_with_function(Mismatched)
    assert "(x - THREE)" in runs.error[0]
    assert runs.best_f.isna().all()
    assert set(runs_with_function(Mismatched, "problem.dimension=3").status) == {"done"}


def test_a_function_may_change_its_point():
    class InPlace(Function):
        def __init__(self, n):
            pass

        @kernel
        def value(self, x: Vector, number: int) -> float:
            x -= 3.0
            return np.sum(x * x)

    extend.register_benchmark("mine", Benchmark("", InPlace, 2, target=1e-8, budget=999, start=1.0))
    best = campaign("problem=mine", "strategy=cmaes", "runs=1").best
    assert [best.x1[0], best.x2[0]] == pytest.approx([3, 3], abs=1e-3)


def test_a_function_without_value_fails_only_its_own_runs():
    runs = runs_with_function(
        type("Empty", (Function,), {}), "problem=mine,b2", "parallel=none,sync"
    )
    assert runs.groupby("problem").status.unique().map(list).to_dict() == {
        "b2": ["done"],
        "mine": ["failed"],
    }
    assert "needs the kernel value(self, x: Vector, number: int) -> float" in runs.error[0]


class Overrunning(Scheme):
    @kernel
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        draws[self.n] = 1.0


@pytest.mark.parametrize("selection", ["comma", "median"])
def test_an_index_past_the_end_is_an_index_error_at_every_entry(selection):
    extend.register_scheme("mine")(Overrunning)
    options = {"adaptation": "mine", "selection": selection}
    for more in ({}, {"constraints": lambda x: -1.0}):
        with pytest.raises(IndexError) as raised:
            mulambda.minimize(sphere, [1.0] * 200, strategy="es", options=options, **more)
        assert raised.traceback[-1].name == "mutate"
    opt = mulambda.optimizer("es", [1.0, 1.0], options=options)
    with pytest.raises(IndexError):
        while True:
            for trial in opt.ask():
                opt.tell(trial, 1.0)
    assert opt.stop_reason == "error"
    words = ("problem=b2", "strategy.adaptation=mine", f"strategy.selection={selection}", "runs=1")
    runs = campaign(*words, "parallel=none,islands", "problem.delay=0,1e-9").runs
    assert runs.error.str.contains(r"draws\[self.n\] = 1.0\nIndexError").tolist() == [True] * 4


def test_one_threads_error_leaves_another_alone():
    extend.register_scheme("mine")(Overrunning)
    good = {"x0": [1.0] * 20, "strategy": "es", "budget": 50_000, "seed": 1}
    found = []
    other = threading.Thread(target=lambda: found.append(mulambda.minimize(sphere, **good).fun))
    other.start()
    while other.is_alive():
        with pytest.raises(IndexError):
            mulambda.minimize(sphere, [1.0], strategy="es", options={"adaptation": "mine"})
    assert found == [mulambda.minimize(sphere, **good).fun]


def test_an_override_must_be_declared_as_its_base_is():
    def too_few(self, state: Vector, step: Vector) -> None: ...

    def other_type(self, state: Vector, draws: Vector, step: float) -> None: ...

    def other_result(self, state: Vector, draws: Vector, step: Vector) -> float: ...

    for wrong in (too_few, other_type, other_result):
        with pytest.raises(TypeError, match=r"as mutate\(self, state: Vector, draws: Vector, st"):
            type("Wrong", (Scheme,), {"mutate": kernel(wrong)})


def test_a_kernel_that_cannot_be_overridden_is_pointed_out(caplog):
    with caplog.at_level(logging.WARNING, "mulambda"):
        type("Mine", (Strategy,), {"observe": lambda self: None})
    assert "Mine.observe is ignored" in caplog.text


class Walker(Strategy):
    def __init__(self, settings, start):
        self.begin(start, start.points(1), batch=2)

    @kernel
    def draw(self, slot: int, point: Vector) -> None:
        self.rng.fill_normal(point)


class Growing(Walker):
    @kernel
    def update(self) -> None:
        self.batch *= 2


class Unsized(Walker):
    @kernel
    def step_size(self) -> float:
        return self.values[7]


def with_init(base, init):
    return type("Mine", (base,), {"__init__": lambda self, settings, start: init(self, start)})


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (with_init(Walker, lambda s, start: None), r"must call self.begin\(\)"),
        (with_init(Walker, lambda s, start: s.begin(start, np.zeros((1, 1)), 2)), "2 coordinates"),
        (with_init(Walker, lambda s, start: s.begin(start, start.points(1), 0)), "at least 1"),
        (with_init(Strategy, lambda s, start: s.begin(start, start.points(1), 1)), "kernel draw"),
        (
            with_init(Growing, lambda s, start: s.begin(start, start.points(1), 1, steady=True)),
            "learns in absorb, not in update",
        ),
        (Growing, "set batch to 4"),
        (Unsized, "out of bounds"),
    ],
)
def test_a_strategy_that_breaks_the_contract_is_told_how(kind, message):
    extend.register_strategy("mine")(kind)
    with pytest.raises((TypeError, ValueError, IndexError), match=message):
        mulambda.minimize(sphere, [1.0, 1.0], strategy="mine", budget=50)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (with_init(Overrunning, lambda s, start: None), r"must call super\(\).__init__"),
        (type("Mine", (Scheme,), {}), "needs the kernel mutate"),
    ],
)
def test_a_scheme_that_breaks_the_contract_is_told_how(kind, message):
    extend.register_scheme("mine")(kind)
    with pytest.raises(TypeError, match=message):
        mulambda.minimize(sphere, [1.0, 1.0], strategy="es", options={"adaptation": "mine"})


def test_slips_of_the_pen_are_named(caplog):
    class Slips(Function):
        @kernel
        def value(self, x: Vector, number: int) -> float:
            x[0] ** 2

    with pytest.raises(TypeError, match=r"Slips.value returns nothing"):
        Slips(1)
    with pytest.raises(TypeError, match="batch is declared as a whole number"):
        mulambda.optimizer("de", [1.0])._search.strategy.batch = 0.3

    def updat(self) -> None: ...

    type("Mine", (Walker,), {"updat": kernel(updat)})
    assert "Mine.updat overrides nothing: is it update?" in caplog.text
