"""The conditions under which a study's trials ask for each parameter, as those trials show them."""

from collections.abc import Collection
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial

Conditions = dict[str, dict[str, list[Any]]]  # by parameter: its parent's values, if it has one
_MOST_COUNTS = 16  # of an integer that says how many others there are, such as of layers


def conditions_in(trials: list[FrozenTrial], among: Collection[str] | None = None) -> Conditions:
    """The parameters that all trials have, and those whose presence one of the others explains.

    `among` limits the parameters that are considered.
    """
    names = dict.fromkeys(name for trial in trials for name in trial.params)
    left = [name for name in names if among is None or name in among]
    found: Conditions = {name: {} for name in left if all(name in t.params for t in trials)}
    parents = [name for name in found if _may_be_parent(trials, name)]
    for parent in parents:  # the list grows, so that conditions nest
        for name in left:
            if name not in found and (values := _values_with(trials, parent, name)):
                found[name] = {parent: values}
                parents += [name] * _may_be_parent(trials, name)
    return found


def _may_be_parent(trials: list[FrozenTrial], name: str) -> bool:
    first, *others = (trial.distributions[name] for trial in trials if name in trial.params)
    if any(other != first for other in others):
        return False
    if isinstance(first, IntDistribution):
        return not first.log and (first.high - first.low) // first.step < _MOST_COUNTS
    return isinstance(first, CategoricalDistribution)


def _values_with(trials: list[FrozenTrial], parent: str, name: str) -> list[Any]:
    """The parent's values at which a parameter is present; none unless they alone decide that."""
    present: dict[float, Any] = {}  # by Optuna's own number for each value
    absent = set[float]()
    for trial in trials:
        if parent not in trial.params:
            if name in trial.params:
                return []
            continue
        value = trial.params[parent]
        number = trial.distributions[parent].to_internal_repr(value)
        if name in trial.params:
            present[number] = value
        else:
            absent.add(number)
    return [present[number] for number in sorted(present)] if absent.isdisjoint(present) else []
