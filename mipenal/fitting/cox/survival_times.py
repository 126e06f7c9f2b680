"""The times at which a Cox model has a survival, and the scales on which it is pooled."""

import numpy as np
from numpy.typing import ArrayLike

from ..._typing import Array
from ...design.design import Design
from ...families.cox import survival_of
from .baseline import Baseline

NO_HAZARD = -700.0  # stands for the log of zero, and gives a survival of exactly one
CURVE_POINTS = 1000  # more steps than these cannot be told apart in a plot


class SurvivalScale:
    """From the log cumulative hazard to the probability of no event."""

    def inverse(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(eta))


class RiskScale:
    """From the log cumulative hazard to the probability of an event."""

    def inverse(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(eta))


def read_times(times: ArrayLike) -> Array:
    values = np.atleast_1d(np.asarray(times))
    if values.dtype.kind not in "fiu":
        raise TypeError("times must be numbers, in the unit of the model's time.")
    if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("times must be one or more finite numbers that are not negative.")
    return values


def follow_up(design: Design, d: int) -> tuple[Array, Array]:
    """By stratum, the first entry and the last exit."""
    response = survival_of(design.stack)
    counted = design.stack.weights[d % len(design.stack.weights)] > 0
    last = np.full(response.strata.max() + 1, -np.inf)
    np.maximum.at(last, response.strata[d, counted], response.stop[d, counted])
    first = np.full(len(last), np.inf)
    np.minimum.at(first, response.strata[d, counted], response.start[d, counted])
    return first, last


def plotted_times(baselines: list[Baseline]) -> Array:
    """Zero, the times at which a curve may step, and both ends of each stratum's follow-up."""
    steps = np.unique(np.concatenate([baseline.times for baseline in baselines]))
    if len(steps) > CURVE_POINTS:
        steps = steps[np.linspace(0, len(steps) - 1, CURVE_POINTS).astype(int)]
    ends = np.min([baseline.follow_up for baseline in baselines], axis=0)
    entries = np.max([np.zeros(len(ends)) if b.entry is None else b.entry for b in baselines], axis=0)
    ends = np.append(ends, entries[entries > 0])
    return np.unique(np.concatenate([[0], steps, ends[np.isfinite(ends)]]))


def settle_zero_hazards(values: Array, variances: Array | None) -> None:
    """Log zero cannot be pooled. Where imputations disagree on the first event, it gets half the least hazard."""
    zero = np.isneginf(values)
    if not zero.any():
        return
    least = np.argmin(np.where(zero, np.inf, values), axis=0)[None]
    stand_in = np.maximum(np.take_along_axis(values, least, axis=0) - np.log(2), NO_HAZARD)
    np.copyto(values, stand_in, where=zero)
    if variances is not None:
        np.copyto(variances, np.take_along_axis(variances, least, axis=0), where=zero)
