import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import pbc_fit, simulate
from pandas.testing import assert_frame_equal
from scipy.linalg import null_space
from scipy.special import expit, softmax
from statsmodels.miscmodels.ordinal_model import OrderedModel

import mipenal as mp
from mipenal._kernels.sampler import Matcher, Sampler
from mipenal.imputation.methods import category_model as categorical


@pytest.fixture
def table():
    return simulate(n=150)[1].drop(columns=["w", "off", "site"])


def assert_faithful(data, frame):
    for filled in data:
        assert not filled.isna().any(axis=None)
        assert filled.dtypes.equals(frame.dtypes) and filled.index.equals(frame.index)
        for name in frame:
            seen = frame[name].notna().to_numpy()
            assert filled[name][seen].tolist() == frame[name][seen].tolist()


@pytest.mark.parametrize("use_gram", [False, True])
@pytest.mark.parametrize("columns", [[0, 1, 3, 4, 5, 2], [0, 4, 1]])
def test_the_posterior_draw_is_that_of_least_squares(use_gram, columns):
    rng = np.random.default_rng(0)
    z, gap = sm.add_constant(rng.standard_normal((700, 5))), rng.random(700) < 0.4
    fit, k = sm.OLS(z[~gap, columns[-1]], z[~gap][:, columns[:-1]]).fit(), len(columns) - 1
    sampler = Sampler(z, z.T @ z if use_gram else None, 6)
    draws = [sampler.draw(gap.view(np.uint8), np.array(columns), k, 0, normal, fit.df_resid, 0) for normal in np.eye(k)]
    np.testing.assert_allclose(draws[0][0], fit.params, atol=1e-8)
    moves = np.array([drawn - fitted for fitted, drawn, *_ in draws])
    np.testing.assert_allclose(moves.T @ moves, fit.cov_params(), rtol=1e-6)


@pytest.mark.parametrize("shrunk", [3, 25, 60])
def test_the_ridge_is_drawn_from_its_marginal_likelihood(shrunk):
    rng, n, free = np.random.default_rng(0), 50, 2
    x = sm.add_constant(rng.standard_normal((n, 1 + shrunk)))
    y = x[:, 1] + x[:, free:] @ rng.normal(0, shrunk**-0.5, shrunk) + rng.standard_normal(n)
    sampler, k = Sampler(np.column_stack([x, y]), None, x.shape[1] + 1), x.shape[1]

    def draw(uniform, normal, cap=np.inf):
        return sampler.draw(np.zeros(n, np.uint8), np.arange(k + 1), free, cap, normal, n - free, uniform)

    # The same model as a normal vector, in the directions that the free columns leave.
    rest = null_space(x[:, :free].T)
    w, e = rest.T @ x[:, free:], rest.T @ y
    ratios = np.exp(np.arange(42) / 2 - 7)
    ridges = np.sum(w**2) / (n - free) / ratios
    covariances = [np.eye(n - free) + w @ w.T / ridge for ridge in ridges]
    rss = np.array([e @ np.linalg.solve(c, e) for c in covariances])
    evidence = -0.5 * np.array([np.linalg.slogdet(c)[1] for c in covariances]) - (n - free) / 2 * np.log(rss)
    posterior = softmax(evidence + 0.5 * np.log(ratios) - 1.5 * np.log1p(ratios)).cumsum()
    for uniform in (0.03, 0.3, 0.5, 0.8, 0.97):
        at = np.searchsorted(posterior, uniform)
        _, mean, sigma, ridge = draw(uniform, np.zeros(k))
        assert (ridge, sigma**2) == pytest.approx((ridges[at], rss[at] / (n - free)), rel=1e-5)
        precision = x.T @ x + ridge * np.diag(np.arange(k) >= free)
        np.testing.assert_allclose(mean, np.linalg.solve(precision, x.T @ y), atol=1e-5)
    moves = np.array([draw(0.97, normal)[1] - mean for normal in np.eye(k)])
    np.testing.assert_allclose(moves.T @ moves, sigma**2 * np.linalg.inv(precision), atol=1e-5)
    assert draw(0.5, np.zeros(k), cap=0.01)[3] == 0.01


