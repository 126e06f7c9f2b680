"""Imputations in files written by other programs."""

import glob
import gzip
import os
import re
import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks
from . import cells
from .imputed import ImputedData
from .layouts import MARKERS, Unstacked, assemble, find_column, find_key, natural_order, split_long

_TEXT, _EXCEL, _R = (".csv", ".tsv", ".txt", ".tab", ".dat"), (".xlsx", ".xlsm"), (".rds", ".rdata", ".rda")
_PYREADSTAT = {".sav": "read_sav", ".zsav": "read_sav", ".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"}
_SUFFIXES = (*_TEXT, *_EXCEL, ".dta", *_PYREADSTAT)
Labels = dict[Hashable, dict[Any, str]]  # column -> value -> label


class _Sheet(NamedTuple):
    where: str
    frame: pd.DataFrame
    labels: Labels


def _paths(given: Any) -> list[Path]:
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        if path.is_file():
            return [path]
        paths = list(map(Path, glob.glob(str(path))))
        if path.is_dir():
            paths = [p for p in path.iterdir() if p.suffix.lower() in _SUFFIXES and p.stem.lower() != "readme"]
        if not paths:
            raise FileNotFoundError(f"There is no file of imputations at {str(given)!r}.")
        return sorted(paths, key=natural_order)
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, pd.DataFrame) else [given]
    if not all(isinstance(path, str | os.PathLike) for path in listed):
        raise TypeError("read_imputed takes a path or a list of paths. For a DataFrame use ImputedData.from_long.")
    if not listed:
        raise ValueError("The list of files is empty.")
    numbered = len({re.sub(r"\d+", "", str(path)) for path in listed}) == 1
    return [Path(path).expanduser() for path in (sorted(listed, key=natural_order) if numbered else listed)]


def _read_stata(path: Path) -> tuple[pd.DataFrame, Labels]:
    """pandas does not say which set of labels a column has, so each is learned from reading it a second time."""
    frame = pd.read_stata(path, convert_categoricals=False, preserve_dtypes=False)
    with warnings.catch_warnings(), pd.read_stata(path, iterator=True) as reader:
        warnings.simplefilter("ignore")
        if not reader.value_labels():
            return frame, {}
        try:
            named = dict(pd.read_stata(path).items())
        except ValueError:  # two values share a label
            named = {}
            for name in frame:
                try:
                    named[name] = pd.read_stata(path, columns=[name])[name]
                except ValueError:
                    continue
    return frame, {
        name: {value: text for value, text in set(zip(frame[name], column)) if isinstance(text, str)}
        for name, column in named.items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }


def _read_binary(path: Path, suffix: str, encoding: str | None) -> _Sheet:
    reader = None if suffix == ".dta" else _checks.optional_module("pyreadstat", "io", f"Reading {suffix} files")
    try:
        if reader is None:
            frame, labels = _read_stata(path)
        else:
            frame, meta = getattr(reader, _PYREADSTAT[suffix])(str(path), encoding=encoding)
            labels = meta.variable_value_labels
    except Exception as error:
        raise ValueError(f"Cannot read {path.name} as a {suffix} file: {error}") from error
    # These programs write a missing string as an empty one.
    for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
        frame[name] = frame[name].mask(frame[name] == "")
    return _Sheet(path.name, frame.set_axis(np.arange(1, len(frame) + 1)), labels)


def _cell_text(cell: Any) -> str:
    return "" if cell is None else f"{cells.NUMBER_MARK}{cell!r}" if isinstance(cell, float) else str(cell)


def _is_stacked(rows: cells.Rows, markers: set[str]) -> bool:
    """Whether a marker heads a column that ends in a number, which it does not in a codebook."""
    last = rows[max(rows)]
    heads = (j for row in list(rows.values())[:20] for j, cell in enumerate(row) if cell.strip().lower() in markers)
    return any(last[j].lstrip(cells.NUMBER_MARK)[:1].isdecimal() for j in heads)


def _read_excel(path: Path, options: cells.Options, wanted: list[str]) -> list[_Sheet]:
    openpyxl = _checks.optional_module("openpyxl", "io", "Reading Excel files")
    try:
        book = openpyxl.load_workbook(path, data_only=True)
    except Exception as error:
        raise ValueError(f"Cannot read {path.name} as an Excel file: {error}") from error
    for name in set(wanted) - set(book.sheetnames):
        raise ValueError(f"{path.name} has no sheet {name!r}.{_checks.suggestion(name, book.sheetnames)}")
    tables = {}
    for sheet in [book[name] for name in wanted] or book.worksheets:
        rows = {line: list(map(_cell_text, row)) for line, row in enumerate(sheet.iter_rows(values_only=True), 1)}
        if rows := {line: row for line, row in rows.items() if "".join(row).strip()}:
            tables[f"sheet {sheet.title!r} of {path.name}"] = rows
    if not tables:
        raise ValueError(f"{path.name} has no rows of data.")
    # Beside a stacked table, other sheets are notes.
    markers = {*MARKERS, *(name.lower() for name in options.names[:1])}
    tables = {where: rows for where, rows in tables.items() if _is_stacked(rows, markers)} or tables
    if len(tables) > 1 and not wanted and len({max(map(len, rows.values())) for rows in tables.values()}) > 1:
        raise ValueError(f"The sheets of {path.name} differ in width. Name those that hold imputations with sheet=.")
    return [_Sheet(where, cells.build_table(rows, "", options, where), {}) for where, rows in tables.items()]


