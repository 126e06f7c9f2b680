"""Tests of several coefficients across imputations: D1, D2, D3 and D4.

Estimates are (..., m, k) and covariances (..., m, k, k); the leading axes hold separate tests. Each statistic is
referred to F(k, df). In the formulas r is the relative increase in variance (riv), and t = k (m - 1).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array
from .rubin import adjusted_df, between_covariance, deviations, pool_scalars

METHODS = ("D1", "D2", "D3", "D4")
_NO_VARIATION = 1e-12  # a relative increase in variance that is only rounding
_HUGE_DF = 1e10  # beyond this, k F is taken as chi-square
_TINY_PVALUE = 1e-290  # close to underflow


class FTests(NamedTuple):
    statistic: Array
    df_num: int
    df_denom: Array
    riv: Array

    @property
    def pvalue(self) -> Array:
        k = self.df_num
        large = self.df_denom > _HUGE_DF
        f_tail = special.fdtrc(k, np.where(large, 1, self.df_denom), self.statistic)
        chi_square_tail = special.chdtrc(k, k * self.statistic)
        return np.where(large, chi_square_tail, f_tail)

    @property
    def log_pvalue(self) -> Array:
        """Finite where the p-value underflows, so that strong effects can still be ranked."""
        pvalue = self.pvalue
        tiny = pvalue <= _TINY_PVALUE
        if not tiny.any():
            return np.log(pvalue)
        # The p-value is the incomplete beta function I_x(a, b) at x = 1 / (1 + ratio).
        a = np.minimum(self.df_denom, _HUGE_DF) / 2
        b = self.df_num / 2
        with np.errstate(all="ignore"):
            ratio = b * np.minimum(self.statistic, 1e300) / a
            # Its leading term x^a (1 - x)^b / (a B(a, b)), over the first step of its continued fraction.
            log_leading = -a * np.log1p(ratio) - b * np.log1p(1 / ratio) - np.log(a) - special.betaln(a, b)
            first_step = (ratio - (b - 1) / (a + 1)) / (1 + ratio)
            return np.where(tiny, log_leading - np.log(first_step), np.log(pvalue))


def _solve(covariance: Array, right: Array) -> Array:
    """Solve on the scale of correlations. Where a covariance is singular the answer is NaN."""
    sd = np.sqrt(np.einsum("...jj->...j", covariance))[..., None]
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(covariance / sd / sd.swapaxes(-1, -2))
        smallest_eigenvalue = np.linalg.eigvalsh(correlation)[..., 0]
        singular = (smallest_eigenvalue < 1e-13)[..., None, None]
        # One singular matrix would make the whole batch fail.
        solvable = np.where(singular, np.eye(covariance.shape[-1]), correlation)
        solved = np.linalg.solve(solvable, right / sd) / sd
    return np.where(singular, np.nan, solved)


def _wald(estimates: Array, covariances: Array) -> Array:
    """Q' U^-1 Q."""
    solved = _solve(covariances, estimates[..., None])[..., 0]
    return np.sum(estimates * solved, axis=-1)


def _complete(chi_square: Array, k: int, df_complete: float) -> FTests:
    """The ordinary test, for a single imputation."""
    shape = chi_square.shape
    return FTests(statistic=chi_square / k, df_num=k, df_denom=np.full(shape, df_complete), riv=np.zeros(shape))


def _large_sample_df(riv: Array, k: int, m: int) -> Array:
    """The degrees of freedom of D1 and D3 when those of the complete data are infinite."""
    t = k * (m - 1)
    r = np.maximum(riv, _NO_VARIATION)
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
    return t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2


def _bounded(df: Array, riv: Array, df_complete: float) -> Array:
    """Where the imputations agree a large-sample formula is infinite, and the complete data set the limit."""
    return np.where(riv > _NO_VARIATION, df, adjusted_df(df_complete))


def _small_sample_df(riv: Array, k: int, m: int, df_complete: float) -> Array:
    """Reiter's (2007) degrees of freedom, or Barnard and Rubin's blend where those are undefined."""
    t = k * (m - 1)
    df_adjusted = adjusted_df(df_complete)
    # 1/df = 1/df_large + 1/df_observed, where df_observed = df_adjusted / (1 + r).
    blend = 1 / (1 / _large_sample_df(riv, k, m) + (1 + riv) / df_adjusted)
    if t <= 4:
        return blend

    # Reiter's df is 4 + 1/z. It needs c2 > 0.
    a = riv * t / (t - 2)
    c1 = df_adjusted - 2 * (1 + a)
    c2 = df_adjusted - 4 * (1 + a)
    with np.errstate(all="ignore"):
        bracket = c1 / ((1 + a) ** 2 * c2)
        bracket += 8 * c1 / ((1 + a) * c2**2)
        bracket += 4 / ((1 + a) * c2)
        bracket += 4 / (c1 * c2) + 16 * c1 / c2**3 + 8 / c2**2
        z = 1 / c2 + a**2 / (t - 4) * bracket
        return np.where(c2 > 0, 4 + 1 / z, blend)


