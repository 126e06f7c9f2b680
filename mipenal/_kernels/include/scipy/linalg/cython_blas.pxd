ctypedef double d

cdef void dgemm(char *flip_a, char *flip_b, int *rows, int *columns, int *inner, d *scale, d *a, int *stride_a,
                d *b, int *stride_b, d *keep, d *out, int *stride_out) noexcept nogil
cdef void dgemv(char *flip, int *rows, int *columns, d *scale, d *a, int *stride, d *x, int *step_x, d *keep,
                d *out, int *step_out) noexcept nogil
cdef void dsyrk(char *triangle, char *flip, int *size, int *inner, d *scale, d *a, int *stride, d *keep,
                d *out, int *stride_out) noexcept nogil
cdef void dtrsm(char *side, char *triangle, char *flip, char *diagonal, int *rows, int *columns, d *scale,
                d *a, int *stride_a, d *b, int *stride_b) noexcept nogil
cdef void dtrsv(char *triangle, char *flip, char *diagonal, int *size, d *a, int *stride, d *x, int *step) noexcept nogil