def test_a_kept_hessian_finds_the_same_mode():
    rng = np.random.default_rng(0)
    x = sm.add_constant(rng.standard_normal((3000, 25)))
    y = np.argmax(0.5 * x[:, 1:7] + rng.gumbel(size=(3000, 6)), axis=1)
    model = categorical.CategoryModel(False, y, np.arange(3000), np.arange(26), np.full(25, 1e-9))
    model.fit(x)
    x[:600, 1:] = rng.standard_normal((600, 25))
    model.fit(x)
    root = np.tril(model.root)
    fit = sm.MNLogit(y, x).fit(disp=0)
    assert np.abs((model.mode - fit.params.T.ravel()) / fit.bse.T.ravel()).max() < 0.1
    np.testing.assert_allclose(np.sqrt(np.diag(np.linalg.inv(root @ root.T))), fit.bse.T.ravel(), rtol=0.1)


def test_donors_are_the_five_nearest_and_ties_share_their_chances():
    rng = np.random.default_rng(0)
    score = rng.standard_normal(300)
    for wanted in [-9, 9, *rng.standard_normal(20)]:
        donors = Matcher(300).match(score, np.full(5, wanted, float), np.arange(5) / 5 + 0.1)
        assert donors.tolist() == np.argsort(np.abs(score - wanted))[:5].tolist()
    donors = Matcher(60).match(np.arange(60.0) % 3, np.full(4000, 1.1), rng.random(4000))
    assert set(donors) == set(range(1, 60, 3)) and np.bincount(donors)[1::3].min() > 150


def test_several_draws_for_each_cell_are_those_of_repeated_cells():
    rng = np.random.default_rng(0)
    score = rng.standard_normal(300).round(1)
    wanted = 2 * rng.standard_normal(40)
    uniform = rng.random(7 * 40)
    together = Matcher(300).match(score, wanted, uniform, 34)
    assert together.tolist() == Matcher(300).match(score, np.tile(wanted, 7), uniform, 34).tolist()


@pytest.mark.parametrize(("method", "levels"), [("logistic", 2), ("multinomial", 4), ("ordinal", 4)])
def test_category_models_match_statsmodels(method, levels):
    rng = np.random.default_rng(0)
    x = sm.add_constant(rng.standard_normal((400, 2)))
    y = np.digitize(x[:, 1] + rng.logistic(size=400), [0, 1, 2][: levels - 1])
    model = categorical.CategoryModel(method == "ordinal", y, np.arange(400), np.arange(3), np.full(2, 1e-9))
    for _ in range(3):
        model.fit(x)
    root = np.tril(model.root)
    se = np.sqrt(np.diag(np.linalg.inv(root @ root.T)))
    np.testing.assert_allclose(np.std([model.draw(x, rng) for _ in range(1000)], axis=0), se, rtol=0.1)
    if method == "ordinal":
        fit = OrderedModel(y, x[:, 1:], distr="logit").fit(method="newton", disp=0)
        np.testing.assert_allclose(se[[3, 4, 0]], fit.bse[:3], rtol=1e-3)
    else:
        fit = sm.MNLogit(y, x).fit(disp=0)
        np.testing.assert_allclose(se, fit.bse.T.ravel(), rtol=1e-3)
    np.testing.assert_allclose(model.probabilities(model.mode, x, np.arange(400)).T, fit.predict(), atol=1e-4)


def test_pooled_estimates_on_pbc_agree_with_mice(pbc):
    ours, theirs = (pbc_fit(data, "gaussian") for data in (mp.impute(pbc.original, m=20, maxiter=5, rng=0), pbc))
    error = np.sqrt(np.diag(ours.cov_between) * (1 / 20 + 1 / 10))
    assert (np.abs(ours.params - theirs.params) < 3.5 * error).all()
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=0.2)


