"""Ordinal regression: P(Y <= j) = F(threshold[j] - eta). With the logit link, the odds are proportional."""

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._kernels.ordinal import OrdinalNewton
from .._typing import Array
from .ancillary import Ancillary
from .family import Family, Newton, written_out
from .links import LINKS, Identity
from .ordinal_path import ProfiledThresholds
from .outcomes import Grade
from .response import Response
from .rows import Rows

# By link, in the order of the kernel's codes.
MODELS = {
    "logit": "proportional-odds logistic regression",
    "probit": "ordered probit regression",
    "cloglog": "ordered complementary log-log regression",
}
_FAR = 1e4  # stands for the infinite threshold of an outer level
_TINY = 1e-300  # stands for a probability that has underflowed


class RowTerms(NamedTuple):
    """Each row's loss, and its derivatives in the distances from eta to the row's lower and upper threshold."""

    loss: Array
    lower_slope: Array
    upper_slope: Array
    lower_curvature: Array
    upper_curvature: Array

    @property
    def cross_curvature(self) -> Array:
        return self.lower_slope * self.upper_slope


class Ordinal(ProfiledThresholds):
    """The thresholds take the place of an intercept, and are those of the stack's centred columns.

    A positive coefficient makes higher levels likelier. Unless the family is `holding` its ``thresholds``, they are
    taken at their maximum.
    """

    name = "ordinal"
    outcome = Grade()
    has_intercept = False
    can_saturate = True
    thresholds: Array | None = None

    def __init__(self, link: str | None = None) -> None:
        link = link or "logit"
        if link not in MODELS:
            raise ValueError(
                f"The ordinal family supports only the {' or '.join(MODELS)} link, not {link}. "
                "For the logit link, write family='ordinal' alone."
            )
        self.link = LINKS[link]
        self.model_name = MODELS[link]
        self.link_code = list(MODELS).index(link)

    def with_levels(self, levels: Sequence[Hashable]) -> Family:
        family = super().with_levels(levels)
        family.ancillaries = tuple(Ancillary(f"{lower}|{upper}", Identity()) for lower, upper in pairwise(levels))
        family.joint_ancillaries = len(family.ancillaries)
        return family

    @property
    def options(self) -> dict[str, Any]:
        return {"family": self.name, "link": self.link.name, "levels": self.levels}

    @property
    def label(self) -> str:
        return f"ordinal ({self.link.name} link)"

    @property
    def model_details(self) -> tuple[str, ...]:
        """Programs differ in the sign."""
        larger = "odds ratios above 1" if self.link.name == "logit" else "positive coefficients"
        return (f"{larger} indicating higher levels",)

    def ratio_for(self, response: Response, has_offset: bool) -> str | None:
        return self.link.ratio if self.link.name == "logit" else None

    def fold_strata(self, response: Response) -> Array:
        """Levels count from the end whose name sorts first, so that reversing them changes no fold.

        Two levels are dealt as a binary outcome is.
        """
        highest = len(self.levels) - 1
        is_reversed = highest > 1 and str(self.levels[0]) > str(self.levels[-1])
        return (highest - response.values if is_reversed else response.values).mean(axis=0)

    # Probabilities

    def between(self, lower: Array, upper: Array) -> Array:
        """F(upper) - F(lower), from the nearer tail, which keeps the digits."""
        link = self.link
        return np.where(
            lower > 0, link.complement(lower) - link.complement(upper), link.inverse(upper) - link.inverse(lower)
        )

    def probabilities(self, cuts: Array) -> Array:
        """(..., levels), from the (..., thresholds) values of threshold - eta."""
        bounds = _with_ends(cuts)
        return self.between(bounds[..., :-1], bounds[..., 1:])

    def densities(self, cuts: Array) -> Array:
        return self.link.derivative(np.clip(cuts, -_FAR, _FAR))

    # The likelihood

    def holding(self, ancillaries: Array) -> "Ordinal":
        family = copy(self)
        family.thresholds = np.asarray(ancillaries, float)
        return family

    def _at_maximum(self, data: Rows, eta: Array) -> "Ordinal":
        """Holding the thresholds that suit one copy's linear predictor, unless it holds some already."""
        if self.thresholds is not None:
            return self
        given = replace(data, offset=eta[None])
        found = self.newton(given, data.subjects * data.weight, np.empty((1, 0), np.intp), np.empty((1, 1, 0)), 0, 1e-8)
        return self.holding(found.ancillaries[0, 0])

    def row_terms(self, y: Array, eta: Array) -> RowTerms:
        assert self.thresholds is not None, "the loss of a row needs the thresholds"
        bounds = _with_ends(self.thresholds)
        level = y.astype(np.intp)
        lower, upper = bounds[level] - eta, bounds[level + 1] - eta
        probability = self.between(lower, upper)
        loss = -np.log(np.maximum(probability, _TINY))
        probability = np.where(probability > _TINY, probability, np.inf)  # such a row pulls no way
        lower_slope = self.link.derivative(lower) / probability
        upper_slope = -self.link.derivative(upper) / probability
        lower_curvature = lower_slope * (lower_slope + self.link.bend(lower))
        upper_curvature = upper_slope * (upper_slope + self.link.bend(upper))
        return RowTerms(loss, lower_slope, upper_slope, lower_curvature, upper_curvature)

    def terms(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        """The curvature is the observed one."""
        row = self.row_terms(y, eta)
        curvature = row.lower_curvature + row.upper_curvature + 2 * row.cross_curvature
        return row.loss, -(row.lower_slope + row.upper_slope), np.maximum(curvature, 0)

    def start(self, data: Rows) -> Array:
        return np.zeros(data.copies)

    def losses(self, data: Rows, eta: Array) -> Array:
        if self.thresholds is not None:
            return data.mean(self.row_terms(data.y, eta).loss)
        given = replace(data, offset=eta)
        parts = (
            [given.flattened()] if data.is_merged else [given.with_imputations(slice(d, d + 1)) for d in range(data.m)]
        )
        return np.concatenate([self._at_maximum(part, part.offset[0]).losses(part, part.offset) for part in parts])

    def newton(self, data: Rows, weight: Array, columns: Array, coef: Array, ridge: float, tol: float) -> Newton:
        """Thresholds that it is holding are only where it starts."""
        models, m, k = coef.shape
        size = k + self.joint_ancillaries
        found = Newton.empty(coef, self.joint_ancillaries)._replace(inverse_hessian=np.empty((models, m, size, size)))
        found.ancillaries[...] = np.nan if self.thresholds is None else self.thresholds
        kernel = OrdinalNewton(self.link_code, len(self.levels), int(np.sum(weight > 0)), k, ridge, tol)
        for first, x, places in written_out(data, columns):
            kernel.fit(x, first, data.y, data.offset, weight, places, coef, found)
        return found

    def joint_scores(self, data: Rows, z: Array, eta: Array) -> tuple[Array, Array]:
        """A row has two roots, those of its observed information."""
        weight = data.subjects * data.weight
        row = self._at_maximum(data, eta).row_terms(data.y[0], eta)
        level = data.y[0, :, None]
        numbers = np.arange(self.joint_ancillaries)

        def in_parameters(of_lower: Array, of_upper: Array) -> Array:
            of_lower, of_upper = of_lower[:, None], of_upper[:, None]
            of_thresholds = of_lower * (level == numbers + 1) + of_upper * (level == numbers)
            return np.hstack([-(of_lower + of_upper) * z, of_thresholds])

        # The Cholesky factor [[first, shared], [0, second]] of the Hessian in (lower, upper).
        first = np.sqrt(np.maximum(row.lower_curvature, 0))
        shared = np.divide(row.cross_curvature, first, out=np.zeros(len(z)), where=first > 0)
        second = np.sqrt(np.maximum(row.upper_curvature - shared**2, 0))
        root = np.sqrt(weight)
        roots = np.vstack([in_parameters(root * first, root * shared), in_parameters(0 * root, root * second)])
        return in_parameters(weight * row.lower_slope, weight * row.upper_slope), roots

    def scores(self, data: Rows, z: Array, eta: Array) -> tuple[Array, Array]:
        """Those of the slopes, less what the thresholds take up."""
        scores, roots = self.joint_scores(data, z, eta)
        k = z.shape[1]
        cross = roots[:, k:].T @ roots
        taken_up = np.linalg.lstsq(cross[:, k:], cross[:, :k], rcond=None)[0]
        return scores[:, :k] - scores[:, k:] @ taken_up, roots[:, :k] - roots[:, k:] @ taken_up


def _with_ends(cuts: Array) -> Array:
    """With the thresholds below the lowest level and above the highest, along the last axis."""
    ends = [(0, 0)] * (cuts.ndim - 1) + [(1, 1)]
    return np.pad(np.clip(cuts, -_FAR, _FAR), ends, constant_values=(-_FAR, _FAR))
