"""An ordinal outcome in every selector: optimality from the definition, tuning, and the rest of the results."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import Objective, solve, subgradient_gap
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import root
from scipy.special import expit, logit
from sklearn.isotonic import isotonic_regression
from statsmodels.miscmodels.ordinal_model import OrderedModel

import mipenal as mp
from mipenal.fitting.notes import Notes
from mipenal.selectors.resampled.votes import VotingOptions, make_resampler

N = 120
FORMULA = "y ~ x + z + u + g"


def imputations():
    """Gaps in a predictor and in the outcome."""
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(N, 4)), columns=["x", "z", "u", "off"])
    frame = frame.assign(x=2 * frame.x + 10, off=frame.off / 3, g=rng.choice(list("abc"), N), w=rng.uniform(0.5, 2, N))
    latent = 0.8 * (frame.x - 10) - frame.z + 0.5 * (frame.g == "b")

    def filled():
        noise = np.where(np.arange(N) < 10, rng.logistic(size=N), np.random.default_rng(4).logistic(size=N))
        z = frame.z.mask(np.arange(N) % 6 == 0, frame.z + rng.normal(size=N))
        return frame.assign(z=z, y=np.digitize(latent + noise, [-1.5, 0, 2]))

    return [filled() for _ in range(3)]


FRAMES = imputations()


class OrdinalObjective(Objective):
    """From the differences of cumulative probabilities. Coefficients begin with a zero, in an intercept's place."""

    def __init__(self, formula=FORMULA, frames=FRAMES, weights=None, offset=None):
        super().__init__(formula, frames, "ordinal", weights, offset)
        self.y = self.y.astype(int)

    def eta(self, betas):
        return np.einsum("dnp,dp->dn", self.x, np.broadcast_to(betas, (len(self.x), len(self.names)))) + self.offset

    @staticmethod
    def terms_at(thresholds, y, eta):
        """Each row's probability, and the slopes of its loss in the lower threshold and against the upper one."""
        bounds = np.concatenate([[-np.inf], thresholds, [np.inf]])
        lower, upper = expit(bounds[y] - eta), expit(bounds[y + 1] - eta)
        return upper - lower, lower * (1 - lower) / (upper - lower), upper * (1 - upper) / (upper - lower)

    def thresholds(self, y, eta, w):
        y, eta, w = (np.broadcast_to(values, y.shape).ravel() for values in (y, eta, w))

        def score(thresholds):
            _, lower, upper = self.terms_at(thresholds, y, eta)
            return np.bincount(y, w * upper)[:-1] - np.bincount(y, w * lower)[1:]

        start = eta.mean() + logit(np.cumsum(np.bincount(y))[:-1] / len(y)) * np.sqrt(1 + eta.var() / 3)
        return root(score, start, tol=1e-13).x

    def gradients(self, betas):
        """One row of coefficients has one set of thresholds, and several have one each."""
        eta = self.eta(betas)
        parts = [slice(None)] if np.ndim(betas) == 1 else [slice(d, d + 1) for d in range(len(eta))]
        slopes = np.empty(eta.shape)
        for part in parts:
            _, lower, upper = self.terms_at(self.thresholds(self.y[part], eta[part], self.w), self.y[part], eta[part])
            slopes[part] = upper - lower
        return np.einsum("dnp,dn->dp", self.x, slopes * self.w)

    def deviance(self, beta, training=slice(None), scored=slice(None)):
        eta = self.eta(beta)
        thresholds = self.thresholds(self.y[:, training], eta[:, training], self.w[training])
        return -2 * np.log(self.terms_at(thresholds, self.y, eta)[0][:, scored]).mean()


def with_zero(params):
    return np.insert(np.asarray(params), 0, 0, axis=-1)


def model(cls=mp.StackedElasticNet, formula=FORMULA, data=FRAMES, **options):
    return cls.from_formula(formula, data, family="ordinal", **options)


WEIGHTED = OrdinalObjective(weights=FRAMES[0].w, offset=FRAMES[0].off)
PLAIN = OrdinalObjective()


