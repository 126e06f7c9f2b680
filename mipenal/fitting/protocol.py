"""What pooled results may ask of the fits behind them."""

from collections.abc import Hashable
from typing import Any, Protocol

import pandas as pd

from .._typing import Array, PerSubject, Seed, Tables
from ..design.new_data import Auxiliary
from ..report.term_rows import TermFacts


class Scale(Protocol):
    """The way from a linear predictor to what is predicted. It holds no data."""

    def mean(self, eta: Array) -> Array: ...


class Source(Protocol):
    """The fits to the imputations, beyond their coefficients and covariances."""

    title: str
    nobs: int | None
    ratio_name: str
    converged: bool
    notes: list[str]

    @property
    def clusters(self) -> int | None:
        """The number of clusters behind a cluster-robust covariance."""

    @property
    def link(self) -> Scale: ...

    def facts(self) -> dict[str, str]: ...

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
        self, new_data: Tables, offset: PerSubject, rng: Seed, auxiliary: Auxiliary
    ) -> tuple[Array, Array, pd.Index]:
        """Predictions on the link scale and their variances, each (imputations, rows), and the rows' labels."""

    def same_data(self, restricted: Any) -> bool:
        """Whether a smaller model from the same kind of source was fitted to the same data in the same way."""

    def fit_measures(self, without: Array | None = None) -> Array:
        """The likelihoods that D3 needs, of this model or of the model ``without`` some coefficients."""

    def without_data(self) -> "Source":
        """A copy that holds no subject's data, but still gives its facts, terms and predictions of complete rows."""
