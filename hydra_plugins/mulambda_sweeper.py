"""`hydra/sweeper=mulambda`. Every Hydra program imports this file, so it imports nothing more."""

from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.plugins.sweeper import Sweeper

DEFAULTS: dict[str, Any] = {
    "budget": 100,
    "n_jobs": None,
    "direction": "minimize",
    "seed": None,
    "objective": None,
    "limits": None,
    "strategy": None,
    "options": None,
    "params": None,
}


class MulambdaSweeper(Sweeper):
    """Searches the swept overrides for the best value that the task returns."""

    def __init__(self, **settings: Any) -> None:
        self._settings = settings

    def setup(self, *, hydra_context: Any, task_function: Any, config: Any) -> None:
        from hydra.core.plugins import Plugins

        self.hydra_context, self.config = hydra_context, config
        self.launcher = Plugins.instance().instantiate_launcher(
            hydra_context=hydra_context, task_function=task_function, config=config
        )

    def sweep(self, arguments: list[str]) -> Any:
        from mulambda.integrations._hydra import HydraSweep

        return HydraSweep(self, self._settings, arguments).run()


ConfigStore.instance().store(
    group="hydra/sweeper",
    name="mulambda",
    node={"_target_": f"{__name__}.MulambdaSweeper", **DEFAULTS},
    provider="mulambda",
)
