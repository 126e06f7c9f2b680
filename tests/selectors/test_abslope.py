import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, simulate
from scipy import integrate
from sklearn.covariance import ledoit_wolf

import mipenal as mp
from mipenal._kernels.normal import fill_gaps
from mipenal.solvers import saem as abslope


def sparse_table(seed=0, n=100, p=40, missing=0.1):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.standard_normal((n, p)) + 0.7 * rng.standard_normal((n, 1))).add_prefix("x")
    return x.mask(rng.random(x.shape) < missing).assign(y=5 + x.x0 - x.x1 + 2 * x.x2 + rng.standard_normal(n))


def test_the_law_of_the_gaps_is_gaussian_conditioning():
    rng = np.random.default_rng(0)
    cov, beta, sigma, y = np.cov(rng.standard_normal((6, 9))), rng.standard_normal(6), 0.7, 1.3
    joint = np.block([[cov, (cov @ beta)[:, None]], [cov @ beta, beta @ cov @ beta + sigma**2]])
    gap, row = np.array([1, 0, 1, 0, 0, 1, 0], bool), np.append(rng.standard_normal(6), y)
    slopes = joint[gap][:, ~gap] @ np.linalg.inv(joint[~gap][:, ~gap])
    x, normal = np.tile(row[:6], (4, 1)), np.append(np.zeros(3), np.eye(3))
    precision = abslope.precision_of(cov) + np.outer(beta, beta) / sigma**2
    fill_gaps(x, np.tile(gap[:6], (4, 1)).view(np.uint8), precision, beta / sigma**2, np.full(4, y), normal)
    np.testing.assert_allclose(x[0, gap[:6]], slopes @ row[~gap])
    moves = (x[1:] - x[0])[:, gap[:6]]
    np.testing.assert_allclose(moves.T @ moves, joint[gap][:, gap] - slopes @ joint[~gap][:, gap])


@pytest.mark.parametrize("shape", [(50, 8), (20, 60)])
def test_shrinkage_matches_scikit_learn(shape):
    x = np.random.default_rng(0).standard_normal(shape).cumsum(axis=1)
    np.testing.assert_allclose(abslope.shrunk_covariance(x - x.mean(axis=0)), ledoit_wolf(x)[0])


@pytest.mark.parametrize(("shape", "rate"), [(1, 0), (3.5, 1e-9), (11, 9), (11, 300), (400, 5), (3000, 2900)])
def test_the_cut_gamma_distribution(shape, rate):
    c = np.linspace(1e-9, 1, 400_001)
    log_density = (shape - 1) * np.log(c) - rate * c
    density = np.exp(log_density - log_density.max())
    mean = integrate.simpson(c * density, x=c) / integrate.simpson(density, x=c)
    assert abslope.cut_gamma_mean(shape, rate) == pytest.approx(mean, rel=1e-7)
    rng = np.random.default_rng(0)
    draws = np.array([abslope.cut_gamma_draw(shape, rate, rng) for _ in range(1000)])
    assert abs(draws.mean() - mean) < 4 * draws.std() / 1000**0.5 and draws.max() <= 1


@pytest.mark.parametrize("method", ["slobe", "saem"])
@pytest.mark.parametrize("p", [40, 150])
def test_signals_are_found_in_the_units_of_the_data(method, p):
    table = sparse_table(p=p)
    table = table.assign(x0=table.x0 * 1000 + 1e5)
    res = mp.ABSLOPE.from_formula("y ~ .", table).fit(method=method, maxiter=100, m=3, rng=0)
    assert {"x0", "x1", "x2"} <= set(res.selected) and len(res.selected) <= 6
    np.testing.assert_allclose(res.params[["x0", "x1", "x2"]], [1e-3, -1, 2], rtol=0.3)
    assert 0.75 < res.sigma < 1.3 and res.selection_probability.x2 > 0.99 and res.trace.sigma.iloc[-1] == res.sigma
    assert abs(res.predict().mean() - table.y.mean()) < 0.2 and res.refit().m == 3
    assert "a target, not a guarantee" in " ".join(str(res.summary()).split())


