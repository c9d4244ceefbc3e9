"""A run's state in words: what keeps it from a result, and how far it has got."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mulambda.platform.objectives.named_outputs import NamedOutputs
from mulambda.strategies.common.objective_errors import POINT_NOTE
from mulambda.strategies.common.words import first_few
from mulambda.strategies.compiled import Vector
from mulambda.strategies.contract.evaluation import Evaluation
from mulambda.strategies.search.history import History


def why_infeasible(
    history: History, refused: int, named: NamedOutputs | None, as_user: Callable[[Vector], Any]
) -> str:
    """Sentences on a run that has found no feasible point."""
    sentences = [f"{refused:,} points were refused before any call."] if refused else []
    if nearest := history.nearest:
        if never := limits_never_met(history, named):
            sentences.append(f"No point met the limit on {' or on '.join(never)}.")
        sentences.append(f"At the nearest point, {violation_text(named, nearest.evaluation)}.")
        sentences.append(f"{POINT_NOTE} {as_user(nearest.x)}")
    elif history.neighbourhood and (residuals := history.neighbourhood.last_failure) is not None:
        places = [str(place + 1) for place in np.flatnonzero(~np.isfinite(residuals))[:9]]
        sentences += [
            f"Of the last point's {len(residuals):,} residuals, these were not finite: "
            f"{first_few(places, 8)}. Missing measurements must be left out."
        ] * bool(places)
    return "\n".join(sentences)


def limits_never_met(history: History, named: NamedOutputs | None) -> list[str]:
    limits = named.limits.items() if named else ()
    owners = [name for name, limit in limits for _ in limit.constraints(0)]
    return list(dict.fromkeys(name for j, name in enumerate(owners) if j not in history.met))


def violation_text(named: NamedOutputs | None, evaluation: Evaluation) -> str:
    """What a point fails to meet, in words."""
    limited = len(named.constraints({})) if named else 0
    others = enumerate((evaluation.constraints or [])[limited:], 1)
    broken = [f"constraint {j} is {g:.6g}, not ≤ 0" for j, g in others if g > 0]
    words = [named.shortfall(evaluation.outputs or {}) if named else "", first_few(broken, 8)]
    return "; ".join(filter(None, words))


def progress_text(
    evaluations: int,
    best: float,
    history: History,
    counts: dict[str, int],
    named: NamedOutputs | None,
) -> str:
    """A run's state for a progress bar: its best value, or else what keeps it from having one."""
    if not (evaluations or any(counts.values())):
        return ""
    if history.front and history.best:
        text = f"{len(history.front.members):,} on the front after {evaluations:,}"
    elif named and not (named.objective or named.several):
        text = f"{evaluations:,} evaluated"
    elif math.isfinite(best):
        text = f"best {best:.6g} after {evaluations:,}"
    elif nearest := history.nearest:
        text = f"none feasible after {evaluations:,}: {violation_text(named, nearest.evaluation)}"
    else:
        text = f"no value after {evaluations:,}"
    return "; ".join([text, *(f"{count:,} {word}" for word, count in counts.items() if count)])
