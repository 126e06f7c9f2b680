"""The gaps of multivariate normal rows, given their observed cells."""

import numpy as np

from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from .common cimport allow_interrupt, dot


def fill_gaps(double[:, ::1] x, const unsigned char[:, ::1] gaps, const double[:, ::1] precision,
              const double[::1] direction, const double[::1] amount, const double[::1] normal=None):
    """Overwrite each row's gaps with their conditional mean or, given a ``normal`` deviate for each, with a draw.

    Row i has the log density ``amount[i] * direction @ row - row @ precision @ row / 2``. The gaps must hold finite
    numbers. Returns whether every block of ``precision`` was positive definite.
    """
    cdef Py_ssize_t i, j, a, b, cell = 0, p = x.shape[1]
    cdef int count, unit = 1, info = 0, widest = np.sum(gaps, axis=1).max(initial=1)
    cdef Py_ssize_t[::1] missing = np.empty(p + 1, np.intp)
    cdef double[::1] block = np.empty(<Py_ssize_t>widest * widest), step = np.empty(widest)
    cdef double work = 0
    with nogil:
        for i in range(x.shape[0]):
            count = 0
            for j in range(p):
                missing[count] = j
                count += gaps[i, j]
            if count == 0:
                continue
            for a in range(count):
                j = missing[a]
                step[a] = amount[i] * direction[j] - dot(p, &precision[j, 0], &x[i, 0])
                for b in range(a, count):
                    block[a * count + b] = precision[j, missing[b]]
            dpotrf("L", &count, &block[0], &count, &info)
            if info != 0:
                break
            # step = solve(L.T, solve(L, step) + normal)
            dtrsv("L", "N", "N", &count, &block[0], &count, &step[0], &unit)
            if normal is not None:
                for a in range(count):
                    step[a] += normal[cell + a]
            dtrsv("L", "T", "N", &count, &block[0], &count, &step[0], &unit)
            for a in range(count):
                x[i, missing[a]] += step[a]
            cell += count
            allow_interrupt(&work, <double>count * (p + count * count))
    return info == 0
