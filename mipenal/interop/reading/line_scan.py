"""A fast look at every line of a text, for what pandas would pass over in silence."""

import re
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._kernels.text import scan_rows
from ..._parallel import thread_map
from ..._typing import Array

_CHUNK_BYTES = 1 << 20  # what a thread looks at in one go
_NEWLINE = ord("\n")
_QUOTE = ord('"')
_SPACES = " \t\xa0\u202f\u3000".encode()  # the bytes of plain, unbreakable and wide spaces
_BLANK_CELL = re.compile(r'\s*("\s*"\s*)?')


class LineScan(NamedTuple):
    """The body of a table in which every row has the same number of cells."""

    lines: Array  # the line number of each row
    blank_lines: list[int]  # those with a cell for each column
    blank_spans: list[tuple[int, int]]  # the bytes of all blank lines
    padded: set[int]  # the columns in which a cell may have a leading zero


class _Chunk(NamedTuple):
    """The scan of a run of rows, whose lines are numbered from zero."""

    found: LineScan
    line_count: int


def row_spans(data: bytes, start: int, size: int) -> list[slice]:
    """Cut the text from byte ``start`` on into runs of whole rows, of about ``size`` bytes. It ends in a line feed."""
    spans = []
    while start < len(data):
        stop = data.find(b"\n", start + size) + 1 or len(data)
        is_open = _has_odd_quotes(data, start, stop)
        while is_open and stop < len(data):  # the cut fell inside a quoted cell
            closing = data.find(b'"', stop)
            following = len(data) if closing < 0 else data.index(b"\n", closing) + 1
            is_open ^= data.count(b'"', stop, following) % 2 == 1
            stop = following
        spans.append(slice(start, stop))
        start = stop
    return spans


def _has_odd_quotes(data: bytes, start: int, stop: int) -> bool:
    if data.find(b'"', start, stop) < 0:
        return False
    return bool(np.count_nonzero(np.frombuffer(data, np.uint8, stop - start, start) == _QUOTE) % 2)


def scan_lines(data: bytes, start: int, first_line: int, separator: str, width: int) -> LineScan | None:
    """Look at the lines from byte ``start`` on. None if a row has another width or a quote is out of place."""
    chunks = thread_map(partial(_scan_chunk, data, separator, width), row_spans(data, start, _CHUNK_BYTES))
    lines = []
    blank_lines = []
    blank_spans = []
    padded: set[int] = set()
    for chunk in chunks:
        if chunk is None:
            return None
        lines.append(first_line + chunk.found.lines)
        blank_lines += [first_line + line for line in chunk.found.blank_lines]
        blank_spans += chunk.found.blank_spans
        padded |= chunk.found.padded
        first_line += chunk.line_count
    return LineScan(np.concatenate(lines), blank_lines, blank_spans, padded) if lines else None


def _scan_chunk(data: bytes, separator: str, width: int, span: slice) -> _Chunk | None:
    chunk = np.frombuffer(data, np.uint8)[span]
    is_filler = np.zeros(256, np.uint8)
    is_filler[[ord(separator), _NEWLINE, _QUOTE, *_SPACES]] = True
    padded = np.zeros(width, np.uint8)
    rows = scan_rows(chunk, ord(separator), is_filler, padded)
    if rows is None:
        return None
    ends, lines, cells = rows
    starts = np.append(0, ends[:-1] + 1)

    kept = np.ones(len(ends), bool)
    blank_spans = []
    second = np.minimum(starts + 1, ends)
    for row in np.flatnonzero(is_filler[chunk[starts]] & is_filler[chunk[second]]).tolist():
        begin, end = span.start + int(starts[row]), span.start + int(ends[row]) + 1
        if all(map(_BLANK_CELL.fullmatch, data[begin:end].decode().split(separator))):
            kept[row] = False
            blank_spans.append((begin, end))
    full = cells == width
    if not full[kept].all():
        return None
    found = LineScan(lines[kept], lines[full & ~kept].tolist(), blank_spans, set(np.flatnonzero(padded).tolist()))
    return _Chunk(found, int(lines[-1]) + 1)
