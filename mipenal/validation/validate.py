"""`performance` and `validate`."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _checks
from .._parallel import run_jobs, threads
from .._typing import Array, PerSubject, Seed, Tables
from ..data.imputed import ImputedData
from ..design.design import Design
from ..design.new_data import read_new_data
from ..exceptions import DataWarning, warn
from ..fitting.fit_classes import fit_class
from ..fitting.fits import DesignFits
from ..fitting.options import Run
from ..report.headings import model_lines
from ..report.term_rows import outline, read_labels
from ..report.wording import joined
from ..results.selection import SelectionResults
from .curves import MAX_SETS, find_curves
from .measures import RANGES, Scored, averaged, pooled
from .predictor import Predicted, Predictor, fit_of, own_fits
from .procedure import Procedure
from .resamples import Outcome, Repeater, mean_measures, resample
from .scored_subjects import Subjects, new_subjects, scored_columns
from .validation_results import LABELS, Performance, Validation

APPARENT = "These are the subjects that the model was fitted to, so it looks better than it is. See validate()."


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `validate`."""

    method: str
    folds: int | PerSubject
    repeats: int
    bootstraps: int
    horizon: float | None
    complete_at_use: bool
    reimpute: bool
    refit: bool

    def __post_init__(self) -> None:
        vars(self)["method"] = _checks.choice("method", self.method, ("cv", "bootstrap"))
        for name in ("repeats", "bootstraps"):
            _checks.count(name, getattr(self, name))
        for name in ("complete_at_use", "reimpute", "refit"):
            _checks.flag(name, getattr(self, name))


def _checked_horizon(design: Design, horizon: float | None) -> float | None:
    horizon = fit_class(design).read_horizon(horizon)
    survival = design.spec.formula.survival
    if horizon is not None and survival is not None and survival.start is not None:
        raise ValueError("Risks by a horizon cannot be judged with Surv(start, stop, event). Leave out horizon=.")
    return horizon


def _table(sets: list[Scored], subjects: Subjects) -> pd.DataFrame:
    by_set = [own.measures() for own in sets]
    rows = {name: pooled(name, [own[name] for own in by_set], subjects.sampling) for name in by_set[0]}
    return pd.DataFrame(rows, index=["estimate", "lower", "upper"]).T


def _facts(design: Design, subjects: Subjects, horizon: float | None) -> dict[str, str]:
    facts = model_lines(design.record)
    facts["Outcome"] = design.labels.get(design.spec.formula.outcome.name, facts["Outcome"])
    facts["Rows scored" if design.record.counts.are_periods else "Subjects scored"] = f"{subjects.count:,}"
    if (events := design.family.events(subjects.response)) is not None:
        facts["Events"] = f"{np.sum(events * (subjects.weights > 0), axis=1).mean():,.0f}"
    if horizon is not None:
        stop = getattr(subjects.response, "stop")  # noqa: B009
        by_then = np.sum(subjects.response.values * (stop <= horizon) * (subjects.weights > 0), axis=1).mean()
        if not by_then or not (stop >= horizon).any():
            raise ValueError(
                f"The horizon, {horizon:g}, must come after some events, and before the end of the follow-up."
            )
        facts |= {"Horizon": f"{horizon:g}", "Events by then": f"{by_then:,.0f}"}
    return facts


def performance(res: object, new_data: Tables, horizon: float | None, rng: Seed) -> Performance:
    fitted = own_fits(res)
    design = fit_of(fitted).design
    predictor = Predictor(fitted, _checked_horizon(design, horizon))
    with threads(1):
        if new_data is None:
            subjects = Subjects.of_design(design)
            predicted = predictor.predict(None, rng)
            notes = [APPARENT]
        else:
            frames = [design.with_derived(frame) for frame in read_new_data(design, new_data)]
            outcome = [name for name in scored_columns(design) if name in frames[0]]
            imputed = new_data if isinstance(new_data, ImputedData) else ImputedData.from_aligned(frames)
            unknown = np.asarray(imputed.filled_cells(outcome).any(axis=1))
            subjects, rows = new_subjects(design, frames, unknown)
            frames = [frame.take(rows) for frame in frames]
            predicted = predictor.predict(frames[0] if len(frames) == 1 else frames, rng)
            notes = []
        facts = _facts(design, subjects, predictor.horizon)
        sets = subjects.scored(predicted, predictor.horizon)
        title = "Apparent performance" if new_data is None else "Performance on other subjects"
        return Performance(
            _table(sets, subjects), find_curves(sets, subjects.sampling), title, facts, [*notes, *subjects.notes]
        )


def _bootstrap_counts(design: Design, rng: np.random.Generator) -> Array:
    units = design.units
    counted = design.stack.weight > 0
    if (stages := design.sampling.stages) is not None:
        return stages.bootstrap(rng)[units] * counted
    present = np.unique(units[counted])
    return np.bincount(rng.choice(present, len(present)), minlength=units.max() + 1)[units] * counted


