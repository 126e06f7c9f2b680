"""Multinomial regression, against nnet, against statsmodels, and against logistic regression."""

import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

import mipenal as mp

R = json.loads((Path(__file__).parents[1] / "reference" / "multinomial_answers.json").read_text())
LEVELS = ["none", "mild", "severe"]
REPLICATES = [f"rep{site}" for site in range(20)]


def patients(seed=0, n=240):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(50, 10, n), "z": rng.normal(size=n), "site": np.arange(n) % 20})
    table["arm"] = pd.Categorical.from_codes(np.arange(n) % 3, ["a", "b", "c"])
    table["region"], table["wt"] = table.site // 5, rng.integers(1, 4, n)
    utility = np.outer(table.x - 50, [0, 0.03, 0.07]) + np.outer(table.z, [0, 0.6, -0.4]) + rng.gumbel(size=(n, 3))
    table["y"] = pd.Categorical.from_codes(utility.argmax(axis=1), LEVELS)
    return table.assign(**{name: table.wt * (table.site != site) for site, name in enumerate(REPLICATES)})


def imputations(m=3):
    """They differ in some values of z, and in some outcomes."""
    table, rng = patients(), np.random.default_rng(1)
    filled = table.index % 7
    return [
        table.assign(z=table.z.mask(filled == 0, rng.normal(size=len(table))), y=table.y.mask(filled == 1, shuffled))
        for shuffled in (pd.Categorical(rng.permutation(table.y), LEVELS) for _ in range(m))
    ]


def model(formula, data, **options):
    return mp.PooledGLM.from_formula(formula, data, family="multinomial", **options)


def mnlogit(table, columns=("x", "z")):
    exog = table[list(columns)].assign(Intercept=1.0)[["Intercept", *columns]]
    return sm.MNLogit(table.y, exog).fit(disp=False, tol=1e-12)


def flat(fit):
    return np.ravel(fit.params, order="F")


def test_it_is_nnet_pooled_by_mice(pbc):
    formula = "stage ~ albumin + I(1 * (spiders == 'yes')) + np.log(copper)"
    res = model(formula, pbc[:4]).fit()
    in_r = np.arange(12).reshape(3, 4)[:, [0, 1, 3, 2]].ravel()
    assert_allclose([res.params, res.bse], np.array([R["params"], R["bse"]])[:, in_r], rtol=1e-4)
    first = model(formula, pbc[0]).fit()
    assert_allclose(first.fittedvalues.head(3), R["first_probabilities"], rtol=1e-4)
    tests = first.wald_test_terms("D3").loc["np.log(copper)"]
    assert tests.df_num == 3
    assert tests.statistic * 3 == pytest.approx(R["first_likelihood_ratio"][0])


def test_it_is_the_pool_of_statsmodels_fits():
    data = imputations()
    res, pooled = model("y ~ x + z", data).fit(), mp.pool([mnlogit(frame) for frame in data])
    pd.testing.assert_frame_equal(res.summary_frame(), pooled.summary_frame(), rtol=1e-6)
    assert res.params.index[4] == "[severe] x"
    assert (res.df_model, res.df_resid) == (4, 234)
    for method in ("D1", "D2"):
        pd.testing.assert_frame_equal(res.wald_test_terms(method), pooled.wald_test_terms(method), rtol=1e-6)
    assert res.f_test("[mild] z = 0, [severe] z = 0").pvalue == pytest.approx(res.wald_test_terms().pvalue["z"])
    difference = res.t_test("[severe] z = [mild] z").summary_frame().coef.item()
    assert difference == pytest.approx(res.params["[severe] z"] - res.params["[mild] z"])


