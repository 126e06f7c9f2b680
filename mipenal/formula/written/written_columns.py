"""The columns of some terms, each as an expression of one row."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._typing import Array
from ...data.history import ColumnHistory, History
from ..coding import Coding
from ..expression import Expression
from ..logic import guarded_code
from ..variables import Variable
from ..writer import Block
from . import scalars
from .scalars import Matrix, Scalar, UnwritableError
from .sheet import Check, Definition, Input, Sheet, Skip, Symbols
from .translation import Translation
from .vocabulary import looked_up


class Factor(NamedTuple):
    """``reference`` holds the level to which the contrast gives only zeros, if there is one."""

    levels: Sequence[Hashable]
    reference: list[Hashable]


class WrittenColumns:
    """Puts on the ``sheet`` all that the columns need.

    Attributes
    ----------
    products : list of tuple of Scalar
        The factors of each column of the terms.
    factors : dict
        By the symbol of its value, each variable with levels.
    """

    def __init__(self, sheet: Sheet, coding: Coding, terms: Iterable[int]) -> None:
        self.sheet = sheet
        self.coding = coding
        self.factors: dict[str, Factor] = {}
        self._variables: dict[Variable, Matrix] = {}
        self.products = [factors for t in terms for factors in self._term(t)]

    @property
    def values(self) -> list[Scalar]:
        return list(map(scalars.product, self.products))

    def _term(self, t: int) -> list[tuple[Scalar, ...]]:
        term = self.coding.terms[t]
        if self.coding.is_direct(t):
            return [(self.sheet.number(self.sheet.read(term.variables[0].columns[0])),)]
        if not term.blocks:  # a factor with one level
            return [(Scalar("0"),)]
        values = [value for block in term.blocks for value in self._block(block)]
        return values if term.kept is None else [values[j] for j in term.kept]

    def _block(self, block: Block) -> list[tuple[Scalar, ...]]:
        products: list[tuple[Scalar, ...]] = [()]
        for variable, contrast in block:
            if variable not in self._variables:
                self._variables[variable] = self._variable(variable)
            parts = self._variables[variable]
            if contrast is not None:
                parts = self._contrasts(parts[0], variable, contrast)
            # The columns of earlier variables vary fastest, as in patsy.
            products = [(*factors, part) for part in parts for factors in products]
        return products

    def _computed(self, variable: Variable) -> Scalar | Matrix:
        if variable.code is None:
            return self.sheet.read(variable.columns[0])
        evaluate = self.coding.encoders[variable].evaluate
        code, transforms = evaluate.program()
        try:
            return Translation(self.sheet, variable.columns, evaluate.namespace, transforms)(code)
        except UnwritableError as error:
            raise unwritable(variable.name, f"It uses {error}.") from None

    def _variable(self, variable: Variable) -> Matrix:
        sheet = self.sheet
        value = self._computed(variable)
        parts = value if isinstance(value, Matrix) else Matrix([value])
        if (levels := self.coding.encoders[variable].levels) is None:
            computed = [part for part in map(sheet.number, parts) if not part.text.isidentifier()]
            sheet.steps += [Check(variable.name, part) for part in computed]
            return parts
        group = sheet.define(f"{variable.columns[0]}_group", parts[0])
        try:
            scalars.listed(levels)
        except UnwritableError as error:
            raise unwritable(variable.name, f"One of its levels is {error}.") from None
        sheet.steps.append(Check(variable.name, group, levels))
        self.factors.setdefault(group.text, Factor(levels, []))
        return Matrix([group])

    def _contrasts(self, group: Scalar, variable: Variable, contrast: Array) -> Matrix:
        levels = self.coding.encoders[variable].levels
        assert levels is not None
        blank = [level for level, row in zip(levels, contrast) if not row.any()]
        if len(blank) == 1 and np.isin(contrast, (0, 1)).all():
            self.factors[group.text] = Factor(levels, blank)
        return Matrix(map(partial(self._contrast, group, levels), range(1, contrast.shape[1] + 1), contrast.T))

    def _contrast(self, group: Scalar, levels: Sequence[Hashable], number: int, codes: Array) -> Scalar:
        table = {level: code for level, code in zip(levels, codes.tolist()) if code}
        if list(table.values()) == [1]:
            return scalars.compared(group, "==", *table)
        # The last digits of a polynomial contrast are only rounding error.
        cases = [(f"{code:.14g}", scalars.compared(group, "==", level).text) for level, code in table.items()]
        cases += [("0", scalars.OTHERWISE)] * (len(table) < len(levels))
        return self.sheet.define(f"{group.text}_c{number}", replace(looked_up(group, table, 0), cases=tuple(cases)))


def unwritable(name: str, cause: str) -> ValueError:
    return ValueError(
        f"{name} cannot be written out for a reader to compute. {cause} Spell it out in the formula with arithmetic, "
        "comparisons and NumPy's functions, or make it a column of the data, which readers must then supply."
    )


def _expression(sheet: Sheet, rule: object) -> Scalar:
    if not isinstance(rule, Expression) or rule.is_function:
        raise UnwritableError("a function")
    return scalars.scalar(Translation(sheet, rule.columns, rule.namespace, {})(guarded_code(rule.code or "_c0")))


def _rule_sheet(parent: Sheet, symbol: str, column: ColumnHistory) -> Sheet:
    sheet = Sheet(parent.symbols)
    value = _expression(sheet, column.rule)
    if column.condition is not None:
        value = scalars.chosen(_expression(sheet, column.condition), value, column.otherwise)
    sheet.steps.append(Definition(symbol, value))
    return sheet


def _add_skip(entry: Input, symbols: Symbols, history: History) -> list[str]:
    column = history[entry.column]
    sheet = Sheet(symbols)
    try:
        entry.skip = Skip(sheet, _expression(sheet, column.condition), scalars.scalar(column.otherwise))
    except UnwritableError:  # then the column must be given
        return []
    return add_rules(sheet, history)


def add_rules(sheet: Sheet, history: History, may_lack: Collection[Hashable] = ()) -> list[str]:
    """Let the derived and the skipped columns among a sheet's inputs be computed. Returns notes on those that cannot.

    A skipped column without a value of its own stays a gap. Only those that the sheet ``may_lack`` can be one.
    """
    notes = []
    for entry in sheet.inputs.values():
        column = history[entry.column]
        if column.rule is None:
            if column.condition is not None and (entry.column in may_lack or not pd.isna(column.otherwise)):
                notes += _add_skip(entry, sheet.symbols, history)
            continue
        try:
            entry.rule = _rule_sheet(sheet, entry.symbol, column)
        except UnwritableError:
            sources = listing(column.sources)
            notes.append(f"{entry.symbol} must be given: the rule that computes it from {sources} is not stated here.")
        else:
            # A condition on a gap is neither true nor false, which one line of Python would not know.
            deciding = () if column.condition is None else column.condition.columns
            notes += add_rules(entry.rule, history, set(column.rule.columns).difference(deciding))
    return notes
