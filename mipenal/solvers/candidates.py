"""Combined tests of many terms that might enter or leave one model."""

from collections.abc import Callable, Iterator

import numpy as np

from .._parallel import thread_map
from .._typing import Array
from ..families.family import Status, gravest
from ..pooling import combined
from .covariance import QUESTION_FROM, Covariance, missed_share
from .stack import Stack, term_columns
from .unpenalised import Fits, deviances, fit_many, fit_measures, join

# Places in the row of a test.
PVALUE = 2
LOG_PVALUE = 3
_ROW_LENGTH = 4

_WORK_PER_PIECE = 500_000  # cells of the design, below which another thread does not pay
_MAX_PIECES = 16
_MAX_SWEPT_COLUMNS = 1000  # The Gram matrices grow with the square of this.
_CELLS_PER_BATCH = 10_000_000  # of the covariances
_SINGULAR = 1e-12  # an eigenvalue, for columns of length one


def _extended(columns: Array, blocks: Array) -> Array:
    """A row for each block: ``columns``, and then the block's own."""
    return np.column_stack([np.tile(columns, (len(blocks), 1)), blocks])


def _by_candidate(matrices: Array, blocks: Array) -> Array:
    """From (m, k, candidates * width) to (candidates, m, k, width)."""
    split = matrices.reshape(*matrices.shape[:2], *blocks.shape)
    return np.moveaxis(split, 2, 0)


def is_untestable(spread: Array, positions: Array, clusters: int | None) -> Array | bool:
    """Whether a model's robust covariance is too thin to test the coefficients at ``positions``."""
    if clusters is not None and len(positions) >= clusters:
        return True
    if not spread.size:
        return False
    missed = missed_share(spread)[..., positions].mean(axis=-2)
    return missed.max(axis=-1) > QUESTION_FROM


