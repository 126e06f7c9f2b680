"""What the results of every selector share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._typing import PerRow, Seed, Tables
from ..data.imputed import ImputedData
from ..design.filling import Auxiliary
from ..families.ancillary import DISPERSION
from ..fitting.fits import SELECTED
from ..fitting.fitted import evaluate
from ..fitting.model import Model
from ..fitting.options import Run
from ..fitting.ordinal_fit import OrdinalFit
from ..report.headings import summary_heading
from ..report.summary import Summary, Table
from ..report.survival_plots import survival_curves
from ..report.term_rows import Labels, Per
from ..storage import HoldsData
from .curves_over_time import frame_by_time, require_few_curves, warn_beyond_follow_up
from .from_fits import pool_fits
from .manuscript_methods import Reporting
from .pooled import PooledResults
from .selection_core import Selection
from .selection_tables import estimates_table, hierarchy_remarks, largest_only, listed, thresholds_tables
from .statsmodels_api import StatsmodelsAttributes, refusing_exposure
from .validation_methods import Predictive

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..validation.splitting import SplitResults

Plots = dict[str, Callable[["Axes | None"], "Figure"]]


class Selector(Model):
    """A model whose fit chooses terms. Its ``fit`` gathers the options, and ``_run`` does the work."""

    def _run(self, options: Any, run: Run) -> "SelectionResults":
        """Fit with the selector's own kind of `Options`."""
        raise NotImplementedError


def run_selector(selector: Selector, options: Any, run: Run) -> "SelectionResults":
    """Repeat a selection with options that were checked already."""
    return selector._run(options, run)  # noqa: SLF001


def _only_after_refit(_: object) -> NoReturn:
    """:meta private:"""
    raise AttributeError(
        f"Standard errors and tests belong to a selection's refit(), and ignore that {SELECTED}; those of "
        "DoubleSelection's summary_frame() and of split_inference() allow for it."
    )


