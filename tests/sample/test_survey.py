"""Survey designs, subgroups, and weights that differ between imputations, against R's survey and mitools."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import REFERENCE, Objective, imputations
from numpy.testing import assert_allclose
from scipy import special

import mipenal as mp
from mipenal.solvers.survey_variance import Stages

R = json.loads((REFERENCE / "survey_answers.json").read_text())
FRAMES = [frame.reset_index(drop=True) for _, frame in pd.read_csv(REFERENCE / "survey.csv").groupby("imputation")]
SURVEY = mp.Survey("w", psu="psu", strata="stratum")
REPLICATES = mp.Survey("w", replicates=[f"r{k}" for k in range(1, 29)], scale=R["scale"])
LOGISTIC = {"formula": "ill ~ g + x", "family": "binomial"}
CASES = {
    "linear": {"survey": SURVEY},
    "logistic": {"survey": SURVEY, **LOGISTIC},
    "cox": {"survey": SURVEY, "formula": "Surv(time, dead) ~ g + x"},
    "old": {"survey": SURVEY, "subset": "age > 72", **LOGISTIC},
    "imputed_subset": {"survey": SURVEY, "subset": lambda frame: frame.x > 0},
    "strata_only": {"survey": mp.Survey("w", strata="stratum")},
    "replicates": {"survey": REPLICATES, **LOGISTIC},
    "replicates_subset": {"survey": REPLICATES, "subset": "x > 0"},
}


def fit(formula="y ~ g + x", data=FRAMES, **options):
    return (mp.PooledCox if "Surv" in formula else mp.PooledGLM).from_formula(formula, data, **options).fit()


@pytest.mark.parametrize("case", CASES)
def test_estimates_and_errors_match_r(case):
    res = fit(**CASES[case])
    assert_allclose(res.params, R[case]["params"], rtol=1e-6)
    assert_allclose(res.bse, R[case]["bse"], rtol=1e-5)
    assert res.df_complete == {"strata_only": 348, "old": R["degf"]["old"]}.get(case, R["df"])
    assert str(pickle.loads(pickle.dumps(res.without_data())).summary()) == str(res.summary())


@pytest.mark.parametrize(
    ("survey", "subset", "name"),
    [
        (REPLICATES, None, "replicates"),
        (REPLICATES, "age > 72", "old_replicates"),
        (replace(REPLICATES, psu="psu", strata="stratum"), "age > 72", "old"),
        (mp.Survey("w", strata="stratum"), "age > 72", "old_strata_only"),
    ],
)
def test_degrees_of_freedom_are_those_of_the_rows_that_count(survey, subset, name):
    assert fit("y ~ x", survey=survey, subset=subset).df_complete == R["degf"][name]


def test_weights_of_zero_count_psus_as_a_subset_does():
    frames = [frame.assign(w=frame.w * (frame.age > 72)) for frame in FRAMES]
    assert_allclose(fit(data=frames, survey=SURVEY).conf_int(), fit(survey=SURVEY, subset="age > 72").conf_int())


def test_a_subgroup_without_degrees_of_freedom_is_refused_and_the_advice_works():
    with pytest.raises(ValueError, match=r"Survey\(df=\)"):
        fit(survey=SURVEY, subset="psu == 1")
    assert fit(survey=replace(SURVEY, df=11), subset="psu == 1").df_complete == 11


def test_the_scale_of_a_jackknife_without_strata_is_questioned_for_one_with():
    with pytest.warns(mp.DataWarning, match="12 strata"):
        fit(survey=replace(REPLICATES, scale=27 / 28))
    frame = FRAMES[0].assign(**{f"j{k}": FRAMES[0].w * (FRAMES[0].stratum != k) * 12 / 11 for k in range(1, 13)})
    plain = mp.Survey("w", replicates=[f"j{k}" for k in range(1, 13)], scale=11 / 12)
    jackknife = mp.PooledGLM.from_formula("y ~ x", frame, weights="w", groups="stratum").fit(cov_type="jackknife")
    assert_allclose(fit("y ~ x", frame, survey=plain).conf_int(), jackknife.conf_int())


def replicate_errors(frame, family):
    """By Newton's method on the weighted score, which takes weights of either sign."""
    x = np.column_stack([np.ones(len(frame)), frame.x])

    def solve(weights):
        coef = np.zeros(2)
        for _ in range(12):
            mean = x @ coef if family == "gaussian" else special.expit(x @ coef)
            variance = 1 if family == "gaussian" else mean * (1 - mean)
            coef += np.linalg.solve((x.T * (weights * variance)) @ x, x.T @ (weights * (frame.ill.to_numpy() - mean)))
        return coef

    moves = [solve(frame[name].to_numpy()) - solve(frame.w.to_numpy()) for name in REPLICATES.replicates]
    return np.sqrt(np.array(R["scale"]) @ np.square(moves))


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_negative_replicate_weights_are_taken(family):
    frame = FRAMES[0].assign(r3=FRAMES[0].r3.mask(FRAMES[0].index % 30 == 0, -4.0))
    assert_allclose(fit("ill ~ x", frame, survey=REPLICATES, family=family).bse, replicate_errors(frame, family), 1e-7)


