"""Block coordinate descent on a quadratic plus an elastic-net penalty on the norm of each term.

Coefficients are (columns, copies): one copy for a stacked fit, one per imputation for a grouped fit. Copies do
not interact in the quadratic, so a Hessian is (columns, columns, copies), and every update vectorises over the
last axis. Term t owns columns ``starts[t]:starts[t + 1]`` of every copy. A *point* is the coefficients followed by
their gradient.

Start reading at `_solve`. The updates of single terms are in descent_sweep.pxi, SCAD and MCP in
descent_concave.pxi, and a step for overlapping blocks in descent_overlap.pxi.
"""

import numpy as np

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dposv, dsyev

from .common cimport add_broadcast, add_scaled, allow_interrupt, dot, rank_two_row

cdef enum:
    MEMORY = 5  # the differences between sweeps that an Anderson step mixes


cdef struct Problem:
    Py_ssize_t columns
    Py_ssize_t copies
    Py_ssize_t size  # columns * copies
    # The penalty.
    Py_ssize_t terms
    const Py_ssize_t *starts
    const double *l1
    const double *l2
    double alpha
    # The quadratic. Whatever moves ``coef`` keeps ``gradient`` true.
    const double *hessian
    double *coef
    double *gradient
    # The eigenvectors and eigenvalues of each many-column term's diagonal block, found on first use.
    double *spectra
    const Py_ssize_t *spectrum_at
    unsigned char *decomposed
    # The number of effects that overlapping blocks share, the arrays of `SharedParts`, and working space for them.
    int shared
    const Py_ssize_t *first_share
    const Py_ssize_t *share_part
    const double *share_weight
    double *pull
    double *balance
    # Stored points.
    double *history  # after each of the last MEMORY + 1 sweeps
    double *before_jump
    double *earlier_solution  # at the alpha before the last
    # Working space for one term.
    double *scratch
    double *target
    double work_since_interrupt


include "descent_sweep.pxi"
include "descent_overlap.pxi"


cdef inline double _norm(const double *values, Py_ssize_t count) noexcept nogil:
    """norm(values[:count])"""
    return fabs(values[0]) if count == 1 else sqrt(dot(count, values, values))


cdef inline double _violation(const double *coef, const double *gradient, Py_ssize_t count, double l1,
                              double l2) noexcept nogil:
    """Distance from zero to one term's subdifferential, gradient + l2 * coef + l1 * coef / |coef|."""
    cdef Py_ssize_t i
    cdef double norm = _norm(coef, count)
    cdef double total = 0
    cdef double pull
    if norm == 0:  # here coef / |coef| stands for the whole unit ball
        return max(_norm(gradient, count) - l1, 0)
    if count == 1:
        return fabs(gradient[0] + l2 * coef[0] + (l1 if coef[0] > 0 else -l1))
    pull = l1 / norm + l2
    for i in range(count):
        total += (gradient[i] + pull * coef[i]) ** 2
    return sqrt(total)


cdef bint _solved(Problem *q, double tol) noexcept nogil:
    """Whether every term is within ``tol`` of its KKT condition."""
    cdef Py_ssize_t t, at, count
    cdef double violation
    for t in range(q.terms):
        at = q.starts[t] * q.copies
        count = q.starts[t + 1] * q.copies - at
        violation = _violation(q.coef + at, q.gradient + at, count, q.alpha * q.l1[t], q.alpha * q.l2[t])
        if not violation <= tol:
            return False
    return True


cdef inline void _move(Problem *q, Py_ssize_t column, const double *target) noexcept nogil:
    """Set one column's coefficients, and keep the gradient true."""
    cdef Py_ssize_t d
    cdef double *coef = q.coef + column * q.copies
    cdef double *change = coef  # borrows their place
    cdef bint moved = False
    for d in range(q.copies):
        change[d] = target[d] - coef[d]
        moved |= change[d] != 0
    if moved:
        # gradient += hessian[column] * change
        add_broadcast(q.columns, q.copies, change, q.hessian + column * q.size, q.gradient)
    for d in range(q.copies):
        coef[d] = target[d]


cdef inline void _move_all(Problem *q, const double *target) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(q.columns):
        _move(q, j, target + j * q.copies)


cdef inline void _store_point(Problem *q, double *point) noexcept nogil:
    memcpy(point, q.coef, q.size * sizeof(double))
    memcpy(point + q.size, q.gradient, q.size * sizeof(double))


