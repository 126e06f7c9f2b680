"""The score test of proportional hazards in one imputation (Grambsch and Therneau, 1994)."""

import numpy as np

from ..._typing import Array
from ...families.risk_table import RiskTable
from ...families.survival import SurvivalResponse


def time_scale(response: SurvivalResponse, table: RiskTable) -> Array:
    """g at each of the table's times: one less the Kaplan-Meier estimate just before it, centred on the events.

    ``response`` is the table's imputation, with the subjects that have weight.
    """
    index, steps = response.hazard_steps()
    # With late entry, all of a small risk set may fail. The estimate would stay at zero, and g would tell no time.
    steps = np.where(steps < 1, steps, 0)
    survival_before = np.append(1, np.cumprod(1 - steps))
    g = 1 - survival_before[np.searchsorted(index.times[0, : len(steps)], table.times)]
    at_events = g[table.slot_time]
    if not np.ptp(at_events):
        raise ValueError("The test of proportional hazards needs events at several times, with others still at risk.")
    return g - at_events.mean()


def added_scores(table: RiskTable, g: Array, units: Array | None) -> tuple[Array, Array]:
    """The score of adding z * g(t) to the fitted model, and its covariance given the fitted coefficients.

    With ``units``, each subject's cluster, the covariance is the robust one.
    """
    by_subject = table.scores(g)
    cross = table.information(g)
    explained = np.linalg.solve(table.information(), cross)
    if units is None:
        return by_subject.sum(axis=0), table.information(g**2) - cross @ explained
    by_unit = np.zeros((units.max() + 1, by_subject.shape[1]))
    np.add.at(by_unit, units, by_subject - table.scores() @ explained)
    return by_subject.sum(axis=0), by_unit.T @ by_unit
