"""Everything that is derived from a campaign's records."""

from functools import cached_property
from pathlib import Path

from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.outputs import coco, csv_files
from mulambda.experiments.outputs.tables import latex, markdown
from mulambda.experiments.outputs.tables.layout import Table, tables_of
from mulambda.experiments.results.comparison import Comparison, compare
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import Summaries, summarise_all
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.lines import write_atomically


class Outputs:
    """A campaign's summaries, tables and report, derived from its results and never read back."""

    def __init__(self, results: CampaignResults, settings: CampaignSettings, path: Path) -> None:
        self.results, self.settings, self.path = results, settings, path

    @classmethod
    def read(cls, path: Path) -> "Outputs":
        """Load a folder's results, with the table settings that it was run with."""
        results = CampaignResults.read(folder := CampaignFolder(path))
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
        csv_files.write_csv(path / "runs.csv", *csv_files.runs(results))
        csv_files.write_csv(path / "summary.csv", *csv_files.summary(results, self.summaries))
        csv_files.write_csv(path / "best.csv", *csv_files.best(results))
        csv_files.write_csv(path / "table.csv", *csv_files.comparison(self.comparison))
        csv_files.write_traces(path / "traces.csv", results)
        write_atomically(path / "table.md", markdown.render(self.tables))
        write_atomically(path / "table.tex", latex.render(self.tables))
        coco.write_coco_data(path / "coco", results)

    def write_report(self) -> None:
        from mulambda.experiments.outputs.report.page import write_page

        figures = []
        if self.settings.figures:
            from mulambda.experiments.outputs.report.figures import save_figures

            figures = save_figures(self.path, self.results, self.summaries, self.comparison)
        write_page(self.path, self.results, self.comparison, self.tables, figures)
