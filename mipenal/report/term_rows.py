"""The rows in which a journal lists a model's terms: headings, levels, references and units."""

import numbers
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .. import _checks
from .code_words import CURVES, coded_column, in_words, outer_function
from .headings import equation_words
from .record import Code, Outcome

Labels: TypeAlias = Mapping[Hashable, str] | None
Per: TypeAlias = Mapping[str, float | str] | str | None


def in_equation(equation: str | None, column: str) -> str:
    """The name of a column's coefficient in one of several equations, such as those of a multinomial model."""
    return column if equation is None else f"[{equation}] {column}"


@dataclass(frozen=True)
class Spline:
    """``kind`` is a paper's name for it, such as "natural cubic spline". The first and last knots are its bounds."""

    kind: str
    knots: tuple[float, ...]


@dataclass(frozen=True)
class VariableFacts:
    """What a table shows of one variable of a formula. Any field but the name may be unknown.

    ``sd`` is 0 for a number that takes only 0 and 1. ``counts`` and ``events`` are by level or, for such a number,
    of the ones. A subject with several rows is counted by the first, and an event by its own row.
    ``by_outcome`` divides the rows of each of those counts among the levels of an outcome that has equations.
    """

    name: str
    columns: tuple[str, ...] = ()
    levels: tuple[str, ...] | None = None
    width: int = 1
    sd: float | None = None
    counts: tuple[float, ...] | None = None
    events: tuple[float, ...] | None = None
    splines: tuple[Spline, ...] = ()  # from left to right in its expression
    varies_within_subjects: bool = False  # known only of factors, and of numbers that take only 0 and 1
    by_outcome: tuple[tuple[float, ...], ...] | None = None

    @property
    def code(self) -> Code:
        return Code(self.name, self.columns)

    @property
    def is_curve(self) -> bool:
        """Whether its coefficients mean something only together, as those of a spline do."""
        return self.levels is None and self.width > 1 and (bool(self.splines) or outer_function(self.name) in CURVES)

    @property
    def has_unit(self) -> bool:
        return self.levels is None and self.width == 1


@dataclass(frozen=True)
class TermFacts:
    name: str
    variables: tuple[VariableFacts, ...]
    columns: tuple[str, ...]  # of the design
    outcome: Outcome | None = None  # if a column has a coefficient in each of its equations

    @property
    def coefficients(self) -> tuple[str, ...]:
        """Their names."""
        if self.outcome is None:
            return self.columns
        return tuple(in_equation(equation, column) for equation in self.outcome.equations for column in self.columns)

    @property
    def factors(self) -> list[VariableFacts]:
        return [variable for variable in self.variables if variable.levels]

    @property
    def references(self) -> frozenset[tuple[str, tuple[str, ...]]]:
        """Each factor with the levels that no coefficient names: one or, for other contrasts, all in their order."""
        names = ":" + ":".join(self.columns)

        def unnamed(factor: VariableFacts) -> tuple[str, ...]:
            def is_named(level: str) -> bool:
                return f":{factor.name}[T.{level}]" in names or f":{factor.name}[{level}]" in names

            return tuple(level for level in factor.levels or () if not is_named(level))

        found = {(variable.name, levels) for variable in self.variables if (levels := unnamed(variable))}
        if self.outcome is not None and self.outcome.reference is not None:
            found.add(("", (self.outcome.reference,)))  # however the outcome is spelled
        return frozenset(found)


@dataclass(frozen=True, kw_only=True)
class Row:
    """``kind`` is "estimate", "reference", "heading" or "curve". A coefficient is multiplied by ``unit``."""

    term: str
    label: str
    kind: str = "estimate"
    column: str | None = None
    nested: bool = False
    unit: float = 1.0
    count: float | None = None
    events: float | None = None
    by_outcome: tuple[float, ...] | None = None


