"""Every config key, and the settings that hold for a whole campaign."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from mulambda.experiments.config.keys import GROUPS, UNGROUPED, Flat, hydra_key_message, nest
from mulambda.experiments.config.table import Patterns, TableSettings
from mulambda.experiments.problems.registry import PROBLEMS
from mulambda.platform.cluster.settings import ClusterSettings
from mulambda.platform.parallel.settings import ParallelSettings
from mulambda.platform.tracking.settings import TrackingSettings
from mulambda.platform.workers.simulated import SimulateSettings
from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.settings import (
    Count,
    Maybe,
    Settings,
    Whole,
    choices_of,
    parse_settings,
)
from mulambda.strategies.constraints.settings import ConstraintSettings
from mulambda.strategies.contract.stop import StopSettings
from mulambda.strategies.es.schemes.registry import SCHEMES
from mulambda.strategies.search.registry import STRATEGIES
from mulambda.strategies.search.task import SearchSettings
from mulambda.strategies.space.space import BoundsMode


class CellSettings(Settings):
    """A cell's keys that belong to no group."""

    runs: Maybe[Count] = Field(default=None, description="per cell: 10, or 1 for your own problem")
    seed: Whole = Field(default=0, description="with a run's number, it fixes all that is random")
    bounds: Literal["auto", BoundsMode] = Field(
        default="auto",
        description="how bounds are enforced: not for benchmarks, else by reflection",
    )


_POINTS_IN = {"pt": 1.0, "in": 72.0, "cm": 72 / 2.54, "mm": 72 / 25.4}
_USUAL_WIDTHS = {"column": "8.4cm", "page": "17.4cm"}


def _in_points(width: str) -> float:
    length = _USUAL_WIDTHS.get(width.lower(), width.lower())
    if not (found := re.fullmatch(r"(\d+\.?\d*) *(pt|in|cm|mm)", length)):
        raise ValueError("must be column, page, or a length such as 8.5cm, 3.5in or 240pt")
    if not 140 <= (points := float(found[1]) * _POINTS_IN[found[2]]) <= 2900:
        raise ValueError("must be from 5cm to 100cm")
    return round(points, 1)


class FigureSettings(Settings):
    width: Annotated[str, BeforeValidator(str), AfterValidator(lambda w: _in_points(w) and w)] = (
        Field(
            default="page",
            description="of figures and LaTeX tables: column (8.4cm), page (17.4cm), or a length",
        )
    )
    labels: dict[Annotated[str, BeforeValidator(str)], Annotated[str, BeforeValidator(str)]] = (
        Field(default={}, description="other names for variants, or for words in theirs")
    )

    @property
    def points(self) -> float:
        return _in_points(self.width)


class CsvSettings(Settings):
    runs: bool = Field(default=True, description="write runs.csv")
    best: bool = Field(default=True, description="write best.csv")
    traces: bool = Field(default=True, description="write traces.csv, by far the largest")


class TuneSettings(Settings):
    evaluations: Count = Field(default=300, description="the settings that the search tries")
    repeats: Count = Field(default=5, description="the most runs of each, on each problem")
    finalists: Count = Field(
        default=5, description="the best of them, which meet again on fresh seeds"
    )
    test_problems: Patterns = Field(
        default=(), description="other problems for the last comparison, which no other stage sees"
    )


class _Switches(Settings):
    figures: bool = True
    resume: bool = False
    trace: Literal["best", "full"] = "best"
    race: bool = False


SECTION_MODELS: dict[str, type[Settings]] = {
    "stop": StopSettings,
    "search": SearchSettings,
    "constraints": ConstraintSettings,
    "parallel": ParallelSettings,
    "simulate": SimulateSettings,
    "cluster": ClusterSettings,
    "tracking": TrackingSettings,
    "table": TableSettings,
    "figure": FigureSettings,
    "csv": CsvSettings,
    "tune": TuneSettings,
}


