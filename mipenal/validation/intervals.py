"""The 95% intervals of `validate`, for the performance of the one model that was fitted to all subjects.

An interval from the held-out rows alone takes their errors for independent. They are not, since row i helps to predict
row j, and j to predict i (Bates, Hastie and Tibshirani, 2023). To second order, a cross-validated measure errs by

    sum_i a_i + sum_(i != j) h_ij,

where a_i is the influence of row i under the average model, and h_ij is what training on row j changes in it. The rows'
influences give V = sum a_i^2 + sum h_ij^2. They miss sum h_ij h_ji, which is at most sum h_ij^2, the part of V that
moves with the training set. That part is all of V without a signal, and vanishes as the model settles. It can be read
from the resamples' models, if some of them predict all rows.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from .._typing import Array
from ..sample.sample import Sample
from ..sample.sampling import Sampling
from .measures import Measure, Z, averaged, definition, margin_of_difference, pooled

MODELS = 10  # the number of resamples whose models are compared on all rows
DRAWN = 0.632  # the share of the subjects that are in a bootstrap sample
RELATIVE_TO_MEAN = ("rsquared", "scaled_brier", "scaled_rps")


def _paired(first: dict[int, Measure], second: dict[int, Measure]) -> dict[int, Measure]:
    return {number: measure.less(second[number]) for number, measure in first.items() if number in second}


def _finite(measures: dict[int, Measure]) -> list[Measure]:
    return [measure for measure in measures.values() if np.isfinite(measure.value)]


def _mean_variance(measures: list[Measure], sampling: Sampling) -> float:
    return float(np.mean([sampling.variance(measure.influence) for measure in measures])) if measures else 0.0


def _moving_variance(models: list[Measure], sampling: Sampling) -> float:
    """The variance that comes from the part of the influences in which two or more models differ."""
    mean = averaged(models)
    return sum(sampling.variance(model.influence - mean.influence) for model in models) / (len(models) - 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Instability:
    """How one measure, or a paired difference in it, depends on the subjects that the model was fitted to.

    Attributes
    ----------
    models : dict
        By the number of a resample, the measure of its model on all rows.
    folds : int or None
        None for the bootstrap.
    runs : dict
        By the number of a run of cross-validation, its held-out measure.
    rivals : tuple of float
        The bootstrap's other estimates: out of bag, and Efron's (1983) .632.
    """

    models: dict[int, Measure]
    folds: int | None = None
    runs: dict[int, Measure] = field(default_factory=dict)
    rivals: tuple[float, ...] = ()

    def less(self, other: "Instability") -> "Instability":
        """That of the difference from another model, on the same resamples."""
        return replace(
            self,
            models=_paired(self.models, other.models),
            runs=_paired(self.runs, other.runs),
            rivals=tuple(first - second for first, second in zip(self.rivals, other.rivals)),
        )

    def variance(self, sampling: Sampling) -> float:
        """What the influences of the held-out rows leave out."""
        models = _finite(self.models)
        of_one_run = _mean_variance(_finite(self.runs), sampling)
        if len(models) < 2:
            return of_one_run  # the most that the pairs of rows can add
        moving = _moving_variance(models, sampling)
        if self.folds is None:
            return moving  # bootstrap samples differ as much as studies do
        # Training sets overlap. As in the jackknife, those of separate studies would differ folds - 1 times as much.
        whole = _mean_variance(models, sampling)
        share = min((self.folds - 1) * moving / whole, 1) if whole > 0 else 0
        # The fitted model is not the mean of the folds' models. It strays from that as one of them does, by the luck of
        # its imputations, its tuning and its selection.
        straying = np.var([model.value for model in models], ddof=1)
        return float(share * of_one_run + straying)

    def ends(self, estimate: float, margins: Array, sampling: Sampling) -> Array:
        """The interval, from the ``margins`` below and above that the held-out rows give.

        The further error is added to each margin by their squares, so a skew interval stays skew. The bootstrap's
        estimates are biased, and which way depends on the model, so its interval reaches out from all three.
        """
        quantile = special.stdtrit(sampling.df, 0.975) if np.isfinite(sampling.df) else Z
        below, above = np.sqrt(margins**2 + quantile**2 * self.variance(sampling))
        centres = [estimate, *self.rivals]
        return np.array([np.min(centres) - below, np.max(centres) + above])


def rivals(apparent: float, out_of_bag: list[Measure]) -> tuple[float, float]:
    """The estimate from the subjects outside each bootstrap sample, and its blend with the apparent one."""
    value = averaged(out_of_bag).value
    return value, DRAWN * value + (1 - DRAWN) * apparent


def interval(name: str, estimate: float, held_out: list[Measure], instability: Instability, sample: Sample) -> Array:
    """The ends of the interval of one model's measure. ``held_out`` has it in each set of predictions."""
    centre, lower, upper = pooled(name, held_out, sample)
    below = centre - lower
    if name in RELATIVE_TO_MEAN:
        # The subjects' own mean fits them better than their population's does, by chi-squared(1) / n of the variance.
        # No influence shows that, and it is the whole error of a model without terms.
        below = np.hypot(below, Z**2 / np.mean(sample.count_subjects()))
    ends = instability.ends(estimate, np.array([below, upper - centre]), sample.sampling)
    return np.clip(ends, definition(name).low, definition(name).high)


def interval_of_difference(
    difference: float, held_out: list[Measure], instability: Instability | None, sampling: Sampling
) -> Array:
    """The same for a paired difference. Models that were not fitted again have no ``instability``."""
    margins = np.full(2, margin_of_difference(held_out, sampling))
    return difference + margins * [-1, 1] if instability is None else instability.ends(difference, margins, sampling)
