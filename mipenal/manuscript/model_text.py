"""Sentences on the sample, the model and its standard errors. Each is written from the record."""

from collections.abc import Iterable, Mapping

from ..report.code_words import column_list
from ..report.headings import level_counts, level_words, outcome_words, subset_words, time_words
from ..report.record import Count, Record
from ..report.rounding import whole
from ..report.term_rows import TermFacts, term_words
from ..report.wording import cite, counted, joined


def _many(count: Count, noun: str) -> str:
    return f"on average {counted(whole(count.mean), noun)}" if count.varies else counted(whole(count.mean), noun)


def sample_sentence(record: Record, labels: Mapping[str, str]) -> str:
    counts = record.counts
    assert counts.rows is not None
    rows = _many(counts.rows, "period") + " of follow-up" if counts.are_periods else _many(counts.rows, "row")
    is_clustered = counts.clusters is not None and not counts.are_clusters_subjects
    if counts.subjects is not None:
        included = _many(counts.subjects, "subject")
    else:
        included = _many(counts.rows, "row") if is_clustered else rows
    if is_clustered:
        included += f" in {counted(counts.clusters or 0, 'cluster')}"
    if record.subset is not None:
        included += f" (those with {subset_words(record.subset, labels)})"
    amounts = [rows] if counts.has_repeated_rows else []
    if counts.events is not None:
        trials = "" if counts.trials is None else f" in {_many(counts.trials, 'trial')}"
        amounts.append(_many(counts.events, "event") + trials)
    sentence = f"The analysis included {included}" + (f", with {joined(amounts)}." if amounts else ".")
    if not (levels := level_counts(record, labels)):
        return sentence
    numbers = "mean numbers" if any(count.varies for count in counts.by_level) else "numbers"
    unit = "row" if counts.has_repeated_rows else counts.unit
    return f"{sentence} The levels of the outcome, with their {numbers} of {unit}s, were {joined(levels)}."


def term_list(terms: Iterable[TermFacts], labels: Mapping[str, str]) -> str:
    return joined([term_words(term, labels) for term in terms])


def _details(record: Record, labels: Mapping[str, str]) -> list[str]:
    assert record.outcome is not None and record.model is not None
    details = []
    if (time := time_words(record.outcome, labels)) is not None:
        details.append(f"{time} as the time scale" if record.outcome.start is None else f"time at risk {time}")
    if (reference := record.outcome.reference) is not None:
        details.append(f"{level_words(record.outcome, reference, labels)} as the reference level")
    details += record.model.details
    if record.strata is not None:
        by = f" of {column_list(record.strata_columns, labels)}" if record.strata_columns else ""
        details.append(f"a baseline hazard for each of {record.strata:,} strata{by}")
    if (offset := record.offset) is not None and offset.column is not None:
        column = labels.get(offset.column, offset.column)
        details.append(f"the logarithm of {column} as an offset" if offset.is_exposure else f"{column} as an offset")
    elif offset is not None:
        details.append("an offset")
    if record.is_weighted:
        weights = "weights" if record.survey is None else "the survey's weights"
        details.append(f"{weights} that differed between imputations" if record.weights_vary else weights)
    return details


def model_sentence(record: Record, predictors: str, labels: Mapping[str, str]) -> str:
    assert record.outcome is not None and record.model is not None
    outcome = outcome_words(record.outcome, labels)
    modelled = f"The outcome, {outcome}," if record.outcome.time is None else f"The time to the event ({outcome})"
    sentence = f"{modelled} was modelled by {record.model.regression}"
    details = _details(record, labels)
    return f"{sentence} on {predictors}" + (f", with {joined(details)}." if details else ".")


def covariance_sentences(record: Record) -> list[str]:
    """Nothing is said of the model's usual standard errors."""
    counts = record.counts
    if (survey := record.survey) is not None:
        df = f"{survey.df:,g} degrees of freedom"
        if survey.replicates is not None:
            return [f"Standard errors came from {survey.replicates:,} sets of replicate weights, with {df}."]
        strata = f"in {survey.strata:,} strata" if survey.strata > 1 else "without strata"
        units = f"{survey.psus:,} primary sampling units {strata}"
        return [f"Standard errors allowed for the survey's design by linearisation, with {units} and {df}."]
    clusters = counted(counts.clusters or 0, "subject" if counts.are_clusters_subjects else "cluster")
    if record.covariance == "jackknife":
        return [f"Standard errors came from a jackknife that left out each of {clusters} in turn."]
    if record.covariance == "cluster" and counts.are_clusters_subjects:
        return ["Standard errors were robust to clustering within subjects."]
    if record.covariance == "cluster":
        return [f"Standard errors were robust to clustering, with {clusters}."]
    unit = "" if counts.trials is None else ", with each row of trials as one unit"
    return [f"Standard errors were robust ({record.covariance}){unit}."] if record.is_robust else []


def pooling_sentences(imputations: int, is_small_sample: bool, widest_term: int) -> list[str]:
    """How estimates and tests were pooled. ``widest_term`` is the most coefficients that were tested together."""
    if imputations == 1:
        return []
    df = f", with small-sample degrees of freedom {cite('barnard')}" if is_small_sample else ""
    sentences = [f"Estimates were pooled by Rubin's rules {cite('rubin')}{df}."]
    if widest_term > 1:
        # Reiter's formula needs k (m - 1) > 4. Barnard and Rubin's serves wherever his is undefined.
        if is_small_sample and widest_term * (imputations - 1) > 4:
            df = f", with small-sample degrees of freedom {cite('barnard', 'reiter')}"
        sentences.append(f"Terms with several coefficients were tested by pooled Wald tests {cite('d1')}{df}.")
    return sentences
