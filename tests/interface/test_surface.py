"""What programs may rely on. A line of surface.txt may be added, but never changed or removed."""

import argparse
import inspect
from pathlib import Path

import mulambda
import mulambda.extend
from benchmarks.api_reference import EXTENDED
from hydra_plugins import mulambda_sweeper
from mulambda._cli.grammar import parser
from mulambda.experiments.campaign.lifecycle import save_merged
from mulambda.experiments.config.keys import GROUPS
from mulambda.experiments.config.library import ConfigLibrary
from mulambda.experiments.config.schema import CampaignSettings, all_keys, options_of
from mulambda.experiments.outputs.outputs import Outputs
from mulambda.experiments.problems.catalogue import BENCHMARKS
from mulambda.experiments.results.merging import Merger
from mulambda.platform.objectives.limits import Limit
from mulambda.platform.programs.output_source import OutputSource
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.space.variables import Variable
from tests.support import DATA, campaign, cell_spec_of


def members_for_extensions():
    start = cell_spec_of("problem=b2", "strategy=cmaes").run_spec(0).search().strategy._start
    instances = {
        "About": mulambda.extend.Strategy.about,
        "Benchmark": BENCHMARKS["b2"],
        "Start": start,
        "OptimizerTask": mulambda.extend.OptimizerTask.of(start),
    }
    for name, members in EXTENDED.items():
        holder = instances.get(name) or getattr(mulambda.extend, name)
        yield from (f"{name}.{member}" for member in members.split() if hasattr(holder, member))
    random = ("normal", "uniform", "below", "either")
    yield from (f"rng.{member}" for member in random if hasattr(start.rng, member))


def python_names():
    for module in (mulambda, mulambda.extend, mulambda.integrations):
        for name in module.__all__:
            yield f"{module.__name__}.{name}"
    for function in (
        mulambda.minimize,
        mulambda.optimizer,
        mulambda.run,
        mulambda.load,
        mulambda.Campaign.view,
        mulambda.View.save,
        mulambda.benchmark,
        mulambda.Optimizer.ask,
        mulambda.Optimizer.tell,
        mulambda.Optimizer.add,
        mulambda.integrations.OptunaSampler,
        mulambda.integrations.TuneSearcher,
    ):
        for place, parameter in enumerate(inspect.signature(function).parameters.values()):
            position = f"{place}: " if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
            untyped = parameter.replace(annotation=parameter.empty)
            yield f"{function.__qualname__}({position}{untyped})"
    for kind in (mulambda.Campaign, mulambda.View, mulambda.Optimizer, mulambda.Trial):
        yield from (f"{kind.__name__}.{name}" for name in dir(kind) if not name.startswith("_"))
    f = mulambda.benchmark("b2")
    yield from (f"benchmark().{name}" for name in dir(f) if not name.startswith("_"))
    light = {"tracking": "none", "figures": False}
    tracked = mulambda.minimize(sum, [1.0], budget=1, output="tracked", campaign=light)
    yield from (f"result.{key}" for key in tracked)
    yield from (f"stop_reason {reason.label}" for reason in StopReason if reason)


def commands():
    (choices,) = (a.choices for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in choices.items():
        yield from (
            f"mulambda {name} {flag}" for a in command._actions for flag in a.option_strings
        )


def config_keys():
    for key in all_keys():
        options = (
            ConfigLibrary().options(key) if key in (*GROUPS, "experiment") else options_of(key)
        )
        yield from [f"{key}=", *(f"{key}={option}" for option in options)]


def keys_within_settings():
    for group, model in (("variable", Variable), ("limit", Limit), ("output", OutputSource)):
        yield from (f"{group} {key}" for key in model.keys())
    yield from (f"hydra.sweeper.{key}=" for key in mulambda_sweeper.DEFAULTS)


def columns():
    slow = campaign("problem=b2", "problem.dimension=1", "problem.delay=1e-9", "stop.evaluations=1")
    yield from (f"evaluations.csv {name}" for name in slow.evaluations)
    cell = ("problem=b2", "problem.dimension=1", "parallel=islands", "simulate=equal", "runs=1")
    found = campaign(*cell).path
    view = slow.view(by="dimension", measure="aocc")
    for name in ("summary", "groups", "runtime_distribution", "attainment"):
        yield from (f"View.{name} {column}" for column in getattr(view, name))
    settings = CampaignSettings.of({"output": "merged"})
    both = Outputs(save_merged(Merger([found] * 2, "", apart=True), settings), settings)
    both.write_tables()
    for path in (*found.glob("*.csv"), Path("merged/ranking.csv"), Path("merged/changes.csv")):
        yield from (f"{path.name} {name}" for name in path.read_text().splitlines()[0].split(","))


def test_the_public_surface_is_the_promised_one(tmp_path):
    surface = sorted(
        {*python_names(), *members_for_extensions(), *commands(), *config_keys(), *columns()}
        | {*keys_within_settings()}
    )
    (tmp_path / "surface.txt").write_text("\n".join(surface) + "\n")
    promised = (DATA / "surface.txt").read_text().splitlines()
    assert set(promised) - set(surface) == set(), "this would break programs"
    assert set(surface) - set(promised) == set(), (
        f"to promise these too, use {tmp_path}/surface.txt"
    )
    assert set((DATA / "surface_1.txt").read_text().splitlines()) <= set(promised)
