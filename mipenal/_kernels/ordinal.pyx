"""Newton's method for P(Y <= j) = F(threshold[j] - eta), in the slopes and the thresholds together.

Rows are sorted by level, so that every sum is one over a run of rows. ordinal.h has the formulas of a row.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, fmax, isfinite, log
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dpotri, dpotrs

from .common cimport add_scaled, allow_interrupt, dot, largest_where_positive
from .likelihood cimport Newton


cdef extern from "ordinal.h" nogil:
    enum:
        PROBIT
        CLOGLOG
    ctypedef struct level_sums:
        double loss, upper_slope, coupling
    double sum_of(Py_ssize_t n, const double *values)
    level_sums ordinal_terms(int link, Py_ssize_t n, const double *eta, const double *weight, double lower,
                             double upper, double *slope, double *at_lower, double *at_upper, double *work)

cdef enum:
    CONVERGED = 0
    COLLINEAR = 1
    SEPARATED = 2
    UNFINISHED = 3


cdef class OrdinalNewton(Newton):
    """For ``n`` rows that have a weight. The ``count`` levels that they have are numbered r = 0, 1, ...

    Level r has the rows ``first[r]:first[r + 1]``. ``point`` holds the k slopes, and then the upper threshold of each
    level but the last.
    """

    cdef int link, levels, count
    cdef Py_ssize_t[::1] order, first, rank, place
    cdef double[::1] point, step, gradient, matrix, gram, coupling
    cdef double[::1] sorted_weight, at_lower, at_upper, scratch

    def __init__(self, int link, int levels, int n, int k, double ridge, double tol):
        super().__init__(n, max(k, 1), ridge, tol)
        self.k = k
        self.link = link
        self.levels = levels
        self.order = np.empty(n, np.intp)
        self.first, self.rank, self.place = np.empty((3, levels + 1), np.intp)
        self.point, self.step, self.gradient, self.coupling, self.diagonal = np.zeros((5, k + levels))
        self.matrix, self.gram = np.zeros((2, (k + levels) ** 2))
        self.sorted_weight, self.at_lower, self.at_upper = np.empty((3, n))
        self.scratch = np.empty(2 * <Py_ssize_t>n)
        self.weight = &self.sorted_weight[0]

    cdef void sort(self, const double[::1] y, const double[::1] weight) noexcept nogil:
        """``rank[j]`` becomes the number of levels up to j that occur."""
        cdef Py_ssize_t i, j, rows
        self.place[:] = 0
        for i in range(y.shape[0]):
            self.place[<Py_ssize_t>y[i]] += weight[i] > 0
        self.count = self.first[0] = 0
        for j in range(self.levels):
            rows, self.place[j] = self.place[j], self.first[self.count]
            if rows:
                self.count += 1
                self.first[self.count] = self.place[j] + rows
            self.rank[j] = self.count
        for i in range(y.shape[0]):
            if weight[i] > 0:
                j = <Py_ssize_t>y[i]
                self.order[self.place[j]] = i
                self.sorted_weight[self.place[j]] = weight[i]
                self.place[j] += 1
        self.size = self.k + self.count - 1

    cdef Py_ssize_t position(self, Py_ssize_t j) noexcept nogil:
        """Where parameter j of the model with all levels stands in ``point``, or -1 if it is infinite."""
        if j < self.k:
            return j
        return self.k + self.rank[j - self.k] - 1 if 0 < self.rank[j - self.k] < self.count else -1

    cdef bint start_at(self, const double *thresholds) noexcept nogil:
        """False if they give no finite loss."""
        cdef Py_ssize_t j
        for j in range(self.k, self.k + self.levels - 1):
            if self.position(j) >= 0:
                self.point[self.position(j)] = thresholds[j - self.k]
                if not isfinite(thresholds[j - self.k]):
                    return False
        self.loss = self.evaluate()
        return isfinite(self.loss)

    cdef void start_afresh(self) noexcept nogil:
        """About the quantiles of the levels' shares, around the mean linear predictor."""
        cdef Py_ssize_t r, end
        cdef double odds, mean = dot(self.n, self.weight, &self.eta[0]) / sum_of(self.n, self.weight)
        for r in range(self.count - 1):
            end = self.first[r + 1]
            odds = sum_of(end, self.weight) / sum_of(self.n - end, self.weight + end)
            odds = log(1 + odds) if self.link == CLOGLOG else odds
            self.point[self.k + r] = mean + log(odds) / (1.7 if self.link == PROBIT else 1)
        self.loss = self.evaluate()

    cdef double evaluate(self) noexcept nogil:
        """The thresholds' part of ``gradient`` is written too. The loss is infinite unless they rise."""
        cdef Py_ssize_t r, i, rows
        cdef double lower, upper = -INFINITY, loss = 0
        cdef level_sums sums
        for r in range(self.count):
            lower = upper
            upper = self.point[self.k + r] if r + 1 < self.count else INFINITY
            if not upper > lower:
                return INFINITY
            i = self.first[r]
            rows = self.first[r + 1] - i
            sums = ordinal_terms(self.link, rows, &self.eta[i], self.weight + i, lower, upper, &self.slope[i],
                                 &self.at_lower[i], &self.at_upper[i], &self.scratch[0])
            loss += sums.loss
            self.coupling[r] = sums.coupling
            self.gradient[self.k + r] = sums.upper_slope
            if r:  # a row's slopes in eta and in its two thresholds add up to zero
                self.gradient[self.k + r - 1] -= sums.upper_slope + sum_of(rows, &self.slope[i])
        return loss

    cdef int hessian(self, double *out) except -1 nogil:
        cdef Py_ssize_t i, j, r, t, below, above, k = self.k, size = self.size
        memset(out, 0, sizeof(double) * size * size)
        for i in range(self.n):
            self.scratch[i] = self.at_lower[i] + self.at_upper[i]
        self.weighted_gram(&self.scratch[0], &self.gram[0])
        for j in range(k):
            memcpy(out + j * size + j, &self.gram[j * k + j], sizeof(double) * (k - j))
        for r in range(self.count - 1):
            # This threshold is the upper one of level r and the lower one of the next, whose rows follow.
            t = k + r
            i = self.first[r]
            below = self.first[r + 1] - i
            above = self.first[r + 2] - i - below
            memcpy(&self.scratch[0], &self.at_upper[i], sizeof(double) * below)
            memcpy(&self.scratch[below], &self.at_lower[i + below], sizeof(double) * above)
            for j in range(k):
                out[j * size + t] = -dot(below + above, &self.scratch[0], &self.z[j, i])
            self.diagonal[t] = sum_of(below + above, &self.scratch[0]) + self.coupling[r] + self.coupling[r + 1]
            out[t * size + t] = self.diagonal[t] - self.ridge  # `factorise` adds it, but thresholds take none
            if t + 1 < size:
                out[t * size + t + 1] = -self.coupling[r + 1]
        return 0

    cdef double advance(self, double length) noexcept nogil:
        """Go so far along ``step``, and return the objective."""
        add_scaled(self.size, length, &self.step[0], &self.point[0])
        add_scaled(self.n, length, &self.move[0], &self.eta[0])
        self.loss = self.evaluate()
        return self.penalised_loss()

    cdef double penalised_loss(self) noexcept nogil:
        return self.loss + 0.5 * self.ridge * dot(self.k, &self.point[0], &self.point[0])

    cdef int maximise(self) except -1 nogil:
        """From a ``point`` that has been evaluated, by the rules of `Newton.solve`. Returns the status."""
        cdef int j, iteration, halvings, info, unit = 1
        cdef double before, reach, length, after = self.penalised_loss()
        cdef double *step = &self.step[0]
        memset(step, 0, sizeof(double) * self.size)
        if not isfinite(after):
            return UNFINISHED
        if self.size == 0:
            return CONVERGED
        for iteration in range(200):
            allow_interrupt(&self.work, <double>self.n * (self.k * self.k + 50))
            if not self.factorise(&self.matrix[0]):
                return COLLINEAR if iteration == 0 else SEPARATED
            for j in range(self.k):
                self.gradient[j] = dot(self.n, &self.z[j, 0], &self.slope[0]) + self.ridge * self.point[j]
            for j in range(self.size):
                step[j] = -self.gradient[j]
            dpotrs("L", &self.size, &unit, &self.matrix[0], &self.size, step, &self.size, &info)
            self.add_predictors(step, 0, &self.move[0])
            reach = largest_where_positive(self.n, &self.move[0], self.weight)
            for j in range(self.k, self.size):
                reach = fmax(reach, fabs(step[j]))
            if reach <= self.tol:
                add_scaled(self.size, 1, step, &self.point[0])
                dpotri("L", &self.size, &self.matrix[0], &self.size, &info)
                return CONVERGED
            before = after
            # Steps may grow with the predictors, since a narrow gap between separated levels takes long to open.
            length = min(1, fmax(20, largest_where_positive(self.n, &self.eta[0], self.weight)) / reach)
            after = self.advance(length)
            for halvings in range(40):
                if after <= before + 1e-12 * fabs(before):
                    break
                length /= 2
                after = self.advance(-length)
            # Long steps that gain nothing run along a ridge to infinity. A normal tail falls so fast that they shorten.
            if self.ridge == 0 and reach > 0.01 and before - after < 1e-11 and (length == 1 or iteration > 30):
                return SEPARATED
        return UNFINISHED

    cdef void report(self, double *thresholds, double[:, ::1] covariance) noexcept nogil:
        """An absent level has no room: its two thresholds are equal, or one is infinite and has no variance."""
        cdef Py_ssize_t i, j, a, b
        for i in range(covariance.shape[0]):
            a = self.position(i)
            if i >= self.k:
                thresholds[i - self.k] = self.point[a] if a >= 0 else INFINITY if self.rank[i - self.k] else -INFINITY
            for j in range(covariance.shape[0]):
                b = self.position(j)
                covariance[i, j] = self.matrix[min(a, b) * self.size + max(a, b)] if a >= 0 and b >= 0 else 0

    def fit(self, const double[:, :, ::1] x, Py_ssize_t first, const double[:, ::1] y, const double[:, ::1] offset,
            const double[::1] weight, const Py_ssize_t[:, ::1] columns, double[:, :, ::1] coef, results):
        """As `fit_models`. The last of the ``results`` are the thresholds, which hold a start or NaN.

        Where they are NaN, a fit starts from that to the imputation before, if that converged.
        """
        cdef Py_ssize_t c, d, i, j, source, k = self.k
        cdef double[:, :, :, ::1] covariance = results[0]
        cdef double[:, ::1] loss = results[1]
        cdef double[:, :, ::1] step = results[2]
        cdef Py_ssize_t[:, ::1] status = results[3]
        cdef double[:, :, ::1] thresholds = results[4]
        self.move[:] = 0
        with nogil:
            for d in range(first, first + x.shape[0]):
                self.sort(y[d], weight)
                for c in range(columns.shape[0]):
                    for i in range(self.n):
                        self.eta[i] = offset[d, self.order[i]]
                        for j in range(k):
                            self.z[j, i] = x[d - first, self.order[i], columns[c, j]]
                    source = d - (d > 0 and not isfinite(thresholds[c, d, 0]) and status[c, d - 1] == CONVERGED)
                    for j in range(k):
                        self.point[j] = coef[c, source, j]
                    self.add_predictors(&self.point[0], 1, &self.eta[0])
                    if not self.start_at(&thresholds[c, source, 0]):
                        self.start_afresh()
                    status[c, d] = self.maximise()
                    loss[c, d] = self.loss
                    for j in range(k):
                        coef[c, d, j] = self.point[j]
                        step[c, d, j] = self.step[j]
                    self.report(&thresholds[c, d, 0], covariance[c, d])
