"""Estimates pooled by Rubin's rules."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array, PerSubject, Seed, Tables
from .._version import __version__
from ..design.new_data import Auxiliary
from ..fitting.few_clusters import check_joint_test
from ..fitting.model import Model
from ..fitting.protocol import Source
from ..pooling import combined, rubin
from ..report.coefficients import coefficient_table
from ..report.summary import Summary
from ..report.term_rows import Labels, Per
from ..storage import HoldsData, stored
from .hypotheses import (
    TEST_COLUMNS,
    FTest,
    Hypothesis,
    TTest,
    coefficient_frame,
    combination_name,
    matching_positions,
    read_hypothesis,
)
from .manuscript_methods import Reporting
from .margin_methods import Marginal
from .prediction import Prediction
from .statsmodels_api import Habits, refusing_exposure, residuals
from .validation_methods import Predictive

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DF_METHODS = ("barnard-rubin", "rubin")


@stored("pooled results", transient=["pooled"])
class PooledResults(Reporting, Marginal, Predictive, Habits, HoldsData):
    """Estimates pooled by Rubin's rules, from `PooledGLM.fit`, a selector's ``refit`` or `pool`.

    Attributes
    ----------
    m : int
        The number of imputations.
    nobs : int or None
        The number of subjects, if it is known.
    df_complete : float
        The residual degrees of freedom that complete data would have.
    df_method : str
        ``"barnard-rubin"`` or ``"rubin"``.
    converged : bool
        Whether the fit to every imputation reached its maximum.
    """

    def __init__(
        self,
        estimates: Array,
        covariances: Array,
        names: Sequence[Hashable],
        df_complete: float,
        df_method: str,
        source: Source,
    ) -> None:
        self._estimates = estimates
        self._covariances = covariances
        self.names = pd.Index(names)
        self.source = source
        self.version = __version__
        self.m = len(estimates)
        self.nobs = source.nobs
        self.converged = source.converged
        self.df_complete = df_complete
        self.df_method = df_method

    def _changes_without_data(self) -> dict[str, Any]:
        return {"source": self.source.without_data()}

    def _pool(self, estimates: Array, variances: Array) -> rubin.Pooled:
        return rubin.pool_scalars(estimates, variances, self.df_complete, self.df_method == "barnard-rubin")

    @cached_property
    def pooled(self) -> rubin.Pooled:
        return self._pool(self._estimates, np.einsum("djj->dj", self._covariances))

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self.names, copy=True)

    def _matrix(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, index=self.names, columns=self.names)

    @property
    def params(self) -> pd.Series:
        """The pooled estimates."""
        return self._series(self.pooled.estimate)

    @property
    def params_by_imputation(self) -> pd.DataFrame:
        """The estimates, a row per imputation."""
        return pd.DataFrame(self._estimates, columns=self.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, from the total variance."""
        return self._series(self.pooled.se)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self._series(self.pooled.tvalues)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the t distribution with `df` degrees of freedom."""
        return self._series(self.pooled.pvalues)

    @property
    def df(self) -> pd.Series:
        """Degrees of freedom of each coefficient."""
        return self._series(self.pooled.df)

    @property
    def riv(self) -> pd.Series:
        """Relative increase in variance due to the missing data."""
        return self._series(self.pooled.riv)

    @property
    def fmi(self) -> pd.Series:
        """Fraction of missing information."""
        return self._series(self.pooled.fmi)

    @property
    def mc_error(self) -> pd.Series:
        """The Monte Carlo error of each estimate: how much it would vary with another seed of the imputation."""
        return self._series(np.sqrt(np.diag(rubin.between_covariance(self._estimates)) / self.m))

    def imputations_needed(self, cv: float = 0.05) -> int:
        """Return the number of imputations with which standard errors would replicate (von Hippel, 2020).

        Parameters
        ----------
        cv : float
            The coefficient of variation that a standard error may have from one seed to another.

        Returns
        -------
        int
            For the upper 95% limit of the largest `fmi`.
        """
        if self.m < 2:
            raise ValueError("One table says nothing about the missing information. Impute it several times first.")
        return rubin.imputations_needed(self.pooled.fmi, self.m, _checks.number("cv", cv, 0, 1, "()"))

    def too_few_imputations(self) -> list[str]:
        """A note, if another seed would change a standard error by over a tenth.

        :meta private:
        """
        fmi = np.nan_to_num(self.pooled.fmi) * (self.pooled.riv > 0)
        if self.m < 2 or (change := fmi.max(initial=0) / np.sqrt(2 * (self.m - 1))) <= 0.1:
            return []
        return [
            f"{self.m} imputations are few for a fraction of missing information of {fmi.max():.2f}, that of "
            f"{self.names[int(np.argmax(fmi))]}: another seed would change its standard error by about {change:.0%}. "
            f"For 5%, use m={self.imputations_needed()}."
        ]

    @property
    def cov_within(self) -> pd.DataFrame:
        """The mean of the complete-data covariances."""
        return self._matrix(self._covariances.mean(axis=0))

    @property
    def cov_between(self) -> pd.DataFrame:
        """The covariance of the estimates across imputations."""
        return self._matrix(rubin.between_covariance(self._estimates))

    def cov_params(self) -> pd.DataFrame:
        """Return the total covariance, ``cov_within + (1 + 1 / m) * cov_between``."""
        return self.cov_within + (1 + 1 / self.m) * self.cov_between

    @property
    def _withheld(self) -> Array:
        """The coefficients without an estimate or without a standard error."""
        return np.isnan(self.pooled.se)

    @property
    def _slopes(self) -> Array:
        return np.concatenate([np.empty(0, np.intp), *self.source.terms().values()])

    @property
    def average_fmi(self) -> float:
        """The fraction of missing information over all slopes together, without the small-sample part of `fmi`."""
        slopes = self._slopes[~self._withheld[self._slopes]]
        if len(self._slopes) and not len(slopes):
            return np.nan
        within = self._covariances.mean(axis=0)[np.ix_(slopes, slopes)]
        return rubin.average_fmi(within, rubin.between_covariance(self._estimates[:, slopes]), self.m)

    @property
    def rsquared(self) -> float:
        """R-squared, pooled on Fisher's z scale. For other families than Gaussian, the share of deviance explained."""
        return rubin.pool_rsquared(self.source.rsquared())

    @property
    def df_model(self) -> int:
        """The number of coefficients beside the intercept."""
        return len(self._slopes)

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom of complete data. Each coefficient's test uses its own `df`."""
        if np.isinf(self.df_complete) and self.nobs is not None:
            return self.nobs - len(self.names)
        return self.df_complete

    @property
    def model(self) -> Model:
        """The `PooledGLM` or `PooledCox` that was fitted."""
        if not isinstance(model := getattr(self.source, "model", None), Model):
            raise AttributeError(
                "These results have no model of their own. A refit's is that of the selector's results, and the fits "
                "that were given to pool() each have theirs. The names of the coefficients are in params.index."
            )
        return model

    def _residuals(self) -> pd.Series:
        if (design := getattr(self.source, "design", None)) is None:
            raise AttributeError("Pooled fits have no resid. Use that of each fit, or fit with PooledGLM.")
        return residuals(design, self.fittedvalues)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals of level ``1 - alpha``, with the lower end in column 0."""
        ends = self.pooled.interval(_checks.number("alpha", alpha, 0, 1, "()"))
        return pd.DataFrame(np.column_stack(ends), index=self.names)

    @refusing_exposure
    def get_prediction(
        self, new_data: Tables = None, *, offset: PerSubject = None, auxiliary: Auxiliary = (), rng: Seed = 0
    ) -> Prediction:
        """Predict the mean outcome with intervals. Each row is pooled on the link scale, then transformed.

        Parameters
        ----------
        new_data : DataFrame or list of DataFrame, optional
            One table, or imputations of it. By default, the subjects of the fit.
        offset : str, float or array_like, optional
            The offset of the new rows. An offset that the model took from a column is read from that column.
        auxiliary : list of str
            Columns outside the formula that may help to fill gaps in ``new_data``. Name only what is known at the
            time of the prediction. By default the formula's predictors alone do.
        rng : int or Generator
            Seeds the filling of gaps in ``new_data``, which needs imputations made by `impute`.

        Returns
        -------
        Prediction
        """
        eta, variance, index = self.source.linear_predictions(new_data, offset, rng, auxiliary)
        return Prediction(self._pool(eta, variance), self.source.link, index)

    @refusing_exposure
    def predict(
        self, new_data: Tables = None, *, offset: PerSubject = None, auxiliary: Auxiliary = (), rng: Seed = 0
    ) -> pd.Series:
        """Return the predicted mean outcome. The arguments are those of `get_prediction`."""
        return self.get_prediction(new_data, offset=offset, auxiliary=auxiliary, rng=rng).predicted_mean

    def summary_frame(self, exponentiate: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of coefficients as numbers.

        Parameters
        ----------
        exponentiate : bool
            Give the estimate and its interval as odds or rate ratios. The standard error stays on the log scale.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            With columns ``coef`` (or ``exp(coef)``), ``std err``, ``t``, ``df``, ``P>|t|``, ``lower``, ``upper``
            and ``fmi``.
        """
        return coefficient_frame(self.names, self.pooled, alpha, exponentiate)

    def _combinations(self, hypothesis: Hypothesis) -> tuple[Array, Array, Array, Array]:
        """The hypothesis R @ params = q: R, q, and each imputation's R @ params with its covariance."""
        matrix, values = read_hypothesis(hypothesis, [str(name) for name in self.names])
        # NaN must reach only the combinations that involve a withheld coefficient.
        involves = matrix != 0
        estimates = np.nan_to_num(self._estimates) @ matrix.T
        estimates[np.isnan(self._estimates) @ involves.T] = np.nan
        covariances = matrix @ np.nan_to_num(self._covariances) @ matrix.T
        unknown = involves @ self._withheld
        covariances[:, unknown] = covariances[:, :, unknown] = np.nan
        return matrix, values, estimates, covariances

    def t_test(self, r_matrix: Hypothesis, *, exponentiate: bool = False) -> TTest:
        """Test linear combinations of the coefficients, each on its own.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: text such as ``"x1 = x2, x3 = 1"``, a matrix R for R @ params = 0, or (R, q).
        exponentiate : bool
            Let the tables give each combination and its interval as an odds or rate ratio.

        Returns
        -------
        TTest
        """
        matrix, values, estimates, covariances = self._combinations(r_matrix)
        names = [combination_name(*row, [str(name) for name in self.names]) for row in zip(matrix, values)]
        pooled = replace(self._pool(estimates, np.einsum("djj->dj", covariances)), null=values)
        return TTest(names, pooled, self.source.ratio_name, _checks.flag("exponentiate", exponentiate))

    def _wald(self, method: str, estimates: Array, covariances: Array) -> FTest:
        tested = estimates.shape[1]
        if (clusters := self.source.clusters) is not None:
            check_joint_test(clusters, tested)
        if np.isnan(estimates).any() or np.isnan(covariances).any():
            return FTest(method, np.nan, tested, np.nan, np.nan, np.nan)
        test = combined.wald(method, estimates, covariances, self.df_complete, self.df_method == "barnard-rubin")
        if np.isnan(test.statistic) and self.converged:
            raise ValueError(
                "The covariance of the tested coefficients is singular: either the restrictions repeat each other, "
                "or there are too few clusters for so many."
            )
        return FTest.of(method, test)

    def wald_test(self, r_matrix: Hypothesis, method: str = "D1") -> FTest:
        """Test linear restrictions jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in `t_test`.
        method : {"D1", "D2"}
            See `compare_test`.

        Returns
        -------
        FTest
        """
        _, values, estimates, covariances = self._combinations(r_matrix)
        return self._wald(_checks.choice("method", method, ("D1", "D2")), estimates - values, covariances)

    def f_test(self, r_matrix: Hypothesis, method: str = "D1") -> FTest:
        """The same as `wald_test`, whose statistic is an F."""
        return self.wald_test(r_matrix, method)

    def test_zero(self, method: str, positions: Array, restricted: Source | None = None) -> FTest:
        if method != "D3":
            return self._wald(method, self._estimates[:, positions], self._covariances[:, positions][:, :, positions])
        full = self.source.fit_measures()
        smaller = self.source.fit_measures(without=positions) if restricted is None else restricted.fit_measures()
        return FTest.of(method, combined.d3(full, smaller, len(positions), self.m, self.df_complete))

    def wald_test_terms(self, method: str = "D1") -> pd.DataFrame:
        """Test each term of the model, with all its columns together.

        Parameters
        ----------
        method : {"D1", "D2", "D3"}
            See `compare_test`.

        Returns
        -------
        DataFrame
            A row per term, with ``statistic``, ``df_num``, ``df_denom`` and ``pvalue``.
        """
        method = _checks.choice("method", method, combined.METHODS)
        terms = self.source.terms()
        tests = [vars(self.test_zero(method, positions)) for positions in terms.values()]
        return pd.DataFrame(tests, index=list(terms), columns=TEST_COLUMNS)

    def compare_test(self, restricted: "PooledResults", method: str = "D1") -> FTest:
        """Test this model against a smaller one, fitted to the same imputations.

        Parameters
        ----------
        restricted : PooledResults
            Its coefficients must be among this model's.
        method : {"D1", "D2", "D3"}
            The Wald test on the pooled estimates, the combination of each imputation's Wald statistic, or the
            pooled likelihood ratio. D3 needs a true likelihood: no weights, clusters or robust covariance.

        Returns
        -------
        FTest
        """
        method = _checks.choice("method", method, combined.METHODS)
        if not isinstance(restricted, PooledResults):
            raise TypeError(f"restricted must be pooled results, not {type(restricted).__name__}.")
        shared = matching_positions(list(restricted.names), list(self.names))
        if len(extra := restricted.names[shared < 0]):
            raise ValueError(
                f"The models are not nested: only the restricted one has {_checks.listing(extra)}. "
                "Call compare_test on the larger model, and spell shared terms alike in both."
            )
        if len(restricted.names) == len(self.names):
            raise ValueError("The models have the same coefficients, so there is no nested model to test.")
        alike = type(restricted.source) is type(self.source) and restricted.m == self.m
        if not (alike and restricted.nobs == self.nobs and self.source.same_data(restricted.source)):
            raise ValueError(
                "The models are not nested: they differ in their imputations, outcome, family, weights or offset."
            )
        return self.test_zero(method, np.setdiff1d(np.arange(len(self.names)), shared), restricted.source)

    def inference_facts(self) -> dict[str, str]:
        if self.m == 1:
            return {}
        method = "Barnard-Rubin" if self.df_method == "barnard-rubin" and np.isfinite(self.df_complete) else "Rubin"
        facts = {"Degrees of freedom": method}
        # The mean of the column that is printed below it; `average_fmi` lacks that column's small-sample part.
        rows = self._slopes if len(self._slopes) else np.arange(len(self.names))
        if len(fmi := self.pooled.fmi[rows[~self._withheld[rows]]]):
            facts["Average fmi"] = f"{fmi.mean():.3f}"
        return facts

    def summary(self, *, exponentiate: bool = False, alpha: float = 0.05) -> Summary:
        """Return a printable report. The arguments are those of `summary_frame`."""
        ratio = self.source.ratio_name if _checks.flag("exponentiate", exponentiate) else None
        alpha = _checks.number("alpha", alpha, 0, 1, "()")
        table = coefficient_table([str(name) for name in self.names], self.pooled, alpha, ratio)
        facts = self.source.facts() | self.inference_facts()
        return Summary(self.source.title, facts, [table], [*self.source.notes, *self.too_few_imputations()])

    def plot(
        self,
        *,
        exponentiate: bool = False,
        alpha: float = 0.05,
        labels: Labels = None,
        per: Per = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a forest plot of the estimates, without the intercept.

        Parameters
        ----------
        exponentiate, alpha
            As in `summary_frame`.
        labels, per
            As in `report_table`.
        ax : matplotlib Axes, optional

        Returns
        -------
        Figure
        """
        return self._forest(labels, per, exponentiate, alpha, ax)

    def __repr__(self) -> str:
        return f"<PooledResults: {len(self.names)} coefficients from {self.m} imputations; see summary()>"
