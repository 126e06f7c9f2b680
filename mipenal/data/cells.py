"""Text files and spreadsheets as people save them, read into a table without guessing silently."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import listing, suggestion
from .._typing import Array
from ..exceptions import DataWarning, warn
from .layouts import MARKERS, ROW_NAMES

Rows = dict[int, list[str]]  # by line number

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_GAPS = {"", "NA", ".", "NaN", "nan", "<NA>", "#N/A", "#NULL!"}
_GAPS_AMONG_NUMBERS = re.compile(r"(?i)n/?a|nan|null|\.[a-z_]")
_DOUBTFUL_GAPS = re.compile(r"(?i)none|[-–—?]")
# Put before a cell whose kind the file has already told: a spreadsheet's number, or R's quoted text "NA".
NUMBER_MARK, _TEXT_MARK = "\x02", "\x01"
_THOUSANDS = {".": r"[,' \xa0\u202f’]", ",": r"[.' \xa0\u202f’]"}
_NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?:(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|[-+]?[Ii]nf",
        re.ASCII,
    )
    for mark, group in _THOUSANDS.items()
}
_FLAGS = {"true": True, "false": False}


class Options(NamedTuple):
    """What the user said about the files."""

    names: list[str]  # columns that a header is expected to have
    encoding: str | None
    decimal: str | None
    text: list[str]


def decode(raw: bytes, encoding: str | None, where: str) -> str:
    head = raw[:2000]
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding names {encoding!r}, which Python does not know.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise ValueError(f"{where} is not valid {encoding}: {error}. Name its encoding with encoding=.") from None
        text = raw.decode("cp1252", errors="replace")
        if "\ufffd" in text:
            raise ValueError(f"{where} is neither UTF-8 nor Windows-1252. Name its encoding with encoding=.") from None
        example = re.search(r"\w*[^\x00-\x7f]+\w*", text)
        warn(
            f"{where} is not UTF-8, so it was read as Windows-1252, which gives {example and example[0]!r}. "
            "Confirm or correct this with encoding=.",
            DataWarning,
        )
    if "\x00" in text:
        raise ValueError(f"{where} is not a text file. Check its extension, or name its encoding with encoding=.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _split(text: str, separator: str, limit: int | None = None) -> Rows:
    reader, rows = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True), {}
    for row in reader:
        if "".join(row).strip():
            rows[reader.line_num] = row
            if len(rows) == limit:
                break
    return rows


def split_text(text: str, where: str) -> tuple[Rows, str]:
    """The rows that are not blank, and the separator: the one that gives most lines the same number of cells."""

    def regularity(separator: str) -> float:
        rows = _split(text[:1_000_000], separator, 200).values()
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        return count / len(rows) if width > 1 else 0

    try:
        declared = re.match(r'"?sep=(.)"?[^\r\n]*', text)
        text = text[declared.end() :] if declared else text
        if re.search(r"[,;\t ]NA[,;\t \r\n]", text):
            text = text.replace('"NA"', f'"{_TEXT_MARK}NA"')
        scores = {separator: regularity(separator) for separator in (declared[1] if declared else "\t;|, ")}
        # Decimal commas and spaces in labels can be as regular as the true separator, so these come last.
        separator = next(s for s, score in scores.items() if score >= 0.9 * max(scores.values()))
        return _split(text, separator if scores[separator] else "\t"), separator if scores[separator] else ""
    except csv.Error as error:
        raise ValueError(f"{where} is not a readable table: {error}. Look for an unclosed quote.") from None


def _header_line(rows: Rows, names: Iterable[str]) -> int:
    """The first line with a known column name, or else the first that is not a title."""
    head = {line: [cell.strip() for cell in row if cell.strip()] for line, row in list(rows.items())[:50]}
    wanted, widest = {name.lower() for name in names}, max(map(len, head.values()))
    for line, cells in head.items():
        if len(cells) > widest / 2 and wanted & {cell.lower() for cell in cells}:
            return line
    # Titles and the header come before the first number. Of those lines, the header is the fullest.
    data = (line for line, cells in head.items() if sum(map(_is_value, cells)) and len(cells) >= widest - 1)
    start = next((line for line in data if line > min(head)), np.inf)
    above = [line for line in head if line < start and not head[line][0].startswith("#")] or list(head)
    return max(above, key=lambda line: len(head[line]))


def _is_value(cell: str) -> bool:
    return cell in _GAPS or cell.startswith(NUMBER_MARK) or any(number.fullmatch(cell) for number in _NUMBER.values())


class _Column:
    """The distinct cells of a column, and the decimal marks under which each is a number."""

    def __init__(self, name: str, cells: Array, lines: Array) -> None:
        self.name, self.lines = name, lines
        self.codes, found = pd.factorize(cells)
        self.cells = [cell.strip() for cell in found]
        self.gap = np.array([cell in _GAPS for cell in self.cells])
        self.native = np.array([cell.startswith(NUMBER_MARK) for cell in self.cells])
        self.cells = [cell.lstrip(NUMBER_MARK + _TEXT_MARK) for cell in self.cells]
        self.fits = {
            mark: self.native | [bool(number.fullmatch(cell)) for cell in self.cells]
            for mark, number in _NUMBER.items()
        }
        number = self.fits["."] | self.fits[","]
        self.text = ~(number | self.gap)
        self.text[self.text] = [not _GAPS_AMONG_NUMBERS.fullmatch(self.cells[i]) for i in np.flatnonzero(self.text)]
        self.doubtful = self.text.copy()
        self.doubtful[self.text] = [bool(_DOUBTFUL_GAPS.fullmatch(self.cells[i])) for i in np.flatnonzero(self.text)]
        too_long = any(len(cell) > 18 and cell.isdecimal() for cell in self.cells)  # for a number to keep its digits
        self.numeric = bool((self.text == self.doubtful).all() and (number.any() or self.gap.all()) and not too_long)
        self.only = {mark: self.fits[mark] & ~self.fits[other] for mark, other in (".,", ",.")}

    def place(self, marked: Array) -> str:
        first = int(np.argmax(marked[self.codes]))
        return f"{self.cells[self.codes[first]]!r} in line {self.lines[first]}"

    def unclear(self, mark: str) -> Array:
        """Cells such as 1,234, in which ``mark`` may set off decimals or thousands."""
        return self.fits["."] & self.fits[","] & ~self.native & [mark in cell for cell in self.cells]

    def numbers(self, mark: str, where: str) -> Array:
        other = "," if mark == "." else "."
        if self.only[other].any():
            raise ValueError(
                f"Column {self.name!r} of {where} has {self.place(self.only[other])}, but the decimal mark is "
                f"{mark!r}. Write all numbers in one way."
            )
        table = str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(f"{other}' \xa0\u202f’"))
        cleaned = [
            cell if native else cell.translate(table) if fits else "nan"
            for cell, native, fits in zip(self.cells, self.native, self.fits[mark])
        ]
        padded = np.array([cell[:1] == "0" and cell[1:2].isdecimal() for cell in self.cells])
        for odd, reading in ((self.doubtful, "a gap"), (padded, "a number, without its leading zeros")):
            if odd.any() and self.name.lower() not in MARKERS:
                warn(
                    f"In column {self.name!r} of {where}, {self.place(odd)} is read as {reading}. "
                    f"If the column holds codes, read it with text=[{self.name!r}].",
                    DataWarning,
                )
        whole = all(len(cell) < 19 and cell.lstrip("+-").isdecimal() for cell in cleaned)
        return np.array([(int if whole else float)(cell) for cell in cleaned])[self.codes]

    def verbatim(self) -> Array:
        return np.array([cell or np.nan for cell in self.cells], dtype=object)[self.codes]

    def labels(self, where: str) -> Array:
        numbers = ~(self.text | self.gap)
        if self.text.any() and numbers.sum() >= 5 and numbers[self.codes].sum() > 4 * self.text[self.codes].sum():
            warn(
                f"Column {self.name!r} of {where} is read as text, because of {self.place(self.text)}. "
                "Correct the cell if the column should hold numbers.",
                DataWarning,
            )
        flags = all(gap or cell.lower() in _FLAGS for cell, gap in zip(self.cells, self.gap))
        values = [np.nan if gap else _FLAGS[c.lower()] if flags else c for c, gap in zip(self.cells, self.gap)]
        return np.array(values, dtype=bool if flags and not self.gap.any() else object)[self.codes]


def _decimal_mark(column: _Column, shown: set[str], separator: str, where: str) -> str:
    """``shown`` holds the marks that some number of the file can only have as its decimal mark."""
    own = [mark for mark in ".," if column.only[mark].any()]
    if own:
        return max(own, key=lambda mark: column.only[mark].sum())
    if len(shown) == 1:
        mark, other = (".", ",") if "." in shown else (",", ".")
        if (unclear := column.unclear(other)).any():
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


def build_table(rows: Rows, separator: str, options: Options, where: str) -> pd.DataFrame:
    """A frame indexed by line number."""
    if len(rows) < 2:
        raise ValueError(f"{where} has no rows of data.")
    top = _header_line(rows, [*MARKERS, *options.names])
    header = [cell.strip().lstrip(NUMBER_MARK + _TEXT_MARK) for cell in rows[top]]
    # Files that were joined end to end repeat the header.
    body = {line: row for line, row in rows.items() if line > top and row != rows[top]}
    if not body:
        raise ValueError(f"{where} has no rows of data.")
    if all(len(row) == len(header) + 1 for row in body.values()):
        # Either every line ends in a separator, or R's write.table gave the row names no header.
        header = ["", *header] if any(row[-1].strip() for row in body.values()) else [*header, ""]
    while header and not header[-1] and not any("".join(row[len(header) - 1 :]).strip() for row in body.values()):
        header.pop()
    for line, row in body.items():
        if len(row) < len(header) or "".join(row[len(header) :]).strip():
            raise ValueError(
                f"Line {line} of {where} has {len(row)} cells, but the header in line {top} has {len(header)}. "
                f"It begins {separator.join(row)[:40]!r}. Correct or delete the line."
            )
    cells, lines = np.array([row[: len(header)] for row in body.values()], dtype=object), np.array(list(body))
    header = [name or f"Unnamed: {j}" for j, name in enumerate(header)]
    if repeated := [name for name, count in Counter(header).items() if count > 1]:
        raise ValueError(f"The header in line {top} of {where} repeats {listing(repeated)}. Give each column a name.")
    columns = [_Column(name, cells[:, j], lines) for j, name in enumerate(header)]
    columns = [c for c in columns if not (c.name.startswith(ROW_NAMES[:-1]) and c.gap.all())]
    for name in set(options.text) - set(header):
        raise ValueError(f"text names {name!r}, which is not a column of {where}.{suggestion(name, header)}")
    numeric = [column for column in columns if column.numeric and column.name not in options.text]
    shown = {mark for column in numeric for mark in ".," if column.only[mark].any()}

    def values(column: _Column) -> Array:
        if column.name in options.text:
            return column.verbatim()
        if not column.numeric:
            return column.labels(where)
        return column.numbers(options.decimal or _decimal_mark(column, shown, separator, where), where)

    return pd.DataFrame({column.name: values(column) for column in columns}, index=lines)
