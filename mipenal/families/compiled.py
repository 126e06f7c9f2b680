"""The generalised linear models that the fused kernels know."""

import numpy as np

from .._kernels.likelihood import RowSumNewton
from .._kernels.rows import gradient_pass, row_terms
from .._parallel import thread_map
from .._typing import Array
from .cells import CellTable
from .family import Newton, Pass
from .glm import GLM
from .rows import Rows


class CompiledGLM(GLM):
    """A distribution with its canonical link. Only these can be penalised, which takes many passes over the rows."""

    has_kernel = True

    @property
    def code(self) -> int:
        assert self.distribution.kernel is not None
        return self.distribution.kernel

    def terms(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        constants = self.distribution.kernel_constants(y)
        y, eta = np.broadcast_arrays(y, eta)
        loss, slope, curvature = row_terms(self.code, y.flatten(), eta.flatten()).reshape(3, *y.shape)
        return loss if constants is None else loss + constants, slope, curvature

    def losses(self, data: Rows, eta: Array) -> Array:
        return data.mean(self.terms(data.y, eta)[0])

    def gradients(self, data: Rows, coef: Array, left_out: Array, table_out: CellTable) -> Pass:
        entries = data.entries

        def run(span: slice) -> tuple[Array, Array]:
            return gradient_pass(self.code, data.table, table_out, entries, span.start, span.stop, coef, left_out)

        gradients, sums = zip(*thread_map(run, table_out.pieces(len(coef), data.copies, per_entry=20)))
        return Pass(sum(gradients[1:], gradients[0]), *sum(sums[1:], sums[0]))

    def hessians(self, data: Rows, coef: Array, left_out: int) -> Array:
        weights = data.linear_predictor(coef)
        for d, y in enumerate(data.y):  # in place, which spares three arrays of this size
            weights[d] = row_terms(self.code, y, weights[d])[2]
        weights *= data.weights * (data.fold != left_out)
        return data.weighted_grams(weights)

    def loss_constants(self, data: Rows) -> Array:
        constants = self.distribution.kernel_constants(data.y)
        if constants is None:
            return super().loss_constants(data)
        by_fold = np.bincount(data.fold, data.by_copy((data.weights * constants).T).sum(axis=1))
        return np.append(by_fold.sum(), by_fold)

    def newton(self, data: Rows, weight: Array, columns: Array, coef: Array, ridge: float, tol: float) -> Newton:
        found = Newton.run(RowSumNewton(self.code, data.y, columns.shape[1], ridge, tol), data, weight, columns, coef)
        if self.estimates_scale:  # Pearson's statistic is the deviance, for the only such kernel
            residual_df = max(np.count_nonzero(weight) - columns.shape[1], 1)
            return found._replace(ancillaries=found.loss[..., None] * (2 / residual_df))
        constants = self.distribution.kernel_constants(data.y)
        return found if constants is None else found._replace(loss=found.loss + constants @ weight)
