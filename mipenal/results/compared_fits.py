"""What a comparison takes from each fit, and the rows and remarks that the fits share."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..formula.coefficient_names import interaction_key, interaction_parts, split_equation
from ..report.codings import reference_notes, shared_codings
from ..report.headings import paper_heading, summary_heading
from ..report.journal import (
    AFTER_SELECTION,
    BESIDE_AN_INTERACTION,
    DOUBLE_SELECTION,
    NO_REFIT,
    NOT_CONVERGED,
    estimation_sentences,
    fit_claims,
)
from ..report.note import for_paper
from ..report.record import Record
from ..report.selection_records import SelectionRecord
from ..report.spline_words import curve_sentences
from ..report.term_rows import Per, Row, TermFacts, VariableFacts, namer, outline, read_units
from .pooled import PooledResults
from .selection import SelectionResults

PARTS = ["estimate", "lower", "upper"]


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One fit. ``frame`` holds its estimates by column, ``notes`` its cautions, and ``claims`` what a paper may say."""

    name: str
    record: Record
    selection: SelectionRecord | None = None
    title: str
    candidates: list[str]
    terms: list[str]
    all_columns: list[str]
    frame: pd.DataFrame
    notes: list[str]
    claims: list[str]
    term_facts: list[TermFacts]
    variables: list[VariableFacts]
    labels: Mapping[Hashable, str]
    others: Mapping[str, str] = field(default_factory=dict)  # the words for each row that is no coefficient

    def respelled(self, spellings: dict[Hashable, str]) -> "Entry":
        """Spell each interaction as the first fit that has it does."""

        def spelled(name: str) -> str:
            equation, column = split_equation(name)
            return equation + spellings.setdefault(interaction_key(column), column)

        def respelled_term(term: TermFacts) -> TermFacts:
            name = spelled(term.name)
            place = {part: position for position, part in enumerate(interaction_parts(name))}
            variables = sorted(term.variables, key=lambda variable: place.get(variable.name, 0))
            return replace(term, name=name, variables=tuple(variables), columns=tuple(map(spelled, term.columns)))

        return replace(
            self,
            candidates=list(map(spelled, self.candidates)),
            terms=list(map(spelled, self.terms)),
            all_columns=list(map(spelled, self.all_columns)),
            frame=self.frame.rename(index=spelled),
            term_facts=list(map(respelled_term, self.term_facts)),
        )

    def verdict(self, term: str) -> str:
        if term in self.terms:
            return "yes"
        return "no" if term in self.candidates else ""


def _estimates(res: PooledResults, alpha: float) -> pd.DataFrame:
    frame = res.summary_frame(alpha=alpha)
    if res._core.ordinal_fit is not None:  # its thresholds are not among the params
        frame = pd.concat([frame, res._core.other_estimates(alpha).frame])
    return frame[["coef", "lower", "upper"]].set_axis(PARTS, axis=1).rename(index=str)


def _selection_entry(name: str, res: SelectionResults, alpha: float) -> Entry:
    selection = res._core
    design = selection.design
    record = design.record
    notes = selection.cautions()
    if selection.tested_terms is not None:  # double selection, whose estimates allow for the selection
        frame = res.summary_frame(alpha=alpha)[["coef", "lower", "upper"]].set_axis(PARTS, axis=1)
        notes = ["It shows each tested term beside its controls, which allows for the selection.", *notes]
        claim = DOUBLE_SELECTION
    elif isinstance(refit := selection.refit_or_reason, str):
        frame = selection.estimates.to_frame("estimate").reindex(columns=PARTS)
        notes = [f"It shows its own estimates, as there is no refit. {refit}", *notes]
        claim = NO_REFIT
    else:
        frame = _estimates(refit, alpha)
        record = refit._core.source.record
        claim = AFTER_SELECTION
    return Entry(
        name=name,
        record=record,
        selection=selection.record,
        title=selection.record.title,
        candidates=design.term_names[design.candidates],
        terms=res.selected,
        all_columns=design.layout.names,
        frame=frame,
        notes=notes,
        claims=[claim] if res.converged else [NOT_CONVERGED, claim],
        term_facts=design.term_facts(selection.terms if selection.tested_terms is None else selection.tested_terms),
        variables=list(design.variable_facts.values()),
        labels=selection.model._core.design.labels | design.labels,
    )


def _pooled_entry(name: str, res: PooledResults, alpha: float) -> Entry:
    source = res._core.source
    terms = list(source.terms())
    term_facts = source.term_facts()
    others = res._core.other_estimates(alpha)
    return Entry(
        name=name,
        record=source.record,
        title=source.title if source.record.follows_selection else f"{source.title}, without selection",
        candidates=terms,
        terms=terms,
        all_columns=list(dict.fromkeys(map(str, [*res._core.names, *others.frame.index]))),
        frame=_estimates(res, alpha),
        notes=list(source.notes),
        claims=[*others.footnotes(), *fit_claims(source.record, source.converged, source.notes)],
        term_facts=term_facts,
        variables=[variable for term in term_facts for variable in term.variables],
        labels=source.labels,
        others=dict(zip(map(str, others.frame.index), others.words)),
    )


