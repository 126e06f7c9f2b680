"""The cells and rows of a table of measures."""

import numpy as np

from ..report.summary import Cell, Number, Table
from .events import without_event
from .measures import definition
from .scheme import Scoring
from .thresholds import measure_of, threshold_text


def value_cell(value: float) -> Number:
    if np.isnan(value):
        return Number(value, "not defined")
    return Number.fixed(value if abs(value) >= 5e-4 else abs(value), 3)


def interval_cell(lower: float, upper: float) -> str:
    return "" if np.isnan(lower) else Number.interval(value_cell(lower), value_cell(upper))


def journal_cell(value: float, lower: float, upper: float) -> Number:
    """An estimate with its interval in brackets."""
    interval = interval_cell(lower, upper)
    return Number.phrase(f"{value_cell(value).text} ({interval})") if interval else value_cell(value)


def _sections(names: list[str], scoring: Scoring) -> dict[str, list[str]]:
    """By heading, the rows of each event and of each threshold."""
    thresholds = scoring.thresholds

    def at(threshold: float, among: list[str]) -> list[str]:
        classifying = [name for name in among if definition(name).needs_threshold]
        return [name for name in classifying if without_event(name) == thresholds.row(measure_of(name), threshold)]

    if not scoring.levels.labels:
        return {f"At a risk of {threshold_text(risk)} or more": at(risk, names) for risk in thresholds.values}
    sections = {}
    for event in scoring.levels.events():
        heading = f"Outcome {event.words}"
        of_event = [name for name in names if name == event.row(without_event(name))]
        sections[heading] = [name for name in of_event if not definition(name).needs_threshold]
        for risk in thresholds.values:
            sections[f"{heading}, at a risk of {threshold_text(risk)} or more"] = at(risk, of_event)
    return {heading: rows for heading, rows in sections.items() if rows}


def measure_table(header: list[str], cells: dict[str, list[Cell]], scoring: Scoring) -> Table:
    """``cells`` holds those of each measure. The measures of an event or a threshold stand under a row naming it."""

    def row(name: str) -> list[Cell]:
        return [definition(name).label, *cells[name]]

    sections = _sections(list(cells), scoring)
    nested = {name for names in sections.values() for name in names}
    rows = [row(name) for name in cells if name not in nested]
    groups = []
    for heading, names in sections.items():
        groups.append((len(rows), len(names)))
        rows += [[heading, *[""] * len(header)], *map(row, names)]
    return Table(["", *header], rows, groups=tuple(groups))
