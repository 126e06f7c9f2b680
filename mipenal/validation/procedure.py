"""A whole analysis, from imputing to the last tuning, that can be repeated on any of its rows."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from ..data.imputed import ImputedData, wrap
from ..design.design import Design
from ..design.specification import Specification
from ..exceptions import DataWarning, warn
from ..fitting.fits import DesignFits
from ..fitting.model import model_of
from ..fitting.options import Options, Run
from ..imputation.for_model import SWEEPS, table_of_predictors
from ..imputation.imputer import impute_table
from ..imputation.reimputation import Reimputation
from ..results.selection import Selector, run_selector
from ..results.selection_core import Selection
from ..selectors.imputing import ImputingSelector, SelfImputation
from ..solvers.covariance import Covariance

Analysis: TypeAlias = Selection | DesignFits  # both have a `design` and a `fit`


def _in_worker(rng: np.random.Generator) -> Run:
    return Run(rng, n_jobs=1, progress=False)


@dataclass(frozen=True, kw_only=True)
class Procedure:
    """A selector with the options of its fit or, without one, a given model. Rows are positions in `data`.

    Attributes
    ----------
    m : int
        The number of imputations behind its results.
    reimputation : Reimputation or None
        None if a part of the rows only takes its share of the given imputations.
    """

    design: Design
    m: int
    selector: Selector | None = None
    options: Options | None = None
    reimputation: Reimputation | None = None

    @classmethod
    def of(cls, analysis: Analysis, purpose: str) -> "Procedure":
        """It reuses any imputations that it was given. ``purpose`` names the caller's work in messages."""
        if isinstance(analysis, Selection):
            selector = analysis.model
            assert isinstance(selector, Selector)
            procedure = cls(
                design=selector._core.design, m=analysis.design.m, selector=selector, options=analysis.options
            )
        else:
            procedure = cls(design=analysis.design, m=analysis.design.m)
        data = procedure.data
        procedure.design.spec.formula.require_own_columns(data.nobs, purpose)
        procedure._question_periods()
        is_plain_table = data.m == 1 and data.imputer is None and not data._core.has_original
        return procedure.imputing_again() if is_plain_table else procedure

    def _question_periods(self) -> None:
        sample = self.design.sample
        if sample.knows_subjects or sample.clusters is not None or sample.follow_up is None:
            return
        if sample.follow_up.seems_continued:
            warn(
                "Many start/stop rows begin when another ends, but nothing says whose they are, so each is resampled "
                "by itself. If subjects have several rows, name them with subject=, so that they stay together.",
                DataWarning,
            )

    def imputing_again(self) -> "Procedure":
        """With each part of the rows imputed from scratch."""
        reimputation = Reimputation.of(self.design.whole_spec, self.data)
        used = set(self.design.spec.roles.used)
        if tied := [name for name in self.mapped if self.data._core.history.rests_on(name, used - {name})]:
            warn(
                f"data.map() made {listing(tied)} from other columns of the model, which cannot be repeated. The "
                "resamples fill it as a separate column that need not fit those, so the result may be far off. Make "
                "it with data.assign(name='expression'), or write it into the formula.",
                DataWarning,
            )
        return replace(self, reimputation=reimputation)

    @property
    def ignores_imputations(self) -> bool:
        """Whether it is a given model whose columns surely have no gap, so that imputing again changes nothing."""
        data = self.data._core
        used = [name for name in self.design.spec.roles.used if name in data.columns]
        if self.selector is not None or self.design.gaps.has_any or self.design.whole_spec.sampling.weights_vary:
            return False
        return not (data.unsure(used) or self.mapped or data.missing(used).any())

    @property
    def mapped(self) -> list[Hashable]:
        """The model's columns that a function made from filled cells, and that no rule can make again."""
        return self.data._core.history.unrepeatable(self.design.spec.roles.used)

    @property
    def data(self) -> ImputedData:
        """What the analysis was given, with the rows outside any subset."""
        return self.design.all_data if self.selector is None else self.selector.data

    def rows_of(self, chosen: Array, rng: np.random.Generator) -> Array:
        """The design's rows that are marked ``chosen``, and a like part of those outside its subset.

        Outside rows help to impute. They follow their cluster or their subject, so that none that is held out does.
        """
        inside = self.design.rows
        outside = np.setdiff1d(np.arange(self.data.nobs), inside)
        sampling = self.design.whole_spec.sampling
        if sampling.clusters is not None:
            joining = np.isin(sampling.clusters[outside], sampling.clusters[inside[chosen]])
        else:
            subjects = np.arange(self.data.nobs) if sampling.subjects is None else sampling.subjects
            others = np.setdiff1d(subjects[outside], subjects[inside])
            drawn = others[rng.random(len(others)) < chosen.mean()]
            joining = np.isin(subjects[outside], np.append(subjects[inside[chosen]], drawn))
        return np.sort(np.append(inside[chosen], outside[joining]))

    def part(self, rows: Array, rng: np.random.Generator) -> tuple[Specification, ImputedData]:
        """The model and the data of some rows, which may repeat."""
        spec = self.design.whole_spec.resample(rows)
        if self.reimputation is not None:
            return spec, self.reimputation.impute(rows, rng)
        return spec, wrap(replace(self.data._core.take(rows), imputer=None))  # the imputer has seen the other rows

    def select(self, rows: Array, rng: np.random.Generator) -> Selection:
        assert self.selector is not None and self.options is not None
        model = model_of(type(self.selector), *self.part(rows, rng))
        options = self.options.on_rows(rows, self.design)
        return run_selector(model, options, _in_worker(rng))._core

    def repeat(self, rows: Array, rng: np.random.Generator) -> Analysis:
        if self.selector is not None:
            return self.select(rows, rng)
        design = Design(*self.part(rows, rng))
        return DesignFits(design, np.arange(len(design.term_names)), Covariance())

    def imputed_design(self, rows: Array, rng: np.random.Generator) -> Design:
        """The design of some rows with every column imputed, and nothing selected."""
        model = model_of(ImputingSelector, *self.part(rows, rng))
        return SelfImputation(model._core).design(self.m, _in_worker(rng))

    def imputed_frames(self, rows: Array, rng: np.random.Generator) -> list[pd.DataFrame]:
        """Imputations of some rows, made with their outcome and with no other rows."""
        spec, data = self.part(rows, rng)
        if self.design.all_data is self.data:
            return list(data._core.frames)
        table = table_of_predictors(spec, data._core.frames[0], list(spec.roles.predictors))  # as the selector imputes
        return list(impute_table(table, self.m, SWEEPS, rng).frames)
