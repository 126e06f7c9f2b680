"""What the results of every selector share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._parallel import threads
from .._typing import Array, PerSubject, Seed, Tables
from .._version import __version__
from ..data.imputed import ImputedData
from ..design.design import Design
from ..design.new_data import Auxiliary, NewRows
from ..exceptions import require_data
from ..fitting.cox.baseline import Baseline
from ..fitting.cox.cox_fits import CoxFits
from ..fitting.cox.survival_times import (
    Subjects,
    SurvivalScale,
    follow_up,
    plotted_times,
    read_times,
    require_cox,
    risk_tables,
    survival_frame,
    time_label,
    warn_beyond_follow_up,
)
from ..fitting.diagnostics import NotEstimableError
from ..fitting.fits import SELECTED, DesignFits
from ..fitting.model import Model
from ..fitting.notes import Notes
from ..fitting.options import Options, Run
from ..report.selection_records import SelectionRecord
from ..report.summary import Summary, Table
from ..report.survival_plots import survival_curves
from ..report.term_rows import Labels, Per
from ..solvers.resampling import contribution_sizes
from ..storage import HoldsData, shallow_copy, stored
from .against_empty import no_better_than_empty
from .manuscript_methods import Reporting
from .pooled import PooledResults
from .selection_tables import CAVEAT, estimates_table, hierarchy_remarks, largest_only, listed
from .statsmodels_api import Habits, refusing_exposure, residuals
from .validation_methods import Predictive

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..validation.splitting import SplitResults

Plots = dict[str, Callable[["Axes | None"], "Figure"]]


class Selector(Model):
    """A model whose fit chooses terms. Its ``fit`` gathers the options, and `run` does the work."""

    def run(self, options: Any, run: Run) -> "SelectionResults":
        """Fit with the selector's own kind of `Options`.

        :meta private:
        """
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Selection:
    """What any selector finds."""

    model: Selector
    options: Options
    design: Design  # on the imputations of the refit
    coef: Array  # of its centred columns
    chosen: Array  # by term
    notes: Notes
    record: SelectionRecord
    imputations: ImputedData | None = None  # if they are not the design's


def _only_after_refit(_: object) -> NoReturn:
    """:meta private:"""
    raise AttributeError(
        f"Standard errors and tests belong to a selection's refit(), and ignore that {SELECTED}; those of "
        "DoubleSelection's summary_frame() and of split_inference() allow for it."
    )


@stored("selection results")
class SelectionResults(Reporting, Predictive, Habits, HoldsData):
    """One model chosen for all imputations.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    m, nobs : int
        The numbers of imputations and subjects.
    converged : bool
        Whether every solver met its tolerance.
    """

    estimate_label: str | None = "estimate"  # None if the selector's estimates are the refit's

    def __init__(self, selection: Selection) -> None:
        design = selection.design
        self.model = selection.model
        self.options = selection.options
        self.design = design
        self.version = __version__
        self.term_numbers = np.flatnonzero(selection.chosen | design.kept)
        self.record = selection.record
        self.m = design.m
        self.nobs = design.nobs
        self.converged = selection.notes.converged
        self._coef = selection.coef
        self._notes = list(selection.notes)
        self._imputations: ImputedData | None = selection.imputations or design.all_data

    def _changes_without_data(self) -> dict[str, Any]:
        model = self.model.without_data()
        design = model.design if self.design is self.model.design else self.design.without_data()
        return {
            "_weak_evidence": self._weak_evidence,
            "_sizes": self._sizes,
            "_baselines": self._baselines,
            "refit_or_reason": self._stripped(self.refit_or_reason, design),
            "model": model,
            "design": design,
            "options": self.options.without_data(),
            "_imputations": None,
        }

    @staticmethod
    def _stripped(refit: PooledResults | str, design: Design) -> PooledResults | str:
        if isinstance(refit, str):
            return refit
        assert isinstance(refit.source, DesignFits)
        return shallow_copy(refit, source=refit.source.without_data(design))

    @property
    def title(self) -> str:
        """The name of the method."""
        return self.record.title

    @property
    def imputations(self) -> ImputedData:
        """The imputations behind `refit`: those that were given, or those that the selector made."""
        return require_data(self._imputations)

    @property
    def params(self) -> pd.Series:
        """A coefficient for every column of the design, in the data's units; exactly zero where dropped."""
        return pd.Series(self.design.in_units(self._coef), index=self.design.column_names)

    @property
    def _inside(self) -> Array:
        """By term, whether it is in the model."""
        return np.isin(np.arange(len(self.design.term_names)), self.term_numbers)

    @property
    def selected(self) -> list[str]:
        """The names of the selected terms, with the kept ones and without the intercept."""
        return self.design.names_of(self._inside)

    def _by_term(self, values: Array) -> pd.Series:
        candidates = self.design.candidates
        return pd.Series(values[candidates], index=self.design.term_names[candidates], copy=True)

    def _refit(self, cov_type: str | None = None) -> DesignFits:
        design = self.design
        if not design.has_data and cov_type is None and not isinstance(self.refit_or_reason, str):
            assert isinstance(self.refit_or_reason.source, DesignFits)
            return self.refit_or_reason.source
        with threads():
            fits = CoxFits if design.is_survival else DesignFits
            return fits(design, self.term_numbers, design.covariance(cov_type), [CAVEAT])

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
        fits = self._refit(cov_type)
        fits.warn()
        return fits.results(df_method)

    @refusing_exposure
    def predict(
        self,
        new_data: Tables = None,
        *,
        times: ArrayLike | None = None,
        offset: PerSubject = None,
        strata: PerSubject = None,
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
            With ``times``, a row per subject and a column per time.
        """
        if times is not None:
            require_cox(self.design, "times")
            subjects = Subjects.read(self.design, self.term_numbers, new_data, offset, strata, auxiliary, rng)
            return self._survival(subjects, read_times(times))
        rows = NewRows(self.design, self.term_numbers, new_data, offset, rng, auxiliary)
        coef = self._coef[self.design.columns(self.term_numbers)]
        eta = sum(x @ coef + shift for x, shift in rows) / len(rows)
        return pd.Series(self.design.family.mean(np.asarray(eta)), index=rows.index)

    def _residuals(self) -> pd.Series:
        return residuals(self.design, self.fittedvalues)

    @property
    def df_model(self) -> int:
        """The number of selected columns beside the intercept."""
        return len(self.design.columns(self.term_numbers)) - self.design.has_intercept

    bse = tvalues = pvalues = conf_int = cov_params = property(_only_after_refit)
    df_resid = t_test = f_test = wald_test = property(_only_after_refit)

    @property
    def centred_coef(self) -> Array:
        """Those of the selected terms' centred columns.

        :meta private:
        """
        return self._coef[self.design.columns(self.term_numbers)]

    @property
    def baselines(self) -> list[Baseline]:
        """By imputation, for a Cox model.

        :meta private:
        """
        return self._baselines

    @cached_property
    def _baselines(self) -> list[Baseline]:
        design = self.design
        if not design.is_survival:
            return []
        columns = design.columns(self.term_numbers)
        with threads(1):
            tables = risk_tables(design, columns, self._coef[columns])
            return [Baseline.of(table, follow_up(design, d)) for d, table in enumerate(tables)]

    def _survival(self, subjects: Subjects, times: Array, warns: bool = True) -> pd.DataFrame:
        coef = np.tile(self._coef[self.design.columns(self.term_numbers)], (self.m, 1))
        log_hazards, _ = subjects.log_hazards(times, self._baselines, coef)
        if warns:
            warn_beyond_follow_up(log_hazards, times)
        return survival_frame(SurvivalScale().mean(log_hazards.mean(axis=0)), subjects.rows.index, times)

    def plot_survival(
        self,
        new_data: Tables,
        *,
        offset: PerSubject = None,
        strata: PerSubject = None,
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
        require_cox(self.design, "plot_survival")
        subjects = Subjects.read(self.design, self.term_numbers, new_data, offset, strata, auxiliary, rng)
        subjects.require_few()
        times = plotted_times(self._baselines)
        curves = self._survival(subjects, times, warns=False).to_numpy()
        return survival_curves(times, curves, None, subjects.rows.index, time_label(self.design), ax)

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

        return split_inference(self, splits, Run(rng, n_jobs, progress))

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
        own = self._plots()
        kinds = [*own, "forest"]
        kind = _checks.choice("kind", kind or ("forest" if exponentiate or labels or per else kinds[0]), kinds)
        return own[kind](ax) if kind in own else self._forest(labels, per, exponentiate, alpha, ax)

    def _tables(self) -> list[Table]:
        """Tables to print above the coefficients."""
        return []

    def _remarks(self) -> list[str]:
        return []

    @cached_property
    def refit_or_reason(self) -> PooledResults | str:
        """The refit, or why there is none.

        :meta private:
        """
        try:
            fits = self._refit()
        except NotEstimableError as error:
            return str(error)
        return fits.results() if fits.converged else fits.notes[0]

    @cached_property
    def _weak_evidence(self) -> str | None:
        refit = self.refit_or_reason
        return no_better_than_empty(self.design, self.selected, None if isinstance(refit, str) else refit)

    @cached_property
    def _sizes(self) -> Array:
        """By term, the standard deviation of its part of the linear predictor."""
        return contribution_sizes(self.design.stack, self._coef)

    def claims(self) -> list[str]:
        """What the p-values and intervals support.

        :meta private:
        """
        return [CAVEAT]

    def cautions(self) -> list[str]:
        """What a reader of the estimates must know.

        :meta private:
        """
        refit = self.refit_or_reason
        notes = [] if self._weak_evidence is None else [self._weak_evidence]
        if not isinstance(refit, str):
            notes += [*getattr(refit.source, "cautions", ()), *refit.too_few_imputations()]
        return notes + self.design.imputation_notes

    @property
    def _own_estimates(self) -> pd.Series:
        return self.params.iloc[self.design.columns(self.term_numbers)].rename(self.estimate_label)

    def summary_frame(self, exponentiate: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of `summary` as numbers: the selector's own estimates, then those of the pooled refit.

        The refit's columns are those of `PooledResults.summary_frame`, and ignore the selection. They are left out
        where there is no refit.
        """
        own = self._own_estimates
        with np.errstate(over="ignore"):
            own = np.exp(own) if _checks.flag("exponentiate", exponentiate) else own
        if isinstance(refit := self.refit_or_reason, str):
            return own.to_frame(self.estimate_label or "coef")
        frame = refit.summary_frame(exponentiate, alpha=alpha)
        return pd.concat([own, frame], axis=1) if self.estimate_label else frame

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
        design = self.design
        ratio = design.family.ratio_name if _checks.flag("exponentiate", exponentiate) else None
        alpha = _checks.number("alpha", alpha, 0, 1, "()")
        table, legend = estimates_table(self._own_estimates, self.refit_or_reason, ratio, alpha)
        if max_terms is not None and len(self.selected) > _checks.count("max_terms", max_terms):
            table = largest_only(table, design, self.term_numbers, self._sizes, max_terms)

        candidates = len(design.term_names[design.candidates])
        facts = design.facts | {"Terms selected": f"{len(self.selected):,} of {candidates:,}"}
        facts |= self.record.heading()
        if not isinstance(refit := self.refit_or_reason, str):
            facts |= refit.source.facts() | refit.inference_facts()
        notes = [
            *listed("Kept regardless", design.names_of(design.kept)),
            *listed("Not selected", design.names_of(~self._inside)),
            *self._notes,
            *self._remarks(),
            *hierarchy_remarks(design, self.term_numbers),
            *self.cautions(),
            *legend,
        ]
        return Summary(self.title, facts, [*self._tables(), table], notes)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: selected {_checks.listing(self.selected, 10) or 'nothing'}; see summary()>"
