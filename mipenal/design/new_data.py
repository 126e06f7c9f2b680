"""The rows that a user gives to `predict`, read, completed and coded."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._typing import Array, PerRow, Seed, Tables
from ..data.align import align, check_frame
from ..data.polars_frames import as_pandas
from ..formula.row_values import is_column_name, named_frames, row_numbers
from ..formula.variables import NamedFrames
from ..sample.strata import Strata
from .arrays import as_frames
from .design import Design
from .drawn_rows import DrawnRows
from .filling import Auxiliary, Filling
from .model_rows import ModelRows, fitted_rows, model_rows

WHERE = "the new data"


def read_new_data(design: Design, new_data: Tables) -> list[pd.DataFrame]:
    new_data = as_pandas(new_data)
    if isinstance(new_data, pd.Series) and new_data.index.isin(design.spec.formula.predictor_columns).any():
        new_data = pd.DataFrame([new_data])  # one subject's row
    if isinstance(new_data, dict):
        new_data = pd.DataFrame({name: np.atleast_1d(values) for name, values in new_data.items()})
    if hasattr(new_data, "columns"):  # another library's table would be read by position, whatever its names
        check_frame(new_data, "new_data")
    frames = as_frames(new_data, "new_data", design.input_columns)
    for frame in frames:
        check_frame(frame, "new_data")
    return [align(frame, frames[0], f"imputation {d}") for d, frame in enumerate(frames, 1)]


def given_offset(design: Design, offset: PerRow, frames: NamedFrames) -> Array | None:
    """The (imputations, rows) offset that ``predict`` was given. A number is a constant, not the name of a column."""
    if offset is None or (is_column_name(offset) and offset == design.spec.offset_column):
        return None
    if isinstance(offset, numbers.Real) and not isinstance(offset, bool):
        offset = np.full(len(next(iter(frames.values()))), float(offset))
    return np.array([row_numbers("offset", offset, {where: frame}) for where, frame in frames.items()])


def require_offset(design: Design, offset: PerRow) -> None:
    if offset is None and isinstance(design.spec.offset, np.ndarray):
        raise ValueError("The model has an offset, so give that of the new rows with offset=.")


class NewData:
    """The `ModelRows` of ``new_data``, or of the fit's own data if that is None, for each of their imputations.

    Only the columns that ``terms`` are made from have to be present and, ``with_strata``, those of the strata. Without
    it their strata are not read. ``clamp`` is as in `model_rows`. Where the fit's rows were spread, each that was
    given stands once, unless ``every_copy`` is wanted.

    Attributes
    ----------
    filled : bool
        Whether the ``frames`` are draws of the gaps of one table.
    """

    def __init__(
        self,
        design: Design,
        terms: Array,
        new_data: Tables,
        *,
        offset: PerRow = None,
        strata: PerRow = None,
        with_strata: bool = False,
        auxiliary: Auxiliary = (),
        rng: Seed = 0,
        clamp: bool = False,
        every_copy: bool = False,
    ) -> None:
        self.design = design
        self.terms = terms
        self.clamp = clamp
        self.is_fitted_data = new_data is None
        self.filled = False
        filling = Filling(design, auxiliary)
        frames = design.data._core.frames if self.is_fitted_data else read_new_data(design, new_data)
        self._shown = None
        if self.is_fitted_data and not every_copy and design.spec.counting is not None:
            self._shown = design.spec.counting.representatives
            frames = design.data._core.frames.take(self._shown)
        self.frames: Sequence[pd.DataFrame] = frames
        self.index = frames[0].index
        self.offsets = None if offset is None else given_offset(design, offset, named_frames(frames, WHERE))
        self.strata = self._known_strata(strata) if with_strata else None
        if self.is_fitted_data:
            return
        self.frames = [filling.with_derived(frame) for frame in frames]
        design.require_rowwise(terms, self.frames)
        if len(frames) == 1:
            needed = dict.fromkeys([*design.columns_of(terms), *(self.strata.columns if self.strata else ())])
            self.frames = filling.complete(self.frames[0], needed, rng, reads_offset=self.offsets is None)
            self.filled = len(self.frames) > 1
        require_offset(design, offset)

    def _known_strata(self, given: PerRow) -> Strata | None:
        """The model's strata, with the ``given`` labels or columns in the place of its own."""
        known = self.design.spec.strata
        if known is None:
            if given is not None:
                raise ValueError("The model has no strata.")
            return None
        if given is not None:
            return replace(Strata.read(given, named_frames(self.frames, WHERE)), levels=known.levels)
        if not (known.columns or self.is_fitted_data):
            raise ValueError("The model has strata, so give those of the new rows with strata=.")
        return known

    def __len__(self) -> int:
        return len(self.frames)

    def __iter__(self) -> Iterator[ModelRows]:
        shape = len(self), len(self.index)
        offsets = [None] * len(self) if self.offsets is None else np.broadcast_to(self.offsets, shape)
        if isinstance(self.frames, DrawnRows):
            for draws in self.frames.batches():
                yield from self._drawn_rows(self.frames.stacked(draws), draws)
            return
        for d, offset in enumerate(offsets):
            yield self._fitted_rows(d, offset) if self.is_fitted_data else self._new_rows(self.frames[d], d, offset)

    def _where(self, d: int) -> str:
        """To the user, all draws of a table's gaps are that table."""
        return WHERE if self.filled or len(self) == 1 else f"imputation {d + 1}"

    def _fitted_rows(self, d: int, offset: Array | None) -> ModelRows:
        rows = fitted_rows(self.design, d, self.terms)
        if self._shown is not None:
            rows = rows.take(self._shown)
        if self.strata is not None and self.strata is not self.design.spec.strata:
            rows = rows._replace(strata=self.strata.numbers({self._where(d): self.frames[d]})[0])
        return rows if offset is None else rows._replace(offset=offset)

    def _drawn_rows(self, stacked: pd.DataFrame, draws: range) -> Iterator[ModelRows]:
        """Those of several draws of one table, which stand one below the other."""
        offset = None if self.offsets is None else self.offsets[0]
        try:
            rows = self._new_rows(stacked, 0, None if offset is None else np.tile(offset, len(draws)))
        except ValueError:
            for d in draws:  # so that the message counts the rows of one table
                self._new_rows(self.frames[d], d, offset)
            raise
        by_draw = (part.reshape(len(draws), len(self.index), *part.shape[1:]) for part in rows)
        yield from map(ModelRows._make, zip(*by_draw))

    def _new_rows(self, frame: pd.DataFrame, d: int, offset: Array | None) -> ModelRows:
        where = self._where(d)
        strata = np.zeros(len(frame), np.intp) if self.strata is None else self.strata.numbers({where: frame})[0]
        strata = np.resize(strata, len(frame))  # labels that were given for one table serve each of its stacked draws
        return model_rows(self.design, frame, where, self.terms, offset=offset, strata=strata, clamp=self.clamp)
