"""The generalised linear models whose row terms are compiled."""

import numpy as np

from .._kernels.likelihood import RowSumNewton
from .._kernels.rows import gradient_pass
from .._kernels.terms import LinkNewton, row_terms, rows_at_edge
from .._parallel import thread_map
from .._typing import Array
from .cells import CellTable
from .family import Newton, Pass, Status
from .glm import GLM
from .rows import Rows


def summed_by_fold(data: Rows, constants: Array) -> Array:
    """The `Family.loss_constants` of (m, n) parts of the rows' losses."""
    by_fold = np.bincount(data.fold, data.by_copy((data.weights * constants).T).sum(axis=1))
    return np.append(by_fold.sum(), by_fold)


class CompiledGLM(GLM):
    """The passes over the rows, of which a penalised path takes many."""

    @property
    def code(self) -> int:
        return self.distribution.kernels[self.link.name]

    def gradients(self, data: Rows, coef: Array, left_out: Array, table_out: CellTable) -> Pass:
        entries = data.entries

        def run(span: slice) -> tuple[Array, Array]:
            return gradient_pass(self.code, data.table, table_out, entries, span.start, span.stop, coef, left_out)

        gradients, sums = zip(*thread_map(run, table_out.pieces(len(coef), data.copies, per_entry=20)))
        return Pass(sum(gradients[1:], gradients[0]), *sum(sums[1:], sums[0]))

    def hessians(self, data: Rows, coef: Array, left_out: int) -> Array:
        """A row whose loss is concave there adds nothing."""
        weights = data.linear_predictor(coef)
        for d, y in enumerate(data.y):  # in place, which spares three arrays of this size
            np.maximum(row_terms(self.code, y, weights[d])[2], 0, out=weights[d])
        weights *= data.weights * (data.fold != left_out)
        return data.weighted_grams(weights)

    def loss_constants(self, data: Rows) -> Array:
        constants = self.distribution.kernel_constants(data.y)
        return super().loss_constants(data) if constants is None else summed_by_fold(data, constants)

    def _with_constants(self, found: Newton, data: Rows, weight: Array) -> Newton:
        constants = self.distribution.kernel_constants(data.y)
        return found if constants is None else found._replace(loss=found.loss + constants @ weight)


class CanonicalGLM(CompiledGLM):
    """Linear, logistic and Poisson regression, in which the observed information is the expected one."""

    def terms(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        constants = self.distribution.kernel_constants(y)
        y, eta = np.broadcast_arrays(y, eta)
        loss, slope, curvature = row_terms(self.code, y.flatten(), eta.flatten()).reshape(3, *y.shape)
        return loss if constants is None else loss + constants, slope, curvature

    def losses(self, data: Rows, eta: Array) -> Array:
        return data.mean(self.terms(data.y, eta)[0])

    def slope_unit(self, data: Rows) -> float:
        return 1.0

    def newton(self, data: Rows, weight: Array, columns: Array, coef: Array, ridge: float, tol: float) -> Newton:
        found = Newton.run(RowSumNewton(self.code, data.y, columns.shape[1], ridge, tol), data, weight, columns, coef)
        if self.estimates_scale:  # Pearson's statistic is the deviance, for the only such kernel
            residual_df = max(np.count_nonzero(weight) - columns.shape[1], 1)
            return found._replace(ancillaries=found.loss[..., None] * (2 / residual_df))
        return self._with_constants(found, data, weight)


class LinkedGLM(CompiledGLM):
    """Any other link, or a scale. Past the edge of a mean's range its kernels continue the loss, as terms.h tells."""

    def rows_at_edge(self, data: Rows, coef: Array) -> Array:
        eta = data.linear_predictor(coef)
        return rows_at_edge(self.code, data.y.ravel(), eta.ravel()).reshape(eta.shape) & (data.weights > 0)

    def newton(self, data: Rows, weight: Array, columns: Array, coef: Array, ridge: float, tol: float) -> Newton:
        start = coef.copy()
        pearson = np.empty(coef.shape[:2])
        kernel = LinkNewton(self.code, data.y, columns.shape[1], ridge, tol, pearson)
        found = self._with_constants(Newton.run(kernel, data, weight, columns, coef), data, weight)
        if self.estimates_scale:
            residual_df = max(np.count_nonzero(weight) - columns.shape[1], 1)
            found = found._replace(ancillaries=pearson[..., None] / residual_df)
        # A fit that ended past the edge is reported too, so NumPy finds the one within the range. Of several models,
        # which are a search's candidates, only the status is read.
        if self.has_edge and len(columns) == 1:
            for d in np.flatnonzero(found.status[0] != Status.CONVERGED).tolist():
                copy = slice(d, d + 1)
                again = super().newton(data.with_imputations(copy), weight, columns, start[:, copy], ridge, tol)
                for values, replacement in zip((coef, *found), (start[:, copy], *again)):
                    values[:, copy] = replacement
        return found
