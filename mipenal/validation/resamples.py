"""The analysis repeated on one resample, and its predictions of the subjects that it did not see."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..exceptions import quiet
from ..results.selection import SelectionResults
from .predictor import Predicted, Predictor, own_fits
from .procedure import Procedure
from .scored_subjects import Subjects, may_be_outside


class Outcome(NamedTuple):
    """Of one resample. ``apparent`` holds the measures of a bootstrap sample on its own subjects."""

    selected: list[str] | None = None
    predicted: Predicted | None = None
    apparent: dict[str, float] | None = None
    failure: str | None = None


def mean_measures(subjects: Subjects, predicted: Predicted, horizon: float | None) -> dict[str, float]:
    by_set = [own.measures() for own in subjects.scored(predicted, horizon)]
    return {name: float(np.mean([own[name].value for own in by_set])) for name in by_set[0]}


@dataclass(frozen=True, kw_only=True)
class Repeater:
    procedure: Procedure
    imputations: list[pd.DataFrame]  # of all subjects, with their outcome's help
    horizon: float | None
    complete_at_use: bool
    refit: bool

    def _fit(self, rows: Array, rng: np.random.Generator) -> tuple[Predictor, list[str]]:
        res = self.procedure.fit(rows, rng)
        if not isinstance(res, SelectionResults):
            return Predictor(own_fits(res), self.horizon), list(res._core.source.terms())
        if not res.converged:
            raise ValueError("The selector did not converge, or its unpenalised terms separate the outcome.")
        return Predictor(own_fits(res.refit() if self.refit else res), self.horizon), res.selected

    def _predict(
        self, predictor: Predictor, frames: list[pd.DataFrame], rows: Array, rng: np.random.Generator
    ) -> Predicted:
        spec = self.procedure.design.whole_spec.take(rows)
        needed = {*spec.formula.predictor_columns, *spec.strata_columns, spec.offset_column}
        hidden = [name for name in spec.formula.outcome.columns if name not in needed]
        frames = [frame.drop(columns=hidden) for frame in frames]
        offset = spec.offset if isinstance(spec.offset, np.ndarray) else None
        strata = None if spec.strata is None or self.horizon is None else spec.strata.labels
        predicted = predictor.predict(frames[0] if len(frames) == 1 else frames, rng, offset, strata, clamp=True)
        return predicted if self.complete_at_use else predicted.averaged()

    def _as_in_use(self, rows: Array) -> list[pd.DataFrame]:
        gaps = self.procedure.gaps
        return [frame.take(rows) for frame in (self.imputations if gaps is None else [gaps])]

    def fold(self, held_out: Array, rng: np.random.Generator) -> Outcome:
        """``held_out`` marks subjects of the design."""
        procedure = self.procedure
        counted = procedure.design.stack.weight > 0
        predictor, selected = self._fit(procedure.rows_of(counted & ~held_out, rng), rng)
        known = ~may_be_outside(procedure.design)[held_out]
        rows = procedure.design.subjects[held_out][known]
        frames = self._as_in_use(rows)
        if self.complete_at_use and not procedure.shares_imputations:
            # On their own: the training rows' imputation model would plant its chance associations in them.
            frames = procedure.imputed_frames(rows, rng)
        return Outcome(selected, self._predict(predictor, frames, rows, rng).placed(known))

    def bootstrap(self, counts: Array, rng: np.random.Generator) -> Outcome:
        """``counts`` tells how often each subject of the design is drawn."""
        procedure = self.procedure
        everyone = procedure.design.subjects
        outside = np.setdiff1d(procedure.rows_of(counts > 0, rng), everyone)
        predictor, selected = self._fit(np.sort(np.append(np.repeat(everyone, counts), outside)), rng)
        apparent = mean_measures(Subjects.of_design(predictor.design), predictor.predict(None, rng), self.horizon)
        known = ~may_be_outside(procedure.design)
        rows = everyone[known]
        frames = [frame.take(rows) for frame in self.imputations] if self.complete_at_use else self._as_in_use(rows)
        return Outcome(selected, self._predict(predictor, frames, rows, rng).placed(known), apparent)


def resample(repeater: Repeater, task: tuple[Array, np.random.Generator]) -> Outcome:
    """A fold comes as a mask, and a bootstrap sample as counts."""
    subjects, rng = task
    try:
        with quiet():
            return repeater.fold(subjects, rng) if subjects.dtype == bool else repeater.bootstrap(subjects, rng)
    except ValueError as error:
        return Outcome(failure=str(error))
