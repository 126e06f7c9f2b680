"""Chan and Meng's likelihood-ratio test, against mitml and against statsmodels' likelihoods."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import mipenal as mp

R = json.loads((Path(__file__).parents[1] / "reference" / "firth_answers.json").read_text())["d4"]
RIGHTS = "age + copper + chol + platelet", "age + copper"


def both(cls, outcome, data, **options):
    return (cls.from_formula(f"{outcome} ~ {right}", data, **options).fit() for right in RIGHTS)


def by_hand(log_likelihood, frames):
    """The statistic, from the log likelihood of a right side in some imputations."""

    def ratio(part):
        return 2 * (log_likelihood(RIGHTS[0], part) - log_likelihood(RIGHTS[1], part)) / len(part)

    m = len(frames)
    stacked = ratio(frames)
    riv = max(0, (m + 1) * (np.mean([ratio([frame]) for frame in frames]) - stacked) / (2 * (m - 1)))
    return stacked / (2 * (1 + riv))


@pytest.mark.parametrize("family, outcome", [("gaussian", "albumin"), ("binomial", "I(status == 'dead')")])
def test_it_is_that_of_mitml(family, outcome, pbc):
    full, small = both(mp.PooledGLM, outcome, pbc[:5], family=family)
    test = full.compare_test(small, "D4")
    assert_allclose([test.statistic, test.df_num, test.df_denom, test.pvalue, test.riv], R[family], rtol=1e-6)


def test_risk_sets_stay_apart_by_imputation(pbc):
    def log_likelihood(right, frames):
        stack = pd.concat(frames, keys=range(len(frames)))
        options = {"status": 1 * (stack.status == "dead").to_numpy(), "strata": stack.index.codes[0], "ties": "efron"}
        return smf.phreg(f"time ~ {right}", stack, **options).fit().llf

    full, small = both(mp.PooledCox, "Surv(time, status == 'dead')", pbc[:3])
    assert full.compare_test(small, "D4").statistic == pytest.approx(by_hand(log_likelihood, list(pbc[:3])))


def test_the_stack_has_a_dispersion_of_its_own(pbc):
    def log_likelihood(right, frames):
        stack = pd.concat(frames)
        stack[["age", "copper", "chol", "platelet"]] /= 100
        return smf.negativebinomial(f"months ~ {right}", stack).fit(disp=0, maxiter=200).llf

    frames = [frame.assign(months=frame.time // 30) for frame in pbc[:3]]
    full, small = both(mp.PooledGLM, "months", frames, family="negative_binomial")
    assert full.compare_test(small, "D4").statistic == pytest.approx(by_hand(log_likelihood, frames), rel=1e-5)


def test_a_smaller_model_without_gaps_and_a_single_table(pbc):
    full, small = (mp.PooledGLM.from_formula(f"albumin ~ {right}", pbc[:3]).fit() for right in ("age + chol", "age"))
    assert full.compare_test(small, "D4").statistic == pytest.approx(full.wald_test_terms("D4").statistic["chol"])
    full, small = (mp.PooledGLM.from_formula(f"albumin ~ {right}", pbc[0]).fit() for right in RIGHTS)
    theirs = (
        smf.ols(f"albumin ~ {RIGHTS[0]}", pbc[0]).fit().compare_lr_test(smf.ols(f"albumin ~ {RIGHTS[1]}", pbc[0]).fit())
    )
    assert 2 * full.compare_test(small, "D4").statistic == pytest.approx(theirs[0])


def test_what_has_no_likelihood_or_no_stack_is_refused(pbc):
    full, small = both(mp.PooledGLM, "albumin", pbc[:2], weights="bili")
    with pytest.raises(ValueError, match="D4 need a likelihood"):
        full.compare_test(small, "D4")
    full, small = (mp.pool([smf.ols(f"albumin ~ {right}", frame).fit() for frame in pbc[:2]]) for right in RIGHTS)
    with pytest.raises(ValueError, match="needs PooledGLM"):
        full.compare_test(small, "D4")
