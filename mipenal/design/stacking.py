"""The imputations of a model as the arrays that the solvers read."""

from collections.abc import Iterator

import numpy as np

from .._typing import Array
from ..families.cells import CellTable
from ..families.response import Response
from ..families.rows import split_weights
from ..formula.coding import Coding
from ..formula.variables import Frames
from ..sample.subjects import FollowUp
from ..solvers.stack import Stack
from .specification import Specification


def _table(coding: Coding, frames: Frames, counted: Array, centre: Array | None) -> tuple[CellTable, Array]:
    """The design of all imputations, and the centre that was subtracted from it.

    Unless it is given, the centre is the mean of the ``counted`` rows, since the others may hold codes that would swamp
    the digits of the rest.
    """
    every_term = np.arange(len(coding.terms))
    found = np.zeros(len(coding.column_names)) if centre is None else centre

    def designs() -> Iterator[Array]:
        writer = coding.writer(every_term)
        block = np.zeros((len(counted), len(found)), order="F" if len(frames) > 1 else "C")
        for d, (where, frame) in enumerate(frames.items()):
            writer.write(frame, where, block, changed_only=d > 0)
            if d == 0 and centre is None:
                slopes = slice(int(coding.formula.intercept is not None), None)
                found[slopes] = counted @ block[:, slopes] / counted.sum()
            yield block

    with np.errstate(invalid="ignore", over="ignore"):
        table = CellTable.of(designs(), len(frames))
        table.subtract(found)
        if not table.is_in_range():
            for where, frame in frames.items():
                coding.matrix(frame, where, every_term)  # names a gap
            raise ValueError("The design holds numbers too large to square. Rescale the largest columns.")
    return table, found


def stack_of(
    spec: Specification, coding: Coding, frames: Frames, response: Response, weights: Array, centre: Array | None = None
) -> tuple[Stack, Array]:
    """The stack, and the centre of its columns. ``weights`` has a row for each imputation, or one for all."""
    weight, tilt = split_weights(weights)
    offset = spec.offsets(frames)
    has_intercept = spec.formula.intercept is not None
    # An intercept absorbs a shift of the columns, and a likelihood that can have none ignores it. Others do neither.
    if spec.family.has_intercept and not has_intercept:
        centre = np.zeros(len(coding.column_names))
    table, centre = _table(coding, frames, weight > 0, centre)
    stack = Stack(
        family=spec.family,
        table=table,
        starts=coding.starts,
        has_intercept=has_intercept,
        response=response,
        offset=offset,
        weight=weight,
        tilt=tilt,
        portion=spec.sampling.portions(FollowUp.of(response), weight > 0),
        fold=np.zeros(len(weight), np.intp),
    )
    return stack, centre
