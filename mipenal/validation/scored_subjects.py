"""The subjects that predictions are scored on."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._checks import listing, suggestion
from .._typing import Array
from ..data.imputed import ImputedData
from ..design.design import Design
from ..families import Family
from ..families.response import Response
from ..families.survival import SurvivalResponse
from ..formula.row_values import is_column_name, named_frames
from ..sample.sampling import Sampling
from .measures import Scored
from .predictor import Predicted


def may_be_outside(design: Design) -> Array:
    """Those whose place in the subset was imputed, with their outcome's help. In use, the model would not meet them."""
    subset = design.spec.subset
    return np.asarray(design.filled_cells([] if subset is None else list(subset.columns)).any(axis=1))


def scored_columns(design: Design) -> list[Hashable]:
    """What must have been observed. A count says nothing without its time at risk."""
    exposure = design.spec.offset_columns if design.family.outcome_kind == "count" else ()
    return list(dict.fromkeys([*design.spec.formula.outcome.columns, *exposure]))


@dataclass(frozen=True)
class Subjects:
    """``response`` and ``weights`` have a row for each imputation, or one for all. Unknown outcomes have no weight."""

    family: Family
    response: Response
    weights: Array
    sampling: Sampling
    notes: tuple[str, ...] = ()

    @classmethod
    def of_design(cls, design: Design) -> "Subjects":
        stack = design.stack
        unknown = design.filled_cells(scored_columns(design)).any(axis=1)
        uncertain = may_be_outside(design)
        subjects = cls(design.family, stack.response, stack.weights * ~(unknown | uncertain), design.sampling)
        counted = stack.weight > 0
        return subjects.noting(int(np.sum(unknown & counted)), int(np.sum(uncertain & ~unknown & counted)))

    def noting(self, unknown: int, uncertain: int) -> "Subjects":
        if not self.weights.any(axis=1).all():
            raise ValueError("No subject has an observed outcome, so there is nothing to score.")
        lacking = "outcome or exposure" if self.family.outcome_kind == "count" else "outcome"
        reasons = {
            f"their {lacking} was not observed": unknown,
            "a column that decides the subset is missing": uncertain,
        }
        notes = [f"Not scored, since {reason}: {count:,} subjects." for reason, count in reasons.items() if count]
        return replace(self, notes=(*self.notes, *notes))

    @property
    def count(self) -> int:
        return round(np.count_nonzero(self.weights, axis=1).mean())

    @property
    def _strata_vary(self) -> bool:
        response = self.response
        return isinstance(response, SurvivalResponse) and bool((response.strata != response.strata[0]).any())

    def scored(self, predicted: Predicted, horizon: float | None, fold: Array | None = None) -> list[Scored]:
        """A subject whose ``fold`` is negative has no prediction."""
        fold = np.zeros(self.weights.shape[1], np.intp) if fold is None else fold
        if len(predicted.eta) == 1 and self._strata_vary:
            predicted = Predicted(*(np.repeat(values, len(self.response.values), axis=0) for values in predicted))
        sets = []
        for d, values in enumerate(zip(*predicted)):
            own = d % len(self.response.values)
            # One prediction for all imputations counts with their mean weight.
            weight = self.weights[d] if len(self.weights) == len(predicted.eta) else self.weights.mean(axis=0)
            eta, offset, log_hazard = np.where(weight > 0, values, 0)  # those of the others may overflow
            with np.errstate(over="ignore"):
                risk = None if horizon is None else -np.expm1(-np.exp(log_hazard))
            sets.append(
                Scored(
                    family=self.family,
                    response=self.response.with_copies(slice(own, own + 1)),
                    weight=weight * (fold >= 0),
                    eta=eta,
                    offset=offset,
                    fold=np.maximum(fold, 0),
                    risk=risk,
                    horizon=horizon,
                )
            )
        return sets


def _sampling(design: Design, frames: list[pd.DataFrame]) -> tuple[Sampling, list[str]]:
    given = design.spec.sampled_by
    if design.sampling.weights is None and design.sampling.clusters is None:
        return Sampling(), []
    if given is not None:
        names = given["survey"].columns if given["survey"] else filter(is_column_name, given.values())
        if all(name in frames[0] for name in names):
            return Sampling.read(
                given["weights"], given["groups"], given["survey"], named_frames(frames, "the new data")
            ), []
    return Sampling(), ["The new data lack the fit's weights or clusters, and are scored as a simple random sample."]


def _response(design: Design, frames: list[pd.DataFrame]) -> Response:
    spec = design.spec
    # Pairs are compared within strata, if those are known.
    strata = (
        spec.strata if spec.strata_columns and not frames[0][list(spec.strata_columns)].isna().any(axis=None) else None
    )
    named = named_frames(frames, "the new data")
    fitted = design.stack.response if design.has_data else None
    return replace(spec, strata=strata).with_strata_of(named).new_response(named, fitted)


def new_subjects(design: Design, frames: list[pd.DataFrame], unknown: Array) -> tuple[Subjects, Array]:
    """Those of other ``frames`` that can be scored, and their positions. ``unknown`` marks imputed outcomes."""
    spec = design.spec
    if lacking := [name for name in [*spec.formula.outcome.columns, *spec.strata_columns] if name not in frames[0]]:
        raise ValueError(
            f"Scoring needs {listing(lacking)} in the new data.{suggestion(lacking[0], frames[0].columns)}"
        )
    sampling, notes = _sampling(design, frames)
    inside = np.ones((1, len(frames[0])), bool)
    uncertain = np.zeros(len(frames[0]), bool)
    if spec.subset is not None:
        if design.has_data and all(name in frames[0] for name in spec.subset.columns):
            inside = np.array([spec.subset.holds(frame) for frame in frames])
            uncertain = frames[0][list(spec.subset.columns)].isna().any(axis=1).to_numpy()
            if len(frames) > 1:
                varies = ImputedData.from_aligned(frames).filled_cells(list(spec.subset.columns)).any(axis=1)
                uncertain = uncertain | (varies & inside.any(axis=0))
            inside &= ~uncertain
        else:
            notes.append(f"All new rows are scored, although the fit was to the subset {spec.subset.text}.")
    scored = [name for name in scored_columns(design) if name in frames[0]]
    unknown = unknown | frames[0][scored].isna().any(axis=1).to_numpy()
    rows = np.flatnonzero(inside.any(axis=0) & ~unknown)
    if len(rows) < 2:
        raise ValueError("The new data have fewer than two subjects with an observed outcome.")
    sampling = sampling.within(rows)
    weights = inside[:, rows] * (1.0 if sampling.weights is None else sampling.weights)
    response = _response(design, [frame.take(rows) for frame in frames])
    subjects = Subjects(design.family, response, weights / weights.sum(axis=1, keepdims=True), sampling, tuple(notes))
    return subjects.noting(int(np.sum(unknown & inside.any(axis=0))), int(uncertain.sum())), rows
