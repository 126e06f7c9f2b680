"""The sorted-L1 prox, and the minimiser of a quadratic plus a sorted-L1 penalty on the norms of terms.

Term t owns columns ``starts[t]:starts[t + 1]``. Its *magnitude* is ``weight[t]`` times their norm, and the penalty is
alpha * lam @ (the magnitudes in falling order). A term of weight zero is free. Terms of equal magnitude form a
*cluster*.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dposv

from .common cimport add_scaled, allow_interrupt, dot

cdef enum:
    PASSES = 3  # over the clusters, between two proximal steps


cdef class _Prox:
    """After `apply`, the first ``count`` entries of ``order`` are the non-zero results, in falling order."""

    cdef Py_ssize_t[:, ::1] indices
    cdef double[::1] sums
    cdef Py_ssize_t *order
    cdef Py_ssize_t count

    def __init__(self, Py_ssize_t size):
        self.indices, self.sums = np.empty((3, size + 1), np.intp), np.empty(size + 1)

    cdef void sort(self, const double *values, Py_ssize_t n, double floor) noexcept nogil:
        """Merge sort of the entries above ``floor``."""
        cdef Py_ssize_t i, a, b, first, middle, end, run = 1, count = 0
        cdef Py_ssize_t *source = &self.indices[0, 0]
        cdef Py_ssize_t *target = &self.indices[1, 0]
        cdef bint left
        for i in range(n):
            source[count] = i
            count += values[i] > floor
        while run < count:
            first = 0
            while first < count:
                middle, end = min(first + run, count), min(first + 2 * run, count)
                a, b = first, middle
                for i in range(first, end):
                    left = b == end or (a < middle and values[source[a]] >= values[source[b]])
                    target[i] = source[a if left else b]
                    a += left
                    b += 1 - left
                first = end
            source, target, run = target, source, 2 * run
        self.order, self.count = source, count

    cdef void apply(self, const double *values, Py_ssize_t n, const double *lam, double last, double scale,
                    double *out) noexcept nogil:
        """The prox of magnitudes, by pooling adjacent violators. ``last`` is the smallest of ``lam``."""
        cdef Py_ssize_t i, block, blocks = 0
        cdef Py_ssize_t *first = &self.indices[2, 0]
        cdef double value
        self.sort(values, n, scale * last)
        for i in range(self.count):
            first[blocks], self.sums[blocks] = i, values[self.order[i]] - scale * lam[i]
            while blocks and (self.sums[blocks - 1] * (i + 1 - first[blocks])
                              <= self.sums[blocks] * (first[blocks] - first[blocks - 1])):
                self.sums[blocks - 1] += self.sums[blocks]
                blocks -= 1
            blocks += 1
        first[blocks] = self.count
        memset(out, 0, n * sizeof(double))
        for block in range(blocks):
            value = self.sums[block] / (first[block + 1] - first[block])
            if value <= 0:
                self.count = first[block]
                break
            for i in range(first[block], first[block + 1]):
                out[self.order[i]] = value


def prox(const double[::1] values, const double[::1] lam):
    """argmin |z - values|**2 / 2 + lam @ sorted(|z|), for ``lam`` that is not negative and never rises."""
    if values.shape[0] != lam.shape[0]:
        raise ValueError("values and lam differ in length.")
    cdef Py_ssize_t n = values.shape[0]
    cdef _Prox worker = _Prox(n)
    cdef double[::1] sizes = np.abs(values), out = np.empty(n)
    if n:
        with nogil:
            worker.apply(&sizes[0], n, &lam[0], lam[n - 1], 1, &out[0])
    return np.sign(values) * out


cdef class _Solver:
    """Proximal steps split clusters and wake terms. Exact steps on whole clusters, which no scaling of the columns
    can slow, do the moving; and a Newton step on all clusters at once deals with their correlation."""

    cdef const Py_ssize_t[::1] starts
    cdef const double[::1] weight, lam
    cdef double[::1] cumulative, system
    cdef double[:, ::1] by_column  # a trial point, a direction, the Hessian times it, Newton's steps
    cdef double[:, ::1] by_term  # magnitudes before and after a prox, and of each cluster
    cdef Py_ssize_t[:, ::1] table  # the members in order; and by cluster: first member, size, position, rank; by rank
    cdef Py_ssize_t[:, ::1] moving  # columns, and the unknown of the Newton step that each belongs to
    cdef Py_ssize_t terms, columns, clusters, members
    cdef const double *hessian
    cdef double *coef
    cdef double *gradient
    cdef double alpha, step, smallest_weight, last, credit, work
    cdef _Prox prox

    def __init__(self, const Py_ssize_t[::1] starts, const double[::1] weight, const double[::1] lam, bint solving):
        cdef Py_ssize_t t
        self.starts, self.weight, self.lam = starts, weight, np.append(lam, 0.0)
        self.terms, self.columns = weight.shape[0], starts[weight.shape[0]]
        self.cumulative, self.last = np.append(0.0, np.cumsum(lam)), lam[lam.shape[0] - 1] if lam.shape[0] else 0
        self.by_column, self.by_term = np.empty((4, self.columns)), np.empty((3, self.terms))
        self.table, self.moving = np.empty((7, self.terms), np.intp), np.empty((2, self.columns), np.intp)
        self.system = np.empty(self.columns ** 2 if solving else 1)
        self.prox, self.smallest_weight = _Prox(self.terms), 1e150
        for t in range(self.terms):
            if weight[t] > 0:
                self.smallest_weight = min(self.smallest_weight, weight[t])

    cdef inline double norm(self, const double *values, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t at = self.starts[t], width = self.starts[t + 1] - at
        return fabs(values[at]) if width == 1 else sqrt(dot(width, values + at, values + at))

    cdef inline void shift(self, Py_ssize_t column, double change) noexcept nogil:
        if change != 0:
            self.coef[column] += change
            add_scaled(self.columns, change, self.hessian + column * self.columns, self.gradient)
            self.credit += self.columns

    cdef void propose(self, double step) noexcept nogil:
        """The proximal-gradient point, for a step in the space of the magnitudes."""
        cdef Py_ssize_t t, j
        cdef double *trial = &self.by_column[0, 0]
        cdef double w
        for t in range(self.terms):
            w = self.weight[t]
            for j in range(self.starts[t], self.starts[t + 1]):
                trial[j] = self.coef[j] - (step / w / w * self.gradient[j] if w > 0 else 0)
            self.by_term[0, t] = w * self.norm(trial, t)
        self.prox.apply(&self.by_term[0, 0], self.terms, &self.lam[0], self.last, step * self.alpha, &self.by_term[1, 0])
        for t in range(self.terms):
            if self.weight[t] > 0:
                w = self.by_term[1, t] / self.by_term[0, t] if self.by_term[1, t] > 0 else 0
                for j in range(self.starts[t], self.starts[t + 1]):
                    trial[j] *= w

    cdef double violation(self) noexcept nogil:
        """The largest distance of a term from its KKT condition, read off a very short proximal step."""
        cdef Py_ssize_t t, j
        cdef double step = 1e-3 * self.smallest_weight ** 2, worst = 0, distance
        self.propose(step)
        for j in range(self.columns):
            self.by_column[0, j] -= self.coef[j]
        for t in range(self.terms):
            distance = self.norm(&self.by_column[0, 0], t) - 2e-15 * self.norm(self.coef, t)
            distance = distance * self.weight[t] ** 2 / step if self.weight[t] > 0 else self.norm(self.gradient, t)
            if not distance <= worst:
                worst = distance if distance == distance else INFINITY
        return worst

    cdef double sorted_sum(self, const double *magnitudes) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        self.prox.sort(magnitudes, self.terms, 0)
        for i in range(self.prox.count):
            total += self.lam[i] * magnitudes[self.prox.order[i]]
        return self.alpha * total

    cdef void proximal_step(self) noexcept nogil:
        cdef Py_ssize_t t, j, _
        cdef double *change = &self.by_column[1, 0]
        cdef double *product = &self.by_column[2, 0]
        cdef double length, curvature
        for _ in range(60):
            self.propose(self.step)
            memset(product, 0, self.columns * sizeof(double))
            length = 0
            for t in range(self.terms):
                for j in range(self.starts[t], self.starts[t + 1]):
                    change[j] = self.by_column[0, j] - self.coef[j]
                    if change[j] != 0:
                        add_scaled(self.columns, change[j], self.hessian + j * self.columns, product)
                        length += (self.weight[t] * change[j]) ** 2
            curvature = dot(self.columns, change, product)
            if self.step * curvature <= 1.5 * length:
                break
            self.step = length / curvature
        memcpy(self.coef, &self.by_column[0, 0], self.columns * sizeof(double))
        add_scaled(self.columns, 1, product, self.gradient)
        self.members = self.prox.count
        memcpy(&self.table[0, 0], self.prox.order, self.members * sizeof(Py_ssize_t))
        self.group()

    cdef void group(self) noexcept nogil:
        """Find the clusters among the ordered members."""
        cdef Py_ssize_t i, c = -1
        for i in range(self.members):
            if c < 0 or self.by_term[1, self.table[0, i]] != self.by_term[2, c]:
                c += 1
                self.by_term[2, c] = self.by_term[1, self.table[0, i]]
                self.table[1, c] = self.table[3, c] = i
                self.table[2, c], self.table[4, c], self.table[5, c] = 0, c, c
            self.table[2, c] += 1
        self.clusters = c + 1

    cdef Py_ssize_t list_columns(self, Py_ssize_t c, Py_ssize_t count) noexcept nogil:
        """Append cluster c's columns to ``moving``, with their rates of change in its magnitude."""
        cdef Py_ssize_t i, j, t
        for i in range(self.table[1, c], self.table[1, c] + self.table[2, c]):
            t = self.table[0, i]
            for j in range(self.starts[t], self.starts[t + 1]):
                self.moving[0, count], self.moving[1, count] = j, c
                self.by_column[1, count] = self.coef[j] / self.by_term[2, c]
                count += 1
        return count

    cdef inline double pull(self, Py_ssize_t position, Py_ssize_t size) noexcept nogil:
        return self.alpha * (self.lam[position] if size == 1
                             else self.cumulative[position + size] - self.cumulative[position])

    cdef void move_cluster(self, Py_ssize_t c) noexcept nogil:
        """Minimise over one cluster's magnitude, which may pass its neighbours or come to rest on one."""
        cdef Py_ssize_t i, k, other, side, size = self.table[2, c], count = self.list_columns(c, 0), position
        cdef double curvature = 0, drive = 0, value, beyond
        cdef const double *rate = &self.by_column[1, 0]
        for i in range(count):
            drive -= rate[i] * self.gradient[self.moving[0, i]]
            for k in range(count):
                curvature += rate[i] * rate[k] * self.hessian[self.moving[0, i] * self.columns + self.moving[0, k]]
        if not curvature > 0:
            curvature, drive = 1e-300, 0
        drive += curvature * self.by_term[2, c]
        value = (fabs(drive) - self.pull(self.table[3, c], size)) / curvature
        side = -1 if value > self.by_term[2, c] else 1
        while 0 <= self.table[4, c] + side < self.clusters:
            other = self.table[5, self.table[4, c] + side]
            if side * (self.by_term[2, other] - value) <= 0:
                break
            position = self.table[3, c] + side * self.table[2, other]
            beyond = (fabs(drive) - self.pull(position, size)) / curvature
            if side * (self.by_term[2, other] - beyond) <= 0:
                value = self.by_term[2, other]
                break
            value, self.table[3, c] = beyond, position
            self.table[3, other] -= side * size
            self.table[4, c], self.table[4, other] = self.table[4, other], self.table[4, c]
            self.table[5, self.table[4, c]], self.table[5, self.table[4, other]] = c, other
        value = self.by_term[2, c] = max(value, 0)
        for i in range(count):
            beyond = rate[i] * (value if drive > 0 else -value)
            self.shift(self.moving[0, i], beyond - self.coef[self.moving[0, i]])
            self.coef[self.moving[0, i]] = beyond

    cdef void turn(self, Py_ssize_t t) noexcept nogil:
        """Improve the direction of a many-column term. Its norm, and so the penalty, stays as it is."""
        cdef Py_ssize_t i, j, first = self.starts[t], end = self.starts[t + 1]
        cdef double bound = 0, total, size = self.norm(self.coef, t)
        for i in range(first, end):
            total = 0
            for j in range(first, end):
                total += fabs(self.hessian[i * self.columns + j])
            bound = max(bound, total)
        for j in range(first, end):
            self.by_column[0, j] = bound * self.coef[j] - self.gradient[j]
        total = self.norm(&self.by_column[0, 0], t)
        if total > 0:
            for j in range(first, end):
                self.shift(j, self.by_column[0, j] * size / total - self.coef[j])

    cdef void sweep(self) noexcept nogil:
        cdef Py_ssize_t t, j, c, rank, count = 0
        for t in range(self.terms):
            if self.weight[t] == 0:
                for j in range(self.starts[t], self.starts[t + 1]):
                    if self.hessian[j * (self.columns + 1)] > 0:
                        self.shift(j, -self.gradient[j] / self.hessian[j * (self.columns + 1)])
            elif self.starts[t + 1] - self.starts[t] > 1 and self.norm(self.coef, t) > 0:
                self.turn(t)
        for c in range(self.clusters):
            self.move_cluster(c)
        for rank in range(self.clusters):
            c = self.table[5, rank]
            if self.by_term[2, c] > 0:
                for j in range(self.table[1, c], self.table[1, c] + self.table[2, c]):
                    self.table[6, count], self.by_term[1, self.table[0, j]] = self.table[0, j], self.by_term[2, c]
                    count += 1
        self.members = count
        memcpy(&self.table[0, 0], &self.table[6, 0], count * sizeof(Py_ssize_t))
        self.group()

    cdef double penalty_after(self, double length) noexcept nogil:
        cdef Py_ssize_t i, c
        memset(&self.by_term[0, 0], 0, self.terms * sizeof(double))
        for c in range(self.clusters):
            for i in range(self.table[1, c], self.table[1, c] + self.table[2, c]):
                self.by_term[0, self.table[0, i]] = fabs(self.by_term[2, c] + length * self.by_column[3, c])
        return self.sorted_sum(&self.by_term[0, 0])

    cdef void newton(self) noexcept nogil:
        """Solve for all magnitudes and free columns as if the order held, and go as far that way as pays."""
        cdef Py_ssize_t i, j, t, c, count = 0
        cdef int size = self.clusters, unit = 1, info
        cdef const double *rate = &self.by_column[1, 0]
        cdef const double *row
        cdef double *step = &self.by_column[3, 0]
        cdef double slope = 0, descent = 0, curvature, safe = 1, length = 1, closing, best, value, start
        for c in range(self.clusters):
            count, step[c] = self.list_columns(c, count), -self.pull(self.table[3, c], self.table[2, c])
        for t in range(self.terms):
            for j in range(self.starts[t], self.starts[t + 1]):
                if self.weight[t] == 0 and self.hessian[j * (self.columns + 1)] > 0:
                    self.moving[0, count], self.moving[1, count], self.by_column[1, count], step[size] = j, size, 1, 0
                    count, size = count + 1, size + 1
        if size < 2:
            return
        memset(&self.system[0], 0, size * size * sizeof(double))
        for i in range(count):
            c, row = self.moving[1, i], self.hessian + self.moving[0, i] * self.columns
            step[c] -= rate[i] * self.gradient[self.moving[0, i]]
            for j in range(self.table[1, c] if c < self.clusters else i, count):
                self.system[c * size + self.moving[1, j]] += rate[i] * rate[j] * row[self.moving[0, j]]
        for c in range(size):
            self.system[c * (size + 1)] *= 1 + 1e-11
            self.by_column[2, c] = step[c]
        dposv("L", &size, &unit, &self.system[0], &size, step, &size, &info)
        if info != 0:
            return
        curvature = dot(size, step, &self.by_column[2, 0])
        for i in range(count):
            slope += rate[i] * step[self.moving[1, i]] * self.gradient[self.moving[0, i]]
        # Up to where two clusters meet, or one reaches zero, the model is exact.
        for c in range(self.clusters):
            closing = (step[c + 1] if c + 1 < self.clusters else 0) - step[c]
            if closing > 0:
                safe = min(safe, (self.by_term[2, c] - (self.by_term[2, c + 1] if c + 1 < self.clusters else 0)) / closing)
        start, best, descent = self.penalty_after(0), curvature * safe * (safe / 2 - 1), safe
        while length > safe and length > 1e-3:
            value = length * (slope + length * curvature / 2) + self.penalty_after(length) - start
            if value < best:
                best, descent = value, length
            elif descent > safe:
                break
            length /= 2
        for i in range(count):
            self.shift(self.moving[0, i], descent * rate[i] * step[self.moving[1, i]])

    cdef int solve(self, double tol, Py_ssize_t max_rounds) except -1 nogil:
        cdef Py_ssize_t t, j, _, __
        cdef double largest = 1e-300
        for t in range(self.terms):
            for j in range(self.starts[t], self.starts[t + 1]):
                if self.weight[t] > 0:
                    largest = max(largest, self.hessian[j * (self.columns + 1)] / self.weight[t] ** 2)
        self.step, self.credit = 1 / largest if largest > 1e-300 else 1, 0
        for _ in range(max_rounds):
            if self.violation() <= tol:
                return True
            self.proximal_step()
            for __ in range(PASSES):
                self.sweep()
            # A Newton step is taken once the sweeps have cost as much as it would.
            if self.credit > <double>self.clusters ** 3 / 16 + 4.0 * self.members ** 2:
                self.newton()
                self.credit = 0
            allow_interrupt(&self.work, 8.0 * (self.members + 50) * self.columns)
        return False


