"""views/NAME: the tables and the report of one question, beside the campaign's own."""

import json
import re
from pathlib import Path
from typing import Any

from mulambda.experiments.config.keys import Flat
from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.outputs import csv_files
from mulambda.experiments.outputs.csv_writer import CsvTable
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.folder.lines import to_json, write_atomically
from mulambda.strategies.common.errors import InputError

_QUESTION = "view.json"
_SECTIONS = ("table", "figure", "figures")


def view_path(campaign: Path, name: str) -> Path:
    if not re.fullmatch(r"\w[\w.+-]{0,99}", name):
        raise InputError(f"'{name}' cannot name a view: use letters, digits and _ . + -")
    return campaign / "views" / name


def saved_question(campaign: Path, name: str) -> Flat:
    """The settings that a view was last written with; none if it is new."""
    path = view_path(campaign, name) / _QUESTION
    try:
        saved: dict[str, Any] = json.loads(path.read_bytes())
        return {key: value for key, value in saved.items() if key.partition(".")[0] in _SECTIONS}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, AttributeError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None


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
        settings = self.settings.effective()
        question = {k: v for k, v in settings.items() if k.partition(".")[0] in _SECTIONS}
        write_atomically(self.path / _QUESTION, to_json(question, indent=1) + "\n")
        self.write_tables()
        self._write_report()
