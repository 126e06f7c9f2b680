"""The row terms of every distribution and link, and Newton's method for those that are not canonical."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dpotri, dpotrs

from .common cimport (GAUSSIAN, add_scaled, allow_interrupt, dot, family_terms, largest_where_positive,
                      set_product)
from .likelihood cimport Newton

cdef extern from "terms.h" nogil:
    enum:
        GAUSSIAN_LOG
        BINOMIAL_PROBIT
        BINOMIAL_CLOGLOG
        GAMMA_LOG
        BINOMIAL_LOG
        BINOMIAL_IDENTITY
        POISSON_IDENTITY
        GAMMA_IDENTITY
        POISSON
    ctypedef struct local_terms:
        double value, slope, curvature
    double nearest_inside(int family, double y, double eta)
    double possible_mean(int family, double eta)

# Each takes the count, y and eta, and writes the loss, the slope and the curvature.
cdef extern from "terms_gaussian.h" nogil:
    void gaussian_log_terms(Py_ssize_t, const double *, const double *, double *, double *, double *)

cdef extern from "terms_binomial.h" nogil:
    void probit_terms(Py_ssize_t, const double *, const double *, double *, double *, double *)
    void cloglog_terms(Py_ssize_t, const double *, const double *, double *, double *, double *)
    void binomial_log_terms(Py_ssize_t, const double *, const double *, double *, double *, double *)
    void binomial_identity_terms(Py_ssize_t, const double *, const double *, double *, double *, double *)

cdef extern from "terms_poisson.h" nogil:
    void poisson_identity_terms(Py_ssize_t, const double *, const double *, double *, double *, double *)

cdef extern from "terms_gamma.h" nogil:
    void gamma_log_terms(Py_ssize_t, const double *, const double *, double *, double *, double *)
    void gamma_identity_terms(Py_ssize_t, const double *, const double *, double *, double *, double *)


cdef int check_code(int family) except -1:
    if not GAUSSIAN <= family <= GAMMA_IDENTITY:
        raise ValueError(f"The kernels have no family with the code {family}.")
    return 0


cdef inline bint is_bounded(int family) noexcept nogil:
    return family >= BINOMIAL_LOG


cdef void any_terms(int family, Py_ssize_t n, const double *y, const double *eta, double *loss, double *slope,
                    double *curvature) noexcept nogil:
    """The curvature is the observed one."""
    if family == GAUSSIAN_LOG:
        gaussian_log_terms(n, y, eta, loss, slope, curvature)
    elif family == BINOMIAL_PROBIT:
        probit_terms(n, y, eta, loss, slope, curvature)
    elif family == BINOMIAL_CLOGLOG:
        cloglog_terms(n, y, eta, loss, slope, curvature)
    elif family == BINOMIAL_LOG:
        binomial_log_terms(n, y, eta, loss, slope, curvature)
    elif family == BINOMIAL_IDENTITY:
        binomial_identity_terms(n, y, eta, loss, slope, curvature)
    elif family == POISSON_IDENTITY:
        poisson_identity_terms(n, y, eta, loss, slope, curvature)
    elif family == GAMMA_LOG:
        gamma_log_terms(n, y, eta, loss, slope, curvature)
    elif family == GAMMA_IDENTITY:
        gamma_identity_terms(n, y, eta, loss, slope, curvature)
    else:
        family_terms(family, n, y, eta, loss, slope, curvature)


cdef void pass_terms(int family, Py_ssize_t n, const double *y, const double *fold, double left_out, double *eta,
                     double *loss, double *slope, double *curvature) noexcept nogil:
    """For a cross-validation. A held-out row whose mean is impossible is scored at the nearest possible one.

    The curvature only measures the size of the Hessian, and so is never negative.
    """
    cdef Py_ssize_t i
    if is_bounded(family):
        for i in range(n):
            if fold[i] == left_out:
                eta[i] = nearest_inside(family, y[i], eta[i])
    any_terms(family, n, y, eta, loss, slope, curvature)
    if family == GAUSSIAN_LOG or family == GAMMA_IDENTITY:
        for i in range(n):
            curvature[i] = fabs(curvature[i])


def row_terms(int family, const double[::1] y, const double[::1] eta):
    """Loss, slope and observed curvature of each row, as a (3, rows) array."""
    check_code(family)
    terms = np.empty((3, y.shape[0]))
    cdef double[:, ::1] out = terms
    if y.shape[0]:
        with nogil:
            any_terms(family, y.shape[0], &y[0], &eta[0], &out[0, 0], &out[1, 0], &out[2, 0])
    return terms


def rows_at_edge(int family, const double[::1] y, const double[::1] eta):
    """Which rows have a mean beyond the edge of its range, or so near it that their outcome has next to no chance."""
    flags = np.zeros(y.shape[0], np.uint8)
    cdef unsigned char[::1] out = flags
    cdef Py_ssize_t i
    with nogil:
        for i in range(y.shape[0] if is_bounded(family) else 0):
            out[i] = nearest_inside(family, y[i], eta[i]) != eta[i]
    return flags.view(bool)


include "terms_newton.pxi"
include "terms_negative_binomial.pxi"
