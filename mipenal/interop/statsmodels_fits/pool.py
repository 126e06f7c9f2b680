"""Pooling of fits that were made elsewhere."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks
from ..._typing import Array
from ...exceptions import ConvergenceWarning, DataWarning, warn
from ...results.pooled import PooledResults
from ...results.pooled_core import DF_METHODS, PooledEstimates
from .cluster_cautions import cluster_cautions
from .pooled_fits import ForeignSource
from .single_fit import (
    Fit,
    Reported,
    complete_df,
    link_name,
    model_of,
    observation_count,
    outcome_levels,
    reported,
    row_count,
)
from .withheld import Withheld, find_withheld


def _aligned(fits: list[Reported]) -> tuple[list[Any], Array, Array]:
    names = fits[0].names
    if len(set(names)) < len(names):
        raise ValueError("The coefficients do not have distinct names, so they cannot be matched between results.")
    estimates = []
    covariances = []
    for d, (fit_names, values, covariance) in enumerate(fits, 1):
        if odd := [name for name in [*names, *fit_names] if name not in fit_names or name not in names]:
            raise ValueError(
                f"Coefficient {_checks.listing(odd)} is in only one of results 1 and {d}. Rubin's rules need the "
                "same model in every imputation, with the same levels of each factor."
            )
        order = [fit_names.index(name) for name in names]
        estimates.append(values[order])
        covariances.append(covariance[np.ix_(order, order)])
    return names, np.array(estimates), np.array(covariances)


def _from_arrays(params: Any, cov: Any) -> tuple[list[Any], Array, Array]:
    if isinstance(params, list | tuple) and params and isinstance(params[0], pd.Series):
        params = pd.DataFrame(params)
    names = list(params.columns) if isinstance(params, pd.DataFrame) else None
    if names and isinstance(cov, list | tuple) and all(isinstance(matrix, pd.DataFrame) for matrix in cov):
        cov = [matrix.reindex(index=names, columns=names) for matrix in cov]
    estimates = np.array(params, dtype=float)
    covariances = np.array(cov, dtype=float)
    if estimates.ndim == covariances.ndim == 1:
        estimates = estimates[:, None]
        covariances = covariances[:, None, None]
    if estimates.ndim != 2 or not estimates.size or covariances.shape != (*estimates.shape, estimates.shape[1]):
        raise ValueError(f"params must be (m, k) and cov (m, k, k); they are {np.shape(params)} and {np.shape(cov)}.")
    return names or [f"x{j + 1}" for j in range(estimates.shape[1])], estimates, covariances


def _listed(results: Iterable[Fit]) -> list[Fit]:
    if not isinstance(results, Iterable):
        raise TypeError(f"results must be a list with a fit per imputation, not {type(results).__name__}.")
    if not (fits := list(results)):
        raise ValueError("The list of results is empty.")
    return fits


def _check_one_analysis(fits: list[Fit]) -> None:
    sizes = sorted({size for size in map(row_count, fits) if size is not None})
    # A table of frequencies may have other rows in each imputation, for the same subjects.
    if len(sizes) > 1 and len(set(map(observation_count, fits))) > 1:
        raise ValueError(
            f"The fits use different numbers of rows ({sizes[0]} to {sizes[-1]}), so they are not one analysis "
            "of the same subjects. If that is intended, pool their params= and cov=."
        )
    links = sorted({link for fit in fits if (link := link_name(model_of(fit)))})
    if len(links) > 1:
        raise ValueError(f"The fits have different links, {_checks.listing(links)}. Fit one model to every imputation.")
    orders = sorted({tuple(levels) for levels in map(outcome_levels, fits) if levels})
    if len(orders) > 1:
        raise ValueError(
            f"The outcome's levels differ between the fits, {_checks.listing(orders, 2)}, and so does the meaning of "
            "the coefficients. Give it the same categories, in the same order, in every imputation."
        )


def _withhold(names: list[Any], estimates: Array, covariances: Array, withheld: Withheld) -> None:
    """Put NaN in place of what is withheld, and check that the rest are usable numbers."""
    no_estimate = np.array([name in withheld.estimates for name in names])
    no_variance = no_estimate | np.array([name in withheld.variances for name in names])
    variances = np.einsum("djj->dj", covariances)
    usable = np.isfinite(estimates) & np.isfinite(variances) & (variances >= 0)
    if (bad := ~usable & ~no_variance).any():
        d, j = np.argwhere(bad)[0]
        problem = (
            f"Coefficient {names[j]!r} has estimate {estimates[d, j]:g} and variance {variances[d, j]:g} in "
            f"imputation {d + 1}. Both must be finite, and the variance not negative."
        )
        raise ValueError(" ".join([problem, *withheld.reasons]))
    estimates[:, no_estimate] = np.nan
    covariances[:, no_variance, :] = np.nan
    covariances[:, :, no_variance] = np.nan


def _residual_df(fits: list[Fit]) -> float:
    if len(fits) == 1 and not getattr(fits[0], "use_t", True):
        return np.inf
    return float(min(map(complete_df, fits), default=np.inf))


def pool(
    results: Iterable[Any] | None = None,
    *,
    params: Any = None,
    cov: Any = None,
    df_complete: float | None = None,
    df_method: str = "barnard-rubin",
) -> PooledResults:
    """Pool fits of one model to each imputation by Rubin's rules.

    Parameters
    ----------
    results : list of statsmodels results, optional
        Anything with ``params`` and ``cov_params()``: OLS, GLM, MixedLM, GEE, PHReg, MNLogit and so on.
        Coefficients are matched by name, and the covariance is the one that each fit reports. Penalised fits
        are refused.
    params, cov : array_like, optional
        In place of ``results``: estimates of shape (m, k) and covariances of shape (m, k, k), or m estimates of
        one quantity and their m variances.
    df_complete : float, optional
        The residual degrees of freedom of a complete-data fit. By default those that the results report; clusters
        less one for GEE and clustered fits; events less coefficients for Cox fits; and infinite for arrays.
    df_method : {"barnard-rubin", "rubin"}
        Small-sample or large-sample degrees of freedom.

    Returns
    -------
    PooledResults

    Warns
    -----
    DataWarning
        If a coefficient is withheld (NaN): some fit cannot estimate it, its spline or factor is coded differently
        between the fits, or a robust covariance has no residual for it. Also if there are few clusters,
        or the fits are variational.
    ConvergenceWarning
        If some fit did not converge.

    Examples
    --------
    >>> import mipenal as mp
    >>> res = mp.pool(params=[13, 14, 15, 16, 17], cov=[3, 4, 5, 6, 7])
    >>> round(float(res.df.iloc[0]), 3)
    28.444
    """
    df_method = _checks.choice("df_method", df_method, DF_METHODS)
    if (results is None) == (params is None) or (params is None) != (cov is None):
        raise TypeError("Give pool either a list of results, or both params= and cov=.")
    if results is None:
        fits = []
        names, estimates, covariances = _from_arrays(params, cov)
        withheld = Withheld()
    else:
        fits = _listed(results)
        reports = [reported(fit, d) for d, fit in enumerate(fits, 1)]
        names, estimates, covariances = _aligned(reports)
        _check_one_analysis(fits)
        withheld = find_withheld(fits, [report.names for report in reports])
    _withhold(names, estimates, covariances, withheld)
    is_df_given = df_complete is not None
    if df_complete is None:
        df_complete = _residual_df(fits)
    if df_complete != np.inf:
        df_complete = _checks.number("df_complete", df_complete, 0, ends="()")

    source = ForeignSource(fits, names, len(estimates))
    if not source.converged:
        warn(source.notes[0], ConvergenceWarning)
    cautions = [*withheld.reasons, *cluster_cautions(fits, source.clusters, is_df_given)]
    for caution in cautions:
        warn(caution, DataWarning)
    source.notes += cautions
    return PooledResults(PooledEstimates(estimates, covariances, names, df_complete, df_method, source))
