"""A campaign from its start or resumption to its tables."""

import contextlib
import dataclasses
import importlib.util
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from mulambda.experiments.campaign.adding import add_cells, replace_cells
from mulambda.experiments.campaign.continuation import changed_keys, find_successors
from mulambda.experiments.campaign.extension import extend_manifest
from mulambda.experiments.campaign.joining import Revision
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.experiments.campaign.manifests import (
    check_view,
    is_tracked,
    new_manifest,
    note_checksums,
    note_versions,
    settings_to_save,
    write_manifest_and_config,
)
from mulambda.experiments.campaign.project_copy import importing_copies
from mulambda.experiments.campaign.race import Race
from mulambda.experiments.campaign.retrying import reopen_failed_runs, withdraw_failed_calls
from mulambda.experiments.campaign.runner import CampaignRunner
from mulambda.experiments.campaign.sources import keep_sources
from mulambda.experiments.config.keys import section_of
from mulambda.experiments.config.recipe import Recipe
from mulambda.experiments.config.schema import CampaignSettings
from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.outputs.tracking.process import TrackingProcess
from mulambda.experiments.planning.cell import CALLABLE
from mulambda.experiments.planning.disk import disk_notes
from mulambda.experiments.planning.manifest import Manifest, without_passwords
from mulambda.experiments.planning.plan import Plan, make_plan
from mulambda.experiments.planning.validation import CellValidator
from mulambda.experiments.problems.known import objective_identity
from mulambda.experiments.results.merging import Merger
from mulambda.experiments.results.results import CampaignResults
from mulambda.platform.cluster.pools import Cluster
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder
from mulambda.platform.objectives.user_modules import checksum
from mulambda.strategies.common.errors import InputError

_LOG = logging.getLogger("mulambda")


@dataclasses.dataclass
class OpenCampaign:
    """A locked folder, with all that is needed to finish it."""

    folder: CampaignFolder
    plan: Plan
    results: CampaignResults

    def run(
        self,
        progress: ProgressListener,
        on_tables: Callable[[Outputs], None] | None = None,
        cluster: Cluster | None = None,
    ) -> Outputs:
        """Do the unfinished runs. `on_tables` need not wait for the figures or for MLflow."""
        settings = self.plan.settings
        for note in self.plan.notes:
            _LOG.warning(note)
        for note in disk_notes(self.plan, self.results.count_unfinished, self.folder.path):
            _LOG.warning(note)
        specs = self.plan.cell_specs
        if settings.trace == "full":
            specs = {k: dataclasses.replace(s, traces_generations=True) for k, s in specs.items()}
        race = Race(self.results, settings.table) if settings.race else None
        runner = CampaignRunner(self.results, specs, progress, race)
        with TrackingProcess(self.folder, settings.tracking), Cluster(settings.cluster) as own:
            try:
                runner.run(cluster or own, settings.plugins)
            except KeyboardInterrupt:
                own.release()
                self._report_so_far()
                raise
            own.release()
            return self._write_outputs(on_tables)

    def _report_so_far(self) -> None:
        """Leave no outdated tables or report behind. A second Ctrl-C does without."""
        _LOG.warning("Writing the report so far. Ctrl-C skips that.")
        with contextlib.suppress(KeyboardInterrupt, OSError):
            outputs = Outputs(self.results, self.plan.settings)
            outputs.write_tables()
            outputs.write_page_alone()

    def publish(self, on_tables: Callable[[Outputs], None]) -> None:
        """Bring the outputs and MLflow up to date with records that no runner has made."""
        with TrackingProcess(self.folder, self.plan.settings.tracking):
            self._write_outputs(on_tables)

    def _write_outputs(self, on_tables: Callable[[Outputs], None] | None) -> Outputs:
        outputs = Outputs(self.results, self.plan.settings)
        outputs.write_tables()
        if on_tables:
            on_tables(outputs)
        outputs.write_run_files()
        outputs.write_report()
        return outputs


