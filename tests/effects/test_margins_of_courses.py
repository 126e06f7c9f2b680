"""Margins where events recur, and of a column that a model reads only through others."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp


def infections():
    """Up to three events for each of 80 patients, who are followed until time 3."""
    rng = np.random.default_rng(0)
    x = np.repeat(np.arange(80) % 2, 3)
    ends = rng.exponential(1 + x).reshape(80, 3).cumsum(axis=1)
    starts = np.column_stack([np.zeros(80), ends[:, :2]])
    table = pd.DataFrame({"id": np.repeat(np.arange(80), 3), "x": x, "number": np.tile([1, 2, 3], 80)})
    table = table.assign(start=starts.ravel(), stop=np.minimum(ends.ravel(), 3), event=ends.ravel() < 3)
    return table[table.start < 3]


def fit(table, **options):
    return mp.PooledCox.from_formula(
        "Surv(start, stop, event) ~ x", table, subject="id", ties="breslow", **options
    ).fit()


def test_only_the_strata_of_first_periods_must_span_the_horizon():
    table = infections()
    horizon = 0.99 * table.start[table.number == 3].min()
    res = fit(table, strata="number")
    margins = res.marginal_means("x", horizon=horizon)

    first = table[table.number == 1]
    relative = np.exp(res.params["x"] * first.x)
    times = first.stop[first.event & (first.stop <= horizon)]
    hazard = sum(1 / relative[first.stop >= time].sum() for time in times)
    assert hazard > 0 and (margins.bse > 0).all()
    assert_allclose(margins.params, -np.expm1(-hazard * np.exp([0, res.params["x"]])))
    with pytest.raises(ValueError, match="last seen at 3"):
        res.marginal_means("x", horizon=4)


def test_risks_say_what_they_assume_of_recurring_events():
    table = infections()

    def says_so(res):
        return "Events recur" in str(res.marginal_means("x", horizon=1).report_table())

    assert says_so(fit(table))
    assert not says_so(fit(table, strata="number"))
    assert not says_so(fit(table, subset="number == 1"))


def test_the_source_of_assigned_columns_has_margins():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(1, 5, 100), "y": rng.normal(size=100), "other": rng.normal(size=100)})
    res = mp.PooledGLM.from_formula("y ~ log_x", mp.ImputedData([table]).assign(log_x="np.log(x)")).fit()
    intercept, slope = res.params
    assert_allclose(res.get_margeff(["x"]).params, slope * np.mean(1 / table.x))
    assert_allclose(res.marginal_means("x", [2, 4]).params, intercept + slope * np.log([2, 4]))
    with pytest.raises(ValueError, match="not a variable"):
        res.get_margeff(["other"])


def test_residual_degrees_of_freedom_count_subjects_and_not_periods():
    first = infections().query("number == 1")
    halves = pd.concat([first.assign(stop=first.stop / 2, event=False), first.assign(start=first.stop / 2)])
    assert fit(halves).df_resid == fit(first).df_resid == 79
