from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import FAMILIES, FORMULA, SM_FAMILY, imputations, simulate

import mipenal as mp
from mipenal._parallel import run_jobs
from mipenal.fitting.notes import Notes
from mipenal.selectors.resampled.mirl import draw_terms
from mipenal.selectors.resampled.votes import VotingOptions, make_resampler

NUMERIC = "y ~ x1 + x2 + x3 + x4 + x5"


@pytest.mark.parametrize("family", FAMILIES)
def test_a_weight_vector_is_the_copied_sample(family):
    frames = imputations(family, n=200)
    resampler = make_resampler(
        mp.SeparateLasso.from_formula(NUMERIC, frames, family=family)._core.design,
        Notes(),
        VotingOptions(tune="1se"),
        5,
    )
    counts, folds = resampler.bootstrap(np.random.default_rng(0)), np.arange(200) % 5
    rows = np.repeat(np.arange(200), counts)
    sample = frames[1].take(rows).reset_index(drop=True)
    plain = mp.StackedElasticNet.from_formula(NUMERIC, sample, family=family).fit(folds=folds[rows])
    np.testing.assert_allclose(resampler.lasso(1, counts / 200, folds).coef[1:], plain.params[1:], atol=1e-4)
    refit = sm.GLM(sample.y, sm.add_constant(sample[plain.selected]), SM_FAMILY[family]).fit()
    coef = resampler.lasso(1, counts / 200, folds, refit=True).coef
    np.testing.assert_allclose(coef[coef != 0][1:], refit.params[1:], rtol=1e-5)


def test_clusters_are_drawn_whole():
    frames = imputations()
    resampler = make_resampler(
        mp.MIRL.from_formula(FORMULA, frames, groups="site")._core.design, Notes(), VotingOptions(tune="1se"), 5
    )
    counts = pd.Series(resampler.bootstrap(np.random.default_rng(0))).groupby(frames[0].site)
    assert (counts.nunique() == 1).all() and counts.first().sum() == 20
    sample = replace(resampler, folds=3).sample(0, resampler.stack.weight, None, np.random.default_rng(0))
    assert (pd.Series(sample.fold).groupby(frames[0].site).nunique() == 1).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_separate_lassos_vote(family):
    frames, folds = imputations(family, m=4, missing=0.4), np.arange(120) % 5
    each = [mp.StackedElasticNet.from_formula(FORMULA, f, family=family).fit(folds=folds, tune="min") for f in frames]
    votes = pd.Series([term for res in each for term in res.selected]).value_counts()
    model = mp.SeparateLasso.from_formula(FORMULA, frames, family=family)
    for threshold, needed in [(0, 1), (0.5, 2), (1, 4)]:
        res = model.fit(threshold=threshold, folds=folds, tune="min")
        assert set(res.selected) == set(votes.index[votes >= needed])
    np.testing.assert_allclose(res.selection_probability[votes.index], votes / 4)
    assert res.params.x1 == pytest.approx(np.mean([r.params.x1 for r in each]), abs=1e-4)


def test_terms_are_drawn_in_proportion_to_their_importance():
    rng, importance, free = np.random.default_rng(0), np.array([0, 6.0, 3, 1, 0]), np.arange(5) == 0
    shares = np.bincount(np.concatenate([draw_terms(importance, free, np.arange(1, 5), rng) for _ in range(4000)]))
    first, second = 0.6 + 0.3 * 6 / 7 + 0.1 * 6 / 9, 0.3 + 0.6 * 3 / 4 + 0.1 * 3 / 9
    np.testing.assert_allclose(shares / 4000, [1, first, second, 2 - first - second], atol=0.025)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cls", [mp.MIRL, mp.BootstrapLasso])
def test_signals_are_found_in_an_incomplete_table(cls, family):
    table = simulate(family, n=400, p=9, missing=0.05)[1].drop(columns=["w", "off", "site"])
    table.loc[:5, "y"] = np.nan
    model = cls.from_formula("y ~ . - x1 + bs(x1, df=3)", table, family=family, keep="x9")
    res = model.fit(m=2, bootstraps=8, threshold=0.7, rng=0)
    assert {"bs(x1, df=3)", "x2", "x9"} <= set(res.selected) and len(res.selected) <= 6
    assert res.params.x2 < 0 and res.selection_probability.x9 == 1 and res.refit().m == 2
    assert res.predict().mean() == pytest.approx(table.y.mean(), abs=0.06)
    assert res.predict(table.head(20)).notna().all() and "share of votes" in str(res.summary())


def test_mirl_thresholds():
    model = mp.MIRL.from_formula(FORMULA, imputations(m=2))
    tuned = model.fit(bootstraps=6, rng=0)
    curve, best = tuned.threshold_cv, tuned.threshold_cv.cv_mean.idxmin()
    assert tuned.threshold == curve.index[curve.cv_mean <= curve.cv_mean[best] + curve.cv_se[best]].max()
    assert tuned.params.equals(model.fit(bootstraps=6, threshold=tuned.threshold, rng=0).params)
    assert tuned.params.x1 == tuned.raw_params.x1 and set(tuned.importance.nlargest(2).index) == {"x1", "x2"}
    loose = model.fit(bootstraps=6, threshold=0, rng=0)
    stacked = pd.concat(imputations(m=2))
    for name in ["x1", "x2", "x3", "x4", "x5"]:
        size = abs(loose.raw_params[name]) * stacked[name].std() / stacked.y.std()
        assert (name in loose.selected) == (size > 1 / 120)


