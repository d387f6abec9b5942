"""Elementary functions in double precision, as plain arithmetic.

The C library's would be called once a lane, and a GPU has no C library. Each function here reduces
its argument to a short interval and evaluates a polynomial there. All are good to a few units in
the last place, whether or not the compiler contracts a product and a sum into one instruction.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from .values import Value

_LN2_HIGH = 0.693147180369123816490
"""The first 32 bits of ln(2), whose multiples are exact."""
_LN2_LOW = 1.90821492927058770002e-10
"""The rest of ln(2)."""
_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a number to a whole one, and leaves that in the last bits."""
_BIAS = 1023
_TINY = 2.0**-1022
"""Smaller numbers count as zero on a CPU but not on a GPU. Their logarithm is -inf on both."""


def _economised(taylor: Iterable[float], low: float, high: float, degree: int) -> list[float]:
    """A series shortened by dropping its last Chebyshev terms on an interval."""
    series = np.polynomial.Polynomial(list(taylor)).convert([low, high], np.polynomial.Chebyshev)
    return series.cutdeg(degree).convert(kind=np.polynomial.Polynomial).coef.tolist()


def _half_pi_in_parts() -> list[float]:
    """Three numbers of at most 26 bits, whose multiples are exact, and the rest."""
    rest, parts = Fraction("3.14159265358979323846264338327950288419716939937511") / 2, []
    for unit in (2**25, 2**51, 2**77):
        parts.append(Fraction(round(rest * unit), unit))
        rest -= parts[-1]
    return [*map(float, parts), float(rest)]


_EXP = _economised((1 / math.factorial(k + 2) for k in range(16)), -0.3466, 0.3466, 9)
"""(exp(r) - 1 - r) / r^2, where |r| < ln(2) / 2."""
_ATANH = _economised((2 / (2 * k + 3) for k in range(14)), 0, 0.0295, 7)
"""(2 atanh(s) - 2 s) / s^3 as a polynomial in s^2, where |s| < 0.172."""
_SIN = _economised(((-1) ** (k + 1) / math.factorial(2 * k + 3) for k in range(10)), 0, 0.62, 5)
"""(sin(r) - r) / r^3 as a polynomial in r^2, where |r| < pi / 4."""
_COS = _economised(((-1) ** k / math.factorial(2 * k + 4) for k in range(10)), 0, 0.62, 5)
"""(cos(r) - 1 + r^2 / 2) / r^4, likewise."""
_HALF_PI = _half_pi_in_parts()
_ATAN = _economised(((-1) ** (k + 1) / (2 * k + 3) for k in range(26)), 0, 0.1716, 11)
"""(atan(t) - t) / t^3 as a polynomial in t^2, where |t| < tan(pi / 8)."""
_ERF = [2 / math.sqrt(math.pi) * (-1) ** k / (math.factorial(k) * (2 * k + 1)) for k in range(19)]
"""erf(x) / x as a polynomial in x^2, where |x| < 1."""
_ERFC_CENTRE = 3.75


def polynomial(coefficients: Sequence[Any], x: Value) -> Value:
    """By Horner's rule, in which each instruction can take its one constant from memory."""
    found: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        found = x * found + coefficient
    return found


def _exp_parts(x: Value, tail: Value | None = None) -> tuple[Value, Value, Value]:
    """2^k, r and q such that exp(x + tail) = 2^k (1 + r q), for a tail below 1e-4."""
    x = (x < -709.0).where(-709.0, x)
    x = (x > 710.0).where(710.0, x)
    rounded = x * (1 / math.log(2)) + (_ROUNDER + _BIAS)
    k = rounded - (_ROUNDER + _BIAS)
    r = k * -_LN2_HIGH + x
    r = k * -_LN2_LOW + r if tail is None else r + (k * -_LN2_LOW + tail)
    return (rounded.bits() << np.int64(52)).double(), r, polynomial([1.0, *_EXP], r)


def exp(x: Value, tail: Value | None = None) -> Value:
    """Results below 1e-308 are zero, as they are in XLA, and those above 1.2e308 are infinite."""
    scale, r, ratio = _exp_parts(x, tail)
    return (ratio * r + 1.0) * scale


def expm1(x: Value) -> Value:
    scale, r, ratio = _exp_parts(x)
    less = scale * (r * ratio) + (scale - 1.0)
    return x.equals(0.0).where(x, (x > 40.0).where(exp(x), less))


def tanh(x: Value) -> Value:
    scale, r, ratio = _exp_parts(-2.0 * abs(x))
    less = scale * (r * ratio) + (scale - 1.0)
    return abs(less / (less + 2.0)).times_sign_of(x.bits())


