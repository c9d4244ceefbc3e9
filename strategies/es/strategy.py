"""The (μ/ρ, λ) evolution strategy as the registry offers it."""

from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.start import Start
from mulambda.strategies.contract.strategy import Strategy
from mulambda.strategies.es.generational import GenerationalEs
from mulambda.strategies.es.settings import EsSettings
from mulambda.strategies.es.steady import SteadyEs


class EvolutionStrategy(Strategy):
    """Describes the evolution strategy, and builds the form that its selection rule needs."""

    Settings = EsSettings
    about = About(
        "Studies of selection and adaptation, many uneven workers, and mixed variables.",
        "that of its scheme",
        "Rechenberg and Schwefel; steady-state selection from Wakunda 2001",
    )
    migrates = True

    @classmethod
    def build(cls, settings: EsSettings, start: Start) -> Strategy:
        return (GenerationalEs if settings.can_sync else SteadyEs)(settings, start)
