"""Filling new rows without the data: remove_data(fill=True)."""

import copy
import gc
import pickle
import types

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import mipenal as mp
from mipenal.design import filling
from mipenal.design.filling import Filling
from mipenal.imputation.shareable.feature_moments import Moments

pytestmark = pytest.mark.filterwarnings("ignore::mipenal.MipenalWarning")


def study(n=400, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    smoker = z + rng.normal(size=n) > 0.5
    site = np.arange(n) % 20
    table = pd.DataFrame(
        {
            "kg": 75 + 8 * z + rng.normal(0, 4, n),
            "height": rng.normal(1.7, 0.08, n),
            "crp": np.exp(0.8 * z + rng.normal(0, 0.6, n)),
            "visits": rng.poisson(np.exp(0.5 * z)) * 1.0,
            "cost": (z + rng.normal(size=n) > 0) * rng.gamma(2, 50, n),
            "grade": pd.cut(z + rng.normal(size=n), [-9, -0.5, 0.7, 9], labels=["low", "mid", "high"]),
            "smoker": smoker * 1.0,
            "cigs": np.where(smoker, np.exp(2 + 0.4 * z + rng.normal(0, 0.2, n)), np.nan),
            "years": rng.uniform(1, 3, n),
        }
    )
    y = 2 * z + rng.normal(size=n)
    table = table.mask(rng.random(table.shape) < 0.1)
    return table.assign(
        z=z, y=y, site=site, beds=rng.normal(300, 50, 20)[site], dead=1 * (y + z > 0), time=np.exp(-y / 4)
    )


TABLE = study()
PLAIN = TABLE.drop(columns=["cigs", "site", "beds", "dead", "time"])
NEW = study(60, 1)
RULES = {"derived": {"bmi": "kg / height**2"}, "only_if": {"cigs": "smoker == 1"}, "otherwise": {"cigs": 0}}


def impute(table, outcome="y", **options):
    return mp.impute(table, m=2, maxiter=3, outcome=outcome, rng=0, n_jobs=1, **options)


def glm(formula, data, **options):
    return mp.PooledGLM.from_formula(formula, data, **options).fit()


def shared(res):
    return pickle.loads(pickle.dumps(copy.copy(res).remove_data(fill=True)))


def design_of(res):
    return res._core.source.design


def drawn(res, rows, columns):
    """All draws of some rows, one below the other."""
    filler = Filling(design_of(res))
    draws = filler.complete(filler.with_derived(pd.DataFrame(rows)), columns, 0)
    return draws.stacked(draws.draws)


@pytest.fixture(scope="module")
def data():
    return impute(PLAIN)


@pytest.fixture(scope="module")
def ruled():
    table = TABLE[["kg", "height", "smoker", "cigs", "crp", "years", "z", "y"]]
    return impute(table, bounds={"crp": (0.5, "years")}, **RULES)


def assert_agrees(res, new=NEW, within=0.2, **options):
    whole, bare = (np.asarray(one.predict(new, rng=0, **options)) for one in (res, shared(res)))
    assert 0 < np.sqrt(np.mean((whole - bare) ** 2)) < within * whole.std()


# The draws


def test_a_regression_from_the_moments_is_least_squares(monkeypatch):
    monkeypatch.setattr("mipenal.imputation.shareable.feature_moments.RIDGE", 0)
    x = np.random.default_rng(0).normal(size=(50, 5)).cumsum(axis=1)
    moments = Moments.of([(x, np.ones(50))], np.arange(5))
    slopes, residual = moments.regression(np.array([2]), np.isin(range(5), [0, 4]), np.arange(5) != 1)
    coef, rss = np.linalg.lstsq(np.column_stack([x[:, [0, 4]], np.ones(50)]), x[:, 2], rcond=None)[:2]
    assert_allclose(slopes[:, 0], [coef[0], 0, 0, 0, coef[1]])
    assert_allclose(residual[0], rss / 50)


def test_the_draws_follow_the_true_distribution_given_the_row():
    table = study(6000)[["kg", "crp", "visits", "cost", "grade", "z", "y"]].dropna()
    res = shared(glm("y ~ kg + np.log(crp) + visits + cost + grade + z", [table, table]))
    gaps = ["kg", "crp", "visits", "cost", "grade"]
    draws = drawn(res, {"z": [1.0]} | dict.fromkeys(gaps, np.nan), gaps)
    assert_allclose([draws.kg.mean(), draws.kg.std()], [83, 4], atol=0.6)
    assert_allclose([np.log(draws.crp).mean(), np.log(draws.crp).std()], [0.8, 0.6], atol=0.08)
    assert draws.visits.mean() == pytest.approx(np.exp(0.5), abs=0.15) and draws.visits.isin(range(30)).all()
    assert (draws.cost == 0).mean() == pytest.approx(0.16, abs=0.1) and draws.cost.min() == 0
    assert draws.cost.mean() == pytest.approx(84, rel=0.1)
    assert (draws.grade == "high").mean() == pytest.approx(0.62, abs=0.08)


def test_gaps_that_hold_each_other_in_place_are_drawn_together():
    table = TABLE[["kg", "z", "y"]].dropna().assign(pounds=lambda f: 2.2 * f.kg + np.sin(f.index))
    draws = drawn(
        shared(glm("y ~ kg + pounds + z", [table])), {"z": [1.0], "kg": np.nan, "pounds": np.nan}, ["kg", "pounds"]
    )
    assert draws.kg.mean() == pytest.approx(83, abs=1) and draws.corr().loc["kg", "pounds"] > 0.95


FORMULA = "y ~ bs(kg, df=4, lower_bound=0, upper_bound=200) + np.log(crp) + visits + np.sqrt(cost) + grade * smoker"
SHORT = "y ~ kg + np.log(crp) + visits + z"


def test_predictions_agree_with_those_from_the_data(data):
    res = glm(FORMULA, data)
    assert_agrees(res)
    assert_agrees(res, NEW.assign(kg=np.nan, crp=np.nan), auxiliary="z", within=0.25)
    complete = NEW.drop(columns="cigs").dropna()
    assert_allclose(shared(res).predict(NEW)[complete.index], res.predict(complete))
    errors = [one.get_prediction(NEW, rng=0).se_mean.mean() for one in (res, shared(res))]
    assert errors[1] == pytest.approx(errors[0], rel=0.25)


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: mp.StackedElasticNet.from_formula(SHORT, data).fit(alpha=0.01),
        lambda data: mp.GroupedLasso.from_formula(SHORT, data).fit(alpha=0.01),
        lambda data: mp.MIStepwise.from_formula(SHORT, data).fit(),
        lambda data: mp.MIStepwise.from_formula("y ~ kg + crp", data).fit().refit(),
        lambda data: mp.MiG.from_formula("y ~ kg + crp + visits", PLAIN).fit(m=2, rng=0),
        lambda data: mp.ABSLOPE.from_formula("y ~ kg + crp + visits", PLAIN).fit(rng=0),
    ],
)
def test_a_selector_fills_without_its_data(data, fit):
    res = fit(data)
    whole, bare = res.predict(NEW), shared(res).predict(NEW)
    assert np.sqrt(np.mean((whole - bare) ** 2)) < 0.2 * whole.std()


