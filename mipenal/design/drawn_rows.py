"""Many draws of a table's gaps, held as the table once and the drawn cells."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array

BATCH_CELLS = 200_000


class DrawnColumn:
    """A column with gaps, and their values in so many ``copies`` from each of some ``chains``."""

    def __init__(self, given: pd.Series, copies: int, chains: int) -> None:
        self.given = given
        self.copies = copies
        self.gaps = given.isna().to_numpy()
        self.pieces: list[pd.Series] = []
        self.size = 0
        # By chain: some rows, the place of their first copy among all pieces, and the distance to the next copy.
        self.places: list[list[tuple[Array, Array, int]]] = [[] for _ in range(chains)]

    def add(self, chains: range, rows: Array, position: Array, drawn: pd.Series) -> None:
        """``drawn`` holds each chain's copies of a table, end to end, in which the ``rows`` have these positions."""
        is_gap = self.gaps[rows]
        wanted, place = np.unique(position[is_gap], return_inverse=True)
        if len(wanted):
            starts = np.arange(0, len(drawn), len(drawn) // (self.copies * len(chains)))
            self.pieces.append(drawn.take((starts[:, None] + wanted).ravel()))
            for chain in chains:
                self.places[chain].append((rows[is_gap], self.size + place, len(wanted)))
                self.size += self.copies * len(wanted)

    @cached_property
    def _cells(self) -> pd.Series:
        """The pieces, and then the given values, in one dtype."""
        if self.gaps.all() and len(self.pieces) == 1:
            return self.pieces[0]
        given = self.given[~self.gaps]
        dtype = self.pieces[0].dtype
        if isinstance(dtype, pd.CategoricalDtype) and given.isin(dtype.categories).all():
            given = given.astype(object).astype(dtype)
        return pd.concat([*self.pieces, *([given] if len(given) else [])], ignore_index=True)

    def stacked(self, draws: range) -> pd.Series:
        """The column in some draws, one below the other."""
        taken = np.tile(self.size + np.cumsum(~self.gaps) - 1, (len(draws), 1))
        for in_draw, draw in zip(taken, draws):
            copy, chain = divmod(draw, len(self.places))
            for rows, first, stride in self.places[chain]:
                in_draw[rows] = first + copy * stride
        return pd.Series(self._cells.array.take(taken.ravel()), dtype=self._cells.dtype)


class DrawnRows(Sequence[pd.DataFrame]):
    """Completed copies of a frame, each of which is made when it is asked for."""

    def __init__(self, frame: pd.DataFrame, columns: Mapping[Hashable, DrawnColumn], draws: int) -> None:
        self.frame = frame
        self.columns = columns
        self.draws = range(draws)

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, draw: Any) -> Any:
        if isinstance(draw, slice):
            return [self[k] for k in self.draws[draw]]
        return self.stacked(range(self.draws[draw], self.draws[draw] + 1))

    def stacked(self, draws: range) -> pd.DataFrame:
        """Some of the copies, one below the other."""
        rows = np.tile(np.arange(len(self.frame)), len(draws))
        frame = self.frame.take(rows).reset_index(drop=True)
        for name, column in self.columns.items():
            frame[name] = column.stacked(draws)
        return frame.set_axis(self.frame.index[rows])

    def batches(self) -> list[range]:
        """The draws in runs that are cheaper to handle as one table than one by one."""
        size = max(BATCH_CELLS // self.frame.size, 1)
        return [self.draws[first : first + size] for first in self.draws[::size]]