def test_likelihood_ratios_are_those_of_the_definitions():
    data = imputations()
    fits = [[mnlogit(frame, columns) for frame in data] for columns in (["x", "z"], ["x"])]
    at_own = 2 * np.mean([full.llf - small.llf for full, small in zip(*fits)])
    pooled = [np.mean([fit.model.loglike(np.mean(list(map(flat, each)), axis=0)) for fit in each]) for each in fits]
    stack = pd.concat(data, ignore_index=True)
    ratios = {"D3": 2 * (pooled[0] - pooled[1]), "D4": 2 * (mnlogit(stack).llf - mnlogit(stack, ["x"]).llf) / 3}
    res, smaller = model("y ~ x + z", data).fit(), model("y ~ x", data).fit()
    for method, ratio in ratios.items():
        expected = ratio / (2 * (1 + max(at_own - ratio, 0)))  # (m + 1) / (k (m - 1)) is one
        assert res.compare_test(smaller, method).statistic == pytest.approx(expected)
        assert res.wald_test_terms(method).statistic["z"] == pytest.approx(expected)


def test_sandwiches_are_built_from_the_scores_of_statsmodels():
    table = patients()
    repeated = mnlogit(table.loc[table.index.repeat(table.wt)].reset_index())
    scores = mnlogit(table).model.score_obs(flat(repeated)) * table.wt.to_numpy()[:, None]
    moves = pd.DataFrame(scores @ np.asarray(repeated.cov_params()))
    by_site = moves.groupby(table.site).sum()
    within_regions = by_site - by_site.groupby(by_site.index // 5).transform("mean")
    for options, expected in [
        ({"weights": "wt"}, moves.T @ moves),
        ({"weights": "wt", "groups": "site"}, by_site.T @ by_site * 20 / 19 * 239 / 234),
        ({"survey": mp.Survey(weights="wt", psu="site", strata="region")}, within_regions.T @ within_regions * 5 / 4),
    ]:
        res = model("y ~ x + z", table, **options).fit()
        assert_allclose(res.params, flat(repeated), rtol=1e-7)
        assert_allclose(res.cov_params(), expected, rtol=1e-6)


def test_hc3_sums_one_newton_step_without_each_row():
    table = patients(n=90)
    fit = mnlogit(table)
    scores, moves = fit.model.score_obs(flat(fit)), []
    for row, score in enumerate(scores):
        rest = sm.MNLogit(np.delete(fit.model.endog, row), np.delete(fit.model.exog, row, axis=0))
        moves.append(np.linalg.solve(rest.hessian(flat(fit)), score))
    res = model("y ~ x + z", table).fit(cov_type="HC3")
    assert_allclose(res.cov_params(), np.transpose(moves) @ moves, rtol=1e-6)


def test_the_jackknife_and_replicate_weights_refit():
    table = patients()
    moves = np.array([flat(mnlogit(table[table.site != site])) for site in range(20)]) - flat(mnlogit(table))
    expected = 0.95 * moves.T @ moves
    assert_allclose(model("y ~ x + z", table, groups="site").fit(cov_type="jackknife").cov_params(), expected, 1e-6)
    even = table.assign(wt=1, **(table[REPLICATES] > 0) * 1.0)
    survey = mp.Survey(weights="wt", replicates=REPLICATES, scale=0.95)
    assert_allclose(model("y ~ x + z", even, survey=survey).fit().cov_params(), expected, rtol=1e-6)
    even[REPLICATES] -= 1e-9 * (even[REPLICATES] == 0)  # negative weights take another way
    assert_allclose(model("y ~ x + z", even, survey=survey).fit().cov_params(), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "options, cov_type", [({}, None), ({}, "HC2"), ({"subject": "site"}, None), ({"subset": "z > -1"}, None)]
)
def test_two_levels_are_logistic_regression(options, cov_type):
    data = [frame.assign(y=frame.y == "severe") for frame in imputations()]
    res = model("y ~ x + arm", data, **options).fit(cov_type=cov_type)
    logistic = mp.PooledGLM.from_formula("y ~ x + arm", data, family="binomial", **options).fit(cov_type=cov_type)
    assert list(res.params.index) == [f"[True] {name}" for name in logistic.params.index]
    assert_allclose(res.summary_frame(), logistic.summary_frame(), rtol=1e-6, atol=1e-12)
    found = res.get_prediction(data[0].head()).summary_frame().xs(True, level="level")
    assert_allclose(found, logistic.get_prediction(data[0].head()).summary_frame(), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"weights": "wt", "groups": "site"}])