def test_survival_with_a_gap_in_the_strata():
    data = impute(TABLE[["kg", "crp", "grade", "time", "dead"]], "Surv(time, dead)")
    res = mp.PooledCox.from_formula("Surv(time, dead) ~ kg + np.log(crp)", data, strata="grade").fit()
    assert_agrees(res, times=[0.8])


def test_a_list_from_elsewhere_fills_as_its_imputer_would(data):
    ours, foreign = (shared(glm(FORMULA, given)).predict(NEW, rng=0) for given in (data, list(data)))
    assert np.sqrt(np.mean((ours - foreign) ** 2)) < 0.05 * ours.std()


@pytest.mark.parametrize("formula", ["y ~ bmi + cigs + crp + smoker", "y ~ heavy + cigs"])
def test_a_prediction_depends_neither_on_other_rows_nor_on_its_outcome(ruled, formula, monkeypatch):
    res = shared(glm(formula, ruled.assign(heavy="bmi > 27")))
    together = res.predict(NEW, rng=1)
    monkeypatch.setattr(filling, "MAX_CELLS", 3000)
    assert_allclose(res.predict(NEW[::-2].assign(y=99, z=0), rng=1), together[::-2], rtol=1e-9)


def test_an_offset_is_filled_but_fills_nothing(data):
    res = shared(glm("visits ~ kg", data.assign(span="years + z**2"), family="poisson", exposure="span"))
    rates = res.predict(pd.DataFrame({"kg": np.nan, "span": [1, 8, np.nan], "z": 2}), rng=0)
    assert rates[1] == pytest.approx(8 * rates[0]) and 5 < rates[2] / rates[0] < 7


