"""The steps from a row to the columns of a model. A table and a program are both printed from them."""

import keyword
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from .piecewise import Piece
from .scalars import Matrix, Scalar, scalar


class Symbols:
    """Gives out names that are plain identifiers, and that hide neither each other nor the ``reserved`` ones.

    ``flags`` are the columns that were true or false in the fit, whose sums mean something else than those of numbers.
    """

    def __init__(self, reserved: Iterable[str], flags: Iterable[Hashable] = ()) -> None:
        self.flags = set(flags)
        self._taken = {*reserved, *keyword.kwlist}
        self._of_columns: dict[Hashable, str] = {}

    def new(self, wish: str) -> str:
        letters = unicodedata.normalize("NFKD", wish).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^0-9A-Za-z]+", "_", letters).strip("_")[:40]
        stem = stem if stem[:1].isalpha() else f"x{stem}"
        name, count = stem, 0
        while name in self._taken:
            count += 1
            name = f"{stem}_{count if count > 1 else ''}"
        self._taken.add(name)
        return name

    def of_column(self, column: Hashable) -> str:
        if column not in self._of_columns:
            self._of_columns[column] = self.new(str(column))
        return self._of_columns[column]


@dataclass
class Input:
    """A column of the row. If it is lacking and has a ``rule``, that sheet's last step computes it.

    One that does not apply to everybody may be lacking where its ``skip`` says so.
    """

    column: Hashable
    symbol: str
    is_flag: bool
    is_number: bool = False
    words: str = ""  # what it holds, if more is known than these two say
    rule: "Sheet | None" = None
    skip: "Skip | None" = None


class Skip(NamedTuple):
    """Where the ``condition`` fails, which the ``sheet`` computes, a gap stands for ``otherwise``."""

    sheet: "Sheet"
    condition: Scalar
    otherwise: Scalar


@dataclass(frozen=True)
class Definition:
    symbol: str
    value: Scalar


@dataclass(frozen=True)
class Curve:
    """The columns of a spline. Where two pieces hold a value, the later one counts."""

    name: str
    symbols: list[str]
    argument: Scalar
    pieces: Sequence[Piece]


@dataclass(frozen=True)
class Check:
    """The value of the variable ``name`` must be one of the ``levels`` or, without any, a finite number."""

    name: str
    value: Scalar
    levels: Sequence[Hashable] | None = None


Step: TypeAlias = Definition | Curve | Check


@dataclass
class Sheet:
    """What is read of a row, and what is computed from that, in turn.

    A transform writes itself by a method ``written(sheet, *arguments, **options)``. It gets the arguments of its call,
    with a `Scalar` or `Matrix` for each that varies, and returns one of those.
    """

    symbols: Symbols
    inputs: dict[str, Input] = field(default_factory=dict)  # by symbol
    steps: list[Step] = field(default_factory=list)

    def read(self, column: Hashable) -> Scalar:
        symbol = self.symbols.of_column(column)
        entry = self.inputs.setdefault(symbol, Input(column, symbol, column in self.symbols.flags))
        return Scalar(symbol, is_flag=entry.is_flag)

    def number(self, value: object) -> Scalar:
        """The value, noting that it must be a number if it is a column of the row."""
        found = scalar(value)
        if found.text in self.inputs:
            self.inputs[found.text].is_number = True
        return found

    def define(self, wish: str, value: Scalar) -> Scalar:
        """A name for the value. One that has a name already keeps it."""
        if value.text.isidentifier():
            return value
        for step in self.steps:
            if isinstance(step, Definition) and step.value == value:
                return Scalar(step.symbol, is_flag=value.is_flag)
        symbol = self.symbols.new(wish)
        self.steps.append(Definition(symbol, value))
        return Scalar(symbol, is_flag=value.is_flag)

    def named(self, value: object) -> Scalar:
        """The value under a name of no meaning, for one that is used several times."""
        return self.define(f"z{len(self.steps) + 1}", scalar(value))

    def curve(self, kind: str, argument: object, pieces: Sequence[Piece]) -> Matrix:
        """The columns of a spline, named after its ``kind``, such as "bs", and its argument."""
        x = self.named(self.number(argument))
        symbols = [self.symbols.new(f"{x.text}_{kind}{j + 1}") for j in range(len(pieces[0].coef))]
        self.steps.append(Curve(self.symbols.new(f"{x.text}_{kind}"), symbols, x, pieces))
        return Matrix(map(Scalar, symbols))


class Reading(NamedTuple):
    """A function of the row, by the ``name`` that a program gives it. It returns ``value``, once the sheet is done."""

    name: str
    sheet: Sheet
    value: str
