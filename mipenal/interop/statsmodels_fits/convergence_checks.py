"""Whether a statsmodels fit converged. Several classes do not say, so their last step or their score must."""

from typing import Literal

import numpy as np

from ..._typing import Array
from .single_fit import BAYESIAN, Fit, FitModel, data_removed, is_a, is_sandwich, model_of

_NEGLIGIBLE = 0.01  # of a standard error, for the way that is left to the maximum
_SETTLED = 1e-3  # of a standard error, for the last of many short steps
_RUNAWAY = 100  # a standard error, per standard deviation of its column, that only an infinite estimate has
_QUANTILE_TOLERANCE = 1e-6  # the defaults of QuantReg.fit
_QUANTILE_ITERATIONS = 1000
_ROBUST_TOLERANCE = 1e-8  # the default of RLM.fit


def has_converged(fit: Fit) -> bool:
    fit = getattr(fit, "results_constrained", fit)  # The outer results of fit_constrained come from no iterations.
    model = model_of(fit)
    if is_a(model, "PHReg", "_ConditionalModel"):
        return data_removed(model) or _is_at_maximum(fit)
    if is_a(model, "QuantReg") and getattr(fit, "history", None):
        return _quantiles_settled(fit)
    if is_a(model, "RLM") and getattr(fit, "fit_history", None):
        return _robust_settled(fit)
    if is_a(model, BAYESIAN):
        return _is_at_mode(fit)
    optimiser = getattr(fit, "mle_retvals", None) or {}
    # A hurdle model lists one verdict for each of its parts.
    return bool(np.all(getattr(fit, "converged", optimiser.get("converged", True))))


def _is_at_maximum(fit: Fit) -> bool:
    model = fit.model
    params = np.ravel(fit.params)
    with np.errstate(all="ignore"):
        score = cox_score(model, params) if type(model).__name__ == "PHReg" else model.score(params)
        if is_sandwich(fit):
            covariance = np.linalg.pinv(-model.hessian(params), rcond=1e-30, hermitian=True)
        else:
            covariance = np.asarray(fit.cov_params())
        spread = np.repeat(np.std(model.exog, axis=0), len(params) // model.exog.shape[1])
        # Where the likelihood rises without end, the score vanishes too.
        runs_away = (np.diag(covariance) * spread**2 > _RUNAWAY**2) & (np.abs(params) * spread > 0.1)
        return bool(abs(score @ covariance @ score) < _NEGLIGIBLE**2 and not runs_away.any())


def cox_score(model: FitModel, params: Array) -> Array:
    """What PHReg.score gives, without its loop over the times, which takes ten times as long as pooling."""
    data = model.surv
    score = np.zeros(len(params))
    for s, exog in enumerate(data.exog_s):
        eta = exog @ params + (0 if data.offset_s is None else data.offset_s[s])
        weighted = np.exp(eta - eta.max())[:, None] * np.column_stack([np.ones(len(exog)), exog])
        failed = data.status_s[s] == 1
        times = data.time_s[s][failed]  # in rising order
        at_risk = _sums_from(weighted, data.time_s[s], times, "left")
        at_risk -= _sums_from(weighted, data.entry_s[s], times, "right")
        if model.ties == "efron":
            _, first, time_of, ties = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
            shares = (np.arange(len(times)) - first[time_of]) / ties[time_of]
            at_risk -= shares[:, None] * np.add.reduceat(weighted[failed], first)[time_of]
        score += np.sum(exog[failed] - at_risk[:, 1:] / at_risk[:, :1], axis=0)
    return score


def _sums_from(rows: Array, keys: Array, limits: Array, side: Literal["left", "right"]) -> Array:
    """For each limit, the sum of the rows whose key is above it, or with "left" at or above it."""
    order = np.argsort(keys, kind="stable")
    sums = np.vstack([np.cumsum(rows[order[::-1]], axis=0)[::-1], np.zeros(rows.shape[1])])
    return sums[np.searchsorted(keys[order], limits, side)]


def _has_settled(fit: Fit, history: list[Array]) -> bool:
    step = np.abs(np.subtract(*np.broadcast_arrays(*history[-2:]))) if len(history) > 1 else np.inf
    rounding = 1e-12 * np.max(np.abs(fit.params))  # An exact fit has no standard error to measure by.
    return not np.any(step > _SETTLED * np.sqrt(np.diag(fit.cov_params())) + rounding)


def _robust_settled(fit: Fit) -> bool:
    history = fit.fit_history
    watched = history[{"dev": "deviance", "coefs": "params"}.get(fit.fit_options["conv"], fit.fit_options["conv"])]
    if len(watched) > 1 and np.all(np.abs(np.subtract(watched[-1], watched[-2])) <= _ROBUST_TOLERANCE):
        return True
    return _has_settled(fit, history["params"])


def _quantiles_settled(fit: Fit) -> bool:
    history = fit.history["params"]
    if len(history) > 1 and np.abs(history[-1] - history[-2]).max() <= _QUANTILE_TOLERANCE:
        return True
    return fit.iterations < _QUANTILE_ITERATIONS and _has_settled(fit, history)  # The user's p_tol may be wider.


def _is_at_mode(fit: Fit) -> bool:
    """BFGS often reports a loss of precision at the very maximum, so then its gradient decides."""
    found = fit.optim_retvals
    if found is None or found.success:
        return True
    if not isinstance(found.get("hess_inv"), np.ndarray) or found.get("status") != 2:
        return False
    return bool(abs(found.jac @ found.hess_inv @ found.jac) < _NEGLIGIBLE**2)
