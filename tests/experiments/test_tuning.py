import re
from pathlib import Path

import numpy as np
import pytest

import mulambda
from mulambda.experiments.tuning.score import TuningObjective
from mulambda.strategies.space.variables import Variables
from tests.support import LIGHT, plan_of

CELL = ("problem=b2", "strategy.adaptation=cma", "strategy.mu=1")


def test_tuning_finds_a_small_lambda_and_writes_a_config(cli):
    result = cli(
        "tune",
        *LIGHT,
        *CELL,
        "strategy.lambda=range(2,41)",
        "tune.evaluations=120",
        "stop.evaluations=3e4",
        "output=t",
    )
    assert result.code == 0
    found = int(re.search(r"Tuned: strategy.lambda=(\d+)", result.out)[1])
    assert 4 <= found <= 10
    assert "tuned is best on b2" in result.out
    assert "no effect" not in result.err
    confirmed = mulambda.load("t/confirm").runs
    assert (set(confirmed.variant), set(confirmed.seed)) == ({"tuned", "defaults"}, {2})
    (cell,) = plan_of("experiment=t/tuned.yaml").cells.values()
    assert [cell.value(f"strategy.{key}") for key in ("lambda", "mu", "adaptation")] == [
        found,
        1,
        "cma",
    ]
    before = Path("t/search/records.jsonl").read_bytes()
    assert cli("resume", "t").out == result.out
    assert Path("t/search/records.jsonl").read_bytes() == before
    for text, message in (
        ('{"format": 99}', "has format 99"),
        ('{"format": 2}', "damaged"),
        ("{", "Cannot read"),
    ):
        Path("t/tuning.json").write_text(text)
        assert message in cli("resume", "t").err


def test_several_problems_and_kinds_of_settings(cli):
    searched = (
        "strategy.selection=comma,median",
        "strategy.r_p=interval(0.05,0.9)",
        "strategy.mu=range(1,200)",
    )
    sizes = ("tune.evaluations=30", "tune.repeats=1", "runs=2", "stop.evaluations=2000")
    result = cli("tune", *LIGHT, "problem=b2,b4", "problem.dimension=2", *searched, *sizes)
    assert result.code == 0
    assert ("r_p=" in result.out) == ("selection=median" in result.out)


@pytest.mark.parametrize("problems", ["b2", "b2,b3"])
def test_any_hit_beats_any_miss_and_misses_go_by_their_values(problems):
    plan = plan_of(*CELL, f"problem={problems}", "stop.evaluations=3000")
    score = TuningObjective(
        list(plan.cell_specs.values()),
        Variables.of({"lambda": {"type": "integer"}, "rho": {"type": "integer"}}),
        1,
    )
    hit, miss, bad_miss, impossible = (
        score.call(np.array(x, float), 0).value for x in ([6, 1], [50, 1], [500, 1], [6, 2])
    )
    assert hit < miss < bad_miss < impossible


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Name what to tune"),
        (["strategy.r_p=interval(0.1,2.0)"], "strategy.r_p=2.0"),
        (["strategy.cr=0.1,0.2"], "es has no setting strategy.cr"),
        (["strategy.lambda=5,6", "strategy=es,de"], "one strategy at a time"),
    ],
)
def test_a_wrong_search_space_is_refused(cli, words, message):
    result = cli("tune", *CELL, *words)
    assert result.code == 2
    assert message in result.err
