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
from ..fitting.fits import DesignFits
from ..fitting.options import Run
from ..report.term_rows import outline, read_labels
from ..results.selection_core import Selection
from ..sample.sample import Sample
from ..solvers.covariance import Covariance
from .curves import find_curves, find_event_curves
from .findings import Findings
from .held_out import HeldOut, digests
from .performance import assess_apparent, hides_filled_cells, pooled_table
from .procedure import Analysis, Procedure
from .resampled_measures import bootstrapped, cross_validated
from .resamples import Repeater, Resample, run_resample
from .scheme import Imputing, Scheme, Unit
from .scored_rows import Horizon
from .thresholds import GivenThresholds, Thresholds
from .validation_results import Validation
from .validation_text import GAPS_UNKNOWN, MAY_SCORE_FILLED, failure_note

Task: TypeAlias = tuple[Array, np.random.Generator]  # a fold's mask, or a bootstrap sample's counts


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
    return procedure.imputing_again() if reimpute and not procedure.ignores_imputations else procedure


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
        if sample.noun == "trial":
            return "trial" if sampling.origins is None else "row_of_trials"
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
    if isinstance(analysis, DesignFits) and (single := analysis.design.one_by_one()) is not analysis.design:
        analysis = DesignFits(single, analysis.term_numbers, Covariance())
    procedure = _procedure(analysis, settings.reimpute)
    scheme = _scheme(analysis, procedure, settings)
    fit = (analysis.refit() if isinstance(analysis, Selection) and settings.refit else analysis).fit
    horizon = Horizon.read(fit, settings.horizon)
    thresholds = Thresholds.read(settings.threshold, fit.design.family.outcome, horizon is not None)
    with threads(1):
        assessment = assess_apparent(fit, horizon, thresholds)
        rows, _, scoring = assessment
        apparent = assessment.measures()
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
        rows_by_level=rows.rows_by_level(),
    )
    numbered = list(enumerate(tasks))
    resamples = run_jobs(run_resample, repeater, numbered, run.n_jobs, run.progress, "Resamples", holds_gil=True)
    scheme = _with_failures(scheme, resamples)

    done = [(marks, resample) for (marks, _), resample in zip(tasks, resamples)]
    with threads(1):
        if scheme.folds is not None:
            found = cross_validated(done, scheme.folds, rows, horizon)
        else:
            found = bootstrapped(done, apparent, rows, horizon)
        curves = find_curves(found.sets, rows.sample)
        event_curves = find_event_curves(found.sets, rows.sample)
        table = found.table(rows.sample)
        table.insert(0, "apparent", pooled_table(apparent, rows.sample).estimate)
    held_out = HeldOut.of(rows, found.predicted, found.held_out, digests(marks for marks, _ in tasks))
    findings = Findings(
        table=table,
        curves=curves,
        event_curves=event_curves,
        scoring=scoring,
        scheme=scheme,
        selection_frequency=_selection_frequency(fit.design, resamples),
        term_labels=_term_labels(fit.design),
        selected=tuple(analysis.selected) if isinstance(analysis, Selection) else None,
        held_out=replace(held_out, instability=found.instability),
    )
    return Validation(findings)
