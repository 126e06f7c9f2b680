"""Splines with their coefficients multiplied in, so that a reader computes one curve and not each column of a basis."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..formula.written.scalars import Scalar
from ..formula.written.sheet import Curve, Symbols


class Line(NamedTuple):
    """A row of the table of the linear predictor. ``term`` is blank but for the first row of a term."""

    term: str
    factors: tuple[Scalar, ...]
    coef: Array  # one for each equation


def _fold(curve: Curve, lines: Sequence[Line], symbols: Symbols) -> tuple[Curve, list[Line]]:
    """Lines that differ only in the column of the spline become one: sum b_j B_j(x) z = f(x) z, for each z."""
    weights: dict[tuple[Scalar, ...], Array] = {}
    names = []
    folded = []
    for line in lines:
        others = tuple(factor for factor in line.factors if factor.text not in curve.symbols)
        if others == line.factors:
            folded.append(line)
            continue
        if others not in weights:
            weights[others] = np.zeros(len(curve.symbols))
            names.append(symbols.new(f"{curve.argument.text}_curve"))
            folded.append(Line(line.term, (Scalar(names[-1]), *others), np.ones(1)))
        (column,) = (factor.text for factor in line.factors if factor.text in curve.symbols)
        weights[others][curve.symbols.index(column)] += line.coef.item()
    matrix = np.array(list(weights.values()))
    pieces = [piece._replace(coef=matrix @ piece.coef) for piece in curve.pieces]
    return replace(curve, symbols=names, pieces=pieces), folded


def fold_curves(
    curves: Sequence[Curve], lines: Sequence[Line], formulas: Iterable[str], symbols: Symbols
) -> tuple[list[Curve], list[Line]]:
    """A spline keeps its columns if they meet those of another, or stand in one of the other ``formulas``.

    So it does in a model with several equations, in each of which it is another curve.
    """
    if any(len(line.coef) > 1 for line in lines):
        return list(curves), list(lines)
    columns = {symbol for curve in curves for symbol in curve.symbols}
    needed = list(formulas)
    for line in lines:
        texts = [factor.text for factor in line.factors]
        is_alone = len(columns.intersection(texts)) == 1
        needed += [text for text in texts if not (is_alone and text in columns)]
    kept = set(re.findall(r"\w+", " ".join(needed)))
    found, lines = [], list(lines)
    for curve in curves:
        if kept.isdisjoint(curve.symbols):
            curve, lines = _fold(curve, lines, symbols)
        found.append(curve)
    return found, lines
