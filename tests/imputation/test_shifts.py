"""`shift=` moves filled values by what it says, and moves nothing else."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit

import mipenal as mp


def pressures(n=300):
    """Two related numbers and a flag, mostly missing together, of people with three rows each."""
    rng = np.random.default_rng(0)
    person = np.arange(n) // 3
    high = rng.normal(size=n)
    table = pd.DataFrame({"high": high, "low": high + rng.normal(0, 0.5, n), "flag": 1.0 * (rng.random(n) < 0.4)})
    table = table.mask((rng.random((n, 1)) < 0.3) | (rng.random((n, 3)) < 0.05))
    return table.assign(y=high + rng.normal(size=n), person=person)


TABLE = pressures()
ROWS = TABLE.drop(columns="person")


def pair(table, shift, maxiter=2, **options):
    return (mp.impute(table, m=2, maxiter=maxiter, shift=given, rng=0, **options) for given in (None, shift))


@pytest.mark.parametrize(
    "options", [{}, {"methods": "norm"}, {"formula": "y ~ high * low"}, {"groups": "person"}], ids=str
)
def test_a_number_moves_by_the_shift_and_others_stay(options):
    table = TABLE if "groups" in options else ROWS
    options = options | ({"methods": {"high": "norm"}} if "methods" in options else {})
    plain, moved = pair(table, {"high": 20}, derived={"gap": "high - low"}, **options)
    new = table.iloc[:30].drop(columns="y")
    filled = [data.imputer.transform(new, rng=0) for data in (plain, pickle.loads(pickle.dumps(moved)))]
    for before, after, given in ((plain, moved, table), (*filled, new)):
        expected = before[1].assign(high=before[1].high + 20 * given.high.isna())
        if "gap" in expected:
            expected["gap"] = expected.high - expected.low
        assert_frame_equal(after[1], expected)


def test_predictions_and_resamples_are_shifted_once():
    plain, moved = pair(ROWS, {"high": 2}, outcome="y")
    res = mp.PooledGLM.from_formula("y ~ high + low", moved).fit()
    new = pd.DataFrame({"high": np.nan, "low": [-1.0, 1.0]})
    assert_allclose(res.predict(new), res.predict(new.assign(high=0.8 * new.low + 2)), atol=0.15)
    rows = np.arange(150)
    parts = [data.imputer._core.table_of(rows, ["y"]) for data in (plain, moved)]
    before, after = (mp.imputation.imputer.impute_table(part, 1, 2, 0).frames[0] for part in parts)
    assert_allclose(after.high - before.high, 2 * ROWS.high.isna()[rows], atol=1e-12)


@pytest.mark.parametrize(("shift", "options"), [(1, {"outcome": "y"}), (-1.5, {"formula": "y ~ flag"})])
def test_two_levels_are_drawn_at_the_shifted_odds(shift, options):
    rng = np.random.default_rng(0)
    flag = rng.random(12_000) < 0.4
    table = pd.DataFrame({"flag": pd.Series(1.0 * flag).mask(rng.random(12_000) < 0.4)})
    table["y"] = 1.5 * flag + rng.normal(size=12_000)
    gaps = table.flag.isna()
    plain, moved = pair(table, {"flag": shift}, maxiter=5, **options)
    chances = expit(np.log(0.4 / 0.6) + 1.5 * (table.y[gaps] - 0.75) + shift)  # by Bayes' theorem
    for part in (chances < chances.median(), chances > chances.median()):
        assert moved[0].flag[gaps][part].mean() == pytest.approx(chances[part].mean(), abs=0.035)
    assert (shift * (moved[0].flag - plain[0].flag) >= 0).all()
    new = moved.imputer.transform(table[gaps], rng=0)[0]  # the outcome is hidden from new rows
    assert new.flag.mean() == pytest.approx(expit(np.log(0.4 / 0.6) + shift), abs=0.03)


def test_bounds_hold_and_a_shortened_shift_is_told():
    bounds = {"high": (None, 1), "low": ("high", None)}
    with pytest.warns(mp.DataWarning, match=r"'high' moved by \+0\.\d+ on average, not by \+1") as caught:
        plain, moved = pair(ROWS, {"high": 1}, bounds=bounds)
    assert len(caught) == 1
    high = np.minimum(plain[0].high + 1, 1).where(ROWS.high.isna(), ROWS.high)
    assert_allclose(moved[0].high, high)
    assert_allclose(moved[0].low, np.maximum(plain[0].low, high).where(ROWS.low.isna(), ROWS.low))


def test_a_question_follows_its_shifted_gate_but_an_answer_holds_it():
    table = ROWS[["flag", "y"]].assign(amount=(5 + ROWS.y).where(ROWS.flag == 1))
    table.loc[table.index[table.flag == 1][:20], "flag"] = np.nan
    rules = {"only_if": {"amount": "flag == 1"}, "otherwise": {"amount": 0}}
    filled = mp.impute(table, m=1, maxiter=2, shift={"flag": -50}, rng=0, **rules)._core.frames[0]
    assert ((filled.flag == 1) == table.amount.notna()).all() and ((filled.amount > 0) == (filled.flag == 1)).all()


def test_a_trait_moves_once_and_only_where_it_was_never_seen():
    first = TABLE.groupby("person").transform(lambda column: column.iloc[0])
    table = TABLE[["y", "person"]].join(first[["high", "flag"]][TABLE.index % 3 == 0])
    plain, moved = pair(table, {"high": 3, "flag": 1}, subject="person")
    assert_allclose(moved[0].high - plain[0].high, 3 * first.high.isna(), atol=1e-12)
    assert (moved[0].groupby("person").flag.nunique() == 1).all()
    assert moved[0].flag.sum() > plain[0].flag.sum() and (moved[0].flag == first.flag)[first.flag.notna()].all()
    new = moved.imputer.transform(table.assign(high=np.nan, flag=np.nan), rng=0)
    assert_frame_equal(new[0], moved[0])


def test_a_shift_suits_its_column():
    counts = ROWS[["y"]].assign(count=ROWS.flag.add(ROWS.index % 5).astype("UInt8"), flag=1.0 * (ROWS.y > 0))
    with pytest.raises(ValueError, match="beyond what its dtype, UInt8, can hold"):
        mp.impute(counts, m=2, maxiter=1, shift={"count": -3})
    data = mp.impute(counts, m=2, maxiter=1, shift={"flag": 1}, rng=0)
    assert set(data.imputer.transform(counts.assign(flag=np.nan), rng=0)[0].flag) == {0, 1}
