"""What a validation says of itself is true."""

import numpy as np
import pandas as pd
import pytest

import mipenal as mp

RNG = np.random.default_rng(0)
FULL = pd.DataFrame({"x": RNG.normal(size=60), "site": np.arange(60) // 3})
FULL["y"] = FULL.x + RNG.normal(size=60)
GAPS = FULL[["x", "y"]].assign(x=FULL.x.mask(FULL.index % 4 == 0))


def text(data, model=None, **options):
    check = mp.PooledGLM.from_formula("y ~ x", data, **model or {}).fit().validate(rng=0, **options)
    return check, " ".join(f"{check.methods_text()} {check.summary()}".split())


@pytest.fixture(scope="module")
def data():
    return mp.impute(GAPS, m=2, maxiter=2, outcome="y", rng=0)


def test_only_folds_that_are_dealt_again_are_called_repeated(data):
    check, said = text(FULL, folds=3, repeats=2)
    assert "3-fold cross-validation, repeated 2 times" in said and check.resamples == 6
    check, said = text(FULL, folds=np.arange(60) % 3)
    assert "3 fixed folds" in said and "times" not in said and "runs" not in said and check.resamples == 3
    check, said = text(FULL, {"groups": "site"}, folds=20)
    assert "leave-one-out" in said and "Clusters were resampled whole" in said and check.resamples == 20
    assert "Rows scored" in said and "Subjects scored" not in said
    check, said = text(data, folds=np.arange(60) % 2, repeats=2)
    assert "2 runs on the same folds" in said and "repeated" not in said and check.resamples == 4


def test_the_text_says_how_the_gaps_were_filled(data):
    options = {"folds": 2, "repeats": 1}
    assert "imput" not in text(FULL, **options)[1]
    assert "without their outcome" in (said := text(data, **options)[1]) and "default" not in said
    assert "with their outcome" in (said := text(data, complete_at_use=True, **options)[1]) and "without" not in said
    assert "same imputations" in (said := text(data, reimpute=False, **options)[1]) and "their outcome" not in said
    said = text(mp.ImputedData(list(data), original=GAPS), **options)[1]
    assert "without their outcome" in said and "default imputation model" in said


def test_a_plain_list_is_questioned_and_claims_no_hidden_outcome(data):
    with pytest.warns(mp.DataWarning, match="original="):
        said = text(list(data), folds=2, repeats=1)[1]
    assert "without their outcome" not in said and "taken as observed" in said


def test_filled_outcomes_of_a_plain_list_are_questioned_and_known_ones_left_out():
    table = GAPS.assign(y=(GAPS.y > 0).astype(float).mask(GAPS.index % 5 == 1))
    data = mp.impute(table, m=2, maxiter=2, rng=0)
    res = mp.PooledGLM.from_formula("y ~ x", data, family="binomial").fit()
    for found in (res.performance(), res.performance(data), res.performance(table)):
        assert found._core.heading["Subjects scored"] == "48"
    with pytest.warns(mp.DataWarning, match="original="):
        res.performance(list(data))
    with pytest.warns(mp.DataWarning, match="original="):
        mp.PooledGLM.from_formula("y ~ x", list(data), family="binomial").fit().performance()
