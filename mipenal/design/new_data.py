"""Design rows to predict for."""

import math
import numbers
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._checks import listing, suggestion
from .._typing import Array, PerSubject, Seed, Tables
from ..data.align import align, check_frame
from ..data.polars_frames import as_pandas
from ..exceptions import DataWarning, warn
from ..formula.row_values import is_column_name, named_frames, per_subject
from ..formula.variables import Frames
from ..sample.strata import Strata
from .arrays import as_frames
from .design import Design
from .model_rows import ModelRows, model_rows

DRAWS = 100  # of each gap, so that a prediction depends little on the seed
MAX_CELLS = 20_000_000  # in all those draws together

Auxiliary = Iterable[Hashable] | Hashable | None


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


def _read_auxiliary(design: Design, auxiliary: Auxiliary) -> list[Hashable]:
    if auxiliary is None:
        return []
    names = list(auxiliary) if isinstance(auxiliary, Iterable) and not isinstance(auxiliary, str) else [auxiliary]
    formula = design.spec.formula
    for name in names:
        if name in formula.outcome.columns and name not in formula.predictor_columns:
            raise ValueError(f"auxiliary names the outcome, {name!r}. A prediction must not see its own outcome.")
        if (imputer := design.data.imputer) is None:
            raise ValueError("auxiliary helps to fill gaps, which needs imputations straight from mipenal.impute().")
        if name not in imputer.table.names:
            known = suggestion(name, imputer.table.names)
            raise ValueError(f"auxiliary names {name!r}, which took no part in the imputation.{known}")
    return names


def _completed(
    design: Design,
    needed: list[Hashable],
    frame: pd.DataFrame,
    reads_offset: bool,
    auxiliary: list[Hashable],
    rng: Seed,
) -> list[pd.DataFrame]:
    """The table itself or, if it has gaps that matter, imputations of it. The k-th comes from chain k mod m."""
    if lacking := [name for name in [*needed, *auxiliary] if name not in frame]:
        raise ValueError(f"Column {lacking[0]!r} is missing from the new data.{suggestion(lacking[0], frame.columns)}")
    offset = design.spec.offset_column
    offsets = [offset] if reads_offset and offset is not None and offset in frame else []
    if not (gaps := [name for name in dict.fromkeys([*needed, *offsets]) if frame[name].hasnans]):
        return [frame]
    if not design.has_data:
        raise ValueError(
            f"The new data have missing values in {listing(gaps)}. Filling them needs the fit's data, which were "
            "removed. Predict complete rows, or use a result that has its data."
        )
    if (imputer := design.data.imputer) is None:
        raise ValueError(
            f"The new data have missing values in {listing(gaps)}. They are filled only if the fit's imputations came "
            "straight from mipenal.impute(); otherwise pass imputations of the new rows, such as imputer.transform's."
        )

    predictors = [*design.spec.formula.predictor_columns, *design.spec.strata_columns]
    # Any other column may give the outcome away, as the time of follow-up does, also when it is the exposure.
    usable = _with_sources(design, [*needed, *predictors, *auxiliary], predictors)
    shown = frame.loc[:, frame.columns.isin(usable)].copy()
    hides_offset = bool(offsets) and offset not in usable
    if hides_offset and offset in gaps:
        # Its gaps must be filled too, so it and its sources are shown in those rows alone.
        lacks_offset = frame[offset].isna().to_numpy()
        for name in _with_sources(design, offsets, predictors):
            if name in frame and name not in usable:
                shown[name] = frame[name].where(lacks_offset)
    if unreadable := [name for name in imputer.unreadable(shown) if name not in [*needed, *offsets]]:
        warn(f"The gaps are filled without {listing(unreadable)}, whose values the imputer does not know.", DataWarning)
    completed = _draws(design, shown.drop(columns=unreadable), predictors, rng)
    if hides_offset:  # the offsets that were given go back in
        given = frame[offset].array
        for own in completed:
            own[offset] = own[offset].where(given.isna(), given) if offset in gaps else given
    return completed


def _with_sources(design: Design, names: list[Hashable], predictors: list[Hashable]) -> list[Hashable]:
    """These columns, and what the imputer's rules read to fill them without giving the outcome away."""
    outcome = [name for name in design.spec.formula.outcome.columns if name not in predictors]
    return [*names, *design.data.imputer.rule_columns(names, outcome)]


