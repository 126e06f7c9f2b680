"""What the cells of one column of text mean: numbers, gaps, dates, flags or labels."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ..._typing import Array
from ...data.stacked.markers import MARKERS
from ...exceptions import DataWarning, warn

GAPS = {"", "NA", ".", "NaN", "nan", "<NA>", "#N/A", "#NULL!"}
_GAPS_AMONG_NUMBERS = re.compile(r"(?i)n/?a|nan|null|\.[a-z_]|\*")
_DOUBTFUL_GAPS = re.compile(r"(?i)none|[-–—?]")

# Put before a cell whose kind the file has already told: a quoted "NA", or a spreadsheet's number or date.
QUOTED_MARK = "\x01"
NUMBER_MARK = "\ufdd0"  # these two are code points that Unicode keeps out of text
DATE_MARK = "\ufdd1"
QUOTED_NA = QUOTED_MARK + "NA"
_KIND_MARKS = QUOTED_MARK + NUMBER_MARK + DATE_MARK

_THOUSANDS = {".": r"[,' \xa0\u202f’]", ",": r"[.' \xa0\u202f’]"}
_NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?:(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|[-+]?[Ii]nf",
        re.ASCII,
    )
    for mark, group in _THOUSANDS.items()
}
OTHER_MARK = {".": ",", ",": "."}
_PLAIN_DIGITS = {
    mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(f"{other}' \xa0\u202f’"))
    for mark, other in OTHER_MARK.items()
}
_FLAGS = {"true": True, "false": False}
_MOST_DIGITS = 18  # that an integer is sure to keep


def unmarked(cell: str) -> str:
    """A cell as the user sees it."""
    return cell.strip().lstrip(_KIND_MARKS)


def as_number(cell: str) -> float | None:
    """The number in a cell, under either decimal mark."""
    cell = unmarked(cell)
    for mark, number in _NUMBER.items():
        if number.fullmatch(cell):
            return float(cell.translate(_PLAIN_DIGITS[mark]))
    return None


def is_gap(cell: str) -> bool:
    """Whether a cell would be a gap among numbers. Mplus writes a star."""
    return unmarked(cell) in GAPS or cell.strip() == "*"


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a gap, which a column's name seldom is."""
    return is_gap(cell) or as_number(cell) is not None


def _matches(pattern: re.Pattern[str], cells: list[str], among: Array) -> Array:
    found = np.zeros(len(cells), bool)
    found[among] = [bool(pattern.fullmatch(cells[i])) for i in np.flatnonzero(among)]
    return found


