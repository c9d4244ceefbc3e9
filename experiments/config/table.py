"""The keys of `table`: the question that tables and figures answer from a campaign's records."""

import re
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from mulambda.strategies.common.settings import Positive, Settings


class Budget(NamedTuple):
    """A budget in evaluations, in evaluations per variable (n), or in seconds (s)."""

    amount: float
    unit: str

    @classmethod
    def of(cls, given: Any) -> "Budget":
        found = re.fullmatch(r"(\d[\d_]*\.?\d*(?:e\+?-?\d+)?) ?\*?([ns]?)", str(given).lower())
        if not (found and 0 < float(found[1]) < 2**62):
            raise ValueError("must be a count such as 1000, one per variable (100n), or 60s")
        budget = cls(float(found[1]), found[2])
        if not (budget.unit or budget.amount.is_integer()):
            raise ValueError("must be a whole number")
        return budget

    def evaluations(self, dimension: int) -> int:
        """Its count of evaluations on a problem of this size."""
        return max(1, round(self.amount * dimension if self.unit == "n" else self.amount))


def _items(given: Any, nothing: tuple[str, ...] = ("none", "null", "auto", "inf")) -> list[Any]:
    """A list, one value, or a text with commas between its values, as a list."""
    if given is None or str(given).lower() in nothing:
        return []
    if not isinstance(given, str):
        return list(given) if isinstance(given, list | tuple) else [given]
    is_bracketed = re.fullmatch(r"\[[^\[\]]*\]", given)
    words = re.split(r",(?![^\[{]*[\]}])", given[1:-1] if is_bracketed else given)
    return [word.strip().strip("'\"") for word in words if word.strip()]


def _budgets(given: Any) -> list[str]:
    if isinstance(given, str) and re.search(r",\s*0\d", given):
        raise ValueError("has a comma, which stands between two budgets: write 1000, not 1,000")
    budgets = dict.fromkeys(map(Budget.of, _items(given)))
    if len({budget.unit == "s" for budget in budgets}) > 1:
        raise ValueError("must be all in seconds, or all in evaluations")
    return [f"{budget.amount:.15g}{budget.unit}" for budget in budgets]


def _patterns(given: Any) -> list[str]:
    return list(map(str, _items(given, ("none", "null"))))  # auto is a variant's name


Patterns = Annotated[tuple[str, ...], BeforeValidator(_patterns)]


class TableSettings(Settings):
    """A view of a campaign's records. At its defaults, it shows all runs as they were run."""

    _later_keys = ("target", "precision", "variants", "problems", "by", "style", "ceiling")

    baseline: Annotated[str, BeforeValidator(str)] | None = Field(
        default=None, description="the variant that others are divided by, or tested against"
    )
    measure: Literal["evaluations", "generations", "seconds", "value", "aocc"] = Field(
        default="evaluations",
        description="the cost of reaching the target, the best value, or the area over its curve",
    )
    budget: Annotated[tuple[str, ...], BeforeValidator(_budgets)] = Field(
        default=(), description="count each run up to here: 1000, 100n (per variable) or 60s"
    )
    misses: Literal["spent", "budget"] = Field(
        default="spent", description="what a run that misses the target costs"
    )
    target: Annotated[tuple[float, ...], BeforeValidator(_items)] = Field(
        default=(), description="other targets than the runs' own, as values of f"
    )
    precision: Annotated[tuple[Positive, ...], BeforeValidator(_items)] = Field(
        default=(), description="likewise, as gaps to each problem's optimum"
    )
    variants: Patterns = Field(default=(), description="those to show, as in cma*; ~de leaves out")
    problems: Patterns = Field(default=(), description="likewise")
    by: Literal["none", "dimension", "group", "all"] = Field(
        default="none", description="rank each dimension or group apart; all pools the dimensions"
    )
    style: Literal["plain", "a12", "cec"] = Field(
        default="plain", description="with effect sizes, or as CEC's mean ± deviation"
    )
    ceiling: Positive = Field(default=1e8, description="aocc: the gap that counts as no progress")

    @property
    def budgets(self) -> list[Budget]:
        return list(map(Budget.of, self.budget))

    @property
    def has_targets(self) -> bool:
        return bool(self.target or self.precision)

    @property
    def cuts_runs(self) -> bool:
        """Whether the runs must be read from their traces."""
        return self.has_targets or bool(self.budget) or self.measure == "aocc"

    @property
    def shown_measure(self) -> str:
        """What an entry shows, if some run of its row has reached the target."""
        if self.style == "cec":
            return "mean"
        is_by_value = self.budget and not self.has_targets and self.measure != "aocc"
        return "value" if is_by_value else self.measure

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.target and self.precision:
            raise ValueError("Give table.target or table.precision, not both.")
        if self.has_targets and self.measure == "generations":
            raise ValueError("A trace holds no generations to count up to another target.")
        if self.measure == "aocc" and any(budget.unit == "s" for budget in self.budgets):
            raise ValueError("The AOCC takes a budget in evaluations, not in seconds.")
        if self.style == "cec" and self.measure not in ("evaluations", "value"):
            raise ValueError(f"CEC's table compares best values, not table.measure={self.measure}.")
        return self
