"""The imputation that a model's roles call for, when the user has stated none."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.specification import Specification
from ..exceptions import quiet
from ..formula.algebra import term_name
from .encoded_table import Table
from .methods.logits import MAX_LEVELS
from .recipe import Recipe
from .rules.grouping import useful_labels
from .rules.outcome_columns import predicts_as_levels, with_outcome_of
from .rules.rule_set import Rules

SWEEPS = 10


def _grouping(
    spec: Specification, frame: pd.DataFrame, groups: Hashable | None = None
) -> tuple[Rules | None, dict[str, Array]]:
    """Rules for the model's subjects and its clusters, or else ``groups``; and the labels that are no columns."""
    sampling = spec.sampling
    arrays: dict[str, Array] = {}

    def label(columns: tuple[Hashable, ...], codes: Array | None, stand_in: str) -> Hashable | None:
        if columns and not frame[columns[0]].hasnans:
            return columns[0]
        if codes is None:
            return None
        arrays[stand_in] = codes
        return stand_in

    clusters = sampling.clusters if sampling.stages is None else None  # a survey's PSUs are not modelled
    if clusters is not None:
        groups = label(spec.roles.groups, clusters, "<cluster>")
    subject = label(spec.roles.subject, sampling.subjects, "<subject>")
    labels = {name: arrays[name] if name in arrays else frame[name] for name in (groups, subject) if name is not None}
    if groups is not None and len(pd.unique(labels[groups])) in (1, len(frame)):
        groups = None
    groups, subject = useful_labels(labels, groups, subject)
    # A label that is a term of the model is a predictor like any other.
    groups, subject = (None if name in spec.roles.modelled else name for name in (groups, subject))
    rules = Rules(groups=groups, subject=subject)
    return rules or None, {name: codes for name, codes in arrays.items() if name in rules.labels}


def _array_options(spec: Specification) -> dict[str, Array]:
    """The offset and the strata as predictors, if they were given as arrays."""
    extras = {}
    if isinstance(spec.offset, np.ndarray):
        extras["<offset>"] = spec.offset
    if spec.strata is not None and spec.strata.labels is not None:
        codes, levels = pd.factorize(spec.strata.labels)
        if len(levels) <= MAX_LEVELS:
            extras |= {f"<stratum {k}>": (codes == k) * 1.0 for k in range(1, len(levels))}
    return extras


def _outcome_predictors(spec: Specification, frame: pd.DataFrame, recipe: Recipe) -> dict[str, Array]:
    """The outcome as the analysis sees it, if that is more than its raw columns."""
    if spec.formula.survival is not None:
        return {}  # the table computes what stands for that outcome
    if any(name in frame and frame[name].hasnans for name in (*spec.roles.outcome, *spec.roles.offset)):
        return {}  # what is made from columns with gaps is not known beforehand
    if spec.family.outcome.has_levels and set(spec.roles.outcome) <= set(recipe.factors):
        return {}  # the factor's own indicators tell the levels apart
    frames = {"the data": frame}
    with quiet():
        response = spec.varying_response(frames)
    y = response.values[0]
    if predicts_as_levels(spec.family.outcome, len(levels := np.unique(y))):
        return {f"<outcome {level:g}>": 1.0 * (y == level) for level in levels[1:]}
    made = spec.family.imputation_predictors(response, spec.offsets(frames)[0])
    return made or ({"<outcome>": y} if spec.formula.outcome.code else {})


def _usable_strata(spec: Specification, frame: pd.DataFrame) -> list[Hashable]:
    """The strata that take part as factors. Very many, such as matched sets, are too small to predict."""
    return [name for name in spec.roles.strata if frame[name].hasnans or frame[name].nunique() <= MAX_LEVELS]


def table_of_predictors(spec: Specification, frame: pd.DataFrame, predictors: list[Hashable]) -> Table:
    """The imputation model of some predictors, with all else that the analysis uses, lest its estimates be weakened."""
    roles = spec.roles
    kept_terms = [term for term in spec.formula.terms if term_name(term) in spec.keep]
    kept = {column for term in kept_terms for variable in term for column in variable.columns}
    strata = _usable_strata(spec, frame)
    used = {*roles.outcome, *roles.offset, *strata, *predictors}
    unused = [name for name in frame.columns if name not in used]
    rules, labels = _grouping(spec, frame)
    recipe = Recipe(
        methods=dict.fromkeys(unused),
        overruled=tuple(unused),
        keep=[*roles.offset, *strata, *(name for name in predictors if name in kept)],
        factors=[*roles.factors, *strata],
        trusted=True,
        outcome=roles.outcome,
        survival=None if spec.formula.survival is None else spec.formula,
        rules=rules,
    )
    weights = {} if spec.sampling.weights is None else {"<weights>": spec.sampling.weights}
    recipe = with_outcome_of(spec, recipe, frame)
    return Table(frame, recipe, weights | _array_options(spec) | _outcome_predictors(spec, frame, recipe) | labels)


def table_of_all_columns(
    spec: Specification,
    frame: pd.DataFrame,
    unfilled: list[Hashable],
    groups: Hashable | None,
    derived: dict[Hashable, Any],
) -> Table:
    """The defaults of `impute` for this analysis. ``groups`` labels the clusters if the model names none.

    The ``unfilled`` columns keep their gaps and stay out. The ``derived`` ones are computed by their rules.
    """
    roles = spec.roles
    rules, labels = _grouping(spec, frame, groups)
    if derived:
        rules = replace(rules or Rules(), derived=derived)
    named = [*roles.groups, *roles.subject, *([] if groups is None else [groups])]
    # A constant predicts nothing, but would use up random numbers.
    constant = [
        name for name, column in frame.items() if column.dtype.kind in "biuf" and column.nunique(dropna=False) == 1
    ]
    left_out = [name for name in [*unfilled, *named, *constant] if name not in [*roles.modelled, *derived]]
    recipe = Recipe(
        methods=dict.fromkeys(left_out),
        overruled=tuple(left_out),
        factors=[*roles.factors, *_usable_strata(spec, frame)],
        outcome=roles.outcome,
        survival=None if spec.formula.survival is None else spec.formula,
        rules=rules,
    )
    extras = _array_options(spec) | labels
    if spec.sampling.weights is not None and not (roles.weights or roles.survey):
        extras["<weights>"] = spec.sampling.weights
    return Table(frame, with_outcome_of(spec, recipe, frame), extras)