def test_imputation_removes_the_bias_of_complete_cases():
    rng = np.random.default_rng(0)
    x, flag = rng.standard_normal(4000), rng.random(4000) < 0.4
    frame = pd.DataFrame({"x": x, "flag": pd.array(flag), "y": x + flag + rng.standard_normal(4000)})
    for name in ["x", "flag"]:
        frame[name] = frame[name].mask(rng.random(4000) < expit(frame.y - 1.5))
    for method in ["pmm", "norm"]:
        res = mp.PooledGLM.from_formula("y ~ x + flag", mp.impute(frame, m=5, methods=method, rng=0)).fit()
        np.testing.assert_allclose(res.params, [0, 1, 1], atol=0.1)
    assert mp.PooledGLM.from_formula("y ~ x + flag", frame.dropna()).fit().params.iloc[0] < -0.25


def test_every_dtype_survives(table):
    rng, gap = np.random.default_rng(0), np.arange(150) % 7 == 0
    three = rng.choice(["lo", "mid", "hi"], 150)
    columns = {
        "Int64": pd.Series(2**60 + rng.integers(9, size=150), dtype="Int64"),
        "float32": pd.Series(rng.random(150), dtype="float32"),
        "boolean": pd.Series(rng.random(150) < 0.5, dtype="boolean"),
        "object": pd.Series(three, dtype=object),
        "numbers": pd.Series(rng.random(150), dtype=object),
        "string": pd.Series(rng.permutation(three), dtype="string"),
        "arrow": pd.Series(rng.random(150), dtype="float64[pyarrow]"),
        "sparse": pd.Series(rng.random(150), dtype="Sparse[float]"),
        7: pd.Series(pd.Categorical(rng.permutation(three), ["lo", "unused", "mid", "hi"], ordered=True)),
    }
    frame = pd.concat([table, pd.DataFrame({name: c.mask(gap) for name, c in columns.items()})], axis=1)
    frame.index = [f"s{i // 2}" for i in range(150)]
    before = frame.copy()
    data = mp.impute(frame, m=2, maxiter=2, outcome="y", rng=0)
    assert_faithful(data, before)
    assert_frame_equal(frame, before)
    assert_frame_equal(data.imputed, frame.isna().astype(bool))
    assert set(data[0]["Int64"]) == set(frame["Int64"].dropna())
    assert [data.imputer.methods[c] for c in ("x1", "boolean", "g", 7)] == ["pmm", "logistic"] + 2 * ["multinomial"]
    assert_faithful(data.imputer.transform(frame.head(8), rng=0), frame.head(8))


def test_one_seed_gives_one_answer(table):
    a, b, c = (mp.impute(table, m=m, maxiter=3, rng=5, n_jobs=jobs) for m, jobs in [(3, 1), (3, 2), (2, 1)])
    assert all(x.equals(y) for x, y in [*zip(a, b), *zip(a, c)]) and not a[0].equals(a[1])


def test_units_do_not_matter(table):
    a = mp.impute(table, m=1, maxiter=2, methods="norm", rng=0)[0]
    b = mp.impute(table.assign(x1=table.x1 + 1e9, x2=table.x2 * 1e-8), m=1, maxiter=2, methods="norm", rng=0)[0]
    np.testing.assert_allclose(a.x2, b.x2 * 1e8, atol=1e-4)


HARD = {
    "one gap": lambda t: t.dropna().assign(y=lambda d: d.y.mask(d.index == d.index[3])),
    "an empty row": lambda t: t.reindex(range(151)),
    "four rows": lambda t: t.iloc[[0, 1, 2, 4]][["x1", "x2", "x3", "g", "y"]].assign(y=[1, np.nan, 2, 5]),
    "one column": lambda t: t[["x1"]],
    "constants": lambda t: t.assign(c=1.0, d=t.x1 * 0 + 3, e=t.g.where(t.g == "a")),
    "copies": lambda t: t.assign(again=t.y, total=t.x1 + t.x2, h=t.g),
    "separation": lambda t: t.assign(high=(t.y > 0).astype("boolean").mask(t.x1.isna())),
}