def test_a_cox_model_is_smooth_in_a_replicate_weight_through_zero():
    frames = [FRAMES[0].assign(r3=FRAMES[0].r3.mask(FRAMES[0].index == 70, weight)) for weight in (-0.5, 1e-9, 0.5)]
    below, at, above = (fit("Surv(time, dead) ~ x", frame, survey=REPLICATES).bse["x"] for frame in frames)
    assert at - below == pytest.approx(above - at, rel=0.15)


@pytest.mark.parametrize("replicates_follow", ["no", "in proportion", "each in its own way"])
def test_weights_may_differ_by_imputation_beside_replicates(replicates_follow):
    names = REPLICATES.replicates
    whole = []
    for frame in FRAMES:
        factor = np.exp(0.3 * frame.x)  # as a propensity weight on an imputed column
        extra = 0.002 * (replicates_follow == "each in its own way")
        columns = {name: frame[name] * factor * np.exp(extra * k * frame.x) for k, name in enumerate(names)}
        whole.append(frame.assign(w=frame.w * factor, **columns))
    given = [frame.assign(w=made.w) for frame, made in zip(FRAMES, whole)] if replicates_follow == "no" else whole
    res = fit("ill ~ x", given, survey=REPLICATES, family="binomial")
    parts = [fit("ill ~ x", frame, survey=replace(REPLICATES, df=16), family="binomial") for frame in whole]
    within = np.mean([replicate_errors(frame, "binomial") ** 2 for frame in whole], axis=0)
    between = np.var([part.params for part in parts], axis=0, ddof=1)
    assert_allclose(res.bse, np.sqrt(within + 4 / 3 * between), rtol=1e-6)
    margins = res.marginal_means("x", [0]).bse
    assert_allclose(margins, pickle.loads(pickle.dumps(res)).marginal_means("x", [0]).bse)


def test_survival_intervals_are_near_the_clustered_ones_and_replicates_are_refused():
    new = FRAMES[0].head(2)
    ours = fit(**CASES["cox"]).get_prediction(new, times=[50])
    clustered = fit("Surv(time, dead) ~ g + x", weights="w", groups=10 * FRAMES[0].stratum + FRAMES[0].psu)
    assert_allclose(ours.se_mean, clustered.get_prediction(new, times=[50]).se_mean, rtol=1e-6)
    res = fit("Surv(time, dead) ~ g + x", survey=REPLICATES)
    assert_allclose(res.predict(new, times=[50]).to_numpy().ravel(), ours.predicted_mean)
    with pytest.raises(ValueError, match="replicate weights"):
        res.get_prediction(new, times=[50])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"survey": mp.Survey("w", psu=np.minimum(FRAMES[0].psu, FRAMES[0].stratum), strata="stratum")},
            "stratum 1 has",
        ),
        ({"survey": SURVEY, "weights": "w"}, "its own weights"),
        ({"survey": mp.Survey("w", replicates=["dead", "ill"], scale=1)}, "multipliers"),
        ({"subset": "age > 500"}, "holds for 0"),
        ({"subset": "agee > 50"}, "subset uses 'agee'"),
        ({"subset": "age"}, "must be a condition"),
    ],
)
def test_bad_designs_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)


