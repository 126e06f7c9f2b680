# Part of descent.pyx: SCAD and MCP, by a sequence of weighted lassos (Zou and Li, 2008).
#
# With lam = alpha * l1, both have the slope  P'(s) = clip((concavity * lam - s) / (concavity - knee), 0, lam)
# at a term's norm s. The knee is 0 for MCP and 1 for SCAD. P lies below its tangent, so solving the lasso whose weights
# are the present slopes lowers the objective.
#
# There are many stationary points, and a term that has entered tends to stay. To reach the same one whatever the order
# of the terms, all weights change at once, and terms enter only when those in the model have come to rest.

cdef double CLOSED = 1e150  # a weight that holds a term at zero
cdef double AT_REST = 0.1  # the violation in the model at which terms may enter, as a share of the largest outside
cdef double CONTENDER = 0.5  # the share of that largest violation that a term needs to enter in the same round
cdef double INEXACT = 0.03  # the share of its first violation to which each lasso is solved


cdef struct Shape:
    const double *l1
    double concavity
    double knee


cdef inline double _slope(const Shape *shape, double lam, double norm) noexcept nogil:
    return min(max((shape.concavity * lam - norm) / (shape.concavity - shape.knee), 0), lam)


cdef inline double _height(const Shape *shape, double lam, double norm) noexcept nogil:
    """P(norm), the integral of `_slope`."""
    cdef double rising = min(norm, shape.concavity * lam)
    return lam * rising - max(rising - shape.knee * lam, 0) ** 2 / (2 * (shape.concavity - shape.knee))


cdef inline double _excess(const double *gradient, Py_ssize_t count, double lam) noexcept nogil:
    """The violation of a term at zero. The least excess can make it leap, so rounding must not count as one."""
    return max(_norm(gradient, count) - lam * (1 + 1e-9), 0)


cdef void _reweight(Problem *q, const Shape *shape, double *weights, bint is_trusted, double *inside,
                    double *outside) noexcept nogil:
    """Give the terms in the model their slopes, and close the others. Finds the worst violation of either kind.

    A term may leap once it is past its knee, so it passes that only on a gradient that ``is_trusted``.
    """
    cdef Py_ssize_t t, at, count
    cdef double lam, norm, violation
    inside[0] = 0
    outside[0] = 0
    for t in range(q.terms):
        at = q.starts[t] * q.copies
        count = q.starts[t + 1] * q.copies - at
        lam = q.alpha * shape.l1[t]
        norm = _norm(q.coef + at, count)
        if norm == 0 and lam > 0:
            weights[t] = CLOSED / q.alpha
            if is_trusted:
                outside[0] = max(outside[0], _excess(q.gradient + at, count, lam))
            continue
        if norm <= shape.knee * lam:
            weights[t] = shape.l1[t]
        elif is_trusted or shape.knee == 0 or weights[t] != shape.l1[t]:
            weights[t] = _slope(shape, lam, norm) / q.alpha if lam > 0 else 0
        violation = _violation(q.coef + at, q.gradient + at, count, q.alpha * weights[t], q.alpha * q.l2[t])
        if not violation <= inside[0]:
            inside[0] = violation


cdef void _admit(Problem *q, const Shape *shape, double *weights, double least) noexcept nogil:
    """Open the closed terms whose violation is at least ``least``."""
    cdef Py_ssize_t t, at, count
    for t in range(q.terms):
        at = q.starts[t] * q.copies
        count = q.starts[t + 1] * q.copies - at
        if weights[t] > shape.l1[t] and _excess(q.gradient + at, count, q.alpha * shape.l1[t]) >= least:
            weights[t] = shape.l1[t]


cdef int _settle(Problem *q, const Shape *shape, double *weights, bint is_exact, double tol, Py_ssize_t max_lassos,
                 Py_ssize_t max_sweeps) except -1 nogil:
    """Descend to a stationary point at one alpha, and say whether it was reached. ``weights`` is ``q.l1``."""
    cdef Py_ssize_t lasso
    cdef double inside, outside, violation
    for lasso in range(max_lassos):
        _reweight(q, shape, weights, is_exact or lasso == 0, &inside, &outside)
        violation = inside
        if outside > tol and inside <= max(AT_REST * outside, tol):
            _admit(q, shape, weights, CONTENDER * outside)
            violation = outside
        if violation <= tol:
            return True
        if not _solve(q, INEXACT * violation, max_sweeps):
            return False
    return False


def descend_concave(const double[:, :, :, ::1] hessian, const Py_ssize_t[::1] lanes, double[:, :, ::1] coef,
                    double[:, :, ::1] gradient, const double[:, :, ::1] guess, const Py_ssize_t[::1] starts,
                    const double[::1] l1, const double[::1] l2, double concavity, double knee,
                    const double[::1] alphas, bint is_exact, double tol, Py_ssize_t max_lassos, Py_ssize_t max_sweeps,
                    shared=None):
    """As `descend`, with P(norm) in the place of alpha * l1 * norm.

    Unless the quadratic ``is_exact``, it is a model of the loss, whose gradient is true only at the start. Terms then
    enter only there.
    """
    cdef Problem q
    cdef Shape shape = Shape(&l1[0], concavity, knee)
    cdef Py_ssize_t k, a
    cdef double[::1] weights = np.empty(l1.shape[0])
    _memory = _allocate(&q, coef, starts, shared)
    q.l1 = &weights[0]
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
                q.alpha = alphas[a]
                solved[a, k] = _settle(&q, &shape, &weights[0], is_exact, tol, max_lassos, max_sweeps)
                memcpy(&path[a, k, 0, 0], q.coef, q.size * sizeof(double))
    return path_array, solved_array.view(np.bool_)


def assess_concave(const double[:, :, ::1] coef, const double[:, :, ::1] gradient, const Py_ssize_t[::1] starts,
                   const double[::1] l1, const double[::1] l2, double concavity, double knee, double alpha):
    """The penalty and the worst violation of stationarity in each problem."""
    cdef Shape shape = Shape(&l1[0], concavity, knee)
    cdef Py_ssize_t k, t, count
    cdef const double *term_coef
    cdef const double *term_gradient
    cdef double lam, norm, violation
    result = np.zeros((2, coef.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for k in range(coef.shape[0]):
            for t in range(l1.shape[0]):
                count = (starts[t + 1] - starts[t]) * coef.shape[2]
                term_coef = &coef[k, starts[t], 0]
                term_gradient = &gradient[k, starts[t], 0]
                lam = alpha * l1[t]
                norm = _norm(term_coef, count)
                out[0, k] += _height(&shape, lam, norm) + 0.5 * alpha * l2[t] * norm * norm
                if norm == 0:
                    violation = _excess(term_gradient, count, lam)
                else:
                    violation = _violation(term_coef, term_gradient, count, _slope(&shape, lam, norm), alpha * l2[t])
                if not violation <= out[1, k]:
                    out[1, k] = violation
    return result
