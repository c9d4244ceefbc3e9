"""What a campaign's records show, worked out once for the terminal, the files and the report."""

import itertools
from functools import cached_property

from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.outputs.tables.change_table import change_finding
from mulambda.experiments.outputs.tables.design_text import design_finding
from mulambda.experiments.outputs.tables.finding import finding
from mulambda.experiments.outputs.tables.layout import Table, tables_of
from mulambda.experiments.outputs.tables.study_text import study_finding, trade_off_finding
from mulambda.experiments.results.changes import Change, find_changes
from mulambda.experiments.results.comparison import Comparison, compare, find_baseline
from mulambda.experiments.results.design import DesignResults, designs_of
from mulambda.experiments.results.ranking import Ranking, rank_variants
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.setting_effects import SettingEffect, setting_effects
from mulambda.experiments.results.study import ProblemStudy, studies_of
from mulambda.experiments.results.summary import Summaries, with_speedups
from mulambda.experiments.results.trade_off import TradeOff, trade_offs

MOST_STUDIES = 10
MOST_DETAILED = 4  # problems that get figures, and whose variables are ranked


class Analysis:
    def __init__(self, results: CampaignResults, settings: CampaignSettings) -> None:
        self.settings = settings
        self.data = results  # under the names that files of runs keep
        self.results = results.with_renames(settings.figure.labels)
        self._table = table = settings.table
        if (
            table.baseline is not None
            and table.baseline not in self.results.labels.variant.values()
        ):
            names = {label: key for key, label in results.labels.variant.items()}
            baseline = self.results.labels.variant[
                names[find_baseline(table.baseline, list(names))]
            ]
            self._table = table.model_copy(update={"baseline": baseline})

    @cached_property
    def summaries(self) -> Summaries:
        cells = self.results.cells
        return with_speedups(cells, {cell.id: self.results.summary(cell).row for cell in cells})

    @cached_property
    def comparison(self) -> Comparison:
        return compare(self.results, self._table)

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
        return list(itertools.islice(studies_of(self.results), MOST_STUDIES))

    @cached_property
    def designs(self) -> list[DesignResults]:
        return list(designs_of(self.results))

    @property
    def open_design(self) -> DesignResults | None:
        """The design, if that is all that the campaign has open."""
        cells = self.results.manifest.open_cells
        return next((each for each in self.designs[:1] if [each.cell] == cells), None)

    @cached_property
    def trade_offs(self) -> list[TradeOff]:
        return trade_offs(self.results)

    @property
    def is_design_study(self) -> bool:
        """Whether it asks for the best points of the user's problems, and compares no variants."""
        is_one = len(self.comparison.variants) == 1 or self.is_one_study
        return is_one and all(cell.user_defined for cell in self.results.cells)

    @property
    def is_one_study(self) -> bool:
        """Whether all of its cells have shared their results, so that none can be said to win."""
        studies = {cell.study for cell in self.results.cells}
        return len(studies) == 1 and all(studies) and len(self.results.cells) > 1

    @cached_property
    def changes(self) -> list[Change] | None:
        """None, unless it compares two campaigns."""
        is_comparing = any(cell.campaign for cell in self.results.cells)
        return find_changes(self.comparison, self.results.labels) if is_comparing else None

    @cached_property
    def tables(self) -> list[Table]:
        """The comparison, then the parallel runs' timing if that was studied."""
        return tables_of(self.comparison, self.results, self.summaries)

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
