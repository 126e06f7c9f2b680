# The negative binomial likelihood with its dispersion a profiled out. terms_negative_binomial.h has the notation.

cdef extern from "terms_negative_binomial.h" nogil:
    void set_means(Py_ssize_t n, const double *eta, double *mean)
    void negative_binomial_terms(double a, const double *mean, Py_ssize_t n, const double *y, const double *eta,
                                 double *loss, double *slope, double *curvature)
    double excess_variance(Py_ssize_t n, const double *y, const double *mean, const double *weight, double *largest)
    local_terms rows_in_dispersion(double a, Py_ssize_t n, const double *y, const double *mean, const double *weight)
    local_terms counts_in_dispersion(double a, Py_ssize_t n, const double *y, const double *weight)

cdef enum:
    TALLIED = 256  # whole counts below this are added up by value

cdef double LEAST_EXCESS = 1e-7  # a variance that exceeds Poisson's by a smaller share is Poisson's
cdef double GREATEST_DISPERSION = 1e12


cdef struct Counts:
    # The positive outcomes, each with its total weight.
    Py_ssize_t size
    double *values
    double *weights


cdef void tally(Py_ssize_t n, const double *y, const double *weight, Counts *out) noexcept nogil:
    """``out`` has room for n."""
    cdef double totals[TALLIED]
    cdef Py_ssize_t i, size = 0
    memset(totals, 0, sizeof(totals))
    for i in range(n):
        if 0 <= y[i] < TALLIED and y[i] == <int>y[i]:
            totals[<int>y[i]] += weight[i]
        elif weight[i] > 0:
            out.values[size], out.weights[size] = y[i], weight[i]
            size += 1
    for i in range(1, TALLIED):
        if totals[i] > 0:
            out.values[size], out.weights[size] = i, totals[i]
            size += 1
    out.size = size


cdef double sum_of_g(double a, const Counts *counts) noexcept nogil:
    return counts_in_dispersion(a, counts.size, counts.values, counts.weights).value if a > 0 else 0


cdef bint beats_poisson(double a, Py_ssize_t n, const double *y, const double *mean, const double *weight,
                        const Counts *counts) noexcept nogil:
    cdef Py_ssize_t i
    cdef double gain = sum_of_g(a, counts)
    for i in range(n):
        gain += weight[i] * (mean[i] - (y[i] + 1 / a) * log1p(a * mean[i]))
    return gain > 0


cdef double most_likely_dispersion(double start, Py_ssize_t n, const double *y, const double *mean,
                                   const double *weight, const Counts *counts, double *curvature) noexcept nogil:
    """Newton's method within a bracket. ``curvature`` gets that of the loss in log a.

    A few large counts that are fitted closely can make zero a local maximum beside a higher one. So the search never
    starts there, and where both exist it compares them.
    """
    cdef double largest, slope, proposal, low = 0, high = INFINITY, a = start if start > 0 else 1
    cdef bint zero_is_peak = excess_variance(n, y, mean, weight, &largest) <= 0
    cdef double least = (0.05 if zero_is_peak else LEAST_EXCESS) / largest
    cdef local_terms rows, levels
    cdef int iteration
    for iteration in range(MAX_STEPS):
        rows = rows_in_dispersion(a, n, y, mean, weight)
        levels = counts_in_dispersion(a, counts.size, counts.values, counts.weights)
        slope = rows.slope - levels.slope
        curvature[0] = rows.curvature - levels.curvature
        # Downwards the loss is nearer to a parabola in a, and upwards in log a. Steps are limited.
        if slope >= 0:
            if a < least:
                return 0
            high = a
            proposal = a * (1 - slope / (curvature[0] - slope) if 0.9 * (curvature[0] - slope) > slope else 0.1)
        else:
            if a > GREATEST_DISPERSION:
                return a
            low = a
            proposal = a * (exp(-slope / curvature[0]) if 2 * curvature[0] > -slope else 7)
        if fabs(proposal - a) <= 1e-6 * a or high - low <= 1e-12 * a:  # such a step leaves an error of its square
            break
        a = proposal if low < proposal < high else sqrt(low * high)
    return 0 if zero_is_peak and not beats_poisson(proposal, n, y, mean, weight, counts) else proposal


