"""`minimize`: its arguments, in SciPy's forms and in ours."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mulambda._api import scipy_forms
from mulambda._api.arguments import (
    as_flag,
    as_mapping,
    check_callable,
    is_same_folder,
    parse_outputs,
    parse_request,
    with_known,
)
from mulambda._api.call import MinimizeCall
from mulambda._api.callback import Callback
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
    known: Any = None,
    objectives: Sequence[str] | Mapping[str, str] | None = None,
    reference: Mapping[str, float] | Sequence[float] | None = None,
    residuals: bool = False,
    absolute_sigma: bool = False,
    **scipy_options: Any,
) -> "OptimizeResult":
    """Find the smallest value of `f(x, *args)`. It also serves as a `method=` of SciPy's own.

    >>> mulambda.minimize(scipy.optimize.rosen, [0.0] * 10, seed=1).fun < 1e-8
    True

    x0: the start. By default the run starts anywhere within the bounds.
    sigma0: the first step size, as one number or one for each variable. By default it is 0.1 of
        each range, or 0.3·max(1, |x0|) where there is no range.
    bounds: (lower, upper) pairs or SciPy's `Bounds`. It may also be a dict of named variables, and
        then `f` gets a dict too.
    strategy, options: a name and its settings, as `mulambda list strategies` shows them. The
        default is "auto": a model guides the search if the budget is at most 300 for each variable
        or if there are constraints, and otherwise compiled CMA-ES runs.
    budget, target: the most evaluations, and the value that is good enough. A budget is spent, on
        restarts if need be. Without one, the run ends when it has converged.
    seed: a whole number that makes the run repeatable.
    workers, parallel: more than 1 worker evaluates on Ray, and −1 uses all cores. `parallel` is
        "async" if the strategy allows it. "sync" gives exactly the result of one worker.
    args: further arguments for `f`.
    callback: a function that gets the best point after each generation. If its parameter is named
        `intermediate_result`, it gets the result so far with the `population`. It stops the run
        by returning True or raising StopIteration.
    constraints, penalty: functions whose values must be ≤ 0, or SciPy's constraints. `penalty`
        holds the keys of `constraints.*`, to replace the default augmented Lagrangian.
    vectorized: whether `f` takes one row for each point, and returns one value for each.
    maximize: whether to look for the largest value. Targets and results keep your sign.
    stop: further stop rules by name, such as {"seconds": 60}.
    repair: how bounds are enforced ("reflect", "clip", "wrap" or "resample"), or a function that
        mends each point before `f` gets it.
    on_error, timeout: with "worst", a point ranks last if `f` raises or takes more seconds than
        `timeout`. With "fail", that ends the run.
    repeats: the number of calls whose mean is one evaluation, against noise.
    known: results that are paid for, as a campaign's folder, a CSV file or a DataFrame. They are
        trusted, cost none of the budget, and may hold the best point.
    warm_start: a campaign folder or a CSV file of points to start from, which are evaluated anew.
    retries: the further calls for a point whose worker died or is far overdue. With 0, no point is
        evaluated twice.
    objective, limits: if `f` returns a dict, `objective` names the entry to optimise. `limits`
        gives any entry a dict with "min", "max", or "equals" and "tolerance".
    objectives, reference: in the place of `objective`, two to five entries whose front is sought,
        as a list to minimise or a dict with "min" or "max" for each. `reference` may give them
        their worst values of interest.
    residuals, absolute_sigma: whether `f` returns an array of residuals, whose sum of squares is
        minimised; and whether those are already divided by the data's standard deviations.
    feasible: a cheap test of a point. Where it is False, `f` is not called and no budget is spent.
    initialise: a function that draws a first point from a NumPy `Generator`.
    integrality: a truth value for each variable of a vector, true if it is a whole number.
    output: a folder that keeps every evaluation and a report, and that MLflow tracks. The same
        call goes on where it stopped, also with a larger budget.
    campaign: settings for the run in `output`, such as {"tracking": "none", "figures": False}.
    progress: whether to show a progress bar. By default it is shown if there is an `output`.

    The result is SciPy's `OptimizeResult`, with `x`, `fun`, `success`, `message`, `nfev` and `nit`.
    It also has `stop_reason`, the `strategy` that ran, the `outputs` at `x`, and `x_mean`, which is
    the centre of the search. With `output`, its `campaign` opens that folder. If the search
    finds noise, `fun` is the mean of fresh values at `x`, and `standard_error` is a number instead
    of NaN. After Ctrl-C, the KeyboardInterrupt has the result so far as its `result`.

    With `objectives`, `front` is a DataFrame of the designs that no other beats. `fun` is its
    hypervolume up to `reference`, and `x` its knee.

    With `residuals`, it has the `residuals` at `x`, and the `parameter_errors` with their
    `covariance` and `correlation`. Where those are NaN or infinite, `message` says why.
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
    request = parse_request(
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
        named_outputs=parse_outputs(
            objective,
            limits,
            objectives,
            reference,
            residuals=residuals,
            absolute_sigma=absolute_sigma,
        ),
        expensive=output is not None,
    )
    if request.task.constraints and request.task.constraints.method == "lagrangian":
        functions = scipy_forms.one_sided(functions)
    plain = PythonObjective(
        scipy_forms.WithoutGradient(f) if scipy_options.get("jac") is True else f,
        request.task.space.dimension,
        args if isinstance(args, tuple) else (args,),
        functions,
        request.variables,
        as_flag(vectorized, "vectorized"),
        request.sign,
        policy=policy,
        named_outputs=request.named_outputs,
        feasible=feasible,
    )
    if is_trusted := is_same_folder(known, output):  # it vouches for results of earlier code
        known = None
    request = with_known(request, known, bool(functions), plain.refuses)
    call = MinimizeCall(
        request, plain, workers, model, Callback(callback, request) if callback else None
    )
    shows = output is not None if progress is None else as_flag(progress, "progress")
    if output is None:
        return call.run(shows)
    from mulambda._api.tracked import run_tracked

    rules: dict[str, Any] = {
        "repair": repair if callable(repair) else None,
        "initialise": initialise,
    }
    rules |= {"seed": seed, "x0": x0, "warm_start": warm_start}
    rules |= {"known": known, "is_trusted": is_trusted}
    return run_tracked(call, rules, output, as_mapping(campaign, "campaign"), shows)


def _stop_rules_from_scipy(given: dict[str, Any]) -> dict[str, Any]:
    rules = scipy_forms.STOP_RULES
    for name in given:
        if name not in scipy_forms.OPTIONS:
            own = set(inspect.signature(minimize).parameters) - {"scipy_options"}
            raise unknown_name_error("argument", name, [*own, *rules])
    return {rules[k]: v for k, v in given.items() if k in rules and v is not None}
