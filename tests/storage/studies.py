"""One of every class that release 0.2.0 added, and the numbers that each gives. See specimens.py."""

import warnings

import numpy as np
import specimens

import mipenal as mp

COX = "Surv(exposure + 3, dead) ~ age + np.log(copper) + edema"


def table():
    frame = specimens.table().drop(columns=["stage", "hepato"])
    rows = np.arange(len(frame))
    return frame.assign(stratum=frame.site % 4, **{f"r{k}": frame.w * (rows % 6 != k) * 1.2 for k in range(6)})


def fitted(data, ruled):
    logistic = {"formula": "dead ~ age + copper + sex", "data": data, "family": "binomial"}
    survey = mp.Survey("w", psu="site", strata="stratum")
    replicated = mp.Survey("w", replicates=[f"r{k}" for k in range(6)], scale=5 / 6)
    return {
        "ruled": mp.PooledGLM.from_formula("age ~ ratio + ast", ruled).fit(),
        "cox": mp.PooledCox.from_formula(COX, data, strata="sex", groups="site").fit(),
        "cox lasso": mp.StackedElasticNet.from_formula(COX, data, ties="breslow").fit(alpha=0.05),
        "survey": mp.PooledGLM.from_formula(**logistic, survey=survey, subset="copper > 30").fit(),
        "replicates": mp.PooledGLM.from_formula(**logistic, survey=replicated).fit(),
        "double": mp.DoubleSelection.from_formula(**logistic).fit(rng=0),
    }


def make():
    frame = table()
    plain = frame[["bili", "age", "copper", "ast", "sex", "site"]]
    rules = {
        "derived": {"ratio": "copper / bili"},
        "only_if": {"ast": "sex == 'female'"},
        "otherwise": {"ast": 0},
        "bounds": {"copper": (1, None)},
        "shift": {"copper": 5},
    }
    ruled = mp.impute(plain.assign(ast=plain.ast.where(plain.sex == "female")), 2, groups="site", rng=0, **rules)
    data = mp.impute(frame, 3, formula=COX, methods={f"r{k}": None for k in range(6)}, maxiter=3, rng=0)
    data.labels = {"age": "Age (years)"}
    fits = fitted(data, ruled)
    others = {
        "ruled data": ruled,
        "compatible data": data,
        "survival": fits["cox"].get_prediction(frame.dropna().head(2), times=[4]),
        "margins": fits["survey"].marginal_means("sex", contrast="ratio"),
        "performance": fits["cox"].performance(horizon=4),
        "validation": fits["double"].validate(folds=2, repeats=1, rng=0),
        "table one": mp.table_one(data, by="sex", survey=mp.Survey("w", psu="site", strata="stratum")),
        "journal table": fits["cox"].report_table(unadjusted=True),
        "labelled comparison": mp.compare({"a": fits["survey"], "b": fits["double"]}, per={"age": 10}),
    }
    return fits | {f"bare {name}": res.without_data() for name, res in fits.items()} | others


def numbers(item, skipped=()):
    found = specimens.numbers(item, skipped)
    for name in ("labels", "rules", "tests", "controls", "selection_frequency"):
        if hasattr(item, name):
            found[name] = specimens.plain(getattr(item, name))
    has_units = hasattr(item, "methods_text") and not isinstance(item, mp.Validation | mp.PerformanceComparison)
    units = {"per": "sd"} if has_units else {}
    calls = {
        "report_table": lambda: item.report_table(**units).summary_frame(),
        "plot_survival": lambda: item.predict(table().dropna().head(3), times=[4, 5]),
        "test_proportional_hazards": lambda: item.test_proportional_hazards(),
    }
    for name, call in calls.items():
        if hasattr(item, name) and name not in skipped:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    found[name] = specimens.plain(call())
                except ValueError:
                    found[name] = "refused"
    return found
