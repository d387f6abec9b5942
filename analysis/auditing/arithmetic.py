"""The functions of an equation on single numbers: floats, and decimals for deep troughs.

A float ends at 1e-308, and rounds 1 - exp(-x) to zero once x is under 1e-16. A decimal has room
for any exponent, and as many digits as its context gives it.
"""

import decimal
import math
import operator
from collections.abc import Callable
from decimal import Decimal
from typing import Any

Functions = dict[str, Callable[..., Any]]

_LOG_TEN = math.log(10)
_TINY = 1e-100
"""Below this, a function that vanishes at zero is taken as linear."""
_LOWEST_LOG = -1e17
"""An exponential is kept above this logarithm, so that an underflow is not taken for a zero."""
_VANISHING = ("expm1", "log1p", "erf", "sin", "tan", "asin", "atan", "sinh", "tanh")
_OTHERS = ("erfc", "cos", "acos", "cosh", "atan2", "floor", "ceil")


def context(digits: int) -> decimal.Context:
    """One in which an undefined result is NaN, not an exception."""
    return decimal.Context(digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])


def exponential(x: float) -> Decimal:
    if -math.inf < x < _LOWEST_LOG:
        x = _LOWEST_LOG
    if not abs(x) < 1e18:
        return Decimal(0 if x < 0 else x * math.inf)
    tens, rest = divmod(x, _LOG_TEN)
    return Decimal(repr(math.exp(rest))).scaleb(int(tens))


def logarithm(x: Decimal) -> float:
    if not (x.is_finite() and x > 0):
        return -math.inf if x == 0 else math.inf if x > 0 else math.nan
    return math.log(x.scaleb(-x.adjusted())) + x.adjusted() * _LOG_TEN


def _exp(x: Decimal) -> Decimal:
    return 1 + DECIMALS["expm1"](x) if abs(x) < 1 else exponential(float(x))


def _log(x: Decimal) -> Decimal:
    return DECIMALS["log1p"](x - 1) if 1 < 2 * x < 4 else Decimal(logarithm(x))


def _power(base: Decimal, exponent: Decimal) -> Decimal:
    if exponent == exponent.to_integral_value():
        return base**exponent if exponent else Decimal(1)
    return _exp(exponent * _log(base))


def _through_floats(function: Callable[..., float]) -> Callable[..., Decimal]:
    def on_decimals(*args: Decimal) -> Decimal:
        try:
            return Decimal(function(*map(float, args)))
        except ValueError:
            return Decimal("NaN")
        except OverflowError:
            return Decimal("Infinity").copy_sign(1 if function is math.cosh else args[0])

    return on_decimals


def _vanishing(function: Callable[[float], float]) -> Callable[[Decimal], Decimal]:
    usual, slope = _through_floats(function), Decimal(function(_TINY) / _TINY)
    return lambda x: x * slope if abs(float(x)) < _TINY else usual(x)


def _for_any_number(number: Callable[[int], Any]) -> Functions:
    def truth(test: Callable[..., bool]) -> Callable[..., Any]:
        return lambda *args: number(test(*args))

    tests = {
        **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
        **{"==": operator.eq, "!=": operator.ne, "not": operator.not_},
        "and": lambda a, b: a != 0 and b != 0,
        "or": lambda a, b: a != 0 or b != 0,
        "heaviside": lambda x: x >= 0,
        "sign": lambda x: (x > 0) - (x < 0),
    }
    return {
        **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
        **{"neg": operator.neg, "abs": abs, "min": min, "max": max},
        **{name: truth(test) for name, test in tests.items()},
        "if": lambda condition, then, otherwise: then if condition else otherwise,
    }


FLOATS: Functions = {
    **_for_any_number(float),
    **{name: getattr(math, name) for name in (*_VANISHING, *_OTHERS)},
    **{"exp": math.exp, "log": math.log, "log10": math.log10, "sqrt": math.sqrt},
    **{"^": math.pow, "mod": operator.mod},
}
DECIMALS: Functions = {
    **_for_any_number(Decimal),
    **{name: _vanishing(FLOATS[name]) for name in _VANISHING},
    **{name: _through_floats(FLOATS[name]) for name in _OTHERS},
    **{"exp": _exp, "log": _log, "^": _power},
    "log10": lambda x: _log(x) / Decimal(_LOG_TEN),
    "sqrt": lambda x: _power(x, Decimal("0.5")),
    "mod": lambda a, b: a - b * (a / b).to_integral_value(decimal.ROUND_FLOOR),
}
