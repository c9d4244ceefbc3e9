"""The island model."""

from mulambda.platform.parallel.island_engine import IslandEngine
from mulambda.platform.parallel.model import Engine, Model
from mulambda.platform.parallel.shared_ledger import SharedLedger
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.parallel.topology import neighbours
from mulambda.strategies.contract.strategy import Migrants
from mulambda.strategies.search.search import Search


class Islands(Model):
    """Populations that send their best individuals to their neighbours after each interval.

    Migrants wait in a neighbour's inbox until it, too, has ended an interval.
    """

    def __init__(self, engine: Engine, spec: RunSpec) -> None:
        self._settings = spec.parallel
        islands = range(spec.parallel.count)
        self._ledger = SharedLedger(engine, spec.task, len(islands))
        super().__init__(engine, self._ledger)
        self._idle = {island: spec.search(island) for island in islands}
        if isinstance(engine, IslandEngine) and not self._settings.synchronous:
            # A hit that ended its interval early would overtake other islands. Then the run to a
            # target would not be the beginning of the run to a harder one.
            for search in self._idle.values():
                search.ledger.pass_target()
        self._ended: dict[int, Search] = {}  # those that wait for the others
        self._next_migration = dict.fromkeys(islands, self._settings.interval)  # a generation
        self._inboxes: list[dict[int, Migrants]] = [{} for _ in islands]

    def start(self) -> None:
        for island, search in sorted(self._idle.items()):
            if self._ledger.start_epoch(island, search, self._next_migration[island]):
                del self._idle[island]
        if not self._ledger.running:
            self._ledger.close()
            self.done = True

    def end_epoch(self, population: int, search: Search) -> None:
        self._ended[population] = search
        if self._settings.synchronous and len(self._ended) < self._ledger.running:
            return
        ended = self._ended
        self._ended = {}
        self._ledger.end_epochs(ended)
        self._idle |= {island: search for island, search in ended.items() if not search.reason}
        # Near the end of the budget, an epoch may stop short of its interval.
        due = {i: s for i, s in sorted(ended.items()) if s.generations >= self._next_migration[i]}
        for island, sender in due.items():
            self._send_migrants(island, sender)
        for island, receiver in due.items():
            self._receive_migrants(island, receiver)
            self._next_migration[island] += self._settings.interval
        self.start()

    def _send_migrants(self, island: int, search: Search) -> None:
        settings = self._settings
        strategy = search.strategy
        migrants = strategy.emigrants(max(1, int(settings.rate * len(strategy.values) + 1e-9)))
        for neighbour in neighbours(settings.topology, settings.count, island):
            self._inboxes[neighbour][island] = migrants

    def _receive_migrants(self, island: int, search: Search) -> None:
        for _, migrants in sorted(self._inboxes[island].items()):
            search.strategy.immigrate(migrants)
            self.engine.result.migrations += 1
        self._inboxes[island].clear()
