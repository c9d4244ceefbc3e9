"""The result of `minimize`, in SciPy's form."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from mulambda._api.arguments import SearchRequest
from mulambda.platform.runs.fit import RunFit
from mulambda.platform.runs.front import RunFront
from mulambda.platform.runs.result import RunResult
from mulambda.strategies.common.words import counted, headings
from mulambda.strategies.contract.evaluation import RESIDUALS
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.fit.uncertainty import Uncertainty
from mulambda.strategies.search.result_warnings import WARNINGS
from mulambda.strategies.search.search import Search

if TYPE_CHECKING:
    import pandas as pd

_MESSAGES = {
    StopReason.RUNNING: "The run has not ended.",
    StopReason.TARGET: "The target was reached.",
    StopReason.EVALUATIONS: "The budget is spent.",
    StopReason.GENERATIONS: "The last generation is done.",
    StopReason.SECONDS: "The time is up.",
    StopReason.STAGNATION: "The best value has stopped improving.",
    StopReason.F_SPREAD: "The parents' values have converged.",
    StopReason.MIN_STEP: "The steps have converged.",
    StopReason.FLAT: "The values no longer differ.",
    StopReason.COLLAPSED: "The steps are too small to change the point.",
    StopReason.ILL_CONDITIONED: "The covariance matrix has broken down.",
    StopReason.DIVERGED: "The search diverged: the objective may be unbounded.",
    StopReason.NO_VALUE: "No point had a value.",
    StopReason.CALLBACK: "The callback asked to stop.",
    StopReason.FINISHED: "The optimiser has ended by itself.",
    StopReason.ERROR: "An error ended the run.",
}
_UNSUCCESSFUL = (
    StopReason.RUNNING,
    StopReason.DIVERGED,
    StopReason.ILL_CONDITIONED,
    StopReason.CALLBACK,
    StopReason.ERROR,
)


class Result(OptimizeResult):
    """SciPy's result, which also prints if it holds an empty dict or one whose keys are no text."""

    def __repr__(self) -> str:
        kind: Any = OptimizeResult
        return repr(kind({key: _printable(value) for key, value in self.items()}))


def scipy_result(
    request: SearchRequest, result: RunResult, centre: Any, strategy: str
) -> OptimizeResult:
    """A run's result: a success if it has reached its target or, without one, has converged."""
    found = result.best_x is not None
    reason = result.stop_reason
    missed = request.task.stop.target is not None and not result.reached_target
    success = found and not missed and reason not in _UNSUCCESSFUL and not result.warning
    sentences = [_MESSAGES[reason], WARNINGS.get(result.warning), "The target was missed." * missed]
    if result.front:
        sentences += result.front.doubts()
        success = success and result.best_f > 0
    if result.fit:
        sentences += result.fit.doubts(result.outputs.get(RESIDUALS))
    if not found:
        sentences = ["No feasible point had a finite value.", *result.why_infeasible.split("\n")]
    kind: Any = Result  # its stubs know none of its keywords
    converted: OptimizeResult = kind(
        x=np.asarray(result.best_x) if found and not request.variables else result.best_x,
        fun=result.best_f,
        standard_error=result.standard_error,
        outputs=result.outputs,
        x_mean=centre,
        strategy=strategy,
        success=success,
        status=int(not success),
        message=" ".join(filter(None, sentences)),
        stop_reason=reason.label,
        nfev=result.evaluations + result.extra_evaluations,
        nit=result.generations,
        evaluations=result.evaluations,
        extra_evaluations=result.extra_evaluations,
        known=result.known or len(request.task.known),
    )
    if request.named_outputs and (several := request.named_outputs.several):
        converted["front"] = _frame_of(result.front, _names_of(request), list(several.signs))
        converted["reference"] = result.front.named_reference if result.front else {}
    if request.named_outputs and request.named_outputs.fit:
        converted.update(_entries_of_fit(request, result))
    return converted


def _entries_of_fit(request: SearchRequest, result: RunResult) -> dict[str, Any]:
    names = _names_of(request)
    fit = result.fit or RunFit(names, Uncertainty("unexplored"), has_absolute_sigma=False)
    errors = dict(zip(names, fit.errors.tolist(), strict=True)) if request.variables else fit.errors
    return {
        "residuals": result.outputs.get(RESIDUALS),
        "parameter_errors": errors,
        "covariance": fit.covariance,
        "correlation": fit.correlation,
    }


def _names_of(request: SearchRequest) -> list[str]:
    if request.variables:
        return list(request.variables.by_name)
    return [f"x{i + 1}" for i in range(request.task.space.dimension)]


def _frame_of(
    front: RunFront | None, variables: list[str], objectives: list[str]
) -> "pd.DataFrame":
    """A front with a column for each variable, each objective and each further output."""
    import pandas as pd

    outputs = pd.DataFrame(front.outputs if front else [])
    outputs = outputs.reindex(columns=list(dict.fromkeys([*objectives, *outputs])))
    listed = front.points if front else []
    points = pd.DataFrame(listed, columns=variables)
    for name in points.columns[points.isna().any()]:  # a choice that pandas has made NaN
        points[name] = pd.Series([point.get(name, np.nan) for point in listed], dtype=object)
    points.columns, outputs.columns = headings([], variables, outputs.columns)
    return pd.concat([points, outputs], axis="columns")


def result_so_far(request: SearchRequest, search: Search, late_results: int = 0) -> OptimizeResult:
    result = RunResult(calls=search.evaluations + late_results)
    result.add_search(search, request)
    return scipy_result(request, result, request.centre(search), search.description)


def _printable(value: Any) -> Any:
    if hasattr(value, "columns"):
        return f"a DataFrame of {counted(len(value), 'design')}"
    if not isinstance(value, dict):
        return value
    return {
        key: repr(item) if isinstance(item, dict) else item for key, item in value.items()
    } or "{}"
