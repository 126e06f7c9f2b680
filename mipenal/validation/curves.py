"""The calibration, ROC and decision curves of some sets of predictions. They hold no subject's data."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..pooling import rubin
from ..sample.sample import Sample
from .discrimination import ranks
from .scored import Scored
from .scored_levels import ScoredLevels

MAX_SETS = 10
FALSE_POSITIVES = np.linspace(0, 1, 201)
THRESHOLDS = np.linspace(0.01, 0.99, 99)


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


def _calibration(sets: list[Scored], sample: Sample) -> Array | None:
    """The outcome on a spline of the linear predictor, or on a straight line where that has no fit."""
    eta = np.concatenate([scored.eta[scored.weight > 0] for scored in sets])
    low, high = np.quantile(eta, [0.005, 0.995])
    grid = np.linspace(low, high, 60)
    if ranks(eta).max() < 1:
        return None
    for shares in ([0.05, 0.35, 0.65, 0.95], [0, 1]):
        knots = np.unique(np.quantile(eta, shares))
        fits = [scored.regression(_natural_spline(scored.eta, knots), np.zeros(len(scored.eta))) for scored in sets]
        if found := [fit for fit in fits if fit is not None]:
            basis = _natural_spline(grid, knots)
            curves = np.array([basis @ coef for coef, _ in found])
            variances = np.array([[sample.variance(influence @ row) for row in basis] for _, influence in found])
            pooled = rubin.pool_scalars(curves, variances, sample.df)
            with np.errstate(over="ignore"):  # a band may be endless
                return sets[0].family.link.inverse(np.array([grid, pooled.estimate, *pooled.interval(0.05)]))
    return None


def _true_positives(scored: Scored) -> Array:
    falling = ranks(-scored.eta)
    event = scored.y
    false, true = (np.append(0, np.cumsum(np.bincount(falling, scored.weight * part))) for part in (1 - event, event))
    return np.interp(FALSE_POSITIVES, false / (false[-1] or 1), true / (true[-1] or 1))


def _net_benefit(scored: Scored) -> Array:
    """The true positives, less the false ones times the odds of the threshold, for each subject."""
    passed = np.searchsorted(THRESHOLDS, scored.mean, side="right")
    event = scored.y
    by_threshold = [np.bincount(passed, scored.weight * part, len(THRESHOLDS) + 1)[1:] for part in (1 - event, event)]
    false, true = np.cumsum(np.flip(by_threshold, axis=1), axis=1)[:, ::-1]  # those at or above each threshold
    return (true - false * THRESHOLDS / (1 - THRESHOLDS)) / scored.weight.sum()


def find_curves(sets: list[Scored], sample: Sample) -> Curves | None:
    """None if the sets predict no mean, as for a survival outcome without a horizon."""
    by_subject = [scored.by_subject() for scored in sets[:MAX_SETS]]
    sets = [scored for scored in by_subject if scored is not None and scored.weight.any()]
    if not sets:
        return None
    calibration = _calibration(sets, sample)
    predicted = np.concatenate([scored.mean[scored.weight > 0] for scored in sets])
    low, high = np.quantile(predicted, [0.005, 0.995])
    counts, edges = np.histogram(predicted, 40, (low - 1e-9, high + 1e-9))
    spread = edges, counts / len(predicted)
    if not sets[0].family.outcome.has_two_levels:
        return Curves(calibration, spread)
    # A few subjects that a bootstrap sample left out may all be alike, and then have no ROC curve.
    with_both = [scored for scored in sets if np.ptp(scored.y[scored.weight > 0])] or sets
    return Curves(
        calibration,
        spread,
        true_positives=np.mean([_true_positives(scored) for scored in with_both], axis=0),
        net_benefit=np.mean([_net_benefit(scored) for scored in sets], axis=0),
        prevalence=float(np.mean([np.average(scored.y, weights=scored.weight) for scored in sets])),
    )


def find_event_curves(sets: list[Scored], sample: Sample) -> dict[str, Curves]:
    """For an outcome with levels, the curves of each event, by its name."""
    with_levels = [scored for scored in sets[:MAX_SETS] if isinstance(scored, ScoredLevels)]
    events = with_levels[0].levels.events() if with_levels else []
    found = {event.name: find_curves([scored.of_event(event) for scored in with_levels], sample) for event in events}
    return {name: curves for name, curves in found.items() if curves is not None}
