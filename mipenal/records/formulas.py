"""The records of formulas and expressions, of the outside names that they use, and of what a coding learned."""

import sys
from collections.abc import Hashable, Sequence
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..design.outcome_coding import OutcomeCoding
from ..exceptions import quiet
from ..formula.coding import Absorbed, Coding
from ..formula.encoder import Encoder
from ..formula.expression import Expression
from ..formula.namespace import Namespace, holds_rows, packed
from ..formula.parser import Formula
from ..formula.row_values import named_frames
from ..formula.rowwise import RowwiseVerdict
from ..formula.variables import Evaluator, Variable
from ..formula.writer import CodedTerm
from ..storage import Fields, Packed, UnreadableError
from .plain import is_plain
from .shapes import LINKED, SHAPES, Converted, Each, Field, Parts, Removal, make, shape_of

# Whoever has this package has these too, and their functions compute tomorrow what they compute today.
_DEPENDABLE = {"numpy", "pandas", "patsy", "scipy", *sys.stdlib_module_names}

VariableRecord = tuple[str, tuple[Hashable, ...], str | None]


def _variable_record(variable: Variable, _: Removal | None = None) -> VariableRecord:
    return variable.name, variable.columns, variable.code


VARIABLE = SHAPES[Variable] = Converted(_variable_record, lambda stored: Variable(*stored))
PACKED = SHAPES[Packed] = Parts(Packed)


def _value_record(value: Any, removal: Removal | None) -> Fields:
    """A constant as it is, and anything else packed. A copy in memory need not pack anything."""
    if not isinstance(value, Packed) and (removal is not None or is_plain(value)):
        return {"value": value}
    return {"packed": PACKED.write(packed(value), None)}


def _read_value(record: Fields) -> Any:
    return record["value"] if "value" in record else PACKED.read(record["packed"])


VALUE = Converted(_value_record, _read_value)


def _without_rows(name: str, value: Any, rows: int) -> Any:
    """A value that holds the subjects' data goes, and so does one that cannot be searched for them."""
    try:
        unpacked = value.unpack() if isinstance(value, Packed) else value
    except UnreadableError:
        return value if value.payload is None else Packed(name=name)
    is_array = isinstance(unpacked, np.ndarray | pd.Series | pd.DataFrame) and unpacked.ndim > 0
    if (is_array or isinstance(unpacked, list)) and len(unpacked) == rows:
        return Packed()  # no other rows can stand for these
    return Packed(name=name) if holds_rows(unpacked, rows) else unpacked


def _names_record(namespace: Namespace, removal: Removal | None) -> Fields:
    entries = namespace.entries
    if removal is not None and removal.rows is not None:
        entries = {name: _without_rows(name, value, removal.rows) for name, value in entries.items()}
    return {name: _value_record(value, removal) for name, value in entries.items()}


NAMES = SHAPES[Namespace] = Converted(_names_record, lambda stored: Namespace(Each(VALUE).read(stored)))


def is_dependable(namespace: Namespace) -> bool:
    """Whether what uses these names can be computed again wherever and whenever it is opened."""
    for value in namespace.entries.values():
        if isinstance(value, ModuleType | Packed):
            module = value.module if isinstance(value, Packed) else value.__name__
        else:
            module = "builtins" if is_plain(value) else packed(value).module
        if str(module).partition(".")[0] not in _DEPENDABLE:
            return False
    return True


FORMULA = Parts(Formula, terms=Field(shape=Each(Each(VARIABLE))), names=Field("namespace"))
SHAPES[Formula] = LINKED

_EXPRESSION = Parts(
    Expression,
    text=Field(),
    place=Field(),
    code=Field(),
    columns=Field(),
    is_function=Field(),
    names=Field("namespace", NAMES),
)


def _expression_record(expression: Expression, removal: Removal | None) -> Fields:
    """A function of the frame may have taken a table along, so it goes with the data."""
    record = _EXPRESSION.write(expression, removal)
    return record | {"names": {}} if removal is not None and expression.is_function else record


EXPRESSION = SHAPES[Expression] = Converted(_expression_record, _EXPRESSION.read)


# What was learned from the data


