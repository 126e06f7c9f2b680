"""Block coordinate descent on a quadratic plus an elastic-net penalty on the norm of each term.

Coefficients are (columns, copies): one copy for a stacked fit, one per imputation for a grouped fit. Copies do
not interact in the quadratic, so a Hessian is (columns, columns, copies), and every update vectorises over the
last axis. Term t owns columns ``starts[t]:starts[t + 1]`` of every copy.
"""

import numpy as np

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dposv, dsyev

from .common cimport add_broadcast, add_scaled, allow_interrupt, dot, rank_two_row

cdef enum:
    MEMORY = 5  # sweeps between Anderson steps


cdef struct Problem:
    Py_ssize_t columns, copies, size, terms
    const Py_ssize_t *starts
    const double *l1
    const double *l2
    const double *hessian
    double alpha
    double *coef
    double *gradient
    # The eigenvectors and eigenvalues of each many-column term's diagonal block, found on first use.
    double *spectra
    const Py_ssize_t *spectrum_at
    unsigned char *decomposed
    double *scratch
    Py_ssize_t scratch_size


cdef inline double _norm(const double *values, Py_ssize_t count) noexcept nogil:
    return fabs(values[0]) if count == 1 else sqrt(dot(count, values, values))


cdef inline double _violation(const double *coef, const double *gradient, Py_ssize_t count, double l1,
                              double l2) noexcept nogil:
    """Distance from zero to one term's subdifferential."""
    cdef double size = _norm(coef, count), total = 0, pull
    cdef Py_ssize_t i
    if size == 0:
        return max(_norm(gradient, count) - l1, 0)
    if count == 1:
        return fabs(gradient[0] + l2 * coef[0] + (l1 if coef[0] > 0 else -l1))
    pull = l1 / size + l2
    for i in range(count):
        total += (gradient[i] + pull * coef[i]) ** 2
    return sqrt(total)


cdef bint _solved(Problem *q, double tol) noexcept nogil:
    cdef Py_ssize_t t, at
    for t in range(q.terms):
        at = q.starts[t] * q.copies
        if not _violation(q.coef + at, q.gradient + at, q.starts[t + 1] * q.copies - at, q.alpha * q.l1[t],
                          q.alpha * q.l2[t]) <= tol:
            return False
    return True


cdef inline void _move(Problem *q, Py_ssize_t column, const double *target) noexcept nogil:
    """Set one column's coefficients, and keep the gradient true."""
    cdef Py_ssize_t d
    cdef double *coef = q.coef + column * q.copies
    cdef bint moved = False
    for d in range(q.copies):
        coef[d] = target[d] - coef[d]
        moved |= coef[d] != 0
    if moved:
        add_broadcast(q.columns, q.copies, coef, q.hessian + column * q.size, q.gradient)
    for d in range(q.copies):
        coef[d] = target[d]


cdef void _shrink(double *u, const double *h, Py_ssize_t count, double l1, double l2, double guess) noexcept nogil:
    """Overwrite u with the minimiser of sum((h + l2) b**2 / 2 - u b) + l1 |b|.

    Its norm r solves sum((u / ((h + l2) r + l1))**2) = 1. That sum to the power -1/2 is concave and almost linear
    in r, so Newton's method takes two or three steps from ``guess``.
    """
    cdef Py_ssize_t i, step
    cdef double r = guess, total, slope, inverse, share, change
    for i in range(count):
        if h[i] <= 0:
            u[i] = 0
    if _norm(u, count) <= l1:
        memset(u, 0, count * sizeof(double))
        return
    if l1 < 1e-30 * _norm(u, count):
        r = 1
    else:
        for step in range(100):
            total = slope = 0
            for i in range(count):
                inverse = 1 / ((h[i] + l2) * r + l1)
                share = (u[i] * inverse) ** 2
                total += share
                slope += share * (h[i] + l2) * inverse
            change = total * (sqrt(total) - 1) / slope
            r = max(r + change, 0)
            if fabs(change) <= 1e-7 * r:
                break
    for i in range(count):
        if u[i] != 0:
            u[i] *= r / ((h[i] + l2) * r + l1)


