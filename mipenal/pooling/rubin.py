"""Rubin's rules."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Array


def adjusted_df(df_complete: float) -> float:
    """The degrees of freedom that Barnard and Rubin's formula gives when no information is missing."""
    return df_complete * (df_complete + 1) / (df_complete + 3) if np.isfinite(df_complete) else np.inf


def deviations(estimates: Array, axis: int = 0) -> Array:
    """Deviations from the mean, exactly zero where all estimates agree."""
    shifted = estimates - estimates.take([0], axis=axis)
    return shifted - shifted.sum(axis=axis, keepdims=True) / shifted.shape[axis]


@dataclass(frozen=True)
class Pooled:
    """Rubin's rules for separate quantities; every array has one value for each."""

    estimate: Array
    se: Array
    riv: Array
    df: Array
    fmi: Array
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
        quantile = special.stdtrit(np.where(finite, self.df, 1), 1 - alpha / 2)
        half = self.se * np.where(finite, quantile, special.ndtri(1 - alpha / 2))
        return self.estimate - half, self.estimate + half


def pool_scalars(estimates: Array, variances: Array, df_complete: float, small_sample: bool = True) -> Pooled:
    """Pool along the first axis, with Barnard and Rubin's degrees of freedom or, if not ``small_sample``, Rubin's."""
    m = len(estimates)
    within = variances.sum(axis=0) / m
    if m == 1:
        none = np.zeros(within.shape)
        return Pooled(estimates[0], np.sqrt(within), none, none + df_complete, none)
    added = (1 + 1 / m) * (deviations(estimates) ** 2).sum(axis=0) / (m - 1)
    # Identical imputations can give estimates that differ in their last bits.
    added = np.where(added < 1e-20 * within, 0, added)
    total = within + added
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share = np.where(added == 0, 0, added / total)
        riv = np.where(added == 0, 0, added / within)
        inverse_df = share**2 / (m - 1)
        if np.isfinite(df_complete):
            observed = 1 / (adjusted_df(df_complete) * (1 - share))
            # With nothing missing, Rubin's formula has no finite value either.
            inverse_df = inverse_df + (observed if small_sample else np.where(share == 0, observed, 0))
        df = 1 / inverse_df
    return Pooled(estimates.sum(axis=0) / m, np.sqrt(total), riv, df, share + (1 - share) * 2 / (df + 3))


def between_covariance(estimates: Array) -> Array:
    """Covariance of (..., m, k) estimates over the imputations."""
    centred = deviations(estimates, axis=-2)
    return centred.swapaxes(-1, -2) @ centred / max(estimates.shape[-2] - 1, 1)


def average_fmi(within: Array, between: Array, m: int) -> float:
    if not len(within) or m == 1:
        return 0.0
    total = within + (1 + 1 / m) * between
    if not np.isfinite(total).all():
        return np.nan
    sd = np.sqrt(np.diag(total))
    scale = np.outer(*2 * [np.where(sd > 0, sd, 1)])
    return float((1 + 1 / m) * np.sum(between / scale * np.linalg.pinv(total / scale, hermitian=True)) / len(within))


def pool_rsquared(rsquared: Array) -> float:
    """Pool on Fisher's z scale."""
    with np.errstate(divide="ignore"):
        return float(np.tanh(np.arctanh(np.sqrt(np.clip(rsquared, 0, 1))).mean()) ** 2)
