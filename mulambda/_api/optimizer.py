"""Ask and tell, for a loop that is the user's own."""

import copy
import math
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mulambda._api.arguments import (
    SearchRequest,
    as_mapping,
    parse_outputs,
    parse_request,
    with_known,
)
from mulambda.platform.objectives.returned import as_constraint_values, as_value
from mulambda.platform.runs.result import RunResult, user_point_of
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.settings import MAX_POPULATION
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.guided.settings import ModelSettings
from mulambda.strategies.search.auto import Auto
from mulambda.strategies.search.observation import Observation
from mulambda.strategies.search.search import Search
from mulambda.strategies.space.space import CATEGORY

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_LEAST_OUT = 16  # trials that may be out at once, however small the rounds


class Trial:
    """A point to evaluate: `x` is an array of your own, or a dict if the variables have names.

    If you evaluate another point instead, assign that to `x` before you tell its value. It must lie
    within the bounds.
    """

    __slots__ = ("_asked", "_owner", "number", "x")

    def __init__(self, number: int, x: Any, owner: int) -> None:
        self.number = number
        self.x = x
        self._asked = x
        self._owner = owner

    def __repr__(self) -> str:
        return f"Trial(number={self.number}, x={self.x!r})"


class Optimizer:
    """One run that you drive yourself. Make one with `mulambda.optimizer`.

    Threads may share it, and it can be pickled at any moment.
    """

    def __init__(self, request: SearchRequest) -> None:
        self._request = request
        self._sign = request.sign
        # With categories it hands out any number of points, as the mixed ES that it leads to does.
        steady = request.choice.kind is Auto and CATEGORY in request.task.space.kinds
        self._search = Search(request.choice, request.task, request.seed.child(0), int(steady))
        self._added: list[Observation] | None = []  # until the first `ask`
        self._round = 0  # trials that are out, from which it gives no more; 0 for no such rule
        self._open: dict[int, Trial] = {}
        self._identity = uuid.uuid4().int
        self._deadline = time.time() + (request.task.stop.seconds or math.inf)
        self._late = 0
        self._constrained = self._added_bare = False
        for known in (each.evaluation for each in request.task.known):
            self._note_constraints(known.constraints is not None, added=known.value < math.inf)
        self._lock = threading.RLock()

    def __repr__(self) -> str:
        state = f"evaluations={self.evaluations}, best_f={self.best_f:.6g}, done={self.done}"
        return f"Optimizer({self._search.description!r}, {state})"

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            copies = {"_search": copy.deepcopy(self._search), "_open": dict(self._open)}
            copies["_added"] = copy.copy(self._added)
            return vars(self) | copies | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def ask(self, count: int | None = None) -> list[Trial]:
        """A list of trials: up to `count`, or the rest of the generation (one in a steady state).

        It is empty after a stop, and while a generational strategy waits for results. If the first
        call has a count, `auto` and `guided` work in rounds of whatever size you ask for.
        """
        variables = self._request.variables
        if count is not None and not 0 <= count <= MAX_POPULATION:
            raise InputError(f"ask({count}): the count must be from 0 to {MAX_POPULATION:,}.")
        with self._lock:
            if self._added is not None:
                self._begin(count or 0)
            search = self._search
            if count and 0 < self._round <= len(self._open):
                count = 0  # or a loop that asks until it gets nothing would never end
            if time.time() >= self._deadline:
                search.halt(StopReason.SECONDS)
            first, points = search.ask(search.points_to_ask() if count is None else count)
            given = map(variables.decode, points) if variables else points
            trials = [Trial(number, x, self._identity) for number, x in enumerate(given, first)]
            self._open.update(enumerate(trials, first))
        if search.error:
            raise search.error
        return trials

    def _begin(self, count: int) -> None:
        """Change to a steady state for rounds of this size, since that has no size of its own."""
        request = self._request
        added = self._added or []
        self._added = None
        is_model = isinstance(request.choice.settings, ModelSettings)
        if count > 1 and is_model and not self._search.source.steady:
            self._round = max(count, _LEAST_OUT)
            self._search = Search(request.choice, request.task, request.seed.child(0), count)
            for known in added:
                self._search.add(known)

    def tell(self, trial: Trial, value: Any, constraints: Sequence[float] | None = None) -> None:
        """Report a result, in any order: a number, a dict of named outputs, or a fit's residuals.

        Constraints hold where they are at most 0.
        """
        if isinstance(trial, list | int):
            raise InputError("`tell` takes one trial of the list from `ask`, and its value.")
        if getattr(trial, "_owner", None) != self._identity:
            raise InputError(f"This optimizer never asked for {trial!r}.")
        search = self._search
        if type(value) is float and constraints is None and not self._request.named_outputs:
            evaluation = Evaluation(self._sign * value)
        else:
            evaluation = self._evaluation_of(value, constraints)
        instead = None
        if trial.x is not trial._asked:
            point = self._request.points.checked_copy(trial.x, "trial.x")
            instead = self._observation_at(point, evaluation)
        with self._lock:
            if evaluation.constraints is not None:
                self._note_constraints(True)
            best_before = search.ledger.best_f
            self._late += not search.tell(trial.number, evaluation, instead=instead)
            del self._open[trial.number]
            if search.ledger.best_f != best_before and instead is None:
                self._warn_if_changed_in_place(trial)
        if search.error:
            raise search.error

    def add(self, x: Any, value: Any, constraints: Sequence[float] | None = None) -> None:
        """Report the result of a point of your own. It costs none of the budget."""
        evaluation = self._evaluation_of(value, constraints)
        known = self._observation_at(x, evaluation)
        with self._lock:
            has_value = evaluation.value < math.inf
            self._note_constraints(evaluation.constraints is not None, added=has_value)
            self._search.add(known)
            if self._added is not None:
                self._added.append(known)

    def _evaluation_of(self, value: Any, constraints: Sequence[float] | None) -> Evaluation:
        """A result as the user reports it. With named outputs, NaN still stands for a failure."""
        named = self._request.named_outputs
        if named and not (isinstance(value, float) and math.isnan(value)):
            evaluation = named.evaluation(named.outputs_in(value), self._sign)
        else:
            evaluation = Evaluation(self._sign * as_value(value))
        if constraints is not None and (evaluation.outputs is not None or not named):
            evaluation.constraints = (evaluation.constraints or []) + as_constraint_values(
                constraints
            )
        return evaluation

    def _observation_at(self, point: Any, evaluation: Evaluation) -> Observation:
        """The observation at a point that the user has made, which must lie in the space."""
        points = self._request.points
        x = points.encode(point, "x")
        return Observation(x, evaluation, point=points.checked_copy(point, "x"))

    def _note_constraints(self, given: bool, *, added: bool = False) -> None:
        """Refuse to mix constraints with added points that lack them: those pass as feasible."""
        constrained = self._constrained or given
        bare = self._added_bare or (added and not given)
        if constrained and bare:
            raise InputError(
                "Results have constraint values, so each known or added point needs them."
            )
        self._constrained = constrained
        self._added_bare = bare

    def _warn_if_changed_in_place(self, trial: Trial) -> None:
        """Warn of a change that may be a repair, or just the objective's scratch work."""
        best = self._search.ledger.best_x
        if variables := self._request.variables:
            asked = variables.decode(best).items()
            changed = any(str(trial.x.get(name, value)) != str(value) for name, value in asked)
        else:
            changed = trial.x.tobytes() != best.tobytes()
        if changed:
            warnings.warn(
                "trial.x was changed in place, and best_x is the point as it was asked for. "
                "If you evaluated the changed point, assign it: trial.x = trial.x.copy().",
                stacklevel=3,
            )

    @property
    def pending(self) -> list[Trial]:
        """The trials that were asked for and not yet told, oldest first."""
        with self._lock:
            return list(self._open.values())

    @property
    def x_mean(self) -> Any:
        """The centre of the search; for a strategy that has none, the best point."""
        with self._lock:
            return self._request.centre(self._search)

    @property
    def done(self) -> bool:
        """Whether a stop rule has ended the run."""
        return bool(self._search.ledger.reason)

    @property
    def stop_reason(self) -> str:
        """Why the run has ended; empty until it has."""
        return self._search.reason.label

    @property
    def evaluations(self) -> int:
        """The number of results that were told before the stop."""
        return self._search.ledger.evaluations

    @property
    def generations(self) -> int:
        """The number of finished generations."""
        return self._search.generations

    @property
    def best_f(self) -> float:
        """The best value, or the front's hypervolume; NaN until a feasible point has had one."""
        if self._search.indicator:
            return self._run_so_far().best_f
        best = self._search.best_f
        return self._sign * best if best < math.inf else math.nan

    @property
    def best_x(self) -> Any:
        """The best point, or the front's knee; None until a feasible point has had a value."""
        if self._search.indicator:
            return self._run_so_far().best_x
        with self._lock:
            best = self._search.best
        if best is None:
            return None
        return user_point_of(best, self._request)

    def _run_so_far(self) -> RunResult:
        result = RunResult()
        with self._lock:
            result.add_search(self._search, self._request)
        return result

    def result(self) -> "OptimizeResult":
        """The run so far, as `minimize` would return it, and so with any `front`."""
        from mulambda._api.result import result_so_far  # SciPy takes long to import

        with self._lock:
            return result_so_far(self._request, self._search, self._late)


