"""Everything that is derived from a campaign's records."""

from functools import cached_property
from pathlib import Path

from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.outputs import coco, csv_files
from mulambda.experiments.outputs.tables import latex, markdown
from mulambda.experiments.outputs.tables.layout import Table, tables_of
from mulambda.experiments.results.comparison import Comparison, compare
from mulambda.experiments.results.results import Results
from mulambda.experiments.results.summary import Summaries, summarise_all
from mulambda.platform.folder.campaign import Folder
from mulambda.platform.folder.lines import replace


class Outputs:
    """They are written, and never read back."""

    def __init__(self, results: Results, settings: CampaignSettings, path: Path) -> None:
        self.results, self.settings, self.path = results, settings, path

    @classmethod
    def read(cls, path: Path) -> "Outputs":
        """Those of a folder, with the table settings that it was run with."""
        results = Results.read(folder := Folder(path))
        return cls(results, CampaignSettings.of(results.manifest.settings), folder.path)

    @cached_property
    def summaries(self) -> Summaries:
        return summarise_all(self.results)

    @cached_property
    def comparison(self) -> Comparison:
        return compare(self.results, self.settings.table)

    @cached_property
    def tables(self) -> list[Table]:
        """The comparison, then the parallel runs' timing if there is any."""
        return tables_of(self.comparison, self.results, self.summaries)

    def write_tables(self) -> None:
        results, path = self.results, self.path
        csv_files.write(path / "runs.csv", *csv_files.runs(results))
        csv_files.write(path / "summary.csv", *csv_files.summary(results, self.summaries))
        csv_files.write(path / "best.csv", *csv_files.best(results))
        csv_files.write(path / "table.csv", *csv_files.comparison(self.comparison))
        csv_files.write_traces(path / "traces.csv", results)
        replace(path / "table.md", markdown.render(self.tables))
        replace(path / "table.tex", latex.render(self.tables))
        coco.write(path / "coco", results)

    def write_report(self) -> None:
        from mulambda.experiments.outputs.report.page import write_page

        figures = []
        if self.settings.figures:
            from mulambda.experiments.outputs.report.figures import save_figures

            figures = save_figures(self.path, self.results, self.summaries, self.comparison)
        write_page(self.path, self.results, self.comparison, self.tables, figures)
