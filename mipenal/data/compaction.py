"""Finding the cells in which imputations depart from one table, a frame at a time."""

import itertools
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from .._typing import Array
from .columns import Values, cells_of, differing_cells, is_plain_number, is_same_dtype, with_cells
from .frames import Cells, Frames, detached


class _Departures:
    """Where each imputation departs from a flat array of cells, and what it holds there."""

    def __init__(self, base: Values) -> None:
        self.base = base
        self.anywhere = np.zeros(len(base), bool)
        self.found: list[tuple[Array, Values]] = []

    def add(self, cells: Values) -> None:
        if isinstance(cells, np.ndarray) and cells.dtype == float:
            differs = self.base.view(np.int64) != cells.view(np.int64)  # by their bits, a NaN equals itself
        else:
            differs = differing_cells(self.base, cells)
        self.anywhere |= differs
        places = np.flatnonzero(differs)
        self.found.append((places, cells.take(places)))

    def gathered(self) -> tuple[Array, list[Values]]:
        """The places in which any imputation departs, and each one's values in all of them."""
        places = np.flatnonzero(self.anywhere)
        if not len(places):
            return places, []
        base = self.base.take(places)
        return places, [
            values if len(where) == len(places) else with_cells(base, np.searchsorted(places, where), values)
            for where, values in self.found
        ]


def _block(frame: pd.DataFrame, positions: list[int]) -> Array:
    """Columns of one dtype, end to end."""
    if len(positions) == frame.shape[1]:
        return frame.to_numpy().ravel(order="F")
    is_run = positions[-1] - positions[0] == len(positions) - 1  # which pandas gives without a copy
    part = frame.iloc[:, slice(positions[0], positions[-1] + 1) if is_run else positions]
    return part.to_numpy().ravel(order="F")


def _split(departures: _Departures, names: list[Hashable], nobs: int) -> dict[Hashable, Cells]:
    """The cells of a block, by column."""
    places, values = departures.gathered()
    stacked = np.array(values)
    ends = np.searchsorted(places, nobs * np.arange(len(names) + 1)).tolist()
    rows = places % nobs
    return {
        name: Cells(rows[start:stop], stacked[:, start:stop])
        for name, start, stop in zip(names, ends, ends[1:])
        if stop > start
    }


def _is_like(table: pd.DataFrame, frame: pd.DataFrame) -> bool:
    return table.columns.identical(frame.columns) and all(map(is_same_dtype, table.dtypes, frame.dtypes))


def compacted(frames: Iterable[pd.DataFrame], table: pd.DataFrame | None = None) -> Frames:
    """From aligned frames, of which only one at a time has to exist.

    They are held as departures from ``table``, which is not copied, if it has their columns and dtypes. Otherwise the
    first frame takes its place.
    """
    remaining = iter(frames)
    first = next(remaining)
    if table is None or not (_is_like(table, first) and table.index.identical(first.index)):
        table = detached(first)
        if (second := next(remaining, None)) is None:
            return Frames(table, {}, 1)
        remaining = itertools.chain([second], remaining)
    names = table.columns.tolist()
    dtypes = table.dtypes.tolist()
    by_dtype: dict[np.dtype, list[int]] = {}
    singles = {}
    for j, dtype in enumerate(dtypes):
        if is_plain_number(dtype):
            by_dtype.setdefault(dtype, []).append(j)
        else:
            singles[j] = _Departures(cells_of(table.iloc[:, j]))
    blocks = [(positions, _Departures(_block(table, positions))) for positions in by_dtype.values()]

    retyped: dict[int, dict[int, Values]] = {}  # by position and imputation: columns that have another dtype
    m = 0
    for frame in itertools.chain([first], remaining):
        found = frame.dtypes.tolist()
        for j in singles if found == dtypes else range(len(names)):  # equal categories may differ in order
            if not is_same_dtype(found[j], dtypes[j]):
                retyped.setdefault(j, {})[m] = cells_of(frame.iloc[:, j]).copy()
                frame = frame.copy(deep=False)
                frame.isetitem(j, table.iloc[:, j])
        for positions, departures in blocks:
            departures.add(_block(frame, positions))
        for j, departures in singles.items():
            departures.add(cells_of(frame[names[j]]))
        m += 1

    cells: dict[Hashable, Cells] = {}
    for positions, departures in blocks:
        cells |= _split(departures, [names[j] for j in positions], len(table))
    for j, departures in singles.items():
        rows, values = departures.gathered()
        cells[names[j]] = Cells(rows, tuple(values))
    alike = Frames.filled(table, cells, m)
    for j, columns in retyped.items():
        whole = (columns[d] if d in columns else cells_of(alike.column(names[j], d)) for d in range(m))
        cells[names[j]] = Cells(np.arange(len(table)), tuple(whole))
    return Frames.filled(table, cells, m)
