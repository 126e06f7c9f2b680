"""How a frame becomes the rows of a model. The convention is the same for every family."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..formula.coding import Coding
from ..formula.splines import clamped_splines
from ..solvers.stack import term_columns
from .design import Design


class ModelRows(NamedTuple):
    """One table as a model sees it.

    Attributes
    ----------
    x : (rows, columns)
        The columns of some terms, less the design's centre.
    offset : (rows,)
    strata : (rows,)
        The number of each row's stratum, which is zero in a model without strata.
    """

    x: Array
    offset: Array
    strata: Array

    def take(self, rows: Array) -> "ModelRows":
        return ModelRows(self.x[rows], self.offset[rows], self.strata[rows])


def model_columns(coding: Coding, frame: pd.DataFrame, where: str, terms: Array, clamp: bool = False) -> Array:
    """The columns of some terms, in the data's units. ``where`` names the frame in messages.

    A value beyond the bounds of a B-spline is an error or, with ``clamp``, counts as the bound.
    """
    with clamped_splines(clamp):
        return coding.matrix(frame, where, terms)[:, term_columns(coding.starts, terms)]


def model_rows(
    design: Design,
    frame: pd.DataFrame,
    where: str,
    terms: Array,
    *,
    offset: Array | None = None,
    strata: Array | None = None,
    clamp: bool = False,
) -> ModelRows:
    """The rows of a complete frame. The ``offset`` and the ``strata`` are read from it unless they are given."""
    spec = design.spec
    x = model_columns(design.coding, frame, where, terms, clamp)
    x -= design.centre[term_columns(design.coding.starts, terms)]
    if offset is None:
        offset = spec.offsets({where: frame})[0]
    if strata is None:
        strata = np.zeros(len(frame), np.intp) if spec.strata is None else spec.strata.numbers({where: frame})[0]
    return ModelRows(x, offset, strata)


def fitted_rows(design: Design, d: int, terms: Array) -> ModelRows:
    """The `model_rows` of the design's own imputation d, which it has coded already."""
    sample = design.sample
    strata = np.zeros(sample.n, np.intp) if sample.strata is None else sample.strata[d]
    return ModelRows(design.stack.table.imputation(d, design.columns(terms)), sample.offset[d], strata)
