"""Why an unpenalised fit does not exist or cannot be trusted, in words."""

import re
from collections.abc import Iterator

import numpy as np

from .. import _checks
from .._typing import Array
from ..design.design import Design
from ..design.redundancy import constant_columns, within_strata
from ..families.family import Status
from ..families.firth import suits_firth
from ..report.note import Note
from ..solvers.covariance import QUESTION_FROM, Covariance
from ..solvers.unpenalised import Fits, dependence
from .few_clusters import few_clusters_note

_CENTRE = "The columns of cr, cc and te can add up to a constant: give the spline constraints='center'."


class NotEstimableError(ValueError):
    """The unpenalised model has no unique fit."""


def require_estimable(design: Design, columns: Array) -> None:
    """Refuse what can be seen to fail before it is fitted."""
    require_every_level(design)
    equations = design.layout.equations
    size = len(columns) * equations
    counted = f"{size:,} {'columns' if equations == 1 else 'coefficients'}"
    if thresholds := design.family.joint_ancillaries:
        counted += f" and {thresholds} thresholds"
    if size + thresholds >= design.sample_size:
        subjects = f"{design.sample_size:,} {design.family.counted}"
        advice = "Use fewer terms" + ", or merge levels of the outcome" * design.family.outcome.has_levels + "."
        raise NotEstimableError(f"The model has {counted} but only {subjects}. {advice}")
    # Four working copies of one imputation's rows, and four covariances for each imputation.
    cells = 4 * size * (design.stack.table.n * equations + design.m * size)
    _checks.require_memory(cells, f"Pooling {counted}", "Use fewer terms.")
    may_stand_for_intercept = design.family.has_intercept and not design.has_intercept
    if not may_stand_for_intercept and (constant := columns[constant_columns(design)[columns]]).size:
        name = design.column_names[constant[0]]
        raise NotEstimableError(f"Column {name!r} is constant{_in_strata(design)}. Leave it out.")


def require_every_level(design: Design) -> None:
    """The odds of a level that nobody has are zero, and have no logarithm."""
    if not design.family.outcome.has_levels:
        return
    stack = design.stack
    for code, level in enumerate(design.family.levels):
        lacking = np.count_nonzero(~np.any((stack.y == code) & (stack.weights > 0), axis=1))
        if lacking:
            who = "No subject" + " with a positive weight" * design.record.is_weighted
            who += "" if design.inside is None else " in the subset"
            where = "" if lacking == design.m else f" in {lacking} of {design.m} imputations"
            raise NotEstimableError(
                f"{who} has {design.spec.formula.outcome.name} at {_checks.listing([level])}{where}, so the odds of "
                "that level cannot be estimated. Merge it with another level, or leave it out with subset=."
            )


def _in_strata(design: Design) -> str:
    return "" if design.spec.strata is None else " within the strata"


def _is_uncentred_spline(column: str) -> bool:
    return bool(re.search(r"(^|:)(cr|cc|te)\(", column)) and "constraints=" not in column


def collinearity(design: Design, columns: Array, status: Array) -> str:
    failed = np.flatnonzero(status == Status.COLLINEAR)
    where = "" if len(failed) == design.m else f" in imputation {failed[0] + 1}"
    z = within_strata(design, failed[0], columns)
    if not design.family.has_intercept and design.spec.strata is None:
        z = z - z[0]  # a baseline hazard or the thresholds take up a constant
    stack = design.stack
    found = columns[dependence(z, stack.weights[failed[0] % len(stack.weights), stack.weight > 0])[1]]
    where = _in_strata(design) + where
    if not len(found) and design.family.outcome.has_times:
        return (
            f"The fit{where} is singular: a column, or a combination of columns, does not vary among those at risk at "
            "any event. Leave out what depends on time alone, and levels that nobody at risk has."
        )
    if not len(found):
        return f"The fit{where} is numerically singular. Check the offset and the weights for extreme values."
    *others, last = [design.column_names[j] for j in found if j >= design.has_intercept]
    if others:
        remedy = _CENTRE if _is_uncentred_spline(last) else "Leave one of them out."
        return f"Column {last!r} is collinear with {_checks.listing(others)}{where}. {remedy}"
    return f"Column {last!r} is constant{where}. Leave it out, or merge the level with another if it is a rare one."


