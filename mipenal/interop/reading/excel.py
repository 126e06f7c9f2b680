"""Excel workbooks."""

import contextlib
import datetime
import itertools
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, Protocol, overload

from ... import _checks
from ...data.stacked.markers import MARKERS
from ...exceptions import DataWarning, warn
from . import limits
from .column_types import DATE_MARK, NUMBER_MARK, unmarked
from .header import find_header
from .read_options import FileTable, ReadOptions, Rows
from .separators import is_blank
from .text_tables import FrameBuilder

_TRIM = "Delete the rows and columns beyond the table, or save it as CSV."


class _Cell(Protocol):
    value: object
    data_type: str


class _Worksheet(Protocol):
    def reset_dimensions(self) -> None: ...
    @overload
    def iter_rows(self) -> Iterable[tuple[_Cell, ...]]: ...
    @overload
    def iter_rows(self, *, values_only: bool) -> Iterable[tuple[object, ...]]: ...


class _Sheet(NamedTuple):
    title: str
    where: str
    hidden: bool
    rows: Rows
    uncomputed: list[tuple[int, int]]  # the line and position of each formula that may have no true value

    @property
    def width(self) -> int:
        return len(next(iter(self.rows.values())))


def read_excel(path: Path, options: ReadOptions) -> list[FileTable]:
    """The sheets that hold imputations."""
    sheets = _load(path, options.sheets)
    if not sheets:
        raise ValueError(f"{path.name} has no rows of data.")
    markers = {*MARKERS, *(name.lower() for name in options.roles[:1])}
    stacked = [sheet for sheet in sheets if _is_stacked(sheet.rows, markers)]
    sheets = stacked or sheets  # beside a stacked table, other sheets are notes
    if not options.sheets:
        sheets = _without_hidden(sheets, 1 if stacked else 2, path.name)
        if len({sheet.width for sheet in sheets}) > 1:
            raise ValueError(
                f"The sheets of {path.name} differ in width. Name those that hold imputations with sheet=."
            )
    return [_table(sheet, options) for sheet in sheets]


def _without_hidden(sheets: list[_Sheet], enough: int, where: str) -> list[_Sheet]:
    visible = [sheet for sheet in sheets if not sheet.hidden]
    if not visible:
        return sheets
    alike = [sheet.title for sheet in sheets if sheet.hidden and sheet.width == visible[0].width]
    if alike and len(visible) < enough:
        warn(f"The hidden sheet {_checks.listing(alike)} of {where} is read too. Choose with sheet=.", DataWarning)
        return [sheet for sheet in sheets if not sheet.hidden or sheet.title in alike]
    if alike:
        warn(f"The hidden sheet {_checks.listing(alike)} of {where} is left out. Choose with sheet=.", DataWarning)
    return visible


def _is_stacked(rows: Rows, markers: set[str]) -> bool:
    """Whether a marker heads a column that ends in a number, which it does not in a codebook."""
    last = rows[max(rows)]
    for row in itertools.islice(rows.values(), 20):
        for cell, bottom in zip(row, last):
            if cell.strip().lower() in markers and unmarked(bottom)[:1].isdecimal():
                return True
    return False