def entry_of(name: str, res: object, alpha: float) -> Entry:
    if isinstance(res, SelectionResults):
        return _selection_entry(name, res, alpha)
    if isinstance(res, PooledResults):
        return _pooled_entry(name, res, alpha)
    raise TypeError(f"compare takes the results of fit() or pool(), but {name!r} is a {type(res).__name__}.")


class Outline(NamedTuple):
    rows: list[Row]
    has_row: dict[str, tuple[bool, ...]]  # by fit
    names: dict[str, str]  # what to call each term and column, if labels or units are known
    notes: list[str]


def _unit_notes(entries: list[Entry], units: Mapping[str, tuple[float, str]], known: Mapping[str, str]) -> list[str]:
    """Whose standard deviation is the unit, if the fits' differ."""
    notes = []
    for name, (unit, words) in units.items():
        sds = {
            entry.name: variable.sd
            for entry in entries
            for variable in entry.variables
            if variable.name == name and variable.sd
        }
        if words.startswith("per SD") and not np.allclose(list(sds.values()), unit, rtol=0.01, atol=0):
            differs = f"The SD of {known.get(name, name)} differs between the fits."
            notes.append(f"{differs} All are given per that in {next(iter(sds))!r}.")
    return notes


def shared_outline(entries: list[Entry], known: Mapping[str, str], per: Per) -> Outline:
    variables = [variable for entry in entries for variable in entry.variables]
    # All fits share a unit. The last SD that is listed counts, which is that of the first fit that knows one.
    units = read_units(per, [*variables, *(variable for variable in reversed(variables) if variable.sd is not None)])
    rows = []
    owners = []
    names: dict[str, str] = {}
    notes = []
    for term, codings in shared_codings({entry.name: entry.term_facts for entry in entries}).items():
        # One name may stand for a level against a different reference in each fit, and its row must say so.
        meanings: dict[str, dict[str, None]] = {}
        for coding in codings:
            heading, *nested = found = outline([coding.term], known, units)
            rows += found
            owners += [coding.fits] * len(found)
            names[term] = heading.label
            for row in nested:
                if row.column:
                    meanings.setdefault(row.column, {})[row.label] = None
                    names[row.column] = f"{heading.label}: {' or '.join(meanings[row.column])}"
            names |= {heading.column: heading.label} if heading.column else {}
        notes += reference_notes(names[term], codings)
    notes += _unit_notes(entries, units, known)
    if any(len(term.variables) > 1 for entry in entries for term in entry.term_facts):
        notes.append(BESIDE_AN_INTERACTION)
    has_row = {entry.name: tuple(entry.name in fits for fits in owners) for entry in entries}
    return Outline(rows, has_row, names if known or units else {}, notes)


def _headed(entries: list[Entry], heading: Callable[[Entry], dict[str, str]]) -> tuple[dict[str, str], list[list[str]]]:
    """The lines of the heading that all fits share, and for each fit its others."""
    first, *others = headings = list(map(heading, entries))
    shared = {name: text for name, text in first.items() if all(lines.get(name) == text for lines in others)}
    return shared, [[f"{name}: {text}" for name, text in lines.items() if name not in shared] for lines in headings]


def summary_remarks(entries: list[Entry]) -> tuple[dict[str, str], list[str]]:
    """The heading of a comparison, and for each fit a note on how it was made and where it differs."""
    shared, differences = _headed(entries, lambda entry: summary_heading(entry.record))
    notes = []
    for entry, lines in zip(entries, differences):
        settings = {} if entry.selection is None else entry.selection.heading()
        parts = dict.fromkeys([entry.title, *(f"{name}: {text}" for name, text in settings.items()), *lines])
        notes.append(" ".join([f"{entry.name}: {'; '.join(parts)}.", *entry.notes]))
    return shared, notes


def paper_remarks(entries: list[Entry], labels: Mapping[str, str]) -> tuple[dict[str, str], list[str]]:
    """The heading of a comparison's journal table, and a footnote for each fit that needs one."""

    def heading(entry: Entry) -> dict[str, str]:
        model = entry.record.model
        regression = {} if model is None or model.regression is None else {"Model": entry.record.paper_title}
        selection = {} if entry.selection is None else {"Selection": entry.selection.title}
        return regression | selection | paper_heading(entry.record, labels)

    shared, differences = _headed(entries, heading)
    word = namer([term for entry in entries for term in entry.term_facts], labels)
    by_fit = [
        [
            *estimation_sentences(entry.record),
            *curve_sentences(entry.term_facts, labels),
            *for_paper([*entry.claims, *entry.notes], word),
        ]
        for entry in entries
    ]
    common = [sentence for sentence in by_fit[0] if all(sentence in sentences for sentences in by_fit)]
    notes = [" ".join(common)] if common else []
    for entry, lines, sentences in zip(entries, differences, by_fit):
        parts = [f"{'; '.join(lines)}."] if lines else []
        if parts := parts + [sentence for sentence in sentences if sentence not in common]:
            notes.append(f"{entry.name}. {' '.join(parts)}")
    return shared, notes
