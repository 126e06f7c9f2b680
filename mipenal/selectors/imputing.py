"""Selectors that also take one incomplete table.

Such a model needs a design before anything is imputed: for the names and coding of its columns, and to search among
terms. So its first design is built on *stand-ins*, random observed values in every gap. They only give the design its
shape. No estimate is made from them: a fit uses either the observed cells alone, or proper imputations.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._parallel import threads
from ..data.imputations import Imputations
from ..data.imputed import ImputedData, wrap
from ..design.design import Design
from ..design.specification import Specification
from ..exceptions import require_data
from ..fitting.model import ModelCore
from ..fitting.options import Run
from ..imputation.chain import random_fill
from ..imputation.encoded_table import Table
from ..imputation.for_model import SWEEPS, table_of_predictors
from ..imputation.imputer import impute_table
from ..results.selection import Selector


def _incomplete_frame(spec: Specification, data: ImputedData) -> pd.DataFrame | None:
    """The data's one table, if the model's columns have gaps in it. Rows outside a subset may have them."""
    if data.m > 1:
        return None
    frame = data._core.frames[0]
    gaps = frame.loc[:, frame.columns.isin(spec.roles.used)].isna().to_numpy().any(axis=1)
    if spec.subset is not None:
        gaps &= spec.subset.holds(frame)
    return frame if gaps.any() else None


class ImputingSelector(Selector):
    """Given one table with gaps, it imputes the raw columns of the formula when it is fitted."""

    def _first_design(self, spec: Specification, data: ImputedData) -> Design:
        if (frame := _incomplete_frame(spec, data)) is None:
            return Design(spec, data)
        spec.formula.require_own_columns(len(frame), "Imputing")
        if spec.subset is not None:
            raise ValueError(f"With subset=, {type(self).__name__} needs imputations. Call mipenal.impute() first.")
        if spec.has_trials:
            raise ValueError(
                f"With trials=, {type(self).__name__} needs imputations. Call mipenal.impute() first, with formula=, "
                "family='binomial' and trials=."
            )
        if spec.counting is not None and spec.sampling.names_repeats:
            raise ValueError(
                "The subjects that share their rows need draws of their own. Repeat the rows, give each copy of a "
                "subject its own label, and leave out frequency=."
            )
        table = table_of_predictors(spec, frame, list(spec.roles.predictors))
        stand_ins = table.completed([random_fill(table.plan, np.random.default_rng(0))])
        return Design(spec, wrap(replace(Imputations.of(stand_ins, frame), labels=data.labels)))


class PartlyImputed(NamedTuple):
    """Imputations of the columns of some terms, and a design that is valid for those terms alone."""

    design: Design
    data: ImputedData  # in which the other columns keep their gaps

    def give_warnings(self) -> None:
        """Warn of imputations that the selector made. The user has seen the warnings of given ones."""
        were_given = self.data is self.design.data
        if self.data.imputer is not None and not were_given:
            self.data.imputer._core.give_warnings()


class SelfImputation:
    """The imputations that an `ImputingSelector` makes for its model's roles, or those that it was given.

    Attributes
    ----------
    frame : DataFrame or None
        The model's incomplete table, if it has one. Its first design then holds stand-ins.
    """

    def __init__(self, model: ModelCore) -> None:
        self.model = model
        self.given = require_data(model.data)
        self.frame = _incomplete_frame(model.spec, self.given)

    @cached_property
    def table(self) -> Table | None:
        """The imputation model of all the formula's columns."""
        spec = self.model.spec
        with threads(1):
            return None if self.frame is None else table_of_predictors(spec, self.frame, list(spec.roles.predictors))

    def _impute(self, table: Table, m: int, run: Run, progress: bool | None) -> Imputations:
        return replace(impute_table(table, m, SWEEPS, run.rng, run.n_jobs, progress), labels=self.given.labels)

    def design(self, m: int, run: Run) -> Design:
        """The design of m imputations of all columns."""
        if self.table is None:
            return self.model.design
        data = self._impute(self.table, m, run, run.progress)
        data.imputer._core.give_warnings()
        with threads(1):
            return self._like_first(wrap(data))

    def _like_first(self, data: ImputedData, same_coding: bool = False) -> Design:
        """A design of other imputations, whose terms have the numbers that they have in the first."""
        first = self.model.design
        design = Design(self.model.spec, data, first.coding if same_coding else None)
        if design.coding.absorbed != first.coding.absorbed:
            design = Design(self.model.spec, data, first.coding)
        design.knot_cautions = first.knot_cautions
        return design

    def of_terms(self, terms: list[int], m: int, run: Run, same_coding: bool = False) -> PartlyImputed:
        """Impute the columns of some terms alone. With ``same_coding``, knots and levels are the first design's."""
        first = self.model.design
        if self.frame is None:
            return PartlyImputed(first, first.data)
        data = self._impute(table_of_predictors(self.model.spec, self.frame, first.columns_of(terms)), m, run, False)
        # A design needs every column complete, so those of the other terms keep their stand-ins.
        stand_ins = first.data._core
        frames = [stand_ins.frames[0].copy(deep=False) for _ in range(m)]
        for name in data.frames.cells:
            for d, frame in enumerate(frames):
                frame.isetitem(frame.columns.get_loc(name), data.frames.column(name, d).array)
        mixed = replace(stand_ins.with_frames(frames), imputer=data.imputer)
        return PartlyImputed(self._like_first(wrap(mixed), same_coding), wrap(data))
