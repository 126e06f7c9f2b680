"""The further families and links, against statsmodels and formulas by hand."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mipenal as mp

pytestmark = pytest.mark.filterwarnings("ignore:The (Log|Identity) link function does not respect")
FAMILIES, LINKS = sm.families, sm.families.links
CASES = {  # the outcome, the family, the link, and the words
    "probit": ("event", "binomial", "probit", "probit regression", "Coefficient"),
    "cloglog": ("event", "binomial", "cloglog", "complementary log-log regression", "Hazard ratio"),
    "risk ratio": ("event", "binomial", "log", "log-binomial regression", "Risk ratio"),
    "risk difference": ("event", "binomial", "identity", "binomial regression with an identity link", "Coefficient"),
    "rate difference": ("count", "poisson", "identity", "Poisson regression with an identity link", "Coefficient"),
    "quasipoisson": ("count", "quasipoisson", None, "quasi-Poisson regression", "Rate ratio"),
    "negative binomial": ("count", "negative_binomial", None, "negative binomial regression", "Rate ratio"),
    "gamma": ("cost", "gamma", None, "gamma regression with a log link", "Ratio of means"),
    "gamma difference": ("cost", "gamma", "identity", "gamma regression with an identity link", "Coefficient"),
    "gaussian log": ("cost", "gaussian", "log", "Gaussian regression with a log link", "Ratio of means"),
}
each_case = pytest.mark.parametrize("case", CASES)
N = 240


@cache
def frames():
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"x": rng.uniform(-1, 1, N), "g": rng.choice(list("abc"), N), "site": np.arange(N) % 40})
    mean = 0.35 * np.exp(0.3 * table.x + 0.2 * (table.g == "b"))
    table = table.assign(w=rng.uniform(0.5, 2, N), off=rng.uniform(0, 0.05, N), region=table.site % 4)
    table["event"] = (rng.random(N) < mean) * 1
    table["count"] = rng.poisson(10 * mean * rng.gamma(2, 0.5, N))
    table["cost"] = 10 * mean * rng.gamma(3, 1 / 3, N)
    return [table.assign(x=table.x.mask(table.index % 4 == 0, rng.uniform(-1, 1, N))) for _ in range(3)]


def ours(case, data=None, right="x + g", cov_type=None, **options):
    outcome, family, link, *_ = CASES[case]
    data = frames() if data is None else data
    model = mp.PooledGLM.from_formula(f"{outcome} ~ {right}", data, family=family, link=link, **options)
    if family != "poisson" or cov_type is not None or options:
        return model.fit(cov_type=cov_type)
    with pytest.warns(mp.DataWarning, match="overdispersed"):  # these counts are
        return model.fit()


def negative_binomial(y, mean, dispersion):
    return stats.nbinom.logpmf(y, 1 / dispersion, 1 / (1 + dispersion * mean))


def theirs(case, frame, right="x + g", weights=None, **options):
    outcome, name, link, *_ = CASES[case]
    link = {"probit": LINKS.Probit, "cloglog": LINKS.CLogLog, "identity": LINKS.Identity}.get(link, LINKS.Log)()

    def fit(family, scale=None):
        model = smf.glm(f"{outcome} ~ {right}", frame, family=family, var_weights=weights, **options)
        return model.fit(scale=scale, tol=1e-11, tol_criterion="params")

    if name == "quasipoisson":
        return fit(FAMILIES.Poisson(), "X2")
    if name != "negative_binomial":
        return fit(getattr(FAMILIES, name.title())(link))
    found = fit(FAMILIES.Poisson())
    for _ in range(3):
        best = optimize.minimize_scalar(
            lambda log_a, mean: -np.average(negative_binomial(frame[outcome], mean, np.exp(log_a)), weights=weights),
            bracket=(-1, -0.5),
            args=(found.mu,),
        )
        found = fit(FAMILIES.NegativeBinomial(alpha=np.exp(best.x)))
    return found


@cache
def their_fits(case, right="x + g"):
    return [theirs(case, frame, right) for frame in frames()]


@each_case
def test_estimates_tests_and_predictions_match_statsmodels(case):
    res, fits = ours(case), their_fits(case)
    params, cov = [fit.params for fit in fits], [fit.cov_params() for fit in fits]
    reference = mp.pool(params=params, cov=cov, df_complete=N - 4)
    assert_allclose(res.params, reference.params, rtol=1e-5)
    assert_allclose(res.bse, reference.bse, rtol=1e-5)
    for method in ("D1", "D2"):
        tests = [found.wald_test(["g[T.b]", "g[T.c]"], method=method) for found in (res, reference)]
        assert tests[0].pvalue == pytest.approx(tests[1].pvalue, rel=1e-4)
    new = frames()[0].head()
    link = fits[0].family.link
    assert_allclose(
        res.predict(new), link.inverse(np.mean([link(fit.predict(new)) for fit in fits], axis=0)), rtol=1e-5
    )
    explained = np.array([1 - fit.deviance / fit.null_deviance for fit in fits])
    assert res.rsquared == pytest.approx(np.tanh(np.arctanh(np.sqrt(explained)).mean()) ** 2, rel=1e-4)
    dispersions = [getattr(fit.family, "alpha", fit.scale) for fit in fits]
    assert getattr(res, "dispersion", 1) == pytest.approx(stats.gmean(dispersions), rel=1e-5)


@each_case
def test_sandwiches_with_weights_clusters_strata_and_an_offset(case):
    frame = frames()[0]
    fit = theirs(case, frame, weights=frame.w, offset=frame.off)
    bread = np.linalg.inv(-fit.model.hessian(fit.params, scale=1, observed=False))
    moves = pd.DataFrame(fit.model.score_obs(fit.params, scale=1) @ bread)
    by_site = moves.groupby(frame.site).sum()
    in_regions = by_site - by_site.groupby(by_site.index % 4).transform("mean")
    for options, variances in [
        ({"weights": "w"}, (moves**2).sum()),
        ({"weights": "w", "groups": "site"}, (by_site**2).sum() * 40 / 39 * (N - 1) / (N - 4)),
        ({"survey": mp.Survey("w", psu="site", strata="region")}, (in_regions**2).sum() * 10 / 9),
    ]:
        res = ours(case, frame, offset="off", **options)
        assert_allclose(res.params, fit.params, rtol=1e-5)
        assert_allclose(res.bse, np.sqrt(variances), rtol=1e-5)


@pytest.mark.parametrize("case", ["risk difference", "negative binomial", "gamma"])
def test_a_subset_that_differs_by_imputation_with_leverages(case):
    inside = [frame[frame.x > -0.6] for frame in frames()]
    fits = [theirs(case, frame) for frame in inside]
    cov = []
    for fit in fits:
        bread = np.linalg.inv(-fit.model.hessian(fit.params, scale=1, observed=False))
        moves = (
            fit.model.score_obs(fit.params, scale=1) @ bread / (1 - fit.get_hat_matrix_diag(observed=False))[:, None]
        )
        cov.append(moves.T @ moves)
    reference = mp.pool(params=[fit.params.to_numpy() for fit in fits], cov=cov)
    assert_allclose(ours(case, subset="x > -0.6", cov_type="HC3").bse, reference.bse, rtol=1e-5)


@pytest.mark.parametrize("case", ["risk ratio", "negative binomial", "gamma"])
def test_the_jackknife_and_replicates_refit_the_whole_model(case):
    frame = frames()[0].assign(one=1.0, **{f"r{k}": (frames()[0].region != k) * 1.0 for k in range(4)})
    moves = np.array([theirs(case, frame[frame.region != k]).params - their_fits(case)[0].params for k in range(4)])
    survey = mp.Survey("one", replicates=["r0", "r1", "r2", "r3"], scale=0.75)
    for res in (ours(case, frame, groups="region", cov_type="jackknife"), ours(case, frame, survey=survey)):
        assert_allclose(res.bse, np.sqrt(0.75 * np.sum(moves**2, axis=0)), rtol=1e-4)


def log_likelihood(case, fit, params, dispersion):
    y, mean = fit.model.endog, fit.model.predict(params)
    return {
        "binomial": lambda: stats.bernoulli.logpmf(y, mean),
        "poisson": lambda: stats.poisson.logpmf(y, mean),
        "negative_binomial": lambda: negative_binomial(y, mean, dispersion),
        "gamma": lambda: stats.gamma.logpdf(y, 1 / dispersion, scale=mean * dispersion),
        "gaussian": lambda: stats.norm.logpdf(y, mean, np.sqrt(dispersion)),
    }[CASES[case][1]]().sum()


@pytest.mark.parametrize("case", [case for case in CASES if case != "quasipoisson"])
@pytest.mark.filterwarnings("ignore:The counts are overdispersed")  # as they are
def test_d3_is_meng_and_rubins_formula(case):
    def most_likely_dispersion(fit):
        def loss(log_dispersion):
            return -log_likelihood(case, fit, fit.params, np.exp(log_dispersion))

        return np.exp(optimize.minimize_scalar(loss, (-1, 0)).x) if CASES[case][1] != "binomial" else 1

    def both(fits):
        dispersions = list(map(most_likely_dispersion, fits))
        pooled = np.mean(dispersions) if case == "gaussian log" else stats.gmean(dispersions)
        params = np.mean([fit.params for fit in fits], axis=0)
        pairs = [[(fit.params, dispersion), (params, pooled)] for fit, dispersion in zip(fits, dispersions)]
        return np.mean([[log_likelihood(case, fit, *at) for at in pair] for fit, pair in zip(fits, pairs)], axis=0)

    mean_ratio, pooled_ratio = 2 * (both(their_fits(case)) - both(their_fits(case, "g")))
    expected = pooled_ratio / (1 + 4 / 2 * (mean_ratio - pooled_ratio))
    assert ours(case).compare_test(ours(case, right="g"), "D3").statistic == pytest.approx(expected, rel=1e-4)


@each_case
def test_margins_use_the_links_own_slope(case):
    frame, fit = frames()[0], their_fits(case)[0]
    res = ours(case, frame)

    def standardised(params):
        x = fit.model.exog.copy()
        x[:, 1:3] = 1, 0
        return fit.model.predict(params, x).mean()

    def slope(params):
        return np.mean(fit.family.link.inverse_deriv(fit.model.exog @ params)) * params[3]

    for margins, at, quantity in [(res.marginal_means("g"), 1, standardised), (res.get_margeff(), -1, slope)]:
        gradient = sm.tools.numdiff.approx_fprime(fit.params.to_numpy(), quantity, centered=True)
        assert margins.params.iloc[at] == pytest.approx(quantity(fit.params.to_numpy()), rel=1e-5)
        assert margins.bse.iloc[at] == pytest.approx(np.sqrt(gradient @ fit.cov_params() @ gradient), rel=1e-4)


@each_case
@pytest.mark.filterwarnings("ignore:The counts are overdispersed")  # as they are
def test_predictions_are_validated_as_any_model_of_the_outcome_is(case):
    res, new = ours(case, frames()[0]), frames()[1]
    y, mean = new[CASES[case][0]], res.predict(new)
    family = {"event": FAMILIES.Binomial(), "count": FAMILIES.Poisson(), "cost": FAMILIES.Gamma(LINKS.Log())}[y.name]
    family = FAMILIES.Gaussian() if case == "gaussian log" else family
    found = res.performance(new).summary_frame()["estimate"]
    calibration = sm.GLM(y, sm.add_constant(family.link(mean)), family=family).fit(tol=1e-12)
    assert found["calibration_slope"] == pytest.approx(calibration.params.iloc[1], rel=1e-5)
    if case != "gaussian log":
        assert found["deviance"] == pytest.approx(family.deviance(y, mean) / N)
        assert found["observed_expected"] == pytest.approx(y.sum() / mean.sum())


@pytest.mark.parametrize("case", ["probit", "negative binomial", "gamma"])
def test_cross_validation_refits_the_same_family(case):
    frame = frames()[0]
    folds = frame.site.to_numpy() % 2
    held_out = pd.concat([theirs(case, frame[folds != k]).predict(frame[folds == k]) for k in (0, 1)])
    squares = np.mean((frame[CASES[case][0]] - held_out) ** 2)
    found = ours(case, frame).validate(folds=folds).summary_frame()["validated"]
    assert (found["brier"] if case == "probit" else found["rmse"] ** 2) == pytest.approx(squares, rel=1e-6)


@each_case
def test_the_words_outlast_storing(case):
    *_, model_name, heading = CASES[case]
    res = ours(case)
    again = pickle.loads(pickle.dumps(res))
    again.remove_data()
    assert f"by {model_name} on" in again.methods_text()
    assert heading in str(again.report_table())
    assert getattr(again, "dispersion", 1) == getattr(res, "dispersion", 1)
    assert_allclose(again.predict(frames()[0].head()), res.predict(frames()[0].head()))


def test_statsmodels_families_bring_their_link_and_dispersion():
    frame = frames()[0]
    for outcome, family in [
        ("event", FAMILIES.Binomial(LINKS.Probit())),
        ("cost", FAMILIES.Gamma(LINKS.Log())),
        ("count", FAMILIES.NegativeBinomial(alpha=2)),
    ]:
        res = mp.PooledGLM.from_formula(f"{outcome} ~ x", frame, family=family).fit()
        assert_allclose(res.bse, smf.glm(f"{outcome} ~ x", frame, family=family).fit(tol=1e-12).bse, rtol=1e-6)
    assert res.dispersion == pytest.approx(2) and "a dispersion fixed at 2" in res.methods_text()
    assert res.summary().facts["Dispersion"] == "2"


@pytest.mark.parametrize(
    "options, message",
    [
        ({"family": FAMILIES.Gamma()}, "not inversepower. For the log link, write family='gamma'"),
        ({"family": "poisson", "link": "probit"}, "only the log or identity link"),
        ({"family": FAMILIES.Poisson(), "link": "identity"}, "brings the log link"),
        ({"family": "poisson", "link": "identity", "exposure": "w"}, "needs the log link"),
        ({"family": "gamma"}, "must be positive, but count is 0"),
    ],
)
def test_what_does_not_suit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mp.PooledGLM.from_formula("count ~ x", frames(), **options)


def test_d3_without_a_likelihood_names_the_way_round():
    with pytest.raises(ValueError, match="has none. Use D1"):
        ours("quasipoisson").compare_test(ours("quasipoisson", right="g"), "D3")


def test_a_dispersion_of_zero_is_named():
    tight = frames()[0].assign(count=np.random.default_rng(0).binomial(6, 0.5, N))
    with pytest.warns(mp.DataWarning, match="dispersion is zero: .* the fit is Poisson's"):
        res = ours("negative binomial", tight)
    assert res.dispersion == 0
    assert_allclose(res.bse, smf.poisson("count ~ x + g", tight).fit(disp=0).bse, rtol=1e-6)
    with pytest.warns(mp.DataWarning, match="zero in 1 of 2 imputations"):
        res = ours("negative binomial", [tight, frames()[0]])
    assert res.dispersion == pytest.approx(their_fits("negative binomial")[0].family.alpha / 2, rel=1e-5)
    with pytest.warns(mp.DataWarning, match="dispersion is zero"):
        ours("gamma", tight.assign(cost=np.exp(tight.x)))


@pytest.mark.parametrize("case", ["probit", "cloglog", "risk ratio", "negative binomial"])
def test_a_level_without_events_is_named(case):
    frame = frames()[0]
    outcome = CASES[case][0]
    with pytest.warns(mp.SeparationWarning, match=r"g\[T.c\]"):
        res = ours(case, frame.assign(**{outcome: frame[outcome] * (frame.g != "c")}))
    assert not res.converged and res.bse.isna().all() and np.isnan(getattr(res, "dispersion", np.nan))


@pytest.mark.parametrize("case", ["risk ratio", "risk difference"])
def test_a_maximum_on_the_edge_is_named(case):
    frame = frames()[0]
    with pytest.warns(mp.ConvergenceWarning, match="on the edge.*family='poisson'"):
        res = ours(case, frame.assign(event=frame.event | (frame.g == "c")), right="g")
    assert not res.converged and res.bse.isna().all()
    assert_allclose(res.predict(frame[frame.g == "c"].head()), 1, atol=1e-6)


def test_a_maximum_near_the_edge_is_found():
    """Here plain Newton steps overshoot a risk of 1."""
    frame = pd.DataFrame({"x": np.repeat([0, 1], 200), "event": np.repeat([1, 0, 1, 0], [4, 196, 199, 1])})
    res = ours("risk ratio", frame, right="x")
    assert_allclose(res.params, np.log([4 / 200, 199 / 4]))
    assert res.bse["x"] == pytest.approx(np.sqrt(1 / 4 + 1 / 199 - 2 / 200))
    with pytest.warns(mp.DataWarning, match="impossible risk"):
        res.predict(pd.DataFrame({"x": [2]}))


def test_an_offset_may_put_the_first_guess_out_of_range():
    frame = frames()[0].assign(off=lambda table: 2 * table.x)
    res = ours("risk difference", frame, offset="off")
    assert_allclose(res.params, their_fits("risk difference")[0].params - [0, 0, 0, 2], rtol=1e-6)


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_the_unit_of_a_cost_does_not_matter(factor):
    scaled = frames()[0].assign(cost=frames()[0].cost * factor)
    assert_allclose(ours("gamma difference", scaled).tvalues, their_fits("gamma difference")[0].tvalues, rtol=1e-6)
    assert_allclose(ours("gaussian log", scaled).tvalues[1:], their_fits("gaussian log")[0].tvalues[1:], rtol=1e-6)
