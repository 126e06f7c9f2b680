"""Records as ``pickle`` gets them: builtins, NumPy arrays, and calls of ``restore`` for whatever else they hold."""

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from ..report.note import Note
from ..storage import VERSION, Fields, restore
from . import tables

_ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes})
_CONTAINERS = (list, tuple, set, frozenset)


class Kind(NamedTuple):
    """The classes that a kind of record stands for, and the way to the record and back."""

    classes: Any
    write: Callable[[Any], Fields]
    read: Callable[[Fields], Any]


def _objects_record(array: Any) -> Fields:
    return {"cells": array.ravel().tolist(), "shape": array.shape}


# Further kinds are added by the modules that know their classes.
KINDS = {
    "table": Kind(pd.DataFrame, tables.table_record, tables.read_table),
    "series": Kind(pd.Series, tables.series_record, tables.read_series),
    "index": Kind(pd.Index, tables.index_record, tables.read_index),
    "column": Kind(ExtensionArray, tables.column_record, tables.read_column),
    "objects": Kind(np.ndarray, _objects_record, lambda r: tables.object_array(r["cells"]).reshape(r["shape"])),
    "scalar": Kind(tables.SCALARS, tables.scalar_record, tables.read_scalar),
    "note": Kind(
        Note,
        lambda note: {"text": str(note), "paper": note.paper, "names": note.names},
        lambda record: Note(record["text"], record["paper"], record["names"]),
    ),
}


class _Stored:
    """Stands for an item in a pickle. It keeps the item alive, so that no other can take its identity."""

    def __init__(self, kind: str, item: object) -> None:
        self.kind = kind
        self.item = item

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (VERSION, self.kind, plain(KINDS[self.kind].write(self.item)))


# A pickler keeps what it has met until it ends, and writes that once. So all who share an item must share its stand-in.
_STAND_INS: WeakValueDictionary[int, _Stored] = WeakValueDictionary()


def plain(value: Any) -> Any:
    """With a stand-in for each value that has a kind. Public objects, and users' own, see to their own pickling."""
    cls = type(value)
    if cls in _ATOMS or (isinstance(value, np.ndarray) and (value.dtype != object or cls is not np.ndarray)):
        return value
    if isinstance(value, ExtensionArray) and cls.__module__.partition(".")[0] != "pandas":
        return value  # the array of another library
    if cls in _CONTAINERS:
        return value if _ATOMS.issuperset(map(type, value)) else cls(map(plain, value))
    if cls is dict:
        return {plain(key): plain(part) for key, part in value.items()}
    for name, kind in KINDS.items():
        if isinstance(value, kind.classes):
            return _STAND_INS.setdefault(id(value), _Stored(name, value))
    return value


def is_plain(value: Any) -> bool:
    """Whether a user's value is data through and through, which need not be packed."""
    if type(value) in _CONTAINERS:
        return all(map(is_plain, value))
    if type(value) is dict:
        return all(map(is_plain, value.items()))
    if type(value) is np.ndarray:
        return value.dtype != object or all(map(is_plain, value.flat))
    return type(value) in (*_ATOMS, pd.DataFrame, pd.Series) or isinstance(value, (np.generic, *tables.SCALARS))
