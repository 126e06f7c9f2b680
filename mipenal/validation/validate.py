"""Cross-validation and the bootstrap of a whole analysis."""

import numbers
from collections import Counter
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from .. import _checks
from .._parallel import run_jobs, threads
from .._typing import Array, PerRow, Seed
from ..design.design import Design
from ..exceptions import DataWarning, warn
from ..fitting.fitted import PointPredictions
from ..fitting.options import Run
from ..report.term_rows import outline, read_labels
from ..results.selection_core import Selection
from ..sample.sample import Sample
from .curves import MAX_SETS, find_curves
from .findings import Findings
from .held_out import HeldOut, Predicted, digests
from .measures import Measure, averaged, definition
from .performance import assess_apparent, hides_filled_cells, pooled_table
from .procedure import Analysis, Procedure
from .resamples import Repeater, Resample, mean_measures, run_resample
from .scheme import Imputing, Scheme, Unit
from .scored import Scored
from .scored_rows import Horizon, ScoredRows
from .thresholds import GivenThresholds, Thresholds
from .validation_results import Validation
from .validation_text import GAPS_UNKNOWN, MAY_SCORE_FILLED, failure_note

Task: TypeAlias = tuple[Array, np.random.Generator]  # a fold's mask, or a bootstrap sample's counts
Done: TypeAlias = tuple[Array, Resample]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `validate`."""

    method: str
    folds: int | PerRow
    repeats: int
    bootstraps: int
    horizon: float | None
    threshold: GivenThresholds
    complete_at_use: bool
    reimpute: bool
    refit: bool

    def __post_init__(self) -> None:
        vars(self)["method"] = _checks.choice("method", self.method, ("cv", "bootstrap"))
        for name in ("repeats", "bootstraps"):
            _checks.count(name, getattr(self, name))
        for name in ("complete_at_use", "reimpute", "refit"):
            _checks.flag(name, getattr(self, name))


# The plan


def _question_outcome(design: Design) -> None:
    """Warn of an outcome that reads other rows, such as ``I(y / y.max())``, which each resample defines anew."""
    outcome = design.spec.formula.outcome
    if outcome.code is None:
        return
    try:
        design.spec.new_response({"the data": design.data._core.frames[0]})
    except ValueError:
        warn(
            f"A row's value of {outcome.name} depends on the other rows, so each resample models a somewhat different "
            "outcome from the one that is scored. Use center() or standardize(), or write the constants into the "
            "formula.",
            DataWarning,
        )


def _procedure(analysis: Analysis, reimpute: bool) -> Procedure:
    if not isinstance(analysis, Selection) and analysis.follows_selection:
        raise ValueError(
            "Validating a refit alone would ignore that the same data chose its terms. "
            "Call validate(refit=True) on the selector's results."
        )
    procedure = Procedure.of(analysis, "Validation")
    _question_outcome(analysis.design)
    return procedure.imputing_again() if reimpute else procedure


def _imputing(procedure: Procedure) -> Imputing:
    if not procedure.design.gaps.has_any:
        return "none"
    if procedure.reimputation is None:
        return "reused"
    if procedure.mapped:
        return "mapped"
    return "by_defaults" if procedure.reimputation.is_foreign else "again"


def _unit(sample: Sample) -> Unit:
    sampling = sample.sampling
    if sampling.hides_psus:
        return "hidden_psu"
    if sample.count_clusters() in (0, np.count_nonzero(np.bincount(sample.subjects[sample.ever_counted]))):
        return "subject" if sample.knows_subjects else "row"
    return "cluster" if sampling.stages is None else "psu"


def _scheme(analysis: Analysis, procedure: Procedure, settings: Settings) -> Scheme:
    design = procedure.design
    imputing = _imputing(procedure)
    selects = isinstance(analysis, Selection)
    return Scheme(
        method="cv" if settings.method == "cv" else "bootstrap",
        runs=settings.repeats if settings.method == "cv" else settings.bootstraps,
        imputing=imputing,
        gaps_known=imputing == "reused" or not hides_filled_cells(procedure.data._core, design.spec.roles.used),
        complete_at_use=settings.complete_at_use,
        unit=_unit(design.sample),
        title=analysis.record.title if isinstance(analysis, Selection) else analysis.fit.title,
        selects=selects,
        refitted=selects and settings.refit,
    )


def _bootstrap_tasks(sample: Sample, scheme: Scheme, rng: Seed) -> list[Task]:
    return [(sample.bootstrap_counts(stream), stream) for stream in _checks.streams(rng, scheme.runs)]


def _fold_tasks(design: Design, scheme: Scheme, folds: int | PerRow, rng: Seed) -> tuple[list[Task], Scheme]:
    """The folds of each run in turn, and the scheme with what is now known of them."""
    sample = design.sample
    tasks: list[Task] = []
    for stream in _checks.streams(rng, scheme.runs):
        fold = design.folds(folds, stream)
        masks = [(fold == k) & sample.ever_counted for k in range(fold.max() + 1)]
        tasks += zip(masks, _checks.streams(stream, len(masks)))
    count = len(tasks) // scheme.runs
    scheme = replace(
        scheme,
        folds=count,
        are_folds_given=not isinstance(folds, numbers.Real),
        leaves_one_out=count == len(np.unique(sample.units[sample.ever_counted])),
    )
    if scheme.are_folds_fixed and not scheme.selects and not scheme.imputes_again:
        return tasks[:count], replace(scheme, runs=1)  # nothing is random, so further runs would give the same
    return tasks, scheme


# The measures


def _gathered(parts: list[tuple[Array, PointPredictions]], n: int) -> tuple[PointPredictions, Array]:
    """The predictions of some marked rows each, side by side, and the number of each row's part or -1."""
    sets = max(len(predicted.eta) for _, predicted in parts)
    joined = np.zeros((3, sets, n))
    part = np.full(n, -1)
    for k, (marked, predicted) in enumerate(parts):
        joined[..., marked] = predicted
        part[marked] = k
    return PointPredictions(*joined), part


