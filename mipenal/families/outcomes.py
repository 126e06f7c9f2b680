"""Types of outcome: what its values may be, and what is said of its mean, whatever the likelihood."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._typing import Array
from .links import Identity, Link, Log, Logit
from .response import Response

_CALIBRATION = ("calibration_intercept", "calibration_slope")


@dataclass(frozen=True)
class Outcome:
    """A type of outcome. A subclass states how it differs from any number on the real line."""

    name: ClassVar[str]
    default_family: ClassVar[str]  # it scores the predictions of every model of such an outcome
    mean_name: ClassVar[str] = "mean"  # what an average of predictions is called
    interval_link: ClassVar[Link] = Identity()  # the scale on which the interval of such an average is formed
    measures: ClassVar[tuple[str, ...]]  # of validation, in the order in which they are shown
    threshold_measures: ClassVar[tuple[str, ...]] = ()  # the further ones at each threshold of risk
    has_two_levels: ClassVar[bool] = False  # it may be given as labels, and is coded 0 and 1
    has_levels: ClassVar[bool] = False  # it is one of K levels, coded 0 to K - 1, and each has a probability
    is_ordered: ClassVar[bool] = False  # the order of those levels has a meaning
    has_exposure: ClassVar[bool] = False  # it accrues over a time at risk, and says nothing without that
    has_times: ClassVar[bool] = False  # it is an event in time, whose risk needs a horizon
    requirement: ClassVar[str] = ""  # what `is_impossible` demands, in words that follow "the outcome"

    def is_impossible(self, y: Array) -> Array:
        """Which of some finite numbers the outcome cannot be."""
        return np.zeros(y.shape, bool)

    def events(self, response: Response) -> Array | None:
        """(copies, subjects) counts of events, if the outcome has any."""
        return None

    def fold_strata(self, response: Response) -> Array | None:
        """A number for each subject, of which every fold should get a like share."""
        return None

    def imputation_predictors(self, response: Response, offset: Array) -> dict[str, Array]:
        """By name: what stands for one copy of the outcome when predictors are imputed, if not its own values."""
        return {}

    def ratio_of_means(self, response: Response, has_offset: bool) -> str:
        """What the ratio of two means is called."""
        return "ratio of means"

    def when_averaged(self, response: Response, has_offset: bool) -> "Outcome":
        """The type whose name and interval an average of predictions gets."""
        return self


class Number(Outcome):
    name = "number"
    default_family = "gaussian"
    measures = (*_CALIBRATION, "rsquared", "rmse")


class Amount(Outcome):
    """Positive numbers, such as costs and concentrations."""

    name = "amount"
    default_family = "gamma"
    interval_link = Log()
    measures = (*_CALIBRATION, "observed_expected", "rsquared", "rmse", "deviance")
    requirement = "must be positive"

    def is_impossible(self, y: Array) -> Array:
        return y <= 0


class Count(Outcome):
    """Counts, or rates that need not be whole."""

    name = "count"
    default_family = "poisson"
    measures = (*_CALIBRATION, "observed_expected", "rmse", "deviance")
    has_exposure = True
    requirement = "cannot be negative"

    def is_impossible(self, y: Array) -> Array:
        return y < 0

    def events(self, response: Response) -> Array | None:
        return None if (response.values % 1).any() else response.values

    def imputation_predictors(self, response: Response, offset: Array) -> dict[str, Array]:
        """The log rate is what is linear in the predictors."""
        return {"<outcome>": np.log(response.values[0] + 0.5) - offset}

    def ratio_of_means(self, response: Response, has_offset: bool) -> str:
        return "rate ratio" if self.when_averaged(response, has_offset) is self else "risk ratio"

    def when_averaged(self, response: Response, has_offset: bool) -> Outcome:
        """The mean of zeros and ones is a risk, unless it is taken over a time at risk."""
        return Binary() if not has_offset and np.isin(response.values, (0, 1)).all() else self


class Event(Outcome):
    """Something that happens to a subject or does not."""

    mean_name = "risk"
    interval_link = Logit()
    threshold_measures = ("sensitivity", "specificity", "ppv", "npv", "net_benefit")

    def events(self, response: Response) -> Array:
        return response.values

    def fold_strata(self, response: Response) -> Array:
        return response.values.mean(axis=0)

    def ratio_of_means(self, response: Response, has_offset: bool) -> str:
        return "risk ratio"


class Binary(Event):
    name = "binary"
    default_family = "binomial"
    measures = ("auc", "brier", "scaled_brier", *_CALIBRATION, "observed_expected", "deviance")
    has_two_levels = True


class Survival(Event):
    """Without a horizon, only the concordance and the calibration slope can be measured."""

    name = "survival"
    default_family = "cox"
    measures = ("auc", "concordance", "brier", "scaled_brier", *_CALIBRATION, "observed_expected")
    has_times = True


class Levels(Outcome):
    """One of several levels. Its family knows them, as `Family.levels`."""

    mean_name = "probability"
    interval_link = Logit()
    has_levels = True


class Grade(Levels):
    """Levels that have an order."""

    name = "ordinal"
    default_family = "ordinal"
    measures = ("concordance", "rps", "scaled_rps", "calibration_slope", "deviance")
    is_ordered = True


class Category(Levels):
    """Levels without an order. The first is the reference."""

    name = "multinomial"
    default_family = "multinomial"
    measures = ("auc", "brier", "scaled_brier", "deviance")
