"""How a model fills the gaps of new rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp
from mipenal.design import filling
from mipenal.imputation import chained_equations
from mipenal.imputation.methods.linear import Matching
from mipenal.imputation.reimputation import Reimputation

pytestmark = pytest.mark.filterwarnings("ignore::mipenal.MipenalWarning")


def study(n=240):
    rng = np.random.default_rng(0)
    site = np.arange(n) // 8
    kg = rng.normal(75, 10, n)
    smoker = rng.random(n) < 0.5
    table = pd.DataFrame(
        {
            "kg": kg,
            "pounds": 2.2 * kg + rng.normal(0, 2, n),
            "height": rng.normal(1.7, 0.1, n),
            "group": pd.Categorical(rng.choice(["c", "a", "b"], n), ["c", "a", "b"]),
            "smoker": smoker * 1.0,
            "cigs": np.where(smoker, rng.uniform(1, 30, n), np.nan),
            "beds": rng.normal(size=n // 8)[site],
            "years": rng.uniform(1, 3, n),
        }
    )
    y = rng.poisson(table.years * np.exp(0.03 * (kg - 75) + 0.3 * table.beds))
    table = table.mask(rng.random(table.shape) < 0.2)
    return table.assign(site=site, y=y, beds=table.beds.mask(site % 4 == 0))


def glm(formula, data, **options):
    return mp.PooledGLM.from_formula(formula, data, **options).fit()


def impute(table, **options):
    return mp.impute(table, m=2, maxiter=2, outcome="y", rng=0, **options)


def ruled(table):
    rules = {"derived": {"bmi": "kg / height**2"}, "only_if": {"cigs": "smoker == 1"}, "otherwise": {"cigs": 0}}
    return impute(table, bounds={"pounds": (150, 180)}, **rules)


MODELS = {
    "plain": lambda table: glm("y ~ kg + pounds + group", impute(table), family="poisson", exposure="years"),
    "rules": lambda table: glm("y ~ bmi + cigs + pounds", ruled(table)),
    "clusters": lambda table: glm("y ~ kg + beds", impute(table[["kg", "beds", "site", "y"]], groups="site")),
    "shifted": lambda table: glm(
        "y ~ smoker + kg + beds", impute(table.drop(columns="cigs"), groups="site", shift={"smoker": 1, "beds": 1})
    ),
    "assigned": lambda table: glm("y ~ heavy + pounds", impute(table).assign(heavy="kg > 80")),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_prediction_does_not_depend_on_the_other_rows(name, monkeypatch):
    monkeypatch.setattr(filling, "DRAWS", 6)
    table = study()
    res = MODELS[name](table)
    new = table.assign(site=table.site % 40 + 25 * (table.index % 2)).head(60)
    if name == "rules":  # some rows lack the index, and none has what it is made of
        new = new.assign(bmi=new.kg / new.height**2).drop(columns=["kg", "height"])
    together = res.predict(new, rng=1)
    fresh = pickle.loads(pickle.dumps(res))
    for part in (new.iloc[::-3], new[new.kg.isna() if "kg" in new else new.bmi.notna()], new[new.pounds.isna()][:1]):
        assert_allclose(fresh.predict(part.assign(y=99), rng=1), together[part.index], rtol=1e-12)
    monkeypatch.setattr(chained_equations, "MAX_TOGETHER", 1)  # as for many rows, whose chains run one by one
    assert_allclose(res.predict(new, rng=1), together, rtol=1e-12)
    assert not np.allclose(res.predict(new, rng=2), together, rtol=1e-9)


def test_a_filled_prediction_is_the_one_given_what_was_observed():
    """The two weights hold each other in place, so they are right only if they are drawn together."""
    rng = np.random.default_rng(0)
    z, error = rng.normal(size=(2, 2000))
    table = pd.DataFrame({"kg": z + error, "pounds": 2.2 * (z + error) + rng.normal(0, 0.02, 2000), "z": z})
    table["y"] = table.kg + rng.normal(0, 0.3, 2000)
    res = glm(
        "y ~ kg + pounds + z",
        impute(table.assign(z=table.z.mask(table.index < 5)), methods=dict.fromkeys(["kg", "pounds", "z"], "norm")),
    )
    new = pd.DataFrame({"kg": [np.nan, np.nan, 1], "pounds": [np.nan, 2.2, np.nan], "z": [1.5, 0, np.nan]})
    assert_allclose(res.predict(new), [1.5, 1, 1], atol=0.15)
    assert np.ptp([res.predict(new[:1], rng=seed).iloc[0] for seed in range(3)]) < 0.05


def test_the_models_for_new_rows_are_fitted_once(monkeypatch):
    table = study()
    res = glm("y ~ kg + height", impute(table))
    first = res.predict(table, rng=0)
    monkeypatch.setattr(Matching, "fit", None)
    assert_allclose(res.predict(table, rng=0), first)


def test_a_subjects_new_rows_share_their_traits_and_nothing_of_the_fit():
    table = study()[["kg", "beds", "site", "y"]]
    res = glm("y ~ beds", impute(table, subject="site"))
    new = pd.DataFrame({"site": [500, 500, 0, 501], "beds": [np.nan, 2, np.nan, np.nan]})
    carried, observed, known, unknown = res.predict(new, rng=0)
    assert carried == pytest.approx(observed) and known == pytest.approx(unknown) and abs(known - observed) > 0.5


def test_a_bootstrap_samples_imputer_knows_none_of_its_clusters():
    table = study()[["kg", "beds", "site", "y"]]
    data = impute(table, groups="site")
    again = Reimputation.of(mp.PooledGLM.from_formula("y ~ beds", data)._core.spec, data)
    new = pd.DataFrame({"site": [0, 500], "beds": np.nan})
    for rows, knows in ((np.arange(200), True), (np.r_[:200, :16], False)):
        part = again.impute(rows, np.random.default_rng(0))
        res = glm("y ~ beds", part)
        known, unknown = res.predict(new, rng=0)
        assert known == pytest.approx(res.predict().iloc[0] if knows else unknown)
        assert knows == (known != pytest.approx(unknown))


def test_what_cannot_be_filled_or_would_give_the_outcome_away_is_refused():
    table = study()[["kg", "height", "y"]]
    data = impute(table, derived={"twice": "2 * y"})
    with pytest.raises(ValueError, match="gives the outcome away"):
        glm("y ~ kg", data).predict(table, auxiliary="twice")
    with pytest.raises(ValueError, match="assign"):
        glm("y ~ kg", data.map(lambda f: f.assign(kg=f.kg / 10))).predict(table)
    with pytest.raises(ValueError, match="no model for 'row'"):
        glm("y ~ row", data.map(lambda f: f.assign(row=f.index))).predict(pd.DataFrame({"row": [1, np.nan]}))


def test_an_unknown_level_of_a_helper_affects_only_its_row():
    table = study()[["kg", "pounds", "group", "y"]]
    res = glm("y ~ kg", impute(table))
    new = pd.DataFrame({"kg": np.nan, "group": ["a", "other", None]})
    with pytest.warns(mp.DataWarning, match="without 'group'"):
        known, unknown, missing = res.predict(new, auxiliary="group", rng=0)
    assert unknown == missing and known == res.predict(new[:1], auxiliary="group", rng=0).iloc[0]
