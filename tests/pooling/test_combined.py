import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, FORMULA, SM_FAMILY, R, imputations, pbc_fit
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mipenal as mp
from mipenal.pooling.combined import FTests

METHODS = ["D1", "D2", "D3"]


def pooled(formula, frames, **options):
    return mp.PooledGLM.from_formula(formula, frames, **options).fit()


def numbers(test):
    return [test.statistic, test.df_num, test.df_denom, test.pvalue]


@pytest.mark.parametrize(("family", "method"), [(f, m) for f in FAMILIES for m in METHODS if R[f][m]])
@pytest.mark.filterwarnings("ignore:The counts are overdispersed")  # as they are
def test_matches_mitml(pbc, family, method):
    test = pbc_fit(pbc, family).compare_test(pbc_fit(pbc, family, "stage + age + np.log(bili)"), method=method)
    assert_allclose(numbers(test), R[family][method], rtol=1e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_d3_follows_meng_and_rubin(family):
    frames, formulas = imputations(family, m=5), [FORMULA, "y ~ x1 + x2 + x3"]
    fits = [[smf.glm(formula, f, family=SM_FAMILY[family]).fit() for f in frames] for formula in formulas]
    own = [np.mean([fit.llf for fit in group]) for group in fits]
    held = [np.mean([f.model.loglike(np.mean([g.params for g in group], axis=0)) for f in group]) for group in fits]
    r = max(0, 6 / 16 * 2 * (own[0] - own[1] - held[0] + held[1]))
    expected = [2 * (held[0] - held[1]) / (4 * (1 + r)), 4, 4 + 12 * (1 + (1 - 2 / 16) / r) ** 2]
    for full, small in ([pooled(formula, frames, family=family) for formula in formulas], map(mp.pool, fits)):
        assert_allclose(numbers(full.compare_test(small, "D3"))[:3], expected, rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_every_route_to_a_test_agrees(method):
    frames = imputations()
    full, formula = pooled(FORMULA, frames), FORMULA.replace(" + g", "")
    expected = numbers(full.compare_test(pooled(formula, frames), method))
    assert_allclose(full.wald_test_terms(method).loc["g"], expected)
    theirs = [mp.pool([smf.ols(f, frame).fit() for frame in frames]) for f in (FORMULA, formula)]
    assert_allclose(numbers(theirs[0].compare_test(theirs[1], method)), expected)
    if method != "D3":
        assert_allclose(theirs[0].wald_test_terms(method), full.wald_test_terms(method))
        for hypothesis in ["g[T.b] = 0, g[T.c] = 0", "g[T.b] = g[T.c] = 0", np.eye(8)[1:3]]:
            assert_allclose(numbers(full.wald_test(hypothesis, method)), expected)


def test_one_column_term_agrees_with_its_row():
    res = pooled(FORMULA, imputations())
    assert_allclose(res.wald_test_terms().loc["x3"], [res.tvalues.x3**2, 1, res.df.x3, res.pvalues.x3])


def test_t_test_is_a_reparametrisation():
    frames = imputations()
    test = pooled("y ~ x1 + x2", frames).t_test("x1 - x2 = 0.5")
    moved = pooled("y ~ x1 + I(x1 + x2)", frames)
    assert_allclose([test.effect, test.sd, test.df], [[moved.params.x1], [moved.bse.x1], [moved.df.x1]])
    assert_allclose(test.pvalue, 2 * stats.t.sf(abs(moved.params.x1 - 0.5) / moved.bse.x1, moved.df.x1))
    assert_allclose(test.conf_int()[0], moved.conf_int().loc["x1"])
    assert "x1 - x2 = 0.5" in str(test)


def test_few_imputations_blend_the_degrees_of_freedom():
    test = pooled(FORMULA, imputations(m=2)).wald_test("x1 = 0, x2 = 0")
    large = 2 * 1.5 * (1 + 1 / test.riv) ** 2 / 2
    assert test.df_denom == pytest.approx(1 / (1 / large + (1 + test.riv) / (112 * 113 / 115)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("m", [1, 2, 6])
def test_no_between_variance_gives_the_complete_data_test(method, m):
    frames = imputations(m=m)
    test = pooled("y ~ w + off + site", frames).compare_test(pooled("y ~ w", frames), method)
    full, small = (smf.ols(formula, frames[0]).fit() for formula in ("y ~ w + off + site", "y ~ w"))
    expected = full.compare_lr_test(small)[0] / 2 if method == "D3" else full.compare_f_test(small)[0]
    df = 116 if m == 1 else 116 * 117 / 119
    assert_allclose(numbers(test), [expected, 2, df, stats.f.sf(expected, 2, df)])


def test_cox_and_multinomial_terms():
    frames = imputations()
    for fit, width in [
        (lambda f, t: smf.phreg(f"w ~ {t}", f).fit(), 2),
        (lambda f, t: smf.mnlogit(f"I(site % 3) ~ {t}", f).fit(disp=0), 4),
    ]:
        full, small = (mp.pool([fit(frame, terms) for frame in frames]) for terms in ("x1 + g", "x1"))
        assert_allclose(full.wald_test_terms().loc["g"], numbers(full.compare_test(small)))
        assert full.compare_test(small, "D3").df_num == width
        assert full.compare_test(small, "D3").statistic == pytest.approx(full.compare_test(small).statistic, rel=0.25)


def test_models_that_are_not_nested():
    frames = imputations()
    full = pooled("y ~ x1 + x2", frames)
    others = [
        pooled("y ~ x3", frames),
        pooled("y ~ x1 + x2 + x3", frames),
        full,
        pooled("w ~ x1", frames),
        pooled("y ~ x1", frames[:2]),
        pooled("y ~ x1", frames, offset="off"),
        pooled("y ~ x1", [frame.assign(x1=frame.x3) for frame in frames]),
    ]
    for other in others:
        with pytest.raises(ValueError, match="nested"):
            full.compare_test(other)
    with pytest.raises(ValueError, match="nested"):
        mp.pool([smf.ols("y ~ x1", f).fit() for f in frames]).compare_test(
            mp.pool([smf.ols("w ~ 1", f).fit() for f in frames])
        )


def test_tests_that_cannot_be_made():
    res = pooled(FORMULA, imputations(), weights="w")
    with pytest.raises(ValueError, match="Use D1"):
        res.wald_test_terms("D3")
    with pytest.raises(ValueError, match="singular"):
        res.wald_test("x1 = 0, 2 * x1 = 0")
    with pytest.raises(ValueError, match="The coefficients are"):
        res.t_test("x9 = 0")


@pytest.mark.parametrize(("k", "df", "statistic"), [(1, 500, 1e4), (3, 2000, 900), (4, 1e5, 500)])
def test_log_pvalues_beyond_underflow(k, df, statistic):
    top = stats.f.logpdf(statistic, k, df)
    area = integrate.quad(lambda x: np.exp(stats.f.logpdf(x, k, df) - top), statistic, 1.3 * statistic)[0]
    test = FTests(np.array(statistic), k, np.array(df), np.array(0))
    assert test.pvalue < 1e-300
    assert test.log_pvalue == pytest.approx(top + np.log(area), abs=1e-3)
