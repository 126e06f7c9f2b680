"""The record of a design, from which its headings, footnotes and sentences are written."""

from dataclasses import replace

import numpy as np

from ..families.response import Response
from ..formula.variables import Variable
from ..report.record import Code, Count, Counts, ModelWords, Offset, Outcome, Record, SurveyCounts
from ..sample.sample import Sample
from ..sample.sampling import Sampling
from ..sample.subjects import Basis
from .specification import Specification


def _code(variable: Variable) -> Code:
    return Code(variable.name, tuple(map(str, variable.columns)))


def _outcome(spec: Specification) -> Outcome:
    whole = _code(spec.formula.outcome)
    if (survival := spec.formula.survival) is None:
        levels = tuple(map(str, spec.family.levels))
        return Outcome(
            code=whole,
            event=None if spec.outcome_coding is None or levels else spec.outcome_coding.event,
            levels=levels,
            reference=levels[0] if spec.family.equation_names else None,
        )
    start = None if survival.start is None else _code(survival.start)
    return Outcome(code=whole, start=start, time=_code(survival.stop), status=_code(survival.event))


def _survey(sampling: Sampling) -> SurveyCounts | None:
    if (replicates := sampling.replicates) is not None:
        return SurveyCounts(df=float(replicates.df), replicates=len(replicates.scale))
    if (stages := sampling.stages) is not None:
        return SurveyCounts(df=float(stages.df), psus=len(stages.strata), strata=len(np.unique(stages.strata)))
    return None


def count_sample(sample: Sample, events: Count | None = None) -> Counts:
    """The PSUs of a survey are no clusters here: they have a record of their own."""
    is_clustered = sample.clusters is not None and sample.sampling.stages is None
    rows, trials = Count.of(sample.count_rows()), None
    if sample.sampling.trial_rows is not None:
        rows, trials = Count.of(list(map(sample.sampling.count_trial_rows, sample.counted))), rows
    return Counts(
        rows=rows,
        trials=trials,
        subjects=Count.of(sample.count_subjects()) if sample.knows_subjects else None,
        events=events,
        clusters=sample.mean_clusters() if is_clustered else None,
        are_periods=sample.has_periods,
        are_subjects_guessed=sample.basis is Basis.GUESSED,
    )


def make_record(spec: Specification, sample: Sample, response: Response) -> Record:
    family = spec.family
    events = family.events(response)
    counts = count_sample(sample, None if events is None else Count.of(sample.total(events)))
    by_level = [sample.total(response.values == level) for level in range(len(family.levels))]
    offset = None
    if spec.offset is not None:
        offset = Offset(column=next(map(str, spec.roles.offset), None), is_exposure=spec.is_exposure)
    return Record(
        imputations=sample.m,
        counts=replace(counts, by_level=tuple(map(Count.of, by_level))),
        outcome=_outcome(spec),
        model=ModelWords(
            label=family.label,
            regression=family.model_name,
            ratio=family.ratio_for(response, spec.offset is not None),
            details=tuple(family.model_details),
        ),
        subset=None if spec.subset is None else Code(spec.subset.text, tuple(map(str, spec.subset.columns))),
        strata=None if spec.strata is None else len(spec.strata.levels),
        strata_columns=tuple(map(str, spec.roles.strata)),
        survey=_survey(sample.sampling),
        is_weighted=sample.sampling.weights is not None,
        weights_vary=sample.sampling.weights_vary,
        has_frequency=spec.counting is not None and spec.counting.has_frequency,
        offset=offset,
    )
