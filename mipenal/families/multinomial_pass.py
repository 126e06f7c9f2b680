"""The gradients and Hessians of a multinomial loss over all imputations, as a penalised path needs them.

Coefficient j * equations + e is that of column j in the log odds of level e + 1 against level 0.
"""

import numpy as np

from .._kernels.rows import softmax_pass
from .._parallel import thread_map
from .._typing import Array
from .cells import CellTable
from .family import Pass
from .rows import Rows


def _by_equation(coef: Array, columns: int) -> Array:
    """(fits, coefficients, copies) as (fits * equations, columns, copies)."""
    fits, _, copies = coef.shape
    apart = coef.reshape(fits, columns, -1, copies).swapaxes(1, 2)
    return np.array(apart, float, order="C").reshape(-1, columns, copies)


def softmax_gradients(data: Rows, coef: Array, left_out: Array, table_out: CellTable) -> Pass:
    """`Family.gradients`. Held-out rows of a level that the training rows lack are not scored."""
    found = _pass(data, coef, left_out, table_out)
    if data.scorable is None:
        return found
    one_column = data.table.with_columns(np.zeros(1, np.intp))  # no gradient is wanted
    return found._replace(held_out_loss=_pass(data.scorable, coef, left_out, one_column).held_out_loss)


def _pass(data: Rows, coef: Array, left_out: Array, table_out: CellTable) -> Pass:
    entries = data.entries
    apart = _by_equation(coef, data.width)

    def run(span: slice) -> tuple[Array, Array]:
        return softmax_pass(data.table, table_out, entries, span.start, span.stop, apart, left_out)

    gradients, sums = zip(*thread_map(run, table_out.pieces(len(apart), data.copies, per_entry=20)))
    gradient = sum(gradients[1:], gradients[0]).reshape(len(coef), -1, table_out.width, data.copies)
    return Pass(gradient.swapaxes(1, 2).reshape(len(coef), -1, data.copies), *sum(sums[1:], sums[0]))


def softmax_hessians(data: Rows, coef: Array, left_out: int) -> Array:
    """`Family.hessians`. The block of equations e and f is X' diag(p_e (1 - p_e)) X, or -X' diag(p_e p_f) X."""
    chances = data.table.times(_by_equation(coef[None], data.width))
    top = chances.max(axis=0, initial=0)
    chances -= top
    np.exp(chances, out=chances)
    chances /= chances.sum(axis=0) + np.exp(-top)

    weights = data.weights * (data.fold != left_out)
    equations = len(chances)
    hessians = np.empty((data.copies, data.width, equations, data.width, equations))
    for e, chance in enumerate(chances):
        weighted = weights * chance
        hessians[:, :, e, :, e] = data.weighted_grams(weighted * (1 - chance))
        for f in range(e):
            hessians[:, :, e, :, f] = hessians[:, :, f, :, e] = -data.weighted_grams(weighted * chances[f])
    return hessians.reshape(data.copies, len(coef), len(coef))
