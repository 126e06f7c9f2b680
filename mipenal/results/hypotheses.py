"""Linear hypotheses about pooled coefficients, and the results of testing them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._typing import Array
from ..pooling.combined import FTests
from ..pooling.rubin import Pooled
from ..report.coefficients import coefficient_table
from ..report.summary import Summary
from ..storage import Saveable

Hypothesis: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]
TEST_COLUMNS = ["statistic", "df_num", "df_denom", "pvalue"]


@dataclass(frozen=True)
class FTest(Saveable):
    """A combined test, referred to the F distribution.

    Attributes
    ----------
    method : {"D1", "D2", "D3", "D4"}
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
    def of(cls, method: str, test: FTests) -> "FTest":
        return cls(
            method, float(test.statistic), test.df_num, float(test.df_denom), float(test.pvalue), float(test.riv)
        )

    @property
    def fvalue(self) -> float:
        """statsmodels' name for ``statistic``."""
        return self.statistic

    def summary_frame(self) -> pd.DataFrame:
        """The test as a row, labelled by its method."""
        row = {"F": self.statistic, "df_num": self.df_num, "df_denom": self.df_denom, "P>F": self.pvalue}
        return pd.DataFrame(row | {"riv": self.riv}, index=[self.method])

    def __str__(self) -> str:
        return f"{self.method}: F({self.df_num}, {self.df_denom:.1f}) = {self.statistic:.4g}, p = {self.pvalue:.3g}"


class TTest(Saveable):
    """Separate t tests of linear combinations of coefficients, from `PooledResults.t_test`.

    Attributes
    ----------
    effect, sd, tvalue, pvalue, df : ndarray
        One value for each combination. ``effect`` is the combination itself, and ``tvalue`` measures its distance
        from the value under test.
    """

    _ratio_name = "exp(coef)"
    _exponentiate = False

    def __init__(self, names: list[str], pooled: Pooled, ratio_name: str, exponentiate: bool) -> None:
        self._names = names
        self._pooled = pooled
        self._ratio_name = ratio_name
        self._exponentiate = exponentiate
        self.effect = pooled.estimate
        self.sd = pooled.se
        self.df = pooled.df
        self.tvalue = pooled.tvalues
        self.pvalue = pooled.pvalues

    def _as_ratios(self, exponentiate: bool | None) -> bool:
        return self._exponentiate if exponentiate is None else _checks.flag("exponentiate", exponentiate)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return an interval for each `effect`, on its scale."""
        return np.column_stack(self._pooled.interval(_checks.number("alpha", alpha, 0, 1, "()")))

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool | None = None) -> pd.DataFrame:
        """Return the tests as numbers. ``exponentiate`` gives ratios, and defaults to the choice in ``t_test``."""
        return coefficient_frame(self._names, self._pooled, alpha, self._as_ratios(exponentiate))

    def summary(self, alpha: float = 0.05, *, exponentiate: bool | None = None) -> Summary:
        """Return the tests as a printable table. The arguments are those of `summary_frame`."""
        ratio = self._ratio_name if self._as_ratios(exponentiate) else None
        table = coefficient_table(self._names, self._pooled, _checks.number("alpha", alpha, 0, 1, "()"), ratio)
        return Summary("Pooled t tests", {}, [table])

    def __repr__(self) -> str:
        return str(self.summary())


def coefficient_frame(names: Sequence[Hashable], pooled: Pooled, alpha: float, exponentiate: bool) -> pd.DataFrame:
    values = np.array([pooled.estimate, *pooled.interval(_checks.number("alpha", alpha, 0, 1, "()"))])
    with np.errstate(over="ignore"):
        estimate, lower, upper = np.exp(values) if _checks.flag("exponentiate", exponentiate) else values
    columns = {"exp(coef)" if exponentiate else "coef": estimate, "std err": pooled.se, "t": pooled.tvalues}
    columns |= {"df": pooled.df, "P>|t|": pooled.pvalues, "lower": lower, "upper": upper, "fmi": pooled.fmi}
    frame = pd.DataFrame(columns, index=names)
    # Programs look the column up by its name, so the heading of the table gives its scale.
    return frame.rename_axis(columns="(std err is of the log)") if exponentiate else frame


def read_hypothesis(hypothesis: Hypothesis, names: list[str]) -> tuple[Array, Array]:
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
