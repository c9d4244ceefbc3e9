"""`minimize(..., output=DIR)`, which the same call resumes."""

import functools
import os
from pathlib import Path

import numpy as np
import pytest
from jupyter_client.manager import start_new_kernel
from scipy.optimize import LinearConstraint

import mulambda
from mulambda import InputError
from tests.support import lines_in, sphere, wait_for

LIGHT = {"tracking": "none", "figures": False}
minimize = functools.partial(
    mulambda.minimize, bounds=[(-3, 5)] * 3, budget=60, output="study", campaign=LIGHT
)


class Counting:
    def __init__(self, stop_at=None, error=KeyboardInterrupt):
        self.calls, self.stop_at, self.error = 0, stop_at, error

    def __call__(self, x, *args):
        if self.calls == self.stop_at:
            raise self.error
        self.calls += 1
        return sphere(x - 1) ** 0.7


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"seed": None},
        {"strategy": "cmaes", "x0": [2, 2, 2]},
        {"maximize": True, "target": 1e9},
        {"constraints": LinearConstraint([1, 1, 1], ub=2)},
        {"args": (np.arange(3), "a"), "feasible": lambda x: x[0] > 0, "repair": np.sort},
    ],
)
def test_the_same_call_goes_on_and_pays_for_nothing_twice(more):
    given = {"seed": 1} | more
    with pytest.raises(KeyboardInterrupt) as interrupt:
        minimize(Counting(stop_at=25), **given)
    so_far, best = interrupt.value.result, mulambda.load("study").best
    assert (so_far.evaluations, so_far.success) == (25, False)
    assert (best.best_f[0], best.x1[0], best.finished[0]) == (so_far.fun, so_far.x[0], False)
    assert f"The best so far is {so_far.fun:.10g}" in interrupt.value.__notes__[0]
    result = minimize(rest := Counting(), **given)
    assert (rest.calls, result.nfev, len(result.campaign.evaluations)) == (35, 60, 60)
    assert result.fun == Counting()(result.x)
    again = minimize(none := Counting(), **given)
    assert none.calls == 0
    assert str({**again, "campaign": None}) == str({**result, "campaign": None})
    if given["seed"]:
        plain = minimize(Counting(), **given, output=None, campaign=None)
        assert (plain.fun, plain.x_mean.tolist()) == (result.fun, result.x_mean.tolist())


def test_a_larger_budget_goes_on_too():
    minimize(Counting(), seed=1)
    result = minimize(rest := Counting(), seed=1, budget=90)
    assert (rest.calls, len(result.campaign.evaluations), len(result.campaign.runs)) == (30, 90, 1)
    assert result.fun == minimize(Counting(), seed=1, budget=90, output="whole").fun
    with pytest.raises(InputError, match="already holds 90 evaluations"):
        minimize(Counting(), seed=1)


def test_an_error_arrives_as_it_is_and_a_callbacks_stop_is_no_end():
    with pytest.raises(ZeroDivisionError) as error:
        minimize(Counting(20, ZeroDivisionError))
    assert "kept in study" in error.value.__notes__[-1]
    stopped = minimize(first := Counting(), on_error="worst", callback=lambda x: True)
    assert stopped.stop_reason == "callback"
    assert minimize(rest := Counting(), on_error="worst").evaluations == 60
    assert (first.calls + rest.calls, rest.calls > 0) == (40, True)


@pytest.mark.parametrize(
    ("other", "said"),
    [
        ({"seed": 2}, "seed was 1"),
        ({"args": (2.0,)}, "problem.args"),
        ({"constraints": LinearConstraint([1, 1, 2], ub=2)}, "problem.constraints"),
        ({"f": sphere}, "problem.function was Counting"),
    ],
)
def test_another_call_is_refused(other, said):
    given = {"f": Counting(), "seed": 1, "args": (1.0,), "budget": 5}
    minimize(**(given := given | {"constraints": LinearConstraint([1, 1, 1], ub=2)}))
    with pytest.raises(InputError, match="other arguments") as error:
        minimize(**given | other)
    assert said in str(error.value)


def test_an_edited_function_is_pointed_out(caplog):
    cell = "SHIFT = {}\ndef inner(x): return x @ x + SHIFT\ndef f(x): return {} * inner(x)"
    for values, warns in (((1, 1), False), ((1, 1), False), ((2, 1), True), ((1, 2), True)):
        exec(cell.format(*values), names := {})
        caplog.clear()
        minimize(names["f"], budget=5)
        assert ("or a constant of it has changed" in caplog.text) == warns


def test_the_command_line_reports_on_it_and_leaves_it_to_its_call(cli):
    minimize(sphere, budget=5)
    assert "Best of sphere" in cli("report", "study", "figures=false").out
    assert "call that again" in cli("resume", "study").err
    mulambda.run({"problem": "b2", "runs": 1, "cluster": "inline", "output": "other", **LIGHT})
    with pytest.raises(InputError, match="holds another campaign"):
        minimize(sphere, output="other")
    with pytest.raises(InputError, match=r"and not strategy\.mu"):
        minimize(sphere, campaign={"strategy.mu": 3})


def test_without_a_folder_there_is_progress_and_a_best_point_too(capsys, monkeypatch):
    monkeypatch.setattr("mulambda._api.progress._ProgressLines.interval", lambda *_: 0)
    plain = {"output": None, "campaign": None, "seed": 1}
    assert minimize(sphere, progress=True, **plain).fun == minimize(sphere, **plain).fun
    assert " after 60" in capsys.readouterr().err
    with pytest.raises(KeyboardInterrupt) as interrupt:
        minimize(Counting(stop_at=3000), **plain, budget=10**5)
    assert interrupt.value.result.fun == Counting()(interrupt.value.result.x) < 1e-6
    assert not os.listdir()  # noqa: PTH208


