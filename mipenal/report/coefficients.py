"""The table of pooled coefficients."""

from collections.abc import Sequence

import numpy as np

from ..pooling.rubin import Pooled
from .table_cells import Cell, Number, Table


def interval_header(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def coefficient_table(names: Sequence[str], pooled: Pooled, alpha: float, ratio: str | None) -> Table:
    """With ``ratio``, the name of an exponentiated coefficient, estimates and intervals are on that scale."""
    values = np.array([pooled.estimate, *pooled.interval(alpha)])
    if ratio:
        with np.errstate(over="ignore"):
            values = np.exp(values)
    estimate, lower, upper = values
    tvalues = pooled.tvalues
    pvalues = pooled.pvalues

    estimate_label = ratio or "coef"
    se_label = "se(log)" if ratio else "std err"
    header = ["", estimate_label, se_label, "t", "P>|t|", *interval_header(alpha), "fmi"]
    rows: list[list[Cell]] = [
        [
            name,
            Number.estimate(estimate[j]),
            Number.estimate(pooled.se[j]),
            Number.fixed(tvalues[j], 2),
            Number.pvalue(pvalues[j]),
            Number.estimate(lower[j]),
            Number.estimate(upper[j]),
            Number.fixed(pooled.fmi[j], 3),
        ]
        for j, name in enumerate(names)
    ]
    return Table(header, rows)
