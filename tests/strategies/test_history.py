"""One rule says which point is best, for the search, the record and the files."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mulambda
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.search.history import History
from mulambda.strategies.search.observation import Observation
from tests.support import campaign, write

NUMBERS = st.sampled_from([-1.0, 0.0, 1.0, 2.0, math.inf, math.nan])
SPACE = {"temp": [40, 120], "rate": {"type": "log", "lower": 1e-3, "upper": 1}, "kind": ["a", "b"]}


@given(st.lists(st.tuples(NUMBERS, NUMBERS), max_size=8), st.integers(0, 8))
def test_the_first_of_the_best_leads_however_a_history_is_split(results, cut):
    seen = [Observation(np.array([k]), Evaluation(f, [g])) for k, (f, g) in enumerate(results)]
    valued = [(max(g, 0), f, k) for k, (f, g) in enumerate(results) if f < math.inf > g]
    history = History(seen[:cut])
    history.merge(History(seen[cut:]))
    violation, _, first = min(valued, default=(None, None, None))
    assert history.best is (seen[first] if violation == 0 else None)
    assert history.nearest is (seen[first] if violation else None)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_failed_run_that_a_resume_took_further_shows_its_journals_best(cli, sign):
    source = f"""
        import os
        def f(x):
            print(end="x", file=open("calls", "a"), flush=True)
            if os.path.getsize("calls") in (4, 30):
                raise RuntimeError if os.path.getsize("calls") == 4 else KeyboardInterrupt
            return {{"cost": {sign} * float(x @ x), "first": x[0]}}
    """
    write("f.py", source)
    words = ("problem.function=f.py:f", "problem.start=[1,1]", "problem.objective=cost")
    campaign(*words, f"problem.maximize={sign < 0}", "stop.evaluations=99", "output=out")
    assert cli("resume", "out").code == 130
    found = mulambda.load("out")
    best = found.evaluations.loc[(sign * found.evaluations.value).idxmin()]
    assert f"cost = {best.value:.10g}" in cli("report", "out", "figures=false").out
    for table in (found.best, pd.read_csv("out/best.csv")):
        assert table[["best_f", "first"]].iloc[0].tolist() == pytest.approx([best.value, best.x1])
    assert (len(found.runs), list(found.best.finished)) == (0, [False])  # its error is outdated


def test_a_tracked_run_says_why_nothing_is_feasible_as_a_plain_one_does():
    def solve(**more):
        given = {"objective": "mass", "limits": {"stress": {"max": 1}}, "budget": 12, "seed": 1}
        return mulambda.minimize(
            lambda x: {"mass": x @ x, "stress": 5 + x @ x}, [1], **given, **more
        )

    tracked = solve(output="out", campaign={"tracking": "none", "figures": False}, progress=False)
    assert "No point met the limit on stress" in tracked.message
    assert tracked.message.split("At the")[0] == solve().message.split("At the")[0]


@pytest.mark.parametrize("options", [{"asynchronous": True}, {}])
def test_the_model_learns_the_point_that_was_really_evaluated(options):
    opt = mulambda.optimizer("guided", bounds=[(-5, 5)] * 2, budget=14, seed=0, options=options)
    rng = np.random.default_rng(0)
    while opt.evaluations < 12:
        for trial in opt.ask(1):
            trial.x = rng.uniform(-2, 2, 2) if opt.evaluations < 9 else trial.x
            opt.tell(trial, float(((trial.x - 1) ** 2).sum()))
    assert opt.best_f < 1e-3


@pytest.mark.parametrize("change", [{"temp": 1200.0}, {"kind": "c"}, {"rate": -1}])
def test_a_told_point_outside_the_space_is_refused_and_changes_nothing(change):
    opt = mulambda.optimizer(bounds=SPACE, budget=9, seed=0)
    (trial,) = opt.ask(1)
    trial.x = (asked := dict(trial.x)) | change
    with pytest.raises(mulambda.InputError, match=next(iter(change))):
        opt.tell(trial, 1.0)
    trial.x = asked | {"rate": 0.1234567890123457}
    opt.tell(trial, 1.0)
    assert (opt.evaluations, opt.best_x, opt.result().x) == (1, trial.x, trial.x)


def test_tell_and_add_take_outputs_by_name():
    def bake(p):
        return {"yield": -((p["temp"] - 100) ** 2), "purity": 200 - p["temp"], "note": "fine"}

    named = {"objective": "yield", "limits": {"purity": {"min": 110}}, "maximize": True}
    opt = mulambda.optimizer(bounds={"temp": [40, 120]}, budget=30, seed=0, **named)
    opt.add({"temp": 99}, bake({"temp": 99}))
    opt.tell(opt.ask(1)[0], math.nan)
    while not opt.done:
        for trial in opt.ask():
            opt.tell(trial, bake(trial.x))
    assert opt.best_x["temp"] == pytest.approx(90, abs=0.1)
    assert opt.result().outputs == bake(opt.best_x)