@contextlib.contextmanager
def begin_campaign(plan: Plan, command: str) -> Iterator[OpenCampaign]:
    """Open a new campaign; with `resume=true`, the one in its folder if that is the same."""
    if any(cell.is_by_hand for cell in plan.cells.values()):
        raise InputError("Nothing evaluates problem=by_hand: use `mulambda ask DIR N`.")
    is_resumed = plan.settings.resume and (Path(str(plan.settings.output)) / MANIFEST).exists()
    with (_same_campaign if is_resumed else new_campaign)(plan, command) as campaign:
        yield campaign


def _check_tracking(plan: Plan) -> None:
    if is_tracked(plan.settings) and importlib.util.find_spec("mlflow") is None:
        raise InputError("MLflow is not installed: pip install mlflow, or set tracking=none.")


@contextlib.contextmanager
def new_campaign(plan: Plan, command: str) -> Iterator[OpenCampaign]:
    _check_tracking(plan)
    manifest = new_manifest(plan, command)
    folder = CampaignFolder.create(plan.settings.output, manifest.name)
    with folder.locked():
        folder.refuse_if_used()  # two commands may have named one output at once
        keep_sources(folder, manifest, plan)
        write_manifest_and_config(folder, manifest)
        yield OpenCampaign(folder, plan, CampaignResults(manifest, folder, caching=True))


@contextlib.contextmanager
def _same_campaign(plan: Plan, command: str) -> Iterator[OpenCampaign]:
    """Go on with the campaign in the plan's folder, under the plan's cluster and tracking."""
    _check_tracking(plan)
    folder = CampaignFolder(Path(str(plan.settings.output)))
    with folder.locked():
        manifest = Manifest.read(folder)
        kept = {key: manifest.recipe[key] for key in ("defaults", "model_rule")}
        again = make_plan(dataclasses.replace(plan.recipe, **kept))
        successors = find_successors(folder, manifest.cells, again.cells.values())
        if replace_cells(folder, manifest, successors) or _moves_on(folder, manifest, again):
            manifest.recipe = vars(again.recipe)
        held = {cell.id: cell for cell in manifest.cells}
        if not again.cells.keys() <= held.keys():
            _check_that_it_began_the_campaign(folder, manifest, again, command)
        held = {key: cell for cell in manifest.cells for key in cell.replaces} | held
        for key in again.cells.keys() & held.keys():
            held[key].runs = max(held[key].runs, again.cells[key].runs)
        cells = {cell.id: cell for cell in manifest.cells}
        changed = Plan(Recipe(**manifest.recipe), plan.settings, cells)
        yield go_on(folder, manifest, changed, command)


def _moves_on(folder: CampaignFolder, manifest: Manifest, plan: Plan) -> bool:
    """Go on with a single run of the user's problem, if the plan asks another question of that."""
    old, *others = manifest.open_cells
    new, *more = plan.cells.values()
    is_single = not (others or more) and old.runs == new.runs == 1 and old.slow and new.slow
    is_same = objective_identity(old.settings) == objective_identity(new.settings)
    keys = changed_keys(old, new)
    if not (is_single and is_same and old.user_defined) or "seed" in keys:
        return False
    if not any(Revision([key]).keeps_the_variant for key in keys if section_of(key) != "stop"):
        return False
    add_cells(folder, manifest, plan, Revision(keys))
    manifest.add_given(plan.recipe.given())
    return True


def _check_that_it_began_the_campaign(
    folder: CampaignFolder, manifest: Manifest, plan: Plan, command: str
) -> None:
    """Refuse a command whose cells the campaign lacks, unless it once had them."""
    ids = {key for cell in manifest.cells for key in (cell.id, *cell.replaces)}
    is_upgraded = bool(manifest.recipe["defaults"])  # today the command may mean other cells
    is_repeated = without_passwords(command) in manifest.commands
    if plan.cells.keys() <= ids:
        _LOG.warning("The campaign keeps the stop rules that a later command has given it.")
    elif is_upgraded and is_repeated and plan.recipe.files == manifest.recipe["files"]:
        _LOG.warning("The campaign keeps the settings that an earlier version has given it.")
    else:
        raise InputError(
            f"{folder.path} holds another campaign, begun by `{manifest.commands[0]}`. Choose "
            "another output=…, or add to it with `mulambda resume`."
        )


