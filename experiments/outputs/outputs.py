"""Everything that is derived from a campaign's records."""

import contextlib
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.outputs import coco, csv_files
from mulambda.experiments.outputs.csv_writer import CsvTable, write_csv
from mulambda.experiments.outputs.evaluations import EvaluationTable
from mulambda.experiments.outputs.fit_tables import curve_table, parameter_table
from mulambda.experiments.outputs.front_table import cells_with_fronts, front_table
from mulambda.experiments.outputs.run_tables import RUN_TABLES, write_run_tables
from mulambda.experiments.outputs.tables import latex, markdown
from mulambda.experiments.outputs.tables.analysis import Analysis, summaries_of
from mulambda.experiments.outputs.tables.layout import Table
from mulambda.experiments.outputs.tables.overview import effects_table, ranking_table
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.platform.folder.lines import write_atomically
from mulambda.platform.system.garbage import rare_collections, return_freed_memory

_RUN_CSV = (*RUN_TABLES, "generations", "evaluations", "front", "fit", "fit_curves")
_RUN_FILES = (*(f"{name}.csv" for name in _RUN_CSV), "coco/**/*")
_REPORT_FILES = ("report.html", "figures/*", "activity.jsonl")


class Outputs(Analysis):
    """The files that are derived from a campaign's results, and never read back."""

    @property
    def path(self) -> Path:
        return self.data.folder.path

    def summary_table(self) -> CsvTable:
        """summary.csv. Beside runs.csv, it is of all runs as they were run, whatever the view."""
        return csv_files.summary(self.data, summaries_of(self.data))

    @classmethod
    def read(cls, path: Path) -> "Outputs":
        """Load a folder's results, with the table settings that it was run with."""
        results = CampaignResults.read(CampaignFolder(path))
        return cls(results, CampaignSettings.of(results.manifest.settings))

    def write(self) -> None:
        self.write_tables()
        self.write_run_files()
        self.write_report()

    @rare_collections()
    def write_tables(self) -> None:
        self.results.folder.refuse_if_replaced()
        path = self.path
        width = self.settings.figure.points
        write_csv(path / "summary.csv", self.summary_table())
        write_csv(path / "table.csv", csv_files.comparison(self.comparison))
        write_atomically(path / "table.md", markdown.render(self.tables))
        write_atomically(path / "table.tex", latex.render(self._paper_tables, width))
        if len(self.comparison.variants) > 1 and self.comparison.rows:
            write_csv(path / "ranking.csv", csv_files.ranking(self.ranking))
            overview = [ranking_table(self.comparison, self.ranking)]
            overview += [effects_table(self.effects)] if self.effects else []
            write_atomically(path / "ranking.md", markdown.render(overview))
            write_atomically(path / "ranking.tex", latex.render(overview, width))
        else:
            for ending in ("csv", "md", "tex"):  # of an earlier view
                (path / f"ranking.{ending}").unlink(missing_ok=True)
        if self.groups:
            write_csv(path / "groups.csv", csv_files.groups(self.groups))
        else:
            (path / "groups.csv").unlink(missing_ok=True)
        if self.designs:
            write_csv(path / "effects.csv", csv_files.effects(self.designs))
            write_csv(path / "shares.csv", csv_files.shares(self.designs))
        if self.changes is not None:
            write_csv(path / "changes.csv", csv_files.changes(self.changes))

    @property
    def _paper_tables(self) -> list[Table]:
        """The tables, with a row for each variant where a column for each would not fit."""
        compared, *others = self.tables
        if not self.leads_with_ranking:
            return self.tables
        return [compared.transposed("variant", [p.variant for p in self.ranking.places]), *others]

    def write_run_files(self) -> None:
        """Write the files that grow with the runs."""
        self._unless_current("files", self._write_run_files, _RUN_FILES, repr(self.settings.csv))

    def write_report(self) -> None:
        settings = repr((self.settings.table, self.settings.figure, self.settings.figures))
        self._unless_current("report", self._write_report, _REPORT_FILES, settings)

    def _write_run_files(self) -> None:
        results = self.data
        path = self.path
        tables = {}
        for name, is_wanted in self.settings.csv:
            if is_wanted:
                tables[path / f"{name}.csv"] = RUN_TABLES[name](results)
            else:  # an earlier one may lack runs
                (path / f"{name}.csv").unlink(missing_ok=True)
        write_run_tables(results, tables)
        if evaluations := EvaluationTable(results):
            evaluations.write(path)
        if any(results.summary(cell).traced for cell in results.cells):
            write_csv(path / "generations.csv", csv_files.generations(results))
        has_fits = any(cell.is_fit for cell in results.manifest.open_cells)
        for name, table, is_asked in (
            ("front", front_table, bool(cells_with_fronts(results))),
            ("fit", parameter_table, has_fits),
            ("fit_curves", curve_table, has_fits),
        ):
            if is_asked:
                write_csv(path / f"{name}.csv", table(results))
            else:  # of an earlier question
                (path / f"{name}.csv").unlink(missing_ok=True)
        coco.write_coco_data(path / "coco", results)

    @rare_collections()
    def write_page_alone(self) -> None:
        """Bring report.html up to date at once, without the files of its figures."""
        self._write_report(saves_figures=False)

    @rare_collections()
    def _write_report(self, *, saves_figures: bool = True) -> None:
        from mulambda.experiments.outputs.figures.campaign import describe_figures
        from mulambda.experiments.outputs.figures.paper import save_figure
        from mulambda.experiments.outputs.figures.styles import Roster
        from mulambda.experiments.outputs.report.page import write_page

        roster = Roster(self)
        figures = describe_figures(self, roster) if self.settings.figures else []
        return_freed_memory()  # rendering takes over 100 MB of its own
        if saves_figures and self.settings.figures:
            self._remove_figures_but({figure.name for figure in figures})
        for figure in figures if saves_figures else ():
            (self.path / "figures").mkdir(exist_ok=True)
            save_figure(figure, roster, self.settings.figure.points, self.path / "figures")
        write_page(self.path, self, figures, are_saved=saves_figures)

    def _remove_figures_but(self, names: set[str]) -> None:
        """Remove an earlier view's figures. Its page names them, so a user's files are safe."""
        with contextlib.suppress(OSError):
            page = (self.path / "report.html").read_text(encoding="utf-8", errors="replace")
            for name in set(re.findall(r"Saved as figures/(\w+)\.pdf", page)) - names:
                for ending in ("pdf", "svg"):
                    (self.path / "figures" / f"{name}.{ending}").unlink(missing_ok=True)

    def _unless_current(
        self, name: str, write: Callable[[], None], files: tuple[str, ...], settings: str
    ) -> None:
        """Write some files, unless the cache shows that they and their sources are unchanged."""
        self.results.folder.refuse_if_replaced()
        if not (cache := self.results.records.cache):
            return write()
        sources = self._stamp((MANIFEST, "journals/*"))
        key = [self.results.records.checksum, sources, settings]
        if cache.value(name, key) != self._stamp(files):
            write()
            cache.put(name, key, self._stamp(files))

    def _stamp(self, patterns: tuple[str, ...]) -> int:
        """A checksum of these files' names, sizes and times."""
        found: list[Any] = []
        for path in sorted(path for pattern in patterns for path in self.path.glob(pattern)):
            status = path.stat()
            found.append((path.name, status.st_size, status.st_mtime_ns))
        return zlib.crc32(ascii(found).encode())
