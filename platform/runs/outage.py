"""Telling an outage, such as of a licence server, from points that fail by themselves."""

from mulambda.strategies.common.objective_errors import POINT_NOTE, ObjectiveError
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.search.search import Search

_SUSPICIOUS = 10  # errors in a row


class Outage(ObjectiveError):
    """A series of errors that says nothing of its points."""


class ErrorSeries:
    """A run's latest errors in a row.

    After some of them, a *control* call at a point that worked before shows whose fault they are.
    With `stop.errors_in_a_row`, their number alone decides.
    """

    def __init__(self, *, may_repeat: bool) -> None:
        self.length = 0
        self._end = -1  # the place of the latest error among the run's results
        self._latest = ""
        self._may_repeat = may_repeat
        self._suspicious = _SUSPICIOUS

    def add(self, place: int, error: str) -> None:
        """Note that the run's result of this number was an error."""
        self.length = self.length + 1 if self.lasts_until(place) else 1
        self._end = place
        self._latest = error

    def lasts_until(self, place: int) -> bool:
        """Whether the result before this one was an error."""
        return self._end == place - 1

    def outage_by_count(self, search: Search) -> Outage | None:
        limit = search.stop_rules.errors_in_a_row
        if limit is None or self.length < limit:
            return None
        return self._outage(f"{self.length:,} calls in a row failed", self._latest)

    def control_point(self, search: Search) -> Vector | None:
        """The point of the control call, if one is due."""
        is_due = self.length >= self._suspicious and self._may_repeat and not search.reason
        if not is_due or search.stop_rules.errors_in_a_row is not None:
            return None
        worked = search.history.best or search.history.nearest
        return worked.x if worked else None

    def outage_by_control(self, control: Evaluation) -> Outage | None:
        if control.error is None and control.exception is None:
            self._suspicious *= 2  # so that a region of true failures costs few controls
            return None
        cause = f"{self.length:,} calls in a row failed, and then one at a point that had worked"
        return self._outage(cause, control.error or str(control.exception))

    @staticmethod
    def _outage(cause: str, error: str) -> Outage:
        return Outage(
            f"{cause}. That looks like an outage, so the run stops. stop.errors_in_a_row says how "
            f"many errors to bear. The last:\n{error.partition(POINT_NOTE)[0].rstrip()}"
        )
