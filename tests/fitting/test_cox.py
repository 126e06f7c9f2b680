"""Pooled Cox models, against R's survival and the definitions."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import COX, SURVIVAL, partial_likelihood, survival_imputations
from numpy.testing import assert_allclose
from scipy import stats

import mipenal as mp

FORMULA = "Surv(stop, dead) ~ x + z + g"
NEW = pd.DataFrame(COX["new"])
FRAMES = survival_imputations()
OPTIONS = {
    "plain": {},
    "strata": {"strata": "arm"},
    "offset": {"offset": "off"},
    "weights": {"weights": "w", "strata": "arm"},
    "groups": {"groups": "site"},
    "both": {"weights": "w", "groups": "site"},
}


def cox(formula=FORMULA, data=SURVIVAL, cov_type=None, **options):
    return mp.PooledCox.from_formula(formula, data, **options).fit(cov_type=cov_type)


@pytest.mark.parametrize("case", OPTIONS)
@pytest.mark.parametrize("kind", COX["fits"])
def test_one_table_matches_r(kind, case):
    outcome, ties = kind.rsplit(" ", 1)
    right = COX["fits"][kind][case]
    res = cox(f"{outcome} ~ x + z + g", ties=ties, **OPTIONS[case])
    names = ["x", "z", "g[T.b]", "g[T.c]"]
    assert_allclose(res.params[names], right["params"], rtol=1e-7)
    assert_allclose(res.bse[names], right["bse"], rtol=1e-7)
    if "zph" not in right:
        return
    tests = res.test_proportional_hazards().loc[["x", "z", "g"]]
    assert_allclose(tests.statistic * tests.df_num, right["zph"], rtol=1e-6)
    curves = res.get_prediction(NEW, times=COX["times"]).summary_frame()
    assert_allclose(curves["mean"], right["survival"], rtol=1e-7)
    assert_allclose(curves["mean_se"], right["se"], rtol=1e-6)


def test_imputations_are_pooled_with_the_events_as_the_sample_size():
    res = cox(data=FRAMES)
    fits = [cox(data=frame) for frame in FRAMES]
    events = SURVIVAL.dead.sum()
    right = mp.pool(params=[f.params for f in fits], cov=[f.cov_params() for f in fits], df_complete=events - 4)
    pd.testing.assert_frame_equal(res.summary_frame(), right.summary_frame())
    text = str(res.summary(exponentiate=True))
    assert "hazard ratio" in text and res.summary().facts["Events"] == str(events)
    log_hazards = [np.log(-np.log(f.predict(NEW, times=[10, 20]))) for f in fits]
    assert_allclose(res.predict(NEW, times=[10, 20]), np.exp(-np.exp(np.mean(log_hazards, axis=0))))


def test_d3_follows_its_definition():
    def ratio(frame, full, small):
        w = np.ones(len(frame))
        eta = frame.x * full.x + frame.u * full.u, frame.x * small.x
        return 2 * (
            partial_likelihood(frame, eta[1].to_numpy(), w)[0] - partial_likelihood(frame, eta[0].to_numpy(), w)[0]
        )

    full, small = cox("Surv(stop, dead) ~ x + u", FRAMES), cox("Surv(stop, dead) ~ x", FRAMES)
    own = [ratio(f, full.params_by_imputation.loc[d], small.params_by_imputation.loc[d]) for d, f in enumerate(FRAMES)]
    held = np.mean([ratio(frame, full.params, small.params) for frame in FRAMES])
    expected = held / (1 + max(0, 4 * (np.mean(own) - held) / 2))
    assert full.compare_test(small, "D3").statistic == pytest.approx(expected, rel=1e-6)
    assert full.wald_test_terms("D3").statistic["u"] == pytest.approx(expected, rel=1e-6)
    assert full.wald_test_terms("D2").pvalue["x"] < 1e-3


def test_d3_of_the_only_term_is_the_likelihood_ratio():
    res = cox("Surv(stop, dead) ~ x")
    w = np.ones(len(SURVIVAL))
    losses = [partial_likelihood(SURVIVAL, SURVIVAL.x.to_numpy() * b, w)[0] for b in (0, res.params.x)]
    assert res.wald_test_terms("D3").statistic["x"] == pytest.approx(2 * (losses[0] - losses[1]))


@pytest.mark.parametrize("outcome", ["Surv(stop, dead)", "Surv(start, stop, dead)"])
def test_the_robust_variance_of_survival_is_the_sum_of_squared_influences(outcome):
    def log_hazard(w, **options):
        res = cox(f"{outcome} ~ x + z", SURVIVAL.assign(w=w), weights="w", strata="arm", ties="breslow", **options)
        return res.get_prediction(NEW, times=[8, 20])._link

    step = 1e-5
    base = log_hazard(SURVIVAL.w, groups="site")
    nudged = [log_hazard(SURVIVAL.w * (1 + step * (SURVIVAL.site == site))).estimate for site in range(1, 31)]
    assert_allclose(base.se, np.linalg.norm(np.array(nudged) - base.estimate, axis=0) / step, rtol=1e-3)


def test_the_jackknife_refits_without_each_cluster():
    res = cox(cov_type="jackknife", groups="site")
    moves = np.array([cox(data=SURVIVAL[SURVIVAL.site != site]).params - res.params for site in range(1, 31)])
    assert_allclose(res.cov_params(), 29 / 30 * moves.T @ moves, rtol=1e-5)


def test_splitting_follow_up_into_periods_changes_nothing():
    early = SURVIVAL.assign(start=0, stop=SURVIVAL.stop / 2, dead=0)
    periods = pd.concat([early, SURVIVAL.assign(start=SURVIVAL.stop / 2)]).rename_axis("id").reset_index()
    assert_allclose(cox("Surv(start, stop, dead) ~ x + z + g", periods).bse, cox().bse)
    by_subject = cox("Surv(start, stop, dead) ~ x + z + g", periods, groups="id", weights="w")
    assert_allclose(by_subject.bse, cox(weights="w").bse)


@pytest.mark.parametrize("m", [2, 5, 7])
@pytest.mark.parametrize("scale", [0.7, 25, 400])
@pytest.mark.parametrize(("ties", "weights"), [("efron", "w"), ("efron", None), ("breslow", None)])
def test_imputations_that_are_taken_together_match_the_definition(m, scale, ties, weights):
    frames = survival_imputations(m)
    model = mp.PooledCox.from_formula("Surv(stop, dead) ~ x", frames, ties=ties, weights=weights, strata="arm")
    stack = replace(model._core.design.stack, fold=np.arange(len(SURVIVAL)) % 3)
    found = stack.family.gradients(stack, np.full((1, 1, m), 1.0 * scale), np.array([1]), stack.table)
    for d, x in enumerate(stack.table.dense()[..., 0]):
        everyone, _ = partial_likelihood(SURVIVAL, scale * x, stack.weight, ties, strata="arm")
        loss, slope = partial_likelihood(SURVIVAL, scale * x, stack.weight * (stack.fold != 1), ties, strata="arm")
        assert_allclose([found.training_loss[0, d], found.held_out_loss[0, d]], [loss, everyone - loss], rtol=1e-9)
        assert found.gradient[0, 0, d] == pytest.approx(slope @ x, rel=1e-7)


@pytest.mark.parametrize("scale", [1, 30, 400])
@pytest.mark.parametrize("late_entry", [False, True])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_kernel_is_stable_for_large_linear_predictors(scale, late_entry, ties):
    outcome = "Surv(start, stop, dead)" if late_entry else "Surv(stop, dead)"
    stack = mp.PooledCox.from_formula(
        f"{outcome} ~ x", SURVIVAL, ties=ties, weights="w", strata="arm"
    )._core.design.stack
    found = stack.family.gradients(stack, np.full((1, 1, 1), float(scale)), np.array([-1]), stack.table)
    x = stack.table.shared[:, 0]
    loss, slope = partial_likelihood(SURVIVAL, scale * x, stack.weight, ties, late_entry, "arm")
    assert found.training_loss[0, 0] == pytest.approx(loss, rel=1e-9)
    assert found.gradient[0, 0, 0] == pytest.approx(slope @ x, rel=1e-7)


def test_a_changing_hazard_ratio_is_found():
    rng = np.random.default_rng(0)
    arm = rng.integers(2, size=600)
    table = pd.DataFrame({"t": rng.weibull(np.where(arm, 2.5, 0.8)), "arm": arm, "x": rng.standard_normal(600), "d": 1})
    data = mp.impute(table.assign(x=table.x.mask(rng.random(600) < 0.3)), m=5, outcome="Surv(t, d)", rng=0)
    for options in ({}, {"cov_type": "HC0"}):
        tests = cox("Surv(t, d) ~ arm + x", data, **options).test_proportional_hazards()
        assert tests.pvalue["arm"] < 1e-10 and tests.pvalue["x"] > 0.05


def test_spellings_of_the_outcome():
    table = SURVIVAL.assign(status=SURVIVAL.dead.map({0: "alive", 1: "dead"}), coded=SURVIVAL.dead + 1)
    right = cox().params
    for outcome in ["Surv(stop / 365.25, status == 'dead')", "Surv(time=stop, event=coded == 2)", "Surv(stop, dead>0)"]:
        assert_allclose(cox(f"{outcome} ~ x + z + g", table).params, right)
    assert list(cox("Surv(stop, dead) ~ .", table[["stop", "dead", "x", "arm"]], strata="arm").params.index) == ["x"]
    arrays = mp.PooledCox(table.stop, table[["x", "z"]], status=table.dead, entry=table.start, strata=table.arm).fit()
    assert_allclose(arrays.params, cox("Surv(start, stop, dead) ~ x + z", strata="arm").params)


@pytest.mark.parametrize(
    "formula, message",
    [
        ("Surv(stop, dead + 1) ~ x", "An event is 0 or 1.*== 2"),
        ("Surv(stop, g) ~ x", "An event is 0 or 1.*== 'c'"),
        ("Surv(dead, stop) ~ x", "The event comes last"),
        ("Surv(stop, dead * 0) ~ x", "no events"),
        ("Surv(stop - 5, dead) ~ x", "cannot be negative"),
        ("Surv(stop, start, dead) ~ x", "stop must come after its start"),
        ("Surv(g, dead) ~ x", "must hold numbers"),
        ("Surv(stop) ~ x", r"Write Surv\(time, event\)"),
        ("Surv(stop, dead) ~ 1", "at least one predictor"),
        ("Surv(stop, dead) ~ x + strata(arm)", "strata="),
        ("Surv(stop, dead) ~ x + stop", "also a predictor"),
        ("stop ~ x", "needs a survival outcome"),
    ],
)
def test_bad_outcomes_are_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        cox(formula)


def test_options_that_do_not_apply_are_refused():
    with pytest.raises(ValueError, match="Use PooledCox"):
        mp.PooledGLM.from_formula(FORMULA, SURVIVAL)
    with pytest.raises(ValueError, match="strata is for a survival outcome"):
        mp.PooledGLM.from_formula("stop ~ x", SURVIVAL, strata="arm")
    with pytest.raises(ValueError, match="no cov_type='HC3'"):
        cox(cov_type="HC3")
    with pytest.warns(mp.DataWarning, match="'arm' is constant within the strata"):
        cox("Surv(stop, dead) ~ x + arm", strata="arm")
    with pytest.raises(ValueError, match="only the gaussian|not take a survival"):
        mp.ABSLOPE.from_formula(FORMULA, SURVIVAL).fit()


def test_a_monotone_likelihood_is_separation():
    table = SURVIVAL.assign(immune=(SURVIVAL.dead == 0) & (SURVIVAL.site < 10))
    with pytest.warns(mp.SeparationWarning, match="immune.*monotone"):
        res = cox("Surv(stop, dead) ~ x + immune", table)
    assert not res.converged and res.bse.isna().all()
    with pytest.raises(ValueError, match="maximum of the likelihood"):
        res.predict(table, times=[1])


def test_a_stratum_without_events_and_a_time_of_zero():
    idle = SURVIVAL.head(10).assign(arm=3, dead=0)
    res = cox(data=pd.concat([SURVIVAL, idle], ignore_index=True), strata="arm")
    assert_allclose(res.bse, cox(strata="arm").bse)
    assert (res.predict(idle, times=[1]) == 1).all(axis=None)
    from_zero = cox("Surv(stop - 1, dead) ~ x + z + g")
    assert_allclose(from_zero.params, cox().params)
    assert_allclose(from_zero.predict(NEW, times=[0]), cox().predict(NEW, times=[1]))


def test_there_is_no_survival_beyond_the_follow_up():
    with pytest.warns(mp.DataWarning, match="beyond the last follow-up"):
        found = cox(data=FRAMES).get_prediction(NEW.head(1), times=[0, 5, 1000]).summary_frame()
    assert found.iloc[0].tolist() == [1, 0, 1, 1] and found.iloc[2].isna().all() and 0 < found["mean"].iloc[1] < 1
    with pytest.raises(ValueError, match="no baseline hazard"):
        cox(strata="arm").predict(NEW.assign(arm=7), times=[1])


def test_an_imputed_stratum_and_outcome():
    frames = [
        frame.assign(arm=np.roll(frame.arm, d), stop=frame.stop + d * frame.dead) for d, frame in enumerate(FRAMES)
    ]
    each = [cox(data=frame, strata="arm").params for frame in frames]
    assert_allclose(cox(data=frames, strata="arm").params_by_imputation, each)


def test_stored_without_data_it_still_predicts_survival():
    res = cox(data=FRAMES, strata="arm", weights="w")
    before = res.get_prediction(NEW, times=[5, 20]).summary_frame()
    text = str(res.summary())
    res.remove_data()
    copy = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(copy.get_prediction(NEW, times=[5, 20]).summary_frame(), before)
    assert str(copy.summary()) == text


def test_the_plot_draws_the_predicted_curves():
    res = cox(data=FRAMES)
    ax = res.plot_survival(NEW.set_axis(["young", "old"])).axes[0]
    times, survival = ax.lines[1].get_data()
    assert_allclose(survival, res.predict(NEW, times=times).iloc[1])
    assert len(ax.collections) == 2 and [t.get_text() for t in ax.get_legend().texts] == ["young", "old"]


def test_imputing_uses_the_event_and_the_cumulative_hazard():
    table = SURVIVAL[["x", "z", "stop", "dead"]].assign(x=SURVIVAL.x.mask(SURVIVAL.site < 9))
    data = mp.impute(table, m=3, outcome="Surv(stop, dead)", rng=0)
    assert data.imputer.predictors["x"][:4] == ["z", "<event>", "<cumulative hazard>", "<root of the hazard>"]
    steps = {t: ((table.stop == t) & (table.dead == 1)).sum() / (table.stop >= t).sum() for t in set(table.stop)}
    hazard = [sum(step for t, step in steps.items() if t <= own) for own in table.stop]
    assert_allclose(data.imputer._core.table.extras["<cumulative hazard>"], hazard)
    assert "outcome=" not in str(cox("Surv(stop, dead) ~ x", data).summary())
    assert "outcome='Surv(stop, dead)'" in cox("Surv(stop, dead) ~ x", mp.impute(table, m=3, rng=0)).summary().notes[0]
    res = cox("Surv(stop, dead) ~ x + z", data)
    assert res.predict(table, times=[9]).equals(res.predict(table.assign(stop=1, dead=0), times=[9]))
    with pytest.raises(ValueError, match="cannot be imputed"):
        mp.impute(table, outcome="Surv(x + 9, dead)")


def test_intervals_use_the_t_distribution():
    res = cox(data=FRAMES)
    assert_allclose(res.conf_int()[1], res.params + stats.t.ppf(0.975, res.df) * res.bse)
