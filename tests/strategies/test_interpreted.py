"""MULAMBDA_INTERPRET=1: the kernels' own source, run as Python."""

import re
import subprocess
import sys

import numpy as np

from tests.strategies.test_contract import all_forms, observed
from tests.support import COMPILED, LIGHT, MULAMBDA, ROOT, finish, plain_environment, write

INTERPRETED = plain_environment() | {"MULAMBDA_INTERPRET": "1"}


def test_a_short_form_of_the_contract_holds():
    # All forms of the ES share the code for bounds, so those of its selection rules stand for them.
    short = "budget_is_exact or (bounds_hold and resample and not (adaptation or recombine))"
    words = ("-q", "-p", "no:cacheprovider", "-W", "ignore::RuntimeWarning", "-k", short)
    contract = "tests/strategies/test_contract.py"
    out, _ = finish(sys.executable, "-m", "pytest", *words, contract, cwd=ROOT, env=INTERPRETED)
    assert int(re.search(r"(\d+) passed", out)[1]) > len(all_forms()) + 20


def test_every_strategy_asks_for_the_points_of_its_compiled_form():
    script = """
        import sys, numpy
        from tests.strategies.test_contract import COMPILED, all_forms, observed
        numpy.savez("points", *(observed(*form, budget=130)[1] for form in all_forms(COMPILED)))
        assert "numba" not in sys.modules
    """
    environment = INTERPRETED | {"PYTHONPATH": str(ROOT)}
    assert finish(sys.executable, write("points.py", script), env=environment) == ("", "")
    for form, points in zip(all_forms(COMPILED), np.load("points.npz").values(), strict=True):
        assert np.allclose(points, observed(*form, budget=130)[1], rtol=1e-6, atol=1e-6), form


def test_pdb_stops_in_a_kernel_and_steps_straight_into_the_next():
    write("script.py", "import mulambda\nmulambda.minimize(sum, [1.0], strategy='es', budget=20)")
    source = ROOT / "strategies/es/schemes/separate.py"
    line = source.read_text().partition("_step_sizes.mutate(")[0].count("\n") + 1
    shown = "sigmas.tolist(), self._step_sizes.shared_rate.item()"
    commands = f"break {source}:{line}\ncontinue\np {shown}\nstep\nquit\n"
    words = [sys.executable, "-m", "pdb", "script.py"]
    out = subprocess.check_output(words, input=commands, text=True, env=INTERPRETED)
    assert "([0.3], 0.7071067811865475)" in out
    assert re.search(r"--Call--\n> .*lognormal.py\(\d+\)mutate\(\)", out)


def test_a_plugin_can_print_and_overflows_as_it_does_compiled():
    source = """
        from math import exp
        from mulambda.extend import *

        class Steep(Function):
            scale: float

            @kernel
            def value(self, x: Vector, number: int) -> float:
                print(f"trial {number}: {exp(1000.0)} {1 / self.scale}")
                return x[number]

        register_benchmark("steep", Benchmark("steep", Steep, 2, None, 9, start=1.0))
    """
    words = ("run", *LIGHT, f"plugins={write('steep.py', source)}", "problem=steep", "runs=1")
    out, err = finish(*MULAMBDA, *words, env=INTERPRETED, code=1)
    assert "trial 1: inf inf\n" in out
    assert "index 2 is out of bounds" in err
