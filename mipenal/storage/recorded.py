"""How objects are pickled: a public one as ``restore(version, kind, fields)``, with fields that are plain data."""

import copy
from typing import Any, TypeAlias, TypeVar

from .container import check_version

Fields: TypeAlias = dict[str, Any]
T = TypeVar("T")


def records() -> Any:
    """The layouts of the records. They know every public class, and so stand above them all."""
    from ..records import catalogue

    return catalogue


def _earlier_formats() -> Any:
    from ..records.earlier import format2

    return format2


def restore(version: int, kind: str, fields: Fields, subclass: type | None = None) -> Any:
    """The object that a record stands for. ``subclass`` is a user's subclass of a public class."""
    check_version(version, "The stored object")
    if version == 2:
        return _earlier_formats().from_format_2(kind, fields, subclass)
    return records().restored(kind, fields, subclass)


def shallow_copy(item: T, **changes: Any) -> T:
    """A copy that shares its attributes, but for the ``changes``. It serves frozen classes too, and checks nothing."""
    copied = object.__new__(type(item))
    vars(copied).update(vars(item), **changes)
    return copied


class Recorded:
    """Is pickled as its record, whose layout is in ``mipenal.records``. A copy takes no such detour."""

    def __reduce__(self) -> tuple[Any, ...]:
        return records().reduced(self)

    def __setstate__(self, state: Fields) -> None:
        """Only the pickles of format 1 set a state."""
        vars(self).update(vars(_earlier_formats().from_format_1(type(self), state)))

    def __copy__(self: T) -> T:
        return shallow_copy(self)

    def __deepcopy__(self: T, memo: dict[int, Any]) -> T:
        copied = memo[id(self)] = object.__new__(type(self))
        vars(copied).update(copy.deepcopy(vars(self), memo))
        return copied


class Transient:
    """Is pickled and deeply copied without the caches that it names, for a worker that can make them again."""

    _transient: tuple[str, ...] = ()

    def __getstate__(self) -> Fields:
        return {name: value for name, value in vars(self).items() if name not in self._transient}
