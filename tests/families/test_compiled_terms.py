"""The compiled terms and fits of every distribution and link, against the NumPy path and SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mipenal as mp
from mipenal._kernels.terms import negative_binomial_profile, row_terms
from mipenal.families import get_family
from mipenal.families.choosing import DISTRIBUTIONS
from mipenal.families.glm import GLM
from mipenal.families.row_loss import RowLoss
from mipenal.families.rows import Entries

PAIRS = [(name, link) for name, distribution in DISTRIBUTIONS.items() for link in distribution.models]
WITH_CODE = [(name, link) for name, link in PAIRS if name != "negative_binomial"]


def frames(n=150):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(-1, 1, n), "g": rng.choice(list("abcdefghijklm"), n)})
    mean = 3 + 1.5 * table.x
    table["w"] = rng.uniform(0.5, 2, n) * (table.index > 3)
    table["gaussian"] = mean + 2 * rng.normal(size=n)
    table["binomial"] = (rng.random(n) < 0.03 * mean + 0.25) * 1
    table["poisson"] = table["quasipoisson"] = rng.poisson(mean)
    table["gamma"] = mean * rng.gamma(2, 0.5, n)
    table["negative_binomial"] = rng.poisson(40 * table.gamma)
    return [table.assign(x=table.x + (table.index % 5 == 0) * rng.normal(0, 0.1, n)) for _ in range(2)]


@pytest.mark.parametrize("name, link", WITH_CODE)
def test_row_terms_are_those_of_the_distribution_and_link(name, link):
    family = get_family(name, link)
    loss = RowLoss(family.distribution, family.link)
    low, high = np.clip(loss.bounds, -25, 3 if link == "cloglog" else 25)
    eta = np.linspace(low + 1e-3, high - 1e-3, 301)
    y = np.resize([0, 1, 1, 0, 0.3] if name == "binomial" else [0.5, 1, 7] if name == "gamma" else [0.0, 1, 7], 301)
    value, slope, curvature = row_terms(family.code, y, eta)
    constants = family.distribution.kernel_constants(y)
    whole = np.ones(301, bool) if name != "binomial" else y % 1 == 0
    assert_allclose((value + (0 if constants is None else constants))[whole], loss.values(y, eta)[whole], 1e-12, 1e-14)
    expected = loss.derivatives(y, eta)
    assert_allclose(slope, expected.slope, rtol=1e-11, atol=1e-14)
    assert_allclose(curvature, expected.observed, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name, link", WITH_CODE)
def test_row_terms_are_finite_and_smooth_beyond_the_range(name, link):
    code = get_family(name, link).code
    for y in (0.0, 1.0):
        assert np.isfinite(row_terms(code, np.full(5, y), np.array([-1e6, -800, 0, 800, 1e6]))).all()
        eta = np.array([-0.3, 1.4, 2.0])
        below, at, above = (row_terms(code, np.full(3, y or (name == "gamma") / 2), eta + h) for h in (-1e-5, 0, 1e-5))
        assert_allclose((above - below)[:2] / 2e-5, at[1:], rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("right", ["x", "x + g"])
@pytest.mark.parametrize("name, link", PAIRS)
def test_compiled_fits_are_the_numpy_ones(name, link, right):
    compiled = get_family(name, link)
    assert type(compiled) is not GLM
    ours, plain = (
        mp.PooledGLM.from_formula(f"{name} ~ {right}", frames(500), family=family, weights="w").fit(
            cov_type="nonrobust"
        )
        for family in (compiled, GLM(compiled.distribution, compiled.link))
    )
    assert_allclose(ours.params, plain.params, rtol=1e-7, atol=1e-9)
    assert_allclose(ours.bse, plain.bse, rtol=1e-6)
    assert ours.rsquared == pytest.approx(plain.rsquared)
    assert getattr(ours, "dispersion", 1) == pytest.approx(getattr(plain, "dispersion", 1))


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_separation_across_a_narrow_gap_is_named(link):
    table = pd.DataFrame({"x": np.r_[-3:-0.001:50j, 0.001:3:50j]})
    with pytest.warns(mp.SeparationWarning, match="'x' can fit"):
        mp.PooledGLM.from_formula("y ~ x", table.assign(y=table.x > 0), family="binomial", link=link).fit()


def profiled(y, mean, start=np.nan):
    """The dispersion of the rows of fold 0, and minus the log likelihood of each fold there."""
    n = len(y)
    entries = Entries(np.arange(n + 1), 1.0 * y, np.zeros(n), np.ones(n), np.arange(n) % 2 * 1.0)
    dispersion = np.array([[start]], float)
    sums = negative_binomial_profile(entries, np.log(mean), 1, dispersion, False)
    return dispersion.item(), sums[:2, 0] - [stats.poisson.logpmf(y[k::2], 1).sum() + len(y[k::2]) for k in (0, 1)]


def minus_log_likelihood(y, mean, a):
    return -stats.nbinom.logpmf(y, 1 / a, 1 / (1 + a * mean)).sum()


@pytest.mark.parametrize("start", [np.nan, 0, 1e-9, 1e6])
@pytest.mark.parametrize("level, a", [(0.3, 20), (5, 0.5), (300, 1e-3), (1e6, 0.1)])
def test_the_dispersion_is_the_most_likely_one_from_any_start(level, a, start):
    rng = np.random.default_rng(1)
    mean = level * rng.lognormal(0, 0.5, 600)
    y = rng.poisson(mean * rng.gamma(1 / a, a, 600))
    found, losses = profiled(y, mean, start)
    best = optimize.minimize_scalar(lambda t: minus_log_likelihood(y[::2], mean[::2], np.exp(t)), np.log([a / 2, a]))
    assert found == pytest.approx(np.exp(best.x), rel=1e-5)
    assert_allclose(losses, [minus_log_likelihood(y[k::2], mean[k::2], found) for k in (0, 1)], rtol=1e-8)


def test_counts_that_vary_too_little_have_poissons_likelihood():
    y, mean = np.resize([2, 3, 4], 60), np.full(60, 3.0)
    found, losses = profiled(y, mean)
    assert found == 0
    assert losses[0] == pytest.approx(-stats.poisson.logpmf(y[::2], 3).sum())


def test_one_large_count_that_is_fitted_exactly_does_not_hide_the_dispersion():
    """The score at zero is negative, so zero is a local maximum."""
    y = np.append(100_000, np.random.default_rng(2).negative_binomial(1, 0.25, 199))
    res = mp.PooledGLM.from_formula("y ~ x", pd.DataFrame({"y": y, "x": y > 1000}), family="negative_binomial")
    assert 0.7 < res.fit().dispersion < 1.4
