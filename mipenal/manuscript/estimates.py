"""A result's estimates as a journal's table, and as a forest plot."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _checks
from .._parallel import threads
from ..fitting.diagnostics import NotEstimableError
from ..fitting.fits import DesignFits
from ..report.forest import forest
from ..report.headings import outcome_words, paper_heading
from ..report.journal import BESIDE_AN_INTERACTION, Estimates, estimation_sentences, journal_table, quantity_name
from ..report.note import for_paper
from ..report.record import Record
from ..report.spline_words import curve_sentences
from ..report.summary import JournalTable
from ..report.term_rows import Labels, Per, Row, column_rows, namer, outline, read_labels, read_units, term_label
from ..report.wording import joined
from ..results.from_fits import pool_fits
from ..results.selection import SelectionResults
from ..sample.subjects import question_counts
from .reported import Reported, pooled_part, reported_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _units(reported: Reported, per: Per) -> dict[str, tuple[float, str]]:
    variables = [variable for term in reported.terms for variable in term.variables]
    if reported.design is not None and not isinstance(per, str):  # it may name a term that was not selected
        variables = list(reported.design.variable_facts.values())
    return read_units(per, variables)


def _unadjusted(reported: Reported, alpha: float) -> Estimates:
    """Each term with its lower-order terms alone."""
    if (design := reported.design) is None:
        raise ValueError(
            "unadjusted=True must fit further models, which pool() cannot. "
            "Fit with one of mipenal's models, such as PooledGLM."
        )
    if design.family.has_intercept and not design.has_intercept:
        raise ValueError("unadjusted=True needs a model with an intercept.")
    record = reported.record
    covariance = design.covariance(record.covariance if record.survey is None else None)
    margins = design.spec.formula.margins(design.term_names)
    values = [pd.DataFrame(np.empty((0, 3)))]
    pvalues = {}
    for term in reported.terms:
        t = design.term_names.index(term.name)
        terms = np.array(sorted({t, *margins[t], *range(design.has_intercept)}), np.intp)
        try:
            with threads():
                fits = DesignFits(design, terms, covariance)
        except NotEstimableError:
            continue  # its cells say so
        if fits.converged:
            part = pooled_part("", pool_fits(fits), alpha)
            values.append(part.values.loc[list(term.coefficients)].set_axis(range(3), axis=1))
            pvalues[term.name] = part.tests["P"][term.name]
    return Estimates("Unadjusted", pd.concat(values), {"P": pvalues})


def _on_estimates(record: Record, rows: list[Row], parts: list[Estimates]) -> list[str]:
    """What the intervals and the p-values are."""
    tested = [part for part in parts if part.has_intervals]
    if not tested:
        return ["Estimates are weighted."] if record.is_weighted else []
    notes = ["CI, confidence interval."]
    if record.imputations > 1:
        which = "Estimates" if len(tested) == len(parts) else "Estimates with an interval"
        notes.append(f"{which} are pooled over the imputations by Rubin's rules.")
    notes += estimation_sentences(record)
    if record.outcome is not None and len(record.outcome.equations) > 1:
        notes.append("A p-value is for its term as a whole, over all levels of the outcome together.")
    elif any(row.kind in ("heading", "curve") for row in rows):
        notes.append("A p-value is for its term as a whole.")
    terms = {row.term for row in rows}
    if any(np.isnan(part.tests["P"].get(term, np.nan)) for part in tested for term in terms):
        notes.append("Where a term has no p-value, the data do not allow the test.")
    estimated = [row for row in rows if row.kind == "estimate"]
    if any(np.isnan(part.of_rows(estimated, False)[:, 1]).any() for part in tested):
        notes.append("Not estimable: the data do not determine the estimate, or its standard error.")
    return notes


def _on_changes(reported: Reported, labels: Mapping[str, str]) -> list[str]:
    """How variables that change within subjects are counted."""
    changing = [term for term in reported.terms if not term.variables[1:] and term.variables[0].varies_within_subjects]
    notes = []
    if by_first := [term_label(term, labels) for term in changing if term.variables[0].counts]:
        notes.append(f"For {joined(by_first)}, a subject counts under the value of their first period.")
    if uncounted := [term_label(term, labels) for term in changing if not term.variables[0].counts]:
        notes.append(f"Subjects are not counted for {joined(uncounted)}, which changed within subjects.")
    if changing and reported.record.counts.events is not None:
        notes.append("An event counts under the value of the row in which it occurred.")
    return notes


def _on_counts(reported: Reported, rows: list[Row], labels: Mapping[str, str]) -> list[str]:
    """What the columns n and Events hold."""
    record = reported.record
    counts = [count for row in rows for count in (row.count, row.events, *(row.by_outcome or ())) if count is not None]
    notes = []
    if any(row.count is not None for row in rows):
        if record.counts.unit == "trial":
            notes.append("The column n counts trials.")
        elif record.counts.subjects is None:
            notes.append("The column n counts rows, of which a subject may have several.")
        elif record.counts.has_repeated_rows or record.counts.trials is not None:
            events = ", and the events are those of all their rows" if record.counts.events is not None else ""
            notes.append(f"The column n counts subjects{events}.")
    if record.counts.has_repeated_rows and any(row.by_outcome for row in rows):
        notes.append("The counts by outcome are of rows, of which a subject may have several.")
    notes += _on_changes(reported, labels)
    if any((row.count, row.events) != (None, None) and not row.nested for row in rows):
        notes.append("The counts of a variable coded 0 and 1 are those at 1.")
    if any(abs(count - round(count)) > 1e-9 for count in counts):
        notes.append("Counts are means over the imputations, rounded so that they add up.")
    if counts and record.is_weighted:
        notes.append("Counts are not weighted.")
    return notes


def _on_terms(reported: Reported, rows: list[Row], labels: Mapping[str, str], unadjusted: bool) -> list[str]:
    """What the models hold."""
    notes = []
    if any(row.kind == "curve" for row in rows):
        notes += ["A curve has no single estimate.", *curve_sentences(reported.terms, labels)]
    if (strata := reported.record.strata) is not None:
        notes.append(f"Each of {strata:,} strata has its own baseline hazard.")
    if has_interaction := any(len(term.variables) > 1 for term in reported.terms):
        notes.append(BESIDE_AN_INTERACTION)
    if unadjusted:
        but = ", and an interaction with such main effects as the adjusted model has" if has_interaction else ""
        notes.append(f"Unadjusted estimates are from a model of each term alone{but}.")
    return notes


def _footnotes(reported: Reported, labels: Mapping[str, str]) -> list[str]:
    design = reported.design
    every_term = reported.terms if design is None else design.term_facts(range(len(design.term_names)))
    return for_paper(reported.notes, namer(every_term, labels))


def report_table(
    res: object, labels: Labels, per: Per, unadjusted: bool, exponentiate: bool | None, alpha: float
) -> JournalTable:
    reported = reported_of(res, alpha)
    record = reported.record
    known = read_labels(labels, reported.labels)
    units = _units(reported, per)
    rows = [row for term in reported.terms for row in column_rows(term, known, units)]
    is_ratio = record.ratio is not None if exponentiate is None else _checks.flag("exponentiate", exponentiate)
    parts = reported.parts
    if _checks.flag("unadjusted", unadjusted):
        parts = [_unadjusted(reported, alpha), *parts]
    quantity = quantity_name(record.ratio, is_ratio)
    table, numbers = journal_table(rows, parts, quantity, is_ratio, alpha, record.outcome, known)

    question_counts(record.counts)
    legend = ["The model has no predictors."]
    if rows:
        legend = _on_estimates(record, outline(reported.terms, known, units), parts)
        legend += _on_counts(reported, rows, known)
        legend += _on_terms(reported, rows, known, unadjusted)
    notes = [" ".join(legend)] if legend else []
    notes += _footnotes(reported, known)
    return JournalTable(reported.title, paper_heading(record, known), [table], notes, numbers)


def plot_forest(res: object, labels: Labels, per: Per, exponentiate: bool, alpha: float, ax: "Axes | None") -> "Figure":
    shows_refit = isinstance(res, SelectionResults) and res._core.tested_terms is None
    if shows_refit and isinstance(res, SelectionResults) and isinstance(res._core.refit_or_reason, str):
        res = res.refit()  # which raises the reason, or warns of it
    reported = reported_of(res, alpha)
    record = reported.record
    known = read_labels(labels, reported.labels)
    rows = outline(reported.terms, known, _units(reported, per))
    is_ratio = _checks.flag("exponentiate", exponentiate)
    part = reported.parts[-1]
    outcome = "" if record.outcome is None else outcome_words(record.outcome, known)
    fits = {"": part.of_rows(rows, is_ratio)}
    return forest(rows, fits, record.ratio_name if is_ratio else None, ax, alpha, outcome, list(part.values.index))
