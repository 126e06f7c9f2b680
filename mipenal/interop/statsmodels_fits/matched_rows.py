"""Which row of each fit's predictions belongs to which subject. As everywhere, rows are matched by index."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ...data.align import align_rows
from ...exceptions import DataWarning, warn
from .single_fit import FitModel

# Two imputations of a column may hold the same values by chance, but not with so many rows changed.
_MOVED_SHARE = 0.5
_MOVED_ROWS = 20


def row_orders(labels: Sequence[Any], what: str) -> list[Array | None]:
    """For each imputation, the positions of the first one's rows, or None where they are in place already."""
    first = labels[0]
    orders: list[Array | None] = []
    for d, index in enumerate(labels, 1):
        is_labelled = isinstance(first, pd.Index) and isinstance(index, pd.Index)
        # The parts of a long table share no label, and so have only their order to go by.
        if not is_labelled or index.equals(first) or not index.isin(first).any():
            orders.append(None)
        else:
            positions = pd.Series(np.arange(len(index)), index)
            orders.append(align_rows(positions, first, f"imputation {d} of {what}").to_numpy())
    return orders


def in_first_order(values: Array, order: Array | None) -> Array:
    return values if order is None else values[order]


def _is_reordering(index: pd.Index, labels: Any) -> bool:
    if not (isinstance(labels, pd.Index) and labels.is_unique and len(index) == len(labels)):
        return False
    return bool(labels.isin(index).all())


def offset_in_order(offset: Any, labels: Any, order: Array | None) -> Any:
    """An offset for the first imputation's rows, whose ``labels`` these are, in the order of another one's."""
    if offset is None or isinstance(offset, str) or np.size(offset) == 1:
        return offset
    if isinstance(offset, pd.Series) and _is_reordering(offset.index, labels):
        offset = offset.loc[labels]
    values = np.asarray(offset, dtype=float)
    return values if order is None or values.shape != order.shape else values[np.argsort(order)]


def question_order(models: Sequence[FitModel], orders: Sequence[Array | None]) -> None:
    """Warn where sorting and reset_index, or arrays, have left the rows in another order under the same labels."""
    first = _columns(models[0])
    for d, (model, order) in enumerate(zip(models[1:], orders[1:]), 2):
        for ours, theirs in zip(first, _columns(model)):
            theirs = in_first_order(theirs, order)
            if ours.shape != theirs.shape or np.count_nonzero(ours != theirs) < max(
                _MOVED_SHARE * len(ours), _MOVED_ROWS
            ):
                continue
            if np.array_equal(np.sort(ours), np.sort(theirs)):
                warn(
                    f"Fits 1 and {d} hold the same values in another order, and their index does not say which rows "
                    "belong together, so the predictions mix subjects. Keep the index when you sort, or give the "
                    "imputations as new_data.",
                    DataWarning,
                )
                return


def _columns(model: FitModel) -> list[Array]:
    return [np.asarray(model.endog), *np.asarray(model.exog).T]
