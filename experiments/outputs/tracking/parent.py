"""What a campaign's parent run holds, by which MLflow compares campaigns."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

from mulambda.experiments.config.keys import WHOLE_CAMPAIGN, format_value, section_of
from mulambda.experiments.config.recipe import Recipe
from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.config.spelling import meanings
from mulambda.experiments.outputs.tables.analysis import Analysis
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.manifest import Manifest, without_passwords
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.runs.result import best_result
from mulambda.platform.system.versions import CHANGED
from mulambda.strategies.common.values import abridged

_MOST_VARIANTS = 500
_MOST_OF_A_POINT = 200
_MERGED = ("merged", "compared")  # their recipe is only that of their first part


def parent_params(manifest: Manifest) -> dict[str, str]:
    """The settings that were given, with a sweep as its list, and the versions."""
    recipe = Recipe(**manifest.recipe)
    single = recipe.saved | recipe.fixed
    params = {"campaign": manifest.name}
    for key in manifest.given:
        if section_of(key) in WHOLE_CAMPAIGN:
            continue
        if manifest.name in _MERGED or (key not in single and key not in recipe.axes):
            values = [cell.written(key) for cell in manifest.cells if cell.written(key) is not None]
        else:
            values = meanings(recipe.axes.get(key, [single.get(key)]))
        if values:
            params[key] = ",".join(dict.fromkeys(map(format_value, values)))
    params |= {"variants": ",".join(recipe.variants)} if recipe.variants else {}
    versions = {f"version.{name}": version for name, version in manifest.versions.items()}
    return dict(without_passwords(params) | versions)


def parent_tags(manifest: Manifest) -> dict[str, str]:
    tags = {"mlflow.note.content": "\n\n".join(f"`{command}`" for command in manifest.commands)}
    if manifest.commit:
        tags["mlflow.source.git.commit"] = manifest.commit.removesuffix(CHANGED)
        tags["mlflow.source.git.dirty"] = format_value(manifest.commit.endswith(CHANGED))
    return tags


def parent_metrics(results: CampaignResults) -> Iterator[tuple[str, float]]:
    """The counts of runs, each variant's standing, and the best values where they are the point."""
    yield from {"cells": len(results.cells), "runs": results.count(*results.cells)}.items()
    yield from {"failed": results.failed, "missing": results.missing}.items()
    analysis = Analysis(results, CampaignSettings.of(results.manifest.settings))
    rows = analysis.comparison.rows
    was_raced = "race" in results.manifest.given or analysis.settings.race
    for place in analysis.ranking.places[:_MOST_VARIANTS]:
        yield f"mean_rank/{place.variant}", place.mean_rank
        if was_raced:  # a metric cannot be taken back, so 0 stands for never
            yield f"dropped_after/{place.variant}", place.dropped_after or 0
        if any(row.has_target for row in rows):
            yield f"successes/{place.variant}", place.successes
    sources = {cell.id: cell for cell in results.cells}
    for row in rows:
        cells = [sources[entry.cell.source] for entry in row.entries.values()]
        if cells[0].user_defined or not row.has_target:
            values = (cell.sign * results.summary(cell).best_f for cell in cells)
            best = cells[0].sign * min(filter(math.isfinite, values), default=math.nan)
            yield "best_f" if len(rows) == 1 else f"best_f/{row.problem}", best


def best_point_entries(cells: Iterable[Cell], results: CampaignResults) -> dict[str, Any]:
    """The best point of these cells and its outputs, if they share a problem of the user's own.

    With several objectives, that is the knee of the best run's front.
    """
    cells = list(cells)
    cells = [cell for cell in cells if not cell.closed] or cells
    if not cells[0].user_defined or len({results.labels.problem[cell.id] for cell in cells}) > 1:
        return {}
    records = (record for cell in cells for record in results.of(cell))
    if (best := best_result(records, cells[0].sign)) is None:
        return {}
    groups = {"best_x": best.named_point(), "best_outputs": best.outputs}
    if best.fit and best.fit.uncertainty.covariance is not None:
        errors = zip(best.fit.names, best.fit.errors.tolist(), strict=True)
        groups["standard_error"] = {name: error for name, error in errors if error < math.inf}
    of_front = {}
    if best.front:
        groups["reference"] = best.front.named_reference
        of_front = {"hypervolume": best.best_f, "front_size": len(best.front)}
    return of_front | {
        f"{group}/{name}": abridged(value)
        for group, named in groups.items()
        for name, value in itertools.islice(named.items(), _MOST_OF_A_POINT)
    }