def test_another_reference_changes_no_probability_and_no_joint_test(options):
    data = imputations()
    res = model("y ~ x + z + arm", data, **options).fit()
    other = model("C(y, levels=['severe', 'none', 'mild']) ~ x + z + arm", data, **options).fit()
    assert_allclose(other.params["[none] x"], -res.params["[severe] x"])
    intervals = [fit.get_prediction(data[0].head()).summary_frame() for fit in (res, other)]
    assert_allclose(intervals[0], intervals[1].loc[intervals[0].index], rtol=1e-6)
    for method in ("D1", "D2") if options else ("D1", "D2", "D3", "D4"):
        assert_allclose(res.wald_test_terms(method), other.wald_test_terms(method), rtol=1e-6)
    assert "reference levels differ" in str(mp.compare({"first": res, "second": other}))


def test_a_comparison_names_both_references_of_a_shared_row():
    data = imputations()
    fits = {y: model(f"{y} ~ x", data).fit() for y in ("y", "C(y, levels=['severe', 'none', 'mild'])")}
    names = [row[0] for row in mp.compare(fits, per={"x": 2}).tables[1].rows]
    assert "x, per 2: mild vs none or mild vs severe" in names
    assert "x, per 2: none vs severe" in names


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_a_contrast_on_the_outcome_is_refused_and_not_ignored(family):
    with pytest.raises(ValueError, match="only a predictor takes"):
        mp.PooledGLM.from_formula("C(y, Treatment('severe')) ~ x", imputations(), family=family).fit()


def test_the_interval_of_a_probability_is_the_delta_method_on_its_log_odds():
    table = patients()
    fit = mnlogit(table)

    def log_odds(params):
        return special.logit(special.softmax([0, *params.reshape(2, 3) @ fit.model.exog[0]]))

    jacobian = sm.tools.numdiff.approx_fprime(flat(fit), log_odds, centered=True)
    errors = np.sqrt(np.diag(jacobian @ np.asarray(fit.cov_params()) @ jacobian.T))
    found = model("y ~ x + z", table).fit().get_prediction(table.head(1)).summary_frame()
    assert_allclose(found.mean_se, errors * found["mean"] * (1 - found["mean"]), rtol=1e-5)


def test_a_model_without_an_intercept_or_without_predictors():
    table = patients()
    log_counts = np.log(pd.crosstab(table.y, table.arm).to_numpy())
    assert_allclose(model("y ~ 0 + arm", table).fit().params, np.ravel(log_counts[1:] - log_counts[0]), atol=1e-9)
    assert_allclose(model("y ~ 1", table).fit().predict().iloc[0], table.y.value_counts(normalize=True)[LEVELS])


def test_the_journal_table_has_a_column_for_each_level():
    table = patients()
    res = model("y ~ x + arm", table).fit()
    journal = res.report_table({"y[none]": "Healthy"}, per={"x": 10}, unadjusted=True)
    assert journal.tables[0].header[-3:] == ["mild vs Healthy", "severe vs Healthy", "P"]
    assert journal.facts["Reference"] == "Healthy"
    frame = journal.summary_frame()
    assert frame.loc["x", "[severe] estimate"] == pytest.approx(np.exp(10 * res.params["[severe] x"]))
    assert_allclose(frame.pvalue[["x", "arm"]], res.wald_test_terms().pvalue[["x", "arm"]])
    cells = pd.crosstab(table.arm, table.y)
    assert_allclose(frame[[f"[{level}] n" for level in LEVELS]].dropna(), cells)
    odds = cells.mild / cells.none
    assert frame.loc["arm[T.c]", "[mild] unadjusted estimate"] == pytest.approx(odds["c"] / odds["a"])
    text = res.methods_text()
    assert f"severe ({cells.severe.sum()})" in text and "with none as the reference level" in text


