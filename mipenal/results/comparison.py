"""Several fits side by side."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array
from ..formula.coefficient_names import interaction_key
from ..report.codings import reference_notes, shared_codings
from ..report.forest import forest
from ..report.journal import BESIDE_AN_INTERACTION, side_by_side
from ..report.parts import Tables
from ..report.summary import Cell, JournalTable, Number, Summary, Table
from ..report.term_rows import Labels, Per, Row, TermFacts, VariableFacts, outline, read_labels, read_units
from ..report.text import MAX_WIDTH
from ..storage import stored
from .pooled import PooledResults
from .selection import SelectionResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PARTS = ["estimate", "lower", "upper"]
_SHARED_FACTS = (
    "Outcome",
    "Family",
    "Model",
    "Subjects",
    "Subset",
    "Events",
    "Imputations",
    "With",
    "Clusters",
    "Covariance",
)
_MAX_NAME_WIDTH = 40


def _estimates(res: PooledResults, alpha: float) -> pd.DataFrame:
    frame = pd.concat([res.params, res.conf_int(alpha)], axis=1)
    return frame.set_axis(_PARTS, axis=1).rename(index=str)


@dataclass(frozen=True)
class _Entry:
    """What the table shows of one fit."""

    name: str
    candidates: list[str]
    terms: list[str]
    all_columns: list[str]
    frame: pd.DataFrame
    ratio_name: str
    method: str
    problem: str
    facts: Mapping[str, str]
    term_facts: list[TermFacts]
    variables: list[VariableFacts]
    labels: Mapping[Hashable, str]

    def respelled(self, spellings: dict[Hashable, str]) -> "_Entry":
        """Spell each interaction as the first fit that has it does."""

        def spelled(name: str) -> str:
            return spellings.setdefault(interaction_key(name), name)

        return replace(
            self,
            candidates=list(map(spelled, self.candidates)),
            terms=list(map(spelled, self.terms)),
            all_columns=list(map(spelled, self.all_columns)),
            frame=self.frame.rename(index=spelled),
            term_facts=[
                TermFacts(spelled(term.name), term.variables, tuple(map(spelled, term.columns)))
                for term in self.term_facts
            ],
        )

    def verdict(self, term: str) -> str:
        if term in self.terms:
            return "yes"
        return "no" if term in self.candidates else ""


def _entry(name: str, res: object, alpha: float) -> _Entry:
    if isinstance(res, SelectionResults):
        return _selection_entry(name, res, alpha)
    if isinstance(res, PooledResults):
        return _pooled_entry(name, res, alpha)
    raise TypeError(f"compare takes the results of fit() or pool(), but {name!r} is a {type(res).__name__}.")


def _selection_entry(name: str, res: SelectionResults, alpha: float) -> _Entry:
    design = res._core.design
    settings = [f"{key}: {value}" for key, value in res._core.record.heading().items()]
    problem = " ".join(res._core.cautions())
    terms = res._core.terms if res._core.tested_terms is None else res._core.tested_terms
    if res._core.tested_terms is not None:  # double selection, whose own estimates allow for the selection
        frame = res.summary_frame(alpha=alpha)[["coef", "lower", "upper"]].set_axis(_PARTS, axis=1)
        problem = f"It shows each tested term beside its controls, which allows for the selection. {problem}"
    elif isinstance(refit := res._core.refit_or_reason, str):
        problem = f"It shows its own estimates, as there is no refit. {refit}"
        own = res.params.iloc[design.columns(res._core.terms)]
        frame = own.to_frame("estimate").reindex(columns=_PARTS)
    else:
        frame = _estimates(refit, alpha)
    return _Entry(
        name=name,
        candidates=design.term_names[design.candidates],
        terms=res.selected,
        all_columns=design.column_names,
        frame=frame,
        ratio_name=design.record.ratio_name,
        method="; ".join([res._core.record.title, *settings]),
        problem=problem,
        facts=res.summary().facts,
        term_facts=design.term_facts(terms),
        variables=list(design.variable_facts.values()),
        labels=design.labels,
    )


def _pooled_entry(name: str, res: PooledResults, alpha: float) -> _Entry:
    terms = list(res._core.source.terms())
    term_facts = res._core.source.term_facts()
    return _Entry(
        name=name,
        candidates=terms,
        terms=terms,
        all_columns=[str(column) for column in res._core.names],
        frame=_estimates(res, alpha),
        ratio_name=res._core.source.record.ratio_name,
        method=res._core.source.title
        + ("" if getattr(res._core.source, "follows_selection", False) else ", without selection"),
        problem=" ".join(res._core.source.notes),
        facts=res.summary().facts,
        term_facts=term_facts,
        variables=[variable for term in term_facts for variable in term.variables],
        labels=res._core.source.labels,
    )


@stored("comparison")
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
    _rows: tuple[Row, ...] | None = None  # of the plot; those of stored format 1 have none
    _alpha: float = 0.05
    _names: dict[str, str] | None = None  # by column, with its unit
    _has_row: dict[str, tuple[bool, ...]] | None = None  # by fit: a column's name may mean another thing in each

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
        chosen = [table for table in self.tables if table.header[0] == "term"]
        return Tables(self.title, self.facts, [*chosen, numbers], self.notes)

    def report_table(self) -> JournalTable:
        """Return the fits as a journal prints them: a column each, with reference rows and without the intercept."""
        table = side_by_side(self._outline(), self._by_row(), self._own_rows())
        quantity = f"{(self._ratio or 'coefficient').capitalize()} ({100 * (1 - self._alpha):g}% confidence interval)"
        legend = f"{quantity}. A blank marks what that model does not estimate."
        return JournalTable(self.title, self.facts, [table], [legend, *self.notes], self.summary_frame())

    def _outline(self) -> Sequence[Row]:
        slopes = self._estimates.index.drop(["Intercept", "const"], errors="ignore")
        return self._rows or [Row(term=name, label=name, column=name) for name in slopes]

    def _own_rows(self) -> Mapping[str, Sequence[bool]]:
        if self._rows and self._has_row is not None:
            return self._has_row
        rows = self._outline()
        return {
            name: [row.kind == "estimate" or own.get(row.term) for row in rows] for name, own in self.selected.items()
        }

    def _by_row(self) -> dict[str, Array]:
        """Each fit's estimate and interval in each row."""
        frame = self._estimates.reindex([row.column for row in self._outline()])
        return {
            name: np.where(np.reshape(is_own, (-1, 1)), frame[name], np.nan)
            for name, is_own in self._own_rows().items()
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
            self._outline(), self._by_row(), self._ratio, ax, self._alpha, columns=list(self._estimates.index)
        )


