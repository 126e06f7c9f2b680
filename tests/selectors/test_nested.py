"""Nested adaptive weights and repeated cross-validation, against fits of each training set on its own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, xlogy
from statsmodels.duration.hazard_regression import PHReg

import mipenal as mp
from mipenal.design.design import Design

Stacked = mp.StackedElasticNet
N = 150
FOLD = np.arange(N) % 3
TERMS = "x0 + x1 + x2 + x3 + arm"


def imputations(family, m=2, seed=0):
    """A plain list, whose imputations differ in a tenth of the cells of x1."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(N, 4)), columns=["x0", "x1", "x2", "x3"])
    eta = (table.x0 - 0.6 * table.x1).to_numpy()
    table["y"] = {
        "gaussian": 50 + eta + rng.normal(size=N),
        "binomial": rng.binomial(1, expit(1.5 * eta)),
        "poisson": rng.poisson(np.exp(0.6 * eta)),
        "cox": rng.binomial(1, 0.8, N),
    }[family]
    table["time"] = rng.exponential(np.exp(-eta))
    table["arm"] = rng.choice(list("abc"), N)
    table["w"] = rng.uniform(0.5, 2, N)
    table["site"] = np.arange(N) // 5
    return [table.assign(x1=table.x1 + (np.arange(N) % 10 == 0) * rng.normal(size=N)) for _ in range(m)]


def model_of(selector, family, frames, **statement):
    outcome = "Surv(time, y)" if family == "cox" else "y"
    return selector.from_formula(f"{outcome} ~ {TERMS}", frames, family=family, **statement)


def columns_of(frame, names):
    levels = {f"arm[T.{level}]": frame.arm == level for level in "bc"}
    return frame.assign(Intercept=1, **levels)[list(names)].to_numpy(float)


def held_out_deviance(family, frame, x, coef, is_held_out, weight):
    """The sum over the held-out rows at each row of ``coef``, and what it is divided by."""
    y = frame.y.to_numpy()
    if family == "cox":  # no ties, so the saturated likelihood is one
        everyone, training = (PHReg(frame.time[rows], x[rows], y[rows]) for rows in (slice(None), ~is_held_out))
        return 2 * np.array([training.loglike(b) - everyone.loglike(b) for b in coef]), y[is_held_out].sum()
    eta = coef @ x.T
    if family == "gaussian":
        unit = (y - eta) ** 2
    elif family == "binomial":
        unit = 2 * (np.logaddexp(0, eta) - y * eta)
    else:
        unit = 2 * (xlogy(y, y) - y * eta - y + np.exp(eta))
    return unit @ (weight * is_held_out), weight @ is_held_out


def brute_force(selector, family, frames, statement, options):
    """(alphas, folds) deviances and the folds' weights, from an adaptive path of each training set alone."""
    weight = frames[0].w.to_numpy() if "weights" in statement else np.ones(N)
    deviances, sizes = [], []
    for fold in range(3):
        is_held_out = fold == FOLD
        training = model_of(selector, family, [frame[~is_held_out] for frame in frames], **statement)
        path = training.fit_path(adaptive=True, folds=FOLD[~is_held_out], **options)
        total = 0
        for d, frame in enumerate(frames):
            coef = path.params_by_imputation[:, d % path.params_by_imputation.shape[1]]
            x = columns_of(frame, path.params.columns)
            summed, size = held_out_deviance(family, frame, x, coef, is_held_out, weight)
            total = total + summed / size / len(frames)
        deviances.append(total)
        sizes.append(size)
    return np.column_stack(deviances), np.array(sizes)


