"""The NumPy path gives what the kernels give, for the families that have both."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import mipenal as mp
from mipenal.families import get_family
from mipenal.families.glm import GLM
from mipenal.families.links import LINKS


def frames():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=120), "g": rng.choice(list("abc"), 120), "site": np.arange(120) % 40})
    table["w"] = rng.uniform(0.5, 2, 120) * (table.index > 3)
    table["gaussian"] = table.x + rng.normal(size=120)
    table["binomial"] = (table.gaussian > 0) * 1
    table["poisson"] = rng.poisson(np.exp(table.x / 2))
    return [table.assign(x=table.x + (table.index % 5 == 0) * rng.normal(size=120)) for _ in range(3)]


def in_numpy(name):
    compiled = get_family(name)
    return GLM(compiled.distribution, compiled.link)


@pytest.mark.parametrize("name", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize(
    "options, cov_type", [({}, None), ({"weights": "w", "offset": "w"}, "HC3"), ({"groups": "site"}, "jackknife")]
)
def test_both_paths_agree(name, options, cov_type):
    compiled, plain = (
        mp.PooledGLM.from_formula(f"{name} ~ x + g", frames(), family=family, **options).fit(cov_type=cov_type)
        for family in (name, in_numpy(name))
    )
    assert_allclose(plain.params, compiled.params, rtol=1e-8)
    assert_allclose(plain.bse, compiled.bse, rtol=1e-7)
    assert plain.rsquared == pytest.approx(compiled.rsquared)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_a_links_parts_agree(link):
    eta, step = np.linspace(-2.5, -0.1, 9), 1e-5
    assert_allclose(link.apply(link.inverse(eta)), eta)
    assert_allclose(link.complement(eta), 1 - link.inverse(eta))
    assert_allclose(link.derivative(eta), (link.inverse(eta + step) - link.inverse(eta - step)) / (2 * step))
    second = (link.derivative(eta + step) - link.derivative(eta - step)) / (2 * step)
    assert_allclose(link.bend(eta) * link.derivative(eta), second, atol=1e-9)


def test_the_dispersion_is_pooled_on_the_log_scale():
    res = mp.PooledGLM.from_formula("gaussian ~ x + g", frames()).fit()
    scales = [smf.ols("gaussian ~ x + g", frame).fit().scale for frame in frames()]
    assert res.dispersion == pytest.approx(np.exp(np.log(scales).mean()), rel=1e-10)
    assert not hasattr(mp.PooledGLM.from_formula("poisson ~ x", frames(), family="poisson").fit(), "dispersion")


@pytest.mark.parametrize("family", [get_family("binomial"), get_family("cox", ties="breslow")])
def test_a_family_is_made_again_from_its_options(family):
    assert get_family(**family.options).label == family.label