def test_the_rules_hold_in_every_draw(ruled):
    res = glm("y ~ bmi + kg + height + cigs + smoker + crp", ruled)
    assert_agrees(res)
    names = ["bmi", "kg", "height", "cigs", "smoker", "crp"]
    rows = pd.DataFrame(np.nan, range(4), names).assign(smoker=[0, 1, np.nan, np.nan], years=[1.2, 2, 3, 1.5])
    rows.loc[3, "cigs"] = 4
    draws = drawn(shared(res), rows, names)
    assert_allclose(draws.bmi, draws.kg / draws.height**2)
    assert ((draws.cigs > 0) == (draws.smoker == 1)).all() and 0.2 < draws.smoker[2].mean() < 0.6
    assert draws.crp.between(0.5, rows.years[draws.index]).all() and draws.crp[0].nunique() > 50


@pytest.mark.parametrize(
    "rule", [{"derived": {"bmi": lambda f: f.kg / f.height**2}}, {"bounds": {"bmi": (None, "kg")}}]
)
def test_a_rule_that_is_not_kept_is_named_to_the_author_and_the_reader(rule):
    table = TABLE[["kg", "height", "z", "y"]]
    data = impute(table if "derived" in rule else table.assign(bmi=25 + table.z.mask(table.kg.isna())), **rule)
    if "bounds" in rule:
        data = data.map(lambda f: f.assign(kg=f.kg / 100))
    with pytest.warns(mp.DataWarning, match="cannot keep the rule of 'bmi'"):
        res = shared(glm("y ~ bmi + z", data))
    res.predict({"bmi": 25, "z": np.nan})
    with pytest.warns(mp.DataWarning, match="'bmi' are drawn without a rule"):
        draws = drawn(res, {"bmi": [np.nan], "z": 0, "kg": 0.75}, ["bmi"])
    assert draws.bmi.min() > 10


@pytest.mark.parametrize("is_assigned", [False, True])
def test_a_rule_reads_a_skipped_cell_of_a_new_row_as_it_was_imputed(is_assigned):
    rule = {"light": "cigs < 5"}
    skip = {"only_if": RULES["only_if"], "otherwise": RULES["otherwise"]}
    data = impute(TABLE[["smoker", "cigs", "y"]], derived={} if is_assigned else rule, **skip)
    res = glm("y ~ light", data.assign(**rule) if is_assigned else data)
    rows = pd.DataFrame({"smoker": [0, 0, 1], "cigs": [np.nan, 0, 20]})
    for result in (res, shared(res), copy.copy(res).remove_data()):
        assert_allclose(result.predict(rows), res.predict({"light": [True, True, False]}))


