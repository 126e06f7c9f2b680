"""The names from outside the data that a formula uses."""

import copy
import sys
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..storage import Packed, UnreadableError, stored

_PATSY = "patsy.builtins"
_PATSY_NAMES = {id(getattr(patsy.builtins, name)): name for name in patsy.builtins.__all__}


def caller_environment() -> Mapping[str, Any]:
    """The names visible where the user called the package."""
    frame = sys._getframe()  # noqa: SLF001
    while frame.f_back is not None and frame.f_globals.get("__name__", "").split(".")[0] in ("mipenal", "functools"):
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def snapshot(value: object) -> object:
    """The value as it is now, so that changing a list of knots in place later changes no prediction."""
    if isinstance(value, ModuleType) or id(value) in _PATSY_NAMES:
        return value
    with suppress(Exception):  # what cannot be copied is used as it is
        if isinstance(value, FunctionType):
            return Packed.of(value).unpack()  # a script's own function takes along the variables that it reads
        if not callable(value):
            return copy.deepcopy(value)
    return value


def _pack(value: object) -> Packed:
    """patsy's transforms refuse to be pickled, and go by name."""
    if isinstance(value, Packed):
        return value
    if id(value) in _PATSY_NAMES:
        return Packed(module=_PATSY, name=_PATSY_NAMES[id(value)])
    return Packed.of(value)


@stored("namespace")
class Namespace(Mapping[str, Any]):
    """Functions and constants by name. After loading, each is unpacked when it is first used.

    One that cannot be unpacked here, such as the bytecode of another Python, is asked of the caller.
    """

    def __init__(self, entries: Mapping[str, Any] | None = None) -> None:
        self._entries = dict(entries or {})

    def stored_fields(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {"_entries": {name: _pack(value) for name, value in self._entries.items()}}

    def __getitem__(self, name: str) -> Any:
        value = self._entries[name]
        if isinstance(value, Packed):
            try:
                value = self._entries[name] = value.unpack()
            except UnreadableError as error:
                environment = caller_environment()
                if value == Packed() or name not in environment:
                    raise ValueError(
                        f"New rows need the formula's {name!r}, which cannot be restored: {error}. Define {name} as it "
                        "was in the fit, and call again."
                    ) from None
                return environment[name]
        return value

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def per_subject(self, subjects: int) -> list[str]:
        """The names of the arrays with a row for each subject."""
        names = []
        for name in self._entries:
            with suppress(ValueError):  # what cannot be restored is code
                value = self[name]
                if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list) and len(value) == subjects:
                    names.append(name)
        return names

    def without_data(self, subjects: int) -> "Namespace":
        return Namespace(self._entries | dict.fromkeys(self.per_subject(subjects), Packed()))
