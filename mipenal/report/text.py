"""Reports as aligned text."""

import textwrap
import unicodedata
from collections.abc import Sequence

from .parts import Part, Picture, Prose
from .table_cells import Table, cell_text, left_aligned

MIN_WIDTH = 78
MAX_WIDTH = 100
GAP = 2  # the least space between columns
_MAX_EXTRA_GAP = 3
_MIN_NAME_WIDTH = 12


def _character_width(character: str) -> int:
    if unicodedata.combining(character):
        return 0
    is_wide = unicodedata.east_asian_width(character) in "WF"
    return 2 if is_wide else 1


def _width(text: str) -> int:
    """The columns that a terminal gives the text."""
    if text.isascii():
        return len(text)
    return sum(map(_character_width, text))


def _pad(text: str, width: int, *, left: bool) -> str:
    space = " " * (width - _width(text))
    return text + space if left else space + text


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


class _Grid:
    """A table's cells, and the width and alignment of each column. Names come first; the rest are values."""

    def __init__(self, table: Table) -> None:
        self.caption = table.caption
        self.header = [cell_text(cell) for cell in table.header]
        self.rows = [[cell_text(cell) for cell in row] for row in table.rows]
        for position in table.nested:
            self.rows[position][0] = "  " + self.rows[position][0]
        widths = [max(map(_width, column)) for column in zip(self.header, *self.rows)]
        self.spans = [(cell_text(text), first, count) for text, first, count in table.spans]
        for text, first, count in self.spans:
            room = sum(widths[first : first + count]) + GAP * (count - 1)
            widths[first] += max(_width(text) - room, 0)
        self.value_widths = widths[1:]
        self.value_is_left = left_aligned(table)[1:]

        all_values = sum(self.value_widths) + GAP * len(self.value_widths)
        room_for_names = max(MAX_WIDTH - all_values, _MIN_NAME_WIDTH)
        self.name_width = min(widths[0], room_for_names)
        self.width = self.name_width + all_values

    def render(self, width: int) -> list[str]:
        """The table's lines, stretched to the ``width`` of the whole report."""
        columns = len(self.value_widths)
        spare_per_column = (width - self.width) // max(columns, 1)
        gap = GAP + min(spare_per_column, _MAX_EXTRA_GAP)
        if columns and self.value_is_left[0]:
            # Words stay beside their names. Numbers move out to the right edge.
            name_width = self.name_width
        else:
            name_width = width - sum(self.value_widths) - gap * columns

        lines = [cell_text(self.caption)] if self.caption else []
        lines += self._span_lines(name_width, gap)
        lines += self._row_lines(self.header, name_width, gap)
        lines.append("-" * width)
        for row in self.rows:
            lines += self._row_lines(row, name_width, gap)
        return lines

    def _span_lines(self, name_width: int, gap: int) -> list[str]:
        texts = ""
        rules = ""
        for text, first, count in self.spans:
            start = name_width + sum(self.value_widths[: first - 1]) + gap * first
            room = sum(self.value_widths[first - 1 : first - 1 + count]) + gap * (count - 1)
            texts = _pad(texts, start + (room - _width(text)) // 2, left=True) + text
            rules = rules.ljust(start) + "-" * room
        return [texts, rules] if self.spans else []

    def _row_lines(self, row: list[str], name_width: int, gap: int) -> list[str]:
        name, *cells = row
        padded = ""
        for cell, width, left in zip(cells, self.value_widths, self.value_is_left):
            padded += " " * gap + _pad(cell, width, left=left)

        # A name may run into the blank before the first value.
        values = padded.lstrip()
        room = name_width + _width(padded) - _width(values)
        lines = []
        if _width(name) + GAP > room:
            # A name that is still too long gets a line to itself. It is never cut.
            lines.append(name)
            name = ""
        line = _pad(name, room, left=True) + values
        lines.append(line.rstrip())
        return lines


def _fact_lines(facts: dict[str, str], width: int) -> list[str]:
    """Two facts to a line, and a line to itself for a long one."""
    half = (width - 4) // 2
    short = []
    long_lines = []
    for name, value in facts.items():
        label = f"{cell_text(name)}:"
        text = cell_text(value)
        if len(label) + _width(text) < half:
            short.append(label + _pad(text, half - len(label), left=False))
        else:
            long_lines += _wrap(f"{label} {text}", width)

    if len(short) % 2:
        short.append("")
    middle = len(short) // 2
    gutter = " " * (width - 2 * half)
    paired_lines = [(left + gutter + right).rstrip() for left, right in zip(short[:middle], short[middle:])]
    return paired_lines + long_lines


def render_text(title: str, facts: dict[str, str], tables: list[Table], notes: list[str]) -> str:
    grids = [_Grid(table) for table in tables]
    widest = max((grid.width for grid in grids), default=0)
    width = max(widest, MIN_WIDTH)
    rule = "=" * width

    lines = [cell_text(title).center(width).rstrip(), rule]
    if facts:
        lines += _fact_lines(facts, width)
        lines.append(rule)
    for grid in grids:
        lines += grid.render(width)
        lines.append(rule)
    for note in notes:
        lines += _wrap(cell_text(note), width)
    return "\n".join(lines)


def text_document(parts: Sequence[Part]) -> str:
    blocks = []
    for part in parts:
        if isinstance(part, Prose):
            blocks += [cell_text(part.heading)] if part.heading else []
            blocks += part.paragraphs
        elif isinstance(part, Picture):
            blocks.append(f"{cell_text(part.caption)} See {part.stem}.png.")
        else:
            blocks.append(render_text(*part))
    return "\n\n".join(blocks) + "\n"
