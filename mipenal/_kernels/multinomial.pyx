"""The multinomial likelihood for Newton's method. Equation e is the log odds of level e + 1 against level 0."""

import numpy as np

from libc.math cimport log
from libc.string cimport memcpy

from .common cimport allow_interrupt, set_product
from .likelihood cimport Newton


cdef extern from "categories.h" nogil:
    void to_probabilities(Py_ssize_t levels, Py_ssize_t n, double *p, double *spare)


cdef class MultinomialNewton(Newton):
    """``y`` is (imputations, n), and numbers the levels from zero."""

    cdef const double[:, ::1] y
    cdef const double *outcome
    cdef double[:, ::1] p, block
    cdef double[::1] spare

    def __init__(self, const double[:, ::1] y, int equations, int k, double ridge, double tol):
        if not 0 <= np.min(y) <= np.max(y) <= equations:
            raise ValueError(f"The levels must be numbered from 0 to {equations}.")
        super().__init__(y.shape[1], k, ridge, tol, equations)
        self.y = y
        self.p = np.empty((equations + 1, self.n))
        self.block = np.empty((k, k))
        self.spare = np.empty(self.n)

    cdef void select(self, Py_ssize_t copy) noexcept nogil:
        self.outcome = &self.y[copy, 0]

    cdef double evaluate(self) noexcept nogil:
        """The loss of a row is -log p[y], and its slope in equation e is p[e + 1] - [y = e + 1]."""
        cdef Py_ssize_t e, i, level, n = self.n
        cdef double loss = 0
        memcpy(&self.p[1, 0], &self.eta[0], self.equations * n * sizeof(double))
        to_probabilities(self.equations + 1, n, &self.p[0, 0], &self.spare[0])
        for e in range(self.equations):
            set_product(n, self.weight, &self.p[e + 1, 0], &self.slope[e * n])
        for i in range(n):
            level = <Py_ssize_t>self.outcome[i]
            loss -= self.weight[i] * log(self.p[level, i])
            if level > 0:
                self.slope[(level - 1) * n + i] -= self.weight[i]
        return loss

    cdef int hessian(self, double *out) except -1 nogil:
        """The block of two equations is z diag(w p_a ([a = b] - p_b)) z', whose weights all have one sign."""
        cdef Py_ssize_t a, b, i, j, row, column, size = self.size, equations = self.equations
        cdef double *curvature = &self.spare[0]
        cdef double *first
        cdef double *second
        cdef double value
        for a in range(equations):
            first = &self.p[a + 1, 0]
            for b in range(a + 1):
                second = &self.p[b + 1, 0]
                if a == b:
                    for i in range(self.n):
                        curvature[i] = self.weight[i] * first[i] * (1 - first[i])
                else:
                    for i in range(self.n):
                        curvature[i] = self.weight[i] * first[i] * second[i]
                self.weighted_gram(curvature, &self.block[0, 0])
                allow_interrupt(&self.work, <double>self.n * self.k * self.k)
                for j in range(self.k):
                    for i in range(j, self.k):
                        value = self.block[j, i] if a == b else -self.block[j, i]
                        row, column = j * equations + a, i * equations + b
                        out[row * size + column] = out[column * size + row] = value
                        row, column = j * equations + b, i * equations + a
                        out[row * size + column] = out[column * size + row] = value
        for j in range(size):
            self.diagonal[j] = out[j * size + j]
        return 0
