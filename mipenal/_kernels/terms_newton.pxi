# Unpenalised fits in which the observed information is not the expected one.

cdef enum:  # as `Status` in families/family.py
    CONVERGED = 0
    COLLINEAR = 1
    SEPARATED = 2
    UNFINISHED = 3
    AT_EDGE = 6

cdef enum:
    MAX_STEPS = 200
    MAX_HALVINGS = 40
    MAX_IDLE_STEPS = 4


cdef class LinkNewton(Newton):
    """Steps by the observed information, and gives the inverse of the expected one, as R and statsmodels do.

    ``y`` is (imputations, n). The (models, imputations) ``dispersions`` receive Pearson's statistic of each fit.
    """

    cdef int family
    cdef bint is_observed  # which information ``curvature`` holds
    cdef Py_ssize_t copy, model
    cdef const double[:, ::1] outcomes
    cdef const double *y
    cdef double[:, ::1] dispersions
    cdef double[::1] row_loss, curvature, mean, spare

    def __init__(self, int family, const double[:, ::1] y, int k, double ridge, double tol, dispersions):
        check_code(family)
        super().__init__(y.shape[1], k, ridge, tol)
        self.family = family
        self.outcomes = y
        self.dispersions = dispersions
        self.row_loss, self.curvature, self.mean, self.spare = np.empty((4, self.n))

    cdef void select(self, Py_ssize_t copy) noexcept nogil:
        self.y = &self.outcomes[copy, 0]
        self.copy = copy
        self.model = 0

    cdef double evaluate(self) noexcept nogil:
        any_terms(self.family, self.n, self.y, &self.eta[0], &self.row_loss[0], &self.slope[0], &self.curvature[0])
        return self.weigh()

    cdef double weigh(self) noexcept nogil:
        self.is_observed = True
        set_product(self.n, self.weight, &self.slope[0], &self.slope[0])
        set_product(self.n, self.weight, &self.curvature[0], &self.curvature[0])
        return dot(self.n, self.weight, &self.row_loss[0])

    cdef void expect(self) noexcept nogil:
        """Turn to the expected curvature. The observed one is linear in y, so that is its value at the mean."""
        cdef int i
        for i in range(self.n):
            self.mean[i] = possible_mean(self.family, self.eta[i])
        any_terms(self.family, self.n, &self.mean[0], &self.eta[0], &self.row_loss[0], &self.spare[0],
                  &self.curvature[0])
        set_product(self.n, self.weight, &self.curvature[0], &self.curvature[0])
        self.is_observed = False

    cdef int hessian(self, double *out) except -1 nogil:
        cdef int i, j, negative = 0
        for i in range(self.n):
            self.spare[i] = max(self.curvature[i], 0)
        self.weighted_gram(&self.spare[0], out)
        for i in range(self.n):
            if self.curvature[i] < 0:
                for j in range(self.k):
                    self.scaled[j, negative] = sqrt(-self.curvature[i]) * self.z[j, i]
                negative += 1
        return self.add_gram(negative, -1, out)

    cdef double finish(self) noexcept nogil:
        """The dispersion of the fit. It comes after `expect`."""
        cdef int i
        cdef double squares = 0
        for i in range(self.n):
            if self.curvature[i] > 0:
                squares += self.slope[i] * self.slope[i] / self.curvature[i]
        return squares

    cdef double unit(self) noexcept nogil:
        """The size against which a change of the linear predictors is large or small."""
        if self.family < BINOMIAL_IDENTITY:
            return 1
        return largest_where_positive(self.n, &self.eta[0], self.weight) or 1

    cdef double longest_step(self) noexcept nogil:
        """A risk's steps may grow with its predictors. Else separation across a narrow gap would take too many."""
        if self.family == BINOMIAL_PROBIT or self.family == BINOMIAL_CLOGLOG:
            return max(5, largest_where_positive(self.n, &self.eta[0], self.weight))
        return 5

    cdef bint is_at_edge(self) noexcept nogil:
        cdef int i
        for i in range(self.n if is_bounded(self.family) else 0):
            if self.weight[i] > 0 and nearest_inside(self.family, self.y[i], self.eta[i]) != self.eta[i]:
                return True
        return False

    cdef double advance(self, double length, double *coef, const double *step) noexcept nogil:
        add_scaled(self.k, length, step, coef)
        add_scaled(self.n, length, &self.move[0], &self.eta[0])
        return self.objective(coef)

    cdef int descend(self, double *coef, double *factor, double *step) except -1 nogil:
        cdef int i, j, iteration, halvings, info, one = 1, idle_steps = 0
        cdef bint is_exact
        cdef double before, gain, reach, length, information = 0, after = self.objective(coef), unit = self.unit()
        for i in range(self.n):
            information += fabs(self.curvature[i]) * unit * unit
        information = min(information, self.n)
        for iteration in range(MAX_STEPS):
            allow_interrupt(&self.work, <double>self.n * self.k * self.k)
            # The observed information converges fastest, but far from the minimum it need not be positive.
            is_exact = not is_bounded(self.family)
            if not self.factorise(factor):
                is_exact = False
                self.expect()
                if not self.factorise(factor):
                    return COLLINEAR if iteration == 0 else SEPARATED
            for j in range(self.k):
                step[j] = -dot(self.n, &self.z[j, 0], &self.slope[0]) - self.ridge * coef[j]
            dpotrs("L", &self.k, &one, factor, &self.k, step, &self.k, &info)
            self.add_predictors(step, 0, &self.move[0])
            reach = largest_where_positive(self.n, &self.move[0], self.weight) / self.unit()
            gain = -dot(self.n, &self.move[0], &self.slope[0])
            before = after
            length = min(1, self.longest_step() / reach)
            after = self.advance(length, coef, step)
            # A whole step of Newton's leaves about its square, where the curvature is smooth.
            if reach <= self.tol or (is_exact and reach * reach <= 0.01 * self.tol):
                return CONVERGED
            for halvings in range(MAX_HALVINGS):
                if after <= before + 1e-13 * (fabs(before) + information):
                    break
                length /= 2
                after = self.advance(-length, coef, step)
            else:
                return UNFINISHED
            # Long steps that gain nothing run along a ridge to infinity.
            idle_steps = idle_steps + 1 if reach > 1e-3 and gain < 1e-11 * information else 0
            if idle_steps == MAX_IDLE_STEPS and self.ridge == 0:
                return SEPARATED
        return UNFINISHED

    cdef int solve(self, double *coef, double *covariance, double *step) except -1 nogil:
        cdef int i, j, info, status
        self.add_predictors(coef, 1, &self.eta[0])
        status = self.descend(coef, covariance, step)
        if status != COLLINEAR and self.is_at_edge():
            status = AT_EDGE
        self.expect()
        self.dispersions[self.model, self.copy] = self.finish()
        self.model += 1
        if status != CONVERGED:
            return status
        if not self.factorise(covariance):
            return UNFINISHED
        dpotri("L", &self.k, covariance, &self.k, &info)
        for i in range(self.k):
            for j in range(i):
                covariance[i * self.k + j] = covariance[j * self.k + i]
        return CONVERGED
