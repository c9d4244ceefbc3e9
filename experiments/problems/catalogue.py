"""The benchmarks: each one's function, start, target and budget."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mulambda.experiments.problems import functions as f
from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.function import Function
from mulambda.strategies.space.space import BOUNDS_MODES
from mulambda.strategies.space.variables import Variables


@dataclass(frozen=True)
class Benchmark:
    """A benchmark problem: its function, dimension, target, budget and start.

    It has a compiled `function`, a plain `objective`, or an `instance` that makes a plain one.
    Without a `start`, runs begin anywhere in `start_range`, or else within the bounds.
    """

    title: str
    function: Callable[[int], Function] | None = None  # given the dimension
    dimension: int = 10
    target: float | None = None
    budget: int = 100_000
    lower: float | Sequence[float] = -math.inf
    upper: float | Sequence[float] = math.inf
    start: float | Sequence[float] | None = None
    start_range: tuple[float, float] | None = None
    sigma0: float | None = None
    bounds: str | None = None  # by default an `objective` is kept within them, a `function` is not
    rotated: bool = False
    least_dimension: int = 1
    most_dimension: int | None = None
    objective: Callable[[Any], Any] | None = None
    constraints: Callable[[Any], Any] | None = None  # its values must be at most 0
    optimum: float | Sequence[float] | None = None  # where it lies, for a fair box
    optimal_value: float | None = None  # f there, above which a trace's levels lie
    # Given an instance's number and the dimension, it returns that instance's objective.
    instance: Callable[[int, int], Callable[[Any], Any]] | None = None
    integrality: bool | Sequence[bool] | None = None  # which variables are whole numbers
    variables: Mapping[str, Any] | None = None  # as `problem.variables`; the objective gets a dict

    def __post_init__(self) -> None:
        if sum(each is not None for each in (self.function, self.objective, self.instance)) != 1:
            raise InputError(
                f"The benchmark {self.title} needs either objective= or function= or instance=."
            )
        if self.bounds not in (None, *BOUNDS_MODES):
            raise unknown_name_error(f"bounds of {self.title}:", self.bounds, BOUNDS_MODES)
        if self.function and (self.constraints or self.variables):
            has = "constraints" if self.constraints else "named variables"
            raise InputError(f"The benchmark {self.title} has {has}, so it needs objective=.")
        if self.variables is not None:
            Variables.of(self.variables, f"variables of {self.title}")
            of_vectors = ("lower", "upper", "start", "start_range", "sigma0", "integrality")
            for key in (
                key for key in of_vectors if getattr(self, key) is not getattr(Benchmark, key)
            ):
                raise InputError(
                    f"The benchmark {self.title} has variables=, so {key}= goes there."
                )

    @property
    def is_typed(self) -> bool:
        return self.variables is not None or bool(np.any(self.integrality))


# The suites that plugins have registered, each as the entries of `suite.problems`.
SUITES: dict[str, list[Any]] = {}


def _zero_to_one(n: int) -> Vector:
    return np.linspace(0, 1, n)


def _alternating_weights(n: int) -> Vector:
    return np.where(np.arange(n) % 2, 0.01, 1.0)


def _powers_of_ten(n: int) -> Vector:
    return np.array([10.0**power for power in range(n)])


def _first_and_other_weights(first: float, rest: float) -> Callable[[int], Vector]:
    return lambda n: np.where(np.arange(n) == 0, first, rest)


def _weighted_function(
    kind: type[f.WeightedFunction], weights: Callable[[int], Vector]
) -> Callable[[int], Function]:
    shared = lru_cache(maxsize=8)(weights)  # among runs: making them is a tenth of a run's set-up
    return lambda n: kind(shared(n))


def _benchmark_within(reach: float) -> Callable[..., Benchmark]:
    return partial(Benchmark, lower=-reach, upper=reach, optimum=0.0, optimal_value=0.0)


_sphere = partial(_weighted_function, f.WeightedSphere)
_double_sum = partial(_weighted_function, f.DoubleSum)
_ellipsoid = _sphere(lambda n: 1e6 ** _zero_to_one(n))
_spheres = partial(_benchmark_within(50), dimension=10, target=1e-6, budget=200_000, sigma0=1.0)
_unbounded = partial(Benchmark, dimension=10, budget=200_000, start=0.0, sigma0=1.0)
_b = partial(_unbounded, target=1e-10, start=1.0, optimum=0.0, optimal_value=0.0)

BENCHMARKS: dict[str, Benchmark] = {
    "f2": _benchmark_within(5.12)(
        "Rosenbrock", f.Rosenbrock, 20, 1e-20, 400_000, least_dimension=2, optimum=1.0
    ),
    "f6": _benchmark_within(65.536)("double sum", _double_sum(np.ones), 20, 1e-20, 400_000),
    "f9": _benchmark_within(32.768)("Ackley", f.Ackley, 20, 1e-10, 150_000),
    "f15": _benchmark_within(5.12)(
        "weighted sphere", _sphere(lambda n: np.arange(1.0, n + 1)), 20, 1e-20, 150_000
    ),
    "f24": _benchmark_within(5)(
        "Kowalik",
        f.Kowalik,
        4,
        3.07486e-4,
        200_000,
        least_dimension=4,
        most_dimension=4,
        optimum=(0.192833, 0.190836, 0.123117, 0.135766),
        optimal_value=3.0748598780560e-4,
    ),
    "q1": _benchmark_within(5.12)("ellipsoid", _ellipsoid, 20, 1e-20, 500_000),
    "q2": _benchmark_within(5.12)(
        "rotated ellipsoid", _ellipsoid, 20, 1e-20, 500_000, rotated=True
    ),
    "sphere": _spheres("sphere", _sphere(np.ones)),
    "alternating_sphere": _spheres("weights 1, 0.01, 1, …", _sphere(_alternating_weights)),
    "rising_sphere": _spheres("weights 1, 10, 100, …", _sphere(_powers_of_ten), most_dimension=300),
    "double_sum": _spheres("double sum", _double_sum(np.ones)),
    "alternating_double_sum": _spheres("weights 1, 0.01, 1, …", _double_sum(_alternating_weights)),
    "rising_double_sum": _spheres(
        "weights 1, 10, 100, …", _double_sum(_powers_of_ten), most_dimension=150
    ),
    "b1": _unbounded("plane", f.Plane, target=-1e10),
    "b2": _b("sphere", _sphere(np.ones)),
    "b3": _b("norm", f.Norm, target=1e-5),
    "b4": _b("double sum", _double_sum(np.ones)),
    "b5": _b("Rosenbrock", f.Rosenbrock, start=0.0, sigma0=0.1, least_dimension=2, optimum=1.0),
    "b6": _b("ellipsoid", _ellipsoid),
    "b7": _b("cigar", _sphere(_first_and_other_weights(1, 1e6))),
    "b8": _b("tablet", _sphere(_first_and_other_weights(1e6, 1))),
    "b9": _b(
        "different powers",
        _weighted_function(f.DifferentPowers, lambda n: 2 + 10 * _zero_to_one(n)),
    ),
    "b10": _unbounded("parabolic ridge", f.ParabolicRidge, target=-1e5),
    "b11": _unbounded("sharp ridge", f.SharpRidge, target=-1e5),
    "rastrigin": _benchmark_within(5.12)("Rastrigin", f.Rastrigin, 10, 1e-8, 300_000),
    "lens": Benchmark(
        "the thinnest lens that focuses",
        f.Lens,
        dimension=20,
        target=7.55,
        budget=400_000,
        lower=0.0,
        start_range=(0.0, 20.0),
        sigma0=2.0,
        bounds="reflect",
        least_dimension=2,
    ),
}
