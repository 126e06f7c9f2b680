"""Lines of text into cells, and the guess of what separates them."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from ...data.stacked.markers import MARKERS
from . import limits
from .column_types import as_number, unmarked
from .header import HEAD_ROWS

WHITESPACE = r"\s+"
# Decimal commas and spaces in labels can be as regular as the true separator, so these come last.
_SEPARATORS = ["\t", ";", "|", ",", " ", WHITESPACE]
_QUOTED = re.compile(r'(?<![^\t;|, \n])"[^"]*(?:""[^"]*)*"')
_QUOTED_OR_TAB = re.compile(r'("[^"]*")|\t')
_HEAD_CHARACTERS = 1_000_000


def text_lines(data: bytes, where: str) -> Iterator[str]:
    """The lines of UTF-8 text, decoded as they are needed."""
    stream = io.BytesIO(data)
    while line := stream.readline(limits.LINE_BYTES + 1):
        limits.check(len(line), limits.LINE_BYTES, "bytes in a line", where)
        yield line.decode()


def split_lines(lines: Iterable[str], separator: str, where: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the number of its last line. An empty separator means a single column."""
    if separator == WHITESPACE:
        lines = (_QUOTED_OR_TAB.sub(lambda match: match[1] or " ", line).strip() + "\n" for line in lines)
        separator = " "
    if len(separator) > 1:
        for number, line in enumerate(lines, 1):
            yield number, re.split(separator, line.rstrip("\n"))
        return
    reader = csv.reader(lines, delimiter=separator or "\t", skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise ValueError(f"{where} is not a readable table: {error}. Look for an unclosed quote.") from None


def is_blank(row: list[str]) -> bool:
    """Whether a row has nothing in any cell."""
    return not "".join(row).strip()


def _first_rows(text: str, separator: str) -> list[list[str]]:
    rows = (row for _, row in split_lines(io.StringIO(text), separator, "") if not is_blank(row))
    try:
        return list(itertools.islice(rows, HEAD_ROWS))
    except ValueError:
        return []  # under a wrong separator, a long line is one overlong cell


def _regularity(text: str, separator: str) -> float:
    """The share of lines that have the usual number of cells."""
    widths = [len(row) for row in _first_rows(text, separator)]
    if not widths:
        return 0
    usual, count = Counter(widths).most_common(1)[0]
    if usual == 1:
        return 0
    first = widths.index(usual)
    if first > 0 and widths[first - 1] == usual - 1 > 1:
        count += 1  # a header that leaves out the row names
    return count / len(widths)


def guess_separator(data: bytes, roles: list[str], where: str) -> str:
    """The separator that gives most lines the same number of cells, or "" for a single column."""
    lines = []
    size = 0
    for line in itertools.islice(text_lines(data, where), 100 * HEAD_ROWS):
        if line.strip():
            lines.append(line)
            size += len(line)
        if len(lines) == 2 * HEAD_ROWS or (size > _HEAD_CHARACTERS and len(lines) >= 5):
            break
    text = "".join(lines)
    unquoted = _QUOTED.sub("q", text)
    regularity = {separator: _regularity(unquoted, separator) for separator in _SEPARATORS}
    best = max(regularity.values())
    if best == 0:
        return ""
    close = [separator for separator in _SEPARATORS if regularity[separator] >= 0.9 * best]
    if close[0] != " " and WHITESPACE in close and regularity[WHITESPACE] < 1:
        close = [separator for separator in close if separator != WHITESPACE] or close
    known = {*MARKERS, *map(str.lower, roles)}

    def merit(separator: str) -> tuple[bool, float, int]:
        rows = _first_rows(text, separator)
        has_marker = any(unmarked(cell).lower() in known for row in rows[:20] for cell in row)
        numbers = sum(as_number(cell) is not None for row in rows[-5:] for cell in row)
        return has_marker, regularity[separator], numbers

    # Spaces are common in titles and labels, so they win only if the first choice leaves the top line whole.
    if close[0] not in (" ", WHITESPACE) and any(close[0] in line for line in _header_candidates(unquoted)):
        close = [separator for separator in close if separator not in (" ", WHITESPACE)]
    return close[0] if len(close) == 1 else max(close, key=merit)


def _header_candidates(text: str) -> list[str]:
    """The first line, and the lines above the first one that has a number."""
    lines = text.split("\n")
    return [lines[0], *itertools.takewhile(lambda line: not re.search(r"(?<!\w)\d", line), lines[1:])]
