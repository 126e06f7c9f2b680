"""Terms whose value in one row depends on the others: on new rows, and across imputations."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import imputations, simulate
from numpy.testing import assert_allclose
from scipy.stats import zscore

import mipenal as mp

FRAMES = imputations()
TABLE = FRAMES[0]
NEW = TABLE.iloc[[3, 50, 7]].reset_index(drop=True)
OUTSIDE = np.random.default_rng(1).normal(size=len(TABLE))
LABELLED = pd.Series(OUTSIDE)


def pooled(formula, frames=TABLE):
    return mp.PooledGLM.from_formula(formula, frames).fit()


def winsorised(values):
    return values.clip(upper=values.quantile(0.99))


def needs_two_rows(values):
    return np.tanh(np.squeeze(values.to_numpy()))


def without_outliers(values):
    return values.where(values < values.median() + 1000, 0)


@pytest.mark.parametrize(
    "term",
    [
        "I(x1 - x1.mean())",
        f"{zscore.__name__}(x1)",
        "pd.qcut(x1, 4)",
        "pd.qcut(x1, 4, labels=False)",
        "C(pd.cut(x1, 3, labels=False))",
        "I(x1 > x1.median())",
        "x1.rank()",
        "x1.cumsum()",
        "x1.shift(fill_value=0)",
        "I(x1 / x1.max())",
        "x1.groupby(site).transform('mean')",
        "site.astype('category').cat.codes",
        "bs(x1 - x1.mean(), df=4)",
        "center(x1.rank()):x3",
        "winsorised(x1)",
        "OUTSIDE",
        "LABELLED",
        "I(x1 * OUTSIDE)",
    ],
)
def test_whole_column_terms_predict_only_the_fits_subjects(term):
    res = pooled(f"y ~ x2 + {term}")
    expected = smf.ols(f"y ~ x2 + {term}", TABLE).fit().fittedvalues
    assert_allclose(res.predict(), expected)
    assert_allclose(res.predict(TABLE.copy()), expected)
    others = imputations(seed=1)[0]
    for new in (NEW, NEW[:1], others):
        with pytest.raises(ValueError, match="depends on the other rows.*center.*standardize.*cut points"):
            res.predict(new)


@pytest.mark.parametrize(
    "term",
    [
        "center(x1) + standardize(x3)",
        "bs(x1, knots=[x1.median()])",
        "cr(x1, df=3, constraints='center')",
        "pd.cut(x1, [-99, 2, 99])",
        "needs_two_rows(x1)",
        "g.cat.codes",
        "C(site % 3):np.log(w)",
        "g.isin(['a'])",
    ],
)
def test_terms_of_one_row_predict_new_rows(term):
    expected = smf.ols(f"y ~ {term}", TABLE).fit().fittedvalues.iloc[[3, 50, 7]]
    assert_allclose(pooled(f"y ~ {term}").predict(NEW), expected)


def test_the_fits_subjects_may_come_in_other_forms():
    res = pooled("y ~ I(w - w.mean()) + x2")
    plain = smf.ols("y ~ w + x2", TABLE).fit()
    for new in (TABLE.assign(x2=1.0), TABLE.sort_values("w"), TABLE.set_axis(TABLE.index + 500)):
        assert_allclose(res.predict(new), plain.predict(new))
    with pytest.raises(ValueError, match="other rows"):
        pooled("y ~ w.cumsum()").predict(TABLE.sort_values("w"))
    res = pickle.loads(pickle.dumps(pooled("y ~ I(x1 - x1.mean())", FRAMES)))
    assert_allclose(res.predict(FRAMES), res.predict())
    with pytest.raises(ValueError, match="other rows"):
        res.predict(NEW)


def test_a_dependence_that_only_the_new_rows_show():
    with pytest.raises(ValueError, match="other rows"):
        pooled("y ~ without_outliers(x1)").predict(pd.DataFrame({"x1": [5000.0]}))


def test_codes_of_other_categories():
    new = pd.DataFrame({"g": pd.Categorical(["b", "c"])})
    with pytest.raises(ValueError, match="categories"):
        pooled("y ~ g.cat.codes").predict(new)


def test_a_dropped_term_does_not_stop_predictions():
    model = mp.StackedElasticNet.from_formula("y ~ x1 + w.rank()", FRAMES, keep=["x1"])
    res = model.fit(alpha=10)
    assert_allclose(res.predict(NEW), smf.ols("y ~ x1", pd.concat(FRAMES)).fit().predict(NEW), rtol=1e-6)


def test_selectors_that_fill_gaps_themselves():
    incomplete = simulate()[1][["y", "x1", "x2"]]
    for selector, options in [(mp.ABSLOPE, {}), (mp.BootstrapLasso, {"bootstraps": 4})]:
        res = selector.from_formula("y ~ I(x1 - x1.mean()) + x2", incomplete).fit(rng=0, **options)
        assert "I(x1 - x1.mean())" in res.selected
        with pytest.raises(ValueError, match="other rows"):
            res.predict(pd.DataFrame({"x1": [1.0, 2.0], "x2": [np.nan, 1.0]}))


@pytest.mark.parametrize("term", ["pd.qcut(x1, 4)", "quartile", "C(quartile.astype(str))", "C(x1)"])
def test_levels_made_anew_in_each_imputation(term):
    frames = [frame.assign(quartile=pd.qcut(frame.x1, 4)) for frame in FRAMES]
    with pytest.raises(ValueError, match="differ between imputations.*fixed cut points") as caught:
        pooled(f"y ~ {term}", frames)
    assert term in str(caught.value)


def test_rare_levels_may_be_absent_from_some_imputations():
    frames = [f.assign(g=f.g.astype(str).mask(f.index < 3, f"rare{d}")) for d, f in enumerate(FRAMES)]
    res = mp.StackedElasticNet.from_formula("y ~ g", frames).fit(alpha=0)
    assert_allclose(res.params, smf.ols("y ~ g", pd.concat(frames, ignore_index=True)).fit().params, rtol=1e-5)
