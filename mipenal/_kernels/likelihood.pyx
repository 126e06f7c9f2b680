"""Maximum-likelihood fits of many small models by Newton's method."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemv, dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dpotri, dpotrs

from .common cimport (GAUSSIAN, add_scaled, allow_interrupt, check_family, dot, family_terms,
                      largest_where_positive, set_product)

cdef enum:
    CONVERGED = 0
    COLLINEAR = 1
    SEPARATED = 2
    UNFINISHED = 3
    FEW_COLUMNS = 12  # up to here, plain dot products beat the set-up cost of BLAS


cdef class Newton:
    """One fit at a time, on buffers that are allocated once. A subclass gives the loss and its derivatives.

    ``z`` is the (k, n) design and ``eta`` the linear predictor. A fit has converged when its next step would move no
    linear predictor by more than ``tol``.

    With several ``equations``, a row has that many linear predictors. Then ``eta`` and ``slope`` hold one equation
    after another, and coefficient j * equations + e is that of column j in equation e.
    """

    def __init__(self, int n, int k, double ridge, double tol, int equations=1):
        self.n = n
        self.k = k
        self.equations = equations
        self.size = k * equations
        self.ridge = ridge
        self.tol = tol
        self.z, self.scaled = np.empty((2, k, n))
        self.eta, self.move, self.slope = np.empty((3, <Py_ssize_t>n * equations))
        self.diagonal = np.empty(self.size)

    cdef void select(self, Py_ssize_t copy) noexcept nogil:
        """Turn to the outcome of another imputation."""

    cdef double evaluate(self) noexcept nogil:
        """The weighted loss at ``eta``. Its derivative in each linear predictor goes to ``slope``."""

    cdef int hessian(self, double *out) except -1 nogil:
        """One triangle of the Hessian where the loss was last evaluated. ``diagonal`` gets each column's scale."""

    cdef int add_gram(self, int rows, double sign, double *out) except -1 nogil:
        """out += sign * scaled[:, :rows] @ scaled[:, :rows].T, in blocks between which Ctrl-C gets through."""
        cdef double one = 1, per_row = <double>self.k * self.k
        cdef int count, first = 0
        while first < rows:
            count = <int>min(rows - first, max(4e9 / per_row, 128))
            dsyrk("L", "T", &self.k, &count, &sign, &self.scaled[0, first], &self.n, &one, out, &self.k)
            first += count
            allow_interrupt(&self.work, count * per_row)
        return 0

    cdef int weighted_gram(self, double *weight, double *out) except -1 nogil:
        """out = z @ diag(weight) @ z.T, and ``diagonal`` is its diagonal. Spoils ``weight``."""
        cdef int i, j
        if self.k <= FEW_COLUMNS:
            for j in range(self.k):
                set_product(self.n, weight, &self.z[j, 0], &self.scaled[0, 0])
                for i in range(j, self.k):
                    out[j * self.k + i] = dot(self.n, &self.scaled[0, 0], &self.z[i, 0])
        else:
            for i in range(self.n):
                weight[i] = sqrt(max(weight[i], 0))
            for j in range(self.k):
                set_product(self.n, weight, &self.z[j, 0], &self.scaled[j, 0])
            memset(out, 0, sizeof(double) * self.k * self.k)
            self.add_gram(self.n, 1, out)
        for j in range(self.k):
            self.diagonal[j] = out[j * self.k + j]
        return 0

    cdef void add_predictors(self, double *coef, double keep, double *out) noexcept nogil:
        """out = keep * out + coef @ z, for one equation after another."""
        cdef int e, unit = 1
        cdef double one = 1
        for e in range(self.equations):
            dgemv("N", &self.n, &self.k, &one, &self.z[0, 0], &self.n, coef + e, &self.equations, &keep,
                  out + <Py_ssize_t>e * self.n, &unit)

    cdef double objective(self, const double *coef) noexcept nogil:
        self.loss = self.evaluate()
        return self.loss + 0.5 * self.ridge * dot(self.size, coef, coef)

    cdef bint factorise(self, double *hessian) except -1 nogil:
        """Cholesky factor of the Hessian; false if a column is, to rounding, a combination of earlier ones."""
        cdef int j, info
        self.hessian(hessian)
        for j in range(self.size):
            hessian[j * self.size + j] += self.ridge
        dpotrf("L", &self.size, hessian, &self.size, &info)
        for j in range(self.size):
            if info != 0 or not hessian[j * self.size + j] ** 2 > 1e-12 * (self.diagonal[j] + self.ridge):
                return False
        return True

    cdef int solve(self, double *coef, double *covariance, double *step) except -1 nogil:
        """``eta`` holds the offset. Returns the status."""
        cdef Py_ssize_t rows = self.n
        cdef int e, i, j, iteration, halvings, info, unit = 1
        cdef double before, after, reach, length
        cdef double *eta = &self.eta[0]
        cdef double *move = &self.move[0]
        self.add_predictors(coef, 1, eta)
        after = self.objective(coef)
        for iteration in range(200):
            allow_interrupt(&self.work, <double>self.n * self.size * self.size)
            if (iteration == 0 or not self.is_quadratic) and not self.factorise(covariance):
                return COLLINEAR if iteration == 0 else SEPARATED
            for j in range(self.size):
                i, e = j // self.equations, j % self.equations
                step[j] = -dot(self.n, &self.z[i, 0], &self.slope[e * rows]) - self.ridge * coef[j]
            dpotrs("L", &self.size, &unit, covariance, &self.size, step, &self.size, &info)
            self.add_predictors(step, 0, move)
            reach = largest_where_positive(self.n, move, self.weight)
            for e in range(1, self.equations):
                reach = max(reach, largest_where_positive(self.n, &self.move[e * rows], self.weight))
            # Least squares needs one step; a second removes the rounding error of the normal equations.
            if iteration == 1 if self.is_quadratic else reach <= self.tol:
                add_scaled(self.size, 1, step, coef)
                break
            before = after
            length = 1 if self.is_quadratic else min(1, 20 / reach)
            add_scaled(self.size, length, step, coef)
            add_scaled(rows * self.equations, length, move, eta)
            for halvings in range(40):
                after = self.objective(coef)
                if after <= before + 1e-12 * fabs(before):
                    break
                length /= 2
                add_scaled(self.size, -length, step, coef)
                add_scaled(rows * self.equations, -length, move, eta)
            # Long steps that gain nothing run along a ridge to infinity.
            if not self.is_quadratic and self.ridge == 0 and reach > 0.5 and before - after < 1e-11:
                if length == 1 or iteration > 30:
                    return SEPARATED
        else:
            return UNFINISHED
        dpotri("L", &self.size, covariance, &self.size, &info)
        for i in range(self.size):
            for j in range(i):
                covariance[i * self.size + j] = covariance[j * self.size + i]
        return CONVERGED