@dataclass(frozen=True)
class CampaignSettings:
    """The settings of a whole campaign: where it runs and is written. None changes a run."""

    cluster: ClusterSettings
    tracking: TrackingSettings
    table: TableSettings
    figure: FigureSettings
    csv: CsvSettings
    tune: TuneSettings
    output: Path | None
    plugins: list[str]
    figures: bool
    resume: bool = False
    trace: str = "best"
    race: bool = False

    @classmethod
    def of(cls, flat: Flat) -> "CampaignSettings":
        nested = nest(flat)
        sections: dict[str, Any] = {
            name: parse_settings(SECTION_MODELS[name], nested.get(name, {}), name)
            for name in ("cluster", "tracking", "table", "figure", "csv", "tune")
        }
        output = Path(str(flat["output"])).expanduser() if flat.get("output") else None
        switches = parse_settings(
            _Switches, {k: flat[k] for k in _Switches.keys() if k in flat}, ""
        )
        if switches.resume and output is None:
            raise InputError("resume=true needs output=…, the folder to go on with.")
        return cls(**sections, output=output, plugins=flat.get("plugins") or [], **vars(switches))

    def effective(self) -> Flat:
        """These settings by their flat keys, without those that have no effect."""
        flat: Flat = {"output": self.output and str(self.output), "plugins": self.plugins}
        flat |= {"figures": self.figures, "trace": self.trace, "race": self.race}
        for name in ("cluster", "tracking", "table", "figure", "csv"):
            flat |= with_section_prefix(name, getattr(self, name).effective())
        return flat


def with_section_prefix(section: str, values: dict[str, Any]) -> Flat:
    """A group's values under their flat keys."""
    return {section if key == "name" else f"{section}.{key}": v for key, v in values.items()}


def all_keys() -> list[str]:
    """Every config key, with those of the registered strategies, schemes and problems."""
    keys = [*GROUPS, *CellSettings.keys(), "suite.problems", "experiment", *UNGROUPED]
    keys += [f"strategy.{key}" for kind in STRATEGIES.values() for key in kind.Settings.all_keys()]
    models = [*SECTION_MODELS.items(), *(("problem", kind) for kind in set(PROBLEMS.values()))]
    keys += [f"{name}.{key}" for name, model in models for key in model.keys() if key != "name"]
    return sorted(set(keys))


def check_keys(keys: Iterable[str]) -> None:
    known = all_keys()
    for key in dict.fromkeys(keys):
        if ".".join(key.split(".")[:2]) in known:
            continue
        if key.startswith(("hydra.", "hydra/")):
            raise InputError(hydra_key_message(key))
        if key in SECTION_MODELS:
            raise InputError(
                f"{key} takes no value: set a key such as {key}.{SECTION_MODELS[key].keys()[0]}."
            )
        elsewhere = [other for other in known if other.rpartition(".")[2] == key.rpartition(".")[2]]
        elsewhere = [other for other in elsewhere if other != "table.target"]  # it stops no run
        if elsewhere and key != "budget":  # table.budget limits no run
            raise InputError(f"Unknown setting '{key}': did you mean {' or '.join(elsewhere)}?")
        raise unknown_name_error("setting", key, known)


def options_of(key: str) -> list[str]:
    """The values that `glob()` can match for a key."""
    if key == "strategy.adaptation":
        return list(SCHEMES)
    name = key.rpartition(".")[2]
    found = (each for model in models_with_key(key) for each in choices_of(model)[name])
    return [str(option) for option in dict.fromkeys(found) if option != "auto"]


def models_with_key(key: str) -> list[type[Settings]]:
    """The groups of settings that have this key."""
    section, _, name = key.rpartition(".")
    models: dict[str, list[type[Settings]]] = {
        "": [CellSettings],
        "strategy": [kind.Settings for kind in STRATEGIES.values()],
        "problem": list(dict.fromkeys(PROBLEMS.values())),
        **{group: [model] for group, model in SECTION_MODELS.items()},
    }
    models["strategy"] += [scheme.Settings for scheme in SCHEMES.values()]
    return [model for model in models.get(section, []) if name in choices_of(model)]