class Column:
    """The distinct cells of a column, and the decimal marks under which each is a number."""

    def __init__(self, name: str, cells: Array | pd.Series, lines: Array, gap_codes: Collection[str] = ()) -> None:
        self.name = name
        self.lines = lines
        self.codes, found = pd.factorize(cells)
        written = [cell.strip() for cell in found.tolist()]
        self.cells = [cell.lstrip(_KIND_MARKS) for cell in written]
        kinds = np.array([cell[:1] for cell in written])
        self.native = kinds == NUMBER_MARK
        self.date = kinds == DATE_MARK
        self.coded = np.array([cell in gap_codes for cell in self.cells])
        self.gap = self.coded | np.array([cell in GAPS for cell in self.cells])
        self.quoted_na = (kinds == QUOTED_MARK) & ~self.coded
        unknown = ~(self.gap | self.native)
        native = self.native & ~self.gap
        self.fits = {mark: native | _matches(number, self.cells, unknown) for mark, number in _NUMBER.items()}
        self.only = {mark: self.fits[mark] & ~self.fits[other] for mark, other in OTHER_MARK.items()}
        number = self.fits["."] | self.fits[","]
        self.text = ~(number | self.gap)
        self.text &= ~_matches(_GAPS_AMONG_NUMBERS, self.cells, self.text)
        self.doubtful = _matches(_DOUBTFUL_GAPS, self.cells, self.text)
        too_long = any(len(cell) > _MOST_DIGITS and cell.isdecimal() for cell in self.cells)
        no_words = (self.text == self.doubtful).all()
        stars = np.array(self.cells, dtype=object) == "*"
        # A column of stars and blanks is a footnote mark, but one of stars alone is Mplus's empty column.
        empty = self.gap.all() or stars.all()
        self.numeric = bool(no_words and (number.any() or empty) and not too_long)

    def keep_quoted_na(self) -> None:
        """Take a quoted "NA" for a label."""
        self.gap &= ~self.quoted_na
        self.numeric = False

    def place(self, marked: Array) -> str:
        """The first of the marked cells, for a message."""
        first = int(np.argmax(marked[self.codes]))
        return f"{self.cells[self.codes[first]]!r} in line {self.lines[first]}"

    def unclear(self, mark: str) -> Array:
        """Cells such as 1,234, in which ``mark`` may set off decimals or thousands."""
        has_mark = np.array([mark in cell for cell in self.cells])
        return self.fits["."] & self.fits[","] & ~self.native & has_mark

    def numbers(self, mark: str, where: str) -> Array:
        """The column as numbers, with the given decimal mark."""
        if (odd := self.only[OTHER_MARK[mark]]).any():
            raise ValueError(
                f"Column {self.name!r} of {where} has {self.place(odd)}, but the decimal mark is "
                f"{mark!r}. Write all numbers in one way."
            )
        cleaned = ["nan"] * len(self.cells)
        for i in np.flatnonzero(self.fits[mark]).tolist():
            cleaned[i] = self.cells[i] if self.native[i] else self.cells[i].translate(_PLAIN_DIGITS[mark])
        padded = ~self.gap & np.array([cell[:1] == "0" and cell[1:2].isdecimal() for cell in self.cells])
        for odd, reading in ((self.doubtful, "a gap"), (padded, "a number, without its leading zeros")):
            if odd.any() and self.name.lower() not in MARKERS:
                warn(
                    f"In column {self.name!r} of {where}, {self.place(odd)} is read as {reading}. "
                    f"If the column holds codes, read it with text=[{self.name!r}].",
                    DataWarning,
                )
        unsigned = (cell.lstrip("+-") for cell in cleaned)
        whole = all(len(digits) <= _MOST_DIGITS and digits.isdecimal() for digits in unsigned)
        convert, dtype = (int, np.int64) if whole else (float, np.float64)
        return np.array([convert(cell) for cell in cleaned], dtype)[self.codes]

    def verbatim(self) -> Array:
        """The column as it is written."""
        values = np.array([cell or np.nan for cell in self.cells], dtype=object)
        values[self.coded] = np.nan
        return values[self.codes]

    def labels(self, where: str) -> Array:
        """The column as dates, flags or text."""
        if self.date.any() and (self.date | self.gap).all():
            dates = ["NaT" if gap else cell for cell, gap in zip(self.cells, self.gap)]
            return np.array(dates, dtype="datetime64[us]")[self.codes]
        self._question_stray_text(where)
        flags = all(gap or cell.lower() in _FLAGS for cell, gap in zip(self.cells, self.gap))
        values = np.array([_FLAGS.get(cell.lower()) for cell in self.cells] if flags else self.cells, dtype=object)
        values[self.gap] = np.nan
        if flags and not self.gap.any():
            values = values.astype(bool)
        return values[self.codes]

    def _question_stray_text(self, where: str) -> None:
        stray = self.text & ~self.date
        values = ~(stray | self.gap)
        if stray.any() and values.sum() >= 5 and values[self.codes].sum() > 4 * stray[self.codes].sum():
            warn(
                f"Column {self.name!r} of {where} is read as text, because of {self.place(stray)}. "
                f"If it should hold {'dates' if self.date.any() else 'numbers'}, correct the cell or name it in "
                "na_values=.",
                DataWarning,
            )