def read_labels(labels: object, defaults: Mapping[Hashable, str]) -> dict[str, str]:
    if labels is not None and not isinstance(labels, Mapping):
        raise TypeError(f"labels must be a dict such as {{'sbp': 'Blood pressure'}}, not {type(labels).__name__}.")
    return {str(name): str(text) for name, text in {**defaults, **(labels or {})}.items()}


def read_units(per: Per, variables: Iterable[VariableFacts]) -> dict[str, tuple[float, str]]:
    """By variable, the unit and its words."""
    numeric = {variable.name: variable for variable in variables if variable.has_unit}
    if isinstance(per, str):
        _checks.choice("per", per, ["sd"])
        per = {name: "sd" for name, variable in numeric.items() if variable.sd != 0}
    if per is not None and not isinstance(per, Mapping):
        raise TypeError(f"per must be 'sd' or a dict such as {{'age': 10}}, not {type(per).__name__}.")
    units = {}
    for name, given in (per or {}).items():
        if (variable := numeric.get(str(name))) is None:
            raise ValueError(
                f"per names {name!r}, which is not a number with one slope in the model. Those are "
                f"{_checks.listing(numeric, 10) or 'none'}."
            )
        if isinstance(given, numbers.Real):
            unit = _checks.number(f"per[{name!r}]", given, 0, ends="()")
            units[variable.name] = unit, f"per {unit:,.6g}"
            continue
        _checks.choice(f"per[{name!r}], unless it is a number,", given, ["sd"])
        if not variable.sd:
            raise ValueError(f"There is no standard deviation of {name!r} to report by. Give per= a number for it.")
        units[variable.name] = variable.sd, f"per SD ({float(f'{variable.sd:.3g}'):,g})"
    return units


def _levels_of(term: TermFacts, column: str) -> list[str] | None:
    """The level of each factor that a coefficient's name holds; None for other contrasts than with a reference."""
    pattern = ":".join(re.escape(part.name) + (r"\[(.*)\]" if part.levels else "") for part in term.variables)
    if (found := re.fullmatch(pattern, column, re.DOTALL)) is None:
        return None
    levels = []
    for suffix, factor in zip(found.groups(), term.factors):
        known = factor.levels or ()
        if suffix.startswith("T.") and suffix[2:] in known:
            levels.append(suffix[2:])
        elif suffix in known:
            levels.append(suffix)
        else:
            return None
    return levels


def _level_label(factor: VariableFacts, level: str, labels: Mapping[str, str]) -> str:
    if found := re.fullmatch(r"Interval\((.+), (.+), closed='(\w+)'\)", level):
        opening = "[" if found[3] in ("left", "both") else "("
        closing = "]" if found[3] in ("right", "both") else ")"
        level = f"{opening}{found[1]}, {found[2]}{closing}"
    level = re.sub(r"^(-?\d+)\.0$", r"\1", level)  # codes with gaps are held as floats
    column = coded_column(factor.code)
    return labels.get(f"{factor.name}[{level}]", labels.get(f"{column}[{level}]", level))


def _counted(row: Row, variable: VariableFacts, level: int) -> Row:
    return replace(
        row,
        count=variable.counts[level] if variable.counts else None,
        events=variable.events[level] if variable.events else None,
        by_outcome=variable.by_outcome[level] if variable.by_outcome else None,
    )


def _factor_rows(term: TermFacts, labels: Mapping[str, str]) -> list[Row] | None:
    (factor,) = term.variables
    levels = factor.levels or ()
    column_of = {found[0]: column for column in term.columns if (found := _levels_of(term, column))}
    if len(column_of) < len(term.columns) or len(levels) - len(column_of) > 1:
        return None
    rows = []
    for k, level in enumerate(levels):
        column = column_of.get(level)
        label = labels.get(column or "", _level_label(factor, level, labels))
        kind = "reference" if column is None else "estimate"
        rows.append(_counted(Row(term=term.name, label=label, kind=kind, column=column, nested=True), factor, k))
    return rows


