"""What a published equation must know of the data: how large the numbers get, and which columns are flags."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.columns import plain
from ..data.history import History
from ..families.links import Identity
from ..formula.coding import Coding
from ..solvers.stack import Stack


class Extents(NamedTuple):
    """Each is a power of two, and so is nobody's value.

    Attributes
    ----------
    columns
        No column, in the data's units, is larger in size.
    unit
        The size of a large change in the linear predictor: the outcome's spread, or one on the scale of a ratio.
    """

    columns: Array
    unit: float


def find_extents(stack: Stack, centre: Array) -> Extents:
    table = stack.table
    largest = np.maximum(table.shared.max(axis=0), -table.shared.min(axis=0))
    np.maximum.at(largest, table.columns, np.abs(table.values).max(axis=1))
    spread = stack.y.std() if isinstance(stack.family.link, Identity) and not stack.family.outcome.has_times else 1.0
    return Extents(2.0 ** np.frexp(largest + np.abs(centre))[1], float(2.0 ** (np.frexp(spread)[1] - 1)))


def find_flags(coding: Coding, history: History, frame: pd.DataFrame) -> tuple[Hashable, ...]:
    """The columns of true and false that the formula, or a rule behind it, computes with."""
    names = list(dict.fromkeys(name for variable in coding.encoders for name in variable.columns))
    ruled = [name for name in history.columns if history[name].rule is not None]
    names += [source for name in ruled for source in history[name].sources]
    return tuple(name for name in dict.fromkeys(names) if name in frame and plain(frame[name]).dtype == bool)
