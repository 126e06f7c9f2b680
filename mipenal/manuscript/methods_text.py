"""The statement of methods, from a fit's records."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..fitting.fits import DesignFits
from ..report.headings import outcome_words
from ..report.selection_records import DoubleRecord
from ..report.spline_words import curve_sentences
from ..report.term_rows import Labels, read_labels, term_words
from ..report.wording import counted, joined, references_in
from ..results.pooled import PooledResults
from ..results.pooled_core import PooledEstimates
from ..results.selection import SelectionResults
from ..results.selection_core import Selection
from ..sample.subjects import question_counts
from .imputation_text import gap_sentences, imputation_sentences
from .model_text import (
    covariance_sentences,
    model_sentence,
    pooling_sentences,
    sample_sentence,
    term_list,
)

MAX_NAMED_CANDIDATES = 30  # more are only counted


def _inference(pooled: PooledEstimates) -> list[str]:
    source = pooled.source
    widest_term = max(map(len, source.terms().values()), default=0)
    covariance = [] if source.record.is_foreign else covariance_sentences(source.record)
    return covariance + pooling_sentences(pooled.m, pooled.has_small_sample_df, widest_term)


def _of_foreign(pooled: PooledEstimates, labels: Mapping[str, str]) -> list[str]:
    """Of the fits that were given to `pool`, little is known."""
    record = pooled.source.record
    predictors = term_list(pooled.source.term_facts(), labels) or "a constant"
    if record.outcome is None:
        model = f"A model with {predictors}"
    else:
        model = f"A model of {outcome_words(record.outcome, labels)} on {predictors}"
    program = "" if record.model is None else " with the Python package statsmodels"
    fitted = f"each of {pooled.m} imputations. [State how these were made.]" if pooled.m > 1 else "one table."
    settings = "[State the model's family and link, and any offset, weights, strata or robust standard errors.]"
    return [f"{model} was fitted{program} to {fitted}", settings, *_inference(pooled)]


def _of_pooled(pooled: PooledEstimates, given: Labels) -> list[str]:
    source = pooled.source
    labels = read_labels(given, source.labels)
    if not isinstance(source, DesignFits):
        return _of_foreign(pooled, labels)
    record = source.record
    terms = source.term_facts()
    question_counts(record.counts)
    sentences = [
        sample_sentence(record, labels),
        *gap_sentences(source.design.gaps, record, labels),
        *imputation_sentences(source.design, labels),
        model_sentence(record, term_list(terms, labels) or "a constant", labels),
        *curve_sentences(terms, labels),
    ]
    if record.follows_selection:
        sentences.append("The same data chose these terms, which the confidence intervals and p-values ignore.")
        sentences.append("[State how they were selected.]")
    return sentences + _inference(pooled)


def _candidates(selection: Selection, labels: Mapping[str, str]) -> list[str]:
    """The model that the terms were chosen from."""
    design = selection.design
    terms = design.term_facts(range(len(design.term_names)))
    kept = design.term_facts(np.flatnonzero(selection.kept))
    candidates = design.term_facts(np.flatnonzero(~selection.kept))
    sentences = [model_sentence(design.record, counted(len(terms), "term"), labels)]
    if kept:
        sentences.append(f"Every model had {term_list(kept, labels)}.")
    if 0 < len(candidates) <= MAX_NAMED_CANDIDATES:
        sentences.append(f"The candidate{'s were' if candidates[1:] else ' was'} {term_list(candidates, labels)}.")
    return sentences + curve_sentences(terms, labels)


def _penalty_factors(selection: Selection, labels: Mapping[str, str]) -> list[str]:
    design = selection.design
    factors = dict(zip(design.term_names, design.penalty_factor))
    terms = design.term_facts(np.flatnonzero((design.penalty_factor != 1) & ~selection.kept))
    multiples = [f"{factors[term.name]:g} for {term_words(term, labels)}" for term in terms]
    return [f"The penalty was multiplied by {joined(multiples)}."] if multiples else []


def _final_model(selection: Selection, labels: Mapping[str, str]) -> list[str]:
    design = selection.design
    if isinstance(selection.record, DoubleRecord):
        widest_term = int(design.layout.widths[selection.tested_terms].max(initial=0))
        covariance = covariance_sentences(replace(design.record, covariance=selection.record.covariance))
        return covariance + pooling_sentences(design.m, True, widest_term)
    terms = design.term_facts(selection.terms)
    listed = f"{counted(len(terms), 'term')}: {term_list(terms, labels)}" if terms else "no predictors"
    final = f"The final model had {listed}."
    if isinstance(refit := selection.refit_or_reason, str):
        return [final, "It could not be refitted without a penalty, so its estimates have no standard errors."]
    fitted = "refitted without a penalty" if selection.estimate_label else "fitted"
    return [
        final,
        f"It was {fitted} {'in each imputation' if design.m > 1 else 'to the data'}.",
        *_inference(refit._core),
        "Its confidence intervals and p-values ignore the selection, and are descriptive only.",
    ]


def _of_selection(selection: Selection, given: Labels) -> list[str]:
    design = selection.design
    as_given = selection.model._core.design
    labels = read_labels(given, as_given.labels | design.labels)
    question_counts(design.record.counts)
    # A selector that was given a table with gaps has stand-ins in its model's design, and imputes when it is fitted.
    imputes = as_given.m == 1 and as_given.gaps.has_any and (design.m > 1 or as_given.gaps.account is None)
    imputation = imputation_sentences(design, labels) if design.m > 1 or not imputes else []
    search = [
        *_candidates(selection, labels),
        *selection.record.sentences(design.m > 1, imputes),
        *([selection.record.over_levels] if design.family.equation_names else []),
        *_penalty_factors(selection, labels),
    ]
    if imputes and imputation and selection.record.imputes_after_selecting:
        middle = [*search, "The final model was imputed as follows.", *imputation]
    else:
        middle = [*imputation, *search]
    gaps = gap_sentences(as_given.gaps, design.record, labels)
    return [sample_sentence(design.record, labels), *gaps, *middle, *_final_model(selection, labels)]


def methods_text(res: object, labels: Labels) -> str:
    assert isinstance(res, SelectionResults | PooledResults)
    core = res._core
    sentences = _of_selection(core, labels) if isinstance(core, Selection) else _of_pooled(core, labels)
    if not res.converged:
        sentences.append("The fit did not converge, so its estimates are not reliable.")
    version = f"version {core.version}" if core.version else "[state the version that made the stored fit]"
    text = " ".join([*sentences, f"The analysis used the Python package mipenal, {version}."])
    references = references_in(text)
    return "\n".join([text, "", "References", *references]) if references else text
