"""The options that specimens.py and studies.py lack, and what each item can do, by the names of release 0.2.0."""

import copy
import warnings
import zoneinfo

import numpy as np
import pandas as pd
import specimens
import statsmodels.api as sm
import statsmodels.formula.api as smf
import studies

import mipenal as mp

halved = specimens.halved  # a function that another Python stored is looked up in the caller
REPLICATES = [f"r{k}" for k in range(6)]


def table():
    frame = studies.table()
    time = frame.exposure + 3
    return frame.assign(time=time, entry=time * (frame.site % 3) / 4, years=np.exp(frame.exposure))


def new_rows():
    """Complete rows, with every column that an item derives."""
    frame = table().dropna().head(5)
    return frame.assign(x1=frame.age, x2=frame.copper, high=frame.copper > 70, half=frame.copper / 2, region=1.0)


def periods(frame):
    """Each subject's follow-up as two rows."""
    frame = frame[["time", "dead", "age", "copper", "sex"]].assign(id=np.arange(len(frame)))
    early = frame.assign(entry=0.0, time=frame.time / 2, dead=False)
    return pd.concat([early, frame.assign(entry=frame.time / 2)], ignore_index=True)


def tables(frame, halved):
    columns = ["bili", "age", "copper", "ast", "sex", "edema", "dead", "site", "time"]
    data = mp.impute(frame, 2, maxiter=2, methods=dict.fromkeys([*REPLICATES, "entry", "years"]), rng=0)
    data.labels = {"copper": "Copper"}
    rules = {"derived": {"half": lambda f: halved(f.copper), "high": "copper > 70"}, "bounds": {"ast": ("bili", 500)}}
    compatible = {"formula": "dead ~ age * copper", "family": "binomial", "predictors": {"ast": ["age"]}}
    odd = frame[["bili", "age", "copper"]].assign(
        seen=pd.date_range("2020-03-01", periods=len(frame), tz=zoneinfo.ZoneInfo("Europe/Oslo")),
        visits=pd.array(frame.site.mask(frame.site == 3), "Int64"),
        name=[f"patient {i}" for i in range(len(frame))],
    )
    return {
        "plain data": data,
        "mapped data": data.map(lambda f: f.assign(high=f.copper > 70)[f.age > 35]),
        "joined data": data.join(pd.DataFrame({"site": range(28), "region": np.arange(28) % 3.0}), on="site"),
        "sliced data": data[1:],
        "long data": mp.ImputedData.from_long(data.map(lambda f: f[columns]).to_long()),
        "derived data": mp.impute(frame[columns], 2, maxiter=2, outcome="bili", keep=["age"], rng=0, **rules),
        "interaction data": mp.impute(frame[columns], 2, maxiter=2, rng=0, **compatible),
        "period data": mp.impute(periods(frame), 2, maxiter=2, outcome="Surv(entry, time, dead)", groups="id", rng=0),
        "odd data": mp.impute(odd.set_index("name"), 2, maxiter=2, methods={"seen": None}, rng=0),
    }


def least_squares(frame, halved):
    return smf.ols("bili ~ halved(age) + copper + sex", frame).fit()


