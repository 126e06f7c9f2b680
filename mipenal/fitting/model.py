"""What every model shares: the two ways of stating it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._parallel import threads
from .._typing import PerRow, Tables
from ..data.cautions import question_single_imputation
from ..data.imputed import ImputedData
from ..data.polars_frames import as_pandas
from ..design.arrays import from_arrays, with_survival
from ..design.design import Design
from ..design.imputation_bearing import shared_draw_notes
from ..design.specification import Specification
from ..design.spreading import read_model
from ..design.statement import Statement, refusing_other_weights
from ..design.used_values import question_used_values
from ..exceptions import DataWarning, require_data, warn
from ..formula.expression import Given
from ..formula.parser import Formula
from ..sample.survey import Survey
from ..storage import Saveable
from .notes import question_coding

M = TypeVar("M", bound="Model")


def _check_missing(missing: str) -> None:
    if _checks.choice("missing", missing, ("raise", "none", "drop")) == "drop":
        raise ValueError(
            "missing='drop' would lose subjects unseen. Fill the gaps with mipenal.impute() or, for a complete-case "
            "analysis, give the table as it was before imputation, as frame.dropna(subset=[...]). That of imputed "
            "data is data.original."
        )


@dataclass(frozen=True)
class ModelCore:
    """The inside of a model: what the user stated, the data unless they were removed, and the design of the two."""

    spec: Specification
    data: ImputedData | None
    design: Design


class Model(Saveable):
    """A regression on multiply imputed data.

    Parameters
    ----------
    endog : array_like
        The outcome, of shape (n,), or (m, n) if it was imputed.
    exog : array_like or list of DataFrame
        The predictors, of shape (m, n, p), or (n, p) for one table. Each column is a term.
    family, link, weights, offset, exposure, groups, subject, keep, penalty_factor, strata, ties, survey, missing
        As in `from_formula`.
    frequency, trials
        As in `from_formula`.
    intercept : bool
        Whether to add an intercept. A column of ones in ``exog`` always serves as one.
    status, entry : array_like, optional
        ``status`` makes a Cox model: ``endog`` is then the time, and ``status`` is 1 for an event and 0 for censoring.
        ``entry`` is the time after which each subject is at risk.
    """

    _refused: ClassVar[tuple[str, ...]] = ()  # the options that do not apply
    _way_round: ClassVar[str] = ""
    _needs_intercept: ClassVar[bool] = True
    _takes_repeats: ClassVar[bool] = False  # whether it can fit rows that still stand for several subjects

    @refusing_other_weights
    def __init__(
        self,
        endog: ArrayLike,
        exog: Tables,
        *,
        family: object = None,
        link: object = None,
        weights: PerRow = None,
        offset: PerRow = None,
        exposure: PerRow = None,
        groups: PerRow = None,
        subject: PerRow = None,
        frequency: PerRow = None,
        trials: PerRow = None,
        keep: Iterable[Hashable] = (),
        penalty_factor: Mapping[Hashable, float] | None = None,
        intercept: bool = True,
        status: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        strata: PerRow = None,
        ties: str = "efron",
        survey: Survey | None = None,
        missing: str = "raise",
    ) -> None:
        _check_missing(missing)
        by_row = {"weights": weights, "offset": offset, "exposure": exposure, "strata": strata}
        for option, value in (
            by_row | {"groups": groups, "subject": subject, "frequency": frequency, "trials": trials}
        ).items():
            if isinstance(value, str):
                raise TypeError(f"With arrays, {option} takes one value per subject. Column names need from_formula.")
        formula, frames = from_arrays(endog, as_pandas(exog), _checks.flag("intercept", intercept))
        if status is not None:
            formula, frames = with_survival(formula, frames, status, entry)
        elif entry is not None:
            raise ValueError("entry is for a survival outcome, which also needs status.")
        statement = Statement(
            family=family,
            link=link,
            weights=weights,
            offset=offset,
            exposure=exposure,
            groups=groups,
            subject=subject,
            frequency=frequency,
            trials=trials,
            keep=keep,
            penalty_factor=penalty_factor,
            strata=strata,
            ties=ties,
            survey=survey,
        )
        self._bind(*self._read(formula, frames, statement))
        question_coding(self._core.design)

    @classmethod
    @refusing_other_weights
    def from_formula(
        cls: type[M],
        formula: str,
        data: Tables,
        *,
        family: object = None,
        link: object = None,
        weights: PerRow = None,
        offset: PerRow = None,
        exposure: PerRow = None,
        groups: PerRow = None,
        subject: PerRow = None,
        frequency: PerRow = None,
        trials: PerRow = None,
        keep: Iterable[Hashable] = (),
        penalty_factor: Mapping[Hashable, float] | None = None,
        strata: PerRow = None,
        ties: str = "efron",
        survey: Survey | None = None,
        subset: Given | None = None,
        missing: str = "raise",
    ) -> M:
        """State the model with a formula.

        Parameters
        ----------
        formula : str
            A patsy formula, in which ``.`` stands for every other column. It runs as Python code.
            ``Surv(time, event)`` or ``Surv(start, stop, event)`` on its left makes a Cox model.
        data : list of DataFrame, ImputedData or DataFrame
            The imputations, or one table.
        family : str or statsmodels family, optional
            ``"gaussian"``, which is the default but with ``Surv``, ``"binomial"`` or ``"poisson"``. `PooledGLM` takes
            others too. A statsmodels family brings its link.
        link : str or statsmodels link, optional
            In place of the family's default link, for `PooledGLM`.
        weights, offset, groups : str or array_like, optional
            Sampling weights, an offset on the link scale, and cluster labels: a column name, or one value per
            row. Weights and an offset may differ between imputations; weights as a column or as a row for each.
        subject : str or array_like, optional
            Tells which rows are one person, as visits or periods of follow-up are. Counts, margins and folds then go by
            person. Without ``groups`` it is also the cluster, except in a Cox model with at most one event each. The
            default is the ``subject`` that the data were imputed with.
        frequency : str or array_like, optional
            How many subjects each row stands for. The results are those of the table with each row repeated so often.
        trials : str or array_like, optional
            For ``family="binomial"``, the number of trials in each row. The outcome is then the number of successes,
            and a prediction is the probability of one. A robust covariance takes each row as one unit.
        exposure : str or array_like, optional
            For a Poisson model, the time or population at risk. Its logarithm is the offset.
        keep : list of str
            Terms that a selector never penalises or drops.
        penalty_factor : dict, optional
            A multiplier of the penalty for each term named; the others have 1. Zero is the same as ``keep``.
        strata : str, list of str or array_like, optional
            For a Cox model, the groups that each have a baseline hazard: columns, or one label per subject.
        ties : {"efron", "breslow"}
            How a Cox model treats events at the same time.
        survey : Survey, optional
            The design of a complex survey, in place of ``weights`` and ``groups``.
        subset : str or callable, optional
            A condition such as ``"age >= 65"``, or a function of the frame, which is evaluated in each imputation. The
            model is of those subjects alone, and the others may have gaps. A survey keeps all its PSUs.
        missing : {"raise", "none"}
            As in statsmodels, except that a gap is always an error and no row is dropped unseen.

        Returns
        -------
        Model
        """
        _check_missing(missing)
        statement = Statement(
            family=family,
            link=link,
            weights=weights,
            offset=offset,
            exposure=exposure,
            groups=groups,
            subject=subject,
            frequency=frequency,
            trials=trials,
            keep=keep,
            penalty_factor=penalty_factor,
            strata=strata,
            ties=ties,
            survey=survey,
            subset=subset,
        )
        model = model_of(cls, *cls._read(formula, data, statement))
        question_coding(model._core.design)
        return model

    @classmethod
    def _read(cls, formula: Formula | str, data: Tables, statement: Statement) -> tuple[Specification, ImputedData]:
        for option in cls._refused:
            if statement.gives(option):
                raise TypeError(f"{cls.__name__} does not take {option}.{cls._way_round}")
        if not isinstance(data, ImputedData):
            data = as_pandas(data)
            data = ImputedData([data] if isinstance(data, pd.DataFrame) else data)
        core = data._core
        if statement.subject is None:
            statement = replace(statement, subject=core.subject, imputed_groups=core.groups)
        spec, data = read_model(formula, data, statement, cls._takes_repeats)
        cls._check_outcome(spec)
        if "groups" in cls._refused and spec.sampling.names_repeats:
            raise ValueError(
                f"{cls.__name__} takes the rows to be independent, but some subjects have several. Give it one row for "
                "each subject, or use StackedElasticNet."
            )
        if cls._needs_intercept and spec.family.has_intercept and spec.formula.intercept is None:
            raise ValueError(f"{cls.__name__} always fits an unpenalised intercept. Do not remove it from the model.")
        if core.m == 1 and core.history.columns:  # a plain table lists none, and need not have its roles worked out
            question_single_imputation(core, [*spec.roles.modelled, *spec.roles.weights, *spec.roles.subset])
        question_used_values(spec, data._core)
        for note in shared_draw_notes(spec):
            warn(note, DataWarning)
        return spec, data

    @classmethod
    def _check_outcome(cls, spec: Specification) -> None:
        """Refuse an outcome that the class cannot model."""

    def _bind(self, spec: Specification, data: ImputedData) -> None:
        with threads(1):
            self._core = ModelCore(spec, data, self._first_design(spec, data))

    def _first_design(self, spec: Specification, data: ImputedData) -> Design:
        return Design(spec, data)

    @property
    def data(self) -> ImputedData:
        """The imputations, or the one table, that the model was given.

        With ``frequency`` or ``trials`` their rows may be repeated, for each subject or trial.
        """
        return require_data(self._core.data)

    @property
    def endog_names(self) -> str:
        """The name of the outcome."""
        return self._core.spec.formula.outcome.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the design's columns."""
        return list(self._core.design.column_names)

    def __repr__(self) -> str:
        formula = self._core.spec.formula
        data = self._core.data
        size = "no data" if data is None else f"{data.nobs} rows, {data.m} imputations"
        return (
            f"<{type(self).__name__}: {self._core.spec.family.name} model of {formula.outcome.name} on "
            f"{len(formula.terms)} terms, {size}>"
        )


def model_of(cls: type[M], spec: Specification, data: ImputedData) -> M:
    """A model of a specification that has been read already."""
    model = cls.__new__(cls)
    model._bind(spec, data)  # noqa: SLF001
    return model
