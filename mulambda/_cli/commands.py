"""What each command does."""

import contextlib
import os
import shlex
import sys
import threading
import webbrowser
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from mulambda._api.printing import print_line, printable
from mulambda._api.progress import progress_display
from mulambda._cli import listing, terminal
from mulambda._cli.exit_codes import DONE, RUN_FAILED
from mulambda._cli.grammar import CHOICE_FLAGS, VIEW_FLAGS
from mulambda.experiments.campaign import lifecycle
from mulambda.experiments.campaign.by_hand import HandStudy, is_by_hand, open_hand_study
from mulambda.experiments.campaign.manifests import is_tracked, new_manifest, resolved_config
from mulambda.experiments.campaign.rerun import prepare_rerun
from mulambda.experiments.config.compose import compose
from mulambda.experiments.config.keys import Flat, format_value, key_of, section_of
from mulambda.experiments.config.library import ConfigLibrary
from mulambda.experiments.config.overrides import parse_override
from mulambda.experiments.config.plugins import load_plugins
from mulambda.experiments.config.schema import CampaignSettings, check_keys
from mulambda.experiments.config.table import TableSettings
from mulambda.experiments.outputs import csv_files
from mulambda.experiments.outputs.csv_writer import CsvWriter, write_csv
from mulambda.experiments.outputs.exporting import export
from mulambda.experiments.outputs.named_view import ViewOutputs, view_path, with_saved_question
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.planning.disk import disk_notes
from mulambda.experiments.planning.manifest import Manifest, without_passwords
from mulambda.experiments.planning.plan import make_plan
from mulambda.experiments.results.imported import may_be_logs, open_results, refuse_imported
from mulambda.experiments.results.merging import Merger
from mulambda.experiments.results.reproduction import Reproduction
from mulambda.experiments.results.results import CampaignResults
from mulambda.experiments.tuning.stages import STATE, Tuning
from mulambda.platform.folder.campaign import MANIFEST, CampaignFolder, FolderIsGone
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.settings import MAX_POPULATION, parse_settings
from mulambda.strategies.common.words import counted
from mulambda.strategies.contract.stop import StopReason


def run_command(arguments: Namespace) -> int:
    plan = make_plan(compose(arguments.words, arguments.config_dir)[0])
    if arguments.cfg:
        print(resolved_config(new_manifest(plan, arguments.typed)), end="")
        return DONE
    if arguments.dry_run:
        disk = disk_notes(plan, lambda cell: cell.runs, plan.settings.output or Path("results"))
        terminal.show_plan(new_manifest(plan, arguments.typed), [*plan.notes, *disk])
        return DONE
    with lifecycle.begin_campaign(plan, arguments.typed) as campaign:
        return _run_and_show(campaign)


def resume_command(arguments: Namespace) -> int:
    (path,), overrides = _paths_and_overrides(arguments, single=True)
    patterns = {key: text for key in CHOICE_FLAGS if (text := getattr(arguments, key))}
    if (path / STATE).exists():
        if overrides or patterns:
            raise InputError("A tuning is resumed as it was begun, with no overrides.")
        return _tune_and_show(Tuning.read(path), path)
    refuse_imported(path)
    if is_by_hand(path):
        if arguments.retry_failed:
            raise InputError("In a study by hand, measure a failed trial again, and tell that.")
        if patterns:
            raise InputError("A study by hand has no variants or problems to choose from.")
        with open_hand_study(path, overrides, arguments.config_dir, arguments.typed) as study:
            study.update_records()
            return _show_hand_study(study)
    with lifecycle.resume_campaign(
        path,
        overrides,
        arguments.config_dir,
        arguments.typed,
        retry_failed=arguments.retry_failed,
        choice=parse_settings(TableSettings, patterns, "") if patterns else None,
    ) as campaign:
        return _run_and_show(campaign)


