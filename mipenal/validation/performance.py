"""How well a fitted model predicts its own rows, or others."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import listing, suggestion
from .._parallel import threads
from .._typing import Array, Seed, Tables
from ..data.imputations import Imputations
from ..data.imputed import ImputedData
from ..design.design import Design
from ..design.filling import Filling
from ..design.new_data import read_new_data
from ..design.spreading import spread_new_rows
from ..exceptions import DataWarning, warn
from ..families.response import Response
from ..fitting.fitted import Fit
from ..formula.row_values import named_frames
from ..sample.counting import Counting
from ..sample.sample import Sample
from ..sample.subjects import Basis, FollowUp
from .curves import find_curves, find_event_curves
from .findings import Findings
from .held_out import HeldOut, Predicted
from .measures import Measure, pooled
from .scheme import Scoring
from .scored import Scored
from .scored_rows import Horizon, ScoredRows, Unscored, scored_columns
from .thresholds import GivenThresholds, Thresholds
from .validation_results import Performance
from .validation_text import MAY_SCORE_FILLED

NEW = "the new data"


class Assessment(NamedTuple):
    """A model's predictions of some rows, beside their outcomes."""

    rows: ScoredRows
    sets: list[Scored]
    scoring: Scoring

    def measures(self) -> dict[str, list[Measure]]:
        """Each measure in each of the sets."""
        by_set = [scored.measures() for scored in self.sets]
        return {name: [measures[name] for measures in by_set] for name in by_set[0]}


def pooled_table(measures: dict[str, list[Measure]], sample: Sample) -> pd.DataFrame:
    """A row for each measure, pooled over the sets."""
    found = {name: pooled(name, by_set, sample) for name, by_set in measures.items()}
    return pd.DataFrame(found, index=["estimate", "lower", "upper"]).T


def hides_filled_cells(data: Imputations, names: Sequence[Hashable]) -> bool:
    """Whether some of these columns were imputed, in cells that are not exactly known."""
    return any(map(data.history.rests_on_filled, data.unsure(names)))


def _observed_inputs(design: Design, data: Imputations) -> pd.DataFrame:
    names = [name for name in design.spec.roles.inputs if name in data.columns]
    return data.frames.select(names)[0].mask(data.filled(names))


def _question_subjects(rows: ScoredRows) -> None:
    if rows.sample.knows_subjects:
        rows.sample.question_subjects()


def assess_apparent(fit: Fit, horizon: Horizon | None, thresholds: Thresholds) -> Assessment:
    """On the rows that the model was fitted to, in each of their imputations."""
    design = fit.design
    rows = ScoredRows.of_design(design, thresholds)
    data = design.all_data._core
    _question_subjects(rows)
    time = None if horizon is None else horizon.time
    if time is not None:
        rows.require_risks(time, _observed_inputs(design, data).take(design.rows))
    scoring = replace(rows.record(design, time), may_score_filled=hides_filled_cells(data, scored_columns(design)))
    return Assessment(rows, rows.scored(fit.point_predictions(None, horizon=time), horizon), scoring)


def _has_gaps(frame: pd.DataFrame, names: Sequence[Hashable]) -> Array:
    """Marks the rows with a gap in any of these columns, as far as the frame has them."""
    gaps = [pd.isna(frame[name].array) for name in names if name in frame]
    return np.any([np.zeros(len(frame), bool), *gaps], axis=0)


def _taken(frames: list[pd.DataFrame], rows: Array) -> list[pd.DataFrame]:
    return frames if len(rows) == len(frames[0]) else [frame.take(rows) for frame in frames]


def _new_imputations(design: Design, new_data: Tables) -> Imputations:
    """The new rows with the columns that the fit's data derive, and with all that is known of their filled cells."""
    given = read_new_data(design, new_data)
    filling = Filling(design)
    frames = [filling.with_derived(frame) for frame in given]
    roles = design.spec.roles
    if lacking := [name for name in [*roles.outcome, *roles.strata] if name not in frames[0]]:
        raise ValueError(
            f"Scoring needs {listing(lacking)} in the new data.{suggestion(lacking[0], frames[0].columns)}"
        )
    observed = new_data._core.observed if isinstance(new_data, ImputedData) else None
    return Imputations.of(frames, None if observed is None else filling.with_derived(observed))


def _new_members(design: Design, data: Imputations) -> tuple[Array, Array] | None:
    """The (m, n) members of the fit's subset, and the rows whose place was not observed. None if they cannot tell."""
    subset = design.spec.subset
    names = design.spec.roles.subset
    if subset is None:
        return np.ones((1, data.nobs), bool), np.zeros(data.nobs, bool)
    if not all(name in data.columns for name in names):
        return None
    try:
        inside = np.array([subset.holds(frame) for frame in data.frames])
    except (KeyError, ValueError):
        if design.has_data:
            raise
        return None  # the subset's function, or the values that it names, went with the data
    is_empty = _has_gaps(data.frames[0], names)
    return inside, is_empty | (data.filled(names).any(axis=1) & inside.any(axis=0))


