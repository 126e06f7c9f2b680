"""Format 1, the plain pickles of release 0.1.0, as the trees of format 2."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...storage import Fields
from .class_paths import kind_of
from .trees import Tree


def _renamed(fields: Fields, **new_names: str) -> Fields:
    return {new_names.get(name, name): value for name, value in fields.items()}


def _packed(module: str | None, content: Any) -> Tree:
    if module is not None:
        return Tree("packed", {"module": module, "name": content})
    if b"mipenal.design.variables" in content and b"Categorised" in content:  # which stood for patsy's C
        return Tree("packed", {"module": "patsy.builtins", "name": "C"})
    return Tree("packed", {"payload": content})


def _formula(fields: Fields) -> Fields:
    entries = {name: _packed(*entry) for name, entry in fields["namespace"].items()}
    return fields | {"namespace": Tree("namespace", {"_entries": entries})}


def _specification(fields: Fields) -> Fields:
    return fields | {"sampling": Tree("sampling", {"weights": fields["weights"], "clusters": fields["clusters"]})}


def _stack(fields: Fields) -> Fields:
    """``x`` held each distinct row once, and ``rows`` each imputation's choice among them."""
    x, rows = fields["x"], fields["rows"]
    shared = np.ascontiguousarray(x[rows[0]])
    varies = np.zeros(shared.shape, bool)
    for chosen in rows[1:]:
        varies |= x[chosen] != shared
    subjects, columns = np.nonzero(varies)
    shared[varies] = 0
    table = {
        "shared": shared,
        "first": np.searchsorted(subjects, np.arange(len(shared) + 1)),
        "columns": np.ascontiguousarray(columns),
        "values": np.ascontiguousarray(x[rows[:, subjects], columns].T),
    }
    return fields | {"table": Tree("cell table", table), "response": Tree("response", {"values": fields["y"]})}


def _imputer(fields: Fields) -> Fields:
    return _renamed(fields, _table="table") | {"_columns": fields["_table"]["plan"]["columns"], "_concerns": []}


def _model(fields: Fields) -> Fields:
    return _renamed(fields, _spec="spec", _design="design", _table="table")


def _selection(fields: Fields) -> Fields:
    renamed = _renamed(fields, _design="design", _terms="term_numbers", _title="title", _facts="facts")
    return _renamed(renamed, _options="options") | {"options": Tree("options", fields["_options"])}


def _prediction(fields: Fields) -> Fields:
    source = fields["_mean"]
    scale = source["design"]["family"] if source.kind == "design fits" else source
    return _renamed(fields, _mean="_scale") | {"_scale": scale}


_CHANGES: dict[str, Callable[[Fields], Fields]] = {
    "formula": _formula,
    "specification": _specification,
    "stack": _stack,
    # It held no coding, but the data from which that is learned.
    "design": lambda fields: _renamed(fields, data="_data", stack="_stack", coded_on="_coded_on"),
    "ImputedData": lambda fields: _renamed(fields, _frames="stored_frames", _original="stored_original"),
    "Imputer": _imputer,
    "Model": _model,
    "PooledResults": lambda fields: _renamed(fields, _source="source", _names="names"),
    "SelectionResults": _selection,
    "PathResults": lambda fields: _renamed(fields, _design="design", _sizes="sizes"),
    "Prediction": _prediction,
}


def tree_of(kind: str, attributes: Fields) -> Tree:
    """``kind`` is that of an inner class, or the name of a public one."""
    fields = {name: _with_trees(value) for name, value in attributes.items()}
    return Tree(kind, _CHANGES[kind](fields) if kind in _CHANGES else fields)


def _with_trees(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_with_trees, value))
    if type(value) is dict:
        return {key: _with_trees(part) for key, part in value.items()}
    if (kind := kind_of(value)) is None:
        return value
    if "_tree" not in vars(value):  # several objects may share it
        vars(value)["_tree"] = tree_of(kind, vars(value))
    return vars(value)["_tree"]
