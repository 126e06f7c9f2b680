"""The names from outside the data that a formula uses."""

import copy
import io
import sys
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..storage import Packed, UnreadableError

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


def packed(value: object) -> Packed:
    """patsy's transforms refuse to be pickled, and go by name."""
    if isinstance(value, Packed):
        return value
    if id(value) in _PATSY_NAMES:
        return Packed(module=_PATSY, name=_PATSY_NAMES[id(value)])
    return Packed.of(value)


def _are_scalars(values: Iterable[Any]) -> bool:
    return all(map(np.isscalar, values.values() if isinstance(values, dict) else values))


def holds_rows(item: object, rows: int) -> bool:
    """Whether a value for each of so many rows is anywhere in ``item``, even among the variables of a function."""
    import cloudpickle

    lengths = [0]

    class Search(cloudpickle.Pickler):
        def persistent_id(self, part: object) -> str | None:
            if isinstance(part, np.ndarray | pd.Series | pd.DataFrame | pd.Index):
                lengths.append(max(part.shape, default=0))
                return "measured"
            if isinstance(part, list | tuple | set | dict) and _are_scalars(part):
                lengths.append(len(part))
            return "patsy" if str(getattr(part, "__module__", "")).startswith("patsy.") else None

    with suppress(Exception):  # what cannot be pickled reaches no file
        Search(io.BytesIO()).dump(item)
    return max(lengths) >= rows


class Namespace(Mapping[str, Any]):
    """Functions and constants by name. After loading, each is unpacked when it is first used.

    One that cannot be unpacked here, such as the bytecode of another Python, is asked of the caller.
    """

    def __init__(self, entries: Mapping[str, Any] | None = None) -> None:
        self.entries = dict(entries or {})

    def __reduce__(self) -> tuple[Any, ...]:
        return Namespace, ({name: packed(value) for name, value in self.entries.items()},)

    def __getitem__(self, name: str) -> Any:
        value = self.entries[name]
        if isinstance(value, Packed):
            try:
                value = self.entries[name] = value.unpack()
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
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __contains__(self, name: object) -> bool:
        return name in self.entries

    def per_subject(self, subjects: int) -> list[str]:
        """The names of the arrays with a row for each subject."""
        names = []
        for name in self.entries:
            with suppress(ValueError):  # what cannot be restored is code
                value = self[name]
                if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list) and len(value) == subjects:
                    names.append(name)
        return names
