# Part of descent.pyx: moving an effect between the blocks that share it.
#
# Where blocks overlap, many coefficients give the same fit, and only the penalty tells them apart. Sweeps hand a shared
# effect from one block to the next, which takes thousands of them if the penalty is weak. `_rebalance` does it at once.
#
# Let C map coefficients to the shared effects. The penalty of a block in the model lies below a ridge of strength
# pull = l1 / norm + l2 that touches it. The step that minimises those ridges while C step = 0 is
#
#     step = -D (r - C'x),   where   D = 1 / pull,   r = gradient + pull * coef,   C D C' x = C D r.
#
# It leaves the fit and the gradient as they are. The gradient is in r only because r then vanishes at the solution, and
# its rounding with it.

cdef double LEAST_PULL = 1e-6  # keeps the step of a block without a penalty finite


cdef object _share(Problem *q, shared):
    """Tell ``q`` of the `SharedParts`, if there are any. Hold the result for as long as ``q`` is used."""
    q.shared = 0 if shared is None else shared.count
    if not q.shared:
        return None
    cdef const Py_ssize_t[::1] first = shared.first
    cdef const Py_ssize_t[::1] parts = shared.parts
    cdef const double[:, ::1] weights = shared.weights
    cdef double[::1] numbers = np.empty(<Py_ssize_t>q.shared * (q.shared + 1) + q.terms)
    q.first_share = &first[0]
    q.share_part = &parts[0]
    q.share_weight = &weights[0, 0]
    q.pull = &numbers[0]
    q.balance = q.pull + q.terms
    return numbers.base


cdef bint _solve_balance(Problem *q, Py_ssize_t d) noexcept nogil:
    """Put copy d's x at the head of ``balance``, and say whether it was found."""
    cdef Py_ssize_t t, j, a, b, at
    cdef int size = q.shared
    cdef int one = 1
    cdef int info
    cdef double *x = q.balance
    cdef double *matrix = x + size
    cdef double *row
    cdef double weight
    memset(x, 0, <size_t>size * (size + 1) * sizeof(double))
    for t in range(q.terms):
        if q.pull[t] < 0:
            continue
        for j in range(q.starts[t], q.starts[t + 1]):
            at = j * q.copies + d
            for a in range(q.first_share[j], q.first_share[j + 1]):
                weight = q.share_weight[a * q.copies + d] / (q.pull[t] + LEAST_PULL)
                x[q.share_part[a]] += weight * (q.gradient[at] + q.pull[t] * q.coef[at])
                row = matrix + q.share_part[a] * size
                for b in range(q.first_share[j], q.first_share[j + 1]):
                    row[q.share_part[b]] += weight * q.share_weight[b * q.copies + d]
    for a in range(size):  # some parts are in no block of the model, and some are collinear
        at = a * size + a
        matrix[at] = matrix[at] * (1 + 1e-13) if matrix[at] > 0 else 1
    dposv("U", &size, &one, matrix, &size, x, &size, &info)
    return info == 0


cdef void _rebalance(Problem *q) noexcept nogil:
    """Divide the shared effects among the blocks in the model so that the penalty falls."""
    cdef Py_ssize_t t, j, a, d, at
    cdef double norm, residual
    for t in range(q.terms):  # a negative pull marks a block at zero, which stays there
        norm = _norm(q.coef + q.starts[t] * q.copies, (q.starts[t + 1] - q.starts[t]) * q.copies)
        q.pull[t] = q.alpha * (q.l1[t] / norm + q.l2[t]) if norm > 0 else -1
    for d in range(q.copies):
        if not _solve_balance(q, d):
            continue
        for t in range(q.terms):
            if q.pull[t] < 0:
                continue
            for j in range(q.starts[t], q.starts[t + 1]):
                if q.first_share[j] == q.first_share[j + 1]:
                    continue
                at = j * q.copies + d
                residual = q.gradient[at] + q.pull[t] * q.coef[at]
                for a in range(q.first_share[j], q.first_share[j + 1]):
                    residual -= q.share_weight[a * q.copies + d] * q.balance[q.share_part[a]]
                q.coef[at] -= residual / (q.pull[t] + LEAST_PULL)
