"""Where the knots of splines fall, and what is said of them."""

import pickle
import re

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import mipenal as mp

N = 600
NATURAL = "cr(x, df=3, constraints='center')"


def table(seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=N), "z": rng.random(N)})
    return frame.assign(y=np.sin(frame.x) + rng.normal(size=N))


def creatinine():
    frame = table().assign(x=lambda f: np.exp(0.3 * f.x).round(1))
    frame.loc[:14, "x"] = np.linspace(2.5, 10, 15).round(1)
    return frame


def imputations(m):
    """A rounded column, whose filled values are not rounded."""
    frame = table().round({"x": 1})
    return [frame.assign(x=frame.x.mask(frame.index < 60, table(d + 1).x)) for d in range(m)]


def glm(terms, data, **options):
    return mp.PooledGLM.from_formula(f"y ~ {terms}", data, **options).fit()


def knots_of_patsy(term, frame):
    (info,) = patsy.dmatrix(f"0 + {term}", frame).design_info.factor_infos.values()
    (spline,) = info.state["transforms"].values()
    return spline._all_knots


@pytest.mark.parametrize(
    "term", [NATURAL, "cc(z, df=3, constraints='center')", "te(cr(x, df=3), cc(z, df=3), constraints='center')"]
)
def test_one_table_has_the_knots_of_patsy(term):
    assert_allclose(glm(term, table()).params, smf.ols(f"y ~ {term}", table()).fit().params, 1e-8)


@pytest.mark.parametrize(
    ("spelling", "term"),
    [
        ("{}", NATURAL),
        ("{}", "cr(x, knots=x.quantile([0.3, 0.6]), constraints='center')"),
        ("te({}, cr(z, df=3))", NATURAL),
    ],
)
def test_imputations_have_the_mean_of_their_knots(spelling, term):
    frames = imputations(4)
    lower, *inner, upper = np.mean([knots_of_patsy(term, frame) for frame in frames], axis=0).tolist()
    stated = f"cr(x, knots={inner}, lower_bound={lower}, upper_bound={upper}, constraints='center')"
    res = glm(spelling.format(term), frames)
    assert_allclose(res.params, glm(spelling.format(stated), frames).params, 1e-8)
    assert f"spline with knots at {inner[0]:.4g} and {inner[1]:.4g}, and boundary" in " ".join(res.summary().notes)


def test_a_cyclic_spline_spans_every_imputation():
    frames = imputations(3)
    frames[1].loc[0, "x"] = 5
    term = "cc(x, df=3, constraints='center')"
    inner = np.mean([knots_of_patsy(term, frame) for frame in frames], axis=0)[1:-1].tolist()
    assert_allclose(glm(term, frames).params, glm(f"cc(x, knots={inner}, constraints='center')", frames).params, 1e-8)


@pytest.mark.parametrize("term", [NATURAL, "cc(x, df=3, constraints='center')", f"te({NATURAL}, cr(z, df=3))"])
def test_knots_far_from_the_subjects_are_questioned(term):
    with pytest.warns(mp.DataWarning, match="inner knots at .* above .*98.*distinct values"):
        res = glm(term, creatinine())
    assert "has knots far from" in " ".join(res.report_table().notes)


def test_the_advised_knots_are_the_quantiles():
    with pytest.warns(mp.DataWarning, match=r"write knots=\[0.9, 1.1\] in place"):
        lasso = mp.StackedElasticNet.from_formula(f"y ~ {NATURAL}", creatinine()).fit(alpha=0.001)
    assert creatinine().x.quantile([1 / 3, 2 / 3]).tolist() == [0.9, 1.1]
    assert "knots=[0.9, 1.1]" in " ".join(pickle.loads(pickle.dumps(lasso)).summary().notes)
    assert glm("cr(x, knots=[0.9, 1.1], constraints='center') + bs(z, df=5)", creatinine()).converged


def test_a_spike_at_the_bound_is_no_reason():
    assert glm(NATURAL, table().assign(x=lambda f: np.maximum(f.x - 0.7, 0))).converged


def test_rows_that_do_not_count_can_misplace_a_b_spline():
    frame = table().assign(w=lambda f: 1.0 * (f.x > -0.1))
    with pytest.warns(mp.DataWarning, match="inner knots.*all rows"):
        mp.PooledGLM.from_formula("y ~ bs(x, df=4)", frame, weights="w")


@pytest.mark.parametrize("name", ["rcs", "ns"])
def test_the_advice_for_rs_splines_gives_them(name):
    frame = creatinine()
    with pytest.raises(ValueError, match=f"For R's {name}") as refusal:
        glm(f"{name}(x, 4)", frame)
    term, numbers = re.search(r"write (cr.*\)), where .* numbers (x.*\]\));", str(refusal.value)).groups()
    a, b, c, d = eval(numbers, {"x": frame.x})
    assert_allclose([a, b, c, d], frame.x.quantile([0.05, 0.35, 0.65, 0.95] if name == "rcs" else [0, 1 / 3, 2 / 3, 1]))

    def cube(knot):
        return np.maximum(frame.x - knot, 0) ** 3

    # A restricted cubic spline as truncated powers.
    pieces = [cube(knot) - cube(c) * (d - knot) / (d - c) + cube(d) * (c - knot) / (d - c) for knot in (a, b)]
    basis = np.column_stack([np.ones(N), frame.x, *pieces])
    res = mp.PooledGLM.from_formula(f"y ~ {term}", frame).fit()
    assert_allclose(res.predict(), basis @ np.linalg.lstsq(basis, frame.y, rcond=None)[0], atol=1e-8)


@pytest.mark.parametrize("spline", ["cr(x, df=4{})", "cc(x, df=4{})", "te(cr(x, df=3), cr(z, df=3){})"])
def test_a_spline_that_holds_the_intercept_is_told_to_be_centred(spline):
    frame = pd.DataFrame(np.random.default_rng(0).random((80, 3)), columns=["x", "y", "z"])
    with pytest.raises(ValueError, match="collinear.*constraints='center'"):
        mp.PooledGLM.from_formula("y ~ " + spline.format(""), frame).fit()
    assert mp.PooledGLM.from_formula("y ~ " + spline.format(", constraints='center'"), frame).fit().converged


def test_a_tensor_product_is_one_term_in_the_methods():
    frame = pd.DataFrame(np.random.default_rng(0).random((80, 3)), columns=["x", "y", "z"])
    res = mp.PooledGLM.from_formula("y ~ te(cr(x, df=3), cr(z, df=3), constraints='center')", frame).fit()
    assert "on x × z (as a curve)." in res.methods_text()