def d1(estimates: Array, covariances: Array, df_complete: float, small_sample: bool = True) -> FTests:
    """The Wald test on the pooled estimates: D1 = Q' U^-1 Q / (k (1 + r))."""
    m, k = estimates.shape[-2:]
    if k == 1:
        # The coefficient's own t test, so that a term and its row of the table agree.
        pooled = pool_scalars(estimates[..., 0].T, covariances[..., 0, 0].T, df_complete, small_sample)
        return FTests(statistic=pooled.tvalues.T**2, df_num=1, df_denom=pooled.df.T, riv=pooled.riv.T)
    within = covariances.mean(axis=-3)
    chi_square = _wald(estimates.mean(axis=-2), within)
    if m == 1:
        return _complete(chi_square, k, df_complete)

    # r = (1 + 1/m) tr(U^-1 B) / k
    relative_between = _solve(within, between_covariance(estimates))
    riv = (1 + 1 / m) * np.einsum("...jj->...", relative_between) / k
    if small_sample and np.isfinite(df_complete):
        df = _small_sample_df(riv, k, m, df_complete)
    else:
        df = _bounded(_large_sample_df(riv, k, m), riv, df_complete)
    return FTests(statistic=chi_square / (k * (1 + riv)), df_num=k, df_denom=df, riv=riv)


def d2(estimates: Array, covariances: Array, df_complete: float) -> FTests:
    """The combination of each imputation's own Wald statistic W: D2 = (mean W / k - r (m + 1) / (m - 1)) / (1 + r)."""
    m, k = estimates.shape[-2:]
    chi_square = _wald(estimates, covariances)
    if m == 1:
        return _complete(chi_square[..., 0], k, df_complete)

    # r = (1 + 1/m) var(sqrt W)
    sum_of_squares = np.sum(deviations(np.sqrt(chi_square), axis=-1) ** 2, axis=-1)
    riv = (1 + 1 / m) * sum_of_squares / (m - 1)
    corrected_mean = chi_square.mean(axis=-1) / k - riv * (m + 1) / (m - 1)
    statistic = np.maximum(0, corrected_mean / (1 + riv))
    positive_riv = np.maximum(riv, _NO_VARIATION)
    df = k ** (-3 / m) * (m - 1) * (1 + 1 / positive_riv) ** 2
    return FTests(statistic=statistic, df_num=k, df_denom=_bounded(df, riv, df_complete), riv=riv)


def wald(method: str, estimates: Array, covariances: Array, df_complete: float, small_sample: bool = True) -> FTests:
    if method == "D1":
        return d1(estimates, covariances, df_complete, small_sample)
    return d2(estimates, covariances, df_complete)


def fit_measures(at_estimates: Array, at_pooled: Array, gaussian_n: int | None) -> Array:
    """Mean -2 log-likelihood at each imputation's own estimates, and at the pooled ones, up to a constant.

    The arguments are (..., m) deviances. For a Gaussian model, ``gaussian_n`` is the number of subjects.
    """
    if gaussian_n is None:
        return np.array([at_estimates.mean(axis=-1), at_pooled.mean(axis=-1)])
    # -2 log L = n log(variance) + RSS / variance. An imputation's own variance is RSS / n; the pooled is their mean.
    mean_log_variance = np.log(at_estimates / gaussian_n).mean(axis=-1)
    measure = gaussian_n * (mean_log_variance + 1)
    pooled_variance = at_estimates.mean(axis=-1) / gaussian_n
    pooled_measure = gaussian_n * np.log(pooled_variance) + at_pooled.mean(axis=-1) / pooled_variance
    return np.array([measure, pooled_measure])


def _likelihood_ratio(full: Array, restricted: Array, k: int, m: int) -> tuple[Array, Array]:
    """L / (k (1 + r)), and r. Each model's two measures give the mean of the imputations' ratios, and then L."""
    mean_ratio = restricted[0] - full[0]
    pooled_ratio = restricted[1] - full[1]
    # r = (m + 1) (mean ratio - L) / t, or zero where that is negative or only rounding.
    excess = mean_ratio - pooled_ratio
    rounding = 1e-13 * (1 + np.abs(full[0]) + np.abs(restricted[0]))
    riv = np.where(excess > rounding, (m + 1) * excess / (k * (m - 1)), 0)
    return np.maximum(pooled_ratio, 0) / (k * (1 + riv)), riv


def d3(full: Array, restricted: Array, k: int, m: int, df_complete: float) -> FTests:
    """Meng and Rubin's likelihood-ratio test, from the `fit_measures` of both models.

    D3 = L / (k (1 + r)), where L is the mean likelihood ratio with both models held at their pooled estimates.
    """
    if m == 1:
        return _complete(np.maximum(restricted[0] - full[0], 0), k, df_complete)
    statistic, riv = _likelihood_ratio(full, restricted, k, m)
    df = _bounded(_large_sample_df(riv, k, m), riv, df_complete)
    return FTests(statistic=statistic, df_num=k, df_denom=df, riv=riv)


def d4(full: Array, restricted: Array, k: int, m: int, df_complete: float) -> FTests:
    """Chan and Meng's likelihood-ratio test, which no change of the parameters alters.

    D4 = L / (k (1 + r)), where L is the likelihood ratio of one fit to the stacked imputations, divided by m. Each
    model gives its mean -2 log likelihood at each imputation's estimates, and at that fit's.
    """
    if m == 1:
        return _complete(np.maximum(restricted[0] - full[0], 0), k, df_complete)
    statistic, riv = _likelihood_ratio(full, restricted, k, m)
    df = k * (m - 1) * (1 + 1 / np.maximum(riv, _NO_VARIATION)) ** 2
    return FTests(statistic=statistic, df_num=k, df_denom=_bounded(df, riv, df_complete), riv=riv)


LIKELIHOOD_RATIOS = {"D3": d3, "D4": d4}
