"""Features that are right alone must be right together. These are the checks that are no invariance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp


def table(n):
    rng = np.random.default_rng(0)
    x, z = rng.standard_normal((2, n))
    frame = pd.DataFrame({"y": x + 0.5 * z + rng.standard_normal(n), "x": x, "z": z})
    return frame.assign(x=frame.x.mask(rng.random(n) < 0.3))


def fit(formula, data, **options):
    return mp.PooledGLM.from_formula(formula, data, **options).fit()


def test_a_subset_on_an_imputed_column_validates_as_calibrated():
    gaps = table(4000)
    res = fit("y ~ x + z", mp.impute(gaps, 3, outcome="y", maxiter=2, rng=0), subset="x > 0")
    for check in (res.validate(folds=3, repeats=1, rng=0), res.validate("bootstrap", bootstraps=3, rng=0)):
        found = check.summary_frame().validated
        assert abs(found.calibration_slope - 1) < 0.06 and abs(found.calibration_intercept) < 0.06
    summary = res.performance(gaps).summary()
    assert (
        summary.facts["Subjects scored"] == f"{(gaps.x > 0).sum():,}" and f"{gaps.x.isna().sum():,}" in summary.notes[0]
    )
    share = np.mean([gaps.x[frame.x > 0].isna().mean() for frame in res.model.data])
    assert f"imputed value of x ({share:.1%})" in fit("y ~ z", res.model.data, subset="x > 0").methods_text()


def test_means_at_values_of_a_source_follow_its_derived_column():
    data = mp.impute(table(300), 2, outcome="y", derived={"square": "x**2"}, rng=0)
    ours, right = fit("y ~ x + square", data), fit("y ~ x + I(x**2)", data)
    assert_allclose(*(res.marginal_means("x", [0, 2]).summary_frame() for res in (ours, right)), 1e-7)


def test_margins_follow_a_skip_pattern():
    gaps = table(300).assign(asked=lambda frame: frame.z > 0, x=lambda frame: frame.x.abs().where(frame.z > 0))
    data = mp.impute(gaps.drop(columns="z"), 2, only_if={"x": "asked"}, otherwise={"x": 0}, rng=0)
    assert_allclose(fit("y ~ asked + x", data).marginal_means("asked").params.iloc[0], gaps.y[~gaps.asked].mean())


def test_a_subject_with_several_rows_counts_once_in_margins():
    rng = np.random.default_rng(0)
    whole = pd.DataFrame({"x": rng.standard_normal(200), "flag": rng.random(200) < 0.5, "dead": 1, "id": range(200)})
    whole = whole.assign(start=0.0, stop=rng.exponential(np.exp(-whole.x)))
    long = whole.stop > 0.5
    split = pd.concat([whole.assign(stop=whole.stop.clip(upper=0.5), dead=1 * ~long), whole[long].assign(start=0.5)])
    split = split.sort_values(["id", "start"]).reset_index(drop=True)
    formula = "Surv(start, stop, dead) ~ x + flag"
    risks = [
        mp.PooledCox.from_formula(formula, rows, groups="id").fit().marginal_means("flag", horizon=1)
        for rows in (whole, split)
    ]
    assert_allclose(risks[0].summary_frame(), risks[1].summary_frame(), 1e-6)
    with pytest.raises(ValueError, match="subject="):
        mp.PooledCox.from_formula(formula, split).fit().marginal_means("flag", horizon=1)


def test_names_in_reports_stay_true():
    frame = table(200).dropna().assign(k=lambda f: 1.0 + (f.z > 0), by=lambda f: np.where(f.z > 0, "Unknown", None))
    found = mp.table_one(frame, by="by", columns=["y"]).summary_frame()
    assert_allclose(found.Unknown["mean"], frame.y[frame.z > 0].mean())
    res = fit("y ~ C(k) + pd.cut(x, [-9, 0, 9]) + z", frame)
    assert res.report_table({"k[2]": "two"}).summary_frame().label.tolist()[1:6:2] == [
        "1",
        "x",
        "(0, 9]",
    ]
    assert "two" in str(res.report_table({"k[2]": "two"}))
    assert f'"z, per 10",{10 * res.params.z}' in mp.compare({"a": res}, per={"z": 10}).as_csv()
    double = mp.DoubleSelection.from_formula("y ~ x + z + k", frame).fit(terms=["z", "k"], rng=0)
    assert_allclose(mp.compare({"a": double}).summary_frame().a, double.effects[["coef", "lower", "upper"]])


def test_methods_do_not_take_another_outcome_for_the_model_s():
    gaps = table(100).assign(time=np.arange(1.0, 101), dead=np.arange(100) % 2)
    data = mp.impute(gaps, 2, outcome="Surv(time, dead)", methods={"y": None}, rng=0)
    text = fit("y ~ x", data).methods_text()
    assert "The outcome was not in the imputation model" in text and "Nelson" not in text


def test_methods_notice_an_outcome_that_predicted_nothing():
    data = mp.impute(table(100), 2, outcome="y", predictors={"x": ["z"]}, rng=0)
    assert (
        "2 variables: x and z. " in (text := fit("y ~ x", data).methods_text()) and "was not in the imputation" in text
    )


def test_tables_of_subgroups_flags_risks_and_several_models():
    frame = table(200).dropna().assign(ill=lambda f: 1 * (f.y > 0), flag=lambda f: 1 * (f.z > 0))
    described = mp.table_one(frame, columns=["y"], subset="z > 0").summary_frame()
    assert_allclose(described.Overall["mean"], frame.y[frame.z > 0].mean())
    data = mp.ImputedData([frame], labels={"flag": "Exposed", "flag[1]": "yes", "x": "Dose"})
    res = fit("ill ~ flag + np.exp(Q('x'))", data, family="poisson")
    found = res.report_table()
    assert "Risk ratio (95% CI)" in found.tables[0].header and found.summary_frame().label.iloc[1] == "exp(Dose)"
    assert found.summary_frame().loc["flag", ["n", "label"]].tolist() == [frame.flag.sum(), "Exposed"]
    assert res.marginal_means("flag", contrast="ratio").report_table().tables[0].rows[0][0] == "yes"
    both = mp.compare({"one": fit("ill ~ flag", data, family="poisson"), "two": res}, exponentiate=True).report_table()
    rows = both.tables[0].rows
    assert rows[1][1] == ""
    assert rows[0][2].text == found.tables[0].rows[0][-2].text


def test_validation_with_imputed_strata_does_not_depend_on_the_order_of_the_imputations():
    frames = list(mp.datasets.load_pbc(imputed=True)[:3])

    def validated(frames):
        res = mp.PooledCox.from_formula("Surv(time, status == 'dead') ~ age + bili", frames, strata="hepato").fit()
        return res.validate(folds=np.arange(418) % 3, repeats=1, reimpute=False, rng=0).summary_frame().validated

    assert_allclose(validated(frames), validated(frames[::-1]))


def test_margins_question_shuffled_periods_of_unnamed_subjects():
    whole = mp.datasets.load_pbc().assign(start=0.0, stop=lambda f: f.time, dead=lambda f: f.status == "dead")
    halves = [whole.assign(stop=whole.time / 2, dead=False), whole.assign(start=whole.time / 2)]
    periods = pd.concat(halves, ignore_index=True).sample(frac=1, random_state=0)
    res = mp.PooledCox.from_formula("Surv(start, stop, dead) ~ age", periods).fit()
    with pytest.warns(mp.DataWarning, match="several rows"):
        res.marginal_means("age", [50], horizon=2000)


@pytest.mark.parametrize("options", [{"exposure": "years"}, {"offset": "log_years"}])
def test_the_exposure_does_not_fill_the_gaps_of_new_rows(options):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(300)
    wait = rng.exponential(np.exp(-x))
    frame = pd.DataFrame({"dead": 1 * (wait < 2), "years": np.minimum(wait, 2), "x": np.where(x > 1.5, np.nan, x)})
    frame["z"] = rng.standard_normal(300)
    data = mp.impute(frame, 3, outcome="dead", derived={"log_years": "np.log(years)"}, rng=0)
    res = fit("dead ~ x + z", data, family="poisson", **options)
    new = pd.DataFrame({"x": np.nan, "z": 0.0, "years": [0.1, 2, np.nan]})
    for rows in (new.head(2), new):
        rates = res.predict(rows) / rows.years
        assert_allclose(rates[0], rates[1])
    assert np.isfinite(res.predict(new)).all()
    helped = res.predict(new, auxiliary="years") / new.years
    assert helped[0] > 1.5 * helped[1]
    with pytest.raises(TypeError, match=r"offset=np.log\(exposure\)"):
        res.predict(new, exposure=1)


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("I(post - pre)", {"outcome": "post"}),
        ("change", {"outcome": "change", "derived": {"change": "post - pre"}}),
        ("I(post - pre)", None),
    ],
)
def test_a_baseline_fills_gaps_although_it_is_part_of_the_outcome(outcome, options):
    rng = np.random.default_rng(0)
    pre = rng.standard_normal(400)
    x = pre + 0.3 * rng.standard_normal(400)
    frame = pd.DataFrame({"pre": pre, "x": x, "post": pre + 2 * x + 0.3 * rng.standard_normal(400)})
    frame["x"] = frame.x.mask(rng.random(400) < 0.4)
    formula = f"{outcome} ~ pre + x"
    if options is None:
        res = mp.MiG.from_formula(formula, frame, keep="pre").fit(m=3, rng=0)
    else:
        res = fit(formula, mp.impute(frame, 3, rng=0, **options))
    around = np.add.outer([-1, 1], np.linspace(-0.2, 0.2, 9))  # one row alone has only a few donors
    predicted = res.predict(pd.DataFrame({"pre": around.ravel(), "x": np.nan})).to_numpy().reshape(2, -1)
    assert_allclose(predicted.mean(axis=1), [-2, 2], atol=0.2)
    assert res.validate(folds=3, repeats=1, rng=0).summary_frame().validated["rmse"] < 0.6


def test_a_count_without_its_exposure_is_not_scored():
    rng = np.random.default_rng(0)
    years = rng.exponential(size=300)
    frame = pd.DataFrame({"y": rng.poisson(2 * years), "x": rng.standard_normal(300), "years": years})
    frame["years"] = frame.years.mask(frame.index < 100)
    res = fit("y ~ x", mp.impute(frame, 3, outcome="y", rng=0), family="poisson", exposure="years")
    right = res.performance(frame.dropna()).summary_frame().estimate
    assert_allclose(res.performance(frame).summary_frame().estimate, right)
    assert_allclose(res.performance().summary_frame().estimate, right)
    assert res.validate(folds=3, repeats=1, rng=0).summary().facts["Subjects scored"] == "200"


def test_proportional_hazards_when_the_first_risk_set_dies_out():
    cohort = mp.datasets.load_pbc().assign(stop=lambda f: f.age + f.time / 365.25, dead=lambda f: f.status == "dead")
    alone = cohort.head(1).assign(age=10, stop=11, dead=True)  # at risk with nobody, and so without information
    without, with_her = (
        mp.PooledCox.from_formula("Surv(age, stop, dead) ~ bili", rows).fit().test_proportional_hazards()
        for rows in (cohort, pd.concat([alone, cohort], ignore_index=True))
    )
    assert_allclose(with_her.statistic, without.statistic)
    at_once = mp.PooledCox.from_formula("Surv(stop, dead) ~ bili", cohort.assign(stop=1)).fit()
    with pytest.raises(ValueError, match="events at several times"):
        at_once.test_proportional_hazards()


def test_the_sources_of_a_derived_predictor_do_not_give_the_outcome_away():
    frame = table(300).assign(post=lambda f: f.z + f.y)
    res = fit("y ~ z + x", mp.impute(frame, 2, outcome="y", derived={"z": "post - y"}, rng=0))
    new = pd.DataFrame({"z": [0, 0, np.nan, np.nan], "x": np.nan, "post": [-2, 2] * 2, "y": [-2, 2] * 2})
    predicted = res.predict(new)
    assert np.isfinite(predicted).all()
    assert_allclose(predicted[::2], predicted[1::2])


def test_resampling_says_that_replicate_weights_hide_the_psus():
    frame = table(200).dropna().assign(w=1.0, psu=lambda f: np.arange(len(f)) % 12)
    replicates = {f"r{k}": (frame.psu != k) * 12 / 11 for k in range(12)}
    frame = frame.assign(**replicates)

    def methods(**known):
        survey = mp.Survey("w", replicates=list(replicates), scale=11 / 12, **known)
        return fit("y ~ x", frame, survey=survey).validate(folds=3, repeats=1, rng=0).methods_text()

    with pytest.warns(mp.DataWarning, match="do not name the PSUs"):
        assert "resampled singly" in methods()
    assert "resampled whole" in methods(psu="psu")


def test_strata_and_offsets_of_new_rows_may_be_arrays():
    cohort = mp.datasets.load_pbc().assign(dead=lambda f: f.status == "dead", known=lambda f: f.age / 100)
    formula, new = "Surv(time, dead) ~ bili", cohort.head(3)
    named = mp.PooledCox.from_formula(formula, cohort, strata="sex", offset="known").fit()
    given = mp.PooledCox.from_formula(
        formula, cohort, strata=cohort.sex.to_numpy(), offset=cohort.known.to_numpy()
    ).fit()
    rows = {"strata": new.sex.to_numpy(), "offset": new.known.to_numpy(), "auxiliary": ()}
    assert_allclose(given.predict(new, times=[1000], **rows), named.predict(new, times=[1000]))
    drawn = [
        figure.axes[0].lines[2].get_ydata() for figure in (given.plot_survival(new, **rows), named.plot_survival(new))
    ]
    assert_allclose(*drawn)


def test_a_subset_that_went_with_the_data_is_said_to_be_ignored():
    frame, limit = table(200).dropna(), 0
    for subset in (lambda f: f.z > limit, "z > limit"):
        res = mp.PooledGLM.from_formula("y ~ x", frame, subset=subset).fit()
        inside = res.performance(frame).summary().facts["Subjects scored"]
        res.remove_data()
        summary = res.performance(frame).summary()
        assert inside == str((frame.z > 0).sum())
        assert summary.facts["Subjects scored"] == inside or "All new rows are scored" in " ".join(summary.notes)


def test_gaps_are_not_filled_silently_without_a_predictor_that_map_changed():
    data = mp.impute(table(200), 2, outcome="y", rng=0).map(lambda f: f.assign(z=10 * f.z))
    res = fit("y ~ x + z", data)
    assert np.isfinite(res.predict({"x": [0.0], "z": [10.0]})).all()
    with pytest.warns(mp.DataWarning, match="filled without 'z'.*before mipenal.impute"):
        res.predict({"x": [np.nan], "z": [10.0]})
