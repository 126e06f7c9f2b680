"""Follow-up as a row for each person and period. About 30% of x is missing, more often in those who die.

Each function returns the complete table, and the `Study` of the same table with gaps.
"""

import numpy as np
import pandas as pd
from scipy.special import expit
from study_tables import Study, gaps

PERIODS = 5
SLOPE = 0.8


def _people(rng, n, flag):
    z = rng.standard_normal(n)
    x = 0.4 * z + 0.9 * rng.standard_normal(n)
    return pd.DataFrame({"id": np.arange(n), "x": 1.0 * (x > 0) if flag else x, "z": z})


def _rows(people, counts, dead):
    rows = people.loc[people.index.repeat(counts)].reset_index(drop=True)
    rows["period"] = rows.groupby("id").cumcount() + 1
    rows["dead"] = 1 * ((rows.period == counts[rows.id]) & dead[rows.id])
    return rows


def _hidden(rng, rows, dead):
    return rows.assign(x=rows.x.mask(gaps(rng, dead)[rows.id]))


def _options(given, label, formula, **model):
    return {label: "id"} | ({"formula": formula, **model} if given == "formula" else {"outcome": "dead"})


def discrete_time(rng, given, label, flag=False, varying=False, n=300):
    """A logistic model of death in each period. ``varying`` gives x a value, and a gap, of its own in each."""
    people = _people(rng, n, flag)
    x = people.x.to_numpy()[:, None] + varying * 0.6 * rng.standard_normal((n, PERIODS))
    dies = rng.random((n, PERIODS)) < expit(-1.8 + SLOPE * x + 0.3 * people.z.to_numpy()[:, None])
    death = np.where(dies.any(axis=1), dies.argmax(axis=1) + 1, np.inf)
    leaving = np.minimum(rng.geometric(0.08, n), PERIODS)
    rows = _rows(people, np.minimum(death, leaving).astype(int), death <= leaving)
    rows["x"] = x[rows.id, rows.period - 1]
    table = rows.assign(x=rows.x.mask(gaps(rng, rows.dead))) if varying else _hidden(rng, rows, death <= leaving)
    formula = "dead ~ x + z + C(period)"
    model = {"family": "binomial"}
    return rows, Study(table, formula, "x", SLOPE, _options(given, label, formula, **model), model)


def split_poisson(rng, given, label, n=300):
    """A piecewise exponential model. Without a ``label``, each person has one row."""
    people = _people(rng, n, False)
    death = rng.exponential(np.exp(1.7 - SLOPE * people.x - 0.3 * people.z))
    leaving = np.minimum(rng.exponential(12, n), PERIODS)
    time, dead = np.minimum(death, leaving), death <= leaving
    model = {"family": "poisson", "exposure": "years"}
    if label is None:
        people = people.assign(years=time, dead=1 * dead)
        table = _hidden(rng, people, dead).drop(columns="id")
        return people, Study(table, "dead ~ x + z", "x", SLOPE, {"formula": "dead ~ x + z", **model}, model)
    rows = _rows(people, np.ceil(time).astype(int), dead)
    rows["years"] = np.minimum(time[rows.id] - rows.period + 1, 1)
    formula = "dead ~ x + z + C(period)"
    return rows, Study(_hidden(rng, rows, dead), formula, "x", SLOPE, _options(given, label, formula, **model), model)


def start_stop(rng, given, label, n=300):
    """The rows of the piecewise exponential model, for a Cox model."""
    rows, split = split_poisson(rng, given, label, n)
    rows = rows.assign(start=rows.period - 1, stop=rows.period - 1 + rows.years).drop(columns=["period", "years"])
    outcome = "Surv(start, stop, dead)"
    formula = f"{outcome} ~ x + z"
    options = {label: "id", given: formula if given == "formula" else outcome}
    return rows, Study(rows.assign(x=split.table.x), formula, "x", SLOPE, options)


ROWS = {
    "Discrete time, with `formula=` and `groups=`": (discrete_time, "formula", "groups"),
    "Discrete time, with `outcome=` and `groups=`": (discrete_time, "outcome", "groups"),
    "Discrete time and a flag, with `formula=` and `subject=`": (discrete_time, "formula", "subject", True),
    "Discrete time and a changing x, with `formula=` and `subject=`": (
        discrete_time,
        "formula",
        "subject",
        False,
        True,
    ),
    "Split Poisson, with `formula=` and `subject=`": (split_poisson, "formula", "subject"),
    "Split Poisson, with `outcome=` and `subject=`": (split_poisson, "outcome", "subject"),
    "Poisson with one row for each person, with `formula=`": (split_poisson, "formula", None),
    "Start/stop rows, with `formula=` and `subject=`": (start_stop, "formula", "subject"),
    "Start/stop rows, with `outcome=` and `subject=`": (start_stop, "outcome", "subject"),
}
