"""Estimates as a journal prints them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
import pandas as pd

from .._typing import Array
from .headings import equation_words, level_words
from .note import Note
from .record import Outcome, Record
from .rounding import apportioned, apportioned_table
from .table_cells import Cell, Number, Table
from .term_rows import Row, in_equation, row_groups

BESIDE_AN_INTERACTION = "Beside an interaction, a main effect is that at the other variable's reference level, or zero."
AFTER_SELECTION = Note(
    "The confidence intervals and p-values are those of an unpenalised fit. They ignore that the same data chose the "
    "terms, so they overstate the evidence and are descriptive only."
)
DOUBLE_SELECTION = Note(
    "Each term is adjusted for the controls that double selection chose for it. The confidence intervals and p-values "
    "allow for the selection, provided that few terms matter."
)
NO_REFIT = Note(
    "The selected model could not be fitted without a penalty, so these are the estimates of the selection method, "
    "which have no confidence intervals."
)
NOT_CONVERGED = Note("The fit did not converge, so its estimates are not reliable.")


def fit_claims(record: Record, converged: bool, notes: Sequence[str]) -> list[str]:
    """What a footnote must add to the ``notes`` of an unpenalised fit, the first of which explains any failure."""
    is_explained = converged or (bool(notes) and isinstance(notes[0], Note))
    claims: list[str] = [] if is_explained else [NOT_CONVERGED]
    return [*claims, AFTER_SELECTION] if record.follows_selection else claims


def estimation_sentences(record: Record) -> list[str]:
    """What a footnote says of weights and of standard errors that are not the model's own."""
    sentences = ["Estimates are weighted."] if record.is_weighted else []
    if record.survey is not None:
        sentences.append("Standard errors allow for the survey's design.")
    elif record.covariance in ("cluster", "jackknife"):
        sentences.append("Standard errors are robust to clustering.")
    elif record.is_robust:
        sentences.append("Standard errors are robust.")
    return sentences


def quantity_name(ratio: str | None, is_exponentiated: bool) -> str:
    """The heading of a column of estimates. ``ratio`` is the model's name for an exponentiated coefficient."""
    return (ratio or "exponentiated coefficient").capitalize() if is_exponentiated else "Coefficient"


@dataclass(frozen=True)
class Estimates:
    """One model's part of a table.

    ``values`` holds each coefficient's estimate, lower and upper end, and ``tests`` each heading's p-values by term.
    """

    title: str
    values: pd.DataFrame
    tests: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    has_intervals: bool = True

    def of_rows(self, rows: Sequence[Row], is_ratio: bool, equation: str | None = None) -> Array:
        """(rows, 3), in the rows' units. An ``equation`` is needed where a row's column has several coefficients."""
        names = [row.column and in_equation(equation, row.column) for row in rows]
        found = self.values.reindex(names).to_numpy(dtype=float)
        found = found * np.array([row.unit for row in rows]).reshape(-1, 1)
        with np.errstate(over="ignore"):
            return np.exp(found) if is_ratio else found


def _rounded(value: float, places: int) -> str:
    if value != 0 and not 1e-5 <= abs(value) < 1e6:
        return f"{value:.1e}"
    if value != 0 and round(value, places) == 0:
        places = math.ceil(-math.log10(abs(value)))  # its first digit, so that it is not taken for zero
    return f"{value:.{places}f}"


def estimate_text(estimate: float, lower: float, upper: float) -> str:
    """As "1.83 (1.46–2.30)", with more decimals where two would hide the width of the interval."""
    if not np.isfinite(estimate):
        return "not estimable"
    width = upper - lower
    if not width > 0:  # there is no interval
        return _rounded(estimate, 2 if abs(estimate - 1) >= 0.005 or estimate == 1 else 4)
    places = max(2, math.ceil(-math.log10(min(width / 2, 1))))
    ends = Number.interval(_rounded(lower, places), _rounded(upper, places))
    return f"{_rounded(estimate, places)} ({ends})"


def _estimate_cell(row: Row, values: Array, part: Estimates) -> Cell:
    if row.kind == "estimate":
        if part.has_intervals and np.isnan(values[1]):
            return Number.phrase("not estimable")
        return Number.phrase(estimate_text(*values))
    return Number.phrase({"reference": "Reference", "curve": "Curve"}[row.kind]) if row.kind != "heading" else ""


def _count_cells(rows: Sequence[Row], counts: Sequence[float | None]) -> list[Cell]:
    """The counts of a term's levels are rounded together, so that they add up to the total above the table."""
    cells: list[Cell] = [""] * len(rows)
    counted = {position: count for position, count in enumerate(counts) if count is not None}
    for _, group in groupby(counted, key=lambda position: rows[position].term):
        positions = list(group)
        for position, count in zip(positions, apportioned([counted[position] for position in positions])):
            cells[position] = Number(count, f"{count:,}")
    return cells