cdef inline void _load_point(Problem *q, const double *point) noexcept nogil:
    memcpy(q.coef, point, q.size * sizeof(double))
    memcpy(q.gradient, point + q.size, q.size * sizeof(double))


cdef void _jump(Problem *q, const double *point) noexcept nogil:
    """Move to ``point`` unless that raises the objective.

    A term with an l1 penalty that is zero now, or that would pass through zero, is put at zero.
    """
    cdef Py_ssize_t t, i, at, count
    cdef double agreement, before, after
    cdef double change = 0  # of the objective
    cdef double *zeros = q.scratch
    cdef const double *old_coef = q.before_jump
    cdef const double *old_gradient = q.before_jump + q.size
    _store_point(q, q.before_jump)
    _load_point(q, point)
    memset(zeros, 0, q.copies * sizeof(double))
    for t in range(q.terms):
        at = q.starts[t] * q.copies
        count = q.starts[t + 1] * q.copies - at
        if q.l1[t] > 0:
            # old_coef[term] @ point[term]
            agreement = old_coef[at] * point[at] if count == 1 else dot(count, old_coef + at, point + at)
            if agreement <= 0:
                for i in range(q.starts[t], q.starts[t + 1]):
                    _move(q, i, zeros)
        before = _norm(old_coef + at, count)
        after = _norm(q.coef + at, count)
        change += q.alpha * (after - before) * (q.l1[t] + 0.5 * q.l2[t] * (after + before))
    # A quadratic changes by the step times the mean of the gradients at its ends.
    for i in range(q.size):
        change += 0.5 * (q.coef[i] - old_coef[i]) * (q.gradient[i] + old_gradient[i])
    if not change <= 0:
        _load_point(q, q.before_jump)


cdef inline bint _anderson_mix(Problem *q, double *mix) noexcept nogil:
    """Find the weights, summing to 1, of the shortest mixture of the differences between the points of ``history``.

    Each point but the last is overwritten with its difference from the next. Returns whether there are such weights.
    """
    cdef Py_ssize_t i, j
    cdef Py_ssize_t stride = 2 * q.size
    cdef int order = MEMORY
    cdef int one = 1
    cdef int info
    cdef double products[MEMORY * MEMORY]
    cdef double *difference
    cdef double total = 0
    for i in range(MEMORY):
        difference = q.history + i * stride
        add_scaled(stride, -1, difference + stride, difference)  # history[i] -= history[i + 1]
        for j in range(i + 1):  # products = differences @ differences.T
            products[i * MEMORY + j] = dot(q.size, difference, q.history + j * stride)
        products[i * MEMORY + i] *= 1 + 1e-12
        mix[i] = 1
    dposv("U", &order, &one, products, &order, mix, &order, &info)  # mix = solve(products, ones)
    for i in range(MEMORY):
        total += mix[i]
    if info != 0 or not total > 0:
        return False
    for i in range(MEMORY):
        mix[i] /= total
    return True


cdef void _anderson(Problem *q) noexcept nogil:
    """Extrapolate from the last sweeps, to the mixture mix @ history[1:]. This uses ``history`` up."""
    cdef Py_ssize_t i, j, d
    cdef Py_ssize_t stride = 2 * q.size
    cdef double mix[MEMORY]
    cdef double reach = 0
    cdef double *point = q.history + MEMORY * stride
    cdef double *change = q.scratch
    if not _anderson_mix(q, mix):
        return
    # The mixture is written as the last point plus multiples of the differences, to keep its digits.
    for i in range(1, MEMORY):
        reach += mix[i - 1]
        add_scaled(q.size, reach, q.history + i * stride, point)  # point's coef += reach * differences[i]
    # Long extrapolations would magnify the rounding in stored gradients, so this one is computed afresh.
    for j in range(q.columns):
        for d in range(q.copies):
            change[d] = point[j * q.copies + d] - q.coef[j * q.copies + d]
        if _norm(change, q.copies) != 0:
            # point's gradient += hessian[j] * change
            add_broadcast(q.columns, q.copies, change, q.hessian + j * q.size, point + q.size)
    _jump(q, point)