@pytest.mark.filterwarnings("ignore:Some columns follow exactly")
@pytest.mark.parametrize("method", ["pmm", "norm"])
@pytest.mark.parametrize("case", HARD)
def test_awkward_tables_are_filled(table, case, method):
    frame = HARD[case](table)
    data = mp.impute(frame, m=2, maxiter=4, methods=method, keep=frame.columns[-1], rng=0)
    assert_faithful(data, frame)
    assert data[0].select_dtypes(float).abs().max().max() < 200
    assert "R-hat" in str(data.summary())
    if case == "separation":
        assert (data[0].high == (frame.y > 0))[frame.high.isna()].mean() > 0.7


def test_a_nearly_equal_column_is_used(table):
    twin = table.y + 0.02 * table.y.std() * np.random.default_rng(0).standard_normal(150)
    data = mp.impute(table.assign(twin=twin.mask(table.x1.isna())), m=1, methods="norm", rng=0)
    assert (data[0].twin - twin).abs().max() < 0.15 * table.y.std()


def test_wide_tables_are_screened_aloud():
    rng = np.random.default_rng(0)
    full = pd.DataFrame(rng.standard_normal((80, 500))).assign(y=lambda d: d[0] + 0.3 * rng.standard_normal(80))
    frame = full.mask((rng.random(full.shape) < 0.1) & (full.columns != "y"))
    with pytest.warns(mp.DataWarning, match="outcome=.*keep="):
        data = mp.impute(frame, m=1, maxiter=3, rng=0)
    assert_faithful(data, frame)
    assert data[0][0][frame[0].isna()].corr(full[0]) > 0.6
    for option in ("keep", "outcome"):
        imputer = mp.impute(frame, m=1, maxiter=1, **{option: "y"}).imputer
        assert all("y" in names and len(names) < 60 for names in imputer.predictors.values())


def test_predictors_and_skipped_columns(table):
    data = mp.impute(table, m=1, predictors={"x1": ["y", "g"], "x2": []}, methods={"x3": None, "g": "polr"}, rng=0)
    used = data.imputer.predictors
    assert (used["x1"], used["x2"], used["x4"]) == (["g", "y"], [], ["x1", "x2", "x5", "g", "y"])
    assert data[0].x3.equals(table.x3) and data.imputer.methods["g"] == "ordinal"


def test_identifiers_dates_and_text_predict_nothing(table):
    extra = {"patient_id": np.arange(150) * 7.0, "day": pd.date_range("2020", periods=150)}
    frame = table.assign(**extra, note=[f"note {i}" for i in range(150)])
    with pytest.warns(mp.DataWarning, match="patient_id.*day.*note"):
        data = mp.impute(frame, m=1, maxiter=2, rng=0)
    assert_faithful(data, frame)
    assert_frame_equal(data[0][table.columns], mp.impute(table, m=1, maxiter=2, rng=0)[0])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"empty": np.nan}, {}, "'empty' has no observed value"),
        ({"day": lambda t: pd.Series(pd.Timestamp(0), t.index).mask(t.x1.isna())}, {}, "'day' holds dates"),
        ({"y": lambda t: t.y.mask(t.index == 4, np.inf)}, {}, "'y' is infinite in row 4"),
        ({}, {"methods": {"x11": "pmm"}}, "Did you mean 'x1'"),
        ({}, {"methods": {"g": "norm"}}, "'g' cannot be imputed"),
        ({}, {"methods": {"x1": "logistic"}}, "'x1' cannot be imputed"),
        ({"x1": lambda t: t.x1.round().astype("Int64")}, {"methods": "norm"}, "whole numbers"),
        ({}, {"methods": {"x2": None}, "predictors": {"x1": ["x2"]}}, "'x2' cannot be a predictor"),
        ({}, {"outcome": "yy"}, "outcome names 'yy'.*Did you mean 'y'"),
        ({}, {"outcome": "x2", "methods": {"x2": None}}, "'x2' cannot be a predictor"),
        ({}, {"m": 0}, "m must be"),
    ],
)
def test_refusals_name_the_cause(table, change, options, message):
    with pytest.raises(ValueError, match=message):
        mp.impute(table.assign(**change), **options)


