"""The nested strategy [μ′/ρ′, λ′(μ/ρ, λ)^γ]: selection among whole populations."""

import copy

from mulambda.platform.parallel.model import Engine, Model
from mulambda.platform.parallel.shared_ledger import SharedLedger
from mulambda.platform.parallel.spec import RunSpec
from mulambda.strategies.search.search import Search


class Nested(Model):
    """Rounds in which λ′ populations run γ generations apart, and the best μ′ breed the next λ′."""

    def __init__(self, engine: Engine, spec: RunSpec) -> None:
        self._spec = spec
        self._settings = spec.parallel
        self._ledger = SharedLedger(engine, spec.task, spec.parallel.count)
        super().__init__(engine, self._ledger)
        self._generator = spec.seed.child(0, 2).generator()
        self._searches = {number: spec.search(number) for number in range(spec.parallel.count)}
        self._ended: dict[int, Search] = {}  # those that wait for the others
        self._round = 1

    def start(self) -> None:
        while not self._start_round():
            living = [search for search in self._searches.values() if not search.reason]
            if self._ledger.reason or not living:
                self._ledger.close()
                self.done = True
                return
            self._breed_populations(living)
            self._round += 1

    def end_epoch(self, population: int, search: Search) -> None:
        self._ended[population] = search
        if len(self._ended) == self._ledger.running:
            self._ledger.end_epochs(self._ended)
            self._searches = self._searches | self._ended
            self._ended = {}
            self.start()

    def _start_round(self) -> bool:
        """Start the populations that have not yet finished this round, and say if there are any."""
        last_generation = self._round * self._settings.interval
        for population, search in self._searches.items():
            if search.generations < last_generation:
                self._ledger.start_epoch(population, search, last_generation)
        return self._ledger.running > 0

    def _breed_populations(self, living: list[Search]) -> None:
        settings = self._settings
        generator = self._generator
        parents = sorted(living, key=lambda s: s.strategy.values.min())[: settings.parents]
        for population in self._searches:
            drawn = [parents[k] for k in generator.permutation(len(parents))[: settings.mix]]
            self._searches[population] = child = copy.deepcopy(drawn[0])
            self._spec.reseed_copy(child, self._round * settings.count + population)
            if len(drawn) > 1:
                groups = [s.strategy.emigrants(len(s.strategy.values)) for s in drawn]
                child.strategy.repopulate(groups, generator)
