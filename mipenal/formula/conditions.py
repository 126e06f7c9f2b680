"""Conditions on columns with gaps. pandas takes ``gap != 1`` and ``~(gap > 1)`` for true, where they are unknown."""

import ast
from collections.abc import Callable, Iterable
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .syntax_tree import parse_expression, rewrite, unparse

NAN_NAME = "_nan"
# A call with one of these words says for itself what becomes of a gap.
_ABOUT_GAPS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "fillna", "nan_to_num", "combine_first"}
_ABOUT_GAPS |= {"fmax", "fmin", "na", "nan", "NA", NAN_NAME}
# These need all that they are given, as NumPy's ufuncs do.
_NEED_ALL = {"between", "eq", "ne", "lt", "le", "gt", "ge", "add", "sub", "mul", "div", "clip"}
_NAN = ast.Name(NAN_NAME, ast.Load())
_IS_OR = {ast.BitOr: True, ast.BitAnd: False, "logical_or": True, "logical_and": False}


def _words(*nodes: ast.AST) -> set[str]:
    return {getattr(part, field, "") for node in nodes for part in ast.walk(node) for field in ("id", "attr", "arg")}


def minds_gaps(function: object) -> bool:
    """Whether a function's own code speaks of gaps."""
    code = getattr(function, "__code__", None)
    return isinstance(code, CodeType) and not _ABOUT_GAPS.isdisjoint(code.co_names)


def with_gaps_as_nan(code: str) -> str:
    """The code with NaN for each None that ``isin`` lists. Expressions see gaps as NaN, which None never matches."""
    return unparse(rewrite(parse_expression(code), _listing_nan)) if "None" in code else code


def _listing_nan(node: ast.AST) -> ast.AST:
    if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "isin":
        for listed in node.args:
            if isinstance(listed, ast.List | ast.Tuple | ast.Set):
                listed.elts = [_NAN if getattr(element, "value", 0) is None else element for element in listed.elts]
    return node


@lru_cache(maxsize=64)
def _tree(code: str) -> ast.expr:
    return parse_expression(with_gaps_as_nan(code))


class GapLogic:
    """Follows gaps through an expression, with three-valued logic: true or unknown is true, false and unknown false.

    ``gaps`` has those of each column by its name in the code, and ``evaluate`` computes a part of the code. A strange
    function of several columns may not need them all, so their gaps make it unknown only if ``wary``.
    """

    def __init__(self, gaps: dict[str, Array], evaluate: Callable[[str], Any], wary: bool) -> None:
        self.gaps = gaps
        self.evaluate = evaluate
        self.wary = wary
        self.none = np.zeros_like(next(iter(gaps.values())))

    def undecided(self, code: str) -> Array:
        """The rows in which the answer rests on a gap."""
        return self._unknown(_tree(code))

    def _columns(self, *nodes: ast.AST) -> set[str]:
        return _words(*nodes) & self.gaps.keys()

    def _is_true(self, node: ast.AST) -> Array:
        return pd.Series(self.evaluate(ast.unparse(node))).isin([1]).to_numpy(dtype=bool)

    def _any_unknown(self, nodes: Iterable[ast.AST]) -> Array:
        return np.any([self.none, *map(self._unknown, nodes)], axis=0)

    def _unknown(self, node: ast.AST) -> Array:
        if isinstance(node, ast.Name):
            return self.gaps.get(node.id, self.none)
        if not any(self.gaps[name].any() for name in self._columns(node)):
            return self.none
        if isinstance(node, ast.BinOp) and type(node.op) in _IS_OR:
            return self._of_joined([node.left, node.right], _IS_OR[type(node.op)])
        if isinstance(node, ast.Call):
            return self._of_call(node)
        if isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp):  # their parts cannot be computed alone
            return self._any_unknown(ast.Name(name, ast.Load()) for name in self._columns(node))
        return self._any_unknown(ast.iter_child_nodes(node))

    def _of_joined(self, sides: list[ast.expr], decisive: bool) -> Array:
        """``decisive`` is the value with which one side settles the whole."""
        unknown = [self._unknown(side) for side in sides]
        settled = [(self._is_true(side) == decisive) & ~is_unknown for side, is_unknown in zip(sides, unknown)]
        return np.any(unknown, axis=0) & ~np.any(settled, axis=0)

    def _of_call(self, node: ast.Call) -> Array:
        value = self.evaluate(ast.unparse(node))
        if np.shape(value) != self.none.shape:  # such as a median
            return self.none
        name = getattr(node.func, "attr", getattr(node.func, "id", ""))
        arguments = [*node.args, *node.keywords]
        constants = [argument for argument in arguments if not self._columns(argument)]
        # In np.where, a gap is a result and not a question.
        if name in _ABOUT_GAPS or (name != "where" and _ABOUT_GAPS & _words(*constants)):
            return np.asarray(pd.isna(value))
        if name in _IS_OR:
            return self._of_joined(node.args, _IS_OR[name])
        function = self.evaluate(ast.unparse(node.func))
        if function is np.where and len(node.args) == 3:
            condition, if_true, if_false = node.args
            chosen = np.where(self._is_true(condition), self._unknown(if_true), self._unknown(if_false))
            return self._unknown(condition) | chosen
        inputs = [part for part in (node.func, *arguments) if self._columns(part)]
        has_one_input = len(self._columns(node)) == 1 or (len(inputs) == 1 and not isinstance(inputs[0], ast.List))
        if has_one_input or name in _NEED_ALL or isinstance(function, np.ufunc) or self.wary:
            return self._any_unknown(inputs)
        return np.asarray(pd.isna(value))
