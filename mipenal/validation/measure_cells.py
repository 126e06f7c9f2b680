"""The cells and rows of a table of measures."""

import numpy as np

from ..report.summary import Cell, Number, Table
from .measures import definition
from .thresholds import Thresholds, measure_of, threshold_text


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


def measure_table(header: list[str], cells: dict[str, list[Cell]], thresholds: Thresholds) -> Table:
    """``cells`` holds those of each measure. The measures of a threshold stand under a row that names it."""

    def row(name: str) -> list[Cell]:
        return [definition(name).label, *cells[name]]

    rows = [row(name) for name in cells if not definition(name).needs_threshold]
    groups = []
    for threshold in thresholds.values:
        names = [name for name in cells if name == thresholds.row(measure_of(name), threshold)]
        below = [row(name) for name in names if definition(name).needs_threshold]
        groups.append((len(rows), len(below)))
        rows += [[f"At a risk of {threshold_text(threshold)} or more", *[""] * len(header)], *below]
    return Table(["", *header], rows, groups=tuple(groups))
