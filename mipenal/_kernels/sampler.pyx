"""The linear draws of chained equations: Bayesian regression, and predictive mean matching on top of it."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemv, dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from .common cimport add_scaled, allow_interrupt, dot

cdef enum:
    DONORS = 5
    BLOCK = 256


cdef class Matcher:
    """Finds donors among up to ``capacity`` scored rows."""

    cdef uint64_t[:, ::1] keys
    cdef double[::1] ranked
    cdef Py_ssize_t[:, ::1] ties

    def __init__(self, Py_ssize_t capacity):
        self.keys, self.ranked = np.empty((2, capacity), np.uint64), np.empty(capacity)
        self.ties = np.empty((2, capacity), np.intp)

    cdef void rank(self, const double *score, Py_ssize_t n) noexcept nogil:
        """Radix sort by the single-precision distance from a typical score. The low half of a key is its row."""
        cdef uint32_t counts[4][256]
        cdef uint32_t bits, total, size
        cdef float rounded
        cdef Py_ssize_t i, digit
        cdef uint64_t *source = &self.keys[0, 0]
        cdef uint64_t *target = &self.keys[1, 0]
        cdef double a = score[0], b = score[n // 2], pivot = max(min(a, b), min(max(a, b), score[n - 1]))
        memset(counts, 0, sizeof(counts))
        for i in range(n):
            rounded = <float>(score[i] - pivot)
            memcpy(&bits, &rounded, 4)
            bits ^= (0U - (bits >> 31)) | 0x80000000U
            source[i] = (<uint64_t>bits << 32) | <uint64_t>i
            for digit in range(4):
                counts[digit][(bits >> (8 * digit)) & 255] += 1
        for digit in range(4):
            total = 0
            for i in range(256):
                size = counts[digit][i]
                counts[digit][i] = total
                total += size
            for i in range(n):
                bits = (source[i] >> (32 + 8 * digit)) & 255
                target[counts[digit][bits]] = source[i]
                counts[digit][bits] += 1
            source, target = target, source
        for i in range(n):
            self.ranked[i] = score[<uint32_t>source[i]]
            self.ties[0, i] = self.ties[0, i - 1] if i and fabs(self.ranked[i] - self.ranked[i - 1]) < 1e-13 else i
        for i in range(n - 1, -1, -1):
            self.ties[1, i] = self.ties[1, i + 1] if i < n - 1 and self.ties[0, i + 1] <= i else i + 1

    cdef Py_ssize_t donor(self, Py_ssize_t n, double wanted, double uniform) noexcept nogil:
        """One of the DONORS nearest rows. Rows with equal scores have equal chances, however many there are."""
        cdef const double *ranked = &self.ranked[0]
        cdef Py_ssize_t above = 0, below, length = n, half, _, at = 0, steps, first
        cdef bint down
        while length > 1:
            half = length // 2
            above += half * (ranked[above + half - 1] < wanted)
            length -= half
        above += ranked[above] < wanted
        below = above - 1
        uniform *= min(DONORS, n)
        steps = <Py_ssize_t>uniform
        for _ in range(steps + 1):
            down = above == n or (below >= 0 and wanted - ranked[below] < ranked[above] - wanted)
            at = below if down else above
            below -= down
            above += 1 - down
        first = self.ties[0, at]
        return <uint32_t>self.keys[0, first + <Py_ssize_t>((uniform - steps) * (self.ties[1, at] - first))]

    def match(self, const double[::1] score, const double[::1] wanted, const double[::1] uniform):
        """For each wanted score, the position in ``score`` of its donor."""
        cdef Py_ssize_t i
        donors = np.empty(wanted.shape[0], np.intp)
        cdef Py_ssize_t[::1] out = donors
        with nogil:
            self.rank(&score[0], score.shape[0])
            for i in range(wanted.shape[0]):
                out[i] = self.donor(score.shape[0], wanted[i], uniform[i])
        return donors


cdef class Sampler:
    """Regresses columns of the standardised table ``z`` on others, over the rows where they were observed.

    ``gram`` is z'z, which is kept true as cells change, or None. With it, a regression reads only the missing rows.
    ``widest`` bounds the columns of one regression, its target included.
    """

    cdef double[:, ::1] z, gram
    cdef double[::1] block, products, factor, score, observed_score
    cdef double[:, ::1] coef  # fitted and drawn, by predictor and then by column of z
    cdef Py_ssize_t[:, ::1] rows  # observed, missing
    cdef Py_ssize_t observed, missing
    cdef double sigma, work
    cdef bint has_gram
    cdef Matcher matcher

    def __init__(self, double[:, ::1] z, double[:, ::1] gram, Py_ssize_t widest):
        cdef Py_ssize_t n = z.shape[0]
        self.z, self.gram, self.has_gram = z, gram, gram is not None
        self.block = np.empty(BLOCK * widest)
        self.products, self.factor = np.empty((2, widest * widest))
        self.score, self.observed_score = np.empty((2, n))
        self.coef, self.rows = np.empty((4, z.shape[1])), np.empty((2, n), np.intp)
        self.matcher = Matcher(n)

    cdef void split_rows(self, const unsigned char *gap) noexcept nogil:
        cdef Py_ssize_t i, missing = 0
        for i in range(self.z.shape[0]):
            self.rows[0, i - missing] = self.rows[1, missing] = i
            missing += gap[i]
        self.observed, self.missing = self.z.shape[0] - missing, missing

    cdef void add_products(self, const Py_ssize_t *columns, int size, const Py_ssize_t *rows,
                           Py_ssize_t n) noexcept nogil:
        """Cross-products over some rows: of ``columns``, or in table order if those are all the columns."""
        cdef Py_ssize_t first = 0, i, j
        cdef int count
        cdef double one = 1
        memset(&self.products[0], 0, size * size * sizeof(double))
        while first < n:
            count = min(BLOCK, n - first)
            for i in range(count):
                if size == self.z.shape[1]:
                    memcpy(&self.block[i * size], &self.z[rows[first + i], 0], size * sizeof(double))
                else:
                    for j in range(size):
                        self.block[i * size + j] = self.z[rows[first + i], columns[j]]
            # products += triu(block.T @ block)
            dsyrk("L", "N", &size, &count, &one, &self.block[0], &size, &one, &self.products[0], &size)
            first += count

    cdef int regress(self, const Py_ssize_t *columns, int size, const double *normal, double chi_square) noexcept nogil:
        """Fit the last of ``columns`` to the others, and draw from the posterior. Returns LAPACK's status."""
        cdef bint subtract = self.has_gram and self.missing < self.observed, whole = size == self.z.shape[1], again
        cdef Py_ssize_t i, j, a, b, attempt
        cdef int k = size - 1, unit = 1, info = 0
        cdef double value, scale = self.z.shape[0]
        cdef double *factor = &self.factor[0]
        cdef double *ridge = &self.coef[0, 0]
        cdef double *spread = &self.coef[1, 0]
        self.add_products(columns, size, &self.rows[subtract, 0], self.missing if subtract else self.observed)
        for attempt in range(4):
            for j in range(size):
                a = columns[j] if whole else j
                for i in range(j, size):
                    b = columns[i] if whole else i
                    value = self.products[min(a, b) * size + max(a, b)]
                    factor[j * size + i] = self.gram[columns[j], columns[i]] - value if subtract else value
                if attempt == 0:
                    # The column's sum of squares about its mean in these rows, with room for the table's rounding.
                    spread[j] = max(factor[j * size + j] - factor[j] ** 2 / self.observed, 0) + 1e-5 * scale
                    ridge[j] = 1e-9 * spread[j]
                factor[j * size + j] += ridge[j]
            dpotrf("L", &size, factor, &size, &info)
            # The data say nothing about a column that repeats earlier ones. A heavy ridge holds it at zero.
            again = False
            for j in range(size):
                if info != 0:
                    ridge[j], again = min(1e3 * ridge[j], 1e8 * scale), True
                elif j < k and factor[j * size + j] ** 2 < 1e-7 * spread[j]:
                    ridge[j], again = 1e8 * scale, True
            if not again:
                break
        # The factor's last row holds the rotated X'y, and ends in the root of the residual sum of squares.
        self.sigma = factor[size * size - 1] / sqrt(chi_square)
        for j in range(k):
            self.coef[0, j] = factor[j * size + k]
            self.coef[1, j] = factor[j * size + k] + self.sigma * normal[j]
        for i in range(2):
            dtrsv("L", "T", "N", &k, factor, &size, &self.coef[i, 0], &unit)
        return info

    cdef void predict(self, Py_ssize_t drawn, const Py_ssize_t *columns, Py_ssize_t k, const Py_ssize_t *rows,
                      Py_ssize_t count, double *out) noexcept nogil:
        cdef int n = self.z.shape[0], q = self.z.shape[1], unit = 1
        cdef Py_ssize_t i, j
        cdef double one = 1, zero = 0, total
        cdef double *spread = &self.coef[2 + drawn, 0]
        if 4 * k < q:
            for i in range(count):
                total = 0
                for j in range(k):
                    total += self.z[rows[i], columns[j]] * self.coef[drawn, j]
                out[i] = total
            return
        memset(spread, 0, q * sizeof(double))
        for j in range(k):
            spread[columns[j]] = self.coef[drawn, j]
        if 2 * count < n:
            for i in range(count):
                out[i] = dot(q, &self.z[rows[i], 0], spread)
        else:
            # score = z @ spread
            dgemv("T", &q, &n, &one, &self.z[0, 0], &q, spread, &unit, &zero, &self.score[0], &unit)
            for i in range(count):
                out[i] = self.score[rows[i]]

    cdef void store(self, Py_ssize_t target, const double *values) noexcept nogil:
        cdef Py_ssize_t i, j, q = self.z.shape[1]
        cdef double change
        cdef double *row
        for i in range(self.missing):
            row = &self.z[self.rows[1, i], 0]
            change = values[i] - row[target]
            if self.has_gram:
                add_scaled(q, change, row, &self.gram[target, 0])
                self.gram[target, target] += change * values[i]
            row[target] = values[i]
        if self.has_gram:
            for j in range(q):
                self.gram[j, target] = self.gram[target, j]

    def draw(self, const unsigned char[::1] gap, const Py_ssize_t[::1] columns, const double[::1] normal,
             double chi_square):
        """One regression: its fitted coefficients, and a posterior draw of them and of the residual deviation."""
        with nogil:
            self.split_rows(&gap[0])
            self.regress(&columns[0], columns.shape[0], &normal[0], chi_square)
        fitted, drawn = np.array(self.coef[:2, : columns.shape[0] - 1])
        return fitted, drawn, self.sigma

    def sweep(self, const unsigned char[:, ::1] gaps, const Py_ssize_t[::1] columns, const Py_ssize_t[::1] starts,
              const unsigned char[::1] matching, const double[::1] normal, const double[::1] chi_square,
              const double[::1] noise, double[::1] values, Py_ssize_t[::1] donors):
        """Impute several variables in turn, in place.

        Variable v has the gaps ``gaps[v]``, and is the last of ``columns[starts[v]:starts[v + 1]]``; ``normal`` is
        laid out likewise. ``noise``, ``values`` and ``donors`` have an entry per gap, variable after variable. The
        noise is uniform for a ``matching`` variable, whose donors' rows are written out, and otherwise normal.
        Returns the first variable whose regression failed, or -1.
        """
        cdef Py_ssize_t v, i, size, target, cell = 0, failed = -1
        cdef const Py_ssize_t *own
        with nogil:
            for v in range(matching.shape[0]):
                own, size, target = &columns[starts[v]], starts[v + 1] - starts[v], columns[starts[v + 1] - 1]
                self.split_rows(&gaps[v, 0])
                if self.regress(own, size, &normal[starts[v]], chi_square[v]) != 0:
                    failed = v
                    break
                self.predict(1, own, size - 1, &self.rows[1, 0], self.missing, &values[cell])
                if matching[v]:
                    self.predict(0, own, size - 1, &self.rows[0, 0], self.observed, &self.observed_score[0])
                    self.matcher.rank(&self.observed_score[0], self.observed)
                for i in range(cell, cell + self.missing):
                    if matching[v]:
                        donors[i] = self.rows[0, self.matcher.donor(self.observed, values[i], noise[i])]
                        values[i] = self.z[donors[i], target]
                    else:
                        values[i] += self.sigma * noise[i]
                self.store(target, &values[cell])
                cell += self.missing
                allow_interrupt(&self.work, <double>(size * size + 100) * (self.z.shape[0] + size))
        return failed