def _by_run(done: list[Done], folds: int, rows: ScoredRows, horizon: Horizon | None) -> dict[int, list[Scored]]:
    """The sets of held-out predictions from each run of a cross-validation in which some fold did not fail."""
    by_run = {}
    for number, first in enumerate(range(0, len(done), folds)):
        run = done[first : first + folds]
        if parts := [(held_out, resample.predicted) for held_out, resample in run if resample.predicted is not None]:
            predicted, fold = _gathered(parts, rows.sample.n)
            by_run[number] = rows.scored(predicted, horizon, fold)
    return by_run


def _cross_validated(by_run: dict[int, list[Scored]]) -> dict[str, list[Measure]]:
    """Each measure in each set, averaged over the runs."""
    measures = [[scored.measures() for scored in sets] for sets in by_run.values()]
    return {name: [averaged([found[name] for found in runs]) for runs in zip(*measures)] for name in measures[0][0]}


def _left_out(done: list[Done], rows: ScoredRows, horizon: Horizon | None) -> list[Predicted]:
    """Each bootstrap sample's predictions of the rows that were not in it."""
    return [
        Predicted.of(number, rows.scored(resample.predicted, horizon), among=counts == 0)
        for number, (counts, resample) in enumerate(done)
        if resample.predicted is not None
    ]


