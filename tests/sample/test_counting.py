"""Rows that stand for several subjects, or hold several trials: against R, statsmodels, and the long table."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit

import mipenal as mp
from mipenal import _checks
from mipenal._memory import Limit
from mipenal.design import spreading

R = json.loads((Path(__file__).parents[1] / "reference" / "counted_answers.json").read_text())
TABLES = {name: pd.DataFrame(columns) for name, columns in R["tables"].items()}
ESOPH = TABLES["esoph"].assign(n=lambda frame: frame.ncases + frame.ncontrols)
CASES = "ncases ~ C(agegp) + C(alcgp)"
BINOMIAL = {"family": "binomial"}
OUT_OF_N = {"family": "binomial", "trials": "n"}
glm = mp.PooledGLM.from_formula


def make_table(rows=60):
    rng = np.random.default_rng(3)
    x, n = rng.normal(size=rows), rng.integers(0, 6, rows)
    table = pd.DataFrame({"x": x, "z": rng.uniform(1, 2, rows), "arm": rng.choice(list("abc"), rows), "n": n})
    table["site"], table["wt"] = np.arange(rows) % 20, rng.uniform(1, 2, rows)
    table["ill"] = rng.binomial(1, expit(x))
    table["hits"] = rng.binomial(n, expit(x))
    table["score"] = x + rng.normal(size=rows)
    table["grade"] = np.digitize(table.score, [-0.6, 0.6])
    table["visits"] = rng.poisson(np.exp(0.3 * x))
    table["time"] = np.ceil(10 * rng.exponential(np.exp(-x)))
    return table.set_axis(np.arange(rows) * 10)


TABLE = make_table()
# Only rows of one subject differ, so no draw is shared.
IMPUTATIONS = [TABLE.assign(x=TABLE.x + shift * np.sin(TABLE.index) * (TABLE.n == 1)) for shift in (0, 0.5, -0.7)]


def long(table):
    return table.loc[table.index.repeat(table.n)].reset_index(drop=True)


def by_trial(table):
    turns = np.concatenate([np.arange(n) for n in table.n])
    return long(table).assign(hits=lambda frame: 1 * (turns < frame.hits))


def assert_table(res, answer, tolerance=1e-6):
    assert_allclose(res.params, answer["params"], atol=tolerance)
    assert_allclose(res.bse, answer["bse"], atol=tolerance)


def assert_same(first, second):
    assert_frame_equal(first.summary_frame(), second.summary_frame(), rtol=1e-6, atol=1e-8)


@pytest.fixture(params=["spread", "short"])
def either_way(request, monkeypatch):
    """As a small table is read, and as a huge one is."""
    if request.param == "short":
        monkeypatch.setattr(spreading, "MOST_SPREAD", 0)


# Against other programs


@pytest.mark.parametrize("link", R["links"])
def test_trials_match_r(link, either_way):
    res = glm(CASES, ESOPH, link=link, **OUT_OF_N).fit()
    assert_table(res, R["links"][link])
    assert "88 rows, with 200 events in 975 trials" in res.methods_text()


@pytest.mark.filterwarnings("ignore:.*robust:mipenal.DataWarning")
@pytest.mark.parametrize("kind", R["robust"])
def test_a_row_of_trials_is_one_unit_as_in_r(kind, either_way):
    assert_table(glm(CASES, ESOPH, **OUT_OF_N).fit(cov_type=kind), R["robust"][kind])


@pytest.mark.parametrize(
    "case, table, formula, family",
    [
        ("admissions", "admissions", "Admit ~ C(Gender) + C(Dept)", "binomial"),
        ("titanic", "titanic", "Survived ~ C(Class) + C(Sex) + C(Age)", "binomial"),
        ("ordinal", "housing", "Sat ~ C(Infl) + C(Type) + C(Cont)", "ordinal"),
        ("multinomial", "housing", "Sat ~ C(Infl) + C(Type) + C(Cont)", "multinomial"),
    ],
)
def test_frequencies_match_r(case, table, formula, family, either_way):
    frame = TABLES[table]
    res = glm(formula, frame, family=family, frequency="Freq").fit()
    assert_table(res, R[case], 1e-5)
    assert res.nobs == frame.Freq.sum()
    assert res.predict().index.equals(frame.index[frame.Freq > 0]) and res.resid.index.equals(res.predict().index)


def test_trials_match_statsmodels_in_clusters_predictions_and_residuals(either_way):
    table = TABLE[TABLE.n > 0]
    theirs = smf.glm("hits + I(n - hits) ~ x + z", table, family=sm.families.Binomial())
    theirs = theirs.fit(cov_type="cluster", cov_kwds={"groups": table.site}, tol=1e-12)
    res = glm("hits ~ x + z", TABLE, groups="site", **OUT_OF_N).fit()
    assert_allclose(res.bse, theirs.bse, rtol=1e-6)
    pd.testing.assert_series_equal(res.predict(), theirs.predict(table))
    assert_allclose(res.resid, table.hits / table.n - res.predict())
    assert_allclose(res.predict(table[["x", "z"]]), res.predict())


def test_a_table_of_billions_needs_no_memory():
    big = ESOPH.assign(ncases=ESOPH.ncases * 10**8, n=ESOPH.n * 10**8)
    with pytest.warns(mp.DataWarning, match="overdispersed"):
        res = glm(CASES, big, **OUT_OF_N).fit()
    assert_allclose(res.params, R["links"]["logit"]["params"], atol=1e-6)
    assert_allclose(res.bse * 1e4, R["links"]["logit"]["bse"], rtol=1e-6)
    assert "97,500,000,000 trials" in res.methods_text()
    for work in (res.performance, lambda: mp.StackedElasticNet.from_formula(CASES, big, **OUT_OF_N)):
        with pytest.raises(ValueError, match="97,500,000,000 subjects or trials would need"):
            work()


# Against the long table


@pytest.mark.parametrize(
    "left, options, fit",
    [
        ("ill", BINOMIAL, {}),
        ("ill", BINOMIAL | {"weights": "wt", "subset": "x > -1"}, {"cov_type": "HC1"}),
        ("visits", {"family": "poisson", "exposure": "z", "groups": "site"}, {}),
        ("grade", {"family": "ordinal"}, {}),
        ("grade", {"family": "ordinal"}, {"cov_type": "HC0"}),
        ("grade", {"family": "multinomial"}, {"cov_type": "HC3"}),
        ("grade", {"family": "multinomial"}, {}),
    ],
)
def test_a_table_that_stays_short_gives_what_the_long_one_does(left, options, fit, monkeypatch):
    monkeypatch.setattr(spreading, "MOST_SPREAD", 0)
    short = glm(f"{left} ~ x + arm", IMPUTATIONS, frequency="n", **options).fit(**fit)
    spread = glm(f"{left} ~ x + arm", list(map(long, IMPUTATIONS)), **options).fit(**fit)
    assert short.model.data.nobs == np.count_nonzero(TABLE.n)
    assert_same(short, spread)
    assert short.methods_text() == spread.methods_text()
    assert str(short.report_table(per={"x": "sd"})) == str(spread.report_table(per={"x": "sd"}))
    assert_same(short.marginal_means("arm"), spread.marginal_means("arm"))
    assert_frame_equal(short.marginal_means("x").summary_frame(), spread.marginal_means("x").summary_frame(), rtol=1e-5)
    assert_same(short.performance(), spread.performance())
    if options["family"] == "ordinal":
        assert_frame_equal(short.thresholds, spread.thresholds)
        assert_frame_equal(short.test_proportional_odds(), spread.test_proportional_odds())
    for method in ["D3", "D4"] if len(options) + len(fit) == 1 else ["D2"]:
        assert_frame_equal(short.wald_test_terms(method=method), spread.wald_test_terms(method=method), rtol=1e-5)


@pytest.mark.parametrize(
    "formula, options",
    [
        ("score ~ x", {"weights": "wt"}),
        ("ill ~ x", BINOMIAL | {"survey": mp.Survey("wt")}),
        ("ill ~ bs(z, df=4)", BINOMIAL),
        ("ill ~ I(x - x.mean())", BINOMIAL),
        ("ill ~ x", BINOMIAL | {"subset": "z > z.mean() - 0.1"}),
        ("Surv(time, ill) ~ x", {"strata": "arm"}),
    ],
)
def test_what_depends_on_every_subject_is_spread_at_any_size(formula, options, monkeypatch):
    monkeypatch.setattr(spreading, "MOST_SPREAD", 0)
    model = mp.PooledCox if "Surv" in formula else mp.PooledGLM
    res = model.from_formula(formula, TABLE, frequency="n", **options).fit()
    assert_same(res, model.from_formula(formula, long(TABLE), **options).fit())


@pytest.mark.parametrize("left, options", [("ill", BINOMIAL | {"frequency": "n"}), ("hits", OUT_OF_N)])
def test_a_spread_model_is_tested_against_a_short_one(left, options, monkeypatch):
    def tests():
        full, small = (glm(f"{left} ~ {right}", IMPUTATIONS, **options).fit() for right in ["x + bs(z, df=3)", "x"])
        return [full.compare_test(small, method).pvalue for method in ["D1", "D3", "D4"]]

    expected = tests()
    monkeypatch.setattr(spreading, "MOST_SPREAD", 0)
    assert_allclose(tests(), expected, rtol=1e-6)


def test_the_room_for_spread_rows_allows_for_the_width_of_the_design(monkeypatch):
    monkeypatch.setattr(spreading, "MOST_SPREAD", 0)
    monkeypatch.setattr(_checks, "tightest_limit", lambda: Limit(8e6, "there are {}"))
    table = TABLE.assign(n=120, ill=np.arange(60) // 20 % 2)
    glm("score ~ x", table, frequency="n")
    short = glm("ill ~ C(site)", table, frequency="n", **BINOMIAL).fit()
    for work in (short.performance, lambda: glm("score ~ C(site)", table, frequency="n")):
        with pytest.raises(ValueError, match="7,200 subjects or trials would need"):
            work()


def test_arrays_follow_their_rows():
    shuffled = TABLE.sample(frac=1, random_state=0)
    options = {"frequency": shuffled.n, "weights": TABLE.wt.to_numpy(), "offset": shuffled.z, "groups": [*TABLE.site]}
    res = mp.PooledGLM(TABLE.score, TABLE[["x"]], **options).fit()
    assert_same(res, glm("score ~ x", long(TABLE), weights="wt", offset="z", groups="site").fit())


def test_each_copy_of_a_subject_is_a_subject():
    table = TABLE.assign(n=TABLE.site % 3)
    copies = long(table).assign(copy=np.concatenate([np.arange(n) for n in table.n]))
    res = glm("score ~ x", table, frequency="n", subject="site").fit(df_method="rubin", cov_type="HC0")
    spread = glm("score ~ x", copies, subject=copies.site * 3 + copies["copy"]).fit(df_method="rubin", cov_type="HC0")
    assert res.methods_text() == spread.methods_text() and "19 subjects" in res.methods_text()
    assert_same(res.performance(table), spread.performance())


def test_few_rows_are_cross_validated_by_their_subjects():
    table = TABLES["admissions"]
    spread = table.loc[table.index.repeat(table.Freq // 10)].reset_index(drop=True)
    fit = {"folds": 30, "alphas": [0.1, 0.01], "rng": 0, "n_jobs": 1}
    state = mp.StackedElasticNet.from_formula
    res = state("Admit ~ Gender + C(Dept)", table, frequency=table.Freq // 10, **BINOMIAL).fit(**fit)
    assert_allclose(res.path.cv_mean, state("Admit ~ Gender + C(Dept)", spread, **BINOMIAL).fit(**fit).path.cv_mean)


def test_trials_are_penalised_and_validated_as_single_ones():
    def validated(table, **options):
        model = mp.StackedElasticNet.from_formula("hits ~ x + z", table, **BINOMIAL, **options)
        res = model.fit(folds=table.site % 3, alphas=[0.1, 0.03], tune="min", n_jobs=1)
        return res, res.validate(folds=table.site.to_numpy() % 2, repeats=1, n_jobs=1)

    for ours, single in zip(validated(TABLE, trials="n"), validated(by_trial(TABLE))):
        assert_same(ours, single)
    with pytest.raises(ValueError, match="each of 60 rows; got 3"):
        mp.StackedElasticNet.from_formula("hits ~ x", TABLE, **OUT_OF_N).fit(folds=[0, 1, 0])


def test_trials_are_scored_as_single_ones(either_way):
    res, single = glm("hits ~ x", TABLE, **OUT_OF_N).fit(), glm("hits ~ x", by_trial(TABLE), **BINOMIAL).fit()
    assert_same(res.performance(), single.performance())
    assert_same(res.validate(folds=2, repeats=1, rng=0, n_jobs=1), single.validate(folds=2, repeats=1, rng=0, n_jobs=1))
    other = make_table(30)
    bare = pickle.loads(pickle.dumps(res)).remove_data()
    assert_same(bare.performance(other), single.performance(by_trial(other)))
    with pytest.raises(ValueError, match="trials of the new data, in the column 'n'"):
        res.performance(other.drop(columns="n"))


def test_frequencies_of_rows_of_trials(either_way):
    table = TABLE.assign(alike=TABLE.site % 3)
    res = glm("hits ~ x", table, frequency="alike", **OUT_OF_N).fit(cov_type="HC1")
    assert_same(res, glm("hits ~ x", table.loc[table.index.repeat(table.alike)], **OUT_OF_N).fit(cov_type="HC1"))


def test_stored_results_know_their_rows(tmp_path, either_way):
    res = glm("hits ~ .", TABLE[["hits", "x", "n"]], **OUT_OF_N).fit()
    res.save(tmp_path / "fit")
    again = mp.load(tmp_path / "fit")
    assert list(again.params.index) == ["Intercept", "x"]
    assert again.resid.equals(res.resid) and again.methods_text() == res.methods_text()
    assert_same(again.model.fit(cov_type="HC0"), res.model.fit(cov_type="HC0"))


def test_table_one_counts_subjects():
    columns = ["x", "z", "arm", "n", "wt"]
    options = {"by": "arm", "medians": ["z"], "weights": "wt", "subset": "x > -1"}
    table = mp.table_one(TABLE[columns], frequency="n", **options)
    assert str(table) == str(mp.table_one(long(TABLE)[columns].drop(columns="n"), **options))


# Gaps


def with_gaps(name="x"):
    return TABLE[["ill", "hits", "x", "z", "n"]].assign(**{name: TABLE[name].mask(TABLE.site < 3)})


def test_a_draw_that_subjects_share_is_questioned():
    data = mp.impute(with_gaps(), m=2, maxiter=1, rng=0)
    with pytest.warns(mp.DataWarning, match=r"gaps of 'x'.*frame.index.repeat\(frame\['n'\]\)"):
        res = glm("ill ~ x", data, frequency="n", **BINOMIAL).fit()
    assert "stood for several subjects" in " ".join(res.report_table().notes)
    with pytest.warns(mp.DataWarning, match="gaps of 'x'"):
        mp.table_one(data, frequency="n")
    glm("ill ~ z", data, frequency="n", **BINOMIAL)


def test_a_selector_that_imputes_draws_for_each_subject():
    def fit(table, **options):
        return mp.MiG.from_formula("ill ~ x + z", table, **BINOMIAL, **options).fit(m=2, rng=0, n_jobs=1)

    assert_same(fit(with_gaps(), frequency="n"), fit(long(with_gaps())))
    with pytest.raises(ValueError, match=r"trials=.*impute"):
        mp.MiG.from_formula("hits ~ x", with_gaps(), **OUT_OF_N)


def test_the_trials_of_an_imputed_row_stay_together():
    res = glm("hits ~ x", mp.impute(with_gaps(), m=2, maxiter=1, rng=0), **OUT_OF_N).fit()
    check = res.validate(folds=2, repeats=1, rng=0, n_jobs=1)
    assert check.predictions.fold.groupby(level="subject").nunique().max() == 1
    assert "The trials of a row were resampled together" in check.methods_text()


def test_imputed_successes(either_way):
    tables = [TABLE, TABLE.assign(hits=TABLE.hits.mask(TABLE.site < 5, TABLE.n))]
    assert_same(
        glm("hits ~ x", tables, **OUT_OF_N).fit(), glm("hits ~ x", list(map(by_trial, tables)), **BINOMIAL).fit()
    )
    tables[1] = TABLE.assign(hits=TABLE.hits.mask(TABLE.n == 2, 3))
    with pytest.raises(ValueError, match=r"3 out of 2 .* imputation 2. That value was imputed"):
        glm("hits ~ x", tables, **OUT_OF_N)


def test_rows_that_count_nobody_may_be_blank(either_way):
    is_outside = TABLE.site == 0
    table = TABLE.assign(x=TABLE.x.where(TABLE.n > 0), hits=TABLE.hits.where((TABLE.n > 0) & ~is_outside))
    table["n"] = table.n.mask(is_outside)
    for left, option in (("hits", "trials"), ("ill", "frequency")):
        res = glm(f"{left} ~ np.exp(x)", table, subset="site > 0", **BINOMIAL, **{option: "n"}).fit()
        assert_same(res, glm(f"{left} ~ np.exp(x)", by_trial(TABLE[~is_outside]), **BINOMIAL).fit())


# Warnings and errors


def test_overdispersed_trials_are_questioned():
    rng = np.random.default_rng(0)
    litters = pd.DataFrame({"dose": rng.normal(size=80), "n": 12})
    litters["dead"] = rng.binomial(12, expit(litters.dose + rng.normal(size=80)))
    model = glm("dead ~ dose", litters, **OUT_OF_N)
    with pytest.warns(mp.DataWarning, match="successes are overdispersed.*HC3"):
        plain = model.fit()
    clustered = glm("dead ~ dose", litters, groups=np.arange(80), **OUT_OF_N).fit()
    assert (model.fit(cov_type="HC3").bse > 1.3 * plain.bse).all() and (clustered.bse > 1.3 * plain.bse).all()


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("ill ~ x", {"frequency": "wt"}, "whole number.*weights="),
        ("ill ~ x", {"frequency": -TABLE.n}, "whole number from zero, but is -"),
        ("ill ~ x", {"frequency": 0 * TABLE.n}, "add up to at least two"),
        ("ill ~ x", {"frequency": TABLE.n.mask(TABLE.site == 1)}, "missing value"),
        ("ill ~ x", {"frequency": "n", "subject": "site"}, "same in all rows of a subject.*groups="),
        ("hits ~ x", {"trials": "n", "family": "poisson"}, "needs family='binomial'"),
        ("hits ~ x", {"trials": "z"}, "whole number.*exposure="),
        ("I(hits + 1) ~ x", {"trials": "n"}, "is 1 out of 0 in row"),
        ("I(2 * hits) ~ x", {"trials": "n"}, "successes and the failures together"),
        ("I(hits / 5) ~ x", {"trials": "n"}, "proportions"),
        ("arm ~ x", {"trials": "n"}, "holds labels.*frequency="),
        ("I(hits / 5) ~ x", {}, "trials="),
        ("cbind(hits, n - hits) ~ x", {}, "trials="),
        ("hits + n ~ x", {}, "trials="),
    ],
)
def test_bad_counts_are_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        glm(formula, TABLE, **BINOMIAL | options)


def test_the_ways_of_statsmodels_name_ours():
    with pytest.raises(TypeError, match="use frequency="):
        glm("ill ~ x", TABLE, freq_weights=TABLE.n)
    with pytest.raises(TypeError, match="give trials="):
        mp.PooledGLM(TABLE.ill, TABLE[["x"]], var_weights=TABLE.n)
    with pytest.raises(ValueError, match="trials="):
        mp.PooledGLM(TABLE[["hits", "n"]], TABLE[["x"]], **BINOMIAL)


def test_too_few_rows_for_the_model_are_refused(either_way):
    table = pd.DataFrame({"hits": [3, 5], "n": [10, 10], "x": [0, 1], "z": [1, 3], "w": [2, 7], "ill": [0, 1]})
    with pytest.raises(ValueError, match=r"2 rows are too few.*frequency="):
        glm("hits ~ x", table, **OUT_OF_N).fit(cov_type="HC0")
    with pytest.raises(ValueError, match="collinear|combination"):
        glm("ill ~ x + z + w", table, frequency="n", **BINOMIAL).fit()