CELL = """
import os, time
import mulambda

def loss(p):
    with open("calls", "a") as calls:
        print(file=calls)
    while len(open("calls").read()) > {stall_after} and not os.path.exists("go"):
        time.sleep(0.01)
    return {{"loss": (p["a"] - 1) ** 2 + p["act"](p["b"]) ** 2, "size": p["a"] + 1}}

space = {{"a": [-3, 3], "b": [-3, 3], "act": [abs, lambda b: b * b + 1]}}
"""
CALL = """
result = mulambda.minimize(
    loss, bounds=space, objective="loss", budget=80, output="study", progress=True, {more}
)
print(len(result.campaign.evaluations), result.fun < 0.05, result.x["act"] is abs)
"""


class Kernel:
    def __init__(self):
        self.manager, self.client = start_new_kernel()

    def run(self, code, interrupt_when=None):
        """The outputs of a cell, by their kinds."""
        sent, outputs = self.client.execute(code), {}
        if interrupt_when:
            wait_for(interrupt_when)
            self.manager.interrupt_kernel()
        while True:
            message = self.client.get_iopub_msg(timeout=200)
            if message["parent_header"].get("msg_id") == sent:
                outputs.setdefault(message["msg_type"], []).append(message["content"])
                if message["content"].get("execution_state") == "idle":
                    return outputs

    def close(self):
        self.client.stop_channels()
        self.manager.shutdown_kernel(now=True)


@pytest.fixture
def kernel(monkeypatch):
    for name in ("JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(Path(".jupyter").absolute()))
    monkeypatch.delenv("PYTEST_CURRENT_TEST")  # ipykernel would not capture output
    started = []
    yield lambda: started.append(Kernel()) or started[-1]
    for each in started:
        each.close()


@pytest.mark.parametrize("workers", [1, 2])
def test_in_a_jupyter_kernel(kernel, workers):
    more = f"seed=1, workers={workers}, campaign={LIGHT if workers > 1 else None}"
    cell, call, first = CELL.format(stall_after=30), CALL.format(more=more), kernel()
    first.run(cell)
    outputs = first.run(call, interrupt_when=lambda: lines_in("calls") >= 30 + workers)
    (error,) = outputs["error"]
    assert error["ename"] == "KeyboardInterrupt"
    assert "The best so far is" in "".join(error["traceback"])
    (bar,) = outputs["display_data"]
    assert "<progress" in bar["data"]["text/html"]
    assert "best " in outputs["update_display_data"][-1]["data"]["text/plain"]
    kept, before = len(mulambda.load("study").evaluations), lines_in("calls")
    assert kept >= 30 - workers
    Path("go").touch()
    second = kernel() if workers == 1 else first
    second.run(cell)
    outputs = second.run(call)
    assert "".join(each["text"] for each in outputs["stream"]) == "80 True True\n", outputs
    assert lines_in("calls") - before == 80 - kept or workers > 1
    assert "100% best" in outputs["update_display_data"][-1]["data"]["text/plain"]
    assert bool(list(Path().glob("results/mlartifacts/*/artifacts/evaluations.csv"))) == (
        workers == 1
    )


def test_choices_that_share_a_label_and_have_changed_places_are_pointed_out(caplog):
    choices = [lambda: 1.0, lambda: 2.0]
    for order in (choices, choices, choices[::-1]):
        assert "changed" not in caplog.text
        mulambda.minimize(
            lambda p: p["f"](), bounds={"f": order}, output="out", campaign={"tracking": "none"}
        )
    assert "The choice <lambda> #0 of f has changed" in caplog.text


def bowl(p):
    return (p["a"] - 0.2) ** 2 + (p["b"] - 0.9) ** 2


SQUARE = {"a": [0, 1], "b": [0, 1]}


@pytest.mark.parametrize("bounds", [{"b": [0, 1], "a": [0, 1]}, {"a": [0, 1], "b": [0, 2]}])
def test_results_keep_their_meaning_under_other_variables(bounds):
    before = minimize(bowl, bounds=SQUARE, budget=30)
    result = minimize(bowl, bounds=bounds, budget=1)
    assert result.known == 30
    assert bowl(result.x) == result.fun <= before.fun


def test_choices_that_compare_equal_or_are_none_stay_what_they_are():
    def f(p):
        return p["a"] + (type(p["m"]) is not float) + (p["d"] is not None)

    space = {"a": [0, 1], "m": {"choices": ["sqrt", 1, 1.0]}, "d": {"choices": [None, 2, 4]}}
    result = minimize(f, bounds=space, budget=40, seed=0)
    assert f(result.x) == result.fun < 1
    assert set(map(repr, result.campaign.evaluations.d)) == {"None", "2", "4"}
    assert "d = null" in result.campaign._repr_markdown_()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("more", [1, 10, 40])
def test_a_larger_budget_under_noise_never_passes_luck_off_as_a_result(seed, more):
    rng = np.random.default_rng(seed)

    def noisy(p):
        return bowl(p) + 0.3 * rng.normal()

    for budget in (30, 30 + more):
        result = minimize(noisy, bounds=SQUARE, budget=budget, seed=seed)
    assert result.nfev == len(result.campaign.evaluations) == 30 + more
    if not result.standard_error > 0:
        assert more == 1 and "lucky" in result.message and not result.success


def test_failed_calls_are_counted_aloud(caplog):
    minimize(lambda x: 1 / int(x[0] > 1.5) + x @ x, on_error="worst", seed=0)
    assert "failed, and ranked last" in caplog.text and "ZeroDivisionError" in caplog.text
