"""How the subjects were sampled. That decides the covariance, its degrees of freedom, and what is resampled."""

import numbers
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array, PerSubject
from ..data.columns import label
from ..exceptions import DataWarning, warn
from ..families.rows import split_weights
from ..formula.row_values import is_column_name, per_subject
from ..formula.variables import Frames
from ..solvers.covariance import BY_CLUSTER, Covariance
from ..solvers.stack import Stack
from ..solvers.survey_variance import Replicates, Stages
from ..solvers.tuning import assign_folds
from ..storage import stored
from .survey import Survey, read_replicates, read_stages

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "jackknife")


def _read_weights(weights: PerSubject, frames: Frames) -> Array:
    """(subjects,), or (imputations, subjects) if they differ."""
    by_frame = [weights] * len(frames)
    if isinstance(weights, list | tuple | np.ndarray) and len(weights) and np.ndim(weights[0]) == 1:
        if len(weights) != len(frames):
            raise ValueError(f"weights needs a row for each of the {len(frames)} imputations, but has {len(weights)}.")
        by_frame = list(weights)
    elif not is_column_name(weights):
        by_frame = by_frame[:1]
    values = np.array([per_subject("weights", own, dict([named])) for own, named in zip(by_frame, frames.items())])
    if (values < 0).any():
        row = label(next(iter(frames.values())).index, int(np.argmax((values < 0).any(axis=0))))
        raise ValueError(f"weights cannot be negative, but that of row {row!r} is.")
    if np.count_nonzero(values, axis=1).min() < 2:
        raise ValueError("weights must be positive for at least two subjects.")
    return values[0] if (values == values[0]).all() else values


