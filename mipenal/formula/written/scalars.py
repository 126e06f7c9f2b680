"""Expressions for one row. A user's text enters them only as a quoted literal, and so never becomes code."""

import datetime
import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import type_name

# How tightly an expression binds. One that binds less than its place asks for gets parentheses.
CHOICE, OR, AND, NOT, COMPARISON, BITS, SUM, PRODUCT, SIGN, POWER, ATOM = range(11)
OTHERWISE = "otherwise"


class UnwritableError(Exception):
    """Its text names the part of an expression that has no form for one row."""


@dataclass(frozen=True)
class Scalar:
    """The text of one value. ``is_flag`` says that it is known to be true or false.

    A choice also has ``cases`` for a table: values, each with its condition, of which the first that holds counts.
    """

    text: str
    binding: int = ATOM
    is_flag: bool = False
    cases: tuple[tuple[str, str], ...] = ()

    def within(self, place: int) -> str:
        return f"({self.text})" if self.binding < place else self.text


class Matrix(tuple[Scalar, ...]):
    """A row of a variable with several columns."""


def _float_text(value: float) -> str:
    if not math.isfinite(value):
        return repr(value)  # the code imports inf and nan
    return repr(value + 0.0).removesuffix(".0")


def literal(value: object) -> str:
    """A constant as Python, with every digit."""
    match value:
        case None:
            return "None"
        case bool() | np.bool_():
            return repr(bool(value))
        case str():
            return str.__repr__(value)  # a subclass may have any repr
        case bytes():
            return bytes.__repr__(value)
        case np.datetime64():
            return literal(pd.Timestamp(value))
        case np.timedelta64() | datetime.timedelta():
            return f"datetime.timedelta(seconds={literal(pd.Timedelta(value).total_seconds())})"
        case numbers.Integral():
            return repr(int(value))
        case numbers.Real() | Decimal():
            return _float_text(float(value))
        case datetime.datetime():
            return f"datetime.datetime.fromisoformat({literal(value.isoformat(timespec='microseconds'))})"
        case datetime.date():
            return f"datetime.date.fromisoformat({literal(value.isoformat())})"
        case pd.Interval() | pd.Period():  # the code reads these by their text
            return literal(str(value))
        case tuple():
            return f"({', '.join(map(literal, value))}{',' * (len(value) == 1)})"
        case np.ndarray() if value.ndim == 0:
            return literal(value[()])
    raise UnwritableError(f"a value of type {type_name(value)}")


def listed(values: Iterable[object]) -> str:
    return f"[{', '.join(map(literal, values))}]"


def scalar(value: Any) -> Scalar:
    """A scalar as it is, or a constant as one."""
    if isinstance(value, Scalar):
        return value
    if isinstance(value, Matrix):
        raise UnwritableError("several columns where one is needed")
    text = literal(value)
    return Scalar(text, SIGN if text.startswith("-") else ATOM, isinstance(value, bool | np.bool_))


def call(function: str, *arguments: Any, is_flag: bool = False) -> Scalar:
    return Scalar(f"{function}({', '.join(scalar(argument).text for argument in arguments)})", ATOM, is_flag)


def as_number(value: Any) -> Scalar:
    return call("int", value) if scalar(value).is_flag else scalar(value)


def arithmetic(left: Any, symbol: str, right: Any) -> Scalar:
    left, right = scalar(left), scalar(right)
    if symbol in ("+", "*") and left.is_flag and right.is_flag:  # to NumPy and pandas, true + true is true
        return connected(left, "or" if symbol == "+" else "and", right)
    if symbol == "**":
        return Scalar(f"{left.within(ATOM)}**{right.within(ATOM)}", POWER)
    binding = SUM if symbol in ("+", "-") else PRODUCT
    return Scalar(f"{left.within(binding)} {symbol} {right.within(binding + 1)}", binding)


def shifted(value: Any, origin: float) -> Scalar:
    """The value less a constant."""
    return arithmetic(value, "+" if origin < 0 else "-", abs(origin))


def weighted_sum(values: Iterable[Scalar], weights: Iterable[float]) -> Scalar:
    text = ""
    for value, weight in zip(values, weights):
        part = value.within(SIGN) if abs(weight) == 1 else f"{literal(abs(weight))} * {value.within(SIGN)}"
        if weight:
            text += f" {'-' if weight < 0 else '+'} {part}" if text else "-" * bool(weight < 0) + part
    return Scalar(text or "0", SUM)


def product(factors: Sequence[Scalar]) -> Scalar:
    if len(factors) < 2:
        return factors[0] if factors else Scalar("1")
    return Scalar(" * ".join(factor.within(SIGN) for factor in factors), PRODUCT)


def compared(left: Any, symbol: str, right: Any) -> Scalar:
    if symbol not in ("==", "!=") and (isinstance(left, str) or isinstance(right, str)):
        # An ordered factor is compared in the order of its categories, which one row does not know.
        raise UnwritableError(f"{symbol} with text (list labels with .isin, and give a date as a pd.Timestamp)")
    return Scalar(f"{scalar(left).within(BITS)} {symbol} {scalar(right).within(BITS)}", COMPARISON, True)


def connected(left: Scalar, word: str, right: Scalar) -> Scalar:
    """Two flags, joined by "and" or "or"."""
    binding = AND if word == "and" else OR
    # A reader need not know that "and" binds first, so the other word always gets parentheses.
    texts = [side.text if side.binding == binding else side.within(NOT) for side in (left, right)]
    return Scalar(f" {word} ".join(texts), binding, True)


def negated(flag: Scalar) -> Scalar:
    return Scalar(f"not {flag.within(ATOM)}", NOT, True)


def chosen(condition: Any, if_true: Any, if_false: Any) -> Scalar:
    if_true, if_false = scalar(if_true), scalar(if_false)
    are_flags = if_true.is_flag and if_false.is_flag
    if not are_flags:
        if_true, if_false = as_number(if_true), as_number(if_false)
    case = if_true.within(OR), scalar(condition).within(OR)
    others = if_false.cases or ((if_false.text, OTHERWISE),)
    return Scalar(f"{case[0]} if {case[1]} else {if_false.text}", CHOICE, are_flags, (case, *others))
