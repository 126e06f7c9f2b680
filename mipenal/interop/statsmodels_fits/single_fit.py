"""What one statsmodels fit says of itself. Each class of model says it in its own way."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..._typing import Array

# pool takes any object with params and cov_params(), so these have no narrower type.
Fit: TypeAlias = Any
FitModel: TypeAlias = Any

COUNT_MODELS = ("Poisson", "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson")
BAYESIAN = "_BayesMixedGLM"
_MODEL_BASED = ("nonrobust", "fixed scale", "fixed_scale", "naive", "eim", "oim")


class Reported(NamedTuple):
    """The coefficients of one fit."""

    names: list[Any]
    estimates: Array
    covariance: Array


def model_of(fit: Fit) -> FitModel:
    return getattr(fit, "model", None)


def is_a(thing: object, *class_names: str) -> bool:
    """isinstance by name, which needs no import of statsmodels."""
    return any(parent.__name__ in class_names for parent in type(thing).__mro__)


def column_names(fit: Fit) -> list[Any]:
    """The names of the rows of params."""
    if isinstance(fit.params, pd.Series | pd.DataFrame):
        return list(fit.params.index)
    if is_a(model_of(fit), BAYESIAN):
        return _bayesian_names(fit)
    names = list(getattr(model_of(fit), "exog_names", None) or [])
    if is_a(model_of(fit), "MixedLM"):
        names = list(fit.model.data.param_names)
    if len(names) == len(fit.params):
        return names
    return [f"x{j + 1}" for j in range(len(fit.params))]


def is_variational(fit: Fit) -> bool:
    return is_a(model_of(fit), BAYESIAN) and np.ndim(fit.cov_params()) == 1


def _bayesian_names(fit: Fit) -> list[Any]:
    """A variational fit may have too many random effects for a full covariance, so they are left out."""
    model = fit.model
    names = [*model.fep_names, *model.vcp_names]
    if len(set(names)) < len(names):  # Such as a random slope that is called as its column.
        names = [*model.fep_names, *(f"{name} log SD" for name in model.vcp_names)]
    if is_variational(fit):
        return names
    effects = list(model.vc_names or [])
    if len({*names, *effects}) < len(fit.params):
        effects = [f"random effect {j + 1}" for j in range(model.k_vc)]
    return names + effects


def reported(fit: Fit, d: int) -> Reported:
    """The names, estimates and covariance of the fit to imputation d."""
    if _is_penalised(fit):
        raise ValueError(
            f"Result {d} is a penalised fit. Its covariance, if it has one, ignores the shrinkage and the selection, "
            "so Rubin's rules do not hold. Pool the results of an unpenalised fit(), or select in all imputations "
            "at once with StackedElasticNet or GroupedLasso."
        )
    if not (hasattr(fit, "params") and hasattr(fit, "cov_params")):
        raise TypeError(f"pool takes fitted results, but item {d} is a {type(fit).__name__}. Did you call fit()?")
    values = np.asarray(fit.params, dtype=float)
    try:
        covariance = fit.cov_params()
    except ValueError as error:
        raise ValueError(
            f"Result {d} has no covariance ({error}). Look for collinear columns or a level without subjects, and "
            "check that the fit converged."
        ) from None
    names = column_names(fit)
    if _was_rescaled(fit):
        raise ValueError(
            f"Result {d} comes from fit_map(scale_fe=True), which scales the estimates back but not their covariance. "
            "Scale the columns yourself, and fit without it."
        )
    if is_variational(fit):
        values = values[: len(names)]
        covariance = np.diag(np.asarray(covariance)[: len(names)])
    if values.ndim == 2:  # A multinomial fit has a column per equation, and its covariance runs down each in turn.
        index = getattr(covariance, "index", None)
        equations = index.unique(0) if isinstance(index, pd.MultiIndex) else range(1, values.shape[1] + 1)
        names = [f"[{equation}] {name}" for equation in equations for name in names]
    if np.shape(covariance) != (values.size, values.size):
        raise ValueError(f"Result {d} has {values.size} estimates but a covariance of shape {np.shape(covariance)}.")
    if is_a(model_of(fit), "PHReg") and is_sandwich(fit) and np.isnan(covariance).all():
        raise ValueError(
            f"Result {d} has no covariance. With groups=, statsmodels gives none if a subject is at risk at no event "
            "time. Such subjects add nothing to a Cox fit: leave out those censored before the first event."
        )
    return Reported(names, values.ravel(order="F"), np.asarray(covariance, dtype=float))


def _was_rescaled(fit: Fit) -> bool:
    """Whether a posterior mode was found for other columns than the model's: then the optimiser saw another slope."""
    if not is_a(model_of(fit), BAYESIAN) or is_variational(fit) or "jac" not in (fit.optim_retvals or {}):
        return False
    return not np.allclose(fit.model.logposterior_grad(fit.params), -fit.optim_retvals["jac"], rtol=0.01, atol=0.01)


