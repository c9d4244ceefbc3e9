"""Islands: populations that exchange their best individuals now and then."""

from mulambda.platform.parallel.engine import Engine, Model
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.parallel.tally import Tally
from mulambda.platform.parallel.topology import neighbours
from mulambda.strategies.contract.strategy import Migrants
from mulambda.strategies.search.search import Search


def islands(spec: RunSpec, engine: Engine, tally: Tally) -> Model:
    """Migrants wait in their neighbour's inbox until it, too, has ended an interval."""
    settings, count = spec.parallel, spec.parallel.count
    resting = {island: spec.search(island) for island in range(count)}
    due = dict.fromkeys(resting, settings.interval)  # the generation of each one's next migration
    inboxes: list[dict[int, Migrants]] = [{} for _ in range(count)]
    while True:
        for island, search in sorted(resting.items()):
            if tally.start(island, search, due[island]):
                del resting[island]
        if not tally.running:
            return tally.close()
        ended: dict[int, Search] = {}
        for _ in range(tally.running if settings.synchronous else 1):
            island, search = yield
            ended[island] = search
        tally.enter(ended)
        resting |= {island: search for island, search in ended.items() if not search.reason}
        # Near the end of the budget, a leg may stop short of its interval.
        arrived = sorted(i for i, search in ended.items() if search.strategy.generations >= due[i])
        for island in arrived:
            strategy = ended[island].strategy
            migrants = strategy.emigrants(max(1, int(settings.rate * len(strategy.values) + 1e-9)))
            for neighbour in neighbours(settings.topology, count, island):
                inboxes[neighbour][island] = migrants
        for island in arrived:
            due[island] += settings.interval
            for _, migrants in sorted(inboxes[island].items()):
                ended[island].strategy.immigrate(migrants)
                tally.books.migrations += 1
            inboxes[island].clear()
