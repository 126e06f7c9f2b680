"""Multinomial logistic regression: log P(level e + 1) / P(level 0) = x @ coef[:, e]."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._kernels.multinomial import MultinomialNewton
from .._typing import Array
from .cells import CellTable
from .family import Family, Newton, Pass
from .links import Logit
from .multinomial_pass import softmax_gradients, softmax_hessians
from .outcomes import Category
from .response import Response
from .rows import Rows

_RAREST = 1e-9  # the share from which a fit starts for a level that nobody has


def log_probabilities(eta: Array) -> Array:
    """(..., levels), from the (..., equations) log odds against the first level."""
    return special.log_softmax(np.concatenate([np.zeros((*eta.shape[:-1], 1)), eta], axis=-1), axis=-1)


class Multinomial(Family):
    """Each level but the first has an equation, and a linear predictor has those along its last axis."""

    name = "multinomial"
    model_name = "multinomial logistic regression"
    outcome = Category()
    link = Logit()
    can_saturate = True

    def __init__(self, link: str | None = None) -> None:
        if link not in (None, self.link.name):
            raise ValueError(f"The multinomial family supports only the logit link, not {link}. Leave out link=.")

    @property
    def options(self) -> dict[str, Any]:
        return {"family": self.name, "levels": self.levels}

    @property
    def label(self) -> str:
        return "multinomial (logit link)"

    def ratio_for(self, response: Response, has_offset: bool) -> str:
        return "odds ratio"

    @property
    def equation_names(self) -> tuple[str, ...]:
        return tuple(map(str, self.levels[1:]))

    def predictor(self, x: Array, coef: Array, offset: Array) -> Array:
        return x @ coef.reshape(-1, self.equations) + offset[:, None]

    def fold_strata(self, response: Response) -> Array:
        """Levels count in the order of their names, so that the reference does not change the folds."""
        places = np.argsort(np.argsort([str(level) for level in self.levels]))
        return places[response.values.astype(np.intp)].mean(axis=0)

    def start(self, data: Rows) -> Array:
        """(copies, equations): the log odds of the levels' shares."""
        shares = np.column_stack([data.mean(1.0 * (data.y == level)) for level in range(len(self.levels))])
        logs = np.log(np.maximum(shares, _RAREST))
        return logs[:, 1:] - logs[:, :1]

    def losses(self, data: Rows, eta: Array) -> Array:
        observed = data.y.astype(np.intp)[..., None]
        return data.mean(-np.take_along_axis(log_probabilities(eta), observed, axis=-1)[..., 0])

    def gradients(self, data: Rows, coef: Array, left_out: Array, table_out: CellTable) -> Pass:
        return softmax_gradients(data, coef, left_out, table_out)

    def hessians(self, data: Rows, coef: Array, left_out: int) -> Array:
        return softmax_hessians(data, coef, left_out)

    def newton(self, data: Rows, weight: Array, columns: Array, coef: Array, ridge: float, tol: float) -> Newton:
        m, n = data.y.shape
        # A refit that starts from an earlier fit has that as its offset, which differs between the equations.
        offset = np.broadcast_to(data.offset.reshape(m, n, -1), (m, n, self.equations))
        by_equation = replace(data, offset=np.ascontiguousarray(offset.swapaxes(1, 2)).reshape(m, -1))
        kernel = MultinomialNewton(data.y, self.equations, columns.shape[1], ridge, tol)
        return Newton.run(kernel, by_equation, weight, columns, coef)

    def scores(self, data: Rows, z: Array, eta: Array) -> tuple[Array, Array]:
        weight = data.subjects * data.weight
        p = np.exp(log_probabilities(eta))
        reference, p = p[:, :1], p[:, 1:]
        slopes = weight[:, None] * (p - (data.y[0, :, None] == np.arange(1, len(self.levels))))
        # A row's curvature diag(p) - p p' is R'R, where R[a, e] = sqrt(p_a) ([a = e] - p_e / (1 + sqrt(p_0))).
        shrunk = p / (1 + np.sqrt(reference))
        roots = np.sqrt(weight * p.T)[:, :, None] * (np.eye(self.equations)[:, None] - shrunk)
        size = z.shape[1] * self.equations
        by_column = z[:, :, None]
        return (by_column * slopes[:, None]).reshape(-1, size), (by_column * roots[:, :, None]).reshape(-1, size)
