"""Logs that COCO's and IOH's own loggers wrote, against those tools' own analyses."""

import contextlib
import shutil
import tarfile
from pathlib import Path

import cocoex
import ioh
import numpy as np
import pandas as pd
import pytest

import mulambda
from tests.support import ask_cocopp, campaign, write

TARGETS = [10 ** (k / 5) for k in range(10, -41, -1)]
MINE = ("problem=bbob_f1,bbob_f8", "problem.dimension=2", "strategy=cmaes", "runs=3")


def climb(function, n, budget, seed, is_done=lambda: False):
    """A (1+1)-ES, which solves the sphere within the budget and seldom a harder function."""
    rng = np.random.default_rng(seed)
    x, step = rng.uniform(-4, 4, n), 2.0
    value = function(x)
    for _ in range(budget - 1):
        if is_done():
            break
        y = x + step * rng.standard_normal(n)
        step *= 1.5 if (is_better := (new := function(y)) < value) else 0.9
        x, value = (y, new) if is_better else (x, value)


def log_with_coco(suite, folder, name="hill", instances="1-3", budget=400):
    observer = cocoex.Observer(suite, f"result_folder: {folder} algorithm_name: {name}")
    options = "dimensions: 2,3 function_indices: 1,8"
    for seed, problem in enumerate(cocoex.Suite(suite, f"instances: {instances}", options)):
        problem.observe_with(observer)

        def function(x, problem=problem):
            violation = problem.constraint(x).clip(0).sum() if problem.number_of_constraints else 0
            return problem(x) + 1e3 * violation

        climb(function, problem.dimension, budget, seed, lambda p=problem: p.final_target_hit)
    return Path("exdata", folder)


def log_with_ioh(folder, name="walk", **options):
    logger = ioh.logger.Analyzer(root=".", folder_name=folder, algorithm_name=name, **options)
    for function in (1, 8):
        for instance in (1, 2, 3):
            problem = ioh.get_problem(function, instance, 2)
            problem.attach_logger(logger)
            climb(problem, 2, 400, instance)
            problem.reset()
    logger.close()
    return Path(folder)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("logs")):
        log_with_coco("bbob", "coco").rename("coco")
        log_with_ioh("ioh")
        campaign(*MINE, "stop.evaluations=400", "output=mine")
    return folder


@pytest.fixture
def logs(originals):
    shutil.copytree(originals, ".", dirs_exist_ok=True)


def erts(path):
    summary = mulambda.load(path).view(target=TARGETS).summary
    return {key: list(rows.ert) for key, rows in summary.groupby(["dimension", "cell"], sort=False)}


def edit(pattern, change):
    for path in (paths := sorted(Path().glob(pattern))):
        path.write_bytes(change(path.read_bytes()))
    assert paths


def test_ert_and_runtime_distribution_are_cocopps(logs):
    folders = ["coco", *(str(log_with_coco(s, s)) for s in ("bbob-constrained", "bbob-noisy"))]
    question = f"""[
        [[[e if e == e else None for e in map(float, hits)] for hits in d.detEvals({TARGETS})],
         list(map(float, d.detERT({TARGETS}))), d.dim]
        for d in sorted(data, key=lambda d: (d.dim, d.funcId))
    ]"""
    answers = [ask_cocopp(folder, question) for folder in folders]
    for folder, answer in zip(folders, answers, strict=True):
        assert list(erts(folder).values()) == [ert for _, ert, _ in answer]
    assert len({ert for _, row, _ in answers[0] for ert in row}) > 50
    for group, ours in mulambda.load("coco").runtime_distribution.groupby("group"):
        hits = np.array([hits for hits, _, n in answers[0] if f"n={n}" == group], float)
        counts = (ours.evaluations_per_variable * int(group[2:])).round()
        assert list(ours.share) == pytest.approx([(hits <= count).mean() for count in counts])


