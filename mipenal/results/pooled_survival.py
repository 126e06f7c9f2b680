"""The results of a pooled Cox model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._typing import PerRow, Seed, Tables
from ..design.filling import Auxiliary
from ..design.new_data import NewData
from ..fitting.cox.cox_fit import CoxFit, Survival
from ..fitting.few_clusters import check_joint_test
from ..pooling import combined
from ..report.risk_words import COMPETING
from ..report.survival_plots import survival_curves
from .curves_over_time import frame_by_time, require_few_curves, warn_beyond_follow_up
from .hypotheses import TEST_COLUMNS, FTest
from .pooled import PooledResults
from .prediction import Prediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LOST_POWER = "Gaps were filled as if hazards were proportional, which costs this test power for their columns."


class PooledCoxResults(PooledResults):
    """Log hazard ratios, from `PooledCox.fit` or a selector's ``refit``. It has everything of `PooledResults`."""

    @property
    def _fit(self) -> CoxFit:
        fit = self._core.design_fits().fit
        assert isinstance(fit, CoxFit)
        return fit

    def _survival(self, survival: Survival, rows: NewData, warns: bool = True) -> Prediction:
        times = survival.times
        values, variances = self._core.design_fits().by_imputation(survival, rows)
        if warns:
            warn_beyond_follow_up(values, times)
        pooled = self._core.pool(values.reshape(len(values), -1), variances.reshape(len(values), -1))
        labels = rows.index.to_flat_index()
        index = pd.MultiIndex.from_arrays([labels.repeat(len(times)), np.tile(times, len(labels))])
        note = COMPETING if self._fit.design.causes else None
        return Prediction(pooled, survival.scale, index.set_names([labels.name, "time"]), note)

    def get_prediction(
        self,
        new_data: Tables = None,
        *,
        times: ArrayLike | None = None,
        offset: PerRow = None,
        strata: PerRow = None,
        auxiliary: Auxiliary = (),
        rng: Seed = 0,
    ) -> Prediction:
        """Predict survival, or the log relative hazard, with intervals.

        Survival is pooled as the log cumulative hazard, with the variance of both the baseline and the coefficients.

        Parameters
        ----------
        new_data, offset, auxiliary, rng
            As in `PooledResults.get_prediction`.
        times : array_like, optional
            The prediction then has a row for each subject and time, with the times varying fastest. Without them it
            is the log hazard relative to a subject whose columns are all zero.
        strata : array_like, optional
            The stratum of each new row, if the model's strata were not given as columns.

        Returns
        -------
        Prediction

        Warns
        -----
        DataWarning
            If a time lies beyond the last follow-up, where the prediction is NaN. Also if the event is one of several
            values of a column, since the others may be competing events.
        """
        if times is None:
            return super().get_prediction(new_data, offset=offset, auxiliary=auxiliary, rng=rng)
        self._fit.refuse_replicates("An interval for survival")
        survival = self._fit.survival(times)
        rows = self._fit.rows_for(survival, new_data, offset, strata, auxiliary, rng)
        return self._survival(survival, rows)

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
        """Return the log relative hazard or, with ``times``, survival: a row per subject and a column per time.

        The arguments are those of `get_prediction`.
        """
        if times is None:
            return super().predict(new_data, offset=offset, auxiliary=auxiliary, rng=rng)
        survival = self._fit.survival(times)
        rows = self._fit.rows_for(survival, new_data, offset, strata, auxiliary, rng)
        predicted = self._survival(survival, rows).predicted_mean.to_numpy()
        return frame_by_time(predicted, rows.index, survival.times, bool(self._fit.design.causes))

    def test_proportional_hazards(self) -> pd.DataFrame:
        """Test whether each term's hazard ratio changes with time.

        In each imputation this is the score test of the term's product with one less the Kaplan-Meier estimate, and D2
        combines them. That estimate passes over a time at which all at risk fail, as can happen early with late entry.
        With weights or clusters the variance is the robust one. Gaps were filled as if hazards were proportional, which
        costs the test power for columns with many of them.

        Returns
        -------
        DataFrame
            With the rows and columns of `wald_test_terms`.
        """
        core = self._core
        terms = core.source.terms()
        scores, covariances = self._fit.scores_of_time_interactions()
        tests = []
        for positions in terms.values():
            if (clusters := core.source.clusters) is not None:
                check_joint_test(clusters, len(positions))
            cov = covariances[:, positions][:, :, positions].copy()
            if core.withheld[positions].any():
                cov[:] = np.nan
            test = combined.wald("D2", scores[:, positions], cov, core.df_complete, core.is_small_sample)
            tests.append(vars(FTest.of("D2", test)))
        frame = pd.DataFrame(tests, index=list(terms), columns=TEST_COLUMNS)
        if self.m > 1:
            frame.attrs["note"] = LOST_POWER
        return frame

    def plot_survival(
        self,
        new_data: Tables,
        *,
        alpha: float = 0.05,
        offset: PerRow = None,
        strata: PerRow = None,
        auxiliary: Auxiliary = (),
        rng: Seed = 0,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw each new row's survival curve, with its pointwise band. The row labels make the legend.

        Parameters
        ----------
        new_data, offset, strata, auxiliary, rng
            As in `get_prediction`.
        alpha : float
            One minus the level of the bands.
        ax : matplotlib Axes, optional

        Returns
        -------
        Figure
        """
        times, label = self._fit.curve_times()
        survival = self._fit.survival(times)
        rows = self._fit.rows_for(survival, new_data, offset, strata, auxiliary, rng)
        require_few_curves(rows.index)
        prediction = self._survival(survival, rows, warns=False)
        curves = prediction.predicted_mean.to_numpy().reshape(-1, len(times))
        bands = prediction.conf_int(_checks.number("alpha", alpha, 0, 1, "()")).to_numpy().reshape(-1, len(times), 2)
        return survival_curves(times, curves, bands, rows.index, label, ax, bool(self._fit.design.causes))
