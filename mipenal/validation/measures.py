"""The measures of performance: their names, their ranges, and their pooling over imputations."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array
from ..pooling import rubin
from ..sample.sample import Sample
from ..sample.sampling import Sampling
from .thresholds import measure_of

Z = float(special.ndtri(0.975))


class Measure(NamedTuple):
    """One measure of one set of predictions. The error of ``value`` is about the sum of the rows' ``influence``.

    A share has a finite ``size``: the number of subjects that it is a share of.
    """

    value: float
    influence: Array
    size: float = np.inf

    def less(self, other: "Measure") -> "Measure":
        """The paired difference from a measure on the same rows."""
        return Measure(self.value - other.value, self.influence - other.influence, min(self.size, other.size))

    @classmethod
    def undefined(cls, rows: int) -> "Measure":
        return cls(np.nan, np.zeros(rows))


class Definition(NamedTuple):
    """What a measure is called in a sentence, and the limits of its values."""

    words: str
    low: float = -np.inf
    high: float = np.inf
    needs_threshold: bool = False
    is_share: bool = False  # of some subjects, so that it is often exactly 0 or 1
    rests_on_likelihood: bool = False  # it means something else for another type of outcome
    rests_on_strata: bool = False  # a survival model's subjects are only compared within those

    @property
    def label(self) -> str:
        return self.words[0].upper() + self.words[1:]


MEASURES = {
    "auc": Definition("AUC", 0, 1),
    "concordance": Definition("concordance", 0, 1, rests_on_strata=True),
    "brier": Definition("Brier score", 0, 1),
    "scaled_brier": Definition("scaled Brier score", high=1),
    "rps": Definition("ranked probability score", 0, 1),
    "scaled_rps": Definition("scaled ranked probability score", high=1),
    "calibration_intercept": Definition("calibration intercept", rests_on_likelihood=True),
    "calibration_slope": Definition("calibration slope", rests_on_likelihood=True, rests_on_strata=True),
    "observed_expected": Definition("observed / expected", low=0),
    "rsquared": Definition("R-squared", high=1),
    "rmse": Definition("root mean squared error", low=0),
    "deviance": Definition("mean deviance", low=0, rests_on_likelihood=True),
    "sensitivity": Definition("sensitivity", 0, 1, needs_threshold=True, is_share=True),
    "specificity": Definition("specificity", 0, 1, needs_threshold=True, is_share=True),
    "ppv": Definition("positive predictive value", 0, 1, needs_threshold=True, is_share=True),
    "npv": Definition("negative predictive value", 0, 1, needs_threshold=True, is_share=True),
    "net_benefit": Definition("net benefit", needs_threshold=True),
}


def definition(row: str) -> Definition:
    """That of the measure in a row of the table, whose name may also hold an event and a threshold."""
    return MEASURES[measure_of(row)]


def _unbounded(values: Array, low: float, high: float) -> tuple[Array, Array]:
    """Values on a scale without limits, such as the logit, and the slope of that transformation."""
    if np.isinf(low) and np.isinf(high):
        return values, np.ones(len(values))
    transformed, slope = np.zeros((2, len(values)))
    if np.isfinite(low):
        above = np.maximum(values - low, 1e-12)
        transformed += np.log(above)
        slope += 1 / above
    if np.isfinite(high):
        below = np.maximum(high - values, 1e-12)
        transformed -= np.log(below)
        slope += 1 / below
    return transformed, slope


def _bounded(values: Array, low: float, high: float) -> Array:
    """The inverse of `_unbounded`. A finite lower limit is zero."""
    with np.errstate(over="ignore"):
        if np.isfinite(low):
            return high * special.expit(values) if np.isfinite(high) else np.exp(values)
        return high - np.exp(-values) if np.isfinite(high) else values


def _defined(measures: list[Measure]) -> list[Measure]:
    """Those that have a value; or all, if none has."""
    return [measure for measure in measures if not np.isnan(measure.value)] or measures


def _symmetric(by_imputation: list[Measure], sampling: Sampling) -> tuple[float, float, float]:
    """On the measure's own scale: the estimate by Rubin's rules, half its 95% interval, and the mean size."""
    values, influences, sizes = zip(*_defined(by_imputation))
    variances = np.array([sampling.variance(influence) for influence in influences])
    found = rubin.pool_scalars(np.array(values)[:, None], variances[:, None], sampling.df)
    return found.estimate.item(), (found.interval(0.05)[1] - found.estimate).item(), float(np.mean(sizes))


def score_interval(share: float, margin: float, size: float) -> Array:
    """A share and Wilson's interval, for the number of subjects n whose binomial error has this ``margin``.

    As in Korn and Graubard (1998), n is at most the actual ``size``, which it is for a share of 0 or 1.
    """
    spread = share * (1 - share)
    k = max(margin**2 / spread if spread > 1e-12 else 0, Z**2 / size)  # z^2 / n
    half = np.sqrt(k * max(spread, 0) + k**2 / 4)
    return np.clip([share, (share + k / 2 - half) / (1 + k), (share + k / 2 + half) / (1 + k)], 0, 1)


def pooled(name: str, by_imputation: list[Measure], sample: Sample) -> Array:
    """The estimate by Rubin's rules, and the ends of its 95% interval."""
    if definition(name).is_share:
        return score_interval(*_symmetric(by_imputation, sample.sampling))
    low, high = definition(name).low, definition(name).high
    values, slopes = _unbounded(np.array([measure.value for measure in by_imputation]), low, high)
    variances = slopes**2 * [sample.variance(measure.influence) for measure in by_imputation]
    found = rubin.pool_scalars(values[:, None], variances[:, None], sample.df)
    return _bounded(np.concatenate([found.estimate, *found.interval(0.05)]), low, high)


def margin_of_difference(by_imputation: list[Measure], sampling: Sampling) -> float:
    """Half the 95% interval of a paired difference.

    Two shares may differ in few subjects or none. So their variance gets that of one more subject who differs each way,
    after Bonett and Price (2012).
    """
    _, margin, size = _symmetric(by_imputation, sampling)
    return float(np.sqrt(margin**2 + 2 * (Z / size) ** 2))


def averaged(by_repeat: list[Measure]) -> Measure:
    """The mean of a measure over those repeats of a cross-validation in which it is defined."""
    values, influences, sizes = zip(*_defined(by_repeat))
    return Measure(float(np.mean(values)), np.mean(influences, axis=0), float(np.mean(sizes)))


class RunningMean:
    """What `averaged` gives, without keeping the influences of hundreds of measures."""

    def __init__(self, rows: int) -> None:
        self.mean = Measure.undefined(rows)
        self.count = 0

    def add(self, measure: Measure) -> None:
        if np.isnan(measure.value):
            return
        self.count += 1
        if self.count == 1:
            self.mean = measure
            return
        step = measure.less(self.mean)
        self.mean = Measure(
            self.mean.value + step.value / self.count, self.mean.influence + step.influence / self.count
        )
