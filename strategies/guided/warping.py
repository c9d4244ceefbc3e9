"""Rising transformations of an output, on one of which it may be far easier to model."""

import numpy as np

from mulambda.strategies.compiled import Matrix, Vector

_LARGEST = 1e60  # times the usual value, so that squares of squares stay finite


def objective_warps(values: Vector) -> tuple[Matrix, Matrix]:
    """The values on several scales, as columns of about unit size, and the slopes of those.

    They are Box and Cox's powers of the height above the best value, plus a shift. A cone or a
    ridge becomes smooth when squared, and a steep wall gentle in its logarithm.
    """
    heights = np.minimum((values - values.min()) / _usual_size(values - values.min()), _LARGEST)
    low = max(np.sort(heights)[min(len(heights) - 1, len(heights) // 10 + 1)], 1e-6)
    shifts = np.array([1, 10, 1, 10, 1, low, low])
    powers = np.array([1, 0, 0, 2, 2, 2, 0.5])
    bases = (heights[:, None] + shifts) / (1 + shifts)
    raised = bases**powers
    warped = np.where(powers == 0, np.log(bases), (raised - 1) / np.maximum(powers, 0.5))
    return warped * (1 + shifts), raised / bases


def compress(values: Matrix, widths: Vector) -> Matrix:
    """Values as they are near 0, and growing like their logarithm beyond ± their column's width."""
    compressed: Matrix = widths * np.arcsinh(values / widths)
    return compressed


def usual_sizes(values: Matrix) -> Vector:
    """A typical magnitude of each column, above 0."""
    sizes = np.sort(np.abs(values), axis=0)
    middle = sizes[len(sizes) // 2]
    return np.where(middle > 0, middle, np.where(sizes[-1] > 0, sizes[-1], 1.0))


def _usual_size(values: Vector) -> float:
    return float(usual_sizes(values[:, None])[0])