def _csv_cell(value: float) -> Cell:
    return "" if np.isnan(value) else Number(value, "")


def _estimate_cells(entry: _Entry, name: str, values: pd.Series) -> tuple[Cell, Cell]:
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


def _ratio_name(entries: list[_Entry]) -> str:
    names = {entry.ratio_name for entry in entries}
    return names.pop() if len(names) == 1 else "exp(coef)"


def _selected(entries: list[_Entry]) -> pd.DataFrame:
    terms = list(dict.fromkeys(term for entry in entries for term in entry.candidates))
    by_fit = {entry.name: pd.Index(terms).isin(entry.terms) for entry in entries}
    return pd.DataFrame(by_fit, index=terms)


def _side_by_side(entries: list[_Entry]) -> pd.DataFrame:
    """The estimates of the columns that any fit uses, in the order of the designs."""
    used = {column for entry in entries for column in entry.frame.index}
    ordered = dict.fromkeys(column for entry in entries for column in entry.all_columns)
    columns = [column for column in ordered if column in used]
    return pd.concat({entry.name: entry.frame.reindex(columns) for entry in entries}, axis=1)


class _Outline(NamedTuple):
    rows: list[Row]
    has_row: dict[str, tuple[bool, ...]]  # by fit
    names: dict[str, str]  # what to call each term and column, if labels or units are known
    notes: list[str]


def _unit_notes(entries: list[_Entry], units: Mapping[str, tuple[float, str]]) -> list[str]:
    """Whose standard deviation is the unit, if the fits' differ."""
    notes = []
    for name, (unit, words) in units.items():
        sds = {entry.name: own.sd for entry in entries for own in entry.variables if own.name == name and own.sd}
        if words.startswith("per SD") and not np.allclose(list(sds.values()), unit, rtol=0.01, atol=0):
            notes.append(f"The SD of {name} differs between the fits. All are given per that in {next(iter(sds))!r}.")
    return notes


