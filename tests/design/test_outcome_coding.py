"""New rows are scored on the outcome as the fit coded it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import brier_score_loss

import mipenal as mp


def table(seed, shift=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=150)
    y = shift + 3 * x + rng.normal(size=150)
    state = np.where(x + rng.logistic(size=150) > 0, "ill", "well")
    return pd.DataFrame({"x": x, "y": y, "state": state, "ill": (state == "ill") * 1, "t": rng.exponential(size=150)})


FIT, NEW = table(0), table(1, shift=5)


def measure(res, new, name):
    return res.performance(new).summary_frame().loc[name, "estimate"]


@pytest.mark.parametrize("removed", [False, True])
def test_a_transform_of_the_outcome_remembers_the_fit(removed):
    res = mp.PooledGLM.from_formula("standardize(y) ~ x", FIT).fit()
    errors = (NEW.y - FIT.y.mean()) / FIT.y.std(ddof=0) - res.predict(NEW)
    if removed:
        res.remove_data()
        res = pickle.loads(pickle.dumps(res))
    assert measure(res, NEW, "rmse") == pytest.approx(np.sqrt(np.mean(errors**2)))


@pytest.mark.parametrize("left", ["state", "I(state > 'well')", "state.cat.codes"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_the_fits_labels_keep_their_order_in_any_type(left, dtype):
    ordered = FIT.assign(state=pd.Categorical(FIT.state, ["well", "ill"], ordered=True))
    res = mp.PooledGLM.from_formula(f"{left} ~ x", ordered, family="binomial").fit()
    new = NEW.astype({"state": dtype})
    assert measure(res, new, "brier") == pytest.approx(brier_score_loss(NEW.ill, res.predict(NEW)))
    with pytest.raises(ValueError, match="'dead'.*'well', 'ill'"):
        res.performance(NEW.assign(state=NEW.state.replace("ill", "dead")))


@pytest.mark.parametrize("dtype", [bool, float, str])
def test_zeros_and_ones_are_known_in_any_type(dtype):
    res = mp.PooledGLM.from_formula("ill ~ x", FIT, family="binomial").fit()
    assert measure(res, NEW.astype({"ill": dtype}), "brier") == measure(res, NEW, "brier")


def test_new_rows_may_all_have_one_level():
    res = mp.PooledGLM.from_formula("state ~ x", FIT, family="binomial").fit()
    new = NEW[NEW.state == "ill"]  # the level that is coded 0
    assert measure(res, new, "brier") == pytest.approx(np.mean(res.predict(new) ** 2))


@pytest.mark.parametrize(
    "left, model, family",
    [
        ("I(y / y.std())", mp.PooledGLM, None),
        ("I(y > y.median())", mp.PooledGLM, "binomial"),
        ("Surv(t, y > y.median())", mp.PooledCox, None),
    ],
)
def test_an_outcome_that_reads_other_rows_is_scored_only_on_the_fits_rows(left, model, family):
    res = model.from_formula(f"{left} ~ x", FIT.assign(x=FIT.x + FIT.t), family=family).fit()
    assert np.isfinite(measure(res, FIT, "calibration_slope"))
    with pytest.raises(ValueError, match="depends on the other rows"):
        res.performance(NEW)
