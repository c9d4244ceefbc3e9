"""What a campaign's records show, worked out once for the terminal, the files and the report."""

import itertools
import logging
from functools import cached_property

from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.outputs.tables.change_table import change_finding
from mulambda.experiments.outputs.tables.design_text import design_finding
from mulambda.experiments.outputs.tables.finding import finding
from mulambda.experiments.outputs.tables.layout import Table, tables_of
from mulambda.experiments.outputs.tables.overview import group_table
from mulambda.experiments.outputs.tables.study_text import study_finding, trade_off_finding
from mulambda.experiments.outputs.tables.view_text import import_caveats
from mulambda.experiments.results.changes import Change, find_changes
from mulambda.experiments.results.comparison import Comparison, compare, find_baseline
from mulambda.experiments.results.design import DesignResults, designs_of
from mulambda.experiments.results.groups import compare_groups
from mulambda.experiments.results.ranking import Ranking, rank_variants
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.setting_effects import SettingEffect, setting_effects
from mulambda.experiments.results.study import ProblemStudy, studies_of
from mulambda.experiments.results.summary import Summaries, with_speedups
from mulambda.experiments.results.trade_off import TradeOff, trade_offs
from mulambda.experiments.results.view import ViewResults

_LOG = logging.getLogger("mulambda")
MOST_STUDIES = 10
MOST_DETAILED = 4  # problems that get figures, and whose variables are ranked


def summaries_of(results: CampaignResults) -> Summaries:
    cells = results.cells
    return with_speedups(cells, {cell.id: results.summary(cell).row for cell in cells})


class Analysis:
    """A view of a campaign, with all that follows from it."""

    def __init__(self, results: CampaignResults, settings: CampaignSettings) -> None:
        self.settings = settings
        self.data = results  # whole, and under the names that files of runs keep
        named = results.with_renames(settings.figure.labels)
        table = settings.table
        choice = TableSettings(variants=table.variants, problems=table.problems)
        self.chosen = ViewResults(named, choice)  # the view's cells, with their runs whole
        shown = self.chosen.labels.variant
        if table.baseline is not None and table.baseline not in shown.values():
            names = {results.labels.variant[key]: label for key, label in shown.items()}
            baseline = names[find_baseline(table.baseline, list(names))]
            table = table.model_copy(update={"baseline": baseline})
        self.results = ViewResults(named, table)

    @cached_property
    def summaries(self) -> Summaries:
        return summaries_of(self.results)

    @cached_property
    def comparison(self) -> Comparison:
        return compare(self.results)

    def warn_of_unlike_runs(self) -> None:
        """Log what the caption says of imported runs."""
        if any(cell.is_imported for cell in self.results.cells):
            for sentence in import_caveats(self.comparison):
                _LOG.warning(sentence)

    @cached_property
    def groups(self) -> dict[str, Comparison]:
        return compare_groups(self.comparison)

    @cached_property
    def _has_own_rows(self) -> bool:
        """Whether its rows and targets are those of the runs themselves."""
        table = self.settings.table
        rows = [set(each.labels.problem.values()) for each in (self.chosen, self.results)]
        return rows[0] == rows[1] and not table.has_targets and table.measure != "aocc"

    @cached_property
    def shows_points(self) -> bool:
        """Whether the journals hold the best points of all that it compares."""
        has_imports = any(cell.is_imported for cell in self.results.cells)
        return self._has_own_rows and not self.settings.table.budget and not has_imports

    @cached_property
    def ranking(self) -> Ranking:
        return rank_variants(self.comparison)

    @property
    def leads_with_ranking(self) -> bool:
        return self.ranking.is_large and bool(self.comparison.rows)

    @cached_property
    def effects(self) -> list[SettingEffect]:
        return setting_effects(self.comparison, self.results.manifest.swept, self.results.renames)

    @cached_property
    def studies(self) -> list[ProblemStudy]:
        """Those of the first of the user's own problems."""
        return list(
            itertools.islice(studies_of(self.chosen), MOST_STUDIES if self.shows_points else 0)
        )

    @cached_property
    def designs(self) -> list[DesignResults]:
        return list(designs_of(self.chosen)) if self._has_own_rows else []

    @property
    def open_design(self) -> DesignResults | None:
        """The design, if that is all that the campaign has open."""
        cells = self.chosen.manifest.open_cells
        return next((each for each in self.designs[:1] if [each.cell] == cells), None)

    @cached_property
    def trade_offs(self) -> list[TradeOff]:
        return trade_offs(self.chosen) if self.shows_points else []

    @property
    def is_design_study(self) -> bool:
        """Whether it asks for the best points of the user's problems, and compares no variants."""
        is_one = len(self.comparison.variants) == 1 or self.is_one_study
        return (
            is_one and self.shows_points and all(cell.user_defined for cell in self.results.cells)
        )

    @property
    def is_one_study(self) -> bool:
        """Whether all of its cells have shared their results, so that none can be said to win."""
        studies = {cell.study for cell in self.results.cells}
        is_shared = len(studies) == 1 and all(studies) and len(self.results.cells) > 1
        return is_shared and self.shows_points

    @cached_property
    def changes(self) -> list[Change] | None:
        """None, unless it compares two campaigns."""
        is_comparing = any(cell.campaign for cell in self.results.cells)
        return find_changes(self.comparison, self.results.labels) if is_comparing else None

    @cached_property
    def tables(self) -> list[Table]:
        """The comparison, then any groups' ranks, and parallel runs' timing if that was studied."""
        compared, *timing = tables_of(self.comparison, self.results, self.summaries)
        return [compared, *([group_table(self.groups)] if self.groups else []), *timing]

    @property
    def finding(self) -> str:
        if self.changes is not None:
            return change_finding(self.changes)
        if self.open_design:
            return design_finding(self.open_design)
        trade_off = self.is_design_study and len(self.trade_offs) == 1
        if trade_off and (sentence := trade_off_finding(self.trade_offs[0])):
            return sentence
        if self.is_one_study:
            return study_finding(self.studies[0]) or f"{self.studies[0].label} has no result."
        if self.is_design_study and len(self.studies) == 1 and self.studies[0].best is None:
            return study_finding(self.studies[0]) or finding(self.comparison)
        return finding(self.comparison)

    @property
    def headline(self) -> str:
        """The finding or, where there is just one problem of the user's, its best point's."""
        is_single = self.is_design_study and len(self.studies) == 1 and not self.open_design
        return (is_single and study_finding(self.studies[0])) or self.finding
