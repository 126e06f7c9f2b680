"""The records of a model as it was stated, and of its design: that statement with the coding that it learned."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._typing import Array
from ..data.imputed import ImputedData
from ..design.design import Design
from ..design.missingness import Gaps
from ..design.specification import Specification
from ..families import Family, get_family
from ..families.response import Response
from ..families.survival import SurvivalResponse
from ..fitting.model import ModelCore
from ..imputation.account import Account
from ..imputation.shareable.column_summaries import Labels, Numbers
from ..imputation.shareable.shareable_filler import KeptColumn, ShareableFiller
from ..imputation.shareable.summarising import summarise
from ..solvers.stack import Stack
from ..storage import Fields
from .formulas import coding_record, is_dependable, outcome_record, read_coding, read_outcome
from .imputed_data import HISTORY
from .shapes import AS_IS, LINKED, SHAPES, Converted, Each, Field, Lasting, OneOf, Parts, Personal, Removal, shape_of

FAMILY = SHAPES[Family] = Converted(lambda family, _: family.options, lambda options: get_family(**options))

_STATEMENT = Parts(Specification, outcome_coding=Field(shape=Converted(outcome_record, lambda record: record)))


def _statement_record(spec: Specification, removal: Removal | None) -> Fields:
    """Without the data its arrays are empty, so that it still tells which options were given."""
    return _STATEMENT.write(spec if removal is None else spec.take(slice(0)), removal)


def _read_statement(record: Fields) -> Specification:
    spec = _STATEMENT.read(record)
    return replace(spec, outcome_coding=read_outcome(record.get("outcome_coding"), spec.formula))


STATEMENT = SHAPES[Specification] = Converted(_statement_record, _read_statement)


def _replicate_columns(spec: Specification, data: ImputedData) -> list[Array]:
    table = data._core.frames[0]
    names = () if spec.named.survey is None else spec.named.survey.replicates or ()
    return [table[name].to_numpy(float, na_value=0.0) for name in names]


def _leave_out_replicates(record: Fields, spec: Specification, data: ImputedData | None) -> None:
    """Replicate weights can be most of a survey's table, so they are not stored beside it."""
    if data is None or (replicates := spec.sampling.replicates) is None:
        return
    columns = _replicate_columns(spec, data)
    if len(columns) == len(replicates.weights) and all(map(np.array_equal, columns, replicates.weights)):
        record["statement"]["sampling"]["replicates"]["weights"] = None


def _with_replicates(spec: Specification, weights: Callable[[], Array]) -> Specification:
    if (replicates := spec.sampling.replicates) is None or replicates.weights is not None:
        return spec
    return replace(spec, sampling=replace(spec.sampling, replicates=replace(replicates, weights=weights())))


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
    extents=Lasting(),
    flag_columns=Lasting(),
    input_columns=Lasting(),
    record=Lasting(),
    variables=Lasting("variable_facts"),
    gaps=Lasting(shape=Parts(Gaps, account=Field(shape=shape_of(Account)))),
    imputation_notes=Lasting(),
    knot_cautions=Field(),
    causes=Lasting(),
    history=Lasting(shape=HISTORY),
)


_SUMMARY = OneOf({"numbers": Parts(Numbers), "labels": Parts(Labels)})
_FILLER = Parts(ShareableFiller, columns=Field(shape=Each(Parts(KeptColumn, summary=Field(shape=_SUMMARY)))))


def _kept_filler(design: Design, removal: Removal | None) -> ShareableFiller | None:
    if removal is None:
        return design.filler
    if not removal.fill:
        return None
    filler = summarise(design) if design.has_data else design.filler
    removal.has_filler |= filler is not None
    return filler


def _design_record(design: Design, removal: Removal | None) -> Fields:
    is_removing = removal is not None and design.has_data
    if removal is not None and design.has_data:
        removal.rows = design.all_data.nobs
    record = _DESIGN.write(design, removal)
    _leave_out_replicates(record, design.whole_spec, record["data"])
    record["coding"] = coding_record(design.coding, design.data._core.frames if is_removing else None, removal)
    if (filler := _kept_filler(design, removal)) is not None:
        record["filler"] = _FILLER.write(filler, None)
    if is_removing or not design.has_data:
        record["labels"] = dict(design.labels)
    elif not is_dependable(design.whole_spec.formula.namespace):
        record["arrays"] = ARRAYS.write(design.stack, None)
    return record


def _read_design(record: Fields) -> Design:
    design = _DESIGN.read(record)
    spec = design.whole_spec
    design.whole_spec = _with_replicates(spec, lambda: np.array(_replicate_columns(spec, design.all_data)))
    design.coding = read_coding(record["coding"], design.whole_spec.formula)
    if "term_names" in record["coding"]:
        design.term_names = record["coding"]["term_names"]
    if "labels" in record:
        vars(design)["_labels"] = record["labels"]
    if "filler" in record:
        design.filler = _FILLER.read(record["filler"])
    if "arrays" in record:
        design.stack = ARRAYS.read(record["arrays"])
    return design


DESIGN = Converted(_design_record, _read_design)
SHAPES[Design] = LINKED

# The design comes first, since it tells a removal the number of rows.
_MODEL = Parts(ModelCore, design=Field(), statement=Field("spec"), data=Personal(shape=LINKED))


def _model_record(core: ModelCore, removal: Removal | None) -> Fields:
    record = _MODEL.write(core, removal)
    stated, designed = core.spec.sampling.replicates, core.design.whole_spec.sampling.replicates
    if removal is None and stated is not None and designed is not None and stated.weights is designed.weights:
        record["statement"]["sampling"]["replicates"]["weights"] = None
    return record


def _read_model(record: Fields) -> ModelCore:
    core = _MODEL.read(record)
    if (replicates := core.design.whole_spec.sampling.replicates) is None:
        return core
    return replace(core, spec=_with_replicates(core.spec, lambda: replicates.weights))


MODEL = Converted(_model_record, _read_model)