def rerun_command(arguments: Namespace) -> int:
    (path,), overrides = _paths_and_overrides(arguments, single=True)
    given = _parse_single_values(overrides, "cluster", "tracking", "figures", "output")
    output = arguments.output or given.get("output")
    overrides = [text for text in overrides if key_of(text) != "output"]
    refuse_imported(path)
    again = prepare_rerun(path, Path(output) if output else None, arguments.typed)
    with lifecycle.resume_campaign(again, overrides, [], arguments.typed) as campaign:
        return _run_and_show(campaign)


def ask_command(arguments: Namespace) -> int:
    path, *words = arguments.words or [""]
    counts = [word for word in words if word.isdecimal()]
    overrides = [word for word in words if word not in counts]
    if (
        not path
        or len(counts) != 1 - arguments.pending
        or any("=" not in w and w[:1] != "~" for w in overrides)
    ):
        raise InputError("Name a folder, and a count or --pending: mulambda ask DIR 8")
    if counts and int(counts[0]) > MAX_POPULATION:
        raise InputError(f"A round has at most {MAX_POPULATION:,} trials.")
    with open_hand_study(Path(path), overrides, arguments.config_dir, arguments.typed) as study:
        header, rows = study.ask(int(counts[0])) if counts else study.pending_plan()
    sys.stdout.flush()
    CsvWriter(sys.stdout.buffer).add_rows([header, *rows])
    sys.stdout.buffer.flush()
    return DONE


def tell_command(arguments: Namespace) -> int:
    if len(arguments.words) != 2:
        raise InputError("Name a study's folder and its plan: mulambda tell DIR plan.csv")
    path, plan = map(Path, arguments.words)
    CampaignFolder(path).read_manifest()
    with open_hand_study(path, [], [], "") as study:
        print_line("\n".join(map(printable, study.tell(plan))))
        return _show_hand_study(study)


def _show_hand_study(study: HandStudy) -> int:
    campaign = study.campaign
    if pending := study.pending_text():
        print_line(pending)
    campaign.publish(terminal.show_results)
    terminal.show_output_paths(campaign.folder.path, tracked=is_tracked(campaign.plan.settings))
    return DONE


def report_command(arguments: Namespace) -> int:
    paths, overrides = _paths_and_overrides(arguments, single=False)
    given = _report_settings(arguments, overrides)
    if arguments.compare and len(paths) != 2:
        raise InputError("Name two campaign folders: mulambda report OLD NEW --compare")
    name = arguments.view
    if name is not None:
        given = with_saved_question(paths[0], name, given)
    given = {"output": None, "figures": True} | given
    is_merged = len(paths) > 1 or given["output"] or may_be_logs(paths[0])
    if is_merged:
        merger = Merger(paths, arguments.typed, apart=arguments.compare)
        settings = CampaignSettings.of(merger.manifest.settings | given)
        results = lifecycle.save_merged(merger, settings, keeps_view=name is None)
    else:
        manifest = Manifest.read(folder := CampaignFolder(paths[0]))
        settings = CampaignSettings.of(manifest.settings | given)
        results = CampaignResults(manifest, folder, caching=True)
    home = results.folder.path
    outputs = (
        Outputs(results, settings)
        if name is None
        else ViewOutputs(results, settings, view_path(home, name))
    )
    if is_merged:
        outputs.warn_of_unlike_runs()
    terminal.show_results(outputs)
    if not os.access(home, os.W_OK):
        raise InputError(f"Cannot write to {home}: add --output DIR for the report's files.")
    outputs.write()
    terminal.show_output_paths(outputs.path, tracked=False)
    return DONE


def _report_settings(arguments: Namespace, overrides: list[str]) -> Flat:
    """The keys that a report's overrides and flags set."""
    given: Flat = _parse_single_values(overrides, "table", "figure", "csv", "output", "figures")
    flags = {f"table.{key}": getattr(arguments, key) for key in VIEW_FLAGS}
    given |= {key: value for key, value in flags.items() if value is not None}
    if "figure.labels" in given:
        (given["figure.labels"],) = parse_override(
            f"figure.labels={given['figure.labels']}", list
        ).values[:1]
    return given | ({"output": arguments.output} if arguments.output else {})


