"""Splines as polynomials between their knots, which anyone can compute without knowing the basis."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._typing import Array

_ROUNDING = 1e-12  # of a piece's largest coefficient, below which another is only rounding error


class Piece(NamedTuple):
    """From ``start`` to ``stop``, column j is the sum over k of ``coef[j, k] * (x - origin)**k``."""

    start: float
    stop: float
    origin: float
    coef: Array


def piece_of(basis: Callable[[Array], Array], start: float, stop: float, degree: int) -> Piece:
    """The polynomials through degree + 1 points inside an interval, which are the ``basis`` there.

    Each piece is expanded about its own start. Powers of x itself would cancel where x is large, as a year is.
    """
    powers = np.arange(degree + 1)
    width = stop - start
    x = start + width * (1 - np.cos(np.pi * (powers + 0.5) / (degree + 1))) / 2  # Chebyshev's points
    coef = np.linalg.solve(((x - start) / width)[:, None] ** powers, basis(x)).T
    coef[np.abs(coef) < _ROUNDING * np.abs(coef).max()] = 0
    return Piece(start, stop, start, coef / width**powers)


def pieces_between(basis: Callable[[Array], Array], knots: Array, degree: int) -> list[Piece]:
    ends = np.unique(knots).tolist()
    return [piece_of(basis, start, stop, degree) for start, stop in pairwise(ends)]


def with_straight_tails(basis: Callable[[Array], Array], pieces: Sequence[Piece]) -> list[Piece]:
    """For a natural spline, which is a line beyond each of its bounds."""
    lower, upper = pieces[0].start, pieces[-1].stop
    span = upper - lower

    def line(bound: float, other: float) -> Array:
        at_bound, at_other = basis(np.array([bound, other]))
        coef = np.zeros(pieces[0].coef.shape)
        coef[:, 0] = at_bound * (np.abs(at_bound) > _ROUNDING)
        coef[:, 1] = (at_other - at_bound) / (other - bound)
        return coef

    below = Piece(-np.inf, lower, lower, line(lower, lower - span))
    return [below, *pieces, Piece(upper, np.inf, upper, line(upper, upper + span))]
