"""The thresholds of an ordinal model at given linear predictors, with the loss and its slopes there.

The loss is convex in the thresholds, and its Hessian is tridiagonal. ordinal.h has the formulas of a row.
"""

import numpy as np

from libc.math cimport INFINITY, expm1, fabs, fmax, fmin, isfinite, log, log1p
from libc.stddef cimport ptrdiff_t

from .common cimport dot


cdef extern from "ordinal.h" nogil:
    enum:
        LOGIT
        PROBIT
    ctypedef struct level_sums:
        double loss, upper_slope, coupling
    level_sums ordinal_terms(int link, Py_ssize_t n, const double *eta, const double *weight, double lower,
                             double upper, double *slope, double *at_lower, double *at_upper, double *work)
    double sum_of(Py_ssize_t n, const double *values)
    void take_entries(Py_ssize_t n, const ptrdiff_t *order, const double *eta, const double *weight, const double *fold,
                      double left_out, double *sorted_eta, double *training, double *held_out)
    void set_odds(Py_ssize_t n, const double *eta, double *odds)
    void threshold_sums(Py_ssize_t n, const double *odds, const double *weight, double lower, double upper,
                        double *sums)
    double level_terms(Py_ssize_t n, const double *eta, const double *odds, const double *weight, double lower,
                       double upper, double *loss, double *slope)

cdef enum:
    MAX_STEPS = 200

cdef double SETTLED = 1e-6  # a Newton step after which the error is about its square
cdef double LONGEST_STEP = 32
cdef double FAR = 30  # from a threshold; a row beyond this counts as if it were there
cdef double FAR_IN_LINEAR_TAIL = 600  # the same on the side where a complementary log-log loss rises only in a line
cdef double NO_GAIN = 1e-30  # of the loss, where separated levels leave a threshold free


