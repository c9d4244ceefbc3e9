"""A slow run under new stop rules: it goes on, pays only for what is new, and shows as one run."""

from pathlib import Path

import pytest

import mulambda
from tests.support import campaign, lines_in, write

MODEL = """
def f(x):
    open("calls", "a").write(".\\n")
    return float(x @ x)
def gain(x):
    return -f(x)
"""
OWN = ("problem.function=model.py:f", "problem.start=[1,2]", "strategy=cmaes", "output=out")


@pytest.fixture(autouse=True)
def _model():
    write("model.py", MODEL)


def resumed(cli, *overrides):
    result = cli("resume", "out", *overrides)
    assert (result.code, "no longer matches" in result.err) == (0, False), result.err
    return mulambda.load("out")


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ("stop.evaluations=30", "stop.evaluations=50"),
        ("stop.generations=3", "stop.generations=5"),
        ("stop.evaluations=500 stop.target=0.1", "stop.target=1e-4"),
        ("stop.evaluations=150 stop.target=0.1", "stop.target=null"),
        ("stop.evaluations=20", "stop.evaluations=500 stop.target=1e-4"),
        ("stop.evaluations=20", "stop.evaluations=40 stop.seconds=1000"),
        ("stop.evaluations=20", "stop.evaluations=40 stop.generations=1000"),
        ("stop.evaluations=500 stop.min_step=0.1", "stop.min_step=0.01"),
        ("stop.evaluations=20 runs=2 strategy=cmaes,de", "stop.evaluations=45"),
        (
            "problem.function=model.py:gain problem.maximize=true stop.target=-0.1",
            "stop.target=-1e-4",
        ),
    ],
)
def test_later_stop_rules_give_the_runs_that_they_would_have_given_at_once(cli, first, then):
    def once(*words):
        return {word.partition("=")[0]: word for word in words}.values()

    campaign(*once(*OWN, *first.split()))
    before = lines_in("calls")
    went_on = resumed(cli, *then.split())
    assert (
        before
        < lines_in("calls")
        == len(went_on.evaluations)
        == lines_in("out/evaluations.csv") - 1
    )
    at_once = campaign(*once(*OWN, *first.split(), *then.split(), "output=other"))
    columns = ["cell", "run", "evaluations", "best_f", "stop_reason"]
    assert went_on.runs[columns].equals(at_once.runs[columns])


@pytest.mark.parametrize(
    "sooner", ["stop.evaluations=10", "stop.target=1", "stop.generations=2", "stop.min_step=0.5"]
)
def test_rules_that_would_have_ended_the_run_sooner_leave_it_as_it_is(cli, sooner):
    before = campaign(*OWN, "stop.evaluations=90").runs
    said = cli("resume", "out", sooner).err
    is_shown_by_journal = sooner.startswith(("stop.evaluations", "stop.target"))
    assert ("Beginning afresh" not in said) == (lines_in("calls") == 90) == is_shown_by_journal
    after = mulambda.load("out").runs
    assert after.evaluations.tolist()[0] == 90 > after.evaluations.tolist()[1]
    assert after.best_f[0] == before.best_f[0]


def test_a_run_that_was_cut_short_goes_on_to_a_smaller_budget(cli):
    campaign(*OWN, "stop.evaluations=90")
    (journal,) = Path("out/journals").iterdir()
    journal.write_text("".join(journal.read_text().splitlines(True)[:21]))
    Path("out/records.jsonl").unlink()
    write("calls", "")
    assert resumed(cli, "stop.evaluations=30").runs.evaluations.tolist() == [30]
    assert lines_in("calls") == 10


def test_two_named_budgets_are_two_rows_and_the_larger_pays_for_the_rest(cli):
    campaign(*OWN, "stop.evaluations=30")
    assert resumed(cli, "stop.evaluations=30,50").runs.evaluations.tolist() == [30, 50]
    assert resumed(cli, "stop.evaluations=60").runs.evaluations.tolist() == [30, 50, 60]
    assert lines_in("calls") == 60