@stored("sampling")
@dataclass(frozen=True)
class Sampling:
    """Any field may be None.

    Attributes
    ----------
    weights : (subjects,) or (imputations, subjects)
    clusters : (subjects,)
        Numbered from zero. Those of a survey are its PSUs, whose strata are in ``stages``.
    origins : (subjects,)
        In a bootstrap sample, the subject that each is a copy of.
    """

    weights: Array | None = None
    clusters: Array | None = None
    stages: Stages | None = None
    replicates: Replicates | None = None
    origins: Array | None = None

    @classmethod
    def read(cls, weights: PerSubject, groups: PerSubject, survey: Survey | None, frames: Frames) -> "Sampling":
        if survey is not None:
            return cls._of_survey(survey, frames, has_others=weights is not None or groups is not None)
        sampling = cls(
            weights=None if weights is None else _read_weights(weights, frames),
            clusters=None if groups is None else per_subject("groups", groups, frames, numeric=False),
        )
        if groups is not None and sampling.count_clusters() < 2:
            raise ValueError(f"groups must have at least two clusters{'' if weights is None else ' with any weight'}.")
        return sampling

    @classmethod
    def _of_survey(cls, survey: Survey, frames: Frames, has_others: bool) -> "Sampling":
        if not isinstance(survey, Survey):
            raise TypeError(f"survey must be a mipenal.Survey, not {type(survey).__name__}.")
        if has_others:
            raise ValueError("A survey has its own weights and clusters. Give them to Survey(), and not to the model.")
        weights = _read_weights(survey.weights, frames)
        if weights.ndim > 1 and survey.replicates is not None:
            raise ValueError("With replicate weights, the survey's weights must be the same in every imputation.")
        return cls(weights, *read_stages(survey, frames), read_replicates(survey, frames, weights))

    @property
    def weights_vary(self) -> bool:
        return self.weights is not None and self.weights.ndim > 1

    def within(self, subjects: Array | slice) -> "Sampling":
        """Of a subgroup. A survey keeps all its PSUs."""
        return Sampling(
            weights=None if self.weights is None else self.weights[..., subjects].copy(),
            clusters=None if self.clusters is None else self.clusters[subjects].copy(),
            stages=self.stages,
            replicates=None if self.replicates is None else self.replicates.take(subjects),
            origins=None if self.origins is None else self.origins[subjects].copy(),
        )

    def take(self, subjects: Array | slice) -> "Sampling":
        """Of a resample, which is a survey of its own."""
        own = self.within(subjects)
        if own.stages is None or own.clusters is None:
            return own
        clusters, stages = own.stages.of_resample(own.clusters)
        return replace(own, clusters=clusters, stages=stages)

    def count_clusters(self) -> int:
        """Those with any weight."""
        if self.clusters is None:
            return 0
        weights = None if self.weights is None else np.atleast_2d(self.weights).sum(axis=0)
        return int(np.count_nonzero(np.bincount(self.clusters, weights)))

    def variance(self, influence: Array) -> float:
        """Of a statistic whose error is about the sum of the subjects' ``influence``."""
        if self.replicates is not None and self.weights is not None:
            by_weight = np.divide(influence, self.weights, out=np.zeros(len(influence)), where=self.weights > 0)
            return float(self.replicates.scale @ ((self.replicates.weights - self.weights) @ by_weight) ** 2)
        if self.clusters is None:
            return float(influence @ influence)
        if self.stages is not None:
            return float(self.stages.variance(influence[:, None], self.clusters).item())
        count = self.count_clusters()
        return float(np.sum(np.bincount(self.clusters, influence) ** 2) * count / max(count - 1, 1))

    @property
    def df(self) -> float:
        """Of that variance."""
        design = self.replicates or self.stages
        return design.df if design is not None else np.inf if self.clusters is None else self.count_clusters() - 1

    def facts(self) -> dict[str, str]:
        if self.replicates is not None:
            return {"Replicate weights": f"{len(self.replicates.scale):,}", "Design df": f"{self.replicates.df:,g}"}
        if self.stages is not None:
            units = f"{len(self.stages.strata):,} in {len(np.unique(self.stages.strata)):,} strata"
            return {"PSUs": units.replace("in 1 strata", "without strata"), "Design df": f"{self.stages.df:,g}"}
        return {} if self.clusters is None else {"Clusters": f"{self.count_clusters():,}"}

    def shares(self, inside: Array) -> tuple[Array, Array | None]:
        """The ``weight`` and ``tilt`` of a stack. ``inside`` marks the subjects of each imputation, or of all."""
        weights = inside * (1.0 if self.weights is None else self.weights / (self.weights.max() or 1))
        if np.count_nonzero(weights, axis=1).min() < 2:
            raise ValueError("Fewer than two subjects are in the subset and have a positive weight.")
        return split_weights(weights)

    def covariance(self, cov_type: str | None = None) -> Covariance:
        if self.stages is not None:
            if cov_type is not None:
                raise ValueError("The covariance of a survey follows from its design. Leave out cov_type.")
            if self.replicates is not None:
                return Covariance("replicates", replicates=self.replicates)
            return Covariance("survey", self.clusters, self.stages)
        if cov_type is None:
            cov_type = "nonrobust" if self.weights is None else "HC0"
            cov_type = cov_type if self.clusters is None else "cluster"
        cov_type = _checks.choice("cov_type", cov_type, COV_TYPES)
        if cov_type in BY_CLUSTER and self.clusters is None:
            raise ValueError(f"cov_type={cov_type!r} needs the clusters: give groups= when you create the model.")
        return Covariance(cov_type, self.clusters)

    def complete_df(self, stack: Stack, covariance: Covariance, columns: int) -> float:
        """The degrees of freedom that complete data would leave a model of so many columns."""
        if stack.m == 1 and not stack.family.is_least_squares and covariance.count_clusters(stack.weight) is None:
            return np.inf  # one complete table gets the usual z tests
        return covariance.df_complete(stack, columns)

    def check_likelihood(self, covariance: Covariance, stack: Stack) -> None:
        if stack.tilt is not None and self.weights is None:
            raise ValueError(
                "D3 compares likelihoods of the same subjects, but the subset differs by imputation. Use D1."
            )
        if self.weights is not None or self.clusters is not None or covariance.kind != "nonrobust":
            raise ValueError(
                "D3 compares likelihoods, which do not hold with weights, clusters or a robust covariance. Use D1."
            )

    @property
    def hides_psus(self) -> bool:
        """Whether only replicate weights know of any clustering."""
        return self.replicates is not None and self.clusters is not None and np.bincount(self.clusters).max() == 1

    def units(self, index: pd.Index) -> Array:
        """What resampling keeps together: each subject's cluster, or its own number.

        Subjects are numbered in the order of their labels, so that a seed draws the same ones in any row order.
        """
        if self.hides_psus:
            warn(
                "Replicate weights do not name the PSUs, so folds and resamples split them. If subjects of a PSU are "
                "alike, tuning takes too many terms and validation is optimistic. Give psu= too, if you have it.",
                DataWarning,
            )
        if self.clusters is not None:
            return self.clusters
        if self.origins is not None:
            return self.origins
        with suppress(TypeError):  # labels that cannot be sorted
            if index.is_unique:
                return np.argsort(index.argsort())
        return np.arange(len(index))

    def folds(self, folds: PerSubject, stack: Stack, frames: Frames, rng: np.random.Generator) -> Array:
        """Each subject's fold, from a count or from labels. Folds hold whole units."""
        units = self.units(next(iter(frames.values())).index)
        if isinstance(folds, numbers.Real):
            return self._dealt(_checks.count("folds", folds, 2), stack, units, rng)
        fold = per_subject("folds", folds, frames, numeric=False)
        if fold.max() == 0:
            raise ValueError("folds must have at least two different labels.")
        if not np.bincount(fold, stack.weight).all():
            raise ValueError("One of the folds holds only subjects of weight zero.")
        pairs = units * (fold.max() + 1) + fold
        if len(np.unique(pairs)) > len(np.unique(units)):
            raise ValueError("folds splits a cluster. Give all subjects of a cluster the same label.")
        return fold

    def _dealt(self, count: int, stack: Stack, units: Array, rng: np.random.Generator) -> Array:
        counted = stack.weight > 0
        if count > (available := np.count_nonzero(np.bincount(units[counted]))):
            kind = "subjects" if self.clusters is None else "clusters"
            raise ValueError(f"folds is {count}, but there are only {available} {kind}. Use fewer folds.")
        strata = stack.family.fold_strata(stack.response)
        if self.stages is not None:  # the survey's strata come first
            strata = self.stages.strata[units] + (0 if strata is None else strata / 2)
        fold = np.zeros(len(units), np.intp)
        fold[counted] = assign_folds(count, units[counted], None if strata is None else strata[counted], rng)
        return fold