cdef inline void _start_alpha(Problem *q, const double *alphas, Py_ssize_t a) noexcept nogil:
    """Go on to ``alphas[a]``, along the line through the last two solutions if that helps.

    A lasso path is linear in alpha between its kinks, and so is its gradient.
    """
    cdef Py_ssize_t j
    cdef double ratio
    cdef double *last = q.history  # free until the first sweep
    cdef double *earlier = q.earlier_solution
    cdef double *predicted = earlier  # takes its place
    q.alpha = alphas[a]
    _store_point(q, last)
    if a >= 2 and alphas[a - 1] != alphas[a - 2]:
        ratio = (alphas[a] - alphas[a - 1]) / (alphas[a - 1] - alphas[a - 2])
        for j in range(2 * q.size):
            predicted[j] = last[j] + ratio * (last[j] - earlier[j])
        _jump(q, predicted)
    memcpy(earlier, last, 2 * q.size * sizeof(double))


cdef int _solve(Problem *q, double tol, Py_ssize_t max_sweeps) except -1 nogil:
    """Minimise at one alpha by sweeps over the terms, with an Anderson step whenever the history is full.

    Returns True as soon as no term is further than ``tol`` from its KKT condition, or False after ``max_sweeps``.
    """
    cdef Py_ssize_t sweep, slot, updated
    for sweep in range(max_sweeps):
        if _solved(q, tol):
            return True
        slot = sweep % (MEMORY + 1)
        if sweep > 0 and slot == 0:
            _anderson(q)
        updated = _sweep(q)
        if q.shared:
            _rebalance(q)
        allow_interrupt(&q.work_since_interrupt, <double>(updated + 1) * (q.size + 50))
        _store_point(q, q.history + slot * 2 * q.size)
    return False


cdef object _allocate(Problem *q, const double[:, :, ::1] coef, const Py_ssize_t[::1] starts, shared):
    """Give ``q`` its sizes and its working space. Hold the result for as long as ``q`` is used."""
    cdef Py_ssize_t t, width, spectrum_size
    cdef Py_ssize_t widest = 1
    q.columns = coef.shape[1]
    q.copies = coef.shape[2]
    q.size = q.columns * q.copies
    q.terms = starts.shape[0] - 1
    q.starts = &starts[0]
    q.work_since_interrupt = 0
    cdef Py_ssize_t[::1] spectrum_at = np.zeros(q.terms + 1, dtype=np.intp)
    for t in range(q.terms):
        width = q.starts[t + 1] - q.starts[t]
        widest = max(widest, width)
        spectrum_size = q.copies * width * (width + 1) if width > 1 else 0
        spectrum_at[t + 1] = spectrum_at[t] + spectrum_size
    cdef Py_ssize_t point_size = 2 * q.size
    cdef Py_ssize_t scratch_size = 4 * widest * q.copies
    cdef double[::1] numbers = np.empty((MEMORY + 3) * point_size + 2 * scratch_size + spectrum_at[q.terms])
    cdef unsigned char[::1] decomposed = np.empty(q.terms, dtype=np.uint8)
    q.history = &numbers[0]
    q.before_jump = q.history + (MEMORY + 1) * point_size
    q.earlier_solution = q.before_jump + point_size
    q.scratch = q.earlier_solution + point_size
    q.target = q.scratch + scratch_size
    q.spectra = q.target + scratch_size
    q.spectrum_at = &spectrum_at[0]
    q.decomposed = &decomposed[0]
    return numbers.base, spectrum_at.base, decomposed.base, _share(q, shared)


cdef void _start_problem(Problem *q, const double *hessian, double *coef, double *gradient) noexcept nogil:
    """Turn to another quadratic."""
    q.hessian = hessian
    q.coef = coef
    q.gradient = gradient
    memset(q.decomposed, 0, q.terms)


include "descent_concave.pxi"


