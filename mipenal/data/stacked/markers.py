"""The columns that number the imputations and identify the subjects."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from ..._checks import listing, suggestion
from ..._typing import Array
from ..columns import label

# Each program's imputation column, with its row key. The earlier ones are the less likely to be something else.
MARKERS = {
    ".imp": ".id",
    "_mi_m": "_mi_id",
    "_imputation_": None,
    "imputation_": None,
    "_mult_": "seqn",
    "_mj": "_mi",
    "imp#": None,  # Blimp
    "_imputat": None,  # SAS's, cut to the eight letters of a transport file
    "_imp": "_id",  # mice's, where a name cannot hold a dot
    "x_imputation_": None,  # these three have been through R's make.names
    "x_mi_m": "x_mi_id",
    "x_mult_": "seqn",
    "imputation": None,
    "impnr": None,
    "imp": None,
    "imputati": None,  # SPSS's, cut to eight letters
}
PLAIN_WORDS = ("imputation", "impnr", "imp", "imputati")  # an ordinary variable may have such a name
STATA_MARKERS = ("_mi_m", "x_mi_m")
KEYS = [key for key in MARKERS.values() if key is not None]
ROW_NAMES = "Unnamed: 0"  # what pandas calls a first column without a header


def natural_order(name: object) -> list[int | str]:
    """A sort key that puts "file 10" after "file 9"."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", str(name).lower())]


def find_column(frame: pd.DataFrame, names: Iterable[Hashable]) -> Hashable | None:
    """The first of ``names`` that is a column, in any case."""
    spelled = {str(column).strip().lower(): column for column in frame.columns}
    for name in names:
        if name is None:
            continue
        if name in frame.columns:
            return name
        if str(name).lower() in spelled:
            return spelled[str(name).lower()]
    return None


def given_column(frame: pd.DataFrame, option: str, name: object) -> Hashable:
    """The column that an option names."""
    if not isinstance(name, Hashable):
        raise TypeError(f"{option} names one column. Combine several into one first.")
    if (column := find_column(frame, [name])) is None:
        raise ValueError(f"{option} names {name!r}, which is not a column.{suggestion(name, frame.columns)}")
    return column


def find_key(frame: pd.DataFrame, id: Hashable | None, marker: Hashable | None = None) -> Hashable | None:
    """The column that identifies a subject, if one is given or known by name."""
    if id is not None:
        return given_column(frame, "id", id)
    return find_column(frame, [MARKERS.get(str(marker).strip().lower()), ".id", "_mi_id"])


def as_index(column: pd.Series, role: str) -> pd.Index:
    """A marker or key column, with whole numbers as integers however they were stored."""
    if column.hasnans:
        row = label(column.index, int(np.argmax(column.isna())))
        raise ValueError(f"The {role} column {column.name!r} is missing in row {row!r}. Fill it or delete the row.")
    name = None if column.name in (".id", ROW_NAMES) else column.name
    values = pd.Index(np.asarray(column), name=name)
    whole = values.dtype.kind in "iu"
    if values.dtype.kind == "f" and (abs(values) < 2**53).all():
        whole = (values % 1 == 0).all()
    return values.astype(np.int64) if whole else values


def block_rows(marker: pd.Series) -> dict[Hashable, Array]:
    """The rows of each block, in order of their numbers."""
    codes, found = pd.factorize(as_index(marker, "imputation"))
    names = [int(name) if str(name).strip().isdecimal() else name for name in found.tolist()]
    words = [name for name in names if isinstance(name, str)]
    # Among numbers, a word is the value label of block 0, in whatever language.
    zero = words if len(words) < len(names) else [word for word in words if "original" in word.lower()]
    if len(zero) + (0 in names) > 1 or len(set(names)) < len(names):
        raise ValueError(
            f"The imputation column {marker.name!r} mixes {listing([*zero, *names])}. Correct the odd rows."
        )
    names = [0 if name in zero else name for name in names]
    ends = np.cumsum(np.bincount(codes))
    rows = np.split(np.argsort(codes, kind="stable"), ends[:-1])
    return dict(sorted(zip(names, rows), key=lambda block: natural_order(block[0])))
