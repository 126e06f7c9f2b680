"""Robust covariances of a fitted model, and the directions in which they are blind."""

from dataclasses import dataclass, replace

import numpy as np

from .._parallel import stop_if_abandoned
from .._typing import Array
from ..families.family import Status
from .lone_units import lone_directions
from .stack import Stack
from .survey_variance import Replicates, Stages
from .tall_matrices import gram, times

BY_CLUSTER = ("cluster", "jackknife", "survey")
# A fit absorbs the residuals of a subject or cluster in proportion to its leverage, and a sandwich is built from those.
# These are the shares of a variance that it may miss.
QUESTION_FROM = 0.3  # there is a warning, as for a level with two or three subjects, or an extreme value
WITHHOLD_FROM = 0.6  # no standard error is given, if units decide that much alone, as a level's only subject does
NEWTON_STEPS = 50
ESCAPED = 100.0  # so large that whatever moves with a separated refit is withheld


def sample_size(stack: Stack) -> int:
    """What limits the size of a model, and gives its degrees of freedom: its subjects or its events."""
    return stack.family.sample_size(stack.response, stack.weights) if stack.repeats is None else stack.observations


@dataclass(frozen=True)
class Covariance:
    """How to estimate the covariance of the coefficients. ``clusters`` numbers each row's cluster."""

    kind: str = "nonrobust"
    clusters: Array | None = None
    stages: Stages | None = None  # for the kind "survey"
    replicates: Replicates | None = None  # for the kind "replicates"
    subjects: Array | None = None  # where several rows are one observation, as the periods of a follow-up are

    @property
    def units(self) -> Array | None:
        """The number of each row's independent unit, within which a sandwich sums the scores. None if it is the row."""
        return self.clusters if self.kind in BY_CLUSTER else self.subjects

    @property
    def design_df(self) -> float | None:
        design = self.replicates or self.stages
        return None if design is None else design.df

    def with_imputations(self, imputations: slice) -> "Covariance":
        """For a stack of only these imputations."""
        if self.replicates is None or self.replicates.weights.ndim == 2:
            return self
        return replace(self, replicates=replace(self.replicates, weights=self.replicates.weights[imputations]))

    def count_clusters(self, weight: Array) -> int | None:
        """The clusters with any weight, if the covariance rests on them. A survey counts as its df and one."""
        if self.design_df is not None:
            return int(self.design_df) + 1
        if self.kind not in BY_CLUSTER or self.clusters is None:
            return None
        return int(np.count_nonzero(np.bincount(self.clusters, weight)))

    def df_complete(self, stack: Stack, columns: int) -> float:
        """The degrees of freedom that complete data would leave."""
        if self.design_df is not None:
            return self.design_df
        if (clusters := self.count_clusters(stack.weight)) is not None:
            return clusters - 1
        return sample_size(stack) - columns

    def correction(self, stack: Stack, columns: int) -> float:
        """The small-sample factor of a sandwich."""
        n = stack.subjects if self.subjects is None else np.count_nonzero(np.bincount(self.subjects, stack.weight))
        if self.kind == "cluster" and stack.family.has_leverages:
            clusters = self.df_complete(stack, columns) + 1
            return clusters / (clusters - 1) * (n - 1) / (n - columns)
        return n / (n - columns) if self.kind == "HC1" else 1


