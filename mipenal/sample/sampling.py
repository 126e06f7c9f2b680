"""How the rows were sampled. That decides the covariance, its degrees of freedom, and what is resampled."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array, PerRow
from ..data.columns import label
from ..formula.row_values import is_column_name, row_codes, row_numbers
from ..formula.variables import NamedFrames
from ..solvers.covariance import BY_CLUSTER, Covariance
from ..solvers.stack import Stack
from ..solvers.survey_variance import Replicates, Stages
from .subjects import Basis, FollowUp, find_subjects, portions, spanning_row
from .survey import Survey, read_replicates, read_stages

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "jackknife")


def _read_weights(weights: PerRow, frames: NamedFrames, inside: Array) -> Array:
    """(imputations or 1, rows). Outside the subset, a blank or a negative code comes back as NaN."""
    by_frame = [weights] * len(frames)
    if isinstance(weights, list | tuple | np.ndarray) and len(weights) and np.ndim(weights[0]) == 1:
        if len(weights) != len(frames):
            raise ValueError(f"weights needs a row for each of the {len(frames)} imputations, but has {len(weights)}.")
        by_frame = list(weights)
    elif not is_column_name(weights):
        by_frame = by_frame[:1]
        inside = np.any(inside, axis=0, keepdims=True)
    inside = np.broadcast_to(inside, (len(by_frame), inside.shape[1]))
    parts = zip(by_frame, frames.items(), inside)
    values = np.array([row_numbers("weights", given, dict([named]), needed) for given, named, needed in parts])
    if (negative := (values < 0) & inside).any():
        row = label(next(iter(frames.values())).index, int(np.argmax(negative.any(axis=0))))
        raise ValueError(f"weights cannot be negative, but that of row {row!r} is.")
    values[values < 0] = np.nan
    if np.count_nonzero(values > 0, axis=1).min() < 2:
        raise ValueError("weights must be above zero for at least two subjects.")
    return values


def _compact(weights: Array) -> Array:
    """With zeros for the blanks, and one row if the imputations agree."""
    weights = np.where(np.isnan(weights), 0, weights)
    return weights[0] if (weights == weights[0]).all() else weights


@dataclass(frozen=True)
class Sampling:
    """The weights, clusters and subjects of some rows. Any array may be None.

    Attributes
    ----------
    weights : (rows,) or (imputations, rows)
    clusters : (rows,)
        Numbered from zero. Those of a survey are its PSUs, whose strata are in ``stages``.
    origins : (rows,)
        In a bootstrap sample, the subject that each row was copied from. Rows of one origin stay in one fold.
    subjects : (rows,)
        Numbered from zero. None if each row stands for itself.
    basis : Basis
        How the subjects are known.
    is_settled : bool
        Whether the outcome has been consulted, by `with_subjects_settled`. Until then, ``subjects`` that were not
        stated are only the clusters of the imputation, which may turn out to be persons.
    clusters_are_subjects : bool
        Whether the clusters stand in for ``groups=`` or ``psu=``, which were not given.
    is_follow_up : bool
        Whether the rows are times at risk, so that those of a subject make one observation.
    trial_rows : (rows,)
        With ``trials=`` each row here is one trial, and this numbers the rows that held them. Such a row is one
        observation to a robust covariance.
    repeats : (rows,)
        How many alike subjects or trials each row stands for, in a table that was too large to be spread.
    """

    weights: Array | None = None
    clusters: Array | None = None
    stages: Stages | None = None
    replicates: Replicates | None = None
    origins: Array | None = None
    subjects: Array | None = None
    basis: Basis = Basis.ROWS
    is_settled: bool = False
    clusters_are_subjects: bool = False
    is_follow_up: bool = False
    trial_rows: Array | None = None
    repeats: Array | None = None

    @classmethod
    def read(
        cls,
        weights: PerRow,
        groups: PerRow,
        survey: Survey | None,
        frames: NamedFrames,
        *,
        subject: PerRow = None,
        inside: Array | None = None,
    ) -> "Sampling":
        """From the options of those names. Only rows that count need a weight, a cluster and a subject.

        ``inside`` marks the rows of the subset, in each imputation or in all.
        """
        first = next(iter(frames.values()))
        if inside is None:
            inside = np.ones((1, len(first)), bool)
        if survey is not None:
            if not isinstance(survey, Survey):
                raise TypeError(f"survey must be a mipenal.Survey, not {type(survey).__name__}.")
            if weights is not None or groups is not None:
                raise ValueError("A survey has its own weights and clusters. Give them to Survey(), not to the model.")
            weights = survey.weights
        given = None if weights is None else _read_weights(weights, frames, inside)
        counted = np.any(inside if given is None else inside & (given > 0), axis=0)
        sampling = cls(
            weights=None if given is None else _compact(given),
            clusters=None if groups is None else row_codes("groups", groups, frames, counted),
            subjects=None if subject is None else row_codes("subject", subject, frames, counted),
            basis=Basis.ROWS if subject is None else Basis.STATED,
        )
        if survey is not None and given is not None:
            sampling = sampling._with_design(survey, frames, np.fmax.reduce(given), counted)
        if groups is not None and sampling.count_clusters() < 2:
            raise ValueError(f"groups must have at least two clusters{'' if weights is None else ' with any weight'}.")
        if sampling.subjects is None or sampling.clusters is None:
            return sampling
        if (row := spanning_row(sampling.subjects, sampling.clusters, counted)) is not None:
            raise ValueError(
                f"The subject of row {label(first.index, row)!r} has rows in several "
                f"{'clusters' if survey is None else 'PSUs or strata'}, which are then not independent. Give all rows "
                "of a subject one label, such as that of the first. If the same identifier stands for different people "
                "in different places, make it unique by joining the place to it."
            )
        return sampling

    def _with_design(self, survey: Survey, frames: NamedFrames, largest_weights: Array, counted: Array) -> "Sampling":
        assert self.weights is not None
        psu, stages = read_stages(survey, frames, largest_weights, self.subjects)
        sampling = replace(
            self,
            clusters=psu,
            stages=stages,
            replicates=read_replicates(survey, frames, self.weights, counted),
            clusters_are_subjects=survey.psu is None and self.subjects is not None,
        )
        return _with_counted_df(sampling)

    def with_possible_subjects(self, frame: pd.DataFrame, column: Hashable | None) -> "Sampling":
        """Unless subjects were stated, the clusters of the imputation, in ``column``, may turn out to be them."""
        if self.basis is Basis.STATED or column is None or column not in frame or frame[column].hasnans:
            return self
        return replace(self, subjects=pd.factorize(frame[column], sort=True)[0].astype(np.intp))

    def with_subjects_settled(
        self, follow_up: FollowUp | None, counted: Array, rows: Array | slice = slice(None)
    ) -> "Sampling":
        """Decide who the subjects are, and whether they are clusters. Resamples keep that decision.

        ``follow_up`` and the (n,) marks in ``counted`` are those of some ``rows``, such as a subset's.
        """
        if self.is_settled:
            return self
        known = self.subjects if self.subjects is not None else self.clusters
        positions = np.flatnonzero(counted) if known is None else np.arange(len(known))[rows][counted]
        found = find_subjects(
            stated=self.subjects if self.basis is Basis.STATED else None,
            imputed_clusters=self.subjects,
            clusters=self.clusters,
            is_survey=self.stages is not None,
            rows=positions,
            follow_up=None if follow_up is None else follow_up.take(np.flatnonzero(counted)),
        )
        # Trials need not be people, nor need the subjects of a row that is a cluster by itself.
        hides_repeats = self.trial_rows is not None or (self.repeats is not None and self.clusters is not None)
        return replace(
            self,
            subjects=found.codes,
            basis=Basis.UNKNOWN if found.basis is Basis.ROWS and hides_repeats else found.basis,
            clusters=found.codes if found.become_clusters else self.clusters,
            clusters_are_subjects=self.clusters_are_subjects or found.become_clusters,
            is_settled=True,
            is_follow_up=follow_up is not None,
        )

    @property
    def weights_vary(self) -> bool:
        return self.weights is not None and self.weights.ndim > 1

    @property
    def names_repeats(self) -> bool:
        """Whether ``subject=`` gives some person several rows."""
        return self.basis is Basis.STATED and self.subjects is not None and np.bincount(self.subjects).max() > 1

    def within(self, rows: Array | slice) -> "Sampling":
        """The sampling of a subgroup. A survey keeps all its PSUs, but has the degrees of freedom of these rows."""
        return _with_counted_df(self._of_rows(rows))

    def _of_rows(self, rows: Array | slice) -> "Sampling":
        def taken(array: Array | None) -> Array | None:
            return None if array is None else array[..., rows].copy()

        return replace(
            self,
            weights=taken(self.weights),
            clusters=taken(self.clusters),
            replicates=None if self.replicates is None else self.replicates.take(rows),
            origins=taken(self.origins),
            subjects=taken(self.subjects),
            trial_rows=taken(self.trial_rows),
            repeats=taken(self.repeats),
        )

    def take(self, rows: Array | slice) -> "Sampling":
        """The sampling of a resample, which is a survey of its own."""
        part = self._of_rows(rows)
        if part.stages is None or part.clusters is None:
            return part
        clusters, stages = part.stages.of_resample(part.clusters)
        return replace(part, clusters=clusters, stages=stages)

    def resample(self, rows: Array) -> "Sampling":
        """As `take`, for rows that may repeat. Each copy of a subject is a subject, and the copies stay in one fold."""
        part = self.take(rows)
        copy_numbers = pd.Series(rows).groupby(rows).cumcount().to_numpy()
        if not copy_numbers.any():
            return part
        if self.stages is not None and part.weights is not None:
            part = replace(part, weights=part.weights * self.stages.inflation[self.clusters][rows])
        if part.subjects is None:
            return replace(part, origins=rows if part.origins is None else part.origins)
        copies = np.unique(part.subjects * (copy_numbers.max() + 1) + copy_numbers, return_inverse=True)[1]
        return replace(part, origins=part.subjects if part.origins is None else part.origins, subjects=copies)

    def count_clusters(self) -> int:
        """The clusters that have any weight."""
        if self.clusters is None:
            return 0
        weights = None if self.weights is None else np.atleast_2d(self.weights).sum(axis=0)
        return int(np.count_nonzero(np.bincount(self.clusters, weights)))

    def variance(self, influence: Array, d: int | None = None) -> float:
        """The variance of a statistic whose error is about the sum of the rows' ``influence``, in imputation d."""
        if self.replicates is not None and self.weights is not None:
            factors = self.replicates.of_imputation(d).weights
            if not self.replicates.are_factors:
                factors = np.divide(factors, self.weights, out=np.ones(factors.shape), where=self.weights > 0)
            return float(self.replicates.scale @ ((factors - 1) @ influence) ** 2)
        if self.clusters is None:
            totals = influence if self.subjects is None else np.bincount(self.subjects, influence)
            return float(totals @ totals)
        if self.stages is not None:
            return float(self.stages.variance(influence[:, None], self.clusters).item())
        count = self.count_clusters()
        return float(np.sum(np.bincount(self.clusters, influence) ** 2) * count / max(count - 1, 1))

    @property
    def df(self) -> float:
        """The degrees of freedom of `variance`."""
        design = self.replicates or self.stages
        if design is not None:
            return max(design.df, 1)
        return np.inf if self.clusters is None else self.count_clusters() - 1

    def shares(self, inside: Array) -> Array:
        """Weights that sum to one over the rows that ``inside`` marks, in each imputation or in all."""
        weights = inside * (1.0 if self.weights is None else self.weights / (self.weights.max() or 1))
        if self.repeats is not None:
            weights = weights * self.repeats
        if np.count_nonzero(weights, axis=1).min() < 2:
            raise ValueError("Fewer than two subjects are in the subset and have a positive weight.")
        return weights / weights.sum(axis=1, keepdims=True)

    def portions(self, follow_up: FollowUp | None, counted: Array) -> Array | None:
        """For stated subjects with periods, the part of its subject that each row is. Others' rows are each a whole."""
        if self.basis is not Basis.STATED or self.subjects is None or follow_up is None or not follow_up.has_periods:
            return None
        return portions(self.subjects, counted, follow_up)

    def covariance(self, cov_type: str | None = None) -> Covariance:
        """How to estimate the covariance of coefficients; by default, as the sampling demands."""
        if self.stages is not None:
            if cov_type is not None:
                raise ValueError("The covariance of a survey follows from its design. Leave out cov_type.")
            if (self.replicates or self.stages).df < 1:
                cause = "lie in one PSU of each of their strata"
                if self.replicates is not None and self.replicates.df_from == "rank":
                    cause = "have replicate weights that are all multiples of each other"
                raise ValueError(
                    f"The rows that count {cause}, which leaves the survey no degrees of freedom for them. Widen the "
                    "subset, or check the design. To go on regardless, give Survey(df=)."
                )
            if self.replicates is not None:
                return Covariance("replicates", replicates=self.replicates)
            return Covariance("survey", self.clusters, self.stages)
        if cov_type is None:
            cov_type = "nonrobust" if self.weights is None else "HC0"
            cov_type = cov_type if self.clusters is None else "cluster"
        cov_type = _checks.choice("cov_type", cov_type, COV_TYPES)
        clusters = self.subjects if self.clusters is None and self.basis is Basis.STATED else self.clusters
        if cov_type in BY_CLUSTER and clusters is None:
            raise ValueError(
                f"cov_type={cov_type!r} needs the clusters: give groups= or subject= when you create the model."
            )
        # The periods of a follow-up are one observation, however it was split.
        is_sure = self.basis in (Basis.STATED, Basis.ADJOINING)
        observations = self.subjects if self.is_follow_up and is_sure else self.trial_rows
        return Covariance(cov_type, clusters, subjects=observations)

    def complete_df(self, stack: Stack, covariance: Covariance, columns: int) -> float:
        """The degrees of freedom that complete data would leave a model of so many columns."""
        if stack.m == 1 and not stack.family.estimates_scale and covariance.count_clusters(stack.weight) is None:
            return np.inf  # one complete table gets the usual z tests
        df = covariance.df_complete(stack, columns)
        if self.trial_rows is not None and covariance.kind.startswith("HC"):
            return min(df, self.count_trial_rows(stack.weight > 0) - columns)
        return df

    def count_trial_rows(self, counted: Array) -> int:
        """The rows that held the trials which are marked."""
        assert self.trial_rows is not None
        return int(np.count_nonzero(np.bincount(self.trial_rows[counted])))

    def require_spare_rows(self, stack: Stack, covariance: Covariance, columns: int) -> None:
        """Refuse a sandwich of rows of trials that the model fits exactly, since it would be zero."""
        if self.trial_rows is None or covariance.kind == "nonrobust":
            return
        if (rows := self.count_trial_rows(stack.weight > 0)) <= columns:
            raise ValueError(
                f"With trials=, a robust covariance takes each row as one unit, and {rows} rows are too few for "
                f"{columns} coefficients. If the trials are independent subjects, give their successes and their "
                "failures a row each, with frequency=."
            )

    def check_likelihood(self, covariance: Covariance, stack: Stack) -> None:
        if stack.tilt is not None and self.weights is None:
            raise ValueError(
                "D3 and D4 compare likelihoods of the same subjects, but the subset differs by imputation. Use D1."
            )
        if self.weights is not None or self.clusters is not None or covariance.kind != "nonrobust":
            raise ValueError(
                "D3 and D4 need a likelihood, so they take no weights, clusters or robust covariance. Use D1."
            )

    @property
    def hides_psus(self) -> bool:
        """Whether only replicate weights know of any clustering."""
        if self.replicates is None or self.clusters is None:
            return False
        sampled = self.replicates.of_imputation(0).weights.any(axis=0)
        return self.clusters_are_subjects or np.bincount(self.clusters[sampled]).max() == 1


def _with_counted_df(sampling: Sampling) -> Sampling:
    """A survey with the degrees of freedom of its rows that have any weight."""
    if sampling.stages is None or sampling.clusters is None or sampling.weights is None:
        return sampling
    counted = np.any(np.atleast_2d(sampling.weights) > 0, axis=0)
    stages = sampling.stages.counting(sampling.clusters[counted])
    replicates = None if sampling.replicates is None else sampling.replicates.counting(counted, stages)
    return replace(sampling, stages=stages, replicates=replicates)