cdef double *_spectrum(Problem *q, Py_ssize_t t) noexcept nogil:
    """Term t's eigenvalues (copies, width), followed by its eigenvectors (copies, width, width)."""
    cdef int width = q.starts[t + 1] - q.starts[t], room = 4 * width, info
    cdef Py_ssize_t d, i, j, first = q.starts[t]
    cdef double *values = q.spectra + q.spectrum_at[t]
    cdef double *vectors
    if not q.decomposed[t]:
        for d in range(q.copies):
            vectors = values + q.copies * width + d * width * width
            for i in range(width):
                for j in range(width):
                    vectors[i * width + j] = q.hessian[(first + i) * q.size + (first + j) * q.copies + d]
            dsyev("V", "L", &width, vectors, &width, values + d * width, q.scratch, &room, &info)
            for i in range(width):
                if values[d * width + i] <= 1e-14 * values[d * width + width - 1]:
                    values[d * width + i] = 0
        q.decomposed[t] = True
    return values


cdef Py_ssize_t _sweep(Problem *q) noexcept nogil:
    """Minimise exactly over each term in turn. Returns how many columns were updated."""
    cdef Py_ssize_t t, d, i, j, first, width, count, copies = q.copies, updated = 0
    cdef double l1, l2, size, h, u, along_coef, along_gradient
    cdef double *coef
    cdef double *gradient
    cdef double *values
    cdef double *vector
    cdef double *rotated = q.scratch
    cdef double *target = q.scratch + q.scratch_size
    for t in range(q.terms):
        first, width = q.starts[t], q.starts[t + 1] - q.starts[t]
        count, coef, gradient = width * copies, q.coef + first * copies, q.gradient + first * copies
        l1, l2, size = q.alpha * q.l1[t], q.alpha * q.l2[t], _norm(coef, count)
        if size == 0 and _norm(gradient, count) <= l1:
            continue
        if count == 1:
            h = q.hessian[first * q.size + first]
            u = h * coef[0] - gradient[0]
            # The reciprocal does not wait for the previous update, as a division would.
            u = 0 if h <= 0 else copysign(max(fabs(u) - l1, 0), u) * (1 / (h + l2)) + 0.0
            add_scaled(q.columns, u - coef[0], q.hessian + first * q.size, q.gradient)
            coef[0] = u
            updated += 1
            continue
        if width == 1:
            values = <double *>q.hessian + first * q.size + first * copies
            for d in range(copies):
                target[d] = values[d] * coef[d] - gradient[d]
            _shrink(target, values, count, l1, l2, size)
        else:
            # A rotation keeps the norm and makes the block diagonal.
            values = _spectrum(q, t)
            for d in range(copies):
                for i in range(width):
                    vector = values + count + (d * width + i) * width
                    along_coef = along_gradient = 0
                    for j in range(width):
                        along_coef += vector[j] * coef[j * copies + d]
                        along_gradient += vector[j] * gradient[j * copies + d]
                    rotated[d * width + i] = values[d * width + i] * along_coef - along_gradient
            _shrink(rotated, values, count, l1, l2, size)
            memset(target, 0, count * sizeof(double))
            for d in range(copies):
                for i in range(width):
                    vector = values + count + (d * width + i) * width
                    for j in range(width):
                        target[j * copies + d] += vector[j] * rotated[d * width + i]
        for j in range(width):
            _move(q, first + j, target + j * copies)
        updated += width
    return updated


cdef void _jump(Problem *q, const double *coef, const double *gradient, double *spare) noexcept nogil:
    """Move to ``coef``, whose gradient is known, if that lowers the objective.

    A term that is zero now, or that would pass through zero, is put at zero. ``spare`` has room for two points.
    """
    cdef Py_ssize_t t, i, at, count
    cdef double change = 0, before, after
    cdef double *zeros = q.scratch
    cdef double *old_coef = spare
    cdef double *old_gradient = spare + q.size
    memcpy(old_coef, q.coef, q.size * sizeof(double))
    memcpy(old_gradient, q.gradient, q.size * sizeof(double))
    memcpy(q.coef, coef, q.size * sizeof(double))
    memcpy(q.gradient, gradient, q.size * sizeof(double))
    memset(zeros, 0, q.copies * sizeof(double))
    for t in range(q.terms):
        at, count = q.starts[t] * q.copies, (q.starts[t + 1] - q.starts[t]) * q.copies
        if q.l1[t] > 0 and (old_coef[at] * coef[at] if count == 1 else dot(count, old_coef + at, coef + at)) <= 0:
            for i in range(q.starts[t], q.starts[t + 1]):
                _move(q, i, zeros)
        before, after = _norm(old_coef + at, count), _norm(q.coef + at, count)
        change += q.alpha * (after - before) * (q.l1[t] + 0.5 * q.l2[t] * (after + before))
    for i in range(q.size):
        change += 0.5 * (q.coef[i] - old_coef[i]) * (q.gradient[i] + old_gradient[i])
    if not change <= 0:
        memcpy(q.coef, old_coef, q.size * sizeof(double))
        memcpy(q.gradient, old_gradient, q.size * sizeof(double))


