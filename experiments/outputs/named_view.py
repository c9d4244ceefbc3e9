"""views/NAME: the tables and the report of one question, beside the campaign's own."""

import json
import re
from pathlib import Path

from mulambda.experiments.config.keys import Flat, section_of
from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.outputs import csv_files
from mulambda.experiments.outputs.csv_writer import CsvTable
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.lines import to_json, write_atomically
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import first_few

_QUESTION = "view.json"
_SECTIONS = ("table", "figure", "figures")


def view_path(campaign: Path, name: str) -> Path:
    if not re.fullmatch(r"\w[\w.+-]{0,99}", name):
        raise InputError(f"'{name}' cannot name a view: use letters, digits and _ . + -")
    return campaign / "views" / name


def with_saved_question(campaign: Path, name: str, given: Flat) -> Flat:
    """The given settings, over those of the view's last writing unless they ask anew."""
    path = view_path(campaign, name) / _QUESTION
    if any(section_of(key) == "table" for key in given) or (given and not path.exists()):
        return given
    if not path.exists():
        names = sorted(each.parent.name for each in campaign.glob(f"views/*/{_QUESTION}"))
        others = f", only {first_few(names, 12)}" if names else ""
        raise InputError(f"{campaign} has no view {name}{others}. To make it, ask a question.")
    try:
        return _question_in(json.loads(path.read_bytes())) | given
    except (OSError, ValueError, AttributeError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None


def _question_in(settings: Flat) -> Flat:
    return {key: value for key, value in settings.items() if section_of(key) in _SECTIONS}


class ViewOutputs(Outputs):
    """A view's own files. Its summary.csv has a row for each target and budget."""

    def __init__(self, results: CampaignResults, settings: CampaignSettings, path: Path) -> None:
        super().__init__(results, settings)
        self._path = path

    @property
    def path(self) -> Path:
        return self._path

    def summary_table(self) -> CsvTable:
        return csv_files.summary(self.results, self.summaries)

    def write(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        question = _question_in(self.settings.effective())
        write_atomically(self.path / _QUESTION, to_json(question, indent=1) + "\n")
        self.write_tables()
        self._write_report()
