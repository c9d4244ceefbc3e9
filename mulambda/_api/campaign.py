"""Campaigns from Python."""

import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mulambda._api.printing import study_lines
from mulambda._api.progress import progress_display
from mulambda._api.view import View, to_data_frame
from mulambda.experiments.campaign.lifecycle import begin_campaign, save_merged
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.experiments.config.compose import compose
from mulambda.experiments.config.mapping import overrides_of
from mulambda.experiments.config.overrides import Override
from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.outputs import csv_files
from mulambda.experiments.outputs.evaluations import EvaluationTable
from mulambda.experiments.outputs.fit_tables import curve_table, parameter_table
from mulambda.experiments.outputs.front_table import front_table
from mulambda.experiments.outputs.named_view import ViewOutputs
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.outputs.run_tables import RUN_TABLES
from mulambda.experiments.planning.plan import make_plan
from mulambda.experiments.results.imported import may_be_logs
from mulambda.experiments.results.merging import Merger
from mulambda.experiments.results.study import studies_of
from mulambda.strategies.common.settings import parse_settings
from mulambda.strategies.common.values import plain

if TYPE_CHECKING:
    import pandas as pd


class Campaign(View):
    """A campaign's results, with all that a `View` has.

    The frames have the columns of the CSV files of the same names.
    """

    @property
    def path(self) -> Path:
        """The campaign's folder."""
        return self._outputs.path

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """One row per run."""
        return self._frame_of("runs")

    @cached_property
    def best(self) -> "pd.DataFrame":
        """Each run's best point."""
        return self._frame_of("best")

    @cached_property
    def front(self) -> "pd.DataFrame":
        """With several objectives: the designs on each run's front."""
        return to_data_frame(front_table(self._outputs.data))

    @cached_property
    def fit(self) -> "pd.DataFrame":
        """Of a fit: each run's parameters, with their standard errors and correlations."""
        return to_data_frame(parameter_table(self._outputs.data))

    @cached_property
    def fit_curves(self) -> "pd.DataFrame":
        """Of a fit: the measured and the fitted values at each run's best point."""
        return to_data_frame(curve_table(self._outputs.data))

    @cached_property
    def evaluations(self) -> "pd.DataFrame":
        """Every evaluation of its slow runs so far, in your names and units."""
        results = self._outputs.data
        header, rows = EvaluationTable(results).table()
        frame = to_data_frame((header, rows := list(rows)))
        for place in range(header.index("trial") + 1, header.index("value")):  # the variables
            if any(row[place] is None for row in rows):  # a choice, which pandas would make NaN
                frame.isetitem(place, np.array([row[place] for row in rows], object))
        return frame

    @cached_property
    def traces(self) -> "pd.DataFrame":
        """Each run's best value and step size as its evaluations grew."""
        return self._frame_of("traces")

    @cached_property
    def generations(self) -> "pd.DataFrame":
        """With `trace=full`: each run's population and steps, at evenly spaced generations."""
        return to_data_frame(csv_files.generations(self._outputs.data))

    def view(
        self,
        *,
        target: float | Sequence[float] | None = None,
        precision: float | Sequence[float] | None = None,
        budget: float | str | Sequence[float | str] | None = None,
        variants: str | Sequence[str] | None = None,
        problems: str | Sequence[str] | None = None,
        by: str | None = None,
        measure: str | None = None,
        style: str | None = None,
        baseline: str | None = None,
        misses: str | None = None,
        ceiling: float | None = None,
    ) -> View:
        """Ask another question of the same runs. Nothing is run, and nothing is written.

        >>> campaign.view(target=1e-2, variants="cma*").summary
        >>> campaign.view(budget=["100n", "1000n"], by="dimension").table

        Each argument is the key of `table` with its name. One that is not given keeps the
        campaign's own value.
        """
        given = {
            key: value for key, value in locals().items() if key != "self" and value is not None
        }
        own = self._outputs.settings
        table = parse_settings(TableSettings, own.table.effective() | given, "")
        return View(
            ViewOutputs(self._outputs.data, replace(own, table=table, figures=True), self.path)
        )

    def _frame_of(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        table = RUN_TABLES[name](self._outputs.data)
        columns = {k: found for k, found in enumerate(table.whole_columns()) if len(found)}
        frame = pd.DataFrame(columns, columns=range(len(table.header)), copy=False)
        return frame.set_axis(table.header, axis="columns")

    def __repr__(self) -> str:
        return f"Campaign({str(self.path)!r})"

    def _repr_markdown_(self) -> str:
        if self._outputs.data.folder.is_temporary:
            return super()._repr_markdown_()
        return f"{super()._repr_markdown_()}\n\nSee `{self.path / 'report.html'}`."

    def _leading_table(self) -> str:
        results = self._outputs.chosen
        if len(cells := results.manifest.open_cells) == 1 and cells[0].user_defined:
            lines = chain(*map(study_lines, studies_of(results, current=True)))
            return "\n".join(["```", *lines, "```"])
        return super()._leading_table()


def run(
    overrides: Sequence[str] | str | Mapping[str, Any] = (),
    *,
    config_dir: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Campaign:
    """Run a campaign, as `mulambda run` does. A failed run shows in `runs`, and raises nothing.

    >>> mulambda.run(["problem=f6", "strategy.mu=5,10"]).summary.ert
    >>> mulambda.run({"problem": "f6", "strategy": {"mu": [5, 10]}}).summary.ert

    In a mapping, a list sweeps unless its key takes a list, as `problem.lower` does.

    config_dir: a folder with Hydra groups of your own.
    progress: whether to show a progress bar.
    """
    texts: Sequence[str | Override]
    if isinstance(overrides, Mapping):
        texts = overrides_of(overrides)
        folder = f", config_dir={str(config_dir)!r}" if config_dir else ""
        command = f"mulambda.run({plain(overrides)!r}{folder})"
    else:
        texts = words = shlex.split(overrides) if isinstance(overrides, str) else list(overrides)
        flags = ["--config-dir", str(config_dir)] if config_dir else []
        command = shlex.join(["mulambda", "run", *words, *flags])
    recipe, _ = compose(texts, [Path(config_dir)] if config_dir else [])
    with begin_campaign(make_plan(recipe), command) as campaign:
        return Campaign(
            campaign.run(progress_display(recipe.name) if progress else ProgressListener())
        )


def load(
    path: str | os.PathLike[str],
    *others: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
) -> Campaign:
    """Open a campaign folder, finished or not, or logs of COCO or IOH. Nothing in it is changed.

    >>> mulambda.load("mine", "exdata/theirs").view(target=1e-2).table

    Each table is read when you first ask for it, and holds the runs that had ended by now.

    others: further folders or archives, which are merged as by `mulambda report`.
    output: a new folder for what was merged or imported. Without one, that is temporary.
    """
    paths = [Path(each) for each in (path, *others)]
    if not (others or output or may_be_logs(paths[0])):
        return Campaign(Outputs.read(paths[0]))
    merger = Merger(paths, f"mulambda.load({', '.join(repr(str(each)) for each in paths)})")
    settings = CampaignSettings.of(merger.manifest.settings | {"output": output})
    outputs = Outputs(save_merged(merger, settings, is_kept=bool(output)), settings)
    outputs.warn_of_unlike_runs()
    if output:
        outputs.write()
    return Campaign(outputs)
