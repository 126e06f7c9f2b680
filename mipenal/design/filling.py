"""How a model fills the gaps of new or held-out rows: which columns may help, and which would give the outcome away."""

import math
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from .._checks import listing, suggestion
from .._typing import Seed
from ..exceptions import DataWarning, warn
from .design import Design

DRAWS = 100  # of each gap, so that a prediction depends little on the seed
MAX_CELLS = 20_000_000  # in all those draws together

Auxiliary = Iterable[Hashable] | Hashable | None


class Filling:
    """The way in which one model completes rows that it is to predict.

    Parameters
    ----------
    design : Design
    auxiliary : list, optional
        Further columns of the imputation that are known when a prediction is made.
    """

    def __init__(self, design: Design, auxiliary: Auxiliary = None) -> None:
        self.design = design
        self.auxiliary = _read_auxiliary(design, auxiliary)

    def with_derived(self, frame: pd.DataFrame) -> pd.DataFrame:
        """New rows with the made columns that they lack, as far as they have the sources."""
        return self.design.with_derived(frame)

    def complete(
        self, frame: pd.DataFrame, needed: Iterable[Hashable], rng: Seed, *, reads_offset: bool = True
    ) -> Sequence[pd.DataFrame]:
        """The table itself or, if the ``needed`` columns have gaps, draws of it. The k-th comes from chain k mod m.

        With ``reads_offset``, the model's offset column is completed too, if the table has it.
        """
        return _completed(self.design, list(needed), frame, reads_offset, self.auxiliary, rng)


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
