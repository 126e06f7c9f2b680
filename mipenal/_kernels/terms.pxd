cdef int check_code(int family) except -1
cdef void any_terms(int family, Py_ssize_t n, const double *y, const double *eta, double *loss, double *slope,
                    double *curvature) noexcept nogil
cdef void pass_terms(int family, Py_ssize_t n, const double *y, const double *fold, double left_out, double *eta,
                     double *loss, double *slope, double *curvature) noexcept nogil
