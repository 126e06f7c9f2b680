"""Each sentence and footnote stands where it is true, and nowhere else."""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mipenal as mp


def study(n=200):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(1, 9, n), "g": rng.choice(["a", "b", "c"], n)})
    table = table.assign(y=table.x + rng.normal(size=n), flag=rng.integers(2, size=n), w=rng.uniform(1, 2, n))
    return table.assign(sick=(table.y > 0) * 1, t=rng.exponential(size=n), site=np.arange(n) % 25, few=np.arange(n) % 8)


FULL = study()
GAPS = FULL[["x", "z", "g", "y", "sick", "t"]].assign(x=FULL.x.mask(FULL.index % 5 == 0))
COX = "Surv(t, sick)"


def imputed(m=3, table=GAPS, **options):
    return mp.impute(table, m, maxiter=1, rng=0, **options)


@cache
def plain():
    return imputed(table=GAPS.assign(g=GAPS.g.mask(GAPS.index % 7 == 0)))


def glm(formula="y ~ x", data=FULL, cov_type=None, df_method="barnard-rubin", **options):
    return mp.PooledGLM.from_formula(formula, data, **options).fit(cov_type=cov_type, df_method=df_method)


def cox(formula=f"{COX} ~ x", data=FULL, **options):
    return mp.PooledCox.from_formula(formula, data, **options).fit()


def lasso(data=FULL, statement=None, **options):
    return mp.StackedElasticNet.from_formula("y ~ x + z + w", data, **statement or {}).fit(rng=0, **options)


def with_weights(frame):
    return frame.assign(w=np.exp(frame.x / 9))


FITS = {
    "complete": glm,
    "factor": lambda: glm("sick ~ g + flag + x:z", family="binomial"),
    "spline": lambda: glm("y ~ bs(np.log(z), knots=[1, 1.5], lower_bound=0, upper_bound=2.5)"),
    "robust": lambda: glm(cov_type="HC1"),
    "weighted": lambda: glm("y ~ g", weights="w"),
    "clusters": lambda: glm(groups="site"),
    "few": lambda: glm(groups="few"),
    "jackknife": lambda: glm(groups="site", cov_type="jackknife"),
    "survey": lambda: glm(survey=mp.Survey("w", psu="site")),
    "exposure": lambda: glm("sick ~ x", family="poisson", exposure="t"),
    "separated": lambda: glm("sick ~ high", FULL.assign(high=(FULL.y > 1) * 1), family="binomial"),
    "strata": lambda: cox(strata="g"),
    "imputed": lambda: glm("y ~ x + g", plain()),
    "rubin": lambda: glm(data=plain(), df_method="rubin"),
    "untouched": lambda: glm("y ~ z", plain()),
    "subset": lambda: glm("y ~ z", plain(), subset="x > 0"),
    "weights": lambda: glm("y ~ z", plain().map(with_weights), weights="w"),
    "assigned": lambda: glm("high ~ x", plain().assign(high="y > 0"), family="binomial"),
    "list": lambda: glm(data=list(plain())),
    "once": lambda: glm(data=imputed(1)),
    "derived": lambda: glm("change ~ x", imputed(derived={"change": "y - z"})),
    "unused": lambda: glm(data=imputed(methods={"y": None})),
    "rules": lambda: glm(data=imputed(bounds={"x": (-4, 4)}, shift={"x": 1})),
    "asked": lambda: glm(data=imputed(only_if={"x": "z > 2"}, otherwise={"x": 0})),
    "compatible": lambda: glm(data=imputed(formula="y ~ x + I(x**2)")),
    "another": lambda: glm("t ~ x", imputed(formula="y ~ x")),
    "hazard": lambda: cox(data=imputed(outcome=COX)),
    "other event": lambda: cox("Surv(t, sick == 0) ~ x", imputed(outcome=COX)),
    "lasso": lambda: lasso(statement={"keep": ["z"], "penalty_factor": {"w": 2}}, folds=3),
    "ridge": lambda: lasso(alpha=0.1, L1_wt=0),
    "refit": lambda: lasso(alpha=0.1).refit(),
    "foreign": lambda: mp.pool([smf.ols("y ~ np.log(z)", frame).fit() for frame in plain()]),
}
CHAINED = "imputed rubin subset weights assigned once derived unused rules asked compatible another hazard other_event"
POOLED = CHAINED.replace(" once", "") + " untouched list foreign"
SELECTED = "lasso ridge refit"

