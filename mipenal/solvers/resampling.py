"""Cross-validated lassos on resamples. A resample is a weight for each subject."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..families.cells import CellTable
from . import tuning
from .basis import Basis
from .concave import Concave, shaped
from .level_basis import level_contrast, over_levels
from .path import PathSolver
from .penalties import ElasticNet
from .runaway import runaway_direction
from .stack import Stack, term_columns, term_norms, term_starts
from .survey_variance import Stages
from .unpenalised import fit_many, fit_merged

TOL = 1e-5


class Lasso(NamedTuple):
    """One fit, in the columns and terms of the whole design."""

    coef: Array
    chosen: Array
    chosen_at_minimum: Array  # of the cross-validated deviance
    on_path: Array | None = None  # (alphas, terms): which are non-zero along a grid that was given
    solved: bool = True
    degenerate: bool = False  # the sample had a single outcome value, or a single unit
    runaway: Array | None = None  # the `runaway_direction` of a concave penalty, if the fit is separated
    met_edge: bool = False  # an impossible mean ended the path at its best alpha, or was predicted for a held-out row
    absent_levels: tuple[int, ...] = ()  # the codes of the outcome's levels that nobody in the sample had


def _refitted(stack: Stack, coef: Array) -> Array:
    """The unpenalised fit of the columns that are in the model, or ``coef`` where that does not exist."""
    by_column = coef.reshape(stack.width, -1)
    inside = np.logical_or.reduce(by_column != 0, axis=1)
    inside[: stack.slopes.start] = True
    columns = np.flatnonzero(inside)
    if 0 < len(columns) < stack.family.sample_size(stack.response, stack.weight):
        fits = fit_many(stack, columns[None], by_column[columns].ravel(), tol=1e-6)
        if not fits.status.any():
            by_column[columns] = fits.coef[0, 0].reshape(len(columns), -1)
    return by_column.ravel()


@dataclass(frozen=True)
class Resampler:
    """What the lassos of one selector share.

    Attributes
    ----------
    stack : Stack
        All imputations.
    l1 : (terms,)
        The weight of each term's penalty; zero for the intercept and the kept terms.
    excluded : (terms,) bool
        Terms that never enter.
    units : (n,)
        The subjects or clusters that are drawn, and that folds hold whole.
    leaks : (terms,), optional
        The degrees of freedom that each term's filled cells hide from a cross-validation.
    stages : Stages, optional
        The strata of a survey's units.
    mix, penalty, concavity
        ``L1_wt``, which splits ``l1`` between selection and a ridge, and the shape of the part that selects.
    """

    stack: Stack
    l1: Array
    excluded: Array
    units: Array
    rule: str = "1se"
    folds: int = 5
    leaks: Array | None = None
    stages: Stages | None = None
    mix: float = 1.0
    penalty: str = "lasso"
    concavity: float | None = None

    def _penalty(self) -> ElasticNet:
        starts = self.stack.starts
        ridge = (1 - self.mix) * self.l1 / np.sqrt(np.diff(starts))
        return shaped(
            ElasticNet(starts * self.stack.equations, self.mix * self.l1, ridge), self.penalty, self.concavity
        )

    def bootstrap(self, rng: np.random.Generator, weight: Array | None = None) -> Array:
        """How often each subject occurs in a bootstrap sample of the units that have weight."""
        weight = self.stack.weight if weight is None else weight
        if self.stages is not None:
            return self.stages.bootstrap(rng)[self.units] * (weight > 0)
        present = np.flatnonzero(np.bincount(self.units, weight))
        drawn = present[rng.integers(len(present), size=len(present))]
        return np.bincount(drawn, minlength=self.units.max() + 1)[self.units]

    @property
    def inflation(self) -> Array | float:
        """By subject, a further factor of the weights in a bootstrap sample."""
        return 1.0 if self.stages is None else self.stages.inflation[self.units]

    def imputation_order(self) -> Array:
        """An order that the imputations' contents decide, so that a seed's answer does not depend on their listing."""
        stack = self.stack
        basis = over_levels(Basis.learn(stack), stack.family)
        zero = np.zeros((1, basis.width, stack.copies))
        gradient = stack.family.gradients(stack, zero, np.array([-1], np.intp), stack.table).gradient
        association = np.sum(basis.reduce(gradient[0])[stack.has_intercept * stack.equations :] ** 2, axis=0)
        return np.argsort(association, kind="stable")

    def grid(self) -> Array:
        """The grid of the stacked lasso, for fits that have to share one."""
        stack = self.stack.merged()
        solver = PathSolver(stack, self.l1 == 0, Basis.learn(stack, self.excluded))
        return solver.default_grid(self._penalty())

    def sample(self, d: int, weight: Array, terms: Array | None, folds: np.random.Generator | Array) -> Stack | None:
        """The subjects with ``weight`` in imputation d, or None if they leave nothing to cross-validate."""
        stack = self.stack
        if stack.tilt is not None:
            weight = weight * stack.tilt[d]
        at = np.flatnonzero(weight)
        response = stack.response.with_copies(slice(d, d + 1)).take(at)
        units = self.units[at]
        count = min(self.folds, int(np.count_nonzero(np.bincount(units))))
        if count < 2 or stack.family.is_degenerate(response):
            return None
        portion = None if stack.portion is None else stack.portion[at]
        if isinstance(folds, np.random.Generator):
            fold = tuning.assign_folds(count, units, stack.family.fold_strata(response), folds, portion)
        else:
            fold = folds[at]
        terms = np.arange(len(stack.starts) - 1) if terms is None else terms
        return replace(
            stack,
            table=CellTable.of_one(stack.table.imputation(d, term_columns(stack.starts, terms))[at]),
            starts=term_starts(np.diff(stack.starts)[terms]),
            response=response,
            offset=stack.offset[d : d + 1].take(at, axis=1),
            weight=weight[at] / weight.sum(),
            fold=fold,
            tilt=None,
            portion=portion,
        )

    def lasso(
        self,
        d: int,
        weight: Array,
        folds: np.random.Generator | Array,
        terms: Array | None = None,
        grid: Array | None = None,
        refit: bool = False,
    ) -> Lasso:
        """Fit some ``terms`` to imputation d. ``folds`` is each subject's fold, or the generator that deals them.

        With ``refit`` the selected terms are fitted again without a penalty, where that fit exists.
        """
        coef = np.zeros(self.stack.width * self.stack.equations)
        free = self.l1 == 0
        if (stack := self.sample(d, weight, terms, folds)) is None:
            on_path = None if grid is None else np.tile(free, (len(grid), 1))
            return Lasso(coef, free, free, on_path, degenerate=True)
        terms = np.arange(len(free)) if terms is None else terms
        solver = PathSolver(stack, free[terms], Basis.learn(stack, self.excluded[terms]))
        penalty = self._penalty().with_terms(terms)
        alphas = solver.default_grid(penalty) if grid is None else grid
        path = solver.path(penalty, alphas, TOL, may_end_early=True, only_to_tune=grid is None, track=alphas)

        active = np.tile(free, (len(path.alphas), 1))
        active[:, terms] |= term_norms(path.coef, penalty.starts) > 0
        mean, se = tuning.cv_curve(path.held_out, solver.loss.fold_weight)
        if self.leaks is not None:
            size = stack.family.sample_size(stack.response, stack.weight)
            leaked = active[:, terms] / (1 + np.outer(path.alphas, penalty.l2)) @ self.leaks[terms]
            mean = tuning.without_leak(mean, leaked, size, stack.family.estimates_scale)
        minimum = int(np.argmin(mean))
        best = tuning.within_one_se(mean, se, path.alphas) if self.rule == "1se" else minimum

        penalised = solver.stored(path.coef[best])[:, 0]
        positions = term_columns(self.stack.starts * stack.equations, terms)
        coef[positions] = _refitted(stack, penalised) if refit else penalised
        runaway = None
        if isinstance(penalty, Concave):
            unshrunk = penalty.unshrunk(term_norms(path.coef[best], penalty.starts), path.alphas[best])
            if (direction := runaway_direction(stack, np.flatnonzero(unshrunk))) is not None:
                runaway = np.zeros_like(coef)
                runaway[positions] = direction
        # A path that ended early keeps its last model.
        on_path = None if grid is None else active[np.minimum(np.arange(len(grid)), len(active) - 1)]
        solved = bool(path.solved[: minimum + 1].all())
        met_edge = path.is_cut_near(minimum) or path.impossible_near(minimum) > 0
        chosen = active[best].copy()
        absent = tuple(code for code in range(len(stack.family.levels)) if code not in stack.y)
        at_minimum = active[minimum].copy()
        return Lasso(
            coef, chosen, at_minimum, on_path, solved, runaway=runaway, met_edge=met_edge, absent_levels=absent
        )


def contribution_sizes(stack: Stack, coef: Array) -> Array:
    """The standard deviation of each term's part of the linear predictor, over all imputations.

    For a multinomial outcome, the variances of the levels' centred predictors are added up.
    """
    coef = coef.reshape(stack.width, -1) @ level_contrast(stack.family, -1)
    sizes = np.zeros(len(stack.starts) - 1)
    present = np.flatnonzero(np.add.reduceat(np.abs(coef).sum(axis=1), stack.starts[:-1]))
    merged = stack.merged().by_observation()
    for t in present:
        columns = np.arange(*stack.starts[t : t + 2])
        x = stack.table.dense(columns)
        parts = (x @ slopes for slopes in coef[columns].T)
        sizes[t] = np.sqrt(sum(merged.mean((part - merged.mean(part)) ** 2)[0] for part in parts))
    return sizes


def with_intercept(stack: Stack, coef: Array) -> Array:
    """The given slopes, with the intercept that fits best beside them, if there is one."""
    if not stack.has_intercept:
        return coef
    intercepts = slice(stack.equations)
    coef = coef.copy()
    coef[intercepts] = 0
    coef[intercepts] = fit_merged(replace(stack, offset=stack.linear_predictor(coef)), np.zeros(1, np.intp)).coef
    return coef
