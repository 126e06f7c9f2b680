"""Matching the subjects of several blocks of rows."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._typing import Array
from ..columns import differs, is_numeric
from ..identifiers import names_a_key
from .markers import ROW_NAMES, as_index, given_column
from .originals import find_original


class Unstacked(NamedTuple):
    """The imputations, and the table before imputation if there is one."""

    frames: list[pd.DataFrame]
    original: pd.DataFrame | None
    names: Sequence[str] = ()  # of the imputations, for messages


def by_key(blocks: dict[str, pd.DataFrame], key: Hashable) -> dict[str, pd.DataFrame]:
    """The blocks, indexed by the key column."""
    keyed = {}
    for name, block in blocks.items():
        index = as_index(block[given_column(block, "id", key)], "key")
        if not index.is_unique:
            raise ValueError(
                f"The key {key!r} is duplicated in {name}: {listing(index[index.duplicated()].unique(), 3)} occurs "
                "more than once. Each subject needs one row per imputation."
            )
        keyed[name] = block.drop(columns=given_column(block, "id", key)).set_axis(index)
    return keyed


def by_position(blocks: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The blocks, indexed by row number, unless their rows are visibly not the same subjects."""
    (first_name, first), *others = blocks.items()
    for name, block in others:
        if len(block) != len(first):
            raise ValueError(
                f"The subjects differ: {first_name} has {len(first)} rows and {name} has {len(block)}. "
                "Name the column that identifies a subject with id= to see which."
            )
    for name, block in others:
        if (column := _reordered_column(first, block)) is not None:
            raise ValueError(
                f"The rows of {name} are in another order than those of {first_name}, as column {column!r} "
                "shows. Name the column that identifies a subject with id=."
            )
    return {name: block.reset_index(drop=True) for name, block in blocks.items()}


def _reordered_column(first: pd.DataFrame, block: pd.DataFrame) -> Hashable | None:
    """A column with the same values in another order, beyond what imputation could do by chance."""
    permuted = []
    unmoved = []
    for column in first.columns.intersection(block.columns):
        a = first[column]
        b = block[column]
        if a.dtype.kind == "O" and a.array.equals(b.array):
            unmoved.append(column)
            continue
        different = differs(a, b)
        moved = different & a.notna().to_numpy() if different.any() else different
        if not moved.any():
            unmoved.append(column)
        elif _same_values(a, b, different):
            if a[moved].nunique() > 5 or (a.is_unique and names_a_key(column)):
                return column
            if moved.sum() >= 20:
                permuted.append(column)
    needed = 2 if first.shape[1] > 4 else 1
    if len(permuted) < needed or any(first[column].nunique() > 1 for column in unmoved):
        return None
    return permuted[0]


def _same_values(a: pd.Series, b: pd.Series, cells: Array) -> bool:
    """Whether two columns hold the same values in these cells, in any order."""
    if is_numeric(a) and is_numeric(b):
        return np.array_equal(np.sort(a.to_numpy()[cells]), np.sort(b.to_numpy()[cells]), equal_nan=True)
    return a[cells].value_counts().to_dict() == b[cells].value_counts().to_dict()


def same_subjects(indexes: list[pd.Index]) -> bool:
    """Whether each index labels the same subjects once."""
    first = indexes[0]
    return all(index.is_unique and len(index) == len(first) and index.isin(first).all() for index in indexes)


def _row_names(blocks: dict[str, pd.DataFrame]) -> str | None:
    """What a first column without a header holds: a "key" that every block repeats, or mere row "numbers"."""
    if not all(ROW_NAMES in block for block in blocks.values()):
        return None
    columns = [block[ROW_NAMES] for block in blocks.values()]
    if not columns[0].hasnans and same_subjects([pd.Index(column) for column in columns]):
        return "key"
    return "numbers" if pd.concat(columns).is_unique else None


def assemble(
    blocks: dict[str, pd.DataFrame],
    key: Hashable | None,
    *,
    maybe_original: Sequence[str],
    expects_original: bool = False,
    partial: bool = False,
    indexed: bool = False,
) -> Unstacked:
    """Give blocks one index, and tell the original from the imputations.

    ``partial`` blocks omit complete rows. ``indexed`` ones already have the subjects as their index.
    """
    row_names = _row_names(blocks)
    if key is None and row_names == "key":
        key = ROW_NAMES
    if key != ROW_NAMES and (row_names or key is not None):
        blocks = {name: block.drop(columns=ROW_NAMES, errors="ignore") for name, block in blocks.items()}
    if key is not None:
        blocks = by_key(blocks, key)
    elif not indexed:
        blocks = by_position(blocks)
    if partial and maybe_original:
        blocks = _completed(blocks, blocks[maybe_original[0]])
    first = next(iter(blocks.values()))
    if not all(block.index.equals(first.index) for block in blocks.values()):
        blocks = {name: block.sort_index() for name, block in blocks.items()}
    name, original = find_original(blocks, maybe_original, expects_original) or (None, None)
    names = [other for other in blocks if other != name]
    return Unstacked([_with_flags_as_bool(blocks[other]) for other in names], original, names)


def _completed(blocks: dict[str, pd.DataFrame], whole: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The blocks with the complete rows of the original, which Stata's mlong style does not repeat."""
    last = list(blocks.values())[-1]
    rest = whole[~whole.index.isin(last.index)]
    if not len(rest) or not last.index.isin(whole.index).all():
        return blocks
    completed = {}
    for name, block in blocks.items():
        rows = whole if block is whole else pd.concat([block, rest])
        completed[name] = rows.take(np.argsort(whole.index.get_indexer(rows.index), kind="stable"))
    return completed


def _with_flags_as_bool(block: pd.DataFrame) -> pd.DataFrame:
    """Columns of True and False as bool. They were objects only because the original had gaps among them."""
    objects = [name for name, dtype in block.dtypes.items() if pd.api.types.is_object_dtype(dtype)]
    flags = [name for name in objects if pd.api.types.infer_dtype(block[name], skipna=False) == "boolean"]
    return block.astype(dict.fromkeys(flags, bool)) if flags else block