def _outline(entries: list[_Entry], labels: Labels, per: Per) -> _Outline:
    known = read_labels(labels, {name: text for entry in entries for name, text in entry.labels.items()})
    variables = [variable for entry in entries for variable in entry.variables]
    # All fits share a unit. The last SD that is listed counts, which is that of the first fit that knows one.
    units = read_units(per, [*variables, *(own for own in reversed(variables) if own.sd is not None)])
    rows = []
    owners = []
    names: dict[str, str] = {}
    notes = []
    for term, codings in shared_codings({entry.name: entry.term_facts for entry in entries}).items():
        for coding in codings:
            heading, *nested = found = outline([coding.term], known, units)
            rows += found
            owners += [coding.fits] * len(found)
            names |= {term: heading.label} | {
                row.column: f"{heading.label}: {row.label}" for row in nested if row.column
            }
            names |= {heading.column: heading.label} if heading.column else {}
        notes += reference_notes(names[term], codings)
    notes += _unit_notes(entries, units)
    if any(len(term.variables) > 1 for entry in entries for term in entry.term_facts):
        notes.append(BESIDE_AN_INTERACTION)
    has_row = {entry.name: tuple(entry.name in fits for fits in owners) for entry in entries}
    return _Outline(rows, has_row, names if known or units else {}, notes)


def _selection_table(entries: list[_Entry], selected: pd.DataFrame, names: Mapping[str, str]) -> Table:
    rows: list[list[Cell]] = []
    for term in selected.index[selected.any(axis=1)]:
        rows.append([names.get(term, term), *(entry.verdict(term) for entry in entries)])
    return Table(["term", *(entry.name for entry in entries)], rows, "Selected")


def _estimate_table(
    entries: list[_Entry], estimates: pd.DataFrame, names: Mapping[str, str], ratio: str | None, alpha: float
) -> Table:
    rows: list[list[Cell]] = []
    for column, values in estimates.iterrows():
        cells = [_estimate_cells(entry, column, values[entry.name]) for entry in entries]
        above, below = zip(*cells)
        rows.append([names.get(column, column), *above])
        rows.append(["", *below])
    caption = f"Pooled {ratio or 'coef'} ({100 * (1 - alpha):g}% interval); - marks a term that was not selected"
    return Table(["", *(entry.name for entry in entries)], rows, caption)


def _common_facts(entries: list[_Entry]) -> dict[str, str]:
    common = {}
    for key in _SHARED_FACTS:
        value = entries[0].facts.get(key)
        if value and all(entry.facts.get(key) == value for entry in entries):
            common[key] = value
    return common


def _note(entry: _Entry, common: Mapping[str, str]) -> str:
    """How one fit was made, and where it differs from the others."""
    own = [f"{key}: {entry.facts[key]}" for key in _SHARED_FACTS if key in entry.facts and key not in common]
    description = "; ".join(dict.fromkeys([*entry.method.split("; "), *own]))
    return f"{entry.name}: {description}. {entry.problem}".strip()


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
        Give odds or rate ratios.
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
    entries = [_entry(str(name), res, alpha).respelled(spellings) for name, res in results.items()]
    ratio = _ratio_name(entries) if _checks.flag("exponentiate", exponentiate) else None

    selected = _selected(entries)
    rows, has_row, names, cautions = _outline(entries, labels, per)
    units = {row.column: row.unit for row in rows if row.column}
    estimates = _side_by_side(entries)
    estimates = estimates.mul([units.get(column, 1.0) for column in estimates.index], axis=0)
    if ratio:
        with np.errstate(over="ignore"):
            estimates = np.exp(estimates)
    tables = _in_panels(_selection_table(entries, selected, names))
    tables += _in_panels(_estimate_table(entries, estimates, names, ratio, alpha))

    facts = _common_facts(entries)
    notes = [*cautions, *(_note(entry, facts) for entry in entries)]
    if never := int(np.sum(~selected.any(axis=1))):
        notes.append(f"Selected by none: {never:,} of {len(selected):,} terms.")
    if any(isinstance(res, SelectionResults) and res._core.tested_terms is None for res in results.values()):
        notes.append("A selector's estimates are its unpenalised refit. Their intervals ignore the selection.")
    title = "Comparison of fits"
    return Comparison(title, facts, tables, notes, selected, estimates, ratio, tuple(rows), alpha, names, has_row)
