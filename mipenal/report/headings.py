"""The lines above a table, written from a record. They are for reading: no code looks anything up in them."""

import re
from collections.abc import Mapping

from .code_words import coded_column, column_list, in_words, plain_words
from .record import Code, Count, Outcome, Record, SurveyCounts
from .rounding import apportioned, whole

MAX_LISTED_LEVELS = 12


def _sizes(record: Record, subjects: Count | None) -> dict[str, Count]:
    rows = record.counts.rows
    sizes = {} if subjects is None else {"Subjects": subjects}
    if rows is not None and rows != subjects:
        sizes["Observations" if record.is_foreign else "Rows"] = rows
    if record.counts.trials is not None:
        sizes["Trials"] = record.counts.trials
    return sizes


def _survey_line(survey: SurveyCounts) -> dict[str, str]:
    if survey.replicates is not None:
        return {"Replicate weights": f"{survey.replicates:,}"}
    strata = f"in {survey.strata:,} strata" if survey.strata > 1 else "without strata"
    return {"PSUs": f"{survey.psus:,} {strata}"}


def level_words(outcome: Outcome, level: str, labels: Mapping[str, str]) -> str:
    """A level of the outcome, as a paper calls it. Codes with gaps are held as floats."""
    plain = re.sub(r"^(-?\d+)\.0$", r"\1", level)
    keys = [f"{name}[{text}]" for name in (outcome.code.text, coded_column(outcome.code)) for text in (level, plain)]
    return next((labels[key] for key in keys if key in labels), plain)


def equation_words(outcome: Outcome | None, labels: Mapping[str, str]) -> dict[str, str]:
    """By equation, what it compares, such as "severe vs none". Most models have no such equations."""
    if outcome is None or outcome.reference is None:
        return {}
    reference = level_words(outcome, outcome.reference, labels)
    return {level: f"{level_words(outcome, level, labels)} vs {reference}" for level in outcome.equations}


def level_counts(record: Record, labels: Mapping[str, str]) -> list[str]:
    """Each level of the outcome with its whole number of rows. The levels of a long scale are not listed."""
    outcome = record.outcome
    if outcome is None or not 0 < len(outcome.levels) <= MAX_LISTED_LEVELS:
        return []
    counts = apportioned([count.mean for count in record.counts.by_level])
    return [f"{level_words(outcome, level, labels)} ({count:,})" for level, count in zip(outcome.levels, counts)]


def _level_lines(record: Record, labels: Mapping[str, str]) -> dict[str, str]:
    outcome = record.outcome
    if outcome is None or not outcome.levels:
        return {}
    name = "Levels (mean counts)" if any(count.varies for count in record.counts.by_level) else "Levels"
    listed = level_counts(record, labels)
    lines = {name: ", ".join(listed)} if listed else {"Levels": str(len(outcome.levels))}
    if outcome.reference is not None:
        lines["Reference"] = level_words(outcome, outcome.reference, labels)
    return lines


def model_lines(record: Record) -> dict[str, str]:
    """The outcome as it was written, and the family."""
    lines = {}
    if (outcome := record.outcome) is not None:
        lines["Outcome"] = outcome.code.text + ("" if outcome.event is None else f" = {outcome.event}")
    if record.model is not None:
        lines["Model" if record.is_foreign else "Family"] = record.model.label
    return lines


def summary_heading(record: Record) -> dict[str, str]:
    """All that a ``summary()`` says of the data and the model."""
    counts = record.counts
    # A summary is printed at every turn, so it leaves out the count that would need a warning.
    subjects = None if counts.are_subjects_guessed else counts.subjects
    lines = model_lines(record) | {name: str(count) for name, count in _sizes(record, subjects).items()}
    lines["Imputations"] = str(record.imputations)
    if counts.events is not None:
        lines["Events"] = str(counts.events)
    lines |= _level_lines(record, {})
    if record.subset is not None:
        lines["Subset"] = record.subset.text
    if record.strata is not None:
        lines["Strata"] = f"{record.strata:,}"
    if record.survey is not None:
        lines |= _survey_line(record.survey) | {"Design df": f"{record.survey.df:,g}"}
    elif counts.clusters is not None:
        lines["Clusters"] = f"{counts.clusters:,}"
    extras = ["sampling weights"] if record.is_weighted else []
    if record.has_frequency:
        extras.append("frequencies")
    if record.offset is not None:
        extras.append("exposure" if record.offset.is_exposure else "offset")
    if extras:
        lines["With"] = ", ".join(extras)
    if record.covariance is not None:
        lines["Covariance"] = record.covariance
    return lines


def outcome_words(outcome: Outcome, labels: Mapping[str, str]) -> str:
    """What is modelled. Of a time to an event, that is the event."""
    if outcome.status is not None and outcome.code.text not in labels:
        return in_words(outcome.status, labels)
    words = in_words(outcome.code, labels)
    if outcome.event in (None, "1", "True"):
        return words
    return f"{words} = {labels.get(f'{outcome.code.text}[{outcome.event}]', outcome.event)}"


def time_words(outcome: Outcome, labels: Mapping[str, str]) -> str | None:
    """The time scale, if the outcome has one."""
    if outcome.time is None:
        return None
    time = in_words(outcome.time, labels)
    return time if outcome.start is None else f"from {in_words(outcome.start, labels)} to {time}"


def subset_words(subset: Code, labels: Mapping[str, str]) -> str:
    """They complete "those with"."""
    return plain_words(subset, labels) or f"certain values of {column_list(subset.columns, labels)}"


def paper_heading(record: Record, labels: Mapping[str, str]) -> dict[str, str]:
    """What stands above a journal's table: whole numbers, and no code."""
    counts = record.counts
    lines = {}
    if (outcome := record.outcome) is not None:
        lines["Outcome"] = outcome_words(outcome, labels)
        if (time := time_words(outcome, labels)) is not None:
            lines["Time"] = time
    sizes = _sizes(record, counts.subjects) | ({} if counts.events is None else {"Events": counts.events})
    lines |= {name: f"{whole(count.mean):,}" + (" (mean)" if count.varies else "") for name, count in sizes.items()}
    lines |= _level_lines(record, labels)
    if record.subset is not None:
        lines["Subset"] = subset_words(record.subset, labels)
    if record.imputations > 1:
        lines["Imputations"] = str(record.imputations)
    if record.survey is not None:
        lines |= _survey_line(record.survey)
    elif counts.clusters is not None and not counts.are_clusters_subjects:
        lines["Clusters"] = f"{counts.clusters:,}"
    return lines
