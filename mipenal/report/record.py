"""What was fitted, and to whom. Every heading, footnote and sentence about a model is written from this record.

It holds numbers, flags and the user's names, but no subject's data.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Count:
    """A count that may differ between imputations, as that of a subset on an imputed column does."""

    mean: float
    varies: bool = False

    @classmethod
    def of(cls, by_imputation: ArrayLike) -> "Count":
        counts = np.atleast_1d(np.asarray(by_imputation, float))
        return cls(float(counts.mean()), varies=bool(np.ptp(counts) > 0))

    def __str__(self) -> str:
        return f"{self.mean:,.1f} (mean)" if self.varies else f"{self.mean:,.10g}"


@dataclass(frozen=True, kw_only=True)
class Counts:
    """The rows with a positive weight, and whom they stand for.

    ``subjects`` is None where nothing says which rows are one person: with clusters alone, with periods of follow-up
    alone, and for fits that were made elsewhere.
    """

    rows: Count | None = None
    subjects: Count | None = None
    events: Count | None = None
    by_level: tuple[Count, ...] = ()  # the rows at each of the outcome's `levels`
    trials: Count | None = None  # where a binomial row holds several
    clusters: int | None = None
    are_periods: bool = False  # each row is a period of follow-up
    are_subjects_guessed: bool = False  # clusters were taken for persons, although their periods do not adjoin

    @property
    def has_repeated_rows(self) -> bool:
        """Whether some subject is known to have several rows."""
        return self.subjects is not None and self.subjects != self.rows

    @property
    def are_clusters_subjects(self) -> bool:
        has_repeats = self.has_repeated_rows or self.trials is not None
        return has_repeats and self.subjects is not None and round(self.subjects.mean) == self.clusters

    @property
    def unit(self) -> str:
        """The noun for what a table of this model counts."""
        if self.subjects is not None:
            return "subject"
        return "row" if self.trials is None else "trial"


@dataclass(frozen=True)
class Code:
    """An expression as the user wrote it, and the columns that it reads."""

    text: str
    columns: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The left side of a formula. A survival outcome has a ``time`` and may have a ``start`` and a ``status``."""

    code: Code
    event: str | None = None  # the level of a binary outcome that is modelled
    start: Code | None = None
    time: Code | None = None
    status: Code | None = None
    levels: tuple[str, ...] = ()  # of an outcome that is modelled level by level
    reference: str | None = None  # the level with which an equation compares each of the others

    @property
    def equations(self) -> tuple[str, ...]:
        """The levels that have an equation of their own."""
        return () if self.reference is None else tuple(level for level in self.levels if level != self.reference)


@dataclass(frozen=True, kw_only=True)
class ModelWords:
    """What a family calls itself."""

    label: str  # for a heading
    regression: str | None = None  # it completes "was modelled by"
    ratio: str | None = None  # the one name of an exponentiated coefficient, if that means anything
    details: tuple[str, ...] = ()  # each follows the word "with"


@dataclass(frozen=True, kw_only=True)
class SurveyCounts:
    df: float
    psus: int | None = None
    strata: int = 1
    replicates: int | None = None


@dataclass(frozen=True, kw_only=True)
class Offset:
    column: str | None = None  # None if it was given as numbers
    is_exposure: bool = False  # its logarithm was taken


@dataclass(frozen=True, kw_only=True)
class Record:
    """A design's record has no ``covariance``. That of a fit adds it, with `dataclasses.replace`."""

    imputations: int
    counts: Counts
    outcome: Outcome | None = None
    model: ModelWords | None = None
    subset: Code | None = None
    strata: int | None = None  # those with a baseline hazard each
    strata_columns: tuple[str, ...] = ()
    survey: SurveyCounts | None = None
    is_weighted: bool = False
    weights_vary: bool = False  # between imputations
    has_frequency: bool = False  # its rows stood for several subjects, whom the counts are of
    offset: Offset | None = None
    covariance: str | None = None  # its kind: "nonrobust", "HC0", "cluster", "survey" and so on
    follows_selection: bool = False  # the same data chose the terms
    is_foreign: bool = False  # the fits were made elsewhere, and given to `pool`

    @property
    def ratio(self) -> str | None:
        """The name of an exponentiated coefficient, or None if that is no ratio."""
        return None if self.model is None else self.model.ratio

    @property
    def ratio_name(self) -> str:
        """The heading of exponentiated coefficients, whether they are ratios or not."""
        return self.ratio or "exp(coef)"

    @property
    def is_robust(self) -> bool:
        """Whether the standard errors come from a sandwich or a jackknife, and not from the model."""
        return self.covariance in ("HC0", "HC1", "HC2", "HC3", "cluster", "jackknife")

    @property
    def paper_title(self) -> str:
        if self.model is None or (regression := self.model.regression) is None:
            return "Pooled estimates" if self.imputations > 1 else "Estimates"
        return regression[0].upper() + regression[1:]
