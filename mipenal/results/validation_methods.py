"""How well a result predicts. Selection results and pooled ones share these methods."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._typing import PerRow, Seed, Tables
from ..fitting.options import Run
from .pooled_core import PooledEstimates

if TYPE_CHECKING:
    from ..validation.procedure import Analysis
    from ..validation.validation_results import Performance, Validation


class Predictive:
    """The methods that measure and validate a result's predictions."""

    _core: Any

    def _analysis(self) -> "Analysis":
        if not isinstance(self._core, PooledEstimates):
            return self._core
        return self._core.design_fits(
            "This needs a model from PooledGLM, PooledCox or a selector. State the model with one of those."
        )

    def performance(
        self,
        new_data: Tables = None,
        horizon: float | None = None,
        *,
        threshold: float | Sequence[float] | None = None,
        rng: Seed = 0,
    ) -> "Performance":
        """Measure discrimination and calibration on the fit's own subjects, or on others.

        On its own subjects a model looks better than it is; `validate` corrects for that.

        Parameters
        ----------
        new_data : DataFrame or list of DataFrame, optional
            Other subjects, with their outcome. The gaps of one table are filled as `predict` fills them, without the
            outcome. Each of several imputations is scored. The columns of the fit's weights, subjects, clusters and
            subset are used if they are there.
        horizon : float, optional
            For a Cox model, the time by which risks are judged.
        threshold : float or list of float, optional
            A risk, such as 0.2, at or above which a subject is classed as positive. It adds the rows ``sensitivity``,
            ``specificity``, ``ppv``, ``npv`` and ``net_benefit``; for a list, these are named ``"ppv at 0.2"`` and so
            on. It needs a binary outcome or a ``horizon``. An ordinal or multinomial outcome gets these rows for each
            cut or level.
        rng : int or Generator
            Seeds the filling of gaps.

        Returns
        -------
        Performance
        """
        from ..validation.performance import performance

        return performance(self._analysis().fit, new_data, horizon, threshold, rng)

    def validate(
        self,
        method: str = "cv",
        folds: int | PerRow = 10,
        repeats: int = 5,
        bootstraps: int = 200,
        horizon: float | None = None,
        complete_at_use: bool = False,
        reimpute: bool = True,
        *,
        threshold: float | Sequence[float] | None = None,
        refit: bool = False,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "Validation":
        """Estimate how well the model will predict new subjects, by repeating the whole analysis on resamples.

        Each resample is imputed from scratch, tuned and selected. Subjects and clusters are resampled whole.

        Parameters
        ----------
        method : {"cv", "bootstrap"}
            Repeated cross-validation, or Harrell's correction for optimism, which corrects too little where there are
            many candidates.
        folds, repeats, bootstraps : int
            The numbers of resamples. ``folds`` may also be a column, or one label per row.
        horizon : float, optional
            For a Cox model, the time by which risks are judged.
        complete_at_use : bool
            By default the gaps of held-out rows are filled without their outcome, as they would be in use. If the model
            will only be used on complete records, they are imputed with it, and each imputation is scored.
        reimpute : bool
            False reuses the given imputations, which is quicker and optimistic.
        threshold : float or list of float, optional
            A risk, such as 0.2, at or above which a subject is classed as positive. It adds the rows ``sensitivity``,
            ``specificity``, ``ppv``, ``npv`` and ``net_benefit``; for a list, these are named ``"ppv at 0.2"`` and so
            on. It needs a binary outcome or a ``horizon``. An ordinal or multinomial outcome gets these rows for each
            cut or level.
        refit : bool
            Judge a selector's unpenalised `refit`, and not its own ``params``.
        rng : int or Generator, optional
            One seed gives one answer, whatever ``n_jobs`` is.
        n_jobs : int, optional
            The number of processes, or -1 for every core. ``joblib.parallel_config`` can move the work to a cluster.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds in a terminal or notebook.

        Returns
        -------
        Validation

        Warns
        -----
        DataWarning
            If a tenth or more of the resamples failed. The summary counts every failure. Also for a plain list of
            imputations, whose filled cells are not all known.
        """
        from ..validation.validate import Settings, validate

        settings = Settings(
            method=method,
            folds=folds,
            repeats=repeats,
            bootstraps=bootstraps,
            horizon=horizon,
            threshold=threshold,
            complete_at_use=complete_at_use,
            reimpute=reimpute,
            refit=refit,
        )
        return validate(self._analysis(), settings, Run(rng, n_jobs, progress))