def optimizer(
    strategy: str | None = None,
    x0: Any = None,
    *,
    sigma0: Any = None,
    bounds: Any = None,
    options: Mapping[str, Any] | None = None,
    budget: float | None = None,
    target: float | None = None,
    seed: Any = None,
    stop: Mapping[str, Any] | None = None,
    maximize: bool = False,
    repair: str | Callable[..., Any] = "reflect",
    penalty: Mapping[str, Any] | None = None,
    warm_start: Any = None,
    integrality: Any = None,
    initialise: Callable[..., Any] | None = None,
    objective: str | None = None,
    limits: Mapping[str, Any] | None = None,
    known: Any = None,
    objectives: Sequence[str] | Mapping[str, str] | None = None,
    reference: Mapping[str, float] | Sequence[float] | None = None,
    residuals: bool = False,
    absolute_sigma: bool = False,
) -> Optimizer:
    """A strategy to drive by ask and tell. The arguments are those of `minimize`.

    >>> opt = mulambda.optimizer("cmaes", [1.0, 1.0], sigma0=0.5, target=1e-9, seed=1)
    >>> while not opt.done:
    ...     for trial in opt.ask():
    ...         opt.tell(trial, trial.x @ trial.x)
    """
    request = parse_request(
        strategy,
        x0,
        sigma0=sigma0,
        bounds=bounds,
        options=options,
        rules={"evaluations": budget, "target": target, **as_mapping(stop, "stop")},
        seed=seed,
        maximize=maximize,
        repair=repair,
        penalty=penalty,
        warm_start=warm_start,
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
    )
    request = with_known(request, known)
    request.say_what_is_known()
    return Optimizer(request)
