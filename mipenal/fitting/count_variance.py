"""Whether counts vary as a Poisson or a binomial model's own standard errors assume."""

import numpy as np
from scipy import special

from .._typing import Array
from ..design.design import Design
from ..report.note import Note
from ..solvers.covariance import Covariance
from ..solvers.stack import Stack

OVERDISPERSED = 1.25  # a test at the 5% level then rejects 8% of the time
UNDERDISPERSED = 0.5
LEVEL = 0.001
CELLS = 200_000  # of the outcomes of all imputations, beyond which the first few stand for the rest

_WAYS = "Use family='quasipoisson', or cov_type='HC0' where a fit or refit takes it."


def _dispersions(y: Array, mean: Array, repeats: Array, columns: int) -> tuple[float, float, float]:
    """Pearson's dispersion, a steadier one, and the degrees of freedom of the second.

    One event in a row with little exposure can make Pearson's statistic huge. The other, from the score test against
    the negative binomial, divides by no row's mean.
    """
    room = 1 - columns / repeats.sum()
    squares = (y - mean) ** 2
    pearson = np.average(squares / np.maximum(mean, 1e-100), weights=repeats) / room
    total = repeats @ mean
    steady = repeats @ (squares - y + mean) / total / room
    return pearson, steady, room * total**2 / (repeats @ mean**2)


def _predictors(stack: Stack, columns: Array, coef: Array) -> Array:
    every_coef = np.zeros((stack.width, stack.m))
    every_coef[columns] = coef.T
    return stack.linear_predictor(every_coef)


def _trial_dispersions(successes: Array, trials: Array, chance: Array, columns: int) -> tuple[float, float, float]:
    """Pearson's dispersion, a steadier one, and the degrees of freedom of the second.

    The second is from the score test against a correlation within rows (Tarone, 1979). A row's term has mean zero and
    variance 2 n (n - 1) (p q)^2, so rows of one trial add nothing, and no small expected count is divided by.
    """
    room = 1 - columns / len(trials)
    residuals = successes - trials * chance
    variances = trials * chance * (1 - chance)
    pearson = np.mean(residuals**2 / np.maximum(variances, 1e-100)) / room
    steady = np.sum(residuals**2 - (1 - 2 * chance) * residuals) / variances.sum() / room
    return pearson, steady, room * variances.sum() ** 2 / (variances @ variances)


def _trials_note(design: Design, columns: Array, coef: Array, rows: Array) -> Note | None:
    """What to say if the trials of a row are not independent. ``rows`` numbers the row that held each."""
    stack = design.stack
    predictors = _predictors(stack, columns, coef)
    found = []
    for d in range(min(stack.m, 1 + CELLS // stack.table.n)):
        counted = design.sample.counted[d]
        _, first, row = np.unique(rows[counted], return_index=True, return_inverse=True)
        repeats = design.sample.repeated(counted * 1.0)[counted]
        trials = np.bincount(row, repeats)
        if len(trials) <= len(columns):
            return None  # a saturated model leaves no residual
        chance = design.family.link.inverse(predictors[d, counted][first])
        found.append(_trial_dispersions(np.bincount(row, repeats * stack.y[d, counted]), trials, chance, len(columns)))
    pearson, steady, df = np.mean(found, axis=0)
    if min(pearson, steady) <= OVERDISPERSED or special.chdtrc(df, df * steady) >= LEVEL:
        return None
    cause = (
        f"The successes are overdispersed: they vary {pearson:,.3g} times as much as independent trials would. Either "
        "the model lacks a term, or the trials of a row are alike and the standard errors and p-values are too small."
    )
    ways = (
        "With many rows, use cov_type='HC3', which takes each row as one unit. For a selector, give groups= a number "
        "for each row, which also keeps a row in one fold."
    )
    return Note(f"{cause} {ways}", cause)


def dispersion_note(design: Design, columns: Array, coef: Array, covariance: Covariance) -> Note | None:
    """What to say of the converged (imputations, columns) ``coef``, if their covariance rests on a wrong variance."""
    if covariance.kind != "nonrobust":
        return None
    if (rows := design.sampling.trial_rows) is not None:
        return _trials_note(design, columns, coef, rows)
    if not design.family.has_poisson_variance:
        return None
    stack = design.stack
    if design.has_binary_counts:
        return None  # zeros and ones cannot vary more, and have the sandwich unless the user declines it
    predictors = _predictors(stack, columns, coef)
    found = []
    for d in range(min(stack.m, 1 + CELLS // stack.table.n)):
        counted = stack.weights[d % len(stack.weights)] > 0
        mean = design.family.link.inverse(predictors[d, counted])
        repeats = design.sample.repeated(counted * 1.0)[counted]
        found.append(_dispersions(stack.y[d, counted], mean, repeats, len(columns)))
    pearson, steady, df = np.mean(found, axis=0)

    if min(pearson, steady) > OVERDISPERSED and special.chdtrc(df, df * steady) < LEVEL:
        cause = (
            f"The counts are overdispersed: they vary {pearson:,.3g} times as much as a Poisson model assumes, so the "
            "standard errors and p-values are too small."
        )
        return Note(f"{cause} {_WAYS}", cause)
    # The variance of what is no count depends on its unit, as that of rates per person and per thousand does.
    is_small = max(pearson, steady) < UNDERDISPERSED and special.chdtr(df, df * max(steady, 0)) < LEVEL
    if is_small and (stack.y[0] % 1).any():
        cause = (
            f"The outcome is not a count, and its dispersion is {pearson:.2g} where a Poisson model assumes 1, so the "
            "standard errors and p-values are too large."
        )
        return Note(f"{cause} For a rate, model the count with exposure=. {_WAYS}", cause)
    return None
