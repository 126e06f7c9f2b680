"""The scikit-learn estimators: their contract, and that they are the package's own steps in a row."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV, GroupKFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import mipenal as mp
from mipenal.sklearn import MIClassifier, MIRegressor


def study(seed=0, n=150, gaps=0.1):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n, 4)), columns=["a", "b", "y", "d d"])
    outcome = x["a"] - x["y"] + rng.normal(size=n)
    x["site"] = rng.choice(["north", "south", "west"], n)
    outcome += x["site"] == "west"
    return x.mask(rng.random(x.shape) < gaps), outcome


@pytest.mark.filterwarnings("ignore::mipenal.MipenalWarning", "ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("cls", [MIRegressor, MIClassifier])
def test_they_pass_the_checks_of_scikit_learn(cls):
    outcomes = [check["status"] for check in check_estimator(cls(m=2))]
    assert outcomes.count("passed") > 50


def test_on_complete_data_it_is_the_lasso_of_scikit_learn():
    x, y = study(gaps=0)
    x = x.drop(columns="site").to_numpy()
    theirs = make_pipeline(StandardScaler(), Lasso(alpha=0.1, tol=1e-12)).fit(x, y)
    assert_allclose(MIRegressor(m=2, alpha=0.1).fit(x, y).predict(x), theirs.predict(x), atol=1e-7)


def test_it_imputes_selects_and_predicts_as_the_package_does():
    x, y = study()
    sick = np.where(y > 0, "sick", "well")
    fitted = MIClassifier(m=3, formula=". + a:b", keep=["b"], random_state=np.random.default_rng(1)).fit(x, sick)

    rng = np.random.default_rng(1)
    data = mp.impute(x.assign(well=(sick == "well") * 1), 3, outcome="well", rng=rng)
    model = mp.StackedElasticNet.from_formula("well ~ . + a:b", data, family="binomial", keep=["b"])
    res = model.fit(tune="min", rng=rng)
    new, _ = study(seed=1, n=20)
    assert fitted.selected_ == res.selected
    assert_allclose(fitted.predict_proba(new)[:, 1], res.predict(new))
    assert list(fitted.predict(new)) == list(np.where(res.predict(new) > 0.5, "well", "sick"))


@pytest.mark.parametrize("family", [None, "ordinal"])
def test_several_classes(family):
    x, y = study(gaps=0)
    grade = pd.cut(y, [-np.inf, -1, 1, np.inf], labels=["low", "middle", "high"])
    fitted = MIClassifier(family=family, m=2, alpha=0.02, random_state=0).fit(x, grade)
    model = mp.StackedElasticNet.from_formula("grade ~ .", x.assign(grade=grade), family=family or "multinomial")
    expected = model.fit(alpha=0.02).predict(x)
    assert list(fitted.classes_) == ["high", "low", "middle"]
    assert_allclose(fitted.predict_proba(x), expected[["high", "low", "middle"]], atol=1e-6)
    assert list(fitted.predict(x)) == list(expected.idxmax(axis=1))


def test_a_family_that_does_not_suit_the_classes():
    x, y = study(gaps=0)
    words = np.array(["low", "middle", "high"])[np.digitize(y, [-1, 1])]
    with pytest.raises(ValueError, match="ordered Categorical"):
        MIClassifier(family="ordinal").fit(x, words)
    with pytest.raises(ValueError, match="takes two classes"):
        MIClassifier(family="binomial").fit(x, words)
    with pytest.raises(ValueError, match="Use MIClassifier"):
        MIRegressor(family="multinomial").fit(x, y.round())


@pytest.mark.parametrize(
    "options",
    [{"penalty": "mcp", "repeats": 2}, {"adaptive": True, "nested": True}, {"relax": True, "hierarchy": True}],
)
def test_the_options_reach_the_fit(options):
    x, y = study()
    fitted = MIRegressor(m=2, formula=". + a:b", random_state=np.random.default_rng(1), **options).fit(x, y)
    rng = np.random.default_rng(1)
    data = mp.impute(x.assign(out=y), 2, outcome="out", rng=rng)
    res = mp.StackedElasticNet.from_formula("out ~ . + a:b", data).fit(tune="min", rng=rng, **options)
    assert_allclose(fitted.results_.params, res.params)


def test_rows_are_matched_by_position_and_never_by_index():
    x, y = study()
    plain = MIRegressor(m=2, random_state=0).fit(x, y).predict(x)
    odd = x.set_axis(np.arange(len(x)) % 7)
    assert_allclose(MIRegressor(m=2, random_state=0).fit(odd, y.set_axis(y.index[::-1])).predict(odd), plain)


def test_a_model_of_complete_rows_fills_the_gaps_of_new_ones():
    x, y = study(gaps=0)
    fitted = MIRegressor(m=2, random_state=0).fit(x, y)
    everybody = fitted.predict(x.assign(a=x["a"].mean()))
    assert np.abs(fitted.predict(x.assign(a=np.nan)) - everybody).mean() < 0.2


def test_an_unknown_level_is_refused_or_filled():
    x, y = study()
    fitted = MIRegressor(m=2, random_state=0).fit(x, y)
    new = x.head(3).assign(site=["east", "west", "east"])
    with pytest.raises(ValueError, match="unknown level 'east'"):
        fitted.predict(new)
    with_gaps = fitted.predict(new.assign(site=[None, "west", None]))
    assert_allclose(fitted.set_params(handle_unknown="impute").predict(new), with_gaps)


def test_a_splitter_gives_the_folds():
    x, y = study()
    groups = np.arange(len(x)) // 5
    fitted = MIRegressor(m=2, cv=GroupKFold(3), random_state=0).fit(x, y, groups=groups)
    folds = np.zeros(len(x), int)
    for k, (_, held_out) in enumerate(GroupKFold(3).split(x, y, groups)):
        folds[held_out] = k
    assert fitted.results_.alpha == fitted.results_.model.fit(tune="min", folds=folds).alpha
    with pytest.raises(ValueError, match="every row exactly once"):
        MIRegressor(m=2, cv=ShuffleSplit(3)).fit(x, y)


def test_it_is_tuned_in_a_pipeline():
    x, y = study()
    counts = np.random.default_rng(0).poisson(np.exp(y / 2))
    pipeline = make_pipeline(StandardScaler(), MIRegressor(family="poisson", m=2, random_state=0))
    search = GridSearchCV(pipeline, {"miregressor__alpha": [0.05, 50]}, cv=2, error_score="raise")
    assert search.fit(x.drop(columns="site"), counts).best_params_ == {"miregressor__alpha": 0.05}


@pytest.mark.parametrize(
    "options, message",
    [({"formula": "y ~ a"}, "right side"), ({"handle_unknown": "ignore"}, "handle_unknown"), ({"m": 0}, "m must")],
)
def test_bad_parameters(options, message):
    with pytest.raises(ValueError, match=message):
        MIRegressor(**options).fit(*study())


def test_without_scikit_learn_the_error_names_the_extra(tmp_path):
    code = "import sys; sys.modules['sklearn'] = None; import mipenal.sklearn"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "the extra `sklearn`" in run.stderr
