"""Outcomes, offsets and weights that floating-point arithmetic cannot carry."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp


def table(**extremes):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(1, 2, (60, 4)), columns=["x", "y", "o", "w"])
    frame["y"] += frame.x
    for name, value in extremes.items():
        frame.loc[3, name] = value
    return frame


@pytest.mark.parametrize("cls", [mp.PooledGLM, mp.StackedElasticNet])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(("name", "words"), [("y", "outcome y is 1e.300"), ("o", "offset is 1e.300"), ("w", "weight")])
def test_a_huge_value_is_refused_with_its_row(cls, family, name, words):
    with pytest.raises(ValueError, match=f"The {words} in row 3 of"):
        cls.from_formula("y ~ x", table(**{name: 1e300}), family=family, offset="o", weights="w")


def test_an_offset_that_cannot_be_a_logarithm_is_refused():
    with pytest.raises(ValueError, match="offset is 2e.07 in row 3.*logarithm"):
        mp.PooledGLM.from_formula("y ~ x", table(o=2e7), family="poisson", offset="o")


def test_a_tiny_outcome_is_refused():
    with pytest.raises(ValueError, match="too small to square"):
        mp.PooledGLM.from_formula("I(y * 1e-300) ~ x", table())


def test_what_can_be_squared_only_changes_the_unit():
    def slope(formula, data):
        return mp.StackedElasticNet.from_formula(formula, data, weights="w").fit(rng=0).params["x"]

    expected = slope("y ~ x", table())
    assert expected > 0.3
    assert_allclose(slope("I(y * 1e100) ~ x", table().assign(w=lambda f: f.w * 1e300)), 1e100 * expected, 1e-5)
