# The pass of a multinomial outcome. Each equation of each fit is one fit to a `Product`.

cdef extern from "softmax.h" nogil:
    void softmax_terms(Py_ssize_t equations, Py_ssize_t n, const double *y, double *eta, Py_ssize_t stride,
                       double *loss, double *curvature, double *spare)


def softmax_pass(table, table_out, entries, Py_ssize_t start, Py_ssize_t stop, coef, const Py_ssize_t[::1] left_out):
    """As `gradient_pass`, for outcomes that number their levels from zero. There is no offset.

    ``coef`` and the gradient are (fits * equations, columns, copies), with the equations of a fit side by side.
    """
    cdef const Py_ssize_t[::1] entry = entries.starts
    cdef const double[::1] y = entries.y, weight = entries.weight, fold = entries.fold
    cdef Py_ssize_t e, i, k, end, first, count, fits = left_out.shape[0], copies = coef.shape[2]
    cdef Py_ssize_t equations = coef.shape[0] // fits
    cdef Product forward = Product(table, entry, coef)
    cdef Product backward = Product(table_out, entry, np.zeros((coef.shape[0], table_out.shared.shape[1], copies)))
    cdef Py_ssize_t block = min(forward.block(), backward.block()), room = block * forward.cells.m
    sums_array = np.zeros((3, fits, copies))
    cdef double[:, :, ::1] sums = sums_array
    cdef double[:, ::1] slope = np.empty((coef.shape[0], room)), spare = np.empty((3, room))
    cdef double *loss = &spare[0, 0]
    cdef double *curvature = &spare[1, 0]
    cdef double *training_weight = &spare[2, 0]
    cdef double work = 0
    with nogil:
        while start < stop:
            end = min(start + block, stop)
            first = entry[start]
            count = entry[end] - first
            forward.predict(start, end, slope)
            for k in range(fits):
                softmax_terms(equations, count, &y[first], &slope[k * equations, 0], room, loss, curvature,
                              training_weight)
                for i in range(count):
                    training_weight[i] = 1
                weigh_terms(count, copies, &weight[first], &fold[first], left_out[k], loss, training_weight, curvature,
                            &sums[0, k, 0], fits * copies)
                for e in range(k * equations, (k + 1) * equations):
                    set_product(count, training_weight, &slope[e, 0], &slope[e, 0])
            backward.accumulate(start, end, slope)
            allow_interrupt(&work, <double>count * fits * equations * (20 + backward.shared.shape[1]))
            start = end
    return backward.accumulated(), sums_array
