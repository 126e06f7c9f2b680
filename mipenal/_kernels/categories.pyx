"""Multinomial and proportional-odds models for chained equations.

The predictors are some columns of a table ``z``, beginning with a column of ones. Levels are numbered from zero.
A multinomial model has a row of coefficients for each level but the first. A proportional-odds model has its
thresholds and then its slopes: logit P(y <= level) = threshold - x @ slopes.
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, fabs, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from .common cimport add_scaled, allow_interrupt, dot, set_scaled


cdef extern from "categories.h" nogil:
    void to_probabilities(Py_ssize_t levels, Py_ssize_t n, double *p, double *spare)
    void level_sums(Py_ssize_t n, const double *p, const double *total, const double *u, double *out)
    void tilt_level(Py_ssize_t n, double shift, double stretch, const double *u, double *p, double *total)

cdef enum:
    BLOCK = 256  # rows in one BLAS call for the information
    WHOLE_UP_TO = 2000  # parameters; a larger Hessian is factorised in blocks
    REUSE_FROM = 2_000_000  # rows times squared parameters; below this, a fresh Hessian costs little


cdef inline double _expit(double value) noexcept nogil:
    return 1 / (1 + exp(-value))


cdef int _cholesky(int size, double *matrix) except -1 nogil:
    """As dpotrf("U"), whose status it returns, but Ctrl-C gets through between the blocks of a large matrix."""
    cdef int count, rest, info, done = 0
    cdef double one = 1, minus_one = -1, work = 0
    cdef double *above
    cdef double *corner
    cdef Py_ssize_t stride = size
    while done < size:
        count = size if size <= WHOLE_UP_TO else min(BLOCK, size - done)
        rest = size - done - count
        above = matrix + done * stride
        corner = above + done
        if done:
            dsyrk("U", "T", &count, &done, &minus_one, above, &size, &one, corner, &size)
        dpotrf("U", &count, corner, &size, &info)
        if info != 0 or not rest:
            return abs(info)
        dgemm("T", "N", &count, &rest, &done, &minus_one, above, &size, above + count * stride, &size, &one,
              corner + count * stride, &size)
        dtrsm("L", "U", "T", "N", &count, &rest, &one, corner, &size, corner + count * stride, &size)
        done += count
        allow_interrupt(&work, <double>count * done * rest)
    return 0


cdef class CategoryKernel:
    """One variable's model on some ``rows`` of the table as it stands.

    ``offset`` is added to the log odds of each level but the first or, as one row, to an ordinal model's x @ slopes.
    """

    cdef bint ordinal, has_offset
    cdef int levels, n, k, size
    cdef const double[:, ::1] offset
    cdef double[:, ::1] x, p, by_level, spare, scaled
    cdef double[::1] ones

    def __init__(self, bint ordinal, int levels, const double[:, ::1] z, const Py_ssize_t[::1] rows,
                 const Py_ssize_t[::1] columns, const double[:, ::1] offset=None):
        cdef Py_ssize_t i, j
        cdef const double *row
        self.ordinal = ordinal
        self.levels = levels
        self.n = rows.shape[0]
        self.k = columns.shape[0]
        self.size = levels + self.k - 2 if ordinal else (levels - 1) * self.k
        self.has_offset = offset is not None
        self.offset = offset
        self.x = np.empty((self.n, self.k))
        self.p, self.by_level = np.empty((2, levels, self.n))
        self.spare = np.empty((3, max(self.n, self.k * self.k)))
        self.scaled = np.empty((BLOCK, self.k))
        self.ones = np.ones(self.n)
        with nogil:
            for i in range(self.n):
                row = &z[rows[i], 0]
                for j in range(self.k):
                    self.x[i, j] = row[columns[j]]

    cdef void combine(self, int count, int first, const double *coef, double *out) noexcept nogil:
        """out = coef @ x[:, first:].T, for ``count`` rows of coefficients."""
        cdef int width = self.k - first, unit = 1
        cdef double one = 1, zero = 0
        if not width:
            memset(out, 0, count * self.n * sizeof(double))
        elif count == 1:
            dgemv("T", &width, &self.n, &one, &self.x[0, first], &self.k, <double *>coef, &unit, &zero, out, &unit)
        else:
            dgemm("T", "N", &self.n, &count, &width, &one, &self.x[0, first], &self.k, <double *>coef, &width, &zero,
                  out, &self.n)

    cdef void add_products(self, int count, int first, double factor, double *by_row, double *out,
                           int stride) noexcept nogil:
        """out += factor * by_row @ x[:, first:], for ``count`` rows. A single one may have a ``stride``."""
        cdef int width = self.k - first, unit = 1
        cdef double one = 1
        if width and count == 1:
            dgemv("N", &width, &self.n, &factor, &self.x[0, first], &self.k, by_row, &unit, &one, out, &stride)
        elif width:
            dgemm("N", "N", &width, &count, &self.n, &factor, &self.x[0, first], &self.k, by_row, &self.n, &one, out,
                  &width)

    cdef void to_shares(self) noexcept nogil:
        """From x @ coefficients in ``p[1:]`` to probabilities."""
        if self.has_offset:
            add_scaled((self.levels - 1) * self.n, 1, &self.offset[0, 0], &self.p[1, 0])
        to_probabilities(self.levels, self.n, &self.p[0, 0], &self.spare[0, 0])

    cdef void evaluate(self, const double *params) noexcept nogil:
        """Fill ``p`` with the probability of each level or, for an ordinal model, with the cumulative ones."""
        cdef Py_ssize_t i, a
        if not self.ordinal:
            self.combine(self.levels - 1, 0, params, &self.p[1, 0])
            self.to_shares()
            return
        self.combine(1, 1, params + self.levels - 1, &self.spare[0, 0])
        if self.has_offset:
            add_scaled(self.n, 1, &self.offset[0, 0], &self.spare[0, 0])
        for i in range(self.n):
            for a in range(self.levels - 1):
                self.p[a, i] = _expit(params[a] - self.spare[0, i])
            self.p[self.levels - 1, i] = 1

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

    cdef void add_block(self, int first, double sign, const double *weight, double *out) noexcept nogil:
        """Add sign * x[:, first:].T @ diag(weight) @ x[:, first:] to a block of the information."""
        cdef int i, j, start = 0, count, width = self.k - first
        cdef double one = 1
        cdef double *block = &self.spare[2, 0]
        memset(block, 0, width * width * sizeof(double))
        while width and start < self.n:
            count = min(BLOCK, self.n - start)
            for i in range(count):
                set_scaled(width, sqrt(weight[start + i]), &self.x[start + i, first], &self.scaled[i, 0])
            dsyrk("L", "N", &width, &count, &sign, &self.scaled[0, 0], &self.k, &one, block, &width)
            start += count
        for i in range(width):
            for j in range(width):
                out[i * self.size + j] += block[min(i, j) * width + max(i, j)]

    cdef void multinomial_gradient(self, const Py_ssize_t *y, double *gradient) noexcept nogil:
        cdef Py_ssize_t i
        set_scaled(self.levels * self.n, -1, &self.p[0, 0], &self.by_level[0, 0])
        for i in range(self.n):
            self.by_level[y[i], i] += 1
        self.add_products(self.levels - 1, 0, 1, &self.by_level[1, 0], gradient, 1)

    cdef int multinomial_information(self, double *information) except -1 nogil:
        """Block (a, b) is X' diag(p[a] (1[a = b] - p[b])) X."""
        cdef Py_ssize_t a, b, i
        cdef double *weight = &self.spare[0, 0]
        cdef double work = 0
        for a in range(1, self.levels):
            for b in range(1, a + 1):
                for i in range(self.n):
                    weight[i] = self.p[a, i] * (1 - self.p[a, i] if a == b else self.p[b, i])
                self.add_block(0, 1 if a == b else -1, weight, information + ((a - 1) * self.size + b - 1) * self.k)
                allow_interrupt(&work, <double>self.n * (self.k * self.k + 50))
        return 0

    cdef void ordinal_terms(self, const double *params, const Py_ssize_t *y, double *gradient,
                            double *information) noexcept nogil:
        """A row's log-likelihood is log F(upper) + log(1 - F(lower)) + log(1 - exp(lower - upper))."""
        cdef Py_ssize_t a, i, cuts = self.levels - 1
        cdef double upper, lower, push, count
        cdef double *by_row = &self.spare[0, 0]
        for a in range(cuts):
            count = 0
            for i in range(self.n):
                by_row[i] = (y[i] == a or y[i] == a + 1) * self.p[a, i] * (1 - self.p[a, i])
                gradient[a] += (y[i] == a) * (1 - self.p[a, i]) - (y[i] == a + 1) * self.p[a, i]
                count += y[i] == a
            information[a * (self.size + 1)] += dot(self.n, by_row, &self.ones[0])
            self.add_products(1, 1, -1, by_row, information + cuts * self.size + a, self.size)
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
        self.add_products(1, 1, 1, by_row, gradient + cuts, 1)
        self.add_block(1, 1, &self.spare[1, 0], information + cuts * (self.size + 1))

    def gram(self):
        return np.asarray(self.x).T @ np.asarray(self.x)

    def probabilities(self, const double[::1] params):
        """The probability of each level, as (levels, rows)."""
        with nogil:
            self.evaluate(&params[0])
        # A draw may cross two thresholds of an ordinal model. The level between them then trades places.
        return np.diff(np.sort(self.p, axis=0), axis=0, prepend=0) if self.ordinal else np.array(self.p)

    cdef void find_directions(self, const double *mode, const double *drawn, const double *counts,
                              double[:, ::1] direction, double *centre, double *wanted) noexcept nogil:
        """For each level: its fitted log odds u against the average level, and the sum of p u that a draw stands for.

        u is centred with the weights p (1 - p), so that the intercept does not move the sum, which is taken to first
        order in drawn - mode. ``by_level`` is left with the draw's log odds.
        """
        cdef Py_ssize_t i, a, others = (self.levels - 1) * self.n
        cdef double *average = &self.spare[0, 0]
        cdef double *change = &self.spare[1, 0]
        cdef double *mean_change = &self.spare[2, 0]
        memset(&direction[0, 0], 0, self.n * sizeof(double))
        memset(&self.by_level[0, 0], 0, self.n * sizeof(double))
        self.combine(self.levels - 1, 0, mode, &direction[1, 0])
        self.combine(self.levels - 1, 0, drawn, &self.by_level[1, 0])
        memcpy(&self.p[1, 0], &direction[1, 0], others * sizeof(double))
        self.to_shares()

        memset(average, 0, self.n * sizeof(double))
        memset(mean_change, 0, self.n * sizeof(double))
        for a in range(1, self.levels):
            add_scaled(self.n, counts[a] / self.n, &direction[a, 0], average)
            for i in range(self.n):
                mean_change[i] += self.p[a, i] * (self.by_level[a, i] - direction[a, i])
        for a in range(self.levels):
            for i in range(self.n):
                change[i] = self.p[a, i] * (1 - self.p[a, i]) + 1e-12
            centre[a] = dot(self.n, change, &direction[a, 0]) - dot(self.n, change, average)
            centre[a] /= dot(self.n, change, &self.ones[0])
            # d p[a] = p[a] (change[a] - sum_b p[b] change[b]), where change is that of the log odds.
            for i in range(self.n):
                change[i] = self.p[a, i] * (1 + self.by_level[a, i] - direction[a, i] - mean_change[i])
                direction[a, i] -= average[i] + centre[a]
            wanted[a] = dot(self.n, change, &direction[a, 0])

    cdef bint adjust_level(self, Py_ssize_t a, const double *u, double count, double wanted, double stiffness,
                           double *total, double *shift, double *stretch, double *variance) noexcept nogil:
        """A Newton step for the log odds shift + stretch * u of one level. Returns whether it needed one.

        The probabilities are ``p / total``. The equations are sum p = count and sum p u = wanted - stiffness * stretch.
        """
        cdef double sums[6]
        level_sums(self.n, &self.p[a, 0], total, u, sums)
        cdef double count_gap = count - sums[0]
        cdef double sum_gap = wanted - stiffness * stretch[0] - sums[1]
        cdef double w = sums[2] + 0.1  # under separation, a tenth of a subject is near enough
        cdef double wu = sums[3], wuu = sums[4] + stiffness, reach = sums[5]
        cdef double determinant = w * wuu - wu * wu
        cdef double by_shift = (wuu * count_gap - wu * sum_gap) / determinant
        cdef double by_stretch = (w * sum_gap - wu * count_gap) / determinant
        variance[0] = sums[2]
        if by_shift * count_gap + by_stretch * sum_gap < 0.01:  # a tenth of a standard error
            return False
        cdef double length = min(1, 3 / (fabs(by_shift) + fabs(by_stretch) * reach))  # no log odds move by over 3
        shift[0] += length * by_shift
        stretch[0] += length * by_stretch
        tilt_level(self.n, length * by_shift, length * by_stretch, u, &self.p[a, 0], total)
        return True

    def balance(self, const double[::1] mode, const double[::1] drawn, const double[::1] counts,
                const double[::1] stiffness):
        """Correct a normal draw of a multinomial model for the skewness of the posterior.

        Level a's log odds gain shift[a] + stretch[a] * u[a], with u[a] its fitted log odds against the average level,
        so that the draw expects the observed ``counts``, and as strong an association along u as it stands for.
        ``stiffness`` is a prior precision of each stretch. Returns shift, stretch and each count's variance.
        """
        cdef Py_ssize_t a, cycle
        cdef bint moved = True
        cdef double *total = &self.spare[0, 0]
        found = np.zeros((5, self.levels))
        cdef double[::1] shift = found[0], stretch = found[1], variance = found[2], centre = found[3], wanted = found[4]
        cdef double[:, ::1] direction = np.empty((self.levels, self.n))
        with nogil:
            self.find_directions(&mode[0], &drawn[0], &counts[0], direction, &centre[0], &wanted[0])
            memcpy(&self.p[0, 0], &self.by_level[0, 0], self.levels * self.n * sizeof(double))
            self.to_shares()
            for cycle in range(30):
                memset(total, 0, self.n * sizeof(double))
                for a in range(self.levels):
                    add_scaled(self.n, 1, &self.p[a, 0], total)
                moved = False
                for a in range(self.levels):
                    moved |= self.adjust_level(a, &direction[a, 0], counts[a], wanted[a], stiffness[a], total,
                                               &shift[a], &stretch[a], &variance[a])
                if not moved:
                    break
        return found[0] - found[1] * found[3], found[1], found[2]

    cdef int newton_step(self, const Py_ssize_t *y, const double *prior, const double *params, bint refresh,
                         double *root, double *gradient, double *step) except -1 nogil:
        """step = inv(root @ root.T) @ gradient at the evaluated ``params``. Returns LAPACK's status."""
        cdef Py_ssize_t j
        cdef int unit = 1, info = 0
        for j in range(self.size):
            gradient[j] = -dot(self.size, prior + j * self.size, params)
        if refresh:
            memcpy(root, prior, self.size * self.size * sizeof(double))
        if self.ordinal:
            self.ordinal_terms(params, y, gradient, root)
        else:
            self.multinomial_gradient(y, gradient)
            if refresh:
                self.multinomial_information(root)
        if refresh:
            info = _cholesky(self.size, root)
        if info == 0:
            memcpy(step, gradient, self.size * sizeof(double))
            dpotrs("U", &self.size, &unit, root, &self.size, step, &self.size, &info)
        return info

    def fit(self, const Py_ssize_t[::1] y, const double[:, ::1] prior, double[::1] params, double[:, ::1] root,
            bint has_root):
        """Move ``params`` to the posterior mode by Newton's method, and return whether it was reached.

        ``prior`` is a precision matrix. The lower triangle of ``root`` becomes the Cholesky factor of the posterior's
        precision. A large multinomial one costs as much as dozens of gradients, and hardly changes between sweeps, so
        it is kept (``has_root``) for as long as the steps that it gives shrink quickly.
        """
        cdef Py_ssize_t iteration, halving
        cdef bint converged = False, reuses = not self.ordinal and <double>self.n * self.size * self.size >= REUSE_FROM
        cdef bint refresh = not (has_root and reuses)
        cdef double value, trial, length, work = 0
        cdef double distance, last_distance = INFINITY  # from the mode, in squared standard errors
        cdef double[:, ::1] vectors = np.empty((2, self.size))
        cdef double *gradient = &vectors[0, 0]
        cdef double *step = &vectors[1, 0]
        with nogil:
            value = self.objective(&params[0], &y[0], &prior[0, 0])
            for iteration in range(100):
                if self.newton_step(&y[0], &prior[0, 0], &params[0], refresh, &root[0, 0], gradient, step) != 0:
                    break
                distance = dot(self.size, gradient, step)
                add_scaled(self.size, 1, step, &params[0])
                # A draw lies at a distance of about size, so the error after this last step is far below its spread.
                if distance < max(0.2, 0.005 * self.size):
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
                refresh = not reuses or length < 1 or distance > min(0.5 * last_distance, 3 * self.size)
                last_distance = distance
                allow_interrupt(&work, <double>self.n * self.size * self.size)
        return converged
