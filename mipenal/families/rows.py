"""The arrays of a regression on imputed data, as a likelihood reads them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from .._kernels.rows import add_grams
from .._parallel import spans, thread_map
from .._typing import Array
from .cells import CellTable
from .response import Response

R = TypeVar("R", bound="Rows")


class ByLevel(NamedTuple):
    """Each copy's entries, sorted by an outcome that is coded 0, 1 and so on. Every array has a row for each copy."""

    order: Array  # their places among all entries
    first: Array  # level j has first[j]:first[j + 1], up to the highest level that occurs
    weight: Array
    fold: Array


@dataclass(frozen=True)
class Entries:
    """What a loss that is a sum over rows reads, subject after subject. Subject i has ``starts[i]:starts[i + 1]``.

    That is an entry for each imputation, or one for all if they have the same linear predictor and outcome.
    """

    starts: Array
    y: Array
    offset: Array
    weight: Array
    fold: Array  # as floats, which every vector unit can compare
    copies: int = 1  # entry i belongs to copy i % copies

    @cached_property
    def by_level(self) -> ByLevel:
        levels = np.ascontiguousarray(self.y.reshape(-1, self.copies).T, np.int16)
        order = np.argsort(levels, axis=1, kind="stable") * self.copies + np.arange(self.copies)[:, None]
        counts = [np.bincount(row + 1, minlength=levels.max() + 2) for row in levels]
        return ByLevel(order, np.cumsum(counts, axis=1, dtype=np.intp), self.weight[order], self.fold[order])


