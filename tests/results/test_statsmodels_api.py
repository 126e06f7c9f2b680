"""What a user of statsmodels or Polars types without thinking."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import imputations, simulate
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mipenal as mp

FORMULA = "y ~ x1 + g"


@pytest.mark.parametrize("family", [sm.families.Gaussian(), sm.families.Binomial()])
def test_one_table_answers_as_statsmodels(family):
    frame = simulate(type(family).__name__.lower())[0][0]
    ours = mp.PooledGLM.from_formula(FORMULA, frame, family=family, missing="raise").fit()
    theirs = smf.glm(FORMULA, frame, family=family).fit()
    assert_allclose([ours.fittedvalues, ours.resid], [theirs.fittedvalues, theirs.resid_response], atol=1e-7)
    assert (ours.df_model, ours.df_resid) == (theirs.df_model, theirs.df_resid)
    assert (ours.model.exog_names, ours.model.endog_names) == (theirs.model.exog_names, theirs.model.endog_names)
    assert_allclose(ours.f_test("x1 = 0, g[T.b] = 0").fvalue, theirs.f_test("x1 = 0, g[T.b] = 0").fvalue, 1e-5)
    assert ours.without_data().model.exog_names == theirs.model.exog_names


def test_what_has_no_answer_names_the_way():
    frames, gaps = simulate()
    lasso = mp.StackedElasticNet.from_formula(FORMULA, frames).fit(alpha=0.05)
    cox = mp.PooledCox.from_formula("Surv(w, y > 0) ~ x1", frames).fit()
    asked = [(lasso, "aic", "validate"), (cox, "llf", "D3"), (lasso, "pvalues", "DoubleSelection")]
    for res, name, way in [*asked, (cox, "resid", "proportional"), (lasso.refit(), "model", "selector")]:
        with pytest.raises(AttributeError, match=way):
            getattr(res, name)
    with pytest.raises(ValueError, match="impute.*dropna"):
        mp.PooledGLM.from_formula(FORMULA, gaps, missing="drop")
    assert_allclose(lasso.resid, frames[0].y - lasso.predict())
    assert_frame_equal(lasso.summary_frame().drop(columns="penalised"), lasso.refit().summary_frame())


def test_polars_frames_give_the_same_numbers():
    gaps = simulate()[1][["y", "x1", "g"]]
    gaps = gaps.assign(g=gaps.g.cat.reorder_categories(["c", "a", "b"]))
    labels = pl.Series([None if own is np.nan else own for own in gaps.g], dtype=pl.Enum(["c", "a", "b"]))
    frame = pl.DataFrame({"y": gaps.y.to_numpy(), "x1": pl.Series(gaps.x1.to_numpy(), nan_to_null=True), "g": labels})
    ours, theirs = (mp.PooledGLM.from_formula(FORMULA, mp.impute(own, 2, rng=0)).fit() for own in (gaps, frame.lazy()))
    assert_frame_equal(ours.summary_frame(), theirs.summary_frame())
    assert_allclose(ours.predict(frame), ours.predict(gaps))
    assert str(mp.table_one(frame, by="g")) == str(mp.table_one(gaps, by="g"))
    complete = mp.PooledGLM.from_formula(FORMULA, frame.drop_nulls()).fit()
    assert_allclose(complete.params, smf.ols(FORMULA, gaps).fit().params)


def test_tab_offers_only_what_answers():
    frames = imputations()
    pooled = mp.PooledGLM.from_formula("y ~ x1 + x2", frames).fit()
    selected = mp.StackedElasticNet.from_formula("y ~ x1 + x2", frames).fit(alpha=0.01)
    for res in (pooled, selected):
        offered = [name for name in dir(res) if not name.startswith("_")]
        assert {"params", "predict", "summary"} <= set(offered)
        assert not {"aic", "design", "source", "options", "without_data"} & set(offered)
        assert all(hasattr(res, name) for name in offered)
    graded = mp.PooledGLM.from_formula("I(np.sign(y)) ~ x2", frames, family="ordinal").fit()
    assert {"thresholds", "test_proportional_odds"} <= set(dir(graded)) - set(dir(pooled))
