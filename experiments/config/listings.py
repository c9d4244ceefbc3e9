"""Tables of all that can be chosen, for `mulambda list` and for the manual."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mulambda.experiments.config.keys import format_value
from mulambda.experiments.config.library import ConfigLibrary
from mulambda.experiments.config.schema import SECTION_MODELS, CellSettings
from mulambda.experiments.problems.built_in import BuiltInProblem
from mulambda.experiments.problems.catalogue import BENCHMARKS, Benchmark
from mulambda.experiments.problems.instances import InstancedProblem
from mulambda.experiments.problems.problem import Problem
from mulambda.experiments.problems.registry import PROBLEMS
from mulambda.experiments.problems.user import UserProblem
from mulambda.strategies.common.settings import Settings, choices_of
from mulambda.strategies.contract.about import About
from mulambda.strategies.contract.settings import StrategySettings
from mulambda.strategies.es.schemes.registry import SCHEMES
from mulambda.strategies.python.optimizer import OptimizerSettings, PythonOptimizer
from mulambda.strategies.search.registry import STRATEGIES


@dataclass(frozen=True)
class Listing:
    title: str
    text: str = ""
    header: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ()


def strategies(_: ConfigLibrary) -> Iterator[Listing]:
    for name, kind in STRATEGIES.items():
        base = OptimizerSettings if issubclass(kind, PythonOptimizer) else StrategySettings
        yield _settings_listing(name, _about_text(kind.about), kind.Settings, base)
    yield _settings_listing(
        "every optimiser in plain Python", "", OptimizerSettings, StrategySettings
    )
    yield _settings_listing("every strategy", "", StrategySettings)


def schemes(_: ConfigLibrary) -> Iterator[Listing]:
    for name, scheme in SCHEMES.items():
        alone = "" if scheme.recombinable else " It cannot be recombined."
        yield _settings_listing(name, _about_text(scheme.about) + alone, scheme.Settings)


def problems(_: ConfigLibrary) -> Iterator[Listing]:
    rows = tuple((name, *_benchmark_row(benchmark)) for name, benchmark in BENCHMARKS.items())
    yield Listing("benchmarks", "", ("name", "function", "n", "start", "target", "budget"), rows)
    rows = tuple((names, _first_line(kind)) for kind, names in _other_problems().items())
    yield Listing("other problems", "", ("name", "what it is"), rows)


def suites(library: ConfigLibrary) -> Iterator[Listing]:
    yield _group_listing(library, "suite")


def experiments(library: ConfigLibrary) -> Iterator[Listing]:
    yield _group_listing(library, "experiment")


def keys(_: ConfigLibrary) -> Iterator[Listing]:
    whole = (
        ("output", "results/…", "the campaign folder; it must be new or empty"),
        ("resume", "false", "go on with the campaign in output, if that is this same one"),
        ("plugins", "[]", "files or modules that register strategies, schemes or benchmarks"),
        ("figures", "true", "false leaves the figures out of the report, and saves seconds"),
        ("trace", "best", "full also traces the population and each coordinate's step"),
        ("race", "false", "give no more runs to variants that are significantly behind"),
        ("experiment", "null", "a saved experiment's name, or a YAML file"),
        ("suite.problems", "null", "a list of problems, in place of a named suite"),
    )
    top = _settings_listing("top level", "", CellSettings)
    yield Listing(top.title, "", top.header, top.rows + whole)
    yield _settings_listing("problem.*", "For every problem.", Problem)
    yield _settings_listing("problem.* of benchmarks and applications", "", BuiltInProblem, Problem)
    yield _settings_listing("problem.* of python and command", "", UserProblem, Problem)
    yield _settings_listing("problem.* of suites with instances", "", InstancedProblem, Problem)
    for kind, names in _other_problems().items():
        if (listing := _settings_listing(f"problem.* of {names}", "", kind, kind.__mro__[1])).rows:
            yield listing
    for name, model in SECTION_MODELS.items():
        options = choices_of(model).get("name")
        yield _settings_listing(
            f"{name}.*", f"{name}= {', '.join(options)}." if options else "", model
        )


def _other_problems() -> dict[type[Problem], str]:
    """The kinds of problem outside the catalogue, each with its name or range of names."""
    names = defaultdict(list)
    for name, kind in PROBLEMS.items():
        if name not in BENCHMARKS:
            names[kind].append(name)
    return {kind: " … ".join(dict.fromkeys([n[0], n[-1]])) for kind, n in names.items()}


def _about_text(about: About) -> str:
    source = f" Source: {about.source}." if about.source else ""
    return f"{about.use} Cost per evaluation: {about.cost}.{source}".strip()


def _settings_listing(
    title: str, text: str, model: type[Settings], base: type[Settings] = Settings
) -> Listing:
    rows = []
    for name, field in model.model_fields.items():
        if name == "name" or name in base.model_fields:
            continue
        key = name.rstrip("_")
        default = field.default
        options = choices_of(model)[key]
        meaning = "; ".join(filter(None, [", ".join(map(str, options)), field.description]))
        usual = (
            f"{default:.4g}"
            if isinstance(default, float)
            else format_value(list(default) if isinstance(default, tuple) else default)
        )
        rows.append((key, "required" if field.is_required() else usual, meaning))
    return Listing(title, text, ("key", "default", "meaning"), tuple(rows))


def _benchmark_row(benchmark: Benchmark) -> tuple[str, ...]:
    low, high = benchmark.start_range or (np.min(benchmark.lower), np.max(benchmark.upper))
    start = f"±{high:g}" if low == -high else f"{low:g} to {high:g}"
    if benchmark.start is not None or not math.isfinite(high):
        start = format_value(np.array(benchmark.start).tolist())
    target = "none" if benchmark.target is None else f"{benchmark.target:g}"
    n = len(benchmark.variables or ()) or benchmark.dimension
    start = "by name" if benchmark.variables else start
    return benchmark.title, str(n), start, target, f"{benchmark.budget:,}"


def _group_listing(library: ConfigLibrary, group: str) -> Listing:
    rows = tuple((name, library.description(group, name)) for name in library.options(group))
    return Listing(f"{group}s", "", ("name", "what it is"), rows)


def _first_line(kind: type) -> str:
    return (kind.__doc__ or "").partition("\n")[0]
