"""Cox's partial likelihood: its derivatives in the linear predictor, its Hessian, and unpenalised fits.

Nothing is sorted here. A `RiskIndex` tells each subject's times at risk, so the rows are read in their own order, and
an evaluation is linear in the subjects. `cox_risk.pxi` has the notation.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log, log1p, sqrt
from libc.stddef cimport ptrdiff_t
from libc.string cimport memset

from .common cimport add_scaled, allow_interrupt, dot
from .likelihood cimport Newton


cdef extern from "risk.h" nogil:
    enum:
        LANES

    ctypedef struct risk_index:
        ptrdiff_t n
        ptrdiff_t count
        const ptrdiff_t *last
        const unsigned char *opens
        const double *event
        bint efron

    ctypedef struct lane_time:
        pass

    ctypedef struct risk_slot:
        pass

    void set_weighted_exp(Py_ssize_t n, const double *eta, double shift, const double *weight, double *out)
    double range_where_positive(Py_ssize_t n, const double *eta, const double *weight, double *lowest)
    bint set_lane_risks(Py_ssize_t n, double **eta, double *risk)
    Py_ssize_t list_slots(const risk_index *index, const double *weight, double *by_time, risk_slot *slot)
    void lane_hazards(const risk_index *index, const double *weight, const risk_slot *slot, Py_ssize_t slots,
                      const double *risk, lane_time *at_risk, lane_time *hazard, double *sums)
    void lane_slopes(const risk_index *index, const double *weight, const lane_time *hazard, double *risk,
                     double **slope)


include "cox_risk.pxi"


cdef class CoxNewton(Newton):
    """The Hessian is two Gram matrices: z diag(expected) z' less the sum over slots of wbar a a', where a is the mean
    of z over the slot's denominator."""

    cdef RiskSets sets
    cdef Py_ssize_t slots
    cdef Py_ssize_t[::1] slot_time
    cdef double[::1] fraction, mean_weight, log_denominator, inverse_share

    def __init__(self, index, bint efron, int k, double ridge=0, double tol=0):
        self.sets = RiskSets(index, efron)
        super().__init__(self.sets.n, k, ridge, tol)
        self.slot_time = np.empty(self.n, np.intp)
        self.fraction, self.mean_weight, self.log_denominator = np.empty((3, self.n))
        self.inverse_share = np.empty(self.n)

    cdef void select(self, Py_ssize_t copy) noexcept nogil:
        self.sets.select(copy)

    cdef double evaluate(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double value = self.sets.loss(&self.eta[0], self.weight, True)
        for i in range(self.n):
            self.slope[i] = self.sets.expected[i] - self.weight[i] * self.sets.event[i]
        return value

    cdef void find_means(self, bint weighted) noexcept nogil:
        """scaled[:, :slots] = a, times sqrt(wbar) if ``weighted``."""
        cdef Py_ssize_t j, s, t
        cdef const double *at_risk = &self.sets.sums[0]
        cdef const double *tied = at_risk + self.sets.count + 1
        self.slots = self.sets.describe_slots(&self.slot_time[0], &self.fraction[0], &self.mean_weight[0],
                                              &self.log_denominator[0])
        for s in range(self.slots):
            self.inverse_share[s] = 1 / (1 - self.fraction[s] * self.sets.tied_share(self.slot_time[s]))
            if weighted:
                self.inverse_share[s] *= sqrt(self.mean_weight[s])
        for j in range(self.k):
            self.sets.column_sums(&self.z[j, 0], &self.eta[0], self.weight)
            for s in range(self.slots):
                t = self.slot_time[s]
                self.scaled[j, s] = (at_risk[t] - self.fraction[s] * tied[t]) * self.inverse_share[s]

    cdef int hessian(self, double *out) except -1 nogil:
        self.weighted_gram(&self.sets.expected[0], out)
        self.find_means(True)
        return self.add_gram(self.slots, -1, out)

    def hessian_at(self, Py_ssize_t imputation, const double[:, ::1] x, const double[::1] eta,
                   const double[::1] weight):
        """The Hessian for the (n, k) design of one imputation."""
        cdef double[:, ::1] out = np.zeros((self.k, self.k))
        self.weight = &weight[0]
        self.select(imputation)
        np.asarray(self.z)[...] = np.asarray(x).T
        self.eta[:] = eta
        with nogil:
            self.evaluate()
            self.hessian(&out[0, 0])
        return np.triu(out) + np.triu(out, 1).T

    def slot_table(self, Py_ssize_t copy, const double[:, :] z, const double[::1] eta, const double[::1] weight):
        """For an (n, k) design: each slot's time, f, wbar and log(S - f T), and the (slots, k) means a."""
        self.weight = &weight[0]
        self.select(copy)
        np.asarray(self.z)[...] = np.asarray(z).T
        self.eta[:] = eta
        with nogil:
            self.evaluate()
            self.find_means(False)
        by_slot = [np.array(values[: self.slots]) for values in map(np.asarray, (
            self.slot_time, self.fraction, self.mean_weight, self.log_denominator))]
        return *by_slot, np.asarray(self.scaled)[:, : self.slots].T.copy()


cdef struct Weighting:
    double *weight
    double *failing  # weight * event
    risk_slot *slot
    Py_ssize_t slots


cdef class _Slopes:
    """Turns linear predictors into the derivatives of the ``training`` loss, and finds that and ``everyone``'s."""

    cdef RiskSets sets
    cdef risk_index index
    cdef Weighting everyone, training
    cdef double[::1] buffer
    cdef double *risk
    cdef lane_time *at_risk
    cdef lane_time *hazard

    def __init__(self, index, bint efron):
        self.sets = RiskSets(index, efron)
        cdef Py_ssize_t n = self.sets.n, times = self.sets.all_opens.shape[1] + 1
        cdef Py_ssize_t size = (LANES + 4) * n * sizeof(double) + 2 * times * (sizeof(lane_time) + sizeof(risk_slot))
        self.buffer = np.empty(size // sizeof(double) + 1)
        self.risk = &self.buffer[0]
        self.everyone.weight = self.risk + LANES * n
        self.everyone.failing = self.everyone.weight + n
        self.training.weight = self.everyone.failing + n
        self.training.failing = self.training.weight + n
        self.at_risk = <lane_time *>(self.training.failing + n)
        self.hazard = self.at_risk + times
        self.everyone.slot = <risk_slot *>(self.hazard + times)  # there are no more slots than events
        self.training.slot = self.everyone.slot + times

    cdef void select(self, Py_ssize_t imputation) noexcept nogil:
        self.sets.select(imputation)
        self.index = risk_index(self.sets.n, self.sets.count, <const ptrdiff_t *>self.sets.last, self.sets.opens,
                                self.sets.event, self.sets.efron)

    cdef void weigh(self, Weighting *by, const double *weight, const Py_ssize_t *fold, Py_ssize_t left_out,
                    bint for_lanes) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.index.n):
            by.weight[i] = weight[i] * (fold[i] != left_out)
            by.failing[i] = by.weight[i] * self.index.event[i]
        if for_lanes:
            by.slots = list_slots(&self.index, by.weight, <double *>self.at_risk, by.slot)

    cdef void of_one(self, double *eta, double *training, double *everyone) noexcept nogil:
        """``everyone`` may be NULL."""
        cdef Py_ssize_t i
        if everyone != NULL:
            everyone[0] = self.sets.loss(eta, self.everyone.weight, False)
        training[0] = self.sets.loss(eta, self.training.weight, True)
        for i in range(self.sets.n):
            eta[i] = self.sets.expected[i] - self.training.failing[i]

    cdef void lane_losses(self, Weighting *by, double *eta, Py_ssize_t count, double *out) noexcept nogil:
        cdef double sums[LANES]
        cdef Py_ssize_t v
        lane_hazards(&self.index, by.weight, by.slot, by.slots, self.risk, self.at_risk, self.hazard, sums)
        for v in range(count):
            out[v] = sums[v] - dot(self.index.n, by.failing, eta + v * self.index.n)

    cdef bint of_lanes(self, double *eta, Py_ssize_t count, double *training, double *everyone) noexcept nogil:
        """The same for up to LANES imputations that follow each other. False, with nothing done, if eta is extreme."""
        cdef double *lanes[LANES]
        cdef Py_ssize_t v
        for v in range(LANES):
            lanes[v] = eta + min(v, count - 1) * self.index.n
        if not set_lane_risks(self.index.n, lanes, self.risk):
            return False
        if everyone != NULL:
            self.lane_losses(&self.everyone, eta, count, everyone)
        self.lane_losses(&self.training, eta, count, training)
        lane_slopes(&self.index, self.training.weight, self.hazard, self.risk, lanes)
        return True


def risk_pass(index, bint efron, double[:, :, ::1] eta, const double[:, ::1] offset, const double[:, ::1] weights,
              const Py_ssize_t[::1] fold, const Py_ssize_t[::1] left_out, Py_ssize_t start, Py_ssize_t stop,
              double[:, :, ::1] losses):
    """Replace (fits, imputations, n) ``eta``, which lacks the offset, by the derivatives of the training losses.

    It takes the imputations start:stop. Fit k trains without fold ``left_out[k]``. ``weights`` has one row, or one for
    each imputation. ``losses`` is (2, fits, imputations), and receives those in training and, if a fold is left out,
    on all rows.
    """
    cdef _Slopes slopes = _Slopes(index, efron)
    cdef bint all_alike = len(index.first) == 1 and weights.shape[0] == 1
    cdef Py_ssize_t step = LANES if all_alike and not index.truncated else 1
    cdef Py_ssize_t count, d, k, v, n = eta.shape[2]
    cdef const double *weight
    cdef double *everyone
    cdef double work = 0
    with nogil:
        for k in range(eta.shape[0]):
            d = start
            while d < stop:
                count = min(step, stop - d)
                if d == start or not all_alike:
                    weight = &weights[d % weights.shape[0], 0]
                    slopes.select(d)
                    slopes.weigh(&slopes.training, weight, &fold[0], left_out[k], count > 1)
                    if k == 0 or not all_alike:
                        slopes.weigh(&slopes.everyone, weight, &fold[0], -1, count > 1)
                add_scaled(count * n, 1, &offset[d, 0], &eta[k, d, 0])
                everyone = &losses[1, k, d] if left_out[k] >= 0 else NULL
                if count == 1 or not slopes.of_lanes(&eta[k, d, 0], count, &losses[0, k, d], everyone):
                    for v in range(count):
                        slopes.of_one(&eta[k, d + v, 0], &losses[0, k, d + v], everyone + v if everyone else NULL)
                d += count
                allow_interrupt(&work, 100.0 * n * count)
