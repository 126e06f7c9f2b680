"""A plain list of imputations, whose frames are compared only once somebody asks which cells differ.

A model reads just its own columns, and needs no more to be fitted. Comparing all of them first can cost several fits.
"""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import overload

import numpy as np
import pandas as pd

from .._typing import Array
from .columns import differs
from .compaction import compacted
from .frames import Cells, Frames
from .history import History
from .imputations import Imputations


class ListedFrames(Frames):
    """Aligned frames that are held whole, as ``listed``. They are pickled as their table and cells."""

    def __init__(self, listed: list[pd.DataFrame]) -> None:
        self.listed = listed
        self.table = listed[0]
        self.m = len(listed)

    @cached_property
    def cells(self) -> dict[Hashable, Cells]:  # type: ignore[override]
        return compacted(self.listed, self.table).cells

    @overload
    def __getitem__(self, item: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, item: slice) -> Frames: ...
    def __getitem__(self, item: int | slice) -> pd.DataFrame | Frames:
        return ListedFrames(self.listed[item]) if isinstance(item, slice) else self.listed[item]

    def varying_rows(self, name: Hashable) -> Array:
        if "cells" in vars(self):
            return super().varying_rows(name)
        first, *others = (frame[name] for frame in self.listed)
        return np.flatnonzero(np.any([differs(first, other) for other in others], axis=0))

    def are_identical(self) -> bool:
        return all(map(self.table.equals, self.listed[1:]))

    def select(self, names: Iterable[Hashable]) -> Frames:
        names = list(dict.fromkeys(names))
        if names == self.columns.tolist():
            return self
        positions = [self.columns.get_loc(name) for name in names]
        return ListedFrames([frame.take(positions, axis=1) for frame in self.listed])


class ListedImputations(Imputations):
    """Works out its ``filled_cells`` and its ``history`` when they are first read."""

    @classmethod
    def of_list(cls, frames: list[pd.DataFrame], labels: dict[Hashable, str]) -> Imputations:
        """From aligned frames, which are not copied."""
        core = cls.__new__(cls)
        vars(core).update(frames=ListedFrames(frames), missing_cells={}, labels=labels)
        return core

    @cached_property
    def _compared(self) -> Imputations:
        return Imputations.of(self.frames)

    @cached_property
    def filled_cells(self) -> Array:
        return self._compared.filled_cells

    @property
    def has_rules(self) -> bool:
        return False

    @cached_property
    def history(self) -> History:
        return self._compared.history