def test_a_shift_moves_the_gaps_once():
    table = TABLE[["kg", "smoker", "y"]].mask((TABLE.index % 2 == 0)[:, None] & [True, True, False])
    means = []
    for shift in ({}, {"kg": 30, "smoker": 1.5}):
        res = shared(glm("y ~ kg + smoker", impute(table, shift=shift)))
        draws = drawn(res, {"kg": [np.nan, 75], "smoker": [1, np.nan]}, ["kg", "smoker"])
        means.append([draws.kg[0].mean(), np.log(1 / draws.smoker[1].eq(0).mean() - 1)])
    assert_allclose(np.diff(means, axis=0)[0], [30, 1.5], rtol=0.05, atol=0.4)


def test_a_subjects_new_rows_share_their_traits_and_no_cluster_is_known():
    table = TABLE[["kg", "beds", "site", "y"]]
    res = shared(glm("y ~ beds + kg", impute(table, subject="site")))
    new = pd.DataFrame({"site": [500, 500, 0, 501], "beds": [np.nan, 200, np.nan, np.nan], "kg": 70})
    carried, observed, known, unknown = res.predict(new, rng=0)
    assert carried == pytest.approx(observed) and known == unknown != pytest.approx(observed)


def test_with_more_predictors_than_people_only_clear_correlations_are_kept():
    x = np.random.default_rng(0).normal(size=(40, 60))
    x[:, 1] = x[:, 0] + 0.1 * x[:, 1]
    table = pd.DataFrame(x).add_prefix("x").assign(y=3 * x[:, 0])
    res = shared(mp.StackedElasticNet.from_formula("y ~ .", [table]).fit(alpha=0.1))
    assert np.mean(res._core.design.filler.moments[0].covariance != 0) < 0.1
    assert np.corrcoef(res.predict(table.assign(x0=np.nan)), table.y)[0, 1] > 0.8


# Nobody's record


def reachable(thing):
    """The arrays, numbers and texts in an object, however they are held."""
    seen, waiting = set(), [thing]
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, type | types.ModuleType | types.FunctionType):
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            waiting += [item.base, *(item.ravel() if item.dtype == object else ())]
        if isinstance(item, np.ndarray | float | str):
            yield item
        waiting += gc.get_referents(item)


def confidential(n):
    table = study(n)[["kg", "height", "crp", "cost", "smoker", "cigs", "site", "beds", "z", "y"]]
    table = table.assign(site="hospital-" + table.site.astype(str), id=[f"patient-{k}" for k in range(n)])
    table["job"] = np.where(table.index == 7, "astronaut", np.where(table.z > 0, "clerk", "farmer"))
    table.loc[30:, "crp"] = np.nan  # each donor then stands in many rows
    data = impute(table, groups="site", methods={"id": None}, **RULES)
    return table, glm("y ~ bmi + np.log(crp) + cost + cigs + beds", data, groups="site")


def test_neither_the_file_nor_the_object_holds_a_record(tmp_path):
    sizes = []
    for n in (300, 1500):
        table, res = confidential(n)
        res.save(tmp_path / "shared", remove_data=True, fill=True)
        stored = (tmp_path / "shared").read_bytes()
        values = table[["kg", "height", "crp", "cost", "cigs", "beds", "z", "y"]].to_numpy().ravel()
        values = np.unique(values[np.isfinite(values) & (values != 0)])
        assert np.isin(values, np.concatenate(numbers_in(res))).all()  # the search finds what is there

        for bare in (mp.load(tmp_path / "shared"), res.remove_data(fill=True)):
            bare.predict(NEW)
            numbers = np.sort(np.concatenate(numbers_in(bare)))
            assert (numbers.searchsorted(values - 1e-11) == numbers.searchsorted(values + 1e-11)).all()
            texts = " ".join(item for item in reachable(bare) if isinstance(item, str))
            assert "farmer" in texts and not any(word in texts for word in ("patient-", "hospital-", "astronaut"))
            assert max(max(item.shape, default=0) for item in reachable(bare) if isinstance(item, np.ndarray)) < 50
        for order in "<>":  # arrays, and single floats of a pickle
            assert not any(np.array(value, f"{order}f8").tobytes() in stored for value in values)
        assert not any(word in stored for word in (b"patient-", b"hospital-", b"astronaut"))
        sizes.append(len(stored))
    assert sizes[1] < 1.15 * sizes[0]