def _shares(spread: Array, contrasts: Array | None) -> Array:
    """Of each part of ``spread`` in its last, by coefficient or by row of ``contrasts``."""
    if contrasts is None:
        variances = np.einsum("...jj->...j", spread)
    else:
        variances = np.sum((contrasts @ spread) * contrasts, axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(variances[..., :-1, :] / variances[..., -1:, :])


def missed_share(spread: Array, contrasts: Array | None = None) -> Array:
    """The share of each coefficient's variance, or of each row of ``contrasts``, that a robust covariance misses.

    ``spread`` is (..., 3, k, k): the part of the model's own covariance that is missed, the part that single units
    decide alone, and the whole of it. Earlier releases stored one matrix for the first two.
    """
    return _shares(spread, contrasts).max(axis=-2)


def lone_share(spread: Array, contrasts: Array | None = None) -> Array:
    """The share of each coefficient's variance, or of each row of ``contrasts``, that single units decide alone."""
    return _shares(spread[..., -2:, :, :], contrasts)[..., 0, :]


class RobustCovariance:
    """The robust covariance of one fit to imputation d. ``z`` is its design, and ``bread`` its inverse Hessian.

    Like ``bread``, it covers the coefficients and then the family's `joint_ancillaries`.
    """

    def __init__(
        self, stack: Stack, d: int, z: Array, coef: Array, ancillaries: Array, bread: Array, covariance: Covariance
    ) -> None:
        eta = stack.family.predictor(z, coef, stack.offset[d])
        # The fit as a regression of its own, whose offset is its linear predictor.
        self.fit = replace(stack.with_design(d, z), offset=eta[None])
        self.z = z
        self.bread = bread
        self.covariance = covariance
        self.replicates = None if covariance.replicates is None else covariance.replicates.of_imputation(d)
        self.family = stack.family.holding(ancillaries)
        self.joint = ancillaries[: stack.family.joint_ancillaries]
        self.clusters = covariance.units
        self.weight = stack.with_mean_one(stack.weight)
        self.scores, self.roots = self.family.joint_scores(self.fit, z, eta)
        self.repeats = stack.repeats if self.clusters is None else None
        if self.repeats is not None:
            # Each of a row's f subjects is a unit, with a part 1 / f of its score and of its information. So the
            # squares of their scores add up to that of the row's over f.
            scale = self.repeats[:, None] ** -0.5
            self.scores = self.scores * scale
            self.roots = self.roots * np.tile(scale, (len(self.roots) // len(z), 1))
        by_root = np.einsum("ij,ij->i", times(self.roots, bread), self.roots)
        self.leverage = by_root.reshape(-1, len(z)).sum(axis=0)  # a row may have several roots
        self.correction = covariance.correction(stack, len(bread))
        self.escapes: list[Array] = []  # the ways in which refits without a cluster ran off to infinity

    def matrix(self) -> Array:
        kind = self.covariance.kind
        if kind == "jackknife":
            return self._jackknife()
        if self.replicates is not None:
            return self._replicated(self.replicates)
        moves = times(self.scores, self.bread)
        if self.covariance.stages is not None and self.clusters is not None:
            return self.covariance.stages.variance(moves, self.clusters)
        if kind in ("HC2", "HC3"):
            moves = self._inflated(moves, 0.5 if kind == "HC2" else 1)
        if self.clusters is not None:
            moves = np.column_stack([np.bincount(self.clusters, column) for column in moves.T])
        return self.correction * gram(moves)

    @property
    def _roots_by_row(self) -> Array:
        """(rows, roots of a row, coefficients)"""
        return self.roots.reshape(-1, len(self.z), len(self.bread)).swapaxes(0, 1)

    def _inflated(self, moves: Array, power: float) -> Array:
        """The rows' moves when their residuals are divided by (1 - leverage)^power."""

        def inflation(leverage: Array) -> Array:
            # A row with a parameter to itself has no residual, and so nothing to inflate.
            return np.where(leverage < 1 - 1e-10, 1 - leverage, np.inf) ** -power

        if len(self.roots) == len(moves):
            units = self.clusters  # the trials of a row share its leverage
            leverage = self.leverage if units is None else np.bincount(units, self.leverage)[units]
            return moves * inflation(leverage)[:, None]
        # With roots R and residuals r, the leverage is the matrix H = R B R'. A move is B R' r, and R times it H r.
        roots = self._roots_by_row
        reach = roots @ self.bread
        leverages, axes = np.linalg.eigh(reach @ roots.swapaxes(1, 2))
        gain = np.divide(inflation(leverages) - 1, leverages, out=np.zeros(leverages.shape), where=leverages > 1e-12)
        along = np.einsum("iab,ia->ib", axes, np.einsum("iaj,ij->ia", roots, moves))
        return moves + np.einsum("iaj,ia->ij", reach, np.einsum("iab,ib->ia", axes, gain * along))

    def _jackknife(self) -> Array:
        """(G - 1) / G times the sum of squares of the moves of the estimate when each cluster is left out."""
        assert self.clusters is not None
        present = np.flatnonzero(np.bincount(self.clusters, self.weight))
        moves = np.array([self._move(self.weight * (self.clusters != g)) for g in present])
        return (len(present) - 1) / len(present) * moves.T @ moves

    def _replicated(self, replicates: Replicates) -> Array:
        weights = replicates.weights * (self.weight if replicates.are_factors else self.weight > 0)
        moves = np.array([self._signed_move(weight * self.weight.sum() / (weight.sum() or 1)) for weight in weights])
        return (moves.T * replicates.scale) @ moves

    def _signed_move(self, weight: Array) -> Array:
        """As `_move`, for replicate weights of which a few may be negative. The fitting routines take none."""
        move = self._move(np.maximum(weight, 0))
        if not (weight < 0).any() or np.isnan(move).any():
            return move
        if not self.family.has_leverages:
            # No sum over rows: go on from the weights' absolute values through zero. The error is of second order.
            return 2 * move - self._move(np.abs(weight))
        counted = weight != 0
        # Scores for weights of one, which the signed weights then multiply.
        even = replace(self.fit, weight=counted / counted.sum())
        offset = self.fit.offset[0]
        for _ in range(NEWTON_STEPS):
            stop_if_abandoned()
            family = self.family.holding(self.joint + move[-len(self.joint) :]) if len(self.joint) else self.family
            scores, roots = family.joint_scores(even, self.z, self._moved(move))
            information = (roots.T * np.tile(weight, len(roots) // len(weight))) @ roots
            units = np.sqrt(np.diag(self.bread))  # so that the columns' units do not decide what counts as singular
            scaled = np.linalg.lstsq(information * np.outer(units, units), units * (weight @ scores), rcond=1e-12)
            step = units * scaled[0]
            move = move - step
            if np.abs(self._moved(step) - offset)[counted].max() <= 1e-9 * max(np.abs(offset[counted]).max(), 1):
                return move
        return np.full(len(move), np.nan)

    def _moved(self, move: Array) -> Array:
        """The linear predictor after a move of the coefficients."""
        of_coefficients = move[: len(move) - len(self.joint)]
        return self.fit.offset[0] + self.family.predictor(self.z, of_coefficients, np.zeros(1))

    def _move(self, weight: Array) -> Array:
        """Refit with the first fit as an offset. A faint ridge keeps in place what only the absent cluster decided."""
        joint = len(self.joint)
        k = len(self.bread) - joint
        for ridge in (0, 1e-9 * weight.sum()):
            stop_if_abandoned()
            move = np.zeros((1, 1, k))
            found = self.fit.family.newton(self.fit, weight, np.arange(self.z.shape[1])[None], move, ridge, 1e-8)
            if found.status[0, 0] in (Status.CONVERGED, Status.AT_EDGE):  # both are maxima
                return np.append(move[0, 0], self._joint_move(found.ancillaries[0, 0, :joint]))
            if found.status[0, 0] == Status.SEPARATED:
                self.escapes.append(self._with_joint(found.last_step[0, 0]))
        return np.full(k + joint, np.nan)

    def _joint_move(self, refitted: Array) -> Array:
        """That of the joint ancillaries. A threshold runs off to infinity if a refit has nobody beyond it."""
        is_finite = np.isfinite(refitted)
        for j in np.flatnonzero(~is_finite & np.isfinite(self.joint)):
            self.escapes.append(np.eye(len(self.bread))[j - len(refitted)])
        return np.subtract(refitted, self.joint, out=np.zeros(len(refitted)), where=is_finite)

    def _with_joint(self, moves: Array) -> Array:
        """Moves of the coefficients, along the first axis, and below them those with which the ancillaries follow."""
        if not len(self.joint):
            return moves
        k = len(moves)
        return self.bread[:, :k] @ np.linalg.solve(self.bread[:k, :k], moves)

    def spread(self) -> Array:
        """The parts of the model's covariance that `missed_share` takes. Call `matrix` first.

        If the model holds, a unit with information A adds B (A - A B A) B to the sandwich, and B A B to the truth.
        """
        missed = np.zeros(self.bread.shape)
        for escape in self.escapes:  # the ridge alone decided how far that refit went
            missed += ESCAPED * np.outer(escape, escape) / (escape @ np.linalg.solve(self.bread, escape))
        lone = missed.copy()
        units = np.arange(len(self.z)) if self.clusters is None else self.clusters
        # The leverages add up to k, so few units can matter.
        heavy = np.flatnonzero(np.bincount(units, self.leverage) > QUESTION_FROM)
        if not len(heavy):
            return np.array([missed, lone, self.bread])
        values, vectors = np.linalg.eigh(self.bread)
        root = vectors * np.sqrt(np.maximum(values, 0))
        inflates = self.covariance.kind in ("HC2", "HC3", "jackknife", "replicates")
        suspects = []
        for unit in heavy:
            stop_if_abandoned()
            scaled = self._roots_by_row[units == unit].reshape(-1, len(root)) @ root
            _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
            leverages = singular**2
            # Those kinds restore a residual, unless nothing is left of it.
            lost = leverages > 1 - 1e-8 if inflates else np.maximum(1 - self.correction * (1 - leverages), 0)
            moves = root @ directions.T
            alike = 1 if self.repeats is None else self.repeats[unit]
            missed += alike * (moves * (leverages * lost)) @ moves.T
            if alike == 1 and leverages[0] > 0.5:  # a lone unit has 1, but the leverages of a Cox model are approximate
                suspects.append(int(unit))
        return np.array([missed, lone + self._decided_alone(units, suspects), self.bread])

    def _decided_alone(self, units: Array, suspects: list[int]) -> Array:
        """The covariance of the estimate along the directions of which only one of the ``suspects`` says anything."""
        lone = np.zeros(self.bread.shape)
        if not suspects:
            return lone
        family = self.fit.family
        baselines = family.baseline_groups(self.fit.response)
        if baselines is None and not family.has_intercept:
            baselines = np.zeros((1, len(units)), np.intp)
        rows = self._roots_by_row.any(axis=(1, 2))  # those with any information
        strata = None if baselines is None else baselines[0, rows]
        for of_columns in lone_directions(self.z[rows], units[rows], suspects, strata):
            stop_if_abandoned()
            directions = self._with_joint(np.kron(of_columns, np.eye(family.equations)))
            information = directions.T @ np.linalg.solve(self.bread, directions)
            lone += directions @ np.linalg.solve(information, directions.T)
        return lone
