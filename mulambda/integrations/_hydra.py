"""The sweep behind `hydra/sweeper=mulambda`."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from hydra.core.override_parser import types
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import JobReturn, JobStatus
from omegaconf import OmegaConf
from pydantic import Field

from mulambda.integrations._suggester import Suggester
from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.platform.objectives.returned import as_outputs, as_value
from mulambda.platform.system.cpu import usable_cpus
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.objective_errors import ObjectiveError
from mulambda.strategies.common.settings import Count, Maybe, Settings, Whole, parse_settings
from mulambda.strategies.common.values import plain
from mulambda.strategies.contract.evaluation import Evaluation

_LOG = logging.getLogger("mulambda")
_USUAL_JOBS = 4  # at once, for a launcher that does not say
_MOST_CHECKED = 50  # choices of one override
_HOPELESS = 8  # failures from the start, which show a fault that no point avoids


class SweeperSettings(Settings):
    budget: Count
    n_jobs: Maybe[Count] = Field(description="launched at once")
    direction: Literal["minimize", "maximize"]
    seed: Maybe[Whole]
    objective: str | None
    limits: dict[str, Any] | None
    strategy: str | None
    options: dict[str, Any] | None
    params: dict[str, Any] | None


class HydraSweep:
    """Launches jobs in batches, and tells the search what they return."""

    def __init__(self, sweeper: Any, given: Mapping[str, Any], arguments: list[str]) -> None:
        self._sweeper = sweeper
        self._settings = settings = parse_settings(SweeperSettings, given, "hydra.sweeper")
        self._named = NamedOutputs.of(settings.objective, settings.limits, "hydra.sweeper.")
        parser = OverridesParser.create(config_loader=sweeper.hydra_context.config_loader)
        params = (settings.params or {}).items()
        texts = [*(f"{key}={_override_text(value)}" for key, value in params), *arguments]
        latest = {o.get_key_element().lstrip("+"): o for o in parser.parse_overrides(texts)}
        self._overrides = {o.get_key_element(): o for o in latest.values()}
        swept = {key: o for key, o in self._overrides.items() if o.is_sweep_override()}
        if not swept:
            raise InputError("Nothing is swept: add an override such as 'x=interval(0,1)'.")
        variables = {key: _variable_of(override) for key, override in swept.items()}
        self._check_choices(variables)
        self._search = Suggester(
            variables,
            maximize=settings.direction == "maximize",
            seed=settings.seed,
            strategy=settings.strategy,
            options=settings.options,
            budget=settings.budget,
        )
        self._folder = Path(sweeper.config.hydra.sweep.dir)
        self._launched = 0
        self._errors: list[BaseException] = []
        self._outputs: dict[str, Any] = {}  # of the best job
        self._parser = parser

    def run(self) -> dict[str, Any]:
        self._folder.mkdir(parents=True, exist_ok=True)
        OmegaConf.save(self._sweeper.config, self._folder / "multirun.yaml")
        while batch := self._next_batch():
            self._sweeper.validate_batch_is_legal(batch)
            self._launch(batch)
            summary = self._save_summary()
            if len(self._errors) == self._launched >= min(_HOPELESS, self._settings.budget):
                raise self._errors[0]
        if len(self._errors) == self._launched:
            raise self._errors[0]
        if summary["best_params"] is None:
            raise ObjectiveError("No job had a finite value within the limits.")
        _LOG.info("Best parameters: %s", summary["best_params"])
        _LOG.info("Best value: %s", summary["best_value"])
        return summary

    def _check_choices(self, variables: Mapping[str, dict[str, Any]]) -> None:
        """Compose a job with each choice now, since one that Hydra refuses would end the sweep."""
        values = {key: each.get("choices") or [each["lower"]] for key, each in variables.items()}
        for index in range(min(max(map(len, values.values())), _MOST_CHECKED)):
            point = {key: each[index % len(each)] for key, each in values.items()}
            self._sweeper.validate_batch_is_legal([self._job_of(point)])

    def _job_of(self, point: Mapping[str, Any]) -> list[str]:
        return [
            f"{key}={point[key]}" if key in point else str(override.input_line)
            for key, override in self._overrides.items()
        ]

    def _launch(self, batch: list[list[str]]) -> None:
        """Run jobs. One that exits or dies takes the launcher with it, so then try each alone."""
        try:
            returned = self._sweeper.launcher.launch(batch, initial_job_idx=self._launched)
        except (Exception, SystemExit) as error:
            if len(batch) > 1:
                for job in batch:
                    self._launch([job])
                return
            if isinstance(error, SystemExit):
                error = ObjectiveError(f"The task called sys.exit({error}).")
            returned = [JobReturn(status=JobStatus.FAILED, _return_value=error)]
        for result in returned:
            self._report(result)

    def _next_batch(self) -> list[list[str]]:
        batch: list[list[str]] = []
        while len(batch) < self._batch_size():
            if (point := self._search.suggest(self._launched + len(batch))) is None:
                break
            batch.append(self._job_of(point))
        return batch

    def _batch_size(self) -> int:
        launcher = self._sweeper.config.hydra.launcher
        if self._settings.n_jobs or launcher._target_.endswith(".BasicLauncher"):
            return self._settings.n_jobs or 1
        jobs = launcher.get("n_jobs") or _USUAL_JOBS
        return int(jobs if jobs > 0 else max(1, usable_cpus() + 1 + jobs))

    def _report(self, job: JobReturn) -> None:
        number = self._launched
        self._launched = self._launched + 1
        try:
            evaluation = self._evaluation_of(job)
        except Exception as error:
            self._errors.append(error)
            _LOG.warning("Job %d failed, and ranks last: %r", number, error)
            evaluation = Evaluation()
        before = self._search.optimizer.best_f
        self._search.report(number, evaluation.value, evaluation.constraints)
        if not math.isnan(best := self._search.optimizer.best_f) and best != before:
            self._outputs = evaluation.outputs or {}

    def _evaluation_of(self, job: JobReturn) -> Evaluation:
        if job.status != JobStatus.COMPLETED:
            raise job._return_value  # reading `return_value` would print to stderr as well
        if job.return_value is None:
            raise ObjectiveError("The task must return the value to optimise, not None.")
        if self._named:
            return self._named.evaluation(as_outputs(job.return_value), 1.0)
        return Evaluation(as_value(job.return_value))

    def _save_summary(self) -> dict[str, Any]:
        result = self._search.optimizer.result()
        summary = {
            "name": "mulambda",
            "best_params": result.x
            and {key: self._typed(value) for key, value in result.x.items()},
            "best_value": None if result.x is None else float(result.fun),
            "jobs": self._launched,
            "failed": len(self._errors),
        }
        if not math.isnan(result.standard_error):
            summary["standard_error"] = result.standard_error
        elif self._outputs:
            summary["best_outputs"] = plain(self._outputs)
        OmegaConf.save(OmegaConf.create(summary), self._folder / "optimization_results.yaml")
        return summary

    def _typed(self, value: Any) -> Any:
        """A choice as the task gets it, and not as an override spells it."""
        if not isinstance(value, str):
            return value
        return plain(self._parser.parse_overrides([f"key={value}"])[0].value())


def _override_text(value: Any, *, is_inner: bool = False) -> str:
    """A value of `params` in the grammar of overrides. A text is in that grammar already."""
    if isinstance(value, dict):
        pairs = (f"{key}:{_override_text(item, is_inner=True)}" for key, item in value.items())
        return f"{{{','.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{','.join(_override_text(item, is_inner=True) for item in value)}]"
    if isinstance(value, str):
        return types.QuotedString(value, types.Quote.single).with_quotes() if is_inner else value
    return "null" if value is None else str(value)


def _variable_of(override: types.Override) -> dict[str, Any]:
    sweep: Any = override.value()
    is_log = "log" in getattr(sweep, "tags", ())
    if isinstance(sweep, types.IntervalSweep):
        is_whole = isinstance(sweep.start, int) and isinstance(sweep.end, int)
        ends = {"lower": sweep.start, "upper": sweep.end, "log": is_log}
        return {"type": "integer" if is_whole else "real", **ends}
    if isinstance(sweep, types.RangeSweep):
        return _range_variable(override.get_key_element(), sweep, is_log=is_log)
    return {"choices": list(dict.fromkeys(override.sweep_string_iterator()))}


def _range_variable(key: str, sweep: Any, *, is_log: bool) -> dict[str, Any]:
    """The values of a `range()`, which leaves its end out."""
    count = math.ceil((sweep.stop - sweep.start) / sweep.step - 1e-9) if sweep.step else 0
    if count < 1:
        raise InputError(f"The range of {key} has no values.")
    lower, upper = sorted([sweep.start, float(f"{sweep.start + (count - 1) * sweep.step:.14g}")])
    is_whole = isinstance(sweep.start, int) and isinstance(sweep.step, int)
    step = None if is_whole and abs(sweep.step) == 1 else abs(sweep.step)
    kind = "integer" if is_whole else "real"
    return {"type": kind, "lower": lower, "upper": upper, "step": step, "log": is_log}
