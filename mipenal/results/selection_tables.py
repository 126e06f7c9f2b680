"""The table and the notes of a selector's summary."""

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array
from ..design.design import Design
from ..fitting.fits import CAVEAT
from ..fitting.ordinal_fit import OrdinalFit
from ..report.coefficients import coefficient_table
from ..report.table_cells import Cell, Number, Table
from .other_parameters import CAPTION
from .pooled import PooledResults
from .selection_core import Selection

MAX_LISTED = 20  # names in a note


def listed(label: str, names: list[str]) -> list[str]:
    more = f", and {len(names) - MAX_LISTED:,} more" if len(names) > MAX_LISTED else ""
    return [f"{label}: {', '.join(names[:MAX_LISTED])}{more}."] if names else []


def hierarchy_remarks(design: Design, terms: Array, offers_hierarchy: bool) -> list[str]:
    inside = set(terms.tolist())
    margins = design.spec.formula.margins(design.term_names)
    if not (orphans := [design.term_names[t] for t in terms if margins[t] - inside]):
        return []
    way = "hierarchy=True brings the lower-order terms in" if offers_hierarchy else "keep= holds main effects in"
    return [
        f"Selected without all lower-order terms: {_checks.listing(orphans)}. Such a model depends on the "
        f"reference levels and zero points; {way}."
    ]


def estimates_table(
    estimates: pd.Series, refit: PooledResults | str, ratio: str | None, alpha: float
) -> tuple[Table, list[str]]:
    """The selector's ``estimates`` beside the refit, and the notes that explain the columns.

    They have no name if they are the refit's. ``refit`` is text if there is none.
    """
    with np.errstate(over="ignore"):
        cells = [Number.estimate(value) for value in (np.exp(estimates) if ratio else estimates)]
    if isinstance(refit, str):
        table = Table(["", ratio or estimates.name or "coef"], [list(row) for row in zip(estimates.index, cells)])
        return table, [f"There is no unpenalised refit, and so no standard errors. {refit}"]
    table = coefficient_table(list(estimates.index), refit._core.pooled, alpha, ratio)
    if not estimates.name:
        return table, [CAVEAT]
    rows = [[name, cell, *rest] for (name, *rest), cell in zip(table.rows, cells)]
    legend = f'"{table.header[1]}" and the columns after it are the unpenalised refit, pooled.'
    return Table(["", estimates.name, *table.header[1:]], rows), [legend, CAVEAT]


def thresholds_tables(selection: Selection, alpha: float) -> list[Table]:
    """For an ordinal model, the selector's thresholds beside the refit's. They are never shown as ratios."""
    if not isinstance(fit := selection.fit, OrdinalFit):
        return []
    cells = [Number.estimate(value) for value in fit.thresholds[0]]
    label = selection.estimate_label
    if isinstance(refit := selection.refit_or_reason, str):
        rows: list[list[Cell]] = [[f"Threshold {name}", cell] for name, cell in zip(fit.threshold_names, cells)]
        return [Table(["", label or "estimate"], rows, CAPTION)]
    (table,) = refit._core.other_estimates(alpha).tables()
    if label is None:
        return [table]
    rows = [[name, cell, *rest] for (name, *rest), cell in zip(table.rows, cells)]
    return [Table(["", label, "coef", *table.header[2:]], rows, table.caption)]


def largest_only(table: Table, design: Design, terms: Array, sizes: Array, count: int) -> Table:
    ranks = np.argsort(np.argsort(-np.where(design.kept, np.inf, sizes)[terms], kind="stable"))
    shown = np.tile(np.repeat(ranks < count + design.has_intercept, design.widths[terms]), design.layout.equations)
    caption = f"The {count:,} largest of {len(terms) - design.has_intercept:,} terms; max_terms=None lists all."
    return Table(table.header, [row for row, show in zip(table.rows, shown) if show], caption)
