"""Late entry, and subjects with a row for each period."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp

OUTCOME = "Surv(start, stop, dead)"
FORMULA = f"{OUTCOME} ~ x + z"


def periods(n=1000):
    """The log hazard ratio of x is 0.8. Half the subjects lack it."""
    rng = np.random.default_rng(0)
    x, z = rng.standard_normal((2, n))
    time = rng.exponential(5 / np.exp(0.8 * x))
    subjects = pd.DataFrame({"id": np.arange(n), "x": np.where(rng.random(n) < 0.5, np.nan, x), "z": z, "time": time})
    rows = pd.concat([subjects[time > start].assign(start=start) for start in range(6)], ignore_index=True)
    return rows.assign(stop=np.minimum(rows.time, rows.start + 1), dead=rows.time <= rows.start + 1).drop(
        columns="time"
    )


def fit(data):
    return mp.PooledCox.from_formula(FORMULA, data, groups="id").fit()


def test_the_number_of_periods_does_not_count_the_outcome_twice():
    rows = periods()
    imputed = fit(mp.impute(rows, 3, formula=FORMULA, groups="id", rng=0))
    assert_allclose(imputed.params.x, fit(rows.dropna()).params.x, atol=0.12)


def test_a_new_subject_is_filled_as_a_subject_and_with_many_draws():
    rows = periods()
    res = fit(mp.impute(rows, 3, outcome=OUTCOME, groups="id", rng=0))
    new = pd.DataFrame({"id": 5000 + np.arange(60), "x": np.nan, "z": np.linspace(-2, 2, 60)})  # many donors
    filled = (res.predict(new) - res.params.z * new.z) / res.params.x
    by_subject = rows[rows.start == 0].x.mean()
    assert by_subject - rows.x.mean() > 0.2
    assert abs(filled.mean() - by_subject) < 0.1
    assert filled.std() < 0.2  # three draws give 0.58


def test_there_is_no_survival_before_the_first_entry():
    cohort = mp.datasets.load_pbc().assign(stop=lambda f: f.age + f.time / 365.25, dead=lambda f: f.status == "dead")
    res = mp.PooledCox.from_formula("Surv(age, stop, dead) ~ bili", cohort).fit()
    with pytest.warns(mp.DataWarning, match="first entry"):
        survival = res.predict(cohort.head(1), times=[10, cohort.age.min(), 50]).iloc[0].to_numpy()
    assert np.isnan(survival[0]) and survival[1] == pytest.approx(1) and 0 < survival[2] < 1
    assert res.plot_survival(cohort.head(1)).axes[0].get_xlim()[0] == cohort.age.min()
    with pytest.raises(ValueError, match="first seen at 26"):
        res.marginal_means("bili", [1], horizon=10)
