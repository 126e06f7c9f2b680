"""ABSLOPE's normal model of the predictors, by which it predicts rows with gaps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.normal import fill_gaps
from .._parallel import threads
from .._typing import Array, PerRow, Tables
from ..design.design import Design
from ..design.filling import Filling
from ..design.new_data import given_offset, read_new_data, require_offset
from ..fitting.fitted import Fit, PointPredictions, Predictions
from ..formula.splines import clamped_splines
from ..results.selection_core import Selection
from ..solvers import saem as abslope

Rotations = list[tuple[slice, Array]]  # for each term of several columns: those, and what makes them orthogonal


@dataclass(frozen=True)
class NormalModel:
    """The normal model of some columns of ``design``, on the scale (x @ rotation - centre) / scale."""

    design: Design
    columns: Array
    rotations: Rotations
    centre: Array
    scale: Array
    covariance: Array | None
    table: Array | None  # the standardised rows, if they were complete and no covariance was needed to fit them
    coef: Array
    mean_outcome: float

    def coef_for(self, design: Design) -> Array:
        """The same fit as coefficients of the centred columns of ``design``, which has this one's coding.

        The fit is  mean_outcome + ((x - self.design.centre) @ rotation - centre) / scale @ coef.
        """
        of_rotated = self.coef / self.scale
        coef = np.zeros(len(design.column_names))
        coef[self.columns] = rotated(of_rotated[None].copy(), [(at, turn.T) for at, turn in self.rotations])[0]
        shift_of_centre = design.centre - self.design.centre
        coef[0] = self.mean_outcome - of_rotated @ self.centre + coef @ shift_of_centre
        return coef

    def predict(self, x: Array, gaps: Array) -> Array:
        """From the columns of the centred design, with each gap at its mean given the row's other cells."""
        z = np.ascontiguousarray((rotated(x[:, self.columns], self.rotations) - self.centre) / self.scale)
        covariance = abslope.shrunk_covariance(self.table) if self.table is not None else np.asarray(self.covariance)
        gaps = np.ascontiguousarray(gaps[:, self.columns]).view(np.uint8)
        fill_gaps(z, gaps, abslope.precision_of(covariance), np.zeros(z.shape[1]), np.zeros(len(z)))
        return self.mean_outcome + z @ self.coef


@dataclass(frozen=True)
class NormalFit(Fit):
    """It puts each gap of a table at its mean given the row's other predictors, if it has its ``normal`` model."""

    normal: NormalModel | None = None

    def through_gaps(self, new_data: Tables, offset: PerRow) -> tuple[pd.Series, Array] | None:
        """The predictions and the offset of one table with gaps that matter; None for any other rows."""
        if self.normal is None:
            return None
        base = self.normal.design
        if new_data is None and base.m == 1 and base.data.original is not None:
            new_data = base.data.original
            shown = slice(None) if base.spec.counting is None else base.spec.counting.representatives
            new_data = new_data.iloc[shown]
            offset = base.spec.take(shown).offset if offset is None else offset
        frames = [] if new_data is None else list(map(Filling(base).with_derived, read_new_data(base, new_data)))
        needed = base.columns_of(self.terms)
        is_whole_table = len(frames) == 1 and all(name in frames[0] for name in needed)
        if not (is_whole_table and any(frames[0][name].hasnans for name in needed)):
            return None

        (frame,) = frames
        base.require_rowwise(self.terms, frames)
        require_offset(base, offset)
        named = {"the new data": frame}
        offsets = given_offset(base, offset, named)
        offsets = base.spec.offsets(named) if offsets is None else offsets
        with threads(1):
            predicted = self.normal.predict(*with_gaps(base, frame, self.terms))
        return pd.Series(predicted + offsets[0], index=frame.index), offsets

    def point_predictions(self, new_data: Tables, **options: Any) -> Predictions:
        with clamped_splines(options.get("clamp", False)):
            filled = None if new_data is None else self.through_gaps(new_data, options.get("offset"))
        if filled is None:
            return super().point_predictions(new_data, **options)
        eta, offsets = filled
        return PointPredictions(eta.to_numpy()[None], offsets, np.zeros(offsets.shape))


@dataclass(frozen=True, kw_only=True, eq=False)
class NormalSelection(Selection):
    """ABSLOPE's selection. Its ``normal`` model of the predictors goes with the subjects' data."""

    normal: NormalModel | None

    @cached_property
    def fit(self) -> Fit:
        coef = self.coef[None, self.design.columns(self.terms)]
        return NormalFit(self.design, self.terms, coef, normal=self.normal)


def rotated(x: Array, rotations: Rotations) -> Array:
    for block, rotation in rotations:
        x[:, block] = x[:, block] @ rotation
    return x


def orthogonal_terms(x: Array, starts: Array, names: list[str]) -> Rotations:
    rotations = []
    for t in np.flatnonzero(np.diff(starts) > 1):
        block = slice(*starts[t : t + 2])
        sd = x[:, block].std(axis=0) + 1e-300
        _, values, vectors = np.linalg.svd((x[:, block] - x[:, block].mean(axis=0)) / sd, full_matrices=False)
        if values[-1] < 1e-7 * values[0] or len(values) < len(sd):
            raise ValueError(f"The columns of {names[t]} are collinear with the intercept or with each other.")
        rotations.append((block, vectors.T / values / sd[:, None]))
    return rotations


def with_gaps(design: Design, frame: pd.DataFrame, selected: Array) -> tuple[Array, Array]:
    """The centred design of incomplete rows, and which of its cells are gaps.

    A term that was not selected only helps to fill the others. Where it cannot be computed, it counts as missing.
    """
    known = design.data._core.frames[0]
    predictors = design.spec.formula.predictor_columns
    frame = frame.loc[:, frame.columns.isin(predictors)].reindex(columns=predictors)
    observed = design.observed_terms(frame)
    # Any valid value lets the formula be computed. The fit's own subjects keep theirs, for terms such as x - x.mean().
    own_subjects = frame.index.equals(known.index)
    filled = frame.copy()
    for name in predictors:
        if (gaps := frame[name].isna().to_numpy()).any():
            stand_in = known[name].to_numpy(object) if own_subjects else known[name].iloc[0]
            filled[name] = frame[name].astype(object).mask(gaps, stand_in).infer_objects()

    x = design.coding.matrix(filled, "the new data", selected)
    for term in np.setdiff1d(np.arange(len(design.term_names)), selected)[:, None]:
        try:
            design.require_rowwise(term, [frame])
            design.coding.writer(term).write(filled, "the new data", x)
        except ValueError:
            observed[:, term] = False
    return x - design.centre, np.repeat(~observed, design.widths, axis=1) | ~np.isfinite(x)
