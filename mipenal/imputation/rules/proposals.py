"""The model of a ruled variable given its predictors. It proposes values, which a `RuledStep` may weigh further."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._kernels.sampler import Matcher
from ..._typing import Array
from ..methods.category_model import CategoryModel, slope_precisions
from ..methods.regressions import Intercepts, Terms, draw_linear
from .step_predictors import Predictors

DONORS = 5
PROPOSALS = 20  # for a number that is weighed further
TAIL_PROPOSALS = 8
TAIL_REACH = 3.0
HANDED_OVER = -690.0  # the log weight of a donor for which a tail stands: chosen only if the bounds leave nothing else


class Targets(NamedTuple):
    """The cells to fill."""

    x: Array  # their predictors
    clusters: Array | None  # those of the training table that they are in
    bounds: tuple[Array, Array] | None


def truncated_normal(low: Array, high: Array, rng: np.random.Generator) -> Array:
    """Standard normal draws between the bounds. Logarithms keep them right far out in a tail."""
    mirrored = low > -high
    low, high = np.where(mirrored, -high, low), np.where(mirrored, -low, high)
    top = special.log_ndtr(high)
    share = np.exp(special.log_ndtr(low) - top)
    drawn = special.ndtri_exp(top + np.log(share + (1 - share) * rng.uniform(1e-16, 1, low.shape)))
    return np.where(mirrored, -drawn, drawn)


def _open_sides(observed: Array) -> list[int]:
    """The ends, -1 for the low one, at which a measurement has no visible limit: no ties, and no 0, 1 or 100 near."""
    if len(observed) < 50 or not (observed % 1).any():
        return []
    sides = []
    for side in (-1, 1):
        extreme = np.sort(side * observed)[-math.isqrt(len(observed)) :]
        reach = extreme[-1] + 15 * np.mean(extreme - extreme[0])
        limits = (0, 1, 100) if side > 0 and observed.min() >= 0 else (0,)  # as for shares and percentages
        if len(np.unique(extreme)) > 0.7 * len(extreme) and not any(extreme[-1] <= own <= reach for own in limits):
            sides.append(side)
    return sides


class NumberProposals:
    """Bayesian regression, with matching on top if that is the method. ``shift`` is added to what it proposes."""

    def __init__(self, v: int, predictors: Predictors, shift: float) -> None:
        plan = predictors.training.plan
        self.v = v
        self.predictors = predictors
        self.shift = shift
        self.centre = plan.centre[v]
        self.scale = 1.0 if plan.categorical[v] else plan.sd[v] or 1.0
        self.matches = plan.methods[v] == "pmm"
        self.is_whole = v in predictors.training.setting.whole
        clusters = predictors.clusters
        self.intercepts = None if clusters is None else Intercepts(clusters.max() + 1)
        has_tails = self.matches and v in plan.roles.compatible
        self.open_sides = _open_sides(plan.values[~(plan.gaps[v] | plan.unfitted(v)), v]) if has_tails else []
        self.converged = True
        self.distances = np.empty(0)  # of the last predictions from their donors'

    def refresh(self, rng: np.random.Generator) -> None:
        predictors = self.predictors
        training = predictors.training
        fitted = predictors.fitted
        # Fitted to shifted values, the model would add the shift again and again.
        self.donors = training.drawn[self.v, fitted] - self.shift * training.plan.gaps[self.v, fitted]
        table = np.column_stack([predictors.of_fitted(), (self.donors - self.centre) / self.scale])
        penalty = predictors.equation.free(len(fitted)), predictors.equation.max_ridge(len(fitted))
        if self.intercepts is None or predictors.clusters is None:
            self.fit = draw_linear(table, *penalty, rng)
            self.scores = table[:, :-1] @ self.fit.for_donors
        else:
            clusters = predictors.clusters[fitted]
            self.fit = self.intercepts.draw_with_linear(table, clusters, *penalty, rng)
            self.scores = table[:, :-1] @ self.fit.for_donors + self.intercepts.values[clusters]

    @property
    def sigma(self) -> float:
        return self.fit.sigma

    def _normal(self, predicted: Array, bounds: tuple[Array, Array] | None, rng: np.random.Generator) -> Array:
        mean = self.centre + self.scale * predicted + self.shift
        sd = self.scale * max(self.fit.sigma, 1e-12)
        if bounds is None:
            values = mean + sd * rng.standard_normal(len(mean))
        else:
            low, high = bounds
            values = np.clip(mean + sd * truncated_normal((low - mean) / sd, (high - mean) / sd, rng), low, high)
        return np.rint(values) if self.is_whole else values

    def _matched(
        self, predicted: Array, cells: int, bounds: tuple[Array, Array] | None, pool: int, rng: np.random.Generator
    ) -> Array:
        """``predicted`` repeats after ``cells`` entries."""
        matcher = Matcher(len(self.scores))
        donors = self.donors + self.shift
        nearest = matcher.match(self.scores, predicted[:cells], rng.random(len(predicted)), pool)
        self.distances = predicted - self.scores[nearest]
        values = donors[nearest]
        if bounds is None:
            return values
        low, high = bounds
        outside = np.flatnonzero((values < low) | (values > high))
        pairs, which = np.unique(np.column_stack([low, high])[outside], axis=0, return_inverse=True)
        for k, (least, most) in enumerate(pairs):
            own = outside[which.ravel() == k]
            inside = np.flatnonzero((donors >= least) & (donors <= most))
            if len(inside):
                nearest = matcher.match(self.scores[inside], predicted[own], rng.random(len(own)), pool)
                values[own] = donors[inside[nearest]]
            else:
                values[own] = self._normal(predicted[own], (low[own], high[own]), rng)
        return values

    def _values(self, targets: Targets, count: int, pool: int, rng: np.random.Generator) -> Array:
        predicted = targets.x @ self.fit.drawn
        if self.intercepts is not None:
            predicted += self.intercepts.values[targets.clusters]
        predicted = np.tile(predicted, count)
        bounds = (
            None if targets.bounds is None else (np.tile(targets.bounds[0], count), np.tile(targets.bounds[1], count))
        )
        if self.matches:
            return self._matched(predicted, len(targets.x), bounds, pool, rng).reshape(count, -1)
        return self._normal(predicted, bounds, rng).reshape(count, -1)

    def draw(self, targets: Targets, are_new: bool, rng: np.random.Generator) -> Array:
        # A prediction averages many draws of one gap, which the same five donors would make noisy.
        pool = max(DONORS, math.isqrt(len(self.scores))) if are_new else DONORS
        return self._values(targets, 1, pool, rng)[0]

    def _with_tail(
        self, values: Array, log_weights: Array, side: int, current: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Hand the weight of the most extreme donors to an exponential tail of the same mean.

        An extreme outcome may call for a value beyond any that was observed. Without one, slopes would be too steep.
        The tail's proposals reach further than the tail does, and their weights make up for that.
        """
        extreme = np.sort(side * (self.donors + self.shift))[-math.isqrt(len(self.donors)) :]
        start = extreme[0]
        mean = np.mean(extreme[1:] - start) + 1e-300
        in_tail = side * values > start
        mass = in_tail[:PROPOSALS].sum(axis=0) + len(extreme) / len(self.donors)  # as if from one more proposal
        excess = TAIL_REACH * rng.standard_exponential((TAIL_PROPOSALS, len(current)))
        excess[0] = np.where(side * current > start, (side * current - start) / mean, excess[0])
        own_log_weights = np.log(mass * TAIL_REACH / TAIL_PROPOSALS) + excess * (1 / TAIL_REACH - 1)
        log_weights[in_tail] = HANDED_OVER
        return np.vstack([values, side * (start + mean * excess)]), np.vstack([log_weights, own_log_weights])

    def propose(self, targets: Targets, current: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """(proposals, cells) values and their log weights.

        With the ``current`` value among them, a weighted choice is a step of a Markov chain that has the right limit
        however few the proposals are.
        """
        values = self._values(targets, PROPOSALS, 2 * math.isqrt(len(self.scores)), rng)
        self.distances = np.zeros(len(current))
        low, high = targets.bounds or (-np.inf, np.inf)
        values[0] = np.where((low <= current) & (current <= high), current, values[0])
        log_weights = np.zeros(values.shape)
        for side in self.open_sides:
            values, log_weights = self._with_tail(values, log_weights, side, current, rng)
        if targets.bounds is not None:
            log_weights[~((low <= values) & (values <= high))] = -np.inf
        return values, log_weights


class CategoryProposals:
    """A logit model, with a random intercept for each level if there are clusters. ``shift`` is on the log odds."""

    sigma = 0.0

    def __init__(self, v: int, predictors: Predictors, shift: float) -> None:
        self.v = v
        self.predictors = predictors
        self.shift = shift
        self.model: CategoryModel | None = None
        self.seen = np.unique(predictors.training.drawn[v, predictors.fitted])
        self.intercepts: list[Intercepts] = []
        self.distances = np.empty(0)

    @property
    def converged(self) -> bool:
        return self.model is None or self.model.converged

    def _offset(self, clusters: Array | None, shifted: Array) -> Array | None:
        """As the kernel takes it. Of more than two levels, the first has an intercept too."""
        if not (self.intercepts or self.shift):
            return None
        by_level = np.array([own.values[clusters] for own in self.intercepts]) if self.intercepts else np.zeros((1, 1))
        return (by_level[1:] - by_level[0] if len(by_level) > 1 else by_level) + self.shift * shifted

    def refresh(self, rng: np.random.Generator) -> None:
        if len(self.seen) < 2:
            return
        predictors = self.predictors
        training = predictors.training
        x = predictors.of_fitted()
        y = np.searchsorted(self.seen, training.drawn[self.v, predictors.fitted])
        clusters = None if predictors.clusters is None else predictors.clusters[predictors.fitted]
        rounds = 1
        if self.model is None:
            precisions = slope_precisions(predictors.equation, x, y, rng)
            every = np.arange(len(x), dtype=np.intp), np.arange(x.shape[1], dtype=np.intp)
            self.model = CategoryModel(training.plan.methods[self.v], y, *every, precisions)
            if predictors.clusters is not None:
                count = 1 if self.model.ordinal or len(self.seen) == 2 else len(self.seen)
                self.intercepts = [Intercepts(predictors.clusters.max() + 1) for _ in range(count)]
                rounds = 4  # the coefficients and the intercepts take a while to find each other
        model = self.model
        model.y = y
        shifted = training.plan.gaps[self.v, predictors.fitted]
        for _ in range(rounds):
            model.offset = self._offset(clusters, shifted)
            self.params = model.draw(x, rng)
            if clusters is not None:
                self._draw_intercepts(
                    model, model.probabilities(self.params, x, model.rows, model.offset), clusters, rng
                )

    def _draw_intercepts(self, model: CategoryModel, p: Array, clusters: Array, rng: np.random.Generator) -> None:
        """``p`` holds the fitted rows' probabilities at the present intercepts."""
        if len(self.intercepts) == 1:
            cuts = special.logit(np.cumsum(p, axis=0)[:-1].clip(1e-12, 1 - 1e-12)) + self.intercepts[0].values[clusters]
            self.intercepts[0].draw(_ordered_terms(cuts, model.y), clusters, rng)
            return
        for level, intercepts in enumerate(self.intercepts):
            before = intercepts.values[clusters]
            cut = before - special.logit(p[level].clip(1e-12, 1 - 1e-12))
            intercepts.draw(_ordered_terms(cut[None], 1 * (model.y == level)), clusters, rng)
            p[level] *= np.exp(intercepts.values[clusters] - before)
            p /= p.sum(axis=0)

    def propose(self, targets: Targets, current: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Every level, with its log probability."""
        cells = len(targets.x)
        values = np.repeat(self.seen[:, None], cells, axis=1)
        if self.model is None:
            return values, np.zeros(values.shape)
        offset = self._offset(targets.clusters, np.ones(cells))
        p = self.model.probabilities(self.params, targets.x, np.arange(cells, dtype=np.intp), offset)
        return values, np.log(p + 1e-300)


def _ordered_terms(cuts: Array, y: Array) -> Terms:
    """Those of u in logit P(y <= level) = cuts[level] - u, which covers a binary y too."""
    padded = np.pad(cuts, [(1, 1), (0, 0)], constant_values=(-np.inf, np.inf))
    ends = np.take_along_axis(padded, np.array([y, y + 1]), axis=0)

    def terms(u: Array) -> tuple[Array, Array, Array]:
        below = special.expit(ends - u)
        return np.log(below[1] - below[0] + 1e-300), below.sum(axis=0) - 1, np.sum(below * (1 - below), axis=0)

    return terms
