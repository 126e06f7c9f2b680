"""The record of a validation. Its heading, its notes and its methods text are all written from this."""

from dataclasses import dataclass
from typing import Literal

from ..report.record import Counts, Record
from .events import NO_LEVELS, OutcomeLevels
from .thresholds import NO_THRESHOLDS, Thresholds

RowWeighing = Literal["rows", "shared", "periods"]
Imputing = Literal["none", "again", "by_defaults", "mapped", "reused"]
Unit = Literal["subject", "row", "trial", "row_of_trials", "cluster", "psu", "hidden_psu"]


@dataclass(frozen=True, kw_only=True)
class Scoring:
    """Whose predictions were scored, and how.

    Attributes
    ----------
    model : Record
        That of the design.
    counts : Counts
        Of those that were scored.
    weighing : {"rows", "shared", "periods"}
        Each row counts once; the rows of a subject share its weight; or they are periods of its time at risk.
    unobserved, maybe_outside : int
        The number that were not scored because their outcome, or their place in the subset, was not observed. They
        are counted in the ``unscored_unit``.
    may_score_filled : bool
        Whether the outcome was imputed by a program that did not say where, so that some filled ones may be scored.
    lacking_sampling : tuple of str
        The options of the fit, such as "weights", for which new data had no column.
    may_compete : bool
        Whether the risks, predicted and observed alike, take other events for censoring.
    absent_levels : tuple of str
        Those of the outcome's ``levels`` that no scored subject has.
    """

    model: Record
    outcome_label: str | None = None
    counts: Counts
    is_new: bool = False
    weighing: RowWeighing = "rows"
    horizon: float | None = None
    thresholds: Thresholds = NO_THRESHOLDS
    events_by_horizon: float | None = None
    needs_exposure: bool = False
    unobserved: int = 0
    maybe_outside: int = 0
    unscored_unit: str = "subject"
    may_score_filled: bool = False
    may_compete: bool = False
    lacking_sampling: tuple[str, ...] = ()
    ignores_subset: bool = False
    levels: OutcomeLevels = NO_LEVELS
    absent_levels: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """How the analysis was repeated.

    Attributes
    ----------
    folds : int or None
        None for the bootstrap.
    are_folds_given : bool
        Whether the user labelled the folds. Otherwise they were dealt at random.
    leaves_one_out : bool
        Whether each fold is one ``unit``.
    runs : int
        The passes through all folds, or the bootstrap samples.
    imputing : {"none", "again", "by_defaults", "mapped", "reused"}
        The model's columns have no gaps; each resample was imputed as the data were; by the defaults of `impute`,
        because another program imputed or because `map` made a column; or it took its rows of the given imputations.
    gaps_known : bool
        False if filled cells could only be recognised where the imputations differ.
    unit : {"subject", "row", "trial", "row_of_trials", "cluster", "psu", "hidden_psu"}
        What was resampled. With "hidden_psu" that was single rows, although replicate weights speak of PSUs.
    failures : tuple of str
        The cause of each resample that failed.
    """

    method: Literal["cv", "bootstrap"]
    folds: int | None = None
    are_folds_given: bool = False
    leaves_one_out: bool = False
    runs: int
    imputing: Imputing
    gaps_known: bool = True
    complete_at_use: bool = False
    unit: Unit = "subject"
    title: str
    selects: bool
    refitted: bool = False
    failures: tuple[str, ...] = ()

    @property
    def resamples(self) -> int:
        return self.runs * (self.folds or 1)

    @property
    def are_folds_fixed(self) -> bool:
        """Whether every run has the same folds."""
        return self.are_folds_given or self.leaves_one_out

    @property
    def imputes_again(self) -> bool:
        return self.imputing not in ("none", "reused")

    @property
    def hides_outcome(self) -> bool:
        """Whether the gaps of the scored rows are known to have been filled without their outcome."""
        return self.imputes_again and self.gaps_known and not self.complete_at_use