def separating_columns(design: Design, columns: Array, direction: Array) -> list[str]:
    """The names of the coefficients of some ``columns`` that grow along a direction of separation."""
    effect = np.abs(direction).reshape(len(columns), -1).T * np.ptp(design.stack.table.dense(columns), axis=(0, 1))
    names = np.array(design.layout.names, object).reshape(len(effect), -1)[:, columns]
    return names[effect >= 0.01 * effect.max()].tolist()


def failure(design: Design, columns: Array, fits: Fits) -> Note:
    """Why some of the fits reached no maximum."""
    family = design.family
    status = next(found for found in (Status.SEPARATED, Status.AT_EDGE, Status.UNFINISHED) if found in fits.status)
    failed = np.flatnonzero(fits.status == status)
    where = "" if design.m == 1 else f" in {len(failed)} of {design.m} imputations"
    if status == Status.AT_EDGE:
        cause = (
            f"The maximum of the likelihood is on the edge{where}: with the {family.link.name} link, some fitted "
            f"{family.outcome.mean_name}s reach the end of their range."
        )
        return Note(f"{cause} {family.way_round}", cause)
    advice = "Merge rare levels, leave terms out, or use a penalised fit."
    if status == Status.UNFINISHED:
        cause = f"The fit did not converge{where}."
        return Note(f"{cause} {advice}", cause)
    names = separating_columns(design, columns, fits.direction[failed[0]])
    cause = f"Separation{where}: {{}} can fit part of the outcome perfectly, so no maximum exists"
    if suits_firth(family) and design.covariance().kind == "nonrobust":
        advice += " PooledGLM's fit(firth=True) gives finite estimates."
    if family.equation_names:
        cause += " (as when a level of the outcome does not occur at some level of a factor)"
    if family.outcome.is_ordered:
        cause += " (as when everybody at some level of a factor has the lowest outcome, or everybody the highest)"
    if family.outcome.has_times:
        cause += " (a monotone likelihood, as when a level has no events)"
    return Note(f"{cause.format(_checks.listing(names))}. {advice}", f"{cause}.", [names])


def thin_note(thin: list[str], covariance: Covariance, clusters: int | None, has_leverages: bool) -> Note:
    """Of robust standard errors that are given, although they miss much of the variance."""
    units = "subjects" if clusters is None else "clusters"
    safer = "jackknife" if clusters is not None else "HC3" if has_leverages else None
    safer = safer if covariance.design_df is None else None
    advice = f", or use cov_type={safer!r}" if safer and covariance.kind != safer else ""
    cause = f"The robust standard errors of {{}} rest on very few {units}, and are likely too small."
    return Note(f"{cause.format(_checks.listing(thin))} Look for outliers or rare levels{advice}.", cause, [thin])


def covariance_cautions(
    names: list[str],
    missed: Array,
    is_withheld: Array,
    covariance: Covariance,
    clusters: int | None,
    has_leverages: bool = True,
) -> Iterator[str]:
    """``missed`` is the share of each coefficient's variance that a robust covariance misses."""
    units = "subjects" if clusters is None else "clusters"
    if withheld := [names[j] for j in np.flatnonzero(is_withheld)]:
        cause = (
            f"No standard error is given for {{}}: so few {units} decide the estimate that a robust covariance cannot "
            "judge it."
        )
        yield Note(
            f"{cause.format(_checks.listing(withheld))} Merge rare levels.",
            cause,
            [withheld],
        )
    if thin := [names[j] for j in np.flatnonzero((missed > QUESTION_FROM) & ~is_withheld)]:
        yield thin_note(thin, covariance, clusters, has_leverages)
    if covariance.kind == "cluster" and (note := few_clusters_note(clusters or 0, len(names))):
        yield note
