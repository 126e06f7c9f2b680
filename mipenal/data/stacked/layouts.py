"""Imputations stacked in one table, as other programs write them."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._typing import Array
from ...exceptions import DataWarning, warn
from ..align import check_frame
from ..columns import differs
from .blocks import Unstacked, assemble, by_key, by_position, same_subjects
from .markers import MARKERS, PLAIN_WORDS, STATA_MARKERS, block_rows, find_column, find_key, given_column
from .numbering import require_numbering, with_implicates
from .originals import changed

_WIDE = re.compile(r"_([1-9]\d*)_(.+)")
Copies = dict[int, dict[str, Hashable]]  # imputation -> variable -> the column that holds it


def split_long(
    frame: pd.DataFrame, imputation: Hashable | None, id: Hashable | None
) -> tuple[list[pd.DataFrame], pd.DataFrame | None]:
    """The imputations in a long or wide table, and the original if it is there."""
    check_frame(frame, "The stacked table")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    known = [name for name in (imputation, id) if isinstance(name, Hashable)] + [*MARKERS, ".id", "_mi_id", "seqn"]
    if find_column(pd.DataFrame(columns=levels), known) is not None:
        frame = frame.reset_index(levels)
    if (flag := find_column(frame, ["_mi_miss", "x_mi_miss"])) is not None:
        frame = frame.drop(columns=flag)
    marker = find_column(frame, MARKERS) if imputation is None else given_column(frame, "imputation", imputation)
    guessed = imputation is None and str(marker).strip().lower() in PLAIN_WORDS
    copies = _wide_copies(frame)
    if copies and (marker is None or (guessed and (flag is not None or _copies_fill_gaps(frame, copies)))):
        return _split_wide(frame, copies, find_key(frame, id))
    if (imputation is not None or marker is None) and (apart := with_implicates(frame, marker, id)):
        frame, marker, id = apart
    key = find_key(frame, id, marker)
    if marker is None:
        raise ValueError(
            f"No column says which imputation a row belongs to. Name it with imputation=; the columns are "
            f"{listing(frame.columns, 12)}. If this table was never imputed, use mipenal.impute()."
        )
    require_numbering(frame, marker)
    parts = _split_blocks(frame, marker, key)
    if guessed and parts.original is None:
        _question_plain_word(parts.frames, marker)
    return parts.frames, parts.original


def _split_blocks(frame: pd.DataFrame, marker: Hashable, key: Hashable | None) -> Unstacked:
    rows = block_rows(frame[marker])
    values = frame.drop(columns=marker)
    program = str(marker).strip().lower()
    # pd.concat repeats the imputations' own index. A named one holds something even where it is no key.
    named = [name for name in values.index.names if name is not None and name not in values.columns]
    indexed = key is None and bool(named) and same_subjects([values.index[block] for block in rows.values()])
    if named and not indexed:
        values = values.reset_index(named)
    parts = assemble(
        {f"imputation {name}": _take(values, block) for name, block in rows.items()},
        key,
        maybe_original=["imputation 0"] if 0 in rows else [],
        expects_original=program in (*STATA_MARKERS, "imputation_"),
        partial=program in STATA_MARKERS,
        indexed=indexed,
    )
    if program in STATA_MARKERS and 0 not in rows:
        _question_mlong(parts.frames)
    return parts


def _take(frame: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """Rising rows of a frame, without a copy if they are adjacent."""
    adjacent = rows[-1] - rows[0] + 1 == len(rows)
    return frame.iloc[rows[0] : rows[-1] + 1] if adjacent else frame.take(rows)


def _question_mlong(frames: list[pd.DataFrame]) -> None:
    """Warn of Stata's mlong style without block 0, which has lost its complete subjects and so some keys of 1 to n."""
    first = frames[0]
    if not all(frame.index.equals(first.index) for frame in frames):
        return  # refused when the imputations are aligned
    varies = np.zeros(len(first), bool)
    for frame in frames[1:]:
        for name in first.columns:
            varies |= differs(first[name], frame[name])
    skips_numbers = first.index.dtype.kind == "i" and first.index.max() > len(first)
    if varies.all() or (skips_numbers and (len(frames) == 1 or varies.mean() > 0.5)):
        warn(
            f"The table has no block 0, and its {len(first):,} subjects seem to be only the incomplete ones, as in "
            "Stata's mlong style. Save it with the rows where _mi_m is 0, or after `mi convert flong`.",
            DataWarning,
        )


