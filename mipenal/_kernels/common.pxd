from cpython.exc cimport PyErr_CheckSignals
from cpython.module cimport PyImport_ImportModule


cdef extern from "vector.h" nogil:
    enum:
        GAUSSIAN
        POISSON
    void family_terms(int family, Py_ssize_t n, const double *y, const double *eta, double *loss, double *slope,
                      double *curvature)
    double dot(Py_ssize_t n, const double *a, const double *b)
    double largest_where_positive(Py_ssize_t n, const double *a, const double *weight)
    void add_scaled(Py_ssize_t n, double factor, const double *a, double *out)
    void set_scaled(Py_ssize_t n, double factor, const double *a, double *out)
    void set_product(Py_ssize_t n, const double *a, const double *b, double *out)
    void add_broadcast(Py_ssize_t rows, Py_ssize_t width, const double *factors, const double *a, double *out)
    void rank_two_row(Py_ssize_t rows, Py_ssize_t width, const double *keep, const double *a_factors, const double *a,
                      const double *b_factors, const double *b, double *out)
    void add_moments(Py_ssize_t n, double weight, const double *row, const double *origin, double *first,
                     double *second)


cdef inline int check_family(int family) except -1:
    """`family_terms` takes any code that it does not know for least squares."""
    if not GAUSSIAN <= family <= POISSON:
        raise ValueError(f"The kernels have no family with the code {family}.")
    return 0


cdef inline int allow_interrupt(double *work, double amount) except -1 nogil:
    """Count arithmetic, and let Ctrl-C through after every few hundredths of a second of it."""
    work[0] += amount
    if work[0] > 2e8:
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
            PyImport_ImportModule("mipenal._parallel").stop_if_abandoned()  # a signal reaches only the main thread
    return 0
