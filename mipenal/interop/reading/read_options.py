"""What the user said about the files, and what a reader hands back."""

import numbers
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from ..._checks import listing
from ...data.stacked.markers import KEYS, MARKERS

Codes: TypeAlias = str | float | Iterable[str | float]
Rows: TypeAlias = dict[int, list[str]]  # by line number
Labels: TypeAlias = dict[Hashable, dict[float | str, str]]  # column -> value -> label


@dataclass(frozen=True)
class FileTable:
    """One file or sheet, indexed by line number."""

    where: str
    frame: pd.DataFrame
    labels: Labels = field(default_factory=dict)
    blank_lines: Sequence[int] = ()  # left out of the frame, but each may be a subject with no values
    descriptions: dict[str, str] = field(default_factory=dict)  # the variable labels


@dataclass(frozen=True)
class ReadOptions:
    """The checked options of `read_imputed`."""

    roles: list[str]  # the columns named by imputation= and id=
    encoding: str | None
    decimal: str | None
    sep: str | None
    names: list[str] | None
    na_values: dict[str | None, list[str]]  # by column, and under None for all columns
    text: list[str]
    sheets: list[str]

    def gap_codes(self, column: str) -> list[str]:
        """The user's codes for a gap. Subject 999 keeps that number, unless the key has codes of its own."""
        codes = self.na_values.get(column, [])
        if column.lower() in [*MARKERS, *KEYS, *map(str.lower, self.roles)]:
            return codes
        return [*codes, *self.na_values.get(None, [])]


def checked_names(names: Iterable[str] | None) -> list[str] | None:
    """The ``names`` option as a list."""
    if names is None:
        return None
    if isinstance(names, str | bytes | set | frozenset) or not isinstance(names, Iterable):
        raise TypeError(f"names must be a list with a name for each column, not {type(names).__name__}.")
    listed = [str(name) for name in names]
    if not listed:
        raise ValueError("names is empty. Give a name for each column.")
    if repeated := [name for name, count in Counter(listed).items() if count > 1]:
        raise ValueError(f"names repeats {listing(repeated)}. Give each column a name of its own.")
    return listed


def checked_codes(na_values: Codes | Mapping[str, Codes] | None) -> dict[str | None, list[str]]:
    """The ``na_values`` option as lists of text."""
    if na_values is None:
        return {}
    if isinstance(na_values, Mapping):
        return {str(column): _as_text(codes) for column, codes in na_values.items()}
    return {None: _as_text(na_values)}


def _as_text(codes: Codes) -> list[str]:
    listed = [codes] if isinstance(codes, str) or not isinstance(codes, Iterable) else list(codes)
    for code in listed:
        if not isinstance(code, str | numbers.Real):
            raise TypeError(f"na_values holds numbers or text, not {type(code).__name__}.")
    return [str(code).strip() for code in listed]


def checked_separator(sep: str | None) -> str | None:
    """The ``sep`` option: one character, or else a regular expression."""
    if sep is None:
        return None
    if not isinstance(sep, str):
        raise TypeError(f"sep must be text, not {type(sep).__name__}.")
    if sep in ("", '"', "\n", "\r", "\0"):
        raise ValueError(f"sep cannot be {sep!r}. Give the character between the cells, such as ',' or ';'.")
    if sep == r"\t":
        return "\t"
    if len(sep) > 1:
        try:
            matches_nothing = re.fullmatch(sep, "")
        except re.error as error:
            raise ValueError(f"A sep of several characters is a regular expression, and {sep!r} is not.") from error
        if matches_nothing:
            raise ValueError(f"sep {sep!r} is a regular expression that matches empty text. Escape it with re.escape.")
    return sep
