"""A fit written out in full, as a table for a paper and as a program. Both are printed from one sheet."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._typing import Array
from ..design.design import Design
from ..design.model_rows import fitted_rows
from ..fitting.endings import Ending
from ..fitting.fitted import Fit
from ..formula.written.program import RESERVED, Program
from ..formula.written.scalars import UnwritableError, call, product
from ..formula.written.sheet import Check, Curve, Definition, Reading, Sheet, Symbols
from ..formula.written.written_columns import WrittenColumns, add_rules, unwritable
from ..report.code_words import in_words
from ..report.equation_table import Equation
from ..report.headings import equation_words, paper_heading
from ..report.record import Code
from ..report.table_cells import Cell, Number, Table
from ..report.term_rows import Labels, read_labels
from ..results.pooled import PooledResults
from .equation_parts import cases_of, curve_notes, curve_table, definition_table, glossary, input_table, sheets_within
from .folded_curves import Line, fold_curves

TOLERANCE = 1e-6  # of the linear predictor, in its unit
ALL_DIGITS = 17
TRIED_ROWS = 50
_FOREIGN = (
    "An equation needs the formula's own coding, which the fits that were given to pool() keep to themselves. Fit the "
    "model with PooledGLM or PooledCox; the coefficients of these fits are in summary_frame()."
)


def _rounding_error(design: Design, columns: Array, coef: Array) -> float | None:
    """The most that rounding to s significant digits moves a linear predictor of the data, times 10**s."""
    return None if design.extents is None else float(5 * (np.abs(coef) @ design.extents.columns[columns]).max())


def _enough_digits(design: Design, error: float | None) -> int:
    """Columns that cancel each other, as the powers of a calendar year do, need many."""
    if design.extents is None or error is None:
        return ALL_DIGITS
    return min(math.ceil(math.log10(max(error / design.extents.unit, 1) / TOLERANCE)), ALL_DIGITS)


def _rounding_note(digits: int, error: float | None) -> list[str]:
    if not error or digits == ALL_DIGITS:
        return []
    bound = 10.0 ** math.ceil(math.log10(error) - digits)
    return [f"Within the range of the data, the rounding of the coefficients moves LP by less than {bound:g}."]


def _with_offset(ending: Ending, design: Design, symbols: Symbols) -> Ending:
    """The ending after the sum that gives LP."""
    spec = design.whole_spec
    sentence = "LP is the sum of each value times its coefficient"
    if spec.offset is None:
        added = ""
    elif spec.offset_column is None:
        added = " + read_number({'offset': offset}, 'offset')"
        sentence += ", plus the offset" + " (the logarithm of the time or population at risk)" * spec.has_exposure
        ending = replace(ending, parameters=[*ending.parameters, "offset=None"])
    else:
        sheet = Sheet(symbols)
        value = sheet.number(sheet.read(spec.offset_column))
        sentence += f", plus {'the natural logarithm of ' * spec.is_exposure}{value.text}"
        if spec.is_exposure:
            value = call("log", value)
            sheet.steps.append(Check("The logarithm of the exposure", value))
        added = " + offset_of(row)"
        ending = replace(ending, readings=[*ending.readings, Reading("offset_of", sheet, f"float({value.text})")])
    lines = [f"lp = linear_predictor(row){added}", *ending.lines]
    return replace(ending, lines=lines, sentences=[f"{sentence}.", *ending.sentences])


def _code(columns: WrittenColumns, coef: Array, equations: Sequence[str], ending: Ending) -> str:
    program = Program()
    program.parts += ending.constants
    if equations:
        program.add_linear_predictors(columns.sheet, columns.values, dict(zip(equations, coef)))
    else:
        program.add_linear_predictor(columns.sheet, columns.values, coef[0])
    program.add_function(f"predict({', '.join(['row', *ending.parameters])})", ending.lines)
    for reading in ending.readings:
        program.add_reading(reading)
    return program.source()


def _term_words(fit: Fit, labels: Mapping[str, str]) -> list[str]:
    """For each column. Only the first of a term has any."""
    words = []
    for t in fit.terms:
        term = fit.design.coding.terms[t]
        parts = [in_words(Code(part.name, tuple(map(str, part.columns))), labels) for part in term.variables]
        words += [labels.get(term.name, " × ".join(parts) or "Intercept"), *[""] * (len(term.column_names) - 1)]
    return words


def _mark_indicators(fit: Fit, sheet: Sheet) -> None:
    """Say which numbers are only ever 0 or 1. The design's facts give those no standard deviation."""
    for t in fit.terms:
        for variable in fit.design.coding.terms[t].variables:
            if variable.code is None and fit.design.variable_facts[variable.name].sd == 0:
                entry = sheet.inputs.get(sheet.symbols.of_column(variable.columns[0]))
                if entry is not None and entry.is_number:
                    entry.words = "0 or 1"


