"""A survival outcome as predictors: the event and the Nelson-Aalen cumulative hazard (White and Royston, 2009)."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..exceptions import quiet
from ..formula.parser import Formula
from ..sample.subjects import Basis, FollowUp, first_rows, guess_basis
from .recipe import Recipe

EVENT = "<event>"
HAZARD = "<cumulative hazard>"
CURVES = ("<root of the hazard>", "<event x root of the hazard>")


def predictors(formula: Formula, frame: pd.DataFrame) -> dict[str, Array]:
    assert formula.survival is not None
    if gaps := [name for name in formula.outcome.columns if frame[name].hasnans]:
        raise ValueError(
            f"The outcome {formula.outcome.name} has gaps in {listing(gaps)}, and a time or an event cannot be "
            "imputed. If a blank stands for no event, as a survivor's cause of death does, give it a value with "
            "fillna. Otherwise drop those rows, or censor them at the last time at which they were seen."
        )
    response = formula.survival.read(formula.namespace, {"the data": frame})
    event = response.values[0]
    hazard = np.maximum(response.nelson_aalen(), 0)
    # A predictor's mean is straight in the hazard only if its effect is small.
    return {EVENT: event, HAZARD: hazard} | dict(zip(CURVES, (np.sqrt(hazard), event * np.sqrt(hazard))))


def follow_up(formula: Formula | None, frame: pd.DataFrame) -> FollowUp | None:
    """The rows' periods at risk, if the outcome has starts."""
    if formula is None or formula.survival is None or formula.survival.start is None:
        return None
    with quiet():
        return FollowUp.of(formula.survival.read(formula.namespace, {"the data": frame}))


def first_periods(formula: Formula | None, frame: pd.DataFrame, clusters: Array | None) -> Array | None:
    """Each cluster's first row, if the clusters are subjects with a row for each period."""
    if clusters is None or (periods := follow_up(formula, frame)) is None:
        return None
    if guess_basis(periods, clusters) is Basis.UNKNOWN:
        return None
    return first_rows(clusters, np.ones(len(clusters), bool), periods.start[0])


def is_same_outcome(known: Mapping[str, Array], formula: Formula, frame: pd.DataFrame) -> bool:
    """Whether the formula's outcome gives the ``known`` predictors. The same columns may hold another cause."""
    if formula.survival is None or not all(name in frame for name in formula.outcome.columns):
        return False
    try:
        with quiet():
            found = predictors(formula, frame)
    except ValueError:  # it can be read only in a subset, or after imputing
        return False
    return all(np.allclose(found[name], known[name]) for name in (EVENT, HAZARD))


def _known_at_the_end(formula: Formula) -> list[Hashable]:
    """The outcome's columns, but for those that are known on entry, such as the age in Surv(age, age + years, dead)."""
    assert formula.survival is not None
    start = formula.survival.start
    on_entry = {*formula.predictor_columns, *(() if start is None else start.columns)}
    return [name for name in formula.outcome.columns if name not in on_entry]


def outcome_names(recipe: Recipe) -> list[Hashable]:
    """What is never shrunk, and is hidden from new rows."""
    assert recipe.survival is not None
    others = [name for name in recipe.outcome if name not in recipe.survival.outcome.columns]
    return [EVENT, HAZARD, *CURVES, *_known_at_the_end(recipe.survival), *others]


def without_raw_outcome(recipe: Recipe) -> Recipe:
    """The columns behind the outcome predict nothing themselves, unless the user asked for them."""
    assert recipe.survival is not None
    raw = [name for name in _known_at_the_end(recipe.survival) if name not in recipe.keep]
    others = tuple(name for name in recipe.outcome if name not in recipe.survival.outcome.columns)
    return replace(recipe, methods=recipe.methods | dict.fromkeys(raw), outcome=others)
