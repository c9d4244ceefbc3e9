"""The errors that a user can mend."""

import difflib
from collections.abc import Iterable

# What people call things elsewhere, and what they may mean here.
_SYNONYMS = {
    **dict.fromkeys(
        ("budget", "evaluations", "maxfev", "maxfevals", "max_evals", "n_trials"),
        ("stop.evaluations", "budget"),
    ),
    **dict.fromkeys(("popsize", "population"), ("strategy.lambda", "strategy.mu")),
    "maxiter": ("stop.generations",),
    "method": ("strategy",),
    "direction": ("problem.maximize", "maximize"),
    "n_jobs": ("parallel.workers", "workers"),
    "random_state": ("seed",),
    "catch": ("problem.on_error", "on_error"),
    "storage": ("output",),
    "cma": ("cmaes",),
    "rosenbrock": ("b5", "f2"),
    "ellipsoid": ("b6", "q1"),
    "ackley": ("f9",),
}


class InputError(ValueError):
    """A wrong setting, argument or file. The message names the cause and the remedy."""


class Impossible(InputError):
    """An error for settings that are valid alone but not together. A sweep skips such a cell."""


def unknown_name_error(what: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not among the known ones, with the nearest that is."""
    names, word = sorted(known), str(name).lower()
    group, _, last = word.rpartition(".")
    nearest = [meant for meant in _SYNONYMS.get(last, ()) if meant in names]
    # A shared prefix must not make unlike keys look alike.
    siblings = [key for key in names if group and key.startswith(f"{group}.")]
    parts = {key.removeprefix(f"{group}."): key for key in siblings}
    if not nearest and parts:
        nearest = [parts[part] for part in difflib.get_close_matches(last, parts, n=1)]
    elif not nearest:
        nearest = difflib.get_close_matches(word, names, n=1)
    names = siblings or names
    remedy = f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(names)}."
    return InputError(f"Unknown {what} '{name}': {remedy}")
