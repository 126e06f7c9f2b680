"""`impute(formula=)` keeps the model that it is given. The right values are those of statsmodels before the gaps."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import mipenal as mp
from mipenal.imputation.rules.bent_links import BentLog

N = 3000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def hidden(rng, full, **drivers):
    """About half of each column is missing, more often where its driver is high."""
    odds = {name: (driver - np.mean(driver)) / np.std(driver) for name, driver in drivers.items()}
    return full.assign(**{name: full[name].mask(rng.random(len(full)) < expit(odds[name])) for name in odds})


def estimate(formula, frames, term, family=None):
    return np.mean([smf.glm(formula, frame, family=family).fit().params[term] for frame in frames])


def imputed(table, formula, **options):
    return mp.impute(table, m=2, maxiter=8, formula=formula, rng=0, n_jobs=1, **options)


@pytest.mark.parametrize(
    ("left", "is_derived", "both"),
    [("post - pre", False, False), ("post / pre", True, False), ("post / pre", False, True)],
)
def test_a_predictor_may_be_part_of_the_outcome(rng, left, is_derived, both):
    z = rng.standard_normal(N)
    pre = 5 * np.exp(0.15 * z + 0.25 * rng.standard_normal(N))
    y = 4 - 0.3 * pre + 0.2 * z + 0.4 * rng.standard_normal(N)
    full = pd.DataFrame({"post": pre + y if "-" in left else pre * y, "pre": pre, "z": z})
    table = hidden(rng, full, pre=z, post=-z) if both else hidden(rng, full, pre=full.post)
    formula = f"I({left}) ~ pre + z"
    data = imputed(table, "y ~ pre + z", derived={"y": left}) if is_derived else imputed(table, formula)
    assert estimate(formula, data, "pre") == pytest.approx(estimate(formula, [full], "pre"), rel=0.07)
    # Without the derivative, the filled values would lean to one side.
    assert np.mean([frame.pre.mean() for frame in data]) == pytest.approx(pre.mean(), abs=0.06)
    assert data[0].post.isin(table.post).all()


def test_no_value_is_drawn_with_which_the_outcome_cannot_be_computed(rng):
    pre = rng.uniform(0.5, 3, 200)
    full = pd.DataFrame({"pre": pre, "post": pre * rng.lognormal(0, 2, 200)})
    table = full.assign(pre=full.pre.mask(full.index < 3))
    data = mp.impute(table, m=2, maxiter=8, formula="np.log(post / pre) ~ pre", methods="norm", rng=0)
    assert all(frame.pre.min() > 0 for frame in data)


@pytest.mark.parametrize(
    ("kind", "family"), [("count", "poisson"), ("flag", "poisson"), ("amount", "poisson"), ("amount", "gamma")]
)
def test_the_likelihood_suits_the_outcome(rng, kind, family):
    x = rng.uniform(-1.7, 1.7, 2 * N)
    amount = np.exp(2 + 0.35 * x) * rng.gamma(3, 1 / 3, 2 * N)
    flag = 1.0 * (rng.random(2 * N) < np.exp(-0.65 + 0.35 * x))
    full = pd.DataFrame({"x": x, "y": {"count": rng.poisson(amount), "flag": flag, "amount": amount}[kind]})
    data = imputed(hidden(rng, full, x=rng.random(2 * N)), "y ~ x", family=family)
    found, right = (estimate("y ~ x", frames, "x", sm.families.Poisson()) for frames in (data, [full]))
    assert found == pytest.approx(right, rel=0.08)


def test_the_bent_log_link_is_a_smooth_link():
    link = BentLog()
    eta = np.linspace(-3, 1, 41)
    assert_allclose(link.inverse(eta[eta < -0.11]), np.exp(eta[eta < -0.11]))
    assert_allclose(link.apply(link.inverse(eta)), eta, atol=1e-9)
    assert_allclose(link.complement(eta), 1 - link.inverse(eta), atol=1e-15)
    for function, slope in [
        (link.inverse, link.derivative(eta)),
        (lambda at: np.log(link.derivative(at)), link.bend(eta)),
    ]:
        assert_allclose((function(eta + 1e-6) - function(eta - 1e-6)) / 2e-6, slope, rtol=1e-4)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ I(x / x.std())",
        "y ~ pd.qcut(x, 3, labels=False)",
        "y ~ x:I(z - z.mean())",
        "I((y - x) / (y - x).std()) ~ x",
    ],
)
def test_a_term_that_reads_other_rows_is_refused_if_it_moves(rng, formula):
    full = pd.DataFrame(rng.standard_normal((100, 3)), columns=["x", "y", "z"])
    table = hidden(rng, full, x=full.z)
    with pytest.raises(ValueError, match=r"depends on the other rows.*standardize\(x\)"):
        imputed(table, formula)


def test_a_term_that_reads_other_rows_may_stay_where_nothing_is_drawn(rng):
    full = pd.DataFrame(rng.standard_normal((100, 3)), columns=["x", "y", "z"])
    table = hidden(rng, full, x=full.z)
    written, learned = (imputed(table, f"y ~ standardize(x) + {term}") for term in ("I(z / z.std())", "standardize(z)"))
    assert_allclose(written[0], learned[0])


@pytest.mark.parametrize("incomplete", ["x", "last"])
def test_interim_visits_leave_an_interaction(rng, incomplete):
    arm = rng.integers(2, size=N)
    x, person = rng.standard_normal((2, N))
    first, second, last = 1.5 * arm * x + person + 0.7 * rng.standard_normal((3, N))
    full = pd.DataFrame({"last": last, "arm": arm, "x": x, "first": np.exp(first), "second": second})
    table = hidden(rng, full, x=second)
    if incomplete == "last":  # some miss the last visit, and others only the one before
        table = hidden(rng, full.drop(columns="first"), second=arm + rng.random(N), last=rng.random(N))
    found, right = (estimate("last ~ arm * x", f, "arm:x") for f in (imputed(table, "last ~ arm * x"), [full]))
    assert found == pytest.approx(right, rel=0.06)


def test_the_age_at_exit_leaves_a_hazard_ratio(rng):
    x = rng.standard_normal(N)
    death, end = 8 * rng.exponential(np.exp(-0.8 * x)), rng.uniform(0, 25, N)
    full = pd.DataFrame({"x": x, "age": rng.normal(60, 8, N), "time": np.minimum(death, end), "dead": death < end})
    formula = "Surv(time, dead) ~ x + age"
    data = imputed(hidden(rng, full.assign(exit=full.age + full.time), x=full.dead), formula)
    found, right = (mp.PooledCox.from_formula(formula, frames).fit().params["x"] for frames in (data, full))
    assert found == pytest.approx(right, rel=0.07)


def test_the_number_behind_a_flag_informs_the_draws(rng):
    x = rng.standard_normal(N)
    full = pd.DataFrame({"x": x, "sbp": 140 + 8 * (x + rng.logistic(size=N))})
    data = imputed(hidden(rng, full, x=np.abs(full.sbp - 140)), "I(sbp > 140) ~ x", family="binomial")
    formula = "I(1 * (sbp > 140)) ~ x"
    found, right = (estimate(formula, frames, "x", sm.families.Binomial()) for frames in (data, [full]))
    assert found == pytest.approx(right, rel=0.1)
    assert data[0].corr().iloc[0, 1] == pytest.approx(full.corr().iloc[0, 1], abs=0.05)


def test_rows_that_lack_both_the_outcome_and_a_predictor_keep_their_relation(rng):
    x = rng.standard_normal(N)
    full = pd.DataFrame({"y": x + 0.5 * rng.standard_normal(N), "x": x})
    table = full.mask(np.outer(np.arange(N) % 2, [1, 1]) > 0)
    assert estimate("y ~ x", imputed(table, "y ~ x"), "x") == pytest.approx(1, abs=0.05)
