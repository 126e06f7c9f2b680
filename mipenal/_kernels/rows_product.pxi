# Products of a `CellTable` with coefficients, and of its transpose with slopes, a block of subjects at a time.
# cells.h explains the *entries* of a subject.

cdef class Product:
    """For (fits, columns, copies) ``coef``, where copies is one or the number of imputations.

    It is read by `predict`, and gains what `accumulate` finds. ``entry`` tells where each subject's entries begin.
    """

    cdef cell_table cells
    cdef const double[:, ::1] shared
    cdef const Py_ssize_t[::1] entry
    cdef double[:, :, ::1] coef
    cdef double[:, ::1] by_column  # coef as (columns, fits)
    cdef double[:, ::1] by_subject  # (fits, subjects of a block)
    cdef double[:, :, ::1] partial
    cdef const double *row[2 * PASS_BLOCK]
    cdef bint one_copy
    cdef object table

    def __init__(self, table, const Py_ssize_t[::1] entry, coef):
        self.table = table  # keeps the pointers below alive
        self.cells = _cells_of(table)
        self.cells.fits = coef.shape[0]
        self.shared = table.shared
        self.entry = entry
        self.coef = coef
        self.one_copy = coef.shape[2] == 1
        if self.one_copy:
            self.by_column = np.ascontiguousarray(coef[:, :, 0].T)
            self.by_subject = np.empty((coef.shape[0], PASS_BLOCK))
            self.partial = np.zeros((coef.shape[1] if len(table.columns) else 0, coef.shape[0], SPAN))

    cdef Py_ssize_t block(self) noexcept nogil:
        """How many subjects to take at once. They are read twice, so they have to stay in cache."""
        if not self.one_copy:
            return max(8, 4096 // self.cells.m)
        cdef Py_ssize_t by_width = max(16, min(PASS_BLOCK, 4 * (2048 // self.shared.shape[1])))
        return max(4, min(by_width, 4 * (128 // self.cells.m)))

    cdef Py_ssize_t point_at(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """The products read whole groups of four rows, and prefetch a block ahead. Returns the padded count."""
        cdef Py_ssize_t i, padded = 4 * ((stop - start + 3) // 4)
        for i in range(2 * padded):
            self.row[i] = &self.shared[min(start + i, self.shared.shape[0] - 1), 0]
        return padded

    cdef void predict(self, Py_ssize_t start, Py_ssize_t stop, double[:, ::1] eta) noexcept nogil:
        """eta[k] = the entries of the subjects start:stop."""
        cdef int m = self.cells.m, p = self.shared.shape[1], count = stop - start
        cdef Py_ssize_t k, padded, fits = self.cells.fits
        cdef double one = 1, zero = 0
        if self.one_copy:
            padded = self.point_at(start, stop)
            for k in range(fits):
                memset(&self.by_subject[k, 0], 0, padded * sizeof(double))
            predict_rows(padded, fits, p, self.row, &self.coef[0, 0, 0], &self.by_subject[0, 0], PASS_BLOCK)
            predict_cells(&self.cells, start, stop, <const ptrdiff_t *>&self.entry[0], &self.by_column[0, 0],
                          &self.by_subject[0, 0], PASS_BLOCK, &eta[0, 0], eta.shape[1])
            return
        for k in range(fits):
            # eta[k] = shared[start:stop] @ coef[k]
            dgemm("N", "N", &m, &count, &p, &one, &self.coef[k, 0, 0], &m, <double *>&self.shared[start, 0], &p, &zero,
                  &eta[k, 0], &m)
            own_products(True, &self.cells, start, stop, &self.coef[k, 0, 0], &eta[k, 0])

    cdef void accumulate(self, Py_ssize_t start, Py_ssize_t stop, double[:, ::1] slope) noexcept nogil:
        """coef[k] += the rows of the subjects start:stop, each times its entry of slope[k]."""
        cdef int m = self.cells.m, p = self.shared.shape[1], count = stop - start
        cdef Py_ssize_t i, k, padded, fits = self.cells.fits
        cdef double one = 1
        if self.one_copy:
            padded = self.point_at(start, stop)
            accumulate_cells(&self.cells, start, stop, <const ptrdiff_t *>&self.entry[0], &slope[0, 0], slope.shape[1],
                             &self.by_subject[0, 0], PASS_BLOCK,
                             &self.partial[0, 0, 0] if self.partial.shape[0] else NULL)
            for k in range(fits):
                for i in range(count, padded):
                    self.by_subject[k, i] = 0
            accumulate_rows(padded, fits, p, self.row, &self.by_subject[0, 0], PASS_BLOCK, &self.coef[0, 0, 0])
            return
        for k in range(fits):
            # coef[k] += shared[start:stop].T @ slope[k]
            dgemm("N", "T", &m, &p, &count, &one, &slope[k, 0], &m, <double *>&self.shared[start, 0], &p, &one,
                  &self.coef[k, 0, 0], &m)
            own_products(False, &self.cells, start, stop, &self.coef[k, 0, 0], &slope[k, 0])

    cdef accumulated(self):
        cdef Py_ssize_t j, k, v
        for j in range(self.partial.shape[0] if self.one_copy else 0):
            for k in range(self.cells.fits):
                for v in range(SPAN):
                    self.coef[k, j, 0] += self.partial[j, k, v]
        return np.asarray(self.coef)


def predict(table, coef, Py_ssize_t start, Py_ssize_t stop, double[:, :, ::1] out):
    """out[k, d, start:stop] = those subjects' rows in imputation d, times their copy of ``coef[k]``."""
    cdef Py_ssize_t d, i, k, end, m = out.shape[1]
    cdef Product product = Product(table, table.every_entry, coef)
    cdef Py_ssize_t block = product.block()
    cdef double[:, ::1] eta = np.empty((out.shape[0], block * m))
    with nogil:
        while start < stop:
            end = min(start + block, stop)
            product.predict(start, end, eta)
            for k in range(out.shape[0]):
                for d in range(m):
                    for i in range(end - start):
                        out[k, d, start + i] = eta[k, i * m + d]
            start = end


def accumulate(table, const double[:, :, ::1] slopes, Py_ssize_t copies, Py_ssize_t start, Py_ssize_t stop):
    """The transpose of `predict`: (fits, columns, copies) sums of those subjects' rows, each times its slope.

    It goes backwards, and so begins with what `predict` left in cache.
    """
    cdef Py_ssize_t d, i, k, first, fits = slopes.shape[0], m = slopes.shape[1]
    sums = np.zeros((fits, table.shared.shape[1], copies))
    cdef Product product = Product(table, table.every_entry, sums)
    cdef Py_ssize_t block = product.block()
    cdef double[:, ::1] slope = np.empty((fits, block * m))
    with nogil:
        while start < stop:
            first = max(stop - block, start)
            for k in range(fits):
                for d in range(m):
                    for i in range(stop - first):
                        slope[k, i * m + d] = slopes[k, d, first + i]
            product.accumulate(first, stop, slope)
            stop = first
    return product.accumulated()


def predict_entries(table, entries, coef):
    """The (fits, entries) linear predictors of (fits, columns, copies) ``coef``, with the offset."""
    if not coef.shape[1]:  # the empty model of a family without an intercept
        return np.tile(entries.offset, (len(coef), 1))
    cdef const Py_ssize_t[::1] entry = entries.starts
    cdef const double[::1] offset = entries.offset
    cdef Product product = Product(table, entry, coef)
    cdef Py_ssize_t i, k, end, first, start = 0, n = entry.shape[0] - 1, block = product.block()
    result = np.empty((coef.shape[0], entry[n]))
    cdef double[:, ::1] out = result, eta = np.empty((coef.shape[0], block * product.cells.m))
    with nogil:
        while start < n:
            end = min(start + block, n)
            first = entry[start]
            product.predict(start, end, eta)
            for k in range(out.shape[0]):
                for i in range(entry[end] - first):
                    out[k, first + i] = eta[k, i] + offset[first + i]
            start = end
    return result


def accumulate_entries(table, entries, const double[:, ::1] slopes, Py_ssize_t copies):
    """The transpose of `predict_entries`: (fits, columns, copies) sums of the rows, each times its entry's slope."""
    if not table.shared.shape[1]:
        return np.empty((slopes.shape[0], 0, copies))
    cdef const Py_ssize_t[::1] entry = entries.starts
    cdef Product product = Product(table, entry, np.zeros((slopes.shape[0], table.shared.shape[1], copies)))
    cdef Py_ssize_t k, end, start = 0, n = entry.shape[0] - 1, block = product.block()
    cdef double[:, ::1] slope = np.empty((slopes.shape[0], block * product.cells.m))
    with nogil:
        while start < n:
            end = min(start + block, n)
            for k in range(slopes.shape[0]):
                memcpy(&slope[k, 0], &slopes[k, entry[start]], (entry[end] - entry[start]) * sizeof(double))
            product.accumulate(start, end, slope)
            start = end
    return product.accumulated()


def gradient_pass(int family, table, table_out, entries, Py_ssize_t start, Py_ssize_t stop, coef,
                  const Py_ssize_t[::1] left_out):
    """Loss and gradient of several fits of a loss that is a sum over rows, in one pass over the subjects start:stop.

    ``coef`` is (fits, columns, copies), and fit k gives no weight to fold ``left_out[k]``. The gradient is taken for
    the columns of ``table_out``. Returns it, and a (3, fits, copies) array of weighted sums: the training loss, the
    held-out loss and the training curvature.
    """
    check_code(family)
    cdef const Py_ssize_t[::1] entry = entries.starts
    cdef const double[::1] y = entries.y, offset = entries.offset, weight = entries.weight, fold = entries.fold
    cdef Py_ssize_t d, i, k, end, first, count, fits = coef.shape[0], copies = coef.shape[2]
    cdef Product forward = Product(table, entry, coef)
    cdef Product backward = Product(table_out, entry, np.zeros((fits, table_out.shared.shape[1], copies)))
    cdef Py_ssize_t block = min(forward.block(), backward.block()), room = block * forward.cells.m
    sums_array = np.zeros((3, fits, copies))
    cdef double[:, :, ::1] sums = sums_array
    cdef double[:, ::1] eta = np.empty((fits, room)), slope = np.empty((fits, room)), spare = np.empty((2, room))
    cdef double *loss = &spare[0, 0]
    cdef double *curvature = &spare[1, 0]
    cdef double work = 0
    with nogil:
        while start < stop:
            end = min(start + block, stop)
            first = entry[start]
            count = entry[end] - first
            forward.predict(start, end, eta)
            for k in range(fits):
                add_scaled(count, 1, &offset[first], &eta[k, 0])
                pass_terms(family, count, &y[first], &fold[first], left_out[k], &eta[k, 0], loss, &slope[k, 0], curvature)
                weigh_terms(count, copies, &weight[first], &fold[first], left_out[k], loss, &slope[k, 0], curvature,
                            &sums[0, k, 0], fits * copies)
            backward.accumulate(start, end, slope)
            allow_interrupt(&work, <double>count * fits * (20 + backward.shared.shape[1]))
            start = end
    return backward.accumulated(), sums_array
