"""Several fits side by side."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array
from ..report.forest import forest
from ..report.journal import quantity_name, side_by_side
from ..report.parts import Tables
from ..report.summary import Cell, JournalTable, Number, Summary, Table
from ..report.term_rows import Labels, Per, Row, read_labels
from ..report.text import MAX_WIDTH
from ..sample.subjects import question_guess
from .compared_fits import Entry, entry_of, paper_remarks, shared_outline, summary_remarks
from .other_parameters import CAPTION
from .pooled import PooledResults
from .selection import SelectionResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_NAME_WIDTH = 40
_INTERCEPTS = ["Intercept", "const"]
_TERM = "term"  # the first heading of the tables that say which terms were selected


@dataclass(frozen=True, kw_only=True)
class ForPaper:
    """What the journal table of a comparison has in place of its heading and notes."""

    ratios: dict[str, str | None]  # by fit, the name of its exponentiated coefficients if they are ratios
    heading: dict[str, str]
    notes: list[str]
    are_subjects_guessed: bool = False


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Summary):
    """The table that `compare` returns. It prints and exports as any `Summary`.

    Attributes
    ----------
    selected : DataFrame
        By term and fit, whether the term is in the model.
    """

    selected: pd.DataFrame = field(default_factory=pd.DataFrame)
    _estimates: pd.DataFrame = field(default_factory=pd.DataFrame)
    _ratio: str | None = None
    _rows: tuple[Row, ...] | None = None  # of the plot and the journal table; an old file may have none
    _alpha: float = 0.05
    _names: dict[str, str] | None = None  # by column, with its unit
    _has_row: dict[str, tuple[bool, ...]] | None = None  # by fit: a column's name may mean another thing in each
    _paper: ForPaper | None = None  # an old file has none
    _others: dict[str, tuple[str, ...]] | None = None  # by fit, its rows that are no coefficients

    def summary_frame(self) -> pd.DataFrame:
        """Return each fit's ``estimate``, ``lower`` and ``upper`` by column; NaN where it was not selected."""
        return self._estimates.copy()

    def summary(self) -> Summary:
        """Return the comparison itself, so that it can stand in for a fit."""
        return self

    def contents(self, suffix: str) -> Tables:
        """A CSV file has a column for each end of an interval.

        :meta private:
        """
        if suffix != ".csv":
            return super().contents(suffix)
        frame = self._estimates
        header = [f"{name} {part}" for name, part in frame.columns]
        names = self._names or {}
        rows = [[names.get(name, name), *map(_csv_cell, values)] for name, *values in frame.itertuples()]
        numbers = Table(["", *header], rows)
        chosen = [table for table in self.tables if table.header[0] == _TERM]
        return Tables(self.title, self.facts, [*chosen, numbers], self.notes)

    def report_table(self, *, exponentiate: bool | None = None) -> JournalTable:
        """Return the fits as a journal prints them: a column each, with reference rows and without the intercept.

        Parameters
        ----------
        exponentiate : bool, optional
            By default, each fit gives odds, risk, rate or hazard ratios if its model has them.

        Returns
        -------
        JournalTable
            Its ``summary_frame()`` is on the same scale.
        """
        ratio = None if self._ratio == "exp(coef)" else self._ratio
        paper = self._paper or ForPaper(
            ratios=dict.fromkeys(self.selected, ratio), heading=self.facts, notes=self.notes
        )
        if paper.are_subjects_guessed:
            question_guess()
        frame = self.summary_frame()
        quantities = {}
        for name, ratio in paper.ratios.items():
            by_default = self._ratio is not None or (ratio is not None and self._rows != ())
            is_ratio = by_default if exponentiate is None else _checks.flag("exponentiate", exponentiate)
            frame[name] = self._on_scale(name, is_ratio)
            quantities[name] = quantity_name(ratio, is_ratio)

        table = side_by_side(self._outline(), self._by_row(frame), self._marked_rows())
        shared, *others = set(quantities.values())
        if others:
            table = replace(
                table, header=["Variable", *(f"{name}: {text.lower()}" for name, text in quantities.items())]
            )
        legend = f"{'Estimate' if others else shared} ({100 * (1 - self._alpha):g}% confidence interval)."
        if any(
            cell == "" for row, cells in zip(self._outline(), table.rows) if row.kind != "heading" for cell in cells
        ):
            legend += " A blank marks what that model does not estimate."
        return JournalTable(self.title, paper.heading, [table], [legend, *paper.notes], frame)

    def _on_scale(self, name: str, is_ratio: bool) -> pd.DataFrame:
        """One fit's estimates as ratios, or as coefficients. What is no coefficient, such as a dispersion, stays."""
        estimates = self._estimates[name]
        if is_ratio == (self._ratio is not None):
            return estimates
        if self._others is not None:
            stays = estimates.index.isin(self._others[name])
        else:  # An old file does not say, and its ratios included them.
            stays = is_ratio & ~estimates.index.isin([*_INTERCEPTS, *(row.column for row in self._outline())])
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            changed = np.exp(estimates) if is_ratio else np.log(estimates)
        return changed.mask(pd.Series(stays, estimates.index), estimates, axis=0)

    def _outline(self) -> Sequence[Row]:
        others = [column for columns in (self._others or {}).values() for column in columns]
        slopes = self._estimates.index.drop([*_INTERCEPTS, *others], errors="ignore")
        return self._rows or [Row(term=name, label=name, column=name) for name in slopes]

    def _marked_rows(self) -> Mapping[str, Sequence[bool]]:
        """By fit, whether it has each row of the outline."""
        if self._rows and self._has_row is not None:
            return self._has_row
        rows = self._outline()
        return {
            name: [row.kind == "estimate" or terms.get(row.term) for row in rows]
            for name, terms in self.selected.items()
        }

    def _by_row(self, estimates: pd.DataFrame) -> dict[str, Array]:
        """Each fit's estimate and interval in each row."""
        frame = estimates.reindex([row.column for row in self._outline()])
        return {
            name: np.where(np.reshape(has_row, (-1, 1)), frame[name], np.nan)
            for name, has_row in self._marked_rows().items()
        }

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw a forest plot with all fits.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Figure
        """
        return forest(
            self._outline(),
            self._by_row(self._estimates),
            self._ratio,
            ax,
            self._alpha,
            columns=list(self._estimates.index),
        )


def _csv_cell(value: float) -> Cell:
    return "" if np.isnan(value) else Number(value, "")


def _estimate_cells(entry: Entry, name: str, values: pd.Series) -> tuple[Cell, Cell]:
    """An estimate, and the interval below it."""
    if name not in entry.frame.index:
        mark: Cell = Number(np.nan, "-") if name in entry.all_columns else ""
        return mark, ""
    estimate, lower, upper = map(Number.estimate, values)
    if np.isnan(lower.value):
        return estimate, ""
    return estimate, Number(np.nan, f"({lower.text}, {upper.text})")


def _width(column: Iterable[Cell]) -> int:
    texts = [cell if isinstance(cell, str) else cell.text for cell in column]
    return max(map(len, texts)) + 2


def _in_panels(table: Table) -> list[Table]:
    """Split a table that is too wide into several, each with the names."""
    name_width, *widths = map(_width, zip(table.header, *table.rows))
    room = MAX_WIDTH - min(name_width, _MAX_NAME_WIDTH)
    fits_per_panel = max(1, room // max(widths))
    count = math.ceil(len(widths) / fits_per_panel)
    panels = []
    for part in np.array_split(np.arange(1, len(widths) + 1), count):
        shown = [0, *part.tolist()]
        header = [table.header[j] for j in shown]
        rows = [[row[j] for j in shown] for row in table.rows]
        panels.append(Table(header, rows, table.caption))
    return panels


def _ratio_name(entries: list[Entry]) -> str:
    names = {entry.record.ratio_name for entry in entries}
    return names.pop() if len(names) == 1 else "exp(coef)"


def _selected(entries: list[Entry]) -> pd.DataFrame:
    terms = list(dict.fromkeys(term for entry in entries for term in entry.candidates))
    by_fit = {entry.name: pd.Index(terms).isin(entry.terms) for entry in entries}
    return pd.DataFrame(by_fit, index=terms)


def _side_by_side(entries: list[Entry]) -> pd.DataFrame:
    """The estimates of the columns that any fit uses, in the order of the designs."""
    used = {column for entry in entries for column in entry.frame.index}
    ordered = dict.fromkeys(column for entry in entries for column in entry.all_columns)
    columns = [column for column in ordered if column in used]
    return pd.concat({entry.name: entry.frame.reindex(columns) for entry in entries}, axis=1)


def _selection_table(entries: list[Entry], selected: pd.DataFrame, names: Mapping[str, str]) -> Table:
    rows: list[list[Cell]] = []
    for term in selected.index[selected.any(axis=1)]:
        rows.append([names.get(term, term), *(entry.verdict(term) for entry in entries)])
    return Table([_TERM, *(entry.name for entry in entries)], rows, "Selected")


def _estimate_table(entries: list[Entry], estimates: pd.DataFrame, names: Mapping[str, str], caption: str) -> Table:
    rows: list[list[Cell]] = []
    for column, values in estimates.iterrows():
        cells = [_estimate_cells(entry, column, values[entry.name]) for entry in entries]
        above, below = zip(*cells)
        rows.append([names.get(column, column), *above])
        rows.append(["", *below])
    return Table(["", *(entry.name for entry in entries)], rows, caption)


def _part(entry: Entry, *, others: bool) -> Entry:
    """The fit with its coefficients alone, or with its other parameters alone."""
    columns = [column for column in entry.all_columns if (column in entry.others) == others]
    return replace(entry, all_columns=columns, frame=entry.frame[entry.frame.index.isin(columns)])


def _estimate_tables(
    entries: list[Entry], estimates: pd.DataFrame, names: Mapping[str, str], ratio: str | None, alpha: float
) -> list[Table]:
    level = f"({100 * (1 - alpha):g}% interval)"
    caption = f"Pooled {ratio or 'coef'} {level}; - marks a term that was not selected"
    words = {column: text for entry in entries for column, text in entry.others.items()}
    if not words:
        return _in_panels(_estimate_table(entries, estimates, names, caption))
    tables = []
    for others, row_names, heading in [(False, names, caption), (True, words, f"{CAPTION} {level}")]:
        parts = [_part(entry, others=others) for entry in entries]
        rows = estimates[estimates.index.isin([column for part in parts for column in part.frame.index])]
        tables += _in_panels(_estimate_table(parts, rows, row_names, heading))
    return tables


def compare(
    results: Mapping[Any, SelectionResults | PooledResults],
    *,
    exponentiate: bool = False,
    alpha: float = 0.05,
    labels: Labels = None,
    per: Per = None,
) -> Comparison:
    """Put several fits side by side: the terms that each chose, and its pooled estimates with their intervals.

    Parameters
    ----------
    results : dict
        The results of selectors, of `PooledGLM` or of `pool`, by the names to show.
    exponentiate : bool
        Give odds, risk, rate or hazard ratios. The comparison's ``report_table()`` does so by default.
    alpha : float
        One minus the level of the intervals.
    labels, per
        As in `PooledResults.report_table`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import mipenal as mp
    >>> data = mp.datasets.load_pbc(imputed=True)
    >>> formula = "albumin ~ sex + bili + edema"
    >>> fits = {"lasso": mp.StackedElasticNet.from_formula(formula, data).fit(alpha=0.05)}
    >>> fits["full"] = mp.PooledGLM.from_formula(formula, data).fit()
    >>> mp.compare(fits).selected.loc["sex"].tolist()
    [False, True]
    """
    if not isinstance(results, Mapping):
        raise TypeError(f"compare takes a dict such as {{'lasso': res}}, not {type(results).__name__}.")
    if not results or len(set(map(str, results))) < len(results):
        raise ValueError("compare needs at least one fit, and a different name for each.")
    alpha = _checks.number("alpha", alpha, 0, 1, "()")
    spellings: dict[Hashable, str] = {}
    entries = [entry_of(str(name), res, alpha).respelled(spellings) for name, res in results.items()]
    ratio = _ratio_name(entries) if _checks.flag("exponentiate", exponentiate) else None

    selected = _selected(entries)
    known = read_labels(labels, {name: text for entry in entries for name, text in entry.labels.items()})
    rows, has_row, names, cautions = shared_outline(entries, known, per)
    units = {row.column: row.unit for row in rows if row.column}
    as_given = _side_by_side(entries)
    estimates = as_given.mul([units.get(column, 1.0) for column in as_given.index], axis=0)
    if ratio:
        with np.errstate(over="ignore"):
            estimates = np.exp(estimates)
    others = {entry.name: tuple(entry.others) for entry in entries}
    for name, columns in others.items():
        if columns:
            estimates.loc[list(columns), name] = as_given.loc[list(columns), name].to_numpy()
    tables = _in_panels(_selection_table(entries, selected, names))
    tables += _estimate_tables(entries, estimates, names, ratio, alpha)

    facts, remarks = summary_remarks(entries)
    notes = [*cautions, *remarks]
    if never := int(np.sum(~selected.any(axis=1))):
        notes.append(f"Selected by none: {never:,} of {len(selected):,} terms.")
    if any(isinstance(res, SelectionResults) and res._core.tested_terms is None for res in results.values()):
        notes.append("A selector's estimates are its unpenalised refit. Their intervals ignore the selection.")
    heading, footnotes = paper_remarks(entries, known)
    paper = ForPaper(
        ratios={entry.name: entry.record.ratio for entry in entries},
        heading=heading,
        notes=[*cautions, *footnotes],
        are_subjects_guessed=any(entry.record.counts.are_subjects_guessed for entry in entries),
    )
    title = "Comparison of fits"
    return Comparison(
        title, facts, tables, notes, selected, estimates, ratio, tuple(rows), alpha, names, has_row, paper, others
    )
