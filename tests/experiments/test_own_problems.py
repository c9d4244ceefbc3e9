import json
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest

import mulambda
from tests.support import LIGHT, alive, campaign, finish, plan_of, write

BOX = ("problem.dimension=2", "problem.lower=-1", "problem.upper=2")
BOWL = "def f(x):\n    return float((x - 1) @ (x - 1))\n"


def test_the_defaults_for_an_own_problem():
    write("bowl.py", BOWL)

    def defaults(*overrides):
        (cell,) = plan_of("problem.function=bowl.py:f", *overrides).cells.values()
        return *map(
            cell.value, ("strategy", "strategy.adaptation", "parallel", "bounds")
        ), cell.runs

    assert defaults(*BOX) == ("auto", None, "async", "reflect", 1)
    assert defaults("problem.start=[1]", "strategy=es") == ("es", "separate", "sync", "none", 1)
    assert defaults("problem.variables={a: [x, y]}") == ("auto", None, "async", "reflect", 1)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["problem.function=bowl.py:g", *BOX], "Unknown name in bowl.py 'g'"),
        (["problem.function=bowl.py", *BOX], "write FILE.py:NAME or module:NAME"),
        (["problem.function=cup.py:f", *BOX], "There is no file"),
        (["problem.function=cup:f", *BOX], "There is no module cup"),
        (["problem.function=broken.py:f", *BOX], "No module named 'absent'"),
        (["problem.function=bowl.py:f", "problem.options.k=1", *BOX], "cannot be called"),
        (["problem.function=bowl.py:f"], "Set problem.dimension"),
        (["problem.function=bowl.py:f", "problem.dimension=2"], "Set problem.start"),
        (["problem.function=bowl.py:f", *BOX, "problem.start=3"], "outside the bounds"),
        (["problem.function=bowl.py:f", *BOX, "problem.lower=3"], "lower is above upper"),
        (["problem.function=bowl.py:f", *BOX, "problem.upper=nan"], "upper is NaN"),
        (["problem.function=bowl.py:f", "problem.variables={a: [1, 2, 3]}"], "choices"),
        (["problem.command=./bowl.py {x}", *BOX], "is not executable"),
        (["problem.command=absent {x}", *BOX], "was not found"),
        (["problem.command=echo {widht}", "problem.variables.width=[0,1]"], "did you mean width"),
    ],
)
def test_a_mistake_in_an_own_problem_is_named(cli, overrides, message):
    write("bowl.py", BOWL), write("broken.py", "import absent")
    result = cli("run", *overrides)
    assert result.code == 2
    assert message in result.err.replace(f"{Path.cwd()}/", "")


def test_a_class_is_set_up_once_and_a_module_is_found_by_name():
    source = """
        class Model:
            made = 0
            def __init__(self, centre):
                Model.made += 1
                self.centre = centre
            def __call__(self, x):
                return float((x - self.centre) @ (x - self.centre))
    """
    write("model_of_a_test.py", source)
    own = ("problem.function=model_of_a_test:Model", "problem.options={centre: 0.5}", *BOX)
    found = campaign(*own, "runs=3", "stop.target=1e-9")
    assert found.best[["x1", "x2"]].to_numpy() == pytest.approx(0.5, abs=1e-4)
    assert sys.modules["model_of_a_test"].Model.made == 1


def test_the_best_point_is_printed_and_saved_by_name_in_the_users_sign(cli):
    write("gain.py", "def f(p):\n    return 9 - (p['k'] - 3) ** 2 - (p['kind'] != '=b')\n")
    variables = "problem.variables={k: {type: integer, lower: 0, upper: 9}, kind: [a, '=b']}"
    own = ("problem.function=gain.py:f", variables, "problem.maximize=true", "stop.target=9")
    result = cli("run", *LIGHT, *own, "output=out")
    assert "f = 9\n  k = 3\n  kind = =b\n" in result.out
    (cell,) = mulambda.load("out").runs.cell
    assert Path("out/best.csv").read_text().splitlines()[1] == f"auto,f,{cell},0,9.0,3,'=b"
    assert pd.read_csv("out/traces.csv").best_f.is_monotonic_increasing
    assert pd.read_csv("out/summary.csv").median_best_f[0] == 9
    assert campaign(*own, "problem.warm_start=out/best.csv").runs.evaluations[0] == 1


def test_nothing_but_nan_fails_the_run_and_says_so():
    write("void.py", "def f(x): return float('nan')")
    (run,) = campaign("problem.function=void.py:f", *BOX).runs.itertuples()
    assert (run.status, run.reached_target) == ("failed", False)
    assert "No feasible point with a finite value" in run.error


def test_constraints_and_vectorised_functions():
    write("ball.py", "def f(xs): return xs.sum(axis=1)\ndef g(x): return [x @ x - 0.5]")
    own = ("problem.function=ball.py:f", "problem.vectorized=true", "problem.constraints=ball.py:g")
    found = campaign(*own, *BOX, "constraints.method=reject,coevolve", "stop.evaluations=1500")
    assert list(found.runs.best_f) == pytest.approx([-1, -1], abs=1e-3)
    assert (found.runs.best_f >= -1).all()


def test_a_warm_start_goes_on_from_an_earlier_campaign():
    write("bowl.py", BOWL)
    own = ("problem.function=bowl.py:f", *BOX, "stop.evaluations=150")
    first = campaign(*own, "strategy=cmaes", "output=first").runs.best_f[0]
    warm = campaign(*own, "problem.warm_start=first", "seed=1", "strategy=cmaes,es,de,pattern")
    assert (warm.runs.best_f <= first * (1 + 1e-6)).all()
    assert warm.runs.best_f[0] < first / 100


