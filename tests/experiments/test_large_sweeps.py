"""What a large sweep shows first, and two campaigns side by side."""

import re
import subprocess
import sys

import pandas as pd
import pytest

import mulambda
from tests.browser import offline_browser
from tests.support import LIGHT, MULAMBDA, campaign, finish, needs, write

SWEEP = ("suite=all", "strategy.mu=1,2,3,4,5", "strategy.lambda=7*${strategy.mu}", "runs=1")
SWEEP += ("strategy.adaptation=global,separate,cumulative,asymmetric,cma",)
SWEEP += ("strategy.selection=comma,plus", "stop.evaluations=100", "stop.target=-50")


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large") / "out"
    return folder, finish(*MULAMBDA, "run", *LIGHT, *SWEEP, f"output={folder}")[0]


def test_the_terminal_leads_with_the_ranking_in_few_lines(large):
    folder, printed = large
    lines, ranking = printed.splitlines(), pd.read_csv(folder / "ranking.csv")
    assert len(lines) < 55
    assert max(len(line) for line in lines if str(folder) not in line) <= 80
    assert lines[4].startswith(ranking.variant[0])
    assert printed.index("wins") < printed.index("effect") < printed.index("Ratio to the best")
    assert (len(ranking), ranking.mean_rank.mean()) == (50, pytest.approx(25.5))
    pd.testing.assert_frame_equal(ranking, mulambda.load(folder).ranking)


@needs("chromium")
def test_the_reports_tables_are_whole_on_a_wide_screen(large):
    with offline_browser() as page:
        page.open((large[0] / "report.html").as_uri(), 1280)
        assert len(page.each(".dense td")) == 50 * 25
        assert not any(page.each(".scroll", "e.scrollWidth > e.clientWidth"))


@needs("pdflatex")
def test_the_ranking_compiles_in_latex(large):
    subprocess.run(["pdflatex", "-halt-on-error", large[0] / "ranking.tex"], check=True)


def test_the_figures_that_sum_up_come_first():
    words = (
        "problem=b2,b3,b4",
        "strategy.mu=1,2,3",
        "strategy.selection=comma,plus,median",
        "runs=1",
    )
    found = campaign(*words, "problem.dimension=2,3", "figures=true")
    names = re.findall(r"figures/(\w+).pdf", (found.path / "report.html").read_text())
    assert names[:5] == [
        "main_effects",
        "ratios",
        "critical_difference",
        "performance_profile",
        "convergence",
    ]
    assert "mean rank | wins" in found._repr_markdown_()


def test_a_table_of_times_shows_only_what_was_studied():
    own = (f"problem.function={write('f.py', 'def f(x): return x @ x')}:f", "problem.start=[1]")
    own += ("stop.evaluations=9", "strategy=cmaes,de")
    assert "utilisation" not in campaign(*own).table
    table = campaign(*own, "parallel=sync").table
    assert ("utilisation" in table, "speed-up" in table.lower()) == (True, False)


@pytest.mark.usefixtures("registries")
def test_compare_keeps_equal_variants_apart_and_names_what_has_changed(cli):
    source = """
        from mulambda.extend import register_optimizer
        for name, factor in dict(steady=0.5, improved={}, spoilt={}).items():
            @register_optimizer(name)
            def shrink(f, task, factor=lambda factor=factor: factor):
                x = task.x0
                while True:
                    f(x := x * factor() * task.rng.uniform(0.9, 1))
    """
    words = ("run", *LIGHT, "plugins=mine.py", "problem=b2", "strategy=steady,improved,spoilt")
    for folder, factors in {"v1": (0.8, 0.4), "v2": (0.4, 0.8)}.items():
        write("mine.py", source.format(*factors))
        finish(sys.executable, "-B", *MULAMBDA[1:], *words, f"output={folder}")
    result = cli("report", "v1", "v2", "--compare", "--output", "both", "figures=false")
    assert "better in 1 and worse in 1" in " ".join(result.out.split())
    changes = pd.read_csv("both/changes.csv").set_index("variant")
    assert changes.verdict.to_dict() == {"steady": "same", "improved": "better", "spoilt": "worse"}
    runs = mulambda.load("both").runs
    assert (len(runs), runs.variant[0], runs.variant[59]) == (60, "steady (old)", "spoilt (new)")
    assert "results of 20 of the runs" in cli("report", "v1", "v2", "figures=false").err
    assert "mine.py has changed" in finish(*MULAMBDA, "resume", "v1", "runs=11")[1]
    assert "compares two campaigns" in cli("resume", "both").err
    assert "OLD NEW --compare" in cli("report", "v1", "--compare").err
