"""Generated tables read back equal, and any other text is refused in our own words.

For a longer run with fresh examples, set MIPENAL_FUZZ_EXAMPLES.
"""

import csv
import io
import os
import traceback
import warnings
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import mipenal as mp
from mipenal._parallel import threads
from mipenal.interop.reading import delimited, line_scan
from mipenal.interop.reading.read_options import ReadOptions

EXAMPLES = os.environ.get("MIPENAL_FUZZ_EXAMPLES")
fuzz = settings(
    max_examples=int(EXAMPLES or 50),
    derandomize=EXAMPLES is None,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

LABELS = st.text("ab é,;|\t\"'\n1", max_size=5).map(lambda middle: f"k{middle}z") | st.sampled_from(["IMP", "0|1"])
VALUES = [st.integers(-(10**17), 10**17), st.floats(allow_nan=False, allow_infinity=False), LABELS, st.booleans()]
CELLS = ["1", "2", "0", "-3", "1.5", "1,5", "1.234", "1,234", "007", "1e3", "1e", "+4", " 5", "6 ", "", " ", "NA", "."]
CELLS += ['"NA"', '"1"', '""', '"a,b"', '"a\nb"', '5"', '"', "inf", "Infinity", "nan", "NULL", "TRUE", "a", "imp", "*"]
CELLS += ["-", "x", "12345678901234567890", "1_0", "0x1", "\xa0", "é", "1e999", "-0", "1 000"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "a.csv"


def outcome(function):
    """The result, or None after a refusal of ours; and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function()
        except ValueError as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            assert "mipenal" in origin.filename and origin.line.startswith("raise"), error
            result = None
    assert all(issubclass(warning.category, mp.DataWarning) for warning in caught), caught[0].message
    return result, sorted(str(warning.message) for warning in caught)


@st.composite
def imputations(draw):
    """Two to four frames that differ in their first cell."""
    rows = draw(st.integers(2, 6))
    columns = {"x": np.arange(rows) + 0.5}
    for j in range(draw(st.integers(1, 4))):
        values = draw(st.sampled_from(VALUES))
        columns[f"v{j}"] = draw(st.lists(values, min_size=rows, max_size=rows))
    frames = [pd.DataFrame(columns) for _ in range(draw(st.integers(2, 4)))]
    for d, frame in enumerate(frames):
        frame.loc[0, "x"] = 10.25 + d
    return frames


def assert_same(data, frames):
    assert data.m == len(frames)
    for found, wanted in zip(data, frames):
        assert_frame_equal(found.reset_index(drop=True), wanted, check_exact=True)


@fuzz
@given(
    frames=imputations(),
    sep=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    gap=st.sampled_from(["NA", ".", "NaN"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    title=st.sampled_from(["", "Imputed data\n\n"]),
    row_names=st.booleans(),
)
def test_a_written_table_reads_back_equal(path, frames, sep, decimal, quoting, gap, encoding, ending, title, row_names):
    table = mp.ImputedData(frames).to_long()
    written = table.to_csv(
        sep=sep, decimal=decimal, quoting=quoting, na_rep=gap, lineterminator=ending, index=row_names and sep != " "
    )
    path.write_bytes((title + written).encode(encoding))
    data, _ = outcome(lambda: mp.read_imputed(path))
    assert_same(data, frames)


@fuzz
@given(frames=imputations(), marker=st.sampled_from([".imp", "_mi_m", "imp", "_Imputation_"]), choices=st.data())
def test_a_damaged_layout_is_right_or_refused(frames, marker, choices):
    table = mp.ImputedData(frames).to_long().rename(columns={".imp": marker})
    rows = choices.draw(st.permutations(range(len(table))))
    extra = choices.draw(st.sampled_from([0, 0, 1, -1]))
    rows = [*rows, rows[0]] if extra > 0 else rows[: len(rows) + extra]
    data, _ = outcome(lambda: mp.ImputedData.from_long(table.take(rows)))
    if extra == 0:
        data = data.map(lambda frame: frame.sort_index())
    if data is not None:
        assert_same(data, frames)


@st.composite
def untidy_text(draw):
    sep = draw(st.sampled_from(",;\t| "))
    width = draw(st.integers(1, 4))
    pools = [draw(st.lists(st.sampled_from(CELLS), min_size=1, max_size=3)) for _ in range(width)]
    lines = [sep.join(["imp", "x", "y", "z"][:width])] * draw(st.sampled_from([1, 1, 1, 0]))
    # Long runs of plain rows put the odd cells beyond the rows that the guesses look at.
    lines += [sep.join("1" * width)] * draw(st.sampled_from([0, 0, 200]))
    for _ in range(draw(st.integers(1, 5))):
        cells = [draw(st.sampled_from(pool)) for pool in pools]
        lines.append(sep.join(cells[: draw(st.sampled_from([width] * 12 + [0, 1]))]))
    return "\n".join(lines) + "\n"


@fuzz
@given(text=untidy_text())
@example(text="imp,x\n1,2\n\xa0,\xa0\n")
@example(text="1,NA\n1,NA\n")
def test_pandas_and_the_cell_parser_agree(text):
    options = ReadOptions(roles=[], encoding=None, decimal=None, sep=None, names=None, na_values={}, text=[], sheets=[])

    def read():
        return delimited.read_delimited(text.encode(), options, "a.csv").frame

    quick, quick_warnings = outcome(read)
    with mock.patch.object(delimited, "_read_regular", return_value=None):
        slow, slow_warnings = outcome(read)
    assert (quick is None) == (slow is None)
    if quick is not None:
        assert_frame_equal(quick, slow, check_exact=True)
        assert quick_warnings == slow_warnings
        with in_small_pieces():
            pieced, pieced_warnings = outcome(read)
        assert_frame_equal(pieced, slow, check_exact=True)
        assert pieced_warnings == slow_warnings


@contextmanager
def in_small_pieces():
    with (
        threads(2),
        mock.patch.multiple(delimited, _PIECE_BYTES=1, _PIECE_BYTES_PER_COLUMN=0),
        mock.patch.object(line_scan, "_CHUNK_BYTES", 1),
    ):
        yield


def test_a_leading_zero_is_found_at_every_place_in_a_long_line():
    width = 300
    for column in range(width):
        cells = ["1.05", "100", ""] * (width // 3)
        plain_row = ",".join(cells)
        cells[column] = "07"
        text = f"{plain_row}\n{','.join(cells)}\n{',' * (width - 1)}1\n"
        found = line_scan.scan_lines(text.encode(), 0, 1, ",", width)
        assert found.padded == {column}
        assert found.lines.tolist() == [1, 2, 3]


def test_pieces_of_another_type_and_quoted_line_feeds_read_as_in_one_piece(path):
    rows = ['1,"a\n\nb",1,007', '1,"""\n",True,8', "", "2,c,2.5,9", '2,"d,\n",3,']
    path.write_text("\n".join(["imp,note,mixed,code", *rows, ""]))
    options = ReadOptions(roles=[], encoding=None, decimal=None, sep=",", names=None, na_values={}, text=[], sheets=[])
    with in_small_pieces():
        frame, _ = outcome(lambda: delimited.read_delimited(path.read_bytes(), options, "a.csv").frame)
    assert frame.index.tolist() == [4, 6, 8, 10]
    assert frame.note.tolist() == ["a\n\nb", '"', "c", "d,"]
    assert frame.mixed.tolist() == ["1", "True", "2.5", "3"]


@fuzz
@given(text=untidy_text() | st.text('imp,;\t "\r\n01.NA\x01\x02\x03'), names=st.sampled_from([None, ["a"], ["a", "b"]]))
def test_any_text_is_read_or_refused(path, text, names):
    path.write_bytes(text.encode())
    data, _ = outcome(lambda: mp.read_imputed(path, names=names))
    assert data is None or data.m * data.nobs <= len(io.StringIO(text, newline=None).readlines())
