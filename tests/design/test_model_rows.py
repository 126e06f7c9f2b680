"""New rows are coded as the fit's own, and a B-spline knows its bounds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from patsy import bs as basis  # noqa: F401

import mipenal as mp
from mipenal.design.model_rows import fitted_rows, model_rows

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": np.linspace(1, 10, 80), "y": RNG.exponential(size=80), "s": RNG.choice(["a", "b"], 80)})
FRAME = FRAME.assign(event=RNG.random(80) < 0.8, shift=RNG.normal(size=80))


@pytest.mark.parametrize(
    ("cls", "formula", "options"),
    [
        (mp.PooledGLM, "y ~ s * np.log(x)", {}),
        (mp.PooledGLM, "y ~ 0 + s + x", {}),
        (mp.PooledCox, "Surv(y, event) ~ bs(x, df=3)", {"strata": "s"}),
    ],
)
def test_a_frame_gives_the_rows_that_were_fitted(cls, formula, options):
    design = cls.from_formula(formula, FRAME, offset="shift", **options)._core.design
    terms = np.arange(len(design.term_names))
    for new, fitted in zip(model_rows(design, FRAME[::-1], "the data", terms), fitted_rows(design, 0, terms)):
        assert_allclose(new[::-1], fitted, atol=1e-12)


@pytest.mark.parametrize(
    ("term", "bounds"),
    [
        ("bs(x, df=4)", "1 and 10"),
        ("basis(x, df=4):s", "1 and 10"),
        ("bs(np.log10(x), df=4)", "0 and 1"),
        ("bs(x, df=4, upper_bound=11)", "1 and 11"),
    ],
)
def test_a_value_beyond_a_spline_is_refused_with_its_bounds(term, bounds):
    res = mp.PooledGLM.from_formula(f"y ~ {term}", FRAME).fit()
    for job in (lambda: res.predict(FRAME.assign(x=12)), lambda: res.marginal_means("x", [0.5])):
        with pytest.raises(ValueError, match=rf"bounds of the spline, {bounds},.*upper_bound="):
            job()


def test_only_the_spline_is_clamped():
    res = mp.PooledGLM.from_formula("y ~ bs(x, df=3, upper_bound=11) + np.abs(x - 5)", FRAME).fit()
    clamped = res._core.source.fit.point_predictions(pd.DataFrame({"x": [20.0]}), clamp=True)
    assert_allclose(clamped.eta[0], res.predict({"x": 11}) + 9 * res.params["np.abs(x - 5)"])
    with pytest.raises(ValueError, match="bounds"):
        res.predict({"x": 20})
