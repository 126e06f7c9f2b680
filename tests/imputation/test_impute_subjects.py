"""Subjects in the imputer: traits, subjects within clusters, and the roles of a model that imputes for itself."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp
from mipenal.imputation.methods.regressions import NestedIntercepts
from mipenal.imputation.reimputation import Reimputation

WHO = np.repeat(np.arange(60), 3)
FIRST = np.arange(180) % 3 == 0


def visits():
    """A complete table, and the same as it is exported: with each trait on one row, if on any."""
    rng = np.random.default_rng(0)
    full = pd.DataFrame({"id": WHO, "site": WHO // 5, "smoker": rng.choice(["no", "yes"], 60)[WHO]})
    full["beds"] = rng.normal(size=12)[full.site]
    full["height"] = rng.normal(size=60)[WHO]
    full["y"] = full.height + rng.normal(0, 0.5, 180)
    table = full.assign(smoker=full.smoker.where(FIRST), height=full.height.where(FIRST & (WHO % 4 > 0)))
    return full, table.assign(beds=full.beds.where(FIRST & (full.site > 2)), y=full.y.mask(np.arange(180) % 7 == 0))


def impute(table, **options):
    return mp.impute(table, m=2, maxiter=2, rng=0, **options)


def values_per(frame, label, name):
    return frame.groupby(label)[name].nunique(dropna=False).max()


@pytest.mark.filterwarnings("error::mipenal.MipenalWarning")
def test_traits_are_carried_or_drawn_once_and_listed():
    full, table = visits()
    data = impute(table.drop(columns=["site", "beds"]), subject="id", outcome="y")
    for frame in data:
        assert frame.smoker.equals(full.smoker) and values_per(frame, "id", "height") == 1
        assert frame.height[WHO % 4 > 0].equals(full.height[WHO % 4 > 0]) and values_per(frame, "id", "y") == 3
    assert [name for name, rule in data.imputer.rules if "trait" in rule] == ["smoker", "height"]
    assert "trait" in str(data.summary()) and data.original.smoker.isna().sum() == 120
    assert mp.PooledGLM.from_formula("y ~ smoker", data).fit().df_resid <= 59


def test_a_method_or_a_bound_overrules_the_guess():
    table = visits()[1][["id", "smoker", "height", "y"]]
    data = impute(table, subject="id", methods={"smoker": "logistic"}, bounds={"height": (None, -3)})
    assert values_per(data[0], "id", "smoker") == 2 and (data[0].height[table.height.isna()] <= -3).all()
    assert impute(table, subject="id", methods={"smoker": None})[0].smoker.isna().sum() == 120
    assert values_per(impute(table, subject="id", methods="norm")[0], "id", "height") == 1


def test_groups_alone_question_a_trait():
    table = visits()[1][["id", "smoker", "y"]]
    with pytest.warns(mp.DataWarning, match="'smoker'.*subject='id'.*methods={'smoker': 'logistic'}"):
        assert values_per(impute(table, groups="id")[0], "id", "smoker") == 2
    assert not impute(table, groups="id", methods={"smoker": "logistic"}).imputer.notes
    assert not impute(table[["id", "y"]], groups="id").imputer.notes


def test_subjects_within_clusters():
    full, table = visits()
    data = impute(table, subject="id", groups="site")
    assert values_per(data[0], "site", "beds") == 1 and values_per(data[0], "id", "height") == 1
    assert values_per(data[0], "site", "height") > 1 and data[0].smoker.equals(full.smoker)
    new = pd.DataFrame({"id": [70, 70, 71, 71], "site": [5, 5, 20, 20], "height": [1, np.nan, np.nan, np.nan]})
    filled = data.imputer.transform(new.assign(beds=np.nan), rng=0)[0]
    assert filled.height[1] == 1 and filled.beds[0] == full.beds[full.site == 5].iloc[0]
    assert values_per(filled, "id", "height") == 1 and values_per(filled, "site", "beds") == 1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"site": np.arange(180) % 4}, {"groups": "site"}, "rows in several clusters"),
        ({}, {"groups": "site", "formula": "y ~ height"}, "outcome="),
        ({"id": np.where(FIRST, WHO, np.nan)}, {}, "The subjects, 'id', have gaps"),
        ({"id": 1}, {}, "two or more people"),
    ],
)
def test_subjects_that_cannot_be_right_are_refused(change, options, message):
    with pytest.raises(ValueError, match=message):
        impute(visits()[1].assign(**change), subject="id", **options)


def test_a_subject_with_one_row_each_changes_nothing():
    table = visits()[1][["height", "y"]]
    named = impute(table.assign(id=np.arange(180) * 7 % 180), subject="id")
    assert named[0][["height", "y"]].equals(impute(table)[0]) and named._core.subject == "id"


def test_nested_intercepts_find_both_variances():
    """Against the analysis of variance, which is exact for a balanced design."""
    rng = np.random.default_rng(0)
    y = 1.5 * rng.normal(size=(60, 1, 1)) + 0.7 * rng.normal(size=(60, 8, 1)) + rng.normal(size=(60, 8, 3))
    error = y.var(axis=2, ddof=1).mean()
    of_subject_means = y.mean(axis=2).var(axis=1, ddof=1).mean()
    expected = [y.mean(axis=(1, 2)).var(ddof=1) - of_subject_means / 8, of_subject_means - error / 3, error]
    intercepts = NestedIntercepts(np.arange(480) // 8)
    table = np.column_stack([np.ones(y.size), y.ravel()])
    draws = []
    for _ in range(200):
        sigma = intercepts.draw_with_linear(table, np.arange(y.size) // 3, 1, 0, rng).sigma
        draws.append(sigma**2 * np.array([intercepts.clusters.variance, intercepts.subjects.variance, 1]))
    assert_allclose(np.mean(draws[5:], axis=0), expected, rtol=0.1)


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize("selector", [mp.MIRL, mp.BootstrapLasso])
def test_selectors_impute_with_their_subjects(selector, as_array):
    full, table = visits()
    model = selector.from_formula("y ~ smoker + height", table.assign(y=full.y), subject=WHO if as_array else "id")
    res = model.fit(bootstraps=2, m=2, threshold=0.5, rng=0)
    frame = res.imputations[0]
    assert frame.columns.equals(table.columns) and frame.smoker.equals(full.smoker)
    assert values_per(frame, "id", "height") == 1 and "height" in res.selected


def test_foreign_imputations_are_repeated_with_the_models_subjects():
    full, table = visits()
    data = mp.ImputedData([full, full.assign(y=table.y.fillna(0))], original=table)
    again = Reimputation.of(mp.PooledGLM.from_formula("y ~ height", data, subject="id")._core.spec, data)
    frame = again.impute(np.arange(120), np.random.default_rng(0))[0]
    assert again.is_foreign and frame.smoker.equals(full.smoker[:120]) and values_per(frame, "id", "height") == 1


@pytest.mark.parametrize("later", ["subset", "map"])
def test_a_carried_trait_is_observed_in_rows_that_lack_it(later):
    full, table = visits()
    exported = table[["id", "smoker", "height"]].assign(y=full.y, visit=np.arange(180) % 3)
    repeated = exported.assign(smoker=full.smoker, height=full.height.where(WHO % 4 > 0))
    found = []
    for frame in (exported, repeated):
        data = impute(frame, subject="id", outcome="y").assign(tall="height > 0")
        assert data.imputed.sum()[["smoker", "height", "tall"]].tolist() == [0, 45, 45]
        options = {"subset": "visit == 2"} if later == "subset" else {}
        data = data if options else data.map(lambda f: f[f.visit == 2])
        res = mp.PooledGLM.from_formula("y ~ smoker + height", data, **options).fit()
        assert "model's variables: height (25.0%)." in res.methods_text()
        found.append(res.validate(folds=2, repeats=1, rng=0).summary_frame())
    assert_allclose(*found, atol=1e-10)


def test_a_subset_on_a_carried_trait_is_scored_whole():
    full, table = visits()
    data = impute(table[["id", "smoker"]].assign(y=full.y, x=full.height), subject="id")
    res = mp.PooledGLM.from_formula("y ~ x", data, subset="smoker == 'yes'").fit()
    expected = mp.PooledGLM.from_formula("y ~ height", full[full.smoker == "yes"], subject="id").fit()
    assert_allclose(
        res.performance().summary_frame().iloc[:, 0], expected.performance().summary_frame().iloc[:, 0], atol=1e-9
    )
    assert "imputed values" not in res.methods_text()
