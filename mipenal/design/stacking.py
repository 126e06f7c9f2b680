"""The imputations of a model as the arrays that the solvers read."""

from collections.abc import Hashable, Iterator

import numpy as np

from .._typing import Array
from ..data.frames import Frames, varying_numbers
from ..data.listed import ListedFrames
from ..families.cells import CellTable
from ..families.response import Response
from ..families.rows import split_weights
from ..formula.coding import Coding
from ..formula.row_values import named_frames
from ..formula.writer import Writer
from ..sample.subjects import FollowUp
from ..solvers.stack import Stack, term_columns
from .specification import Specification, roles_of_options


def _columns_read(spec: Specification) -> tuple[set[Hashable], set[Hashable]]:
    """Those that are a term by themselves, and those from which something is computed."""
    plain: set[Hashable] = set()
    options = roles_of_options(spec.named, spec.offset, spec.strata)  # quicker than all roles, for a long formula
    needed = {*spec.formula.outcome.columns, *options.strata, *options.offset}
    for term in spec.formula.terms:
        if len(term) == 1 and term[0].code is None:
            plain.add(term[0].columns[0])
        else:
            needed.update(name for variable in term for name in variable.columns)
    return plain, needed


class ModelFrames:
    """The imputations as a model reads them.

    A column of floats that is only a term by itself needs no frames: its filled cells go straight into the design.
    Those columns are ``direct``, and the ``named`` frames all show them as they are in the first imputation.
    Frames that are held whole are read as they are, since finding their filled cells would take longer.
    """

    def __init__(self, spec: Specification, imputations: Frames) -> None:
        self.imputations = imputations
        self.are_whole = isinstance(imputations, ListedFrames)
        self.direct: set[Hashable] = set()
        self.varying: set[Hashable] = set()
        if not self.are_whole and imputations.cells:
            plain, needed = _columns_read(spec)
            self.direct = (plain - needed) & imputations.float_columns
            self.varying = imputations.cells.keys() & (needed | plain) - self.direct
            imputations = imputations.holding(imputations.cells.keys() - self.varying)
        self.named = named_frames(imputations)


def _designs(writer: Writer, frames: ModelFrames, block: Array) -> Iterator[Array]:
    """``block``, which holds the first imputation, and then again with the writer's columns of each of the others."""
    for d, (where, frame) in enumerate(frames.named.items()):
        if d > 0:
            writer.write(frame, where, block, changed_only=True)
        yield block


def _varying_cells(coding: Coding, frames: ModelFrames, block: Array) -> tuple[Array, Array, Array]:
    """Their rows, columns and (cells, m) values. ``block`` holds the first imputation; these cells are overwritten."""
    direct: dict[Hashable, int] = {}
    computed = []
    for t, term in enumerate(coding.terms):
        if frames.varying and not all(frames.varying.isdisjoint(variable.columns) for variable in term.variables):
            computed.append(t)
        elif term.variables and (names := term.variables[0].columns) and names[0] in frames.direct:
            direct[names[0]] = t
    rows, positions, values = frames.imputations.stacked_cells(list(direct))
    columns = coding.starts[list(direct.values())][positions]
    if not (varies := varying_numbers(values)).all():
        rows, columns, values = rows[varies], columns[varies], values[:, varies]
    if not computed:
        return rows, columns, values.T

    writer = coding.writer(np.array(computed))
    written = term_columns(coding.starts, np.array(computed))
    part = CellTable.of(design[:, written] for design in _designs(writer, frames, block))
    return np.append(rows, part.subjects), np.append(columns, written[part.columns]), np.vstack([values.T, part.values])


def _table(coding: Coding, frames: ModelFrames, counted: Array, centre: Array | None) -> tuple[CellTable, Array]:
    """The design of all imputations, and the centre that was subtracted from it.

    Unless it is given, the centre is the mean of the ``counted`` rows, since the others may hold codes that would swamp
    the digits of the rest.
    """
    every_term = np.arange(len(coding.terms))
    is_single = len(frames.named) == 1
    block = np.zeros((len(counted), len(coding.column_names)), order="C" if is_single else "F")
    with np.errstate(invalid="ignore", over="ignore"):
        where, first = next(iter(frames.named.items()))
        writer = coding.writer(every_term)
        writer.write(first, where, block)
        if centre is None:
            centre = np.zeros(block.shape[1])
            slopes = slice(int(coding.formula.intercept is not None), None)
            centre[slopes] = counted @ block[:, slopes] / counted.sum()
        if is_single:
            table = CellTable.of_one(block)
        elif frames.are_whole:
            table = CellTable.of(_designs(writer, frames, block))
        else:
            table = CellTable.of_cells(block, *_varying_cells(coding, frames, block))
        table.subtract(centre)
        if not table.is_in_range():
            for where, frame in named_frames(frames.imputations).items():
                coding.matrix(frame, where, every_term)  # names a gap
            raise ValueError("The design holds numbers too large to square. Rescale the largest columns.")
    return table, centre


def stack_of(
    spec: Specification,
    coding: Coding,
    frames: ModelFrames,
    response: Response,
    weights: Array,
    centre: Array | None = None,
) -> tuple[Stack, Array]:
    """The stack, and the centre of its columns. ``weights`` has a row for each imputation, or one for all."""
    weight, tilt = split_weights(weights)
    offset = spec.offsets(frames.named)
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
        repeats=spec.sampling.repeats,
        fold=np.zeros(len(weight), np.intp),
    )
    return stack, centre
