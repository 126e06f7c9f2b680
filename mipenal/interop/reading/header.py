"""Which line names the columns, if any does."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from ...data.stacked.markers import MARKERS
from ...exceptions import DataWarning, warn
from . import limits
from .column_types import as_number, is_gap, is_value, unmarked
from .read_options import ReadOptions, Rows

HEAD_ROWS = 200  # that are enough for any guess
_TITLE_ROWS = 50


class Header(NamedTuple):
    """The names of the columns. The data are the lines after ``line``."""

    line: int
    names: list[str]
    written: list[str]  # the header's cells in the file, if it has one
    source: str  # for messages


def find_header(rows: Rows, options: ReadOptions, where: str) -> Header:
    """The header of a table, from its first rows that are not blank."""
    head = dict(itertools.islice(rows.items(), HEAD_ROWS))
    if len(head) < (1 if options.names else 2):
        raise ValueError(f"{where} has no rows of data.")
    limits.check(max(map(len, head.values())), limits.COLUMNS, "columns", where)
    if options.names:
        return _given_header(head, options.names, where)
    line = _line_with_a_known_name(head, options.roles)
    if line is None:
        line = _line_above_the_data(head)
        _question_header(head, line, where)
    return Header(line, [unmarked(cell) for cell in head[line]], head[line], f"the header in line {line}")


def _filled(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _beneath(head: Rows, line: int, position: int) -> list[str]:
    """The cells under one cell of a line. Row names without a header push them one to the right."""
    width = len(head[line])
    cells = []
    for row in (row for other, row in head.items() if other > line and len(row) >= width):
        pushed = len(row) == width + 1 and bool(row[-1].strip())
        cells.append(unmarked(row[position + pushed]))
    return cells


def _line_with_a_known_name(head: Rows, roles: list[str]) -> int | None:
    given = {name.lower() for name in roles}
    top = dict(itertools.islice(head.items(), _TITLE_ROWS))
    widest = max(len(_filled(row)) for row in top.values())
    for line, row in top.items():
        if len(_filled(row)) <= widest / 2:
            continue
        for position, cell in enumerate(row):
            name = unmarked(cell).lower()
            if name in given:
                return line
            # A label such as IMP has other labels under it, and a marker has numbers.
            if name in MARKERS and (line == min(top) or _numbers_blocks(_beneath(head, line, position))):
                return line
    return None


def _numbers_blocks(cells: list[str]) -> bool:
    numbered = sum(bool(re.fullmatch(r"(?i)(imp\D*)?\d[\d.,]*|.*origin.*", cell)) for cell in cells)
    return numbered > len(cells) / 2


def _line_above_the_data(head: Rows) -> int:
    """The header's line: the fullest of those before the first number, of which the others are titles."""
    top = {line: _filled(row) for line, row in itertools.islice(head.items(), _TITLE_ROWS)}
    widest = max(map(len, top.values()))
    above = []
    for line, cells in top.items():
        if line > min(top) and len(cells) >= widest - 1 and any(map(is_value, cells)):
            break
        if not cells[0].startswith("#"):
            above.append(line)
    above = above or list(top)
    fullest = max(above, key=lambda line: len(top[line]))
    # In a table of text alone, the first row is fuller than a header that leaves the row names unnamed.
    earlier = [line for line in above if line < fullest and len(top[line]) >= len(top[fullest]) - 1]
    if earlier and _resembles_the_rows_below(head, fullest):
        return earlier[-1]
    return fullest


def _resembles_the_rows_below(head: Rows, line: int) -> bool:
    for position, cell in enumerate(head[line]):
        shapes = {re.sub(r"\d+", "0", other) for other in _beneath(head, line, position)}
        if cell.strip() and re.sub(r"\d+", "0", unmarked(cell)) in shapes:
            return True
    return False


