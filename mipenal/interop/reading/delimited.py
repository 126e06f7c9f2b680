"""Delimited text. pandas parses the plain numbers of a regular table, and `column_types` judges what is in doubt."""

import functools
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np
import pandas as pd

from ..._parallel import has_threads, thread_map, threads
from ..._typing import Array
from ...exceptions import ignoring
from . import limits
from .column_types import GAPS, OTHER_MARK, QUOTED_NA, Column, as_number, is_gap, unmarked
from .header import HEAD_ROWS, find_header
from .line_scan import row_spans, scan_lines
from .read_options import FileTable, ReadOptions, Rows
from .separators import guess_separator, is_blank, split_lines, text_lines
from .text_tables import FrameBuilder, column_names, shown_marks

_PIECE_BYTES = 1 << 23  # what a thread parses at a time
_PIECE_BYTES_PER_COLUMN = 50_000  # since pandas spends a while on each column of each piece
_SAMPLE_CELLS = 20_000
_QUICK_SEPARATORS = (",", ";", "\t", "|", " ")


def read_delimited(data: bytes, options: ReadOptions, where: str) -> FileTable:
    """The table in UTF-8 text whose lines all end in a line feed."""
    if len(data) > limits.LINES:
        limits.check(_count_lines(data), limits.LINES, "lines", where)
    separator = options.sep
    if declared := re.match(rb'"?sep=([ -~\t])"?[^\n]*', data):  # Excel's hint
        data = data[declared.end() :]
        separator = separator or declared[1].decode()
    if separator is None:
        separator = guess_separator(data, options.roles, where)
    quoting = ""
    if b'"' in data and b'"NA"' in data:
        quoting = _quoting(data, separator)
        data = re.sub(rb'"NA"(?<!""NA")(?!")(?<![^\W]"NA")', f'"{QUOTED_NA}"'.encode(), data)
    filled = ((line, row) for line, row in split_lines(text_lines(data, where), separator, where) if not is_blank(row))
    head = _head(filled)
    builder = FrameBuilder(find_header(head, options, where), separator, options, where, quoting)
    with threads() if len(data) > _PIECE_BYTES else nullcontext():
        return _read_regular(data, head, builder) or _read_ragged(data, builder)


def _count_lines(data: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)
    step = 1 << 19
    return sum(int(np.count_nonzero(codes[at : at + step] == ord("\n"))) for at in range(0, len(codes), step))


def _head(rows: Iterator[tuple[int, list[str]]]) -> Rows:
    """The first rows, and fewer of them if they are very long."""
    head = {}
    cells = 0
    for line, row in itertools.islice(rows, HEAD_ROWS):
        head[line] = row
        cells += len(row)
        if cells > _SAMPLE_CELLS and len(head) >= 20:
            break
    return head


def _quoting(data: bytes, separator: str) -> str:
    edge = rb"[\n" + (re.escape(separator.encode()) if len(separator) == 1 else rb"\s") + rb"]"
    if re.search(rb"NA(?<=" + edge + rb"NA)" + edge, data):
        return "gaps bare"
    unquoted = re.sub(rb'"[^"]*"', b"", data[:100_000].rpartition(b"\n")[0])
    return "text" if re.search(rb"\d", unquoted) else "all"


def _read_ragged(data: bytes, builder: FrameBuilder) -> FileTable:
    """Read a table row by row, however wide each is."""
    rows = {}
    blank_lines = []
    header = builder.header
    for line, row in split_lines(text_lines(data, builder.where), builder.separator, builder.where):
        if not is_blank(row):
            rows[line] = row
        elif line > header.line and max(len(row), 1) >= len(header.names):
            blank_lines.append(line)
    return FileTable(builder.where, builder.from_rows(rows), blank_lines=blank_lines)


