"""Evolution strategies on Ray: Hydra sweeps in, comparison tables out.

The names here, in `mulambda.extend` and in `mulambda.integrations` are the public interface. All
other modules are private.
"""

import importlib as _importlib
import os as _os
import typing as _typing

__version__ = "0.2.0"

# In a checkout the subpackages lie beside this package, not inside it.
if not _os.path.isdir(_os.path.join(__path__[0], "platform")):
    __path__.append(_os.path.dirname(__path__[0]))

if _typing.TYPE_CHECKING:
    from mulambda._api.benchmark import benchmark
    from mulambda._api.campaign import Campaign, load, run
    from mulambda._api.minimize import minimize
    from mulambda._api.optimizer import Optimizer, Trial, optimizer
    from mulambda._api.view import View
    from mulambda.strategies.common.errors import InputError
    from mulambda.strategies.common.objective_errors import ObjectiveError
    from mulambda.strategies.operators.xi import xi

__all__ = [
    "Campaign",
    "InputError",
    "ObjectiveError",
    "Optimizer",
    "Trial",
    "View",
    "benchmark",
    "load",
    "minimize",
    "optimizer",
    "run",
    "xi",
]

# Imported on first use, so that `mulambda --help` and `minimize` load only what they need.
_HOMES = {
    **dict.fromkeys(("Campaign", "load", "run"), "_api.campaign"),
    **dict.fromkeys(("Optimizer", "Trial", "optimizer"), "_api.optimizer"),
    "View": "_api.view",
    "benchmark": "_api.benchmark",
    "minimize": "_api.minimize",
    "ObjectiveError": "strategies.common.objective_errors",
    "InputError": "strategies.common.errors",
    "xi": "strategies.operators.xi",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "integrations":
            return _importlib.import_module("mulambda.integrations")
        if name not in _HOMES:
            raise AttributeError(f"module 'mulambda' has no attribute '{name}'")
        globals()[name] = getattr(_importlib.import_module(f"mulambda.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__", "integrations"]
