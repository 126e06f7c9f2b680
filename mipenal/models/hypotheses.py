"""Linear hypotheses about pooled coefficients, and the results of testing them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._typing import Array
from ..pooling.combined import FTests
from ..pooling.rubin import Pooled
from ..report.coefficients import coefficient_table
from ..report.summary import Summary

TEST_COLUMNS = ["statistic", "df_num", "df_denom", "pvalue"]


@dataclass(frozen=True)
class FTest:
    """A combined test, referred to the F distribution.

    Attributes
    ----------
    method : {"D1", "D2", "D3"}
    statistic, df_num, df_denom, pvalue : float
    riv : float
        The average relative increase in variance due to the missing data.
    """

    method: str
    statistic: float
    df_num: int
    df_denom: float
    pvalue: float
    riv: float

    @classmethod
    def _of(cls, method: str, test: FTests) -> "FTest":
        return cls(
            method, float(test.statistic), test.df_num, float(test.df_denom), float(test.pvalue), float(test.riv)
        )

    def __str__(self) -> str:
        return f"{self.method}: F({self.df_num}, {self.df_denom:.1f}) = {self.statistic:.4g}, p = {self.pvalue:.3g}"


class TTest:
    """Separate t tests of linear combinations of coefficients, from `PooledResults.t_test`.

    Attributes
    ----------
    effect, sd, tvalue, pvalue, df : ndarray
        One value for each combination. ``effect`` is the combination itself, and ``tvalue`` measures its distance
        from the value under test.
    """

    def __init__(self, names: list[str], pooled: Pooled) -> None:
        self._names, self._pooled = names, pooled
        self.effect, self.sd, self.df = pooled.estimate, pooled.se, pooled.df
        self.tvalue, self.pvalue = pooled.tvalues, pooled.pvalues

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return an interval for each effect."""
        return np.column_stack(self._pooled.interval(_checks.number("alpha", alpha, 0, 1, "()")))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the tests as numbers."""
        return coefficient_frame(self._names, self._pooled, alpha, False)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the tests as a printable table."""
        table = coefficient_table(self._names, self._pooled, _checks.number("alpha", alpha, 0, 1, "()"), None)
        return Summary("Pooled t tests", {}, [table])

    def __repr__(self) -> str:
        return str(self.summary())


def coefficient_frame(names: Any, pooled: Pooled, alpha: float, exponentiate: bool) -> pd.DataFrame:
    values = np.array([pooled.estimate, *pooled.interval(_checks.number("alpha", alpha, 0, 1, "()"))])
    with np.errstate(over="ignore"):
        estimate, lower, upper = np.exp(values) if _checks.flag("exponentiate", exponentiate) else values
    columns = {"exp(coef)" if exponentiate else "coef": estimate, "std err": pooled.se, "t": pooled.tvalues}
    columns |= {"df": pooled.df, "P>|t|": pooled.pvalues, "lower": lower, "upper": upper, "fmi": pooled.fmi}
    return pd.DataFrame(columns, index=names)


def read_hypothesis(hypothesis: Any, names: list[str]) -> tuple[Array, Array]:
    """The matrix R and the vector q of the hypothesis R @ params = q, in any of statsmodels' forms."""
    import patsy

    try:
        constraint = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(
            f"Cannot read the hypothesis: {getattr(error, 'message', error)}. "
            f"The coefficients are {_checks.listing(names, 12)}."
        ) from None
    return constraint.coefs, constraint.constants.ravel()


def combination_name(row: Array, value: float, names: list[str]) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}{name}"
        for weight, name in zip(row, names)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ") + (f" = {value:g}" if value else "")
