"""The records of a model as it was stated, and of its design: that statement with the coding that it learned."""

from dataclasses import replace

from ..design.design import Design
from ..design.missingness import Gaps
from ..design.specification import Specification
from ..families import Family, get_family
from ..families.response import Response
from ..families.survival import SurvivalResponse
from ..fitting.model import ModelCore
from ..imputation.account import Account
from ..solvers.stack import Stack
from ..storage import Fields
from .formulas import coding_record, is_dependable, outcome_record, read_coding, read_outcome
from .imputations import HISTORY
from .shapes import AS_IS, LINKED, SHAPES, Converted, Field, Lasting, OneOf, Parts, Personal, Removal, shape_of

FAMILY = SHAPES[Family] = Converted(lambda family, _: family.options, lambda options: get_family(**options))

_STATEMENT = Parts(Specification, outcome_coding=Field(shape=Converted(outcome_record, lambda record: record)))


def _statement_record(spec: Specification, removal: Removal | None) -> Fields:
    """Without the data its arrays are empty, so that it still tells which options were given."""
    return _STATEMENT.write(spec if removal is None else spec.take(slice(0)), removal)


def _read_statement(record: Fields) -> Specification:
    spec = _STATEMENT.read(record)
    return replace(spec, outcome_coding=read_outcome(record.get("outcome_coding"), spec.formula))


STATEMENT = SHAPES[Specification] = Converted(_statement_record, _read_statement)

_RESPONSE = OneOf({"values": Parts(Response), "survival": Parts(SurvivalResponse)})
ARRAYS = Parts(Stack, outcome=Field("response", _RESPONSE))
_DESIGN = Parts(
    Design,
    "has_data",
    statement=Field("whole_spec", STATEMENT),
    data=Personal("_all_data", LINKED),
    in_subset=Personal("inside", AS_IS),
    centre=Field(),
    m=Lasting(),
    nobs=Lasting(),
    sample_size=Lasting(),
    input_columns=Lasting(),
    record=Lasting(),
    variables=Lasting("variable_facts"),
    gaps=Lasting(shape=Parts(Gaps, account=Field(shape=shape_of(Account)))),
    imputation_notes=Lasting(),
    history=Lasting(shape=HISTORY),
)


def _design_record(design: Design, removal: Removal | None) -> Fields:
    is_removing = removal is not None and design.has_data
    if removal is not None and design.has_data:
        removal.rows = design.all_data.nobs
    record = _DESIGN.write(design, removal)
    record["coding"] = coding_record(design.coding, design.data._core.frames if is_removing else None, removal)
    if is_removing or not design.has_data:
        record["labels"] = dict(design.labels)
    elif not is_dependable(design.whole_spec.formula.namespace):
        record["arrays"] = ARRAYS.write(design.stack, None)
    return record


def _read_design(record: Fields) -> Design:
    design = _DESIGN.read(record)
    design.coding = read_coding(record["coding"], design.whole_spec.formula)
    if "term_names" in record["coding"]:
        design.term_names = record["coding"]["term_names"]
    if "labels" in record:
        vars(design)["_labels"] = record["labels"]
    if "arrays" in record:
        design.stack = ARRAYS.read(record["arrays"])
    return design


DESIGN = Converted(_design_record, _read_design)
SHAPES[Design] = LINKED

# The design comes first, since it tells a removal the number of rows.
MODEL = Parts(ModelCore, design=Field(), statement=Field("spec"), data=Personal(shape=LINKED))
