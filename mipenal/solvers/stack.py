"""The arrays of a regression on imputed data."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.rows import add_grams, gather_columns, gradient_pass
from .._parallel import thread_map
from .._typing import Array
from ..families import Family


def term_columns(starts: Array, terms: Array) -> Array:
    """The columns of ``terms``, in their order."""
    if starts[-1] == len(starts) - 1:  # a column each
        return starts[terms]
    widths = np.diff(starts)[terms]
    return np.arange(widths.sum()) + np.repeat(starts[terms] - (np.cumsum(widths) - widths), widths)


def term_starts(widths: Array) -> Array:
    return np.concatenate([[0], np.cumsum(widths)]).astype(np.intp)


def term_norms(coef: Array, starts: Array) -> Array:
    """The norm of each term of (..., columns, copies) coefficients, over all its copies."""
    if coef.shape[-2:] == (len(starts) - 1, 1):
        return np.abs(coef[..., 0])
    return np.sqrt(np.add.reduceat(np.einsum("...d,...d->...", coef, coef), starts[:-1], axis=-1))


@dataclass(frozen=True)
class Stack:
    """A table of design rows, and the sets of rows that the copies of the coefficients are fitted to.

    Attributes
    ----------
    x : (table rows, columns)
        Roughly centred. The first column, a term of its own, is the intercept if there is one.
    starts : (terms + 1,)
        Term t has columns ``starts[t]:starts[t + 1]``.
    rows, y, offset : (copies, n)
        ``rows`` indexes ``x``.
    weight, fold : (n,)
        The weights sum to one. Folds are numbered from zero.
    """

    family: Family
    x: Array
    starts: Array
    rows: Array
    y: Array
    offset: Array
    weight: Array
    fold: Array

    @property
    def copies(self) -> int:
        return len(self.rows)

    def with_terms(self, terms: Array, cached: tuple[Array, Array] | None = None) -> "Stack":
        """``cached`` is a narrower table and some of its columns, which are the first ones of ``terms``."""
        columns, done = term_columns(self.starts, terms), 0 if cached is None else len(cached[1])
        x = np.empty((len(self.x), len(columns)))
        if cached is not None:
            gather_columns(*cached, x[:, :done])
        gather_columns(self.x, columns[done:], x[:, done:])
        return replace(self, x=x, starts=term_starts(np.diff(self.starts)[terms]))

    def with_copies(self, copies: slice) -> "Stack":
        return replace(self, rows=self.rows[copies], y=self.y[copies], offset=self.offset[copies])

    def merged(self) -> "Stack":
        """All imputations as one set of rows. A row that several of them share appears once, with their weight."""
        size, flat = len(self.x), self.rows.ravel()
        weight = np.bincount(flat, np.tile(self.weight / self.copies, self.copies), size)
        rows = np.flatnonzero(np.bincount(flat, minlength=size))

        def by_row(values: Array) -> Array:
            table = np.empty(size, values.dtype)
            table[self.rows] = values
            return table if len(rows) == size else table[rows]

        y, offset = by_row(self.y)[None], by_row(self.offset)[None]
        return replace(self, rows=rows[None], y=y, offset=offset, weight=weight[rows], fold=by_row(self.fold))

    def _spans(self, length: int, work: float) -> list[slice]:
        """Cut ``length`` into pieces for threads. Their number depends on the work alone."""
        pieces = min(length, 2 ** int(np.log2(min(max(work, 1), 16))))
        return [slice(length * i // pieces, length * (i + 1) // pieces) for i in range(pieces)]

    def gradients(
        self, coef: Array, left_out: Array, x_out: Array | None = None, curvature: Array | None = None
    ) -> tuple[Array, Array]:
        """Run `gradient_pass` over all rows, for (copies, fits, columns) coefficients."""
        x_out = self.x if x_out is None else x_out
        n = len(self.weight)

        def run(copies: slice, rows: slice) -> tuple[Array, Array]:
            data = self.rows[copies], self.y[copies], self.offset[copies], self.weight, self.fold
            out = None if curvature is None else curvature[copies]
            return gradient_pass(
                self.family.code, self.x, x_out, *data, rows.start, rows.stop, coef[copies], left_out, out
            )

        work = self.rows.size * (x_out.shape[1] + 20) * (len(left_out) + 4) / 1e7
        work *= 2 if self.copies > 1 else 1  # copies have no partial gradients to add up
        if work < 2:
            return run(slice(None), slice(0, n))
        if self.copies > 1:
            gradients, sums = zip(*thread_map(lambda span: run(span, slice(0, n)), self._spans(self.copies, work)))
            return np.concatenate(gradients), np.concatenate(sums, axis=1)
        gradients, sums = zip(*thread_map(lambda span: run(slice(None), span), self._spans(n, work)))
        return sum(gradients[1:], gradients[0]), sum(sums[1:], sums[0])

    def grams(self, lead: Array, weight: Array, fold: Array, known: Array | None = None) -> Array:
        """Gram matrices (copies, folds, 1 + columns, 1 + columns) of ``lead`` beside the columns.

        ``lead`` and ``weight`` are (copies, n). ``known`` is the result for a leading part of the columns.
        """
        size, old = self.x.shape[1] + 1, 0 if known is None else known.shape[-1]
        work = self.rows.size * size * (size - old) / 1e8
        copies, n = self.rows.shape
        spans = self._spans(n, min(work, n / (16 * size))) if copies == 1 else [slice(0, n)]
        out = np.zeros((len(spans), copies, fold.max() + 1, size, size))

        def run(task: tuple[int, slice]) -> None:
            piece, rows = task[0], spans[task[0]]
            for d in range(copies)[task[1]]:
                add_grams(self.x, self.rows[d, rows], lead[d, rows], weight[d, rows], fold[rows], old, out[piece, d])

        thread_map(run, [(piece, span) for piece in range(len(spans)) for span in self._spans(copies, work)])
        total = out[0] if len(spans) == 1 else out.sum(axis=0)
        if known is not None:
            total[..., :old, :old] = known
        return total
