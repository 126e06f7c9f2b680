"""Rubin's rules.

From m estimates Q_d with variances U_d: Q and U are their means, B is the variance of the Q_d, and the variance of Q
is T = U + (1 + 1/m) B.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Array


def adjusted_df(df_complete: float) -> float:
    """The degrees of freedom that Barnard and Rubin's formula gives when no information is missing."""
    if not np.isfinite(df_complete):
        return np.inf
    return df_complete * (df_complete + 1) / (df_complete + 3)


def deviations(estimates: Array, axis: int = 0) -> Array:
    """Deviations from the mean, exactly zero where all estimates agree."""
    shifted = estimates - estimates.take([0], axis=axis)
    return shifted - shifted.sum(axis=axis, keepdims=True) / shifted.shape[axis]


@dataclass(frozen=True)
class Pooled:
    """Rubin's rules for separate quantities; every array has one value for each."""

    estimate: Array
    se: Array
    riv: Array  # the relative increase in variance, (1 + 1/m) B / U
    df: Array
    fmi: Array  # the fraction of missing information
    null: Array | float = 0  # the value that the t test is against

    @property
    def tvalues(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.estimate - self.null) / self.se

    @property
    def pvalues(self) -> Array:
        return 2 * special.stdtr(self.df, -np.abs(self.tvalues))

    def interval(self, alpha: float) -> tuple[Array, Array]:
        finite = np.isfinite(self.df)
        t_quantile = special.stdtrit(np.where(finite, self.df, 1), 1 - alpha / 2)
        normal_quantile = special.ndtri(1 - alpha / 2)
        half_width = self.se * np.where(finite, t_quantile, normal_quantile)
        return self.estimate - half_width, self.estimate + half_width


def pool_scalars(estimates: Array, variances: Array, df_complete: float, small_sample: bool = True) -> Pooled:
    """Pool along the first axis, with Barnard and Rubin's degrees of freedom or, if not ``small_sample``, Rubin's."""
    m = len(estimates)
    within = variances.sum(axis=0) / m
    if m == 1:
        zeros = np.zeros(within.shape)
        return Pooled(estimate=estimates[0], se=np.sqrt(within), riv=zeros, df=zeros + df_complete, fmi=zeros)

    sum_of_squares = (deviations(estimates) ** 2).sum(axis=0)
    added = (1 + 1 / m) * sum_of_squares / (m - 1)  # (1 + 1/m) B
    # Identical imputations can give estimates that differ in their last bits.
    added = np.where(added < 1e-20 * within, 0, added)
    total = within + added
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        missing_share = np.where(added == 0, 0, added / total)
        riv = np.where(added == 0, 0, added / within)
        # Rubin: df = (m - 1) / share^2. Its inverse stays finite when B = 0.
        inverse_df = missing_share**2 / (m - 1)
        if np.isfinite(df_complete):
            # Barnard and Rubin: 1/df = 1/df_rubin + 1/df_observed.
            inverse_observed = 1 / (adjusted_df(df_complete) * (1 - missing_share))
            if not small_sample:
                # Rubin's formula needs this term only where nothing is missing, to have a finite value.
                inverse_observed = np.where(missing_share == 0, inverse_observed, 0)
            inverse_df = inverse_df + inverse_observed
        df = 1 / inverse_df
    # This is (riv + 2 / (df + 3)) / (riv + 1), in a form that allows an infinite riv.
    fmi = missing_share + (1 - missing_share) * 2 / (df + 3)
    return Pooled(estimate=estimates.sum(axis=0) / m, se=np.sqrt(total), riv=riv, df=df, fmi=fmi)


def imputations_needed(fmi: Array, m: int, cv: float) -> int:
    """Von Hippel's (2020) rule: 1 + (fmi / cv)^2 / 2, at the upper 95% limit of the largest fmi."""
    largest = np.max(fmi, initial=0, where=~np.isnan(fmi))
    upper = special.expit(special.logit(largest) + special.ndtri(0.975) * np.sqrt(2 / m))
    return int(np.ceil(1 + 0.5 * (upper / cv) ** 2))


def between_covariance(estimates: Array) -> Array:
    """Covariance of (..., m, k) estimates over the imputations."""
    m = estimates.shape[-2]
    centred = deviations(estimates, axis=-2)
    return centred.swapaxes(-1, -2) @ centred / max(m - 1, 1)


def average_fmi(within: Array, between: Array, m: int) -> float:
    """(1 + 1/m) tr(B T^-1) / k, over k coefficients."""
    k = len(within)
    if k == 0 or m == 1:
        return 0.0
    total = within + (1 + 1 / m) * between
    if not np.isfinite(total).all():
        return np.nan
    # On the scale of correlations, the cut-off of the pseudo-inverse does not depend on units.
    sd = np.sqrt(np.diag(total))
    sd = np.where(sd > 0, sd, 1)
    scale = np.outer(sd, sd)
    inverse_total = np.linalg.pinv(total / scale, hermitian=True)
    trace = np.sum(between / scale * inverse_total)
    return float((1 + 1 / m) * trace / k)


def pool_rsquared(rsquared: Array) -> float:
    """Pool on Fisher's z scale: tanh(mean atanh R)^2."""
    correlations = np.sqrt(np.clip(rsquared, 0, 1))
    with np.errstate(divide="ignore"):
        mean_z = np.arctanh(correlations).mean()
    return float(np.tanh(mean_z) ** 2)


def average_draws(estimates: Array, variances: Array, m: int) -> tuple[Array, Array]:
    """Reduce several draws for each of m fits, of which the k-th belongs to fit k mod m, to one estimate each.

    The spread of one fit's draws is what the gaps of a new row add to its variance. It is not information that the fit
    lacked, so it must not cost degrees of freedom.
    """
    if len(estimates) <= m:
        return estimates, variances
    estimates = estimates.reshape(-1, m, *estimates.shape[1:])
    variances = variances.reshape(estimates.shape) + deviations(estimates) ** 2
    return estimates.mean(axis=0), variances.mean(axis=0)
