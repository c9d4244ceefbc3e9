"""A design's points for one problem: drawn, or read from the user's file with its labels."""

import dataclasses
import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mulambda.experiments.files.point_table import read_listed_points
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.seed import Seed
from mulambda.strategies.compiled import Matrix
from mulambda.strategies.design.samples import design_points
from mulambda.strategies.design.settings import DesignSettings
from mulambda.strategies.search.resolve import SearchSpec
from mulambda.strategies.search.task import SearchTask
from mulambda.strategies.space.points import UserPoints
from mulambda.strategies.space.variables import Variables


@dataclass(frozen=True, eq=False)
class DesignPlan:
    """All that is needed to list the points of a design's runs."""

    settings: DesignSettings
    names: list[str]
    listed: Matrix | None = None  # a file's points
    labels: dict[str, list[str]] = field(default_factory=dict)  # its other columns

    def in_task(self, task: SearchTask, seed: Seed) -> SearchTask:
        """The task of one run. Its design must fit into its budget."""
        space = dataclasses.replace(task.space, exact_start=False)
        points = self.listed
        if points is None:
            points = design_points(self.settings, space, self.names, seed.child(0, 4).generator())
        if space.repair:
            points = np.array([space.repair(x) for x in points])
        if len(points) > (task.stop.evaluations or len(points)):
            raise InputError(
                f"The design has {len(points):,} points, but the budget is "
                f"{task.stop.evaluations:,}: raise stop.evaluations, or set it to null."
            )
        return dataclasses.replace(task, space=space, design=points)


def plan_design(
    search: SearchSpec, variables: Variables | None
) -> tuple[SearchSpec, DesignPlan | None]:
    """The plan of a search that is a design, and the search with the checksum of any file."""
    if not isinstance(settings := search.choice.settings, DesignSettings):
        return search, None
    space = search.task.space
    names = list(variables.by_name) if variables else [f"x{i + 1}" for i in range(space.dimension)]
    if settings.file is None:
        return search, DesignPlan(settings, names)
    points, labels = _read_points(settings.file, UserPoints(space, variables))
    digest = hashlib.sha256(points.tobytes() + repr(labels).encode()).hexdigest()[:12]
    if settings.digest not in (None, digest):
        raise InputError(
            f"{settings.file} has changed since the campaign began. To evaluate its new rows, "
            "give strategy.points again."
        )
    settings = settings.model_copy(update={"digest": digest})
    choice = dataclasses.replace(search.choice, settings=settings)
    return dataclasses.replace(search, choice=choice), DesignPlan(settings, names, points, labels)


def _read_points(path: Path, user: UserPoints) -> tuple[Matrix, dict[str, list[str]]]:
    if not path.is_file():
        raise InputError(
            f"strategy.points is sobol, lhs, grid, one_at_a_time or a file, but there is no {path}."
        )
    rows, labels = read_listed_points(path, user.space.dimension, user.variables)
    points = []
    for line, point in rows:
        try:
            points.append(user.encode(point, "The point"))
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return np.array(points), labels