cdef class NegativeBinomialNewton(LinkNewton):
    """``dispersions`` receive the most likely ones, unless one is ``held``, which is otherwise NaN.

    The loss of a finished fit is half its deviance. The expected information takes the dispersion as known.
    """

    cdef bint is_held
    cdef double a, a_curvature
    cdef Counts counts
    cdef double[:, ::1] room
    cdef double[::1] cross

    def __init__(self, double held, const double[:, ::1] y, int k, double ridge, double tol, dispersions):
        super().__init__(POISSON, y, k, ridge, tol, dispersions)
        self.is_held = held >= 0
        self.a = held
        self.room = np.empty((2, self.n))
        self.cross = np.empty(k)
        self.counts.values, self.counts.weights = &self.room[0, 0], &self.room[1, 0]

    cdef void select(self, Py_ssize_t copy) noexcept nogil:
        LinkNewton.select(self, copy)
        tally(self.n, self.y, self.weight, &self.counts)

    cdef double evaluate(self) noexcept nogil:
        set_means(self.n, &self.eta[0], &self.mean[0])
        if not self.is_held:
            self.a = most_likely_dispersion(self.a, self.n, self.y, &self.mean[0], self.weight, &self.counts,
                                            &self.a_curvature)
        negative_binomial_terms(self.a, &self.mean[0], self.n, self.y, &self.eta[0], &self.row_loss[0],
                                &self.slope[0], &self.curvature[0])
        return self.weigh() - sum_of_g(self.a, &self.counts)

    cdef void expect(self) noexcept nogil:
        cdef int i
        for i in range(self.n):
            self.curvature[i] = self.weight[i] * self.mean[i] / (1 + self.a * self.mean[i])
        self.is_observed = False

    cdef int hessian(self, double *out) except -1 nogil:
        """That of the profile loss lacks what the dispersion takes up by following the coefficients."""
        cdef int i, j
        LinkNewton.hessian(self, out)
        if self.is_held or not self.is_observed or self.a == 0 or not self.a_curvature > 0:
            return 0
        for i in range(self.n):  # the derivative of the slope in log a, but for its sign
            self.spare[i] = self.slope[i] * self.a * self.mean[i] / (1 + self.a * self.mean[i])
        for j in range(self.k):
            self.cross[j] = dot(self.n, &self.z[j, 0], &self.spare[0])
            for i in range(j + 1):
                out[i * self.k + j] -= self.cross[i] * self.cross[j] / self.a_curvature
        return 0

    cdef double finish(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double y, saturated
        self.loss += sum_of_g(self.a, &self.counts)
        for i in range(self.counts.size):
            y = self.counts.values[i]
            saturated = ((y + 1 / self.a) * log1p(self.a * y) if self.a > 0 else y) - y * log(y)
            self.loss -= self.counts.weights[i] * saturated
        return self.a


def negative_binomial_profile(entries, double[::1] eta, double left_out, double[:, ::1] dispersions, bint is_held):
    """As `Profiled.profile`. The losses leave out log y!, as Poisson's does, and so compare across dispersions."""
    cdef const double[::1] all_y = entries.y, all_weights = entries.weight, fold = entries.fold
    cdef Py_ssize_t d, i, at, copies = dispersions.shape[0], n = eta.shape[0] // copies
    sums_array = np.empty((3, copies))
    cdef double[:, ::1] sums = sums_array, room = np.empty((10, n))
    cdef double *y = &room[0, 0]
    cdef double *linear = &room[1, 0]
    cdef double *training = &room[2, 0]
    cdef double *held_out = &room[3, 0]
    cdef double *mean = &room[4, 0]
    cdef double *loss = &room[5, 0]
    cdef double *slope = &room[6, 0]
    cdef double *curvature = &room[7, 0]
    cdef double a, unused
    cdef Counts counts
    counts.values, counts.weights = &room[8, 0], &room[9, 0]
    with nogil:
        for d in range(copies):
            for i in range(n):
                at = i * copies + d
                y[i], linear[i] = all_y[at], eta[at]
                held_out[i] = all_weights[at] * (fold[at] == left_out)
                training[i] = all_weights[at] - held_out[i]
            set_means(n, linear, mean)
            tally(n, y, training, &counts)
            if not is_held:
                dispersions[d, 0] = most_likely_dispersion(dispersions[d, 0], n, y, mean, training, &counts, &unused)
            a = dispersions[d, 0]
            negative_binomial_terms(a, mean, n, y, linear, loss, slope, curvature)
            sums[0, d] = dot(n, training, loss) - sum_of_g(a, &counts)
            tally(n if left_out >= 0 else 0, y, held_out, &counts)
            sums[1, d] = dot(n, held_out, loss) - sum_of_g(a, &counts)
            sums[2, d] = dot(n, training, curvature)
            for i in range(n):
                eta[i * copies + d] = training[i] * slope[i]
    return sums_array
