"""The settings of a design."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from mulambda.strategies.common.settings import Count, Maybe
from mulambda.strategies.python.optimizer import AsyncOptimizerSettings

SAMPLES = ("sobol", "lhs")
LATTICES = ("grid", "one_at_a_time")
MOST_POINTS = 1_000_000
Levels = Annotated[int, Field(ge=2, le=MOST_POINTS)]


def _as_kind_or_path(given: Any) -> str:
    kind = str(given).lower().replace("-", "_")
    return kind if kind in (*SAMPLES, *LATTICES) else str(Path(str(given)).expanduser().absolute())


class DesignSettings(AsyncOptimizerSettings):
    points: Annotated[str, BeforeValidator(_as_kind_or_path)] = Field(
        default="sobol", description="sobol, lhs, grid, one_at_a_time, or a CSV file"
    )
    count: Maybe[Annotated[Count, Field(le=MOST_POINTS)]] = Field(
        default=None, description="the size of a sample: the budget, or about 10 for each variable"
    )
    levels: Levels | dict[str, Levels] = Field(
        default=3, description="values of each variable in a grid or one at a time; also by name"
    )
    digest: str | None = Field(default=None, description="set for you: a checksum of the file")

    @property
    def file(self) -> Path | None:
        return None if self.points in (*SAMPLES, *LATTICES) else Path(self.points)

    @property
    def checks_for_noise(self) -> bool:
        return False

    @property
    def may_search_a_box(self) -> bool:
        return False

    def unused_keys(self) -> set[str]:
        read = "count" if self.points in SAMPLES else "digest" if self.file else "levels"
        return {"count", "digest", "levels", "sigma0", "detect_noise", "max_pause"} - {read}

    @property
    def takes_several_objectives(self) -> bool:
        return True

    def sized(self, n: int, budget: int | None, *, spends_all: bool) -> Self:
        """Give a sample its size. Sobol's points are balanced best at a power of two."""
        usual = 2 ** math.ceil(math.log2(10 * n))
        count = min(budget or usual, MOST_POINTS if spends_all else usual)
        return self.model_copy(update={"count": self.count or count})
