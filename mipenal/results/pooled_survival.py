"""The results of a pooled Cox model."""

from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._typing import Array, PerSubject, Seed, Tables
from ..design.design import Design
from ..design.new_data import Auxiliary
from ..fitting.cox.baseline import Baseline
from ..fitting.cox.survival_times import (
    Subjects,
    SurvivalScale,
    plotted_times,
    read_times,
    survival_frame,
    time_label,
    warn_beyond_follow_up,
)
from ..fitting.few_clusters import check_joint_test
from ..fitting.protocol import Source
from ..pooling import combined
from ..report.survival_plots import survival_curves
from ..storage import stored
from .hypotheses import TEST_COLUMNS, FTest
from .pooled import PooledResults
from .prediction import Prediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LOST_POWER = "Gaps were filled as if hazards were proportional, which costs this test power for their columns."


class CoxSource(Source, Protocol):
    """What the results ask of Cox fits, beyond a `Source`."""

    design: Design
    term_numbers: Array

    @property
    def baselines(self) -> list[Baseline]: ...

    def log_hazards(self, subjects: Subjects, times: Array) -> tuple[Array, Array]: ...

    def scores_of_time_interactions(self) -> tuple[Array, Array]: ...

    def require_clusters(self, purpose: str) -> None: ...


@stored("pooled Cox results", transient=["pooled"])
class PooledCoxResults(PooledResults):
    """Log hazard ratios, from `PooledCox.fit` or a selector's ``refit``. It has everything of `PooledResults`."""

    source: CoxSource

    def _subjects(
        self, new_data: Tables, offset: PerSubject, strata: PerSubject, auxiliary: Auxiliary, rng: Seed
    ) -> Subjects:
        return Subjects.read(self.source.design, self.source.term_numbers, new_data, offset, strata, auxiliary, rng)

    def _survival(self, subjects: Subjects, times: Array, warns: bool = True) -> Prediction:
        values, variances = self.source.log_hazards(subjects, times)
        if warns:
            warn_beyond_follow_up(values, times)
        pooled = self._pool(values.reshape(len(values), -1), variances.reshape(len(values), -1))
        labels = subjects.rows.index.to_flat_index()
        index = pd.MultiIndex.from_arrays([labels.repeat(len(times)), np.tile(times, len(labels))])
        return Prediction(pooled, SurvivalScale(), index.set_names([labels.name, "time"]))

    def get_prediction(
        self,
        new_data: Tables = None,
        *,
        times: ArrayLike | None = None,
        offset: PerSubject = None,
        strata: PerSubject = None,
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
            If a time lies beyond the last follow-up, where the prediction is NaN.
        """
        if times is None:
            return super().get_prediction(new_data, offset=offset, auxiliary=auxiliary, rng=rng)
        self.source.require_clusters("An interval for survival")
        return self._survival(self._subjects(new_data, offset, strata, auxiliary, rng), read_times(times))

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
        """Return the log relative hazard or, with ``times``, survival: a row per subject and a column per time.

        The arguments are those of `get_prediction`.
        """
        if times is None:
            return super().predict(new_data, offset=offset, auxiliary=auxiliary, rng=rng)
        subjects = self._subjects(new_data, offset, strata, auxiliary, rng)
        times = read_times(times)
        return survival_frame(self._survival(subjects, times).predicted_mean.to_numpy(), subjects.rows.index, times)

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
        terms = self.source.terms()
        scores, covariances = self.source.scores_of_time_interactions()
        tests = []
        for positions in terms.values():
            if (clusters := self.source.clusters) is not None:
                check_joint_test(clusters, len(positions))
            own = covariances[:, positions][:, :, positions].copy()
            if self._withheld[positions].any():
                own[:] = np.nan
            test = combined.wald("D2", scores[:, positions], own, self.df_complete, self.df_method == "barnard-rubin")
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
        offset: PerSubject = None,
        strata: PerSubject = None,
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
        subjects = self._subjects(new_data, offset, strata, auxiliary, rng)
        subjects.require_few()
        times = plotted_times(self.source.baselines)
        prediction = self._survival(subjects, times, warns=False)
        curves = prediction.predicted_mean.to_numpy().reshape(-1, len(times))
        bands = prediction.conf_int(_checks.number("alpha", alpha, 0, 1, "()")).to_numpy().reshape(-1, len(times), 2)
        return survival_curves(times, curves, bands, subjects.rows.index, time_label(self.source.design), ax)
