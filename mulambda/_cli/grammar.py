"""The command line's commands, flags and help. It imports nothing heavy, so --help is quick."""

import argparse
from pathlib import Path
from typing import Any

from mulambda import __version__

TOPICS = ("strategies", "schemes", "problems", "suites", "experiments", "keys")
# Each stands for the key of `table` with its name.
VIEW_FLAGS = {
    "target": ("F,…", "other targets; a negative one as --target=-1e3"),
    "precision": ("GAP,…", "targets as gaps to each problem's optimum"),
    "budget": ("N,…", "count runs up to 1000 evaluations, 100n per variable, or 60s"),
    "variants": ("PATTERN,…", "only these, such as 'cma*'; '~de' leaves one out"),
    "problems": ("PATTERN,…", "likewise, such as 'f*' or n=10"),
    "by": ("dimension|group|all", "rank groups of problems apart, or pool all dimensions"),
    "measure": ("NAME", "evaluations, generations, seconds, value or aocc"),
    "style": ("a12|cec", "add effect sizes, or show CEC's mean ± deviation"),
    "baseline": ("VARIANT", "show ratios to this variant, and test against it"),
}
CHOICE_FLAGS = ("variants", "problems")

_EXAMPLES = """examples:
  mulambda run                                  a short demonstration
  mulambda run experiment=steady_state          a saved study
  mulambda run suite=wakunda strategy=es,cmaes strategy.lambda=20,100 runs=20
  mulambda run problem=python problem.function=wing.py:drag \\
      problem.dimension=12 problem.lower=0 problem.upper=1

Any comma list, range() or glob() sweeps. `mulambda list keys` shows every key.
Exit codes: 0 done, 1 some run failed, 2 wrong input, 130 interrupted."""


class _Once(argparse.Action):
    """A flag whose second use would drop its first value in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, given: Any, value: Any, flag: str | None = None
    ) -> None:
        if getattr(given, self.dest) not in (None, value):
            parser.error(f"{flag} is given twice; write several values with commas between them")
        setattr(given, self.dest, value)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "mulambda",
        description="Run evolution strategies, and learn which variant is better.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"mulambda {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str, words: str, epilog: str = "") -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        added.add_argument("words", nargs="*", metavar=words)
        return added

    run = command("run", "run a campaign", "key=value", _EXAMPLES)
    run.add_argument("--dry-run", action="store_true", help="list the cells, and run nothing")
    run.add_argument(
        "-c",
        "--cfg",
        nargs="?",
        const="job",
        choices=("job", "all"),
        help="print the resolved config",
    )
    run.add_argument("--resolve", action="store_true", help="for Hydra's users: --cfg always does")
    run.add_argument("-m", "--multirun", action="store_true", help="likewise: lists always sweep")
    resume = command(
        "resume",
        "finish or extend a campaign",
        "DIR [key=value]",
        "Failed runs are tried again. runs=40 adds runs, and any other key adds cells.\n"
        "A changed limit, bound or variable begins with all that the folder knows.",
    )
    resume.add_argument(
        "--retry-failed", action="store_true", help="make the calls that gave no result again"
    )
    for key in CHOICE_FLAGS:
        text = f"extend only these {key}, chosen as for report"
        resume.add_argument(f"--{key}", metavar="PATTERN,…", help=text, action=_Once)
    rerun = command(
        "rerun",
        "run a campaign again from the sources that it keeps, and say which results differ",
        "DIR",
        "This runs the code in DIR/sources. cluster.* and tracking.* say where.",
    )
    rerun.add_argument("--output", metavar="DIR", help="the new campaign's folder")
    ask = command(
        "ask",
        "print the next trials of a study by hand, as CSV",
        "DIR N [key=value]",
        "The first call makes the folder:\n  mulambda ask lab 8 experiment=bake.yaml > plan.csv",
    )
    ask.add_argument("--pending", action="store_true", help="print those without a result instead")
    command(
        "tell",
        "add the results in a plan to a study by hand",
        "DIR FILE",
        "Write a number or `failed` into the result columns. An empty one waits for a later day.",
    )
    report = command(
        "report",
        "ask a question of finished runs, merging several folders",
        "DIR",
        "Nothing is run again. For example:\n"
        "  mulambda report DIR --target 1e-2,1e-6 --view coarse\n"
        "  mulambda report DIR --budget 100n --variants 'cma*' --by dimension\n"
        "  mulambda report DIR exdata/theirs    # with logs of COCO or IOH, also packed",
    )
    report.add_argument("--view", metavar="NAME", help="write to DIR/views/NAME alone")
    for key, (metavar, text) in VIEW_FLAGS.items():
        report.add_argument(f"--{key}", metavar=metavar, help=text, action=_Once)
    report.add_argument(
        "--compare", action="store_true", help="say where the second campaign beats the first"
    )
    report.add_argument("--output", metavar="DIR", help="write a new campaign folder there")
    export = command("export", "write a campaign's runs in another tool's format", "DIR")
    export.add_argument("--format", choices=("ioh", "coco"), required=True)
    export.add_argument("--output", metavar="DIR", type=Path, required=True, help="a new folder")
    watch = command("watch", "follow a campaign in the browser, or list those in a folder", "DIR")
    watch.add_argument("--port", type=int, help="on loopback (default: 8700, or the next free one)")
    command("sync", "send a campaign to MLflow", "DIR [tracking.uri=…]")
    tune = command(
        "tune",
        "search a strategy's settings",
        "key=value",
        "Swept strategy settings are searched: range(2,50), interval(0.05,0.5),\n"
        "tag(log,interval(0.01,10.0)) or a comma list. For example:\n"
        "  mulambda tune problem=b2 strategy.adaptation=cma strategy.mu=1 \\\n"
        "      'strategy.lambda=range(2,41)'",
    )
    listing = command("list", "show what there is to choose from", "|".join(TOPICS))
    ui = command("ui", "open MLflow's pages", "tracking.uri=…")
    ui.add_argument("--port", type=int, default=5000, help="on loopback (default: 5000)")
    for serving in (watch, ui):
        serving.add_argument("--no-browser", action="store_true", help="only print the address")
    for composing in (run, resume, ask, tune, listing):
        composing.add_argument(
            "-cd",
            "--config-dir",
            action="append",
            type=Path,
            default=[],
            metavar="DIR",
            help="a folder of your own config groups, such as DIR/experiment/",
        )
    return top
