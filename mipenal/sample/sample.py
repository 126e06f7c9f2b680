"""Which rows of a model count, and who is who among them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._typing import Array
from ..exceptions import DataWarning, warn
from ..solvers.tuning import assign_folds
from .sampling import Sampling
from .subjects import Basis, FollowUp, first_rows, opening_rows, question_guess, question_unnamed_periods


@dataclass(frozen=True, kw_only=True)
class Sample:
    """The n rows of a model in its m imputations. What may differ between imputations is always (m, n), and read-only.

    Attributes
    ----------
    sampling : Sampling
        The weights as they were given, the clusters and the survey's design, for these rows.
    index : pandas.Index
        The labels of the rows.
    weights : (m, n)
        They sum to one in each imputation, and are zero outside the subset.
    offset : (m, n)
    has_exposure : bool
        Whether the outcome is a count over a time at risk, so that a subject's rows add up.
    strata : (m, n) or None
        The number of each row's baseline hazard.
    follow_up : FollowUp or None
        For a time to an event.
    """

    sampling: Sampling
    index: pd.Index
    weights: Array
    offset: Array
    has_exposure: bool = False
    strata: Array | None = None
    follow_up: FollowUp | None = None

    @classmethod
    def of(
        cls,
        sampling: Sampling,
        index: pd.Index,
        m: int,
        *,
        inside: Array | None = None,
        has_exposure: bool = False,
        follow_up: FollowUp | None = None,
    ) -> "Sample":
        """Rows without a design, and so without an offset or strata.

        ``inside`` marks those of the subset. Each array has a row for each imputation, or one for all.
        """
        shape = (m, len(index))
        weights = sampling.shares(np.ones((1, len(index)), bool) if inside is None else inside)
        if follow_up is not None:
            follow_up = FollowUp(*(np.broadcast_to(part, shape) for part in follow_up))
        return cls(
            sampling=sampling.with_subjects_settled(follow_up, np.any(weights > 0, axis=0)),
            index=index,
            weights=np.broadcast_to(weights, shape),
            offset=np.broadcast_to(0.0, shape),
            has_exposure=has_exposure,
            follow_up=follow_up,
        )

    # The rows

    @property
    def m(self) -> int:
        return len(self.weights)

    @property
    def n(self) -> int:
        return len(self.index)

    @cached_property
    def counted(self) -> Array:
        """(m, n): whether a row is in the subset and has a positive weight."""
        return self.weights > 0

    @cached_property
    def ever_counted(self) -> Array:
        """(n,): whether a row counts in any imputation."""
        return np.any(self.counted, axis=0)

    def count_rows(self) -> Array:
        """By imputation, the rows that count."""
        return self.total(self.counted)

    def total(self, amounts: Array) -> Array:
        """By imputation, the sum of (m, n) amounts over the rows that count."""
        return self.repeated(amounts * self.counted).sum(axis=1)

    def repeated(self, amounts: Array) -> Array:
        """Amounts for one subject of each row, as those for all whom it stands for. Every count goes through this."""
        return amounts if self.sampling.repeats is None else amounts * self.sampling.repeats

    # The subjects

    @property
    def basis(self) -> Basis:
        return self.sampling.basis

    @property
    def knows_subjects(self) -> bool:
        """Whether `subjects` numbers people. Otherwise it numbers the rows, and a text must speak of rows."""
        return self.basis is not Basis.UNKNOWN

    @property
    def noun(self) -> str:
        """What a text calls the things that `subjects` numbers."""
        if self.knows_subjects:
            return "subject"
        return "row" if self.sampling.trial_rows is None else "trial"

    @cached_property
    def subjects(self) -> Array:
        """(n,): each row's subject, as a number from zero. Some numbers may not occur."""
        return np.arange(self.n) if self.sampling.subjects is None else self.sampling.subjects

    @property
    def has_periods(self) -> bool:
        """Whether the rows have starts and stops, so that several can make up one follow-up."""
        return self.follow_up is not None and self.follow_up.has_periods

    @cached_property
    def has_repeats(self) -> bool:
        """Whether some subject has several rows that count."""
        return self.sampling.subjects is not None and np.bincount(self.subjects[self.ever_counted]).max() > 1

    @cached_property
    def first_rows(self) -> Array:
        """(m, n): marks one row of each subject, the first that counts."""
        if not self.has_repeats:
            return self.counted
        marked = np.zeros((self.m, self.n), bool)
        for d in range(self.m):
            start = None if self.follow_up is None else self.follow_up.start[d]
            marked[d, first_rows(self.subjects, self.counted[d], start)] = True
        return marked

    @cached_property
    def subject_shares(self) -> Array:
        """(m, n): the share of its subject that each row stands for. Those of a subject sum to one.

        Of periods of follow-up the first stands for all, since later ones exist only for survivors. Other rows, such
        as visits, share their subject equally.
        """
        standing = self.counted
        if not self.has_repeats:
            return standing * 1.0
        if self.follow_up is not None:
            by_imputation = zip(self.counted, self.follow_up.start, self.follow_up.stop)
            standing = np.array([opening_rows(self.subjects, *arrays) for arrays in by_imputation])
        return standing / np.maximum(self.subject_totals(standing), 1)

    @property
    def has_first_periods(self) -> bool:
        """Whether time puts one row of each subject first. Among visits, `first_rows` only marks the topmost."""
        return self.has_periods and np.count_nonzero(self.subject_shares) == np.count_nonzero(self.first_rows)

    @property
    def has_recurrences(self) -> bool:
        """Whether some subject is at risk again after an event, under the same baseline hazard."""
        if self.follow_up is None or not (self.has_repeats and self.has_periods):
            return False
        start, stop, event = self.follow_up.take(np.flatnonzero(self.counted[0]))
        courses = self.subjects if self.strata is None else self.subjects * (self.strata.max() + 1) + self.strata[0]
        courses = np.unique(courses[self.counted[0]], return_inverse=True)[1]
        first_event = np.full(courses.max() + 1, np.inf)
        np.minimum.at(first_event, courses, np.where(event[0] > 0, stop[0], np.inf))
        return bool((start[0] >= first_event[courses]).any())

    @cached_property
    def side_by_side(self) -> Array:
        """(m, n): the number of rows that stand for each row's subject, such as its visits or its two eyes."""
        return np.maximum(self.subject_totals(self.subject_shares > 0), 1)

    def repeats_are_periods(self, events: Array | None) -> bool:
        """Whether a subject's several rows are periods of its time at risk, and not measurements side by side.

        They are if they follow one another in time, or have an exposure, or if nobody has a second of the outcome's
        ``events``, as in a discrete-time model.
        """
        if self.follow_up is not None:
            return bool(self.side_by_side.max() <= 1)
        return self.has_exposure or (events is not None and bool(self.subject_totals(events).max() <= 1))

    @cached_property
    def subject_weights(self) -> Array:
        """(m, n): the weights of a mean over people, in which each counts once. They sum to one in each imputation."""
        if not self.has_repeats:
            return self.weights
        weights = self.weights * self.subject_shares
        return weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def outcome_weights(self) -> Array:
        """(m, n): the weights that turn the rows' outcomes into the mean outcome of a person.

        Counts with an exposure add up within a person, so that it does not matter how the time at risk was split.
        """
        if not (self.has_exposure and self.has_repeats):
            return self.subject_weights
        return self.weights / np.sum(self.weights * self.subject_shares, axis=1, keepdims=True)

    def subject_totals(self, values: Array) -> Array:
        """(m, n): on each row, the sum of ``values`` over those rows of its subject that count."""
        values = np.where(self.counted, values, 0.0)
        if self.sampling.subjects is None:
            return values
        return np.array([np.bincount(self.subjects, row)[self.subjects] for row in values])

    def count_subjects(self) -> Array:
        """By imputation, the subjects that have a row that counts."""
        return self.total(self.first_rows)

    def question_subjects(self) -> None:
        """Call this before giving a result that counts each subject once. It warns, or refuses, where that is unsure.

        Whatever speaks of rows when it does not know the subjects calls it only if `knows_subjects` holds.
        """
        if self.basis is Basis.GUESSED:
            question_guess()
        elif self.basis is Basis.UNKNOWN and self.follow_up is not None and self.has_periods:
            question_unnamed_periods(self.follow_up.take(np.flatnonzero(self.counted[0])))

    # The clusters

    @property
    def clusters(self) -> Array | None:
        """(n,): each row's cluster or PSU, as a number from zero."""
        return self.sampling.clusters

    def count_clusters(self) -> int:
        """The clusters that have a row that counts; zero if the rows are not clustered."""
        return 0 if self.clusters is None else len(np.unique(self.clusters[self.ever_counted]))

    def mean_clusters(self) -> int:
        """As `count_clusters`, but in each imputation, and averaged to a whole number. A subset may differ by them."""
        clusters = self.clusters
        if clusters is None:
            return 0
        return round(float(np.mean([np.count_nonzero(np.bincount(clusters[counted])) for counted in self.counted])))

    def variance(self, influence: Array, d: int | None = None) -> float:
        """The variance of a statistic whose error is about the sum of the rows' ``influence``, in imputation d."""
        return self.sampling.variance(influence, d)

    @property
    def df(self) -> float:
        """The degrees of freedom of `variance`."""
        return self.sampling.df

    # Resampling

    @property
    def units(self) -> Array:
        """(n,): what folds and resamples keep together: a cluster, else a subject.

        They are numbered in the order of their labels, so that a seed draws the same ones in any order of the rows.
        """
        sampling = self.sampling
        if sampling.hides_psus:
            warn(
                "Replicate weights do not name the PSUs, so folds and resamples split them. If subjects of a PSU are "
                "alike, tuning takes too many terms and validation is optimistic. Give psu= too, if you have it.",
                DataWarning,
            )
        for codes in (sampling.clusters, sampling.origins, sampling.subjects):
            if codes is not None:
                return codes
        with suppress(TypeError):  # labels that cannot be sorted
            if self.index.is_unique:
                return np.argsort(self.index.argsort())
        return np.arange(self.n)

    @property
    def unit_name(self) -> str:
        """What one of the `units` is called in a message."""
        if self.clusters is None and self.sampling.trial_rows is not None:
            return "trial" if self.sampling.origins is None else "row"
        return "subject" if self.clusters is None or self.sampling.clusters_are_subjects else "cluster"

    def check_folds(self, fold: Array, counted: Array) -> None:
        """Refuse folds, numbered from zero, that cannot serve. ``counted`` marks the rows that will be scored."""
        units = self.units
        if fold.max() == 0:
            raise ValueError("folds must have at least two different labels.")
        if not np.bincount(fold, counted).all():
            raise ValueError("One of the folds holds only subjects of weight zero.")
        if len(np.unique(units * (fold.max() + 1) + fold)) > len(np.unique(units)):
            raise ValueError(f"folds splits a {self.unit_name}. Give all rows of a {self.unit_name} the same label.")

    def deal_folds(self, count: int, balance: Array | None, counted: Array, rng: np.random.Generator) -> Array:
        """Each row's fold. The folds hold whole units, and like shares of the (n,) values in ``balance``."""
        units = self.units
        if count > (available := np.count_nonzero(np.bincount(units[counted]))):
            raise ValueError(f"folds is {count}, but there are only {available} {self.unit_name}s. Use fewer folds.")
        dealt = np.flatnonzero(counted)
        if self.basis is Basis.STATED and self.has_repeats:
            dealt = first_rows(self.subjects, counted)
            balance = None if balance is None else self._by_subject(balance, counted)
        if (stages := self.sampling.stages) is not None:  # the survey's strata come first
            balance = stages.strata[units] + (0 if balance is None else balance / 2)
        of_unit = np.zeros(units.max() + 1, np.intp)
        of_unit[units[dealt]] = assign_folds(count, units[dealt], None if balance is None else balance[dealt], rng)
        return np.where(counted, of_unit[units], 0)

    def bootstrap_counts(self, rng: np.random.Generator) -> Array:
        """(n,): how often each row is in a bootstrap sample of the units, or of a survey's PSUs within its strata."""
        units = self.units
        if (stages := self.sampling.stages) is not None:
            return stages.bootstrap(rng)[units] * self.ever_counted
        present = np.flatnonzero(np.bincount(units[self.ever_counted]))
        return np.bincount(rng.choice(present, len(present)), minlength=units.max() + 1)[units] * self.ever_counted

    def _by_subject(self, outcome: Array, counted: Array) -> Array:
        """On each row, whether its subject had an event; for other outcomes, the subject's mean."""
        totals = np.bincount(self.subjects, outcome * counted)[self.subjects]
        if self.follow_up is not None:
            return np.minimum(totals, 1)
        return totals / np.maximum(np.bincount(self.subjects, counted)[self.subjects], 1)