def test_the_aocc_is_iohinspectors(logs):
    import iohinspector

    manager = iohinspector.DataManager()
    manager.add_folder("ioh")
    data = iohinspector.metrics.transform_fval(manager.load(True, True), lb=1e-8, ub=1e8)
    for budget in (400, 137):
        theirs = iohinspector.metrics.get_aocc(data, eval_max=budget, free_vars=["function_id"])
        ours = mulambda.load("ioh").view(measure="aocc", budget=budget).summary
        assert list(ours.aocc) == pytest.approx(list(theirs.sort_values("function_id").AOCC))


@pytest.mark.parametrize("kind", ["zip", "gztar", "tar"])
@pytest.mark.parametrize("tool", ["coco", "ioh"])
def test_an_archive_reads_as_its_folder_does_and_neither_is_written_to(logs, tool, kind):
    Path(tool, "._bbobexp_f1.info").write_bytes(b"\0\5\x16\7")
    archive = shutil.make_archive("packed", kind, ".", tool)
    before = set(Path().rglob("*"))
    assert mulambda.load(archive).table == mulambda.load(tool).table
    assert set(Path().rglob("*")) == before
    whole = Path(archive).read_bytes()
    for share in (0.02, 0.3, 0.5):
        Path(archive).write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(mulambda.InputError, match=r"torn|no whole zip"):
            mulambda.load(archive)


def test_a_name_in_an_archive_leads_nowhere(logs):
    with tarfile.open("packed.tgz", "w:gz") as archive:
        archive.add("coco", "../outside")
    assert mulambda.load("packed.tgz").table == mulambda.load("coco").table
    assert not Path("../outside").exists()


def test_the_forms_of_cocos_early_archive_are_read(logs):
    expected = list(erts("coco").values())
    header = b"% function evaluation | noise-free fitness - Fopt | best noise-free fitness - Fopt"
    edit("coco/*.info", lambda text: text.replace(b"suite = 'bbob', ", b"").replace(b"/", b"\\"))
    edit("coco/*.info", lambda text: text.replace(b"\n% ", b"\n% by J\xfcrgen, mu = 1"))
    edit("coco/*/*dat", lambda text: text.replace(b" 0 +", b" +9e+099 +").replace(b"e-0", b"e-00"))
    edit(
        "coco/*/*dat",
        lambda text: b"".join(
            header + b"\r\n\r\n% restart\r\n" if line[:1] == b"%" else line + b"\r\n"
            for line in text.splitlines()
        ),
    )
    assert list(erts("coco").values()) == expected


def without_lines(count):
    return lambda text: b"".join(text.splitlines(keepends=True)[:-count])


@pytest.mark.parametrize(
    ("pattern", "change", "said"),
    [
        ("coco/data_f1/*2.dat", lambda text: text[:-9], "DIM2.dat is torn: its last line"),
        ("coco/data_f1/*2.dat", without_lines(4), "torn: the run on instance 3 lacks"),
        ("coco/data_f1/*2.tdat", lambda text: text[: text.rindex(b"%")], "2 runs, but its .info"),
        ("coco/data_f1/*2.dat", lambda text: text.replace(b" +", b" x", 9), "damaged.* line 2"),
        ("coco/data_f1/*2.dat", lambda text: text + bytes(99), "not plain text"),
        ("coco/*f1.info", lambda text: text[: text.rindex(b", 2:")], "3 runs, but its .info"),
        ("coco/*f1.info", lambda text: text[: text.rindex(b"|")], "torn or damaged at '3:"),
        ("coco/*f1.info", without_lines(1), "ends without the runs"),
        ("coco/*f1.info", lambda text: text[:30], "lacks funcId, DIM or algId"),
        ("coco/*f1.info", lambda text: b"This is a manual.", "not one of COCO's"),
        ("coco/*f1.info", lambda text: text.replace(b"DIM2.dat", b"gone.dat"), "is missing"),
        ("coco/*f1.info", lambda text: text.replace(b"logger", b"indicator"), "several objectives"),
        ("ioh/*f1_*.json", lambda text: text[:-40], "torn or damaged"),
        ("ioh/*f1_*.json", lambda text: b"[1, 2]", "not a log of IOH's"),
        ("ioh/*f1_*/*", without_lines(1), "does not end at its 400 evaluations"),
        ("ioh/*f1_*/*", lambda text: text[: text.rindex(b"eval")], "2 runs, but its JSON"),
        ("ioh/*f1_*/*", lambda text: text.replace(b"raw_y", b"cost"), "damaged, or not IOH's"),
    ],
)
def test_a_torn_or_foreign_file_is_named(logs, pattern, change, said):
    edit(pattern, change)
    with pytest.raises(mulambda.InputError, match=said):
        mulambda.load(pattern.partition("/")[0])