def _column_label(term: TermFacts, column: str, labels: Mapping[str, str]) -> str:
    if levels := _levels_of(term, column):
        return labels.get(column, " × ".join(_level_label(*pair, labels) for pair in zip(term.factors, levels)))
    is_suffixed = column.startswith(f"{term.name}[") and column.endswith("]")
    return labels.get(column, column[len(term.name) + 1 : -1] if is_suffixed else column)


def term_label(term: TermFacts, labels: Mapping[str, str]) -> str:
    parts = [in_words(variable.code, labels) for variable in term.variables]
    return labels.get(term.name) or " × ".join(parts)


def term_words(term: TermFacts, labels: Mapping[str, str]) -> str:
    """A term in running text, where no cell beside it says that it is a curve."""
    is_curve = any(variable.is_curve for variable in term.variables)
    return term_label(term, labels) + (" (as a curve)" if is_curve else "")


def column_rows(term: TermFacts, labels: Mapping[str, str], units: Mapping[str, tuple[float, str]]) -> list[Row]:
    """A row for each column of the design, for a table that sets any equations side by side."""
    scaled = [units[variable.name] for variable in term.variables if variable.name in units]
    unit = float(np.prod([size for size, _ in scaled]))
    label = ", ".join([term_label(term, labels), *(words for _, words in scaled)])
    if any(variable.is_curve for variable in term.variables):
        return [Row(term=term.name, label=label, kind="curve")]
    if len(term.columns) == 1 and not term.factors:
        row = Row(term=term.name, label=label, column=term.columns[0], unit=unit)
        return [_counted(row, term.variables[0], 0) if len(term.variables) == 1 else row]

    rows = _factor_rows(term, labels) if len(term.variables) == 1 and term.variables[0].levels else None
    rows = rows or [
        Row(term=term.name, label=_column_label(term, column, labels), column=column, nested=True, unit=unit)
        for column in term.columns
    ]
    return [Row(term=term.name, label=label, kind="heading"), *rows]


def term_rows(term: TermFacts, labels: Mapping[str, str], units: Mapping[str, tuple[float, str]]) -> list[Row]:
    """A row for each coefficient. The first row stands for the whole term."""
    rows = column_rows(term, labels, units)
    if not (equations := equation_words(term.outcome, labels)):
        return rows
    found = [Row(term=term.name, label=rows[0].label, kind="heading")] if rows[0].column else []
    for row in rows:
        if row.column is None:
            found.append(row)
            continue
        for equation, words in equations.items():
            label = f"{row.label}: {words}" if row.nested else words
            found.append(replace(row, label=label, column=in_equation(equation, row.column), nested=True))
    return found


def outline(terms: Iterable[TermFacts], labels: Mapping[str, str], units: Mapping[str, tuple[float, str]]) -> list[Row]:
    return [row for term in terms for row in term_rows(term, labels, units)]


def namer(terms: Iterable[TermFacts], labels: Mapping[str, str]) -> Callable[[str], str]:
    """A function that words the name of a term, a coefficient or a column as a table of these terms does."""
    words: dict[str, str] = {}
    for term in terms:
        heading, *nested = term_rows(term, labels, {})
        words |= dict.fromkeys([term.name, *term.columns, *term.coefficients], term_words(term, labels))
        nested += column_rows(term, labels, {})[1:]  # a note may name a column in all its equations
        words |= {row.column: f"{heading.label} ({row.label})" for row in nested if row.column}
    return lambda name: words.get(name) or labels.get(name, name)


def row_groups(nested: list[bool]) -> tuple[tuple[int, int], ...]:
    """The ``groups`` of a table, from whether each row is under a heading."""
    starts = [position for position, is_nested in enumerate(nested) if not is_nested]
    counts = np.diff([*starts, len(nested)]) - 1
    return tuple((start, int(count)) for start, count in zip(starts, counts) if count)