def _read_regular(data: bytes, head: Rows, builder: FrameBuilder) -> FileTable | None:
    """Read a table with pandas' parser, which is many times faster. None unless all rows are equally wide."""
    header = builder.header
    separator = builder.separator
    sample = [row for line, row in head.items() if line > header.line]
    if separator not in _QUICK_SEPARATORS or not sample or len({len(row) for row in sample}) > 1:
        return None
    width = len(sample[0])
    names = header.names
    if width == len(names) + 1:
        names = ["", *names] if any(row[-1].strip() for row in sample) else [*names, ""]
    if len(names) != width or width == 1:
        return None
    start = 0
    for _ in range(header.line):
        start = data.index(b"\n", start) + 1
    # A run of spaces is one separator, which the scan would count as several.
    if separator == " " and (b"  " in data or b"\n " in data or data.startswith(b" ")):
        return None
    found = scan_lines(data, start, header.line + 1, separator, width)
    if found is None:
        return None
    if found.blank_spans:
        edges = [start, *itertools.chain.from_iterable(found.blank_spans), len(data)]
        data = b"".join(data[begin:end] for begin, end in zip(edges[::2], edges[1::2]))
        start = 0

    parser = _Parser(data, start, column_names(names, header, builder.where), found.lines, builder)
    columns = parser.columns(np.array(sample, dtype=object), found.padded)
    if _repeats_header(columns, header.written):
        return None
    if len(names) > len(header.names) and not names[-1]:
        last = columns[parser.names[-1]]
        if not isinstance(last, Column) or any(last.cells):
            return None  # the extra cell was empty only in the sample
    frame = builder.from_columns(columns, found.lines, list(parser.evidence.values()))
    return FileTable(builder.where, frame, blank_lines=found.blank_lines)


def _repeats_header(columns: dict[str, Column | Array], written: list[str]) -> bool:
    words = [(column, unmarked(cell)) for column, cell in zip(columns.values(), written)]
    if not written or len(written) != len(columns):
        return any(isinstance(column, Column) and name in column.cells for name, column in columns.items())
    for column, word in words:
        if isinstance(column, Column):
            if word not in column.cells:
                return False
        elif not is_gap(word) and (as_number(word) is None or as_number(word) not in column):
            return False
    return True


@functools.cache
def _exact_parsing() -> dict[str, str]:
    """The option that makes pandas parse every digit, if its default does not."""
    digits = ["0.30000000000000004", "0.12573022109339335", "0.0012301533574825742", "1.2345678901234567e-30"]
    parsed = pd.read_csv(io.StringIO("\n".join(digits)), header=None)[0]
    return {} if parsed.tolist() == list(map(float, digits)) else {"float_precision": "round_trip"}


