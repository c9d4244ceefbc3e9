"""The result of `minimize`."""

from typing import Any

from scipy.optimize import OptimizeResult


class Result(OptimizeResult):
    """SciPy's result, which also prints if it holds an empty dict or one whose keys are no text."""

    def __repr__(self) -> str:
        kind: Any = OptimizeResult
        return repr(kind(_printable(self)))


def _printable(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {str(key): _printable(item) for key, item in value.items()} or "{}"
