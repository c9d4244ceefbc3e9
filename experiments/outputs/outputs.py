"""Everything that is derived from a campaign's records."""

from pathlib import Path

from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.outputs import coco, csv_files
from mulambda.experiments.outputs.evaluations import EvaluationTable
from mulambda.experiments.outputs.tables import latex, markdown
from mulambda.experiments.outputs.tables.analysis import Analysis
from mulambda.experiments.outputs.tables.overview import effects_table, ranking_table
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.campaign import CampaignFolder
from mulambda.platform.folder.lines import write_atomically


class Outputs(Analysis):
    """The files that are derived from a campaign's results, and never read back."""

    def __init__(self, results: CampaignResults, settings: CampaignSettings, path: Path) -> None:
        super().__init__(results, settings.table)
        self.settings, self.path = settings, path

    @classmethod
    def read(cls, path: Path) -> "Outputs":
        """Load a folder's results, with the table settings that it was run with."""
        results = CampaignResults.read(folder := CampaignFolder(path))
        return cls(results, CampaignSettings.of(results.manifest.settings), folder.path)

    def write_tables(self) -> None:
        results, path = self.results, self.path
        csv_files.write_csv(path / "runs.csv", *csv_files.runs(results))
        csv_files.write_csv(path / "summary.csv", *csv_files.summary(results, self.summaries))
        csv_files.write_csv(path / "best.csv", *csv_files.best(results))
        csv_files.write_csv(path / "table.csv", *csv_files.comparison(self.comparison))
        if evaluations := EvaluationTable(results):
            evaluations.write(path)
        csv_files.write_traces(path / "traces.csv", results)
        if any(record.generation_trace for _, record in results):
            csv_files.write_csv(path / "generations.csv", *csv_files.generations(results))
        write_atomically(path / "table.md", markdown.render(self.tables))
        write_atomically(path / "table.tex", latex.render(self.tables))
        if len(self.comparison.variants) > 1 and self.comparison.rows:
            csv_files.write_csv(path / "ranking.csv", *csv_files.ranking(self.ranking))
            overview = [ranking_table(self.comparison, self.ranking)]
            overview += [effects_table(self.effects)] if self.effects else []
            write_atomically(path / "ranking.md", markdown.render(overview))
            write_atomically(path / "ranking.tex", latex.render(overview))
        if self.changes is not None:
            csv_files.write_csv(path / "changes.csv", *csv_files.changes(self.changes))
        coco.write_coco_data(path / "coco", results)

    def write_report(self) -> None:
        from mulambda.experiments.outputs.report.page import write_page

        figures = []
        if self.settings.figures:
            from mulambda.experiments.outputs.report.figures import render_figures

            figures = render_figures(self, self.path / "figures")
        write_page(self.path, self, figures)
