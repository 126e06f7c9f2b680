"""The heading, the notes and the methods text of a validation, written from its record."""

from collections import Counter
from collections.abc import Iterable
from itertools import product

import pandas as pd

from ..report.headings import model_lines
from ..report.risk_words import COMPETING
from ..report.wording import counted, joined
from .events import MAX_CUTS
from .measures import definition
from .scheme import Scheme, Scoring
from .thresholds import threshold_text

APPARENT = "These are the subjects that the model was fitted to, so it looks better than it is. See validate()."
NAME_THE_GAPS = "Give the table with its gaps, as in ImputedData(imputations, original=table)."
MAY_SCORE_FILLED = (
    "The outcome was imputed, but it is not known where. A filled outcome on which all imputations agree is scored "
    f"as if it had been observed, which flatters the model. {NAME_THE_GAPS}"
)
GAPS_UNKNOWN = (
    "It is not known which cells were filled. Those on which all imputations agree pass for observed, although the "
    f"outcome helped to fill them, so the result may be optimistic. {NAME_THE_GAPS}"
)
MAPPED = (
    "What data.map() made from filled cells cannot be made again, so mipenal.impute() filled it in each resample as a "
    "column of its own, by its defaults. With data.assign() the data's own imputation is repeated."
)
INTERVALS = (
    "The intervals are for this model's performance on new subjects. They allow for the sampling of the subjects that "
    "were scored, and of those that were fitted."
)
_INTERVAL_METHODS = {
    "cv": (
        "The variance behind each 95% interval was that of the held-out subjects' influences, with added terms for the "
        "dependence between folds and for the variation among the folds' models."
    ),
    "bootstrap": (
        "Each 95% interval spans the corrected, the out-of-bag and the .632 estimates, with a margin from the "
        "out-of-bag subjects' influences and the variation of the influences among the samples' models."
    ),
}
_UNITS = {
    "trial": "Trials were resampled singly.",
    "row_of_trials": "The trials of a row were resampled together.",
    "cluster": "Clusters were resampled whole.",
    "psu": "Primary sampling units were resampled whole.",
    "hidden_psu": "Subjects were resampled singly, since their sampling units were not known.",
}
_WEIGHING = {
    "shared": "Each subject counted once in the measures, with its weight shared among its rows.",
    "periods": "The rows of a subject were scored as periods of its time at risk.",
}

_OF_GRADES = (
    "The concordance is of all pairs of subjects at different levels, and the ranked probability score is the mean of "
    "the Brier scores at all cuts.",
    "The overall calibration slope is from a proportional odds regression on the predicted log odds, averaged over the "
    "cuts.",
    "Cuts were also scored as binary outcomes.",
)
_OF_CATEGORIES = (
    "The overall AUC is Hand and Till's mean over all pairs of levels, and the Brier score is half the sum of the "
    "levels' squared errors.",
    "Each level was also scored against all the others.",
)


def _method_line(scheme: Scheme) -> str:
    if scheme.method == "bootstrap":
        return counted(scheme.runs, "bootstrap sample")
    if scheme.are_folds_given:
        return f"CV in {scheme.folds:,} given folds"
    if scheme.leaves_one_out:
        return "leave-one-out CV"
    return f"{scheme.folds:,}-fold CV" + (f", {scheme.runs} times" if scheme.runs > 1 else "")


def heading(scoring: Scoring, scheme: Scheme | None) -> dict[str, str]:
    """The lines above the table of measures."""
    lines = model_lines(scoring.model)
    if scoring.outcome_label is not None:
        lines["Outcome"] = scoring.outcome_label
    counts = scoring.counts
    scored = "Rows" if scoring.model.counts.trials is None else "Trials"
    shown = {
        "Subjects scored": counts.subjects,
        f"{scored} scored": None if counts.rows == counts.subjects else counts.rows,
        "Events": counts.events,
    }
    lines |= {name: f"{count.mean:,.0f}" for name, count in shown.items() if count is not None}
    if scoring.horizon is not None:
        lines["Horizon"] = f"{scoring.horizon:g}"
        lines["Events by then"] = f"{scoring.events_by_horizon:,.0f}"
    if scheme is not None:
        lines["Method"] = _method_line(scheme)
        lines["Model"] = scheme.title + (", refitted" if scheme.refitted else "")
    return lines


def failure_note(scheme: Scheme) -> str:
    cause = Counter(scheme.failures).most_common(1)[0][0]
    return (
        f"{len(scheme.failures)} of {scheme.resamples} resamples failed, and are left out, which may flatter. "
        f"The commonest cause: {cause}"
    )


