"""What the solvers ask of an outcome family."""

from collections.abc import Hashable, Iterator, Sequence
from copy import copy
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._kernels.likelihood import Newton as NewtonKernel
from .._kernels.likelihood import fit_models
from .._typing import Array
from ..pooling import combined
from .ancillary import Ancillary
from .cells import CellTable
from .links import Link
from .outcomes import Outcome
from .response import Response
from .risk_table import RiskTable
from .rows import Rows

CELLS_PER_BATCH = 1_000_000  # of the designs that are written out for Newton's method


class Pass(NamedTuple):
    """What one pass over the rows says about several fits. The sums are weighted, and are (fits, copies)."""

    gradient: Array  # (fits, columns, copies), of the training loss
    training_loss: Array
    held_out_loss: Array
    curvature: Array  # the size of the training Hessian, up to a factor that stays the same
    ancillaries: Array | None = None  # (fits, copies, parameters): those that were fitted on the way, if any


class Status(IntEnum):
    CONVERGED = 0
    COLLINEAR = 1
    SEPARATED = 2
    UNFINISHED = 3
    TOO_WIDE = 4  # no more subjects than columns
    UNTESTABLE = 5  # a robust covariance rests on too few subjects or clusters
    AT_EDGE = 6  # the maximum gives some row a mean at the end of its range, such as a risk of 1


def gravest(status: Array) -> Array:
    """One status for the fits along the last axis: the first in order among those that failed."""
    least = np.where(status > 0, status, len(Status)).min(axis=-1)
    return np.where(status.any(axis=-1), least, Status.CONVERGED)


class Newton(NamedTuple):
    """The ends of Newton's method for (models, copies) fits."""

    inverse_hessian: Array
    loss: Array
    last_step: Array
    status: Array
    ancillaries: Array  # (models, copies, parameters that are not coefficients)

    @classmethod
    def empty(cls, coef: Array, ancillaries: int = 0) -> "Newton":
        models, m, k = coef.shape
        return cls(
            inverse_hessian=np.empty((models, m, k, k)),
            loss=np.empty((models, m)),
            last_step=np.zeros(coef.shape),
            status=np.empty((models, m), np.intp),
            ancillaries=np.empty((models, m, ancillaries)),
        )

    @classmethod
    def run(cls, kernel: NewtonKernel, data: Rows, weight: Array, columns: Array, coef: Array) -> "Newton":
        found = cls.empty(coef)
        for first, x, places in written_out(data, columns):
            fit_models(kernel, x, first, data.offset, weight, places, coef, found[:4])
        return found