def test_every_way_into_a_program_holds_the_same_point_and_no_shell_sees_it():
    script = """
        import json, os, sys
        seen = {"argv": sys.argv[1:], "stdin": sys.stdin.read()}
        seen["json"] = json.load(open("input.json"))
        json.dump(seen, open("seen.json", "w"))
        print("chatter")
        print(" 1.5D+00  -1 ")
    """
    write("my tools/sim ü.py", script)
    hostile = "$(touch pwned); `x` *"
    experiment = {
        "problem": {
            "name": "command",
            "command": [sys.executable, "my tools/sim ü.py", "--w={w}", "{x}"],
            "variables": {"w": {"lower": 0, "upper": 1, "start": 0.5}, "c": [hostile]},
            "constraints": 1,
            "workdir": "work",
            "keep": True,
        }
    }
    write("program.yaml", json.dumps(experiment))
    found = campaign("experiment=program.yaml", "stop.evaluations=3")
    assert found.runs.best_f[0] == 1.5
    assert len(list(Path("work").iterdir())) == 3
    (seen,) = Path("work").glob("*-0-0/seen.json")
    assert json.loads(seen.read_text()) == {
        "argv": ["--w=0.5", "0.5", hostile],
        "stdin": f"0.5\n{hostile}\n",
        "json": {"w": 0.5, "c": hostile},
    }
    assert not list(Path().rglob("pwned"))


def test_a_program_that_hangs_crashes_or_prints_nonsense_is_still_optimised():
    script = """
        case $1 in
            3|40) sleep 600 & echo $! >> "$4/sleepers"; wait ;;
            *7) echo "mesh broke" >&2; exit 3 ;;
            *5) echo "not converged"; exit 0 ;;
            22) kill -9 $$ ;;
        esac
        awk -v a="$2" -v b="$3" 'BEGIN { printf "%.15g\\n", (a - 1)^2 + (b - 1)^2 }'
    """
    write("flaky.sh", script)
    own = ("problem.command=sh flaky.sh {trial} {x} {folder}", *BOX, "problem.timeout=1")
    found = campaign(*own, "problem.on_error=worst", "stop.evaluations=60")
    assert found.runs.best_f[0] < 1e-8
    journal = next(found.path.glob("journals/*")).read_text()
    for cause in ("took over 1 s", "exited with code 3", "mesh broke", "not converged", "signal 9"):
        assert cause in journal
    sleepers = set(map(int, Path("sleepers").read_text().split()))
    assert len(sleepers) == 2
    assert not alive(process for process in psutil.process_iter() if process.pid in sleepers)


def test_a_failed_program_keeps_its_error_output_and_its_folder():
    write("bad.sh", "echo 'no licence' >&2; exit 1")
    (error,) = campaign("problem.command=sh bad.sh", *BOX, "problem.workdir=work").runs.error
    (kept,) = Path("work").iterdir()
    assert "no licence" in error
    assert kept.name in error
    assert (kept / "stderr.txt").read_text() == "no licence\n"


def test_a_mended_objective_resumes_without_losing_its_evaluations(cli):
    source = """
        import os
        def f(x):
            if os.path.getsize("calls") >= 30 and not os.path.exists("mended"):
                raise OSError("no licence")
            open("calls", "a").write("x")
            return float(x @ x)
    """
    write("licensed.py", source), write("calls", "")
    assert (
        cli(
            "run",
            *LIGHT,
            "problem.function=licensed.py:f",
            *BOX,
            "stop.evaluations=50",
            "output=out",
        ).code
        == 1
    )
    write("mended", "")
    assert cli("resume", "out").code == 0
    (run,) = mulambda.load("out").runs.itertuples()
    assert (run.status, run.evaluations, run.extra_evaluations) == ("done", 50, 1)
    assert len(Path("calls").read_text()) == 50


def test_a_failed_run_goes_on_with_its_errors_ranked_last(cli):
    source = """
        def f(x):
            open("calls", "a").write("x")
            return float(x @ x) + 0 / (len(open("calls").read()) not in (20, 21, 30))
    """
    own = (f"problem.function={write('flaky.py', source)}:f", *BOX, "stop.evaluations=50")
    failed = cli("run", *LIGHT, *own, "output=out")
    assert failed.code == 1
    assert "problem.on_error=worst" in failed.err
    assert failed.out.startswith("\n19 evaluations in ")
    assert cli("resume", "out", "problem.on_error=wrost").code == 2
    assert cli("resume", "out", "problem.on_error=worst").code == 0
    (run,) = mulambda.load("out").runs.itertuples()
    assert (run.status, run.error_count, len(Path("calls").read_text())) == ("done", 2, 51)
    assert cli("resume", "out", "seed=0,1").code == 0
    assert len(mulambda.load("out").runs) == 2


def test_a_plugin_adds_a_strategy_and_a_benchmark():
    source = """
        import numpy as np
        from mulambda.extend import *

        class Valley(Function):
            @kernel
            def value(self, x: Vector, number: int) -> float:
                return np.abs(x).sum()

        register_benchmark("valley", Benchmark("valley", Valley, 3, 1e-6, 999, start=1.0))

        @register_strategy("halving")
        class Halving(Strategy):
            def __init__(self, settings, start):
                self.begin(start, start.points(1), 1)

            @kernel
            def draw(self, slot: int, point: Vector) -> None:
                for i in range(self.n):
                    point[i] = self.parents[0, i] / 2 ** (self.generations + 1)
    """
    script = "import mulambda, sys; print(*mulambda.run(sys.argv[1:]).runs.evaluations)"
    overrides = (
        f"plugins={write('mine.py', source)}",
        "problem=valley",
        "strategy=halving",
        "runs=2",
    )
    assert finish(sys.executable, "-c", script, *LIGHT, *overrides)[0] == "23 23\n"
