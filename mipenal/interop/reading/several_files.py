"""Several files or sheets, made into one set of imputations."""

import dataclasses
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd

from ..._checks import listing, suggestion
from ...data.columns import is_numeric
from ...data.stacked.blocks import Unstacked, assemble
from ...data.stacked.layouts import split_long
from ...data.stacked.markers import MARKERS, ROW_NAMES, find_column, find_key
from ...data.stacked.originals import changed
from ...exceptions import DataWarning, warn
from .column_types import as_number
from .paths import unpacked
from .read_options import FileTable, ReadOptions


def with_gap_codes(table: FileTable, options: ReadOptions) -> FileTable:
    """Apply ``na_values``. A code matches a number however that is written: -99 matches -99.000."""
    if not options.na_values:
        return table
    frame = table.frame.copy()
    for name in options.na_values:
        if name is not None and name not in frame:
            raise ValueError(
                f"na_values names {name!r}, which is not a column of {table.where}.{suggestion(name, frame.columns)}"
            )
    for name, column in table.frame.items():
        codes = options.gap_codes(name)
        if is_numeric(column):
            numbers = np.array([number for number in map(as_number, codes) if number is not None])
            # Stata's float holds -99.9 in single precision.
            with np.errstate(over="ignore"):
                coded = column.isin([*numbers, *numbers.astype(np.float32).tolist()])
        else:
            coded = column.isin(codes) if column.dtype.kind == "O" else None
        if coded is not None and coded.any():
            frame[name] = column.mask(coded)
    return dataclasses.replace(table, frame=frame)


def without_other_formats(files: list[tuple[Path, list[FileTable]]]) -> list[FileTable]:
    """Of imp1.csv and imp1.dta with the same numbers, keep one: that with value labels, or else the first."""
    kept: list[tuple[Path, list[FileTable]]] = []
    by_stem: dict[Path, int] = {}
    for path, tables in files:
        place = by_stem.setdefault(unpacked(path).with_suffix(""), len(kept))
        if place == len(kept) or not _same_numbers(kept[place][1], tables) or kept[place][0] == path:
            kept.append((path, tables))
        elif tables[0].labels and not kept[place][1][0].labels:
            kept[place] = (path, tables)
    return [table for _, tables in kept for table in tables]


def _same_numbers(first: list[FileTable], second: list[FileTable]) -> bool:
    if [len(table.frame) for table in first] != [len(table.frame) for table in second]:
        return False
    for one, other in zip(first, second):
        for name in one.frame.columns.intersection(other.frame.columns):
            a = one.frame[name].reset_index(drop=True)
            b = other.frame[name].reset_index(drop=True)
            if is_numeric(a) and is_numeric(b) and changed(a, b).any():
                return False
    return True


def combine(tables: list[FileTable], imputation: Hashable | None, id: Hashable | None) -> Unstacked:
    """The imputations that are stacked in the tables, or that are one table each."""
    first = tables[0].frame
    if len(tables) == 1:
        return Unstacked(*split_long(first, imputation, id))
    if imputation is not None or find_column(first, MARKERS) is not None:
        return Unstacked(*split_long(_joined(tables, imputation, id), imputation, id))
    key = find_key(first, id)
    by_position = key is None and ROW_NAMES not in first
    frames = _with_empty_subjects(tables) if by_position else [table.frame for table in tables]
    blocks = {f"{table.where} (table {d})": frame for d, (table, frame) in enumerate(zip(tables, frames), 1)}
    parts = assemble(blocks, key, maybe_original=list(blocks))
    _question_copies(parts)
    return parts


def _with_empty_subjects(tables: list[FileTable]) -> list[pd.DataFrame]:
    """Put back blank lines where they make a table as long as the others: they are subjects with no values."""
    subjects = max(len(table.frame) for table in tables)
    frames = []
    inner_lines = []
    for table in tables:
        frame = table.frame
        inner = [line for line in table.blank_lines if line < frame.index[-1]]
        inner_lines.append(inner)
        lacking = subjects - len(frame)
        if lacking and len(inner) <= lacking <= len(table.blank_lines):
            frame = frame.reindex(frame.index.union(list(table.blank_lines[:lacking])))
        frames.append(frame)
    if all(inner_lines) and all(len(table.frame) == subjects for table in tables):
        warn(
            f"Line {listing(inner_lines[0], 3)} of {tables[0].where} is left out, since it has no values; the other "
            "tables have such lines too. If these are subjects, give the tables a column that identifies them.",
            DataWarning,
        )
    return frames


def _question_copies(parts: Unstacked) -> None:
    """Warn of two equal imputations where the others are too far from them for that to be chance."""
    seen: dict[bytes, int] = {}
    for d, frame in enumerate(parts.frames):
        # Formats differ in the digits that they keep.
        single = {name: np.float32 for name, column in frame.items() if is_numeric(column)}
        with np.errstate(over="ignore"):
            rows = pd.util.hash_pandas_object(frame.astype(single), index=False).to_numpy()
        twin = seen.setdefault(rows.tobytes(), d)
        if twin == d:
            continue
        distances = [_distance(frame, other) for other in parts.frames]
        if min(filter(None, distances), default=0) >= 4:
            warn(
                f"{parts.names[twin]} and {parts.names[d]} hold the same values, so one imputation counts twice. "
                "If one is a copy, list the files or sheets to read.",
                DataWarning,
            )
        return


def _distance(first: pd.DataFrame, second: pd.DataFrame) -> int:
    return sum(int(changed(first[name], second[name]).sum()) for name in first.columns.intersection(second.columns))


def _joined(tables: list[FileTable], imputation: Hashable | None, id: Hashable | None) -> pd.DataFrame:
    """Several tables that number their imputations, as one."""
    first = tables[0]
    seen: dict[Hashable, FileTable] = {}
    marker = find_column(first.frame, MARKERS if imputation is None else [imputation])
    unkeyed = marker is not None and find_key(first.frame, id, marker) is None
    for table in tables:
        if len(odd := table.frame.columns.symmetric_difference(first.frame.columns)):
            raise ValueError(f"Column {listing(odd)} is in only one of {first.where} and {table.where}.")
        for number in table.frame[marker].unique().tolist() if unkeyed else []:
            if seen.setdefault(number, table) is not table:
                raise ValueError(
                    f"By column {marker!r}, both {seen[number].where} and {table.where} hold imputation {number!r}. "
                    "Leave out a copy, or rename that column if it does not number the imputations."
                )
    return pd.concat([table.frame for table in tables])
