"""The design of all imputations, with each cell that they share stored once."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.rows import accumulate, gather, predict
from .._parallel import spans, thread_map
from .._typing import Array
from ..storage import Transient


@dataclass(frozen=True)
class CellTable(Transient):
    """m tables of one shape. A product with all of them costs n p + m (n + cells), and not m n p.

    Attributes
    ----------
    shared : (n, p)
        What all imputations have in common, with zeros in the other cells.
    first : (n + 1,)
        Subject i has the other cells ``first[i]:first[i + 1]``, in the order of their columns.
    columns : (cells,)
    values : (cells, m)
    """

    _transient = ("every_entry",)

    shared: Array
    first: Array
    columns: Array
    values: Array

    @classmethod
    def of_one(cls, x: Array) -> "CellTable":
        no_cells = np.zeros(len(x) + 1, np.intp)
        return cls(np.ascontiguousarray(x, float), no_cells, np.empty(0, np.intp), np.empty((0, 1)))

    @classmethod
    def of_dense(cls, x: Array) -> "CellTable":
        """The table of an (m, n, p) array, without a search for what the imputations share."""
        m, n, p = x.shape
        if m == 1:
            return cls.of_one(x[0])
        first = p * np.arange(n + 1, dtype=np.intp)
        columns = np.tile(np.arange(p, dtype=np.intp), n)
        return cls(np.zeros((n, p)), first, columns, np.ascontiguousarray(x.reshape(m, -1).T))

    @classmethod
    def of_cells(cls, x: Array, subjects: Array, columns: Array, values: Array) -> "CellTable":
        """From one (n, p) table, which may be overwritten, and the (cells, m) values of the cells that vary."""
        order = np.argsort(subjects * x.shape[1] + columns)
        shared = np.ascontiguousarray(x, float)
        shared[subjects, columns] = 0
        return cls(shared, np.searchsorted(subjects[order], np.arange(len(x) + 1)), columns[order], values[order])

    @classmethod
    def of(cls, imputations: Iterable[Array], count: int | None = None) -> "CellTable":
        """The table of (n, p) arrays, best in Fortran order. Each may be overwritten once the next is asked for.

        If their ``count`` is known to be one, that table is kept as it is.
        """
        remaining = iter(imputations)
        first = next(remaining)
        if count == 1:
            return cls.of_one(first)
        base = np.array(first, order="F")
        n, p = base.shape
        varies = np.zeros(base.shape, bool, order="F")
        subjects = columns = places = np.empty(0, np.intp)
        taken = []  # by imputation: the cells that were known to vary, and their values
        for x in remaining:
            changed = x != base
            if (changed > varies).any():
                varies |= changed
                subjects, columns = np.divmod(np.flatnonzero(varies), p)
                places = columns * n + subjects
            taken.append((places, x.ravel(order="F").take(places)))

        flat_base = base.ravel(order="F")
        values = np.empty((len(places), len(taken) + 1))
        values[:, 0] = flat_base.take(places)
        for d, (known, cell_values) in enumerate(taken, 1):
            if known is not places:
                latest = flat_base.copy()
                latest[known] = cell_values
                cell_values = latest.take(places)
            values[:, d] = cell_values
        flat_base[places] = 0
        return cls(np.ascontiguousarray(base), np.searchsorted(subjects, np.arange(n + 1)), columns, values)

    def subtract(self, centre: Array) -> None:
        """Subtract ``centre`` from every row, in place."""
        self.shared[...] -= centre
        self.shared[self.subjects, self.columns] = 0
        self.values[...] -= centre[self.columns, None]

    def is_in_range(self) -> bool:
        """Whether the sum of squares is a number that is safe to work with."""
        return bool(np.vdot(self.shared, self.shared) + np.vdot(self.values, self.values) < 1e300)

    @property
    def m(self) -> int:
        return self.values.shape[1]

    @property
    def n(self) -> int:
        return len(self.shared)

    @property
    def width(self) -> int:
        return self.shared.shape[1]

    @property
    def subjects(self) -> Array:
        """The row of each cell that is not shared."""
        return np.repeat(np.arange(self.n), np.diff(self.first))

    @cached_property
    def every_entry(self) -> Array:
        """Where each subject's numbers begin in a list that has one for each subject and imputation."""
        return self.m * np.arange(self.n + 1, dtype=np.intp)

    def row(self, d: int, i: int) -> Array:
        row = self.shared[i].copy()
        cells = slice(self.first[i], self.first[i + 1])
        row[self.columns[cells]] = self.values[cells, d]
        return row

    def dense(self, columns: Array | None = None, imputations: slice = slice(None)) -> Array:
        """A new (imputations, n, columns) array."""
        columns = np.ascontiguousarray(np.arange(self.width) if columns is None else columns, np.intp)
        wanted = range(self.m)[imputations]
        out = np.empty((len(wanted), self.n, len(columns)))
        gather(self, wanted.start, columns, out)
        return out

    def imputation(self, d: int, columns: Array | None = None) -> Array:
        """A new (n, columns) array."""
        return self.dense(columns, slice(d, d + 1))[0]

    def with_columns(self, columns: Array) -> "CellTable":
        shared = CellTable.of_one(self.shared).imputation(0, columns)  # quicker than take
        if not len(self.columns):
            return CellTable(shared, self.first, self.columns, self.values)
        place = np.full(self.width, -1, np.intp)
        place[columns] = np.arange(len(columns))
        kept = np.flatnonzero(place[self.columns] >= 0)
        first = np.searchsorted(kept, self.first)
        if len(kept) and (np.diff(columns) < 0).any():
            subjects = np.repeat(np.arange(self.n), np.diff(first))
            kept = kept[np.argsort(subjects * len(columns) + place[self.columns[kept]])]
        return CellTable(shared, first, place[self.columns[kept]], self.values.take(kept, axis=0))

    def with_rows(self, kept: Array) -> "CellTable":
        """The rows that the (n,) flags mark."""
        counts = np.diff(self.first)
        cells = np.repeat(kept, counts)
        first = np.append(0, np.cumsum(counts[kept])).astype(np.intp)
        return CellTable(self.shared[kept], first, self.columns[cells], self.values[cells])

    def with_imputations(self, imputations: slice) -> "CellTable":
        wanted = range(self.m)[imputations]
        if len(wanted) == self.m:
            return self
        if len(wanted) == 1:
            return CellTable.of_one(self.imputation(wanted.start))
        return CellTable(self.shared, self.first, self.columns, np.ascontiguousarray(self.values[:, imputations]))

    def mean_and_deviations(self) -> tuple[Array, "CellTable"]:
        """The mean of the imputations, and what is left of each."""
        means = self.values.mean(axis=1)
        mean = self.shared.copy()
        mean[self.subjects, self.columns] = means
        return mean, CellTable(np.zeros(mean.shape), self.first, self.columns, self.values - means[:, None])

    def pieces(self, fits: int, copies: int, per_entry: float = 0) -> list[slice]:
        """Subjects for the threads of a product. Each subject and imputation costs ``per_entry`` more."""
        products = self.shared.size * copies + self.values.size + per_entry * self.m * self.n
        # Several copies go through BLAS one fit at a time, at about half the speed of the kernel for one.
        per_piece = 5e6 if copies == 1 else 2.5e6
        return spans(self.n, products * (fits + 4) / per_piece)

    def times(self, coef: Array) -> Array:
        """(fits, m, n) products with (fits, columns, copies) coefficients, where one copy serves all imputations."""
        out = np.empty((len(coef), self.m, self.n))
        if not self.width:
            return np.zeros(out.shape)
        coef = np.array(coef, float, order="C")
        thread_map(lambda span: predict(self, coef, span.start, span.stop, out), self.pieces(len(coef), coef.shape[2]))
        return out

    def transposed_times(self, slopes: Array, copies: int) -> Array:
        """(fits, columns, copies) products of the transposed tables with (fits, m, n) slopes."""
        pieces = self.pieces(len(slopes), copies)[::-1]
        parts = thread_map(lambda span: accumulate(self, slopes, copies, span.start, span.stop), pieces)
        return sum(parts[1:], parts[0])
