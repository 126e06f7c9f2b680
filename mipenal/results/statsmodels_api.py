"""What a statsmodels user asks of any result. Each either answers, or names the way."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, NoReturn, ParamSpec, TypeVar

import pandas as pd

P = ParamSpec("P")
R = TypeVar("R")
# What only some families have, each with the attribute that tells.
_BY_FAMILY = {"dispersion": "dispersion", "thresholds": "thresholds", "test_proportional_odds": "thresholds"}


def _no_likelihood(name: str) -> NoReturn:
    raise AttributeError(
        f"There is no {name}: Rubin's rules do not pool likelihoods, and their mean is no valid criterion. Compare "
        "nested models with compare_test(method='D3'), any models with validate(), or tune with tune='bic'."
    )


def _is_marked_private(member: object) -> bool:
    return ":meta private:" in (member.__doc__ or "")


def refusing_exposure(predict: Callable[P, R]) -> Callable[P, R]:
    """statsmodels' ``predict`` takes ``exposure=``, which is part of the offset here."""
    takes_times = "times" in signature(predict).parameters

    @wraps(predict)
    def checked(*arguments: P.args, **options: P.kwargs) -> R:
        if "exposure" in options:
            raise TypeError(
                "Give the exposure of new rows as offset=np.log(exposure). If the model took it from a column, it is "
                "read from that column of the new rows."
            )
        if "times" in options and not takes_times:
            raise TypeError("times= is for survival, which the results of PooledCox predict, and not these.")
        return predict(*arguments, **options)

    return checked


class StatsmodelsAttributes:
    def __dir__(self) -> list[str]:
        """Tab completion leaves out what only names the way round: private members, and those of other families."""
        names = [name for name in super().__dir__() if not _is_marked_private(getattr(type(self), name, None))]
        return [name for name in names if name not in _BY_FAMILY or hasattr(self, _BY_FAMILY[name])]

    def _residuals(self) -> pd.Series:
        raise NotImplementedError

    @property
    def fittedvalues(self) -> pd.Series:
        """The mean outcome that is predicted for the fit's own subjects; for a Cox model, the log relative hazard."""
        return getattr(self, "predict")()  # noqa: B009

    @property
    def resid(self) -> pd.Series:
        """The outcome less `fittedvalues`. An imputed outcome counts as its mean over the imputations."""
        return self._residuals()

    resid_response = resid

    @property
    def llf(self) -> Any:
        """:meta private:"""
        _no_likelihood("llf")

    @property
    def aic(self) -> Any:
        """:meta private:"""
        _no_likelihood("aic")

    @property
    def bic(self) -> Any:
        """:meta private:"""
        _no_likelihood("bic")
