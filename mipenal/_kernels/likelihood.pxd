cdef class Newton:
    cdef int n, k, equations, size
    cdef bint is_quadratic
    cdef double ridge, tol, work, loss
    cdef const double *weight
    cdef double[:, ::1] z, scaled
    cdef double[::1] eta, move, slope, diagonal

    cdef void select(self, Py_ssize_t copy) noexcept nogil
    cdef double evaluate(self) noexcept nogil
    cdef int hessian(self, double *out) except -1 nogil
    cdef int add_gram(self, int rows, double sign, double *out) except -1 nogil
    cdef int weighted_gram(self, double *weight, double *out) except -1 nogil
    cdef void add_predictors(self, double *coef, double keep, double *out) noexcept nogil
    cdef double objective(self, const double *coef) noexcept nogil
    cdef bint factorise(self, double *hessian) except -1 nogil
    cdef int solve(self, double *coef, double *covariance, double *step) except -1 nogil