# By phrase, the fits whose text has it. All others must lack it.
METHODS = {
    "200 rows in 25 clusters": "clusters jackknife",
    "(those with x > 0)": "subset",
    "on average": "subset",
    f"with {FULL.sick.sum()} events": "factor exposure separated strata assigned hazard",
    "Of the subjects, 20.0% lacked": "rubin assigned once derived unused rules compatible another hazard other_event",
    "at least 20.0% lacked": "list",
    "changed within subjects": "",
    "Inclusion was decided on observed or imputed values of x.": "subset",
    "by chained equations": CHAINED,
    "[State how these were made.]": "list foreign",
    "uncertainty of a single imputation": "once",
    "The outcome was not in the imputation model.": "unused",
    "Nelson–Aalen": "hazard",
    "another time to an event": "other_event",
    "compatible with a linear regression of the outcome on x and x²": "compatible",
    "linear regression for y on x (Bartlett et al., 2015), which is not the model of this analysis": "another",
    "computed change as y − z": "derived",
    "x were between -4 and 4. Imputed values of x were shifted by +1": "rules",
    "but for the shifts": "rules",
    "as far as the bounds allowed. The shifting followed the last iteration": "rules",
    "only for those with z > 2, and otherwise set to 0": "asked",
    "logistic regression on": "factor separated assigned",
    "t as the time scale": "strata hazard other_event",
    "each of 3 strata of g": "strata",
    "the logarithm of t as an offset": "exposure",
    "with weights.": "weighted",
    "weights that differed between imputations": "weights",
    "log(z) was a cubic B-spline with knots at 1 and 1.5, and boundary knots at 0 and 2.5": "spline",
    "robust (HC": "robust weighted weights",
    "robust to clustering": "clusters few",
    "left out each of 25 clusters": "jackknife",
    "25 primary sampling units without strata and 24 degrees": "survey",
    "pooled by Rubin's rules": POOLED,
    "small-sample degrees of freedom": POOLED.replace("rubin ", ""),
    "pooled Wald tests": "imputed",
    "Every model had z. The candidates were x and w.": "lasso",
    "multiplied by 2 for w": "lasso",
    "3-fold cross-validation with the one-standard-error rule.": "lasso",
    "no term dropped": "ridge",
    "ignore the selection": "lasso ridge",
    "[State how they were selected.]": "refit",
    "did not converge": "separated",
}
FOOTNOTES = {
    "pooled over the imputations": POOLED,
    "Estimates are weighted.": "weighted survey weights",
    "Counts are not weighted.": "weighted",
    "Standard errors are robust.": "robust weighted weights",
    "robust to clustering": "clusters few jackknife",
    "only 8 clusters for 2 coefficients": "few",
    "the survey's design": "survey",
    "for its term as a whole": "factor spline weighted imputed",
    "Not estimable": "separated",
    "has no p-value": "separated",
    "high can fit part of the outcome perfectly": "separated",
    "coded 0 and 1": "factor separated",
    "means over the imputations": "imputed",
    "knots at 1 and 1.5": "spline",
    "Each of 3 strata": "strata",
    "Beside an interaction": "factor",
    "overstate the evidence": SELECTED,
    "which shrinks them": "lasso ridge",
    "In the model regardless: z. Not selected: w.": "lasso",
    "The imputation of x did not use this outcome's cumulative hazard": "other_event",
}
CODE = re.compile(r"\w=\S|\w=\W|\(\)|Surv\(|np\.|\bI\(|\bC\(|bs\(|\*\*|==|\.cat\b|\w_\w|params|Pooled[A-Z]|\d+ others")


