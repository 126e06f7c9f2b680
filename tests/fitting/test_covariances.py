"""Robust covariances where few subjects or clusters carry an estimate."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, SM_FAMILY, imputations

import mipenal as mp

N = 300


def table(seed=0, clusters=30):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.standard_normal((N, 3)), columns=["x", "z", "u"])
    frame = frame.assign(site=np.arange(N) % clusters, w=rng.uniform(0.5, 2, N), g=rng.choice(list("abcdef"), N))
    return frame.assign(y=frame.x + rng.standard_normal(N), count=1 + rng.poisson(np.exp(0.3 * frame.x)))


def with_rare(frame, rows, name="rare"):
    return frame.assign(k=np.where(rows, name, np.resize(["b", "c"], N)))


def glm(formula, data, cov_type=None, **options):
    return mp.PooledGLM.from_formula(formula, data, **options).fit(cov_type=cov_type)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("weights", [None, "w"])
def test_the_jackknife_matches_refits_by_statsmodels(family, weights):
    frames = [frame.assign(site=frame.site % 8) for frame in imputations(family, m=2)]
    res = glm("y ~ x1 + x2 + g", frames, "jackknife", family=family, groups="site", weights=weights, offset="off")

    def fit(frame):
        options = {"family": SM_FAMILY[family], "offset": frame.off, "var_weights": frame.w if weights else None}
        return smf.glm("y ~ x1 + x2 + g", frame, **options).fit(tol=1e-12).params

    moves = np.array([[fit(frame[frame.site != g]) - fit(frame) for g in range(8)] for frame in frames])
    np.testing.assert_allclose(res.cov_within, 7 / 8 * np.einsum("dgi,dgj->ij", moves, moves) / 2, rtol=1e-6)
    assert res.df_complete == 7


def test_the_jackknife_needs_clusters():
    with pytest.raises(ValueError, match="'jackknife' needs the clusters"):
        glm("y ~ x", table(), "jackknife")


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3", "cluster", "jackknife"])
@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_a_level_with_one_subject_has_no_standard_error(cov_type, outcome, family):
    frame = with_rare(table(), np.arange(N) == 0)
    options = {"family": family, "groups": "site" if cov_type in ("cluster", "jackknife") else None}
    with pytest.warns(mp.DataWarning, match=r"No standard error is given for 'k\[T.rare\]':"):
        res = glm(f"{outcome} ~ k + x", frame, cov_type, **options)
    assert res.bse.isna().tolist() == [False, False, True, False] and res.params.notna().all()
    # That subject is fitted exactly, so it says nothing about the other coefficients.
    without = glm(f"{outcome} ~ k + x", frame[1:], cov_type, **options)
    np.testing.assert_allclose(res.bse.dropna(), without.bse, rtol=0.005)
    assert res.wald_test_terms().pvalue.isna().to_dict() == {"k": True, "x": False}
    assert np.isnan(res.t_test("x = 0, k[T.rare] = k[T.c]").pvalue).tolist() == [False, True]
    assert res.get_prediction(frame.head(3)).se_mean.isna().tolist() == [True, False, False]
    assert "No standard error" in str(res.summary()) and res.plot().axes


def test_a_rare_reference_level_takes_its_contrasts_with_it():
    with pytest.warns(mp.DataWarning, match="No standard error"):
        res = glm("y ~ k + x", with_rare(table(), np.arange(N) == 0, "a"), weights="w")
    assert res.bse.notna().tolist() == [False, False, False, True]


@pytest.mark.parametrize("cov_type", ["cluster", "jackknife"])
def test_a_level_within_one_cluster_has_no_standard_error(cov_type):
    frame = table()
    with pytest.warns(mp.DataWarning, match="so few clusters"):
        res = glm("y ~ k + x", with_rare(frame, frame.site == 3), cov_type, groups="site")
    assert res.bse.index[res.bse.isna()].tolist() == ["k[T.rare]"]


@pytest.mark.parametrize("value", [500, 812_345])
@pytest.mark.parametrize("cov_type", ["HC0", "cluster"])
def test_a_far_outlier_keeps_its_standard_error_with_a_warning(value, cov_type):
    frame = table().assign(z=lambda f: f.z.mask(f.index == 0, value))
    groups = {"groups": frame.site} if cov_type == "cluster" else {}
    with pytest.warns(mp.DataWarning, match="of 'z' rest on very few"):
        res = glm("y ~ z + x", frame, cov_type, **groups)
    np.testing.assert_allclose(res.bse, smf.ols("y ~ z + x", frame).fit(cov_type=cov_type, cov_kwds=groups).bse, 1e-5)
    assert res.get_prediction(frame.head(2)).se_mean.notna().all()


def test_a_restored_residual_needs_no_warning():
    frame = table().assign(z=lambda f: f.z.mask(f.index == 0, 500))
    np.testing.assert_allclose(glm("y ~ z + x", frame, "HC3").bse, smf.ols("y ~ z + x", frame).fit(cov_type="HC3").bse)


def test_double_selection_estimates_a_named_term_with_an_outlier():
    frame = table().assign(z=lambda f: f.z.mask(f.index == 0, 500))
    with pytest.warns(mp.DataWarning, match="of 'z' rest on very few"):
        res = mp.DoubleSelection.from_formula("y ~ z + x", frame).fit(terms="z", cov_type="HC0", rng=0)
    expected = smf.ols("y ~ z + x", frame).fit(cov_type="HC0").bse["z"]
    np.testing.assert_allclose(res.summary_frame()["std err"]["z"], expected, 1e-5)


@pytest.mark.parametrize("strata", [None, "g"])
@pytest.mark.parametrize("cov_type", ["HC0", "cluster", "jackknife"])
@pytest.mark.parametrize("level", ["rare", "a"])  # "a" is the reference
def test_a_cox_model_withholds_what_one_subject_decides(cov_type, strata, level):
    frame = table().assign(t=lambda f: np.exp(f.u), dead=1)
    frame = with_rare(frame, frame.t.rank() == N // 2, level)
    groups = None if cov_type == "HC0" else "site"
    with pytest.warns(mp.DataWarning, match="No standard error"):
        res = mp.PooledCox.from_formula("Surv(t, dead) ~ k + x", frame, groups=groups, strata=strata).fit(
            cov_type=cov_type
        )
    assert res.bse.isna().tolist() == [level == "a", True, False]


def test_a_level_with_two_subjects_is_questioned():
    frame = with_rare(table(), np.arange(N) < 2)
    with pytest.warns(mp.DataWarning, match="rest on very few subjects.*HC3"):
        res = glm("y ~ k + x", frame, "HC0")
    np.testing.assert_allclose(res.bse, smf.ols("y ~ k + x", frame).fit(cov_type="HC0").bse)


@pytest.mark.parametrize("direction", ["both", "backward"])
@pytest.mark.parametrize("subjects", [1, 2])
def test_stepwise_skips_what_the_sandwich_cannot_test(direction, subjects):
    model = mp.MIStepwise.from_formula("y ~ x + k", with_rare(table(), np.arange(N) < subjects), weights="w")
    with pytest.warns(mp.DataWarning, match="Skipped 'k': too few subjects or clusters"):
        assert model.fit(direction=direction).selected == ["x"]


def test_a_lasso_summary_says_why_a_standard_error_is_missing():
    frame = with_rare(table(), np.arange(N) == 0)
    res = mp.StackedElasticNet.from_formula("y ~ x + k", frame, weights="w", keep="k").fit(alpha=0.1)
    for report in (res.summary(), mp.compare({"lasso": res})):
        assert "No standard error" in " ".join(report.notes)


@pytest.mark.parametrize("method", ["D1", "D2"])
def test_a_test_that_the_clusters_cannot_carry_is_refused(method):
    frames = [table(clusters=4).assign(x=table(seed).x) for seed in range(5)]  # their mean covariance has full rank
    with pytest.warns(mp.DataWarning, match="only 4 clusters for 7 coefficients.*jackknife"):
        res = glm("y ~ x + g", frames, groups="site")
    with pytest.raises(ValueError, match="4 clusters cannot carry a test of 5"):
        res.wald_test_terms(method)
    with pytest.warns(mp.DataWarning) as caught:
        assert "g" in mp.MIStepwise.from_formula("y ~ x + g", frames, groups="site").fit().skipped
    assert any("Skipped 'g'" in str(warning.message) for warning in caught)


def test_a_test_that_strains_the_clusters_is_questioned():
    res = glm("y ~ x + g", table(clusters=15), "jackknife", groups="site")
    with pytest.warns(mp.DataWarning, match="5 coefficients on 15 clusters.*15%"):
        res.wald_test_terms()


def test_clusters_without_weight_do_not_count():
    frame = table().assign(w=lambda f: f.w * (f.site == 0))
    with pytest.raises(ValueError, match="two clusters with any weight"):
        glm("y ~ x", frame, weights="w", groups="site")


def test_the_jackknife_withholds_what_a_separated_refit_decides():
    frame = with_rare(table(), np.arange(N) < 40)
    frame["event"] = np.where(frame.k == "rare", frame.site == 3, frame.y > 0)  # that level's events are at one site
    with pytest.warns(mp.DataWarning, match=r"No standard error is given for 'k\[T.rare\]':"):
        res = glm("event ~ k + z", frame.assign(event=1 * frame.event), "jackknife", groups="site", family="binomial")
    assert res.bse.isna().tolist() == [False, False, True, False]
