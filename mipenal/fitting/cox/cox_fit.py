"""A Cox model with its coefficients: its baseline hazards, and the quantities that rest on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._parallel import threads
from ..._typing import Array
from ...design.model_rows import ModelRows
from ...exceptions import DataWarning, warn
from ...families.cox import survival_of
from ...families.risk_table import RiskTable
from ...formula.written.sheet import Symbols
from ...report.note import Note, for_paper
from ...report.risk_words import competing_note
from ..endings import Ending
from ..fitted import Fit, LinearPredictor
from ..protocol import ExpectedOutcome, Quantity, Scale
from .baseline import Baseline, BaselineVariance, coefficient_influence
from .proportional import added_scores, time_scale
from .published_baseline import PublishedBaseline, round_times
from .survival_times import RiskScale, SurvivalScale, follow_up, plotted_times, read_times, settle_zero_hazards


@dataclass(frozen=True)
class CoxFit(Fit):
    """Each imputation has a baseline hazard of its own, also where they share a selector's coefficients."""

    title: ClassVar[str] = "Pooled Cox regression"

    def coef_of(self, d: int) -> Array:
        return self.coef[d if len(self.coef) > 1 else 0]

    def risk_table(self, d: int) -> RiskTable:
        self.require_maximum()
        stack = self.design.stack
        z = stack.table.imputation(d, self.columns)
        return stack.family.risk_table(stack, d, z, z @ self.coef_of(d) + stack.offset[d])

    def _risk_tables(self) -> Iterator[RiskTable]:
        return map(self.risk_table, range(self.design.m))

    def units(self) -> Array | None:
        """What a robust covariance takes to be independent: each row's cluster, or its own number."""
        covariance = self.require_uncertainty().covariance
        if covariance.kind == "nonrobust":
            return None
        units = covariance.units
        return np.arange(self.design.sample.n) if units is None else units

    @property
    def has_replicates(self) -> bool:
        return self.require_uncertainty().covariance.kind == "replicates"

    def refuse_replicates(self, purpose: str) -> None:
        if self.has_replicates:
            raise ValueError(
                f"{purpose} cannot use replicate weights. Give the Survey its psu= and strata= in their place."
            )

    def _baseline_variance(self, table: RiskTable) -> BaselineVariance | None:
        if self.uncertainty is None:
            return None
        if (units := self.units()) is None:
            return BaselineVariance.under_model(table)
        return BaselineVariance.robust(table, units, self.uncertainty.covariance.kind == "survey")

    @cached_property
    def baselines(self) -> list[Baseline]:
        with threads(1):
            return [
                Baseline.of(table, follow_up(self.design, d), self._baseline_variance(table))
                for d, table in enumerate(self._risk_tables())
            ]

    def prediction(self, times: ArrayLike | None = None) -> Quantity:
        if times is None:  # relative to a subject whose columns are all zero
            return LinearPredictor(self, origin=self.design.centre[self.columns])
        return self.survival(times)

    def ending(self, symbols: Symbols, times: ArrayLike | None = None) -> Ending:
        times = round_times(self.baselines) if times is None else np.unique(read_times(times))
        at_centre = float(self.design.centre[self.columns] @ self.coef.mean(axis=0))
        baseline = PublishedBaseline.of(self.design, self.baselines, at_centre, times)
        return baseline.ending(symbols, for_paper(self.question_risks()))

    def survival(self, times: ArrayLike) -> "Survival":
        survival = Survival(self, read_times(times))
        self.question_risks()
        return survival

    def question_risks(self) -> list[Note]:
        notes = [competing_note(self.design.causes)] if self.design.causes else []
        for note in notes:
            warn(note, DataWarning)
        return notes

    @staticmethod
    def read_horizon(horizon: float | None) -> float | None:
        return None if horizon is None else _checks.number("horizon", horizon, 0, ends="(]")

    def outcome(self, horizon: float | None = None) -> ExpectedOutcome:
        if (horizon := self.read_horizon(horizon)) is None:
            raise ValueError("The margins of a Cox model are risks, so give the time by which, as horizon=.")
        return Risk(self, np.array([horizon]))

    def curve_times(self) -> tuple[Array, str]:
        survival = self.design.spec.formula.survival
        assert survival is not None
        return plotted_times(self.baselines), self.design.labels.get(survival.stop.name, survival.stop.name)

    def observed_outcome(self) -> Array:
        raise AttributeError("A Cox model has no resid. To check it, use test_proportional_hazards() or performance().")

    def scores_of_time_interactions(self) -> tuple[Array, Array]:
        """By imputation: the score of adding every column's product with time, and its covariance."""
        self.refuse_replicates("The test of proportional hazards")
        response = survival_of(self.design.stack)
        found = []
        with threads(1):
            for d, table in enumerate(self._risk_tables()):
                g = time_scale(response.with_copies(slice(d, d + 1)).take(np.flatnonzero(table.weight)), table)
                found.append(added_scores(table, g, self.units()))
        scores, covariances = zip(*found)
        return np.array(scores), np.array(covariances)


