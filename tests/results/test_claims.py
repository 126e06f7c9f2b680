"""Predictions use only what they may, and summaries claim no more than the data show."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, MEAN, Objective, imputations

import mipenal as mp
from mipenal.families.compiled import CanonicalGLM
from mipenal.families.distributions import Gaussian
from mipenal.families.links import Identity


def glm(formula, data, **options):
    return mp.PooledGLM.from_formula(formula, data, **options).fit()


def notes(res):
    return " ".join(res.summary().notes)


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((600, 2)), columns=["x", "z"])
    frame["y"] = frame.x + 0.5 * rng.standard_normal(600)
    frame = frame.assign(later=frame.y + 0.3 * rng.standard_normal(600), proxy=frame.x + rng.standard_normal(600))
    frame["x"] = frame.x.mask(rng.random(600) < 0.4)
    return mp.impute(frame[:400], m=4, rng=0), frame[400:].query("x.isna()")


@pytest.mark.parametrize("cls", [mp.PooledGLM, mp.MIStepwise, mp.StackedElasticNet, mp.SeparateLasso])
def test_gaps_are_filled_from_the_predictors_and_the_named_columns_alone(cohort, cls):
    data, new = cohort
    res = cls.from_formula("y ~ x + z", data).fit()
    assert res.predict(new).equals(res.predict(new[["x", "z"]]))
    helped = res.predict(new, auxiliary="proxy")
    assert helped.equals(res.predict(new.assign(y=0, later=0), auxiliary=["proxy"]))
    assert helped.corr(new.proxy) > 0.9


@pytest.mark.parametrize(
    ("auxiliary", "message"),
    [("y", "names the outcome"), ("prxy", "no part in the imputation. Did you mean 'proxy'"), ("later", "is missing")],
)
def test_bad_auxiliary_columns_are_refused(cohort, auxiliary, message):
    data, new = cohort
    with pytest.raises(ValueError, match=message):
        glm("y ~ x + z", data).get_prediction(new.drop(columns="later"), auxiliary=auxiliary)


@pytest.mark.parametrize("offset", [0, np.int64(2), 0.5, np.float32(1)])
def test_a_number_is_a_constant_offset(offset):
    frame = imputations("poisson", m=1)[0].rename(columns={"x3": 0, "x4": 2})
    res = glm("y ~ x1", frame, family="poisson", offset="off")
    right = np.exp(res.params.Intercept + res.params.x1 * frame.x1 + offset)
    for new in (None, frame):
        np.testing.assert_allclose(res.predict(new, offset=offset), right)


def test_an_offset_series_follows_rows_with_gaps(cohort):
    data, new = cohort
    res = glm("y ~ x + z", data)
    np.testing.assert_allclose(res.predict(new, offset=new.later[::-1]) - res.predict(new), new.later)


def noise(seed, n=100, p=20):
    return pd.DataFrame(np.random.default_rng(seed).standard_normal((n, p + 1))).add_prefix("v")


FITS = {
    "MIRL": lambda data: mp.MIRL.from_formula("v0 ~ .", data).fit(bootstraps=5, threshold=0.5, tune="min", rng=0),
    "stepwise": lambda data: mp.MIStepwise.from_formula("v0 ~ .", data).fit(p_enter=0.3, p_remove=0.4),
    "lasso": lambda data: mp.StackedElasticNet.from_formula("v0 ~ .", data).fit(alpha=0.05),
}


@pytest.mark.parametrize("name", FITS)
def test_a_selection_of_noise_is_called_no_better_than_none(name):
    fits = [res for res in (FITS[name](noise(seed)) for seed in range(6)) if res.selected]
    assert len(fits) >= 4 and sum("no better than the empty one" in notes(res) for res in fits) >= len(fits) - 1
    assert "no better" not in notes(FITS[name](noise(0).assign(v0=lambda f: f.v0 + 0.6 * f.v1)))


def test_terms_that_matter_only_together_are_not_called_noise():
    frame = noise(0).assign(v2=lambda f: f.v1 + 0.03 * f.v2).assign(v0=lambda f: 40 * (f.v2 - f.v1) + f.v0)
    res = mp.MIStepwise.from_formula("v0 ~ .", frame).fit(direction="backward")
    assert {"v1", "v2"} <= set(res.selected) and "no better" not in notes(res)


@pytest.mark.parametrize(("rho", "voided"), [(0.4, False), (0.9, True)])
def test_abslope_says_when_correlation_voids_its_target(rho, voided):
    rng = np.random.default_rng(0)
    x = rho**0.5 * rng.standard_normal((200, 1)) + (1 - rho) ** 0.5 * rng.standard_normal((200, 15))
    frame = pd.DataFrame(x).add_prefix("x").mask(rng.random(x.shape) < 0.1).assign(y=2 * x[:, 0] + rng.normal(size=200))
    res = mp.ABSLOPE.from_formula("y ~ .", frame).fit(m=2, rng=0)
    assert ("strongly correlated predictors, and 'x0'" in notes(res)) == voided


@pytest.mark.parametrize(
    ("cls", "options"),
    [
        (mp.StackedElasticNet, {}),
        (mp.StackedElasticNet, {"adaptive": True}),
        (mp.StackedElasticNet, {"L1_wt": [0.5, 1]}),
        (mp.GroupedLasso, {}),
        (mp.StackedSLOPE, {}),
        (mp.SeparateLasso, {}),
        (mp.BootstrapLasso, {"bootstraps": 6, "threshold": 0.5}),
    ],
)
def test_an_empty_selection_says_what_the_minimum_would_take(cls, options):
    model = cls.from_formula("v0 ~ .", noise(1, p=6).assign(v0=lambda f: f.v0 + 0.3 * f.v1))
    res, taken = model.fit(rng=0, **options), model.fit(tune="min", rng=0, **options).selected
    assert taken and not res.selected
    assert f'tune="min" would take {", ".join(map(repr, taken))}.' in notes(res)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("mix", [0, 0.4])
def test_a_ridge_counts_the_trace_of_its_hat_matrix(family, mix):
    frames, formula = imputations(family), "y ~ x1 + x2 + x3 + g"
    model = mp.StackedElasticNet.from_formula(formula, frames, family=family, keep="x2", penalty_factor={"x3": 2})
    aic, bic = (model.fit(L1_wt=mix, tune=rule, alphas=[3, 0.2, 0.01]).path for rule in ("aic", "bic"))
    df = (bic.criterion - aic.criterion) * 120 / (np.log(120) - 2)

    objective = Objective(formula, frames, family)
    x = np.concatenate(objective.x)
    ridge = np.zeros((x.shape[1], x.shape[1]))
    for term, columns in objective.terms.items():
        ridge[columns, columns] = {"x2": 0, "x3": 2}.get(term, 1) * objective.root(term).T @ objective.root(term)
    for own, (alpha, beta) in zip(df, aic.params.iterrows()):
        mean, active = MEAN[family](x @ beta), np.ix_(beta != 0, beta != 0)
        curvature = {"gaussian": 1, "binomial": mean * (1 - mean), "poisson": mean}[family]
        hessian = (x.T * curvature) @ x / len(x)
        trace = np.trace(np.linalg.solve((hessian + alpha * (1 - mix) * ridge)[active], hessian[active]))
        assert own == pytest.approx(trace - 1, rel=1e-4)


def test_an_interaction_is_nested_in_either_order():
    frames = imputations()
    full = glm("y ~ x1*g + x2", frames)
    for method in ("D1", "D3"):
        tests = [full.compare_test(glm(f"y ~ {terms}", frames), method) for terms in ("g*x1", "x1*g")]
        assert tests[0].pvalue == pytest.approx(tests[1].pvalue) and tests[0].df_num == 1
    table = mp.compare({"one": full, "other": glm("y ~ g*x1", frames)})
    assert table.selected.loc["x1:g"].all() and len(table.summary_frame()) == len(full.params)


def test_an_unknown_family_code_is_refused():
    family = CanonicalGLM(type("Unknown", (Gaussian,), {"kernels": {"identity": 99}})(), Identity())
    family.has_quadratic_loss = False
    for cls in (mp.PooledGLM, mp.StackedElasticNet):
        with pytest.raises(ValueError, match="no family with the code 99"):
            cls.from_formula("y ~ x1 + x2", imputations(), family=family).fit()


def test_labels_agree_with_their_numbers():
    frames = imputations("binomial")
    res = glm("y ~ x1 + g", frames, family="binomial")
    facts = res.summary().facts
    assert facts["Events"] == str(int(frames[0].y.sum())) and facts["Average fmi"] == f"{res.fmi[1:].mean():.3f}"
    assert "std err is of the log" in str(res.summary_frame(exponentiate=True))

    test = glm("y ~ x1 + g", frames[0], family="binomial").t_test("g[T.c] - g[T.b]", exponentiate=True)
    right = smf.logit("y ~ x1 + g", frames[0]).fit(disp=0).t_test("g[T.c] - g[T.b]")
    ratios = test.summary_frame()[["exp(coef)", "lower", "upper"]].iloc[0]
    np.testing.assert_allclose(ratios, np.exp([*right.effect, *right.conf_int()[0]]), rtol=1e-6)
    assert "odds ratio" in str(test) and "odds ratio" not in str(test.summary(exponentiate=False))


def test_messages_name_the_way():
    data = mp.ImputedData(imputations())
    foreign = type("DataFrame", (), {"__module__": "modin.pandas.dataframe", "columns": ["x1"]})()
    for call in (mp.impute, mp.ImputedData, glm("y ~ x1", data).predict, lambda frame: glm("y ~ x1", frame)):
        with pytest.raises(TypeError, match="not a modin DataFrame.*to_pandas"):
            call(foreign)
    with pytest.raises(TypeError, match=r"^[^\n]*data.map[^\n]*$"):
        data[data[0].x1 > 0]


def test_dummies_predict_rows_that_hold_every_level():
    frame = imputations(m=1)[0].astype({"g": str})
    res = glm("y ~ x1 + pd.get_dummies(g, drop_first=True, dtype=float)", frame)
    np.testing.assert_allclose(res.predict(frame.head(30)), glm("y ~ x1 + g", frame).predict(frame.head(30)))
    with pytest.raises(ValueError, match="depends on the other rows"):
        res.predict(frame[frame.g != "a"])


def test_abslope_predicts_gaps_whatever_the_terms_that_it_dropped():
    frame = noise(0, p=3).assign(v0=lambda f: f.v0 + 2 * f.v1, v1=lambda f: f.v1.mask(f.index < 9), g=["a", "b"] * 50)
    res = mp.ABSLOPE.from_formula("v0 ~ I(v1 - v1.mean()) + v2", frame).fit(m=2, rng=0)
    assert res.predict().corr(frame.v0) > 0.8
    res = mp.ABSLOPE.from_formula("v0 ~ v1 + I(v2 - v2.mean()) + g", frame).fit(m=2, rng=0)
    assert res.selected == ["v1"]
    np.testing.assert_allclose(res.predict(frame.head(12).assign(g="new")), res.predict(frame.head(12)[["v1"]]))


def test_a_row_with_a_gap_has_an_interval_for_what_the_gap_may_hold(cohort):
    data, gaps = cohort
    res = glm("y ~ x + z", data)
    complete = gaps.head(1).assign(x=0.3)
    found = res.get_prediction(pd.concat([gaps.head(1), gaps.head(1), complete])).summary_frame().to_numpy()
    assert (found[0] == found[1]).all()
    assert (found[0, 3] - found[0, 0]) / found[0, 1] == pytest.approx(2, abs=0.1)
    assert res.get_prediction(gaps).se_mean.mean() == pytest.approx(res.params.x * data[0].x.std(), rel=0.2)
    np.testing.assert_allclose(found[2], res.get_prediction(complete).summary_frame().iloc[0])


def test_a_bit_mask_keeps_its_meaning():
    frame = imputations()[0]
    np.testing.assert_allclose(glm("y ~ I(site & 2)", frame).params, smf.ols("y ~ I(site & 2)", frame).fit().params)
