"""Derived columns, skip patterns, bounds, clusters, shifts and the analysis model."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

import mipenal as mp
from mipenal.imputation.imputer import impute_table
from mipenal.imputation.methods.noise import truncated_normal
from mipenal.imputation.methods.regressions import Intercepts

RULES = {
    "derived": {"obese": lambda f: f.bmi >= 30, "bmi": "weight / height**2", "packs": "cigs / 20"},
    "only_if": {"cigs": "smoker == 'yes'", "brand": "cigs > 10"},
    "otherwise": {"cigs": 0},
    "bounds": {"crp": (0, "top")},
    "groups": "site",
    "shift": {"weight": 1.5},
}


def study(n=400, seed=0):
    rng = np.random.default_rng(seed)
    site = np.arange(n) // 10
    smoker = rng.random(n) < 0.5
    cigs = np.where(smoker, 1 + rng.poisson(11, n), np.nan)
    table = pd.DataFrame(
        {
            "height": rng.normal(1.7, 0.1, n),
            "weight": rng.normal(78, 12, n),
            "smoker": np.where(smoker, "yes", "no"),
            "cigs": pd.array(cigs, "Int64"),
            "brand": pd.Categorical(rng.choice(["a", "b", "c"], n)),
            "crp": rng.exponential(size=n),
            "beds": rng.integers(50, 500, n // 10)[site] * 1.0,
        }
    )
    table["brand"] = table.brand.where(cigs > 10)
    y = 0.1 * table.weight + smoker + rng.standard_normal(n)
    table = table.mask(rng.random(table.shape) < 0.15)
    table.loc[n - 40 :, "beds"] = np.nan
    return table.assign(site=site, top=rng.uniform(2, 9, n), y=y).set_axis([f"s{i}" for i in range(n)])


def assert_follows_rules(frame, given):
    assert_allclose(frame.bmi, frame.weight / frame.height**2)
    assert (frame.obese == (frame.bmi >= 30)).all()
    assert_allclose(frame.packs.astype(float), frame.cigs.astype(float) / 20)
    assert ((frame.cigs > 0) == (frame.smoker == "yes")).all() and frame.cigs.dtype == "Int64"
    assert (frame.brand.notna() == (frame.cigs > 10)).all()
    filled = given.crp.isna()
    assert frame.crp[filled].between(0, frame.top[filled]).all()
    assert frame.groupby("site").beds.nunique().max() == 1
    for name, column in given.items():
        assert (frame[name][column.notna()] == column.dropna()).all()
    assert frame.drop(columns="brand").notna().all(axis=None)


@pytest.fixture(scope="module", params=[None, "y ~ bmi * smoker + cigs + beds + crp"], ids=["outcome", "formula"])
def ruled(request):
    table = study()
    return table, mp.impute(table, m=3, maxiter=4, outcome="y", formula=request.param, rng=0, **RULES)


def test_the_rules_combine_and_observed_cells_stay(ruled):
    table, data = ruled
    for frame in data:
        assert_follows_rules(frame, table)
        assert list(frame.columns) == [*table.columns, "obese", "bmi", "packs"]
    assert data.imputed.bmi.equals(table[["weight", "height"]].isna().any(axis=1))
    assert {"bmi", "obese"}.isdisjoint(data.imputer.predictors["weight"]) and "bmi" in data.imputer.predictors["crp"]
    assert {"cigs", "brand", "packs"}.isdisjoint(data.imputer.predictors["smoker"])
    text = " ".join(str(data.summary()).split())
    for words in ("derived as weight / height**2", "and otherwise 0", "between 0 and top", "one value for each site"):
        assert words in text


def test_the_summary_tells_skipped_cells_from_imputed_ones():
    table = study()[["smoker", "cigs", "y"]].dropna(subset="smoker")
    data = mp.impute(table, m=2, only_if={"cigs": "smoker == 'yes'"}, otherwise={"cigs": 0}, rng=0)
    assert data.summary().notes[0].endswith(f"a rule set: {(table.smoker == 'no').sum()} of cigs.")
    assert not mp.impute(table[table.smoker == "yes"].drop(columns="smoker"), m=2, rng=0).summary().notes


def test_they_hold_for_new_rows_after_storing_and_when_imputing_again(ruled):
    table, data = ruled
    imputer = pickle.loads(pickle.dumps(data)).imputer
    new = study(100, seed=1).drop(columns="y").assign(site=lambda f: f.site + 100)
    for rows in (new, table.tail(60)):
        for frame in imputer.transform(rows, rng=0):
            assert_follows_rules(frame, rows)
    known = imputer.transform(table.tail(5), rng=0)
    assert [frame.beds.iloc[0] for frame in known] == [frame.beds.iloc[-1] for frame in data]
    half = np.arange(200)
    for frame in impute_table(imputer._core.table_of(half, ["y"]), 2, 3, rng=0).frames:
        assert_follows_rules(frame, table.take(half))


def test_predictions_derive_their_columns_and_never_read_the_outcome(ruled):
    table, data = ruled
    res = mp.PooledGLM.from_formula("y ~ bmi + cigs", data).fit()
    new = table.head(30)
    predicted = res.predict(new)
    assert predicted.equals(res.predict(new.assign(y=0.0))) and predicted.notna().all()
    whole = new[["weight", "height", "cigs"]].dropna()
    right = res.params @ np.array([np.ones(len(whole)), whole.weight / whole.height**2, whole.cigs.astype(float)])
    assert_allclose(res.predict(whole), right)
    assert res.predict(new[["weight", "height", "cigs"]]).notna().all()  # the gate is filled too


def test_one_seed_gives_one_answer_on_any_number_of_threads():
    first, second = (mp.impute(study(), m=2, maxiter=2, rng=0, n_jobs=k, **RULES) for k in (1, 2))
    pd.testing.assert_frame_equal(first[1], second[1])


def test_an_answer_decides_a_missing_number_that_gates_it():
    rng = np.random.default_rng(0)
    age = rng.uniform(30, 70, 500)
    table = pd.DataFrame({"age": age, "psa": np.where(age >= 50, rng.gamma(2, size=500), np.nan), "z": rng.random(500)})
    table["age"] = table.age.mask(rng.random(500) < 0.2)
    for frame in mp.impute(table, m=3, only_if={"psa": "age >= 50"}, rng=0):
        assert (frame.psa.notna() == (frame.age >= 50)).all()


def test_contradictions_are_counted_and_kept():
    table = study()[["height", "weight", "smoker", "cigs"]]
    table["bmi"] = (table.weight / table.height**2).round(1)
    wrong = table.dropna().index[:3]
    table.loc[wrong, "bmi"] = 99
    table.loc[wrong[:2], "smoker"] = "no"
    with pytest.warns(mp.DataWarning) as caught:
        data = mp.impute(table, m=2, derived={"bmi": "weight / height**2"}, only_if={"cigs": "smoker == 'yes'"}, rng=0)
    first, second = (str(warning.message) for warning in caught)
    assert f"in 3 rows, the first being {wrong[0]!r}" in first and "does not hold, in 2 rows" in second
    assert (data[0].bmi[wrong] == 99).all() and data[0].cigs[wrong].equals(table.cigs[wrong])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"derived": {"a": "b + 1", "b": "a + 1"}}, "circular"),
        ({"derived": {"a": lambda f: f["b"], "b": lambda f: f["a"]}}, "circular"),
        ({"derived": {"weight": "2 * height", "height": "weight / 2"}}, "circular"),
        ({"only_if": {"cigs": "cigs > 0"}}, "circular"),
        ({"derived": {"a": "b + 1", "b": "wieght + 1"}}, "derived\\['b'\\] uses 'wieght'.*'weight'"),
        ({"derived": {"a": "weight - weight.mean()"}}, "other rows"),
        ({"derived": {"a": "weight > 1 and height > 1"}}, "with & and"),
        ({"derived": {"a": "2 * weight"}, "shift": {"a": 1}}, "derived and not drawn"),
        ({"only_if": {"cig": "weight > 1"}}, "not a column"),
        ({"only_if": {"cigs": "weight"}}, "must be a condition"),
        ({"only_if": {"cigs": "weight < 0", "crp": "top < 0"}}, "no observed value where"),
        ({"otherwise": {"cigs": 0}}, "no condition"),
        ({"bounds": {"crp": (2, 1)}}, "above its high"),
        ({"bounds": {"crp": ("top", 3)}}, "above its high one in row"),
        ({"bounds": {"brand": (0, 1)}}, "holds labels"),
        ({"bounds": {"crp": (0, "lod")}}, "not a column"),
        ({"shift": {"brand": 1}}, "is neither"),
        ({"shift": {"cigs": 0.5}}, "whole numbers"),
        ({"groups": "beds"}, "have gaps"),
        ({"family": "binomial"}, "needs formula"),
        ({"formula": "y ~ weight", "outcome": "crp"}, "names another"),
        ({"formula": "y ~ cigs", "only_if": {"cigs": "smoker == 'yes'"}}, "Give otherwise="),
    ],
)
def test_bad_rules_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mp.impute(study().drop(columns="site"), m=2, **options)


def test_truncated_draws_match_scipy_far_in_the_tails():
    rng = np.random.default_rng(0)
    for low, high in [(-1, 0.5), (-np.inf, -40), (35, np.inf), (6, 6.1), (-np.inf, np.inf)]:
        drawn = truncated_normal(np.full(3000, 1.0 * low), np.full(3000, 1.0 * high), rng.random(3000))
        assert stats.kstest(drawn, stats.truncnorm(low, high).cdf).pvalue > 0.01


def test_values_below_a_limit_of_detection_follow_the_whole_distribution():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(4000)
    limit = rng.choice([-0.5, 0], 4000)
    below = x < limit
    table = pd.DataFrame({"x": np.where(below, np.nan, x), "lod": np.where(below, limit, np.nan)})
    data = mp.impute(table.assign(y=x + rng.standard_normal(4000)), m=3, bounds={"x": (None, "lod")}, rng=0)
    assert data.imputer.methods == {"x": "norm"} and (data[0].x[below] <= limit[below]).all()
    assert_allclose([data[0].x.mean(), data[0].x.std(), data[0].x.corr(data[0].y)], [0, 1, 0.5**0.5], atol=0.04)


@pytest.mark.parametrize("formula", [None, "y ~ x + flag"])
def test_a_shift_moves_the_draws_by_its_size(formula):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.standard_normal(8000), "flag": 1.0 * (rng.random(8000) < 0.4)})
    gaps = rng.random(table.shape) < 0.4
    table = table.mask(gaps).assign(y=0.2 * table.x + rng.standard_normal(8000))
    frame = pd.concat(list(mp.impute(table, m=3, shift={"x": -2, "flag": 1}, formula=formula, rng=0)))
    assert frame.x[np.tile(gaps[:, 0], 3)].mean() == pytest.approx(-2, abs=0.08)
    assert logit(frame.flag[np.tile(gaps[:, 1], 3)].mean()) == pytest.approx(logit(0.4) + 1, abs=0.13)


def test_random_intercepts_match_a_mixed_model():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(80), rng.integers(2, 12, 80))
    frame = pd.DataFrame({"x": rng.standard_normal(len(site)), "w": rng.standard_normal(80)[site]})
    frame["y"] = frame.x + frame.w + rng.standard_normal(80)[site] + rng.standard_normal(len(site))
    fit = smf.mixedlm("y ~ x + w", frame, groups=site).fit()
    intercepts = Intercepts(80)
    table = np.column_stack([np.ones(len(site)), frame])
    draws = [(*intercepts.draw_with_linear(table, site, 3, 0, rng).drawn, intercepts.variance) for _ in range(1000)]
    assert_allclose(np.mean(draws, axis=0), fit.params, atol=0.05)
    assert_allclose(np.std(draws, axis=0), fit.bse, rtol=0.12)


@pytest.mark.parametrize("method", ["pmm", "logistic", "multinomial", "ordinal"])
def test_filled_cells_resemble_their_own_cluster(method):
    rng = np.random.default_rng(0)
    site = np.arange(6000) // 15
    latent = 2 * rng.standard_normal(400)[site] + rng.logistic(size=6000)
    x = latent if method == "pmm" else np.digitize(latent, [0] if method == "logistic" else [-1, 1]) * 1.0
    if method == "multinomial":
        x = 1.0 * np.argmax(2 * rng.standard_normal((400, 3))[site] + rng.gumbel(size=(6000, 3)), axis=1)
    gaps = rng.random(6000) < 0.4
    table = pd.DataFrame({"x": np.where(gaps, np.nan, x), "z": rng.random(6000), "site": site})
    own = table.x.groupby(site).transform("mean")[gaps]
    data = mp.impute(table, m=3, groups="site", methods={"x": method}, rng=0)
    found = np.mean([frame.x[gaps].corr(own) for frame in data])
    assert found == pytest.approx(np.corrcoef(x[gaps], own)[0, 1], abs=0.06)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
@pytest.mark.parametrize("kind", ["number", "flag"])
def test_a_formula_keeps_its_interaction(family, kind):
    rng = np.random.default_rng(0)
    n = 6000
    x = rng.standard_normal(n) if kind == "number" else rng.choice([-1.0, 1.0], n)
    table = pd.DataFrame({"x": x, "z": rng.uniform(-1.5, 1.5, n), "t": rng.uniform(0.5, 4, n)})
    eta = 0.3 * x + 0.6 * x * table.z
    formula, cls, model = "y ~ x * z", mp.PooledGLM, {"family": family}
    if family == "cox":
        death = rng.exponential(np.exp(-eta))
        table = table.assign(y=death < table.t, t=np.minimum(death, table.t))
        formula, cls = "Surv(t, y) ~ x * z", mp.PooledCox
    elif family == "poisson":
        table["y"] = rng.poisson(0.3 * table.t * np.exp(eta))
        model["exposure"] = "t"
    else:
        table["y"] = rng.normal(eta) if family == "gaussian" else rng.binomial(1, expit(eta))
    complete = cls.from_formula(formula, table, **model).fit().params["x:z"]
    table["x"] = table.x.mask(rng.random(n) < 0.4)
    if family != "cox":
        table["y"] = table.y.mask(rng.random(n) < 0.1)
    data = mp.impute(table, m=3, maxiter=8, formula=formula, rng=0, **model)
    assert cls.from_formula(formula, data, **model).fit().params["x:z"] == pytest.approx(complete, rel=0.1)


def test_the_monte_carlo_error_and_the_imputations_needed():
    estimates = [13, 14, 15, 16, 17]
    res = mp.pool(params=estimates, cov=[3, 4, 5, 6, 7])
    assert res.mc_error.iloc[0] == pytest.approx(stats.sem(estimates))
    upper = expit(logit(res.fmi.iloc[0]) + 1.959964 * np.sqrt(2 / 5))
    assert res.imputations_needed(0.1) == np.ceil(1 + 0.5 * (upper / 0.1) ** 2)
    assert f"m={res.imputations_needed()}" in res.summary().notes[-1]
    assert not mp.pool(params=estimates, cov=[300] * 5).summary().notes


def nested_questions(n=2000):
    rng = np.random.default_rng(1)
    ever, now, lost = rng.random((3, n)) < [[0.1], [0.5], [0.15]]
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "ever": pd.Series(1.0 * ever).mask(lost),
            "now": pd.Series(np.where(now, "yes", "no")).where(ever).mask(lost),
            "cigs": pd.Series(rng.poisson(10, n) + 1.0).where(ever & now).mask(rng.random(n) < 0.1),
        }
    )


NESTED = {"now": "ever == 1", "cigs": "now == 'yes'"}


@pytest.mark.filterwarnings("error::mipenal.DataWarning")
def test_an_answer_opens_every_gate_before_it():
    table = nested_questions()
    tells = table.ever.isna() & table.cigs.notna()
    data = mp.impute(table, m=10, maxiter=2, only_if=NESTED, rng=0)
    for frame in [*data, *data.imputer.transform(table[tells], rng=0)]:
        assert (frame.now[tells] == "yes").all() and (frame.ever[tells] == 1).all()


def test_new_rows_may_lack_a_gate_of_nested_questions():
    table = nested_questions()
    data = mp.impute(table, m=2, only_if=NESTED, otherwise={"cigs": 0}, derived={"packs": "cigs / 20"}, rng=0)
    res = mp.PooledGLM.from_formula("y ~ packs", data).fit()
    found = res.predict(pd.DataFrame({"ever": [1.0], "cigs": [10.0]}))
    assert_allclose(found, res.params @ [1, 0.5])


def test_a_skipped_column_may_be_of_arrow():
    table = nested_questions().convert_dtypes(dtype_backend="pyarrow")
    frame = mp.impute(table, m=2, only_if=NESTED, rng=0)[0]
    assert (frame.now.notna() == (frame.ever == 1)).all()


def test_a_cluster_level_predictor_of_a_count_keeps_its_effect():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(2000), 3)
    x, intercept = rng.standard_normal((2, 2000))
    table = pd.DataFrame({"site": site, "x": x[site]})
    table["y"] = rng.poisson(np.exp(0.7 * (x + intercept)[site] - 1.5))
    gaps = table.assign(x=table.x.mask(site % 2 == 0))
    data = mp.impute(gaps, 3, formula="y ~ x", family="poisson", groups="site", rng=0)
    imputed, whole = (mp.PooledGLM.from_formula("y ~ x", own, family="poisson").fit() for own in (data, table))
    assert_allclose(imputed.params.x, whole.params.x, rtol=0.08)
