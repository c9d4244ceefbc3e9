"""Why the best point of a search that has stopped may be no optimum."""

import math

import numpy as np

from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.search.source import StrategySource
from mulambda.strategies.space.space import REAL

WARNINGS = {
    "unmoved": "No point was better than the start, which may be an optimum or on a plateau.",
    "unconverged": "The search had not converged.",
    "elsewhere": "The search settled at a worse place, so the best point was never refined.",
    "lucky": "The objective is noisy, and the best value is a lucky draw: measure its point again.",
}
CONVERGED = (
    StopReason.STAGNATION,
    StopReason.F_SPREAD,
    StopReason.MIN_STEP,
    StopReason.FLAT,
    StopReason.COLLAPSED,
)
_NEAR_ENOUGH = 1e-5  # a step of this share counts as converged when a budget ends


def find_warning(source: StrategySource, step: float, *, restarted: bool, resumed: bool) -> str:
    """A key of `WARNINGS`, or nothing if the search has converged at its best point.

    One that is `resumed` from known results had left its start before.
    """
    ledger = source.ledger
    best = ledger.best_f
    if ledger.reason == StopReason.TARGET or not math.isfinite(best):
        return ""
    if ledger.reason == StopReason.FINISHED and source.has_seen_all:
        return ""
    is_level = not resumed and ledger.first_value - best <= 1e-14 * abs(best)
    if is_level or (ledger.best_x == ledger.start).all():
        return "unmoved"
    # After restarts, or in another's optimiser, the last points may be anywhere.
    if restarted or source.says_converged:
        return ""
    if ledger.reason not in CONVERGED and not _has_converged(source, step):
        return "unconverged"
    if ledger.min_step >= source.sigma0:  # the rule held from the first
        return "unconverged"
    recent = np.sort(ledger.recent_values[np.isfinite(ledger.recent_values)])
    if not len(recent):
        return "elsewhere"
    spread = recent[len(recent) // 2] - recent[0]  # from noise, or from steps of some length
    gain = ledger.first_value - best if math.isfinite(ledger.first_value) else 0.0
    rounding = 1e-9 * abs(best) + 1e-12 * gain
    return "elsewhere" if recent[0] - best > 10 * spread + rounding else ""


def _has_converged(source: StrategySource, step: float) -> bool:
    ledger = source.ledger
    if not (source.box.kinds == REAL).any():  # whole steps never shrink
        return ledger.is_stalled()
    return step < _NEAR_ENOUGH * min(source.sigma0, ledger.magnitude(source.box))
