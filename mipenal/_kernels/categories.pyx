"""Multinomial and proportional-odds models for chained equations.

The predictors are some columns of a table ``z``, beginning with a column of ones. Levels are numbered from zero.
A multinomial model has a row of coefficients for each level but the first. A proportional-odds model has its
thresholds and then its slopes: logit P(y <= level) = threshold - x @ slopes.
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemv, dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from .common cimport add_scaled, allow_interrupt, dot, set_product


cdef inline double _expit(double value) noexcept nogil:
    return 1 / (1 + exp(-value))


cdef class CategoryKernel:
    """One variable's model over ``rows``, on buffers that are allocated once."""

    cdef bint ordinal
    cdef int levels, n, k, size
    cdef const Py_ssize_t[::1] rows, columns
    cdef double[:, ::1] x, scaled, p, spare

    def __init__(self, bint ordinal, int levels, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns):
        self.ordinal, self.levels, self.rows, self.columns = ordinal, levels, rows, columns
        self.n, self.k = rows.shape[0], columns.shape[0]
        self.size = levels + self.k - 2 if ordinal else (levels - 1) * self.k
        self.p, self.spare = np.empty((levels, self.n)), np.empty((3, max(self.n, self.k * self.k)))

    cdef void gather(self, const double[:, ::1] z) noexcept nogil:
        cdef Py_ssize_t i, j
        for i in range(self.n):
            for j in range(self.k):
                self.x[j, i] = z[self.rows[i], self.columns[j]]

    cdef void combine(self, int first, const double *coef, double *out) noexcept nogil:
        """out = coef @ x[first:]"""
        cdef int count = self.k - first, unit = 1
        cdef double one = 1
        memset(out, 0, self.n * sizeof(double))
        if count:
            dgemv("N", &self.n, &count, &one, &self.x[first, 0], &self.n, <double *>coef, &unit, &one, out, &unit)

    cdef void evaluate(self, const double *params) noexcept nogil:
        """Fill ``p`` with the probability of each level or, for an ordinal model, with the cumulative ones."""
        cdef Py_ssize_t i, a
        cdef double top, total
        if self.ordinal:
            self.combine(1, params + self.levels - 1, &self.spare[0, 0])
            for i in range(self.n):
                for a in range(self.levels - 1):
                    self.p[a, i] = _expit(params[a] - self.spare[0, i])
                self.p[self.levels - 1, i] = 1
            return
        for a in range(1, self.levels):
            self.combine(0, params + (a - 1) * self.k, &self.p[a, 0])
        for i in range(self.n):
            top = total = self.p[0, i] = 0
            for a in range(1, self.levels):
                top = max(top, self.p[a, i])
            for a in range(self.levels):
                self.p[a, i] = 1 if self.p[a, i] == top else exp(self.p[a, i] - top)
                total += self.p[a, i]
            for a in range(self.levels):
                self.p[a, i] /= total

    cdef double objective(self, const double *params, const Py_ssize_t *y, const double *prior) noexcept nogil:
        """Minus the log posterior."""
        cdef Py_ssize_t i
        cdef double value = 0, product = 1
        for i in range(self.levels - 2 if self.ordinal else 0):
            if not params[i] < params[i + 1]:
                return INFINITY
        self.evaluate(params)
        for i in range(self.n):
            product *= max(self.p[y[i], i] - (self.p[y[i] - 1, i] if self.ordinal and y[i] else 0), 1e-100)
            if product < 1e-200:
                value, product = value - log(product), 1
        for i in range(self.size):
            value += 0.5 * params[i] * dot(self.size, prior + i * self.size, params)
        return value - log(product)

    cdef void add_block(self, int first, double sign, double *weight, double *out) noexcept nogil:
        """Add sign * x[first:] @ diag(weight) @ x[first:].T to a block of the information. Spoils ``weight``."""
        cdef int i, j, count = self.k - first
        cdef double zero = 0
        cdef double *block = &self.spare[2, 0]
        if not count:
            return
        for i in range(self.n):
            weight[i] = sqrt(weight[i])
        for j in range(count):
            set_product(self.n, weight, &self.x[first + j, 0], &self.scaled[j, 0])
        dsyrk("L", "T", &count, &self.n, &sign, &self.scaled[0, 0], &self.n, &zero, block, &count)
        for i in range(count):
            for j in range(count):
                out[i * self.size + j] += block[min(i, j) * count + max(i, j)]

    cdef void multinomial_terms(self, const Py_ssize_t *y, double *gradient, double *information) noexcept nogil:
        cdef Py_ssize_t a, b, i, j
        cdef double *by_row = &self.spare[0, 0]
        for a in range(1, self.levels):
            for i in range(self.n):
                by_row[i] = (y[i] == a) - self.p[a, i]
            for j in range(self.k):
                gradient[(a - 1) * self.k + j] += dot(self.n, by_row, &self.x[j, 0])
            for b in range(1, a + 1):
                for i in range(self.n):
                    by_row[i] = self.p[a, i] * (1 - self.p[a, i] if a == b else self.p[b, i])
                self.add_block(0, 1 if a == b else -1, by_row, information + ((a - 1) * self.size + b - 1) * self.k)

    cdef void ordinal_terms(self, const double *params, const Py_ssize_t *y, double *gradient,
                            double *information) noexcept nogil:
        """A row's log-likelihood is log F(upper) + log(1 - F(lower)) + log(1 - exp(lower - upper))."""
        cdef Py_ssize_t a, i, j, cuts = self.levels - 1
        cdef double upper, lower, push, count
        cdef double *by_row = &self.spare[0, 0]
        for a in range(cuts):
            count = 0
            for i in range(self.n):
                by_row[i] = (y[i] == a or y[i] == a + 1) * self.p[a, i] * (1 - self.p[a, i])
                gradient[a] += (y[i] == a) * (1 - self.p[a, i]) - (y[i] == a + 1) * self.p[a, i]
                count += y[i] == a
            information[a * (self.size + 1)] += dot(self.n, by_row, &self.x[0, 0])
            for j in range(1, self.k):
                information[(cuts + j - 1) * self.size + a] -= dot(self.n, by_row, &self.x[j, 0])
            if a:
                push = 1 / expm1(params[a] - params[a - 1])
                gradient[a] += count * push
                gradient[a - 1] -= count * push
                push = count * push * (1 + push)
                information[a * (self.size + 1)] += push
                information[(a - 1) * (self.size + 1)] += push
                information[a * self.size + a - 1] -= push
        for i in range(self.n):
            upper, lower = self.p[y[i], i], self.p[y[i] - 1, i] if y[i] else 0
            by_row[i], self.spare[1, i] = upper + lower - 1, upper * (1 - upper) + lower * (1 - lower)
        for j in range(1, self.k):
            gradient[cuts + j - 1] += dot(self.n, by_row, &self.x[j, 0])
        self.add_block(1, 1, &self.spare[1, 0], information + cuts * (self.size + 1))

    def probabilities(self, const double[:, ::1] z, const double[::1] params):
        """The cumulative probability of each level, as (levels, rows)."""
        self.x = np.empty((self.k, self.n))
        with nogil:
            self.gather(z)
            self.evaluate(&params[0])
        return np.array(self.p) if self.ordinal else np.cumsum(self.p, axis=0)

    def fit(self, const double[:, ::1] z, const Py_ssize_t[::1] y, const double[:, ::1] prior, double[::1] params):
        """Move ``params`` to the posterior mode by Newton's method; ``prior`` is a precision matrix.

        Returns the lower Cholesky factor of the posterior's precision, and whether the mode was reached.
        """
        cdef Py_ssize_t j, iteration, halving
        cdef int unit = 1, info = 0
        cdef bint converged = False
        cdef double value, trial, length, work = 0
        root = np.empty((self.size, self.size))
        cdef double[:, ::1] information = root, vectors = np.empty((2, self.size))
        cdef double *gradient = &vectors[0, 0]
        cdef double *step = &vectors[1, 0]
        self.x, self.scaled = np.empty((2, self.k, self.n))
        with nogil:
            self.gather(z)
            value = self.objective(&params[0], &y[0], &prior[0, 0])
            for iteration in range(100):
                memcpy(&information[0, 0], &prior[0, 0], self.size * self.size * sizeof(double))
                for j in range(self.size):
                    gradient[j] = -dot(self.size, &prior[j, 0], &params[0])
                if self.ordinal:
                    self.ordinal_terms(&params[0], &y[0], gradient, &information[0, 0])
                else:
                    self.multinomial_terms(&y[0], gradient, &information[0, 0])
                memcpy(step, gradient, self.size * sizeof(double))
                dpotrf("U", &self.size, &information[0, 0], &self.size, &info)
                if info != 0:
                    break
                dpotrs("U", &self.size, &unit, &information[0, 0], &self.size, step, &self.size, &info)
                add_scaled(self.size, 1, step, &params[0])
                # A last step of under half a standard error leaves an error far below the spread of a draw.
                if dot(self.size, gradient, step) < 0.2:
                    converged = True
                    break
                length = 1
                for halving in range(40):
                    trial = self.objective(&params[0], &y[0], &prior[0, 0])
                    if trial <= value:
                        break
                    length /= 2
                    add_scaled(self.size, -length, step, &params[0])
                value = trial
                allow_interrupt(&work, <double>self.n * self.size * self.size)
        self.x = self.scaled = None  # a chain holds many models, and these are as large as the table
        return np.tril(root), converged