cdef void _anderson(Problem *q, double *history, double *spare) noexcept nogil:
    """Extrapolate from the last sweeps. ``history`` holds MEMORY + 1 points, each followed by its gradient."""
    cdef int order = MEMORY, unit = 1, info
    cdef double products[MEMORY * MEMORY]
    cdef double mix[MEMORY]
    cdef double total = 0, reach = 0
    cdef Py_ssize_t i, j, stride = 2 * q.size
    cdef double *point = history + MEMORY * stride
    for i in range(MEMORY):
        add_scaled(stride, -1, history + (i + 1) * stride, history + i * stride)
        for j in range(i + 1):
            products[i * MEMORY + j] = dot(q.size, history + i * stride, history + j * stride)
        products[i * MEMORY + i] *= 1 + 1e-12
        mix[i] = 1
    dposv("U", &order, &unit, products, &order, mix, &order, &info)
    for i in range(MEMORY):
        total += mix[i]
    if info != 0 or not total > 0:
        return
    # The mixture of points, written as the last point plus multiples of the differences, to keep its digits.
    for i in range(1, MEMORY):
        reach += mix[i - 1] / total
        add_scaled(q.size, reach, history + i * stride, point)
    # Long extrapolations would magnify the rounding in stored gradients, so this one is computed afresh.
    for j in range(q.columns):
        for i in range(q.copies):
            q.scratch[i] = point[j * q.copies + i] - q.coef[j * q.copies + i]
        if _norm(q.scratch, q.copies) != 0:
            add_broadcast(q.columns, q.copies, q.scratch, q.hessian + j * q.size, point + q.size)
    _jump(q, point, point + q.size, spare)


cdef inline void _remember(Problem *q, double *slot) noexcept nogil:
    memcpy(slot, q.coef, q.size * sizeof(double))
    memcpy(slot + q.size, q.gradient, q.size * sizeof(double))


def descend(const double[:, :, :, ::1] hessian, const Py_ssize_t[::1] lanes, double[:, :, ::1] coef,
            double[:, :, ::1] gradient, const double[:, :, ::1] guess, const Py_ssize_t[::1] starts,
            const double[::1] l1, const double[::1] l2, const double[::1] alphas, double tol, Py_ssize_t max_sweeps):
    """Follow several penalised quadratics along ``alphas``.

    Problem k has Hessian ``hessian[lanes[k]]`` and gradient ``gradient[k]`` at ``coef[k]``; both arrays are
    overwritten with their final values. Descent starts from ``guess`` if one is given. The penalty is
    alpha * sum(l1 * norm + l2 * norm**2 / 2) over terms. An alpha is solved when no term is further than ``tol``
    from its KKT condition.

    Returns the solutions (alphas, problems, columns, copies) and whether each was solved within ``max_sweeps``.
    """
    cdef Problem q
    cdef Py_ssize_t k, a, j, t, sweeps, width, widest = 1
    cdef double ratio, work = 0
    q.columns, q.copies, q.terms = coef.shape[1], coef.shape[2], l1.shape[0]
    q.size = q.columns * q.copies
    cdef Py_ssize_t[::1] spectrum_at = np.zeros(q.terms + 1, dtype=np.intp)
    for t in range(q.terms):
        width = starts[t + 1] - starts[t]
        widest = max(widest, width)
        spectrum_at[t + 1] = spectrum_at[t] + (q.copies * width * (width + 1) if width > 1 else 0)
    q.scratch_size = 4 * widest * q.copies
    cdef double[::1] memory = np.empty(2 * q.size * (MEMORY + 3) + 2 * q.scratch_size + spectrum_at[q.terms])
    cdef unsigned char[::1] decomposed = np.empty(q.terms, dtype=np.uint8)
    cdef double *history = &memory[0]
    cdef double *spare = history + 2 * q.size * (MEMORY + 1)
    cdef double *previous = spare + 2 * q.size
    q.scratch = previous + 2 * q.size
    q.spectra, q.spectrum_at, q.decomposed = q.scratch + 2 * q.scratch_size, &spectrum_at[0], &decomposed[0]
    q.starts, q.l1, q.l2 = &starts[0], &l1[0], &l2[0]
    path_array = np.empty((alphas.shape[0], lanes.shape[0], q.columns, q.copies))
    solved_array = np.empty((alphas.shape[0], lanes.shape[0]), dtype=np.uint8)
    cdef double[:, :, :, ::1] path = path_array
    cdef unsigned char[:, ::1] solved = solved_array
    with nogil:
        for k in range(lanes.shape[0]):
            q.hessian, q.coef, q.gradient = &hessian[lanes[k], 0, 0, 0], &coef[k, 0, 0], &gradient[k, 0, 0]
            memset(q.decomposed, 0, q.terms)
            if guess is not None:
                for j in range(q.columns):
                    _move(&q, j, &guess[k, j, 0])
            for a in range(alphas.shape[0]):
                q.alpha = alphas[a]
                _remember(&q, history)
                if a >= 2 and alphas[a - 1] != alphas[a - 2]:
                    # A lasso path is linear in alpha between its kinks, and so is its gradient.
                    ratio = (alphas[a] - alphas[a - 1]) / (alphas[a - 1] - alphas[a - 2])
                    for j in range(2 * q.size):
                        previous[j] = history[j] + ratio * (history[j] - previous[j])
                    _jump(&q, previous, previous + q.size, spare)
                memcpy(previous, history, 2 * q.size * sizeof(double))
                sweeps = 0
                while sweeps < max_sweeps and not _solved(&q, tol):
                    if sweeps and sweeps % (MEMORY + 1) == 0:
                        _anderson(&q, history, spare)
                    allow_interrupt(&work, <double>(_sweep(&q) + 1) * (q.size + 50))
                    _remember(&q, history + 2 * q.size * (sweeps % (MEMORY + 1)))
                    sweeps += 1
                solved[a, k] = sweeps < max_sweeps
                memcpy(&path[a, k, 0, 0], q.coef, q.size * sizeof(double))
    return path_array, solved_array.view(np.bool_)