def _question_plain_word(frames: list[pd.DataFrame], marker: Hashable) -> None:
    """Warn if the blocks seem to be different subjects. Imputations share their observed cells, and groups do not."""
    first = frames[0]
    if len(frames) == 1 or len(first) < 10 or len(first) != len(frames[1]):
        return
    shares = []
    for name, column in first.items():
        share = differs(column, frames[1][name]).mean()
        if share == 0 and column.nunique() > 1:
            return
        if share > 0:
            shares.append(share)
    if len(shares) > 1 and min(shares) > 0.25 and max(shares) > 0.9:
        warn(
            f"Column {marker!r} is taken to number the imputations, but its blocks have few cells in common. If it is "
            "an ordinary variable, name the right column with imputation=; if not, confirm it in the same way.",
            DataWarning,
        )


def _wide_copies(frame: pd.DataFrame) -> Copies:
    """The columns of Stata's wide style, in which _2_x is x in the second imputation."""
    copies: Copies = {}
    for column in frame.columns:
        if (match := _WIDE.fullmatch(str(column))) and match[2] in frame.columns:
            copies.setdefault(int(match[1]), {})[match[2]] = column
    return copies


def _copies_fill_gaps(frame: pd.DataFrame, copies: Copies) -> bool:
    """Whether a supposed copy differs from its variable, and only where that has gaps."""
    for name, column in copies[min(copies)].items():
        cells = changed(frame[name], frame[column])
        if cells.any() and frame[name][cells].isna().all():
            return True
    return False


def _split_wide(frame: pd.DataFrame, copies: Copies, key: Hashable | None) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    varying = {name for columns in copies.values() for name in columns}
    if lacking := [f"_{d}_{name}" for d, columns in copies.items() for name in varying - columns.keys()]:
        raise ValueError(f"The table is in Stata's wide style, but lacks column {listing(lacking)}.")
    original = frame.drop(columns=[column for columns in copies.values() for column in columns.values()])
    blocks = {"the original": original}
    for d in sorted(copies):
        block = original.copy()
        for name, column in copies[d].items():
            block[name] = frame[column]
        blocks[f"imputation {d}"] = block
    original, *frames = (by_position(blocks) if key is None else by_key(blocks, key)).values()
    return frames, original


def stack_long(frames: Sequence[pd.DataFrame], original: pd.DataFrame | None) -> pd.DataFrame:
    """mice's layout: ``.imp``, with the original as 0, and ``.id``."""
    first = frames[0]
    if first.columns.nlevels > 1:
        raise ValueError(
            "The long layout has one name for each column, but these columns have several levels. Join the levels "
            "first: data.map(lambda f: f.set_axis(['_'.join(map(str, c)) for c in f.columns], axis=1))."
        )
    if clash := [name for name in (".imp", ".id") if name in first]:
        raise ValueError(f"The data already have a column {listing(clash)}. Rename it first.")
    blocks = list(frames) if original is None else [original, *frames]
    index = first.index
    ids = index.to_numpy()
    if index.nlevels > 1 or not index.is_unique:
        ids = np.arange(1, len(index) + 1, dtype=np.int64)
        unnamed = not any(index.names)
        blocks = [block.reset_index(drop=unnamed, allow_duplicates=True) for block in blocks]
    numbers = np.arange(len(blocks)) + (original is None)
    markers = pd.DataFrame({".imp": np.repeat(numbers, len(index)), ".id": np.tile(ids, len(blocks))})
    return pd.concat([markers, pd.concat(blocks, ignore_index=True)], axis=1)