def _draws(design: Design, frame: pd.DataFrame, predictors: list[Hashable], rng: Seed) -> list[pd.DataFrame]:
    """About ``DRAWS`` imputations of the frame."""
    imputer = design.data.imputer
    # Rows that are alike get the same draws, and so the same prediction.
    alike = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    _, distinct, position = np.unique(alike, return_index=True, return_inverse=True)
    in_order = np.argsort(distinct)
    distinct = distinct[in_order]
    position = np.argsort(in_order)[position]
    n = len(distinct)
    repeats = max(2, min(math.ceil(DRAWS / imputer.m), MAX_CELLS // (imputer.m * frame.size)))
    tiled = imputer.fill_for_model(frame.take(np.tile(distinct, repeats)), predictors, rng, repeats).stored_frames
    return [filled.take(r * n + position).set_axis(frame.index) for r in range(repeats) for filled in tiled]


def given_offset(design: Design, offset: PerSubject, frames: Frames) -> Array | None:
    """The (imputations, rows) offset that ``predict`` was given. A number is a constant, not the name of a column."""
    if offset is None or (is_column_name(offset) and offset == design.spec.offset_column):
        return None
    if isinstance(offset, numbers.Real) and not isinstance(offset, bool):
        offset = np.full(len(next(iter(frames.values()))), float(offset))
    return np.array([per_subject("offset", offset, {where: frame}) for where, frame in frames.items()])


def require_offset(design: Design, offset: PerSubject) -> None:
    if offset is None and isinstance(design.spec.offset, np.ndarray):
        raise ValueError("The model has an offset, so give that of the new rows with offset=.")


class NewRows:
    """The subjects of ``new_data``, or those of the fit, in one or more imputations.

    Only the columns that ``terms`` are made from, and the ``further_columns``, have to be present.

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
        offset: PerSubject,
        rng: Seed,
        auxiliary: Auxiliary = (),
        further_columns: Iterable[Hashable] = (),
    ) -> None:
        self.design = design
        self.terms = terms
        self.is_own = new_data is None
        self.filled = False
        helpers = _read_auxiliary(design, auxiliary)
        self.frames = design.data.stored_frames if self.is_own else read_new_data(design, new_data)
        self.index = self.frames[0].index
        self.offsets = given_offset(design, offset, named_frames(self.frames, "the new data"))
        if self.is_own:
            return
        self.frames = [design.with_derived(frame) for frame in self.frames]
        design.coding.require_rowwise(terms, self.frames)
        if len(self.frames) == 1:
            needed = list(dict.fromkeys([*design.columns_of(terms), *further_columns]))
            self.frames = _completed(design, needed, self.frames[0], self.offsets is None, helpers, rng)
            self.filled = len(self.frames) > 1
        require_offset(design, offset)

    def __len__(self) -> int:
        return len(self.frames)

    def strata(self, given: PerSubject) -> Array:
        """The (imputations, rows) number of each row's stratum. ``given`` takes the place of the model's columns."""
        known = self.design.spec.strata
        frames = named_frames(self.frames, "the new data")
        if known is None:
            if given is not None:
                raise ValueError("The model has no strata.")
            return np.zeros((len(frames), len(self.index)), np.intp)
        if given is not None:
            known = replace(Strata.read(given, frames), levels=known.levels)
        elif not (known.columns or self.is_own):
            raise ValueError("The model has strata, so give those of the new rows with strata=.")
        return known.numbers(frames)

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        """Each imputation's columns of ``terms``, and its offset. They are centred if an intercept makes up for it."""
        design = self.design
        columns = design.columns(self.terms)
        centre = design.centre[columns]
        for d, (where, frame) in enumerate(named_frames(self.frames, "the new data").items()):
            if self.offsets is None:
                offset = design.spec.offsets({where: frame})[0]
            else:
                offset = self.offsets[d % len(self.offsets)]
            if self.is_own:
                x = design.stack.table.imputation(d, columns)
                yield (x if design.has_intercept else x + centre), offset
            else:
                x = design.coding.matrix(frame, where, self.terms)[:, columns]
                yield (x - centre if design.has_intercept else x), offset


class NewData:
    """The `ModelRows` of ``new_data``, or of the fit's own data if that is None, for each of their imputations.

    Only the columns that ``terms`` are made from have to be present and, ``with_strata``, those of the strata. Without
    it every row is in stratum zero. ``clamp`` is as in `model_rows`.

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
        offset: PerSubject = None,
        strata: PerSubject = None,
        with_strata: bool = False,
        auxiliary: Auxiliary = (),
        rng: Seed = 0,
        clamp: bool = False,
    ) -> None:
        self.design = design
        self.terms = terms
        self.clamp = clamp
        self.is_fitted_data = new_data is None
        self.filled = False
        helpers = _read_auxiliary(design, auxiliary)
        self.frames = design.data.stored_frames if self.is_fitted_data else read_new_data(design, new_data)
        self.index = self.frames[0].index
        self.offsets = given_offset(design, offset, self._named_frames)
        if not self.is_fitted_data:
            self.frames = [design.with_derived(frame) for frame in self.frames]
            design.coding.require_rowwise(terms, self.frames)
            if len(self.frames) == 1:
                strata_columns = design.spec.strata_columns if with_strata and strata is None else ()
                needed = list(dict.fromkeys([*design.columns_of(terms), *strata_columns]))
                self.frames = _completed(design, needed, self.frames[0], self.offsets is None, helpers, rng)
                self.filled = len(self.frames) > 1
            require_offset(design, offset)
        self.strata = self._read_strata(strata) if with_strata else None

    @property
    def _named_frames(self) -> Frames:
        return named_frames(self.frames, "the new data")

    def _read_strata(self, given: PerSubject) -> Array | None:
        """The (imputations, rows) number of each row's stratum. ``given`` takes the place of the model's columns."""
        known = self.design.spec.strata
        if known is None:
            if given is not None:
                raise ValueError("The model has no strata.")
            return None
        if given is not None:
            known = replace(Strata.read(given, self._named_frames), levels=known.levels)
        elif not (known.columns or self.is_fitted_data):
            raise ValueError("The model has strata, so give those of the new rows with strata=.")
        return known.numbers(self._named_frames)

    def __len__(self) -> int:
        return len(self.frames)

    def __iter__(self) -> Iterator[ModelRows]:
        design = self.design
        shape = len(self), len(self.index)
        strata = np.broadcast_to(np.intp(0), shape) if self.strata is None else self.strata
        offsets = [None] * len(self) if self.offsets is None else np.broadcast_to(self.offsets, shape)
        for d, (where, frame) in enumerate(self._named_frames.items()):
            if self.is_fitted_data:  # the design has coded them already
                x = design.stack.table.imputation(d, design.columns(self.terms))
                yield ModelRows(x, design.stack.offset[d] if self.offsets is None else offsets[d], strata[d])
            else:
                yield model_rows(
                    design, frame, where, self.terms, offset=offsets[d], strata=strata[d], clamp=self.clamp
                )
