"""Firth's logistic regression, against brglm2 and against what is known in closed form."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import mipenal as mp

R = json.loads((Path(__file__).parents[1] / "reference" / "firth_answers.json").read_text())["firth"]


def separated(seed=0, n=60):
    """Nobody who is exposed has the event."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=n), "exposed": (np.arange(n) < 12) * 1, "site": np.arange(n) % 30})
    return table.assign(y=(rng.random(n) < special.expit(table.x)) * (1 - table.exposed))


def logistic(formula, data, **options):
    return mp.PooledGLM.from_formula(formula, data, family="binomial", **options)


def test_it_is_brglm2_on_separated_patients(pbc):
    patients = pbc[0].head(60).assign(known=lambda frame: frame.albumin / 10)
    formula = "I(status != 'censored') ~ I(edema == 'despite diuretics') + age + np.log(copper)"
    model = logistic(formula, patients, offset="known")
    with pytest.warns(mp.SeparationWarning, match=r"fit\(firth=True\)"):
        model.fit()
    res = model.fit(firth=True)
    assert_allclose([res.params, res.bse], [R["params"], R["bse"]], rtol=1e-6)


def test_a_table_of_two_by_two_gains_a_half_in_each_cell():
    table = separated()
    cells = pd.crosstab(table.exposed, table.y).to_numpy() + 0.5
    log_odds = np.log(cells[:, 1] / cells[:, 0])
    assert_allclose(logistic("y ~ exposed", table).fit(firth=True).params, [log_odds[0], np.diff(log_odds)[0]])


@pytest.mark.parametrize("seed", range(4))
def test_complete_separation_has_the_maximum_that_an_optimiser_finds(seed):
    x = np.random.default_rng(seed).normal(size=(15, 2))
    y = 1 * (x[:, 0] > x[:, 1])
    z = np.column_stack([np.ones(15), x])

    def objective(coef):
        risk = special.expit(z @ coef)
        information = z.T * (risk * (1 - risk)) @ z
        return np.logaddexp(0, z @ coef).sum() - y @ z @ coef - np.linalg.slogdet(information)[1] / 2

    res = mp.PooledGLM(y, x * [1000, 1], family="binomial").fit(firth=True)
    assert res.converged
    assert_allclose(res.params * [1, 1000, 1], optimize.minimize(objective, np.zeros(3), tol=1e-9).x, atol=1e-3)


def test_all_that_refits_the_model_keeps_the_correction(tmp_path):
    table = separated()
    gaps = table.drop(columns="site").assign(x=table.x.mask(table.index % 6 == 0))
    res = logistic("y ~ exposed + x", mp.impute(gaps, 3, rng=0))
    res = res.fit(firth=True)
    alone = logistic("y ~ exposed", table).fit(firth=True)
    assert f"{np.exp(alone.params['exposed']):.2f}" in str(res.report_table(unadjusted=True))
    assert "Firth" in str(res.report_table()) and "Biometrika. 1993" in res.methods_text()
    res.save(tmp_path / "firth")
    assert mp.load(tmp_path / "firth").validate(folds=3, repeats=1, rng=0).failed == 0


def test_its_predictions_are_judged_by_the_plain_likelihood():
    res = logistic("y ~ exposed + x", separated()).fit(firth=True)
    others = separated(seed=1, n=200)
    calibration = logistic("y ~ lp", others.assign(lp=special.logit(res.predict(others)))).fit()
    found = res.performance(others).summary_frame().iloc[:, 0]
    assert found["calibration_slope"] == pytest.approx(calibration.params["lp"])


def test_what_it_refuses():
    table = separated()
    with pytest.raises(ValueError, match="for logistic regression, not for probit"):
        logistic("y ~ x", table, link="probit").fit(firth=True)
    with pytest.raises(ValueError, match="no robust covariance"):
        logistic("y ~ x", table, groups="site").fit(firth=True)
    with pytest.raises(ValueError, match="collinear"):
        logistic("y ~ x + I(2 * x)", table).fit(firth=True)
    with pytest.raises(ValueError, match="Firth's estimates are not. Use D1"):
        logistic("y ~ x + exposed", table).fit(firth=True).wald_test_terms("D4")
    with pytest.warns(mp.SeparationWarning) as caught:
        logistic("y ~ exposed", table, groups="site").fit()
    assert "firth" not in str(caught[0].message)


def test_the_caution_about_knots_is_kept():
    table = separated(n=200).assign(dose=np.r_[np.arange(170) % 5, np.arange(5, 35)])
    with pytest.warns(mp.DataWarning, match="quantiles"):
        model = logistic("y ~ cr(dose, df=3, constraints='center')", table)
    assert "quantiles" in str(model.fit(firth=True).summary())


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", [1e7, 1e9, 1e11])
def test_a_rare_outcome_among_very_many_gains_half_an_event_in_each_cell(size, sign):
    rare, trials = np.array([0, 7]), size * np.array([3, 2])
    cells = pd.DataFrame({"x": [0, 1], "hits": rare if sign > 0 else trials - rare, "n": trials})
    res = logistic("hits ~ x", cells, trials="n").fit(firth=True)
    assert res.converged
    assert_allclose(res.params.cumsum(), sign * np.log((rare + 0.5) / (trials - rare + 0.5)), atol=1e-6)
