"""Ξ, the step distribution of asymmetric mutation, as a SciPy distribution."""

import math
from typing import Any

import numpy as np
from scipy import special, stats


def _widths(c: Any, sigma: Any, gamma: Any) -> tuple[Any, Any]:
    """The widths of the left and right halves."""
    narrow = sigma ** (gamma / 2)
    wide = narrow * (1 + np.abs(c)) ** (gamma / 2)
    return np.where(c < 0, wide, narrow), np.where(c < 0, narrow, wide)


class _Xi(stats.rv_continuous):
    """A two-piece normal distribution with shapes c (skew), sigma and gamma (Hildebrand 2001).

    The half towards the sign of c has the width (σ(1 + |c|))^(γ/2), the other σ^(γ/2).
    """

    def _argcheck(self, *shapes: Any) -> Any:
        c, sigma, gamma = shapes
        return np.isfinite(c) & (sigma > 0) & (gamma > 0)

    def _pdf(self, x: Any, *shapes: Any) -> Any:
        left, right = _widths(*shapes)
        z = x / np.where(x < 0, left, right)
        return math.sqrt(2 / math.pi) * np.exp(-z * z / 2) / (left + right)

    def _cdf(self, x: Any, *shapes: Any) -> Any:
        left, right = _widths(*shapes)
        below, above = 2 * left * special.ndtr(x / left), 2 * right * special.ndtr(-x / right)
        return np.where(x < 0, below / (left + right), 1 - above / (left + right))

    def _ppf(self, q: Any, *shapes: Any) -> Any:
        left, right = _widths(*shapes)
        below = left * special.ndtri(np.minimum(0.5, q * (left + right) / (2 * left)))
        above = -right * special.ndtri(np.minimum(0.5, (1 - q) * (left + right) / (2 * right)))
        return below + above

    def _munp(self, order: Any, *shapes: Any) -> Any:
        left, right = _widths(*shapes)
        half_normal = 2 ** (order / 2) * special.gamma((order + 1) / 2) / math.sqrt(math.pi)
        halves = right ** (order + 1) + (-1) ** order * left ** (order + 1)
        return half_normal * halves / (left + right)


xi = _Xi(name="xi", shapes="c, sigma, gamma")