class _Parser:
    """Reads each column of a regular table as numbers where that is beyond doubt, and otherwise as text."""

    def __init__(self, data: bytes, start: int, names: list[str], lines: Array, builder: FrameBuilder) -> None:
        self.data = data
        self.start = start
        self.names = names
        self.lines = lines
        self.builder = builder
        self.evidence: dict[str, Column] = {}  # each column's cells as they are written, or the first of them

    def columns(self, sample: Array, padded: set[int]) -> dict[str, Column | Array]:
        """Parse the table. ``sample`` is its first rows, and ``padded`` the columns with leading zeros."""
        options = self.builder.options
        for j, name in enumerate(self.names):
            self.evidence[name] = self.builder.column(name, sample[:, j], self.lines)
        shown = shown_marks(list(self.evidence.values()), options)
        mark = options.decimal or ("," if shown == {","} else ".")
        gaps = {}
        for j, (name, column) in enumerate(self.evidence.items()):
            if j not in padded and self._is_plain(column, mark):
                gaps[name] = self._gap_words(column)
        parsed = self._parse(self.names, gaps, mark)

        columns: dict[str, Column | Array] = {}
        for name in self.names:
            columns[name] = parsed[name] if name in gaps else self._as_text(name, parsed[name])
        numbers = {name: np.asarray(columns[name]) for name in gaps}
        columns |= self._again_as_text([name for name in gaps if not _are_safe(numbers[name])], mark)
        if not self._is_settled(mark):
            floats = [name for name, column in columns.items() if _are_floats(column)]
            columns |= self._again_as_text(floats, mark)
        return columns

    def _is_plain(self, column: Column, mark: str) -> bool:
        options = self.builder.options
        if not column.numeric or column.name in options.text:
            return False
        if column.name.startswith("Unnamed: ") and column.gap.all():
            return False
        if column.quoted_na.any() and (self.builder.quoting == "gaps bare" or column.gap.all()):
            return False
        return not any(OTHER_MARK[mark] in cell for cell, gap in zip(column.cells, column.gap) if not gap)

    def _gap_words(self, column: Column) -> list[str]:
        """The gaps that need no second look. Codes that are numbers are masked later, in every format alike."""
        words = [code for code in self.builder.options.gap_codes(column.name) if as_number(code) is None]
        return [*GAPS, *words, *([QUOTED_NA] if column.quoted_na.any() else [])]

    def _is_settled(self, mark: str) -> bool:
        """Whether a number such as 1.234 is sure to have ``mark`` as its decimal mark."""
        options = self.builder.options
        evidence = list(self.evidence.values())
        shown = shown_marks(evidence, options)
        if options.decimal or shown == {mark}:
            return True
        if shown or any(column.numeric and column.unclear(",").any() for column in evidence):
            return False
        return self.builder.separator != ";" or self.data.find(b".", self.start) < 0

    def _as_text(self, name: str, cells: Array) -> Column:
        column = self.builder.column(name, cells, self.lines)
        self.evidence[name] = column
        return column

    def _again_as_text(self, names: list[str], mark: str) -> dict[str, Column]:
        if not names:
            return {}
        return {name: self._as_text(name, cells) for name, cells in self._parse(names, {}, mark).items()}

    def _parse(self, wanted: list[str], gaps: dict[str, list[str]], mark: str) -> dict[str, Array]:
        """The columns in ``gaps`` as numbers if they are, and the other wanted ones as text."""

        def parse(span: slice) -> list[Array]:
            stream = io.BytesIO(self.data[span] if span.stop else self.data)  # the whole text is not copied
            stream.seek(0 if span.stop else span.start)
            frame = pd.read_csv(
                stream,
                sep=self.builder.separator,
                header=None,
                names=self.names,
                usecols=None if len(wanted) == len(self.names) else wanted,
                dtype={name: object for name in wanted if name not in gaps} or None,
                low_memory=not span.stop,  # a piece is small already
                na_values=gaps,
                keep_default_na=False,
                skip_blank_lines=False,
                decimal=mark,
                **_exact_parsing(),
            )
            return [frame[name].to_numpy() for name in wanted]

        size = max(_PIECE_BYTES, _PIECE_BYTES_PER_COLUMN * len(self.names))
        is_shared = has_threads() and len(self.data) - self.start > size
        spans = row_spans(self.data, self.start, size) if is_shared else [slice(self.start, None)]
        with ignoring(pd.errors.DtypeWarning):  # such a column is read again
            pieces = thread_map(parse, spans)
        return {name: _joined(parts) for name, parts in zip(wanted, zip(*pieces))}


def _joined(parts: tuple[Array, ...]) -> Array:
    """A column from its pieces. It holds numbers only if each does: NumPy would take a piece of True for ones."""
    if len(parts) == 1:
        return parts[0]
    are_numbers = all(part.dtype.kind in "if" for part in parts)
    return np.concatenate(parts, dtype=None if are_numbers else object)


def _are_floats(column: Column | Array) -> bool:
    return not isinstance(column, Column) and column.dtype.kind == "f"


def _are_safe(values: Array) -> bool:
    """Whether pandas found numbers, and none that may be a long code or a word such as Infinity."""
    if values.dtype.kind not in "if":
        return False
    return not (np.fmax.reduce(values) >= 1e17 or np.fmin.reduce(values) <= -1e17)
