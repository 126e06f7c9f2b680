"""Overlapping blocks, against an objective that is written out from patsy's design matrices."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, CoxObjective, Objective, imputations, solve, survival_imputations, unit_deviance
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import mipenal as mp

Stacked, Grouped = mp.StackedElasticNet, mp.GroupedLasso
TERMS = "x1 * x2 * g + x3 * x4 + x1:x3 + x5"
SPLINE = "bs(w, knots=(1.5,), degree=1)"


def interacting(family="gaussian", **options):
    """Imputations in which x3 and x4 matter only through their product, and x1 by the level of g."""
    frames = imputations(family, **options)
    first = frames[0]
    eta = (first.x3 - 2) * (first.x4 - 2) / 15 + (first.x1 - 2) * (first.g == "c") - 0.3 * (first.x2 - 2)
    rng = np.random.default_rng(5)
    draws = {"gaussian": rng.normal(eta), "binomial": eta > rng.logistic(size=len(eta))}
    y = draws[family] if family in draws else rng.poisson(np.exp(np.tanh(eta)))
    return [frame.assign(y=1.0 * y) for frame in frames]


class Blocks:
    """Each penalised term's block: the map from its orthonormal coefficients to the columns, for each copy."""

    def __init__(self, objective, is_grouped=False, free=()):
        self.objective, self.is_grouped = objective, is_grouped
        self.centres = objective.w @ objective.x
        self.centres = self.centres if is_grouped else self.centres.mean(axis=0, keepdims=True)
        self.free = self.columns(free)
        self.maps, self.ranks = {}, {}
        for term in objective.terms:
            if term not in free:
                inside = [other for other in objective.terms if set(other.split(":")) <= set(term.split(":"))]
                self.maps[term] = [self.orthonormal(self.columns(inside), d) for d in range(len(self.centres))]
                unpenalised = len(self.columns(set(inside) & set(free)))
                self.ranks[term] = sum(basis.shape[1] - unpenalised for basis in self.maps[term])

    def columns(self, terms):
        return [j for term in terms for j in range(self.objective.terms[term].start, self.objective.terms[term].stop)]

    def orthonormal(self, columns, d):
        x = self.objective.x[[d]] if self.is_grouped else self.objective.x
        rows = (x - self.centres[d]) * np.sqrt(self.objective.w / len(x))[:, None]
        _, values, vectors = np.linalg.svd(rows[..., columns].reshape(-1, len(columns)), full_matrices=False)
        basis = np.zeros((x.shape[2], np.count_nonzero(values > 1e-9)))
        basis[columns] = (vectors[values > 1e-9] / values[values > 1e-9, None]).T
        return basis

    def optimum(self, alpha, mix=1.0, factor=None, adaptive=None):
        """The (m, n) linear predictor."""
        objective, copies = self.objective, len(self.centres)
        unpenalised = np.eye(len(objective.names))[:, [0, *self.free]]
        betas, penalty = [unpenalised @ cp.Variable(unpenalised.shape[1]) for _ in range(copies)], 0
        for term, maps in self.maps.items():
            coef = [cp.Variable(basis.shape[1]) for basis in maps]
            betas = [beta + basis @ part for beta, basis, part in zip(betas, maps, coef)]
            lasso = (adaptive or {}).get(term, 1) * self.ranks[term] ** 0.5 * cp.norm(cp.hstack(coef)) / copies
            penalty += (factor or {}).get(term, 1) * (mix * lasso + (1 - mix) / 2 * cp.sum_squares(cp.hstack(coef)))
        betas *= len(objective.x) // copies
        solve(objective.cvx_loss(betas) + alpha * penalty)
        return np.array([x @ beta.value for x, beta in zip(objective.x, betas)])

    def violation(self, betas, alpha):
        """No block's gradient may exceed its bound, and the fit must be a sum of steps down those that reach it."""
        betas = np.atleast_2d(betas)
        gradients = self.objective.gradients(betas)
        gradients = gradients if self.is_grouped else gradients.mean(axis=0, keepdims=True)
        worst, steps = np.abs(gradients[:, [0, *self.free]]).max(), [np.zeros(betas.shape)]
        for term, maps in self.maps.items():
            pulls = [basis.T @ gradient for basis, gradient in zip(maps, gradients)]
            excess = np.linalg.norm(np.concatenate(pulls)) - alpha * self.ranks[term] ** 0.5
            worst = max(worst, excess)
            if excess > -1e-4 * alpha:
                steps.append(np.array([-basis @ pull for basis, pull in zip(maps, pulls)]))
        penalised = np.setdiff1d(np.arange(1, betas.shape[1]), self.free)
        steps = np.array(steps)[..., penalised].reshape(len(steps), -1)
        return max(worst, alpha * nnls(steps.T, betas[:, penalised].ravel())[1])


