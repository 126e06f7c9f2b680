"""The formula layer against patsy, and on frames as users bring them."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from helpers import FORMULA, imputations
from numpy.testing import assert_allclose

import mipenal as mp

FRAMES = imputations()


def pooled(formula, frames=FRAMES, **options):
    return mp.PooledGLM.from_formula(formula, frames, **options).fit()


def lasso(formula, frames=FRAMES, alpha=0.05, **options):
    return mp.StackedElasticNet.from_formula(formula, frames, **options).fit(alpha=alpha)


def changed(**columns):
    return [frame.assign(**columns) for frame in FRAMES]


@pytest.mark.parametrize(
    "terms",
    [
        "x1 + g + x2",
        "g * x1",
        "x1:g + x2",
        "(x1 + x2 + g) ** 2 - x1:x2",
        "(x1 + x2 + x3 + x4) ** 3",
        "g / x1",
        "0 + g * C(site > 9)",
        "g:C(site % 2)",
        "-1 + x1",
        "C(g, Treatment('b')) + C(site % 4, Sum) + C(site % 3, Poly)",
        "C(g, levels=['c', 'a', 'b'])",
        "bs(x1, df=5) + cr(x2, knots=[0, 1], constraints='center'):g",
        "center(x1) + standardize(x2) + np.log(w) + I( x1**2 )",
        "I(x1 > 2) + Q('x2') + bs(x3, df=3):bs(x4, df=3)",
        "1",
    ],
)
def test_design_is_patsys_on_the_stack(terms):
    expected = patsy.dmatrix(terms, pd.concat(FRAMES, ignore_index=True))
    design = mp.PooledGLM.from_formula(f"y ~ {terms}", FRAMES)._core.design
    assert design.column_names == expected.design_info.column_names
    assert design.term_names == expected.design_info.term_names
    assert_allclose(np.concatenate(design.stack.table.dense()) + design.centre, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("column", "dtype"),
    [
        *[("x1", dtype) for dtype in ["Float64", "double[pyarrow]", object]],
        *[("site", dtype) for dtype in ["Int64", "int8", "uint64", "int64[pyarrow]", object]],
        *[("flag", dtype) for dtype in ["boolean", "bool[pyarrow]", object]],
        *[("g", dtype) for dtype in ["string", "string[pyarrow]", str, object]],
    ],
)
def test_dtypes_work_as_their_plain_forms(column, dtype):
    frames, formula = changed(flag=lambda f: f.x2 > 2), "y ~ x1 + site + flag + g + I(site**2) + I(x1**2)"
    expected = pooled(formula, frames).params
    for first in (0, 1):
        cast = frames[:first] + [frame.astype({column: dtype}) for frame in frames[first:]]
        pd.testing.assert_series_equal(pooled(formula, cast).params, expected)


def test_integer_powers_do_not_overflow():
    frames = changed(big=lambda f: (f.site + 1) * 10**6)
    assert pooled("y ~ I(big**4)", frames).tvalues.iloc[1] == pytest.approx(
        pooled("y ~ I((site + 1)**4)").tvalues.iloc[1]
    )


@pytest.mark.parametrize("name", ["alk.phos", "blood pressure", "class", "µg", "2nd", "C", "a+b", "it's", 7, "np"])
def test_awkward_names(name):
    frames = [frame[["y", "x1", "x3", "g"]].rename(columns={"x3": name}) for frame in FRAMES]
    expected = lasso("y ~ x1 + x3 + g", keep=["x3"])
    res = lasso("y ~ .", frames, keep=[name])
    assert str(name) in res.selected
    assert_allclose(res.params, expected.params)
    assert_allclose(res.predict(frames[0]), expected.predict(FRAMES[0]))
    assert_allclose(lasso(f"y ~ x1 + Q({name!r}) + C(g)", frames, keep=[name]).params, expected.params)
    assert list(pooled(f"y ~ . - Q({name!r}) - g", frames).params.index) == ["Intercept", "x1"]
    assert_allclose(pooled(f"y ~ I(Q({name!r})**2)", frames).params, pooled("y ~ I(x3**2)").params)


def test_awkward_names_may_be_typed_bare():
    frames = [f.rename(columns={"x1": "alk.phos", "x2": "blood pressure", "x3": "µg"}) for f in FRAMES]
    res = pooled("y ~ abs(alk.phos) + blood pressure + abs(µg)", frames)
    assert_allclose(res.params, pooled("y ~ abs(x1) + x2 + abs(x3)").params)


def test_dot_leaves_out_the_outcome_and_the_option_columns():
    res = pooled("np.abs(y) ~ . - x5", weights="w", offset="off", groups="site")
    assert list(res.params.index) == ["Intercept", "g[T.b]", "g[T.c]", "x1", "x2", "x3", "x4"]


def test_five_thousand_columns():
    frames = [frame.drop(columns=["g", "w", "off", "site"]) for frame in imputations(n=60, m=2, p=5000)]
    dot, typed = lasso("y ~ .", frames, 0.6), lasso("y ~ " + " + ".join(frames[0].columns[:-1]), frames, 0.6)
    assert len(dot.params) == 5001
    assert dot.params.equals(typed.params)
    assert len(str(dot.summary()).splitlines()) < 50
    with pytest.raises(ValueError, match="20,833,337,500 terms"):
        lasso("y ~ (.)**3", frames)


def test_huge_designs_are_refused_with_their_size():
    frame = pd.DataFrame({"y": np.arange(300_000.0), "a": np.arange(300_000) % 90_000, "b": np.arange(300_000) % 7})
    with pytest.raises(ValueError, match="300,000 stacked rows and 90,000 columns would need .* GB"):
        pooled("y ~ C(a)", frame)
    with pytest.raises(ValueError, match="630,000 columns"):
        pooled("y ~ C(a) * C(b)", frame)


@pytest.mark.parametrize(
    ("formula", "options", "nearest"),
    [
        ("y ~ x1 + sight", {}, "site"),
        ("y ~ . - sites", {}, "site"),
        ("y ~ np.log(sit)", {}, "site"),
        ("y ~ Q('Site')", {}, "site"),
        ("yy ~ x1", {}, "y"),
        ("y ~ x1 + site", {"keep": ["sit"]}, "site"),
        ("y ~ x1 + C(g)", {"keep": ["g"]}, r"C\(g\)"),
        ("y ~ . - C(site)", {}, "site"),
        ("y ~ x1 + site", {"penalty_factor": {"Site": 2}}, "site"),
        ("y ~ x1", {"offset": "of"}, "off"),
    ],
)
def test_misspelt_names_get_the_nearest_match(formula, options, nearest):
    with pytest.raises(ValueError, match=f"Did you mean '{nearest}'"):
        lasso(formula, **options)


@pytest.mark.parametrize(
    "formula",
    [
        "x1 + x2",
        "y ~",
        "y ~ x1 +",
        "y ~ (x1",
        "y ~ x1)",
        "y ~ x1 x2",
        "y ~ x1**x2",
        "y + x1 ~ x2",
        "y ~ y",
        "y ~ . - id",
    ],
)
def test_malformed_formulas(formula):
    with pytest.raises(ValueError, match="formula|outcome"):
        pooled(formula)


def test_term_identity():
    frames = changed(x10=lambda f: f.x3)
    assert lasso("y ~ x1 + x10", frames, 10, keep="x1").selected == ["x1"]
    assert lasso("y ~ x1:x2 + x2:x1 + x3", frames, 10, keep=["x2 : x1"]).selected == ["x1:x2"]
    assert list(pooled("y ~ x1*x2 - x2:x1").params.index) == ["Intercept", "x1", "x2"]


def test_one_coding_for_all_imputations():
    orders = [["a", "b", "unused", "c"], ["c", "b", "a"], ["b", "a", "c"]]
    frames = [frame.assign(g=frame.g.cat.set_categories(order)) for frame, order in zip(FRAMES, orders)]
    assert pooled(FORMULA, frames).params.equals(pooled(FORMULA).params)
    lacking = [FRAMES[0].assign(g=FRAMES[0].g.astype(str).replace("a", "b").astype("category")), *FRAMES[1:]]
    assert list(lasso("y ~ g", lacking).params.index) == ["Intercept", "g[T.b]", "g[T.c]"]
    with pytest.raises(ValueError, match=r"g\[T.c\]' is collinear with 'g\[T.b\]' in imputation 1"):
        pooled("y ~ g", lacking)


def test_transforms_are_learned_once_and_reused_after_pickling():
    def squash(values):
        return np.tanh(values)

    power = 2  # noqa: F841
    formula = "y ~ bs(x1, df=4) + center(x2) + standardize(x3) + cr(x4, df=3, constraints='center') + squash(x5**power)"
    res = mp.PooledGLM.from_formula(formula, FRAMES).fit()
    expected = res.predict(FRAMES[0])
    for again in (res, pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert_allclose(again.predict(FRAMES[0].iloc[5:7]), expected[5:7])
        assert str(again.summary()) == str(res.summary())
    with pytest.raises(ValueError, match="bs.*new data"):
        res.predict(FRAMES[0].assign(x1=100))
    with pytest.raises(ValueError, match="unknown level 'z' in row 0"):
        pooled("y ~ g").predict(pd.DataFrame({"g": ["z"]}))


@pytest.mark.parametrize(
    ("recode", "event"),
    [
        (lambda y: y == 1, "True"),
        (lambda y: (y == 1).astype("boolean"), "True"),
        (lambda y: y.map({0: "no", 1: "yes"}), "yes"),
        (lambda y: y.astype(int) + 1, "2"),
        (lambda y: pd.Categorical(y.map({0: "well", 1: "ill"}), ["well", "unused", "ill"]), "ill"),
    ],
)
def test_binary_outcomes(recode, event):
    frames = imputations("binomial")
    res = pooled(FORMULA, [frame.assign(y=recode(frame.y)) for frame in frames], family=sm.families.Binomial())
    assert_allclose(res.params, pooled(FORMULA, frames, family="binomial").params)
    assert f"y = {event}" in str(res.summary())


def test_imputed_outcome_and_offset():
    frames = [FRAMES[0].assign(y=f.y + f.x3, off=f.x4) for f in FRAMES]
    res = pooled("y ~ w", frames, offset="off")
    assert_allclose(res.params_by_imputation, [np.polyfit(f.w, f.y - f.off, 1)[::-1] for f in frames])
    assert_allclose(lasso("y ~ w", frames, 0, offset="off").params, res.params)


@pytest.mark.parametrize(
    ("column", "value"), [("x2", np.nan), ("x2", np.inf), ("g", np.nan), ("y", np.nan), ("w", np.nan)]
)
def test_gaps_are_errors_that_name_the_place(column, value):
    frames = [frame.copy() for frame in FRAMES]
    frames[1].loc[17, column] = value
    with pytest.raises(ValueError, match=f"'{column}'.*imputation 2.*row 17"):
        pooled(FORMULA + " + I(w > 1)", frames)


def test_gaps_made_by_a_transform_or_left_in_unused_columns():
    with pytest.raises(ValueError, match=r"np.log\(x1\) is NaN or infinite in imputation 1"):
        pooled("y ~ np.log(x1)")
    assert pooled(FORMULA, changed(unused=np.nan)).params.equals(pooled(FORMULA).params)
    with pytest.raises(ValueError, match="impute"):
        pooled(FORMULA, FRAMES[0].mask(FRAMES[0].isin(FRAMES[0].x1[:2].tolist())))


def test_questionable_columns():
    with pytest.raises(ValueError, match="mixes numbers and text: row 3 holds '<5'"):
        pooled("y ~ x1", changed(x1=lambda f: f.x1.astype(object).mask(f.index == 3, "<5")))
    with pytest.warns(mp.DataWarning, match="look like numbers"):
        pooled("y ~ site", changed(site=lambda f: f.site.astype(str)))
    with pytest.raises(ValueError, match="dates"):
        pooled("y ~ day", changed(day=pd.date_range("2020-01-01", periods=120)))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"family": "weibull"}, ValueError, "family"),
        ({"family": 3}, TypeError, "family"),
        ({"family": sm.families.Binomial(sm.families.links.Cauchy())}, ValueError, "link"),
        ({"family": "binomial"}, ValueError, "two values"),
        ({"family": "poisson"}, ValueError, "cannot be negative"),
        ({"weights": "off"}, ValueError, "negative"),
        ({"groups": "x1"}, ValueError, "differs in imputation 2"),
        ({"weights": [1, 2]}, ValueError, "each of 120"),
        ({"weights": pd.Series(1.0, index=range(1, 121))}, ValueError, "lacks rows 0"),
        ({"groups": [1] * 120}, ValueError, "two clusters"),
        ({"keep": ["x1"]}, TypeError, "does not take keep"),
    ],
)
def test_bad_model_options(options, error, message):
    with pytest.raises(error, match=message):
        pooled(FORMULA, **options)


@pytest.mark.parametrize("zone", [None, "UTC"])
@pytest.mark.parametrize("term", ["I(t.dt.year)", "I((t - t.min()).dt.days)", "I(t > '2021-01-01')", "C(t.dt.quarter)"])
def test_expressions_of_dates(term, zone):
    frame = imputations()[0]
    frame["t"] = pd.date_range("2020-01-01", periods=len(frame), freq="7D", tz=zone)
    res = mp.PooledGLM.from_formula(f"y ~ x1 + {term}", frame).fit()
    columns = patsy.dmatrix(f"x1 + {term}", frame)
    assert_allclose(res.params, np.linalg.lstsq(columns, frame.y, rcond=None)[0], rtol=1e-6)


@pytest.mark.parametrize(("name", "dtype"), [("id", int), ("SEQN", float), ("patientID", int), ("Unnamed: 0", int)])
def test_a_numeric_identifier_under_the_dot_is_questioned(name, dtype):
    frames = [f[["y", "x1"]].assign(**{name: np.arange(len(f), dtype=dtype), "lipid": f.x2}) for f in imputations()]
    with pytest.warns(mp.DataWarning, match=f"{name}.* looks like an identifier") as caught:
        mp.StackedElasticNet.from_formula("y ~ .", frames)
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for formula in (f"y ~ . - Q('{name}')", f"y ~ . + Q('{name}')", "y ~ np.log(1.5 + x1**2)"):
            mp.StackedElasticNet.from_formula(formula, frames)
        mp.StackedElasticNet.from_formula("y ~ .", frames, groups=name)


def test_the_summary_notes_an_interaction_without_its_main_effects():
    frames = [frame.assign(y=frame.x1 * frame.x2) for frame in imputations()]
    for keep in ([], ["x1", "x2"]):
        res = mp.StackedElasticNet.from_formula("y ~ x1 * x2", frames, keep=keep).fit(alpha=0.3)
        assert res.selected == [*keep, "x1:x2"]
        assert ("without all lower-order terms" in str(res.summary())) == (not keep)
