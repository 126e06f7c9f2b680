"""The measures of performance: their names, their ranges, and their pooling over imputations."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array
from ..pooling import rubin
from ..sample.sample import Sample


class Measure(NamedTuple):
    """One measure of one set of predictions. The error of ``value`` is about the sum of the rows' ``influence``."""

    value: float
    influence: Array

    @classmethod
    def undefined(cls, rows: int) -> "Measure":
        return cls(np.nan, np.zeros(rows))


class Definition(NamedTuple):
    """What a measure is called in a sentence, and the limits of its values."""

    words: str
    low: float = -np.inf
    high: float = np.inf

    @property
    def label(self) -> str:
        return self.words[0].upper() + self.words[1:]


MEASURES = {
    "auc": Definition("AUC", 0, 1),
    "concordance": Definition("concordance", 0, 1),
    "brier": Definition("Brier score", 0, 1),
    "scaled_brier": Definition("scaled Brier score", high=1),
    "calibration_intercept": Definition("calibration intercept"),
    "calibration_slope": Definition("calibration slope"),
    "observed_expected": Definition("observed / expected", low=0),
    "rsquared": Definition("R-squared", high=1),
    "rmse": Definition("root mean squared error", low=0),
    "deviance": Definition("mean deviance", low=0),
}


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


def pooled(name: str, by_imputation: list[Measure], sample: Sample) -> Array:
    """The estimate by Rubin's rules, and the ends of its 95% interval."""
    _, low, high = MEASURES[name]
    values, slopes = _unbounded(np.array([measure.value for measure in by_imputation]), low, high)
    variances = slopes**2 * [sample.variance(measure.influence) for measure in by_imputation]
    found = rubin.pool_scalars(values[:, None], variances[:, None], sample.df)
    return _bounded(np.concatenate([found.estimate, *found.interval(0.05)]), low, high)


def averaged(by_repeat: list[Measure]) -> Measure:
    """The mean of a measure over those repeats of a cross-validation in which it is defined."""
    values, influences = zip(*([measure for measure in by_repeat if not np.isnan(measure.value)] or by_repeat))
    return Measure(float(np.mean(values)), np.mean(influences, axis=0))
