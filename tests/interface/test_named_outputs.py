"""A function that returns a dict: its objective, its limits, and what is kept."""

import dataclasses
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import mulambda
from mulambda import InputError, ObjectiveError, minimize
from tests.support import campaign, write

GIVEN = {"bounds": [(0.1, 5)] * 2, "objective": "cost", "budget": 150, "seed": 1}


def can(x):
    return {"cost": x[0] + 4 * x[1], "area": x[0] * x[1], "tiny": 1e-12 * x[0]}


@pytest.mark.parametrize(
    ("limits", "more", "best"),
    [
        ({"area": {"min": 4}}, {}, [4, 1]),
        ({"area": {"min": 4, "max": 4.5}}, {}, [4, 1]),
        ({"area": {"equals": 4}}, {}, [4, 1]),
        ({"area": {"equals": 5, "tolerance": 1}}, {}, [4, 1]),
        ({"area": {"min": 4}, "tiny": {"max": 2e-12}}, {}, [2, 2]),
        ({"area": {"min": 4}, "tiny": {"equals": 2e-12}}, {}, [2, 2]),
        ({"area": {"min": 4}}, {"constraints": lambda x: x[0] - 2}, [2, 2]),
        ({"area": {"max": 5}, "cost": None}, {"maximize": True}, [1, 5]),
        ({"area": {"min": 4}}, {"strategy": "cmaes", "budget": 3000}, [4, 1]),
    ],
)
def test_limits_hold_at_the_result_which_has_its_outputs(limits, more, best):
    result = minimize(can, limits=limits, **GIVEN | more)
    assert result.x == pytest.approx(best, rel=0.01)
    assert result.outputs == can(result.x)
    assert result.fun == result.outputs["cost"]


class Parts(NamedTuple):
    cost: float
    area: float


@dataclasses.dataclass
class Fields:
    cost: float
    area: float


@pytest.mark.parametrize(
    ("f", "vectorized"),
    [
        (lambda x: Parts(x[0], x[1]), False),
        (lambda x: Fields(np.float32(x[0]), x[1:]), False),
        (lambda x: pd.Series(x, ["cost", "area"]), False),
        (lambda x: {"cost": x[:, 0], "area": x[:, 1]}, True),
        (lambda x: [{"cost": a, "area": b} for a, b in x], True),
        (lambda x: pd.DataFrame(x, columns=["cost", "area"]), True),
    ],
)
def test_the_forms_that_outputs_come_in(f, vectorized):
    result = minimize(f, limits={"area": {"min": 4}}, vectorized=vectorized, **GIVEN)
    assert list(result.outputs.values()) == pytest.approx(result.x)
    assert result.x[1] >= 4


def test_outputs_of_any_kind_are_kept():
    rest = {"fit": {"steps": np.int64(3), "ok": np.True_}, "note": "fine", "none": None}
    rest |= {"curve": np.arange(3.0), "mesh": np.zeros((1100, 1000)), "model": ValueError()}
    result = minimize(
        lambda x: {"cost": x[0], **rest}, limits={"fit.ok": {"equals": True}}, **GIVEN
    )
    assert result.outputs.pop("curve").tolist() == [0, 1, 2]
    assert result.outputs == {
        "cost": result.fun,
        **{"fit.steps": 3, "fit.ok": True, "note": "fine", "none": None},
        "mesh": "an array of the shape (1100, 1000)",
        "model": "ValueError()",
    }


def curves(x):
    long = x[0] * np.linspace(0, 1, 5000)
    long[7] = np.nan
    return {"cost": x[0], "long": long, "short": pd.Series([x[1], 2.0]), "sizes": [[1, 2], [3, 4]]}


def test_arrays_are_kept_as_numbers_and_abridged_in_files():
    given = GIVEN | {"budget": 12, "output": "out", "campaign": {"tracking": "none"}}
    result = minimize(curves, **given)
    for name, wanted in curves(result.x).items():
        np.testing.assert_array_equal(result.outputs[name], np.array(wanted), strict=True)
    rows = mulambda.load("out").evaluations
    for row in rows.itertuples():
        np.testing.assert_array_equal(row.long, curves([row.x1, row.x2])["long"])
    for name in ("evaluations", "best"):
        row = pd.read_csv(f"out/{name}.csv").iloc[0]
        assert (row.long, row.sizes) == ("5,000 numbers", "[[1, 2], [3, 4]]")
        assert row.short == f"[{row.x2}, 2.0]"
    assert "5,000 numbers" in Path("out/report.html").read_text()