def _log_parts(x: Value) -> tuple[Value, Value]:
    """k and m such that x = 2^k m, with m between sqrt(1/2) and sqrt(2)."""
    one, least = np.array([1, math.sqrt(0.5)]).view(np.int64)
    exponent = (x.bits() + (one - least)) >> np.int64(52)
    k = (exponent | np.float64(2.0**52).view(np.int64)).double() - (2.0**52 + _BIAS)
    return k, (x.bits() - (exponent << np.int64(52)) + one).double()


def _log_or_special(x: Value, ordinary: Value) -> Value:
    positive = (x < math.inf).where(ordinary, x)
    return (x >= _TINY).where(positive, (abs(x) < _TINY).where(-math.inf, math.nan))


def log(x: Value) -> Value:
    """log(m) = 2 atanh(s) with s = f / (2 + f) and f = m - 1, where also 2 s = f - s f."""
    k, m = _log_parts(x)
    f = m - 1.0
    s = f / (m + 1.0)
    correction = s * (s * s * polynomial(_ATANH, s * s) - f) + k * _LN2_LOW
    return _log_or_special(x, k * _LN2_HIGH + (f + correction))


def log1p(x: Value) -> Value:
    """The logarithm of the rounded sum, corrected to first order for that rounding."""
    total = x + 1.0
    correction = (x - (total - 1.0)) / total
    return total.equals(1.0).where(x, log(total) + (abs(correction) < 1.0).where(correction, 0.0))


def _long_log(x: Value) -> tuple[Value, Value]:
    """log(x) to about 60 bits, as its first 26 and the rest."""
    k, m = _log_parts(x)
    f, inverse, below = m - 1.0, 1.0 / (m + 1.0), (m + 1.0).leading()
    high = (f * inverse).leading()
    low = ((f - high * below) - high * (m - (below - 1.0))) * inverse
    s = high + low
    rest = s * (s * s) * polynomial(_ATANH, s * s) + (2.0 * low + k * _LN2_LOW)
    first = (k * _LN2_HIGH + 2.0 * high + rest).leading()
    return _log_or_special(x, first), ((k * _LN2_HIGH - first) + 2.0 * high) + rest


def power(x: Value, y: Value) -> Value:
    """exp(y log |x|). Its error grows to about 30 units as the result nears overflow."""
    first, rest = _long_log(abs(x))
    rough, tail = y * first, (y - y.leading()) * first + y * rest
    finite = abs(rough) < 800.0
    size = exp(finite.where(y.leading() * first, rough), finite.where(tail, 0.0))
    size = abs(x).equals(1.0).where(1.0, size)
    whole = y.op("floor").equals(y)
    odd = whole & ~(0.5 * y).op("floor").equals(0.5 * y)
    signed = odd.where(size.times_sign_of(x.bits()), size)
    no_root = ~whole & (x < 0.0) & (x > -math.inf)
    return y.equals(0.0).where(1.0, no_root.where(math.nan, signed))


def _quarter_turns(x: Value) -> tuple[Value, Value, Value]:
    """An integer that ends in the bits of k, sin(r) and cos(r), where x = k pi / 2 + r.

    k is taken in two halves, so that every product with a part of pi / 2 is exact. Beyond 2^52 a
    double no longer resolves the angle, and r is taken as 0.
    """
    first, second, third, fourth = _HALF_PI
    x = (abs(x) < 2.0**52).where(x, x - x)
    many = (x * (2 / math.pi) + _ROUNDER * 2**26) - _ROUNDER * 2**26
    r = (x - many * first) - many * second
    rounded = (r - many * third) * (2 / math.pi) + _ROUNDER
    few = rounded - _ROUNDER
    r = (((r - few * first) - many * third) - few * second) - few * third - (many + few) * fourth
    z = r * r
    sine = r * z * polynomial(_SIN, z) + r
    return rounded.bits(), sine, z * (z * polynomial(_COS, z) - 0.5) + 1.0


def _sine_after(k: Value, sine: Value, cosine: Value) -> Value:
    return (
        (k & np.int64(1)).equals(np.int64(0)).where(sine, cosine).times_sign_of(k << np.int64(62))
    )


def sin(x: Value) -> Value:
    return x.equals(0.0).where(x, _sine_after(*_quarter_turns(x)))


def cos(x: Value) -> Value:
    k, sine, cosine = _quarter_turns(x)
    return _sine_after(k + np.int64(1), sine, cosine)


