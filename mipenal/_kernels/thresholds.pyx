"""The thresholds of a proportional-odds model at given linear predictors, with the loss and its slopes there.

The loss is convex in the thresholds, and its Hessian is tridiagonal. thresholds.h has the formulas of a row.
"""

import numpy as np

from libc.math cimport INFINITY, expm1, fabs, fmax, isfinite, log
from libc.stddef cimport ptrdiff_t

from .common cimport dot


cdef extern from "thresholds.h" nogil:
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
cdef double SAFE_STEP = 1  # a logistic loss falls along any Newton step up to this length, if no gap is more than halved
cdef double LONGEST_STEP = 32
cdef double NO_GAIN = 1e-30  # of the loss, where separated levels leave a threshold free


cdef class _Copy:
    """Works on one copy at a time. Its entries are sorted by level, and level j has ``first[j]:first[j + 1]``.

    The ``count`` levels that the training rows have are ``present``. The r-th lies between ``cuts[r]`` and
    ``cuts[r + 1]``, which are measured from ``centre``, as ``eta`` is.
    """

    cdef const Py_ssize_t *first
    cdef Py_ssize_t levels, count
    cdef double centre
    cdef double[::1] eta, odds, weight, held_out, loss, slope  # by entry
    cdef double[::1] total, cuts, trial, step, pull, density, coupling  # by level that is present
    cdef Py_ssize_t[::1] present

    def __init__(self, Py_ssize_t size, Py_ssize_t levels):
        self.levels = levels
        self.eta, self.odds, self.weight, self.held_out, self.loss, self.slope = np.empty((6, size + 1))
        self.total, self.cuts, self.trial, self.step, self.pull, self.density, self.coupling = np.zeros((7, levels + 1))
        self.present = np.empty(levels, np.intp)

    cdef void find_levels(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total
        self.count = 0
        for j in range(self.levels):
            total = sum_of(self.first[j + 1] - self.first[j], &self.weight[self.first[j]])
            if total > 0:
                self.present[self.count] = j
                self.total[self.count] = total
                self.count += 1
            else:
                self.slope[self.first[j] : self.first[j + 1]] = 0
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
        """The cumulative log odds, about the mean linear predictor."""
        cdef Py_ssize_t r
        cdef double mean = dot(self.first[self.levels], &self.weight[0], &self.eta[0])
        mean /= sum_of(self.count, &self.total[0])
        for r in range(1, self.count):
            self.cuts[r] = mean + log(sum_of(r, &self.total[0]) / sum_of(self.count - r, &self.total[r]))
            self.cuts[r] = fmax(self.cuts[r], self.cuts[r - 1] + 1e-9)

    cdef void take_odds(self) noexcept nogil:
        """Measure from the middle threshold, so that a shift of all linear predictors cannot overflow."""
        cdef Py_ssize_t i, n = self.first[self.levels]
        cdef double *eta = &self.eta[0]
        cdef double centre = self.cuts[self.count // 2] if self.count > 1 else 0
        self.centre = centre
        for i in range(1, self.count):
            self.cuts[i] -= centre
        for i in range(n):
            eta[i] -= centre
        set_odds(n, eta, &self.odds[0])

    cdef double newton_step(self) noexcept nogil:
        """Write ``step``, and return twice the fall of the loss that it promises."""
        cdef Py_ssize_t r, start
        cdef double sums[4]
        cdef double push, share, gain = 0
        for r in range(self.count):
            start = self.first[self.present[r]]
            threshold_sums(self.first[self.present[r] + 1] - start, &self.odds[start], &self.weight[start],
                           self.cuts[r], self.cuts[r + 1], sums)
            # -log(1 - exp(-gap)) pushes a level's two thresholds apart, and couples them.
            push = 1 / expm1(self.cuts[r + 1] - self.cuts[r])
            self.coupling[r] = self.total[r] * push * (1 + push)
            self.pull[r] -= sums[0] + self.total[r] * push
            self.density[r] += sums[1]
            self.pull[r + 1] = self.total[r] * push - sums[2]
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

    cdef void evaluate(self, const double *cuts, double *sums) noexcept nogil:
        """Write ``slope``. ``sums`` gets the training loss, the held-out loss and the curvature."""
        cdef Py_ssize_t n, r, start
        cdef double shared
        sums[0] = sums[1] = sums[2] = 0
        for r in range(self.count):
            start = self.first[self.present[r]]
            n = self.first[self.present[r] + 1] - start
            sums[2] += level_terms(n, &self.eta[start], &self.odds[start], &self.weight[start], cuts[r], cuts[r + 1],
                                   &self.loss[start], &self.slope[start])
            shared = -log(-expm1(cuts[r] - cuts[r + 1]))
            sums[0] += dot(n, &self.weight[start], &self.loss[start]) + shared * self.total[r]
            sums[1] += dot(n, &self.held_out[start], &self.loss[start]) + shared * sum_of(n, &self.held_out[start])

    cdef double shortened(self, double share, double length) noexcept nogil:
        """Halve the ``share`` of a step until it lowers the loss, or is too short not to."""
        cdef Py_ssize_t r
        cdef double before[3]
        cdef double after[3]
        self.evaluate(&self.cuts[0], before)
        while share * length > SAFE_STEP:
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
            if share * length > SAFE_STEP:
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


def profile_thresholds(by_level, double[::1] eta, Py_ssize_t left_out, double[:, ::1] thresholds):
    """`Profiled.profile` for proportional odds. ``by_level`` is the `ByLevel` of the entries."""
    cdef const Py_ssize_t[:, ::1] order = by_level.order, first = by_level.first
    cdef const double[:, ::1] weight = by_level.weight, fold = by_level.fold
    cdef Py_ssize_t d, i, copies = order.shape[0], size = order.shape[1]
    if first.shape[1] > thresholds.shape[1] + 2 or copies * size != eta.shape[0] or copies != thresholds.shape[0]:
        raise ValueError("The thresholds do not suit the outcome's levels or copies.")
    cdef _Copy copy = _Copy(size, thresholds.shape[1] + 1)
    cdef Py_ssize_t[::1] padded = np.full(thresholds.shape[1] + 2, size, np.intp)  # the top levels may be absent
    result = np.empty((copies, 3))
    cdef double[:, ::1] sums = result
    with nogil:
        copy.first = &padded[0]
        for d in range(copies):
            for i in range(first.shape[1]):
                padded[i] = first[d, i]
            take_entries(size, <const ptrdiff_t *>&order[d, 0], &eta[0], &weight[d, 0], &fold[d, 0], left_out,
                         &copy.eta[0], &copy.weight[0], &copy.held_out[0])
            copy.find_levels()
            if not copy.start_at(&thresholds[d, 0]):
                copy.start_afresh()
            copy.take_odds()
            copy.maximise()
            copy.evaluate(&copy.cuts[0], &sums[d, 0])
            copy.report(&thresholds[d, 0])
            for i in range(size):
                eta[order[d, i]] = copy.slope[i]
    return result.T