def _tasks(design: Design, settings: Settings, rng: Seed) -> list[list[tuple[Array, np.random.Generator]]]:
    """The resamples of each repeat."""
    if settings.method == "bootstrap":
        return [[(_bootstrap_counts(design, own), own) for own in _checks.streams(rng, settings.bootstraps)]]
    repeats = []
    for own in _checks.streams(rng, settings.repeats):
        fold = design.folds(settings.folds, own)
        masks = [(fold == k) & (design.stack.weight > 0) for k in range(fold.max() + 1)]
        repeats.append(list(zip(masks, _checks.streams(own, len(masks)))))
    return repeats


def _gathered(parts: list[tuple[Array, Predicted]], subjects: int) -> tuple[Predicted, Array]:
    """The predictions of some marked subjects each, side by side, and the number of each subject's part or -1."""
    sets = max(len(predicted.eta) for _, predicted in parts)
    joined = np.zeros((3, sets, subjects))
    part = np.full(subjects, -1)
    for k, (marked, predicted) in enumerate(parts):
        joined[..., marked] = predicted
        part[marked] = k
    return Predicted(*joined), part


def _cross_validated(
    repeats: list[list[tuple[Array, Outcome]]], subjects: Subjects, horizon: float | None
) -> tuple[pd.DataFrame, list[Scored]]:
    by_repeat = []
    for folds in repeats:
        if parts := [(held_out, own.predicted) for held_out, own in folds if own.predicted is not None]:
            predicted, fold = _gathered(parts, subjects.weights.shape[1])
            by_repeat.append(subjects.scored(predicted, horizon, fold))
    measures = [[own.measures() for own in sets] for sets in by_repeat]
    rows = {}
    for name in measures[0][0]:
        by_imputation = [averaged([own[name] for own in same]) for same in zip(*measures)]
        rows[name] = pooled(name, by_imputation, subjects.sampling)
    return pd.DataFrame(rows, index=["validated", "lower", "upper"]).T, [sets[0] for sets in by_repeat]


