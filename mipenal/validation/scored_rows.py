"""The rows that predictions are scored on: their outcomes, and how much each counts."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.design import Design
from ..families import Family, for_scoring
from ..families.response import Response
from ..families.survival import SurvivalResponse
from ..fitting.fitted import Fit, PointPredictions, Predictions
from ..fitting.protocol import Scale
from ..report.record import Count, Counts
from ..sample.sample import Sample
from .events import OutcomeLevels
from .scheme import RowWeighing, Scoring
from .scored import Periods, Scored, ScoredTimes
from .scored_levels import scored_levels
from .thresholds import NO_THRESHOLDS, Thresholds


def scored_columns(design: Design) -> list[Hashable]:
    """What must have been observed for a row to be scored. A count says nothing without its time at risk."""
    roles = design.spec.roles
    exposure = roles.offset if design.family.outcome.has_exposure else ()
    return list(dict.fromkeys([*roles.outcome, *exposure]))


def maybe_outside(design: Design) -> Array:
    """The rows whose place in the subset was imputed, with their outcome's help. They may not belong to it."""
    return np.asarray(design.filled_cells(list(design.spec.roles.subset)).any(axis=1))


class Horizon(NamedTuple):
    """The time by which risks are judged, and the way from a fit's predictions at that time to risks."""

    time: float
    scale: Scale

    @classmethod
    def read(cls, fit: Fit, horizon: float | None) -> "Horizon | None":
        time = fit.read_horizon(horizon)
        if time is not None and fit.failure is not None:
            raise ValueError(fit.failure)
        if time is None:
            return None
        fit.question_risks()
        return cls(time, fit.outcome(time).scale)


class Unscored(NamedTuple):
    """Marks of the rows that count in a model but cannot be scored, for each reason."""

    unobserved: Array
    maybe_outside: Array

    @property
    def rows(self) -> Array:
        return self.unobserved | self.maybe_outside

    def with_whole_subjects(self, subjects: Array, counted: Array) -> "Unscored":
        """A follow-up is one outcome, so all its periods are left out if one is."""
        unobserved, outside = (np.isin(subjects, subjects[marks]) & counted for marks in self)
        return Unscored(unobserved, outside & ~unobserved)

    def tally(self, subjects: Array | None, counted: Array) -> tuple[int, int, str]:
        """The number for each reason, and its noun: subjects if they are known and left out whole, else rows."""
        if subjects is None or np.isin(subjects[self.rows], subjects[counted & ~self.rows]).any():
            return int(self.unobserved.sum()), int(self.maybe_outside.sum()), "row"
        unobserved, outside = self.with_whole_subjects(subjects, counted)
        return len(np.unique(subjects[unobserved])), len(np.unique(subjects[outside])), "subject"


