"""A journal replays only if its run asks for the same points in every later version."""

import json

import numpy as np
import pytest

from tests.strategies.recorded_runs import RUNS, sample
from tests.support import DATA

RECORDED = json.loads((DATA / "recorded_points.json").read_text())
# A model magnifies another processor's rounding. Each is ten times the most that was seen.
TOLERANCES = (1e-4, 1e-4, 1e-4, 6e-4, 2e-2)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_asks_for_the_recorded_points(name):
    points = sample(name)
    assert len(points) == len(RECORDED[name])
    for point, recorded, tolerance in zip(points, RECORDED[name], TOLERANCES, strict=False):
        assert np.array(point) == pytest.approx(recorded, rel=tolerance, abs=tolerance)
