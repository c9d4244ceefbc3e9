"""mulambda's search within other tools. Each is imported only when its adapter is used."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from mulambda.integrations._optuna import OptunaSampler
    from mulambda.integrations._tune import TuneSearcher

__all__ = ["OptunaSampler", "TuneSearcher"]

_HOMES = {"OptunaSampler": ("_optuna", "optuna"), "TuneSearcher": ("_tune", "'ray[tune]'")}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        module, requirement = _HOMES[name]
        try:
            return getattr(_importlib.import_module(f"{__name__}.{module}"), name)
        except ImportError as error:
            error.add_note(f"{name} needs: pip install {requirement}")
            raise

    def __dir__() -> list[str]:
        return __all__
