"""The table of pooled coefficients."""

from collections.abc import Sequence

import numpy as np

from ..pooling.rubin import Pooled
from .summary import Cell, Number, Table


def interval_header(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def coefficient_table(names: Sequence[str], pooled: Pooled, alpha: float, ratio: str | None) -> Table:
    """With ``ratio``, the name of an exponentiated coefficient, estimates and intervals are on that scale."""
    values = np.array([pooled.estimate, *pooled.interval(alpha)])
    with np.errstate(over="ignore"):
        estimate, lower, upper = np.exp(values) if ratio else values
    header = ["", ratio or "coef", "se(log)" if ratio else "std err", "t", "P>|t|", *interval_header(alpha), "fmi"]
    rows: list[list[Cell]] = [
        [
            name,
            Number.estimate(estimate[j]),
            Number.estimate(pooled.se[j]),
            Number.fixed(t, 2),
            Number.pvalue(p),
            Number.estimate(lower[j]),
            Number.estimate(upper[j]),
            Number.fixed(pooled.fmi[j], 3),
        ]
        for j, (name, t, p) in enumerate(zip(names, pooled.tvalues, pooled.pvalues))
    ]
    return Table(header, rows)