def descend(const double[:, :, :, ::1] hessian, const Py_ssize_t[::1] lanes, double[:, :, ::1] coef,
            double[:, :, ::1] gradient, const double[:, :, ::1] guess, const Py_ssize_t[::1] starts,
            const double[::1] l1, const double[::1] l2, const double[::1] alphas, double tol, Py_ssize_t max_sweeps,
            shared=None):
    """Follow several penalised quadratics along ``alphas``.

    Problem k has Hessian ``hessian[lanes[k]]`` and gradient ``gradient[k]`` at ``coef[k]``; both arrays are
    overwritten with their final values. Descent starts from ``guess`` if one is given. The penalty is
    alpha * sum(l1 * norm + l2 * norm**2 / 2) over terms. An alpha is solved when no term is further than ``tol``
    from its KKT condition. ``shared`` are the `SharedParts` of overlapping blocks, which only speed the descent.

    Returns the solutions (alphas, problems, columns, copies) and whether each was solved within ``max_sweeps``.
    """
    cdef Problem q
    cdef Py_ssize_t k, a
    _memory = _allocate(&q, coef, starts, shared)
    q.l1 = &l1[0]
    q.l2 = &l2[0]
    path_array = np.empty((alphas.shape[0], lanes.shape[0], q.columns, q.copies))
    solved_array = np.empty((alphas.shape[0], lanes.shape[0]), dtype=np.uint8)
    cdef double[:, :, :, ::1] path = path_array
    cdef unsigned char[:, ::1] solved = solved_array
    with nogil:
        for k in range(lanes.shape[0]):
            _start_problem(&q, &hessian[lanes[k], 0, 0, 0], &coef[k, 0, 0], &gradient[k, 0, 0])
            if guess is not None:
                _move_all(&q, &guess[k, 0, 0])
            for a in range(alphas.shape[0]):
                _start_alpha(&q, &alphas[0], a)
                solved[a, k] = _solve(&q, tol, max_sweeps)
                memcpy(&path[a, k, 0, 0], q.coef, q.size * sizeof(double))
    return path_array, solved_array.view(np.bool_)


def assess(const double[:, :, ::1] coef, const double[:, :, ::1] gradient, const Py_ssize_t[::1] starts,
           const double[::1] l1, const double[::1] l2, double alpha):
    """The penalty and the worst KKT violation of each problem."""
    cdef Py_ssize_t k, t, count
    cdef const double *term_coef
    cdef const double *term_gradient
    cdef double norm, violation
    result = np.zeros((2, coef.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for k in range(coef.shape[0]):
            for t in range(l1.shape[0]):
                count = (starts[t + 1] - starts[t]) * coef.shape[2]
                term_coef = &coef[k, starts[t], 0]
                term_gradient = &gradient[k, starts[t], 0]
                norm = _norm(term_coef, count)
                out[0, k] += alpha * norm * (l1[t] + 0.5 * l2[t] * norm)
                violation = _violation(term_coef, term_gradient, count, alpha * l1[t], alpha * l2[t])
                if not violation <= out[1, k]:
                    out[1, k] = violation
    return result


def secant_update(double[:, :, :, ::1] hessian, const Py_ssize_t[::1] lanes, const double[:, :, ::1] step,
                  const double[:, :, ::1] predicted, const double[:, :, ::1] actual, const double[:, ::1] rescale):
    """Rescale each copy's Hessian, then give it the BFGS update that matches the gradient change just seen.

    ``predicted`` is the old Hessian times ``step``, and ``actual`` is the true change of the gradient:

        H = rescale * (H - outer(predicted, predicted) / (step @ predicted)) + outer(actual, actual) / (step @ actual)
    """
    cdef Py_ssize_t k, i, j, d
    cdef Py_ssize_t columns = step.shape[1]
    cdef Py_ssize_t copies = step.shape[2]
    cdef double seen, expected
    # By copy: the factors of the two outer products, and those of one row of each.
    cdef double[:, ::1] scratch = np.empty((4, copies))
    cdef double *actual_factor = &scratch[0, 0]
    cdef double *predicted_factor = &scratch[1, 0]
    cdef double *actual_row = &scratch[2, 0]
    cdef double *predicted_row = &scratch[3, 0]
    with nogil:
        for k in range(lanes.shape[0]):
            for d in range(copies):
                seen = 0
                expected = 0
                for j in range(columns):
                    seen += step[k, j, d] * actual[k, j, d]
                    expected += step[k, j, d] * predicted[k, j, d]
                # Rounding can swamp a very short step; the update would then spoil the matrix.
                if expected > 1e-24 and 0.05 * expected < seen < 20 * expected:
                    actual_factor[d] = 1 / seen
                    predicted_factor[d] = -rescale[k, d] / expected
                else:
                    actual_factor[d] = 0
                    predicted_factor[d] = 0
            for i in range(columns):
                for d in range(copies):
                    actual_row[d] = actual_factor[d] * actual[k, i, d]
                    predicted_row[d] = predicted_factor[d] * predicted[k, i, d]
                # H[i] = rescale * H[i] + actual_row * actual + predicted_row * predicted
                rank_two_row(columns, copies, &rescale[k, 0], actual_row, &actual[k, 0, 0], predicted_row,
                             &predicted[k, 0, 0], &hessian[lanes[k], i, 0, 0])