def parts(objective, beta):
    """The standard deviation of what each term adds to its lower-order terms, taken from the highest order down."""
    x = objective.x.reshape(-1, len(beta))
    beta, sizes = np.array(beta), {}
    for term in sorted(objective.terms, key=lambda name: -name.count(":")):
        lower = [name for name in objective.terms if set(name.split(":")) < set(term.split(":"))]
        columns = [0, *(j for name in lower for j in range(len(beta))[objective.terms[name]])]
        effect = x[:, objective.terms[term]] @ beta[objective.terms[term]]
        explained = np.linalg.lstsq(x[:, columns], effect, rcond=None)[0]
        beta[columns] += explained
        sizes[term] = np.std(effect - x[:, columns] @ explained)
    return pd.Series(sizes)[list(objective.terms)]


def is_closed(selected, terms):
    return all(t in selected for s in selected for t in terms if set(t.split(":")) < set(s.split(":")))


@pytest.mark.parametrize(
    ("family", "mix", "keep", "free"),
    [
        ("gaussian", 1.0, [], []),
        ("gaussian", 0.0, ["x1"], ["x1"]),
        ("binomial", 0.5, ["g"], ["g"]),
        ("poisson", 1.0, ["x1:x2"], ["x1", "x2", "x1:x2"]),
    ],
)
def test_the_stacked_fit_matches_cvxpy(family, mix, keep, free):
    frames, formula = interacting(family, m=2), f"y ~ {TERMS} + {SPLINE} * x5"
    given, factor = {"weights": frames[0].w, "offset": frames[0].off}, {"x3": 2, "x3:x4": 0.5}
    model = Stacked.from_formula(formula, frames, family=family, keep=keep, penalty_factor=factor, **given)
    res = model.fit(hierarchy=True, alpha=0.05, L1_wt=mix)
    objective = Objective(formula, frames, family, **given)
    expected = Blocks(objective, free=free).optimum(0.05, mix, factor)
    assert_allclose(objective.x @ res.params.to_numpy(), expected, atol=2e-4)
    assert {"x3", "x4", "x3:x4", *free} <= set(res.selected) and is_closed(res.selected, objective.terms)
    for term, columns in objective.terms.items():
        assert res.params.iloc[columns].any() == (term in res.selected)


def test_the_grouped_fit_matches_cvxpy():
    frames = interacting(m=2)
    res = Grouped.from_formula(f"y ~ {TERMS}", frames, keep=["x2"]).fit(hierarchy=True, alpha=0.1)
    objective = Objective(f"y ~ {TERMS}", frames, "gaussian")
    fitted = np.einsum("dnp,dp->dn", objective.x, res.params_by_imputation)
    assert_allclose(fitted, Blocks(objective, is_grouped=True, free=["x2"]).optimum(0.1), atol=2e-4)


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize("cls", [Stacked, Grouped])
@pytest.mark.parametrize("family", [*FAMILIES, "cox"])
def test_a_path_meets_the_optimality_conditions(family, cls):
    if family == "cox":
        frames, terms = survival_imputations(m=2), "(x + z + u + g)**2"
        model = cls.from_formula(f"Surv(stop, dead) ~ {terms}", frames)
        objective = CoxObjective(terms, frames)
    else:
        frames = interacting(family, m=2)
        model = cls.from_formula(f"y ~ {TERMS}", frames, family=family)
        objective = Objective(f"y ~ {TERMS}", frames, family)
    path = model.fit_path(np.geomspace(0.3, 0.01, 12), hierarchy=True, tol=1e-9)
    coef = np.insert(path.params_by_imputation, 0, 0, axis=-1) if family == "cox" else path.params_by_imputation
    blocks = Blocks(objective, is_grouped=cls is Grouped)
    assert path.converged and np.count_nonzero(path.sizes[-1]) > 6
    for place in (5, 11):
        assert blocks.violation(coef[place], path.alphas[place]) < 1e-7
    assert blocks.violation(1.01 * coef[11], 0.01) > 1e-5


