"""The analysis repeated on one resample, and its predictions of the rows that are scored."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..data.frames import Frames
from ..exceptions import quiet
from ..fitting.fitted import Fit, Predictions
from ..results.selection_core import Selection
from .intervals import MODELS
from .measures import Measure
from .procedure import Procedure
from .scored_rows import Horizon, ScoredRows, maybe_outside
from .thresholds import Thresholds

Role: TypeAlias = Literal["held_out", "bootstrap", "given"]


class Resample(NamedTuple):
    """What one resample gave.

    ``apparent`` holds the measures of a bootstrap sample on its own rows. A fold's predictions ``of_all_rows`` show how
    its model differs from the others. They have seen the outcome, so they only serve the intervals.
    """

    selected: list[str] | None = None
    predicted: Predictions | None = None
    apparent: dict[str, float] | None = None
    of_all_rows: Predictions | None = None
    failure: str | None = None


def gathered(parts: list[tuple[Array, Predictions]], n: int) -> tuple[Predictions, Array]:
    """The predictions of some marked rows each, side by side, and the number of each row's part or -1."""
    fullest = max((predicted for _, predicted in parts), key=lambda predicted: len(predicted[0]))
    joined = np.zeros((len(fullest), *fullest[0].shape[:-1], n))
    part = np.full(n, -1)
    for k, (marked, predicted) in enumerate(parts):
        joined[..., marked] = predicted
        part[marked] = k
    return type(fullest)(*joined), part


def mean_values(by_set: list[dict[str, Measure]]) -> dict[str, float]:
    """Each measure's mean over the sets of predictions."""
    return {name: float(np.mean([measures[name].value for measures in by_set])) for name in by_set[0]}


@dataclass(frozen=True, kw_only=True)
class Repeater:
    """All that a worker needs to run any resample. ``imputations`` are of all rows, and have seen their outcome."""

    procedure: Procedure
    imputations: Frames
    horizon: Horizon | None
    thresholds: Thresholds
    complete_at_use: bool
    refit: bool
    rows_by_level: dict[str, Array]

    @property
    def _time(self) -> float | None:
        return None if self.horizon is None else self.horizon.time

    @cached_property
    def _gaps(self) -> pd.DataFrame:
        """The table before imputation, without the outcome."""
        assert self.procedure.reimputation is not None
        roles = self.procedure.design.spec.roles
        return self.procedure.reimputation.gaps.drop(columns=[n for n in roles.outcome if n not in roles.inputs])

    @cached_property
    def _inputs(self) -> Frames:
        """The given imputations of what a prediction needs."""
        return self.imputations.select(self.procedure.design.spec.roles.inputs)

    def _require_levels(self, training: Array) -> None:
        """A penalised model would be fitted all the same, and give such a level no chance."""
        if lacking := [level for level, rows in self.rows_by_level.items() if not rows[training].any()]:
            raise ValueError(
                f"None of the resample's subjects was observed at the outcome's level {listing(lacking)}, so its model "
                "could not predict that. Merge a rare level with another."
            )

    def _fit(self, rows: Array, rng: np.random.Generator) -> tuple[Fit, list[str]]:
        """The model of some rows, and the names of its terms."""
        analysis = self.procedure.repeat(rows, rng)
        if not isinstance(analysis, Selection):
            return analysis.fit, list(analysis.terms())
        if not analysis.notes.converged:
            raise ValueError("The selector did not converge, or its unpenalised terms separate the outcome.")
        return (analysis.refit() if self.refit else analysis).fit, analysis.selected

    def _tables(self, rows: Array, role: Role, rng: np.random.Generator) -> list[pd.DataFrame]:
        """Some rows as the model is to meet them: with their gaps, or as imputations. The "given" ones cost nothing."""
        reimputation = None if role == "given" else self.procedure.reimputation
        if reimputation is not None and not self.complete_at_use:
            return [self._gaps.take(rows)]
        if reimputation is not None and role == "held_out":
            # On their own: the training rows' imputation model would plant its chance associations in them.
            return self.procedure.imputed_frames(rows, rng)
        return [frame.take(rows) for frame in self._inputs]

    def _predict(self, fit: Fit, marked: Array, role: Role, rng: np.random.Generator) -> Predictions:
        """Predictions of the design's ``marked`` rows. Those that may be outside its subset get zeros."""
        design = self.procedure.design
        is_inside = ~maybe_outside(design)[marked]
        rows = design.rows[marked][is_inside]
        spec = design.whole_spec.take(rows)
        tables = self._tables(rows, role, rng)
        predicted = fit.point_predictions(
            tables[0] if len(tables) == 1 else tables,
            horizon=self._time,
            offset=spec.offset if isinstance(spec.offset, np.ndarray) else None,
            strata=None if spec.strata is None or self.horizon is None else spec.strata.labels,
            rng=rng,
            clamp=True,
            as_one=not self.complete_at_use or role == "given",
        )
        return gathered([(is_inside, predicted)], len(is_inside))[0]

    def _predict_all(self, fit: Fit, rng: np.random.Generator) -> Predictions | None:
        """A failure here does not make the fold fail. The intervals then rest on the other folds' models."""
        with suppress(ValueError):
            counted = self.procedure.design.sample.ever_counted
            return gathered([(counted, self._predict(fit, counted, "given", rng))], len(counted))[0]
        return None

    def fold(self, held_out: Array, rng: np.random.Generator, predicts_all: bool) -> Resample:
        """``held_out`` marks the rows of the design that are predicted from the others."""
        training = self.procedure.design.sample.ever_counted & ~held_out
        self._require_levels(training)
        fit, selected = self._fit(self.procedure.rows_of(training, rng), rng)
        predicted = self._predict(fit, held_out, "held_out", rng)
        return Resample(selected, predicted, of_all_rows=self._predict_all(fit, rng) if predicts_all else None)

    def bootstrap(self, counts: Array, rng: np.random.Generator) -> Resample:
        """``counts`` tells how often each row of the design is drawn. All rows are predicted."""
        self._require_levels(counts > 0)
        inside = self.procedure.design.rows
        outside = np.setdiff1d(self.procedure.rows_of(counts > 0, rng), inside)
        fit, selected = self._fit(np.sort(np.append(np.repeat(inside, counts), outside)), rng)
        in_sample = fit.point_predictions(None, horizon=self._time)
        sets = ScoredRows.of_design(fit.design, self.thresholds).scored(in_sample, self.horizon)
        apparent = mean_values([scored.measures() for scored in sets])
        return Resample(selected, self._predict(fit, np.ones(len(inside), bool), "bootstrap", rng), apparent)


def run_resample(repeater: Repeater, task: tuple[int, tuple[Array, np.random.Generator]]) -> Resample:
    """After its number, a fold comes as a mask, and a bootstrap sample as counts."""
    number, (rows, rng) = task
    try:
        with quiet():
            return repeater.fold(rows, rng, number < MODELS) if rows.dtype == bool else repeater.bootstrap(rows, rng)
    except ValueError as error:
        return Resample(failure=str(error))
