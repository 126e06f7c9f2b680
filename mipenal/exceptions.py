"""The warnings that mipenal issues."""

import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")
_PACKAGE = str(Path(__file__).parent)
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


class MipenalWarning(UserWarning):
    """Base class of every mipenal warning."""


class ConvergenceWarning(MipenalWarning):
    """A solver stopped before it met its tolerance."""


class SeparationWarning(MipenalWarning):
    """Some predictors fit part of the outcome perfectly, so their maximum-likelihood estimates do not exist."""


class DataWarning(MipenalWarning):
    """The data are usable but look unintended, such as identical imputations or a constant column."""


@contextmanager
def quiet() -> Iterator[None]:
    """Silence `warn` in this thread alone, which `warnings.catch_warnings` cannot do."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


class _InOneThread(threading.local):
    """Stands for the pattern of a warning filter, and matches only in a thread that has set its ``match``.

    Matching runs no Python code, so no thread can lose its place in the filters while another removes this one.
    """

    pattern = "(?!)"
    match = re.compile(pattern).match

    def __reduce__(self) -> tuple[Any, ...]:
        return re.compile, (self.pattern,)  # scikit-learn sends the filters to its workers


@contextmanager
def ignoring(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore other code's warnings in this thread alone.

    `warnings.catch_warnings` swaps the filters of the whole process, and two threads can put back each other's.
    """
    if getattr(sys.flags, "context_aware_warnings", False):  # from Python 3.14, it can be safe
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", category)
            yield
        return
    here: Any = _InOneThread()
    here.match = re.compile("").match
    entry = ("ignore", here, category, None, 0)
    filters: Any = warnings.filters
    try:
        filters.insert(0, entry)
        yield
    finally:
        del here.match
        present: Any = warnings.filters  # another thread may have put a copy in their place
        for holder in (filters, present):
            with suppress(ValueError):
                holder.remove(entry)


def warn(message: str, category: type[MipenalWarning]) -> None:
    """Warn, pointing at the user's line however deep the call is."""
    if _quiet.get():
        return
    level = 1
    frame: FrameType | None = sys._getframe()  # noqa: SLF001
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def require_data(part: T | None) -> T:
    """Return a part of a result that `remove_data` takes away."""
    if part is None:
        raise ValueError("This needs the subjects' data, which were removed from the result by remove_data().")
    return part
