import pickle
import shutil
import signal
import sys
from pathlib import Path

import numba
import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mulambda
from mulambda.strategies.common.clock import paused_seconds
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Indices, Struct, Vector, kernel, virtual
from mulambda.strategies.compiled.elementary import log, sin_pi
from mulambda.strategies.compiled.random import Random
from mulambda.strategies.compiled.vectors import argsort, exponentiate
from mulambda.strategies.es.schemes.asymmetric import draw_xi
from tests.support import ROOT, alive, finish, plain_environment, sphere, start, wait_for, write


class Bench(Struct):
    rng: Random
    values: Vector
    order: Indices
    flag: bool

    def __init__(self, count):
        self.rng, self.values = Random(Seed(1)), np.zeros(count)

    @virtual
    def factor(self) -> float:
        return 1.0

    @kernel
    def scaled_sum(self) -> float:
        self.flag = True
        return self.factor() * self.values.sum()

    @kernel
    def normals(self) -> None:
        self.rng.fill_normal(self.values)

    @kernel
    def uniforms(self) -> None:
        self.rng.fill_uniform(self.values)

    @kernel
    def picks(self, count: int) -> None:
        self.rng.fill_below(count, self.order)

    @kernel
    def exponentials(self) -> None:
        exponentiate(self.values)

    @kernel
    def logarithms(self) -> None:
        for i in range(len(self.values)):
            self.values[i] = log(self.values[i])

    @kernel
    def sines(self) -> None:
        for i in range(len(self.values)):
            self.values[i] = sin_pi(self.values[i])

    @kernel
    def xis(self, c: float, sigma: float, gamma: float) -> None:
        for i in range(len(self.values)):
            self.values[i] = draw_xi(c, sigma, gamma, False, self.rng)

    @kernel
    def sort(self) -> None:
        argsort(self.values, self.order)


class Scaled(Bench):
    by: float

    @kernel
    def factor(self) -> float:
        return self.by


def test_python_and_kernels_share_fields_and_overrides_survive_a_pickle():
    bench = Scaled(3)
    bench.values[:], bench.by = [1, 2, 3], 2
    assert not bench.flag
    assert bench.scaled_sum() == 12
    assert bench.flag
    twin = pickle.loads(pickle.dumps(bench))
    twin.values[0] = 5
    assert (twin.scaled_sum(), bench.scaled_sum()) == (20, 12)


def test_mistakes_in_a_struct_are_named():
    with pytest.raises(TypeError, match="values needs 1 axes"):
        Bench(3).values = np.zeros((2, 2))
    with pytest.raises(TypeError, match="must be decorated with @kernel"):
        type("Plain", (Bench,), {"factor": lambda self: 2.0})


def test_logarithms_and_sines_are_those_of_numpy():
    bench = Bench(4001)
    bench.values[:] = x = np.r_[np.logspace(-300, 300, 2000), np.linspace(0.5, 2, 2001)]
    bench.logarithms()
    assert bench.values == pytest.approx(np.log(x), rel=2e-15, abs=0)
    bench.values[:] = x = np.linspace(-3, 3, 4001)
    bench.sines()
    assert bench.values == pytest.approx(np.sin(np.pi * x), rel=0, abs=2e-15)


def test_uniform_numbers_are_those_of_numpy():
    ours, theirs = Random(Seed(7, (1, 2))), np.random.SFC64(Seed(7, (1, 2)).sequence())
    assert [ours.uniform() for _ in range(100)] == list(np.random.Generator(theirs).random(100))


def test_numbers_drawn_together_are_those_drawn_singly():
    bench, single = Bench(5000), Random(Seed(1))
    bench.order = np.zeros(100, np.int64)
    bench.normals()
    bench.picks(7)
    assert list(bench.values) == [single.normal() for _ in range(5000)]
    assert list(bench.order) == [single.below(7) for _ in range(100)]
    bench.uniforms()
    assert list(bench.values) == [single.uniform() for _ in range(5000)]
    assert bench.rng.uniform() == single.uniform()


def test_exponentials_are_right_and_always_finite_and_positive():
    bench, given = Bench(0), np.r_[np.linspace(-700, 700, 9999), np.linspace(-1, 1, 999), -1e9, 1e9]
    bench.values = given.copy()
    bench.exponentials()
    np.testing.assert_allclose(bench.values, np.exp(given.clip(-700, 700)), rtol=2e-13)


def test_normal_numbers_are_normal_out_to_the_tails():
    (bench := Bench(4_000_000)).normals()
    edges = np.array([-np.inf, *np.arange(-4.25, 4.3, 0.05), np.inf])
    counts = np.histogram(bench.values, edges)[0]
    assert stats.chisquare(counts, np.diff(stats.norm.cdf(edges)) * counts.sum()).pvalue > 0.001


@pytest.mark.parametrize("c", [-2.0, -0.3, 0.0, 0.3, 2.0])
@pytest.mark.parametrize("gamma", [0.5, 1.0, 2.0, 3.0])
def test_the_xi_sampler_follows_its_distribution(c, gamma):
    (bench := Bench(50_000)).xis(c, 0.7, gamma)
    assert stats.kstest(bench.values, mulambda.xi(c, 0.7, gamma).cdf).pvalue > 0.001
    assert stats.kstest(bench.values, mulambda.xi(c + 0.5, 0.7, gamma).cdf).pvalue < 0.001


