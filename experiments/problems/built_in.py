"""Problems with a compiled function, which can be moved, rotated and made noisy."""

import dataclasses
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from mulambda.experiments.problems.catalogue import BENCHMARKS, Benchmark
from mulambda.experiments.problems.functions import NoisyFunction, PluginFunction, RotatedFunction
from mulambda.experiments.problems.problem import Numbers, Problem
from mulambda.platform.objectives.compiled import CompiledObjective
from mulambda.platform.objectives.objective import Objective
from mulambda.strategies.common.errors import Impossible, InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.common.settings import Count
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.contract.function import Function
from mulambda.strategies.space.space import Space

FAR = (9950.0, 10050.0)
MAX_ROTATED_DIMENSION = 5000


class BuiltInProblem(Problem):
    """A benchmark of the catalogue. An application overrides `benchmark` or `function`."""

    is_compiled: ClassVar[bool] = True

    start: Literal["default", "far"] | float | tuple[float, ...] = Field(
        default="default", description="default, far (9950 to 10050), a number, or a point"
    )
    lower: Numbers | None = Field(default=None, description="the range, which `bounds` may enforce")
    upper: Numbers | None = Field(default=None, description="its other end")
    rotate: bool = Field(default=False, description="turn it, start included, by a random rotation")
    noise: Annotated[float, Field(ge=0)] = Field(
        default=0.0, description="multiply f by exp(noise·z)"
    )
    repeats: Count = Field(default=1, description="calls whose mean is one evaluation")

    @property
    def benchmark(self) -> Benchmark:
        return BENCHMARKS[self.name]

    def function(self, seed: Seed) -> Function:
        assert self.benchmark.function
        hint = (
            "Benchmark.function is given the dimension. A plain function of x goes in objective=."
        )
        try:
            if not isinstance(function := self.benchmark.function(self.n), Function):
                raise TypeError(f"{function!r} is no compiled Function")
        except (AttributeError, IndexError, TypeError, ValueError) as error:
            error.add_note(hint)
            raise
        return function

    def default_start(self) -> Any:
        return self.benchmark.start

    @property
    def optimum(self) -> Vector | None:
        optimum = self.benchmark.optimum
        if optimum is None or np.size(optimum) not in (1, self.n):
            return None
        return np.full(self.n, optimum, float)

    @property
    def optimal_value(self) -> float | None:
        return BENCHMARKS[self.name].optimal_value if self.name in BENCHMARKS else None

    def resolved(self) -> Self:
        benchmark = self.benchmark
        n = self.dimension or benchmark.dimension
        least = benchmark.least_dimension
        most = benchmark.most_dimension
        if not least <= n <= (most or n):
            allowed = least if least == most else f"{least} to {most}" if most else f"≥ {least}"
            raise Impossible(f"{self.name} needs dimension {allowed}, not {n}")
        ranges = {"lower": benchmark.lower, "upper": benchmark.upper}
        used = [each for key, each in ranges.items() if getattr(self, key) is None]
        for size in {np.asarray(each).size for each in (*used, benchmark.integrality)} - {1, n}:
            raise Impossible(f"{self.name} needs dimension {size}, not {n}")
        rotate = self.rotate or benchmark.rotated
        if rotate and benchmark.is_typed:
            raise Impossible(f"{self.name} has typed variables, which cannot be rotated")
        if rotate and n > MAX_ROTATED_DIMENSION:
            raise InputError(
                f"A rotation has at most {MAX_ROTATED_DIMENSION:,} dimensions, not {n:,}."
            )
        return self.model_copy(update={"dimension": n, "rotate": rotate})

    def default_stop(self) -> dict[str, Any]:
        return {"target": self.benchmark.target, "evaluations": self.benchmark.budget}

    def default_bounds(self) -> str:
        benchmark = self.benchmark
        return benchmark.bounds or (
            "none" if benchmark.function and not benchmark.is_typed else "reflect"
        )

    def space(self, bounds: str) -> Space:
        benchmark = self.benchmark
        usual = self.start == "default"
        return Space.of(
            self.n,
            x0=self.default_start() if usual else None if self.start == "far" else self.start,
            start_range=FAR if self.start == "far" else benchmark.start_range,
            sigma0=self.sigma0 or benchmark.sigma0,
            lower=benchmark.lower if self.lower is None else self.lower,
            upper=benchmark.upper if self.upper is None else self.upper,
            bounds=bounds,
            integrality=benchmark.integrality,
        )

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        function = self.function(seed)
        if not type(function).__module__.startswith("mulambda."):
            function = PluginFunction(function, self.n)
        if self.rotate:
            rotation = random_rotation(self.n, seed.child(1))
            function = RotatedFunction(function, rotation)
            space = dataclasses.replace(space, rotation=rotation)
        if self.noise:
            function = NoisyFunction(function, self.noise, seed.child(2))
        return space, CompiledObjective(function, delay=self.delay, repeats=self.repeats)


def random_rotation(n: int, seed: Seed) -> Matrix:
    """Draw a uniform orthogonal matrix: QR of a normal matrix, with its signs undone."""
    q, r = np.linalg.qr(seed.generator().standard_normal((n, n)))
    return np.ascontiguousarray(q * np.sign(np.diag(r)))
