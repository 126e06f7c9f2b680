"""Passes over the table of design rows: building it, and its moments, Gram matrices and gradients.

``x`` is the table, a row per distinct subject-imputation pair. ``rows[d]`` lists the rows of ``x`` that the d-th
copy of the coefficients is fitted to. BLAS is column-major, so it sees every C array here transposed.
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcmp, memcpy
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsyrk

from .common cimport add_moments, allow_interrupt, dot, family_terms, set_product, set_scaled

cdef enum:
    GRAM_BLOCK = 256


def append_rows(const double[:, :] source, const double[::1] centre, const unsigned char[::1] fresh,
                double[:, ::1] x, Py_ssize_t used, Py_ssize_t[::1] position):
    """Append ``source - centre`` to ``x``, leaving out row i if it equals ``x[i]`` and is not ``fresh``.

    Writes where each row is stored to ``position``. Returns the rows now used, or -1 on a non-finite value.
    """
    cdef Py_ssize_t i, j, p = source.shape[1]
    cdef double *row
    cdef double size = 0
    with nogil:
        for i in range(source.shape[0]):
            row = &x[used, 0]
            for j in range(p):
                row[j] = source[i, j] - centre[j]
            size += dot(p, row, row)
            if fresh[i] or memcmp(row, &x[i, 0], p * sizeof(double)) != 0:
                position[i] = used
                used += 1
            else:
                position[i] = i
    return used if size < 1e300 else -1


def moments(const double[:, ::1] x, const Py_ssize_t[:, ::1] rows, const double[::1] weight):
    """Weighted mean and variance of each column, as (columns, copies) arrays. The weights sum to one.

    Deviations are taken from an actual row, so the variance of a constant column is exactly zero.
    """
    cdef Py_ssize_t d, i, p = x.shape[1], copies = rows.shape[0], anchor = np.argmax(weight)
    sums = np.zeros((2, copies, p))
    cdef double[:, :, ::1] out = sums
    with nogil:
        for d in range(copies):
            for i in range(rows.shape[1]):
                if weight[i] != 0:
                    add_moments(p, weight[i], &x[rows[d, i], 0], &x[rows[d, anchor], 0], &out[0, d, 0], &out[1, d, 0])
    origin = np.asarray(x)[np.asarray(rows)[:, anchor]]
    return (origin + sums[0]).T, np.maximum(sums[1] - sums[0] ** 2, 0).T


def add_grams(const double[:, ::1] x, const Py_ssize_t[::1] rows, const double[::1] lead, const double[::1] weight,
              const Py_ssize_t[::1] fold, Py_ssize_t known, double[:, :, ::1] out):
    """Add Z'WZ over the rows of fold f to ``out[f]``, where Z is ``lead`` followed by the columns of ``x``.

    The leading ``known`` by ``known`` block is left alone, so that a Gram matrix can grow by columns.
    """
    cdef int size = x.shape[1] + 1, old = known, new = size - old, count
    cdef Py_ssize_t f, i, j, n = rows.shape[0]
    cdef double[:, ::1] block = np.empty((GRAM_BLOCK, size))
    cdef double one = 1, root, work = 0
    with nogil:
        for f in range(out.shape[0]):
            i = 0
            while i < n:
                count = 0
                while i < n and count < GRAM_BLOCK:
                    if fold[i] == f and weight[i] != 0:
                        root = sqrt(weight[i])
                        block[count, 0] = root * lead[i]
                        set_scaled(size - 1, root, &x[rows[i], 0], &block[count, 1])
                        count += 1
                    i += 1
                # out[f, old:, old:] += tril(block[:, old:].T @ block[:, old:])
                dsyrk("U", "N", &new, &count, &one, &block[0, old], &size, &one, &out[f, old, old], &size)
                if old:
                    # out[f, old:, :old] += block[:, old:].T @ block[:, :old]
                    dgemm("N", "T", &old, &new, &count, &one, &block[0, 0], &size, &block[0, old], &size, &one,
                          &out[f, old, 0], &size)
                allow_interrupt(&work, <double>count * size * new)
            for j in range(size):
                for i in range(max(old, j + 1), size):
                    out[f, j, i] = out[f, i, j]


cdef const double *_block(const double[:, ::1] x, const Py_ssize_t *rows, Py_ssize_t count,
                          double *buffer) noexcept nogil:
    """The listed rows as one array: in place if they are consecutive, else copied to ``buffer``."""
    cdef Py_ssize_t i, p = x.shape[1]
    for i in range(1, count):
        if rows[i] != rows[0] + i:
            break
    else:
        return &x[rows[0], 0]
    for i in range(count):
        memcpy(buffer + i * p, &x[rows[i], 0], p * sizeof(double))
    return buffer


def gradient_pass(int family, const double[:, ::1] x, const double[:, ::1] x_out, const Py_ssize_t[:, ::1] rows,
                  const double[:, ::1] y, const double[:, ::1] offset, const double[::1] weight,
                  const Py_ssize_t[::1] fold, Py_ssize_t start, Py_ssize_t stop, const double[:, :, ::1] coef,
                  const Py_ssize_t[::1] left_out, double[:, ::1] curvature_out=None):
    """Loss and gradient of several fits in one pass over positions ``start:stop`` of ``rows``.

    ``coef`` is (copies, fits, columns of ``x``), and fit k gives no weight to fold ``left_out[k]``. The gradient is
    taken for the columns of ``x_out``. Returns it, and a (3, copies, fits) array of weighted sums: the training
    loss, the held-out loss and the training curvature. ``curvature_out`` receives the last fit's weighted
    curvature of each row.
    """
    cdef int p = x.shape[1], q = x_out.shape[1], fits = coef.shape[1], count, unit = 1
    # Each block is read twice, so it has to stay in cache.
    cdef int block_rows = max(64, min(512, 16384 // q))
    cdef Py_ssize_t d, i, k, first, copies = rows.shape[0]
    gradient_array = np.zeros((copies, fits, q))
    sums_array = np.zeros((3, copies, fits))
    cdef double[:, :, ::1] gradient = gradient_array, sums = sums_array
    cdef double[:, ::1] scratch = np.empty((2 * fits + 4, block_rows))
    cdef double[::1] buffer = np.empty(block_rows * max(p, q))
    cdef double *eta = &scratch[0, 0]
    cdef double *slope = &scratch[fits, 0]
    cdef double *loss = &scratch[2 * fits, 0]
    cdef double *curvature = &scratch[2 * fits + 1, 0]
    cdef double *train = &scratch[2 * fits + 2, 0]
    cdef double *held = &scratch[2 * fits + 3, 0]
    cdef const double *block
    cdef const double *w
    cdef const Py_ssize_t *labels
    cdef Py_ssize_t label
    cdef double one = 1, work = 0
    with nogil:
        for d in range(copies):
            first = start
            while first < stop:
                count = min(block_rows, stop - first)
                block = _block(x, &rows[d, first], count, &buffer[0])
                for k in range(fits):
                    memcpy(eta + k * block_rows, &offset[d, first], count * sizeof(double))
                # eta += coef[d] @ block.T
                if fits == 1:
                    dgemv("T", &p, &count, &one, <double *>block, &p, <double *>&coef[d, 0, 0], &unit, &one, eta, &unit)
                else:
                    dgemm("T", "N", &count, &fits, &p, &one, <double *>block, &p, <double *>&coef[d, 0, 0], &p, &one,
                          eta, &block_rows)
                w, labels = &weight[first], &fold[first]
                for k in range(fits):
                    label = left_out[k]
                    for i in range(count):
                        held[i] = w[i] * (<int>labels[i] == <int>label)
                        train[i] = w[i] - held[i]
                    family_terms(family, count, &y[d, first], eta + k * block_rows, loss, slope + k * block_rows,
                                 curvature)
                    set_product(count, train, slope + k * block_rows, slope + k * block_rows)
                    sums[0, d, k] += dot(count, train, loss)
                    sums[1, d, k] += dot(count, held, loss)
                    sums[2, d, k] += dot(count, train, curvature)
                if curvature_out is not None:
                    set_product(count, train, curvature, &curvature_out[d, first])
                if &x_out[0, 0] != &x[0, 0]:
                    block = _block(x_out, &rows[d, first], count, &buffer[0])
                # gradient[d] += slope @ block
                if fits == 1:
                    dgemv("N", &q, &count, &one, <double *>block, &q, slope, &unit, &one, &gradient[d, 0, 0], &unit)
                else:
                    dgemm("N", "N", &q, &fits, &count, &one, <double *>block, &q, slope, &block_rows, &one,
                          &gradient[d, 0, 0], &q)
                first += count
                allow_interrupt(&work, <double>count * fits * (p + q))
    return gradient_array, sums_array


def row_terms(int family, const double[::1] y, const double[::1] eta):
    """Loss, slope and curvature of each row, as a (3, rows) array."""
    terms = np.empty((3, y.shape[0]))
    cdef double[:, ::1] out = terms
    if y.shape[0]:
        with nogil:
            family_terms(family, y.shape[0], &y[0], &eta[0], &out[0, 0], &out[1, 0], &out[2, 0])
    return terms
