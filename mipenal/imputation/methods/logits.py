"""Methods for categories: logistic, multinomial and proportional-odds regression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..._typing import Array
from .category_model import CategoryModel, slope_precisions
from .linear import Matching
from .method import Cases, Cells, ColumnKind, Method, Targets, Variable
from .noise import Noise, pick
from .regressions import Intercepts, Terms, intercepts_for

MAX_LEVELS = 200


def ordered_terms(cuts: Array, y: Array) -> Terms:
    """The likelihood terms of u in logit P(y <= level) = cuts[level] - u, which covers a binary y too."""
    padded = np.pad(cuts, [(1, 1), (0, 0)], constant_values=(-np.inf, np.inf))
    ends = np.take_along_axis(padded, np.array([y, y + 1]), axis=0)

    def terms(u: Array) -> tuple[Array, Array, Array]:
        below = special.expit(ends - u)
        return np.log(below[1] - below[0] + 1e-300), below.sum(axis=0) - 1, np.sum(below * (1 - below), axis=0)

    return terms


class Multinomial(Method):
    """A logit for each level, with a random intercept for each if there are clusters."""

    name = "multinomial"
    words = "multinomial logistic regression"
    aliases = ("polyreg",)
    has_levels = True
    copies_values = True
    is_ordered = False

    def __init__(self, variable: Variable) -> None:
        super().__init__(variable)
        self.seen = np.empty(0)  # a resample may lack some levels
        self.model: CategoryModel | None = None
        self.earlier: CategoryModel | None = None
        self.intercepts: list[Intercepts] = []

    @classmethod
    def obstacle(cls, column: ColumnKind) -> str | None:
        if column.distinct > MAX_LEVELS:
            return f"it has {column.distinct} different values, and the limit is {MAX_LEVELS}. Use {Matching.name!r}"
        return None

    def start_from(self, other: Method) -> None:
        self.earlier = other.model if isinstance(other, Multinomial) else None

    def _offset(self, cells: Cells) -> Array | None:
        """The random intercepts, as the kernel takes them. Of many levels each has its intercepts."""
        if not self.intercepts:
            return None
        by_level = np.array([level.values[cells.clusters] for level in self.intercepts])
        return by_level[1:] - by_level[0] if len(by_level) > 1 else by_level

    def _first_model(self, cases: Cases, y: Array, rng: np.random.Generator) -> CategoryModel:
        precisions = slope_precisions(cases, y, rng)
        model = CategoryModel(self.is_ordered, y, cases.rows, cases.columns, precisions)
        if self.earlier is not None:
            model.start_from(self.earlier)
            self.earlier = None
        if cases.clusters is not None:
            count = 1 if model.ordinal or len(self.seen) == 2 else len(self.seen)
            self.intercepts = [intercepts_for(cases.cluster_count, cases.parents) for _ in range(count)]
        return model

    def fit(self, cases: Cases, rng: np.random.Generator) -> None:
        if not len(self.seen):
            self.seen = np.unique(cases.values)
        if len(self.seen) < 2:
            return
        y = np.searchsorted(self.seen, cases.values)
        # At first the coefficients and the intercepts take a while to find each other.
        rounds = 4 if self.model is None and cases.clusters is not None else 1
        model = self.model = self.model or self._first_model(cases, y, rng)
        model.y = y
        for _ in range(rounds):
            model.offset = self._offset(cases)
            self.params = model.draw(cases.table, rng)
            if cases.clusters is not None:
                p = model.probabilities(self.params, cases.table, cases.rows, model.offset)
                self._draw_intercepts(y, p, cases.clusters, rng)
        self.converged = model.converged

    def _draw_intercepts(self, y: Array, p: Array, clusters: Array, rng: np.random.Generator) -> None:
        """``p`` holds the fitted rows' probabilities at the present intercepts."""
        if len(self.intercepts) == 1:
            cuts = special.logit(np.cumsum(p, axis=0)[:-1].clip(1e-12, 1 - 1e-12)) + self.intercepts[0].values[clusters]
            self.intercepts[0].draw(ordered_terms(cuts, y), clusters, rng)
            return
        for level, intercepts in enumerate(self.intercepts):
            before = intercepts.values[clusters]
            cut = before - special.logit(p[level].clip(1e-12, 1 - 1e-12))
            intercepts.draw(ordered_terms(cut[None], 1 * (y == level)), clusters, rng)
            p[level] *= np.exp(intercepts.values[clusters] - before)
            p /= p.sum(axis=0)

    def _probabilities(self, targets: Targets) -> Array:
        """(levels, cells)."""
        if self.model is None:
            return np.ones((1, len(targets.rows)))
        offset = self._offset(targets)
        return self.model.probabilities(self.params, targets.table, targets.rows, offset)

    def draw(self, targets: Targets, noise: Noise) -> Array:
        if self.model is None:
            return np.repeat(self.seen, len(targets.rows))
        return self.seen[pick(self._probabilities(targets), noise.uniform(len(targets.rows)))]

    @classmethod
    def draw_together(cls, models: Sequence[Any], targets: Targets, noise: Noise) -> Array:
        if cls.draw is not Multinomial.draw or models[0].model is None:
            return super().draw_together(models, targets, noise)
        parts = map(targets.part, targets.runs(len(models)))
        chances = np.hstack(list(map(cls._probabilities, models, parts)))
        return models[0].seen[pick(chances, noise.uniform(len(targets.rows)))]

    def propose(self, targets: Targets, current: Array, noise: Noise) -> tuple[Array, Array]:
        """Every level, with its log probability."""
        values = np.repeat(self.seen[:, None], len(targets.rows), axis=1)
        return values, np.log(self._probabilities(targets) + 1e-300)


class Logistic(Multinomial):
    """The logit of the second of two levels."""

    name = "logistic"
    words = "logistic regression"
    aliases = ("logreg",)
    takes_many_levels = False

    @classmethod
    def obstacle(cls, column: ColumnKind) -> str | None:
        return column.too_many_levels()


class Ordinal(Multinomial):
    """Cumulative logits with a threshold for each level and common slopes."""

    name = "ordinal"
    words = "proportional odds regression"
    aliases = ("polr",)
    is_ordered = True

    @classmethod
    def slopes_per_column(cls, levels: int) -> int:
        return 1