def test_plots_and_comparisons_have_a_row_for_each_coefficient():
    table = patients()
    res = model("y ~ arm * z", table).fit()
    ax = res.plot(exponentiate=True).axes[0]
    assert_allclose(ax.lines[0].get_xdata(), np.exp(res.params.drop(["[mild] Intercept", "[severe] Intercept"])))
    assert "c: severe vs none" in [label.get_text().strip() for label in ax.get_yticklabels()]
    linear = mp.PooledGLM.from_formula("x ~ z * arm", table).fit()
    rows = mp.compare({"linear": linear, "levels": res}).report_table().tables[0].rows
    assert rows[-1][0] == "c: severe vs none"
    assert rows[-1][2].text.startswith(f"{np.exp(res.params['[severe] arm[T.c]:z']):.2f}")
    assert res.compare_test(model("y ~ z + arm", table).fit()).df_num == 4
    assert model("y ~ x + z * arm", table).fit().compare_test(res).df_num == 2


def test_a_stored_fit_without_data_predicts_and_is_written_out(tmp_path):
    data = imputations()
    res = model("y ~ cr(x, df=3, constraints='center') + z + arm", data).fit()
    res.save(tmp_path / "whole")
    copy.copy(res).remove_data().save(tmp_path / "bare")
    new = data[0].head(3)
    for found in map(mp.load, [tmp_path / "whole", tmp_path / "bare"]):
        assert str(found.report_table()) == str(res.report_table())
        assert_allclose(found.predict(new), res.predict(new))
        program = {}
        exec(found.equation().code, program)
        assert_allclose(pd.DataFrame(map(program["predict"], new.to_dict("records")))[LEVELS], res.predict(new))
        assert_allclose(found.equation().summary_frame().coef, res.params)


def test_an_empty_cell_is_separation_that_names_the_coefficient():
    table = patients()
    table = table[(table.y != "severe") | (table.arm != "c")]
    with pytest.warns(mp.SeparationWarning, match=r"Separation: '\[severe\] arm\[T.c\]' can fit"):
        res = model("y ~ x + arm", table).fit()
    assert res.bse.isna().all()


def test_a_level_that_nobody_has_is_named():
    table = patients()
    merged = table.assign(y=table.y.mask(table.y == "severe", "mild"))
    with pytest.raises(ValueError, match="No subject has y at 'severe' in 1 of 2 imputations"):
        model("y ~ x", [table, merged]).fit()
    with pytest.raises(ValueError, match="positive weight has y at 'none'"):
        model("y ~ x", table, weights=1.0 * (table.y != "none")).fit()
    table["mobile"] = table.y != "severe"
    for data, subset in [(merged, None), (table, "mobile"), (table.astype({"y": str}), "mobile")]:
        with pytest.warns(mp.DataWarning, match="at 'severe', so the model has only") as caught:
            assert len(model("y ~ x", data, subset=subset).fit().params) == 2
        assert len(caught) == 1
        model("C(y, levels=['none', 'mild']) ~ x", data, subset=subset)


def test_what_has_no_answer_is_refused():
    table = patients()
    with pytest.raises(ValueError, match="240 different values"):
        model("x ~ z", table)
    with pytest.warns(mp.DataWarning, match=r"a number with 20 values.*C\(site\)"):
        model("site ~ z", table)
    with pytest.raises(ValueError, match="merge levels of the outcome"):
        model("C(site) ~ x + arm", table.head(60)).fit()
    with pytest.raises(ValueError, match="takes no offset"):
        model("y ~ x", table, offset="z")
    with pytest.raises(ValueError, match="takes no offset"):
        model("y ~ x", table).fit().predict(table, offset=1)
    with pytest.raises(ValueError, match="only the logit link"):
        model("y ~ x", table, link="probit")
    with pytest.raises(ValueError, match="collinear"):
        model("y ~ x + I(2 * x)", table).fit()
