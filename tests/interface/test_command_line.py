import contextlib
import os
import pty
import resource
import subprocess

import pandas as pd
import pytest
import yaml

import mulambda
from mulambda.strategies.es.schemes.registry import SCHEMES
from mulambda.strategies.search.registry import STRATEGIES
from tests.support import LIGHT, MULAMBDA, finish, write

QUICK = (*LIGHT, "stop.evaluations=300", "runs=2")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["strategy.lamda=3"], "did you mean strategy.lambda?"),
        (["budget=9"], "did you mean stop.evaluations?"),
        (["strategy.popsize=9"], "did you mean strategy.lambda?"),
        (["stop.xyz=9"], "stop.evaluations, stop.f_spread, "),
        (["problem=rosenbrock"], "did you mean b5?"),
        (["mu=3"], "did you mean strategy.mu?"),
        (["stratgy=es"], "did you mean strategy?"),
        (["strategy=cmase"], "did you mean cmaes?"),
        (["strategy.selection=comma,medain"], "did you mean median?"),
        (["strategy.adaptation=seperate"], "did you mean separate?"),
        (["problem=rastrign"], "did you mean rastrigin?"),
        (["experiment=steady"], "did you mean steady_state?"),
        (["strategy.mu=0"], "strategy.mu=0: must be greater than or equal to 1"),
        (["strategy.mu=2.5"], "strategy.mu=2.5"),
        (["strategy.mu=true"], "must be a whole number"),
        (["stop.target=nan"], "stop.target=nan"),
        (["strategy.mu=range(3,1)"], "gives no values"),
        (["strategy.mu=[1,"], "Cannot read strategy.mu=[1,"),
        (["strategy.r_p=interval(0,1)"], "only `mulambda tune`"),
        (["runs=1,2"], "cannot be swept"),
        (["stop=5"], "stop takes no value"),
        (["f6"], "write key=value"),
        (["strategy.lambda=5,10"], "No cell can run: comma selection needs lambda ≥ mu"),
        (["parallel=async"], "needs results in any order"),
        (["problem=f2", "problem.dimension=1"], "f2 needs dimension ≥ 2"),
        (["problem=f6", "problem.start=far", "bounds=clip"], "outside the bounds"),
        (["problem=tsp"], "problem.file is missing"),
        (["problem=tsp", "problem.file=no.tsp"], "no.tsp: No such file"),
        (["experiment=no.yaml"], "no.yaml: No such file"),
        (["strategy.mu=5,10", "table.baseline=mu=6"], "Unknown table.baseline"),
        (["strategy.mu=${nothing}"], "Cannot resolve strategy.mu"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_a_mistake_is_named_in_a_line_before_any_work(cli, tmp_path, words, message):
    result = cli("run", *words)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert result.err.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_oversized_input_is_refused_before_memory_is_taken():
    script = """
        from mulambda._cli.main import main
        for words in (
            "strategy.mu=range(1,1000000000000)",
            "suite=all strategy.mu=range(1,1000) strategy.lambda=range(1,1000)",
            "strategy.mu=range(1,101) strategy.lambda=range(1,121) runs=1000",
            "problem=b2 problem.dimension=1e9",
            "problem=b2 strategy.lambda=1e12",
            "problem=b2 problem.dimension=500 strategy.adaptation=generating_set",
            "problem=b2 problem.dimension=1e5 strategy=cmaes",
            "problem=q2 problem.dimension=1e5",
            "problem=b2 parallel=islands parallel.count=1e9",
            "problem=b2 strategy=cmaes parallel=async simulate=equal parallel.workers=1e9",
            "runs=1e9",
        ):
            assert main(["run", *words.split()]) == 2, words
    """
    cap = (2 * 2**30,) * 2
    options = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_AS, cap)}
    errors = finish(MULAMBDA[0], write("oversized.py", script), **options)[1].splitlines()
    assert len(errors) == 11
    assert "999,999,999,999 values; the limit is 50,000" in errors[0]
    assert "23,952,024 cells" in errors[1]
    assert "48,000,000 runs" in errors[2]
    assert "GiB; the limit is 4 GiB" in errors[5]


