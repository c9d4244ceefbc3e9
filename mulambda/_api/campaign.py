"""Campaigns from Python."""

import os
import shlex
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mulambda._api.printing import study_lines
from mulambda._api.progress import progress_display
from mulambda.experiments.campaign.lifecycle import begin_campaign
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.experiments.config.compose import compose
from mulambda.experiments.config.mapping import overrides_of
from mulambda.experiments.config.overrides import Override
from mulambda.experiments.outputs import csv_files
from mulambda.experiments.outputs.csv_writer import CsvTable
from mulambda.experiments.outputs.evaluations import EvaluationTable
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.outputs.run_tables import RUN_TABLES
from mulambda.experiments.outputs.tables import markdown
from mulambda.experiments.outputs.tables.overview import LEADING_VARIANTS, ranking_table
from mulambda.experiments.planning.plan import make_plan
from mulambda.experiments.results.study import studies_of
from mulambda.strategies.common.values import plain

if TYPE_CHECKING:
    import pandas as pd


class Campaign:
    """A campaign's results. The frames have the columns of the CSV files of the same names."""

    def __init__(self, outputs: Outputs) -> None:
        self._outputs = outputs

    @property
    def path(self) -> Path:
        """The campaign's folder."""
        return self._outputs.path

    @cached_property
    def runs(self) -> "pd.DataFrame":
        """One row per run."""
        return self._frame_of("runs")

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """One row per cell."""
        return _to_data_frame(csv_files.summary(self._outputs.data, self._outputs.summaries))

    @cached_property
    def best(self) -> "pd.DataFrame":
        """Each run's best point."""
        return self._frame_of("best")

    @cached_property
    def evaluations(self) -> "pd.DataFrame":
        """Every evaluation of its slow runs so far, in your names and units."""
        results = self._outputs.data
        header, rows = EvaluationTable(results).table()
        frame = _to_data_frame((header, rows := list(rows)))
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
        return _to_data_frame(csv_files.generations(self._outputs.data))

    @cached_property
    def ranking(self) -> "pd.DataFrame":
        """One row per variant, the best first."""
        return _to_data_frame(csv_files.ranking(self._outputs.ranking))

    @property
    def table(self) -> str:
        """The comparison, in Markdown."""
        return markdown.render(self._outputs.tables)

    @property
    def finding(self) -> str:
        """The result in one sentence."""
        return self._outputs.finding

    def _frame_of(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        table = RUN_TABLES[name](self._outputs.data)
        columns = {k: found for k, found in enumerate(table.whole_columns()) if len(found)}
        frame = pd.DataFrame(columns, columns=range(len(table.header)), copy=False)
        return frame.set_axis(table.header, axis="columns")

    def __repr__(self) -> str:
        return f"Campaign({str(self.path)!r})"

    def _repr_markdown_(self) -> str:
        outputs = self._outputs
        table = self.table
        if len(cells := outputs.results.manifest.open_cells) == 1 and cells[0].user_defined:
            table = "\n".join(
                ["```", *chain(*map(study_lines, studies_of(outputs.results, current=True))), "```"]
            )
        if outputs.leads_with_ranking:
            leading = ranking_table(outputs.comparison, outputs.ranking, LEADING_VARIANTS)
            table = markdown.render([leading])
        finding = markdown.escape_markdown(self.finding)
        return f"{finding}\n\n{table}\n\nSee `{self.path / 'report.html'}`."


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


def load(path: str | os.PathLike[str]) -> Campaign:
    """Open a campaign folder, finished or not. Nothing in it is changed.

    Each table is read when you first ask for it, and holds the runs that had ended by now.
    """
    return Campaign(Outputs.read(Path(path)))


def _to_data_frame(sheet: CsvTable) -> "pd.DataFrame":
    import pandas as pd

    header, rows = sheet
    return pd.DataFrame(list(rows), columns=header)