def _question_header(head: Rows, line: int, where: str) -> None:
    """Refuse a header that is a row of data, and warn of one that may be."""
    numbers = []
    has_gap = False
    typical = 0
    repeated_labels = 0
    for position, cell in enumerate(map(unmarked, head[line])):
        below = [other for other in _beneath(head, line, position) if not is_gap(other)]
        if not below or (position == 0 and not cell):
            continue
        values = [value for value in map(as_number, below) if value is not None]
        if len(values) <= len(below) / 2:
            repeated_labels += cell in below and below.count(cell) < len(below)
        elif is_gap(cell):
            has_gap = True
        elif (number := as_number(cell)) is None:
            return  # a word above numbers is a name
        else:
            numbers.append(number)
            spread = max(values) - min(values)
            typical += min(values) - spread - 1 <= number <= max(values) + spread + 1
    message = f"Line {line} of {where} looks like data, not a header: it begins {_beginning(head[line])}."
    remedy = "If the file has no header, as Mplus and Blimp write it, name its columns with names=."
    if not numbers:
        if repeated_labels > len(head[line]) / 2 and not _is_repeated(head, line):
            raise ValueError(f"{message} {remedy}")
        return
    # Years, doses and the positions that pandas writes are names too. They rise, and are unlike the values below.
    rising = not has_gap and all(a < b for a, b in itertools.pairwise(numbers))
    positions = len(numbers) > 1 and numbers == list(range(len(numbers)))
    if rising and not repeated_labels and (positions or typical < len(numbers) / 2):
        return
    if (rising and all(number % 1 == 0 for number in numbers) and not repeated_labels) or not (typical or has_gap):
        warn(f"{message} It is read as the header. {remedy}", DataWarning)
        return
    raise ValueError(f"{message} {remedy}")


def _is_repeated(head: Rows, line: int) -> bool:
    """Whether a line's cells recur only as a whole, as the header of files that were joined end to end does."""
    others = [row for other, row in head.items() if other > line and row != head[line]]
    return not any(a == b for row in others for a, b in zip(row, head[line]))


def _beginning(row: list[str]) -> str:
    return ", ".join(repr(unmarked(cell)[:20]) for cell in row[:4])


def _given_header(head: Rows, names: list[str], where: str) -> Header:
    """The user's names, for a table that starts below any titles."""
    widest = max(len(_filled(row)) for row in head.values())
    for line, row in head.items():
        cells = _filled(row)
        is_title = len(cells) <= widest / 2 and not any(map(is_value, cells))
        if len(row) >= len(names) and not (is_title and len(row) != len(names)):
            first = line
            break
        if any(map(is_value, cells)):
            first = line
            break
    else:
        first = min(head)
    row = head[first]
    if [unmarked(cell).lower() for cell in _filled(row)] == [name.lower() for name in names]:
        given = iter(names)
        return Header(first, [next(given) if cell.strip() else "" for cell in row], row, "names")
    if not any(map(is_value, _filled(row))) and _has_words_above_numbers(head, first):
        raise ValueError(
            f"Line {first} of {where} is a header or a title: it begins {_beginning(row)}. Leave out names=, which is "
            "for files without a header, or delete the line."
        )
    if len(row) == len(names) + 1 and row[-1].strip():
        names = [_unnamed_first_column(head, first, where), *names]
    return Header(first - 1, names, [], "names")


def _has_words_above_numbers(head: Rows, line: int) -> bool:
    for position, cell in enumerate(head[line]):
        below = _beneath(head, line, position)
        if cell.strip() and all(map(is_value, below)) and not all(map(is_gap, below)):
            return True
    return False


def _unnamed_first_column(head: Rows, first: int, where: str) -> str:
    """A name for the first column where the user's are one short. It must be Blimp's number or row names."""
    cells = [unmarked(row[0]) for line, row in head.items() if line >= first]
    numbers = [as_number(cell) for cell in cells]
    if len(set(cells)) == len(cells) and (None in numbers or numbers == list(range(1, len(cells) + 1))):
        return ""
    if None not in numbers and numbers[0] in (0, 1):
        steps = np.diff(np.array(numbers))
        if np.isin(steps, (0, 1)).all():
            return "imp#"
    raise ValueError(f"Line {first} of {where} has {len(head[first])} cells, one more than names. Name every column.")
