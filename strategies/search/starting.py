"""Starting a chosen strategy as a source of points."""

from mulambda.strategies.common.seed import Seed
from mulambda.strategies.contract.settings import SyncOrAsyncSettings
from mulambda.strategies.contract.start import Start
from mulambda.strategies.python.optimizer import OptimizerSettings, PythonOptimizer
from mulambda.strategies.python.supervision import Supervision
from mulambda.strategies.python.task import OptimizerTask
from mulambda.strategies.search.compiled_source import CompiledSource
from mulambda.strategies.search.ledger import Ledger
from mulambda.strategies.search.optimizer_source import GenerationalSource, SteadySource
from mulambda.strategies.search.registry import StrategyChoice
from mulambda.strategies.search.source import StrategySource
from mulambda.strategies.search.task import SearchTask
from mulambda.strategies.space.space import Space


def start_source(
    choice: StrategyChoice, task: SearchTask, space: Space, seed: Seed, workers: int, ledger: Ledger
) -> StrategySource:
    """The source of a new strategy for a task, in the task's space as that is now known."""
    kind = choice.kind
    box = kind.box_for(space)
    sigma0 = choice.settings.sigma0 or box.sigma0
    start = Start(space, box, sigma0, seed, workers, limit_steps=task.settings.limit_steps)
    start.budget = task.stop.evaluations
    start.open_ended = task.stop.open_ended
    start.constrained = task.constrained
    start.is_fit = task.is_fit
    start.user_defined = task.user_defined
    start.fair_peers = task.settings.fair_peers
    start.steep_constraints = task.settings.steep_constraints
    start.survey_choices = task.settings.survey_choices
    start.look_elsewhere = task.settings.look_elsewhere
    start.update_model = task.settings.update_model
    start.use_late_results = task.settings.use_late_results
    start.worst_of_interest = task.indicator.worst_of_interest if task.indicator else None
    settings = choice.checked_settings(start.n, workers)
    if issubclass(kind, PythonOptimizer):
        assert isinstance(settings, OptimizerSettings)
        return _start_optimizer(kind, settings, start, ledger)
    strategy = kind.build(settings, start)
    strategy.check_setup()
    return CompiledSource(strategy, ledger)


def _start_optimizer(
    kind: type[PythonOptimizer], settings: OptimizerSettings, start: Start, ledger: Ledger
) -> StrategySource:
    if isinstance(settings, SyncOrAsyncSettings) and settings.asynchronous:
        start.workers = max(1, start.workers)
    task = OptimizerTask.of(start)
    supervision = Supervision(task.seed, settings.max_pause)
    source = SteadySource if start.workers else GenerationalSource
    return source(kind.make(settings, task, start), supervision, start, ledger)
