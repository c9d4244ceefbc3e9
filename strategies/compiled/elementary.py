"""Elementary functions without calls or branches, so that a loop computes several at a time.

Each is accurate to a few units in the last place.
"""

import math

import numpy as np

from mulambda.strategies.compiled.kernels import fast_kernel

_LN2 = math.log(2)
# Taylor's series, highest power first: of exp(x), of atanh(x)/x in x², and of sin(πx)/x in x².
_EXP_SERIES = np.array([1 / math.factorial(k) for k in range(12, -1, -1)])
_ATANH_SERIES = 1 / np.arange(19.0, 0, -2)
_SINE_SERIES = np.array(
    [(-1) ** (k // 2) * math.pi**k / math.factorial(k) for k in range(19, 0, -2)]
)
# Adding 2⁵² leaves a whole number in a float's last bits. An exponent is stored with 1023 added.
_WHOLE = 2.0**52
_BIAS = 1023
_WHOLE_BITS, _ONE_BITS, _ROOT_BITS = np.array([_WHOLE, 1, 0.5**0.5]).view(np.int64).tolist()


@fast_kernel
def exp(x: float) -> float:
    """The exponential of x, which is first brought within ±700."""
    x = min(max(x, -700.0), 700.0)
    twos = np.rint(x * (1 / _LN2))
    rest = x - twos * _LN2
    series = 0.0
    for k in range(13):
        series = series * rest + _EXP_SERIES[k]
    exponent = np.float64(twos + (_WHOLE + _BIAS)).view(np.int64)
    return float(series * np.int64(exponent << 52).view(np.float64))


@fast_kernel
def log(x: float) -> float:
    """The logarithm of a finite x, which is first raised to 1e-300."""
    bits = np.float64(max(x, 1e-300)).view(np.int64)
    exponent = (bits + (_ONE_BITS - _ROOT_BITS)) >> 52
    rest = np.int64(bits - ((exponent - _BIAS) << 52)).view(np.float64)  # from √½ to √2
    twos = np.int64(exponent | _WHOLE_BITS).view(np.float64) - (_WHOLE + _BIAS)
    ratio = (rest - 1) / (rest + 1)
    series = 0.0
    for k in range(10):
        series = series * (ratio * ratio) + _ATANH_SERIES[k]
    return float(np.rint(twos) * _LN2 + 2 * ratio * series)


@fast_kernel
def sin_pi(x: float) -> float:
    """The sine of πx."""
    whole = np.rint(x)
    rest = x - whole
    series = 0.0
    for k in range(10):
        series = series * (rest * rest) + _SINE_SERIES[k]
    is_even = whole == 2 * np.rint(whole / 2)
    return float(series * (rest if is_even else -rest))
