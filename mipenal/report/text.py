"""Reports as aligned text."""

import textwrap
import unicodedata

from .summary import Cell, Number, Summary, Table

MIN_WIDTH, MAX_WIDTH = 78, 100
GAP = 2


def cell_text(cell: Cell) -> str:
    if isinstance(cell, Number):
        return cell.text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in cell)


def _width(text: str) -> int:
    """The columns that a terminal gives the text."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _pad(text: str, width: int, left: bool) -> str:
    space = " " * (width - _width(text))
    return text + space if left else space + text


class _Grid:
    """A table's cells, and the width and alignment of each column."""

    def __init__(self, table: Table) -> None:
        self.caption = table.caption
        self.lines = [[cell_text(cell) for cell in row] for row in table.rows]
        self.lines.insert(0, [cell_text(cell) for cell in table.header])
        self.widths = [max(map(_width, column)) for column in zip(*self.lines)]
        self.left = left_aligned(table)
        # A name too long for its column gets a line to itself. It is never cut.
        rest = sum(self.widths[1:]) + GAP * (len(self.widths) - 1)
        self.widths[0] = min(self.widths[0], max(MAX_WIDTH - rest, 12))
        self.width = self.widths[0] + rest

    def render(self, width: int) -> list[str]:
        columns = len(self.widths) - 1
        gap = GAP + min((width - self.width) // max(columns, 1), 3)
        name_width = width - sum(self.widths[1:]) - gap * columns
        if columns and self.left[1]:
            name_width = self.widths[0]
        out = [self.caption] if self.caption else []
        for number, (name, *cells) in enumerate(self.lines):
            rest = "".join(" " * gap + _pad(*column) for column in zip(cells, self.widths[1:], self.left[1:]))
            if _width(name) + _width(rest.lstrip()) + GAP > name_width + _width(rest):
                out, name = [*out, name], ""
            room = name_width + _width(rest) - _width(rest.lstrip())
            out.append((_pad(name, room, True) + rest.lstrip()).rstrip())
            if number == 0:
                out.append("-" * width)
        return out


def left_aligned(table: Table) -> list[bool]:
    """Columns of words are aligned left, and columns with numbers right."""
    return [j == 0 or not any(isinstance(row[j], Number) for row in table.rows) for j in range(len(table.header))]


def _facts(facts: dict[str, str], width: int) -> list[str]:
    """Two facts to a line, and a line to itself for a long one."""
    half = (width - 4) // 2
    pairs = [(f"{name}:", cell_text(value)) for name, value in facts.items()]
    short = [name + _pad(value, half - len(name), False) for name, value in pairs if len(name) + _width(value) < half]
    rows = (len(short) + 1) // 2
    lines = [(a + " " * (width - 2 * half) + b).rstrip() for a, b in zip(short[:rows], [*short[rows:], ""])]
    for name, value in pairs:
        if len(name) + _width(value) >= half:
            lines += _wrap(f"{name} {value}", width)
    return lines


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def render(summary: Summary) -> str:
    grids = [_Grid(table) for table in summary.tables]
    width = max([MIN_WIDTH, *(grid.width for grid in grids)])
    rule = "=" * width
    lines = [summary.title.center(width).rstrip(), rule]
    lines += [*_facts(summary.facts, width), rule] if summary.facts else []
    for grid in grids:
        lines += [*grid.render(width), rule]
    for note in summary.notes:
        lines += _wrap(cell_text(note), width)
    return "\n".join(lines)
