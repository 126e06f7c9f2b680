"""Whether a statsmodels fit converged. Several classes do not say, so their last step or their score must."""

import numpy as np

from .single_fit import BAYESIAN, Fit, data_removed, is_a, is_sandwich, model_of

_NEGLIGIBLE = 0.01  # of a standard error, for the way that is left to the maximum
_SETTLED = 1e-3  # of a standard error, for the last of many short steps
_RUNAWAY = 100  # a standard error, per standard deviation of its column, that only an infinite estimate has
_QUANTILE_TOLERANCE = 1e-6  # the defaults of QuantReg.fit
_QUANTILE_ITERATIONS = 1000


def has_converged(fit: Fit) -> bool:
    fit = getattr(fit, "results_constrained", fit)  # The outer results of fit_constrained come from no iterations.
    model = model_of(fit)
    if is_a(model, "PHReg", "_ConditionalModel"):
        return data_removed(model) or _is_at_maximum(fit)
    if is_a(model, "QuantReg"):
        return _quantiles_settled(fit)
    if is_a(model, "RLM"):
        return _has_settled(fit, fit.fit_history["params"])
    if is_a(model, BAYESIAN):
        return _is_at_mode(fit)
    optimiser = getattr(fit, "mle_retvals", None) or {}
    # A hurdle model lists one verdict for each of its parts.
    return bool(np.all(getattr(fit, "converged", optimiser.get("converged", True))))


def _is_at_maximum(fit: Fit) -> bool:
    model = fit.model
    params = np.ravel(fit.params)
    with np.errstate(all="ignore"):
        score = model.score(params)
        if is_sandwich(fit):
            covariance = np.linalg.pinv(-model.hessian(params), rcond=1e-30, hermitian=True)
        else:
            covariance = np.asarray(fit.cov_params())
        spread = np.repeat(np.std(model.exog, axis=0), len(params) // model.exog.shape[1])
        # Where the likelihood rises without end, the score vanishes too.
        runs_away = (np.diag(covariance) * spread**2 > _RUNAWAY**2) & (np.abs(params) * spread > 0.1)
        return bool(abs(score @ covariance @ score) < _NEGLIGIBLE**2 and not runs_away.any())


def _has_settled(fit: Fit, history: list[object]) -> bool:
    step = np.abs(np.subtract(*np.broadcast_arrays(*history[-2:]))) if len(history) > 1 else np.inf
    return not np.any(step > _SETTLED * np.sqrt(np.diag(fit.cov_params())))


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