def _out_of_bag(samples: list[tuple[Array, Outcome]], subjects: Subjects, horizon: float | None) -> list[Scored]:
    """For the plots: sets in which each subject has the prediction of one sample that it was not in."""
    n = subjects.weights.shape[1]
    taken = np.zeros(n, int)
    parts: list[list[tuple[Array, Predicted]]] = [[] for _ in range(MAX_SETS // 2)]
    for counts, own in samples:
        if own.predicted is not None:
            for k, part in enumerate(parts):
                if (marked := (counts == 0) & (taken == k)).any():
                    part.append((marked, Predicted(*(values[:1, marked] for values in own.predicted))))
            taken += counts == 0
    gathered = [_gathered(part, n) for part in parts if part]
    return [subjects.scored(predicted, horizon, np.minimum(sample, 0))[0] for predicted, sample in gathered]


def _corrected(
    samples: list[Outcome], subjects: Subjects, apparent: pd.DataFrame, horizon: float | None
) -> pd.DataFrame:
    """The apparent values and their intervals, less the mean optimism."""
    pairs = [
        (own.apparent, mean_measures(subjects, own.predicted, horizon)) for own in samples if own.predicted is not None
    ]
    optimism = (pd.DataFrame([pair[0] for pair in pairs]) - pd.DataFrame([pair[1] for pair in pairs])).mean()
    low, high = pd.DataFrame(RANGES)[apparent.index].to_numpy()
    return apparent.sub(optimism, axis=0).clip(low, high, axis=0).rename(columns={"estimate": "validated"})


def _term_labels(design: Design) -> dict[str, str]:
    if not design.labels:
        return {}
    rows = outline(design.term_facts(range(len(design.term_names))), read_labels(None, design.labels), {})
    return {row.term: row.label for row in rows if not row.nested}


def _statement(
    procedure: Procedure, settings: Settings, method: str, outcomes: list[Outcome], measures: list[str]
) -> str:
    how = method.replace(" CV", " cross-validation").replace(", ", ", repeated ")
    if settings.method == "bootstrap":
        how = f"the correction for optimism with {method}"
    has_gaps = procedure.design.gaps.has_any
    steps = ["the imputation"] * (has_gaps and not procedure.shares_imputations)
    steps += ["the fit" if procedure.selector is None else "the selection, with any tuning,"]
    sentences = [f"Performance was estimated by {how}.", f"In every resample {' and '.join(steps)} started afresh."]
    named = [LABELS[name] if LABELS[name][:2] in ("AU", "Br", "R-") else LABELS[name].lower() for name in measures]
    sentences.append(f"The measures were {joined(named).replace('brier', 'Brier')}.")
    if settings.horizon is not None:
        sentences.append(f"Risks were judged at time {settings.horizon:g}, with weights for censoring.")
    if has_gaps and procedure.shares_imputations:
        sentences.append("All resamples used the same imputations, which makes the estimate optimistic.")
    elif has_gaps and settings.method == "cv":
        used = "with" if settings.complete_at_use else "without"
        sentences.append(f"The missing values of held-out subjects were imputed {used} their outcome.")
    if procedure.design.sampling.hides_psus:
        sentences.append("Subjects were resampled singly, since their sampling units were not known.")
    elif procedure.design.sampling.clusters is not None:
        sentences.append("Sampling units were resampled whole.")
    if failed := sum(bool(own.failure) for own in outcomes):
        sentences.append(f"Of {len(outcomes):,} resamples, {failed:,} failed and were left out.")
    return " ".join(sentences)


def _procedure(fitted: SelectionResults | DesignFits, settings: Settings) -> Procedure:
    if isinstance(fitted, DesignFits) and fitted.follows_selection:
        raise ValueError(
            "Validating a refit alone would ignore that the same data chose its terms. "
            "Call validate(refit=True) on the selector's results."
        )
    procedure = Procedure.of(fitted, "Validation")
    return procedure.imputing_afresh() if settings.reimpute else procedure.reusing_imputations()


def _notes(procedure: Procedure, settings: Settings, outcomes: list[Outcome], has_gaps: bool) -> list[str]:
    steps = ["imputing"] * (has_gaps and not procedure.shares_imputations)
    steps += ["fitting"] if procedure.selector is None else ["tuning", "selecting"]
    notes = [f"Each resample repeats the {', '.join(steps[:-1])}{' and ' * (len(steps) > 1)}{steps[-1]}."]
    if has_gaps and procedure.shares_imputations:
        notes.append("The given imputations were reused. They have seen every outcome, so the result is optimistic.")
    elif has_gaps:
        how = "with their outcome, as for complete records" if settings.complete_at_use else "without their outcome"
        notes.append(f"The gaps of the rows to be predicted were filled {how}.")
    if procedure.recipe is not None:
        notes.append(
            "The imputations came from elsewhere, so mipenal.impute() made those of the resamples, by its defaults."
        )
    notes.append(
        "The intervals allow for the sampling of the subjects that were scored, but not for that of those that were "
        "fitted. In small samples with a weak signal they cover about 80% of the time, not 95%."
    )
    if settings.method == "bootstrap":
        notes.append("The bootstrap corrects too little where there are many candidates for the subjects.")
    if failures := Counter(own.failure for own in outcomes if own.failure):
        cause = f"The commonest cause: {failures.most_common(1)[0][0]}"
        if failures.total() == len(outcomes):
            raise ValueError(f"Every resample failed. {cause}")
        notes.append(
            f"{failures.total()} of {len(outcomes)} resamples failed, and are left out, which may flatter. {cause}"
        )
        if failures.total() >= len(outcomes) / 10:
            warn(notes[-1], DataWarning)
    return notes


def validate(res: object, settings: Settings, run: Run) -> Validation:
    fitted = own_fits(res)
    procedure = _procedure(fitted, settings)
    design = fit_of(fitted).design
    horizon = _checked_horizon(design, settings.horizon)
    judged = own_fits(fitted.refit()) if settings.refit and isinstance(fitted, SelectionResults) else fitted
    with threads(1):
        subjects = Subjects.of_design(design)
        facts = _facts(design, subjects, horizon)
        apparent = _table(subjects.scored(Predictor(judged, horizon).predict(None, 0), horizon), subjects)
    repeater = Repeater(
        procedure=procedure,
        imputations=design.all_data.stored_frames,
        horizon=horizon,
        complete_at_use=settings.complete_at_use,
        refit=settings.refit,
    )
    repeats = _tasks(procedure.design, settings, run.rng)
    tasks = [task for own in repeats for task in own]
    outcomes = run_jobs(resample, repeater, tasks, run.n_jobs, run.progress, "Resamples", holds_gil=True)
    notes = _notes(procedure, settings, outcomes, has_gaps=procedure.design.gaps.has_any)

    with threads(1):
        remaining = iter(outcomes)
        paired = [[(marked, next(remaining)) for marked, _ in own] for own in repeats]
        if settings.method == "cv":
            table, sets = _cross_validated(paired, subjects, horizon)
            facts["Method"] = f"{len(repeats[0])}-fold CV" + f", {settings.repeats} times" * (settings.repeats > 1)
        else:
            table = _corrected(outcomes, subjects, apparent, horizon)
            sets = _out_of_bag(paired[0], subjects, horizon)
            facts["Method"] = f"{settings.bootstraps:,} bootstrap samples"
        curves = find_curves(sets, subjects.sampling) if sets else None
    table.insert(0, "apparent", apparent.estimate)
    facts["Model"] = (fitted._core.record if isinstance(fitted, SelectionResults) else fitted).title + ", refitted" * (
        judged is not fitted
    )
    selections = [own.selected for own in outcomes if own.selected is not None]
    terms = design.term_names[design.candidates]
    frequency = pd.Series(Counter(name for own in selections for name in own), index=terms, dtype=float).fillna(0)
    return Validation(
        table,
        curves,
        "Internal validation",
        facts,
        [*notes, *subjects.notes],
        selection_frequency=frequency / len(selections),
        resamples=len(outcomes),
        failures=[own.failure for own in outcomes if own.failure],
        selects=procedure.selector is not None,
        statement=_statement(procedure, settings, facts["Method"], outcomes, list(table.index)),
        labels=_term_labels(design),
    )