def export_command(arguments: Namespace) -> int:
    (path,), overrides = _paths_and_overrides(arguments, single=True)
    if overrides:
        raise InputError(f"mulambda export takes no settings, such as {overrides[0]}.")
    results = open_results(path)
    export(results, arguments.format, arguments.output)
    print_line(f"{arguments.output} holds {counted(results.count(*results.cells), 'run')}.")
    if failed := results.count_failed(*results.cells):
        runs = counted(failed, "failed run")
        print_line(f"These logs cannot mark a failure: {runs} will look finished.", sys.stderr)
    if results.missing:
        print_line(f"The campaign still lacks {counted(results.missing, 'run')}.", sys.stderr)
    return DONE


def sync_command(arguments: Namespace) -> int:
    from mulambda.experiments.outputs.tracking.publisher import publish, short_error_text

    (path,), overrides = _paths_and_overrides(arguments, single=True)
    stored = Manifest.read(folder := CampaignFolder(path)).settings
    tracking = CampaignSettings.of(stored | _parse_single_values(overrides, "tracking")).tracking
    address = without_passwords(tracking.address())
    try:
        publish(folder, tracking)
    except Exception as error:
        # Our own errors end with their remedy, which must not be cut off.
        text = str(error) if isinstance(error, InputError) else short_error_text(error)
        cause = without_passwords(text)
        raise InputError(f"Cannot send to MLflow at {address}: {cause}") from None
    print(f"MLflow at {address} now holds {folder.path.name}.")
    return DONE


def tune_command(arguments: Namespace) -> int:
    tuning = Tuning.of(
        *compose(arguments.words, arguments.config_dir, tuning=True), arguments.typed
    )
    return _tune_and_show(tuning, tuning.begin())


def list_command(arguments: Namespace) -> int:
    given = _parse_single_values([word for word in arguments.words if "=" in word], "plugins")
    load_plugins(given.get("plugins", "").strip("[]").split(","))
    listing.show_topics(
        [word for word in arguments.words if "=" not in word], ConfigLibrary(arguments.config_dir)
    )
    return DONE


def ui_command(arguments: Namespace) -> int:
    from mulambda.platform.tracking.ui import serve_ui

    _check_port(arguments.port)
    tracking = CampaignSettings.of(_parse_single_values(arguments.words, "tracking")).tracking
    with contextlib.suppress(KeyboardInterrupt):
        serve_ui(tracking, arguments.port, print_line, browser=not arguments.no_browser)
    return DONE


def watch_command(arguments: Namespace) -> int:
    from mulambda.experiments.outputs.watch.campaign_list import CampaignList
    from mulambda.experiments.outputs.watch.live_page import LivePage
    from mulambda.experiments.outputs.watch.server import WatchServer

    (path,), overrides = _paths_and_overrides(arguments, single=True)
    if overrides:
        raise InputError(f"mulambda watch takes no settings, such as {overrides[0]}.")
    _check_port(arguments.port)
    with contextlib.ExitStack() as stack:
        page: LivePage | CampaignList
        if path.is_dir() and not (path / MANIFEST).exists():
            page = stack.enter_context(contextlib.closing(CampaignList(path)))
            if not page.names():
                raise InputError(f"{path} is no campaign folder, and holds none.")
        else:
            page = LivePage(CampaignFolder(path))
        server = stack.enter_context(WatchServer.open(page, arguments.port))
        print_line(f"Watching {path} at {server.address} until you press Ctrl-C.")
        sys.stdout.flush()
        if not arguments.no_browser:  # a browser for the terminal would not return
            threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
    return DONE


def _check_port(port: int | None) -> None:
    if port is not None and not 0 < port < 2**16:
        raise InputError(f"--port {port} must be from 1 to 65535.")