def test_a_folder_without_logs_is_refused(logs):
    Path("empty").mkdir()
    for path, said in (("empty", "no logs of COCO"), (".", "holds some"), ("mine/runs.csv", "zip")):
        with pytest.raises(mulambda.InputError, match=said):
            mulambda.load(path)


def test_logs_join_our_rows_and_cannot_be_resumed(logs, cli):
    said = cli("report", "mine", "coco", "ioh", "--output", "all", "--by", "dimension")
    assert said.code == 0
    assert "different" not in said.err + said.out
    assert "Only " in said.err and "bbob_f1 n=3" in said.err
    table = pd.read_csv("all/table.csv")
    assert list(table.query("problem == 'bbob_f8 n=2'").variant) == ["cmaes", "hill", "walk"]
    alone = [mulambda.load(path).summary.query("dimension == 2") for path in ("coco", "ioh")]
    joined = mulambda.load("all").summary.query("dimension == 2 and variant != 'cmaes'")
    assert list(joined.ert) == list(pd.concat(alone).ert)
    assert Path("all/figures/ecdf.pdf").exists()
    assert mulambda.load("all", "coco").summary.runs.eq(3).all()
    for path in ("all", "coco"):
        assert "cannot be resumed" in cli("resume", path, "runs=4").err
    assert "neither seconds nor generations" in cli("report", "all", "--budget", "1s").err
    assert cli("report", "all", "--budget", "1s", "--variants", "cmaes", "figures=false").code == 0


def test_other_instances_and_budgets_are_said_to_differ(logs, cli):
    other = log_with_coco("bbob", "other", instances="2-4", budget=100)
    said = cli("report", "mine", str(other), "--output", "all", "figures=false")
    assert "ran on different instances" in said.err
    assert "had different budgets" in said.err
    assert "had different budgets" in Path("all/table.tex").read_text()
    table = mulambda.load("all").view(budget=100).table
    assert "different instances" in table
    assert "different budgets" not in table


def test_imported_runs_end_at_the_target_of_their_row(logs):
    campaign(*MINE, "stop.target=1e-3", "output=easy")
    expected = mulambda.load("ioh").view(target=1e-3).summary.ert
    assert list(mulambda.load("easy", "ioh").summary.ert[2:]) == list(expected)
    campaign(*MINE, "stop.target=1e-11", "output=hard")
    both = mulambda.load("hard", "ioh")
    assert both.comparison.problem.nunique() == 4
    assert both.view(target=1e-8).comparison.problem.nunique() == 2
    campaign(*MINE, "stop.target=5e-3", "output=odd")
    assert "rounded up" in mulambda.load("odd", "coco").table


def test_namesakes_are_not_pooled(logs):
    shutil.copytree("coco", "again")
    assert set(mulambda.load("coco", "again").summary.variant) == {"hill (coco)", "hill (again)"}
    log_with_ioh("same", name="cmaes")
    assert set(mulambda.load("mine", "same").summary.variant) == {"cmaes", "cmaes (same)"}
    Path("many").mkdir()
    for info in ("fast", "slow"):
        log_with_ioh(info, algorithm_info=info).rename(f"many/{info}")
    assert set(mulambda.load("many").summary.variant) == {"walk info=fast", "walk info=slow"}


