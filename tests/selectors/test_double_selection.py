import numpy as np
import pandas as pd
import pytest
from helpers import imputations, survival_imputations
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import Lasso
from statsmodels.stats.multitest import multipletests

import mipenal as mp
from mipenal.solvers.nodewise import Nodewise

TERMS = "x1 + x2 + cr(x3, df=3, constraints='center') + x4 + g"


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
@pytest.mark.parametrize("sampling", [{}, {"weights": "w", "groups": "site"}])
@pytest.mark.filterwarnings("ignore:A test of")
def test_each_term_is_the_pooled_fit_with_its_controls(family, sampling):
    cls, outcome, terms = mp.PooledGLM, "y", TERMS
    if family == "cox":
        cls, outcome, terms, frames = mp.PooledCox, "Surv(stop, dead)", "x + z + u + g", survival_imputations()
    else:
        frames = imputations(family, n=300)
    res = mp.DoubleSelection.from_formula(f"{outcome} ~ {terms}", frames, family=family, **sampling).fit(rng=0)
    for term, controls in res.controls.items():
        right = cls.from_formula(
            f"{outcome} ~ {' + '.join([term, *controls])}", frames, family=family, **sampling
        ).fit()
        assert_allclose(res.tests.loc[term][:4], right.wald_test_terms().loc[term], rtol=1e-5)
        own = right.params.index[right._core.source.terms()[term]]
        assert_allclose(res.effects.loc[own], right.summary_frame().loc[own], rtol=1e-5)
    tests = res.tests
    assert_allclose(tests.holm, multipletests(tests.pvalue, method="holm")[1])
    assert_allclose(tests.qvalue, multipletests(tests.pvalue, method="fdr_bh")[1])
    assert res.selected == list(tests.index[tests.qvalue <= 0.1]) and "allow for the choice" in str(res.summary())


def confounded(n=400, p=40, seed=0):
    """u drives the exposure, but its own effect is too weak for a lasso of the outcome."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.standard_normal((n, p))).add_prefix("v").rename(columns={"v0": "u"})
    frame["dose"] = frame.u + 0.5 * frame.v1 + 0.4 * rng.standard_normal(n)
    return frame.assign(y=frame.dose + 0.15 * frame.u + frame.v2 + rng.standard_normal(n))


def test_the_lasso_of_a_column_is_that_of_the_data():
    frame = confounded()
    design = mp.DoubleSelection.from_formula("y ~ .", frame)._core.design
    z = stats.zscore(frame.drop(columns="y").to_numpy())
    level = stats.norm.isf(0.1 / (2 * 41 * np.log(400))) / 20
    sigma = 1.0
    for _ in range(4):
        chosen = np.flatnonzero(Lasso(sigma * level, tol=1e-10).fit(z[:, :-1], z[:, -1]).coef_)
        sigma = np.sqrt(np.linalg.lstsq(z[:, chosen], z[:, -1], rcond=None)[1][0] / 400)
    assert Nodewise(design.stack, np.zeros(42), np.ones(42, bool)).chosen(41).tolist() == (1 + chosen).tolist()


@pytest.mark.parametrize("p", [40, 600])
def test_an_exposure_gets_the_confounders_that_the_outcome_would_miss(p):
    res = mp.DoubleSelection.from_formula("y ~ .", confounded(p=p)).fit(terms=["dose"], rng=0)
    assert {"u", "v1", "v2"} <= set(res.controls["dose"]) and len(res.controls["dose"]) < 15
    assert set(res.selected) == {"dose", *res.controls["dose"]} and list(res.effects.index) == ["dose"]
    assert res.effects.lower.dose < 1 < res.effects.upper.dose
    assert res.params.dose == pytest.approx(res.effects.coef.dose)


def test_an_interaction_brings_its_main_effects():
    res = mp.DoubleSelection.from_formula("y ~ v5 * v6 + v2", confounded()).fit(terms="v6:v5", rng=0)
    assert {"v5", "v6"} <= set(res.controls["v5:v6"])


def test_a_separating_term_gets_no_test_and_does_not_spoil_the_others():
    frame = confounded(p=4).assign(y=lambda f: 1 * (f.y > 0))
    frame["certain"] = 1 * (frame.y * frame.index % 3 == 1)
    with pytest.warns(mp.DataWarning) as caught:
        res = mp.DoubleSelection.from_formula("y ~ .", frame, family="binomial").fit(rng=0)
    assert "no test of 'certain'" in str(caught[0].message) and "Left out as controls" in str(caught[1].message)
    assert res.tests.pvalue.certain == 1 and res.tests.pvalue.v2 < 1e-6