@pytest.mark.parametrize("mix", [1.0, 0.5])
def test_the_elastic_net_meets_the_kkt_conditions(either_solver, mix):
    res = model(weights="w", offset="off", keep=["z"], penalty_factor={"g": 0.5}).fit(alpha=0.08 / mix, L1_wt=mix)
    beta = with_zero(res.params)
    assert WEIGHTED.stacked_violation(beta, 0.08 / mix, mix, {"z": 0, "g": 0.5}) < 1e-8
    assert res.params.u == 0 and res.params.x > 0
    assert_allclose(res.thresholds.estimate, WEIGHTED.thresholds(WEIGHTED.y, WEIGHTED.eta(beta), WEIGHTED.w), atol=1e-8)


def test_a_whole_path_meets_them(either_solver):
    path = model().fit_path()
    coef = with_zero(path.params_by_imputation[:, 0])
    assert not coef[0].any() and coef[1].any()
    for alpha, beta in list(zip(path.alphas, coef))[::24]:
        assert PLAIN.stacked_violation(beta, alpha) <= 1.5e-5 * path.alphas[0]


def test_the_slopes_and_thresholds_are_those_of_cvxpy():
    res = model(formula="y ~ x + z + u", data=FRAMES[:1]).fit(alpha=0.05)
    x, y = FRAMES[0][["x", "z", "u"]].to_numpy(), FRAMES[0].y.to_numpy()
    beta, cuts = cp.Variable(3), cp.Variable(3)
    loss = cp.sum(cp.logistic(x[y < 3] @ beta - cuts[y[y < 3]]))
    loss += cp.sum(cp.logistic(cuts[y[y > 0] - 1] - x[y > 0] @ beta))
    loss -= np.bincount(y)[1:3] @ cp.log(1 - cp.exp(-cp.diff(cuts)))
    solve(loss / N + 0.05 * x.std(axis=0) @ cp.abs(beta))
    assert_allclose(res.params, beta.value, atol=1e-5)
    assert_allclose(res.thresholds.estimate, cuts.value, atol=1e-4)


def test_the_grouped_lasso_has_thresholds_for_each_imputation(either_solver):
    betas = with_zero(model(mp.GroupedLasso, weights="w", offset="off").fit(alpha=0.06).params_by_imputation)
    gradient = WEIGHTED.gradients(betas)
    for term, columns in WEIGHTED.terms.items():
        roots = [WEIGHTED.root(term, d) for d in range(3)]
        g = np.array([np.linalg.solve(factor.T, row[columns]) for factor, row in zip(roots, gradient)])
        b = np.array([factor @ beta[columns] for factor, beta in zip(roots, betas)])
        assert subgradient_gap(g, b, 0.06 * np.sqrt(b.size)) < 1e-8
    assert not betas[:, 1:].all() and betas[:, 3].std() > 0


def test_slope_is_a_fixed_point_of_its_proximal_step():
    formula, lambdas = "y ~ x + z + u + off", np.array([2, 1.5, 1, 0.5])
    res = model(mp.StackedSLOPE, formula).fit(alpha=0.06, lambdas=lambdas)
    objective = OrdinalObjective(formula)
    sd = objective.x[..., 1:].std(axis=(0, 1))
    coef = res.params.to_numpy() * sd
    moved = coef - objective.gradients(with_zero(res.params)).mean(axis=0)[1:] / sd
    order = np.argsort(-np.abs(moved))
    shrunk = isotonic_regression(np.abs(moved[order]) - 0.06 * lambdas, y_min=0, increasing=False)
    assert_allclose(coef[order], np.sign(moved[order]) * shrunk, atol=1e-8)
    assert coef.any()


@pytest.mark.parametrize("penalty", ["scad", "mcp"])
def test_a_concave_penalty_ends_at_the_maximum_of_its_terms(penalty):
    res = model(formula="y ~ x + z + u").fit(alpha=0.1, penalty=penalty)
    stacked = model(mp.PooledGLM, "y ~ x + z", pd.concat(FRAMES, ignore_index=True)).fit()
    assert_allclose(res.params[["x", "z"]], stacked.params, atol=1e-6)
    assert_allclose(res.thresholds.estimate, stacked.thresholds.estimate, atol=1e-5)


