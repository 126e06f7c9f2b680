"""Columns that the strata of a Cox model absorb."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import mipenal as mp

N = 300


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": rng.choice([*"abc"], N), "s": rng.choice(["n", "s"], N), "x": rng.normal(size=N)})
    frame = frame.assign(z=np.where(frame.s == "s", 1.0, 0.0), pair=np.arange(N) // 2, age=np.arange(N) // 2 % 7)
    hazard = np.exp(frame.x + 1.5 * frame.z * (frame.g == "b"))
    return frame.assign(t=rng.exponential(1 / hazard), e=1, centre=frame.s + rng.choice(["1", "2"], N))


def model(terms, data, cls=mp.PooledCox, strata="s", **options):
    return cls.from_formula(f"Surv(t, e) ~ {terms}", data, strata=strata, **options)


def by_hand(table, columns, strata="s"):
    return sm.PHReg(table.t, np.column_stack(columns).astype(float), strata=table[strata]).fit()


@pytest.mark.parametrize("terms", ["g * s", "s * g", "g + g:s", "g / s", "g * C(z)", "g * z", "g + g:z"])
def test_a_factor_can_differ_by_stratum(table, terms):
    b, c = table.g == "b", table.g == "c"
    expected = by_hand(table, [b, c, b * table.z, c * table.z])
    res = model(terms, table).fit()
    assert_allclose([res.params, res.bse], [expected.params, expected.bse], 1e-6)
    assert "absorb" in " ".join(res.summary().notes) and "absorb" in " ".join(res.report_table().notes)
    survival = res.predict(table.head(), times=[0.5])
    stored = pickle.loads(pickle.dumps(res))
    assert_allclose(stored.predict(table.head(), times=[0.5]), survival)
    assert_allclose(model("g * s", table).fit().predict(table.head(), times=[0.5]), survival, 1e-6)


@pytest.mark.parametrize("terms", ["s / g", "g:s"])
def test_each_stratum_can_have_its_own_contrasts(table, terms):
    columns = [(table.g == level) & (table.s == stratum) for level in "bc" for stratum in "ns"]
    assert_allclose(sorted(model(terms, table).fit().params), sorted(by_hand(table, columns).params), 1e-6)


def test_a_matching_variable_can_modify_an_effect(table):
    res = model("x * age", table, strata="pair").fit()
    assert_allclose(res.params, by_hand(table, [table.x, table.x * table.age], "pair").params, 1e-6)


def test_an_absorbed_column_has_no_margin_unless_it_is_the_stratum(table):
    res = model("x * z", table).fit()
    assert list(res.get_margeff(horizon=0.5).params.index) == ["x"]
    with pytest.raises(ValueError, match="absorb the effect of 'z'"):
        res.marginal_means("z", horizon=0.5)
    risks = [model(terms, table).fit().marginal_means("s", horizon=0.5).params for terms in ("x * s", "x:s")]
    assert_allclose(*risks, 1e-6)


def test_a_term_that_is_simply_lost_is_a_warning(table):
    with pytest.warns(mp.DataWarning, match="'s' is constant within the strata.*left out"):
        assert list(model("x + s", table).fit().params.index) == ["x"]
    with pytest.warns(mp.DataWarning, match=r"part of 'centre'.*'centre\[T.s1\]'"):
        res = model("centre", table).fit()
    assert_allclose(res.params, by_hand(table, [table.centre == "n2", table.centre == "s2"]).params, 1e-6)
    with pytest.raises(ValueError, match="nothing is left"):
        model("s", table)
    with pytest.raises(ValueError, match="'e2' is constant"):
        model("x + e2", table.assign(e2=3)).fit()


@pytest.mark.parametrize(
    ("cls", "options"),
    [
        (mp.StackedElasticNet, {"alpha": 0.001}),
        (mp.MIStepwise, {"direction": "backward"}),
        (mp.DoubleSelection, {"terms": "g:s", "rng": 0}),
    ],
)
def test_selectors_leave_the_same_columns_out(table, cls, options):
    res = model("x + g * s", table, cls).fit(**options)
    assert_allclose(res.refit().params, model("x + g * s", table).fit().params, 1e-6)
    assert "absorb" in " ".join(res.summary().notes)
