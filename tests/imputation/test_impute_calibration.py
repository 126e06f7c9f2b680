"""Quick versions of the calibration suite: on awkward tables, estimates stay near those of the complete data."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mipenal as mp
from mipenal.imputation.reimputation import Reimputation

pytestmark = pytest.mark.filterwarnings("ignore:Some columns follow exactly", "ignore:There are many predictors")


def gaps(rng, driver):
    return rng.random(len(driver)) < expit(-0.9 + 0.5 * (driver - driver.mean()) / driver.std())


def correlated(rng, n, p, rho=0.3):
    return rho**0.5 * rng.standard_normal((n, 1)) + (1 - rho) ** 0.5 * rng.standard_normal((n, p))


def slope(frames, x="x"):
    return np.mean([np.polyfit(frame[x].astype(float), frame.y, 1)[0] for frame in frames])


def kept_share(make, replicates, x="x", m=3, **options):
    """The mean slope after imputing, over that of the complete tables."""
    slopes = []
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        complete, table = make(rng)
        slopes.append([slope(mp.impute(table, m=m, rng=rng, **options), x), slope([complete], x)])
    after, before = np.mean(slopes, axis=0)
    return after / before


@pytest.mark.parametrize("others", [10, 20, 35, 50, 60, 200])
@pytest.mark.parametrize("flag", [False, True])
def test_no_width_weakens_the_association_with_the_outcome(others, flag):
    def make(rng):
        table = pd.DataFrame(correlated(rng, 100, 1 + others)).rename(columns={0: "x"})
        table["x"] = 2.0 * (table.x > 0) if flag else table.x
        table["y"] = 0.5 * table.x + rng.standard_normal(100)
        return table, table.assign(x=table.x.mask(gaps(rng, table.y)))

    assert kept_share(make, 50, outcome="y", maxiter=1) == pytest.approx(1, abs=0.075)


@pytest.mark.parametrize("columns", [45, 200])
def test_noise_is_not_selected(columns):
    counts = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame(correlated(rng, 100, columns)).add_prefix("x").mask(rng.random((100, columns)) < 0.2)
        data = mp.impute(table.assign(y=rng.standard_normal(100)), m=4, maxiter=3, outcome="y", rng=0)
        selectors = (mp.StackedElasticNet, mp.SeparateLasso, mp.GroupedLasso)
        counts += [len(cls.from_formula("y ~ .", data).fit(rng=0).selected) for cls in selectors]
    assert np.mean(counts) < 1.5


def test_bootstrap_copies_do_not_make_noise_look_predictable():
    rng = np.random.default_rng(0)
    complete = pd.DataFrame(correlated(rng, 80, 35)).add_prefix("x").assign(y=rng.standard_normal(80))
    holed = complete.mask((rng.random(complete.shape) < 0.3) & (complete.columns != "y"))
    before, after = (
        mp.BootstrapLasso.from_formula("y ~ .", table).fit(bootstraps=20, m=2, rng=0).selection_probability.mean()
        for table in (complete, holed)
    )
    assert after < before + 0.1


def test_a_strong_predictor_among_many_is_not_shrunk():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((100, 50))).add_prefix("v")
    x = table.v7 + 0.1 * rng.standard_normal(100)
    filled = mp.impute(table.assign(x=x.mask(table.index < 30)), m=1, methods="norm", rng=0)[0].x
    assert (filled - x)[:30].std() < 0.2


COMPANIONS = {
    "copy": lambda x, rng: (2.2046 * x).round(1),
    "log": lambda x, rng: np.log(x),
    "square": lambda x, rng: x**2,
    "partner": lambda x, rng: x + 1.4 * rng.standard_normal(len(x)),
    "groups": lambda x, rng: pd.cut(x, [0, 50, 60, 70, 200]),
}


@pytest.mark.parametrize("companion", COMPANIONS)
@pytest.mark.parametrize("outcome_gaps", [0, 0.4])
def test_columns_that_are_missing_together_keep_their_slope(companion, outcome_gaps):
    """With more gaps than x, the outcome comes after it in the first pass, so the start alone would not do."""

    def make(rng):
        x = rng.normal(60, 10, 1500).round()
        table = pd.DataFrame({"other": COMPANIONS[companion](x, rng), "x": x, "y": 0.1 * x + rng.normal(size=1500)})
        holed = table.assign(y=table.y.mask(rng.random(1500) < outcome_gaps))
        holed.loc[rng.random(1500) < 0.3, ["other", "x"]] = np.nan
        return table, holed

    assert kept_share(make, 4) == pytest.approx(1, abs=0.05)


def test_bmi_beside_weight_and_height():
    def make(rng):
        height, bmi = rng.normal(1.7, 0.09, 1500), rng.normal(26, 4, 1500)
        table = pd.DataFrame({"bmi": bmi, "weight": bmi * height**2, "height": height})
        table["y"] = 0.2 * bmi + rng.standard_normal(1500)
        weight, height = table.weight.mask(gaps(rng, table.y)), table.height.mask(rng.random(1500) < 0.1)
        return table, table.assign(weight=weight, height=height, bmi=weight / height**2)

    assert kept_share(make, 4, "bmi") == pytest.approx(1, abs=0.04)


def test_a_skipped_section_keeps_its_association():
    def make(rng):
        table = pd.DataFrame(correlated(rng, 1500, 10, rho=0.85)).rename(columns={0: "x"})
        table["y"] = table.mean(axis=1) + rng.standard_normal(1500)
        holed = table.assign(y=table.y.mask(rng.random(1500) < 0.4))
        holed.iloc[rng.random(1500) < 0.35, :10] = np.nan
        return table, holed

    assert kept_share(make, 4) == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore:There are next to no")
def test_a_block_is_drawn_rightly_when_gaps_depend_on_its_other_member():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(4000)
    partner = x + 0.2 * rng.standard_normal(4000)
    both = rng.random(4000) < 0.3
    table = pd.DataFrame({"x": x, "partner": partner}).mask(np.column_stack([both | (partner > 0.5), both]))
    table.loc[(partner <= 0.5) & (rng.random(4000) < 0.6), "partner"] = np.nan  # so x is drawn first
    data = mp.impute(table, m=5, maxiter=40, methods="norm", rng=0)
    assert np.mean([frame.x[both].mean() for frame in data]) == pytest.approx(0, abs=0.08)


def test_new_rows_with_tied_gaps_follow_the_other_columns():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(600)
    table = pd.DataFrame({"x": x, "copy": 2 * x, "z": x + 0.5 * rng.standard_normal(600), "gaps": x * np.nan})
    imputer = mp.impute(table.assign(gaps=np.where(table.index < 9, np.nan, rng.random(600))), m=3, rng=0).imputer
    filled = imputer.transform(table.assign(x=np.nan, copy=np.nan).drop(columns="gaps"), rng=0)[0]
    assert filled.x.corr(filled.z) > 0.85 and filled.x.corr(filled["copy"]) > 0.99


@pytest.mark.parametrize("levels", [[0.6, 0.37, 0.02, 0.01], [0.97, 0.03]])
def test_rare_levels_keep_their_share(levels):
    excess = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        level = pd.Series(rng.choice(len(levels), 400, p=levels)).mask(rng.random(400) < 0.3)
        table = pd.DataFrame(rng.standard_normal((400, 20))).assign(k=level.astype("category"))
        rare = np.flatnonzero(np.array(levels) < 0.1)
        filled = [frame.k[level.isna()].isin(rare).mean() for frame in mp.impute(table, m=4, maxiter=1, rng=rng)]
        excess.append(np.mean(filled) - level.dropna().isin(rare).mean())
    assert np.mean(excess) == pytest.approx(0, abs=0.02)


def test_a_rare_flag_keeps_its_effect():
    def make(rng):
        table = pd.DataFrame(rng.standard_normal((400, 20))).assign(x=1.0 * (rng.random(400) < 0.05))
        table["y"] = table.x + rng.standard_normal(400)
        return table, table.assign(x=table.x.mask(rng.random(400) < 0.3))

    assert kept_share(make, 120, maxiter=1) == pytest.approx(1, abs=0.05)


def test_the_middle_level_of_an_ordered_factor_keeps_its_effect():
    rng = np.random.default_rng(0)
    level = rng.integers(3, size=4000)
    y = (level == 1) + rng.standard_normal(4000)
    grade = pd.Categorical.from_codes(np.where(gaps(rng, y), -1, level), ["low", "mid", "high"], ordered=True)
    res = mp.PooledGLM.from_formula("y ~ grade", mp.impute(pd.DataFrame({"y": y, "grade": grade}), m=5, rng=0)).fit()
    assert res.params["grade[T.mid]"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("cls", [mp.MIRL, mp.BootstrapLasso, mp.MiG])
def test_selectors_name_their_outcome(cls):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((60, 80))).add_prefix("x")
    table = table.mask(rng.random(table.shape) < 0.1).assign(y=2 * table.x0 + rng.standard_normal(60))
    options = {} if cls is mp.MiG else {"bootstraps": 2, "threshold": 0.5}
    imputer = cls.from_formula("y ~ .", table).fit(m=2, rng=0, **options).imputations.imputer
    assert all("y" in names for names in imputer.predictors.values()) and not imputer.notes


def test_splitting_names_its_outcome(monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((80, 3)), columns=["x", "z", "y"])
    data = mp.impute(table.assign(x=table.x.mask(table.index < 20)), m=2, rng=0)
    res = mp.MIStepwise.from_formula("y ~ x + z", data).fit()
    halves, repeat = [], Reimputation.impute
    monkeypatch.setattr(Reimputation, "impute", lambda *given: halves.append(repeat(*given)) or halves[-1])
    res.split_inference(1, rng=0)
    assert halves and all(half.imputer._core.recipe.outcome == ("y",) for half in halves)
