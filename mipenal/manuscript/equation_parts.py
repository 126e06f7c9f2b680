"""The tables of a published equation that tell a reader what each symbol stands for."""

import ast
from collections.abc import Iterator, Mapping, Sequence

from ..formula.written.scalars import OTHERWISE, literal
from ..formula.written.sheet import Curve, Definition, Input, Sheet
from ..formula.written.written_columns import Factor
from ..report.table_cells import Cell, Number, Table
from ..report.wording import joined

# For the functions that a reader may not know by their names in the code.
_GLOSSARY = {
    "log": "log is the natural logarithm",
    "log1p": "log1p(x) is the natural logarithm of 1 + x",
    "expm1": "expm1(x) is exp(x) - 1",
    "int": "int drops the fraction",
    "around": "around(x, k) rounds to k decimals, and halves to the even digit",
    "binary": "binary(x) is x, which must be 0 or 1",
    "opposite": "opposite(x) is 1 - x",
    "interp": "interp(x, a, b) joins the points (a, b) by lines, and is flat beyond them",
    "nan": "nan stands for no value",
    "is_gap": "is_gap(x) holds if x has no value",
    "get": "{a: b}.get(x, c) is b if x is a, and else c",
    "Pow": "** is a power",
    "Mod": "% is the remainder of a division",
    "FloorDiv": "// divides and rounds down",
    "BitAnd": "& is and",
    "BitOr": "| is or",
    "BitXor": "^ is either but not both",
    "Eq": "== asks for equality",
    "Compare": "a condition counts as 1 if it holds, and else as 0",
}


def glossary(formulas: Sequence[str]) -> list[str]:
    nodes = [node for formula in formulas for node in ast.walk(ast.parse(formula))]
    used = {getattr(node, "id", None) or getattr(node, "attr", type(node).__name__) for node in nodes}
    meanings = [meaning for name, meaning in _GLOSSARY.items() if name in used]
    return [f"In the formulas, {'; '.join(meanings)}."] if meanings else []


def sheets_within(sheet: Sheet) -> Iterator[Sheet]:
    """Those of the derived and skipped columns, each before what reads it, and last the sheet itself."""
    for entry in sheet.inputs.values():
        if entry.rule is not None:
            yield from sheets_within(entry.rule)
        if entry.skip is not None:
            yield from sheets_within(entry.skip.sheet)
    yield sheet


def _level_words(factor: Factor) -> str:
    return ", ".join(literal(level) + " (reference)" * (level in factor.reference) for level in factor.levels)


def input_table(inputs: Sequence[Input], factors: Mapping[str, Factor], labels: Mapping[str, str]) -> Table:
    rows: dict[str, list[Cell]] = {}
    for entry in inputs:
        factor = factors.get(entry.symbol)
        kind = "False, True" if entry.is_flag else entry.words or "a number" * entry.is_number
        values = _level_words(factor) if factor else kind
        if (skip := entry.skip) is not None:
            instead = "none" if skip.otherwise.text == "nan" else skip.otherwise.text
            values = f"{values or 'a value'} if {skip.condition.text}, and else {instead}"
        if values or entry.symbol not in rows:
            rows[entry.symbol] = [entry.symbol, labels.get(str(entry.column), str(entry.column)), values]
    return Table(["Symbol", "Predictor", "Values"], list(rows.values()), "Predictors")


def cases_of(step: Definition) -> list[tuple[str, str]]:
    """Each value with its condition. What has no value is left unsaid."""
    return [case for case in step.value.cases if case != ("nan", OTHERWISE)] or [(step.value.text, "")]


def definition_table(definitions: Sequence[Definition], factors: Mapping[str, Factor]) -> Table:
    rows: list[list[Cell]] = []
    for step in definitions:
        reference = list(map(literal, factors[step.symbol].reference)) if step.symbol in factors else []
        for k, (value, condition) in enumerate(cases_of(step)):
            rows.append([step.symbol * (k == 0), value + " (reference)" * (value in reference), condition])
    header = ["Symbol", "Value", "If"][: 2 + any(row[2] for row in rows)]
    return Table(header, [row[: len(header)] for row in rows], "Definitions")


def curve_table(curve: Curve, digits: int) -> Table:
    """A heading for each piece, and below it the columns that are not zero there."""
    x = curve.argument.text
    rows: list[list[Cell]] = []
    groups = []
    terms = curve.pieces[0].coef.shape[1]
    for piece in curve.pieces:
        start, stop = literal(piece.start), literal(piece.stop)
        place = (
            f"{x} < {stop}" if start == "-inf" else f"{x} >= {start}" if stop == "inf" else f"{start} <= {x} < {stop}"
        )
        if piece is curve.pieces[-1] and stop != "inf":
            place = f"{start} <= {x} <= {stop}"
        present = [(symbol, coef) for symbol, coef in zip(curve.symbols, piece.coef) if coef.any()]
        groups.append((len(rows), len(present)))
        sign = "+" if piece.origin < 0 else "-"
        rows.append([f"{place}, with t = {x} {sign} {literal(abs(piece.origin))}", *[""] * terms])
        rows += [[symbol, *(Number.significant(value, digits) for value in coef)] for symbol, coef in present]
    powers = ["1", "t", *(f"t**{k}" for k in range(2, terms))][:terms]
    return Table(["", *powers], rows, f"Spline of {x}", groups=tuple(groups))


def curve_notes(curves: Sequence[Curve]) -> list[str]:
    if not curves:
        return []
    notes = [
        "For a spline, find the range that holds the value, multiply each number by the power of t above it, and add "
        "them up. A curve that is not listed for that range is zero there."
    ]
    if bounded := [curve.argument.text for curve in curves if literal(curve.pieces[-1].stop) != "inf"]:
        notes.append(f"There is no prediction beyond the outer knots of {joined(list(dict.fromkeys(bounded)))}.")
    return notes
