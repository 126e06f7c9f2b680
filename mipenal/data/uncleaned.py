"""The one check for what cleaning a table should have removed: codes for gaps, blank labels and misspelt ones."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import listing, type_name
from .._typing import Array
from ..exceptions import DataWarning, warn
from .columns import is_numeric, plain
from .gap_codes import gap_codes, may_hold_codes
from .history import History
from .imputations import Imputations
from .label_variants import blank_labels, spellings

CONFIRMED = "real_values"  # the key in a table's attrs
_MAX_LABELS = 1000  # a column with more is free text or a key
_MAX_DESCRIBED = 8  # columns in one message
_FEW_COLUMNS = 8  # up to here, and from so many rows on, taking columns one by one is quicker than copying a block
_MANY_ROWS = 5000


class Finding(NamedTuple):
    """Some values of a column, and what the message says of them."""

    name: Hashable
    values: list[Any]
    words: str


def _in_doubt(table: pd.DataFrame, names: list[Hashable]) -> list[Hashable]:
    """The columns of NumPy's numbers that may hold a code."""
    if len(names) <= _FEW_COLUMNS or len(table) >= _MANY_ROWS:
        return [name for name in names if may_hold_codes(table[name].to_numpy()[:, None])[0]]
    if len(names) < table.shape[1]:
        table = table.take(table.columns.get_indexer_for(names), axis=1)
    return list(compress(table.columns.tolist(), may_hold_codes(table.to_numpy(float))))


def _is_empty(label: object) -> bool:
    return isinstance(label, str) and not label.strip()


def _labels(column: pd.Series) -> list[Any]:
    """The distinct values of a column, perhaps with categories that no row has."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.categories.tolist()
    try:
        labels = column.unique()
    except (TypeError, NotImplementedError):  # cells that are lists
        return []
    return labels.tolist() if len(labels) <= _MAX_LABELS else [label for label in labels.tolist() if _is_empty(label)]


def _may_hold_numbers(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.dtype.categories
        return levels.dtype.kind in "fiu" and len(levels) > 0 and (levels.min() < 0 or levels.max() > 9)
    return column.dtype == object or column.dtype.type is Decimal


def _confirmed(table: pd.DataFrame) -> dict[Hashable, list[Any]]:
    given = table.attrs.get(CONFIRMED, {})
    if not isinstance(given, Mapping):
        raise TypeError(f"attrs[{CONFIRMED!r}] must map columns to lists of values, not be a {type_name(given)}.")
    return {name: list(values) if pd.api.types.is_list_like(values) else [values] for name, values in given.items()}


def _shown(number: float) -> float:
    return int(number) if number % 1 == 0 else float(f"{number:.7g}")


def _rows(count: int) -> str:
    return f"{count:,} {'row' if count == 1 else 'rows'}"


class Findings:
    """What looks uncleaned in some columns of a table.

    ``counted`` marks the rows of a column whose values count. It is asked only of a column that is in doubt.
    Names that are no columns are passed over.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        names: Iterable[Hashable],
        factors: Collection[Hashable] = (),
        counted: Callable[[Hashable], Array] | None = None,
    ) -> None:
        self._table = table
        self._factors = factors
        self._counted = counted
        self._confirmed = _confirmed(table)
        self.codes: list[Finding] = []
        self.blanks: list[Finding] = []
        self.variants: list[Finding] = []
        dtypes = dict(zip(table.columns.tolist(), table.dtypes.tolist()))
        plain_numbers = {dtype for dtype in set(dtypes.values()) if isinstance(dtype, np.dtype) and dtype.kind in "fiu"}
        numeric = []
        for name in filter(dtypes.__contains__, dict.fromkeys(names)):
            dtype = dtypes[name]
            if dtype in plain_numbers:
                numeric.append(name)
            elif dtype.kind in "OU":
                self._read_labels(name)
            elif dtype.kind in "fiu":
                self._read_numbers(name, table[name].to_numpy(float, na_value=np.nan))
        for name in _in_doubt(table, numeric):
            self._find_codes(name, table[name].to_numpy())

    def _read_numbers(self, name: Hashable, numbers: Array) -> None:
        if may_hold_codes(numbers[:, None])[0]:
            self._find_codes(name, numbers)

    def _find_codes(self, name: Hashable, numbers: Array) -> None:
        numbers = (numbers if self._counted is None else numbers[self._counted(name)]).astype(float, copy=False)
        found = gap_codes(numbers)
        real = self._confirmed.get(name, ())
        codes = [code for code in found if code not in real and _shown(code) not in real]
        is_factor = name in self._factors or isinstance(self._table[name].dtype, pd.CategoricalDtype)
        if is_factor:  # its levels need not be numbered in turn
            codes = [code for code in codes if not 0 < code < 10]
        if not codes:
            return
        exact = [code if code % 1 else int(code) for code in codes]  # isin finds no 999.9 in single precision
        words = f"{name!r} has {listing([*map(_shown, codes)])} in {_rows(np.isin(numbers, codes).sum())}"
        if is_factor:
            self.blanks.append(Finding(name, exact, words))
        else:
            others = numbers[np.isfinite(numbers) & ~np.isin(numbers, found)]
            words += f", and otherwise runs from {others.min():g} to {others.max():g}"
            self.codes.append(Finding(name, exact, words))

    def _read_labels(self, name: Hashable) -> None:
        column = self._table[name]
        values = _labels(column)
        labels = [label for label in values if isinstance(label, str)]
        if not labels and _may_hold_numbers(column):
            self._read_objects(name, column)
        if not blank_labels(labels) and not spellings(labels):
            return
        counts = (column if self._counted is None else column[self._counted(name)]).value_counts()
        labels = [label for label in labels if counts.get(label, 0)]
        real = self._confirmed.get(name, ())
        blank = blank_labels(labels)
        if doubted := [label for label in blank if label not in real]:
            rows = _rows(sum(counts[label] for label in doubted))
            self.blanks.append(Finding(name, doubted, f"{name!r} has {listing(doubted)} in {rows}"))
        for group in spellings(label for label in labels if label not in blank):
            usual, *others = sorted(group, key=lambda label: -counts[label])
            if doubted := [label for label in others if label not in real]:
                self.variants.append(Finding(name, doubted, f"{name!r} has {listing(doubted)} beside {usual!r}"))

    def _read_objects(self, name: Hashable, column: pd.Series) -> None:
        try:
            column = plain(column)
        except ValueError:  # whoever uses the column refuses it
            return
        if is_numeric(column) or isinstance(column.dtype, pd.CategoricalDtype):
            self._read_numbers(name, column.astype(float).to_numpy())

    def warn(self) -> None:
        openings = {
            "Some numbers look like codes for a missing value, but count as measurements": self.codes,
            "Some labels look like missing values, but count as levels": self.blanks,
        }
        for opening, findings in openings.items():
            if findings:
                column = f"table[{findings[0].name!r}]"
                masked = f"{column}.mask({column}.isin({findings[0].values!r}))"
                _warn(opening, findings, f"Make them gaps before imputing, as with {masked}")
        if self.variants:
            _warn(
                "Some labels look like spellings of one level, but count as different levels",
                self.variants,
                "Give each level one spelling",
            )


