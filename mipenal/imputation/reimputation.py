"""Imputing a part of an analysis' rows again, from scratch, as validation and sample splitting need it."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.imputed import ImputedData
from ..design.specification import Specification
from ..exceptions import quiet
from .encoded_table import Table
from .imputer import impute_table
from .recipe import Recipe

SWEEPS = 10


@dataclass(frozen=True, kw_only=True)
class Reimputation:
    """The imputation behind some data, ready to be repeated on any of their rows.

    Attributes
    ----------
    gaps : DataFrame
        The table before imputation.
    """

    data: ImputedData
    gaps: pd.DataFrame
    outcome: tuple[Hashable, ...]
    recipe: Recipe | None = None

    @classmethod
    def of(cls, spec: Specification, data: ImputedData) -> "Reimputation":
        """``spec`` and ``data`` are those of the whole table, before any subset."""
        formula = spec.formula
        if data.imputer is None and data.m == 1:
            return cls(data=data, gaps=data.stored_frames[0], outcome=formula.outcome.columns)
        if spec.sampling.weights_vary:
            raise ValueError(
                "The weights differ between imputations, and cannot be made again for new ones. Give reimpute=False."
            )
        if data.imputer is not None:
            return cls(data=data, gaps=data.stored_original, outcome=formula.outcome.columns)
        gaps = data.stored_frames[0].mask(data.imputed.to_numpy())
        unfilled = [name for name, column in data.stored_frames[0].items() if column.hasnans]
        recipe = Recipe(
            methods=dict.fromkeys(name for name in unfilled if name not in formula.predictor_columns),
            factors=formula.factor_columns,
            outcome=formula.outcome.columns,
            survival=None if formula.survival is None else formula,
        )
        with quiet():
            return cls(data=data, gaps=gaps, outcome=formula.outcome.columns, recipe=Table(gaps, recipe).recipe)

    @property
    def is_foreign(self) -> bool:
        """Whether another program made the imputations, so that the defaults of `impute` stand in for its model."""
        return self.recipe is not None

    def impute(self, rows: Array, rng: np.random.Generator) -> ImputedData:
        """Imputations of some rows, which have seen no others. The copies of a row are imputed as one."""
        data = self.data
        if data.imputer is None and self.recipe is None:
            return data.take_subjects(rows)
        distinct, copies = np.unique(rows, return_inverse=True)
        if self.recipe is not None:
            part = impute_table(Table(self.gaps.take(distinct), self.recipe), data.m, SWEEPS, rng)
        else:
            part = data.imputer.repeat(self.gaps, distinct, self.outcome, rng)
        if np.array_equal(distinct, rows):
            return part
        repeated = part.take_subjects(copies)
        repeated.imputer = part.imputer
        return repeated
