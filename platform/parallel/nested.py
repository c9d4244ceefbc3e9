"""The nested strategy [μ′/ρ′, λ′(μ/ρ, λ)^γ]: selection among whole populations."""

import copy

from mulambda.platform.parallel.engine import Engine, Model
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.parallel.tally import Tally
from mulambda.strategies.search.search import Search


def nested(spec: RunSpec, engine: Engine, tally: Tally) -> Model:
    """Each round, λ′ populations run γ generations apart, and the best μ′ found the next λ′."""
    settings, count = spec.parallel, spec.parallel.count
    generator = spec.seed.child(0, 2).generator()
    searches = {population: spec.search(population) for population in range(count)}
    rounds = 1
    while True:
        due = rounds * settings.interval
        behind = {key: s for key, s in searches.items() if s.strategy.generations < due}
        for population, search in behind.items():
            tally.start(population, search, due)
        if tally.running:
            ended: dict[int, Search] = {}
            for _ in range(tally.running):
                population, search = yield
                ended[population] = search
            tally.enter(ended)
            searches |= ended
            continue
        living = [search for _, search in sorted(searches.items()) if not search.reason]
        if tally.books.reason or not living:
            return tally.close()
        parents = sorted(living, key=lambda s: s.strategy.values.min())[: settings.parents]
        for population in range(count):
            drawn = [parents[k] for k in generator.permutation(len(parents))[: settings.mix]]
            searches[population] = child = copy.deepcopy(drawn[0])
            spec.branch(child, rounds * count + population)
            if len(drawn) > 1:
                groups = [s.strategy.emigrants(len(s.strategy.values)) for s in drawn]
                child.strategy.refound(groups, generator)
        rounds += 1