def _require_agreement(fit: Fit, code: str, coef: Array) -> None:
    """Try the program on some of the fit's rows, since a column's type can give an expression another meaning."""
    design = fit.design
    frame = design.data._core.frames[0]
    tried = np.unique(np.linspace(0, len(frame) - 1, TRIED_ROWS).astype(int))
    centre = design.centre[fit.columns]
    x = fitted_rows(design, 0, fit.terms).x[tried] + centre
    sizes = ((np.abs(x) + np.abs(centre)) @ np.abs(coef.T)).max()
    scope: dict[str, Any] = {}
    exec(code, scope)
    rows = frame.iloc[tried][design.columns_of(fit.terms)].to_dict("records") or [{}] * len(tried)
    try:
        found = [scope["linear_predictor"](row) for row in rows]
    except (ValueError, TypeError, AttributeError, ArithmeticError) as error:
        raise unwritable("This formula", f"One row at a time, it fails: {error}") from error
    by_equation = [list(lp.values()) if isinstance(lp, dict) else [lp] for lp in found]
    if not np.allclose(by_equation, x @ coef.T, rtol=0, atol=1e-7 * sizes):
        raise unwritable("This formula", "One row at a time, it gives other values than on whole columns.")


def _printed(
    columns: WrittenColumns,
    lines: list[Line],
    headings: list[str],
    sheets: list[Sheet],
    labels: Mapping[str, str],
    digits: int,
) -> tuple[list[Table], list[str]]:
    """The tables that give the linear predictor, and the notes on how to read them."""
    steps = [step for sheet in sheets for step in sheet.steps]
    definitions = list({step.symbol: step for step in steps if isinstance(step, Definition)}.values())
    formulas = [text for step in definitions for case in cases_of(step) for text in case]
    curves = [step for step in steps if isinstance(step, Curve)]
    arguments = [curve.argument.text for curve in curves]
    curves, lines = fold_curves(curves, lines, [*formulas, *arguments], columns.sheet.symbols)
    values = [product(line.factors).text for line in lines]
    rows: list[list[Cell]] = [
        [line.term, value, *(Number.significant(coef, digits) for coef in line.coef)]
        for line, value in zip(lines, values)
    ]
    tables = [
        Table(["Term", "Value", *headings], rows, "Linear predictor (LP)"),
        input_table([entry for sheet in sheets for entry in sheet.inputs.values()], columns.factors, labels),
        definition_table(definitions, columns.factors),
        *(curve_table(curve, digits + 2) for curve in curves),  # the terms of a polynomial cancel a little
    ]
    notes = [*glossary([*values, *formulas]), *curve_notes(curves)]
    if any(len(cases_of(step)) > 1 for step in definitions):
        notes.append("A definition takes the first of its values whose condition holds.")
    return [table for table in tables if table.rows], notes


def _equation(fit: Fit, times: ArrayLike | None, labels: Mapping[str, str], digits: int | None) -> Equation:
    design = fit.design
    layout = design.layout.of(fit.terms)
    coef = layout.in_units(fit.coef.mean(axis=0)).reshape(layout.equations, -1)  # a row for each equation

    symbols = Symbols({*RESERVED, "t", "LP", "H0", "S0"}, design.flag_columns)
    columns = WrittenColumns(Sheet(symbols), design.coding, fit.terms)
    _mark_indicators(fit, columns.sheet)
    ending = _with_offset(fit.ending(symbols, times), design, symbols)
    outermost = [columns.sheet, *(reading.sheet for reading in ending.readings)]
    rule_notes = dict.fromkeys(note for sheet in outermost for note in add_rules(sheet, design.history))
    code = _code(columns, coef, layout.equation_names, ending)
    if design.has_data:
        _require_agreement(fit, code, coef)

    error = _rounding_error(design, fit.columns, coef)
    digits = digits or _enough_digits(design, error)
    lines = list(map(Line, _term_words(fit, labels), columns.products, coef.T))
    sheets = [part for sheet in outermost for part in sheets_within(sheet)]
    headings = [f"Coefficient, {words}" for words in equation_words(design.record.outcome, labels).values()]
    tables, legend = _printed(columns, lines, headings or ["Coefficient"], sheets, labels, digits)
    values = [value.text for value in columns.values] * layout.equations
    return Equation(
        f"{design.record.paper_title}: the full equation",
        paper_heading(design.record, labels),
        [*tables, *ending.tables(digits)],
        [*ending.sentences, *legend, *rule_notes, *_rounding_note(digits, error)],
        pd.DataFrame({"coef": coef.ravel(), "value": values}, index=layout.names),
        code,
    )


def equation(res: Any, times: ArrayLike | None, labels: Labels, digits: int | None) -> Equation:
    """Of pooled results, or of a selector's."""
    if digits is not None:
        digits = min(_checks.count("digits", digits), ALL_DIGITS)
    core = res._core
    if isinstance(res, PooledResults):
        fits = core.design_fits(_FOREIGN)
        fit = fits.fit
        facts = {name.capitalize(): f"{value:.6g}" for name, value in fits.ancillaries.items()}
        remarks = ["The coefficients are those of an unpenalised refit of selected terms."] * fits.follows_selection
    else:
        fit = core.fit
        facts = {"Selection": core.record.title}
        remarks = ["The selector did not converge."] * (not res.converged)
    fit.require_maximum("An equation needs")
    try:
        found = _equation(fit, times, read_labels(labels, fit.design.labels), digits)
    except UnwritableError as error:  # the name of a column, or a stratum
        raise ValueError(f"The equation cannot hold {error}. Use text or numbers as names and labels.") from None
    return replace(found, facts=found.facts | facts, notes=[*found.notes, *remarks])
