"""The groups of a Cox model that each have a baseline hazard of their own."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array, PerRow
from ..data.columns import label
from ..formula.row_values import is_column_name, option_column
from ..formula.variables import NamedFrames, complete_column


def names_columns(given: object, frame: pd.DataFrame) -> bool:
    if not isinstance(given, list | tuple) or not all(map(is_column_name, given)):
        return False
    return len(given) != len(frame) or (len(set(given)) == len(given) and all(name in frame for name in given))


@dataclass(frozen=True)
class Strata:
    """Some ``columns``, which may be imputed, or else each subject's label. ``levels`` lists the strata in turn."""

    columns: tuple[Hashable, ...]
    labels: Array | None
    levels: tuple[Hashable, ...] = ()

    @classmethod
    def read(cls, given: PerRow, frames: NamedFrames, needed: Array | None = None) -> "Strata":
        """Labels may be blank outside the rows that are ``needed``."""
        if is_column_name(given):
            return cls((given,), None)
        if names_columns(given, next(iter(frames.values()))):
            return cls(tuple(given), None)
        labels = option_column("strata", given, frames, needed)
        return cls((), labels.ffill().bfill().to_numpy(dtype=object))

    def _of(self, frame: pd.DataFrame, where: str) -> tuple[Array, list[Hashable]]:
        """Each subject's position in a list of the strata that occur."""
        if self.labels is not None:
            values = pd.Index(self.labels)
        else:
            columns = [complete_column(frame, name, where) for name in self.columns]
            values = columns[0] if len(columns) == 1 else pd.MultiIndex.from_arrays(columns)
        codes, levels = values.factorize()
        return codes, levels.tolist()

    def learn(self, frames: NamedFrames) -> "Strata":
        levels = dict.fromkeys(level for where, frame in frames.items() for level in self._of(frame, where)[1])
        return replace(self, levels=tuple(levels))

    def numbers(self, frames: NamedFrames) -> Array:
        """The (imputations, subjects) positions in ``levels``."""
        position = {level: number for number, level in enumerate(self.levels)}
        numbers = []
        for where, frame in frames.items():
            codes, levels = self._of(frame, where)
            numbers.append(np.array([position.get(level, -1) for level in levels], np.intp)[codes])
            if (unknown := numbers[-1] < 0).any():
                row = int(np.argmax(unknown))
                raise ValueError(
                    f"Row {label(frame.index, row)!r} of {where} is in the stratum {listing([levels[codes[row]]])}, "
                    f"which has no baseline hazard. The strata are {listing(self.levels, 10)}."
                )
        return np.array(numbers)

    def take(self, subjects: Array | slice) -> "Strata":
        return self if self.labels is None else replace(self, labels=self.labels[subjects].copy())
