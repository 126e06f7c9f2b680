"""What a fit predicts, and what pooled results may ask of the fits behind them."""

from collections.abc import Hashable
from typing import Any, Protocol

import pandas as pd

from .._typing import Array, PerRow, Seed, Tables
from ..design.filling import Auxiliary
from ..design.model_rows import ModelRows
from ..report.record import Record
from ..report.term_rows import TermFacts


class Scale(Protocol):
    """The way from a linear predictor to what is predicted. It holds no data."""

    def inverse(self, eta: Array) -> Array: ...


class Quantity(Protocol):
    """Something that a `Fit` predicts for each row, with its derivatives. ``d`` numbers the imputation.

    Attributes
    ----------
    scale : Scale
        The way from `values`, on which imputations are pooled, to what is reported.
    count : int
        The number of imputations that differ in it. That is one for the linear predictor of a selector.
    needs_strata : bool
        Whether it depends on a row's stratum.
    """

    @property
    def scale(self) -> Scale: ...

    @property
    def count(self) -> int: ...

    @property
    def needs_strata(self) -> bool: ...

    def values(self, d: int, rows: ModelRows) -> Array:
        """(rows,), or (rows, times), on the scale of the link."""

    def variances(self, d: int, rows: ModelRows) -> Array:
        """The variance of each of the `values`, or NaN where the covariance cannot give it."""

    def averaged(self, rows: ModelRows) -> Array:
        """The mean of the `values` over the imputations."""

    def settle(self, values: Array, variances: Array | None) -> None:
        """Make the stacked values of all imputations fit for pooling, in place."""


class ExpectedOutcome(Quantity, Protocol):
    """The expected outcome of each row: a mean, or a risk. Margins are averages of it."""

    @property
    def is_linear(self) -> bool:
        """Whether it is the linear predictor itself."""

    def require_variance(self) -> None:
        """Refuse what has no standard error."""

    def linearised(self, d: int, rows: ModelRows, weights: Array) -> tuple[Array, Array]:
        """Each row's expected outcome, and ``weights`` times their Jacobian in the fit's parameters.

        The parameters are the coefficients, and then any others, such as each stratum's baseline hazard.
        """

    def variances_along(self, d: int, gradients: Array) -> Array:
        """The variance of each row of ``gradients`` times the parameters; NaN where the covariance cannot give it."""

    def influence(self, d: int, gradients: Array) -> Array:
        """(gradients, rows): how far each of the fit's own rows moves each gradient times the parameters."""


class Source(Protocol):
    """The fits to the imputations, beyond their coefficients and covariances."""

    converged: bool

    @property
    def notes(self) -> list[str]: ...

    @property
    def nobs(self) -> int | None: ...

    @property
    def title(self) -> str: ...

    @property
    def clusters(self) -> int | None:
        """The number of clusters behind a cluster-robust covariance."""

    @property
    def link(self) -> Scale: ...

    @property
    def record(self) -> Record:
        """What was fitted, and to whom."""

    def facts(self) -> dict[str, str]:
        """The lines above a summary. They are only for reading: ask the `record` for anything else."""

    def terms(self) -> dict[str, Array]:
        """The positions of each term's coefficients, without the intercept."""

    def term_facts(self) -> list[TermFacts]:
        """What a table shows of each term, in the order of the formula."""

    @property
    def labels(self) -> dict[Hashable, str]:
        """Those of the data's columns."""

    def rsquared(self) -> Array:
        """One for each imputation. Raises AttributeError if the fits have none."""

    def linear_predictions(
        self, new_data: Tables, offset: PerRow, rng: Seed, auxiliary: Auxiliary
    ) -> tuple[Array, Array, pd.Index]:
        """Predictions on the link scale and their variances, each (imputations, rows), and the rows' labels."""

    def same_data(self, restricted: Any) -> bool:
        """Whether a smaller model from the same kind of source was fitted to the same data in the same way."""

    def fit_measures(self, method: str, without: Array | None = None) -> Array:
        """The likelihoods that D3 or D4 needs, of this model or of the model ``without`` some coefficients."""
