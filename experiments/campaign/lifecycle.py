"""A campaign from its start or resumption to its tables."""

import contextlib
import dataclasses
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from mulambda.experiments.campaign.extension import extend_manifest
from mulambda.experiments.campaign.journals import hand_down
from mulambda.experiments.campaign.runner import Progress, Runner
from mulambda.experiments.config.keys import Flat, nest
from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.outputs.tracking.process import Follower
from mulambda.experiments.planning.labels import Labels
from mulambda.experiments.planning.manifest import Manifest, without_passwords
from mulambda.experiments.planning.plan import Plan
from mulambda.experiments.planning.validation import Validator
from mulambda.experiments.results.comparison import find_baseline
from mulambda.experiments.results.results import Results
from mulambda.platform.cluster.pools import Cluster
from mulambda.platform.folder.campaign import Folder
from mulambda.platform.folder.lines import Appender, replace
from mulambda.platform.folder.record import to_line

_LOG = logging.getLogger("mulambda")


@dataclasses.dataclass
class OpenCampaign:
    """A locked folder, with all that is needed to finish it."""

    folder: Folder
    plan: Plan
    results: Results

    def run(
        self,
        progress: Progress,
        on_tables: Callable[[Outputs], None] | None = None,
        cluster: Cluster | None = None,
    ) -> Outputs:
        """Do the unfinished runs. `on_tables` need not wait for the figures or for MLflow."""
        settings = self.plan.settings
        for note in self.plan.notes:
            _LOG.warning(note)
        with Follower(self.folder, settings.tracking):
            with contextlib.nullcontext(cluster) if cluster else Cluster(settings.cluster) as own:
                Runner(self.folder, self.results, self.plan.setups, progress).run(
                    own, settings.plugins
                )
            outputs = Outputs(self.results, settings, self.folder.path)
            outputs.write_tables()
            if on_tables:
                on_tables(outputs)
            outputs.write_report()
        return outputs


def describe(plan: Plan, command: str) -> Manifest:
    """The manifest of a new campaign."""
    recipe = plan.recipe
    swept = [key for key in recipe.axes if key not in ("problem", "suite")]
    cells = list(plan.cells.values())
    settings = _stored(plan.settings)
    manifest = Manifest(
        recipe.name,
        cells,
        recipe.given(),
        swept,
        [without_passwords(command)],
        vars(recipe),
        settings,
    )
    _check_baseline(manifest, plan.settings)
    return manifest


@contextlib.contextmanager
def begun(plan: Plan, command: str) -> Iterator[OpenCampaign]:
    manifest = describe(plan, command)
    folder = Folder.create(plan.settings.output, manifest.name)
    with folder.locked():
        folder.refuse_if_used()  # two commands may have named one output at once
        _write(folder, manifest)
        yield OpenCampaign(folder, plan, Results(manifest))


@contextlib.contextmanager
def resumed(
    path: Path, overrides: Sequence[str], folders: Sequence[Path], command: str
) -> Iterator[OpenCampaign]:
    """Overrides may add runs or cells, or move the campaign; they never remove anything."""
    folder = Folder(path)
    folder.read_manifest()
    with folder.locked():
        manifest = Manifest.read(folder)
        known = len(manifest.cells)
        plan = extend_manifest(manifest, overrides, folders)
        manifest.settings = _stored(plan.settings)
        results = Results(manifest, folder.records())
        validator = Validator()
        for cell in manifest.cells:
            if cell.id not in plan.setups and results.unfinished(cell):
                plan.setups[cell.id] = validator.setup(cell.settings)
        if overrides:
            manifest.commands.append(without_passwords(command))
            _check_baseline(manifest, plan.settings)
            hand_down(folder, manifest.cells[:known], manifest.cells[known:])
            _write(folder, manifest)
        yield OpenCampaign(folder, plan, results)


def save_copy(results: Results, output: Path | None) -> Folder:
    """A new campaign folder with these runs, such as those of several merged."""
    folder = Folder.create(output, results.manifest.name)
    with contextlib.closing(Appender(folder.records_path)) as records:
        for cell in results.cells:
            records.append(to_line(record) for record in results.of(cell))
    _write(folder, results.manifest)
    return folder


def _stored(settings: CampaignSettings) -> Flat:
    """With the tracking address fixed, so that a resume from elsewhere goes to the same place."""
    tracked = settings.tracking.name != "none"
    return settings.read() | ({"tracking.uri": settings.tracking.address()} if tracked else {})


def _check_baseline(manifest: Manifest, settings: CampaignSettings) -> None:
    if settings.table.baseline is not None:
        labels = Labels(manifest.cells, manifest.given, manifest.swept)
        find_baseline(settings.table.baseline, list(labels.variant.values()))


def _write(folder: Folder, manifest: Manifest) -> None:
    manifest.write(folder)
    replace(folder.path / "config.yaml", resolved_config(manifest))


def resolved_config(manifest: Manifest) -> str:
    """As YAML: the values that all cells agree on, the values that vary, and the versions."""
    values: dict[str, dict[str, Any]] = defaultdict(dict)
    for cell in manifest.cells:
        for key, value in (cell.settings | {"runs": cell.runs}).items():
            values[key].setdefault(repr(value), value)
    listed = {key: list(found.values()) for key, found in values.items()}
    config = nest({key: found[0] for key, found in listed.items() if len(found) == 1})
    config |= nest(manifest.settings)
    config["varying"] = {key: found for key, found in listed.items() if len(found) > 1}
    config |= {"commands": manifest.commands, "versions": manifest.versions}
    return yaml.safe_dump(without_passwords(config), sort_keys=False, allow_unicode=True)
