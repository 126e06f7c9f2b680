"""The lasso of each column on the others, from their information matrix (Belloni, Chernozhukov and Hansen, 2014)."""

import numpy as np
from scipy import special

from .._typing import Array
from .level_basis import level_contrast
from .penalties import ElasticNet
from .stack import Stack

ROUNDS = 3


def _of_columns(stack: Stack, hessian: Array) -> Array:
    """The information of the columns. That of a multinomial outcome is summed over the contrasts of its levels.

    This weights each row by 1 - the sum of its squared probabilities, whichever level is the reference.
    """
    if not stack.family.equation_names:
        return hessian
    blocks = hessian.reshape(stack.width, stack.equations, stack.width, stack.equations)
    return np.einsum("jekf,ef->jk", blocks, level_contrast(stack.family, 2))


class Nodewise:
    """``correlation`` is the slopes' information at ``coef``, with the intercept profiled out and a unit diagonal."""

    def __init__(self, stack: Stack, coef: Array, usable: Array) -> None:
        """Only the columns that are marked ``usable`` may be chosen."""
        information = _of_columns(stack, stack.family.hessians(stack.merged(), coef[:, None], -1)[0])
        if stack.has_intercept:
            information = information - np.outer(information[0], information[0]) / information[0, 0]
        diagonal = np.diag(information)
        self.usable = usable & (diagonal > 0)
        self.usable[: stack.slopes.start] = False
        scale = np.divide(1, np.sqrt(np.abs(diagonal)), out=np.zeros(len(diagonal)), where=self.usable)
        self.correlation = information * np.outer(scale, scale)
        weights = stack.weights if stack.portion is None else stack.weights * stack.portion
        subjects = float(np.mean(weights.sum(axis=1) ** 2 / np.sum(weights * stack.weights, axis=1)))  # Kish's
        slopes = max(int(np.count_nonzero(self.usable)), 1)
        self.level = -special.ndtri(0.1 / (2 * slopes * np.log(max(subjects, 3)))) / np.sqrt(subjects)

    def chosen(self, j: int) -> Array:
        """The columns that predict column j. The penalty follows the residual deviation of their refit."""
        correlation = self.correlation
        size = len(correlation)
        l1 = np.where(self.usable & (np.arange(size) != j), 1.0, 1e30)
        penalty = ElasticNet(np.arange(size + 1, dtype=np.intp), l1, np.zeros(size))
        coef = np.zeros((1, size, 1))
        gradient = -correlation[None, j, :, None]
        chosen = np.empty(0, np.intp)
        sigma = 1.0
        for _ in range(1 + ROUNDS):
            alphas = np.array([sigma * self.level])
            penalty.minimise(
                correlation[None, ..., None], np.zeros(1, np.intp), coef, gradient, None, alphas, 1e-4 * alphas[0]
            )
            before, chosen = chosen, np.flatnonzero(coef)
            if np.array_equal(before, chosen):
                break
            slopes = np.linalg.lstsq(correlation[np.ix_(chosen, chosen)], correlation[chosen, j], rcond=1e-10)[0]
            sigma = np.sqrt(max(1 - slopes @ correlation[chosen, j], 1e-6))
        return chosen
