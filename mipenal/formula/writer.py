"""Writing the columns of a coding for a frame."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.columns import is_numeric
from .algebra import Term
from .encoder import Encoder
from .variables import Variable, complete_column

Block = list[tuple[Variable, Array | None]]


class CodedTerm(NamedTuple):
    """A term's columns. Each block is a product of variables, with a contrast matrix for the categorical ones.

    If some columns of the blocks are left out, ``kept`` holds the positions of the others.
    """

    name: str
    variables: Term
    column_names: Sequence[str]
    blocks: Sequence[Block]
    kept: Sequence[int] | None = None


class Coded(Protocol):
    """What is read of a coding."""

    terms: list[CodedTerm]
    starts: Array
    encoders: dict[Variable, Encoder]
    all_numeric: bool


def _as_slice(positions: Array) -> slice | Array:
    """Consecutive positions as a slice, which indexes without a copy."""
    if len(positions) and (np.diff(positions) == 1).all():
        return slice(positions[0], positions[-1] + 1)
    return positions


class Writer:
    """Writes the columns of some terms, frame after frame, for frames with one column order."""

    def __init__(self, coding: Coded, direct: Array, computed: Array) -> None:
        self.coding = coding
        self.computed = computed.tolist()
        self.names = [coding.terms[t].variables[0].columns[0] for t in direct.tolist()]
        self.targets = coding.starts[direct]
        self.target_columns = _as_slice(self.targets)
        self.sources: slice | Array | None = None

    def write(self, frame: pd.DataFrame, where: str, out: Array, changed_only: bool = False) -> None:
        """With ``changed_only``, ``out`` holds another imputation, and terms that never vary are left there."""
        self._copy_direct(frame, where, out)
        encoders = self.coding.encoders
        values: dict[Variable, Array] = {}
        for t in self.computed:
            term = self.coding.terms[t]
            if changed_only and not any(encoders[variable].varies for variable in term.variables):
                continue
            start = self.coding.starts[t]
            products: Iterable[Array] = (self._product(block, frame, where, values) for block in term.blocks)
            if term.kept is not None:
                products = [np.hstack(list(products))[:, list(term.kept)]]
            for product in products:
                stop = start + product.shape[1]
                out[:, start:stop] = product
                start = stop

    def _product(self, block: Block, frame: pd.DataFrame, where: str, values: dict[Variable, Array]) -> Array:
        """The columns of a block. ``values`` keeps each variable of the frame for the next blocks."""
        product = np.ones((len(frame), 1))
        for variable, contrast in block:
            if variable not in values:
                values[variable] = self.coding.encoders[variable](frame, where)
            part = values[variable] if contrast is None else contrast[values[variable]]
            # The columns of earlier variables vary fastest, as in patsy.
            pairs = part[:, :, None] * product[:, None, :]
            product = pairs.reshape(len(frame), -1)
        return product

    def _copy_direct(self, frame: pd.DataFrame, where: str, out: Array) -> None:
        if not self.names:
            return
        if self.sources is None:
            place = {name: j for j, name in enumerate(frame.columns.tolist())}
            positions = np.array([place.get(name, -1) for name in self.names])
            if (positions < 0).any():
                complete_column(frame, self.names[int(np.argmax(positions < 0))], where)
            self.sources = _as_slice(positions)
        # A frame of nothing but numbers is usually one array already, and slicing that is quicker than iloc.
        whole = self.coding.all_numeric and 2 * len(self.names) > frame.shape[1]
        block = frame.to_numpy()[:, self.sources] if whole else frame.iloc[:, self.sources].to_numpy()
        if block.dtype.kind in "fiub":
            out[:, self.target_columns] = block
            return
        for name, target in zip(self.names, self.targets):
            column = complete_column(frame, name, where)
            if not is_numeric(column) and column.to_numpy().dtype.kind not in "fiub":
                raise ValueError(f"Column {name!r} should hold numbers, but holds text in {where}.")
            out[:, target] = column.to_numpy(dtype=float)
