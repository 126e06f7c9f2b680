"""The calibration, ROC and decision curves of some sets of predictions. They hold no subject's data."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..pooling import rubin
from ..sample.sampling import Sampling
from ..storage import stored
from .discrimination import ranks
from .measures import Scored

MAX_SETS = 10
FALSE_POSITIVES = np.linspace(0, 1, 201)
THRESHOLDS = np.linspace(0.01, 0.99, 99)


@stored("validation curves")
@dataclass(frozen=True)
class Curves:
    """``calibration`` is (predicted, observed, lower, upper), and ``spread`` the edges and shares of a histogram."""

    calibration: Array | None
    spread: tuple[Array, Array]
    true_positives: Array | None = None
    net_benefit: Array | None = None
    prevalence: float = np.nan


def _natural_spline(x: Array, knots: Array) -> Array:
    """Ones, x, and cubic pieces that are straight beyond the outer knots."""
    u, at = ((values - knots[0]) / (np.ptp(knots) or 1) for values in (x, knots))
    cubes = np.maximum(u[:, None] - at, 0) ** 3
    scaled = (cubes[:, :-1] - cubes[:, -1:]) / (at[-1] - at[:-1])
    return np.column_stack([np.ones(len(x)), u, scaled[:, :-1] - scaled[:, -1:]])


def _calibration(sets: list[Scored], sampling: Sampling) -> Array | None:
    """The outcome on a spline of the linear predictor, or on a straight line where that has no fit."""
    eta = np.concatenate([own.eta[own.weight > 0] for own in sets])
    low, high = np.quantile(eta, [0.005, 0.995])
    grid = np.linspace(low, high, 60)
    if ranks(eta).max() < 1:
        return None
    for shares in ([0.05, 0.35, 0.65, 0.95], [0, 1]):
        knots = np.unique(np.quantile(eta, shares))
        fits = [own.regression(_natural_spline(own.eta, knots), np.zeros(len(own.eta))) for own in sets]
        if found := [fit for fit in fits if fit is not None]:
            basis = _natural_spline(grid, knots)
            curves = np.array([basis @ coef for coef, _ in found])
            variances = np.array([[sampling.variance(influence @ row) for row in basis] for _, influence in found])
            pooled = rubin.pool_scalars(curves, variances, sampling.df)
            with np.errstate(over="ignore"):  # a band may be endless
                return sets[0].family.mean(np.array([grid, pooled.estimate, *pooled.interval(0.05)]))
    return None


def _true_positives(own: Scored) -> Array:
    falling = ranks(-own.eta)
    event = own.response.values[0]
    false, true = (np.append(0, np.cumsum(np.bincount(falling, own.weight * part))) for part in (1 - event, event))
    return np.interp(FALSE_POSITIVES, false / (false[-1] or 1), true / (true[-1] or 1))


def _net_benefit(own: Scored) -> Array:
    """The true positives, less the false ones times the odds of the threshold, for each subject."""
    passed = np.searchsorted(THRESHOLDS, own.family.mean(own.eta), side="right")
    event = own.response.values[0]
    false, true = (
        np.bincount(passed, own.weight * part, len(THRESHOLDS) + 1)[:0:-1].cumsum()[::-1] for part in (1 - event, event)
    )
    return (true - false * THRESHOLDS / (1 - THRESHOLDS)) / own.weight.sum()


def find_curves(sets: list[Scored], sampling: Sampling) -> Curves | None:
    """None for a survival outcome without a horizon."""
    if sets[0].family.outcome_kind == "survival" and sets[0].horizon is None:
        return None
    sets = [own.as_binary for own in sets[:MAX_SETS] if own.as_binary.weight.any()]
    family = sets[0].family
    predicted = family.mean(np.concatenate([own.eta[own.weight > 0] for own in sets]))
    counts, edges = np.histogram(predicted, 40, tuple(np.quantile(predicted, [0.005, 0.995]) + np.array([-1e-9, 1e-9])))
    spread = edges, counts / len(predicted)
    if family.outcome_kind != "binary":
        return Curves(_calibration(sets, sampling), spread)
    prevalence = float(np.mean([np.average(own.response.values[0], weights=own.weight) for own in sets]))
    true_positives, net_benefit = (np.mean(list(map(curve, sets)), axis=0) for curve in (_true_positives, _net_benefit))
    return Curves(_calibration(sets, sampling), spread, true_positives, net_benefit, prevalence)