def written_out(data: Rows, columns: Array) -> Iterator[tuple[int, Array, Array]]:
    """In batches of imputations: the number of the first, their designs, and where ``columns`` stand in those."""
    columns = np.ascontiguousarray(columns, np.intp)
    if data.m == 1 and not len(data.table.columns):
        yield 0, data.table.shared[None], columns
        return
    used, places = np.unique(columns, return_inverse=True)
    batch = max(1, CELLS_PER_BATCH // (data.table.n * max(len(used), 1)))
    for first in range(0, data.m, batch):
        yield first, data.table.dense(used, slice(first, first + batch)), places.reshape(columns.shape)


class Family:
    """A likelihood of the whole linear predictor. Its loss is half the deviance, with weights that sum to one.

    Nothing here assumes that the loss is a sum over rows.
    """

    name: str  # as in ``family=``
    model_name: str  # as in a paper
    outcome: Outcome
    link: Link  # its inverse is what `predict` gives
    levels: tuple[Hashable, ...] = ()  # of an outcome that `has_levels`, once the data have shown them
    has_quadratic_loss = False  # one Newton step finds the maximum, and the Hessian is the same at every fit
    estimates_scale = False  # the loss is a log likelihood only once it is divided by a scale that the residuals give
    ancillaries: tuple[Ancillary, ...] = ()  # its parameters beside the coefficients; an estimated scale comes first
    joint_ancillaries = 0  # how many of those, which is none or all, have a covariance with the coefficients
    has_likelihood = True  # and not only a mean and a variance
    has_edge = False  # whether some linear predictors give an impossible mean
    way_round = ""  # what to fit in its place where its maximum is `Status.AT_EDGE`
    can_saturate = False  # whether a weak penalty lets the deviance approach zero as coefficients grow without end
    has_poisson_variance = False  # whether it takes the variance to be the mean, with no dispersion
    has_intercept = True  # whether the likelihood can estimate one
    has_leverages = True  # whether small-sample corrections of a sandwich, which rest on them, apply
    counted = "subjects"  # what `sample_size` counts

    @property
    def options(self) -> dict[str, Any]:
        """The plain arguments from which `get_family` makes it again."""
        raise NotImplementedError

    def with_levels(self, levels: Sequence[Hashable]) -> "Family":
        """The family for an outcome whose codes 0, 1, ... stand for these levels."""
        family = copy(self)
        family.levels = tuple(levels)
        return family

    # Its words

    @property
    def label(self) -> str:
        """For a heading. Two families with the same label have the same likelihood."""
        raise NotImplementedError

    @property
    def model_details(self) -> tuple[str, ...]:
        """What a paper adds to the model's name, each in words that follow "with"."""
        return ()

    def ratio_for(self, response: Response, has_offset: bool) -> str | None:
        """What an exponentiated coefficient is called for this outcome, or None if it has no meaning."""
        return None

    def remarks(self, ancillaries: Array) -> list[str]:
        """What a reader must know of (imputations, parameters) estimates of the ancillaries, in a paper's words."""
        return []

    # The outcome

    def sample_size(self, response: Response, weight: Array) -> int:
        """What counts as n in degrees of freedom and information criteria. ``weight`` may be by imputation."""
        return round(np.count_nonzero(weight) / len(np.atleast_2d(weight)))

    def events(self, response: Response) -> Array | None:
        """(copies, subjects) counts of events, if the outcome has any."""
        return self.outcome.events(response)

    def fold_strata(self, response: Response) -> Array | None:
        """A number for each subject, of which every fold should get a like share."""
        return self.outcome.fold_strata(response)

    def is_degenerate(self, response: Response) -> bool:
        """Whether one copy of an outcome leaves nothing to model."""
        return bool((response.values == response.values[0, 0]).all())

    def baseline_groups(self, response: Response) -> Array | None:
        """(copies, subjects) numbers of the groups that each have a baseline, if there are several."""
        return None

    def imputation_predictors(self, response: Response, offset: Array) -> dict[str, Array]:
        """By name: what stands for one copy of the outcome when predictors are imputed, if not its own values."""
        return self.outcome.imputation_predictors(response, offset)

    # The likelihood

    @property
    def equation_names(self) -> tuple[str, ...]:
        """The name of each linear predictor of a row, if it has one for each. They then stand along a last axis."""
        return ()

    @property
    def equations(self) -> int:
        """The number of coefficients to a column. Number j * equations + e is that of column j in equation e."""
        return len(self.equation_names) or 1

    def predictor(self, x: Array, coef: Array, offset: Array) -> Array:
        """The linear predictor of (rows, columns) ``x`` at one copy's coefficients."""
        return x @ coef + offset

    def holding(self, ancillaries: Array) -> "Family":
        """The family whose loss is taken at these values of its ancillaries, where it depends on them."""
        return self

    def impossible_means(self, eta: Array) -> Array:
        """Which linear predictors give a mean that the outcome cannot have, such as a risk above 1."""
        return np.zeros(np.shape(eta), bool)

    def fit_measures(self, data: Rows, deviances: Array, ancillaries: Array, at_pooled: Array) -> Array:
        """The mean -2 log likelihood of the imputations at their own estimates, and at the pooled ones, for D3.

        ``at_pooled`` holds the deviances at the pooled coefficients and ancillaries.
        """
        return combined.fit_measures(deviances, at_pooled, None)

    def at_best_scale(self, deviance: Array) -> Array:
        """-2 log likelihood per observation, up to a constant, from the mean unit deviances of a penalised path."""
        return deviance

    def row_predictor(self, data: Rows, eta: Array) -> Array:
        """For one copy: the linear predictor at which the likelihood is a product over rows, as `terms` takes it."""
        return eta

    def terms(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        """The loss of each row, its slope in the `row_predictor`, and its expected curvature."""
        raise NotImplementedError

    def start(self, data: Rows) -> Array:
        """For each copy, a finite intercept near that of the empty model; zero if there is none."""
        raise NotImplementedError

    def losses(self, data: Rows, eta: Array) -> Array:
        """Each copy's loss at an (m, n) linear predictor."""
        raise NotImplementedError

    def gradients(self, data: Rows, coef: Array, left_out: Array, table_out: CellTable) -> Pass:
        """For (fits, columns, copies) coefficients, where fit k trains without fold ``left_out[k]``, or -1 for none.

        The gradient is for the columns of ``table_out``. The losses lack `loss_constants`.
        """
        raise NotImplementedError

    def gradients_near(
        self, data: Rows, coef: Array, left_out: Array, table_out: CellTable, near: Array | None
    ) -> Pass:
        """`gradients`, which is quicker for being told the `Pass.ancillaries` of like fits."""
        return self.gradients(data, coef, left_out, table_out)

    def ancillaries_at(self, data: Rows, coef: Array, left_out: int = -1) -> Array | None:
        """The (copies, parameters) ancillaries that `gradients` fits at (columns, copies) ``coef``, if it fits any."""
        return None

    def hessians(self, data: Rows, coef: Array, left_out: int) -> Array:
        """The (copies, columns, columns) Hessians of the training loss at (columns, copies) coefficients."""
        raise NotImplementedError

    def steering_hessians(self, data: Rows, coef: Array, left_out: int) -> Array:
        """The Hessians of the training loss, or a quicker approximation that is positive semi-definite."""
        return self.hessians(data, coef, left_out)

    def rows_at_edge(self, data: Rows, coef: Array) -> Array:
        """If it `has_edge`: the (m, n) rows that count, and whose mean has reached it at (columns, copies) ``coef``."""
        raise NotImplementedError

    def slope_unit(self, data: Rows) -> float:
        """About how much the slope of a row's loss changes when its outcome changes by one."""
        return 1.0

    def loss_constants(self, data: Rows) -> Array:
        """What `gradients` leaves out of the loss of all rows, and then of each held-out fold; summed over copies."""
        return np.zeros(data.fold.max() + 2)

    def score_weights(self, data: Rows) -> Array:
        """By fold: what its held-out loss is divided by, and how much it counts in their mean."""
        return np.bincount(data.fold, data.weight)

    def newton(self, data: Rows, weight: Array, columns: Array, coef: Array, ridge: float, tol: float) -> Newton:
        """Maximise the likelihood of each row of ``columns`` in each imputation, from ``coef``, which is overwritten.

        Here ``weight`` has mean one. The inverse Hessian ends with the rows and columns of any `joint_ancillaries`.
        """
        raise NotImplementedError

    def risk_table(self, data: Rows, d: int, z: Array, eta: Array) -> RiskTable:
        """For an outcome that has times: the risk sets of imputation d, whose design is ``z``."""
        raise NotImplementedError

    def scores(self, data: Rows, z: Array, eta: Array) -> tuple[Array, Array]:
        """For one copy with the design ``z``: each subject's score, and a root of its information.

        Both are (n, columns), for weights of mean one. The scores add up to the gradient, and the roots' outer products
        to about the Hessian. With several `equations`, a row has as many roots, and they are (equations * n, ...).
        """
        raise NotImplementedError

    def joint_scores(self, data: Rows, z: Array, eta: Array) -> tuple[Array, Array]:
        """`scores` with further columns for the `joint_ancillaries`, at the values that the family is `holding`."""
        return self.scores(data, z, eta)
