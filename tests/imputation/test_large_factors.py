"""Factors of more levels than can be imputed."""

import numpy as np
import pandas as pd
import pytest

import mipenal as mp

RNG = np.random.default_rng(0)
CODES = np.arange(2100) % 210
EFFECTS = RNG.normal(0, 3, 210)[CODES]
GAPS = RNG.random(2100) < 0.15
TABLE = pd.DataFrame({"ward": [f"w{code}" for code in CODES], "x": EFFECTS + RNG.normal(size=2100)})
TABLE = TABLE.assign(x=TABLE.x.mask(GAPS), y=RNG.normal(size=2100))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (TABLE, {"keep": ["ward"]}),
        (TABLE, {"methods": {"ward": "multinomial"}}),
        (TABLE.assign(ward=CODES), {"formula": "y ~ x + C(ward)"}),
    ],
    ids=["keep", "methods", "formula"],
)
def test_a_complete_one_predicts_when_it_is_named(table, options):
    data = mp.impute(table, m=2, maxiter=1, rng=0, **options)
    assert np.corrcoef(data[0].x[GAPS], EFFECTS[GAPS])[0, 1] > 0.85
    assert "ward" in data.imputer._core.table_of(np.arange(1000), ["y"]).names
    with pytest.raises(ValueError, match="210 levels, and at most 200.*groups='ward'"):
        data.imputer.transform(table.head(3).assign(ward=np.nan))


def test_the_limit_is_stated_with_the_way():
    with pytest.warns(mp.DataWarning, match=r"210 levels, over the limit of 200.*groups='ward'.*keep=\['ward'\]"):
        assert mp.impute(TABLE, m=2, maxiter=1, rng=0).imputer.predictors == {"x": ["y"]}
    for ward, options in ((TABLE.ward, {}), (pd.Series(CODES), {"formula": "y ~ x + C(ward)"})):
        with pytest.raises(ValueError, match="210 levels, and at most 200 can be imputed.*groups='ward'"):
            mp.impute(TABLE.assign(ward=ward.mask(GAPS)), **options)