def numbers_in(thing):
    found = [np.ravel(item) for item in reachable(thing) if not isinstance(item, str)]
    return [item[np.isfinite(item)] for item in found if item.dtype == float]


def test_nothing_of_the_outcome_or_of_the_people_in_a_rare_level_can_be_read():
    table = TABLE[["kg", "z", "y"]].dropna().reset_index(drop=True)
    table["job"] = np.where(table.index == 7, "astronaut", np.where(table.z > 0, "clerk", "farmer"))
    table["flag"] = 1.0 * (table.index == 9)
    table["dose"] = 3.5 * (table.index < 3)
    fillers = [
        design_of(shared(glm("y ~ kg + job + flag + dose", [given]))).filler
        for given in (table, table.assign(y=table.z))
    ]
    assert {name: column.width for name, column in fillers[0].columns.items()} == {
        "kg": 1,
        "job": 1,
        "flag": 0,
        "dose": 0,
    }
    assert_allclose(*(filler.moments[0].covariance for filler in fillers), rtol=0)


@pytest.mark.parametrize("options", [{}, {"strata": "arm"}, {"strata": "arm", "groups": "site"}])
def test_the_baseline_hazard_cannot_be_solved_for_a_subjects_predictors(options):
    table = TABLE[["kg", "z", "time", "dead", "site"]].dropna().assign(arm=lambda f: f.index % 2)
    res = mp.PooledCox.from_formula(
        "Surv(time, dead) ~ kg + height", table.assign(height=np.sin(table.index)), **options
    )
    res = res.fit()

    def rebuilt(result):
        source = result._core.source
        baseline = source.fit.baselines[0]
        steps = np.diff(baseline.hazard)
        sums = np.diff(baseline.variance.means[:, 0]) / steps**2
        kg = np.diff(sums) / np.diff(1 / steps) + source.design.centre[-2]
        return np.sum(np.abs(kg[:, None] - table.kg.to_numpy()).min(axis=1) < 1e-6)

    assert rebuilt(res) > 100 and rebuilt(shared(res)) == 0
    rows = pd.DataFrame({"kg": [60, 75, 90], "height": 0.5, "arm": [0, 1, 0]})
    exact, thinned = (result.get_prediction(rows, times=[0.4, 0.7, 1]) for result in (res, shared(res)))
    assert_allclose(thinned.conf_int(), exact.conf_int(), atol=0.01 if "groups" in options else 0.002)


# Refusals


def test_what_cannot_work_says_why(data, tmp_path):
    res = glm(SHORT, data)
    bare = copy.copy(res).remove_data()
    for result in (bare, shared(res).remove_data()):
        with pytest.raises(ValueError, match="fill=True"):
            result.predict(NEW)
    with pytest.raises(ValueError, match="removed already"):
        bare.remove_data(fill=True)
    with pytest.raises(ValueError, match="pool"):
        mp.pool([smf.ols("y ~ kg", frame).fit() for frame in data]).remove_data(fill=True)
    with pytest.raises(ValueError, match="goes with remove_data"):
        res.save(tmp_path / "model", fill=True)
    with pytest.raises(TypeError, match="fill"):
        res.remove_data(fill="mean")
    with pytest.raises(ValueError, match="outcome"):
        shared(res).predict(NEW, auxiliary="y")
    with pytest.raises(ValueError, match="did not keep"):
        shared(res).predict(NEW, auxiliary="beds")
    with pytest.raises(ValueError, match="too few people"):
        shared(glm("y ~ z", [PLAIN[:4]])).predict({"z": np.nan})
    with pytest.warns(mp.DataWarning, match="without 'grade'"):
        other, gap = shared(res).predict(
            NEW[:1].assign(kg=np.nan).iloc[[0, 0]].assign(grade=["x", None]), auxiliary="grade"
        )
    assert other == gap
