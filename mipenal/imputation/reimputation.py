"""Imputing a part of an analysis' rows again, from scratch, as validation and sample splitting need it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.imputations import Imputations
from ..data.imputed import ImputedData, wrap
from ..design.specification import Specification
from ..exceptions import quiet
from .encoded_table import Table
from .for_model import SWEEPS, table_of_all_columns
from .imputer import Imputer, impute_table


@dataclass(frozen=True, kw_only=True)
class Reimputation:
    """The imputation behind some data, ready to be repeated on any of their rows.

    Attributes
    ----------
    gaps : DataFrame
        The table before imputation.
    outcome : tuple
        The columns of the analysis' outcome.
    stand_in : Table or None
        The defaults of `impute` for the analysis, if the data's imputation cannot be repeated.
    trial_rows : Array or None
        As in `Sampling`. The trials of a row are copies of it.
    """

    data: Imputations
    gaps: pd.DataFrame
    outcome: tuple[Hashable, ...]
    stand_in: Table | None = None
    trial_rows: Array | None = None

    @classmethod
    def of(cls, spec: Specification, data: ImputedData) -> "Reimputation":
        """``spec`` and ``data`` are those of the whole table, before any subset."""
        core = data._core
        roles = spec.roles
        if core.imputer is None and core.m == 1 and not core.has_original:
            return cls(data=core, gaps=core.frames[0], outcome=roles.outcome)
        if spec.sampling.weights_vary:
            raise ValueError(
                "The weights differ between imputations, and cannot be made again for new ones. Give reimpute=False."
            )
        history = core.history
        if core.imputer is not None and core.observed is not None and not history.unrepeatable(roles.used):
            # The original lacks the traits that were carried, and the rows that hold them may be outside a subset.
            gaps = core.observed if core.subject is None else core.with_gaps()
            return cls(data=core, gaps=gaps, outcome=roles.outcome, trial_rows=spec.sampling.trial_rows)
        # A mapped column whose filled cells are known can be imputed as a column of its own.
        history.require_repeatable(core.unsure(roles.used), "Imputing the rows again")
        needed = {*roles.used, *history.ancestors(roles.used)}
        derived = {
            name: column.rule
            for name, column in history.columns.items()
            if name in needed and column.is_filled and column.rule is not None
        }
        gaps = core.with_gaps()
        unfilled = [name for name, column in core.frames[0].items() if column.hasnans]
        # Of a column that a function made from filled cells, it is not known which cells saw the outcome.
        unfilled += core.history.unrepeatable(core.unsure(core.columns))
        groups = core.groups if core.groups in gaps else None
        with quiet():
            stand_in = table_of_all_columns(spec, gaps, unfilled, groups, derived)
        return cls(data=core, gaps=gaps, outcome=roles.outcome, stand_in=stand_in, trial_rows=spec.sampling.trial_rows)

    @property
    def is_foreign(self) -> bool:
        """Whether the defaults of `impute` stand in for the imputation that made the data."""
        return self.stand_in is not None

    def _fresh(self, rows: Array, rng: np.random.Generator) -> Imputations:
        data = self.data
        if self.stand_in is not None:
            return replace(impute_table(self.stand_in.take(rows), data.m, SWEEPS, rng), labels=data.labels)
        equations = data.imputer._core
        known = [name for name in self.outcome if data.history.is_as_imputed(name)]
        table = equations.table_of(data.imputer_rows(rows), known)
        return data.refilled(rows, impute_table(table, data.m, equations.maxiter, rng))

    def impute(self, rows: Array, rng: np.random.Generator) -> ImputedData:
        """Imputations of some rows, which have seen no others. The copies of a row are imputed as one."""
        if self.data.imputer is None and self.stand_in is None:
            return wrap(self.data.take(rows))
        originals = rows if self.trial_rows is None else self.trial_rows[rows]
        _, first, copies = np.unique(originals, return_index=True, return_inverse=True)
        distinct = rows[first]
        fresh = self._fresh(distinct, rng)
        if len(distinct) < len(rows):
            # A bootstrap sample's model is scored on the sample's rows too, and their clusters' draws saw the outcome.
            fresh = replace(fresh, imputer=Imputer(fresh.imputer._core.changed(knows_clusters=False)))
        return wrap(fresh if np.array_equal(distinct, rows) else fresh.take(copies))