def without(rows, alpha, frames=FRAMES):
    """The lasso of x and u without some rows, on the scale of all rows."""
    training = [frame[~rows] for frame in frames]
    factor = dict(frames[0][["x", "u"]].std(ddof=0) / training[0][["x", "u"]].std(ddof=0))
    return model(formula="y ~ x + u", data=training, penalty_factor=factor).fit(alpha=alpha)


def test_held_out_rows_are_scored_with_the_thresholds_of_the_training_rows():
    alphas, folds = np.array([0.2, 0.01]), np.arange(N) % 3
    res = model(formula="y ~ x + u").fit(alphas=alphas, folds=folds, tol=1e-9)
    objective = OrdinalObjective("y ~ x + u")
    expected = [
        np.mean(
            [objective.deviance(with_zero(without(folds == k, a).params), folds != k, folds == k) for k in range(3)]
        )
        for a in alphas
    ]
    assert_allclose(res.path.cv_mean, expected, atol=1e-7)


@pytest.mark.parametrize("lone", [-1, 1.5, 4])
def test_a_level_of_one_fold_is_not_scored(lone):
    folds = np.arange(N) % 2
    frame = FRAMES[0].assign(y=np.where(np.arange(N) == 0, lone, FRAMES[0].y))
    with pytest.warns(mp.DataWarning, match="fold"):
        res = model(formula="y ~ x + u", data=frame).fit(alphas=[0.2, 0.01], folds=folds, tol=1e-9)
    total = 0
    for k in range(2):
        scored = frame[(folds == k) & (frame.y != lone)]
        chances = without(folds == k, 0.01, [frame]).predict(scored)
        total -= 2 * np.log([chances.loc[i, y] for i, y in scored.y.items()]).sum()
    assert_allclose(res.path.cv_mean[1], total / N, atol=1e-7)


def test_resamples_may_lack_a_level():
    frame = FRAMES[0].assign(y=np.where(np.arange(N) == 0, 4, FRAMES[0].y))
    with pytest.warns(mp.DataWarning, match="only one fold has the level '4'"):
        model(mp.SeparateLasso, "y ~ x + u", frame).fit(folds=2, rng=0)
    resampler = make_resampler(
        model(formula="y ~ x + u", data=frame)._core.design, Notes(), VotingOptions(tune="min"), 2
    )
    lacking = resampler.lasso(0, 1.0 * (frame.y < 4).to_numpy(), np.arange(N) % 2, refit=True)
    terms = ["x", "u"][: lacking.chosen.sum()]
    expected = model(mp.PooledGLM, f"y ~ {' + '.join(terms)}", frame[1:]).fit().params
    assert_allclose(lacking.coef[: len(terms)], expected, atol=1e-6)


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
@pytest.mark.parametrize("cls", [mp.BootstrapLasso, mp.MIRL])
def test_samples_that_lack_a_level_are_counted(cls, family):
    frame = FRAMES[0].assign(y=np.where(np.arange(N) == 0, 4, FRAMES[0].y))
    with pytest.warns(mp.DataWarning, match=r"[1-3] of 4 samples lacked a level of the outcome \('4'\)"):
        res = cls.from_formula("y ~ x", frame, family=family).fit(bootstraps=4, threshold=0.5, folds=2, rng=0)
    assert "samples lacked a level" in " ".join(str(res.summary()).split())


def test_a_lone_level_is_named_in_any_repeat():
    stack = model(data=FRAMES[0])._core.design.stack
    even = np.arange(N) % 2
    with pytest.warns(mp.DataWarning, match="only one fold has the level '3' in 1 of 2 repeats"):
        Notes().lone_levels(stack, [even, np.where(FRAMES[0].y == 3, 0, even)])


