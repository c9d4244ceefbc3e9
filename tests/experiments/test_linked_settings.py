"""Settings that are computed from others."""

import contextlib
import math

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mulambda
from mulambda.experiments.config.arithmetic import parse_formula
from mulambda.experiments.planning.labels import Labels
from tests.support import LIGHT, campaign, plan_of, write


def values(key, *words):
    return [cell.value(key) for cell in plan_of("problem=b2", *words).cells.values()]


@pytest.mark.parametrize(
    ("words", "key", "expected"),
    [
        (["strategy.mu=2,5", "strategy.lambda=7*${strategy.mu}"], "strategy.lambda", [14, 35]),
        (["strategy.lambda=7*${strategy.mu}"], "strategy.lambda", [105]),
        (
            ["problem=b2,f24", "stop.evaluations=1000*${problem.dimension}"],
            "stop.evaluations",
            [10000, 4000],
        ),
        (["strategy.mu=4+floor(3*log(${problem.dimension}))"], "strategy.mu", [10]),
        (["strategy.mu=(${seed}+1)*3,max(2,${seed}),7"], "strategy.mu", [3, 2, 7]),
        (
            [
                "strategy.mu=${seed}+2",
                "strategy.lambda=3*${strategy.mu}",
                "stop.evaluations=100-${strategy.lambda}",
            ],
            "stop.evaluations",
            [94],
        ),
        (
            ["stop.evaluations=2*${strategy.lambda}", "strategy.lambda=2*${strategy.mu}"],
            "stop.evaluations",
            [60],
        ),
        (["stop.evaluations=10**5"], "stop.evaluations", [100_000]),
        (["stop.evaluations=0.1*30"], "stop.evaluations", [3]),
        (["k=3", "stop.target=1e-${k}"], "stop.target", [1e-3]),
        (["k=-3", "stop.target=${k}**2"], "stop.target", [9]),
        (["k=3", "m=(${k}+1)", "strategy.mu=2*${m}"], "strategy.mu", [8]),
        (["k=3", "problem.dimension=2", "problem.start=[2*${k},1]"], "problem.start", [[6, 1]]),
    ],
)
def test_a_formula_gives_its_value(words, key, expected):
    assert values(key, *words) == expected


def test_where_text_is_allowed_only_a_plain_formula_is_computed():
    own = (
        f"problem.function={write('f.py', 'def f(x, **options): return 0')}:f",
        "problem.start=[1]",
    )
    own += ("k=6", "problem.options={tag:'${k}-${k}',path:'${k}/2',glob:'2*3',twice:'2*${k}'}")
    plan = plan_of(*own, "output=${k}*${k}")
    (cell,) = plan.cells.values()
    assert cell.value("problem.options") == {
        "tag": "6-6",
        "path": "6/2",
        "glob": "2*3",
        "twice": 12,
    }
    assert str(plan.settings.output) == "6*6"


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["strategy.mu=9**9**9"], "strategy.mu: it has no finite value"),
        (["strategy.mu=1/${seed}"], "divides by zero"),
        (["strategy.mu=sqrt(${seed}-1)"], "no finite value"),
        (["strategy.mu=${problem.dimension}/4"], "strategy.mu=2.5: must be a valid integer"),
        (["strategy.mu=2*${strategy.name}", "strategy=es"], "is es, and no number"),
        (["strategy.mu=2*${strategy.nu}"], "strategy.nu"),
        (["k=1", "m=${k}+1", "strategy.mu=2*${m}"], "put a formula in brackets"),
        (["seed=1+${seed}"], "depends on itself"),
        (["strategy.mu=\"__import__('os').mkdir('ran')+${seed}\""], "must be a whole number"),
    ],
)
def test_a_formula_without_a_value_is_named(words, said):
    with pytest.raises(mulambda.InputError, match=said):
        values("seed", *words)


def test_a_variant_is_known_by_its_formula_on_every_problem_and_after_a_resume(cli):
    words = ("problem=b2,f24", "strategy=cmaes", "stop.evaluations=10", "runs=1", "output=out")
    campaign(*words, "strategy.lambda=2*${problem.dimension},3*${problem.dimension}")
    assert cli("resume", "out", "problem=b4").code == 0
    runs = mulambda.load("out").runs
    assert runs.variant.tolist() == ["lambda=2*n", "lambda=3*n"] * 3
    assert runs["strategy.lambda"].tolist() == [20, 30, 8, 12, 20, 30]


def test_a_label_holds_only_the_part_of_a_mapping_that_differs():
    own = (
        f"problem.function={write('f.py', 'def f(x, **options): return 0')}:f",
        "problem.start=[1]",
    )
    plan = plan_of(*own, "problem.options={a:1,mesh:{n:8,kind:q}},{a:1,mesh:{n:9,kind:q}}")
    labels = Labels(list(plan.cells.values()), plan.recipe.given(), [])
    assert list(labels.problem.values()) == ["f n=8", "f n=9"]


@pytest.mark.parametrize("strategy", ["es", "cmaes"])
def test_a_setting_may_follow_one_that_is_tuned(cli, strategy):
    words = ("problem=b2", "strategy.mu=range(2,9)", "strategy.lambda=7*${strategy.mu}", "runs=2")
    words += (f"strategy={strategy}", "problem.dimension=2", "tune.evaluations=9", "output=t")
    assert cli("tune", *LIGHT, *words).code == 0
    tried = pd.read_csv("t/tried.csv")
    assert len(tried) > 2
    assert list(tried["strategy.lambda"]) == list(7 * tried["strategy.mu"])
    (again,) = plan_of("experiment=t/tuned.yaml").cells.values()
    tuned, defaults = mulambda.load("t/confirm")._outputs.data.cells
    assert again.value("strategy.lambda") == 7 * again.value("strategy.mu")
    assert tuned.identity_without("seed") == again.identity_without("seed")
    (usual,) = plan_of("problem=b2", "problem.dimension=2", f"strategy={strategy}").cells.values()
    assert defaults.identity_without("seed") == usual.identity_without("seed")


@given(
    st.lists(st.sampled_from([*"19.e+-*/%(),_ ", "**", "${a}", "${", "}", "max(", "log(", "if"]))
)
def test_any_text_is_a_finite_number_a_named_error_or_no_formula(parts):
    if formula := parse_formula("".join(parts)):
        with contextlib.suppress(ValueError):
            assert math.isfinite(formula.value([2.0] * len(formula.operands)))


def test_a_budget_for_each_variable_splits_no_algorithm():
    words = ("problem=bbob_f1", "problem.dimension=2,3", "strategy=cmaes", "runs=1")
    found = campaign(*words, "stop.evaluations=10*${problem.dimension}")
    assert found.runs.evaluations.tolist() == [20, 30] and "budget" not in found.table
    assert [path.name for path in (found.path / "coco").iterdir()] == ["1_cmaes"]