def moved(frames):
    """With other zero points, units and reference levels."""
    return [
        frame.assign(x1=frame.x1 + 300, x3=7 - frame.x3 / 10, g=frame.g.cat.reorder_categories(["c", "a", "b"]))
        for frame in frames
    ]


@pytest.mark.parametrize(
    ("cls", "options"),
    [
        (Stacked, {"tune": "min", "repeats": 2}),
        (Stacked, {"tune": "aic", "L1_wt": [0.5, 1]}),
        (Stacked, {"tune": "1se", "adaptive": True, "nested": True, "gamma": 1}),
        (Stacked, {"tune": "min", "penalty": "mcp"}),
        (Grouped, {"tune": "bic", "adaptive": True, "gamma": 1}),
        (Grouped, {"tune": "min", "penalty": "scad"}),
    ],
)
def test_no_zero_point_or_reference_level_matters(cls, options):
    frames = interacting(m=2)
    first, second = (
        cls.from_formula(f"y ~ {TERMS}", data).fit(hierarchy=True, folds=3, rng=0, tol=1e-7, **options)
        for data in (frames, moved(frames))
    )
    assert first.selected == second.selected and "x3:x4" in first.selected
    assert is_closed(first.selected, Objective(f"y ~ {TERMS}", frames, "gaussian").terms)
    assert_allclose(first.alpha, second.alpha, rtol=1e-5)
    assert_allclose(first.predict(), second.predict(), atol=1e-5)
    scores = [res.path.criterion if res.path.cv_mean is None else res.path.cv_mean for res in (first, second)]
    assert_allclose(scores[0][:40], scores[1][:40], rtol=1e-4)


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_tuning_curve_is_that_of_separate_fits(family):
    """The two folds differ only in their outcomes, so that a training set has the scaling of the whole."""
    frames = [pd.concat([frame, frame.assign(y=frame.y.to_numpy()[::-1])], ignore_index=True) for frame in
              interacting(family, m=2)]  # fmt: skip
    folds, alphas = np.arange(240) // 120, [0.1, 0.05, 0.03, 0.01]
    model = Stacked.from_formula(f"y ~ {TERMS}", frames, family=family)
    curve = model.fit(hierarchy=True, folds=folds, alphas=alphas, tol=1e-8).path.cv_mean
    deviances = []
    for fold in (0, 1):
        training = Stacked.from_formula(f"y ~ {TERMS}", [frame[folds != fold] for frame in frames], family=family)
        params = training.fit_path(alphas, hierarchy=True, tol=1e-8).params.to_numpy()
        held_out = Objective(f"y ~ {TERMS}", [frame[folds == fold] for frame in frames], family)
        deviances.append([unit_deviance(family, held_out.y, held_out.x @ beta).mean() for beta in params])
    assert_allclose(curve, np.mean(deviances, axis=0), rtol=1e-6)