def _out_of_bag(done: list[Done], rows: ScoredRows, horizon: Horizon | None) -> list[Scored]:
    """For the curves: sets in which each row has the prediction of one sample that it was not in."""
    taken = np.zeros(rows.sample.n, int)
    parts: list[list[tuple[Array, PointPredictions]]] = [[] for _ in range(MAX_SETS // 2)]
    for counts, resample in done:
        if resample.predicted is not None:
            for k, part in enumerate(parts):
                if (marked := (counts == 0) & (taken == k)).any():
                    part.append((marked, PointPredictions(*(values[:1, marked] for values in resample.predicted))))
            taken += counts == 0
    gathered = [_gathered(part, rows.sample.n) for part in parts if part]
    return [rows.scored(predicted, horizon, np.minimum(number, 0))[0] for predicted, number in gathered]


def _corrected(
    samples: list[Resample], apparent: pd.DataFrame, rows: ScoredRows, horizon: Horizon | None
) -> pd.DataFrame:
    """The apparent values and their intervals, less the mean optimism."""
    in_sample = pd.DataFrame([sample.apparent for sample in samples if sample.predicted is not None])
    on_all = [mean_measures(rows, sample.predicted, horizon) for sample in samples if sample.predicted is not None]
    optimism = (in_sample - pd.DataFrame(on_all)).mean()
    low, high = np.array([(definition(name).low, definition(name).high) for name in apparent.index]).T
    return apparent.sub(optimism, axis=0).clip(low, high, axis=0).rename(columns={"estimate": "validated"})


# The terms


def _selection_frequency(design: Design, resamples: list[Resample]) -> pd.Series:
    selections = [resample.selected for resample in resamples if resample.selected is not None]
    counts = Counter(name for selected in selections for name in selected)
    return pd.Series(counts, index=design.term_names[design.candidates], dtype=float).fillna(0) / len(selections)


def _term_labels(design: Design) -> dict[str, str]:
    if not design.labels:
        return {}
    rows = outline(design.term_facts(range(len(design.term_names))), read_labels(None, design.labels), {})
    return {row.term: row.label for row in rows if not row.nested}


def _with_failures(scheme: Scheme, resamples: list[Resample]) -> Scheme:
    scheme = replace(scheme, failures=tuple(resample.failure for resample in resamples if resample.failure is not None))
    if len(scheme.failures) == len(resamples):
        raise ValueError(f"Every resample failed. The commonest cause: {Counter(scheme.failures).most_common(1)[0][0]}")
    if len(scheme.failures) >= len(resamples) / 10:
        warn(failure_note(scheme), DataWarning)
    return scheme


def validate(analysis: Analysis, settings: Settings, run: Run) -> Validation:
    procedure = _procedure(analysis, settings.reimpute)
    scheme = _scheme(analysis, procedure, settings)
    fit = (analysis.refit() if isinstance(analysis, Selection) and settings.refit else analysis).fit
    horizon = Horizon.read(fit, settings.horizon)
    thresholds = Thresholds.read(settings.threshold, fit.design.family.outcome, horizon is not None)
    with threads(1):
        assessment = assess_apparent(fit, horizon, thresholds)
        rows, _, scoring = assessment
        measures = assessment.measures()
        apparent = pooled_table(measures, rows.sample)
    if not scheme.gaps_known or scoring.may_score_filled:
        warn(MAY_SCORE_FILLED if scheme.gaps_known else GAPS_UNKNOWN, DataWarning)

    if scheme.method == "cv":
        tasks, scheme = _fold_tasks(procedure.design, scheme, settings.folds, run.rng)
    else:
        tasks = _bootstrap_tasks(procedure.design.sample, scheme, run.rng)
    repeater = Repeater(
        procedure=procedure,
        imputations=fit.design.all_data._core.frames,
        horizon=horizon,
        thresholds=thresholds,
        complete_at_use=settings.complete_at_use,
        refit=settings.refit,
    )
    resamples = run_jobs(run_resample, repeater, tasks, run.n_jobs, run.progress, "Resamples", holds_gil=True)
    scheme = _with_failures(scheme, resamples)

    done = [(marks, resample) for (marks, _), resample in zip(tasks, resamples)]
    with threads(1):
        if scheme.folds is not None:
            by_run = _by_run(done, scheme.folds, rows, horizon)
            measures = _cross_validated(by_run)
            table = pooled_table(measures, rows.sample).rename(columns={"estimate": "validated"})
            sets = [of_run[0] for of_run in by_run.values()]
            predicted = [Predicted.of(number, of_run, has_folds=True) for number, of_run in by_run.items()]
        else:
            table, sets = _corrected(resamples, apparent, rows, horizon), _out_of_bag(done, rows, horizon)
            predicted = _left_out(done, rows, horizon)
        curves = find_curves(sets, rows.sample)
    table.insert(0, "apparent", apparent.estimate)
    findings = Findings(
        table=table,
        curves=curves,
        scoring=scoring,
        scheme=scheme,
        selection_frequency=_selection_frequency(fit.design, resamples),
        term_labels=_term_labels(fit.design),
        selected=tuple(analysis.selected) if isinstance(analysis, Selection) else None,
        held_out=HeldOut.of(rows, predicted, measures, digests(marks for marks, _ in tasks)),
    )
    return Validation(findings)