def test_reversing_the_levels_only_flips_the_signs_of_a_tuned_fit():
    outcomes = "y", f"C(y, levels={np.unique(model().data[0].y).tolist()[::-1]})"
    fits = [model(formula=f"{y} ~ x + z + u").fit(alphas=[0.2, 0.05, 0.01], folds=3, rng=0) for y in outcomes]
    assert_allclose(fits[0].folds, fits[1].folds)
    assert_allclose(fits[0].path.cv_mean, fits[1].path.cv_mean, rtol=1e-5)
    assert_allclose(fits[0].params, -fits[1].params, atol=1e-5)


def test_imputations_must_agree_on_the_order_of_the_levels():
    orders = [[0, 1, 2, 3], [0, 2, 1, 3]]
    frames = [frame.assign(y=pd.Categorical(frame.y, order, ordered=True)) for frame, order in zip(FRAMES, orders)]
    with pytest.raises(ValueError, match="disagree on the order"):
        model(formula="y ~ x", data=frames).fit(alpha=0.1)
    stated = model(formula="C(y, levels=[0, 1, 2, 3]) ~ x", data=frames).fit(alpha=0.1)
    assert_allclose(stated.params, model(formula="y ~ x", data=FRAMES[:2]).fit(alpha=0.1).params)


def test_folds_have_like_shares_of_each_level():
    counts = pd.crosstab(model(data=FRAMES[0]).fit(alphas=[0.2, 0.1], folds=5, rng=0).folds, FRAMES[0].y)
    assert (counts.max() - counts.min()).max() <= 1


def test_bic_is_that_of_the_likelihood():
    res = model().fit(tune="bic", alphas=np.geomspace(0.4, 0.01, 4), tol=1e-9)
    coef = with_zero(res.path.params_by_imputation[:, 0])
    bic = np.array([PLAIN.deviance(beta) + np.log(N) * np.count_nonzero(beta) / N for beta in coef])
    assert_allclose(res.path.criterion, bic, atol=1e-8)


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_other_links_meet_the_kkt_conditions_of_statsmodels(link):
    frame = FRAMES[0]
    res = model(formula="y ~ x + z + u", data=frame, link=link).fit(alpha=0.1)
    x = frame[["x", "z", "u"]]
    peer = OrderedModel(frame.y, x, distr=stats.norm if link == "probit" else stats.gumbel_l)
    first, *_ = cuts = res.thresholds.estimate.to_numpy()
    score = peer.score(np.array([*res.params, first, *np.log(np.diff(cuts))])) / N
    assert_allclose(score[:2] / x.std(ddof=0)[:2], [0.1, -0.1], atol=1e-6)
    assert res.params.u == 0 and abs(score[2]) < 0.1 * x.u.std(ddof=0)
    assert_allclose(score[3:], 0, atol=1e-6)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_the_hessian_is_the_slope_of_the_profile_gradient(link):
    """Also where an imputation lacks a level."""
    frames = [FRAMES[0].assign(y=FRAMES[0].y.replace(1, 2)), *FRAMES[1:]]
    apart = model(data=frames, weights="w", link=link)._core.design.stack
    for stack in (apart, apart.merged()):
        coef = np.random.default_rng(0).normal(size=(stack.width, stack.copies))
        moves = 1e-5 * np.eye(stack.width)[..., None]
        up, down = (
            stack.family.gradients(stack, coef + move, np.full(stack.width, -1), stack.table)
            for move in (moves, -moves)
        )
        assert_allclose(stack.family.hessians(stack, coef, -1), (up.gradient - down.gradient).T / 2e-5, atol=1e-8)


