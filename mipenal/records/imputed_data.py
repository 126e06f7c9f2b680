"""The records of imputed data and of their imputer. A cell that several of their tables share is stored once."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.columns import is_same_dtype
from ..data.frames import Cells, Frames
from ..data.history import ColumnHistory, History
from ..data.imputations import Imputations
from ..imputation.chain import Chain
from ..imputation.chained_equations import ChainedEquations
from ..storage import Fields, Stacked
from .formulas import EXPRESSION, is_dependable
from .shapes import AS_IS, SHAPES, Converted, Each, Field, Parts, Removal
from .tables import cells_of, side_by_side

_COLUMN = Parts(ColumnHistory, rule=Field(shape=EXPRESSION), condition=Field(shape=EXPRESSION))


def _column_record(column: ColumnHistory, removal: Removal | None) -> Fields:
    """A function of the frame goes with the data, and then nothing can compute its column."""
    if removal is not None and any(rule.is_function for rule in (column.rule, column.condition) if rule is not None):
        column = replace(column, rule=None, condition=None)
    return _COLUMN.write(column, removal)


HISTORY = SHAPES[History] = Parts(History, columns=Field(shape=Each(Converted(_column_record, _COLUMN.read))))


# Tables that repeat the columns of another


def _is_same_column(one: pd.Series, other: pd.Series) -> bool:
    if not is_same_dtype(one.dtype, other.dtype):
        return False
    if one.dtype == object:  # 1 equals True, so only the same objects will do
        return all(left is right for left, right in zip(one.to_numpy(), other.to_numpy()))
    if isinstance(one.dtype, np.dtype):
        return np.array_equal(one.to_numpy(), other.to_numpy(), equal_nan=one.dtype.kind in "fcmM")
    return bool(one.array.equals(other.array))


def _table_record(table: pd.DataFrame | None, base: pd.DataFrame | None) -> Any:
    """The table itself or, if it repeats columns of ``base``, their positions there and its other columns."""
    if table is None or base is None or table is base or len(table) != len(base):
        return table
    positions = {name: k for k, name in enumerate(base.columns)}
    repeated = {
        j: positions[name]
        for j, (name, column) in enumerate(table.items())
        if name in positions and _is_same_column(column, base.iloc[:, positions[name]])
    }
    if not repeated:
        return table
    others = [j for j in range(table.shape[1]) if j not in repeated]
    rest = table.iloc[:, others].set_axis(others, axis=1).reset_index(drop=True)
    index = base.index if table.index.identical(base.index) else table.index
    labels = {"index": index, "columns": table.columns, "attrs": table.attrs}
    return {"base": base, "repeated": repeated, "rest": rest} | labels


def _read_table(record: Any) -> Any:
    if not isinstance(record, dict):
        return record
    repeated = record["repeated"]
    borrowed = record["base"].iloc[:, list(repeated.values())].set_axis(list(repeated), axis=1).reset_index(drop=True)
    table = side_by_side([borrowed, record["rest"]], record["index"], record["columns"])
    table.attrs = record["attrs"]
    return table


def _narrowed(values: Array) -> Array:
    """Whole numbers, such as positions and the codes of levels, in the smallest dtype that holds them."""
    if not values.size or not (np.abs(values) < 2**31).all() or np.signbit(values[values == 0]).any():
        return values
    whole = values.astype(np.min_scalar_type(-int(np.abs(values).max()) - 1))
    return whole if (whole == values).all() else values


# Imputations

_IMPUTATIONS = Parts(Imputations).without("frames", "filled_cells", "original")


def _cells_record(cells: Cells) -> Fields:
    """``values`` has a row for each imputation. Those of one of pandas' own dtypes stand ``end_to_end`` instead."""
    first = cells.values[0]
    record = {"rows": _narrowed(cells.rows)}
    if isinstance(first, np.ndarray) or not all(is_same_dtype(part.dtype, first.dtype) for part in cells.values):
        return record | {"values": cells.values}
    return record | {"end_to_end": first._concat_same_type(cells.values)}  # noqa: SLF001 (of every extension array)


def _read_cells(record: Fields, m: int) -> Cells:
    rows = record["rows"].astype(np.intp)
    if "values" in record:
        return Cells(rows, record["values"])
    return Cells(rows, tuple(record["end_to_end"][d * len(rows) : (d + 1) * len(rows)] for d in range(m)))


