"""Cox models fitted to each imputation."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._parallel import threads
from ..._typing import Array
from ...design.design import Design
from ...families.cox import survival_of
from ...families.risk_table import RiskTable
from ...pooling import rubin
from ...results.pooled_survival import PooledCoxResults
from ...solvers.covariance import WITHHOLD_FROM
from ...storage import shallow_copy, stored
from ..fits import DesignFits
from .baseline import Baseline, BaselineVariance
from .proportional import added_scores, time_scale
from .survival_times import Subjects, follow_up, risk_tables


@stored("Cox fits")
class CoxFits(DesignFits):
    title = "Pooled Cox regression"
    results_class = PooledCoxResults

    def _tables(self) -> Iterator[RiskTable]:
        if not self.converged:
            raise ValueError(f"This needs the maximum of the likelihood. {self.notes[0]}")
        return risk_tables(self.design, self.columns, self.fits.coef)

    def _units(self) -> Array | None:
        """What a robust covariance takes to be independent."""
        if self.covariance.kind == "nonrobust":
            return None
        units = self.covariance.units
        return np.arange(self.design.sample.n) if units is None else units

    def require_clusters(self, purpose: str) -> None:
        if self.covariance.kind == "replicates":
            raise ValueError(
                f"{purpose} cannot use replicate weights. Give the Survey its psu= and strata= in their place."
            )

    @cached_property
    def baselines(self) -> list[Baseline]:
        baselines = []
        with threads(1):
            for d, table in enumerate(self._tables()):
                units = self._units()
                if units is None:
                    variance = BaselineVariance.under_model(table)
                else:
                    variance = BaselineVariance.robust(table, units, own_covariance=self.covariance.kind == "survey")
                baselines.append(Baseline.of(table, follow_up(self.design, d), variance))
        return baselines

    def log_hazards(self, subjects: Subjects, times: Array) -> tuple[Array, Array]:
        self.require_paired(subjects.rows)
        values, variances = subjects.log_hazards(times, self.baselines, self.fits.coef, self.fits.cov)
        if self.covariance.kind == "replicates":
            variances[:] = np.nan
        centre = self.design.centre[self.columns]
        for k, (x, _) in enumerate(subjects.rows if self.fits.spread.size else ()):
            variances[:, self.missed(x - centre, k % self.design.m) > WITHHOLD_FROM] = np.nan
        return rubin.average_draws(values, variances, self.design.m)

    def scores_of_time_interactions(self) -> tuple[Array, Array]:
        """By imputation: the score of adding every column's product with time, and its covariance."""
        self.require_clusters("The test of proportional hazards")
        response = survival_of(self.design.stack)
        found = []
        with threads(1):
            for d, table in enumerate(self._tables()):
                g = time_scale(response.with_copies(slice(d, d + 1)).take(np.flatnonzero(table.weight)), table)
                found.append(added_scores(table, g, self._units()))
        scores, covariances = zip(*found)
        return np.array(scores), np.array(covariances)

    def without_data(self, design: Design | None = None) -> "CoxFits":
        known = {"baselines": self.baselines} if self.converged else {}
        stripped = shallow_copy(super().without_data(design), **known)
        assert isinstance(stripped, CoxFits)
        return stripped
