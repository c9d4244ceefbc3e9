"""A view: chosen cells of a campaign, as if they had been run to other targets and budgets."""

import copy
import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator

from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.planning.cell import Cell
from mulambda.experiments.planning.labels import Labels, is_row_key, problem_name
from mulambda.experiments.results.choosing import choose_cells
from mulambda.experiments.results.questions import Question, questions_of
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.results.summary import CellArrays, CellSummary, Summariser
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.front.measures import Indicator


class ViewResults(CampaignResults):
    """Results from which tables and figures are made. Nothing that reads them need know of cuts.

    Each target and budget makes a cell of its own, as a sweep over `stop.*` would have.
    """

    def __init__(self, source: CampaignResults, settings: TableSettings) -> None:
        vars(self).update(vars(source))  # the records and the summaries are shared
        self.settings = settings
        self._source = source
        manifest = source.manifest
        own_names = source.labels
        if source.renames and (settings.variants or settings.problems):
            own_names = Labels(manifest.cells, manifest.given, manifest.swept)
        cells = choose_cells(manifest.cells, own_names, settings, source.renames)
        self.questions: dict[str, Question] = {}  # by cell; none where runs count as they were
        self._of_source = defaultdict[str, list[Question]](list)
        given = manifest.given
        if settings.cuts_runs:
            for question in self._distinct_questions(cells):
                self.questions[question.cell.id] = question
                self._of_source[question.source.id].append(question)
            cells = [question.cell for question in self.questions.values()]
            given = [*given, *_keys_with_several_values(settings)]
        self.manifest = dataclasses.replace(manifest, cells=cells, given=given)
        self.labels = self._labels()

    def of(self, cell: Cell) -> Iterator[RunResult]:
        if question := self.questions.get(cell.id):
            return map(question.cut, self._source.of(question.source))
        return self._source.of(cell)

    def indicator(self, cell: Cell) -> Indicator:
        question = self.questions.get(cell.id)
        return self._source.indicator(question.source if question else cell)

    def _distinct_questions(self, cells: list[Cell]) -> list[Question]:
        """The questions of these cells. Of cells that become alike, the one that knows most."""
        longest = defaultdict[tuple[str, int], int](int)
        if self.settings.budget or self.settings.measure == "aocc":
            for cell in cells:
                key = problem_name(cell), cell.dimension
                longest[key] = max(longest[key], self._source.summary(cell).longest)
        ours = {(problem_name(cell), cell.dimension) for cell in cells if not cell.is_imported}
        alike = defaultdict(list)
        for cell in cells:
            key = problem_name(cell), cell.dimension
            asked = questions_of(cell, self.settings, longest[key], has_checkpoints=key in ours)
            for question in asked:
                row = sorted((k, v) for k, v in question.cell.settings.items() if is_row_key(k))
                alike[repr(row), self._source.labels.variant[cell.id], cell.code].append(question)
        return [max(each, key=self._extent) for each in alike.values()]

    def _extent(self, question: Question) -> tuple[float, ...]:
        source = question.source
        budget = source.value("stop.evaluations") or math.inf
        is_own_budget = budget == question.cut.evaluations  # a strategy's settings may follow it
        return self.count(source), is_own_budget, budget, -question.cut.evaluations

    def _labels(self) -> Labels:
        """The campaign's own labels, but with the view's targets and budgets in those of rows."""
        labels = copy.copy(self._source.labels)
        for name, own in vars(labels).items():
            setattr(labels, name, {cell.id: own[cell.source] for cell in self.cells})
        if self.questions:
            labels.problem = Labels(self.cells, self.manifest.given, self.manifest.swept).problem
        return labels

    def _key(self, cell: Cell) -> list[int]:
        question = self.questions.get(cell.id)
        return self._source._key(question.source if question else cell)

    def _summarise(self, cell: Cell) -> tuple[CellSummary, CellArrays]:
        """Answer all questions of the cell's records in one pass over them."""
        if cell.id not in self.questions:
            return self._source._summarise(cell)
        questions = self._of_source[cell.source]
        summarisers = [(each, Summariser(each.cell, each.scale)) for each in questions]
        for record in self._source.of(questions[0].source):
            for question, summariser in summarisers:
                summariser.add(question.cut(record))
        answers = {each.cell.id: self._keep(each.cell, summed) for each, summed in summarisers}
        return answers[cell.id]


def _keys_with_several_values(settings: TableSettings) -> Iterator[str]:
    if len(settings.target or settings.precision) > 1:
        yield "stop.target"
    if len(settings.budget) > 1:
        yield "stop.seconds" if settings.budgets[0].unit == "s" else "stop.evaluations"
