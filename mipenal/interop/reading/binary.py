"""The files of Stata, SPSS and SAS."""

import codecs
import contextlib
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from ... import _checks
from ...exceptions import DataWarning, warn
from . import limits
from .date_formats import STATA_DATE, further_formats, read_stata_dates
from .read_options import FileTable, Labels

Contents = tuple[pd.DataFrame, Labels, dict[str, str]]  # with the labels of values and of variables

PYREADSTAT = {".sav": "read_sav", ".zsav": "read_sav", ".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"}
_ICONV_NAMES = {"utf-8-sig": "UTF-8", "mac-roman": "MACINTOSH", "shift_jis": "SHIFT_JIS"}
_FIRST_UTF8_STATA = 118


def read_binary(path: Path, suffix: str, encoding: str | None) -> FileTable:
    """A file's table and labels."""
    if suffix != ".dta":
        _checks.optional_module("pyreadstat", "io", f"Reading {suffix} files")
    limits.check(path.stat().st_size, limits.BINARY_BYTES, "bytes", path.name)
    try:
        read = _read_stata(path, encoding) if suffix == ".dta" else _read_other(path, suffix, encoding)
    except (MemoryError, limits.TooLargeError, Warning):
        raise
    except Exception as error:
        remedy = " Name its encoding with encoding=." if "cod" in str(error) else ""
        raise ValueError(f"Cannot read {path.name} as a {suffix} file: {error}.{remedy}") from error
    frame, labels, descriptions = read
    # These programs write a missing string as an empty one.
    for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
        frame[name] = frame[name].mask(frame[name] == "")
    described = {name: text.strip() for name, text in descriptions.items() if text and text.strip()}
    return FileTable(
        path.name, frame.set_axis(np.arange(1, len(frame) + 1, dtype=np.int64)), labels, descriptions=described
    )


def _convert_dates(
    frame: pd.DataFrame, names: list[str], read: Callable[[list[str]], pd.DataFrame], where: str
) -> None:
    """Replace stored numbers by dates. Halving finds a column with an impossible date in a few reads."""
    if not names:
        return
    try:
        dates = read(names)
    except (OverflowError, ValueError):
        if len(names) > 1:
            half = len(names) // 2
            _convert_dates(frame, names[:half], read, where)
            _convert_dates(frame, names[half:], read, where)
            return
        stored = frame[names[0]]
        row = (stored - stored.median()).abs().argmax() + 1
        warn(
            f"Column {names[0]!r} of {where} has an impossible date in row {row}, so it is read as the stored "
            "numbers. Correct the cell if you need the dates.",
            DataWarning,
        )
        return
    for name in names:
        frame[name] = dates[name]


def _read_stata(path: Path, encoding: str | None) -> Contents:
    with pd.read_stata(
        path, iterator=True, convert_dates=False, convert_categoricals=False, preserve_dtypes=False
    ) as reader:
        descriptions = reader.variable_labels()  # reads the header
        # pandas has no public way to ask for a column's format or its set of labels.
        limits.check(reader._nobs * reader._nvar * 8, limits.BINARY_BYTES, "unpacked bytes", path.name)  # noqa: SLF001
        frame = reader.read()
        label_sets = reader.value_labels()
        labels = {name: label_sets[key] for name, key in zip(frame, reader._lbllist) if key in label_sets}  # noqa: SLF001
        dates = [name for name, form in zip(frame, reader._fmtlist) if STATA_DATE.match(form)]  # noqa: SLF001
        is_old = reader._format_version < _FIRST_UTF8_STATA  # noqa: SLF001

    _convert_dates(frame, dates, functools.partial(read_stata_dates, path), path.name)
    contents = frame, labels, descriptions
    return _recoded(contents, encoding, path.name) if is_old else contents


def _recoded(contents: Contents, encoding: str | None, where: str) -> Contents:
    """Decode the text of a file before Stata 14, which states no encoding. pandas' Latin-1 has kept every byte."""
    frame, labels, descriptions = contents
    undecodable = []

    @functools.cache
    def recode(text: str) -> str:
        raw = text.encode("latin-1")
        if encoding is not None:
            try:
                return raw.decode(encoding)
            except UnicodeError:
                undecodable.append(text)
        for guess in ("utf-8", "cp1252"):
            with contextlib.suppress(UnicodeError):
                return raw.decode(guess)
        return text

    for name in [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]:
        frame[name] = frame[name].map(recode, na_action="ignore")
    recoded: Labels = {}
    for name, texts in labels.items():
        recoded[recode(name)] = {value: recode(text) for value, text in texts.items()}
    frame = frame.rename(columns=recode)
    descriptions = {recode(name): recode(text) for name, text in descriptions.items()}
    if undecodable:
        warn(
            f"{where} is not valid {encoding}, so {recode(undecodable[0])!r} is a guess. Check encoding=.", DataWarning
        )
    return frame, recoded, descriptions


def _iconv_name(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding  # iconv may know it
    return _ICONV_NAMES.get(name, name.replace("iso8859", "iso-8859").replace("_", "-").upper())


def _read_other(path: Path, suffix: str, encoding: str | None) -> Contents:
    pyreadstat = _checks.optional_module("pyreadstat", "io", f"Reading {suffix} files")
    read = functools.partial(getattr(pyreadstat, PYREADSTAT[suffix]), str(path), encoding=_iconv_name(encoding))
    _, meta = read(metadataonly=True)
    read = functools.partial(read, **further_formats(meta.original_variable_types.values(), "sav" in suffix))
    row_bytes = sum(max(width, 8) for width in meta.variable_storage_width.values())
    if (meta.number_rows or 0) > 0:
        limits.check(meta.number_rows * row_bytes, limits.BINARY_BYTES, "unpacked bytes", path.name)
    elif suffix in (".sav", ".zsav"):  # it may be packed, and does not state its length
        most_rows = limits.BINARY_BYTES // row_bytes
        first, _ = read(usecols=meta.column_names[:1], row_limit=most_rows + 1, disable_datetime_conversion=True)
        limits.check(len(first) * row_bytes, limits.BINARY_BYTES, "unpacked bytes", path.name)
    try:
        frame, meta = read()
    except (OverflowError, ValueError):
        frame, meta = read(disable_datetime_conversion=True)
        numeric = [name for name, dtype in frame.dtypes.items() if dtype.kind == "f"]
        _convert_dates(frame, numeric, lambda names: read(usecols=names)[0], path.name)
    return frame, meta.variable_value_labels, meta.column_names_to_labels
