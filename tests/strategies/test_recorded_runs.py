"""A journal replays only if its run asks for the same points in every later version."""

import json

import numpy as np
import pytest

from tests.strategies.recorded_runs import RUNS, sample
from tests.support import DATA

RECORDED = json.loads((DATA / "recorded_points.json").read_text())


@pytest.mark.parametrize("name", RUNS)
def test_a_run_asks_for_the_recorded_points(name):
    assert np.array(sample(name)) == pytest.approx(np.array(RECORDED[name]), rel=1e-4, abs=1e-4)
