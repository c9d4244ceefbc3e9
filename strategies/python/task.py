"""What an optimiser in plain Python is told of its run."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.start import Start
from mulambda.strategies.space.space import CATEGORY, INTEGER


@dataclass(frozen=True, eq=False)
class OptimizerTask:
    """One run as an optimiser sees it. It minimises, over the variables that are not fixed."""

    n: int
    x0: Vector  # the same for every variant, in runs of the same number
    sigma0: float  # the longest of `steps`
    steps: Vector  # the first step size of each variable
    lower: Vector  # infinite where there is none
    upper: Vector
    bounded: bool  # whether they are enforced: a point beyond them is repaired before f gets it
    region: tuple[Vector, Vector]  # the corners of a finite box that holds the start
    integers: NDArray[np.bool_]  # these variables are rounded before f gets them
    categories: NDArray[np.bool_]  # so are these, whose numbers have no order
    constrained: bool
    budget: int | None
    workers: int  # asynchronous evaluators; 0 if results come by generations
    rng: np.random.Generator
    seed: int  # for a library that takes a whole number
    objectives: int = 1  # with several, each point has a row of values

    @classmethod
    def of(cls, start: Start) -> Self:
        space = start.space
        free = start.box.free
        lower = space.lower[free]
        upper = space.upper[free]
        steps = space.sigma0[free]
        low, high = start.range()
        if bounded := space.bounds != "none":
            low = np.maximum(low, lower)
            high = np.minimum(high, upper)
        if space.rotation is None and space.known is None:
            # A start range may be narrower than the bounds, and miss the optimum.
            spans = space.ranged[free] & (lower <= low) & (high <= upper)
            low = np.where(spans, lower, low)
            high = np.where(spans, upper, high)
        if space.region is not None:
            low, high = (corner[free] for corner in space.region)
        x0 = start.points(1)[0]
        return cls(
            n=start.n,
            x0=x0,
            sigma0=float(start.sigma0),
            steps=steps * (start.sigma0 / steps.max()),
            lower=lower,
            upper=upper,
            bounded=bounded,
            region=(np.minimum(low, x0), np.maximum(high, x0)),
            integers=space.kinds[free] == INTEGER,
            categories=space.kinds[free] == CATEGORY,
            constrained=start.constrained,
            budget=start.budget,
            workers=start.workers,
            seed=int(start.generator.integers(1, 2**31)),
            rng=start.generator,
            objectives=1 if start.worst_of_interest is None else len(start.worst_of_interest),
        )
