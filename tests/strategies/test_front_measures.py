"""The measures of a front, and the front that a history keeps, against brute force."""

import moocore
import numpy as np
import pytest

from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.front import measures
from mulambda.strategies.front.measures import Indicator
from mulambda.strategies.guided.surrogate import Warps
from mulambda.strategies.search import front as fronts
from mulambda.strategies.search.front import Front, trace_of
from mulambda.strategies.search.history import History
from mulambda.strategies.search.ledger import CHECKPOINTS
from mulambda.strategies.search.observation import Observation


def unbeaten(values):
    """The rows that no other dominates and no earlier one equals, by the definition."""
    return [
        i
        for i, row in enumerate(values)
        if not any(
            (other <= row).all() and ((other < row).any() or j < i)
            for j, other in enumerate(values)
        )
    ]


def on_a_sphere(rng, count, objectives):
    values = np.abs(rng.standard_normal((count, objectives)))
    return values / np.linalg.norm(values, axis=1, keepdims=True)


def history_of(values, front, constraints=None):
    evaluations = (
        Evaluation(0.0, constraints and [constraints[k]], objectives=tuple(row))
        for k, row in enumerate(values.tolist())
    )
    return History((Observation(np.array([k]), e) for k, e in enumerate(evaluations)), front)


@pytest.mark.parametrize("objectives", [2, 3, 5])
@pytest.mark.parametrize("seed", range(3))
def test_a_front_is_the_unbeaten_feasible_results(objectives, seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(8, size=(150, objectives)).astype(float)  # with many ties
    constraints = rng.normal(size=150).tolist()
    front = history_of(values, Front(CHECKPOINTS.tolist()), constraints).front
    feasible = np.flatnonzero(np.array(constraints) <= 0)
    assert [int(each.x[0]) for each in front.members] == feasible[
        unbeaten(values[feasible])
    ].tolist()
    assert (front.counts == [each.x[0] + 1 for each in front.members]).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_trace_has_the_hypervolume_of_all_results_so_far(seed):
    values = np.random.default_rng(seed).random((400, 2)) + np.linspace(1, 0, 400)[:, None]
    counts = np.append(CHECKPOINTS[CHECKPOINTS < 400], 400)
    exact = [-moocore.hypervolume(values[:k], ref=[2, 2]) for k in range(1, 401)]
    indicator = Indicator(np.array([2.0, 2.0]))
    brief = history_of(values, Front(CHECKPOINTS.tolist())).front.growth
    assert len(brief) < 200
    assert trace_of(brief, indicator, counts, np.zeros(0))[:, 1] == pytest.approx(
        np.take(exact, counts - 1)
    )
    levels = -np.linspace(0.5, 3.5, 25)
    rows = trace_of(history_of(values, Front()).front.growth, indicator, counts, levels)
    for level in levels[levels >= exact[-1]]:
        assert rows[rows[:, 1] <= level][0, 0] == 1 + np.flatnonzero(exact <= level)[0]


def test_a_vast_front_is_thinned_evenly_and_keeps_its_ends(monkeypatch):
    monkeypatch.setattr(fronts, "MOST_POINTS", (200,) * 4)
    values = on_a_sphere(np.random.default_rng(0), 5000, 2)
    front = history_of(values, Front(CHECKPOINTS.tolist())).front
    indicator = Indicator(np.full(2, 1.1))
    assert front.is_thinned
    assert 100 < len(front.members) <= 200
    assert (front.values.min(axis=0) == values.min(axis=0)).all()
    assert indicator(front.values) == pytest.approx(indicator(values), rel=0.01)
    assert indicator(front.growth[:, 1:]) == pytest.approx(indicator(front.values), rel=1e-12)


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_a_gain_is_the_hypervolume_that_a_point_adds(objectives):
    rng = np.random.default_rng(0)
    front = on_a_sphere(rng, 30, objectives)
    values = on_a_sphere(rng, 8, objectives) * rng.uniform(0.8, 1.25, (8, 1))
    reference = np.full(objectives, 1.3)
    before = moocore.hypervolume(front, ref=reference)
    for row, gain in zip(values, measures.gains(front, values, reference), strict=True):
        added = moocore.hypervolume(np.vstack([front, row]), ref=reference) - before
        lead = (front - row).max(axis=1).min()
        assert gain == pytest.approx(added + lead / 100 if added > 1e-12 else lead)


def test_the_knee_is_the_bulge_or_else_the_middle():
    t = np.linspace(0, 1, 101)
    assert measures.knee(np.c_[1e6 * t, (1 - t) ** 2]) == 50
    assert measures.knee(np.array([[0, 10], [1, 1.5], [2, 1.4], [10, 0]])) == 1
    assert measures.knee(np.c_[t, 1 - t**2]) == 62  # where t = 1 − t²


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e9])
def test_a_reference_point_lies_just_beyond_all_fronts_and_is_short(scale):
    fronts = [scale * np.array([[1, 9.0], [4, 5]]), scale * np.array([[2.123456, -1.0]])]
    reference = Indicator(np.full(2, np.inf)).completed(fronts).reference
    assert reference / scale == pytest.approx([4.3, 10], rel=0.015)
    assert [float(f"{value:.4g}") for value in reference] == reference.tolist()
    given = Indicator(np.array([np.inf, 7 * scale])).completed(fronts)
    assert given.reference.tolist() == [reference[0], 7 * scale]
    assert Indicator(np.full(2, np.inf)).completed([fronts[1]])(fronts[1]) < 0


def test_attainment_surfaces_count_a_run_without_a_front():
    fronts = [np.array([[k, 4.0 - k], [k + 1, 0.5]]) for k in (1.0, 2.0, 3.0)]
    surfaces = measures.attainment_surfaces(fronts, 4, np.array([9.0, 9.0]))
    for surface, runs in zip(surfaces, (1, 2, 3), strict=True):
        for point in np.random.default_rng(0).uniform(0, 6, (300, 2)):
            attaining = sum((front <= point).all(axis=1).any() for front in fronts)
            assert (surface <= point).all(axis=1).any() == (attaining >= runs)


def test_each_warp_can_be_undone():
    values = np.random.default_rng(0).lognormal(0, 2, 40) - 5
    warps = Warps(values)
    for column in range(Warps.COUNT):
        assert warps.undone(warps.values[:, column], column) == pytest.approx(values)
