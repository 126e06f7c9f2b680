"""Options that give one value for each row."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from .._checks import suggestion
from .._typing import Array, PerRow
from ..data.align import align_rows
from ..data.columns import differs, is_numeric, label, plain
from ..data.polars_frames import as_cells
from .variables import NamedFrames


class _NamedFrames(Mapping[str, pd.DataFrame]):
    """Imputed data make a frame when it is asked for, so each is fetched once, and only if it is read."""

    def __init__(self, frames: Sequence[pd.DataFrame]) -> None:
        self._frames = frames
        self._numbers = {f"imputation {d + 1}": d for d in range(len(frames))}
        self._fetched: dict[str, pd.DataFrame] = {}

    def __getitem__(self, where: str) -> pd.DataFrame:
        if where not in self._fetched:
            self._fetched[where] = self._frames[self._numbers[where]]
        return self._fetched[where]

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


def named_frames(frames: Sequence[pd.DataFrame], single: str = "the data") -> NamedFrames:
    """Key frames by how a message refers to them."""
    return {single: frames[0]} if len(frames) == 1 else _NamedFrames(frames)


def first_place(marked: Array, frames: NamedFrames) -> str:
    """Where the first of some (imputations, rows) cells is, in words."""
    d, row = np.argwhere(marked)[0]
    where, frame = list(frames.items())[d]
    return f"in row {label(frame.index, row)!r} of {where}"


def is_column_name(value: object) -> bool:
    return isinstance(value, str | int | np.integer) and not isinstance(value, bool)


def _shared_column(option: str, name: str | int, frames: NamedFrames) -> pd.Series:
    (where, first), *others = frames.items()
    if name not in first:
        raise ValueError(f"Column {name!r} is missing from {where}.{suggestion(name, first.columns)}")
    for other, frame in others:
        if differs(first[name], frame[name]).any():
            raise ValueError(f"{option} must be the same in every imputation, but {name!r} differs in {other}.")
    return first[name]


def given_column(option: str, values: PerRow, frames: NamedFrames) -> pd.Series:
    """One value for each row, under the data's index. A Series is matched by its labels."""
    first = next(iter(frames.values()))
    if isinstance(values, pd.Series):
        values = align_rows(values, first.index, option, "the data")
    if np.ndim(values) == 0:
        raise TypeError(f"{option} must be a column name or one value per row, not {type(values).__name__}.")
    if np.shape(values) != (len(first),):
        raise ValueError(f"{option} needs one value for each of {len(first)} rows; got {np.shape(values)}.")
    return pd.Series(as_cells(values), index=first.index, name=option)


def option_column(option: str, value: PerRow, frames: NamedFrames, needed: Array | None = None) -> pd.Series:
    """An option that is a column name or one value per row, and is the same in every imputation.

    It may be blank, but not in the rows that are ``needed``, which are all by default.
    """
    is_named = is_column_name(value)
    column = plain((_shared_column if is_named else given_column)(option, value, frames))
    values = column.to_numpy()
    unusable = ~np.isfinite(values) if values.dtype.kind == "f" else pd.isna(values)
    wrong = unusable if needed is None else unusable & needed
    if not wrong.any():
        return column.mask(unusable) if unusable.any() else column
    what = f"Column {value!r}, which holds the {option}," if is_named else option
    place = first_place(wrong[None], frames)
    if not pd.isna(values[np.argmax(wrong)]):
        raise ValueError(f"{what} is infinite (inf) {place}. Correct the value.")
    condition = f'="{value}.notna()"' if is_named and str(value).isidentifier() else "="
    raise ValueError(
        f"{what} has {wrong.sum()} missing value(s) (NaN), first {place}. Correct them or, if those rows do not "
        f"belong in this analysis, leave them out, as a model's subset{condition} does."
    )


def row_numbers(option: str, value: PerRow, frames: NamedFrames, needed: Array | None = None) -> Array:
    """The numbers of an `option_column`, with NaN for its blanks."""
    column = option_column(option, value, frames, needed)
    if column.dtype == object:  # numbers with None among them
        column = column.infer_objects()
    if not (is_numeric(column) or column.dtype == bool):
        raise ValueError(f"{option} must hold numbers.")
    return column.to_numpy(dtype=float, copy=True, na_value=np.nan)


def row_codes(option: str, value: PerRow, frames: NamedFrames, needed: Array | None = None) -> Array:
    """The labels of an `option_column`, numbered from zero in their order. Each blank has a number to itself."""
    codes, labels = pd.factorize(option_column(option, value, frames, needed), sort=True)
    codes = codes.astype(np.intp)
    codes[codes < 0] = len(labels) + np.arange(np.count_nonzero(codes < 0))
    return codes