@dataclass(frozen=True)
class ScoredRows:
    """Some rows with their outcomes. In the ``sample``, those that cannot be scored have no weight.

    ``unscored`` is the `Unscored.tally` of these, and of any that were dropped.
    """

    family: Family
    response: Response
    sample: Sample
    unscored: tuple[int, int, str]
    thresholds: Thresholds = NO_THRESHOLDS

    @classmethod
    def of_design(cls, design: Design, thresholds: Thresholds = NO_THRESHOLDS) -> "ScoredRows":
        """The rows that a model was fitted to. An outcome that was imputed is never scored."""
        sample = design.sample
        counted = sample.ever_counted
        unobserved = design.filled_cells(scored_columns(design)).any(axis=1) & counted
        unscored = Unscored(unobserved, maybe_outside(design) & ~unobserved & counted)
        if sample.has_periods:
            unscored = unscored.with_whole_subjects(sample.subjects, counted)
        tally = unscored.tally(sample.subjects if sample.knows_subjects else None, counted)
        sample = replace(sample, weights=sample.weights * ~unscored.rows)
        if not sample.counted.any(axis=1).all():
            raise ValueError("No subject has an observed outcome, so there is nothing to score.")
        return cls(design.family, design.stack.response, sample, tally, thresholds)

    # How much each row counts

    @cached_property
    def weighing(self) -> RowWeighing:
        """Measurements share their subject's weight. That would bias periods, of which early events leave fewer."""
        if not self.sample.has_repeats:
            return "rows"
        return "periods" if self.sample.repeats_are_periods(self.family.events(self.response)) else "shared"

    @cached_property
    def weights(self) -> Array:
        """(m, n): the weights in the measures."""
        sample = self.sample
        return sample.weights / sample.side_by_side if self.weighing == "shared" else sample.weights

    @cached_property
    def _periods(self) -> Periods | None:
        """What joins the periods of each subject, where a measure is of their total."""
        sample = self.sample
        if self.weighing != "periods" or not (sample.has_periods or sample.has_exposure):
            return None
        return Periods(sample.subjects, np.asarray(sample.first_rows.any(axis=0)))

    # Predictions beside the outcomes

    @cached_property
    def _responses(self) -> list[Response]:
        return [self.response.with_copies(slice(d, d + 1)) for d in range(len(self.response.values))]

    @cached_property
    def _strata_vary(self) -> bool:
        strata = self.family.baseline_groups(self.response)
        return strata is not None and bool((strata != strata[0]).any())

    def scored(self, predicted: Predictions, horizon: Horizon | None, fold: Array | None = None) -> list[Scored]:
        """A `Scored` for each set of predictions. A row whose ``fold`` is negative has no prediction."""
        sets = list(zip(*predicted))
        if len(sets) == 1 and self._strata_vary:
            sets *= len(self._responses)
        # One prediction for all imputations counts with their mean weight.
        weights = self.weights if len(self.weights) == len(sets) else [self.weights.mean(axis=0)] * len(sets)
        fold = np.zeros(self.sample.n, np.intp) if fold is None else fold
        return [
            self._scored(type(predicted)(*values), response, weight * (fold >= 0), np.maximum(fold, 0), horizon)
            for values, response, weight in zip(sets, cycle(self._responses), weights)
        ]

    def _scored(
        self, predicted: Predictions, response: Response, weight: Array, fold: Array, horizon: Horizon | None
    ) -> Scored:
        parts: dict[str, Any] = {"weight": weight, "fold": fold}
        parts |= {"thresholds": self.thresholds, "subjects": self.sample.subjects}
        counted = np.where(weight > 0, predicted, 0)  # those of the other rows may overflow
        if not isinstance(predicted, PointPredictions):
            return scored_levels(self.family, counted[0], response=response, **parts)
        eta, offset, at_horizon = counted
        family, eta, offset = for_scoring(self.family, eta, offset)
        parts |= {"family": family, "eta": eta, "offset": offset}
        if not isinstance(response, SurvivalResponse):
            return Scored(response=response, periods=self._periods, **parts)
        if horizon is None:
            return ScoredTimes(response=response, **parts)
        with np.errstate(over="ignore"):
            risk = horizon.scale.inverse(at_horizon)
        return ScoredTimes(response=response, periods=self._periods, horizon=horizon.time, risk=risk, **parts)

    # Risks by a horizon

    def require_risks(self, horizon: float, inputs: pd.DataFrame) -> None:
        """Refuse a horizon by which risks cannot be judged. ``inputs`` has the rows' observed predictors."""
        sample = self.sample
        assert sample.follow_up is not None
        rows = np.flatnonzero(sample.ever_counted)
        start, stop, event = (part[0] for part in sample.follow_up.take(rows))
        if sample.has_periods and (
            reason := _not_one_risk(sample.subjects[rows], start, stop, event, inputs.take(rows))
        ):
            raise ValueError(f"Risks by a horizon cannot be judged, because {reason}. Leave out horizon=.")
        if not event[stop <= horizon].any() or not (stop >= horizon).any():
            raise ValueError(
                f"The horizon, {horizon:g}, must come after some events, and before the end of the follow-up."
            )

    # The record

    def _count(self, events: Array) -> Count:
        return Count.of(np.sum(events * self.sample.counted, axis=1))

    def rows_by_level(self) -> dict[str, Array]:
        """For an outcome with levels, marks of the scored rows that have each."""
        codes, counted = self.response.values[0], self.sample.ever_counted
        return {str(level): (codes == code) & counted for code, level in enumerate(self.family.levels)}

    def record(self, design: Design, horizon: float | None) -> Scoring:
        sample = self.sample
        events = self.family.events(self.response)
        by_horizon = None
        if horizon is not None and sample.follow_up is not None:
            by_horizon = self._count(sample.follow_up.event * (sample.follow_up.stop <= horizon)).mean
        unobserved, outside, unit = self.unscored
        return Scoring(
            model=design.record,
            outcome_label=design.labels.get(design.spec.formula.outcome.name),
            counts=Counts(
                rows=Count.of(sample.count_rows()),
                subjects=Count.of(sample.count_subjects()) if sample.knows_subjects else None,
                events=None if events is None else self._count(events),
                are_periods=sample.has_periods,
            ),
            weighing=self.weighing,
            horizon=horizon,
            thresholds=self.thresholds,
            may_compete=horizon is not None and bool(design.causes),
            events_by_horizon=by_horizon,
            needs_exposure=self.sample.has_exposure,
            unobserved=unobserved,
            maybe_outside=outside,
            unscored_unit=unit,
            levels=OutcomeLevels.of(self.family),
            absent_levels=tuple(level for level, rows in self.rows_by_level().items() if not rows.any()),
        )


def _not_one_risk(subjects: Array, start: Array, stop: Array, event: Array, inputs: pd.DataFrame) -> str | None:
    """Why start/stop rows do not give each subject one risk from time zero and one outcome, if they do not."""
    order = np.lexsort([start, subjects])
    continues = np.append(False, np.diff(subjects[order]) == 0)
    if (start[order] != np.where(continues, np.roll(stop[order], 1), 0)).any():
        return (
            "the rows of Surv(start, stop, event) do not follow each subject from time 0 without a break (subject= "
            "says whose they are)"
        )
    if np.roll(event[order], 1)[continues].any():
        return "some subjects have further rows after an event"
    changes = inputs.groupby(subjects).nunique().max() > 1
    return f"{changes.idxmax()!r} changes during a subject's follow-up" if changes.any() else None
