"""`impute(formula=)` with every family, link and ``trials=``, against conditional distributions that are known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import mipenal as mp
from mipenal.design.statement import Statement, read_specification
from mipenal.families import get_family
from mipenal.families.response import Response
from mipenal.imputation.for_model import table_of_predictors
from mipenal.imputation.rules.bent_links import BentIdentity
from mipenal.imputation.rules.drawn_levels import DrawnCategories, DrawnGrades

N = 3000
CODES = np.array([1.0, 2, 5, 9])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def imputed(table, formula="y ~ x * z", m=2, maxiter=5, **options):
    return mp.impute(table, m=m, maxiter=maxiter, formula=formula, rng=0, n_jobs=1, **options)


class Levels:
    """As a frozen distribution of SciPy, for (rows, levels) chances of the `CODES`."""

    def __init__(self, chances):
        self.chances = chances

    def rvs(self, random_state):
        return CODES[np.argmax(np.log(self.chances) + random_state.gumbel(size=self.chances.shape), axis=1)]

    def logpmf(self, y):
        return np.log(self.chances[np.arange(len(y)), np.searchsorted(CODES, y)])


def grades(eta, below=special.expit):
    return Levels(np.diff(below(np.array([-np.inf, -1.5, 0, 1, np.inf]) - eta[:, None])))


def categories(eta):
    return Levels(special.softmax(np.outer(eta, [0, 1, -1, 0.3]), axis=1))


def beta_binomial(eta, trials):
    return stats.betabinom(trials, 3 * special.expit(eta), 3 * special.expit(-eta))


# The options, and the distribution of y at a linear predictor between -1 and 1 and so many trials.
BINOMIAL = {"family": "binomial"}
MODELS = {
    "negative binomial": ({"family": "negative_binomial"}, lambda eta, _: stats.nbinom(2, 2 / (2 + np.exp(2 + eta)))),
    "gamma": ({"family": "gamma", "link": "identity"}, lambda eta, _: stats.gamma(4, scale=500 * (1.3 + eta))),
    "poisson": ({"family": "poisson", "link": "identity"}, lambda eta, _: stats.poisson(5 + 4 * eta)),
    "cloglog": (BINOMIAL | {"link": "cloglog"}, lambda eta, _: stats.bernoulli(-np.expm1(-np.exp(2 * eta)))),
    "identity": (BINOMIAL | {"link": "identity"}, lambda eta, _: stats.bernoulli(0.5 + 0.48 * eta)),
    "trials": (BINOMIAL | {"trials": "n", "link": "probit"}, lambda eta, n: stats.binom(n, special.ndtr(0.7 * eta))),
    "correlated": (BINOMIAL | {"trials": "n"}, lambda eta, n: beta_binomial(1.5 * eta, n)),
    "ordinal": ({"family": "ordinal"}, lambda eta, _: grades(3 * eta)),
    "ordered probit": ({"family": "ordinal", "link": "probit"}, lambda eta, _: grades(1.5 * eta, special.ndtr)),
    "multinomial": ({"family": "multinomial"}, lambda eta, _: categories(3 * eta)),
}


def study(rng, name, n=N):
    """The complete table, the options, and the distribution of y at any values of the flag x."""
    options, distribution = MODELS[name]
    x, z, trials = 1.0 * (rng.random(n) < 0.5), rng.uniform(-1, 1, n), rng.integers(1, 12, n)

    def given(x):
        return distribution((2 * x - 1) * z, trials)

    table = pd.DataFrame({"x": x, "z": z, "y": 1.0 * given(x).rvs(random_state=rng)})
    return table.assign(n=trials) if "trials" in options else table, options, given


def log_density(distribution, y):
    return distribution.logpmf(y) if hasattr(distribution, "logpmf") and y.max() < 1000 else distribution.logpdf(y)


@pytest.mark.parametrize("name", MODELS)
def test_a_predictor_is_drawn_at_its_exact_odds(rng, name):
    """x and y are unrelated but for the interaction. Too narrow a likelihood gives a slope above one."""
    full, options, given = study(rng, name)
    gaps = rng.random(N) < 0.35
    data = imputed(full.assign(x=full.x.mask(gaps)), **options)
    y = full.y.to_numpy()
    log_odds = np.tile((log_density(given(1), y) - log_density(given(0), y))[gaps], data.m)
    drawn = np.concatenate([frame.x[gaps] for frame in data])
    assert_allclose(sm.Logit(drawn, sm.add_constant(log_odds)).fit(disp=0).params, [0, 1], atol=0.2)


@pytest.mark.parametrize("name", ["trials", "correlated", "ordinal", "multinomial"])
def test_the_outcome_is_drawn_from_its_model(rng, name):
    """Filled values are as likely under the truth as the hidden ones: less if too wide, and more if too narrow."""
    full, options, given = study(rng, name)
    gaps = rng.random(N) < special.expit(full.z)
    data = imputed(full.assign(y=full.y.mask(gaps)), maxiter=2, methods="norm", **options)
    right, *found = (given(full.x.to_numpy()).logpmf(frame.y.to_numpy())[gaps].mean() for frame in [full, *data])
    assert np.mean(found) == pytest.approx(right, abs=0.06)


def test_a_filled_flag_follows_the_curve_of_its_link(rng):
    """A logistic curve would fill in five times as many zeros at the top."""
    x = rng.uniform(-3, 2, 2 * N)
    risk = -np.expm1(-np.exp(x))
    table = pd.DataFrame({"x": x, "y": np.where(np.arange(2 * N) % 2, rng.random(2 * N) < risk, np.nan)})
    top = table.y.isna() & (x > 1.2)
    data = imputed(table, "y ~ x", maxiter=3, family="binomial", link="cloglog")
    assert np.mean([frame.y[top] for frame in data]) == pytest.approx(risk[top].mean(), abs=0.012)


@pytest.mark.parametrize("shift", [-1, 1.5])
def test_a_shift_moves_the_odds_of_a_higher_grade(rng, shift):
    full, options, _ = study(rng, "ordinal")
    gaps = full.index % 2 == 0
    data = imputed(full.assign(y=full.y.mask(gaps)), maxiter=2, shift={"y": shift}, **options)
    right = grades(3 * ((2 * full.x - 1) * full.z).to_numpy()[gaps] + shift).chances.mean(axis=0)
    assert_allclose(np.mean([frame.y[gaps].to_numpy()[:, None] == CODES for frame in data], (0, 1)), right, atol=0.035)
    assert ("y", f"log odds of a higher level shifted by {shift:+g}") in data.imputer.rules
    new = data.imputer.transform(full.head(300).assign(y=np.nan), rng=0)
    assert np.sign(new[0].y.mean() - full.y.mean()) == np.sign(shift)


@pytest.mark.parametrize(("cls", "name"), [(DrawnGrades, "ordinal"), (DrawnCategories, "multinomial")])
def test_a_clusters_intercepts_are_integrated_out(rng, cls, name):
    clusters = np.arange(600) // 20
    x = rng.standard_normal(30)[clusters]
    y = {"ordinal": grades, "multinomial": categories}[name](x + rng.normal(0, 0.7, 30)[clusters]).rvs(rng)
    model = cls(get_family(name), clusters)
    for _ in range(3):
        model.draw(x[:, None], Response(y[None]), np.zeros(600), rng)
    rows = np.arange(20)
    changes = np.multiply.outer(np.outer([0, 1], np.ones(20)), model.slopes[0])
    found = model.log_likelihoods(rows, changes, clusters[rows])[:, 0]

    fixed = (model.eta - model.random)[rows] + changes
    if name == "ordinal":
        eta = fixed[..., None] + rng.normal(0, model.intercepts.variance**0.5, 5000)
        chances = np.diff(special.expit(np.r_[-np.inf, model.likelihood.family.thresholds, np.inf] - eta[..., None]))
    else:
        random = rng.normal(0, [level.variance**0.5 for level in model.by_level], (5000, 4))
        chances = special.softmax(fixed[:, :, None] + random, axis=-1)
    right = np.log(chances[:, rows, :, np.searchsorted(CODES, y[rows])].prod(axis=0).mean(axis=1))
    assert_allclose(found[1] - found[0], right[1] - right[0], atol=0.15)


@pytest.mark.parametrize("link", [BentIdentity(0.1, 0.8), BentIdentity(0.1)])
def test_the_bent_identity_is_a_smooth_link(link):
    eta = np.linspace(-0.51, 1.5, 40)
    inside = (link.low < eta) & (eta < link.high)
    assert_allclose(link.inverse(eta)[inside], eta[inside])
    assert_allclose(link.apply(link.inverse(eta)), eta)
    assert_allclose(link.complement(eta), 1 - link.inverse(eta))
    for function, slope in [(link.inverse, link.derivative), (lambda at: np.log(link.derivative(at)), link.bend)]:
        assert_allclose((function(eta + 1e-6) - function(eta - 1e-6)) / 2e-6, slope(eta), rtol=1e-5, atol=1e-8)


def test_no_predictor_is_drawn_beyond_its_range_where_a_risk_could_reach_one(rng):
    x = rng.uniform(-1, 1, 300)
    table = pd.DataFrame({"x": np.where(np.arange(300) % 2, x, np.nan), "y": rng.random(300) < np.exp(0.7 * x - 1)})
    assert all(frame.x.isin(table.x).all() for frame in imputed(table, "y ~ x", family="binomial", link="log"))


def small(rng, name):
    full, options, _ = study(rng, name, 240)
    return full.mask((rng.random(full.shape) < 0.2) & full.columns.isin(["x", "y"])), options


@pytest.mark.filterwarnings("ignore:The filled values of 'y' moved by")
@pytest.mark.parametrize("rules", [{}, {"shift": {"y": 3}}, {"bounds": {"y": (2, 6)}}, {"groups": "site"}])
def test_successes_stay_whole_and_within_their_trials(rng, rules, tmp_path):
    table, options = small(rng, "correlated")
    table = table.assign(site=table.index % 12) if "groups" in rules else table
    table.loc[:4, ["n", "y"]] = 0, np.nan
    imputed(table, maxiter=2, **options, **rules).save(tmp_path / "data")
    data = mp.load(tmp_path / "data")
    new = table.assign(n=table.n * 3, y=np.nan)
    for frame in [*data, *data.imputer.transform(new, rng=0)]:
        assert frame.y.between(0, frame.n).all() and not (frame.y % 1).any()
    assert frame.y.max() == 6 if "bounds" in rules else frame.y.max() > table.y.max()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: table.assign(n=table.n.mask(table.index < 2)), {}, "The trials, 'n', have gaps"),
        (lambda table: table.assign(n=1), {}, "from zero to the trials"),
        (None, {"shift": {"y": 0.5}}, "must be a whole number"),
        (None, {"methods": {"y": "pmm"}}, "Leave it out of methods="),
        (None, {"formula": "I(n - y) ~ x"}, "Compute them before imputing"),
        (None, {"formula": None, "family": None}, "trials describes the analysis model"),
        (None, {"family": "ordinal", "trials": None, "methods": {"y": "norm"}}, "has levels"),
    ],
)
def test_what_would_give_impossible_outcomes_is_refused(rng, change, options, message):
    table, stated = small(rng, "correlated")
    with pytest.raises(ValueError, match=message):
        imputed(table if change is None else change(table), **stated | options)


@pytest.mark.parametrize("left", ["y", "C(y)", "I(np.floor(y + z / 4 + 0.5))"])
def test_codes_predict_as_levels_where_a_selector_imputes(rng, left):
    table = small(rng, "multinomial")[0].dropna(subset="y")
    spec = read_specification(f"{left} ~ x + z", {"the data": table}, Statement(family="multinomial"))
    z = table_of_predictors(spec, table, ["x", "z"]).plan.z
    is_second = 1.0 * (table.y == CODES[1])
    assert_allclose(z @ np.linalg.lstsq(z, is_second, rcond=None)[0], is_second, atol=1e-9)


def test_the_codes_of_levels_do_not_matter(rng):
    table, options = small(rng, "ordinal")
    table["later"] = table.y.fillna(2) + rng.standard_normal(len(table))
    labels = pd.Categorical(table.y).rename_categories(["none", "mild", "bad", "awful"]).as_ordered()
    by_code, by_label = (imputed(table.assign(y=y), maxiter=2, **options) for y in (table.y, labels))
    assert by_code.imputer.methods["y"] == "ordinal"
    assert_allclose(by_code[1].x, by_label[1].x)
    assert_allclose(by_code[1].y, CODES[by_label[1].y.cat.codes])
    text = mp.PooledGLM.from_formula("y ~ x * z", by_label, **options).fit().methods_text()
    assert "to be compatible with a proportional-odds logistic regression" in text
