"""Comparison of nested statsmodels fits: whether they share their data, and the likelihoods that D3 needs."""

from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ...pooling import combined
from .estimability import supports
from .single_fit import (
    Fit,
    FitModel,
    column_names,
    cov_type,
    data_removed,
    is_a,
    is_binomial,
    is_whole,
    link_name,
    model_array,
    model_of,
    prior_weights,
    reported,
    weights_or_one,
)
from .term_coding import alike
from .withheld import recoded

_LIKELIHOODS = ("OLS", "Logit", "Probit", "Poisson", "MNLogit", "PHReg")
_SETTINGS = ("status", "entry", "strata", "ties", "offset", "exposure", "sigma")


def same_data(full: Fit, restricted: Fit) -> bool:
    """Whether two fits differ only in the columns that the restricted one lacks."""
    ours = _described(full)
    theirs = _described(restricted)
    if not all(np.array_equal(first, second) for first, second in zip(ours, theirs)):
        return False
    our_columns = _columns(full)
    shared = [(our_columns[name], column) for name, column in _columns(restricted).items() if name in our_columns]
    return alike(_constraints(full), _constraints(restricted)) and all(np.array_equal(*pair) for pair in shared)


def _described(fit: Fit) -> list[Any]:
    model = model_of(fit)
    kind = [type(model), type(getattr(model, "family", None)), link_name(model), getattr(fit, "q", None)]
    rows = [model_array(model, "endog"), prior_weights(model), weights_or_one(model, "n_trials")]
    return [*kind, *rows, *(getattr(model, name, None) for name in _SETTINGS)]


def _columns(fit: Fit) -> dict[Any, Array]:
    exog = model_array(model_of(fit), "exog")
    if exog is None:
        return {}
    names = column_names(fit)
    if is_a(fit.model, "GenericZeroInflated"):
        names = names[fit.model.k_inflate :]
    return dict(zip(names, exog.T))


def _constraints(fit: Fit) -> list[object]:
    constraints = getattr(fit, "constraints", None)
    if constraints is None:
        return []
    weights = zip(column_names(fit), np.atleast_2d(constraints.coefs).T)
    return [{name: column for name, column in weights if column.any()}, np.ravel(constraints.constants)]


def _why_no_likelihood(fit: Fit) -> str | None:
    model = model_of(fit)
    kind = type(model).__name__
    family = type(getattr(model, "family", None)).__name__
    if kind not in _LIKELIHOODS and not (kind == "GLM" and family in ("Binomial", "Poisson")):
        return f"For pooled fits it takes {', '.join(_LIKELIHOODS)} and binomial or Poisson GLM results"
    if data_removed(model):
        return "The fits' data were removed"
    if cov_type(fit) not in ("nonrobust", "eim", "oim"):
        return f"These fits have a covariance of type {cov_type(fit)!r}, not the usual one"
    if kind == "GLM" and fit.scale != 1:
        return "A scale other than 1 makes these fits quasi-likelihood"
    if kind in ("GLM", "Logit", "Probit", "Poisson") and not _holds_counts(model):
        return "These fits have outcomes or weights that are not counts"
    return None


def _holds_counts(model: FitModel) -> bool:
    """Whether the outcomes are counts, or rates and proportions of counts whose denominators are the weights."""
    denominators = weights_or_one(model, "var_weights") * weights_or_one(model, "n_trials")
    if is_binomial(model) and not is_whole(denominators):
        return False
    return is_whole(model.endog * denominators) and is_whole(weights_or_one(model, "freq_weights"))


def _aliased_alike(fits: list[Fit]) -> bool:
    """Whether the same combinations are unidentified in every fit, so that the mean coefficients still predict."""
    ranks = set()
    spans = []
    for fit in fits:
        for _, support in supports(fit)[:1]:
            directions = support.null / support.lengths[:, None]
            directions = directions / np.linalg.norm(directions, axis=0)
            ranks.add(directions.shape[1])
            spans.append(directions[np.argsort([str(name) for name in column_names(fit)])])
    return ranks <= {0} or ranks == {np.linalg.matrix_rank(np.hstack(spans), tol=1e-8)}


def fit_measures(fits: list[Fit]) -> Array:
    """The mean deviances at each fit's own estimates and at the pooled ones."""
    for fit in fits or [None]:
        if reason := _why_no_likelihood(fit):
            raise ValueError(f"D3 needs a true likelihood. {reason}. Use D1.")
    if recoded(fits)[0] or not _aliased_alike(fits):
        raise ValueError("D3 holds every coefficient at its pooled value, and some are withheld. Use D1.")
    reports = [reported(fit, d) for d, fit in enumerate(fits, 1)]
    pooled = pd.DataFrame([pd.Series(report.estimates, index=report.names) for report in reports]).mean()
    at_estimates = []
    at_pooled = []
    for fit, report in zip(fits, reports):
        at_estimates.append(_deviance(fit.model, report.estimates))
        at_pooled.append(_deviance(fit.model, pooled.loc[report.names].to_numpy()))
    gaussian_n = len(fits[0].model.endog) if is_a(fits[0].model, "OLS") else None
    return combined.fit_measures(np.array(at_estimates), np.array(at_pooled), gaussian_n)


def _deviance(model: FitModel, params: Array) -> float:
    if is_a(model, "OLS"):
        return np.sum((model.wendog - model.wexog @ params) ** 2)
    if is_a(model, "GLM"):  # By default it would use the scale of the model's latest fit.
        return -2 * model.loglike(params, scale=1.0)
    return -2 * model.loglike(params)