def _is_penalised(fit: Fit) -> bool:
    model = model_of(fit)
    if is_a(getattr(fit, "_results", fit), "RegularizedResults") or getattr(fit, "regularized", False):
        return True
    settings = getattr(fit, "mle_settings", None) or {}
    if str(settings.get("optimizer")).startswith("l1"):
        return bool(np.any(settings.get("alpha", 1)))
    if is_a(model, "GLMGam"):
        return bool(np.any(model.alpha))
    if is_a(model, "PenalizedMixin"):
        return bool(np.any(model.pen_weight))
    if is_a(model, "MixedLM"):
        # The results of fit_regularized differ from those of fit only in what they lack.
        return not hasattr(fit, "reml") or getattr(model, "fe_pen", None) is not None
    return is_a(model, "TheilGLS")


def model_array(model: FitModel, name: str) -> Array | None:
    """The model's endog or exog. After remove_data, a formula's model still has the original."""
    values = getattr(model, name, None)
    if values is None:
        values = getattr(getattr(model, "data", None), f"orig_{name}", None)
    return None if values is None else np.asarray(values)


def data_removed(model: FitModel) -> bool:
    return hasattr(model, "endog") and model.endog is None


def row_count(fit: Fit) -> int | None:
    if is_a(model_of(fit), "OrdinalGEE", "NominalGEE"):  # These repeat each row for all levels but one.
        return len(fit.model.endog_orig)
    outcome = model_array(model_of(fit), "endog")
    if outcome is not None:
        return len(outcome)
    return int(fit.nobs) if data_removed(model_of(fit)) and hasattr(fit, "nobs") else None


def observation_count(fit: Fit) -> int | None:
    """The rows, each as often as its frequency says."""
    model = model_of(fit)
    if is_a(model, "GEE"):
        return row_count(fit)
    if is_a(model, "GLM") and data_removed(model) and is_whole(np.asarray(model.wnobs)):
        return round(float(model.wnobs))
    copies = weights_or_one(model, "freq_weights")
    return round(float(copies.sum())) if copies.ndim and is_whole(copies) else row_count(fit)


def link_name(model: FitModel) -> str | None:
    if type(model).__name__ in COUNT_MODELS:
        return "log"
    link = getattr(getattr(model, "family", model), "link", None)
    return None if link is None else type(link).__name__.lower()


def weights_or_one(model: FitModel, name: str) -> Array:
    """The model's attribute of that name, such as freq_weights, or 1 if it has none."""
    values = getattr(model, name, None)
    return np.asarray(1.0 if values is None else values, dtype=float)


def prior_weights(model: FitModel) -> Array:
    """The weights that the user gave. The attribute `weights` of a GLM or RLM holds working weights instead."""
    if is_a(model, "WLS", "GEE"):
        return weights_or_one(model, "weights")
    return weights_or_one(model, "freq_weights") * weights_or_one(model, "var_weights")


def is_binomial(model: FitModel) -> bool:
    if is_a(model, "OrdinalGEE", "NominalGEE"):
        return False
    return is_a(model, "Logit", "Probit", "ConditionalLogit") or is_a(getattr(model, "family", None), "Binomial")


def models_a_risk(model: FitModel) -> bool:
    """Whether the outcome is 0 or 1, and no offset makes a rate of it."""
    outcome = model_array(model, "endog")
    has_offset = any(getattr(model, name, None) is not None for name in ("offset", "exposure"))
    return not (outcome is None or has_offset or data_removed(model)) and bool(np.isin(outcome, (0, 1)).all())


def is_whole(values: Array) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=0, atol=1e-6))


def _trials(model: FitModel) -> Array | None:
    """How many trials each row of a binomial fit holds. None if its outcomes are no shares of a count."""
    if not is_binomial(model) or data_removed(model):
        return None
    trials = weights_or_one(model, "n_trials") * np.ones(len(model.endog))
    if not is_whole(model.endog * trials):  # Proportions, whose denominators may be the variance weights.
        trials = trials * weights_or_one(model, "var_weights")
    return trials if is_whole(model.endog * trials) else None


def _total(model: FitModel, counts: Array) -> int:
    copies = weights_or_one(model, "freq_weights")
    if not is_whole(copies):  # Sampling weights add nothing.
        copies = copies > 0
    return round(float(np.sum(counts * copies)))


