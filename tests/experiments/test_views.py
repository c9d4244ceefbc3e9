"""New questions of finished runs."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import mulambda
from mulambda._cli.main import main
from mulambda.strategies.search.levels import PRECISIONS
from tests.support import DATA, LIGHT, campaign, write

SMALL = ("problem=b2,b6", "problem.dimension=4", "strategy=cmaes,de,es", "runs=5")
SMALL += ("stop.evaluations=2000",)
STRATEGIES = ["cmaes", "es", "de", "ga", "auto", "scipy", "cmaes strategy.restarts=ipop"]
PROBLEMS = ["b2", "b5", "b10", "rastrigin", "f24", "bbob_f8", "g6", "b4 problem.noise=0.1"]
MODELS = [
    "none",
    "sync parallel.workers=3 simulate=uneven",
    "async parallel.workers=5 simulate=uneven",
    "islands parallel.interval=3",
    "islands parallel.count=3 parallel.workers=2 simulate=uneven",
    "islands parallel.synchronous=false parallel.interval=4 simulate=uneven",
    "nested parallel.interval=2 parallel.parents=2",
]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return campaign(*SMALL, f"output={tmp_path_factory.mktemp('small')}")


@pytest.fixture
def own(small):
    return Path(shutil.copytree(small.path, "own"))


def files_in(folder):
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file() and "views" not in p.parts}


@settings(max_examples=30)
@given(*map(st.sampled_from, (STRATEGIES, PROBLEMS, MODELS)), st.floats(0, 1), st.integers(0, 99))
def test_a_views_ert_is_that_of_a_campaign_run_to_its_target(strategy, problem, model, share, seed):
    words = f"strategy={strategy} problem={problem} parallel={model} seed={seed} runs=3".split()
    words += ["stop.evaluations=700", *["problem.dimension=4"] * (problem != "g6")]
    try:
        whole = campaign(*words)
    except mulambda.InputError:  # the strategy does not suit the model
        assume(False)
    cell = whole._outputs.data.cells[0]
    levels = -PRECISIONS[::-1] if cell.optimum is None else cell.optimum + PRECISIONS
    values = whole.traces.best_f[np.isfinite(whole.traces.best_f)]
    passed = levels[(levels >= max(values.min(), cell.target)) & (levels <= values.max())]
    assume(len(passed))
    target = float(passed[int(share * (len(passed) - 1))])
    view = whole.view(target=target)
    assert "rounded" not in view.table
    if "standard_error" in whole.runs:  # the strategy has found noise, and checks its hits
        assert "would have measured it again" in view.table or not view.summary.successes[0]
        return
    columns = ["ert", "ert_low", "successes", "median_evaluations"]
    expected = campaign(*words, f"stop.target={target!r}").summary[columns]
    pd.testing.assert_frame_equal(view.summary[columns], expected, check_exact=True)


def test_a_budget_gives_the_values_of_a_campaign_that_had_it(small):
    view = small.view(budget="100n")
    short = campaign(*SMALL, "stop.evaluations=400")
    assert list(view.summary.median_best_f) == list(short.summary.median_best_f)
    assert view.table == short.table
    assert view.finding == short.finding


def test_each_target_and_budget_is_a_row(small):
    view = small.view(target=[1, 1e-2], budget=["100n", 1000], problems="b2", variants="cmaes")
    assert list(zip(view.summary.target, view.summary.budget, strict=True)) == [
        *((1, 400), (1, 1000), (0.01, 400), (0.01, 1000))
    ]
    assert "| b2 budget=400 target=0.01 |" in view.table
    assert set(view.summary.cell) < set(small.runs.cell)


def test_a_hit_after_the_budget_is_a_miss(small):
    hits = small.traces.query("best_f <= 1e-2 and problem == 'b2' and variant == 'cmaes'")
    counts = hits.groupby("run").evaluations.first()
    view = small.view(target=1e-2, budget=160, problems="b2", variants="cmaes")
    assert 0 < (counts <= 160).sum() < 5
    assert view.summary.ert[0] == counts.clip(upper=160).sum() / (counts <= 160).sum()


def test_a_target_between_the_levels_is_said_to_be_rounded(small):
    exact = campaign(*SMALL, "stop.target=0.005").summary
    view = small.view(target=0.005)
    assert "rounded up to the trace's next row" in view.table
    assert list(view.summary.successes) == list(exact.successes)
    assert (view.summary.ert >= exact.ert).all()
    assert (view.summary.ert <= 1.17 * exact.ert).all()


def test_a_precision_is_a_gap_to_each_optimum():
    found = campaign("problem=g6,b2", "strategy=cmaes", "runs=2")
    targets = found.view(precision=10).summary.target
    assert list(targets) == pytest.approx([-6961.81387558 + 10, 10])
    assert found.view(precision=1e-4, problems="g6").summary.ert[0] == found.summary.ert[0]


def test_misses_show_how_near_they_came(small):
    (row,) = small.summary.query("variant == 'es' and problem == 'b6'").itertuples()
    assert f"∞ (0/5) f={row.median_best_f:.3g}" in small.table


def test_runs_that_differ_only_in_what_the_view_sets_count_once():
    found = campaign("problem=b2", "strategy=cmaes", "runs=2", "stop.target=1e-4,1e-6")
    assert len(found.view(target=1e-2).summary) == 1


@pytest.mark.parametrize(
    ("pattern", "shown"),
    [
        ("cma*", ["cmaes"]),
        ("es", ["es"]),
        ("*es", ["cmaes", "es"]),
        ("~de", ["cmaes", "es"]),
        ("de,es", ["de", "es"]),
        (["*", "~*es"], ["de"]),
    ],
)
def test_patterns_choose_variants(small, pattern, shown):
    assert sorted(small.view(variants=pattern).ranking.variant) == shown


@pytest.mark.parametrize(
    ("question", "said"),
    [
        ({"target": 1e-12}, "stop at their target of 1e-10.*resume with stop.target=1e-12"),
        ({"target": "soon"}, "must be a valid number"),
        ({"variants": "pso"}, "No variant matches 'pso': there are cmaes"),
        ({"problems": "~*"}, "No cell is left"),
        ({"budget": "1,000"}, "write 1000"),
        ({"budget": "10m"}, "100n"),
        ({"budget": 0}, "must be a count"),
        ({"budget": ["60s", 100]}, "all in seconds"),
        ({"target": 1, "measure": "generations"}, "no generations"),
        ({"target": 1, "precision": 1}, "not both"),
        ({"variants": "~de", "baseline": "de"}, "Unknown table.baseline"),
        ({"by": "colour"}, "dimension"),
    ],
)
def test_a_question_without_an_answer_is_refused(small, question, said):
    with pytest.raises(mulambda.InputError, match=said):
        small.view(**question)


def test_a_view_that_cannot_be_given_is_refused_before_any_run():
    with pytest.raises(mulambda.InputError, match="stop at their target"):
        campaign("problem=b2", "table.target=1e-30", "output=out")
    assert not Path("out").exists()


def test_a_budget_in_seconds_gives_the_values_of_runs_that_had_it():
    words = ("problem=b2", "strategy=cmaes", "runs=3", "simulate=equal", "parallel.workers=4")
    found = campaign(*words, "parallel=async,islands")
    view = found.view(budget="50s")
    before = found.traces.query("seconds <= 50").groupby(["variant", "run"]).best_f.min()
    assert list(view.summary.median_best_f) == list(before.groupby("variant").median())
    assert "within 50 seconds" in view.table
    assert "steady pace" not in view.table
    timed = found.view(target=1e-3, measure="seconds", variants="async")
    short = campaign(*words, "parallel=async", "stop.target=1e-3")
    assert timed.summary.expected_seconds[0] == pytest.approx(short.summary.expected_seconds[0])


def test_a_serial_runs_time_is_said_to_be_estimated(small):
    assert "steady pace" in small.view(target=1, measure="seconds").table
    assert "steady pace" not in small.view(target=1).table


def test_groups_are_ranked_apart_and_dimensions_are_not_pooled():
    words = ("problem=bbob_f1,bbob_f2,bbob_f10", "problem.dimension=2,3", "strategy=cmaes,de")
    found = campaign(*words, "runs=2", "stop.evaluations=300")
    groups = found.view(by="group").groups
    names = ["separable n=2", "ill-conditioned n=2", "separable n=3", "ill-conditioned n=3"]
    assert list(groups.group.unique()) == names
    alone = found.view(problems="n=3").ranking
    by_dimension = found.view(by="dimension").groups.query("group == 'n=3'")
    assert list(by_dimension.mean_rank) == list(alone.mean_rank)
    assert list(found.runtime_distribution.group.unique()) == ["n=2", "n=3"]
    assert found.runtime_distribution.query("group == 'n=3'").evaluations_per_variable.max() == 100
    assert list(found.view(by="all").runtime_distribution.group.unique()) == ["all"]


def test_variants_are_compared_on_the_problems_that_all_ran(own, cli):
    assert cli("resume", "own", "problem=b1", "--variants", "~es").code == 0
    view = mulambda.load(own).view(by="dimension")
    shared = mulambda.load(own).view(problems="~b1")
    assert view.runtime_distribution.equals(shared.runtime_distribution)
    assert set(zip(view.groups.problems, view.groups.ranked_problems, strict=True)) == {(3, 2)}
    assert "on the 2 that all variants ran" in view.finding
    assert "It leaves out b1, which" in (view.save("one") / "report.html").read_text()


def test_no_point_from_beyond_the_budget_is_shown(cli):
    write("wing.py", "def drag(x): return float(x @ x)")
    words = ("problem.function=wing.py:drag", "problem.start=[1,1]", "stop.evaluations=60")
    assert "Best of drag" in cli("run", *words, *LIGHT, "output=one").out
    said = cli("report", "one", "--budget", "5").out
    assert "Best of drag" not in said
    assert f"{mulambda.load('one').evaluations.value[:5].min():.6g}" in said


def test_the_attainment_function_counts_runs(small):
    shares = small.attainment.query("variant == 'de' and problem == 'b2' and evaluations == 500")
    best = small.traces.query("variant == 'de' and problem == 'b2' and evaluations == 500").best_f
    assert list(shares.share) == [(best <= target).mean() for target in shares.target]
    assert shares.share.nunique() > 2


def test_a12_and_cecs_table_agree_with_scipy(small):
    values = small.traces.query("evaluations == 200 and problem == 'b6'").groupby("variant").best_f
    ours, theirs = values.get_group("de"), values.get_group("cmaes")
    test = stats.mannwhitneyu(theirs, ours)
    view = small.view(budget=200, style="cec")
    (entry,) = view.comparison.query("variant == 'de' and problem == 'b6'").itertuples()
    assert entry.a12 == pytest.approx(test.statistic / 25)
    assert f"{ours.mean():.2e} ± {ours.std():.2e} {entry.verdict}" in view.table.replace("*", "")
    sign = "=" if test.pvalue >= 0.05 else "+" if entry.a12 > 0.5 else "−"
    assert entry.verdict == sign
    assert re.search(r"\| \+/=/− \| – \| \d/\d/\d \| \d/\d/\d \|", view.table)
    assert f"A={entry.a12:.2f}" in small.view(budget=200, style="a12", baseline="cmaes").table


def test_the_larger_aocc_is_the_better(small):
    view = small.view(measure="aocc")
    best = view.summary.loc[view.summary.groupby("problem").aocc.idxmax()].variant
    assert list(view.comparison.query("mark == 'best'").variant) == list(best)
    assert "within 2,000 evaluations" in view.table


def test_a_named_view_has_its_own_files_and_changes_no_other(own):
    before = files_in(own)
    words = ["report", "own", "--target", "1e-2,1e-6", "--by", "dimension", "--view", "coarse"]
    assert main(words) == 0
    assert files_in(own) == before
    view = own / "views" / "coarse"
    assert set(pd.read_csv(view / "summary.csv").target) == {1e-2, 1e-6}
    assert {"groups.csv", "table.tex", "report.html"} < {path.name for path in view.iterdir()}
    assert (view / "figures" / "ecdf.pdf").exists()
    assert main(["resume", "own", "runs=6"]) == 0
    assert main(["report", "own", "--view", "coarse", "figure.width=column"]) == 0
    summary = pd.read_csv(view / "summary.csv")
    assert (set(summary.runs), set(summary.target)) == ({6}, {1e-2, 1e-6})


def test_a_name_alone_is_that_of_a_saved_view(own, cli):
    assert cli("report", "own", "--view", "coarse", "--target", "1", "figures=false").code == 0
    assert "has no view corse, only coarse" in cli("report", "own", "--view", "corse").err
    assert "the target 1 " in cli("report", "own", "--view", "coarse").out
    assert "the target 1 " not in cli("report", "own", "--view", "coarse", "--style", "a12").out


def test_a_later_view_leaves_no_file_of_an_earlier_one(own):
    path = mulambda.load(own).view(measure="aocc", by="dimension").save("one")
    (path / "figures" / "mine.pdf").touch()
    assert (path / "figures" / "attainment.pdf").exists()
    mulambda.load(own).view(variants="de").save("one")
    names = {each.name for each in path.rglob("*")}
    assert not names & {"attainment.pdf", "groups.csv", "ranking.csv"}
    assert "mine.pdf" in names


def test_the_files_of_data_stay_whole_under_any_view(own):
    before = (own / "summary.csv").read_bytes()
    assert main(["report", "own", "--target", "1", "--variants", "~de", "figures=false"]) == 0
    assert (own / "summary.csv").read_bytes() == before
    assert set(pd.read_csv(own / "table.csv").variant) == {"cmaes", "es"}


@pytest.mark.parametrize("name", ["../up", "", "a/b"])
def test_a_views_name_is_no_path(own, name, capsys):
    assert main(["report", "own", "--view", name]) == 2
    assert "cannot name a view" in capsys.readouterr().err


@pytest.mark.parametrize("folder", ["format_1", "format_2"])
def test_an_earlier_format_gives_every_view(folder):
    found = mulambda.load(DATA / folder)
    traces = found.traces
    view = found.view(target=(target := traces.best_f.median()))
    hits = traces[traces.best_f <= target].groupby("cell").run.nunique()
    assert list(view.summary.successes) == [hits.get(cell, 0) for cell in view.summary.cell]
    assert "rounded up" in view.table
    for question in ({"budget": "5n"}, {"budget": "0.001s"}, {"style": "cec"}, {"by": "dimension"}):
        assert len(found.view(**question).comparison) >= len(found.summary)
    assert found.view(measure="aocc", target=1e-2).summary.aocc.between(0.1, 1).all()


def test_a_resume_extends_the_chosen_variants_alone(own, cli):
    def runs():
        summary = mulambda.load(own).summary
        return dict(zip(summary.variant + " " + summary.problem, summary.runs, strict=True))

    expected = runs()
    assert cli("resume", "own", "runs=7", "--variants", "cma*,de", "--problems", "b2").code == 0
    assert runs() == (expected := expected | {"cmaes b2": 7, "de b2": 7})
    assert cli("resume", "own", "problem=b1", "--variants", "~es").code == 0
    assert runs() == (expected := expected | {"cmaes b1": 5, "de b1": 5})
    assert cli("resume", "own", "problem=b5").code == 0
    assert runs() == (expected := expected | {"cmaes b5": 5, "de b5": 5, "es b5": 5})
    assert "No variant matches" in cli("resume", "own", "runs=9", "--variants", "pso").err
    assert "choose what to extend" in cli("resume", "own", "--variants", "de").err
    assert runs() == expected


@pytest.mark.parametrize("patterns", ["'~de'", "[cma*,es]", "cma*,es", "~de"])
def test_a_campaign_keeps_a_choice_for_its_report(own, cli, patterns):
    assert cli("resume", "own", f"table.variants={patterns}").code == 0
    assert cli("report", "own").code == 0
    assert set(pd.read_csv(own / "table.csv").variant) == {"cmaes", "es"}
    assert len(mulambda.load(own).view(variants="*").ranking) == 3


def test_a_strategy_that_is_paced_by_its_budget_keeps_each_budgets_own_runs(cli):
    write("bowl.py", "def f(x): return float(x @ x)")
    words = ("problem.function=bowl.py:f", "problem.start=[1,1]", "strategy=lshade,de", "runs=2")
    short = campaign(*words, "stop.evaluations=200", "output=out").summary.median_best_f
    long = campaign(*words, "stop.evaluations=400").summary.median_best_f
    assert cli("resume", "out", "stop.evaluations=400").code == 0
    found = mulambda.load("out")
    assert list(found.summary.median_best_f) == [*short, *long]
    assert list(found.view(budget=200).summary.median_best_f) == list(short)
    assert "paced" not in found.view(budget=200).table
    assert "lshade paced itself for a larger budget" in found.view(budget=300).table