def test_weakness_unsettles_the_choice():
    model = mp.BootstrapLasso.from_formula(FORMULA, imputations(n=300))
    firm, weak = (model.fit(bootstraps=30, weakness=w, rng=0).selection_probability for w in (1, 0.2))
    assert (firm - weak).abs().max() > 0.15 and firm.x1 == 1


@pytest.mark.parametrize("cls", [mp.MIRL, mp.BootstrapLasso])
@pytest.mark.parametrize("given", [0, 1])
def test_samples_with_one_class_or_a_constant_column(cls, given):
    def rare(frame):
        once = np.where(frame.index == 3, 1.0, np.nan if frame.x1.hasnans else 0)
        return frame.assign(y=frame.index < 2, flag=1.0 * (frame.index == 5), once=once * (frame.index != 4))

    frames, original = simulate(n=30, m=2)
    data = rare(original).assign(once=lambda d: d.once.mask(d.index == 4, 0)) if given else list(map(rare, frames))
    with pytest.warns(mp.DataWarning, match="single outcome value"):
        res = cls.from_formula("y ~ x1 + flag + once", data, family="binomial").fit(
            m=2, bootstraps=15, threshold=0.5, rng=1
        )
    assert np.isfinite(res.params).all()


def fit_all(**options):
    frames, table = simulate(n=60)
    options |= {"rng": 3}
    return pd.concat(
        [
            mp.impute(table[["x1", "g", "y"]], m=3, maxiter=2, **options)[2].x1,
            mp.SeparateLasso.from_formula(FORMULA, frames).fit(**options).params,
            mp.BootstrapLasso.from_formula(FORMULA, table).fit(bootstraps=4, m=2, threshold=0, **options).params,
            mp.MIRL.from_formula(FORMULA, table).fit(m=2, bootstraps=3, threshold=0.5, **options).params,
            mp.MiG.from_formula(NUMERIC, table).fit(m=2, **options).params,
        ]
    )


class Counted:
    """Counts how often it is sent."""

    sent = 0

    def __reduce__(self):
        Counted.sent += 1
        return dict, ()


def test_one_seed_gives_one_answer_on_threads_processes_and_a_cluster():
    from distributed import Client, LocalCluster

    serial = fit_all(n_jobs=1)
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert fit_all().equals(serial)
    assert fit_all(n_jobs=2).equals(serial)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        with joblib.parallel_config(backend="dask"):
            assert fit_all().equals(serial)
            assert run_jobs(lambda _, task: task, Counted(), range(40), None, False, "") == list(range(40))
        assert (
            1 <= Counted.sent <= 2
            and sum(cluster.scheduler.task_prefixes[p].state_counts["memory"] for p in cluster.scheduler.task_prefixes)
            > 20
        )


@pytest.mark.parametrize("case", ["offset", "codes", "rate", "log"])
@pytest.mark.filterwarnings("ignore:The counts are overdispersed")  # as they are
def test_the_own_imputations_suit_the_analysis(case):
    rng = np.random.default_rng(0)
    x, other, noise, gap = *rng.standard_normal((3, 2000)), rng.random(2000) < 0.45
    codes = rng.integers(1, 4, 2000)
    formula, column, y, options = {
        "offset": ("y ~ x", x, 0.5 * x + 3 * other + 0.3 * noise, {"offset": 3 * other}),
        "codes": ("y ~ C(x)", codes, 0.5 * (codes == 2) + 0.25 * noise, {}),
        "rate": (
            "y ~ x",
            x,
            rng.poisson(np.exp(2 + 0.5 * x + 1.5 * other)),
            {"offset": 1.5 * other, "family": "poisson"},
        ),
        "log": ("np.log(y / 2) ~ x", x, np.exp(0.5 * x + 0.3 * noise), {}),
    }[case]
    model = mp.BootstrapLasso.from_formula(
        formula, pd.DataFrame({"x": np.where(gap, np.nan, column), "y": y}), **options
    )
    slope = model.fit(bootstraps=2, m=5, rng=0).refit().params.iloc[1]
    if case == "rate":  # Linear imputation cannot be exact for counts that span four decades; raw counts give 0.27.
        assert 0.4 < slope < 0.55
    else:
        assert slope == pytest.approx(0.5, abs=0.05)


def test_variables_from_outside_the_table_are_not_resampled_out_of_step():
    frames, table = simulate()
    outside = table.y.to_numpy()  # noqa: F841
    with pytest.raises(ValueError, match="column of the data.*'outside'"):
        mp.BootstrapLasso.from_formula("x1 ~ x2 + outside", table)
    with pytest.raises(ValueError, match="column of the data.*'outside'"):
        mp.MIStepwise.from_formula("x1 ~ x2 + outside", frames).fit().split_inference()
