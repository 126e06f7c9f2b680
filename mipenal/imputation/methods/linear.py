"""Methods for numbers: Bayesian linear regression, and predictive mean matching on top of it."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ..._kernels.sampler import Matcher
from ..._typing import Array
from .method import PROPOSALS, Cases, ColumnKind, Kernel, Method, Targets, Variable
from .noise import Noise, truncated_normal
from .regressions import Intercepts, draw_linear, intercepts_for

DONORS = 5
TIED = np.array([[-1e-13], [1e-13]])  # scores this close differ only by rounding
TAIL_PROPOSALS = 8
TAIL_REACH = 3.0
HANDED_OVER = -690.0  # the log weight of a donor for which a tail stands: chosen only if the bounds leave nothing else

Bounds = tuple[Array, Array] | None


def _repeated(bounds: Bounds, count: int) -> Bounds:
    return None if bounds is None else (np.tile(bounds[0], count), np.tile(bounds[1], count))


class Normal(Method):
    """The prediction plus a normal error, with coefficients and variance drawn from their posterior."""

    name = "norm"
    words = "Bayesian linear regression"
    kernel: ClassVar[Kernel] = "normal"

    def __init__(self, variable: Variable) -> None:
        super().__init__(variable)
        self.intercepts: Intercepts | None = None

    @classmethod
    def obstacle(cls, column: ColumnKind) -> str | None:
        if column.needs_whole_numbers and not column.has_labels:
            return f"its dtype holds only whole numbers. Convert it to float, or use {Matching.name!r}"
        return super().obstacle(column)

    def fit(self, cases: Cases, rng: np.random.Generator) -> None:
        variable = self.variable
        table = np.column_stack([cases.x, (cases.values - variable.centre) / variable.scale])
        if cases.clusters is None:
            self.regression = draw_linear(table, cases.free, cases.max_ridge, rng)
        else:
            self.intercepts = self.intercepts or intercepts_for(cases.cluster_count, cases.parents)
            self.regression = self.intercepts.draw_with_linear(table, cases.clusters, cases.free, cases.max_ridge, rng)
        self.sigma = self.regression.sigma

    def _predicted(self, targets: Targets) -> Array:
        predicted = targets.x @ self.regression.drawn
        return predicted if self.intercepts is None else predicted + self.intercepts.values[targets.clusters]

    def _around(self, predicted: Array, bounds: Bounds, noise: Noise) -> Array:
        variable = self.variable
        mean = variable.centre + variable.scale * predicted
        sd = variable.scale * max(self.sigma, 1e-12)
        if bounds is None:
            values = mean + sd * noise.normal(len(mean))
        else:
            low, high = bounds
            errors = truncated_normal((low - mean) / sd, (high - mean) / sd, noise.uniform(len(mean)))
            values = np.clip(mean + sd * errors, low, high)
        return np.rint(values) if variable.is_whole else values

    def draw(self, targets: Targets, noise: Noise) -> Array:
        return self._around(self._predicted(targets), targets.bounds, noise)

    def proposals(self, targets: Targets, noise: Noise) -> Array:
        predicted = np.tile(self._predicted(targets), PROPOSALS)
        return self._around(predicted, _repeated(targets.bounds, PROPOSALS), noise).reshape(PROPOSALS, -1)


def _open_sides(observed: Array) -> list[int]:
    """The ends, -1 for the low one, at which a measurement has no visible limit: no ties, and no 0, 1 or 100 near."""
    if len(observed) < 50 or not (observed % 1).any():
        return []
    sides = []
    for side in (-1, 1):
        extreme = np.sort(side * observed)[-math.isqrt(len(observed)) :]
        reach = extreme[-1] + 15 * np.mean(extreme - extreme[0])
        limits = (0, 1, 100) if side > 0 and observed.min() >= 0 else (0,)  # as for shares and percentages
        if len(np.unique(extreme)) > 0.7 * len(extreme) and not any(extreme[-1] <= end <= reach for end in limits):
            sides.append(side)
    return sides


class Matching(Normal):
    """The value of a donor: one of the rows whose fitted values are nearest to the cell's drawn prediction."""

    name = "pmm"
    words = "predictive mean matching"
    copies_values = True
    kernel = "matched"

    def __init__(self, variable: Variable) -> None:
        super().__init__(variable)
        self.open_sides = [] if variable.observed is None else _open_sides(variable.observed)

    @classmethod
    def obstacle(cls, column: ColumnKind) -> str | None:
        return column.too_many_levels() if column.has_labels else None

    def fit(self, cases: Cases, rng: np.random.Generator) -> None:
        super().fit(cases, rng)
        self.donors = cases.values
        self.scores = cases.x @ self.regression.for_donors
        if self.intercepts is not None:
            self.scores += self.intercepts.values[cases.clusters]

    def _matched(self, targets: Targets, count: int, pool: int, noise: Noise) -> Array:
        """``count`` draws of the cells, one after the other, each from the ``pool`` nearest donors."""
        matcher = Matcher(len(self.scores))
        once = self._predicted(targets)
        predicted = np.tile(once, count)
        nearest = matcher.match(self.scores, once, noise.uniform(len(predicted)), pool)
        self.distances = predicted - self.scores[nearest]
        return self._within(_repeated(targets.bounds, count), self.donors[nearest], predicted, pool, noise)

    def _within(self, bounds: Bounds, values: Array, predicted: Array, pool: int, noise: Noise) -> Array:
        """The matched values, with those beyond their bounds matched again among the donors inside."""
        if bounds is None:
            return values
        low, high = bounds
        outside = np.flatnonzero((values < low) | (values > high))
        if not len(outside):
            return values
        matcher = Matcher(len(self.scores))
        pairs, which = np.unique(np.column_stack([low, high])[outside], axis=0, return_inverse=True)
        for k, (least, most) in enumerate(pairs):
            again = outside[which.ravel() == k]
            inside = np.flatnonzero((self.donors >= least) & (self.donors <= most))
            if len(inside):
                uniform = noise.at(again).uniform(len(again))
                values[again] = self.donors[inside[matcher.match(self.scores[inside], predicted[again], uniform, pool)]]
            else:
                values[again] = self._around(predicted[again], (low[again], high[again]), noise.at(again))
        return values

    @property
    def _new_pool(self) -> int:
        """A prediction averages many draws of one gap, which the same five donors would make noisy."""
        count = len(self.scores)
        return max(min(max(DONORS, math.isqrt(count)), count // DONORS), 1)

    def settle(self) -> None:
        """Sort the donors once. The nearest to any prediction are then a run, which moves on at each midpoint."""
        order = np.argsort(self.scores, kind="stable")
        self.scores, self.donors = self.scores[order], self.donors[order]
        self.midpoints = (self.scores[: -self._new_pool] + self.scores[self._new_pool :]) / 2

    def _from_sorted(self, predicted: Array, whole: Array, fraction: Array) -> Array:
        """The ``whole`` number picks a score in the run, and the ``fraction`` one of all donors who have that."""
        score = self.scores[self.midpoints.searchsorted(predicted) + whole]
        first, end = self.scores.searchsorted(score + TIED)
        return self.donors[first + (fraction * (end - first)).astype(np.intp)]

    def _places(self, noise: Noise, cells: int) -> tuple[Array, Array]:
        whole, fraction = np.divmod(noise.uniform(cells) * self._new_pool, 1)
        return whole.astype(np.intp), fraction

    def draw(self, targets: Targets, noise: Noise) -> Array:
        if not targets.are_new:
            return self._matched(targets, 1, DONORS, noise)
        predicted = self._predicted(targets)
        values = self._from_sorted(predicted, *self._places(noise, len(predicted)))
        return self._within(targets.bounds, values, predicted, self._new_pool, noise)

    @classmethod
    def draw_together(cls, models: Sequence[Any], targets: Targets, noise: Noise) -> Array:
        if cls.draw is not Matching.draw:
            return super().draw_together(models, targets, noise)
        x = targets.x.reshape(len(models), -1, len(targets.columns))
        predicted = np.einsum("mrc,mc->mr", x, np.array([model.regression.drawn for model in models]))
        places = (part.reshape(predicted.shape) for part in cls._places(models[0], noise, predicted.size))
        values = list(map(cls._from_sorted, models, predicted, *places))
        if targets.bounds is not None:
            runs = targets.runs(len(models))
            bounds = [targets.part(run).bounds for run in runs]
            pools = [models[0]._new_pool] * len(models)  # noqa: SLF001
            values = list(map(cls._within, models, bounds, values, predicted, pools, noise.split(runs)))
        return np.concatenate(values)

    def proposals(self, targets: Targets, noise: Noise) -> Array:
        values = self._matched(targets, PROPOSALS, 2 * math.isqrt(len(self.scores)), noise)
        self.distances = np.zeros(len(targets.rows))
        return values.reshape(PROPOSALS, -1)

    def _with_tail(
        self, values: Array, log_weights: Array, side: int, current: Array, noise: Noise
    ) -> tuple[Array, Array]:
        """Hand the weight of the most extreme donors to an exponential tail of the same mean.

        An extreme outcome may call for a value beyond any that was observed. Without one, slopes would be too steep.
        The tail's proposals reach further than the tail does, and their weights make up for that.
        """
        extreme = np.sort(side * self.donors)[-math.isqrt(len(self.donors)) :]
        start = extreme[0]
        mean = np.mean(extreme[1:] - start) + 1e-300
        in_tail = side * values > start
        mass = in_tail[:PROPOSALS].sum(axis=0) + len(extreme) / len(self.donors)  # as if from one more proposal
        excess = TAIL_REACH * noise.exponential(TAIL_PROPOSALS * len(current)).reshape(TAIL_PROPOSALS, -1)
        excess[0] = np.where(side * current > start, (side * current - start) / mean, excess[0])
        tail_log_weights = np.log(mass * TAIL_REACH / TAIL_PROPOSALS) + excess * (1 / TAIL_REACH - 1)
        log_weights[in_tail] = HANDED_OVER
        return np.vstack([values, side * (start + mean * excess)]), np.vstack([log_weights, tail_log_weights])

    def propose(self, targets: Targets, current: Array, noise: Noise) -> tuple[Array, Array]:
        values, log_weights = super().propose(targets, current, noise)
        for side in self.open_sides:
            values, log_weights = self._with_tail(values, log_weights, side, current, noise)
        if targets.bounds is not None:
            low, high = targets.bounds
            log_weights[~((low <= values) & (values <= high))] = -np.inf
        return values, log_weights
