ctypedef double d

cdef void dposv(char *triangle, int *size, int *sides, d *a, int *stride_a, d *b, int *stride_b, int *info) noexcept nogil
cdef void dpotrf(char *triangle, int *size, d *a, int *stride, int *info) noexcept nogil
cdef void dpotri(char *triangle, int *size, d *a, int *stride, int *info) noexcept nogil
cdef void dpotrs(char *triangle, int *size, int *sides, d *a, int *stride_a, d *b, int *stride_b, int *info) noexcept nogil
cdef void dsyev(char *job, char *triangle, int *size, d *a, int *stride, d *values, d *work, int *work_size,
                int *info) noexcept nogil
cdef void dsytrd(char *triangle, int *size, d *a, int *stride, d *diagonal, d *beside, d *reflectors, d *work,
                 int *work_size, int *info) noexcept nogil