def test_two_levels_give_the_logistic_lasso():
    frames = [frame.assign(y=frame.y // 2) for frame in FRAMES]
    options = {"alphas": [0.1, 0.03], "folds": np.arange(N) % 3, "tol": 1e-9, "tune": "min"}
    res = model(data=frames).fit(**options)
    logistic = mp.StackedElasticNet.from_formula(FORMULA, frames, family="binomial").fit(**options)
    assert_allclose(res.path.cv_mean, logistic.path.cv_mean, atol=1e-7)
    assert_allclose([-res.thresholds.estimate.iloc[0], *res.params], logistic.params, atol=1e-7)


SHORT = {"alphas": [0.3, 0.1, 0.03], "folds": 3, "tune": "min"}
SELECTORS = {
    "aic": (mp.StackedElasticNet, SHORT | {"tune": "aic", "L1_wt": [0.5, 1], "folds": 5}),
    "nested": (mp.StackedElasticNet, SHORT | {"adaptive": True, "nested": True, "downweight_missing": True}),
    "relaxed": (mp.StackedElasticNet, SHORT | {"relax": True, "repeats": 2, "hierarchy": True}),
    "grouped bic": (mp.GroupedLasso, {"tune": "bic", "alphas": SHORT["alphas"]}),
    "slope": (mp.StackedSLOPE, SHORT),
    "forward": (mp.MIStepwise, {}),
    "backward D3": (mp.MIStepwise, {"direction": "backward", "test": "D3"}),
    "double": (mp.DoubleSelection, {"folds": 2}),
    "mig": (mp.MiG, {}),
    "separate": (mp.SeparateLasso, {"folds": 2}),
    "bootstrap": (mp.BootstrapLasso, {"bootstraps": 2, "folds": 2}),
    "mirl": (mp.MIRL, {"bootstraps": 1, "folds": 2, "threshold": 0.3}),
}


@pytest.mark.parametrize("name", SELECTORS)
def test_every_selector_predicts_a_column_for_each_level(name):
    cls, options = SELECTORS[name]
    res = model(cls, "y ~ x + z + u + x:u").fit(rng=0, **options)
    assert "x" in res.selected and res.converged
    new = FRAMES[0].head()
    eta = new.assign(**{"x:u": new.x * new.u})[res.params.index] @ res.params
    cumulative = expit(res.thresholds.estimate.to_numpy() - eta.to_numpy()[:, None])
    expected = np.diff(cumulative, prepend=0, append=1)
    assert_allclose(res.predict(new), expected, atol=1e-12)
    assert list(res.predict(new).columns) == [0, 1, 2, 3]
    assert res.thresholds.index.equals(res.refit().thresholds.index)
    if cls in (mp.MIStepwise, mp.MiG, mp.DoubleSelection):
        assert_allclose(res.thresholds.estimate, res.refit().thresholds.estimate, atol=1e-6)
    summary = str(res.summary())
    if cls is not mp.DoubleSelection:  # which lists each term's own test, and no model
        printed = summary.split("Threshold 0|1")[1].split()[0]
        assert_allclose(float(printed), res.thresholds.estimate.iloc[0], rtol=1e-3)
    res = pickle.loads(pickle.dumps(res))
    res.remove_data()
    assert_allclose(res.predict(new), expected, atol=1e-12)
    assert str(res.summary()) == summary


def test_abslope_refuses_and_other_outcomes_have_no_thresholds():
    with pytest.raises(ValueError, match="aussian"):
        model(mp.ABSLOPE).fit()
    with pytest.raises(AttributeError, match="ordinal"):
        _ = mp.StackedElasticNet.from_formula(FORMULA, FRAMES).fit(alpha=0.1).thresholds


@pytest.mark.parametrize("cls", [mp.MiG, mp.MIStepwise, mp.StackedElasticNet])
def test_a_model_without_any_column_predicts_the_shares_of_the_levels(cls):
    """Each level has the same values of x. With no intercept either, the kernels get a table of no columns."""
    table = pd.DataFrame({"x": np.tile(np.arange(10.0), 6), "y": np.repeat([0, 1, 1, 2, 2, 2], 10)})
    res = cls.from_formula("y ~ x + I(x**2)", table, family="ordinal").fit(rng=0)
    assert res.selected == []
    assert_allclose(res.predict(table.head(1)), [[1 / 6, 2 / 6, 3 / 6]], atol=1e-7)
