"""Passes over a `CellTable`: its rows, moments, Gram matrices, products and gradients.

BLAS is column-major, so it sees every C array here transposed.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from .common cimport add_moments, add_scaled, allow_interrupt, dot, set_product, set_scaled
from .terms cimport check_code, pass_terms


cdef extern from "cells.h" nogil:
    enum:
        SPAN

    ctypedef struct cell_table:
        ptrdiff_t m
        ptrdiff_t fits
        const ptrdiff_t *first
        const ptrdiff_t *column
        const double *values

    void predict_rows(Py_ssize_t rows, Py_ssize_t fits, Py_ssize_t p, const double **row, const double *coef,
                      double *eta, Py_ssize_t stride)
    void accumulate_rows(Py_ssize_t rows, Py_ssize_t fits, Py_ssize_t p, const double **row, const double *slope,
                         Py_ssize_t stride, double *gradient)
    void predict_cells(const cell_table *table, Py_ssize_t start, Py_ssize_t stop, const ptrdiff_t *entry,
                       const double *coef, const double *base, Py_ssize_t base_stride, double *eta, Py_ssize_t stride)
    void accumulate_cells(const cell_table *table, Py_ssize_t start, Py_ssize_t stop, const ptrdiff_t *entry,
                          const double *slope, Py_ssize_t stride, double *total, Py_ssize_t total_stride,
                          double *partial)
    void own_products(bint predicting, const cell_table *table, Py_ssize_t start, Py_ssize_t stop, double *by_column,
                      double *by_entry)
    void add_cell_moments(Py_ssize_t m, const double *weight, const double *values, double origin, double *first,
                          double *second)
    double centre_cell(Py_ssize_t m, const double *weight, const double *root, const double *values, double total,
                       double *deviations)
    void set_roots(Py_ssize_t m, const double *weight, double *root)
    void weigh_terms(Py_ssize_t n, Py_ssize_t copies, const double *weight, const double *fold, double left_out,
                     const double *loss, double *slope, const double *curvature, double *sums, Py_ssize_t stride)

cdef enum:
    GRAM_BLOCK = 256
    PASS_BLOCK = 256
    FEW_CELLS = 8  # of a subject; up to here, plain dot products beat the set-up cost of BLAS


cdef cell_table _cells_of(table) except *:
    cdef const Py_ssize_t[::1] first = table.first, columns = table.columns
    cdef const double[:, ::1] values = table.values
    cdef cell_table cells
    cells.m = values.shape[1]
    cells.first = <const ptrdiff_t *>&first[0]
    cells.column = <const ptrdiff_t *>&columns[0] if columns.shape[0] else NULL
    cells.values = &values[0, 0] if columns.shape[0] else NULL
    return cells


include "rows_product.pxi"
include "rows_softmax.pxi"


def gather(table, Py_ssize_t first_imputation, const Py_ssize_t[::1] columns, double[:, :, ::1] out):
    """out[d] = some ``columns``, all different, of the imputation ``first_imputation + d``."""
    cdef cell_table cells = _cells_of(table)
    cdef const double[:, ::1] shared = table.shared
    cdef Py_ssize_t[::1] place = np.full(shared.shape[1], -1, np.intp)
    cdef Py_ssize_t c, d, i, j, k = columns.shape[0]
    with nogil:
        for j in range(k):
            place[columns[j]] = j
        for i in range(shared.shape[0] if k else 0):
            for j in range(k):
                out[0, i, j] = shared[i, columns[j]]
            for d in range(1, out.shape[0]):
                memcpy(&out[d, i, 0], &out[0, i, 0], k * sizeof(double))
            for c in range(cells.first[i], cells.first[i + 1]):
                j = place[cells.column[c]]
                for d in range(out.shape[0] if j >= 0 else 0):
                    out[d, i, j] = cells.values[c * cells.m + first_imputation + d]


def moments(table, const double[:, :] weights, const double[::1] origin):
    """The weighted mean and variance of each column. The (imputations, subjects) weights sum to one.

    ``origin`` is an actual row. Deviations are taken from it, so the variance of a constant column is exactly zero.
    """
    cdef cell_table cells = _cells_of(table)
    cdef const double[:, ::1] shared = table.shared
    cdef Py_ssize_t c, d, i, j, m = cells.m, p = shared.shape[1]
    sums = np.zeros((2, p))
    cdef double[:, ::1] out = sums
    cdef double[::1] row = np.empty(p), weight = np.empty(m)
    cdef double total
    with nogil:
        for i in range(shared.shape[0]):
            total = 0
            for d in range(m):
                weight[d] = weights[d, i]
                total += weight[d]
            if total == 0:
                continue
            memcpy(&row[0], &shared[i, 0], p * sizeof(double))
            for c in range(cells.first[i], cells.first[i + 1]):
                j = cells.column[c]
                row[j] = origin[j]
                add_cell_moments(m, &weight[0], cells.values + c * m, origin[j], &out[0, j], &out[1, j])
            add_moments(p, total, &row[0], &origin[0], &out[0, 0], &out[1, 0])
    return np.asarray(origin) + sums[0], np.maximum(sums[1] - sums[0] ** 2, 0)


cdef class _MeanRows:
    """A subject's Z'WZ over several imputations is that of its mean row, plus the spread of its cells about that.

    Z is ``lead`` followed by the columns. ``lead`` and ``weights`` have a row for each imputation that is taken.
    """

    cdef cell_table cells
    cdef const double[:, ::1] shared
    cdef const double[:, :] lead, weights
    cdef Py_ssize_t first_imputation
    cdef int count
    cdef double[::1] weight, root, products
    cdef double[:, ::1] deviations
    cdef Py_ssize_t[::1] place

    def __init__(self, table, Py_ssize_t first_imputation, lead, weights):
        self.cells = _cells_of(table)
        self.shared = table.shared
        self.first_imputation = first_imputation
        self.lead = lead
        self.weights = weights
        self.count = len(weights)
        most = 1 + (np.diff(table.first).max() if self.count > 1 else 0)
        self.weight, self.root = np.empty((2, self.count))
        self.deviations = np.empty((most, self.count))
        self.products = np.empty(most * most)
        self.place = np.empty(most, np.intp)

    cdef double centre(self, const double *values, double total, Py_ssize_t slot) noexcept nogil:
        """The mean of a cell. Its weighted deviations go to a row of ``deviations``."""
        return centre_cell(self.count, &self.weight[0], &self.root[0], values, total, &self.deviations[slot, 0])

    cdef bint take(self, Py_ssize_t i, double *row, double[:, ::1] out) noexcept nogil:
        """Write the mean row, times the root of its weight, and add the spread to ``out``. False without weight."""
        cdef Py_ssize_t c, d, varying = 0
        cdef const double *values = self.cells.values + self.first_imputation
        cdef double total = 0, root
        cdef bint lead_varies = False
        for d in range(self.count):
            self.weight[d] = self.weights[d, i]
            total += self.weight[d]
            lead_varies |= self.lead[d, i] != self.lead[0, i]
        if total == 0:
            return False
        root = sqrt(total)
        row[0] = root * self.lead[0, i]
        set_scaled(self.shared.shape[1], root, &self.shared[i, 0], row + 1)
        if self.count == 1:
            for c in range(self.cells.first[i], self.cells.first[i + 1]):
                row[1 + self.cells.column[c]] = root * values[c * self.cells.m]
            return True

        if lead_varies or self.cells.first[i] < self.cells.first[i + 1]:
            set_roots(self.count, &self.weight[0], &self.root[0])
        if lead_varies:
            for d in range(self.count):
                self.deviations[0, d] = self.lead[d, i]
            row[0] = root * self.centre(&self.deviations[0, 0], total, 0)
            self.place[0] = 0
            varying = 1
        for c in range(self.cells.first[i], self.cells.first[i + 1]):
            self.place[varying] = 1 + self.cells.column[c]
            row[self.place[varying]] = root * self.centre(values + c * self.cells.m, total, varying)
            varying += 1
        self.add_spread(varying, out)
        return True

    cdef void add_spread(self, int varying, double[:, ::1] out) noexcept nogil:
        """The lower triangle of out[place, place] gains deviations @ deviations.T. ``place`` rises."""
        cdef Py_ssize_t a, b
        cdef double one = 1, zero = 0
        cdef double *row
        if varying <= FEW_CELLS:
            for a in range(varying):
                for b in range(a + 1):
                    out[self.place[a], self.place[b]] += dot(self.count, &self.deviations[a, 0], &self.deviations[b, 0])
            return
        dsyrk("U", "T", &varying, &self.count, &one, &self.deviations[0, 0], &self.count, &zero, &self.products[0],
              &varying)
        for a in range(varying):
            row = &out[self.place[a], 0]
            for b in range(a + 1):
                row[self.place[b]] += self.products[a * varying + b]


def add_grams(table, Py_ssize_t first_imputation, lead, weights, const Py_ssize_t[::1] fold, Py_ssize_t start,
              Py_ssize_t stop, Py_ssize_t known, double[:, :, ::1] out):
    """Add Z'WZ over those subjects of start:stop that are in fold f to ``out[f]``. `_MeanRows` has the arguments.

    The leading ``known`` by ``known`` block is left unfinished, so that a Gram matrix can grow by columns.
    """
    cdef _MeanRows rows = _MeanRows(table, first_imputation, lead, weights)
    cdef int size = out.shape[1], old = known, new = size - old, count
    cdef Py_ssize_t f, i, j
    cdef double[:, ::1] block = np.empty((GRAM_BLOCK, size)), own
    cdef double one = 1, work = 0
    for f in range(out.shape[0]):
        own = out[f]
        with nogil:
            i = start
            while i < stop:
                count = 0
                while i < stop and count < GRAM_BLOCK:
                    if fold[i] == f:
                        count += rows.take(i, &block[count, 0], own)
                    i += 1
                # own[old:, old:] += tril(block[:, old:].T @ block[:, old:])
                dsyrk("U", "N", &new, &count, &one, &block[0, old], &size, &one, &own[old, old], &size)
                if old:
                    # own[old:, :old] += block[:, old:].T @ block[:, :old]
                    dgemm("N", "T", &old, &new, &count, &one, &block[0, 0], &size, &block[0, old], &size, &one,
                          &own[old, 0], &size)
                allow_interrupt(&work, <double>count * size * new)
            for j in range(size):
                for i in range(max(old, j + 1), size):
                    own[j, i] = own[i, j]


def standardise_hessians(const double[:, :, :, :] hessian, const double[:, ::1] mean, const double[:, ::1] scale):
    """(lanes, columns, columns, copies) Hessians for the columns (x - mean) * scale, where the first is ones."""
    cdef Py_ssize_t k, i, j, d, p = mean.shape[0], copies = mean.shape[1]
    result = np.empty((hessian.shape[0], p, p, copies))
    cdef double[:, :, :, ::1] out = result
    cdef double first, shift, factor
    with nogil:
        for k in range(hessian.shape[0]):
            for i in range(p):
                for d in range(copies):
                    shift, factor = mean[i, d], scale[i, d]
                    first = hessian[k, i, 0, d] - shift * hessian[k, 0, 0, d]
                    for j in range(p):
                        out[k, i, j, d] = (factor * scale[j, d]
                                           * (hessian[k, i, j, d] - shift * hessian[k, 0, j, d] - first * mean[j, d]))
    return result