def test_an_array_is_a_copy_and_its_repeats_are_averaged():
    buffer = np.zeros(2)

    def f(x):
        buffer[:] = x[0], 1 - buffer[1]
        return {"cost": x[0], "both": buffer}

    result = minimize(f, repeats=2, **GIVEN)
    assert result.outputs["both"].tolist() == [result.x[0], 0.5]


def test_an_array_is_no_objective():
    with pytest.raises(ObjectiveError, match="long must be one number, not '5,000 numbers'"):
        minimize(curves, **GIVEN | {"objective": "long"})


def test_ties_repeats_and_noise_keep_the_outputs_of_the_very_point():
    flat = minimize(lambda x: {"cost": round(x[0]), "at": x[1]}, **GIVEN)
    assert flat.outputs["at"] == flat.x[1]
    rng = np.random.default_rng(0)

    def noisy(x):
        return {"cost": x[0] + rng.normal(0, 0.1), "at": x[1]}

    for more in ({}, {"repeats": 3}, {"repeats": 3, "strategy": "cmaes"}):
        result = minimize(noisy, **GIVEN | more)
        assert result.outputs == {"cost": pytest.approx(result.fun), "at": result.x[1]}


@pytest.mark.parametrize(
    ("more", "error", "said"),
    [
        ({"objective": None}, ObjectiveError, "Name the one to optimise"),
        ({"objective": "cots"}, ObjectiveError, "cots is missing. Its outputs are: cost, area"),
        ({"limits": {"aera": {"min": 1}}}, ObjectiveError, "aera is missing"),
        ({"objective": None, "limits": {"area": {"min": 1}}}, InputError, "Set objective"),
        ({"limits": {"area": 4}}, InputError, "must be a mapping"),
        ({"limits": {"area": {"minimum": 4}}}, InputError, "did you mean limits.area.min"),
        ({"limits": {"area": {}}}, InputError, "needs min, max or both"),
        ({"limits": {"area": {"min": 2, "max": 1}}}, InputError, "must be below"),
        ({"limits": {"area": {"min": "2k"}}}, InputError, "valid number"),
        ({"limits": {"area": {"min": 2, "tolerance": 1}}}, InputError, "goes with equals"),
    ],
)
def test_mistakes(more, error, said):
    with pytest.raises(error, match=said):
        minimize(can, **GIVEN | more)


def test_without_a_feasible_point_the_message_names_the_limits():
    result = minimize(can, limits={"area": {"min": 30}, "cost": {"max": 99}}, **GIVEN)
    assert (result.x, result.success) == (None, False)
    assert (
        "No point met the limit on area. At the nearest point, area is 25, not ≥ 30."
        in result.message
    )


def test_a_limited_output_that_is_nan_is_not_feasible():
    def f(x):
        return {"cost": x[0], "area": math.nan if x[0] < 2 else 1}

    assert 2 <= minimize(f, limits={"area": {"max": 3}}, **GIVEN).fun < 2.1


def test_a_campaign_from_a_mapping_sweeps_lists():
    write("can.py", "def can(x): return {'cost': x[0] + 4 * x[1], 'area': x[0] * x[1]}")
    problem = {"function": "can.py:can", "lower": [0.1, 0.1], "upper": 5, "objective": "cost"}
    light = {"cluster": "inline", "tracking": "none", "figures": False}
    given = {"problem": problem, "problem.limits.area.min": np.array([1, 4]), **light}
    found = mulambda.run(given | {"stop": {"evaluations": 100}})
    assert found.best.best_f.tolist() == pytest.approx([4, 8], rel=1e-3)
    assert found.best.area.tolist() == pytest.approx([1, 4], rel=1e-3)
    variants = {"variants": {"mine": {"strategy": "de"}}, "sweep": {"problem.dimension": [2, 3]}}
    found = mulambda.run({"problem": "b2,b6", "runs": 1, **variants, **light})
    assert found.runs[["variant", "dimension"]].values.tolist() == [["mine", 2], ["mine", 3]] * 2
    assert len(mulambda.run({"problem": ["b2"], "strategy.lambda": (20, 30), **light}).summary) == 2
    with pytest.raises(InputError, match=r"mulambda\.minimize"):
        mulambda.run({"problem.function": can})
    assert campaign("problem=b2", "runs=1").evaluations.empty