def _new_response(design: Design, frames: list[pd.DataFrame], counting: Counting | None) -> Response:
    """The outcome, coded as in the fit. Pairs are compared within strata, if those are known."""
    spec = replace(design.spec, counting=counting)
    if not spec.roles.strata or _has_gaps(frames[0], spec.roles.strata).any():
        spec = replace(spec, strata=None)
    named = named_frames(frames, NEW)
    return spec.with_strata_of(named).new_response(named, design.stack.response if design.has_data else None)


def assess_new(fit: Fit, new_data: Tables, horizon: Horizon | None, thresholds: Thresholds, rng: Seed) -> Assessment:
    """On other rows, which are weighted, clustered and restricted as the fit's were if they have the columns."""
    design = fit.design
    spec, data, copied_subjects = spread_new_rows(design.spec, _new_imputations(design, new_data))
    frames = list(data.frames)
    members = _new_members(design, data)
    inside, uncertain = members or (np.ones((1, data.nobs), bool), np.zeros(data.nobs, bool))
    inside = inside & ~uncertain
    outcome = [name for name in scored_columns(design) if name in data.columns]
    is_unobserved = data.filled(outcome).any(axis=1) | _has_gaps(frames[0], outcome)
    unscored = Unscored(is_unobserved & inside.any(axis=0), uncertain)
    eligible = inside.any(axis=0) | uncertain
    if np.count_nonzero(eligible & ~unscored.rows) < 2:
        raise ValueError("The new data have fewer than two subjects with an observed outcome.")

    sampling = spec.named.sampling(named_frames(frames, NEW), inside & ~unscored.rows, copied_subjects)
    if spec.counting is not None and spec.has_trials:
        sampling = replace(sampling, trial_rows=np.cumsum(spec.counting.turns == 0) - 1)
    subjects = sampling.subjects if sampling.basis is Basis.STATED else None
    if subjects is not None and design.record.counts.are_periods:
        unscored = unscored.with_whole_subjects(subjects, eligible)
    kept = np.flatnonzero(eligible & ~unscored.rows)
    response = _new_response(design, _taken(frames, kept), spec.counting and spec.counting.take(kept))
    sample = Sample.of(
        sampling.within(kept),
        frames[0].index[kept],
        data.m,
        inside=inside[:, kept],
        has_exposure=spec.has_exposure,
        follow_up=FollowUp.of(response),
    )
    lacks_subjects = bool(spec.roles.subject) and subjects is None
    if lacks_subjects and design.record.counts.has_repeated_rows:
        sample = replace(sample, sampling=replace(sample.sampling, subjects=None, basis=Basis.UNKNOWN))
    elif subjects is None and sample.basis is Basis.ROWS:
        subjects = np.arange(data.nobs)
    rows = ScoredRows(design.family, response, sample, unscored.tally(subjects, eligible), thresholds)
    _question_subjects(rows)
    time = None if horizon is None else horizon.time
    if time is not None:
        rows.require_risks(time, _observed_inputs(design, data).take(kept))

    shown = kept
    if subjects is not None and _has_gaps(frames[0], spec.roles.inputs)[kept].any():
        # A trait may have been recorded on a row of the subject that has no outcome.
        shown = np.flatnonzero(eligible & np.isin(subjects, subjects[kept]))
    tables = _taken(frames, shown)
    predicted = fit.point_predictions(tables[0] if data.m == 1 else tables, horizon=time, rng=rng)
    predicted = type(predicted)(*(values[..., np.isin(shown, kept)] for values in predicted))
    lacking = {"weights or clusters": spec.named.lacks_design(frames[0]), "column of subjects": lacks_subjects}
    lacking["frequencies"] = design.record.has_frequency and spec.named.frequency not in data.columns
    scoring = replace(
        rows.record(design, time),
        is_new=True,
        may_score_filled=hides_filled_cells(data, outcome),
        lacking_sampling=tuple(filter(lacking.get, lacking)),
        ignores_subset=members is None,
    )
    return Assessment(rows, rows.scored(predicted, horizon), scoring)


def performance(
    fit: Fit, new_data: Tables, horizon: float | None, threshold: GivenThresholds, rng: Seed
) -> Performance:
    with threads(1):
        by = Horizon.read(fit, horizon)
        thresholds = Thresholds.read(threshold, fit.design.family.outcome, by is not None)
        if new_data is None:
            found = assess_apparent(replace(fit, design=fit.design.one_by_one()), by, thresholds)
        else:
            found = assess_new(fit, new_data, by, thresholds, rng)
        if found.scoring.may_score_filled:
            warn(MAY_SCORE_FILLED, DataWarning)
        measures = found.measures()
        findings = Findings(
            table=pooled_table(measures, found.rows.sample),
            curves=find_curves(found.sets, found.rows.sample),
            event_curves=find_event_curves(found.sets, found.rows.sample),
            scoring=found.scoring,
            held_out=HeldOut.of(found.rows, [Predicted.of(0, found.sets)], measures),
        )
        return Performance(findings)
