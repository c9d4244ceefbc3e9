"""Long series of errors, and calls that are made again."""

from pathlib import Path

import pytest

import mulambda
from tests.support import LIGHT, write

MODEL = """
    import os

    def f(x):
        with open("calls", "a") as log:
            print(*x, file=log)
        if os.path.exists("outage") and {when}:
            raise OSError("no licence is free")
        return float(((x - 0.3) ** 4).sum())
"""
FROM_THE_NINTH = "len(open('calls').readlines()) > 8"
RUN = (
    *("run", "problem.function=model.py:f", "problem.lower=[0,0]", "problem.upper=1", *LIGHT),
    *("problem.on_error=worst", "stop.evaluations=40", "output=study"),
)


def failing(when):
    write("model.py", MODEL.format(when=when))
    write("outage", "")


def results():
    rows = mulambda.load("study").evaluations
    return rows[rows.error == ""]


@pytest.mark.parametrize("strategy", ["auto", "cmaes"])
def test_an_outage_stops_the_run_with_its_budget_intact(cli, strategy):
    failing(FROM_THE_NINTH)
    stopped = cli(*RUN, f"strategy={strategy}")
    assert stopped.code == 1
    assert "10 calls in a row failed, and then one at a point that had worked" in stopped.err
    assert "mulambda resume study" in stopped.err
    assert cli("resume", "study").code == 1
    Path("outage").unlink()
    assert cli("resume", "study").code == 0
    assert len(results()) == 40


def test_a_region_of_failures_is_no_outage(cli):
    failing("x[0] > 0.03 and len(open('calls').readlines()) > 1")
    assert cli(*RUN, "strategy=random", "problem.start=[0.01,0.5]").code == 0
    assert mulambda.load("study").runs.evaluations[0] == 40


def test_a_number_of_errors_in_a_row_can_be_set(cli):
    failing("True")
    stopped = cli(*RUN, "stop.errors_in_a_row=3")
    assert (stopped.code, len(Path("calls").read_text().splitlines())) == (1, 3)
    assert "3 calls in a row failed" in stopped.err
    Path("outage").unlink()
    assert cli("resume", "study").code == 0
    assert len(results()) == 40


def test_minimize_returns_what_it_had_before_an_outage(caplog):
    values = iter([3.0, 1.0, 2.0])
    result = mulambda.minimize(
        lambda x: next(values), bounds=[(0, 1)] * 2, budget=200, on_error="worst", seed=0
    )
    assert (result.fun, result.success, result.stop_reason) == (1, False, "error")
    assert result.nfev < 25
    assert "looks like an outage" in caplog.text


@pytest.mark.parametrize("change", [(), ("problem.upper=2",)])
def test_failed_calls_are_made_again_on_request(cli, change):
    failing("len(open('calls').readlines()) % 9 == 0")
    assert cli(*RUN).code == 0
    rows = mulambda.load("study").evaluations
    failed = {(row.x1, row.x2) for row in rows.itertuples() if row.error}
    Path("outage").unlink()
    again = cli("resume", "study", "--retry-failed", *change)
    assert (again.code, len(failed)) == (0, 4)
    assert "Trying 4 failed calls again." in again.err
    assert failed <= {(row.x1, row.x2) for row in results().itertuples()}
    assert len(results()) == (80 if change else 40)
    assert "No call has failed" in cli("resume", "study", "--retry-failed").err


def test_a_finished_search_makes_the_failed_calls_of_its_design_again(cli):
    failing("len(open('calls').readlines()) in (3, 4)")
    cli(*RUN, "strategy=design", "strategy.count=8")
    cli("resume", "study", "strategy=auto")
    assert len(results()) == 46
    assert "Trying 2 failed calls again." in cli("resume", "study", "--retry-failed").err
    assert len(results()) == 48
    assert len(results().merge(mulambda.load("study").evaluations[2:4], on=["x1", "x2"])) == 2
