"""The contract of a problem."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field

from mulambda.experiments.problems.warm_start import KnownPoints, read_known_points
from mulambda.platform.objectives.caller_state import CallerState
from mulambda.platform.objectives.imports import with_imports
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.objective import Objective
from mulambda.platform.objectives.reference import FunctionReference
from mulambda.platform.objectives.user_modules import checksum, user_file
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.common.settings import Count, Maybe, Positive, Settings
from mulambda.strategies.compiled import Matrix, Vector
from mulambda.strategies.front.measures import Indicator
from mulambda.strategies.space.space import MAX_DIMENSION, Space
from mulambda.strategies.space.variables import Bound, Variables

Dimension = Annotated[Count, Field(le=MAX_DIMENSION)]
AbsolutePath = Annotated[
    str, BeforeValidator(lambda path: str(Path(str(path)).expanduser().absolute()))
]
Numbers = Bound | tuple[Bound, ...]


class Problem(Settings):
    """A problem's settings, and the space and objective that they give each run.

    Whatever it reads from files is cached on it, and so reaches workers that cannot see them.
    """

    user_defined: ClassVar[bool] = False  # a user's, and so presumed slow
    is_compiled: ClassVar[bool] = False  # its function is a kernel, and calls no other library
    logs_every_digit: ClassVar[bool] = False  # of a level's hit, as its suite's own format does
    knows_true_values: ClassVar[bool] = False  # behind its noise; see `run_by_true_values`

    name: str
    dimension: Maybe[Dimension] = Field(default=None, description="n, the number of variables")
    sigma0: Maybe[Positive | tuple[Positive, ...]] = Field(
        default=None, description="the first step size: the problem's own, else 0.1 of each range"
    )
    delay: Annotated[float, Field(ge=0)] = Field(
        default=0.0, description="seconds added to each call"
    )
    warm_start: AbsolutePath | None = Field(
        default=None, description="a campaign folder, or a CSV file of points"
    )
    digest: str | None = Field(default=None, description="set for you: a checksum of the data read")

    def resolved(self) -> Self:
        """Fill in the problem's own values. Raise `Impossible` for settings that it cannot take."""
        return self

    def default_stop(self) -> dict[str, Any]:
        return {}

    def default_bounds(self) -> str:
        return "none"

    def space(self, bounds: str) -> Space:
        """The space that all runs share."""
        raise NotImplementedError

    def instance(self, space: Space, run: int, seed: Seed) -> tuple[Space, Objective]:
        """One run's space and objective. All that is random in them follows from `seed`."""
        raise NotImplementedError

    @property
    def usual_runs(self) -> int:
        return 1 if self.user_defined else 10

    @property
    def named_variables(self) -> Variables | None:
        return None

    @property
    def named_outputs(self) -> NamedOutputs | None:
        return None

    def indicator(self, run: int) -> Indicator | None:
        """The rule for the value of one run's front, if it has several objectives."""
        return self.named_outputs.indicator if self.named_outputs else None

    @property
    def further_levels(self) -> Vector:
        """Values whose first hits its traces hold besides the usual levels."""
        return np.zeros(0)

    @property
    def maximised(self) -> bool:
        return False

    @property
    def constrained(self) -> bool:
        return False

    @property
    def optimum(self) -> Vector | None:
        """The best point before any rotation, if that is the same in every run, and known."""
        return None

    @property
    def optimal_value(self) -> float | None:
        """The best value that there is, if that is known."""
        return None

    @property
    def folders(self) -> tuple[str, ...]:
        """The folders that workers need a copy of."""
        return ()

    @property
    def references(self) -> list[FunctionReference]:
        """The user's functions and classes that it calls."""
        return []

    @property
    def source_files(self) -> list[Path]:
        """The files of the user's code that it names."""
        return [file for each in self.references if (file := user_file(each.module()))]

    @cached_property
    def checksums(self) -> dict[str, str]:
        """Those of the user's code, by the paths of its files."""
        return {str(file): checksum(file) for file in with_imports(self.source_files)}

    @property
    def files_to_keep(self) -> list[Path]:
        """The user's code, of which a campaign's folder keeps a copy."""
        return list(map(Path, self.checksums))

    def caller_state(self) -> CallerState | None:
        """What workers need of this process, if the objective travels as a pickle."""
        return None

    def check_node(self) -> None:
        """Raise if this machine lacks something that the objective needs."""
        for reference in self.references:
            reference.load()

    @property
    def data(self) -> list[Matrix]:
        """The arrays that the problem has read from files."""
        return [] if self.warm_points is None else [self.warm_points.points]

    @cached_property
    def warm_points(self) -> KnownPoints | None:
        """The points of a warm start, best first."""
        if self.warm_start is None:
            return None
        how: dict[str, Any] = {"maximised": self.maximised, "outputs": self.named_outputs}
        return read_known_points(Path(self.warm_start), self.n, self.named_variables, **how)

    @property
    def n(self) -> int:
        assert self.dimension is not None, "the problem has not been resolved"
        return self.dimension

    def with_data_digest(self) -> Self:
        """The resolved problem, with a checksum that tells a resume if its data has changed."""
        problem = self.resolved()
        if not problem.data:
            return problem
        contents = b"".join(table.tobytes() for table in problem.data)
        digest = hashlib.sha256(contents).hexdigest()[:12]
        if self.digest not in (None, digest):
            files = filter(None, (getattr(self, key, None) for key in ("file", "warm_start")))
            raise InputError(
                f"The data in {' or '.join(map(str, files))} has changed since the campaign began. "
                "Restore it, or start a new campaign."
            )
        return problem.model_copy(update={"digest": digest})
