"""A view of a campaign from Python."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from mulambda.experiments.outputs import csv_files
from mulambda.experiments.outputs.csv_writer import CsvTable
from mulambda.experiments.outputs.named_view import ViewOutputs, view_path
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.outputs.tables import markdown
from mulambda.experiments.outputs.tables.overview import LEADING_VARIANTS, ranking_table
from mulambda.strategies.common.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


class View:
    """The answer to one question of a campaign's records, which `Campaign.view` asks."""

    def __init__(self, outputs: Outputs) -> None:
        self._outputs = outputs

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """One row per cell; in a view, per cell, target and budget."""
        return to_data_frame(self._outputs.summary_table())

    @cached_property
    def comparison(self) -> "pd.DataFrame":
        """One row per entry of the table, with its tests and effect size, as in table.csv."""
        return to_data_frame(csv_files.comparison(self._outputs.comparison))

    @cached_property
    def ranking(self) -> "pd.DataFrame":
        """One row per variant, the best first."""
        return to_data_frame(csv_files.ranking(self._outputs.ranking))

    @cached_property
    def groups(self) -> "pd.DataFrame":
        """With `by`: one row per group of problems and variant."""
        return to_data_frame(csv_files.groups(self._outputs.groups))

    @cached_property
    def runtime_distribution(self) -> "pd.DataFrame":
        """The share of runs and targets reached, by group and evaluations per variable."""
        outputs = self._outputs
        return to_data_frame(csv_files.runtime_distribution(outputs.results, outputs.comparison))

    @cached_property
    def attainment(self) -> "pd.DataFrame":
        """The share of each cell's runs that had reached a target after a number of evaluations."""
        outputs = self._outputs
        return to_data_frame(csv_files.attainments(outputs.results, outputs.comparison))

    @property
    def table(self) -> str:
        """The comparison, in Markdown."""
        return markdown.render(self._outputs.tables)

    @property
    def finding(self) -> str:
        """The result in one sentence."""
        return self._outputs.finding

    def save(self, name: str) -> Path:
        """Write its tables, figures and report to views/NAME in the campaign's folder."""
        results = self._outputs.data
        if results.folder.is_temporary:
            raise InputError("These results have no folder to save in: give `load` an output.")
        path = view_path(results.folder.path, name)
        ViewOutputs(results, self._outputs.settings, path).write()
        return path

    def __repr__(self) -> str:
        return f"<View: {self.finding}>"

    def _repr_markdown_(self) -> str:
        return f"{markdown.escape_markdown(self.finding)}\n\n{self._leading_table()}"

    def _leading_table(self) -> str:
        outputs = self._outputs
        if not outputs.leads_with_ranking:
            return self.table
        return markdown.render(
            [ranking_table(outputs.comparison, outputs.ranking, LEADING_VARIANTS)]
        )


def to_data_frame(sheet: CsvTable) -> "pd.DataFrame":
    import pandas as pd

    header, rows = sheet
    return pd.DataFrame(list(rows), columns=header)
