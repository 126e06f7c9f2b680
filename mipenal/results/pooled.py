"""Estimates pooled by Rubin's rules."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array, PerRow, Seed, Tables
from ..design.filling import Auxiliary
from ..fitting.fits import DesignFits
from ..fitting.level_fit import LevelFit
from ..fitting.model import Model
from ..pooling import rubin
from ..report.coefficients import coefficient_table
from ..report.summary import Summary
from ..report.term_rows import Labels, Per
from ..storage import HoldsData
from .hypotheses import coefficient_frame
from .hypothesis_methods import HypothesisTests
from .level_predictions import level_prediction, level_probabilities
from .manuscript_methods import Reporting
from .margin_methods import Marginal
from .ordinal_methods import OrdinalMethods
from .pooled_core import PooledEstimates
from .prediction import Prediction
from .statsmodels_api import StatsmodelsAttributes, refusing_exposure
from .validation_methods import Predictive

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PooledResults(Reporting, HypothesisTests, OrdinalMethods, Marginal, Predictive, StatsmodelsAttributes, HoldsData):
    """Estimates pooled by Rubin's rules, from `PooledGLM.fit`, a selector's ``refit`` or `pool`."""

    def __init__(self, core: PooledEstimates) -> None:
        self._core = core

    @property
    def m(self) -> int:
        """The number of imputations."""
        return self._core.m

    @property
    def nobs(self) -> int | None:
        """The number of subjects, if it is known."""
        return self._core.source.nobs

    @property
    def df_complete(self) -> float:
        """The residual degrees of freedom that complete data would have."""
        return self._core.df_complete

    @property
    def df_method(self) -> str:
        """``"barnard-rubin"`` or ``"rubin"``."""
        return self._core.df_method

    @property
    def converged(self) -> bool:
        """Whether the fit to every imputation reached its maximum."""
        return self._core.source.converged

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self._core.index, copy=True)

    def _matrix(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, index=self._core.index, columns=self._core.index)

    @property
    def params(self) -> pd.Series:
        """The pooled estimates."""
        return self._series(self._core.pooled.estimate)

    @property
    def params_by_imputation(self) -> pd.DataFrame:
        """The estimates, a row per imputation."""
        return pd.DataFrame(self._core.estimates, columns=self._core.index, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, from the total variance."""
        return self._series(self._core.pooled.se)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self._series(self._core.pooled.tvalues)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the t distribution with `df` degrees of freedom."""
        return self._series(self._core.pooled.pvalues)

    @property
    def df(self) -> pd.Series:
        """Degrees of freedom of each coefficient."""
        return self._series(self._core.pooled.df)

    @property
    def riv(self) -> pd.Series:
        """Relative increase in variance due to the missing data."""
        return self._series(self._core.pooled.riv)

    @property
    def fmi(self) -> pd.Series:
        """Fraction of missing information."""
        return self._series(self._core.pooled.fmi)

    @property
    def mc_error(self) -> pd.Series:
        """The Monte Carlo error of each estimate: how much it would vary with another seed of the imputation."""
        return self._series(np.sqrt(np.diag(rubin.between_covariance(self._core.estimates)) / self.m))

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
        return rubin.imputations_needed(self._core.pooled.fmi, self.m, _checks.number("cv", cv, 0, 1, "()"))

    @property
    def cov_within(self) -> pd.DataFrame:
        """The mean of the complete-data covariances."""
        return self._matrix(self._core.covariances.mean(axis=0))

    @property
    def cov_between(self) -> pd.DataFrame:
        """The covariance of the estimates across imputations."""
        return self._matrix(rubin.between_covariance(self._core.estimates))

    def cov_params(self) -> pd.DataFrame:
        """Return the total covariance, ``cov_within + (1 + 1 / m) * cov_between``."""
        return self.cov_within + (1 + 1 / self.m) * self.cov_between

    @property
    def average_fmi(self) -> float:
        """The fraction of missing information over all slopes together, without the small-sample part of `fmi`."""
        slopes = self._core.slopes[~self._core.withheld[self._core.slopes]]
        if len(self._core.slopes) and not len(slopes):
            return np.nan
        within = self._core.covariances.mean(axis=0)[np.ix_(slopes, slopes)]
        return rubin.average_fmi(within, rubin.between_covariance(self._core.estimates[:, slopes]), self.m)

    @property
    def rsquared(self) -> float:
        """R-squared, pooled on Fisher's z scale. For other families than Gaussian, the share of deviance explained."""
        return rubin.pool_rsquared(self._core.source.rsquared())

    @property
    def dispersion(self) -> float:
        """The family's dispersion, pooled on the log scale. It is not among the `params`.

        That is Pearson's scale where the residuals give one, as the residual variance of a linear model, and the a of
        a negative binomial variance mean + a mean^2. Binomial and Poisson models fix it, and have none.
        """
        ancillaries = getattr(self._core.source, "ancillaries", {})
        if "dispersion" not in ancillaries:
            raise AttributeError("There is no dispersion: only PooledGLM gives one, for a family that estimates it.")
        return ancillaries["dispersion"]

    @property
    def df_model(self) -> int:
        """The number of coefficients beside the intercept."""
        return len(self._core.slopes)

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom of complete data. Each coefficient's test uses its own `df`."""
        if np.isinf(self.df_complete) and self.nobs is not None:
            counts = self._core.source.record.counts
            # However it is split, a follow-up is one observation.
            subjects = counts.subjects if counts.are_periods else None
            return (self.nobs if subjects is None else round(subjects.mean)) - len(self._core.names)
        return self.df_complete

    @property
    def model(self) -> Model:
        """The `PooledGLM` or `PooledCox` that was fitted."""
        if not isinstance(model := getattr(self._core.source, "model", None), Model):
            raise AttributeError(
                "These results have no model of their own. A refit's is that of the selector's results, and the fits "
                "that were given to pool() each have theirs. The names of the coefficients are in params.index."
            )
        return model

    @property
    def _level_fit(self) -> LevelFit | None:
        fit = getattr(self._core.source, "fit", None)
        return fit if isinstance(fit, LevelFit) else None

    def _residuals(self) -> pd.Series:
        if not isinstance(fits := self._core.source, DesignFits):
            raise AttributeError("Pooled fits have no resid. Use that of each fit, or fit with PooledGLM.")
        return fits.fit.observed_outcome() - self.fittedvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals of level ``1 - alpha``, with the lower end in column 0."""
        ends = self._core.pooled.interval(_checks.number("alpha", alpha, 0, 1, "()"))
        return pd.DataFrame(np.column_stack(ends), index=self._core.index)

    @refusing_exposure
    def get_prediction(
        self, new_data: Tables = None, *, offset: PerRow = None, auxiliary: Auxiliary = (), rng: Seed = 0
    ) -> Prediction:
        """Predict the mean outcome with intervals. Each row is pooled on the link scale, then transformed.

        An ordinal or multinomial model predicts the probability of each level, with an interval from its log odds.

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
        if (fit := self._level_fit) is not None:
            rows = fit.rows_for(fit.prediction(), new_data, offset, None, auxiliary, rng)
            return level_prediction(self._core, fit, rows)
        eta, variance, index = self._core.source.linear_predictions(new_data, offset, rng, auxiliary)
        return Prediction(self._core.pool(eta, variance), self._core.source.link, index)

    @refusing_exposure
    def predict(
        self, new_data: Tables = None, *, offset: PerRow = None, auxiliary: Auxiliary = (), rng: Seed = 0
    ) -> pd.Series | pd.DataFrame:
        """Return the predicted mean outcome or, if it has levels, a column of probabilities for each.

        The arguments are those of `get_prediction`.
        """
        if (fit := self._level_fit) is not None:
            rows = fit.rows_for(fit.prediction(), new_data, offset, None, auxiliary, rng)
            return level_probabilities(self._core, fit, rows)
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
            and ``fmi``. A dispersion or threshold among the `params` of `pool` stays on its own scale.
        """
        core = self._core
        frame = coefficient_frame(core.index, core.pooled, alpha, exponentiate)
        if not core.others:
            return frame
        others = core.other_estimates(alpha)
        frame.iloc[others.positions] = others.frame.to_numpy()
        if exponentiate and others.positions:
            apart = ", ".join(map(str, others.frame.index))
            frame = frame.rename_axis(columns=f"(std err is of the log; not exponentiated: {apart})")
        return frame.drop(core.index[core.unlisted])

    def summary(self, *, exponentiate: bool = False, alpha: float = 0.05) -> Summary:
        """Return a printable report. The arguments are those of `summary_frame`."""
        ratio = self._core.source.record.ratio_name if _checks.flag("exponentiate", exponentiate) else None
        alpha = _checks.number("alpha", alpha, 0, 1, "()")
        core = self._core
        table = coefficient_table([str(name) for name in core.index], core.pooled, alpha, ratio)
        tables = [table]
        if core.others or core.ordinal_fit is not None:
            tables = [
                replace(table, rows=[table.rows[j] for j in core.coefficients]),
                *core.other_estimates(alpha).tables(),
            ]
        facts = core.source.facts() | core.inference_facts()
        return Summary(core.source.title, facts, tables, [*core.source.notes, *core.too_few_imputations()])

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

    @property
    def plot_survival(self) -> Any:
        """:meta private:"""
        raise AttributeError("plot_survival needs the results of PooledCox.")

    @property
    def test_proportional_hazards(self) -> Any:
        """:meta private:"""
        raise AttributeError("test_proportional_hazards needs the results of PooledCox.")

    def __repr__(self) -> str:
        return f"<PooledResults: {len(self._core.names)} coefficients from {self.m} imputations; see summary()>"