def fits(frame, given, halved):
    data = given["plain data"]
    glm, cox = mp.PooledGLM.from_formula, mp.PooledCox.from_formula
    logistic = {"formula": "dead ~ age + copper + sex", "data": data, "family": "binomial"}
    survey = mp.Survey("w", psu="site", strata="stratum")
    arrays = np.array([one[["age", "copper"]].to_numpy() for one in data])
    by_row = {"weights": frame.w.to_numpy(), "groups": frame.site.to_numpy()}
    strata = frame.sex.to_numpy()
    cuts = [0, 45, 60, 100]  # noqa: F841
    return {
        "script function": glm("bili ~ halved(age) + pd.cut(age, cuts) + copper", data).fit(),
        "subset function": glm("bili ~ age + C(edema)", data, subset=lambda f: f.copper > 40, weights="w").fit(),
        "other rows": glm("bili ~ I(age - age.mean()) + cr(copper, df=3, constraints='center')", data).fit(),
        "exposure": glm("I(1 * dead) ~ age * sex + copper", data, family="poisson", exposure="years").fit(),
        "risk ratio": glm("I(1 * dead) ~ sex + copper", data, family="poisson").fit(cov_type="HC0"),
        "text outcome": glm("sex ~ age + copper", data, family="binomial").fit(),
        "separated": glm("dead ~ I(2 * dead) + age", data, family="binomial").fit(),
        "jackknife": glm("bili ~ age + sex + copper", data, groups="stratum").fit(cov_type="jackknife"),
        "by row": glm("bili ~ age + copper", data, offset=frame.w.to_numpy(), subset="age > 35", **by_row).fit(),
        "one table": glm("bili ~ age + C(edema, Poly) + sex", frame).fit(),
        "mapped": glm("bili ~ age + high", given["mapped data"]).fit(),
        "joined": glm("bili ~ copper + C(region)", given["joined data"]).fit(),
        "derived": glm("bili ~ half + high + ast", given["derived data"]).fit(),
        "interaction": glm("dead ~ age * copper", given["interaction data"], family="binomial").fit(),
        "periods": cox("Surv(entry, time, dead) ~ age + copper", given["period data"], groups="id").fit(),
        "late entry": cox("Surv(entry, time, dead) ~ age + copper", data, strata=["sex", "stratum"]).fit(),
        "cox survey": cox("Surv(time, dead) ~ age + copper", data, survey=survey, subset="age > 35").fit(),
        "cox arrays": mp.PooledCox(frame.time.to_numpy(), arrays, status=frame.dead.to_numpy(), strata=strata).fit(),
        "cox stepwise": mp.MIStepwise.from_formula("Surv(time, dead) ~ age + copper + sex", data, strata="edema").fit(),
        "survey lasso": mp.StackedElasticNet.from_formula(**logistic, survey=survey, subset="copper > 30").fit(
            alphas=[0.1, 0.01], folds=3, rng=0
        ),
        "fixed grouped": mp.GroupedLasso.from_formula(**logistic, groups="site").fit(alpha=0.02, adaptive=True, rng=0),
        "backward": mp.MIStepwise.from_formula(**logistic, keep=["sex"]).fit(direction="backward", test="D3"),
        "double subset": mp.DoubleSelection.from_formula(**logistic, groups="site").fit(terms=["copper"], rng=0),
        "pooled ols": mp.pool([least_squares(one, halved) for one in data]),
        "pooled glm": mp.pool([sm.GLM(frame.dead * 1, x, sm.families.Poisson()).fit() for x in arrays]),
        "pooled mixed": mp.pool([smf.mixedlm("bili ~ copper", one, groups="site").fit() for one in data]),
        "pooled hazards": mp.pool([smf.phreg("time ~ age + copper", one, status=frame.dead * 1).fit() for one in data]),
    }


def without_data(res):
    return copy.copy(res).remove_data()


def make(halved):
    """``halved`` is a function of the storing script."""
    frame = table()
    given = tables(frame, halved)
    results = fits(frame, given, halved)
    others = {
        "survey design": mp.Survey("w", psu="site", strata="stratum"),
        "effects": results["interaction"].get_margeff(),
        "cox margins": results["cox survey"].marginal_means("age", [40, 60], horizon=4),
        "pooled prediction": results["pooled glm"].get_prediction(np.array([[50.0, 60.0]])),
        "bootstrap validation": results["one table"].validate("bootstrap", bootstraps=3, rng=0),
        "ratios compared": mp.compare({name: results[name] for name in ("periods", "late entry")}, exponentiate=True),
    }
    return given | results | others


def _filled(item):
    rows = new_rows().assign(copper=np.nan, half=np.nan, high=None)
    if isinstance(item, mp.ImputedData):
        return item.imputer.transform(item.original.head(20), rng=0)[0].copper.notna().all()
    return np.isfinite(item.predict(rows.drop(columns=["half", "high"]))).all()


def abilities(item, wanted=None):
    """What an item can do beyond `studies.numbers`, with the answer where that rests on no random number."""
    is_result = isinstance(item, mp.PooledResults | mp.SelectionResults)
    horizon = {"horizon": 4} if is_result and "Surv" in item.summary().facts.get("Outcome", "") else {}
    calls = {
        "more rows": lambda: item.predict(new_rows()),
        "more survival": lambda: item.get_prediction(new_rows(), times=[4]).summary_frame(),
        "residuals": lambda: item.resid,
        "marginal means": lambda: item.marginal_means("copper", [50, 100], **horizon).summary_frame(),
        "marginal effects": lambda: item.get_margeff(**horizon).summary_frame(),
        "performance": lambda: item.performance(**horizon).summary_frame().iloc[:, 0],
        "unadjusted": lambda: item.report_table(unadjusted=True).summary_frame(),
        "robust refit": lambda: item.refit(cov_type="HC0").bse,
        "table one": lambda: mp.table_one(item, columns=["age", "copper"]).summary_frame(),
        "validates": lambda: item.validate(folds=2, repeats=1, rng=0, **horizon).resamples,
        "writes": lambda: bool(item.methods_text()),
        "plots": lambda: bool(item.plot().axes),
        "fills": lambda: _filled(item),
    }
    found = {}
    for name, call in calls.items():
        if wanted is not None and name not in wanted:
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                found[name] = specimens.plain(call())
            except (ValueError, TypeError, AttributeError) as error:
                found[name] = f"refused: {error}"
    return found
