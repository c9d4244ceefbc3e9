"""Choosing the model and the engine of a run."""

from mulambda.platform.folder.journal import Journal
from mulambda.platform.parallel.evaluation_engine import EvaluationEngine
from mulambda.platform.parallel.island_engine import IslandEngine
from mulambda.platform.parallel.islands import Islands
from mulambda.platform.parallel.model import Engine, Model, SinglePopulation
from mulambda.platform.parallel.nested import Nested
from mulambda.platform.parallel.spec import RunSpec
from mulambda.platform.workers.base import Workers


def sends_whole_epochs(spec: RunSpec, journal: Journal | None) -> bool:
    """Whether workers get whole populations. With a journal, even islands send out points."""
    return journal is None and spec.parallel.populations > 1


def start_model(spec: RunSpec, workers: Workers, evaluators: int, journal: Journal | None) -> Model:
    """A run's model on its engine, with the first epochs started."""
    name = spec.parallel.name
    engine: Engine
    if sends_whole_epochs(spec, journal):
        engine = IslandEngine(spec.objective)
    else:
        engine = EvaluationEngine(spec.objective, workers, ordered=name != "async", journal=journal)
    model: Model
    if name == "islands":
        model = Islands(engine, spec)
    elif name == "nested":
        model = Nested(engine, spec)
    else:
        model = SinglePopulation(engine, spec.search(workers=evaluators if name == "async" else 0))
    model.start()
    return model
