"""Which of a statsmodels fit's params are dispersions, thresholds, variances and the like, and on what scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...results.other_parameters import OtherParameter
from .single_fit import BAYESIAN, Fit, FitModel, column_names, is_a, model_array, model_of

_DISPERSION = "Dispersion (alpha)"
_ZERO_DISPERSION = "Dispersion (alpha) of the model for zeros"
_LINKED_PRECISION = "Precision, on the scale of its link"


def other_parameters(fit: Fit) -> list[OtherParameter]:
    model = model_of(fit)
    names = column_names(fit)
    if is_a(model, "MixedLM"):  # A note gives its variances.
        return _unlisted(model.k_fe, names)
    if is_a(model, BAYESIAN):
        spreads = range(model.k_fep, model.k_fep + model.k_vcp)
        listed = [OtherParameter(j, f"SD of the random effects ({names[j]})", "log") for j in spreads]
        return listed + _unlisted(spreads.stop, names)
    if is_a(model, "OrderedModel"):
        return _thresholds(len(names) - model.k_levels + 1, names)
    if is_a(model, "OrdinalGEE"):
        return [OtherParameter(j, f"Threshold: above {cut:g}") for j, cut in enumerate(model.endog_values[:-1])]
    if is_a(model, "BetaModel"):
        return _precision(model, len(names) - 1)
    if is_a(model, "CountModel"):
        return _of_counts(fit, names)
    if type(model).__module__.startswith("statsmodels.tsa"):
        return [OtherParameter(j, f"Variance ({name})") for j, name in enumerate(names) if name[:6] == "sigma2"]
    exog = model_array(model, "exog")
    if is_a(model, "GenericLikelihoodModel") and exog is not None and exog.ndim == 2:
        # The names that it adds with extra_params_names, such as the df and scale of TLinearModel.
        return [OtherParameter(j, str(names[j])) for j in range(exog.shape[1], len(names))]
    return []


def _unlisted(first: int, names: Sequence[Any]) -> list[OtherParameter]:
    return [OtherParameter(j, None) for j in range(first, len(names))]


def _thresholds(first: int, names: Sequence[Any]) -> list[OtherParameter]:
    return [
        OtherParameter(j, f"Threshold {names[j]}", "value" if j == first else "log step")
        for j in range(first, len(names))
    ]


def _precision(model: FitModel, position: int) -> list[OtherParameter]:
    """A precision that has predictors is an equation, with slopes of its own."""
    if np.shape(model.exog_precision)[1:] not in [(), (1,)]:
        return []
    link = type(model.link_precision).__name__.lower()
    if link not in ("log", "identity") or np.any(np.asarray(model.exog_precision) != 1):
        return [OtherParameter(position, _LINKED_PRECISION)]
    return [OtherParameter(position, "Precision", "log" if link == "log" else "value")]


def _of_counts(fit: Fit, names: Sequence[Any]) -> list[OtherParameter]:
    model = fit.model
    others = []
    main = model
    if is_a(model, "GenericZeroInflated"):
        main = model.model_main
        if names[0] in ("inflate_const", "inflate_Intercept") and model.k_inflate == 1:
            scale = "Log odds" if model.inflation == "logit" else "Probit"
            others.append(OtherParameter(0, f"{scale} of an excess zero"))
    elif is_a(model, "HurdleCountModel"):
        main = model.model2.model_main
        if _has_dispersion(model.model1.model_main):
            others.append(OtherParameter(len(fit.results_zero.params) - 1, _ZERO_DISPERSION))
    elif hasattr(model, "model_main"):  # truncated or censored
        main = model.model_main
    if _has_dispersion(main):
        others.append(OtherParameter(len(names) - 1, _DISPERSION))
    return others


def _has_dispersion(model: FitModel) -> bool:
    is_geometric = getattr(model, "loglike_method", None) == "geometric"
    return is_a(model, "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson") and not is_geometric


def others_by_name(model: str, names: Sequence[Any], slopes: set[int], fixed: int | None) -> list[OtherParameter]:
    """For results of release 0.2.0, which kept the name of the model's class and what it took for slopes."""
    if fixed is not None:
        return _unlisted(fixed, names)
    if model == "OrderedModel":
        return _thresholds(max(slopes, default=-1) + 1, names)
    others = []
    for j, name in enumerate(map(str, names)):
        if model == "OrdinalGEE" and name.startswith("I(y>"):
            others.append(OtherParameter(j, f"Threshold: above {name[4:-1]}"))
        elif model == "HurdleCountModel" and name in ("zm_alpha", "alpha"):
            others.append(OtherParameter(j, _DISPERSION if name == "alpha" else _ZERO_DISPERSION))
        elif j not in slopes and name in ("alpha", "precision"):
            others.append(OtherParameter(j, _DISPERSION if name == "alpha" else _LINKED_PRECISION))
    return others