def _same_folds(scheme: Scheme) -> list[str]:
    if scheme.are_folds_fixed and scheme.runs > 1:
        return [f"The figures are the mean of {scheme.runs} runs on the same folds, each with its own random numbers."]
    return []


def _scheme_notes(scheme: Scheme) -> list[str]:
    steps = ["imputing"] if scheme.imputes_again else []
    steps.append("selecting, with any tuning" if scheme.selects else "fitting")
    notes = [f"Each resample repeats the {' and '.join(steps)}.", *_same_folds(scheme)]
    if scheme.imputing == "reused":
        notes.append("The given imputations were reused. They have seen every outcome, so the result is optimistic.")
    elif scheme.hides_outcome:
        notes.append("The gaps of the rows to be predicted were filled without their outcome.")
    elif scheme.imputing != "none" and scheme.complete_at_use:
        notes.append("The gaps of the rows to be predicted were filled with their outcome, as for complete records.")
    if scheme.imputing == "by_defaults":
        notes.append(
            "The given imputations could not be made again in the same way, so mipenal.impute() made those of the "
            "resamples, by its defaults."
        )
    if scheme.imputing == "mapped":
        notes.append(MAPPED)
    if not scheme.gaps_known:
        notes.append(GAPS_UNKNOWN)
    notes.append(INTERVALS)
    if scheme.method == "bootstrap":
        notes.append(
            "The bootstrap corrects too little where there are many candidates for the subjects. Its intervals allow "
            "for its bias, so the estimate need not be in their middle."
        )
    if scheme.failures:
        notes.append(failure_note(scheme))
    return notes


def _unscored(scoring: Scoring) -> dict[str, str]:
    """By reason, how many were not scored."""
    reasons = {
        f"their {'outcome or exposure' if scoring.needs_exposure else 'outcome'} was not observed": scoring.unobserved,
        "a column that decides the subset is missing": scoring.maybe_outside,
    }
    is_trial = scoring.unscored_unit == "row" and scoring.model.counts.trials is not None
    unit = "trial" if is_trial else scoring.unscored_unit
    return {reason: counted(count, unit) for reason, count in reasons.items() if count}


def _level_sentences(scoring: Scoring) -> list[str]:
    """What the measures of an outcome with levels are, since each has several forms in the literature."""
    levels = scoring.levels
    if not levels.labels:
        return []
    sentences = list(_OF_GRADES if levels.are_ordered else _OF_CATEGORIES)
    if levels.has_many_cuts:
        sentences.append(f"Of the {len(levels.labels) - 1} cuts, {MAX_CUTS} that are evenly spaced were scored singly.")
    if absent := scoring.absent_levels:
        sentences.append(f"No scored subject had the outcome {joined(absent)}, so only the other levels were ranked.")
    return sentences


def notes(scoring: Scoring, scheme: Scheme | None) -> list[str]:
    """What ``summary()`` prints under the table."""
    found = _scheme_notes(scheme) if scheme is not None else [] if scoring.is_new else [APPARENT]
    if scoring.may_score_filled and (scheme is None or scheme.gaps_known):
        found.append(MAY_SCORE_FILLED)
    if scoring.may_compete:
        found.append(COMPETING)
    if scoring.lacking_sampling:
        found.append(f"The new data lack the fit's {joined(scoring.lacking_sampling)}, and are scored without that.")
    if scoring.ignores_subset and scoring.model.subset is not None:
        found.append(f"All new rows are scored, although the fit was to the subset {scoring.model.subset.text}.")
    if scoring.weighing in _WEIGHING:
        found.append(_WEIGHING[scoring.weighing])
    found += _level_sentences(scoring)
    return found + [f"Not scored, since {reason}: {count}." for reason, count in _unscored(scoring).items()]


def threshold_notes(scoring: Scoring, estimates: pd.Series, is_resampled: bool) -> list[str]:
    """Of the thresholds that put all subjects in one class."""
    thresholds = scoring.thresholds
    nobody = "In validation, no subject" if is_resampled else "No subject"
    nobody += "" if scoring.horizon is None else " whose outcome is known"
    is_undefined = estimates.isna()
    openings = {event.row(""): f" for the outcome {event.words}" for event in scoring.levels.events()} or {"": ""}
    found = []
    for (opening, which), threshold in product(openings.items(), thresholds.values):
        risk = threshold_text(threshold)
        if is_undefined[opening + thresholds.row("ppv", threshold)]:
            found.append(f"{nobody} has a risk of {risk} or more{which}, so there is no positive predictive value.")
        if is_undefined[opening + thresholds.row("npv", threshold)]:
            found.append(f"{nobody} has a risk below {risk}{which}, so there is no negative predictive value.")
    return found