def _run_and_show(campaign: lifecycle.OpenCampaign) -> int:
    folder = campaign.folder
    results = campaign.results
    watch = shlex.join(["mulambda", "watch", terminal.relative_path(folder.path)])
    progress = progress_display(results.manifest.name, f"To watch it: {watch}")
    with _with_resume_hint(folder.path):
        try:
            campaign.run(progress, terminal.show_results)
        except KeyboardInterrupt:
            terminal.show_points(results)
            raise
    terminal.show_output_paths(folder.path, tracked=is_tracked(campaign.plan.settings))
    if results.manifest.original:
        _show_differences(results)
    ended = (cell for cell, record in results.failures() if record.stop_reason == StopReason.ERROR)
    policies = {cell.value("problem.on_error") for cell in ended}
    if "worst" in policies:
        print_line(
            f"\nMend the cause, and go on:\n  {_resume_command_text(folder.path)}", sys.stderr
        )
    elif "fail" in policies:
        print_line(
            "\nMend the cause, or add problem.on_error=worst to rank such points last, and go on:"
            f"\n  {_resume_command_text(folder.path)}"
            "\nIf the cause lies in the settings, correct them and use `mulambda run` again.",
            sys.stderr,
        )
    return RUN_FAILED if results.failed else DONE


def _show_differences(rerun: CampaignResults) -> None:
    original = CampaignFolder(Path(rerun.manifest.original))
    if not (original.path / MANIFEST).exists():
        print_line(f"{original.path} is gone, so nothing is compared with it.", sys.stderr)
        return
    reproduction = Reproduction(CampaignResults.read(original), rerun)
    write_csv(rerun.folder.path / "differences.csv", csv_files.differences(reproduction))
    print_line("\n" + "\n".join(map(printable, reproduction.lines())))


def _resume_command_text(path: Path) -> str:
    return shlex.join(["mulambda", "resume", terminal.relative_path(path)])


def _tune_and_show(tuning: Tuning, path: Path) -> int:
    with _with_resume_hint(path):
        winner, confirmed = tuning.run(path, progress_display)
    terminal.show_results(confirmed)
    print_line(
        "\nTuned: " + " ".join(f"{key}={format_value(value)}" for key, value in winner.items())
    )
    if len(confirmed.comparison.variants) == 1:
        print_line("Those are the defaults.")
    experiment = shlex.quote(terminal.relative_path(path / "tuned.yaml"))
    print_line(f"Run it: mulambda run experiment={experiment}")
    return RUN_FAILED if confirmed.results.failed else DONE


@contextlib.contextmanager
def _with_resume_hint(path: Path) -> Iterator[None]:
    try:
        yield
    except FolderIsGone:
        raise
    except (KeyboardInterrupt, OSError, InputError) as error:
        hint = f"Finished work is kept. To go on:\n  {_resume_command_text(path)}"
        if isinstance(error, InputError):
            raise InputError(f"{error}\n{hint}") from None
        error.add_note(hint)
        raise


def _paths_and_overrides(arguments: Namespace, *, single: bool) -> tuple[list[Path], list[str]]:
    overrides = [
        w for w in arguments.words if ("=" in w or w.startswith("~")) and not Path(w).exists()
    ]
    paths = [Path(word) for word in arguments.words if word not in overrides]
    if not paths or (single and len(paths) > 1):
        raise InputError(f"Name one campaign folder: mulambda {arguments.command} DIR")
    return paths, overrides


def _parse_single_values(overrides: list[str], *sections: str) -> dict[str, str]:
    """Parse overrides without sweeps, for the commands that take only a few keys."""
    given = {key_of(text): text.partition("=")[2] for text in overrides}
    check_keys(given)
    for key in given:
        if section_of(key) not in sections:
            raise InputError(f"{key} cannot be set here, only keys of {', '.join(sections)}.")
    return given