@pytest.mark.parametrize(
    "selector, family, statement, options",
    [
        (Stacked, "gaussian", {"weights": "w"}, {"L1_wt": 0.7}),
        (Stacked, "binomial", {"keep": ["x3"]}, {"tune": "min"}),
        (Stacked, "poisson", {"penalty_factor": {"x0": 2}}, {"alphas": [0.01, 0.3, 0.001]}),
        (Stacked, "cox", {}, {"tune": "min", "alphas": [0.1, 0.01, 0.001]}),
        (mp.GroupedLasso, "gaussian", {}, {"tune": "min"}),
        (mp.GroupedLasso, "binomial", {"weights": "w"}, {}),
    ],
)
def test_the_nested_curve_is_that_of_each_training_set_fitted_alone(selector, family, statement, options):
    frames = imputations(family)
    options = {"gamma": 1, "tol": 1e-6, **options}
    model = model_of(selector, family, frames, **statement)
    res = model.fit(adaptive=True, nested=True, folds=FOLD, **options)
    deviances, sizes = brute_force(selector, family, frames, statement, options)
    assert_allclose(res.path.cv_mean, deviances @ sizes / sizes.sum(), rtol=1e-5)
    assert_allclose(res.path.cv_se, deviances.std(axis=1, ddof=1) / np.sqrt(3), rtol=1e-3)

    # Only the curve differs from Du's form.
    plain = model.fit(adaptive=True, folds=FOLD, **{**options, "alphas": None, "alpha": res.alpha})
    assert_allclose(res.adaptive_weights, plain.adaptive_weights)
    assert_allclose(res.params, plain.params, atol=1e-6)


@pytest.mark.parametrize(
    "selector, family, options",
    [
        (Stacked, "binomial", {"alphas": [0.1, 0.03, 0.01]}),
        (mp.GroupedLasso, "cox", {"alphas": [0.1, 0.03, 0.01]}),
        (mp.StackedSLOPE, "gaussian", {}),
        (Stacked, "gaussian", {"penalty": "mcp"}),
        (Stacked, "gaussian", {"adaptive": True, "nested": True}),
    ],
)
def test_repeats_average_the_curves_and_keep_the_error_of_one(selector, family, options):
    model = model_of(selector, family, imputations(family), groups="site")
    res = model.fit(repeats=3, folds=4, rng=np.random.default_rng(5), **options)
    stream = np.random.default_rng(5)
    singles = [model.fit(folds=4, rng=stream, **options) for _ in range(3)]
    assert not np.array_equal(singles[0].folds, singles[1].folds)
    assert_array_equal(res.folds, singles[0].folds)
    mean = np.mean([single.path.cv_mean for single in singles], axis=0)
    se = np.sqrt(np.mean([single.path.cv_se**2 for single in singles], axis=0))
    assert_allclose(res.path.cv_mean, mean, rtol=1e-6)
    assert_allclose(res.path.cv_se, se, rtol=1e-6)
    assert res.alpha == res.path.alphas[mean <= mean.min() + se[mean.argmin()]].max()


def test_the_leak_of_filled_cells_is_added_once_to_a_nested_curve(monkeypatch):
    model = Stacked.from_formula("y ~ x0", imputations("gaussian"))
    options = {"adaptive": True, "nested": True, "repeats": 2, "rng": 0}
    plain = model.fit(**options).path
    monkeypatch.setattr(Design, "leaks", lambda self: np.array([0, 0.5]))
    assert_allclose(model.fit(**options).path.cv_mean[1:], plain.cv_mean[1:] * (1 + 2 * 0.5 / N))


def test_a_training_set_without_events_is_refused():
    frames = [frame.assign(y=frame.y * (FOLD == 0)) for frame in imputations("cox")]
    with pytest.raises(ValueError, match="one fold holds all the events"):
        model_of(Stacked, "cox", frames).fit(adaptive=True, nested=True, folds=FOLD)


