"""The base classes of a strategy's settings."""

from typing import Any, ClassVar, Self

from pydantic import Field

from mulambda.strategies.common.settings import Maybe, Positive, Settings
from mulambda.strategies.contract.start import Start

DETECT_NOISE = "measure a point again, and allow for noise if it differs; true for auto and guided"


class StrategySettings(Settings):
    """A strategy's settings, and what follows from them before any run."""

    sigma0: Maybe[Positive] = Field(
        default=None, description="the first step size, in place of the problem's largest"
    )
    detect_noise: bool = Field(default=False, description=DETECT_NOISE)

    _later_keys: ClassVar[tuple[str, ...]] = ("detect_noise",)

    @classmethod
    def for_options(cls, options: dict[str, Any]) -> type[Self]:
        """The class that validates these options, where that depends on one of them."""
        return cls

    @classmethod
    def all_keys(cls) -> list[str]:
        """Every key that some choice of options accepts."""
        return cls.keys()

    def resolved(self, n: int) -> Self:
        """Fill in automatic values. Raise `Impossible` for settings that cannot work together."""
        return self

    def memory_in_floats(self, n: int, workers: int) -> float:
        """About how many numbers a run keeps in memory."""
        sizes = (getattr(self, key, None) or 0 for key in ("mu", "lambda_"))
        return 4.0 * n * (sum(sizes) + workers + 1)

    @property
    def checks_for_noise(self) -> bool:
        """Whether the search checks for noise. A plugin's own `detect_noise` is for the plugin."""
        return self.detect_noise and self.is_later_key("detect_noise")

    @property
    def takes_one_objective(self) -> bool:
        return True

    @property
    def takes_several_objectives(self) -> bool:
        return False

    @property
    def can_sync(self) -> bool:
        """Whether it works in generations, which `parallel=sync` spreads over workers."""
        return True

    @property
    def can_async(self) -> bool:
        """Whether it can make a new point however many results are still out."""
        return False

    @property
    def is_sized_by_workers(self) -> bool:
        """Whether its population depends on the number of asynchronous workers."""
        return False

    @property
    def can_use_late_results(self) -> bool:
        """Whether `search.use_late_results` changes its asynchronous runs."""
        return False

    @property
    def may_search_a_box(self) -> bool:
        """Whether it may never leave the region that it is given."""
        return False

    @property
    def rank_based(self) -> bool:
        """Whether it only ever compares values."""
        return True


class SyncOrAsyncSettings(StrategySettings):
    """The settings of a strategy that works in generations or, on request, asynchronously."""

    asynchronous: bool = Field(
        default=False, description="take results in any order; `parallel=async` implies it"
    )

    @property
    def can_sync(self) -> bool:
        return not self.asynchronous

    @property
    def can_async(self) -> bool:
        return True

    def steady(self, start: Start) -> bool:
        return self.asynchronous or start.workers > 0
