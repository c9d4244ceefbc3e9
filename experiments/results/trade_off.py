"""What a limit costs: the best value against each of its swept values."""

from collections import defaultdict
from dataclasses import dataclass, replace

from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import LIMITS, Labels, short_key
from mulambda.experiments.results.results import CampaignResults


@dataclass(frozen=True)
class TradeOff:
    """The curves of one swept limit: one for each choice of the other swept settings."""

    key: str
    objective: str
    curves: dict[str, dict[float, float]]  # by label: the best value, NaN if none was feasible

    @property
    def limit(self) -> str:
        return short_key(self.key)


def trade_offs(results: CampaignResults) -> list[TradeOff]:
    found: list[TradeOff] = []
    manifest = results.manifest
    limited = [
        cell
        for cell in results.cells
        if cell.value("problem.limits") and cell.value("problem.objective") and results.count(cell)
    ]
    ends: dict[str, dict[str, float]] = defaultdict(dict)  # by key and cell
    for cell in limited:
        for name, limit in cell.value("problem.limits").items():
            for end in limit.keys() - {"tolerance"}:
                ends[f"{LIMITS}{name}.{end}"][cell.id] = limit[end]
    for key, by_cell in sorted(ends.items()):
        if len(set(by_cell.values())) < 2:
            continue
        cells = sorted((c for c in limited if c.id in by_cell), key=lambda c: by_cell[c.id])
        others = [[k for k in keys if k != key] for keys in (manifest.given, manifest.swept)]
        labels = Labels(
            [_without(cell, key) for cell in cells],
            *others,
            distinct=False,
            renames=results.renames,
        )
        several = len(set(labels.variant.values())) > 1
        curves = defaultdict[tuple[str, str], dict[float, float]](dict)
        for cell in cells:
            label = labels.problem[cell.id] + f", {labels.variant[cell.id]}" * several
            objective = cell.value("problem.objective")
            curves[objective, label][by_cell[cell.id]] = results.summary(cell).best_f
        by_objective = defaultdict[str, dict[str, dict[float, float]]](dict)
        for (objective, label), curve in curves.items():
            if len(curve) > 1:  # else more than the limit has changed
                by_objective[objective][label] = curve
        found += (TradeOff(key, *pair) for pair in by_objective.items())
    return found


def _without(cell: Cell, key: str) -> Cell:
    name, _, end = key.removeprefix(LIMITS).rpartition(".")
    limits = cell.value("problem.limits")
    rest = limits | {name: {other: value for other, value in limits[name].items() if other != end}}
    return replace(cell, settings=cell.settings | {"problem.limits": rest})
