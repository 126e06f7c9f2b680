"""Journal tables, forest plots and the statement of methods."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import simulate
from numpy.testing import assert_allclose

import mipenal as mp

FRAMES, GAPS = simulate("binomial", n=300)
PARTS = ["estimate", "lower", "upper"]


def fit(formula, data=FRAMES, **options):
    return mp.PooledGLM.from_formula(formula, data, family="binomial", **options).fit()


def rows(table):
    return [[getattr(cell, "text", cell) for cell in row] for row in table.tables[0].rows]


def test_a_table_has_the_numbers_of_statsmodels():
    frame = FRAMES[0]
    table = fit("y ~ x1 + C(g, Treatment('b'))", frame).report_table({"x1": "Age", "g": "Group"}, {"x1": 10}, True)
    full = smf.logit("y ~ I(x1 / 10) + C(g, Treatment('b'))", frame).fit(disp=0)
    alone = smf.logit("y ~ I(x1 / 10)", frame).fit(disp=0)
    found = table.summary_frame()
    assert_allclose(
        found.loc["x1", PARTS].astype(float), np.exp([full.params.iloc[-1], *full.conf_int().iloc[-1]]), 1e-6
    )
    assert_allclose(found.loc["x1", "unadjusted upper"], np.exp(alone.conf_int().iloc[-1, 1]), 1e-6)
    assert_allclose(found.pvalue.iloc[1], full.wald_test(np.eye(4)[1:3], scalar=True).pvalue, 1e-5)
    assert [row[0] for row in rows(table)] == ["Age, per 10", "Group", "a", "b", "c"]
    in_b = frame[frame.g == "b"]
    assert rows(table)[3][:4] == ["b", str(len(in_b)), f"{in_b.y.sum():.0f}", "Reference"]
    assert rows(table)[4][5] == "{:.2f} ({:.2f}–{:.2f})".format(
        *np.exp([full.params.iloc[2], *full.conf_int().iloc[2]])
    )


def test_units_reach_interactions_plots_and_comparisons():
    sd = np.sqrt(np.mean([frame.x2.var() for frame in FRAMES]))
    res = fit("y ~ x2 * g + bs(x1, df=3)")
    scaled = fit("y ~ x2 * g + bs(x1, df=3)", [frame.assign(x2=frame.x2 / sd) for frame in FRAMES])
    table = res.report_table(per="sd")
    assert_allclose(table.summary_frame()[PARTS], scaled.report_table().summary_frame()[PARTS], 1e-6)
    assert rows(table)[-1][::3] == ["x1", "Curve"] and rows(table)[5][0].startswith("x2 × g, per SD")
    (ax,) = res.plot(exponentiate=True, per="sd", labels={"g": "Group"}).axes
    assert_allclose(ax.lines[0].get_xdata(), table.summary_frame().estimate.reindex(res.params.index).dropna())
    assert [tick.get_text().strip() for tick in ax.get_yticklabels()][1:3] == ["Group", "a"]
    both = mp.compare({"one": res, "two": fit("y ~ x2")}, per={"x2": "sd"}, labels={"x2": "Age"})
    assert_allclose(both.summary_frame().one.estimate[scaled.params.index], scaled.params, 1e-5)
    assert "Age, per SD" in str(both) and both.plot().axes[0].get_yticklabels()[0].get_text().startswith("Age")
    for per in ({"g": 2}, {"x1": 2}, {"x2": 0}, "iqr"):
        with pytest.raises(ValueError, match="per"):
            res.report_table(per=per)


def test_other_contrasts_get_no_reference_row():
    for formula in ("y ~ C(g, Sum)", "y ~ 0 + g", "y ~ C(g, Poly)"):
        res = fit(formula)
        table = res.report_table()
        assert "Reference" not in str(table)
        assert_allclose(table.summary_frame().estimate.dropna(), np.exp(res.params.drop("Intercept", errors="ignore")))


def test_pooled_fits_of_statsmodels_get_the_same_table():
    formula = "y ~ C(g) + x1"
    ours = fit(formula).report_table({"g": "Group"})
    theirs = mp.pool([smf.logit(formula, frame).fit(disp=0) for frame in FRAMES])
    assert rows(theirs.report_table({"g": "Group"})) == [[row[0], *row[3:]] for row in rows(ours)]
    assert "[State how these were made.]" in theirs.methods_text()
    with pytest.raises(ValueError, match="PooledGLM"):
        theirs.report_table(unadjusted=True)


def test_estimates_after_selection_carry_their_footnote():
    statement = {"formula": "y ~ x1 + x2 + x3 + g", "data": FRAMES, "family": "binomial"}
    lasso = mp.StackedElasticNet.from_formula(**statement).fit(alpha=0.02)
    for res in (lasso, lasso.refit()):
        assert any("overstate" in note for note in res.report_table().notes)
    assert_allclose(lasso.report_table().summary_frame()["penalised estimate"].x1, np.exp(lasso.params.x1))
    double = mp.DoubleSelection.from_formula(**statement).fit(terms=["x3"], rng=0)
    table = double.report_table(exponentiate=False)
    assert_allclose(table.summary_frame()[PARTS], double.effects[["coef", "lower", "upper"]])
    assert_allclose(double.plot().axes[0].lines[0].get_xdata(), double.effects.coef)
    assert "overstate" not in str(table) and "allow for the selection" in " ".join(table.notes)


def test_a_separated_level_gets_no_number():
    frames = [frame.assign(y=frame.y.where(frame.g != "c", 1)) for frame in FRAMES[:1]]
    with pytest.warns(mp.SeparationWarning):
        res = fit("y ~ g + x1", frames)
    assert rows(res.report_table(unadjusted=True))[3][3::2] == ["not estimable"] * 2


def test_methods_say_what_was_done_and_no_more():
    table = GAPS[["y", "x1", "x2", "g", "site"]]
    data = mp.impute(table, 4, outcome="y", maxiter=3, methods={"x2": "norm", "site": None}, shift={"x1": 2}, rng=0)
    data.labels["x1"] = "Age"
    res = mp.StackedElasticNet.from_formula("y ~ x1 + x2 + g", data, family="binomial", groups="site")
    res = res.fit(folds=3, tune="min", rng=0)
    text = res.methods_text()
    said = [
        "300 rows in 20 clusters",
        f"{table.isna().any(axis=1).mean():.1%} lacked",
        f"Age ({table.x1.isna().mean():.1%})",
    ]
    said += [
        "4 imputations",
        "3 iterations",
        "Bayesian linear regression for x2",
        "shifted by +2",
        "logistic regression",
    ]
    said += ["3-fold cross-validation with the least", "20 clusters", "Rubin DB", "Du J", mp.__version__]
    assert [words for words in said if words not in text] == []
    assert not any(words in text for words in ("adaptive", "Cox", "Bartlett", "Belloni", "[", "survey"))
    bare = pickle.loads(pickle.dumps(res.without_data()))
    assert bare.methods_text() == text and str(bare.report_table(per="sd")) == str(res.report_table(per="sd"))

    complete = fit("y ~ x1", FRAMES[0]).methods_text()
    assert "None of the model's variables" in complete and "Rubin" not in complete and "imput" not in complete
    assert "[State how these were made.]" in fit("y ~ x1").methods_text()


@pytest.mark.parametrize(
    ("selector", "options", "words"),
    [
        (mp.GroupedLasso, {"tune": "bic"}, "chosen by the BIC"),
        (mp.StackedElasticNet, {"alpha": 0.1, "L1_wt": 0.5}, "L1 share of 0.5"),
        (mp.StackedSLOPE, {"tune": "1se"}, "Bogdan M"),
        (mp.MIStepwise, {"direction": "backward", "p_remove": 0.2}, "p-value of 0.2 to remove."),
        (mp.MiG, {"m": 2}, "only the variables of its model"),
        (mp.SeparateLasso, {}, "Wood AM"),
        (mp.BootstrapLasso, {"bootstraps": 3, "m": 2}, "3 bootstrap samples, each imputed once"),
        (mp.MIRL, {"bootstraps": 2, "m": 2, "threshold": 0.5}, "threshold of 0.5"),
        (mp.ABSLOPE, {"m": 2}, "jointly normal"),
        (mp.DoubleSelection, {}, "Belloni A"),
    ],
)
def test_every_selector_reports(selector, options, words):
    frames, gaps = simulate()
    imputes = selector in (mp.MiG, mp.BootstrapLasso, mp.MIRL, mp.ABSLOPE)
    seed = {} if selector is mp.MIStepwise else {"rng": 0}
    res = selector.from_formula("y ~ x1 + x2 + x3", gaps if imputes else frames).fit(**options, **seed)
    assert words in res.methods_text() and ("[State" in res.methods_text()) != imputes
    assert res.without_data().methods_text() == res.methods_text()
    assert_allclose(res.report_table().summary_frame().lower["x1"], res.summary_frame().lower["x1"])


def test_labels_come_from_files_and_follow_the_data(tmp_path):
    import pyreadstat

    stacked = pd.concat([frame[["y", "x1"]].assign(imputation=d) for d, frame in enumerate(FRAMES, 1)])
    stacked.to_stata(tmp_path / "a.dta", variable_labels={"x1": "Größe"}, write_index=False, version=117)
    pyreadstat.write_sav(stacked, str(tmp_path / "a.sav"), column_labels={"x1": "Größe"})
    pyreadstat.write_xport(stacked, str(tmp_path / "a.xpt"), column_labels={"x1": "Größe"})
    for suffix in ("dta", "sav", "xpt"):
        data = mp.read_imputed(tmp_path / f"a.{suffix}", "imputation")[:2].map(lambda frame: frame.assign(z=1))
        assert data.labels == {"x1": "Größe"} and "Größe" in str(mp.table_one(data))
        assert rows(fit("y ~ np.exp(x1)", data).report_table())[0][0] == "exp(Größe)"


@pytest.mark.parametrize("formula", ["y ~ g", "y ~ x1 * g"])
def test_compared_fits_keep_their_own_reference(formula):
    frame = FRAMES[0]
    fits = {"all": fit(formula, frame), "part": fit(formula, frame, subset="g != 'a'")}
    both = mp.compare(fits, exponentiate=True)
    shown = rows(both.report_table())
    for position, res in enumerate(fits.values(), 1):
        alone = [row[-2] for row in rows(res.report_table()) if row[-2]]
        assert [row[position] for row in shown if row[position]] == alone
    assert "'a' in 'all'; 'b' in 'part'" in both.notes[0]
    points = [line.get_xdata() for line in both.plot().axes[0].lines if line.get_label() in fits]
    assert [np.isfinite(part).sum() for part in points] == [len(res.params) - 1 for res in fits.values()]


def test_references_differ_although_the_columns_are_alike():
    frame = FRAMES[0].astype({"g": str})
    both = mp.compare({"a": fit("y ~ g", frame[frame.g != "b"]), "b": fit("y ~ g", frame[frame.g != "a"])})
    filled = [[bool(cell) for cell in row[1:]] for row in rows(both.report_table())]
    assert filled == [[False, False], *[[True, False]] * 2, [False, False], *[[False, True]] * 2]


def test_fits_with_one_reference_share_their_rows():
    both = mp.compare({"part": fit("y ~ g", subset="g != 'c'"), "all": fit("y ~ g")})
    assert [row[0] for row in rows(both.report_table())] == ["g", "a", "b", "c"]
    assert not any("reference" in note for note in both.notes)


def test_imputing_for_one_cause_is_not_imputing_for_another():
    cohort = mp.datasets.load_pbc()[["time", "status", "age", "copper"]]
    data = mp.impute(cohort, 2, outcome="Surv(time, status == 'dead')", rng=0)
    same, other = (
        mp.PooledCox.from_formula(f"{outcome} ~ age + copper", data).fit()
        for outcome in ("Surv(time / 365.25, status.isin(['dead']))", "Surv(time, status == 'transplant')")
    )
    assert "Nelson–Aalen" in same.methods_text() and not same._core.source.notes
    assert "not for that of this model" in other.methods_text() and "Nelson–Aalen" not in other.methods_text()
    assert "without this outcome's cumulative hazard" in other._core.source.notes[0]


def test_rates_are_not_counted_as_events():
    frame = FRAMES[0].assign(rate=lambda f: f.y / 3)
    res = mp.PooledGLM.from_formula("rate ~ g", frame, family="poisson").fit(cov_type="HC0")
    assert "events" not in res.methods_text() and "events" not in res.report_table().summary_frame()


def test_pooled_poisson_fits_of_a_binary_outcome_give_risk_ratios():
    for options, name in [({}, "Risk"), ({"exposure": np.full(300, 2)}, "Rate")]:
        res = mp.pool([smf.poisson("y ~ x1", frame, **options).fit(disp=0) for frame in FRAMES])
        assert res.report_table().tables[0].header[1] == f"{name} ratio (95% CI)"


def test_a_comparison_says_how_its_fits_differ():
    frame = FRAMES[0]
    turned = frame.assign(g=pd.Categorical(frame.g, ["c", "b", "a"]), x1=10 * frame.x1)
    fits = {"one": fit("y ~ C(g, Poly) + x1 * x2", frame), "two": fit("y ~ C(g, Poly) + x1", turned, subset="x2 > 0")}
    notes = " ".join(mp.compare(fits, per="sd").notes)
    for words in ("'c', 'b', 'a' in 'two'", "SD of x1 differs", "that in 'one'", "Beside an interaction", "x2 > 0"):
        assert words in notes


def test_a_comparison_of_fits_without_terms_shows_their_other_parameters():
    counts = np.random.default_rng(0).negative_binomial(2, 0.3, (2, 200))
    res = mp.pool([smf.negativebinomial("y ~ 1", pd.DataFrame({"y": part})).fit(disp=0) for part in counts])
    table = mp.compare({"null": res}).report_table()
    assert not rows(table)
    assert f"Dispersion (alpha): {res.params['alpha']:.2f}" in " ".join(str(table).split())