def assess(const double[:, :, ::1] coef, const double[:, :, ::1] gradient, const Py_ssize_t[::1] starts,
           const double[::1] l1, const double[::1] l2, double alpha):
    """The penalty and the worst KKT violation of each problem."""
    cdef Py_ssize_t k, t, count
    cdef double size, violation
    result = np.zeros((2, coef.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for k in range(coef.shape[0]):
            for t in range(l1.shape[0]):
                count = (starts[t + 1] - starts[t]) * coef.shape[2]
                size = _norm(&coef[k, starts[t], 0], count)
                out[0, k] += alpha * size * (l1[t] + 0.5 * l2[t] * size)
                violation = _violation(&coef[k, starts[t], 0], &gradient[k, starts[t], 0], count, alpha * l1[t],
                                       alpha * l2[t])
                if not violation <= out[1, k]:
                    out[1, k] = violation
    return result


def secant_update(double[:, :, :, ::1] hessian, const Py_ssize_t[::1] lanes, const double[:, :, ::1] step,
                  const double[:, :, ::1] predicted, const double[:, :, ::1] actual, const double[:, ::1] rescale):
    """Rescale each copy's Hessian, then give it the BFGS update that matches the gradient change just seen.

    ``predicted`` is the old Hessian times ``step``, and ``actual`` is the true change of the gradient.
    """
    cdef Py_ssize_t k, i, j, d, p = step.shape[1], copies = step.shape[2]
    cdef double[:, ::1] scratch = np.empty((4, copies))
    cdef double seen, expected
    with nogil:
        for k in range(lanes.shape[0]):
            for d in range(copies):
                seen = expected = 0
                for j in range(p):
                    seen += step[k, j, d] * actual[k, j, d]
                    expected += step[k, j, d] * predicted[k, j, d]
                # Rounding can swamp a very short step; the update would then spoil the matrix.
                if expected > 1e-24 and 0.05 * expected < seen < 20 * expected:
                    scratch[0, d], scratch[1, d] = 1 / seen, -rescale[k, d] / expected
                else:
                    scratch[0, d] = scratch[1, d] = 0
            for i in range(p):
                for d in range(copies):
                    scratch[2, d], scratch[3, d] = scratch[0, d] * actual[k, i, d], scratch[1, d] * predicted[k, i, d]
                rank_two_row(p, copies, &rescale[k, 0], &scratch[2, 0], &actual[k, 0, 0], &scratch[3, 0],
                             &predicted[k, 0, 0], &hessian[lanes[k], i, 0, 0])
