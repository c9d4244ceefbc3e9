"""`minimize(..., output=DIR)`: the call as a campaign of one run."""

import os
import secrets
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mulambda._api.arguments import SearchRequest
from mulambda._api.call import MinimizeCall, report_errors
from mulambda._api.campaign import Campaign
from mulambda._api.progress import progress_display
from mulambda._api.result import scipy_result
from mulambda._api.scipy_forms import constraint_parts
from mulambda.experiments.campaign.listener import ProgressListener
from mulambda.experiments.campaign.single_run import open_single_run, stored_cell
from mulambda.experiments.config.keys import Flat, flatten, section_of
from mulambda.experiments.config.recipe import Recipe
from mulambda.experiments.config.schema import CampaignSettings, check_keys
from mulambda.experiments.planning.cell import CALLABLE, Cell
from mulambda.experiments.planning.cell_spec import CellSpec
from mulambda.experiments.planning.plan import Plan
from mulambda.experiments.problems.callable_problem import CODE, CallableProblem
from mulambda.platform.cluster.pools import Cluster
from mulambda.platform.objectives.fingerprint import (
    choice_digest,
    code_digest,
    data_digest,
    name_of,
)
from mulambda.platform.parallel.run import ParallelRun
from mulambda.platform.parallel.settings import ParallelSettings
from mulambda.platform.runs.result import RunResult
from mulambda.platform.workers.simulated import SimulateSettings
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.values import plain
from mulambda.strategies.search.stages import lshade_from
from mulambda.strategies.search.task import SearchSettings
from mulambda.strategies.space.choices import choice_labels

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_SETTABLE = ("cluster", "tracking", "figures", "trace")


def run_tracked(
    call: MinimizeCall,
    given: Mapping[str, Any],
    output: str | os.PathLike[str],
    settings: Mapping[str, Any],
    shows_progress: bool,
) -> "OptimizeResult":
    """Run a call into a folder, or go on with it. `given` holds arguments as the user gave them."""
    plan = _plan_of(call, given, Path(output).expanduser(), flatten(settings))
    functions = _functions_of(call, given)
    variables = call.request.variables.by_name.values() if call.request.variables else ()
    choices = (choice_digest(choice) for each in variables for choice in each.choices)
    code = data_digest((*map(code_digest, functions), *choices))
    command = f"mulambda.minimize({plan.recipe.name}, …, output={str(output)!r})"
    display = progress_display(plan.recipe.name) if shows_progress else ProgressListener()
    listener = _CallListener(call, display)
    try:
        with (
            call.keeping_the_best(),
            open_single_run(plan, command, code, is_trusted=given["is_trusted"]) as campaign,
            Cluster(plan.settings.cluster, shipped_suffix=".py") as cluster,
        ):
            outputs = campaign.run(listener, cluster=cluster)
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(
            f"Every evaluation is kept in {output}. The same call goes on from there."
        )
        raise
    (record,) = campaign.results.of(campaign.results.manifest.open_cells[0])
    if listener.failure:
        listener.failure.add_note(f"Earlier evaluations are kept in {output}, for the same call.")
        raise listener.failure
    centre = _as_given(call, record.details.get("x_mean"))
    if front := record.front:
        record.front = replace(front, points=[_as_given(call, each) for each in front.points])
    result = scipy_result(call.request, record, centre, record.details.get("strategy", ""))
    result["x"] = _as_given(call, record.best_x)
    result["campaign"] = Campaign(outputs)
    return result


class _CallListener(ProgressListener):
    """Shows progress, calls the user back, and makes the result fit for a file."""

    def __init__(self, call: MinimizeCall, display: ProgressListener) -> None:
        self._call = call
        self._display = display
        self.failure: Exception | None = None

    def start(self, done: int, total: int) -> None:
        self._display = self._display if done < total else ProgressListener()
        self._display.start(done, total)

    def update(self, done: float, note: str) -> None:
        self._display.update(done, note)

    def watch(self, job: ParallelRun) -> None:
        self._call.watch(job)

    def end_run(self, job: ParallelRun, result: RunResult) -> None:
        call = self._call
        search = self._call.search
        try:
            report_errors(result)
        except Exception as error:
            self.failure = error
        result.best_x = self._stored(result.best_x)
        if front := result.front:
            result.front = replace(front, points=list(map(self._stored, front.points)))
        result.details["x_mean"] = (
            self._stored(call.request.centre(search)) if search else result.best_x
        )
        result.details["strategy"] = search.description if search else call.request.choice.name

    def stop(self) -> None:
        self._display.stop()

    def _stored(self, point: Any) -> Any:
        variables = self._call.request.variables
        return variables.labelled(point) if variables and point else plain(point)


def _as_given(call: MinimizeCall, stored: Any) -> Any:
    """A point from the folder, with the user's own objects for its choices."""
    if stored is None or (variables := call.request.variables) is None:
        return None if stored is None else np.array(stored)
    return {
        name: each.decode(each.encode(stored[name])) if each.choices else stored[name]
        for name, each in variables.by_name.items()
        if name in stored
    }