def _table(sheet: _Sheet, options: ReadOptions) -> FileTable:
    rows = sheet.rows
    if options.names:  # they name the table's columns, wherever on the sheet it stands
        margin = min(next(j for j, cell in enumerate(row) if cell.strip()) for row in rows.values())
        margin = min(margin, max(sheet.width - len(options.names), 0))
        rows = {line: row[margin:] for line, row in rows.items()}
    header = find_header(rows, options, sheet.where)
    positions = sorted({position for line, position in sheet.uncomputed if line > header.line})
    if positions:
        named = dict(enumerate(header.names))
        warn(
            f"Column {_checks.listing(named.get(j) or j + 1 for j in positions)} of {sheet.where} has formulas that "
            "were never computed, so they are read as gaps or zeros. Open the file in Excel and save it.",
            DataWarning,
        )
    frame = FrameBuilder(header, "", options, sheet.where).from_rows(rows)
    blank_lines = [line for line in range(header.line + 1, max(rows)) if line not in rows]
    return FileTable(sheet.where, frame, blank_lines=blank_lines)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Name the file in whatever openpyxl raises, which is of many kinds and may come at any row."""
    try:
        yield
    except (MemoryError, limits.TooLargeError):
        raise
    except Exception as error:
        raise ValueError(f"Cannot read {path.name} as an Excel file: {error}") from error


def _load(path: Path, wanted: list[str]) -> list[_Sheet]:
    openpyxl = _checks.optional_module("openpyxl", "io", "Reading Excel files")
    with contextlib.ExitStack() as stack:
        with _reading(path):
            # zipfile never unpacks more than the size that a member declares.
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            limits.check(size, limits.WORKBOOK_BYTES, "unpacked bytes", path.name, _TRIM)
            book = openpyxl.load_workbook(path, read_only=True)
            stack.callback(book.close)
        titles = [sheet.title for sheet in book.worksheets]
        for title in set(wanted) - set(titles):
            raise ValueError(f"{path.name} has no sheet {title!r}.{_checks.suggestion(title, titles)}")
        sheets = []
        computed = None
        with _reading(path):
            for title in wanted or titles:
                where = f"sheet {title!r} of {path.name}"
                rows, formulas = _cells(book[title], where)
                uncomputed = []
                if formulas:  # openpyxl gives a formula or its value, never both
                    if computed is None:
                        computed = openpyxl.load_workbook(path, read_only=True, data_only=True)
                        stack.callback(computed.close)
                    uncomputed = _fill_formulas(computed[title], rows, formulas)
                if rows := _rectangular(rows, where):
                    sheets.append(_Sheet(title, where, book[title].sheet_state != "visible", rows, uncomputed))
    return sheets


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{NUMBER_MARK}{value!r}"
    if isinstance(value, datetime.date):
        return f"{DATE_MARK}{value}"
    return str(value)


def _cells(sheet: _Worksheet, where: str) -> tuple[Rows, dict[int, list[int]]]:
    """The rows that are not blank, each up to its last value, and the positions of their formulas."""
    sheet.reset_dimensions()  # or every row is as wide as the farthest formatted cell
    rows = {}
    formulas: dict[int, list[int]] = {}
    extent = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        extent += len(values)
        limits.check(line, limits.SHEET_ROWS, "rows", where, _TRIM)
        limits.check(extent, limits.SHEET_CELLS, "cells", where, _TRIM)
        remaining = len(values) - values.count(None)
        row: list[str] = []
        for value in values:
            if not remaining:
                break
            remaining -= value is not None
            # An array formula is an object of its own.
            if hasattr(value, "ref") or (isinstance(value, str) and value.startswith("=")):
                formulas.setdefault(line, []).append(len(row))
            row.append(_cell_text(value))
        if row:
            rows[line] = row
    return rows, formulas


def _fill_formulas(sheet: _Worksheet, rows: Rows, formulas: dict[int, list[int]]) -> list[tuple[int, int]]:
    """Put in the stored value of each formula, and return the places of those that have none."""
    sheet.reset_dimensions()
    empty = []
    places = []
    all_zero = True
    for line, cells in enumerate(sheet.iter_rows(), 1):
        for position in formulas.get(line, []):
            cell = cells[position]
            rows[line][position] = _cell_text(cell.value)
            places.append((line, position))
            all_zero = all_zero and cell.value == 0
            if cell.value is None and cell.data_type != "str":  # "str" is a formula that gave empty text
                empty.append((line, position))
    # XlsxWriter stores 0 for every formula.
    return places if all_zero and len(places) > 1 else empty


def _rectangular(rows: Rows, where: str) -> Rows:
    rows = {line: row for line, row in rows.items() if not is_blank(row)}
    width = max(map(len, rows.values()), default=0)
    limits.check(width * len(rows), limits.SHEET_CELLS, "cells", where, _TRIM)
    for row in rows.values():
        row.extend([""] * (width - len(row)))
    return rows
