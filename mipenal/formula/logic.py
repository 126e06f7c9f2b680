"""Python's bit operators, kept to their logical use: on other numbers they turn R's syntax into plausible values."""

import ast
import operator
import re
from typing import Any

import numpy as np
import pandas as pd

from .r_syntax import CONDITIONS, NEGATION, POWER, RANDOM_EFFECT
from .syntax_tree import parse_expression, rewrite, unparse

GUARD_NAME = "_logical"
_BIT_OPERATORS = re.compile(r"[|&^~]|<<|>>")
_SYMBOLS = {ast.BitOr: "|", ast.BitAnd: "&", ast.BitXor: "^", ast.LShift: "<<", ast.RShift: ">>"}
_BINARY = {"|": operator.or_, "&": operator.and_, "^": operator.xor, "<<": operator.lshift, ">>": operator.rshift}
_ADVICE = {
    "|": f"{RANDOM_EFFECT} {CONDITIONS} For bit arithmetic use np.bitwise_or.",
    "&": f"{CONDITIONS} For an interaction write a:b, and for bit arithmetic use np.bitwise_and.",
    "^": f"{POWER} For bit arithmetic use np.bitwise_xor.",
    "~": f"{NEGATION} For a change of sign write I(-x).",
}


def guarded_code(code: str) -> str:
    """The code with each bit operator turned into a call of `logical`, by the name ``GUARD_NAME``."""
    if not _BIT_OPERATORS.search(code):
        return code
    return unparse(rewrite(parse_expression(code), _guarded_node))


def _guarded_node(node: ast.AST) -> ast.AST:
    steps: list[ast.expr] = []
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
        return ast.Call(ast.Name(GUARD_NAME, ast.Load()), [node.operand], [])
    # A chain becomes one call, since Python allows only 200 calls within each other.
    while isinstance(node, ast.BinOp) and type(node.op) in _SYMBOLS:
        symbol = ast.Constant(_SYMBOLS[type(node.op)])
        steps.append(ast.Tuple([symbol, node.right], ast.Load()))
        node = node.left
    if not steps:
        return node
    assert isinstance(node, ast.expr)
    return ast.Call(ast.Name(GUARD_NAME, ast.Load()), [node, *reversed(steps)], [])


def logical(value: Any, *steps: tuple[str, Any]) -> Any:
    """Apply each operator of ``steps`` with its right operand. Without steps, negate the value."""
    if not steps:
        return _negate(value)
    for symbol, right in steps:
        value = _combine(symbol, value, right)
    return value


def logical_with_gaps(value: Any, *steps: tuple[str, Any]) -> Any:
    """As `logical`, but a flag may have gaps. The result has them where it rests on one."""
    if not steps:
        return ~value.astype("boolean") if _is_flag_with_gaps(value) else _negate(value)
    for symbol, right in steps:
        if symbol in "&|" and (_is_flag_with_gaps(value) or _is_flag_with_gaps(right)):
            value = _BINARY[symbol](_nullable(symbol, value), _nullable(symbol, right))
        else:
            value = _combine(symbol, value, right)
    return value


def _is_flag_with_gaps(value: object) -> bool:
    return isinstance(value, pd.Series) and value.hasnans and bool(value.dropna().isin([0, 1]).all())


def _nullable(symbol: str, operand: Any) -> Any:
    if _is_flag_with_gaps(operand):
        return operand.astype("boolean")
    return np.asarray(_truth_values(symbol, operand)).astype(bool)[()]


def _is_data(value: object) -> bool:
    """Whether the operators would work on bits. Sets and the like have their own meaning for them."""
    return isinstance(value, int | float | list) or hasattr(value, "__array__")


def _truth_values(symbol: str, operand: Any) -> Any:
    """The operand as bool or as the integers 0 and 1."""
    values = np.asarray(operand)
    if values.dtype == bool:
        return operand
    if not pd.Series(values.ravel()).isin([0, 1]).all():
        raise ValueError(f"{symbol} is bit arithmetic unless its operands are 0/1 or bool. {_ADVICE[symbol]}")
    kind = bool if pd.api.types.infer_dtype(values.ravel()) == "boolean" else np.int64
    return operand.astype(kind) if hasattr(operand, "astype") else values.astype(kind)[()]


def _negate(operand: Any) -> Any:
    if not _is_data(operand):
        return ~operand
    truth = _truth_values("~", operand)
    if np.asarray(truth).dtype == bool:
        return np.logical_not(truth)
    return 1 - truth  # Python's own ~ would turn 0 and 1 into -1 and -2


def _combine(symbol: str, left: Any, right: Any) -> Any:
    # Between two constants, such as the flags of a regular expression, only ^ can be a mistake.
    constants = np.isscalar(left) and np.isscalar(right)
    if not (_is_data(left) and _is_data(right)) or (constants and symbol != "^"):
        return _BINARY[symbol](left, right)
    if symbol == "&" and type(right) is int and np.asarray(left).dtype.kind in "iu":
        return left & right  # a mask, as in k & 1, has no other meaning in R
    if symbol in ("<<", ">>"):
        raise ValueError(
            f"{symbol} shifts bits. To compare write I(a {symbol[0]} b), and for bit arithmetic use np.left_shift or "
            "np.right_shift."
        )
    return _BINARY[symbol](_truth_values(symbol, left), _truth_values(symbol, right))
