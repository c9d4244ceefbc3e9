"""Telling what a plugin has defined from what a script or a notebook has."""

from typing import Any

PLUGIN_MODULES: set[str] = set()


def is_from_plugin(definition: Any) -> bool:
    """Whether every worker registers it by itself, so that its name is all that must be sent."""
    return getattr(definition, "__module__", None) in PLUGIN_MODULES