def test_replicates_need_their_scale():
    with pytest.raises(ValueError, match="scale="):
        mp.Survey("w", replicates=["r1", "r2"])


def test_a_subgroup_may_leave_gaps_and_levels_outside():
    frames = [f.assign(age=f.age.where(f.x > 0), g=f.g.where(f.x > 0, "other")) for f in FRAMES]
    formula = "ill ~ g + age + x"
    fits = [smf.logit(formula, f[f.x > 0]).fit(disp=0) for f in frames]
    right = mp.pool(params=[own.params for own in fits], cov=[own.cov_params() for own in fits])
    res = fit(formula, frames, subset="x > 0", family="binomial")
    assert_allclose([res.params, res.bse], [right.params, right.bse], rtol=1e-6)
    assert "(mean)" in res.summary().facts["Subjects"]
    spline = "y ~ cr(x, df=3, constraints='center')"
    assert_allclose(fit(spline, subset="age > 50").params, fit(spline, [f[f.age > 50] for f in FRAMES]).params)


def test_propensity_weights_are_those_of_each_imputation():
    frames = [f.assign(p=smf.logit("ill ~ x", f).fit(disp=0).predict()) for f in FRAMES]
    frames = [f.assign(ipw=1 / np.where(f.ill, f.p, 1 - f.p)) for f in frames]
    right = mp.pool([smf.wls("y ~ ill", f, weights=f.ipw).fit(cov_type="HC0") for f in frames])
    for weights in ("ipw", [f.ipw for f in frames]):
        res = fit("y ~ ill", frames, weights=weights)
        assert_allclose([res.params, res.bse], [right.params, right.bse])


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_lasso_with_weights_of_each_imputation_is_optimal(family):
    frames = [f.assign(w=f.w * (f.x1 > 1)) for f in imputations(family)]
    res = mp.StackedElasticNet.from_formula("y ~ x1 + x2 + x3", frames, family=family, weights="w").fit(alpha=0.03)
    stacked = pd.concat([f.assign(w=f.w / f.w.sum()) for f in frames])
    objective = Objective("y ~ x1 + x2 + x3", [stacked], family, weights=stacked.w)
    assert objective.stacked_violation(res.params.to_numpy(), 0.03) < 1e-7


SELECTORS = {
    mp.StackedElasticNet: {"tune": "min"},
    mp.GroupedLasso: {"tune": "min"},
    mp.MIStepwise: {},
    mp.DoubleSelection: {},
    mp.SeparateLasso: {"tune": "min"},
    mp.BootstrapLasso: {"bootstraps": 6, "tune": "min", "threshold": 0.5},
    mp.MIRL: {"bootstraps": 3, "tune": "min", "threshold": 0.3},
}


@pytest.mark.parametrize("cls", SELECTORS)
@pytest.mark.parametrize("subset", [None, "x > -1"])
def test_selectors_take_a_survey_and_a_subgroup(cls, subset):
    res = cls.from_formula("y ~ g + x + age", FRAMES, survey=SURVEY, subset=subset).fit(rng=0, **SELECTORS[cls])
    assert "x" in res.selected and res.imputations.nobs == 360
    assert_allclose(res.refit().bse, fit(f"y ~ {'+'.join(res.selected)}", survey=SURVEY, subset=subset).bse)
    assert res.split_inference(2, rng=0).failed == 0


def test_folds_hold_whole_psus_and_part_those_of_a_stratum():
    folds = mp.StackedElasticNet.from_formula("y ~ x", FRAMES, survey=SURVEY).fit(rng=0).folds
    by_psu = FRAMES[0].assign(fold=folds).groupby(["stratum", "psu"]).fold
    assert (by_psu.nunique() == 1).all() and not by_psu.first().reset_index().duplicated(["stratum", "fold"]).any()


def test_bootstrap_samples_vary_as_the_design_says():
    rng = np.random.default_rng(0)
    stages = Stages(np.repeat(np.arange(6), [2, 2, 2, 3, 3, 5]))
    totals = rng.standard_normal(17) + stages.strata
    resampled = [(stages.bootstrap(rng) * stages.inflation) @ totals for _ in range(5000)]
    assert np.var(resampled) == pytest.approx(stages.variance(totals[:, None], np.arange(17)).item(), rel=0.06)
