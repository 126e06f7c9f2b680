"""Finding which rows and columns of imputed data a function has only passed on."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from .columns import cells_of, differing_cells, differs, is_constant
from .frames import Frames
from .probing import Probe


class Match(NamedTuple):
    """The former position of each row, and the former name of each column whose values are all as they were."""

    rows: Array
    passed_on: dict[Hashable, Hashable]


def _is_same(before: Frames, old: Hashable, after: Frames, new: Hashable) -> bool:
    """Whether two columns of the same rows agree in every imputation."""
    if differs(before[0][old], after[0][new]).any():
        return False
    if old not in before.cells or new not in after.cells:
        return not (before.varies(old) or after.varies(new))
    left, right = before.cells[old], after.cells[new]
    if not np.array_equal(left.rows, right.rows):
        rows = before.varying_rows(old)
        if not np.array_equal(rows, after.varying_rows(new)):
            return False
        left, right = (part.take(rows, len(after.table)) for part in (left, right))
    if left.has_plain_dtype and right.has_plain_dtype:
        return not differing_cells(np.asarray(left.values), np.asarray(right.values)).any()
    return not any(differing_cells(*pair).any() for pair in zip(left.values, right.values))


def _passed_on(before: Frames, after: Frames) -> dict[Hashable, Hashable]:
    """For frames of the same rows. A column counts as renamed if its values no longer stand under its old name."""
    found = {name: name for name in after.columns if name in before.columns and _is_same(before, name, after, name)}
    gone = [name for name in before.columns if name not in found]
    new = [name for name in after.columns if name not in found]
    if not (gone and new):
        return found

    def glimpse(frames: Frames, name: Hashable) -> str:
        return repr(cells_of(frames[0][name])[:: max(len(frames.table) // 20, 1)].tolist())

    by_glimpse: dict[str, list[Hashable]] = {}
    for name in gone:
        by_glimpse.setdefault(glimpse(before, name), []).append(name)
    for name in new:
        alike = by_glimpse.get(glimpse(after, name), [])
        if (old := next((old for old in alike if _is_same(before, old, after, name)), None)) is not None:
            alike.remove(old)
            found[name] = old
    return found


def _by_content(before: pd.DataFrame, after: pd.DataFrame) -> Array | None:
    """By the columns that hold no new value, if those tell all rows apart."""
    with suppress(TypeError):  # cells that cannot be hashed
        names = [name for name in after.columns.intersection(before.columns) if after[name].isin(before[name]).all()]
        if names:
            old, new = (pd.Index(pd.util.hash_pandas_object(frame[names], index=False)) for frame in (before, after))
            return old.get_indexer(new) if old.is_unique else None
    return None


def _candidates(before: pd.DataFrame, after: pd.DataFrame, probe: Probe) -> Iterator[tuple[Array | None, bool]]:
    """Former positions, the cheapest first, and whether they need no column to bear them out."""
    if after.index.equals(before.index):
        yield np.arange(len(before)), False
    elif before.index.is_unique and after.index.nlevels == before.index.nlevels:
        yield before.index.get_indexer(after.index), False
    yield probe.rows_kept(before), True
    yield _by_content(before, after), False
    yield np.arange(len(before)), False


def match_rows(before: Frames, after: Frames, probe: Probe) -> Match | None:
    """The match under which most columns are as they were. An index that was numbered afresh proves nothing."""
    best: Match | None = None
    most = 0
    tried: list[Array] = []
    shared = after.columns.intersection(before.columns)
    for rows, is_sure in _candidates(before[0], after[0], probe):
        if rows is None or len(rows) != len(after.table) or (rows < 0).any():
            continue
        if not is_sure and any(np.array_equal(rows, other) for other in tried):
            continue
        tried.append(rows)
        passed_on = _passed_on(
            before if np.array_equal(rows, np.arange(len(before.table))) else before.take(rows), after
        )
        is_borne_out = is_sure or not all(is_constant(after[0][name]) for name in passed_on)
        evidence = len(passed_on) + is_sure if is_borne_out else 0
        if evidence > most:
            best, most = Match(rows, passed_on), evidence
        if evidence and (is_sure or (len(shared) > 1 and all(name in passed_on for name in shared))):
            break
    return best
