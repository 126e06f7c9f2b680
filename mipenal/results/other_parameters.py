"""Entries of params that are no coefficients, such as a dispersion. They are shown apart, and never as ratios."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array
from ..pooling.rubin import Pooled
from ..report.coefficients import interval_header
from ..report.journal import estimate_text
from ..report.note import Note
from ..report.table_cells import Cell, Number, Table
from .hypotheses import coefficient_frame

CAPTION = "Other parameters, each on its own scale"


@dataclass(frozen=True)
class OtherParameter:
    """One such entry.

    ``words`` is a paper's name for it. Without them no table lists it, as none does a random effect. ``held_as`` says
    what params holds: the "value", its "log", or the "log step" up from the parameter before it.
    """

    position: int
    words: str | None
    held_as: str = "value"


@dataclass(frozen=True, eq=False)
class OtherEstimates:
    """The listed parameters on their own scales. ``frame`` has the columns of `coefficient_frame`."""

    positions: list[int]
    words: list[str]
    frame: pd.DataFrame
    alpha: float

    def tables(self) -> list[Table]:
        rows: list[list[Cell]] = [
            [words, *map(Number.estimate, row[["coef", "std err", "lower", "upper"]]), Number.fixed(row["fmi"], 3)]
            for words, (_, row) in zip(self.words, self.frame.iterrows())
        ]
        return [Table(["", "estimate", "std err", *interval_header(self.alpha), "fmi"], rows, CAPTION)] if rows else []

    def footnotes(self) -> list[str]:
        values = self.frame[["coef", "lower", "upper"]].to_numpy()
        listed = "; ".join(f"{words}: {estimate_text(*row)}" for words, row in zip(self.words, values))
        return [Note(f"Other parameters ({100 * (1 - self.alpha):g}% CI). {listed}.")] if listed else []


def _without_steps(listed: Sequence[OtherParameter], estimates: Array, covariances: Array) -> tuple[Array, Array]:
    """Each imputation's values and variances, with steps added up by the delta method."""
    at = [parameter.position for parameter in listed]
    values = estimates[:, at]
    covariances = covariances[:, at][:, :, at]
    variances = np.einsum("djj->dj", covariances).copy()
    slopes = np.ones_like(values)
    first = 0
    for j, parameter in enumerate(listed):
        if parameter.held_as != "log step":
            first = j
            continue
        slopes[:, j] = np.exp(values[:, j])
        values[:, j] = values[:, j - 1] + slopes[:, j]
        run = slice(first, j + 1)
        variances[:, j] = np.einsum("di,dij,dj->d", slopes[:, run], covariances[:, run, run], slopes[:, run])
    return values, variances


def pool_others(
    others: Sequence[OtherParameter],
    names: Sequence[Hashable],
    estimates: Array,
    covariances: Array,
    pool: Callable[[Array, Array], Pooled],
    alpha: float,
) -> OtherEstimates:
    listed = [parameter for parameter in others if parameter.words is not None]
    positions = [parameter.position for parameter in listed]
    pooled = pool(*_without_steps(listed, estimates, covariances))
    frame = coefficient_frame([names[j] for j in positions], pooled, alpha, exponentiate=False)
    if any(is_log := [parameter.held_as == "log" for parameter in listed]):
        with np.errstate(over="ignore"):
            frame.loc[is_log, ["coef", "lower", "upper"]] = np.exp(frame.loc[is_log, ["coef", "lower", "upper"]])
        frame.loc[is_log, "std err"] *= frame.loc[is_log, "coef"]
        frame.loc[is_log, ["t", "P>|t|"]] = np.nan  # They would test whether it is one.
    return OtherEstimates(positions, [str(parameter.words) for parameter in listed], frame, alpha)