def descend_sorted(const double[:, :, :, ::1] hessian, const Py_ssize_t[::1] lanes, double[:, :, ::1] coef,
                   double[:, :, ::1] gradient, const double[:, :, ::1] guess, const Py_ssize_t[::1] starts,
                   const double[::1] weight, const double[::1] lam, const double[::1] alphas, double tol,
                   Py_ssize_t max_rounds):
    """As `descend`, for one copy of the coefficients. ``lam`` has an entry for each term that is not free."""
    cdef _Solver solver = _Solver(starts, weight, lam, True)
    cdef Py_ssize_t k, a, j
    path_array = np.empty((alphas.shape[0], lanes.shape[0], solver.columns, 1))
    solved_array = np.empty((alphas.shape[0], lanes.shape[0]), dtype=np.uint8)
    cdef double[:, :, :, ::1] path = path_array
    cdef unsigned char[:, ::1] solved = solved_array
    with nogil:
        for k in range(lanes.shape[0]):
            solver.hessian, solver.coef, solver.gradient = &hessian[lanes[k], 0, 0, 0], &coef[k, 0, 0], &gradient[k, 0, 0]
            if guess is not None:
                for j in range(solver.columns):
                    solver.shift(j, guess[k, j, 0] - coef[k, j, 0])
            for a in range(alphas.shape[0]):
                solver.alpha = alphas[a]
                solved[a, k] = solver.solve(tol, max_rounds)
                memcpy(&path[a, k, 0, 0], solver.coef, solver.columns * sizeof(double))
    return path_array, solved_array.view(np.bool_)


def assess_sorted(const double[:, :, ::1] coef, const double[:, :, ::1] gradient, const Py_ssize_t[::1] starts,
                  const double[::1] weight, const double[::1] lam, double alpha):
    """The penalty and the worst KKT violation of each problem."""
    cdef _Solver solver = _Solver(starts, weight, lam, False)
    cdef Py_ssize_t k, t
    result = np.empty((2, coef.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for k in range(coef.shape[0]):
            solver.coef, solver.gradient, solver.alpha = <double *>&coef[k, 0, 0], <double *>&gradient[k, 0, 0], alpha
            for t in range(solver.terms):
                solver.by_term[0, t] = weight[t] * solver.norm(solver.coef, t)
            out[0, k] = solver.sorted_sum(&solver.by_term[0, 0])
            out[1, k] = solver.violation()
    return result