def test_adaptive_weights_and_plots_use_what_a_term_adds_to_its_margins():
    frames = interacting(m=2)
    model, objective = Stacked.from_formula(f"y ~ {TERMS}", frames), Objective(f"y ~ {TERMS}", frames, "gaussian")
    first = model.fit(hierarchy=True, tune="aic")
    second = model.fit(hierarchy=True, tune="aic", adaptive=True, gamma=1)
    sizes = parts(objective, first.params)
    weights = 1 / (sizes + 1 / 240)
    assert_allclose(second.adaptive_weights, weights, rtol=1e-6)
    expected = Blocks(objective).optimum(second.alpha, adaptive=weights.to_dict())
    assert_allclose(objective.x @ second.params.to_numpy(), expected, atol=2e-4)

    def lines(data):
        path = Stacked.from_formula("y ~ x1 * x2", data).fit_path([0.1, 0.05, 0.01], hierarchy=True, tol=1e-9)
        return [line.get_ydata() for line in pickle.loads(pickle.dumps(path)).plot().axes[0].lines[:3]]

    assert_allclose(
        lines(frames), lines([frame.assign(x1=frame.x1 + 300, x2=frame.x2 - 300) for frame in frames]), atol=1e-7
    )


@pytest.mark.parametrize("mix", [1.0, 0.5])
def test_the_criteria_count_each_column_once(mix):
    frames, formula = interacting(m=1), "y ~ x1 * g + x3 * x4"
    res = Stacked.from_formula(formula, frames).fit(hierarchy=True, tune="aic", L1_wt=mix, alphas=[0.3, 1e-7])
    objective = Objective(formula, frames, "gaussian")
    params = res.path.params.to_numpy()
    squares = np.mean((objective.y - params @ objective.x[0].T) ** 2, axis=1)
    df, columns = (res.path.criterion - np.log(squares)) * 120 / 2, np.count_nonzero(params[:, 1:], axis=1)
    assert_allclose(df[1], 8, rtol=1e-5)
    assert df[0] == pytest.approx(columns[0]) if mix == 1 else 0.7 * columns[0] < df[0] < 0.99 * columns[0]


@pytest.mark.filterwarnings("ignore:.*(collinear|Constant|duplicates)")
@pytest.mark.parametrize("levels", [["a", "b", "c"], ["c", "b", "a"]])
def test_an_empty_cell_lowers_the_rank(levels):
    frames = [
        frame.assign(h=np.where((frame.w > 1.5) & (frame.g != "a"), "v", "u"), g=frame.g.cat.reorder_categories(levels))
        for frame in interacting(m=2)
    ]
    frames = [frame.assign(y=frame.y + 2 * ((frame.h == "v") & (frame.g == "b"))) for frame in frames]
    res = Stacked.from_formula("y ~ g * h + x2", frames).fit(hierarchy=True, alpha=0.05)
    objective = Objective("y ~ g * h + x2", frames, "gaussian")
    blocks = Blocks(objective)
    assert blocks.ranks["g:h"] == 4 and "g:h" in res.selected
    assert_allclose(objective.x @ res.params.to_numpy(), blocks.optimum(0.05), atol=2e-4)


@pytest.mark.filterwarnings("ignore:.*(collinear|Constant|duplicates)")
@pytest.mark.parametrize("zero", [0, 5])
def test_a_product_that_adds_nothing_stays_out(zero):
    """Only smokers have packs, so the product is packs again, or a combination of the two."""
    table = interacting(m=1)[0].assign(smoker=lambda f: 1.0 * (f.x1 > 2), packs=lambda f: f.smoker * f.w + zero)
    table["y"] += table.packs + table.smoker
    factor = {"smoker:packs": 0.1}
    res = Stacked.from_formula("y ~ smoker * packs", table, penalty_factor=factor).fit(hierarchy=True, alpha=0.05)
    assert res.selected == ["smoker", "packs"]
    assert_allclose(res.predict(), Stacked.from_formula("y ~ smoker + packs", table).fit(alpha=0.05).predict())


@pytest.mark.filterwarnings("ignore:.*(collinear|duplicates)")
def test_of_two_equal_blocks_the_first_is_taken():
    table = interacting(m=1)[0].assign(twin=lambda f: 2 * f.x3)
    res = Stacked.from_formula("y ~ (x3 + twin) * x4", table).fit(hierarchy=True, alpha=0.01)
    assert res.selected == ["x3", "x4", "x3:x4"]


