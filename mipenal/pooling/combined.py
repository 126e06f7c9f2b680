"""Tests of several coefficients across imputations: D1, D2 and D3.

Estimates are (..., m, k) and covariances (..., m, k, k); the leading axes hold separate tests.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array
from .rubin import adjusted_df, between_covariance, deviations, pool_scalars

METHODS = ("D1", "D2", "D3")
_NO_VARIATION = 1e-12  # a relative increase in variance that is only rounding


class FTests(NamedTuple):
    statistic: Array
    df_num: int
    df_denom: Array
    riv: Array

    @property
    def pvalue(self) -> Array:
        k, large = self.df_num, self.df_denom > 1e10
        tail = special.fdtrc(k, np.where(large, 1, self.df_denom), self.statistic)
        return np.where(large, special.chdtrc(k, k * self.statistic), tail)

    @property
    def log_pvalue(self) -> Array:
        """Finite where the p-value underflows, so that strong effects can still be ranked."""
        p, a, b = self.pvalue, np.minimum(self.df_denom, 1e10) / 2, self.df_num / 2
        if not (p <= 1e-290).any():
            return np.log(p)
        with np.errstate(all="ignore"):
            # The leading term of the incomplete beta function at x = 1 / (1 + ratio).
            ratio = b * np.minimum(self.statistic, 1e300) / a
            tail = -a * np.log1p(ratio) - b * np.log1p(1 / ratio) - np.log(a) - special.betaln(a, b)
            return np.where(p <= 1e-290, tail - np.log((ratio - (b - 1) / (a + 1)) / (1 + ratio)), np.log(p))


def _solve(covariance: Array, right: Array) -> Array:
    """Solve on the scale of correlations. Where a covariance is singular the answer is NaN."""
    sd = np.sqrt(np.einsum("...jj->...j", covariance))[..., None]
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(covariance / sd / sd.swapaxes(-1, -2))
        singular = (np.linalg.eigvalsh(correlation)[..., 0] < 1e-13)[..., None, None]
        solved = np.linalg.solve(np.where(singular, np.eye(sd.shape[-2]), correlation), right / sd) / sd
    return np.where(singular, np.nan, solved)


def _wald(estimates: Array, covariances: Array) -> Array:
    return np.sum(estimates * _solve(covariances, estimates[..., None])[..., 0], axis=-1)


def _complete(chi_square: Array, k: int, df_complete: float) -> FTests:
    return FTests(chi_square / k, k, np.full(chi_square.shape, df_complete), np.zeros(chi_square.shape))


def _large_sample_df(riv: Array, k: int, m: int) -> Array:
    t, r = k * (m - 1), np.maximum(riv, _NO_VARIATION)
    return 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2 if t > 4 else t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2


def _bounded(df: Array, riv: Array, df_complete: float) -> Array:
    """Where the imputations agree a large-sample formula is infinite, and the complete data set the limit."""
    return np.where(riv > _NO_VARIATION, df, adjusted_df(df_complete))


def _small_sample_df(r: Array, k: int, m: int, df_complete: float) -> Array:
    """Reiter's (2007) degrees of freedom, or Barnard and Rubin's blend where those are undefined."""
    t, observed = k * (m - 1), adjusted_df(df_complete)
    blend = 1 / (1 / _large_sample_df(r, k, m) + (1 + r) / observed)
    if t <= 4:
        return blend
    a = r * t / (t - 2)
    c1, c2 = observed - 2 * (1 + a), observed - 4 * (1 + a)
    with np.errstate(all="ignore"):
        bracket = c1 / ((1 + a) ** 2 * c2) + 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
        bracket += 4 / (c1 * c2) + 16 * c1 / c2**3 + 8 / c2**2
        return np.where(c2 > 0, 4 + 1 / (1 / c2 + a**2 / (t - 4) * bracket), blend)


def d1(estimates: Array, covariances: Array, df_complete: float, small_sample: bool = True) -> FTests:
    """The Wald test on the pooled estimates."""
    m, k = estimates.shape[-2:]
    if k == 1:
        pooled = pool_scalars(estimates[..., 0].T, covariances[..., 0, 0].T, df_complete, small_sample)
        return FTests(pooled.tvalues.T**2, 1, pooled.df.T, pooled.riv.T)
    within = covariances.mean(axis=-3)
    wald = _wald(estimates.mean(axis=-2), within)
    if m == 1:
        return _complete(wald, k, df_complete)
    r = (1 + 1 / m) * np.einsum("...jj->...", _solve(within, between_covariance(estimates))) / k
    if small_sample and np.isfinite(df_complete):
        df = _small_sample_df(r, k, m, df_complete)
    else:
        df = _bounded(_large_sample_df(r, k, m), r, df_complete)
    return FTests(wald / (k * (1 + r)), k, df, r)


def d2(estimates: Array, covariances: Array, df_complete: float) -> FTests:
    """The combination of each imputation's own Wald statistic."""
    m, k = estimates.shape[-2:]
    wald = _wald(estimates, covariances)
    if m == 1:
        return _complete(wald[..., 0], k, df_complete)
    r = (1 + 1 / m) * np.sum(deviations(np.sqrt(wald), axis=-1) ** 2, axis=-1) / (m - 1)
    statistic = np.maximum(0, (wald.mean(axis=-1) / k - r * (m + 1) / (m - 1)) / (1 + r))
    df = k ** (-3 / m) * (m - 1) * (1 + 1 / np.maximum(r, _NO_VARIATION)) ** 2
    return FTests(statistic, k, _bounded(df, r, df_complete), r)


def wald(method: str, estimates: Array, covariances: Array, df_complete: float, small_sample: bool = True) -> FTests:
    if method == "D1":
        return d1(estimates, covariances, df_complete, small_sample)
    return d2(estimates, covariances, df_complete)


def fit_measures(own: Array, at_pooled: Array, gaussian_n: int | None) -> Array:
    """Mean -2 log-likelihood at each imputation's own estimates, and at the pooled ones, up to a constant.

    The arguments are (..., m) deviances. For a Gaussian model, ``gaussian_n`` is the number of subjects.
    """
    if gaussian_n is None:
        return np.array([own.mean(axis=-1), at_pooled.mean(axis=-1)])
    variance = own.mean(axis=-1) / gaussian_n
    separately = gaussian_n * (np.log(own / gaussian_n).mean(axis=-1) + 1)
    return np.array([separately, gaussian_n * np.log(variance) + at_pooled.mean(axis=-1) / variance])


def d3(full: Array, restricted: Array, k: int, m: int, df_complete: float) -> FTests:
    """Meng and Rubin's likelihood-ratio test, from the `fit_measures` of both models."""
    mean_ratio, pooled_ratio = restricted[0] - full[0], restricted[1] - full[1]
    if m == 1:
        return _complete(np.maximum(mean_ratio, 0), k, df_complete)
    excess = mean_ratio - pooled_ratio
    r = np.where(excess > 1e-13 * (1 + np.abs(full[0]) + np.abs(restricted[0])), (m + 1) * excess / (k * (m - 1)), 0)
    df = _bounded(_large_sample_df(r, k, m), r, df_complete)
    return FTests(np.maximum(pooled_ratio, 0) / (k * (1 + r)), k, df, r)