def _read(path: Path, options: cells.Options, sheets: list[str]) -> list[_Sheet]:
    zipped = path.suffix.lower() == ".gz"
    suffix = (path.with_suffix("") if zipped else path).suffix.lower()
    if suffix in _R:
        raise ValueError(
            f"{path.name} is a saved R object, which Python cannot read. Export it from R with "
            'write.csv(mice::complete(imp, "long", include = TRUE), "imputations.csv").'
        )
    if suffix not in (_TEXT if zipped else _SUFFIXES):
        raise ValueError(f"Cannot read {path.name}. Save it as one of {', '.join(_SUFFIXES)}.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    if suffix in _EXCEL:
        return _read_excel(path, options, sheets)
    if suffix not in _TEXT:
        return [_read_binary(path, suffix, options.encoding)]
    text = cells.decode(
        gzip.decompress(path.read_bytes()) if zipped else path.read_bytes(), options.encoding, path.name
    )
    return [_Sheet(path.name, cells.build_table(*cells.split_text(text, path.name), options, path.name), {})]


def _with_labels(parts: Unstacked, sheets: list[_Sheet]) -> Unstacked:
    """Make a category of each column in which every value has a label of its own."""
    frames, labels = [*parts.frames, *([] if parts.original is None else [parts.original])], sheets[0].labels
    for sheet in sheets[1:]:
        for name, own in sheet.labels.items():
            if any(labels.setdefault(name, {}).setdefault(value, text) != text for value, text in own.items()):
                raise ValueError(f"Column {name!r} has other value labels in {sheet.where} than in {sheets[0].where}.")
    for name, own in labels.items():
        if all(name in frame for frame in frames):
            used = sorted({value for frame in frames for value in frame[name].dropna().unique().tolist()})
            if used and len({own[value] for value in used if value in own}) == len(used):
                dtype = pd.CategoricalDtype([own[value] for value in used])
                frames = [frame.assign(**{str(name): frame[name].map(own).astype(dtype)}) for frame in frames]
    return Unstacked(frames[: len(parts.frames)], None if parts.original is None else frames[-1])


def _joined(sheets: list[_Sheet], imputation: Any, id: Any) -> pd.DataFrame:
    """Several tables that number their imputations, as one."""
    first = sheets[0]
    seen: dict[Any, _Sheet] = {}
    marker = find_column(first.frame, MARKERS if imputation is None else [imputation])
    unkeyed = marker is not None and find_key(first.frame, id, marker) is None
    for sheet in sheets:
        if len(odd := sheet.frame.columns.symmetric_difference(first.frame.columns)):
            raise ValueError(f"Column {_checks.listing(odd)} is in only one of {first.where} and {sheet.where}.")
        for number in sheet.frame[marker].unique().tolist() if unkeyed else []:
            if seen.setdefault(number, sheet) is not sheet:
                raise ValueError(
                    f"By column {marker!r}, both {seen[number].where} and {sheet.where} hold imputation {number!r}. "
                    "Leave out a copy, or rename that column if it does not number the imputations."
                )
    return pd.concat([sheet.frame for sheet in sheets])


def read_imputed(
    path_or_paths: Any,
    imputation: Hashable | None = None,
    id: Hashable | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    text: str | Iterable[str] = (),
    sheet: str | Iterable[str] = (),
) -> ImputedData:
    """Read imputations that R, Stata, SPSS, SAS or a spreadsheet wrote.

    Parameters
    ----------
    path_or_paths : path or list of paths
        One file with all imputations, or one file for each: a list, a folder or a pattern such as ``"imp*.csv"``.
        Delimited text (also gzipped), .xlsx, .dta, .sav, .sas7bdat or .xpt. All but text and .dta need the ``io``
        extra.
    imputation, id : str, optional
        The columns that number the imputations and identify the subjects; see `ImputedData.from_long`.
    encoding : str, optional
        By default UTF-8, or what a byte-order mark says. Other text is read as Windows-1252, with a warning.
    decimal : {".", ","}, optional
        The decimal mark of a text file. It is needed only if the numbers do not show it.
    text : list of str
        Columns of a text or Excel file to keep as they are written, such as codes with leading zeros or the label NA.
    sheet : str or list of str
        The sheets of an Excel file that hold imputations. By default, the stacked one, or else all.

    Returns
    -------
    ImputedData
    """
    decimal = None if decimal is None else _checks.choice("decimal", decimal, ".,")
    names = [str(name) for name in (imputation, id) if name is not None]
    verbatim, wanted = ([value] if isinstance(value, str) else list(value) for value in (text, sheet))
    options = cells.Options(names, encoding, decimal, verbatim)
    sheets = [table for path in _paths(path_or_paths) for table in _read(path, options, wanted)]
    first = sheets[0].frame
    if len(sheets) == 1:
        parts = split_long(first, imputation, id)
    elif imputation is not None or find_column(first, MARKERS) is not None:
        parts = split_long(_joined(sheets, imputation, id), imputation, id)
    else:
        blocks = {f"{table.where} (table {d})": table.frame for d, table in enumerate(sheets, 1)}
        parts = assemble(blocks, find_key(first, id), list(blocks))
    return ImputedData(*_with_labels(parts, sheets))