@pytest.mark.parametrize(("c", "sigma", "gamma"), [(1.5, 0.7, 3), (-0.4, 2, 1), (0, 3, 2)])
def test_xi_has_the_moments_and_shape_of_a_two_piece_normal(c, sigma, gamma):
    xi, s, r = mulambda.xi(c, sigma, gamma), sigma ** (gamma / 2), (1 + abs(c)) ** (gamma / 2)
    assert xi.mean() == pytest.approx(np.sign(c) * np.sqrt(2 / np.pi) * s * (r - 1))
    assert xi.var() == pytest.approx(s * s * (1 - r + r * r - 2 * (r - 1) ** 2 / np.pi))
    x = np.linspace(-3, 3, 12) * s
    assert xi.ppf(xi.cdf(x)) == pytest.approx(x)
    assert (xi.cdf(x + 1e-6) - xi.cdf(x - 1e-6)) / 2e-6 == pytest.approx(xi.pdf(x), rel=1e-5)


@given(st.integers(1, 700), st.integers(0, 99))
def test_ranking_is_a_stable_sort(count, seed):
    bench = Bench(count)
    bench.values[:] = np.random.default_rng(seed).choice([*range(40), np.inf], count)
    bench.order = np.zeros(count, int)
    bench.sort()
    assert np.array_equal(bench.order, np.argsort(bench.values, kind="stable"))


def test_the_cache_spares_numba_and_mends_itself(tmp_path):
    script = "from mulambda.strategies.compiled.random import *; import sys\n"
    script += "print(Random(Seed(1)).uniform(), 'numba' in sys.modules)"
    options = {"env": plain_environment() | {"MULAMBDA_CACHE": str(tmp_path / "cache")}}
    number = Random(Seed(1)).uniform()
    cold = finish(sys.executable, "-c", script, **options)
    assert cold == (
        f"{number} False\n",
        "Compiling for this machine; later runs reuse the result.\n",
    )
    assert finish(sys.executable, "-c", script, **options) == (f"{number} False\n", "")
    stored = min(tmp_path.glob("cache/*/*.o"))
    stored.write_bytes(stored.read_bytes()[:-9])
    assert finish(sys.executable, "-c", script, **options) == cold


UNIFORM = "from mulambda.strategies.compiled.random import *; print(Random(Seed(1)).uniform())"


def test_the_callers_numba_settings_never_reach_the_cache_which_follows_the_umask(tmp_path):
    write(".numba_config.yaml", "opt: 0\nboundscheck: 1\n")
    odd = {"NUMBA_DISABLE_JIT": "1", "NUMBA_BOUNDSCHECK": "1", "NUMBA_DEBUGINFO": "1"}
    for name, more in (("plain", {}), ("odd", odd)):
        environment = plain_environment() | more | {"MULAMBDA_CACHE": name}
        out, _ = finish(sys.executable, "-c", UNIFORM, env=environment, umask=0o002)
        assert float(out) == Random(Seed(1)).uniform()
    plain, other = (min(tmp_path.glob(f"{name}/*/*.o")) for name in ("plain", "odd"))
    assert plain.read_bytes() == other.read_bytes()
    assert (plain.stat().st_mode & 0o777, plain.parent.stat().st_mode & 0o777) == (0o664, 0o775)


def test_source_that_changes_under_a_process_is_not_cached_as_the_new_one(tmp_path):
    for name in ("mulambda", "strategies"):
        shutil.copytree(ROOT / name, name, ignore=shutil.ignore_patterns("__pycache__"))
    edit = "from mulambda.strategies.compiled import random as r; import pathlib\n"
    edit += "p = pathlib.Path(r.__file__); assert p.is_relative_to(p.cwd())\n"
    edit += "p.write_text(p.read_text().replace('2.0**-53', '2.0**-54 '))\n"
    options = {"env": plain_environment() | {"MULAMBDA_CACHE": "cache"}}
    number = Random(Seed(1)).uniform()
    assert float(finish(sys.executable, "-c", edit + UNIFORM, **options)[0]) == number
    assert float(finish(sys.executable, "-c", UNIFORM, **options)[0]) == number / 2


def test_ctrl_c_during_compilation_leaves_the_process_usable():
    script = f"try:\n    exec({UNIFORM!r})\nexcept KeyboardInterrupt:\n    print('cut')\n{UNIFORM}"
    process = start(
        *(sys.executable, "-c", script),
        env=plain_environment() | {"MULAMBDA_CACHE": str(Path("cache").absolute())},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    mark = str(Path("cache").absolute())

    def builders():
        found = psutil.process_iter(["environ", "cmdline"])
        ours = (each for each in found if mark in (each.info["environ"] or {}).values())
        return alive(each for each in ours if "builder" in str(each.info["cmdline"]))

    wait_for(builders)
    process.send_signal(signal.SIGINT)
    assert process.communicate()[0].split() == ["cut", str(Random(Seed(1)).uniform())]
    wait_for(lambda: not builders())


def test_the_run_clock_stands_still_while_a_kernel_or_a_users_function_is_compiled():
    class Fresh(Bench):
        @kernel
        def factor(self) -> float:
            return 3.0

    before = paused_seconds()
    Fresh(1)
    assert paused_seconds() > before
    inner = numba.njit(lambda x: (x * x).sum())
    mulambda.minimize(sphere, [1.0], budget=5)
    between = paused_seconds()
    mulambda.minimize(lambda x: inner(x), [1.0], budget=5)
    assert paused_seconds() > between