def test_a_main_effect_that_strata_absorb_leaves_no_zero_point():
    frames = survival_imputations(m=2)
    first, second = (
        Stacked.from_formula("Surv(stop, dead) ~ x * C(arm) + z", data, strata="arm").fit(hierarchy=True, alpha=0.005)
        for data in (frames, [frame.assign(x=frame.x + 50) for frame in frames])
    )
    assert "x:C(arm)" in first.selected
    assert_allclose(first.params, second.params, atol=1e-7)


def test_without_interactions_nothing_changes():
    model = Stacked.from_formula("y ~ x1 + x2 + g", interacting())
    res = model.fit(hierarchy=True, rng=0)
    assert res.params.equals(model.fit(rng=0).params) and "Hastie" not in res.methods_text()


def test_a_formula_that_lacks_a_main_effect_is_named():
    frames, formula = interacting(m=2), "y ~ x3 + x3:x4 + g + g:x1"
    res = Stacked.from_formula(formula, frames).fit(hierarchy=True, alpha=0.05)
    objective = Objective(formula, frames, "gaussian")
    assert Blocks(objective).violation(res.params.to_numpy(), 0.05) < 1e-7
    assert "which lacks 'x4', 'x1'" in " ".join(str(res.summary()).split()).replace(" and ", ", ")
    assert "as far as they were candidates" in res.methods_text()


def test_what_the_results_say(tmp_path):
    frames = [frame.assign(x3=frame.x3 - 2, x4=frame.x4 - 2) for frame in interacting(m=2)]
    model = Stacked.from_formula("y ~ x3 * x4 + x5", frames)
    assert "hierarchy=True" in str(model.fit(alpha=0.25).summary())
    assert "keep=" in str(mp.StackedSLOPE.from_formula("y ~ x3 * x4 + x5", frames).fit(alpha=0.15).summary())
    res = model.fit(alpha=0.25, hierarchy=True)
    res.save(tmp_path / "fit", remove_data=True)
    for each in (res, mp.load(tmp_path / "fit")):
        assert each.selected == ["x3", "x4", "x3:x4"]
        assert "hierarchical" in str(each.summary()) and "lower-order" not in str(each.summary())
        assert "(Lim and Hastie, 2015). So it could enter the model only together with them." in each.methods_text()
    expected = np.mean([smf.ols("y ~ x3 * x4", frame).fit().params for frame in frames], axis=0)
    assert_allclose(res.refit().params, expected)
    with pytest.raises(TypeError, match="hierarchy"):
        model.fit(hierarchy="strong")


def test_the_weak_end_of_a_path_takes_few_sweeps(monkeypatch):
    """Sweeps alone, which hand a main effect from block to block, would need thousands."""
    monkeypatch.setattr("mipenal.solvers.penalties.MAX_SWEEPS", 100)
    terms = " + ".join(f"x{j + 1}" for j in range(12))
    model = Stacked.from_formula(f"y ~ ({terms})**2", imputations(n=400, m=1, p=12))
    assert model.fit_path(hierarchy=True).converged


def test_a_wide_cross_validation_ends_past_its_best():
    terms = " + ".join(f"x{j + 1}" for j in range(14))
    model = Stacked.from_formula(f"y ~ ({terms})**2", imputations(n=200, m=1, p=14))
    res = model.fit(hierarchy=True, folds=3, rng=0)
    whole = model.fit(hierarchy=True, folds=3, rng=0, alphas=np.geomspace(1, 1e-3, 100)[:80] * res.path.alphas[0])
    assert len(res.path.alphas) < 80 and res.alpha == pytest.approx(whole.alpha)


def test_the_margins_of_a_kept_interaction_are_reported_as_kept(tmp_path):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(200, 6)), columns=[*"abcdef"])
    model = Stacked.from_formula(
        "y ~ a * b + c + d + e + f", table.assign(y=table.a + rng.normal(size=200)), keep="a:b"
    )
    model.fit(hierarchy=True, alpha=1e-3).save(tmp_path / "fit")
    res = mp.load(tmp_path / "fit")
    summary = " ".join(str(res.summary()).split())
    assert "Kept regardless: a, b, a:b." in summary
    assert "among 4 candidates, pure noise" in summary  # the effect of a is no credit to the selection
    assert "The candidates were c, d, e and f." in str(res.methods_text())