def test_the_traces_are_those_of_the_filled_values(table):
    data = mp.impute(table, m=20, rng=0)
    assert data.imputer.r_hat.max() < 1.15
    for name, filled in (("x1", data[2].x1), ("g", data[2].g.cat.codes)):
        assert data.imputer.chain_means[name][3, 10] == pytest.approx(filled[table[name].isna()].mean())
        assert data.imputer.chain_variances[name][3, 10] == pytest.approx(filled[table[name].isna()].var(ddof=0))


def test_the_outcome_helps_to_fill_no_new_row(table):
    new = simulate(n=40, seed=1)[1].assign(y=lambda d: d.y.mask(d.index % 5 == 0))
    named, unnamed = (mp.impute(table, m=2, outcome=outcome, rng=0).imputer for outcome in ("y", None))
    for imputer, hidden in ((named, True), (unnamed, False)):
        a, b = (imputer.transform(rows, rng=0) for rows in (new, new.assign(y=-new.y)))
        assert a[0].drop(columns="y").equals(b[0].drop(columns="y")) == hidden
        assert_faithful(a, new)


def test_new_rows_do_not_inform_each_other(table):
    imputer = pickle.loads(pickle.dumps(mp.impute(table, m=3, maxiter=3, rng=0))).imputer
    new = simulate(n=40, seed=1)[1].assign(y=lambda d: d.y.mask(d.index % 5 == 0))
    changed = new.assign(x1=new.x1.where(new.index < 20, new.x1 * 50))
    a, b = imputer.transform(new, rng=1), imputer.transform(changed, rng=1)
    assert_faithful(a, new)
    assert a.m == 3 and all(x.head(20).equals(y.head(20)) for x, y in zip(a, b))


def test_new_rows_follow_the_training_relation(table):
    imputer = mp.impute(table, m=10, maxiter=3, rng=0).imputer
    new = pd.DataFrame({"x1": [0.0, 4.0], "y": np.nan, "g": pd.Categorical(["b", None]), "x2": None})
    filled = imputer.transform(new, rng=0)
    assert np.mean([frame.y[1] - frame.y[0] for frame in filled]) > 1
    assert list(filled[0].g.cat.categories) == ["a", "b", "c"] and filled[0].x2.notna().all()
    with pytest.raises(ValueError, match="'g' has the unknown level 'z'"):
        imputer.transform(new.assign(g="z"))


def test_predictions_fill_gaps_without_seeing_the_outcome(table):
    data, new = mp.impute(table, m=4, maxiter=3, rng=0), simulate(n=30, seed=1)[1]
    formula = "y ~ x1 + x2 + g"
    for res in (mp.PooledGLM.from_formula(formula, data).fit(), mp.MIStepwise.from_formula(formula, data).fit()):
        predicted = res.predict(new)
        assert predicted.equals(res.predict(new.drop(columns="y"))) and predicted.notna().all()
        complete = new.dropna(subset=["x1", "x2", "g"])
        np.testing.assert_allclose(predicted[complete.index], res.predict(complete))
        assert (predicted - res.predict(new, rng=1)).abs().mean() < 0.1
    with pytest.raises(ValueError, match="missing value"):
        mp.PooledGLM.from_formula(formula, list(data)).fit().predict(new)


@pytest.mark.parametrize("outlier", [1e4, 999_999])
def test_an_outlier_beside_a_gap_does_not_silence_its_column(outlier):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(300)
    frame = pd.DataFrame({"x": np.append(outlier, x[1:]), "t": np.where(np.arange(300) < 60, np.nan, x)})
    filled = mp.impute(frame.assign(t=frame.t + 0.1 * rng.standard_normal(300)), m=1, rng=0)[0]
    assert np.corrcoef(filled.t[1:60], x[1:60])[0, 1] > 0.95
