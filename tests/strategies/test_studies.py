"""A quick part of each study, against the figures of an independent implementation."""

import numpy as np
import pytest

from tests.support import hits, plan_of, results_of


@pytest.mark.parametrize(
    ("problem", "selection", "expected"),
    [
        ("f6", "comma", 87_892),
        ("f6", "steady", 58_860),
        ("f6", "median", 44_858),
        ("f6", "tournament", 51_875),
        ("f15", "comma", 54_371),
        ("f15", "steady", 27_745),
        ("f15", "median", 27_011),
        ("f15", "tournament", 31_885),
        ("q1", "median", 113_053),
        ("q2", "median", 113_717),
    ],
)
def test_steady_state_selection(problem, selection, expected):
    cell = ("experiment=steady_state", f"problem={problem}", f"strategy.selection={selection}")
    found = hits(results_of(*cell, runs=5))
    assert len(found) == 5
    assert np.mean(found) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("problem", "generations"),
    [
        ("sphere", {"global": 53, "separate": 82, "asymmetric": 94}),
        ("b1", {"global": 108, "separate": 60, "asymmetric": 43}),
        ("b6", {"global": None, "separate": 149, "asymmetric": 175}),
        ("b10", {"separate": 47, "asymmetric": 32}),
    ],
)
def test_asymmetric_mutation(problem, generations):
    for adaptation, expected in generations.items():
        cell = ("experiment=asymmetric", f"problem={problem}", f"strategy.adaptation={adaptation}")
        results = results_of(*cell, runs=20 if expected else 2)
        assert len(hits(results)) == (20 if expected else 0)
        if expected:
            found = np.median([result.evaluations / 100 for result in results])
            assert found == pytest.approx(expected, rel=0.1)


def test_only_the_generating_set_and_cma_ignore_a_rotation():
    plan, spent = plan_of("experiment=rotation"), {}
    for cell in plan.cells.values():
        if cell.problem in ("q1", "q2") and cell.name != "angles":
            cell_spec = plan.cell_specs[cell.id]
            spent[cell.name, cell.problem] = cell_spec.perform(cell_spec.run_spec(0)).evaluations
    for scheme in ("generating_set", "cma"):
        assert spent[scheme, "q2"] == pytest.approx(spent[scheme, "q1"], rel=0.2)
    assert spent["generating_set", "q1"] == pytest.approx(40_000, rel=0.2)
    for scheme in ("direction", "cumulative", "damped"):
        assert spent[scheme, "q1"] < 25_000
        assert spent[scheme, "q2"] == 150_000