class NewtonFitter:
    """Fits of any family and covariance. Each candidate starts from the fit of the current model."""

    def __init__(self, stack: Stack, covariance: Covariance) -> None:
        self.stack = stack
        self.covariance = covariance

    def fit(self, columns: Array, start: Array | None = None) -> Fits:
        """Fit each row of ``columns``."""
        work = self.stack.y.size * columns.size
        count = min(len(columns), 1 + work // _WORK_PER_PIECE, _MAX_PIECES)
        pieces = np.array_split(columns, count)
        parts = thread_map(lambda piece: fit_many(self.stack, piece, start, self.covariance, tol=1e-6), pieces)
        return join(parts)

    def extend(self, columns: Array, current: Fits, blocks: Array) -> Fits:
        """Fit ``columns`` plus each row of ``blocks``. Only the block's part of ``cov``, at its end, is needed."""
        start = np.pad(current.coef[0], [(0, 0), (0, blocks.shape[1] * self.stack.equations)])
        return self.fit(_extended(columns, blocks), start)


class SweepFitter(NewtonFitter):
    """Least squares with the usual covariance, from each imputation's Gram matrix."""

    def __init__(self, stack: Stack, covariance: Covariance) -> None:
        super().__init__(stack, covariance)
        self.n = stack.subjects
        self.shift = stack.family.start(stack)
        centred = stack.y - stack.offset - self.shift[:, None]
        gram = stack.grams(centred, self.n * stack.weight, stack.fold)[:, 0]
        self.total = gram[:, 0, 0]
        self.xy = gram[:, 0, 1:]
        self.xx = gram[:, 1:, 1:]

    @staticmethod
    def _invert(matrix: Array, scale: Array) -> tuple[Array, Array]:
        """Inverses, and which matrices are singular relative to the sums of squares ``scale``."""
        root = np.sqrt(np.where(scale > 0, scale, 1))
        outer = root[..., :, None] * root[..., None, :]
        scaled = matrix / outer
        is_scalar = matrix.shape[-1] == 1  # the usual candidate, which needs no LAPACK
        least_eigenvalue = scaled[..., 0, 0] if is_scalar else np.linalg.eigvalsh(scaled)[..., 0]
        singular = least_eigenvalue < _SINGULAR
        scaled[singular] = np.eye(matrix.shape[-1])
        inverse = 1 / scaled if is_scalar else np.linalg.inv(scaled)
        return inverse / outer, singular

    def _fits(self, coef: Array, inverse: Array, explained: Array, singular: Array) -> Fits:
        rounding = 1e-15 * self.total + 1e-300  # keeps the variance of a perfect fit positive
        residual = np.maximum(self.total - explained, rounding)
        variance = residual / (self.n - coef.shape[-1])
        cov = inverse * variance[..., None, None]
        status = singular * Status.COLLINEAR
        no_spread = np.empty((*singular.shape, 0))
        return Fits(coef, cov, residual, status, coef, no_spread, variance[..., None], no_spread, no_spread)

    def _blocks(self, columns: Array) -> tuple[Array, Array, Array]:
        """Each model's Gram matrix, its diagonal and its products with y, as (models, m, ...) arrays."""
        square = self.xx[:, columns[:, :, None], columns[:, None, :]].swapaxes(0, 1)
        diagonal = np.einsum("...jj->...j", square)
        xy = self.xy[:, columns].swapaxes(0, 1)
        return square, diagonal, xy

    def fit(self, columns: Array, start: Array | None = None) -> Fits:
        square, diagonal, xy = self._blocks(columns)
        inverse, singular = self._invert(square, diagonal)
        coef = np.einsum("cdij,cdj->cdi", inverse, xy)
        explained = np.einsum("cdj,cdj->cd", coef, xy)
        coef[..., 0] += self.shift
        return self._fits(coef, inverse, explained, singular)

    def extend(self, columns: Array, current: Fits, blocks: Array) -> Fits:
        """Sweep the current columns X out of every candidate Z at once.

        With slopes = (X'X)^-1 X'Z, the candidate's coefficients are (Z'Z - Z'X slopes)^-1 (Z'y - slopes' X'y).
        """
        precision = (self.n - len(columns)) / current.deviance[0]
        inverse = current.cov[0] * precision[:, None, None]
        cross = self.xx[:, columns[:, None], blocks.ravel()]
        slopes = _by_candidate(inverse @ cross, blocks)
        cross = _by_candidate(cross, blocks)
        square, diagonal, xy = self._blocks(blocks)
        swept = square - np.einsum("cdki,cdkj->cdij", cross, slopes)
        block_inverse, singular = self._invert(swept, diagonal)
        xy = xy - np.einsum("cdki,dk->cdi", slopes, self.xy[:, columns])
        added = np.einsum("cdij,cdj->cdi", block_inverse, xy)
        adjusted = current.coef - np.einsum("cdki,cdi->cdk", slopes, added)
        coef = np.concatenate([adjusted, added], axis=2)
        explained = self.total - current.deviance + np.einsum("cdj,cdj->cd", added, xy)
        return self._fits(coef, block_inverse, explained, singular)


class Scorer:
    """Holds a current model, and tests terms against it.

    ``df_complete`` gives the complete-data degrees of freedom for a number of coefficients. A test's result is a row of
    statistic, denominator degrees of freedom, p-value and log p-value.
    """

    def __init__(self, stack: Stack, covariance: Covariance, test: str, df_complete: Callable[[int], float]) -> None:
        is_ordinary = stack.family.has_quadratic_loss and covariance.kind == "nonrobust" and stack.tilt is None
        fitter = SweepFitter if is_ordinary and stack.width <= _MAX_SWEPT_COLUMNS else NewtonFitter
        self.fitter = fitter(stack, covariance)
        self.stack = stack
        self.test = test
        self.df_complete = df_complete
        self.widths = np.diff(stack.starts)
        self.equations = stack.equations
        self.n = stack.family.sample_size(stack.response, stack.weights)
        self.clusters = covariance.count_clusters(stack.weight)
        self.terms: list[int] = []

    def _columns(self, terms: Array, width: int) -> Array:
        return self.stack.starts[terms, None] + np.arange(width)

    def _size_with(self, width: int) -> int:
        """The number of coefficients of the current model and so many further columns."""
        return (len(self.columns) + width) * self.equations

    def move_to(self, terms: list[int]) -> Status:
        """Make ``terms`` the current model, if it can be fitted."""
        columns = term_columns(self.stack.starts, np.array(terms, np.intp))
        if len(columns) * self.equations >= self.n:
            return Status.TOO_WIDE
        fits = self.fitter.fit(columns[None])
        if fits.status.any():
            return Status(int(gravest(fits.status[0])))
        self.terms = terms
        self.columns = columns
        self.current = fits
        return Status.CONVERGED

    def _untestable(self, fits: Fits, positions: Array) -> Array:
        return np.broadcast_to(is_untestable(fits.spread, positions, self.clusters), len(fits.coef))

    def untestable(self, terms: list[int]) -> list[int]:
        """Which of some terms of the current model cannot be tested in it."""
        owners = np.searchsorted(self.stack.starts, self.columns, side="right") - 1
        owners = np.repeat(owners, self.equations)
        return [t for t in terms if self._untestable(self.current, np.flatnonzero(owners == t))[0]]

    def _batches(self, terms: Array) -> Iterator[tuple[Array, int]]:
        """Positions in ``terms`` of equally wide ones, few enough for their covariances to fit in memory."""
        for width in sorted(set(self.widths[terms].tolist())):
            at = np.flatnonzero(self.widths[terms] == width)
            cells = self.stack.copies * self._size_with(width) ** 2
            size = max(1, _CELLS_PER_BATCH // cells)
            for first in range(0, len(at), size):
                yield at[first : first + size], width

    def _measures(self, columns: Array, fits: Fits) -> Array:
        """(2, models): what D3 needs of each."""
        family = self.stack.family
        if family.ancillaries and not family.has_quadratic_loss:
            each = (Fits(*(values[c] for values in fits)) for c in range(len(columns)))
            return np.column_stack([fit_measures(self.stack, model, fit) for model, fit in zip(columns, each)])
        pooled = [coef.mean(axis=0) for coef in fits.coef]
        at_pooled = np.array([deviances(self.stack, model, coef) for model, coef in zip(columns, pooled)])
        scale_n = self.n if self.stack.family.estimates_scale else None
        return combined.fit_measures(fits.deviance, at_pooled, scale_n)

    @staticmethod
    def _rows(tests: combined.FTests) -> Array:
        log_pvalue = tests.log_pvalue
        return np.array([tests.statistic, tests.df_denom, np.exp(log_pvalue), log_pvalue]).T

    def entries(self, terms: Array) -> tuple[Array, Array]:
        """Test each term as an addition. Also returns the status of its fits; a failed one has a row of NaN."""
        rows = np.full((len(terms), _ROW_LENGTH), np.nan)
        status = np.full(len(terms), Status.TOO_WIDE)
        for at, width in self._batches(terms):
            if self._size_with(width) >= self.n:
                continue
            blocks = self._columns(terms[at], width)
            fits = self.fitter.extend(self.columns, self.current, blocks)
            status[at] = self._entry_status(fits, width * self.equations)
            good = status[at] == Status.CONVERGED
            if good.any():
                good_fits = Fits(*(values[good] for values in fits))
                rows[at[good]] = self._rows(self._test_entries(blocks[good], good_fits))
        has_no_test = np.isnan(rows[:, LOG_PVALUE])
        status[has_no_test & (status == Status.CONVERGED)] = Status.COLLINEAR
        return rows, status

    def _entry_status(self, fits: Fits, width: int) -> Array:
        """One status for each candidate, from those of its fits to the imputations."""
        status = gravest(fits.status)
        status[(status == Status.CONVERGED) & self._untestable(fits, np.arange(-width, 0))] = Status.UNTESTABLE
        return status

    def _test_entries(self, blocks: Array, fits: Fits) -> combined.FTests:
        width = blocks.shape[1] * self.equations
        df = self.df_complete(self._size_with(blocks.shape[1]))
        if self.test != "D3":
            return combined.wald(self.test, fits.coef[..., -width:], fits.cov[..., -width:, -width:], df)
        full = self._measures(_extended(self.columns, blocks), fits)
        restricted = self._measures(self.columns[None], self.current)
        return combined.d3(full, restricted, width, self.stack.copies, df)

    def removals(self, terms: Array) -> Array:
        """Test each of some terms of the current model."""
        rows = np.empty((len(terms), _ROW_LENGTH))
        df = self.df_complete(self._size_with(0))
        position = np.zeros(self.stack.width, np.intp)
        position[self.columns] = np.arange(len(self.columns))
        for at, width in self._batches(terms):
            blocks = position[self._columns(terms[at], width)]
            rows[at] = self._rows(self._test_removals(blocks, df))
        return rows

    def _test_removals(self, blocks: Array, df: float) -> combined.FTests:
        """Each row of ``blocks`` holds a term's positions among the current columns."""
        if self.test != "D3":
            at = (blocks[..., None] * self.equations + np.arange(self.equations)).reshape(len(blocks), -1)
            coef = self.current.coef[0][:, at]
            cov = self.current.cov[0][:, at[:, :, None], at[:, None]]
            return combined.wald(self.test, coef.swapaxes(0, 1), cov.swapaxes(0, 1), df)
        columns = np.array([np.delete(self.columns, block) for block in blocks])
        full = self._measures(self.columns[None], self.current)
        restricted = self._measures(columns, self.fitter.fit(columns))
        return combined.d3(full, restricted, blocks.shape[1] * self.equations, self.stack.copies, df)