def remainder(x: Value, y: Value) -> Value:
    """As C's fmod. The product is taken in exact parts, which serves for quotients below 2^50."""
    a, b = abs(x), abs(y)
    q = (a / b).op("floor")
    (q_high, q_low), (b_high, b_low) = ((v.leading(), v - v.leading()) for v in (q, b))
    r = (((a - q_high * b_high) - q_low * b_high) - q_high * b_low) - q_low * b_low
    r = (r < 0.0).where(r + b, (r >= b).where(r - b, r))
    r = ((r < 0.0) | (r >= b)).where(0.0, r)
    return (a < b).where(x, r.times_sign_of(x.bits()))


def atan2(y: Value, x: Value) -> Value:
    """The angle is reduced to the first eighth of a turn, and measured from the nearer end."""
    steep = abs(y) > abs(x)
    rise, run = steep.where(abs(x), abs(y)), steep.where(abs(y), abs(x))
    slope = rise.equals(run).where(run.equals(0.0).where(run, 1.0), rise / run)
    far = slope > math.sqrt(2) - 1
    t = far.where((slope - 1.0) / (slope + 1.0), slope)
    angle = t * (t * t) * polynomial(_ATAN, t * t) + t
    angle = far.where(angle + math.pi / 4, angle)
    angle = steep.where(math.pi / 2 - angle, angle)
    return (x.bits() < np.int64(0)).where(math.pi - angle, angle).times_sign_of(y.bits())


def _other_leg(x: Value) -> Value:
    """sqrt(1 - x^2), without cancellation."""
    return ((1.0 - x) * (1.0 + x)).op("sqrt")


def _half_exp(x: Value) -> Value:
    """exp(x) / 2, which is finite a little beyond where exp(x) overflows."""
    root = exp(0.5 * x)
    return 0.5 * root * root


def sinh(x: Value) -> Value:
    less = expm1(abs(x))
    size = (abs(x) > 40.0).where(_half_exp(abs(x)), 0.5 * (less + less / (less + 1.0)))
    return size.times_sign_of(x.bits())


def cosh(x: Value) -> Value:
    whole = exp(abs(x))
    return (abs(x) > 40.0).where(_half_exp(abs(x)), 0.5 * whole + 0.5 / whole)


@cache
def _erfc_series() -> list[float]:
    """(1 + 2 x) exp(x^2) erfc(x) as a polynomial in t = (x - 3.75) / (x + 3.75), which is smooth
    for all x >= 0 (Shepherd and Laframboise, Mathematics of Computation 36, 1981)."""
    from scipy.special import erfcx

    t = np.polynomial.chebyshev.chebpts1(2000)  # So many, that the samples' errors average out.
    x = _ERFC_CENTRE * (1 + t) / (1 - t)
    series = np.polynomial.Chebyshev([0])
    for _ in range(2):  # The second fit removes the rounding errors of the first.
        series += np.polynomial.Chebyshev.fit(t, (1 + 2 * x) * erfcx(x) - series(t), 24, [-1, 1])
    return series.convert(kind=np.polynomial.Polynomial).coef.tolist()


def _erfc_of_size(x: Value) -> Value:
    """erfc(|x|). The square is taken in two parts, so that its rounding is not magnified."""
    x = (abs(x) > 30.0).where(30.0, abs(x))
    high = x.leading()
    scaled = polynomial(_erfc_series(), (x - _ERFC_CENTRE) / (x + _ERFC_CENTRE)) / (2.0 * x + 1.0)
    return scaled * exp(-(high * high), (high - x) * (high + x))


def erf(x: Value) -> Value:
    far = (1.0 - _erfc_of_size(x)).times_sign_of(x.bits())
    return (abs(x) < 1.0).where(x * polynomial(_ERF, x * x), far)


def erfc(x: Value) -> Value:
    return (x < 0.0).where(2.0 - _erfc_of_size(x), _erfc_of_size(x))


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": exp,
    "expm1": expm1,
    "tanh": tanh,
    "log": log,
    "log1p": log1p,
    "pow": power,
    "sin": sin,
    "cos": cos,
    "tan": lambda x: sin(x) / cos(x),
    "atan2": atan2,
    "atan": lambda x: atan2(x, x.constant(1.0)),
    "asin": lambda x: atan2(x, _other_leg(x)),
    "acos": lambda x: atan2(_other_leg(x), x),
    "sinh": sinh,
    "cosh": cosh,
    "erf": erf,
    "erfc": erfc,
    "rem": remainder,
    "rsqrt": lambda x: 1.0 / x.op("sqrt"),
}
"""By the names of jax's primitives."""
