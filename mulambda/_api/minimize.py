"""`minimize`: its arguments, in SciPy's forms and in ours."""

import inspect
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from mulambda._api import scipy_forms
from mulambda._api.arguments import (
    as_flag,
    as_mapping,
    check_callable,
    parse_request,
)
from mulambda._api.call import MinimizeCall
from mulambda._api.callback import Callback
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.objective import CallPolicy
from mulambda.platform.objectives.python import PythonObjective
from mulambda.strategies.common.errors import InputError, unknown_name_error
from mulambda.strategies.common.settings import match_option, parse_settings

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_MODELS = ("sync", "async", "none", "islands", "nested")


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
    repair: str | Callable[..., Any] = "reflect",
    penalty: Mapping[str, Any] | None = None,
    parallel: str | None = None,
    on_error: str = "fail",
    timeout: float | None = None,
    repeats: int = 1,
    warm_start: Any = None,
    retries: int = 2,
    objective: str | None = None,
    limits: Mapping[str, Any] | None = None,
    feasible: Callable[..., Any] | None = None,
    initialise: Callable[..., Any] | None = None,
    integrality: Any = None,
    output: str | os.PathLike[str] | None = None,
    campaign: Mapping[str, Any] | None = None,
    progress: bool | None = None,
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
    integrality: true for each variable of a vector that is a whole number.
    objective, limits: if `f` returns a dict, the entry to optimise, and for any entry a dict with
        "min", "max", or "equals" and "tolerance". The result's `outputs` are those at `x`.
    feasible: a cheap test of a point. Where it is False, `f` is not called and no budget is spent.
    repair, initialise: a function that mends each point before `f` gets it, and one that draws a
        first point from a NumPy Generator.
    strategy, options: a name and its settings from `mulambda list strategies`. By default
        "auto": a model guides the search if the budget is at most 300 for each variable, or under
        constraints, and else compiled CMA-ES runs. The result's `strategy` says which it was.
    budget, target, stop: the most evaluations, the value that is good enough, and other stop
        rules by name. A budget is spent, on restarts if need be. With none, the run ends when it
        has converged.
    workers: more than 1 evaluates on Ray (−1: on all cores), with `parallel` "async" if the
        strategy can, else "sync", which gives the very result of one worker.
    callback: called after each generation with the best point, or with the result so far and the
        `population` if its parameter is named `intermediate_result`. It stops the run by
        StopIteration or True.
    constraints: functions whose values must be ≤ 0, or SciPy's forms. `penalty` holds the
        settings of `constraints.*`, in place of the default augmented Lagrangian.
    vectorized: `f` takes one row per point, and returns one value for each.
    on_error, timeout: "worst" ranks a point last when `f` raises or takes longer than this.
    repeats: calls whose mean is one evaluation, against noise.
    retries: further calls for a point whose worker died or is far overdue. With 0, no point is
        evaluated twice.
    warm_start: a campaign folder or a CSV file of known points.
    output: a folder in which every evaluation is kept, with a report and in MLflow. The same call
        goes on where it stopped, also with a larger budget. The result's `campaign` opens it.
    campaign: with `output`, settings such as {"tracking": "none", "figures": False}.
    progress: whether to show a progress bar; by default with `output`.

    The result also has `x_mean`, the centre of the search. If "auto" or "guided" finds noise, `fun`
    is the mean of fresh values at `x`, and `standard_error` is a number instead of NaN.
    After Ctrl-C, the KeyboardInterrupt has the result so far as its `result`.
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
    functions = scipy_forms.constraint_functions(constraints)
    check_callable(feasible, "feasible")
    if output is None and campaign:
        raise InputError("campaign holds the settings of a tracked run: give output=… too.")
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
        constraints=functions,
        may_repeat=policy.retries > 0,
        integrality=integrality,
        initialise=initialise,
        named_outputs=NamedOutputs.of(objective, limits),
        dear=output is not None,
    )
    if asked.goal.constraints and asked.goal.constraints.method == "lagrangian":
        functions = scipy_forms.one_sided(functions)
    plain = PythonObjective(
        scipy_forms.WithoutGradient(f) if scipy_options.get("jac") is True else f,
        asked.goal.space.dimension,
        args if isinstance(args, tuple) else (args,),
        functions,
        asked.variables,
        as_flag(vectorized, "vectorized"),
        asked.sign,
        policy=policy,
        named_outputs=asked.named_outputs,
        feasible=feasible,
    )
    call = MinimizeCall(
        asked, plain, workers, model, Callback(callback, asked) if callback else None
    )
    shows = output is not None if progress is None else as_flag(progress, "progress")
    if output is None:
        return call.run(shows)
    from mulambda._api.tracked import run_tracked

    rules = {"repair": repair if callable(repair) else None, "initialise": initialise}
    rules |= {"seed": seed, "x0": x0, "warm_start": warm_start}
    return run_tracked(call, rules, output, as_mapping(campaign, "campaign"), shows)


def _stop_rules_from_scipy(given: dict[str, Any]) -> dict[str, Any]:
    rules = scipy_forms.STOP_RULES
    for name in given:
        if name not in scipy_forms.OPTIONS:
            own = set(inspect.signature(minimize).parameters) - {"scipy_options"}
            raise unknown_name_error("argument", name, [*own, *rules])
    return {rules[k]: v for k, v in given.items() if k in rules and v is not None}