@pytest.fixture(scope="module")
def papers():
    """By fit, its methods and its table."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mp.MipenalWarning)
        fits = {name.replace(" ", "_"): fit() for name, fit in FITS.items()}
    return {name: (res.methods_text().split("\n")[0], res.report_table()) for name, res in fits.items()}


@pytest.mark.parametrize("phrase", METHODS)
def test_a_sentence_of_the_methods(papers, phrase):
    assert {name for name, (text, _) in papers.items() if phrase in text} == set(METHODS[phrase].split())


@pytest.mark.parametrize("phrase", FOOTNOTES)
def test_a_footnote(papers, phrase):
    having = {name for name, (_, table) in papers.items() if phrase in " ".join(table.notes)}
    assert having == set(FOOTNOTES[phrase].split())


def test_a_paper_has_no_code(papers):
    for text, table in papers.values():
        labels = table.summary_frame().label
        assert not CODE.findall(" ".join([text, table.title, *table.facts.values(), *labels, *table.notes]))


def test_weights_are_no_variable_with_gaps(papers):
    assert "None of the model's variables had missing values." in papers["weights"][0]
    for name in ("derived", "assigned"):
        assert "The outcome was in the imputation model." in papers[name][0]


@pytest.mark.parametrize(
    ("selector", "options", "words"),
    [
        (mp.GroupedLasso, {"tune": "aic", "adaptive": True, "gamma": 2}, "exponent 2. The penalty"),
        (mp.StackedElasticNet, {"alpha": 0.1, "L1_wt": [0.5, 1], "tune": "bic"}, "fixed, and the L1 share chosen"),
        (mp.StackedElasticNet, {"folds": FULL.few}, "chosen by 8-fold"),
        (mp.StackedSLOPE, {"lambdas": [2, 1], "alpha": 0.1}, "with a given sequence. The penalty"),
        (
            mp.MIStepwise,
            {"test": "D3", "direction": "forward"},
            "likelihood-ratio tests, with a p-value of 0.05 to enter.",
        ),
        (mp.MiG, {}, "in which the gradient chose"),
        (mp.SeparateLasso, {"folds": 3}, "by the lasso, tuned by 3-fold"),
        (
            mp.BootstrapLasso,
            {"bootstraps": 2, "weakness": 0.5},
            "(weakness 0.5) was fitted to 2 bootstrap samples, and",
        ),
        (mp.ABSLOPE, {"method": "saem", "maxiter": 30}, "false discovery rate of 0.1. The final model had"),
        (mp.DoubleSelection, {"terms": ["x"]}, "The effect of one term was"),
    ],
)
def test_a_selector_on_a_complete_table_speaks_of_no_imputation(selector, options, words):
    seed = {} if selector is mp.MIStepwise else {"rng": 0}
    res = selector.from_formula("y ~ x + z", FULL).fit(**options, **seed)
    text = res.methods_text().split("\n")[0]
    assert words in text and not re.search(
        "imput|pooled|stacked|Rubin|Benjamini|gaps", " ".join([text, *res.report_table().notes])
    )
    assert not CODE.findall(text)


def test_lists_are_whole():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 40))).add_prefix("v").assign(y=FULL.y)
    data = imputed(2, wide.mask(np.eye(90, 41, dtype=bool)))
    res = mp.StackedElasticNet.from_formula("y ~ .", data).fit(alpha=9)
    for text in (res.methods_text(), " ".join(res.report_table().notes)):
        assert set(re.findall(r"v\d+", text)) == set(wide.columns[:-1])


@pytest.mark.parametrize("m", [2, 3])
def test_rounded_counts_add_up(m):
    rng = np.random.default_rng(m)
    frames = [
        FULL.assign(g=rng.choice([*"abcde"], 200), h=rng.choice([*"uvw"], 200), x=rng.normal(size=200))
        for _ in range(m)
    ]
    table = glm("sick ~ g + h", frames, family="binomial", subset="x > -1").report_table()
    for rows in (table.tables[0].rows[1:6], table.tables[0].rows[7:]):
        totals = [sum(row[j].value for row in rows) for j in (1, 2)]
        assert totals == [int(table.facts[name].split()[0]) for name in ("Subjects", "Events")]

    one = mp.table_one(frames, by="h", columns=["g"], subset="x > -1")
    sizes = [int(size) for size in re.findall(r"n = (\d+)", " ".join(one.tables[0].header))]
    counts = np.array([[int(cell.text.split()[0]) for cell in row[1:5]] for row in one.tables[0].rows[1:]])
    assert counts.sum(axis=0).tolist() == sizes and (counts[:, 1:].sum(axis=1) == counts[:, 0]).all()
    assert np.abs(counts - one.summary_frame().xs("n", axis=1, level=1).to_numpy()[1:]).max() < 1.01


@pytest.mark.parametrize(
    ("data", "options", "said"),
    [
        (lambda: FULL, {"columns": ["g"]}, []),
        (lambda: FULL, {"columns": ["x"], "by": "g"}, ["SD,", "SMD,", "pairs"]),
        (lambda: FULL, {"columns": ["x"], "medians": ["x"], "weights": "w"}, ["IQR,", "weighted"]),
        (lambda: GAPS, {"columns": ["x"], "by": "sick"}, ["SD,", "SMD,", "with a value", "Missing"]),
        (plain, {"columns": ["g"]}, ["averaged over 3", "Missing", "before imputation"]),
        (plain, {"columns": ["sick"], "by": "g"}, ["SMD,", "pairs", "averaged over 3", "imputed for 29"]),
        (lambda: list(plain()), {"columns": ["g"]}, ["averaged over 3", "Missing", "before imputation", "lower bound"]),
    ],
)
def test_the_footnotes_of_table_one(data, options, said):
    phrases = ["SD,", "IQR,", "SMD,", "pairs", "averaged over 3", "weighted", "with a value", "Missing"]
    phrases += ["before imputation", "lower bound", "imputed for 29"]
    notes = " ".join(mp.table_one(data(), **options).notes)
    assert [phrase for phrase in phrases if phrase in notes] == said


@pytest.mark.parametrize(("options", "name"), [({}, "risk ratio"), ({"exposure": "t"}, "rate ratio")])
def test_a_ratio_has_one_name(options, name):
    statement = {"formula": "sick ~ x + z", "data": FULL, "family": "poisson"} | options
    res = mp.PooledGLM.from_formula(**statement).fit()
    chosen = mp.StackedElasticNet.from_formula(**statement).fit(alpha=0.01)
    double = mp.DoubleSelection.from_formula(**statement).fit(terms=["x"], rng=0)
    both = mp.compare({"a": res, "b": chosen}, exponentiate=True)
    shown = [both, both.report_table(), res.t_test("x", exponentiate=True).summary()]
    for fit in (res, chosen, double):
        shown += [fit.summary(exponentiate=True), fit.report_table()]
    for text in [*map(str, shown), res.plot(exponentiate=True).axes[0].get_xlabel()]:
        assert set(re.findall(r"\w+ ratio", text.lower())) == {name}


def test_a_comparisons_journal_table_gives_each_fit_its_ratio():
    fits = {"cox": cox(f"{COX} ~ g + z"), "odds": glm("sick ~ g + z", family="binomial"), "linear": glm("y ~ g + z")}
    table = mp.compare(fits, per={"z": 2}).report_table()
    assert table.tables[0].header[1:] == ["cox: hazard ratio", "odds: odds ratio", "linear: coefficient"]
    found = table.summary_frame().loc["z"].xs("upper", level=1)
    upper = [2 * res.conf_int().loc["z", 1] for res in fits.values()]
    np.testing.assert_allclose(found, [*np.exp(upper[:2]), upper[2]])
    assert not CODE.findall(" ".join(table.notes)) and "blank" not in table.notes[0]
    for asked in (False, True):
        logs = mp.compare({"cox": fits["cox"]}, exponentiate=asked).report_table(exponentiate=False)
        np.testing.assert_allclose(logs.summary_frame().cox.estimate, fits["cox"].params)
        assert logs.notes[0].startswith("Coefficient")