def _read_evaluator(variable: Variable, learned: Fields, formula: Formula) -> Evaluator:
    fields = {"variable": variable, "namespace": formula.namespace, "learned": Each(VALUE).read(learned)}
    return make(Evaluator, fields | {"placements": ()})  # they serve only a warning, when the knots are placed


def outcome_record(coding: OutcomeCoding | None, removal: Removal | None) -> Fields | None:
    if coding is None:
        return None
    learned = None if coding.evaluate is None else Each(VALUE).write(coding.evaluate.learned, removal)
    return {"learned": learned, "levels": coding.levels, "categories": coding.categories}


def read_outcome(record: Fields | None, formula: Formula) -> OutcomeCoding | None:
    if record is None:
        return None
    evaluate = None if record["learned"] is None else _read_evaluator(formula.outcome, record["learned"], formula)
    return OutcomeCoding(evaluate, record["levels"], record["categories"])


def _term_record(term: CodedTerm) -> tuple[Any, ...]:
    blocks = [[(_variable_record(variable), contrast) for variable, contrast in block] for block in term.blocks]
    kept = () if term.kept is None else (term.kept,)
    return term.name, tuple(map(_variable_record, term.variables)), term.column_names, blocks, *kept


def _read_term(
    name: str,
    variables: Sequence[Any],
    column_names: Sequence[str],
    blocks: Sequence[Any],
    kept: Sequence[int] | None = None,
) -> CodedTerm:
    read_blocks = [[(Variable(*variable), contrast) for variable, contrast in block] for block in blocks]
    return CodedTerm(name, tuple(Variable(*variable) for variable in variables), column_names, read_blocks, kept)


class LateCoding(Coding):
    """The coding of format 1, which stored none. It is learned again from ``source`` when more than names is needed."""

    source: Any
    term_names: list[str]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "source" not in vars(self):
            raise AttributeError(name)
        with quiet():
            learned = Coding(self.formula, named_frames(self.source._core.frames))
        vars(self).update(vars(learned))
        del self.source
        return getattr(self, name)


def coding_record(coding: Coding, fitted: Sequence[pd.DataFrame] | None, removal: Removal | None) -> Fields:
    """``fitted`` holds the imputations that are being removed. What they say of each variable is settled first."""
    if isinstance(coding, LateCoding) and "source" in vars(coding) and removal is None:
        return {name: getattr(coding, name) for name in ("source", "term_names", "column_names", "starts")}
    verdicts = coding.verdicts if fitted is None else coding.verdicts_from(fitted)
    variables = [
        {
            "variable": _variable_record(variable),
            "levels": encoder.levels,
            "width": encoder.width,
            "varies": encoder.varies,
            "learned": Each(VALUE).write(encoder.evaluate.learned, removal),
            "for_new_rows": shape_of(RowwiseVerdict).write(verdicts.get(variable), removal),
        }
        for variable, encoder in coding.encoders.items()
    ]
    return {
        "variables": variables,
        "terms": list(map(_term_record, coding.terms)),
        "all_numeric": coding.all_numeric,
        "absorbed": list(map(tuple, coding.absorbed)),
    }


def read_coding(record: Fields, formula: Formula) -> Coding:
    if "source" in record:
        return make(LateCoding, record | {"formula": formula})
    encoders = {}
    verdicts = {}
    for stored in record["variables"]:
        variable = Variable(*stored["variable"])
        evaluate = _read_evaluator(variable, stored["learned"], formula)
        known = {name: stored[name] for name in ("levels", "width", "varies")}
        encoders[variable] = make(Encoder, known | {"name": variable.name, "evaluate": evaluate})
        if stored["for_new_rows"] is not None:
            verdicts[variable] = shape_of(RowwiseVerdict).read(stored["for_new_rows"])
    terms = [_read_term(*term) for term in record["terms"]]
    attributes = {
        "formula": formula,
        "all_numeric": record["all_numeric"],
        "encoders": encoders,
        "verdicts": verdicts,
        "terms": terms,
        "absorbed": tuple(Absorbed(*part) for part in record.get("absorbed", ())),
        "starts": np.cumsum([0, *(len(term.column_names) for term in terms)]).astype(np.intp),
        "column_names": [name for term in terms for name in term.column_names],
    }
    return make(Coding, attributes)