def test_a_sparse_log_is_said_to_be_rounded(logs):
    log_with_ioh("sparse", triggers=[ioh.logger.trigger.At({1, 30, 100, 200})])
    assert "rounded up" in mulambda.load("sparse").view(target=0.123).table
    log_with_ioh("dense", triggers=[ioh.logger.trigger.ALWAYS])
    usual, dense = (mulambda.load(path).view(target=0.123).table for path in ("ioh", "dense"))
    assert usual == dense
    assert "rounded" not in usual


def test_runs_that_no_log_lists_are_said_to_be_left_out(logs, cli):
    next(Path("ioh").glob("*f8*.json")).unlink()
    edit("ioh/*f1_*/*", lambda text: text + b"evaluations raw_y\n1 2.5\n")
    said = cli("report", "ioh", "figures=false").err
    assert "lists data_f8_Rosenbrock/IOHprofiler_f8_DIM2.dat: left out" in said
    assert "a run that its JSON file does not list" in said
    edit("coco/*f1.info", lambda text: text[: text.rindex(b",")])
    assert "a run that its .info file does not list" in cli("report", "coco", "figures=false").err
    assert sorted(mulambda.load("coco").summary.runs) == [2, 3, 3, 3]


def test_a_logger_that_lists_no_runs_is_explained():
    log_with_ioh("sparse", triggers=[ioh.logger.trigger.Each(50)])
    with pytest.raises(mulambda.InputError, match="ON_IMPROVEMENT"):
        mulambda.load("sparse")


def log_flat(value):
    """Five runs on a function `flat` that is the same everywhere, in IOH's log and in ours."""
    problem = ioh.wrap_problem(lambda x: value, "flat", dimension=2)
    logger = ioh.logger.Analyzer(root=".", folder_name="theirs")
    problem.attach_logger(logger)
    for _ in range(5):
        problem([0, 0])
        problem.reset()
    logger.close()
    write("mine.py", f"def flat(x): return {value}")
    return "problem.function=mine.py:flat", "problem.start=[0,0]", "stop.evaluations=1", "runs=5"


@pytest.mark.parametrize(("value", "is_lost"), [(2 / 3, False), (1 / 3, False), (1e-14, True)])
def test_the_digits_of_a_log_decide_nothing(value, is_lost):
    both = mulambda.load(campaign(*log_flat(value)).path, "theirs")
    assert list(both.comparison.mark) == ["best", "best"]
    assert ("may count as 0" in both.table) == is_lost


def test_a_function_in_the_other_sense_gets_a_row_of_its_own(cli):
    campaign(*log_flat(1.0), "problem.maximize=true", "output=ours")
    said = cli("report", "ours", "theirs", "--output", "all", "--style", "cec", "figures=false")
    assert "runs on minimised flat n=2" in said.err
    assert set(pd.read_csv("all/table.csv").problem) == {
        "flat maximize=true",
        "flat maximize=false",
    }
    assert "of the best value" in (caption := Path("all/table.md").read_text())
    assert "larger is better" in caption
    assert "flat is maximised" in cli("report", "ours", "--measure", "aocc", "--target", "1").err


def test_a_maximised_function_keeps_its_sign(caplog):
    logger = ioh.logger.Analyzer(root=".", folder_name="bits", algorithm_name="fill")
    problem = ioh.get_problem("OneMax", 1, 8, ioh.ProblemClass.PBO)
    problem.attach_logger(logger)
    for ones in (2, 1, 5, 7, 3):
        problem([1] * ones + [0] * (8 - ones))
    problem.reset()
    logger.close()
    found = mulambda.load("bits")
    assert list(found.runs.best_f) == [7]
    assert "no target for pbo_f1" in caplog.text
    assert list(found.view(target=[5, 6, 8]).summary.ert) == [3, 4, np.inf]


def test_a_view_of_logs_is_saved_only_in_a_folder_of_its_own(logs):
    with pytest.raises(mulambda.InputError, match="give `load` an output"):
        mulambda.load("coco").view(target=1).save("coarse")
    path = mulambda.load("coco", output="kept").view(target=1).save("coarse")
    assert (path / "table.tex").is_relative_to(Path("kept").absolute())
