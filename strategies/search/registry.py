"""The strategies by name, and a strategy with validated settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mulambda.strategies.baselines.annealing import Annealing
from mulambda.strategies.baselines.cellular import Cellular
from mulambda.strategies.baselines.de import DifferentialEvolution
from mulambda.strategies.baselines.eda import Eda
from mulambda.strategies.baselines.egs import GradientSearch
from mulambda.strategies.baselines.ep import EvolutionaryProgramming
from mulambda.strategies.baselines.ga import GeneticAlgorithm
from mulambda.strategies.baselines.gradient import GradientDescent
from mulambda.strategies.baselines.lshade import LShade
from mulambda.strategies.baselines.pattern import PatternSearch
from mulambda.strategies.baselines.random import RandomSearch
from mulambda.strategies.cmaes.strategy import CmaEs, LmMaEs
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.plugins import is_from_plugin
from mulambda.strategies.common.settings import match_option, parse_settings
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.design.strategy import Design
from mulambda.strategies.es.strategy import EvolutionStrategy
from mulambda.strategies.front.strategy import Moes
from mulambda.strategies.guided.strategy import Guided
from mulambda.strategies.peers.optuna_samplers import OptunaSamplers
from mulambda.strategies.peers.pycma import Pycma
from mulambda.strategies.peers.pymoo_algorithms import PymooAlgorithms
from mulambda.strategies.peers.scipy_methods import ScipyMethods
from mulambda.strategies.python.optimizer import PythonOptimizer
from mulambda.strategies.python.registration import UserOptimizer, strategy_from
from mulambda.strategies.search.auto import Auto

MAX_BYTES_PER_RUN = 4 * 2**30

StrategyKind = type[Strategy] | type[PythonOptimizer]

STRATEGIES: dict[str, StrategyKind] = {
    "auto": Auto,
    "es": EvolutionStrategy,
    "cmaes": CmaEs,
    "lmmaes": LmMaEs,
    "guided": Guided,
    "moes": Moes,
    "de": DifferentialEvolution,
    "lshade": LShade,
    "ga": GeneticAlgorithm,
    "ep": EvolutionaryProgramming,
    "cellular": Cellular,
    "annealing": Annealing,
    "eda": Eda,
    "egs": GradientSearch,
    "pattern": PatternSearch,
    "gradient": GradientDescent,
    "random": RandomSearch,
    "design": Design,
    "scipy": ScipyMethods,
    "pycma": Pycma,
    "pymoo": PymooAlgorithms,
    "optuna": OptunaSamplers,
}


@dataclass(frozen=True)
class StrategyChoice:
    """A strategy's name and validated settings. It pickles by name, for workers' own registries."""

    name: str
    settings: StrategySettings
    # By dimension, since all runs of a cell need the same.
    _resolved: dict[int, StrategySettings] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @property
    def kind(self) -> StrategyKind:
        return STRATEGIES[self.name]

    def checked_settings(self, n: int, workers: int = 0, populations: int = 1) -> StrategySettings:
        """The resolved settings, if they can work in n dimensions and within the memory limit."""
        if n not in self._resolved:
            self._resolved[n] = self.settings.resolved(n)
        settings = self._resolved[n]
        needed = 8 * populations * settings.memory_in_floats(n, workers)
        if needed > MAX_BYTES_PER_RUN:
            raise InputError(
                f"One run of {self.name} in {n:,} dimensions would need {needed / 2**30:,.1f} GiB; "
                f"the limit is {MAX_BYTES_PER_RUN // 2**30} GiB. Lower the dimension or the "
                "population, or choose a form whose cost is linear in n."
            )
        return settings

    def __reduce__(self) -> tuple[Any, ...]:
        options = self.settings.model_dump(by_alias=True)
        if issubclass(self.kind, UserOptimizer) and not is_from_plugin(self.kind.definition):
            return _register_and_choose, (self.name, options, self.kind.definition)
        return choose_strategy, (self.name, options)


def _register_and_choose(name: str, options: dict[str, Any], definition: Any) -> StrategyChoice:
    """Unpickle the choice of an optimiser that a script or a notebook has registered."""
    if getattr(STRATEGIES.get(name), "definition", None) is not definition:
        STRATEGIES[name] = strategy_from(name, definition)
    return choose_strategy(name, options)


def setting_name(key: Any) -> str:
    """A strategy's key as its settings know it, also if it is written `lambda_` or `CR`."""
    return str(key).lower().rstrip("_")


def choose_strategy(name: str, options: Mapping[str, Any] | None = None) -> StrategyChoice:
    """Validate a strategy's options. Those that only another form of it knows are left out."""
    name = match_option(name, tuple(STRATEGIES), "strategy")
    given = {setting_name(key): value for key, value in (options or {}).items()}
    general = STRATEGIES[name].Settings
    model = general.for_options(given)
    foreign = set(general.all_keys()) - set(model.keys())
    own = {key: value for key, value in given.items() if key not in foreign}
    return StrategyChoice(name, parse_settings(model, own, "strategy"))