def _imputations_record(core: Imputations, removal: Removal | None) -> Fields:
    assert removal is None, "imputations are personal wherever they stand"
    table = core.frames.table
    source = None if core.imputer is None else core.imputer._core.frame
    is_original = core.original is table
    return _IMPUTATIONS.write(core, None) | {
        "m": core.m,
        "table": _table_record(table, source),
        "cells": {name: _cells_record(cells) for name, cells in core.frames.cells.items()},
        "filled": np.packbits(core.filled_cells.T, axis=1),
        "table_is_original": is_original,
        "original": None if is_original else _table_record(core.original, table if source is None else source),
    }


def _read_imputations(record: Fields) -> Imputations:
    table = _read_table(record["table"])
    cells = {name: _read_cells(cells, record["m"]) for name, cells in record["cells"].items()}
    return Imputations(
        frames=Frames(table, cells, record["m"]),
        filled_cells=np.unpackbits(record["filled"], axis=1, count=len(table)).view(bool).T,
        original=table if record["table_is_original"] else _read_table(record["original"]),
        **_IMPUTATIONS.attributes(record),
    )


IMPUTATIONS = Converted(_imputations_record, _read_imputations)


# Imputers

_IMPUTER = Parts(ChainedEquations, table=Field("frame", AS_IS)).without("chains", "answers")


def _numbers_of(table: pd.DataFrame, name: Any) -> Array | None:
    column = cells_of(table[name]) if name in table else None
    return column if isinstance(column, np.ndarray) and column.dtype.kind == "f" else None


def _drawn_record(core: ChainedEquations, v: int) -> Fields:
    """One column's part of all chains, a row for each. Values that were copied from donors are not stored again."""
    values = np.array([chain.values[v] for chain in core.chains])
    donors = None
    if all(v in chain.donors for chain in core.chains):
        donors = np.array([chain.donors[v] for chain in core.chains])
        column = _numbers_of(core.frame, core.names[v])
        if column is not None and np.array_equal(column[donors], values):
            return {"values": None, "donors": _narrowed(donors)}
    narrow = _narrowed(values)
    stored = Stacked([chain.values[v] for chain in core.chains]) if narrow is values else narrow
    return {"values": stored, "donors": None if donors is None else _narrowed(donors)}


def _imputer_record(core: ChainedEquations, removal: Removal | None) -> Fields:
    answers = core.answers
    rules = [*core.rules.derived.values(), *core.rules.only_if.values()]
    if answers is None and not all(is_dependable(rule.namespace) for rule in rules):
        answers = None if core.table.ruled is None else core.table.ruled.answers
    return _IMPUTER.write(core, removal) | {
        "drawn": {core.names[v]: _drawn_record(core, v) for v in core.chains[0].values},
        "unshifted": {
            core.names[v]: np.array([chain.unshifted[v] for chain in core.chains]) for v in core.chains[0].unshifted
        },
        "traces": np.array([chain.trace for chain in core.chains]),
        "unconverged": [[core.names[v] for v in chain.unconverged] for chain in core.chains],
        "answers": answers,
    }


def _read_imputer(record: Fields) -> ChainedEquations:
    number = {name: v for v, name in enumerate(record["names"])}
    chains = [
        Chain({}, {}, trace, [number[name] for name in unconverged])
        for trace, unconverged in zip(record["traces"], record["unconverged"])
    ]
    for name, drawn in record["drawn"].items():
        values, donors = drawn["values"], drawn["donors"]
        if donors is not None:
            donors = donors.astype(np.intp)
            for chain, rows in zip(chains, donors):
                chain.donors[number[name]] = rows
        values = cells_of(record["table"][name])[donors] if values is None else values
        for chain, row in zip(chains, np.asarray(values, float)):
            chain.values[number[name]] = row
    for name, values in record.get("unshifted", {}).items():
        for chain, row in zip(chains, values):
            chain.unshifted[number[name]] = row
    return ChainedEquations(chains=chains, answers=record["answers"], **_IMPUTER.attributes(record))


IMPUTER = Converted(_imputer_record, _read_imputer)