cdef class RowSumNewton(Newton):
    """For a loss that is a sum over rows. ``y`` is (imputations, n)."""

    cdef int family
    cdef const double[:, ::1] y
    cdef const double *own_y
    cdef double[::1] row_loss, curvature

    def __init__(self, int family, const double[:, ::1] y, int k, double ridge, double tol):
        check_family(family)
        super().__init__(y.shape[1], k, ridge, tol)
        self.family = family
        self.is_quadratic = family == GAUSSIAN
        self.y = y
        self.row_loss, self.curvature = np.empty((2, self.n))

    cdef void select(self, Py_ssize_t copy) noexcept nogil:
        self.own_y = &self.y[copy, 0]

    cdef double evaluate(self) noexcept nogil:
        family_terms(self.family, self.n, self.own_y, &self.eta[0], &self.row_loss[0], &self.slope[0],
                     &self.curvature[0])
        set_product(self.n, self.weight, &self.slope[0], &self.slope[0])
        return dot(self.n, self.weight, &self.row_loss[0])

    cdef int hessian(self, double *out) except -1 nogil:
        set_product(self.n, self.weight, &self.curvature[0], &self.curvature[0])
        return self.weighted_gram(&self.curvature[0], out)


def fit_models(Newton newton, const double[:, :, ::1] x, Py_ssize_t first, const double[:, ::1] offset,
               const double[::1] weight, const Py_ssize_t[:, ::1] columns, double[:, :, ::1] coef, results):
    """Fit each model, a row of ``columns``, to the imputations from ``first`` on, whose designs are ``x``.

    ``coef`` (models, all imputations, k) holds starting values and is overwritten. The weights have mean one.
    ``offset`` has a row for each imputation, which is as long as ``newton.eta``.
    ``results`` receive the inverse Hessians, the summed losses, the last steps and the status codes.
    """
    cdef Py_ssize_t c, d, i, j, k = columns.shape[1], n = x.shape[1]
    cdef double[:, :, :, ::1] covariance = results[0]
    cdef double[:, ::1] loss = results[1]
    cdef double[:, :, ::1] step = results[2]
    cdef Py_ssize_t[:, ::1] status = results[3]
    cdef double[:, ::1] z = newton.z
    with nogil:
        newton.weight = &weight[0]
        for d in range(first, first + x.shape[0]):
            newton.select(d)
            for c in range(columns.shape[0]):
                for j in range(k):
                    # Neighbouring models share most of their columns.
                    if c == 0 or columns[c, j] != columns[c - 1, j]:
                        for i in range(n):
                            z[j, i] = x[d - first, i, columns[c, j]]
                memcpy(&newton.eta[0], &offset[d, 0], newton.eta.shape[0] * sizeof(double))
                status[c, d] = newton.solve(&coef[c, d, 0], &covariance[c, d, 0, 0], &step[c, d, 0])
                loss[c, d] = newton.loss
