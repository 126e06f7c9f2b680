"""A whole analysis, from imputing to the last tuning, that can be repeated on any of its subjects."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._typing import Array
from ..data.imputed import ImputedData
from ..design.design import Design
from ..design.specification import Specification
from ..exceptions import quiet
from ..fitting.fits import DesignFits
from ..fitting.model import model_of
from ..fitting.options import Options, Run
from ..formula.row_values import named_frames
from ..imputation.encoded_table import Table
from ..imputation.imputer import impute_table
from ..imputation.recipe import Recipe
from ..results.from_fits import pool_fits
from ..results.pooled import PooledResults
from ..results.selection import SelectionResults, Selector, run_selector
from ..selectors.imputing import SWEEPS, ImputingSelector
from ..solvers.covariance import Covariance


def _recipe_for(spec: Specification, data: ImputedData, gaps: pd.DataFrame) -> Recipe:
    """The default imputation of a table that another program imputed. Its columns that kept gaps stay out."""
    formula = spec.formula
    unfilled = [name for name, column in data.stored_frames[0].items() if column.hasnans]
    recipe = Recipe(
        methods=dict.fromkeys(name for name in unfilled if name not in formula.predictor_columns),
        factors=formula.factor_columns,
        outcome=formula.outcome.columns,
        survival=None if formula.survival is None else formula,
    )
    with quiet():
        return Table(gaps, recipe).recipe


@dataclass(frozen=True, kw_only=True)
class Procedure:
    """A selector with the options of its fit or, without one, a given model. Rows are positions in ``design.all_data``.

    Attributes
    ----------
    m : int
        The number of imputations behind its results.
    gaps : DataFrame or None
        The table before imputation, if a part of the subjects is imputed afresh: by the data's own imputer, by
        ``recipe``, or by the selector.
    """

    design: Design
    m: int
    selector: Selector | None = None
    options: Options | None = None
    gaps: pd.DataFrame | None = None
    recipe: Recipe | None = None

    @classmethod
    def of(cls, res: SelectionResults | DesignFits, purpose: str) -> "Procedure":
        """``purpose`` names the caller's work in messages."""
        design = res.model._core.design if isinstance(res, SelectionResults) else res.design
        data = res.model.data if isinstance(res, SelectionResults) else design.all_data
        design.spec.formula.require_own_columns(data.nobs, purpose)
        gaps = data.stored_frames[0] if data.m == 1 else None
        if data.imputer is not None and not design.sampling.weights_vary:
            gaps = data.stored_original
        if isinstance(res, DesignFits):
            return cls(design=design, m=design.m, gaps=gaps)
        return cls(design=design, m=res.m, selector=res.model, options=res._core.options, gaps=gaps)

    @property
    def given(self) -> ImputedData:
        return self.design.all_data if self.selector is None else self.selector.data

    @property
    def shares_imputations(self) -> bool:
        """Whether a part of the subjects only gets its rows of the given imputations."""
        return self.gaps is None

    def reusing_imputations(self) -> "Procedure":
        return replace(self, gaps=None) if self.given.m > 1 or self.given.imputer is not None else self

    def imputing_afresh(self) -> "Procedure":
        """Also if the imputations came from elsewhere."""
        if not self.shares_imputations:
            return self
        if self.design.sampling.weights_vary:
            raise ValueError(
                "The weights differ between imputations, and cannot be made again for new ones. Give reimpute=False."
            )
        data = self.given
        gaps = data.stored_frames[0].mask(data.imputed.to_numpy())
        return replace(self, gaps=gaps, recipe=_recipe_for(self.design.whole_spec, data, gaps))

    def rows_of(self, chosen: Array, rng: np.random.Generator) -> Array:
        """The design's subjects that are marked ``chosen``, and a like part of those outside its subset."""
        inside = self.design.subjects
        outside = np.setdiff1d(np.arange(self.given.nobs), inside)
        if (clusters := self.design.whole_spec.sampling.clusters) is None:
            joining = rng.random(len(outside)) < chosen.mean()
        else:
            joining = np.isin(clusters[outside], clusters[inside[chosen]])
        return np.sort(np.append(inside[chosen], outside[joining]))

    def data(self, rows: Array, rng: np.random.Generator) -> ImputedData:
        """Some subjects. The copies of one in a bootstrap sample are imputed as one."""
        data = self.given
        if self.gaps is None or (data.imputer is None and self.recipe is None):
            return data.take_subjects(rows)
        distinct, copies = np.unique(rows, return_inverse=True)
        if self.recipe is not None:
            own = impute_table(Table(self.gaps.take(distinct), self.recipe), data.m, SWEEPS, rng)
        else:
            own = data.imputer.repeat(self.gaps, distinct, self.design.spec.formula.outcome.columns, rng)
        if len(distinct) == len(rows):
            return own
        repeated = own.take_subjects(copies)
        repeated.imputer = own.imputer
        return repeated

    def spec(self, rows: Array) -> Specification:
        whole = self.design.whole_spec
        spec = whole.take(rows)
        if len(np.unique(rows)) == len(rows):
            return spec
        sampling = replace(spec.sampling, origins=rows)
        if whole.sampling.stages is not None and sampling.weights is not None:
            inflation = whole.sampling.stages.inflation[whole.sampling.clusters][rows]
            sampling = replace(sampling, weights=sampling.weights * inflation)
        return replace(spec, sampling=sampling)

    def select(self, rows: Array, rng: np.random.Generator) -> SelectionResults:
        assert self.selector is not None and self.options is not None
        model = model_of(type(self.selector), self.spec(rows), self.data(rows, rng))
        options = self.options.on_rows(rows, named_frames(self.given.stored_frames))
        return run_selector(model, options, Run(rng, n_jobs=1, progress=False))

    def fit(self, rows: Array, rng: np.random.Generator) -> SelectionResults | PooledResults:
        if self.selector is not None:
            return self.select(rows, rng)
        design = Design(self.spec(rows), self.data(rows, rng))
        return pool_fits(DesignFits(design, np.arange(len(design.term_names)), Covariance()))

    def imputed_frames(self, rows: Array, rng: np.random.Generator) -> list[pd.DataFrame]:
        """Imputations of some subjects, which have seen no others."""
        data = self.data(rows, rng)
        if (table := getattr(self.selector, "table", None)) is not None:  # the selector imputes for itself
            data = impute_table(Table(table.frame.take(rows), table.recipe), self.m, SWEEPS, rng)
        return data.stored_frames

    def imputed_design(self, rows: Array, rng: np.random.Generator) -> Design:
        """The design of some subjects with every column imputed, and nothing selected."""
        model = model_of(ImputingSelector, self.spec(rows), self.data(rows, rng))
        return model.imputed_design(self.m, Run(rng, n_jobs=1, progress=False))
