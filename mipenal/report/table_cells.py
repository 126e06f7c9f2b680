"""Cells and tables, and the decisions about them that every format shares."""

import math
import unicodedata
from dataclasses import dataclass

_PARTS_OF_WORDS = "\u00ad\u200c\u200d"  # the soft hyphen, and the joiners that Persian and Indic scripts need


@dataclass(frozen=True)
class Number:
    """A table cell that is printed rounded and exported in full."""

    value: float
    text: str

    @classmethod
    def fixed(cls, value: float, places: int) -> "Number":
        if 1e6 <= abs(value) < math.inf:
            return cls(value, f"{value:.2e}")
        return cls(value, f"{value:.{places}f}")

    @classmethod
    def whole(cls, value: float) -> "Number":
        return cls(int(value), str(int(value)))

    @classmethod
    def estimate(cls, value: float, places: int = 4) -> "Number":
        """A cell with at least two significant digits, so that a small effect never prints as zero."""
        if value == 0:
            return cls(0.0, "0")
        if abs(value) < 10 ** (1 - places):
            return cls(value, f"{value:.2e}")
        return cls.fixed(value, places if abs(value) < 1000 else 1)

    @classmethod
    def significant(cls, value: float, digits: int) -> "Number":
        """A cell with so many significant digits. Seventeen hold any number exactly."""
        return cls(float(value), f"{value + 0.0:.{min(digits, 17)}g}")

    @classmethod
    def phrase(cls, text: str) -> "Number":
        """Several numbers in one cell, such as "12 (3.4%)". They are exported as they are printed."""
        return cls(math.nan, text)

    @staticmethod
    def interval(lower: "Cell", upper: "Cell") -> str:
        """Join the ends of an interval by a dash or, where that could be read as a minus sign, by a word."""
        low, high = cell_text(lower), cell_text(upper)
        return f"{low} to {high}" if "-" in low + high else f"{low}\u2013{high}"

    @classmethod
    def pvalue(cls, value: float) -> "Number":
        return cls(value, "<0.001" if value < 0.001 else f"{value:.3f}")


Cell = str | Number


@dataclass(frozen=True)
class Table:
    """Rows of cells under a header. The first cell of a row is its name.

    ``spans`` are headings above the header, each with its first column and its number of columns. ``groups`` are rows
    that head others, each with the number of those.
    """

    header: list[str]
    rows: list[list[Cell]]
    caption: str = ""
    spans: tuple[tuple[str, int, int], ...] = ()
    groups: tuple[tuple[int, int], ...] = ()

    @property
    def nested(self) -> set[int]:
        """The rows that belong to a group, without its heading."""
        return {row for heading, count in self.groups for row in range(heading + 1, heading + 1 + count)}

    def span_row(self) -> list[tuple[str, int]]:
        """The cells of the row above the header, blank ones too, each with its number of columns."""
        starting = {first: (text, count) for text, first, count in self.spans}
        cells = []
        column = 0
        while self.spans and column < len(self.header):
            cells.append(starting.get(column, ("", 1)))
            column += cells[-1][1]
        return cells

    def flat_header(self) -> list[str]:
        """For formats without spans: each heading joined to the span above it."""
        above = [text for text, count in self.span_row() for _ in range(count)] or [""] * len(self.header)
        return [f"{span}: {name}" if span else name for span, name in zip(above, self.header)]


def _is_shown(character: str) -> bool:
    is_space = unicodedata.category(character) == "Zs"  # such as a no-break space
    return character.isprintable() or is_space or character in _PARTS_OF_WORDS


def visible(text: str, keeping: str = "") -> str:
    """Unprintable characters are spelled out, so that they cannot break a layout or a file."""
    if text.isprintable():
        return text
    return "".join(char if _is_shown(char) or char in keeping else repr(char)[1:-1] for char in text)


def cell_text(cell: Cell) -> str:
    """What a reader sees."""
    return cell.text if isinstance(cell, Number) else visible(cell)


def fact_sentence(facts: dict[str, str]) -> str:
    return "; ".join(f"{name}: {value}" for name, value in facts.items()) + "."


def left_aligned(table: Table) -> list[bool]:
    """Columns of words are aligned left, and columns with numbers right."""
    left = []
    for column in range(len(table.header)):
        has_numbers = column > 0 and any(isinstance(row[column], Number) for row in table.rows)
        left.append(not has_numbers)
    return left


def fact_rows(facts: dict[str, str]) -> list[list[str]]:
    """The facts two to a row, to be read down the left side and then down the right."""
    pairs = [[f"{name}:", value] for name, value in facts.items()]
    if len(pairs) % 2:
        pairs.append(["", ""])
    middle = len(pairs) // 2
    return [left + right for left, right in zip(pairs[:middle], pairs[middle:])]
