"""What a user's Python function and external program have in common."""

import logging
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field

from mulambda.experiments.problems.measurements import FitSettings, MeasuredData, read_measurements
from mulambda.experiments.problems.problem import AbsolutePath, Numbers, Problem
from mulambda.platform.objectives.fit import Fit
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.objective import CallPolicy
from mulambda.platform.objectives.reference import FunctionReference
from mulambda.platform.objectives.several import GIVE_DIRECTIONS
from mulambda.platform.objectives.sources import folder_to_send
from mulambda.platform.objectives.user_modules import import_root, user_file
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.objective_errors import describe_error
from mulambda.strategies.space.points import UserPoints
from mulambda.strategies.space.space import Space
from mulambda.strategies.space.variables import Variables

_LOG = logging.getLogger("mulambda")


class UserProblem(CallPolicy, Problem):
    """The base of a user's own problems, whose variables are a plain vector or have names."""

    user_defined: ClassVar[bool] = True

    variables: dict[str, Any] | None = Field(
        default=None, description="named variables, instead of a vector"
    )
    lower: Numbers | None = Field(
        default=None, description="one bound for all variables, or one for each"
    )
    upper: Numbers | None = Field(default=None, description="likewise")
    start: float | tuple[float, ...] | dict[str, Any] | None = Field(
        default=None, description="the start point; by default anywhere within the bounds"
    )
    maximize: bool = Field(default=False, description="look for the largest value")
    integrality: bool | tuple[bool, ...] | None = Field(
        default=None, description="which variables of a vector are whole numbers"
    )
    objective: Annotated[str, BeforeValidator(str)] | None = Field(
        default=None, description="the output to optimise, if the outputs have names"
    )
    objectives: Any = Field(
        default=None, description="instead, 2 to 5 outputs to minimise, or each with min or max"
    )
    reference: Any = Field(
        default=None, description="for any of these, the worst value of interest"
    )
    fit: Any = Field(
        default=None, description="instead, measured curves to fit: their data, x, y and sigma"
    )
    residuals: bool = Field(default=False, description="or else, the objective gives residuals")
    absolute_sigma: bool | None = Field(
        default=None, description="a fit's errors follow from sigma: by default, if it has one"
    )
    limits: dict[str, Any] | None = Field(
        default=None, description="for any output: min, max, or equals with a tolerance"
    )
    feasible: str | None = Field(
        default=None,
        description="FILE.py:NAME of a cheap test; a point that fails is not evaluated",
    )
    repair: str | None = Field(default=None, description="likewise; mends a point before its call")
    initialise: str | None = Field(
        default=None, description="likewise; draws a first point from a NumPy Generator"
    )
    known: AbsolutePath | None = Field(
        default=None, description="a campaign folder or a CSV file, whose results are trusted"
    )
    folder: str | None = Field(
        default=None, description="set for you: where modules and a program's files are found"
    )

    function_keys: ClassVar[tuple[str, ...]] = ("feasible", "repair", "initialise")
    # Older campaigns lack these keys, and their cells must keep their identities.
    _later_keys: ClassVar[tuple[str, ...]] = (
        "integrality",
        "objective",
        "limits",
        "known",
        *function_keys,
    )
    _later_keys += ("objectives", "reference", "fit", "residuals", "absolute_sigma")

    def unused_keys(self) -> set[str]:
        return set() if self.variables is None else {"lower", "upper", "sigma0", "integrality"}

    @cached_property
    def named_outputs(self) -> NamedOutputs | None:
        if self.objectives is not None and self.maximize:
            raise InputError(f"With problem.objectives, {GIVE_DIRECTIONS}")
        return self._named_with(self.objective)

    def _named_with(self, objective: str | None) -> NamedOutputs | None:
        several = {"objectives": self.objectives, "reference": self.reference}
        return NamedOutputs.of(objective, self.limits, "problem.", **several, fit=self._fit())

    def _fit(self) -> Fit | None:
        if self.fit is None and not self.residuals:
            if self.absolute_sigma is not None:
                raise InputError("problem.absolute_sigma goes with problem.fit or .residuals.")
            return None
        if self.maximize:
            raise InputError("A fit minimises the sum of squares: leave problem.maximize out.")
        if self.measurements is None:
            return Fit(has_absolute_sigma=bool(self.absolute_sigma))
        if self.residuals:
            raise InputError("problem.fit makes the residuals itself: leave problem.residuals out.")
        if self.absolute_sigma is None:
            return self.measurements.fit
        return replace(self.measurements.fit, has_absolute_sigma=self.absolute_sigma)

    @cached_property
    def measurements(self) -> MeasuredData | None:
        if self.fit is None:
            return None
        return read_measurements(FitSettings.of(self.fit), self.declared_outputs)

    @property
    def declared_outputs(self) -> list[str] | None:
        """The names of its outputs, if they are known before a call."""
        return None

    @property
    def constrained(self) -> bool:
        return bool(self.named_outputs and self.named_outputs.limits)

    def function_of(self, key: str) -> FunctionReference | None:
        """The function that a setting names, if it is set."""
        return function_reference(text, self.folder) if (text := getattr(self, key)) else None

    @property
    def references(self) -> list[FunctionReference]:
        return list(filter(None, map(self.function_of, self.function_keys)))

    @property
    def source_files(self) -> list[Path]:
        """Those of the rules are left out, since no result depends on them."""
        keys = (key for key in self.function_keys if key not in UserProblem.function_keys)
        references = filter(None, map(self.function_of, keys))
        return [file for each in references if (file := user_file(each.module()))]

    @property
    def folders(self) -> tuple[str, ...]:
        places = [reference.text.rpartition(":")[0] for reference in self.references]
        found = (folder_to_send(Path(p)) if p.endswith(".py") else self.folder for p in places)
        return tuple(dict.fromkeys(filter(None, found)))

    @cached_property
    def named_variables(self) -> Variables | None:
        if self.variables is None:
            return None
        if not isinstance(self.start, dict | None):
            raise InputError("With named variables, write problem.start={name: value, ...}.")
        return Variables.of(self.variables, "problem.variables").starting_at(self.start)

    @property
    def maximised(self) -> bool:
        return self.maximize or self.objectives is not None  # a front's hypervolume is

    @property
    def sign(self) -> float:
        return -1.0 if self.maximised else 1.0

    @property
    def policy(self) -> CallPolicy:
        return CallPolicy(**{key: getattr(self, key) for key in CallPolicy.model_fields})

    def resolved(self) -> Self:
        return self._with_functions_found()._with_dimension()

    def _with_functions_found(self) -> Self:
        """Check that the named functions load, and note where they are."""
        update: dict[str, Any] = {"folder": self.folder}
        for key in self.function_keys:
            if text := getattr(self, key):
                text = update[key] = with_absolute_file(text)
                found = load_or_explain(function_reference(text, self.folder), f"problem.{key}")
                if not text.rpartition(":")[0].endswith(".py"):
                    update["folder"] = update["folder"] or import_root(found)
        if outputs := self.named_outputs:
            limits = {n: each.model_dump(exclude_none=True) for n, each in outputs.limits.items()}
            update["limits"] = limits or None
            update |= outputs.several.as_settings() if outputs.several else {}
            update["objective"] = outputs.objective if outputs.fit else self.objective
        if self.fit is not None:
            update["fit"] = FitSettings.of(self.fit).with_version().model_dump(exclude_none=True)
        return self.model_copy(update=update)

    def _with_dimension(self) -> Self:
        lists = (self.start, self.lower, self.upper, self.sigma0, self.integrality)
        if (
            not self.named_variables
            and not self.dimension
            and not any(isinstance(v, tuple) for v in lists)
        ):
            raise InputError("Set problem.dimension, or name the variables in problem.variables.")
        for warning in self.named_variables.warnings if self.named_variables else ():
            _LOG.warning("Warning: %s", warning)
        n = self.space("none").dimension
        if self.dimension not in (None, n):
            raise InputError(f"problem.dimension is {self.dimension}, but there are {n} variables.")
        return self.model_copy(update={"dimension": n})

    def default_bounds(self) -> str:
        space = self.space("none")
        is_bounded = np.isfinite([space.lower, space.upper]).any() or space.kinds.any()
        return "reflect" if is_bounded else "none"

    def space(self, bounds: str) -> Space:
        points = UserPoints(self._space_without_rules(bounds), self.named_variables)
        return points.with_rules(self.function_of("repair"), self.function_of("initialise"))

    def _space_without_rules(self, bounds: str) -> Space:
        if self.named_variables is None:
            if self.start is None and self.lower is None and self.upper is None:
                raise InputError("Set problem.start, or problem.lower and problem.upper.")
            given = {"sigma0": self.sigma0, "lower": self.lower, "upper": self.upper}
            given["integrality"] = self.integrality
            return Space.of(self.dimension, x0=self.start, bounds=bounds, **given)  # type: ignore[arg-type]
        return self.named_variables.space(bounds)


def function_reference(
    text: str, folder: str | None, options: dict[str, Any] | None = None
) -> FunctionReference:
    """`FILE.py:NAME`, or `module:NAME` as imported from the folder."""
    place = text.rpartition(":")[0]
    home = Path(place).parent if place.endswith(".py") else folder or Path.cwd()
    return FunctionReference(text, str(home), options or {})


def with_absolute_file(text: str) -> str:
    place, colon, name = text.rpartition(":")
    return f"{Path(place).expanduser().absolute()}{colon}{name}" if place.endswith(".py") else text


def load_or_explain(reference: FunctionReference, key: str) -> Any:
    try:
        return reference.load()
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{key}: importing it failed.\n{describe_error(error)}") from None