def go_on(folder: CampaignFolder, manifest: Manifest, plan: Plan, command: str) -> OpenCampaign:
    """Prepare the unfinished runs of a locked folder, and save what a command has changed."""
    if any(cell.campaign for cell in manifest.cells):
        raise InputError(f"{folder.path} compares two campaigns: resume those, and compare again.")
    manifest.settings = settings_to_save(plan.settings)
    was_raced = manifest.undo_race()  # any race decides anew, from the records
    results = CampaignResults(manifest, folder, caching=True)
    validator = CellValidator()
    for cell in manifest.cells:
        if cell.id not in plan.cell_specs and results.count_unfinished(cell):
            with _naming_a_moved_project(manifest, folder):
                plan.cell_specs[cell.id] = validator.validate_saved(cell)
    changed = list(manifest.changed_files)
    copies = len(manifest.sources)
    note_checksums(manifest, plan)
    note_versions(manifest, plan)
    if command:
        check_view(manifest, plan.settings)
    if any(map(results.count_unfinished, manifest.cells)):
        keep_sources(folder, manifest, plan)
    else:
        manifest.changed_files = changed  # no run will see the new code
    if command:
        if (shown := without_passwords(command)) != manifest.commands[-1]:
            manifest.commands.append(shown)
        write_manifest_and_config(folder, manifest)
    elif was_raced or (manifest.changed_files, len(manifest.sources)) != (changed, copies):
        manifest.write(folder)
    if reopen_failed_runs(results):
        results = CampaignResults(manifest, folder, caching=True)
        manifest.write(folder)  # at which a live page reads anew
    return OpenCampaign(folder, plan, results)


@contextlib.contextmanager
def _naming_a_moved_project(manifest: Manifest, folder: CampaignFolder) -> Iterator[None]:
    """Say why an error names a path that the user has left behind."""
    try:
        yield
    except InputError as error:
        project = Path(manifest.recipe["folder"])
        if project.exists() or str(project) not in str(error):
            raise
        place = manifest.settings.get("output") or f"results/{folder.path.name}"
        raise InputError(
            f"{error} The campaign in {folder.path} was begun in {project}, which is gone. It "
            f"finds your files again if it lies among them as it did then, at {place}."
        ) from None


@contextlib.contextmanager
def resume_campaign(
    path: Path,
    overrides: Sequence[str],
    folders: Sequence[Path],
    command: str,
    *,
    retry_failed: bool = False,
    choice: TableSettings | None = None,
) -> Iterator[OpenCampaign]:
    """Open an existing campaign for more work.

    Overrides may add runs or cells, or move the campaign; they never remove anything.
    """
    folder = CampaignFolder(path)
    folder.read_manifest()
    with folder.locked(), importing_copies(path, manifest := Manifest.read(folder)):
        if any(cell.problem == CALLABLE for cell in manifest.cells):
            if retry_failed:
                withdraw_failed_calls(folder, manifest)
            raise InputError(f"{folder.path} was begun by `mulambda.minimize`: call that again.")
        warn_of_changed_experiment(manifest)
        with _naming_a_moved_project(manifest, folder):
            plan = extend_manifest(folder, manifest, overrides, folders, choice)
        if retry_failed:
            withdraw_failed_calls(folder, manifest)
        yield go_on(folder, manifest, plan, command if overrides or retry_failed else "")


def warn_of_changed_experiment(manifest: Manifest) -> None:
    for saved, file in Recipe(**manifest.recipe).files.items():
        if Path(file).is_file() and checksum(Path(file)) != saved:
            _LOG.warning(
                "%s has changed, but the campaign goes on with the settings that it began with. "
                "To change one, give it as an override.",
                file,
            )


def save_merged(
    merger: Merger, settings: CampaignSettings, *, keeps_view: bool = True, is_kept: bool = True
) -> CampaignResults:
    """Save merged campaigns as a new folder, whose own view may be that of the settings."""
    manifest = merger.manifest
    check_view(manifest, settings)
    own = CampaignSettings.of(manifest.settings).table
    saved = settings if keeps_view else dataclasses.replace(settings, table=own)
    manifest.settings = saved.effective()
    if is_kept:
        folder = CampaignFolder.create(settings.output, manifest.name)
    else:
        folder = CampaignFolder.temporary()
    merger.write(folder)
    write_manifest_and_config(folder, manifest)
    return CampaignResults(manifest, folder, caching=True)
