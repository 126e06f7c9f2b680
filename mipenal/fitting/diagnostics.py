"""Why an unpenalised fit does not exist or cannot be trusted, in words."""

from collections.abc import Iterator

import numpy as np

from .. import _checks
from .._typing import Array
from ..design.design import Design
from ..design.redundancy import constant_columns, within_strata
from ..families.family import Status
from ..solvers.covariance import QUESTION_FROM, WITHHOLD_FROM, Covariance
from ..solvers.unpenalised import Fits, dependence
from .few_clusters import few_clusters_note


class NotEstimableError(ValueError):
    """The unpenalised model has no unique fit."""


def require_estimable(design: Design, columns: Array) -> None:
    """Refuse what can be seen to fail before it is fitted."""
    if len(columns) >= design.sample_size:
        size = f"{design.sample_size:,} {design.family.counted}"
        raise NotEstimableError(f"The model has {len(columns):,} columns but only {size}. Use fewer terms.")
    _checks.require_memory(4 * design.m * len(columns) ** 2, f"Pooling {len(columns):,} columns", "Use fewer terms.")
    may_stand_for_intercept = design.family.has_intercept and not design.has_intercept
    if not may_stand_for_intercept and (constant := columns[constant_columns(design)[columns]]).size:
        name = design.column_names[constant[0]]
        raise NotEstimableError(f"Column {name!r} is constant{_in_strata(design)}. Leave it out.")


def _in_strata(design: Design) -> str:
    return "" if design.spec.strata is None else " within the strata"


def collinearity(design: Design, columns: Array, status: Array) -> str:
    failed = np.flatnonzero(status == Status.COLLINEAR)
    where = "" if len(failed) == design.m else f" in imputation {failed[0] + 1}"
    z = within_strata(design, failed[0], columns)
    if design.is_survival and design.spec.strata is None:
        z = z - z[0]  # the baseline hazard takes up a constant
    stack = design.stack
    found = columns[dependence(z, stack.weights[failed[0] % len(stack.weights), stack.weight > 0])[1]]
    where = _in_strata(design) + where
    if not len(found) and design.is_survival:
        return (
            f"The fit{where} is singular: a column, or a combination of columns, does not vary among those at risk at "
            "any event. Leave out what depends on time alone, and levels that nobody at risk has."
        )
    if not len(found):
        return f"The fit{where} is numerically singular. Check the offset and the weights for extreme values."
    *others, last = [design.column_names[j] for j in found if j >= design.has_intercept]
    if others:
        return f"Column {last!r} is collinear with {_checks.listing(others)}{where}. Leave one of them out."
    return f"Column {last!r} is constant{where}. Leave it out, or merge the level with another if it is a rare one."


def separating_columns(design: Design, columns: Array, direction: Array) -> list[str]:
    """The columns whose coefficients grow along a direction of separation."""
    effect = np.abs(direction) * np.ptp(design.stack.table.dense(columns), axis=(0, 1))
    return [design.column_names[j] for j in columns[effect >= 0.01 * effect.max()]]


def failure(design: Design, columns: Array, fits: Fits) -> str:
    """Why some of the fits reached no maximum."""
    separated = fits.status == Status.SEPARATED
    failed = np.flatnonzero(separated if separated.any() else fits.status == Status.UNFINISHED)
    where = "" if design.m == 1 else f" in {len(failed)} of {design.m} imputations"
    cause = f"The fit did not converge{where}"
    if separated.any():
        names = _checks.listing(separating_columns(design, columns, fits.direction[failed[0]]))
        cause = f"Separation{where}: {names} can fit part of the outcome perfectly, so no maximum exists"
        if design.is_survival:
            cause += " (a monotone likelihood, as when a level has no events)"
    return f"{cause}. Merge rare levels, leave terms out, or use a penalised fit."


def covariance_cautions(
    names: list[str], missed: Array, covariance: Covariance, clusters: int | None, has_leverages: bool = True
) -> Iterator[str]:
    """``missed`` is the share of each coefficient's variance that a robust covariance misses."""
    units = "subjects" if clusters is None else "clusters"
    if withheld := [name for name, share in zip(names, missed) if share > WITHHOLD_FROM]:
        yield (
            f"No standard error is given for {_checks.listing(withheld)}: so few {units} decide the estimate that a "
            "robust covariance cannot judge it. Merge rare levels, or look for extreme values."
        )
    if thin := [name for name, share in zip(names, missed) if QUESTION_FROM < share <= WITHHOLD_FROM]:
        safer = "jackknife" if clusters is not None else "HC3" if has_leverages else None
        safer = safer if covariance.design_df is None else None
        advice = f", or use cov_type={safer!r}" if safer and covariance.kind != safer else ""
        yield (
            f"The robust standard errors of {_checks.listing(thin)} rest on very few {units}, and are likely too "
            f"small. Look for outliers or rare levels{advice}."
        )
    if covariance.kind == "cluster" and (note := few_clusters_note(clusters or 0, len(names))):
        yield note