def test_validation_tunes_each_training_set_in_the_same_way():
    table = imputations("gaussian")[0].assign(inner=np.arange(N) // 2 % 3)
    outer = np.arange(N) % 2
    options = {"adaptive": True, "nested": True, "folds": "inner", "tune": "min"}
    check = model_of(Stacked, "gaussian", table).fit(**options).validate(folds=outer, n_jobs=1)
    errors = []
    for fold in range(2):
        res = model_of(Stacked, "gaussian", table[outer != fold]).fit(**options)
        errors.append(table.y[outer == fold] - res.predict(table[outer == fold]))
    assert check.summary_frame().validated["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-6)


def test_repeats_tune_the_first_stage_too():
    model = model_of(Stacked, "gaussian", imputations("gaussian"))
    first = model.fit(repeats=4, tune="min", rng=0)
    assert first.alpha != model.fit(tune="min", rng=0).alpha
    second = model.fit(adaptive=True, gamma=1, repeats=4, tune="min", rng=0)
    size = abs(first.params["x0"]) * imputations("gaussian")[0].x0.std(ddof=0)
    assert second.adaptive_weights["x0"] == pytest.approx(1 / (size + 1 / (2 * N)))


def test_the_note_on_an_empty_model_names_what_the_minimum_takes_on_the_same_dealings():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(N, 6))).add_prefix("x")
    model = Stacked.from_formula("y ~ .", table.assign(y=0.25 * table.x0 + rng.normal(size=N)))
    options = {"adaptive": True, "nested": True, "repeats": 2, "rng": 0}
    res, least = model.fit(**options), model.fit(tune="min", **options)
    assert not res.selected
    assert least.selected != model.fit(adaptive=True, tune="min", rng=0).selected
    assert f'tune="min" would take {", ".join(map(repr, least.selected))}.' in " ".join(str(res.summary()).split())


def test_nesting_ignores_the_zero_points_of_a_hierarchy():
    table = imputations("gaussian")[0].assign(y=lambda frame: frame.y + frame.x0 * frame.x2)

    def fit(frame):
        model = Stacked.from_formula("y ~ (x0 + x1 + x2)**2", frame)
        return model.fit(hierarchy=True, adaptive=True, nested=True, repeats=2, rng=0, tol=1e-8)

    res = fit(table)
    assert {"x0", "x2", "x0:x2"} <= set(res.selected)
    assert_allclose(fit(table.assign(x2=table.x2 + 50)).path.cv_mean, res.path.cv_mean, rtol=1e-5)


def test_the_words_say_what_was_done_and_survive_storing(tmp_path):
    model = model_of(Stacked, "gaussian", imputations("gaussian"))
    assert "nested=True" in str(model.fit(adaptive=True, rng=0).summary())
    for options in ({}, {"adaptive": True, "tune": "bic"}, {"adaptive": True, "nested": True, "alpha": 0.1}):
        assert "nested" not in str(model.fit(rng=0, **options).summary())

    model.fit(adaptive=True, nested=True, repeats=2, rng=0).save(tmp_path / "fit")
    res = mp.load(tmp_path / "fit")
    summary = str(res.summary())
    assert "2 x 5-fold CV" in summary
    assert "nested" in summary
    assert "optimistic" not in summary
    text = str(res.methods_text())
    assert "repeated within each training set" in text
    assert "5-fold cross-validation, repeated 2 times, with" in text


@pytest.mark.parametrize(
    "options, error, words",
    [
        ({"nested": True}, ValueError, "needs adaptive=True"),
        ({"nested": "yes", "adaptive": True}, TypeError, "nested"),
        ({"nested": True, "adaptive": True, "tune": "bic"}, ValueError, "nested is for a cross-validation"),
        ({"nested": True, "adaptive": True, "folds": 2}, ValueError, "three folds"),
        ({"nested": True, "adaptive": True, "folds": FOLD % 2}, ValueError, "three folds"),
        ({"repeats": 2, "tune": "aic"}, ValueError, "repeats is for a cross-validation"),
        ({"repeats": 2, "folds": FOLD}, ValueError, "not labels"),
        ({"repeats": 0}, ValueError, "repeats"),
        ({"repeats": 2.5}, TypeError, "repeats"),
    ],
)
def test_refusals(options, error, words):
    with pytest.raises(error, match=words):
        model_of(Stacked, "gaussian", imputations("gaussian")).fit(**options)
