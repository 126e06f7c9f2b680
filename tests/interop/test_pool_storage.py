"""Stored results of `pool`, with and without their data."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mipenal as mp


def table(seed, n=400):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(1, 9, n), "y": rng.normal(size=n), "time": rng.uniform(1, 2, n)})
    frame["g"] = pd.Categorical(rng.choice(list("abc"), n))
    frame["count"] = rng.poisson(2, n)
    frame["site"] = np.arange(n) % 20
    frame["y"] += np.sin(frame.site)
    frame["z"] = rng.normal(size=n) + np.random.default_rng(seed).normal(0, 0.1, n)
    return frame


FRAMES = [table(1), table(2)]
NEW = FRAMES[0].iloc[:5].assign(x=5.0, z=0.25)
CLOGLOG = sm.families.Binomial(sm.families.links.CLogLog())
MODELS = {
    "formula": lambda d: smf.ols(
        "y ~ np.log(x) + cr(x, knots=[5], lower_bound=0, upper_bound=10):z + C(g, Sum)", d
    ).fit(),
    "arrays": lambda d: sm.OLS(d.y, d[["x", "z"]]).fit(cov_type="HC1"),
    "exposure": lambda d: smf.poisson("count ~ center(z) + g", d, exposure=d.time).fit(disp=0),
    "link": lambda d: smf.glm("I(1 * (y > 0)) ~ x + z", d, family=CLOGLOG).fit(),
    "mixed": lambda d: smf.mixedlm("y ~ x + z", d, groups="site").fit(),
}


def pooled(formula):
    return mp.pool([smf.ols(formula, frame).fit() for frame in FRAMES])


def reloaded(item):
    return pickle.loads(pickle.dumps(item))


def intervals(res):
    return res.get_prediction(NEW, offset=0.1).summary_frame()


@pytest.mark.parametrize("name", MODELS)
def test_results_are_the_same_when_stored_and_without_data(name):
    fits = [MODELS[name](frame) for frame in FRAMES]
    res = mp.pool(fits)
    bare = reloaded(res.without_data())
    for other in (reloaded(reloaded(res)), bare, reloaded(reloaded(res).remove_data())):
        assert str(other.summary()) == str(res.summary())
        pd.testing.assert_frame_equal(other.wald_test_terms(), res.wald_test_terms())
        pd.testing.assert_frame_equal(intervals(other), intervals(res), rtol=1e-10)
    contents = pickle.dumps(bare)
    assert len(contents) < 15_000
    assert not any(value.tobytes() in contents for value in FRAMES[0][["x", "y", "time"]].to_numpy().ravel())
    assert len(fits[0].model.endog) == 400
    with pytest.raises(ValueError, match="remove_data"):
        bare.get_prediction()


def test_nested_tests_need_the_data():
    full = pooled("y ~ x + z")
    small = pooled("y ~ x")
    assert reloaded(full).compare_test(reloaded(small), "D3").pvalue == full.compare_test(small, "D3").pvalue
    with pytest.raises(ValueError, match="remove_data"):
        full.remove_data().compare_test(small)


def centred_by(everyone):
    return lambda x: x - everyone.mean()


against_everyone = centred_by(FRAMES[0].x)


@pytest.mark.parametrize(
    ("term", "reason"),
    [("I(x - x.mean())", "other rows"), ("g.cat.codes", "categories"), ("against_everyone(x)", "outside the table")],
)
def test_a_formula_that_needs_the_data_cannot_predict_without_them(term, reason):
    res = pooled(f"y ~ z + {term}").remove_data()
    assert len(pickle.dumps(res)) < 5000
    with pytest.raises(ValueError, match=reason):
        res.predict(NEW)


def test_fits_that_cannot_be_pickled_leave_the_rest():
    fits = [MODELS["arrays"](frame) for frame in FRAMES]
    fits[0].model.hook = lambda: None
    res = mp.pool(fits)
    other = reloaded(res)
    assert str(other.summary()) == str(res.summary())
    with pytest.raises(ValueError, match="could not be stored"):
        other.predict(NEW)


def test_a_prediction_holds_its_own_numbers():
    prediction = pooled("y ~ x + z").get_prediction(NEW)
    assert len(pickle.dumps(prediction)) < 2000
    pd.testing.assert_frame_equal(reloaded(prediction).summary_frame(), prediction.summary_frame())


SCRIPT = """
import pickle, sys
import mipenal as mp

sys.modules["statsmodels"] = None
results = [mp.load(name) for name in ("whole", "bare")]
new, expected, summary = pickle.load(open("expected", "rb"))
assert all(str(res.summary()) == summary for res in results)
try:
    results[0].predict(new)
except ValueError as error:
    print(error)
assert abs(results[1].predict(new) - expected).max() < 1e-12
del sys.modules["statsmodels"]
knots = [2, 3]
assert abs(results[0].predict(new) - expected).max() < 1e-12
"""


def test_a_fresh_script_predicts_with_the_names_of_the_fit(tmp_path):
    knots = [4, 6]

    def own(z):
        return z * knots[0]

    formula = "y ~ np.log(time) + bs(x, knots=knots, lower_bound=0, upper_bound=10) + own(z)"
    res = mp.pool([smf.ols(formula, FRAMES[0]).fit(), smf.ols(formula, FRAMES[1]).fit()])
    (tmp_path / "expected").write_bytes(pickle.dumps((NEW, res.predict(NEW), str(res.summary()))))
    knots[0] = 1
    res.save(tmp_path / "whole")
    res.save(tmp_path / "bare", remove_data=True)
    run = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    assert "cannot be restored here" in run.stdout
