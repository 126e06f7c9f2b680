"""How the column of an analysis' outcome takes part in an imputation, where its numbers are no measurements."""

from dataclasses import replace

import pandas as pd

from ...design.specification import Specification
from ...families.links import CLogLog
from ...families.outcomes import Outcome
from ...sample.counting import read_counts
from ..methods.logits import Ordinal
from ..methods.method import METHODS
from ..methods.successes import Successes
from ..recipe import Recipe
from .rule_set import Rules

MAX_GRADES = 12  # a longer scale predicts as a number, and is matched


def predicts_as_levels(outcome: Outcome, count: int) -> bool:
    """Whether an outcome with so many different values enters other models by an indicator for each."""
    return outcome.has_levels and (count <= MAX_GRADES or not outcome.is_ordered)


def with_outcome_of(spec: Specification, recipe: Recipe, frame: pd.DataFrame) -> Recipe:
    """The recipe in which an outcome with levels is a factor, and is drawn by the method that suits its model."""
    outcome = spec.family.outcome
    name, *others = spec.formula.outcome.columns
    if not outcome.has_levels or others or name not in frame:
        return recipe
    is_plain = spec.formula.outcome.code is None
    if name in recipe.methods:
        method = METHODS.get(recipe.methods[name] or "")
        if is_plain and method is not None and not method.copies_values:
            raise ValueError(
                f"The outcome {name!r} has levels, between which {method.name!r} would draw values. Leave it out of "
                "methods=."
            )
        return recipe
    count = frame[name].nunique()
    # An expression such as pd.cut(sbp, ...) makes its levels from a measurement.
    if not (predicts_as_levels(outcome, count) if is_plain else count <= MAX_GRADES):
        return recipe
    # Proportional odds are near to the probit link, but a logit for each level follows the skewed one better.
    is_proportional = is_plain and outcome.is_ordered and spec.family.link != CLogLog()
    methods = {name: Ordinal.name} if is_proportional else {}
    return replace(recipe, factors=[*recipe.factors, name], methods=recipe.methods | methods)


def with_successes(rules: Rules, recipe: Recipe, frame: pd.DataFrame) -> Recipe:
    """The recipe in which successes are drawn out of their trials, once the observed ones are checked."""
    spec = rules.analysis
    if spec is None or not spec.has_trials:
        return recipe
    if frame[spec.named.trials].hasnans:
        raise ValueError(f"The trials, {spec.named.trials!r}, have gaps, and cannot be imputed. Drop those rows.")
    read_counts("trials", spec.named.trials, {"the data": frame})
    if not rules.trials and frame[list(spec.roles.outcome)].isna().any(axis=None):
        raise ValueError(
            f"The successes, {spec.formula.outcome.name}, are computed from columns with gaps, so they could come to "
            "exceed their trials. Compute them before imputing, and put that column on the left of the formula."
        )
    for name in rules.trials:
        spec.successes({"the data": frame[frame[name].notna()]})
        if recipe.methods.get(name, Successes.name) != Successes.name:
            raise ValueError(
                f"{name!r} counts successes, which are drawn out of their trials. Leave it out of methods=."
            )
    return replace(recipe, methods=recipe.methods | dict.fromkeys(rules.trials, Successes.name))
