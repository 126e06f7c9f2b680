"""Selectors that also take one incomplete table.

Such a model needs a design before anything is imputed: for the names and coding of its columns, and to search among
terms. So its first design is built on *stand-ins*, random observed values in every gap. They only give the design its
shape. No estimate is made from them: a fit uses either the observed cells alone, or proper imputations.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._parallel import threads
from .._typing import Array
from ..data.imputed import ImputedData
from ..design.design import Design
from ..design.specification import Specification
from ..fitting.options import Run
from ..formula.algebra import term_name
from ..imputation.chain import random_fill
from ..imputation.column_choice import MAX_LEVELS
from ..imputation.encoded_table import Table as ImputationTable
from ..imputation.imputer import impute_table
from ..imputation.recipe import Recipe
from ..results.selection import Selector
from ..storage import shallow_copy

SWEEPS = 10


def _extras(spec: Specification, frame: pd.DataFrame) -> dict[str, Array]:
    """What the analysis uses beyond the raw columns. Imputing without it would weaken the estimates."""
    extras = {}
    if spec.sampling.weights is not None:
        extras["<weights>"] = spec.sampling.weights
    if isinstance(spec.offset, np.ndarray):
        extras["<offset>"] = spec.offset
    if spec.strata is not None and spec.strata.labels is not None:
        codes, levels = pd.factorize(spec.strata.labels)
        if len(levels) <= MAX_LEVELS:
            extras |= {f"<stratum {k}>": (codes == k) * 1.0 for k in range(1, len(levels))}
    if spec.formula.survival is not None:
        return extras  # the table computes what stands for that outcome
    outcome = spec.formula.outcome
    sources = [*outcome.columns, spec.offset_column]
    if any(name in frame and frame[name].hasnans for name in sources if name is not None):
        return extras  # what is made from columns with gaps is not known beforehand
    frames = {"the data": frame}
    response = spec.varying_response(frames)
    own = spec.family.imputation_predictors(response, spec.offsets(frames)[0])
    if not own and outcome.code:
        own = {"<outcome>": response.values[0]}
    return extras | own


def table_of(spec: Specification, frame: pd.DataFrame, predictors: list[Hashable]) -> ImputationTable:
    """The imputation model of some predictors, with the outcome and any offset."""
    outcome = spec.formula.outcome.columns
    offset = spec.offset_columns
    kept_terms = [term for term in spec.formula.terms if term_name(term) in spec.keep]
    kept = {column for term in kept_terms for variable in term for column in variable.columns}
    strata = [name for name in spec.strata_columns if frame[name].hasnans or frame[name].nunique() <= MAX_LEVELS]
    used = {*outcome, *offset, *strata, *predictors}
    recipe = Recipe(
        methods={name: None for name in frame.columns if name not in used},
        keep=[*offset, *strata, *(name for name in predictors if name in kept)],
        factors=[*spec.formula.factor_columns, *strata],
        trusted=True,
        outcome=outcome,
        survival=None if spec.formula.survival is None else spec.formula,
    )
    return ImputationTable(frame, recipe, _extras(spec, frame))


class PartlyImputed(NamedTuple):
    """Imputations of the columns of some terms, and a design that is valid for those terms alone."""

    design: Design
    data: ImputedData  # in which the other columns keep their gaps

    def give_warnings(self) -> None:
        """Those of imputations that the selector made. The user has seen those of the ones that it was given."""
        were_given = self.data is self.design.data
        if self.data.imputer is not None and not were_given:
            self.data.imputer.give_warnings()


class ImputingSelector(Selector):
    """Given one table with gaps, it imputes the raw columns of the formula when it is fitted.

    Then ``table`` is the imputation model of all those columns, and ``design`` holds stand-ins. Given imputations,
    ``table`` is None and ``design`` holds them.
    """

    table: ImputationTable | None = None

    def _first_design(self, spec: Specification, data: ImputedData) -> Design:
        frame = data.stored_frames[0]
        predictors = spec.formula.predictor_columns
        deciding = () if spec.subset is None else spec.subset.columns
        used = frame.columns.isin([*spec.formula.outcome.columns, *predictors, *spec.reserved, *deciding])
        if data.m > 1 or not frame.loc[:, used].isna().to_numpy().any():
            return Design(spec, data)
        spec.formula.require_own_columns(len(frame), "Imputing")
        if spec.subset is not None:
            raise ValueError(f"With subset=, {type(self).__name__} needs imputations. Call mipenal.impute() first.")
        self.table = table_of(spec, frame, predictors)
        stand_ins = self.table.fill(frame, [random_fill(self.table.plan, np.random.default_rng(0))])
        return Design(spec, ImputedData.from_aligned(stand_ins, frame))

    def without_data(self, design: Design | None = None) -> "ImputingSelector":
        return shallow_copy(super().without_data(design), table=None)

    def imputed_design(self, m: int, run: Run) -> Design:
        """The design of m imputations of all columns.

        :meta private:
        """
        if self.table is None:
            return self._core.design
        data = impute_table(self.table, m, SWEEPS, run.rng, run.n_jobs, run.progress)
        data.imputer.give_warnings()
        with threads(1):
            return Design(self._core.spec, data)

    def partly_imputed(self, terms: list[int], m: int, run: Run, same_coding: bool = False) -> PartlyImputed:
        """Impute the columns of some terms alone. With ``same_coding``, knots and levels are those of ``design``.

        :meta private:
        """
        if self.table is None:
            return PartlyImputed(self._core.design, self._core.design.data)
        table = table_of(self._core.spec, self.table.frame, self._core.design.columns_of(terms))
        data = impute_table(table, m, SWEEPS, run.rng, run.n_jobs)
        # A design needs every column complete, so those of the other terms keep their stand-ins.
        frames = [self._core.design.data[0] for _ in range(m)]
        for name in data.imputer.methods:
            for frame, imputed in zip(frames, data.stored_frames):
                frame.isetitem(frame.columns.get_loc(name), imputed[name].array)
        mixed = ImputedData.from_aligned(frames, table.frame, data.imputer)
        return PartlyImputed(Design(self._core.spec, mixed, self._core.design.coding if same_coding else None), data)