def test_a_dry_run_lists_each_distinct_cell_and_says_what_it_left_out(cli, tmp_path):
    sweep = ("strategy.adaptation=separate,asymmetric", "strategy.gamma=1,2,3")
    assert (
        "4 variants, 24 problems, 96 cells, 288 runs"
        in cli("run", "suite=all", *sweep, "runs=3", "--dry-run").out
    )
    result = cli(
        "run", "-m", "problem=f6", "--dry-run", "strategy.lambda=10,20,30", "+strategy.n_p=9"
    )
    assert result.out.splitlines()[:2] == ["f6    10 × lambda=20", "f6    10 × lambda=30"]
    assert "Skipped 1 cell: comma selection needs lambda ≥ mu, but lambda=10" in result.err
    assert "No cell reads strategy.n_p" in result.err
    assert not list(tmp_path.iterdir())


def test_cfg_prints_the_resolved_config(cli):
    config = yaml.safe_load(
        cli("run", "+experiment=steady_state", "stop.evaluations=1e5", "--cfg", "job").out
    )
    assert (config["strategy"]["mu"], config["stop"]["evaluations"]) == (20, 100_000)
    assert config["varying"]["strategy.selection"] == ["comma", "steady", "median", "tournament"]
    assert config["versions"]["mulambda"] == mulambda.__version__


def test_eight_variants_fit_eighty_columns(cli):
    sweep = ("strategy.mu=range(1,5)", "strategy.selection=comma,tournament")
    result = cli("run", *QUICK, "problem=b2,alternating_double_sum", *sweep, "stop.target=1")
    assert result.code == 0
    table = result.out.partition("Results:")[0]
    assert max(map(len, table.splitlines())) <= 80
    assert table.count("mu=") >= 8
    assert table.count("/2)") == 16
    assert "*" in table
    assert result.err.startswith("b2, alternating_double_sum: 32 runs to do\n")


def test_every_strategy_runs_on_every_problem(cli):
    sizes = ("stop.evaluations=150", "runs=1")
    assert cli("run", *LIGHT, *sizes, "suite=all", "strategy=glob(*)", "output=all").code == 0
    runs = pd.read_csv("all/runs.csv")
    # A design needs bounds, and moes several objectives.
    assert sum(runs.strategy != "design") == 24 * (len(STRATEGIES) - 2)
    assert set(STRATEGIES) - set(runs.strategy) == {"moes"}
    assert set(runs.status) == {"done"}


def test_list_shows_every_strategy_with_its_settings(cli):
    shown = cli("list", "strategies").out
    for name, kind in (*STRATEGIES.items(), *SCHEMES.items()):
        assert f"\n{name}\n" in shown
        assert all(key in shown for key in kind.Settings.keys())
    assert "steady_state" in cli("list").out
    assert "on_error" in cli("list", "keys", "problems", "suites", "experiments").out
    assert "did you mean problems" in cli("list", "problem").err


def test_a_failed_run_gives_exit_code_1_and_the_campaign_goes_on(cli):
    write("odd.py", "def f(x, fail):\n    return 1 / (not fail) + x[0] ** 2\n")
    own = ("problem.function=odd.py:f", "problem.start=[1]", "problem.options.fail=true,false")
    result = cli("run", *QUICK, *own, "output=odd")
    assert result.code == 1
    assert 'odd.py", line 2, in f' in result.err
    assert "ZeroDivisionError" in result.err
    assert "The point was [" in result.err
    assert "objective.py" not in result.err
    assert list(pd.read_csv("odd/runs.csv").status) == ["failed", "failed", "done", "done"]


def test_help_needs_nothing_heavy():
    _, imports = finish(MULAMBDA[0], "-X", "importtime", *MULAMBDA[1:], "--help")
    assert "argparse" in imports
    assert not any(name in imports for name in ("numpy", "pydantic", "hydra", "rich"))


def test_the_progress_bar_shows_the_time_left_on_a_terminal():
    master, terminal = pty.openpty()
    words = ("run", *LIGHT, "problem=b2", "problem.delay=0.01", "stop.evaluations=40", "runs=4")
    process = subprocess.Popen(
        [*MULAMBDA, *words],
        stderr=terminal,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):
        while chunk := os.read(master, 4096):
            shown += chunk
    assert process.wait() == 0
    assert all(part in shown.decode() for part in ("━", "/4", " left, best "))
