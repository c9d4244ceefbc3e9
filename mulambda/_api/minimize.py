"""`minimize`, in this process or on Ray."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mulambda._api import scipy_forms
from mulambda._api.arguments import SearchRequest, as_flag, as_mapping, parse_request
from mulambda.platform.objectives.caller_state import CallerState, pickle_objective
from mulambda.platform.objectives.objective import CallPolicy, Objective
from mulambda.platform.objectives.python import PythonObjective
from mulambda.platform.parallel.in_process import run_search
from mulambda.platform.parallel.run import ParallelRun
from mulambda.platform.parallel.settings import MAX_WORKERS, ParallelSettings, best_model
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.runs.result import RunResult
from mulambda.platform.workers.dispatch import dispatch
from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.settings import match_option, parse_settings
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.search.search import Search

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_MODELS = ("sync", "async", "none", "islands", "nested")
_OnGeneration = Callable[[Search], None]


def minimize(
    f: Callable[..., Any],
    x0: Any = None,
    *,
    sigma0: Any = None,
    bounds: Any = None,
    strategy: str | None = None,
    options: Mapping[str, Any] | None = None,
    budget: float | None = None,
    target: float | None = None,
    seed: Any = None,
    workers: int = 1,
    args: Any = (),
    callback: Callable[..., Any] | None = None,
    constraints: Any = (),
    vectorized: bool = False,
    maximize: bool = False,
    stop: Mapping[str, Any] | None = None,
    repair: str = "reflect",
    penalty: Mapping[str, Any] | None = None,
    parallel: str | None = None,
    on_error: str = "fail",
    timeout: float | None = None,
    repeats: int = 1,
    warm_start: Any = None,
    retries: int = 2,
    **scipy_options: Any,
) -> "OptimizeResult":
    """Find the smallest value of `f(x, *args)`. It also serves as a `method=` of SciPy's own.

    >>> mulambda.minimize(scipy.optimize.rosen, [0.0] * 10, seed=1).fun < 1e-8
    True

    x0: the start; by default anywhere within the bounds.
    sigma0: the first step size, for all variables or each: by default 0.1 of each range, else
        0.3·max(1, |x0|).
    bounds: (lower, upper) pairs or a `Bounds`; or a dict of named variables, and then `f` gets a
        dict too. `repair` says how they are enforced: reflect, clip, wrap or resample.
    strategy, options: a name and its settings from `mulambda list strategies`. By default
        "auto": a model guides the search if the budget is at most 300 for each variable, or under
        constraints, and else compiled CMA-ES runs. The result's `strategy` says which it was.
    budget, target, stop: the most evaluations, the value that is good enough, and other stop
        rules by name. A budget is spent, on restarts if need be. With none, the run ends when it
        has converged.
    workers: more than 1 evaluates on Ray (−1: on all cores), with `parallel` "async" if the
        strategy can, else "sync", which gives the very result of one worker.
    callback: called after each generation with the best point, or with the result so far if its
        parameter is named `intermediate_result`. It stops the run by StopIteration or True.
    constraints: functions whose values must be ≤ 0, or SciPy's forms. `penalty` holds the
        settings of `constraints.*`, in place of the default augmented Lagrangian.
    vectorized: `f` takes one row per point, and returns one value for each.
    on_error, timeout: "worst" ranks a point last when `f` raises or takes longer than this.
    repeats: calls whose mean is one evaluation, against noise.
    retries: further calls for a point whose worker died or is far overdue. With 0, no point is
        evaluated twice.
    warm_start: a campaign folder or a CSV file of known points.

    The result also has `x_mean`, the centre of the search. If "auto" or "guided" finds noise, `fun`
    is the mean of fresh values at `x`, and `standard_error` is a number instead of NaN.
    """
    if not callable(f):
        raise InputError(f"The objective must be callable, not {f!r}.")
    options = as_mapping(options, "options")
    scipy_options |= {key: options.pop(key) for key in scipy_forms.OPTIONS if key in options}
    model = match_option(parallel, _MODELS, "parallel") if parallel else None
    if model in _MODELS[3:] or (model == "none" and workers != 1):
        raise InputError(f"parallel={model}: use sync or async here, or `mulambda.run` for others.")
    given = {"on_error": on_error, "timeout": timeout, "repeats": repeats, "retries": retries}
    policy = parse_settings(CallPolicy, given, "")
    limits = scipy_forms.constraint_functions(constraints)
    asked = parse_request(
        strategy,
        x0,
        sigma0=sigma0,
        bounds=bounds,
        options=options,
        rules={
            "evaluations": budget,
            "target": target,
            **_stop_rules_from_scipy(scipy_options),
            **as_mapping(stop, "stop"),
        },
        seed=seed,
        maximize=maximize,
        repair=repair,
        penalty=penalty,
        warm_start=warm_start,
        constraints=limits,
        may_repeat=policy.retries > 0,
    )
    if asked.goal.constraints and asked.goal.constraints.method == "lagrangian":
        limits = scipy_forms.one_sided(limits)
    plain = PythonObjective(
        scipy_forms.WithoutGradient(f) if scipy_options.get("jac") is True else f,
        asked.goal.space.dimension,
        args if isinstance(args, tuple) else (args,),
        limits,
        asked.variables,
        as_flag(vectorized, "vectorized"),
        asked.sign,
        policy=policy,
    )
    objective: Objective = plain
    caller = CallerState.of_objective(plain) if timeout or workers != 1 else None
    if timeout:
        from mulambda.platform.objectives.isolated import IsolatedObjective

        objective = IsolatedObjective(plain, caller)
    spec = RunSpec(asked.choice, asked.goal, objective, asked.seed)
    on_generation = _wrap_callback(callback, asked) if callback else None
    if workers == 1 or caller is None:
        result = run_search(search := spec.search(), spec, on_generation)
    else:
        result, search = _run_on_ray(f, caller, spec, workers, model, on_generation)
    if (failure := result.failure) and (result.exception or result.errors == result.evaluations):
        raise failure
    return asked.scipy_result(result, search)


def _stop_rules_from_scipy(given: dict[str, Any]) -> dict[str, Any]:
    rules = scipy_forms.STOP_RULES
    for name in given:
        if name not in scipy_forms.OPTIONS:
            own = set(inspect.signature(minimize).parameters) - {"scipy_options"}
            raise unknown_name_error("argument", name, [*own, *rules])
    return {rules[k]: v for k, v in given.items() if k in rules and v is not None}


def _wrap_callback(callback: Callable[..., Any], asked: SearchRequest) -> _OnGeneration:
    try:
        wants_result = "intermediate_result" in inspect.signature(callback).parameters
    except (TypeError, ValueError):  # written in C
        wants_result = False

    def on_generation(search: Search) -> None:
        so_far = asked.result_so_far(search)
        try:
            answer = callback(intermediate_result=so_far) if wants_result else callback(so_far.x)
        except StopIteration:
            answer = True
        if isinstance(answer, bool | np.bool_) and answer:
            search.halt(StopReason.CALLBACK)

    return on_generation


def _run_on_ray(
    f: Any,
    caller: CallerState,
    spec: RunSpec,
    workers: int,
    model: str | None,
    on_generation: _OnGeneration | None,
) -> tuple[RunResult, Search]:
    from mulambda.platform.cluster.pools import Cluster
    from mulambda.platform.cluster.settings import ClusterSettings
    from mulambda.platform.cluster.task_server import WorkerSetup
    from mulambda.platform.objectives.sources import SourceFolder
    from mulambda.platform.objectives.user_modules import import_root

    given = {
        "name": model or best_model(spec.choice),
        "workers": None if workers == -1 else workers,
    }
    parallel = parse_settings(ParallelSettings, given, "")
    parallel.check(spec.choice)
    spec.choice.checked_settings(spec.goal.space.free_dimension)
    checks = pickle_objective([functools.partial(id, spec.objective)])  # unpickling loads it
    roots = dict.fromkeys(filter(None, [*caller.roots.values(), import_root(f)]))
    setup = WorkerSetup(tuple(map(SourceFolder, roots)), caller=caller, checks=checks)
    results: list[RunResult] = []
    with (
        Cluster(ClusterSettings(cpus=parallel.workers), shipped_suffix=".py") as cluster,
        cluster.workers(parallel.worker_resources, setup, parallel.workers or MAX_WORKERS) as pool,
    ):
        job = ParallelRun(dataclasses.replace(spec, parallel=parallel), pool, results.append)
        reported = 0

        def tick() -> None:
            nonlocal reported
            search = job.model.state if job.started else None
            if on_generation and isinstance(search, Search) and search.generations != reported:
                reported = search.generations
                on_generation(search)

        dispatch(pool, [job], tick)
    if not job.started:
        raise results[0].failure or AssertionError
    assert isinstance(job.model.state, Search)
    return results[0], job.model.state