@dataclass(frozen=True)
class Survival:
    """Survival at some times. Its (rows, times) values are log cumulative hazards, and NaN outside the follow-up."""

    fit: CoxFit
    times: Array
    needs_strata = True

    @property
    def scale(self) -> Scale:
        return SurvivalScale()

    @property
    def count(self) -> int:
        return len(self.fit.baselines)

    def _eta(self, d: int, rows: ModelRows) -> Array:
        return rows.x @ self.fit.coef_of(d) + rows.offset

    def values(self, d: int, rows: ModelRows) -> Array:
        return self.fit.baselines[d].log_hazard(self._eta(d, rows), rows.strata, self.times)

    def variances(self, d: int, rows: ModelRows) -> Array:
        uncertainty = self.fit.require_uncertainty()
        variances = self.fit.baselines[d].log_hazard_variance(rows.x, uncertainty.cov[d], rows.strata, self.times)
        variances[uncertainty.is_blind(rows.x, d) | self.fit.has_replicates] = np.nan
        return variances

    def averaged(self, rows: ModelRows) -> Array:
        present, position = np.unique(rows.strata, return_inverse=True)
        at_centre = [
            baseline.log_hazard(np.zeros(len(present)), present, self.times) for baseline in self.fit.baselines
        ]
        return LinearPredictor(self.fit).averaged(rows)[:, None] + np.mean(at_centre, axis=0)[position]

    def settle(self, values: Array, variances: Array | None) -> None:
        settle_zero_hazards(values, variances)


@dataclass(frozen=True)
class Risk(Survival):
    """The risk by one time. Its values are (rows,). The parameters are the coefficients and each stratum's hazard."""

    is_linear = False

    @property
    def scale(self) -> Scale:
        return RiskScale()

    @property
    def horizon(self) -> float:
        return float(self.times[0])

    def values(self, d: int, rows: ModelRows) -> Array:
        return super().values(d, rows)[:, 0]

    def variances(self, d: int, rows: ModelRows) -> Array:
        return super().variances(d, rows)[:, 0]

    def averaged(self, rows: ModelRows) -> Array:
        values = super().averaged(rows)[:, 0]
        if np.isnan(values).any():
            raise ValueError(
                f"The horizon, {self.horizon:g}, lies beyond the last follow-up time, or before the first entry, "
                "of the fit or of a stratum."
            )
        return values

    def require_variance(self) -> None:
        self.fit.refuse_replicates("The interval of a risk")

    def _require_follow_up(self, baseline: Baseline, strata: Array) -> None:
        """Only the strata of the rows that are averaged must span the horizon. That of a fifth event need not."""
        present = np.flatnonzero(np.bincount(strata))
        exits = baseline.follow_up[present]
        if self.horizon > (last := exits[np.isfinite(exits)].min(initial=np.inf)):
            raise ValueError(
                f"horizon is {self.horizon:g}, but some stratum or all subjects were last seen at {last:g}."
            )
        entries = np.zeros(1) if baseline.entry is None else baseline.entry[present]
        if self.horizon <= (first := entries[np.isfinite(entries)].max(initial=0)):
            raise ValueError(
                f"horizon is {self.horizon:g}, but some stratum or all subjects were first seen at {first:g}. "
                "Give it on the model's own scale of time."
            )

    def linearised(self, d: int, rows: ModelRows, weights: Array) -> tuple[Array, Array]:
        self._require_follow_up(self.fit.baselines[d], rows.strata)
        return self.fit.baselines[d].risks(rows.x, self._eta(d, rows), rows.strata, self.horizon, weights)

    def variances_along(self, d: int, gradients: Array) -> Array:
        fit = self.fit
        uncertainty = fit.require_uncertainty()
        baseline = fit.baselines[d]
        by_coef, by_stratum = np.split(gradients, [len(fit.columns)], axis=1)
        if uncertainty.covariance.stages is not None:
            variances = np.array([fit.design.sample.variance(moves) for moves in self.influence(d, gradients)])
        elif len(baseline.follow_up) > 1 and (units := uncertainty.covariance.units) is not None:
            # A cluster with rows in several strata ties their baselines together.
            influence = baseline.hazard_influence(fit.risk_table(d), by_stratum, self.horizon)
            of_hazards = np.array([np.sum(np.bincount(units, moves) ** 2) for moves in influence])
            variances = baseline.variances_along(gradients, uncertainty.cov[d], self.horizon, of_hazards)
        else:
            variances = baseline.variances_along(gradients, uncertainty.cov[d], self.horizon)
        variances[uncertainty.is_blind(by_coef, d)] = np.nan
        return variances

    def influence(self, d: int, gradients: Array) -> Array:
        table = self.fit.risk_table(d)
        by_coef, by_stratum = np.split(gradients, [len(self.fit.columns)], axis=1)
        through_hazards = self.fit.baselines[d].hazard_influence(table, by_stratum, self.horizon)
        return by_coef @ coefficient_influence(table).T + through_hazards