def _method_words(scheme: Scheme) -> str:
    if scheme.method == "bootstrap":
        return f"the correction for optimism with {counted(scheme.runs, 'bootstrap sample')}"
    if scheme.are_folds_given:
        return f"cross-validation in {scheme.folds:,} fixed folds"
    if scheme.leaves_one_out:
        return "leave-one-out cross-validation"
    return f"{scheme.folds:,}-fold cross-validation" + (f", repeated {scheme.runs} times" if scheme.runs > 1 else "")


def _imputation_sentences(scheme: Scheme) -> list[str]:
    if scheme.imputing == "none":
        return []
    if scheme.imputing == "reused":
        return ["All resamples used the same imputations, which makes the estimate optimistic."]
    sentences = []
    if scheme.imputing in ("by_defaults", "mapped"):
        sentences.append("The resamples were imputed by chained equations, with a default imputation model.")
    scored = "held-out subjects" if scheme.method == "cv" else "the subjects who were scored"
    if scheme.hides_outcome:
        sentences.append(f"The missing values of {scored} were imputed without their outcome.")
    elif scheme.complete_at_use:
        sentences.append(f"The missing values of {scored} were imputed with their outcome.")
    if not scheme.gaps_known:
        sentences.append(
            "Values on which all imputations agreed were taken as observed, which may make the estimate optimistic."
        )
    return sentences


def _measure_sentences(scoring: Scoring, measures: Iterable[str]) -> list[str]:
    definitions = list(dict.fromkeys(map(definition, measures)))
    sentences = [f"The measures were {joined([found.words for found in definitions if not found.needs_threshold])}."]
    if classifying := [found.words for found in definitions if found.needs_threshold]:
        risks = [threshold_text(threshold) for threshold in scoring.thresholds.values]
        sentences.append(
            f"For {joined(classifying)}, a predicted risk counted as positive if it reached "
            + (f"{risks[0]}." if len(risks) == 1 else f"each of {joined(risks)} in turn.")
        )
    return sentences


def methods_paragraph(scoring: Scoring, scheme: Scheme, measures: Iterable[str]) -> str:
    """What a paper says of the validation."""
    return " ".join(methods_sentences(scoring, scheme, measures))


def _opening(scoring: Scoring, scheme: Scheme | None) -> list[str]:
    if scheme is None:
        whom = "a separate set of subjects" if scoring.is_new else "the subjects of the fit, which is optimistic"
        return [f"Performance was measured on {whom}."]
    steps = ["the imputation"] if scheme.imputes_again else []
    steps.append("the selection, with any tuning," if scheme.selects else "the fit")
    return [
        f"Performance was estimated by {_method_words(scheme)}.",
        f"In every resample {' and '.join(steps)} started afresh.",
        *_same_folds(scheme),
    ]


def _resampling_sentences(scoring: Scoring, scheme: Scheme) -> list[str]:
    sentences = _imputation_sentences(scheme)
    if scheme.unit in _UNITS:
        sentences.append(_UNITS[scheme.unit])
    elif scoring.counts.has_repeated_rows:
        sentences.append("The rows of a subject were resampled together.")
    return sentences


def methods_sentences(scoring: Scoring, scheme: Scheme | None, measures: Iterable[str]) -> list[str]:
    sentences = _opening(scoring, scheme) + _measure_sentences(scoring, measures) + _level_sentences(scoring)
    if scoring.horizon is not None:
        sentences.append(f"Risks were judged at time {scoring.horizon:g}, with weights for censoring.")
    if scoring.may_compete:
        sentences.append(COMPETING)
    if scheme is not None:
        sentences += [*_resampling_sentences(scoring, scheme), _INTERVAL_METHODS[scheme.method]]
    if scoring.weighing in _WEIGHING:
        sentences.append(_WEIGHING[scoring.weighing])
    sentences += [f"Scoring left out {count}, since {reason}." for reason, count in _unscored(scoring).items()]
    if scheme is not None and scheme.failures:
        sentences.append(f"Of {scheme.resamples:,} resamples, {len(scheme.failures):,} failed and had to be left out.")
    return sentences