def test_slobe_ends_at_a_fixed_point_of_its_equations():
    table = sparse_table(missing=0)
    res = mp.ABSLOPE.from_formula("y ~ .", table).fit(tol=1e-8, rng=0)
    x = table.drop(columns="y")
    beta, gamma = res.params[1:] * x.std(ddof=0) * 10, res.selection_probability
    theta, c = res.trace.iloc[-1][["sparsity", "c"]]
    weight, lam = 1 - (1 - c) * gamma, abslope.special.ndtri(1 - np.arange(1, 41) * 0.1 / 80)
    own = lam[(weight * beta.abs()).rank(ascending=False, method="first").astype(int) - 1]
    odds = theta * c / (1 - theta) * np.exp((1 - c) * beta.abs() * own / res.sigma)
    np.testing.assert_allclose(gamma, odds / (1 + odds), atol=1e-4)
    residual, cost = table.y - res.predict(), (weight * beta.abs()) @ own
    assert res.sigma == pytest.approx((cost + np.sqrt(cost**2 + 400 * residual @ residual)) / 200)
    pull = residual @ x / (x.std(ddof=0) * 10)
    np.testing.assert_allclose(pull[beta != 0], (res.sigma * weight * own * np.sign(beta))[beta != 0], rtol=1e-4)
    assert theta == pytest.approx((1 + gamma.sum()) / 51)


def test_imputations_count_as_missing_again():
    table = sparse_table(p=8)
    fits = [
        mp.ABSLOPE.from_formula("y ~ .", d).fit(sigma=1, rng=0) for d in (table, list(mp.impute(table, m=12, rng=0)))
    ]
    np.testing.assert_allclose(fits[0].params, fits[1].params, atol=1e-6)
    assert fits[0].sigma == 1


def test_new_gaps_get_their_conditional_mean():
    table = sparse_table(n=300, p=6, missing=0)
    res, new = mp.ABSLOPE.from_formula("y ~ .", table).fit(rng=0), sparse_table(1, n=5, p=6, missing=0)
    x = table.drop(columns="y")
    cov = pd.DataFrame(ledoit_wolf((x - x.mean()) / x.std())[0], x.columns, x.columns)
    seen = ["x0", "x1", "x4", "x5"]
    guess = ((new - x.mean()) / x.std())[seen] @ np.linalg.solve(cov.loc[seen, seen], cov.x2[seen])
    assert "x3" not in res.selected
    expected = res.predict(new.assign(x2=x.x2.mean() + x.x2.std() * guess))
    np.testing.assert_allclose(res.predict(new.assign(x2=np.nan).drop(columns="x3")), expected)


def test_complete_factors_and_kept_terms():
    frames, table = simulate(n=300)
    table = table.assign(g=frames[0].g.where(table.g.isna(), table.g), z=frames[0].x3)
    a, b = (
        mp.ABSLOPE.from_formula(f"y ~ x1 + x2 + x4 + x5 + bs(z, df=3) + {g}", table, keep="x5", offset="off").fit(rng=0)
        for g in ("g", "C(g, Treatment('c'))")
    )
    assert {"g", "x1", "x2", "x5"} <= set(a.selected) and a.params["g[T.c]"] > 0.7
    np.testing.assert_allclose(a.predict(table), b.predict(), atol=1e-4)
    complete = table.dropna()
    np.testing.assert_allclose(a.predict(table)[complete.index], a.predict(complete))


def test_what_does_not_fit_the_model_is_refused():
    frames, table = simulate()
    for data, formula, family, message in [
        (table, FORMULA, "gaussian", "factor.*'g'"),
        (frames, FORMULA, "gaussian", "factor.*'g'"),
        (table, "y ~ bs(x1, df=3)", "gaussian", "spline"),
        (table, "x1 ~ x2", "gaussian", "'x1' is missing"),
        (table, "y ~ x1", "poisson", "only the gaussian"),
    ]:
        with pytest.raises(ValueError, match=message):
            mp.ABSLOPE.from_formula(formula, data, family=family)
    with pytest.raises(ValueError, match="those of 'z' do not vary"):
        mp.ABSLOPE.from_formula("y ~ x1 + z", [f.assign(z=f.w + d) for d, f in enumerate(frames)]).fit()
    with pytest.warns(mp.ConvergenceWarning, match="did not converge"):
        assert not mp.ABSLOPE.from_formula("y ~ x1 + x2", table).fit(maxiter=2, rng=0).converged


def test_predictions_do_not_depend_on_a_seed_when_the_imputations_are_ours():
    table = sparse_table(p=6)
    res = mp.ABSLOPE.from_formula("y ~ .", mp.impute(table, m=2, rng=0)).fit(rng=0)
    np.testing.assert_allclose(res.predict(table, rng=5), mp.ABSLOPE.from_formula("y ~ .", table).fit(rng=0).predict())
