"""Whether counts vary as a Poisson model's own standard errors assume."""

import numpy as np
from scipy import special

from .._typing import Array
from ..design.design import Design
from ..report.note import Note
from ..solvers.covariance import Covariance

OVERDISPERSED = 1.25  # a test at the 5% level then rejects 8% of the time
UNDERDISPERSED = 0.5
LEVEL = 0.001
CELLS = 200_000  # of the outcomes of all imputations, beyond which the first few stand for the rest

_WAYS = (
    "Use cov_type='HC0', or PooledGLM with family='quasipoisson'. MIStepwise and split_inference take robust "
    "standard errors if the model has groups=, which may give each row its own number."
)


def _dispersions(y: Array, mean: Array, columns: int) -> tuple[float, float, float]:
    """Pearson's dispersion, a steadier one, and the degrees of freedom of the second.

    One event in a row with little exposure can make Pearson's statistic huge. The other, from the score test against
    the negative binomial, divides by no row's mean.
    """
    room = 1 - columns / len(y)
    squares = (y - mean) ** 2
    pearson = np.mean(squares / np.maximum(mean, 1e-100)) / room
    steady = np.sum(squares - y + mean) / mean.sum() / room
    return pearson, steady, room * mean.sum() ** 2 / (mean @ mean)


def dispersion_note(design: Design, columns: Array, coef: Array, covariance: Covariance) -> Note | None:
    """What to say of the converged (imputations, columns) ``coef``, if their covariance rests on a wrong variance."""
    if covariance.kind != "nonrobust" or not design.family.has_poisson_variance:
        return None
    stack = design.stack
    if design.has_binary_counts:
        return None  # zeros and ones cannot vary more, and have the sandwich unless the user declines it
    every_coef = np.zeros((stack.width, stack.m))
    every_coef[columns] = coef.T
    predictors = stack.linear_predictor(every_coef)
    found = []
    for d in range(min(stack.m, 1 + CELLS // stack.table.n)):
        counted = stack.weights[d % len(stack.weights)] > 0
        mean = design.family.link.inverse(predictors[d, counted])
        found.append(_dispersions(stack.y[d, counted], mean, len(columns)))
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
