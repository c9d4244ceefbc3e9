"""The settings of the evolution strategy, joined with those of its adaptation scheme."""

import functools
from typing import Any, Literal, Self, cast

from pydantic import Field

from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import Count, Maybe, Settings, Share, Size, match_option
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.es.schemes.registry import SCHEMES
from mulambda.strategies.es.schemes.scheme import Scheme
from mulambda.strategies.operators.recombination import PointRecombination, StateRecombination

_READ_BY_SELECTION = {
    "comma": {"lambda"},
    "plus": {"lambda", "kappa"},
    "roulette": {"lambda"},
    "ranking": {"lambda"},
    "steady": {"replace", "accept"},
    "tournament": {"tournament_size", "replace", "accept"},
    "median": {"n_p", "r_p", "interpolate", "replace"},
}


class EsSettings(StrategySettings):
    mu: Size = Field(default=15, description="parents")
    lambda_: Size = Field(default=100, description="offspring per generation")
    selection: Literal["comma", "plus", "roulette", "ranking", "steady", "tournament", "median"] = (
        Field(
            default="comma",
            description="the last three have no generations, and can run asynchronously",
        )
    )
    adaptation: str = Field(default="separate", description="the scheme that adapts the steps")
    rho: Maybe[Size] = Field(
        default=None,
        description="parents per offspring: 2, or 1 if the scheme cannot be recombined",
    )
    recombine_x: PointRecombination = Field(default="global_discrete", description="for points")
    recombine_steps: StateRecombination = Field(
        default="intermediate", description="for step sizes, and by default the whole state"
    )
    kappa: Maybe[Count] = Field(
        default=None, description="plus: the generations that a parent may serve"
    )
    replace: Literal["auto", "worst", "oldest", "random"] = Field(
        default="auto", description="the parent that leaves: worst under steady, else oldest"
    )
    accept: Literal["auto", "better", "always"] = Field(
        default="auto", description="better (no worse) under steady, always under tournament"
    )
    tournament_size: Count = Field(default=5, description="tournament: results per replacement")
    n_p: Size = Field(default=40, description="median: the results that the buffer holds")
    r_p: Share = Field(
        default=0.15, description="median: the share of them that lies below the limit"
    )
    interpolate: bool = Field(default=False, description="median: read the limit between two ranks")

    @classmethod
    def for_options(cls, options: dict[str, Any]) -> type[Self]:
        name = options.get("adaptation", cls.model_fields["adaptation"].default)
        options["adaptation"] = match_option(name, tuple(SCHEMES), "strategy.adaptation")
        return cast(type[Self], _with_scheme_settings(SCHEMES[options["adaptation"]].Settings))

    @classmethod
    def all_keys(cls) -> list[str]:
        schemes = (key for scheme in SCHEMES.values() for key in scheme.Settings.keys())
        return list(dict.fromkeys([*cls.keys(), *schemes]))

    @property
    def scheme(self) -> type[Scheme]:
        return SCHEMES[self.adaptation]

    @property
    def can_sync(self) -> bool:
        return "lambda" in _READ_BY_SELECTION[self.selection]

    @property
    def can_async(self) -> bool:
        return not self.can_sync

    @property
    def rank_based(self) -> bool:
        return self.selection != "roulette" and not (
            self.selection == "median" and self.interpolate
        )

    def unused_keys(self) -> set[str]:
        unread = set().union(*_READ_BY_SELECTION.values()) - _READ_BY_SELECTION[self.selection]
        if self.rho == 1:
            unread |= {"recombine_x", "recombine_steps"}
        return unread | super().unused_keys()

    def resolved(self, n: int) -> Self:
        scheme, mu = self.scheme, self.mu
        rho = self.rho or (min(2, mu) if scheme.recombinable else 1)
        if rho > mu:
            raise Impossible(f"rho={rho} is above mu={mu}")
        if rho > 1 and not scheme.recombinable:
            raise Impossible(f"adaptation={self.adaptation} cannot be recombined: it needs rho=1")
        if mu < scheme.least_parents:
            raise Impossible(f"adaptation={self.adaptation} needs mu ≥ {scheme.least_parents}")
        parents_leave = self.selection != "plus" or self.kappa is not None
        if self.can_sync and parents_leave and self.lambda_ < mu:
            rule = "kappa" if self.selection == "plus" else f"{self.selection} selection"
            raise Impossible(f"{rule} needs lambda ≥ mu, but lambda={self.lambda_} and mu={mu}")
        usual = ("worst", "better") if self.selection == "steady" else ("oldest", "always")
        replace = usual[0] if self.replace == "auto" else self.replace
        accept = usual[1] if self.accept == "auto" else self.accept
        return self.model_copy(update={"rho": rho, "replace": replace, "accept": accept})

    def memory_in_floats(self, n: int, workers: int) -> float:
        state, draws = self.scheme.sizes(self, n)
        in_flight = self.lambda_ if self.can_sync else workers + 1
        own_states = in_flight if self.scheme.recombinable or self.can_async else 0
        return float((2 * self.mu + own_states) * (state + n) + in_flight * (draws + 4 * n))


@functools.cache
def _with_scheme_settings(own: type[Settings]) -> type[EsSettings]:
    return EsSettings if own is Settings else type("EsSettings", (EsSettings, own), {})
