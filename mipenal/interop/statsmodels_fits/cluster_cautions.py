"""What to say of fits to clustered data whose intervals may be too narrow, and the way round for each class."""

from typing import Any

import numpy as np

from ..._typing import Array
from ...fitting.few_clusters import FEW_CLUSTERS, few_clusters_note
from ...report.note import Note
from .single_fit import BAYESIAN, Fit, FitModel, cov_type, data_removed, is_a, is_variational, model_of

_FEW_DF = 15  # Below this, a normal interval covers less than 93%.
_VARIATIONAL = (
    "The fits are variational. Their standard errors ignore the correlations between parameters, so intervals and "
    "p-values may be much too small."
)


def cluster_cautions(fits: list[Fit], robust_clusters: int | None, is_df_given: bool) -> list[Note]:
    if not fits:
        return []
    first = fits[0]
    model = model_of(first)
    cautions = []
    if any(map(is_variational, fits)):
        advice = "For tests, pool GEE fits or use PooledGLM with groups=; both estimate population-averaged effects."
        cautions.append(Note(f"{_VARIATIONAL} {advice}", _VARIATIONAL))
    if is_a(model, "MixedLM", BAYESIAN):
        few = None if is_df_given else _of_mixed(model)
    elif robust_clusters is not None:
        few = _of_sandwich(first, robust_clusters)
    else:
        few = _of_naive_gee(first) if is_a(model, "GEE") else None
    return cautions if few is None else [*cautions, few]


def _of_sandwich(fit: Fit, clusters: int) -> Note | None:
    if (note := few_clusters_note(clusters, np.size(fit.params))) is None:
        return None
    if is_a(fit.model, "PHReg"):
        return Note(f"{note.paper} PooledCox's cov_type='jackknife' is safer with few clusters.", note.paper)
    if not is_a(fit.model, "GEE"):
        return note
    if cov_type(fit) == "bias_reduced":
        # That is the remedy, and the degrees of freedom follow the clusters.
        return note if clusters <= np.size(fit.params) else None
    return Note(f"{note.paper} GEE's fit(cov_type='bias_reduced') is safer with few clusters.", note.paper)


def _of_naive_gee(fit: Fit) -> Note | None:
    if (clusters := fit.model.num_group) >= FEW_CLUSTERS:
        return None
    caution = (
        f"There are only {clusters} clusters, and the standard errors hold only if the working correlation that was "
        "taken from them is right."
    )
    return Note(f"{caution} GEE's fit(cov_type='bias_reduced') is safer with few clusters.", caution)


def _of_mixed(model: FitModel) -> Note | None:
    clusters, between = _bayesian_clusters(model) if is_a(model, BAYESIAN) else _linear_clusters(model)
    df = max(clusters - between, 1)
    if clusters >= FEW_CLUSTERS and df >= _FEW_DF:
        return None
    caution = (
        f"There are only {clusters} clusters, for which the degrees of freedom do not allow. Intervals and p-values "
        "may be too small for the intercept, for effects between clusters, and for those with a random slope."
    )
    advice = f"For those, give pool df_complete={df}: the clusters less the columns that are constant within them."
    return Note(f"{caution} {advice}", caution)


def _columns_between(exog: Array, codes: Array) -> int:
    """How many columns are constant within every cluster."""
    _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    return max(int(np.sum((exog == exog[first[codes]]).all(axis=0))), 1)


def _with_indicators(exog: Array, effects: Any) -> tuple[int, int]:
    """For a variance component with a column for each cluster."""
    codes = np.asarray(abs(effects).argmax(axis=1)).ravel()
    return np.shape(effects)[1], _columns_between(exog, codes)


def _linear_clusters(model: FitModel) -> tuple[int, int]:
    """The number of clusters, and of columns that do not vary within them."""
    if data_removed(model):
        return (model.n_groups, 1) if model.n_groups > 1 else (FEW_CLUSTERS, 1)
    if model.n_groups == 1 and model.k_vc:  # Crossed effects are written as components of one group.
        return min(_with_indicators(model.exog, matrices[0]) for matrices in model.exog_vc.mats)
    return model.n_groups, _columns_between(model.exog, np.asarray(model.groups))


def _bayesian_clusters(model: FitModel) -> tuple[int, int]:
    fewest = np.flatnonzero(model.ident == np.bincount(model.ident).argmin())
    return _with_indicators(np.asarray(model.exog), model.exog_vc.tocsr()[:, fewest])