class SelectionResults(Reporting, Predictive, StatsmodelsAttributes, HoldsData):
    """One model chosen for all imputations."""

    def __init__(self, selection: Selection) -> None:
        self._core = selection

    @property
    def model(self) -> Selector:
        """The model that was fitted."""
        assert isinstance(self._core.model, Selector)
        return self._core.model

    @property
    def m(self) -> int:
        """The number of imputations."""
        return self._core.design.m

    @property
    def nobs(self) -> int:
        """The number of subjects."""
        return self._core.design.nobs

    @property
    def converged(self) -> bool:
        """Whether every solver met its tolerance."""
        return self._core.notes.converged

    @property
    def imputations(self) -> ImputedData:
        """The imputations behind `refit`: those that were given, or those that the selector made."""
        return self._core.imputations or self._core.design.all_data

    @property
    def params(self) -> pd.Series:
        """A coefficient for every column of the design, in the data's units; exactly zero where dropped."""
        return self._core.params

    @property
    def dispersion(self) -> float:
        """The dispersion that goes with `params`, for a family that estimates one.

        Beside penalised or averaged coefficients it is the most likely one in all imputations together, and for a
        quasi-Poisson model the mean of Pearson's squares. Where `params` are the refit's, so is this.
        """
        family = self._core.design.family
        if DISPERSION not in family.ancillaries or family.has_quadratic_loss or self._core.ancillaries is None:
            way_round = " For the residual variance, use refit().dispersion." if family.has_quadratic_loss else ""
            raise AttributeError(f"A selection by {family.model_name} has no dispersion.{way_round}")
        return float(self._core.ancillaries[family.ancillaries.index(DISPERSION)])

    @property
    def thresholds(self) -> pd.DataFrame:
        """The thresholds that go with the `params` of an ordinal model, in the column ``estimate``.

        The row ``"mild|severe"`` is the t in logit P(outcome <= mild) = t - x @ params. No penalty acts on them.
        Beside penalised or averaged coefficients, they are the most likely ones in all imputations together. Where
        `params` are the refit's, so are these. Those of `refit` have intervals.
        """
        if not isinstance(fit := self._core.fit, OrdinalFit):
            raise AttributeError("thresholds needs a model with family='ordinal'.")
        return pd.DataFrame({"estimate": fit.thresholds[0]}, index=fit.threshold_names)

    @property
    def selected(self) -> list[str]:
        """The names of the selected terms, with the kept ones and without the intercept."""
        return self._core.selected

    def refit(self, *, cov_type: str | None = None, df_method: str = "barnard-rubin") -> PooledResults:
        """Fit the selected terms without a penalty, and pool them by Rubin's rules.

        The p-values and intervals ignore that the same data chose the terms, so they overstate the evidence.
        `split_inference` gives p-values that do not.

        Parameters
        ----------
        cov_type, df_method
            As in `PooledGLM.fit`.

        Returns
        -------
        PooledResults
        """
        fits = self._core.refit(cov_type)
        fits.warn()
        return pool_fits(fits, df_method)

    @refusing_exposure
    def predict(
        self,
        new_data: Tables = None,
        *,
        times: ArrayLike | None = None,
        offset: PerRow = None,
        strata: PerRow = None,
        auxiliary: Auxiliary = (),
        rng: Seed = 0,
    ) -> pd.Series | pd.DataFrame:
        """Predict the mean outcome from `params`. Imputations are averaged on the link scale.

        A Cox model predicts the log relative hazard or, with ``times``, survival.

        Parameters
        ----------
        new_data : DataFrame or list of DataFrame, optional
            One table, or imputations of it, with the columns that the selected terms use. By default, the
            subjects of the fit.
        offset, auxiliary, rng
            As in `PooledResults.get_prediction`.
        times, strata
            As in `PooledCoxResults.get_prediction`. Survival uses `params` with each imputation's baseline hazard.

        Returns
        -------
        Series or DataFrame
            With ``times``, a row per subject and a column per time. For an ordinal or multinomial outcome, a column
            of probabilities per level.
        """
        fit = self._core.fit
        quantity = fit.prediction(times)
        rows = fit.rows_for(quantity, new_data, offset, strata, auxiliary, rng)
        values, _ = evaluate(quantity, rows)
        predicted = quantity.scale.inverse(values.mean(axis=0))
        if times is None:
            return fit.labelled(predicted, rows.index)
        times = np.atleast_1d(np.asarray(times))
        warn_beyond_follow_up(values, times)
        return frame_by_time(predicted, rows.index, times, bool(fit.design.causes))

    def _residuals(self) -> pd.Series:
        return self._core.fit.observed_outcome() - self.fittedvalues

    @property
    def df_model(self) -> int:
        """The number of selected coefficients beside the intercept."""
        return self._core.design.layout.of(self._core.terms).slope_count

    bse = tvalues = pvalues = conf_int = cov_params = property(_only_after_refit)
    df_resid = t_test = f_test = wald_test = property(_only_after_refit)

    def plot_survival(
        self,
        new_data: Tables,
        *,
        offset: PerRow = None,
        strata: PerRow = None,
        auxiliary: Auxiliary = (),
        rng: Seed = 0,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw each new row's survival curve from a Cox model's `params`, which have no bands.

        The arguments are those of `PooledCoxResults.plot_survival`.

        Returns
        -------
        Figure
        """
        fit = self._core.fit
        times, label = fit.curve_times()
        survival = fit.prediction(times)
        rows = fit.rows_for(survival, new_data, offset, strata, auxiliary, rng)
        require_few_curves(rows.index)
        values, _ = evaluate(survival, rows)
        curves = survival.scale.inverse(values.mean(axis=0))
        return survival_curves(times, curves, None, rows.index, label, ax, bool(fit.design.causes))

    def split_inference(
        self, splits: int = 50, rng: Seed = None, *, n_jobs: int | None = None, progress: bool | None = None
    ) -> "SplitResults":
        """Compute p-values that allow for the selection (after Meinshausen, Meier and Bühlmann, 2009).

        Each split repeats the whole selection, with its tuning, on half of the subjects or clusters, and tests the
        selected terms on the other half. The imputations of `impute` are made afresh within each half.

        Parameters
        ----------
        splits : int
            The number of random splits.
        rng : int or Generator, optional
        n_jobs : int, optional
            The number of processes, or -1 for every core. ``joblib.parallel_config`` can move the work to a cluster.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds in a terminal or notebook.

        Returns
        -------
        SplitResults
        """
        from ..validation.splitting import split_inference

        return split_inference(self._core, splits, Run(rng, n_jobs, progress))

    def _plots(self) -> Plots:
        """The selector's own plots, by kind. The first is the default."""
        return {}

    def plot(
        self,
        kind: str | None = None,
        *,
        ax: "Axes | None" = None,
        exponentiate: bool = False,
        alpha: float = 0.05,
        labels: Labels = None,
        per: Per = None,
    ) -> "Figure":
        """Draw the fit.

        Parameters
        ----------
        kind : str, optional
            ``"forest"`` for the pooled refit of any selector. Penalised fits have ``"path"`` and ``"cv"``, stepwise
            ones ``"steps"``, and those that vote or give probabilities ``"probability"``; the first of these is
            the default. ABSLOPE also has ``"trace"``.
        ax : matplotlib Axes, optional
        exponentiate, alpha
            For the forest plot, as in `summary`.
        labels, per
            For the forest plot, as in `report_table`.

        Returns
        -------
        Figure
        """
        plots = self._plots()
        kinds = [*plots, "forest"]
        kind = _checks.choice("kind", kind or ("forest" if exponentiate or labels or per else kinds[0]), kinds)
        return plots[kind](ax) if kind in plots else self._forest(labels, per, exponentiate, alpha, ax)

    def _tables(self) -> list[Table]:
        """Tables to print above the coefficients."""
        return []

    def _remarks(self) -> list[str]:
        return []

    def summary_frame(self, exponentiate: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of `summary` as numbers: the selector's own estimates, then those of the pooled refit.

        The refit's columns are those of `PooledResults.summary_frame`, and ignore the selection. They are left out
        where there is no refit.
        """
        estimates = self._core.estimates
        with np.errstate(over="ignore"):
            estimates = np.exp(estimates) if _checks.flag("exponentiate", exponentiate) else estimates
        if isinstance(refit := self._core.refit_or_reason, str):
            return estimates.to_frame(self._core.estimate_label or "coef")
        frame = refit.summary_frame(exponentiate, alpha=alpha)
        return pd.concat([estimates, frame], axis=1) if self._core.estimate_label else frame

    def summary(self, *, exponentiate: bool = False, alpha: float = 0.05, max_terms: int | None = 100) -> Summary:
        """Report the selected terms, with the selector's own estimates beside the pooled refit.

        Parameters
        ----------
        exponentiate : bool
            Give estimates and intervals as odds, rate or hazard ratios.
        alpha : float
            One minus the level of the intervals.
        max_terms : int or None
            Of more selected terms than this, only the largest are listed.

        Returns
        -------
        Summary
        """
        design = self._core.design
        ratio = design.record.ratio_name if _checks.flag("exponentiate", exponentiate) else None
        alpha = _checks.number("alpha", alpha, 0, 1, "()")
        table, legend = estimates_table(self._core.estimates, self._core.refit_or_reason, ratio, alpha)
        if max_terms is not None and len(self.selected) > _checks.count("max_terms", max_terms):
            table = largest_only(table, design, self._core.terms, self._core.sizes, max_terms)

        candidates = len(design.term_names[design.candidates])
        facts = summary_heading(design.record) | {"Terms selected": f"{len(self.selected):,} of {candidates:,}"}
        facts |= self._core.record.heading()
        if not isinstance(refit := self._core.refit_or_reason, str):
            facts |= refit._core.source.facts() | refit._core.inference_facts()
        notes = [
            *listed("Kept regardless", design.names_of(self._core.kept)),
            *listed("Not selected", design.names_of(~self._core.inside)),
            *self._core.notes,
            *self._remarks(),
            *hierarchy_remarks(design, self._core.terms, self._core.record.offers_hierarchy),
            *self._core.cautions(),
            *legend,
        ]
        return Summary(
            self._core.record.title, facts, [*self._tables(), table, *thresholds_tables(self._core, alpha)], notes
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: selected {_checks.listing(self.selected, 10) or 'nothing'}; see summary()>"