def _safeguards(request: SearchRequest, before: Cell | None) -> SearchSettings:
    """A run goes on without the safeguards that came after it had begun."""
    has_lshade = bool(lshade_from(request.choice.settings, request.task))
    settings = request.task.settings.model_copy(update={"end_with_lshade": has_lshade})
    if before is None:
        return settings
    return settings.model_copy(
        update={key: False for key in settings.keys() if not before.value(f"search.{key}")}
    )


def _plan_of(call: MinimizeCall, given: Mapping[str, Any], output: Path, flat: Flat) -> Plan:
    check_keys(flat)
    if others := [key for key in flat if section_of(key) not in _SETTABLE]:
        raise InputError(f"campaign takes the keys of {', '.join(_SETTABLE)}, and not {others[0]}.")
    request = call.request
    before = stored_cell(output)
    parallel = call.parallel()
    if before and before.value("parallel") == "async" and call.workers == 1:  # so that it replays
        parallel = ParallelSettings(name="async", workers=1)
    is_inline = call.workers == 1
    if is_inline and str(flat.get("cluster", "inline")) != "inline":
        raise InputError("With one worker, the objective runs in this process: raise workers.")
    usual = {"cluster": "inline"} if is_inline else {"cluster.cpus": parallel.workers}
    spec = CellSpec(
        request.search.with_task(settings=_safeguards(request, before)),
        _problem_of(call, given),
        parallel,
        SimulateSettings(),
        _seed_of(given["seed"], before),
        runs=1,
        design=request.design,
    )
    spec = spec.knowing(request.taken_over) if request.taken_over else spec
    cell = Cell.of(spec.effective(), 1)
    shown = {key: cell.settings[key] for key in ("problem", "problem.function", "strategy", "seed")}
    recipe = Recipe(name_of(call.plain.function), fixed=shown)
    settings = CampaignSettings.of(usual | flat | {"output": output})
    return Plan(recipe, settings, {cell.id: cell}, {cell.id: spec})


def _problem_of(call: MinimizeCall, given: Mapping[str, Any]) -> CallableProblem:
    request = call.request
    objective = call.plain
    space = call.request.task.space
    values: dict[str, Any] = objective.policy.model_dump() | {"maximize": request.sign < 0}
    if request.variables:
        values["variables"] = request.variables.as_settings()
    else:
        values |= {"lower": plain(space.lower), "upper": plain(space.upper)}
        values["start"] = None if given["x0"] is None else plain(space.start_lower)
        values["sigma0"] = plain(space.sigma0) if np.any(space.steps_given) else None
        values["integrality"] = plain(space.kinds != 0) if space.kinds.any() else None
    if named := request.named_outputs:
        limits = {name: limit.model_dump(exclude_none=True) for name, limit in named.limits.items()}
        values |= {"objective": named.objective, "limits": limits or None}
        if named.several:
            values |= named.several.as_settings() | {"objective": None, "maximize": False}
        if named.fit:
            values |= {"residuals": True, "absolute_sigma": named.fit.has_absolute_sigma or None}
    rules = {
        "feasible": objective.feasible,
        "repair": given["repair"],
        "initialise": given["initialise"],
    }
    values |= {key: name_of(rule) for key, rule in rules.items() if rule is not None}
    if parts := list(map(constraint_parts, objective.constraints)):
        values["constraints"] = " ".join(f"{name_of(f)}:{data_digest(data)}" for f, data in parts)
    if given["warm_start"] is not None:
        values |= {"warm_start": given["warm_start"], "digest": data_digest(space.known)}
    if isinstance(known := given["known"], str | os.PathLike):
        values["known"] = str(Path(known).expanduser().absolute())
    elif known is not None:
        values["known"] = data_digest(known.to_csv())
    values["args"] = data_digest(objective.args) if objective.args else None
    values |= {"function": name_of(objective.function), "dimension": space.dimension}
    problem = CallableProblem(name=CALLABLE, **values)
    functions = _result_functions(call)
    problem.attach(call.objective, call.caller, call.folders(), functions, _digests_of(call))
    return problem


def _result_functions(call: MinimizeCall) -> list[Any]:
    return [call.plain.function, *(f for f, _ in map(constraint_parts, call.plain.constraints))]


def _digests_of(call: MinimizeCall) -> dict[str, str]:
    """Checksums of what gives the results, and of the choices that their labels do not describe."""
    digests = {CODE: data_digest(tuple(map(code_digest, _result_functions(call))))}
    for name, variable in call.request.variables.by_name.items() if call.request.variables else ():
        for choice, label in zip(variable.choices, choice_labels(variable.choices), strict=True):
            if label is not choice:
                digests[f"The choice {label} of {name}"] = data_digest(choice_digest(choice))
    return digests


def _functions_of(call: MinimizeCall, given: Mapping[str, Any]) -> list[Any]:
    functions = [call.plain.function, call.plain.feasible, given["repair"], given["initialise"]]
    return functions + [function for function, _ in map(constraint_parts, call.plain.constraints)]


def _seed_of(given: Any, before: Cell | None) -> int:
    """A whole number as it is. Any other seed is drawn once, and then kept in the folder."""
    if isinstance(seed := plain(given), int):
        return seed
    if before:
        return int(before.value("seed"))
    return (
        secrets.randbits(62) if given is None else int(np.random.default_rng(given).integers(2**62))
    )