def _outcome_cells(rows: Sequence[Row], levels: int) -> list[list[Cell]]:
    """For each level of the outcome, its column of counts. A term's are rounded together, as a cross-table."""
    columns: list[list[Cell]] = [[""] * len(rows) for _ in range(levels)]
    counted = [position for position, row in enumerate(rows) if row.by_outcome is not None]
    for _, group in groupby(counted, key=lambda position: rows[position].term):
        positions = list(group)
        exact = np.array([rows[position].by_outcome for position in positions])
        for column, counts in zip(columns, apportioned_table(exact, apportioned(exact.sum(axis=0))).T.tolist()):
            for position, count in zip(positions, counts):
                column[position] = Number(count, f"{count:,}")
    return columns


def journal_table(
    rows: Sequence[Row],
    parts: Sequence[Estimates],
    quantity: str,
    is_ratio: bool,
    alpha: float,
    outcome: Outcome | None,
    labels: Mapping[str, str],
) -> tuple[Table, pd.DataFrame]:
    """The table, and its numbers. If the ``outcome`` has equations, each has a column, and each level a count."""
    equations = equation_words(outcome, labels)
    columns: list[tuple[str, list[Cell]]] = [("Variable", [row.label for row in rows])]
    numbers: dict[str, object] = {"label": [row.label for row in rows]}
    for heading, counts in {"n": [row.count for row in rows], "Events": [row.events for row in rows]}.items():
        if any(count is not None for count in counts):
            columns.append((heading, _count_cells(rows, counts)))
            numbers[heading.lower()] = np.array(counts, float)

    spans = []
    if outcome is not None and any(row.by_outcome for row in rows):
        spans.append(("n by outcome", len(columns), len(outcome.levels)))
        for k, (level, cells) in enumerate(zip(outcome.levels, _outcome_cells(rows, len(outcome.levels)))):
            columns.append((level_words(outcome, level, labels), cells))
            numbers[in_equation(level, "n")] = [row.by_outcome[k] if row.by_outcome else np.nan for row in rows]

    are_titled = len(parts) > 1 or not parts[0].has_intervals
    for part in parts:
        first = len(columns)
        prefix = f"{part.title.lower()} " if part is not parts[-1] else ""
        heading = f"{quantity} ({100 * (1 - alpha):g}% CI)" if part.has_intervals else quantity
        names = ["estimate", "lower", "upper"] if part.has_intervals else ["estimate"]
        for equation in equations or (None,):
            values = part.of_rows(rows, is_ratio, equation)
            cells = [_estimate_cell(row, found, part) for row, found in zip(rows, values)]
            columns.append((heading if equation is None else equations[equation], cells))
            numbers |= {in_equation(equation, prefix + name): column for name, column in zip(names, values.T)}
        for name, by_term in part.tests.items():
            pvalues = [np.nan if row.nested else by_term.get(row.term, np.nan) for row in rows]
            columns.append((name, ["" if np.isnan(p) else Number.pvalue(p) for p in pvalues]))
            numbers[f"{prefix}{name.lower()}value"] = pvalues
        if equations:
            spans.append((f"{part.title}: {heading}" if are_titled else heading, first, len(equations)))
        elif are_titled:
            spans.append((part.title, first, len(columns) - first))

    table = Table(
        header=[heading for heading, _ in columns],
        rows=[list(cells) for cells in zip(*(cells for _, cells in columns))],
        spans=tuple(spans),
        groups=row_groups([row.nested for row in rows]),
    )
    index = [f"{row.term}[{row.label}]" if row.kind == "reference" else row.column or row.term for row in rows]
    return table, pd.DataFrame(numbers, index=index)


def side_by_side(rows: Sequence[Row], fits: Mapping[str, Array], has_row: Mapping[str, Sequence[bool]]) -> Table:
    """Each fit has an estimate, lower and upper end for each row, and says whether it has that row."""

    def cell(row: Row, values: Array, is_in: bool) -> Cell:
        if row.kind == "estimate":
            return "" if np.isnan(values[0]) else Number.phrase(estimate_text(*values))
        return Number.phrase(row.kind.capitalize()) if is_in and row.kind != "heading" else ""

    cells: list[list[Cell]] = [
        [row.label, *(cell(row, values[position], has_row[name][position]) for name, values in fits.items())]
        for position, row in enumerate(rows)
    ]
    return Table(["Variable", *fits], cells, groups=row_groups([row.nested for row in rows]))
