"""From columns of text to a frame: the guesses that need the whole table."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._checks import listing, suggestion
from ..._typing import Array
from ...data.stacked.markers import MARKERS, ROW_NAMES
from ...exceptions import DataWarning, warn
from .column_types import OTHER_MARK, Column
from .header import Header
from .read_options import ReadOptions, Rows


def column_names(cells: list[str], header: Header, where: str) -> list[str]:
    """A distinct name for each column."""
    names = [name or f"Unnamed: {j}" for j, name in enumerate(cells)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{where}: {header.source} repeats {listing(repeated)}. Give each column a name.")
    return names


def shown_marks(columns: Sequence[Column], options: ReadOptions) -> set[str]:
    """The marks that some number can only have as its decimal mark."""
    numeric = [column for column in columns if column.numeric and column.name not in options.text]
    return {mark for column in numeric for mark in ".," if column.only[mark].any()}


def _decimal_mark(column: Column, shown: set[str], separator: str, where: str) -> str:
    certain = [mark for mark in ".," if column.only[mark].any()]
    if certain == [","] and "." in shown:
        warn(
            f"In column {column.name!r} of {where}, {column.place(column.only[','])} is read as a number, although "
            f"other numbers have the decimal mark '.'. If the column holds codes, read it with text=[{column.name!r}].",
            DataWarning,
        )
    if certain:
        return max(certain, key=lambda mark: column.only[mark].sum())
    if len(shown) == 1:
        (mark,) = shown
        if (unclear := column.unclear(OTHER_MARK[mark])).any():
            warn(
                f"In column {column.name!r} of {where}, {column.place(unclear)} is read as thousands, since other "
                f"numbers have the decimal mark {mark!r}. Confirm this with decimal={mark!r}.",
                DataWarning,
            )
        return mark
    for mark in ",." if shown or separator == ";" else ",":
        if (unclear := column.unclear(mark)).any():
            raise ValueError(
                f"Column {column.name!r} of {where} has {column.place(unclear)}, where {mark!r} may set off "
                "decimals or thousands. Give the decimal mark with decimal='.' or decimal=','."
            )
    return "."


class FrameBuilder:
    """Gives the columns of one file or sheet their types.

    ``quoting`` says how a file with a quoted "NA" is written: "gaps bare" if it also has a bare NA, "text" if its
    numbers are bare, and otherwise "all".
    """

    def __init__(self, header: Header, separator: str, options: ReadOptions, where: str, quoting: str = "") -> None:
        self.header = header
        self.separator = separator
        self.options = options
        self.where = where
        self.quoting = quoting

    def column(self, name: str, cells: Array | pd.Series, lines: Array) -> Column:
        """A column of text, with the user's codes for its gaps."""
        return Column(name, cells, lines, set(self.options.gap_codes(name)))

    def from_rows(self, rows: Rows) -> pd.DataFrame:
        """The frame of the rows below the header, which may be ragged."""
        # Files that were joined end to end repeat the header.
        body = {line: row for line, row in rows.items() if line > self.header.line and row != self.header.written}
        if not body:
            raise ValueError(f"{self.where} has no rows of data.")
        names = column_names(self._fitted_header(body), self.header, self.where)
        cells = np.array([row[: len(names)] for row in body.values()], dtype=object)
        lines = np.array(list(body), np.int64)
        columns = {name: self.column(name, cells[:, j], lines) for j, name in enumerate(names)}
        return self.from_columns(dict(columns), lines, list(columns.values()))

    def _fitted_header(self, body: Rows) -> list[str]:
        names = list(self.header.names)
        if all(len(row) == len(names) + 1 for row in body.values()):
            # Either every line ends in a separator, or R's write.table gave the row names no header.
            names = ["", *names] if any(row[-1].strip() for row in body.values()) else [*names, ""]
        while names and not names[-1]:
            last = len(names) - 1
            if any(len(row) > last and row[last].strip() for row in body.values()):
                break
            names.pop()
        for line, row in body.items():
            if len(row) < len(names) or "".join(row[len(names) :]).strip():
                raise ValueError(
                    f"Line {line} of {self.where} has {len(row)} cells, but {self.header.source} has {len(names)}. "
                    f"It begins {self.separator.join(row)[:40]!r}. Correct or delete the line, or give the "
                    "separator with sep=."
                )
        return names

    def from_columns(self, columns: dict[str, Column | Array], lines: Array, evidence: list[Column]) -> pd.DataFrame:
        """The frame of columns of text and of ready numbers. ``evidence`` has cells of each, as they are written."""
        for name in set(self.options.text) - set(columns):
            raise ValueError(f"text names {name!r}, which is not a column of {self.where}.{suggestion(name, columns)}")
        self._settle_quoted_na(columns, evidence)
        shown = shown_marks(evidence, self.options)
        values = {}
        for name, column in columns.items():
            if not isinstance(column, Column):
                values[name] = column
            elif name.startswith(ROW_NAMES[:-1]) and column.gap.all():
                continue
            elif name in self.options.text:
                values[name] = column.verbatim()
            elif column.numeric:
                mark = self.options.decimal or _decimal_mark(column, shown, self.separator, self.where)
                values[name] = column.numbers(mark, self.where)
            else:
                values[name] = column.labels(self.where)
        return pd.DataFrame(values, index=lines, copy=False)

    def _settle_quoted_na(self, columns: dict[str, Column | Array], evidence: list[Column]) -> None:
        """Decide whether a quoted "NA" is a label, as R means it, or a gap, as other writers do."""
        among_numbers = any(column.quoted_na.any() and column.numeric and column.fits["."].any() for column in evidence)
        for name, column in columns.items():
            if not isinstance(column, Column) or not column.quoted_na.any() or name in self.options.text:
                continue
            if self.quoting == "gaps bare":
                column.keep_quoted_na()
            elif not (among_numbers or column.only[","].any() or _only_in_block_zero(column, columns)):
                if self.quoting == "text":
                    column.keep_quoted_na()
                warn(
                    f"In column {name!r} of {self.where}, the quoted {column.place(column.quoted_na)} is read as "
                    f"{'a label' if self.quoting == 'text' else 'a gap'}. Say which it is with text=[{name!r}] or "
                    "na_values='NA'.",
                    DataWarning,
                )


def _only_in_block_zero(column: Column, columns: dict[str, Column | Array]) -> bool:
    """Whether the imputations have filled every quoted "NA", which shows it to be a gap."""
    rows = column.quoted_na[column.codes]
    for name, marker in columns.items():
        if name.lower() in MARKERS:
            numbers = marker.verbatim() if isinstance(marker, Column) else marker
            return set(numbers[rows].tolist()) <= {0, "0"}
    return False