cdef class _Copy:
    """Works on one copy at a time, with any link. Its level j has the entries ``first[j]:first[j + 1]``.

    The ``count`` levels that the training rows have are ``present``. The r-th lies between ``cuts[r]`` and
    ``cuts[r + 1]``, which are measured from ``centre``, as ``eta`` is.
    """

    cdef int link
    cdef Py_ssize_t size, levels, count
    cdef double centre
    cdef double safe_step  # the loss falls along any Newton step up to this length, if no gap is more than halved
    cdef const Py_ssize_t[:, ::1] order, first_by_copy
    cdef const double[:, ::1] whole_weight, fold
    cdef double[::1] eta, weight, held_out, slope, at_lower, at_upper, bounded, work  # by entry
    cdef double[::1] total, cuts, trial, step, pull, density, coupling  # by level that is present
    cdef Py_ssize_t[::1] first, present

    def __init__(self, int link, by_level, eta, thresholds):
        self.link = link
        self.safe_step = 1 if link == LOGIT else 0.1
        self.order, self.first_by_copy, self.whole_weight, self.fold = by_level
        self.size = self.order.shape[1]
        self.levels = thresholds.shape[1] + 1
        is_aligned = len(thresholds) == self.order.shape[0] and len(eta) == by_level.order.size
        if not is_aligned or self.first_by_copy.shape[1] > self.levels + 1:
            raise ValueError("The thresholds do not suit the outcome's levels or copies.")
        by_entry = np.empty((7, self.size + 1))
        self.eta, self.weight, self.held_out, self.slope, self.at_lower, self.at_upper, self.bounded = by_entry
        self.work = np.empty(2 * self.size + 1)
        by_rank = np.zeros((7, self.levels + 1))
        self.total, self.cuts, self.trial, self.step, self.pull, self.density, self.coupling = by_rank
        self.first, self.present = np.full((2, self.levels + 1), self.size, np.intp)  # the top levels may be absent

    cdef void fit(self, Py_ssize_t d, const double *eta, Py_ssize_t left_out, double *thresholds) noexcept nogil:
        """Take the entries of copy d, and move its ``thresholds`` to their maximum."""
        cdef Py_ssize_t j
        for j in range(self.first_by_copy.shape[1]):
            self.first[j] = self.first_by_copy[d, j]
        take_entries(self.size, <const ptrdiff_t *>&self.order[d, 0], eta, &self.whole_weight[d, 0], &self.fold[d, 0],
                     left_out, &self.eta[0], &self.weight[0], &self.held_out[0])
        self.find_levels()
        if not self.start_at(thresholds):
            self.start_afresh()
        self.take_centre()
        self.maximise()
        self.report(thresholds)

    cdef void find_levels(self) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double total
        self.count = 0
        for j in range(self.levels):
            total = sum_of(self.first[j + 1] - self.first[j], &self.weight[self.first[j]])
            if total > 0:
                self.present[self.count] = j
                self.total[self.count] = total
                self.count += 1
            else:
                for i in range(self.first[j], self.first[j + 1]):
                    self.slope[i] = self.at_lower[i] = self.at_upper[i] = 0
        self.cuts[0] = self.trial[0] = -INFINITY
        self.cuts[max(self.count, 1)] = self.trial[max(self.count, 1)] = INFINITY

    cdef bint start_at(self, const double *thresholds) noexcept nogil:
        """False if they are not finite and rising between the levels that are present."""
        cdef Py_ssize_t r
        for r in range(1, self.count):
            self.cuts[r] = thresholds[self.present[r - 1]]
            if not (isfinite(self.cuts[r]) and self.cuts[r] > self.cuts[r - 1]):
                return False
        return True

    cdef void start_afresh(self) noexcept nogil:
        """About the quantiles of the levels' shares, around the mean linear predictor."""
        cdef Py_ssize_t r
        cdef double odds, quantile, mean = dot(self.size, &self.weight[0], &self.eta[0])
        mean /= sum_of(self.count, &self.total[0])
        for r in range(1, self.count):
            odds = sum_of(r, &self.total[0]) / sum_of(self.count - r, &self.total[r])
            quantile = log(odds) if self.link == LOGIT else log(odds) / 1.7 if self.link == PROBIT else log(log1p(odds))
            self.cuts[r] = fmax(mean + quantile, self.cuts[r - 1] + 1e-9)

    cdef void take_centre(self) noexcept nogil:
        """Measure from the middle threshold, so that a shift of all linear predictors cannot overflow."""
        cdef Py_ssize_t i
        cdef double *eta = &self.eta[0]
        cdef double centre = self.cuts[self.count // 2] if self.count > 1 else 0
        self.centre = centre
        for i in range(1, self.count):
            self.cuts[i] -= centre
        for i in range(self.size):
            eta[i] -= centre

    cdef level_sums terms(self, Py_ssize_t r, const double *cuts, double[::1] weight) noexcept nogil:
        """Write ``slope``, ``at_lower`` and ``at_upper`` of one level."""
        cdef Py_ssize_t i, start = self.first[self.present[r]], n = self.rows(r)
        cdef double lowest = cuts[r] - FAR
        cdef double highest = cuts[r + 1] + (FAR if self.link == PROBIT else FAR_IN_LINEAR_TAIL)
        cdef double *eta = &self.eta[start]
        if self.link != LOGIT:  # an outlier's probability would underflow, and its NaN outlast a weight of zero
            eta = &self.bounded[0]
            for i in range(n):
                eta[i] = fmin(fmax(self.eta[start + i], lowest), highest)
        return ordinal_terms(self.link, n, eta, &weight[start], cuts[r], cuts[r + 1], &self.slope[start],
                             &self.at_lower[start], &self.at_upper[start], &self.work[0])

    cdef Py_ssize_t rows(self, Py_ssize_t r) noexcept nogil:
        return self.first[self.present[r] + 1] - self.first[self.present[r]]

    cdef void derivatives(self, Py_ssize_t r, double *sums) noexcept nogil:
        """Of one level, as `threshold_sums` gives them but with the whole slopes. Also writes its ``coupling``."""
        cdef Py_ssize_t start = self.first[self.present[r]], n = self.rows(r)
        cdef level_sums found = self.terms(r, &self.cuts[0], self.weight)
        self.coupling[r] = found.coupling
        # A row's slopes in eta and in its two thresholds add up to zero.
        sums[0] = -found.upper_slope - sum_of(n, &self.slope[start])
        sums[1] = sum_of(n, &self.at_lower[start])
        sums[2] = found.upper_slope
        sums[3] = sum_of(n, &self.at_upper[start])

    cdef void evaluate(self, const double *cuts, double *sums) noexcept nogil:
        """Write ``slope``. ``sums`` gets the training loss, the held-out loss and the curvature."""
        cdef Py_ssize_t n, r, start
        sums[0] = sums[1] = sums[2] = 0
        for r in range(self.count):
            start = self.first[self.present[r]]
            n = self.rows(r)
            if sum_of(n, &self.held_out[start]) > 0:
                sums[1] += self.terms(r, cuts, self.held_out).loss
            sums[0] += self.terms(r, cuts, self.weight).loss
            sums[2] += sum_of(n, &self.at_lower[start]) + sum_of(n, &self.at_upper[start])

    cdef double newton_step(self) noexcept nogil:
        """Write ``step``, and return twice the fall of the loss that it promises."""
        cdef Py_ssize_t r
        cdef double sums[4]
        cdef double share, gain = 0
        for r in range(self.count):
            self.derivatives(r, sums)
            self.pull[r] -= sums[0]
            self.density[r] += sums[1]
            self.pull[r + 1] = -sums[2]
            self.density[r + 1] = sums[3] + 1e-200
        # Elimination in a form without subtractions. The pivot of threshold r is density[r] + coupling[r].
        for r in range(2, self.count):
            share = self.coupling[r - 1] / (self.density[r - 1] + self.coupling[r - 1])
            self.density[r] += share * self.density[r - 1]
            self.pull[r] += share * self.pull[r - 1]
        self.step[self.count] = 0
        for r in range(self.count - 1, 0, -1):
            self.step[r] = (self.pull[r] + self.coupling[r] * self.step[r + 1]) / (self.density[r] + self.coupling[r])
            gain += self.pull[r] * self.pull[r] / (self.density[r] + self.coupling[r])
        return gain

    cdef double shortened(self, double share, double length) noexcept nogil:
        """Halve the ``share`` of a step until it lowers the loss, or is too short not to."""
        cdef Py_ssize_t r
        cdef double before[3]
        cdef double after[3]
        self.evaluate(&self.cuts[0], before)
        while share * length > self.safe_step:
            for r in range(1, self.count):
                self.trial[r] = self.cuts[r] + share * self.step[r]
            self.evaluate(&self.trial[0], after)
            if after[0] < before[0]:
                break
            share /= 2
        return share

    cdef void maximise(self) noexcept nogil:
        cdef Py_ssize_t r, attempt
        cdef double length, closing, widening, change, share
        for attempt in range(MAX_STEPS):
            if not self.newton_step() > NO_GAIN:
                return
            length = closing = widening = 0
            for r in range(1, self.count):
                length = fmax(length, fabs(self.step[r]))
                change = (self.step[r + 1] - self.step[r]) / (self.cuts[r + 1] - self.cuts[r])
                closing = fmax(closing, -change)
                widening = fmax(widening, change)
            share = 1 / fmax(1, fmax(2 * closing, length / LONGEST_STEP))
            if share * length > self.safe_step:
                share = self.shortened(share, length)
            for r in range(1, self.count):
                self.cuts[r] += share * self.step[r]
            if fmax(length, fmax(closing, widening)) < SETTLED:
                return

    cdef void report(self, double *thresholds) noexcept nogil:
        """An absent level has no room: its two thresholds are equal, or one is infinite."""
        cdef Py_ssize_t j, passed = 0
        for j in range(self.levels - 1):
            passed += passed < self.count and self.present[passed] == j
            thresholds[j] = self.cuts[passed] + self.centre


cdef class _LogitCopy(_Copy):
    """Several times quicker, since the odds of the rows serve every step. thresholds.h has the formulas."""

    cdef double[::1] odds

    def __init__(self, int link, by_level, eta, thresholds):
        super().__init__(link, by_level, eta, thresholds)
        self.odds = np.empty(self.size + 1)

    cdef void take_centre(self) noexcept nogil:
        _Copy.take_centre(self)
        set_odds(self.size, &self.eta[0], &self.odds[0])

    cdef void derivatives(self, Py_ssize_t r, double *sums) noexcept nogil:
        cdef Py_ssize_t start = self.first[self.present[r]]
        # -log(1 - exp(-gap)) pushes a level's two thresholds apart, and couples them.
        cdef double push = 1 / expm1(self.cuts[r + 1] - self.cuts[r])
        threshold_sums(self.rows(r), &self.odds[start], &self.weight[start], self.cuts[r], self.cuts[r + 1], sums)
        self.coupling[r] = self.total[r] * push * (1 + push)
        sums[0] += self.total[r] * push
        sums[2] -= self.total[r] * push

    cdef void evaluate(self, const double *cuts, double *sums) noexcept nogil:
        cdef Py_ssize_t n, r, start
        cdef double shared
        cdef double *loss = &self.work[0]
        sums[0] = sums[1] = sums[2] = 0
        for r in range(self.count):
            start = self.first[self.present[r]]
            n = self.rows(r)
            sums[2] += level_terms(n, &self.eta[start], &self.odds[start], &self.weight[start], cuts[r], cuts[r + 1],
                                   loss, &self.slope[start])
            shared = -log(-expm1(cuts[r] - cuts[r + 1]))
            sums[0] += dot(n, &self.weight[start], loss) + shared * self.total[r]
            sums[1] += dot(n, &self.held_out[start], loss) + shared * sum_of(n, &self.held_out[start])


def profile_thresholds(int link, by_level, double[::1] eta, Py_ssize_t left_out, double[:, ::1] thresholds):
    """`Profiled.profile` of an ordinal model. ``by_level`` is the `ByLevel` of the entries."""
    cdef _Copy copy = (_LogitCopy if link == LOGIT else _Copy)(link, by_level, eta, thresholds)
    cdef Py_ssize_t d, i
    result = np.empty((thresholds.shape[0], 3))
    cdef double[:, ::1] sums = result
    with nogil:
        for d in range(thresholds.shape[0]):
            copy.fit(d, &eta[0], left_out, &thresholds[d, 0])
            copy.evaluate(&copy.cuts[0], &sums[d, 0])
            for i in range(copy.size):
                eta[copy.order[d, i]] = copy.slope[i]
    return result.T


def curvatures(int link, by_level, const double[::1] eta, Py_ssize_t left_out, double[:, ::1] thresholds):
    """At the maximum of the ``thresholds``, which they are moved to: the parts of the Hessian that ordinal.h names.

    Returns each entry's ``at_lower`` and ``at_upper``, and the (copies, levels) couplings, with NaN for absent levels.
    """
    cdef _Copy copy = (_LogitCopy if link == LOGIT else _Copy)(link, by_level, eta, thresholds)
    cdef Py_ssize_t d, i, r
    results = np.empty(eta.shape[0]), np.empty(eta.shape[0]), np.full((thresholds.shape[0], copy.levels), np.nan)
    cdef double[::1] at_lower = results[0], at_upper = results[1]
    cdef double[:, ::1] coupling = results[2]
    with nogil:
        for d in range(thresholds.shape[0]):
            copy.fit(d, &eta[0], left_out, &thresholds[d, 0])
            for r in range(copy.count):
                coupling[d, copy.present[r]] = copy.terms(r, &copy.cuts[0], copy.weight).coupling
            for i in range(copy.size):
                at_lower[copy.order[d, i]] = copy.at_lower[i]
                at_upper[copy.order[d, i]] = copy.at_upper[i]
    return results
