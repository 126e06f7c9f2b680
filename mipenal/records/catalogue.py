"""Every kind of record, and the three things that are done with them: pickling, restoring and removing the data."""

from functools import cached_property, partial
from importlib import import_module
from typing import Any, TypeVar

from ..data.imputed import ImputedData
from ..design.design import Design
from ..fitting.model import Model
from ..formula.parser import Formula
from ..imputation.imputer import Imputer
from ..report.equation_table import Equation
from ..report.summary import JournalTable, Summary
from ..report.table_cells import Number, Table
from ..results.comparison import Comparison
from ..results.pooled import PooledResults
from ..sample.survey import Survey
from ..storage import VERSION, Fields, restore
from .formulas import FORMULA
from .imputed_data import IMPUTATIONS, IMPUTER
from .plain import KINDS, Kind, plain
from .results import RESULTS
from .shapes import SHAPES, Converted, Each, Field, Inlined, Parts, Removal, Shape, make
from .statements import DESIGN, MODEL

T = TypeVar("T")

# A cell of a document is a number with its text, or a text alone.
_CELL = Converted(
    lambda cell, _: (cell.value, cell.text) if isinstance(cell, Number) else cell,
    lambda stored: Number(*stored) if isinstance(stored, tuple) else stored,
)
SHAPES[Table] = Parts(Table, rows=Field(shape=Each(Each(_CELL))))

# The public classes by the kind of their records. A subclass that is not listed has the layout of its parent.
_PUBLIC = {
    "imputations": [Parts(ImputedData, core=Inlined("_core", IMPUTATIONS))],
    "imputer": [Parts(Imputer, core=Inlined("_core", IMPUTER))],
    "survey": [Parts(Survey)],
    "model": [Parts(Model, core=Inlined("_core", MODEL))],
    "results": RESULTS,
    "document": [Parts(Summary), Parts(JournalTable), Parts(Equation), Parts(Comparison)],
}
_LAYOUTS = {layout.cls: (kind, layout) for kind, layouts in _PUBLIC.items() for layout in layouts}
# The inner objects that several public ones share, and that therefore have records of their own.
SHARED: dict[type, Shape] = {Design: DESIGN, Formula: FORMULA}
KINDS["design"] = Kind(Design, partial(DESIGN.write, removal=None), DESIGN.read)
KINDS["formula"] = Kind(Formula, partial(FORMULA.write, removal=None), FORMULA.read)
_UNEXPORTED = {"PooledMixedResults": PooledResults}  # a class of earlier releases


def layout_of(cls: type) -> tuple[str, Parts]:
    """The kind of a public class's record, and its layout."""
    return next(_LAYOUTS[parent] for parent in cls.__mro__ if parent in _LAYOUTS)


def class_named(name: str) -> type:
    package = import_module("mipenal")
    if name not in (*package.__all__, *_UNEXPORTED):
        raise ValueError(f"The stored object is a {name}, which this version of mipenal lacks. Upgrade it.")
    return _UNEXPORTED.get(name) or getattr(package, name)


def our_class(cls: type) -> type:
    """The class itself or, for a user's subclass, its nearest parent in this package."""
    return next(parent for parent in cls.__mro__ if parent.__module__.partition(".")[0] == "mipenal")


def _record(item: object, removal: Removal | None) -> Fields:
    """``attributes`` holds whatever the user, or a subclass of theirs, has added."""
    cls = type(item)
    _, layout = layout_of(cls)
    record = {"class": our_class(cls).__name__} | layout.write(item, removal)
    known = {field.attribute for field in layout.fields.values()}
    added = {
        name: value
        for name, value in vars(item).items()
        if name not in known and not isinstance(getattr(cls, name, None), cached_property)
    }
    return record | {"attributes": added} if added else record


def read_public(record: Fields, subclass: type | None = None) -> Any:
    cls = subclass or class_named(record["class"])
    return make(cls, layout_of(cls)[1].attributes(record) | record.get("attributes", {}))


def reduced(item: object) -> tuple[Any, ...]:
    """What ``pickle`` writes of a public object."""
    cls = type(item)
    arguments = (VERSION, layout_of(cls)[0], plain(_record(item, None)))
    return restore, arguments if cls is our_class(cls) else (*arguments, cls)


def restored(kind: str, fields: Fields, subclass: type | None) -> Any:
    if kind in KINDS:
        return KINDS[kind].read(fields)
    if kind not in _PUBLIC:
        raise ValueError(f"The stored object holds a {kind!r}, which this version of mipenal lacks. Upgrade it.")
    return read_public(fields, subclass)


def without_data(item: T, fill: bool = False) -> T:
    """A copy that is read from the item's record, once that is written without its personal fields."""
    copies: dict[int, tuple[object, Any]] = {}

    def strip(part: object) -> Any:
        if id(part) not in copies:
            shape = SHARED.get(type(part))
            copy = shape.read(shape.write(part, removal)) if shape else read_public(_record(part, removal), type(part))
            copies[id(part)] = (part, copy)
        return copies[id(part)][1]

    removal = Removal(strip, fill=fill)
    stripped = strip(item)
    if fill and not removal.has_filler:
        raise ValueError(
            "fill=True needs the imputations, which this result lacks: they were removed already, or it comes from "
            "pool(). Use a result of PooledGLM, PooledCox or a selector that still has its data."
        )
    return stripped