def _warn(opening: str, findings: Sequence[Finding], remedy: str) -> None:
    parts = [finding.words for finding in findings[:_MAX_DESCRIBED]]
    if rest := findings[_MAX_DESCRIBED:]:
        parts.append(f"more in {listing(dict.fromkeys(finding.name for finding in rest), 50)}")
    name = findings[0].name
    real = {name: [value for finding in findings if finding.name == name for value in finding.values]}
    warn(
        f"{opening}: {'; '.join(parts)}. {remedy}. If they are meant, confirm them with "
        f"table.attrs[{CONFIRMED!r}] = {real!r}.",
        DataWarning,
    )


def _as_given(names: Iterable[Hashable], history: History) -> Iterator[Hashable]:
    """These columns and the sources of their rules. An assigned one holds nothing but what its sources do."""
    for name in names:
        column = history[name]
        if column.rule is None or not column.is_added:
            yield name
        if column.rule is not None:
            yield from _as_given(column.rule.columns, history)


def question_values(
    core: Imputations, names: Iterable[Hashable], factors: Collection[Hashable] = (), rows: Array | None = None
) -> None:
    """Warn of what looks uncleaned among the observed cells of these columns, in the ``rows`` that are marked.

    The numbers of ``factors`` are only labels.
    """

    def counted(name: Hashable) -> Array:
        marked = np.ones(core.nobs, bool) if rows is None else rows.copy()
        if core.has_original:
            marked &= ~core.filled([name])[:, 0]
        else:  # a plain list need not compare its other columns
            marked[core.frames.varying_rows(name)] = False
        return marked

    given = _as_given(names, core.history) if core.has_rules else names
    Findings(core.frames.table, given, factors, counted).warn()
