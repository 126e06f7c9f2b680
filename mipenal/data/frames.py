"""The m imputations of a table, held as that table and the cells in which they depart from it."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd

from .._typing import Array
from .columns import Values, as_column, cells_of, differing_cells, is_plain_number, is_same_dtype, with_cells

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_KEPT_CELLS = 500_000  # up to this size the frames are kept, since making one costs more than its cells
_FEW_COLUMNS = 40  # pandas warns of a frame that is cut into over 100 blocks


def detached(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame that later edits of ``frame`` do not reach, nor the other way round."""
    return frame.copy(deep=not _COPY_ON_WRITE)


def unshared(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that keeps no larger table alive, as one block of stacked imputations would."""
    frame = frame.copy()
    for j, dtype in enumerate(frame.dtypes.tolist()):
        if getattr(dtype, "storage", None) == "pyarrow":  # pandas' copy of an Arrow array is the same array
            frame.isetitem(j, as_column(frame.iloc[:, j].array.take(np.arange(len(frame))), frame.index))
    return frame


def varying_numbers(values: Array) -> Array:
    """Which cells of an (imputations, cells) array differ between the imputations."""
    varies = np.asarray(differing_cells(values[:1], values[1:2]).any(axis=0))  # which settles nearly all drawn cells
    rest = np.flatnonzero(~varies)
    varies[rest] = differing_cells(values[:1, rest], values[2:, rest]).any(axis=0)
    return varies


@dataclass(frozen=True)
class Cells:
    """Some cells of one column: ``values[d]`` is what imputation d holds in the ``rows``, which ascend.

    The values are an (m, rows) array or m arrays, of the column's dtype. If they cover every row, each may have a
    dtype of its own.
    """

    rows: Array
    values: Array | tuple[Values, ...]

    @property
    def plain_dtype(self) -> Any:
        """The one of NumPy's dtypes for numbers and truth values that all imputations have, or else None."""
        if isinstance(self.values, np.ndarray):
            return self.values.dtype if self.values.dtype.kind in "fiub" else None
        dtype = self.values[0].dtype
        is_plain = is_plain_number(dtype) and all(is_same_dtype(values.dtype, dtype) for values in self.values)
        return dtype if is_plain else None

    @property
    def has_plain_dtype(self) -> bool:
        return self.plain_dtype is not None

    def take(self, rows: Array, nobs: int) -> "Cells":
        """For the table that has these ``rows`` of the ``nobs`` present ones."""
        place = np.full(nobs, -1)
        place[self.rows] = np.arange(len(self.rows))
        kept = np.flatnonzero(place[rows] >= 0)
        taken = place[rows[kept]]
        if isinstance(self.values, np.ndarray):
            return Cells(kept, self.values[:, taken])
        return Cells(kept, tuple(values.take(taken) for values in self.values))


class Frames(Sequence[pd.DataFrame]):
    """Makes each imputation when it is asked for. They share their complete columns, so nobody may edit one.

    Attributes
    ----------
    table : DataFrame
        What all imputations hold outside the ``cells``.
    cells : dict
        By column. A column that is not listed is the same in all.
    """

    def __init__(self, table: pd.DataFrame, cells: Mapping[Hashable, Cells], m: int) -> None:
        self.table = table
        self.cells = dict(cells)
        self.m = m

    @classmethod
    def filled(cls, table: pd.DataFrame, cells: Mapping[Hashable, Cells], m: int) -> "Frames":
        """A table with gaps, and what fills them."""
        return cls(table, {name: part for name, part in cells.items() if len(part.rows)}, m)

    def __reduce__(self) -> tuple[Any, ...]:
        return Frames, (self.table, self.cells, self.m)

    @property
    def columns(self) -> pd.Index:
        return self.table.columns

    @property
    def index(self) -> pd.Index:
        return self.table.index

    def __len__(self) -> int:
        return self.m

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[d] for d in range(self.m))

    @overload
    def __getitem__(self, item: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, item: slice) -> "Frames": ...
    def __getitem__(self, item: int | slice) -> "pd.DataFrame | Frames":
        if isinstance(item, slice):
            cells = {name: Cells(part.rows, part.values[item]) for name, part in self.cells.items()}
            return Frames(self.table, cells, len(range(self.m)[item]))
        d = range(self.m)[item]
        if not self.cells:
            return self.table
        if d in self._kept:
            return self._kept[d]
        frame = self._make(d)
        if d == 0 or self.m * len(frame) * self._rewritten <= _KEPT_CELLS:
            self._kept[d] = frame
        return frame

    @cached_property
    def _kept(self) -> dict[int, pd.DataFrame]:
        return {}

    @cached_property
    def _plain_dtypes(self) -> dict[Hashable, np.dtype]:
        return {name: dtype for name, part in self.cells.items() if (dtype := part.plain_dtype) is not None}

    @cached_property
    def _layout(self) -> tuple[list[list[int]], list[int]]:
        """The positions of the columns that are written anew: numbers in blocks of one dtype, and others one by one."""
        dtypes = self.table.dtypes.tolist()
        blocks: dict[np.dtype, list[int]] = {}
        singles = []
        for j, name in enumerate(self.columns.tolist()):
            if name in self._plain_dtypes and is_same_dtype(self._plain_dtypes[name], dtypes[j]):
                blocks.setdefault(dtypes[j], []).append(j)
            elif name in self.cells:
                singles.append(j)
        if sum(map(len, blocks.values())) > _FEW_COLUMNS:
            for dtype in blocks:
                blocks[dtype] = [j for j, other in enumerate(dtypes) if other == dtype and j not in singles]
        return list(blocks.values()), singles

    @property
    def _rewritten(self) -> int:
        blocks, singles = self._layout
        return sum(map(len, blocks)) + len(singles)

    def _make(self, d: int) -> pd.DataFrame:
        blocks, singles = self._layout
        names = self.columns.tolist()
        frame = self.table.copy(deep=False)
        for positions in blocks:
            is_whole = len(positions) == len(names)
            block = (self.table if is_whole else self.table.iloc[:, positions]).to_numpy().copy(order="F")
            for column, j in zip(block.T, positions):
                if (part := self.cells.get(names[j])) is not None:
                    column[part.rows] = part.values[d]
            if is_whole:
                frame = pd.DataFrame(block, self.index, self.columns, copy=False)
                frame.attrs = self.table.attrs
            else:
                frame.isetitem(positions, block)
        for j in singles:
            frame.isetitem(j, self.column(names[j], d))
        return frame

    def column(self, name: Hashable, d: int) -> pd.Series:
        """One column of imputation d, without making the frame."""
        column = self.table[name]
        if (part := self.cells.get(name)) is None:
            return column
        is_whole = len(part.rows) == len(column)
        values = part.values[d].copy() if is_whole else with_cells(cells_of(column), part.rows, part.values[d])
        return as_column(values, self.index, name)

    def varying_rows(self, name: Hashable) -> Array:
        """The positions in which the imputations of a column differ from each other."""
        if (part := self.cells.get(name)) is None:
            return np.empty(0, np.intp)
        if part.has_plain_dtype:
            return part.rows[varying_numbers(np.asarray(part.values))]
        varies = np.zeros(len(part.rows), bool)
        for values in part.values[1:]:
            varies |= differing_cells(part.values[0], values)
        return part.rows[varies]

    def varies(self, name: Hashable) -> bool:
        """Whether the imputations of a column differ from each other. That does not tell whether it was filled."""
        return len(self.varying_rows(name)) > 0

    def are_identical(self) -> bool:
        return not any(map(self.varies, self.cells))

    def stacked_cells(self, names: Sequence[Hashable]) -> tuple[Array, Array, Array]:
        """The row, the position among ``names`` and the (m, cells) values of every cell that is held for them.

        Each must be among the `float_columns`.
        """
        parts = [Cells(np.empty(0, np.intp), np.empty((self.m, 0))), *(self.cells[name] for name in names)]
        positions = np.repeat(np.arange(-1, len(names)), [len(part.rows) for part in parts])
        values = np.concatenate([np.asarray(part.values) for part in parts], axis=1, dtype=float)
        return np.concatenate([part.rows for part in parts]), positions, values

    @cached_property
    def float_columns(self) -> set[Hashable]:
        """Those whose held cells are floats in all imputations."""
        return {name for name, dtype in self._plain_dtypes.items() if dtype.kind == "f"}

    def holding(self, names: Iterable[Hashable]) -> "Frames":
        """Frames that are cheaper to make, since these columns keep the values of the first imputation in all."""
        held = set(names)
        if held.isdisjoint(self.cells):
            return self
        frames = Frames(self[0], {name: part for name, part in self.cells.items() if name not in held}, self.m)
        frames._kept[0] = self[0]
        return frames

    def select(self, names: Iterable[Hashable]) -> "Frames":
        """With these columns alone, in this order."""
        names = list(dict.fromkeys(names))
        if names == self.columns.tolist():
            return self
        cells = {name: self.cells[name] for name in names if name in self.cells}
        return Frames(self.table.loc[:, names], cells, self.m)

    def take(self, rows: Array) -> "Frames":
        """With the rows in these positions, which may repeat."""
        cells = {name: part.take(rows, len(self.table)) for name, part in self.cells.items()}
        return Frames.filled(self.table.take(rows), cells, self.m)

    def beside(self, other: "Frames") -> "Frames":
        """With further columns of the same rows. Those of ``other`` may be one table, which serves every imputation."""
        table = pd.concat([self.table, other.table.set_axis(self.index)], axis=1)
        table.attrs = self.table.attrs
        return Frames(table, self.cells | other.cells, self.m)
