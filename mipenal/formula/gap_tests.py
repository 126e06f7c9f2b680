"""Expressions that look for gaps, which imputed data no longer have."""

import ast
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..data.cautions import GAP_TESTS, looks_for_gaps, question_lost_gaps, wholly_filled
from ..data.columns import differs
from ..data.imputations import Imputations
from .expression import Expression
from .syntax_tree import parse_expression


def _is_gap_test(node: ast.AST) -> bool:
    if isinstance(node, ast.Compare):  # only a gap differs from itself
        return ast.dump(node.left) == ast.dump(node.comparators[0])
    return isinstance(node, ast.Call) and getattr(node.func, "attr", getattr(node.func, "id", "")) in GAP_TESTS


def _tested_in_text(code: str, columns: tuple[Hashable, ...]) -> list[Hashable]:
    tests = filter(_is_gap_test, ast.walk(parse_expression(code)))
    names = {node.id for test in tests for node in ast.walk(test) if isinstance(node, ast.Name)}
    return [column for i, column in enumerate(columns) if f"_c{i}" in names]


def _ignores_values(expression: Expression, frame: pd.DataFrame, name: Hashable) -> bool:
    """Whether it gives the same when a column's values are shuffled, so that it can only be asking for gaps."""
    shuffled = frame.copy(deep=False)
    shuffled[name] = frame[name].take(np.random.default_rng(0).permutation(len(frame))).set_axis(frame.index)
    return not differs(expression(frame), expression(shuffled)).any()


def question_gap_tests(expression: Expression, core: Imputations) -> None:
    """Warn if it asks whether a cell is missing in a column whose gaps were filled."""
    if not (filled := wholly_filled(core, expression.columns)):
        return
    tested = []
    if expression.code is not None:
        tested = _tested_in_text(expression.code, expression.columns)
    elif expression.is_function and looks_for_gaps(expression.namespace[expression.text]):
        is_alone = len(expression.columns) == 1
        tested = [name for name in filled if is_alone or _ignores_values(expression, core.frames[0], name)]
    question_lost_gaps(core, expression.place, tested)
