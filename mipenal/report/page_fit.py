"""Fitting a table to the width of a page: by wrapping its words, by a smaller font, and at last in several parts."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from .table_cells import Cell, Number, Table, cell_text

# About the widths of Times, in ems. They err on the wide side.
_EMS = {
    character: ems
    for characters, ems in [
        (" \u00a0.,", 0.25),
        ("ijlt:;/|'", 0.29),
        ("frI()[]-!", 0.34),
        ("acesz", 0.45),
        ("0123456789bdghknopquvxy_–*", 0.5),
        ("w", 0.73),
        ("m%&", 0.84),
        ("MW@—‰→←↔⇒⇐⇔…", 1.0),
    ]
    for character in characters
}
_BOLD = 1.1
_SLACK = 0.3  # ems, for a font that differs a little
_LONGEST_WORD = 12  # ems; a longer one is broken
_LEAST_FOR_WORDS = 12  # ems, of a column whose text wraps
_ENOUGH_FOR_WORDS = 20  # with less, a smaller font reads better


def _ems(character: str) -> float:
    if character in _EMS:
        return _EMS[character]
    if unicodedata.combining(character):
        return 0
    if unicodedata.east_asian_width(character) in "WF":
        return 1
    return 0.73 if character.isupper() else 0.6


def _words(heading: str) -> list[str]:
    """A heading may wrap before a short parenthesis, such as "(95% CI)", but not inside it."""
    return unbroken(heading).split(" ")


def unbroken(heading: str) -> str:
    return re.sub(r"\([^()]{,14}\)", lambda found: found[0].replace(" ", "\u00a0"), heading)


@dataclass(frozen=True)
class Page:
    """What a format has room for. Lengths are in points."""

    width: float
    padding: float  # of a cell, on both sides together
    sizes: tuple[float, ...]  # of the font, from the best
    stretch: float = 1  # how much wider than Times the font is

    def measure(self, cell: Cell, size: float, *, bold: bool = False) -> float:
        ems = sum(map(_ems, cell_text(cell))) * (_BOLD if bold else 1)
        ems += 0.25 * cell.text.count("-") if isinstance(cell, Number) else 0  # a minus is wider than a hyphen
        return (ems + _SLACK) * self.stretch * size + self.padding


class Column(NamedTuple):
    least: float  # no number or word is broken
    wanted: float  # nothing wraps


class Panel(NamedTuple):
    """A table, or some of its columns beside the names, as it fits the page."""

    table: Table
    size: float
    widths: list[float]
    wraps: list[bool]


def _columns(table: Table, page: Page, size: float, for_words: float = _LEAST_FOR_WORDS) -> list[Column]:
    def longest_word(text: str) -> float:
        widest = max(page.measure(word, size, bold=True) for word in _words(text))
        return min(widest, _LONGEST_WORD * size + page.padding)

    nested = table.nested
    columns = []
    for j, (heading, *cells) in enumerate(zip(table.header, *table.rows)):
        least = longest_word(heading)
        wanted = page.measure(heading, size, bold=True)
        for i, cell in enumerate(cells):
            width = page.measure(cell, size) + (size if j == 0 and i in nested else 0)
            wanted = max(wanted, width)
            least = max(least, width if isinstance(cell, Number) else min(width, for_words * size))
        columns.append(Column(least, wanted))
    for text, first, count in table.spans:
        under = columns[first : first + count]
        lack = max(longest_word(text) - sum(column.least for column in under), 0) / count
        columns[first : first + count] = [Column(least + lack, max(wanted, least + lack)) for least, wanted in under]
    return columns


def _panel(table: Table, columns: Sequence[Column], page: Page, size: float) -> Panel:
    """The room that is left goes to the columns that would wrap, in proportion to what they lack."""
    spare = max(page.width - sum(column.least for column in columns), 0)
    lack = sum(wanted - least for least, wanted in columns)
    share = min(spare / lack, 1) if lack else 1
    widths = [least + share * (wanted - least) for least, wanted in columns]
    return Panel(table, size, widths, [share < 1 and least < wanted for least, wanted in columns])


def _runs(table: Table, columns: Sequence[Column], room: float) -> list[list[int]]:
    """The columns beside the names, in even runs that fit the ``room``. Those under one span stay together."""

    def width(run: list[int]) -> float:
        return sum(columns[j].least for j in run)

    def packed(limit: float) -> list[list[int]]:
        runs: list[list[int]] = []
        for block in blocks:
            if runs and width(runs[-1] + block) <= limit:
                runs[-1] = runs[-1] + block
            else:
                runs.append(block)
        return runs

    spanned = [list(range(first, first + count)) for _, first, count in table.spans]
    block_of = {j: block for block in spanned if width(block) <= room for j in block}
    blocks = [block_of.get(j, [j]) for j in range(1, len(columns)) if block_of.get(j, [j])[0] == j]
    fewest = len(packed(room))
    narrower = (packed(room * (percent / 100)) for percent in range(50, 101, 5))
    return next(runs for runs in narrower if len(runs) == fewest)


def _part(table: Table, run: list[int], caption: str) -> Table:
    spans = []
    for text, first, count in table.spans:
        if under := [place for place, j in enumerate(run, 1) if first <= j < first + count]:
            spans.append((text, under[0], len(under)))
    return replace(
        table,
        header=[table.header[j] for j in (0, *run)],
        rows=[[row[j] for j in (0, *run)] for row in table.rows],
        caption=caption,
        spans=tuple(spans),
    )


def panels(table: Table, page: Page) -> list[Panel]:
    tried = [*((size, _ENOUGH_FOR_WORDS) for size in page.sizes), (page.sizes[-1], _LEAST_FOR_WORDS)]
    for size, for_words in tried:
        columns = _columns(table, page, size, for_words)
        if sum(column.least for column in columns) <= page.width or len(columns) < 3:
            return [_panel(table, columns, page, size)]
    size = page.sizes[len(page.sizes) // 2]
    columns = _columns(table, page, size)
    found = []
    for k, run in enumerate(_runs(table, columns, page.width - columns[0].least)):
        caption = f"{table.caption} (continued)".strip() if k else table.caption
        found.append(_panel(_part(table, run, caption), [columns[j] for j in (0, *run)], page, size))
    return found