@dataclass(frozen=True, kw_only=True)
class Rows:
    """The design, outcome and weights of all imputations.

    Attributes
    ----------
    table : CellTable
        Roughly centred.
    starts : (terms + 1,)
        Term t has columns ``starts[t]:starts[t + 1]``.
    has_intercept : bool
        Whether the first column, a term of its own, is the intercept.
    response : Response
    offset : (m, n)
    weight, fold : (n,)
        The weights sum to one. Folds are numbered from zero.
    tilt : (m, n), optional
        Where weights differ between imputations, each one's multiple of ``weight``, which is then their mean.
    portion : (n,), optional
        Where a subject's follow-up is split into rows, the part of it that each holds. Penalties are then scaled as
        if it were not split.
    repeats : (n,), optional
        How many alike subjects each row stands for, which its ``weight`` holds already. Only unpenalised fits take it.
    is_merged : bool
        Whether one *copy* of the coefficients is fitted to the mean loss, and not one to each imputation.
    """

    table: CellTable
    starts: Array
    has_intercept: bool
    response: Response
    offset: Array
    weight: Array
    fold: Array
    tilt: Array | None = None
    portion: Array | None = None
    repeats: Array | None = None
    is_merged: bool = False

    @property
    def m(self) -> int:
        return self.table.m

    @property
    def copies(self) -> int:
        return 1 if self.is_merged else self.m

    @property
    def width(self) -> int:
        return self.table.width

    @property
    def y(self) -> Array:
        return self.response.values

    @property
    def slopes(self) -> slice:
        """The columns beside the intercept, and likewise the terms."""
        return slice(int(self.has_intercept), None)

    @property
    def subjects(self) -> int:
        """The number of rows with a positive weight."""
        return int(self.count(self.weight))

    def count(self, weights: Array) -> Array:
        """The rows that have a positive weight along the last axis, each as often as it `repeats`."""
        return np.count_nonzero(weights, axis=-1) if self.repeats is None else (weights > 0) @ self.repeats

    @property
    def weights(self) -> Array:
        """The weights, with a row for each imputation or one for all."""
        return self.weight[None] if self.tilt is None else self.weight * self.tilt

    @property
    def observations(self) -> int:
        """The rows that count, on average over the imputations. Those that are portions of a whole count as one."""
        counted = self.weights > 0
        return round(np.mean(self.count(counted) if self.portion is None else np.rint(counted @ self.portion)))

    @property
    def total_weight(self) -> float:
        """The weight of all `observations`, by which a loss is divided to give their mean."""
        return 1.0 if self.portion is None else float(self.weight @ self.portion)

    def with_mean_one(self, weight: Array) -> Array:
        """Weights of the rows that sum to one, scaled so that an observation that counts has one on average."""
        if self.portion is None:
            return self.count(weight) * weight
        return weight * ((weight > 0) @ self.portion / (weight @ self.portion))

    def with_equal_imputations(self: R) -> R:
        """The same rows, weighted so that the `observations` of each imputation have the same total, as its rows do."""
        if self.portion is None or self.tilt is None:
            return self
        weights = self.weights * (self.total_weight / (self.weights @ self.portion))[:, None]
        weight = weights.mean(axis=0)
        return replace(
            self, weight=weight, tilt=np.divide(weights, weight, out=np.ones(weights.shape), where=weight > 0)
        )

    def by_observation(self: R) -> R:
        """The same rows, weighted for the means and spreads of the `observations`. This is not for a likelihood."""
        if self.portion is None:
            return self
        weight, tilt = split_weights(self.weights * self.portion)
        return replace(self, weight=weight, tilt=tilt, portion=None)

    def by_copy(self, values: Array) -> Array:
        """Turn a last axis of imputations into one of copies, by the mean if they are merged."""
        return np.add.reduce(values, axis=-1, keepdims=True) / self.m if self.is_merged else values

    def mean(self, values: Array) -> Array:
        """Each copy's weighted mean of (m, n) values."""
        return self.by_copy(values @ self.weight if self.tilt is None else np.sum(values * self.weights, axis=1))

    def linear_predictor(self, coef: Array) -> Array:
        """The (m, n) linear predictor of coefficients that are (columns,) or (columns, copies)."""
        return self.table.times(coef.reshape(1, len(coef), 1) if coef.ndim == 1 else coef[None])[0] + self.offset

    def with_imputations(self: R, imputations: slice, table: CellTable | None = None) -> R:
        """Some of the imputations, with ``table`` as their design if it is given."""
        weight = self.weight
        tilt = None
        if self.tilt is not None:
            weight, tilt = split_weights(self.weights[imputations])
        return replace(
            self,
            table=table or self.table.with_imputations(imputations),
            response=self.response.with_copies(imputations),
            offset=self.offset[imputations],
            weight=weight,
            tilt=tilt,
        )

    def with_rows(self: R, kept: Array) -> R:
        """The rows that the (n,) flags mark, with weights that again sum to one in each imputation."""
        weight, tilt = split_weights(self.weights[:, kept])
        return replace(
            self,
            table=self.table.with_rows(kept),
            response=self.response.take(np.flatnonzero(kept)),
            offset=self.offset.compress(kept, axis=1),
            weight=weight,
            fold=self.fold[kept],
            tilt=tilt,
            portion=None if self.portion is None else self.portion[kept],
            repeats=None if self.repeats is None else self.repeats[kept],
        )

    def _varying_subjects(self) -> Array:
        varies = (np.diff(self.table.first) > 0) | self.response.differs_from_first().any(axis=0)
        for values in (self.offset, self.weights):
            # The offset of a refit may have a last axis of equations.
            varies |= (values != values[0]).any(axis=0).reshape(len(varies), -1).any(axis=1)
        return varies

    def flattened(self: R) -> R:
        """One table with a row for each subject and imputation, whose loss is the mean of theirs."""
        if not self._varying_subjects().any():
            return self.with_imputations(slice(1))
        return replace(
            self,
            table=CellTable.of_one(self.table.dense().reshape(-1, self.width)),
            response=self.response.flattened(),
            offset=self.offset.reshape(1, -1),
            weight=np.broadcast_to(self.weights / self.m, self.y.shape).ravel(),
            fold=np.tile(self.fold, self.m),
            portion=None if self.portion is None else np.tile(self.portion, self.m),
            repeats=None if self.repeats is None else np.tile(self.repeats, self.m),
            tilt=None,
        )

    @cached_property
    def entries(self) -> Entries:
        m, n = self.y.shape
        if m == 1:
            return Entries(np.arange(n + 1, dtype=np.intp), self.y[0], self.offset[0], self.weight, 1.0 * self.fold)
        varies = self._varying_subjects() if self.is_merged else np.ones(n, bool)
        widths = np.where(varies, m, 1)
        present = varies[:, None] | (np.arange(m) == 0)
        shares = self.weights / widths if self.is_merged else self.weights

        def listed(values: Array) -> Array:
            return np.repeat(values[0], widths) if (values == values[0]).all() else values.T[present]

        starts = np.append(0, np.cumsum(widths)).astype(np.intp)
        fold = listed(1.0 * self.fold[None])
        return Entries(starts, listed(self.y), listed(self.offset), listed(shares), fold, self.copies)

    @cached_property
    def scorable(self: R) -> R | None:
        """For an outcome that numbers its levels: the rows without weight for those that are `in_one_fold`, if any is.

        A fit without that fold gives them no chance at any alpha, so they cannot tell one alpha from another.
        """
        is_lone = self.in_one_fold()
        if not is_lone.any():
            return None
        weights = self.weights * ~is_lone
        weight = weights.mean(axis=0)
        return replace(
            self, weight=weight, tilt=np.divide(weights, weight, out=np.ones(weights.shape), where=weight > 0)
        )

    def in_one_fold(self) -> Array:
        """(m, n): the rows whose level of the outcome no other fold has, in their copy."""
        folds = int(self.fold.max()) + 1
        if folds == 1:
            return np.zeros(self.y.shape, bool)
        copy = np.arange(self.m)[:, None] % self.copies
        level = self.y.astype(np.intp) * self.copies + copy
        counted = np.broadcast_to(self.weights > 0, level.shape)
        is_present = np.zeros((level.max() + 1, folds), bool)
        is_present[level[counted], np.broadcast_to(self.fold, level.shape)[counted]] = True
        return (is_present.sum(axis=1) == 1)[level] & counted

    def grams(self, lead: Array, weights: Array, fold: Array, known: Array | None = None) -> Array:
        """Gram matrices (copies, folds, 1 + columns, 1 + columns) of ``lead`` beside the columns.

        ``lead`` and ``weights`` broadcast to (m, n). ``known`` is the result for a leading part of the columns.
        """
        table = self.table
        lead = np.broadcast_to(lead, (self.m, table.n))
        weights = np.broadcast_to(weights, lead.shape)
        each = self.m // self.copies
        size = table.width + 1
        old = 0 if known is None else known.shape[-1]
        work = (self.copies * table.n * size * (size - old) + 20 * table.values.size) / 1e8
        # Threads take whole copies. A single copy is cut by subjects, and the pieces are added up.
        pieces = spans(table.n, min(work, table.n / (16 * size)) if self.copies == 1 else 1)
        out = np.zeros((len(pieces), self.copies, fold.max() + 1, size, size))

        def run(task: tuple[int, slice]) -> None:
            piece, copies = task
            subjects = pieces[piece]
            for d in range(self.copies)[copies]:
                imputations = slice(d, d + each)
                add_grams(
                    table,
                    d,
                    lead[imputations],
                    weights[imputations],
                    fold,
                    subjects.start,
                    subjects.stop,
                    old,
                    out[piece, d],
                )

        thread_map(run, [(piece, span) for piece in range(len(pieces)) for span in spans(self.copies, work)])
        total = out[0] if len(pieces) == 1 else out.sum(axis=0)
        if each > 1:
            total /= each
        if known is not None:
            total[..., :old, :old] = known
        return total

    def weighted_grams(self, weights: Array) -> Array:
        """X' diag(weights) X of each copy."""
        return self.grams(np.zeros(1), weights, np.zeros_like(self.fold))[:, 0, 1:, 1:]


def split_weights(weights: Array) -> tuple[Array, Array | None]:
    """The ``weight`` and ``tilt`` of `Rows`, from (m, n) weights. Every imputation counts the same."""
    shares = np.ascontiguousarray(weights / weights.sum(axis=1, keepdims=True))  # as the kernels need them
    if (shares == shares[0]).all():
        return shares[0], None
    mean = shares.mean(axis=0)
    return mean, np.divide(shares, mean, out=np.ones(shares.shape), where=mean > 0)