def trial_count(fit: Fit) -> int | None:
    """The number of trials, where a row holds several."""
    trials = _trials(model_of(fit))
    return None if trials is None or np.all(trials == 1) else _total(fit.model, trials)


def event_count(fit: Fit) -> int | None:
    """The number of events of a Cox or binary fit."""
    model = model_of(fit)
    if is_a(model, "PHReg"):
        return int(np.count_nonzero(model.status))
    trials = _trials(model)
    return None if trials is None else _total(model, model.endog * trials)


def cov_type(fit: Fit) -> str:
    """The kind of covariance, in lower case. A Cox fit does not name it."""
    if is_a(model_of(fit), "PHReg"):
        return "nonrobust" if _cox_groups(fit) is None else "cluster"
    return str(getattr(fit, "cov_type", "nonrobust")).lower()


def _cox_groups(fit: Fit) -> Array | None:
    # The model's own groups are overwritten by a later fit; statsmodels 0.14 keeps no others.
    return getattr(fit, "groups", getattr(fit.model, "groups", None))


def is_sandwich(fit: Fit) -> bool:
    return cov_type(fit) not in _MODEL_BASED


def clusterings(fit: Fit) -> list[Array]:
    """Each row's cluster as a code, for each way in which the covariance is clustered."""
    if not is_sandwich(fit):
        return []
    if is_a(model_of(fit), "PHReg"):
        groups = _cox_groups(fit)
    elif is_a(model_of(fit), "GEE"):
        groups = fit.model.groups
    elif cov_type(fit).startswith("cluster"):
        groups = getattr(fit, "cov_kwds", {}).get("groups")
    else:
        groups = None
    if groups is None:
        return []
    labels = np.asarray(groups)
    if labels.ndim == 2 and len(labels) == 2:  # Two-way clusters, given as a pair of arrays.
        labels = labels.T
    return [pd.factorize(way)[0] for way in labels.reshape(len(labels), -1).T]


def cluster_count(fit: Fit) -> int | None:
    """The number of clusters of positive weight behind a cluster-robust covariance."""
    counts = []
    for codes in clusterings(fit):
        weighted = np.broadcast_to(prior_weights(fit.model) > 0, codes.shape)
        counts.append(len(np.unique(codes[weighted])))
    return min(counts, default=None)


def complete_df(fit: Fit) -> float:
    """The complete-data degrees of freedom. Clusters or events set them, where they are what counts."""
    model = model_of(fit)
    clusters = cluster_count(fit)
    if is_a(model, "GEE"):
        return max((clusters or model.num_group) - 1, 1)
    if is_a(model, "PHReg"):
        by_events = int(np.count_nonzero(model.status)) - len(fit.params)
        return max(by_events if clusters is None else min(by_events, clusters - 1), 1)
    # A cluster-robust fit reports its clusters less one as df_resid_inference.
    if by_clusters := getattr(fit, "df_resid_inference", None):
        return by_clusters if clusters is None else min(by_clusters, max(clusters - 1, 1))
    return getattr(fit, "df_resid", np.inf)


def outcome_levels(fit: Fit) -> list[str]:
    """The levels of a categorical outcome, in the order that gives the coefficients their meaning."""
    model = model_of(fit)
    if is_a(model, "MNLogit", "ConditionalMNLogit"):
        labels = list(getattr(model, "_ynames_map", {}).values())
    elif is_a(model, "OrderedModel"):
        return list(map(str, model.labels))
    elif is_a(model, "OrdinalGEE", "NominalGEE"):
        return [f"{value:g}" for value in model.endog_values]
    elif is_binomial(model) and isinstance(model.endog_names, list):
        labels = [name for name in model.endog_names if name.endswith("]")]
    else:
        return []
    return [str(label).split("[", 1)[-1].removesuffix("]") for label in labels]


def outcome_and_event(model: FitModel) -> tuple[str | None, str | None]:
    """The outcome's name and, if it is binomial with two labels, the one that statsmodels models: the first."""
    names = getattr(model, "endog_names", None)
    if is_a(model, "OrdinalGEE", "NominalGEE") and isinstance(model.endog_orig, pd.DataFrame):
        names = model.endog_orig.columns[0]  # They call a formula's outcome y.
    if is_binomial(model) and isinstance(names, list) and names[0].endswith("]"):
        name, _, level = names[0].removesuffix("]").partition("[")
        if all(other.startswith(f"{name}[") for other in names):
            return name, level
    return (names if isinstance(names, str) else None), None
