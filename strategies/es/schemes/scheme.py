"""The contract of an adaptation scheme."""

import math
from typing import Any, ClassVar

import numpy as np

from mulambda.strategies.common.settings import Settings
from mulambda.strategies.compiled import Matrix, Struct, Vector, kernel, virtual
from mulambda.strategies.compiled.kernels import declaration_of
from mulambda.strategies.compiled.random import Random
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.shape import StepShape
from mulambda.strategies.contract.start import Start
from mulambda.strategies.operators.lognormal import expected_norm

MEAN_ABS_NORMAL = math.sqrt(2 / math.pi)


class Scheme(Struct):
    """The base of adaptation schemes: how an offspring is mutated, and how its steps adapt.

    Each individual carries a `state`, a vector that the scheme lays out as it likes. `mutate` runs
    for every offspring, `inherit` only for those that survive. In the schemes' formulas z is a
    fresh standard normal number or vector, and products of vectors are per coordinate.
    """

    Settings: ClassVar[type[Settings]] = Settings  # its own keys under `strategy.`
    about: ClassVar[About] = About("")
    # If false, an offspring has one parent and shares its state until it survives:
    # `mutate` must then leave the state as it is.
    recombinable: ClassVar[bool] = True
    least_parents: ClassVar[int] = 1
    needs_spread: ClassVar[bool] = False  # the first parents must differ
    recombine_rest = "auto"  # for what follows the first n numbers of a state, if not as those

    n: int
    sigma0: float
    rng: Random
    chi: float  # the mean length of z
    path_rate: float  # c = 1/√n: the weight of the newest step in a path
    path_gain: float  # √(c(2 − c)), which keeps a path's variance at 1
    rescale: float  # the evaluated step over the inherited one
    parents: Matrix
    parent: int  # the first parent of the offspring being made
    origin: Vector  # its point before the step

    def __init__(self, settings: Any, start: Start) -> None:
        self.n, self.sigma0, self.rng = start.n, start.sigma0, start.rng
        self.chi, self.rescale = expected_norm(start.n), 1.0
        self.path_rate = 1 / math.sqrt(start.n)
        self.path_gain = math.sqrt(self.path_rate * (2 - self.path_rate))
        self.origin = np.zeros(start.n)

    def check_setup(self) -> None:
        """Raise for a subclass's mistake that would crash the strategy, or go unnoticed."""
        name = type(self).__name__
        if "origin" not in vars(self):
            raise TypeError(f"{name}.__init__ must call super().__init__(settings, start)")
        if not self.overrides(Scheme, "mutate"):
            raise TypeError(f"{name} needs the kernel {declaration_of(Scheme.mutate)}")

    @classmethod
    def sizes(cls, settings: Any, n: int) -> tuple[int, int]:
        """The lengths of `state` and of `draws`."""
        return 1, 0

    def first_state(self, state: Vector, generator: np.random.Generator) -> None:
        """Fill in a first parent's state, which arrives as zeros."""
        state[:] = self.sigma0

    def step_shape(self, state: Vector) -> StepShape | None:
        """The shape of a parent's steps, for `trace=full`. None stands for equal ones."""
        return None

    @virtual
    def mutate(self, state: Vector, draws: Vector, step: Vector) -> None:
        """Write the step, and keep in `draws` whatever `inherit` will need."""

    @virtual
    def inherit(self, state: Vector, draws: Vector, repair: Vector) -> None:
        """Update a survivor's state. `repair` is what the bounds added to its step."""

    @virtual
    def review(self, success: bool) -> None:
        """Take note of a result, and whether it beat the best of its parents."""

    @virtual
    def step_size(self, state: Vector) -> float:
        """The typical length of a step in one coordinate."""
        return float(state[0])

    @virtual
    def cap_step_sizes(self, state: Vector, limits: Vector, longest: float) -> None:
        """Shorten a survivor's steps to each coordinate's limit, or a single one to the longest."""
        if state[0] > longest and self.step_size(state) == state[0]:
            state[0] = longest


@kernel
def draw_after_repair(z: float, repair: float, sigma: float) -> float:
    """The normal draw that would have led to the point after its repair at a bound.

    Near a bound the drawn z keeps pointing outwards, which a path would mistake for progress.
    """
    return z if repair == 0 else min(max(z + repair / sigma, -abs(z)), abs(z))