def test_later_cells_have_the_new_budget_alone(cli):
    campaign(*OWN, "stop.evaluations=30")
    resumed(cli, "stop.evaluations=50")
    assert resumed(cli, "strategy=cmaes,de").runs.evaluations.tolist() == [50, 50]
    assert resumed(cli, "stop.evaluations=60", "runs=2").runs.evaluations.tolist() == [60] * 4
    assert lines_in("calls") == 240


def test_changed_failure_settings_do_not_make_it_another_run(cli):
    campaign(*OWN[:2], "stop.evaluations=15", "output=out")
    resumed(cli, "problem.on_error=worst", "problem.retries=5")
    assert cli("resume", "out", "stop.evaluations=20").code == 0
    assert (len(mulambda.load("out").runs), lines_in("calls")) == (1, 20)


def test_a_script_with_resume_true_goes_on_too_and_may_be_started_again(cli):
    for budget in (30, 50, 30):
        runs = campaign(*OWN, f"stop.evaluations={budget}", "resume=true").runs
    assert (runs.evaluations.tolist(), lines_in("calls")) == ([50], 50)
    assert resumed(cli, "seed=1").runs.evaluations.tolist() == [50, 50]
    with pytest.raises(mulambda.InputError, match="holds another campaign"):
        campaign(*OWN, "stop.evaluations=70", "resume=true")


def test_every_row_still_names_its_calls_folder(cli):
    program = ("problem.command='echo {a}'", "problem.variables={a: [0, 1]}", "problem.keep=true")
    campaign(*program, "stop.evaluations=4", "output=out")
    resumed(cli, "stop.evaluations=6")
    rows = resumed(cli, "stop.evaluations=8").evaluations
    names = [f"{row.cell}-{row.run}-{row.trial}" for row in rows.itertuples()]
    assert len(names) == 8 and all(Path("out/calls", name).is_dir() for name in names)


def test_each_run_goes_on_from_its_own_longest_journal(cli):
    campaign(*OWN, "stop.evaluations=10", "runs=3")
    resumed(cli, "stop.evaluations=10,40", "runs=1")
    resumed(cli, "stop.evaluations=50", "runs=3")
    write("calls", "")
    assert len(resumed(cli, "stop.evaluations=60", "runs=3").runs) == 12
    assert lines_in("calls") == 30


def test_a_run_that_has_passed_a_new_target_does_not_make_the_others_pay_again(cli):
    best = sorted(campaign(*OWN, "stop.evaluations=20", "runs=3").runs.best_f)
    write("calls", "")
    runs = resumed(cli, "stop.evaluations=30", f"stop.target={(best[0] + best[1]) / 2}").runs
    assert lines_in("calls") == sum(max(0, count - 20) for count in runs.evaluations[3:])


def test_another_variant_never_takes_a_runs_place(cli):
    campaign(*OWN, "stop.evaluations=30", "problem.retries=0")
    assert len(resumed(cli, "strategy.detect_noise=true").runs) == 2
    assert lines_in("calls") == 60


def test_resume_true_can_come_back_to_an_earlier_budget():
    campaign(*OWN, "stop.evaluations=60")
    (journal,) = Path("out/journals").iterdir()
    journal.write_text("".join(journal.read_text().splitlines(True)[:11]))
    Path("out/records.jsonl").unlink()
    for budget in (20, 60):
        runs = campaign(*OWN, f"stop.evaluations={budget}", "resume=true").runs
        assert runs.evaluations.tolist() == [budget]


def test_naming_the_same_rules_again_changes_nothing(cli):
    before = campaign(*OWN, "stop.evaluations=30").runs
    resumed(cli, "problem.on_error=worst")
    assert resumed(cli, "stop.evaluations=30").runs[before.columns].equals(before)
