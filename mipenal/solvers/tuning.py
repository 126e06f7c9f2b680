"""Folds, the rules that choose a point on a path, and adaptive weights."""

import math

import numpy as np

from .._typing import Array


def assign_folds(
    count: int, units: Array, strata: Array | None, rng: np.random.Generator, portion: Array | None = None
) -> Array:
    """Deal units (subjects or clusters, numbered from zero) to folds, and return each row's fold.

    Units are dealt in order of their mean stratum, so that the folds get like shares of a binary outcome. With the
    ``portion`` of its subject that each row is, the mean is over subjects.
    """
    sizes = np.bincount(units)
    order = rng.permutation(np.flatnonzero(sizes))
    if strata is not None:
        observations = sizes if portion is None else np.bincount(units, portion).round(6).clip(min=1e-6)
        order = order[np.argsort(np.bincount(units, strata)[order] / observations[order], kind="stable")]
    fold = np.zeros(len(sizes), np.intp)
    fold[order] = np.arange(len(order)) % count
    return fold[units]


def cv_curve(held_out: Array, fold_weight: Array) -> tuple[Array, Array]:
    """Mean and standard error of (candidates, folds) held-out deviances. A fold without weight has no score."""
    mean = held_out @ fold_weight / fold_weight.sum()
    scored = held_out[:, fold_weight > 0]
    if scored.shape[1] < 2:
        return mean, np.full(len(mean), np.inf)
    # The losses are squares already, and squaring them again could overflow. A power of two changes no digit.
    unit = np.ldexp(1.0, np.frexp(mean)[1])
    return mean, (scored / unit[:, None]).std(axis=1, ddof=1) * unit / math.sqrt(scored.shape[1])


def mean_curve(curves: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The mean and standard error of a repeated cross-validation, from those of each dealing of the folds.

    The standard error says how the score would vary with other subjects, and dealing the same ones again does not
    lessen that. So it is the root mean square of the dealings' errors, and is not divided by the root of their number.
    """
    means, errors = zip(*curves)
    return np.mean(means, axis=0), np.hypot.reduce(errors, axis=0) / math.sqrt(len(curves))


def without_leak(mean: Array, leaked_df: Array, subjects: int, estimates_scale: bool) -> Array:
    """Correct a cross-validated deviance for filled cells that tie the held-out outcomes to the training rows.

    Each leaked degree of freedom flatters the deviance by 2 dispersion / n, as a fitted one does in Mallows' Cp.
    """
    dispersion = mean if estimates_scale else 1
    return mean + 2 * dispersion * leaked_df / subjects


def within_one_se(mean: Array, se: Array, *strength: Array) -> int:
    """The strongest candidate within one standard error of the best; later ``strength`` arrays break ties."""
    best = np.argmin(mean)
    eligible = np.flatnonzero(mean <= mean[best] + se[best])
    return int(eligible[np.lexsort([values[eligible] for values in reversed(strength)])[-1]])


def information_criterion(rule: str, fit: Array, df: Array, size: float) -> Array:
    """BIC or AIC per observation, from -2 log likelihood per observation."""
    return fit + df * (math.log(size) if rule == "bic" else 2) / size


def default_gamma(coefficients: int, rows: int) -> float:
    """The exponent of the adaptive weights, which grows with the dimension of the problem."""
    nu = math.log(max(coefficients, 1)) / math.log(rows)
    return 10.0 if nu >= 1 else float(min(math.ceil(2 * nu / (1 - nu) - 1e-12) + 1, 10))


def adaptive_weights(sizes: Array, rows: int, gamma: float) -> Array:
    """(size + 1 / rows) ** -gamma, kept within a range where products of weights and alphas stay finite."""
    return np.exp(np.clip(-gamma * np.log(sizes + 1 / rows), -230, 230))
