"""One of every public result, model and data class, and every number that each gives.

tools/store_results.py runs this against a release, and the tests run `numbers` again on what that release stored.
So it uses only the public names of release 0.1.0.
"""

import contextlib
import dataclasses
import numbers as number_types
import warnings
from functools import cache

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import mipenal as mp

KNOTS = [45, 55]
FORMULA = "np.log(bili) ~ bs(age, knots=KNOTS, degree=2) + center(copper) + standardize(ast) + C(edema, Sum) + sex"
SIMPLE = "np.log(bili) ~ cr(age, df=3, constraints='center') + copper + np.log(ast) + sex"
GRID = {"alphas": [0.3, 0.1, 0.01]}


def halved(column):
    """What the storing script called so. Its own is bytecode, which another Python asks the caller for."""
    return abs(column) / 2


@cache
def _pbc():
    return mp.datasets.load_pbc().iloc[::3]


def table():
    pbc = _pbc()
    frame = pbc[["bili", "age", "copper", "ast", "edema", "stage", "sex", "hepato"]]
    rows = np.arange(len(frame))
    return frame.assign(dead=pbc.status == "dead", w=1 + rows % 5 / 2, site=rows % 28, exposure=np.log(pbc.time / 365))


def models(frame, data):
    """By name: a model and the options of its fit."""

    def model(cls, formula=FORMULA, form=data, **statement):
        return cls.from_formula(formula, form, **statement)

    sampled = {"weights": "w", "groups": "site"}
    logistic = {"formula": "dead ~ age*sex + copper + hepato", "family": "binomial"}
    counts = {"formula": "I(1 * dead) ~ age + copper", "family": "poisson", "offset": "exposure"}
    resampled = {"m": 2, "bootstraps": 3, "threshold": 0.5, "rng": 0}
    arrays = np.array([one[["age", "copper"]].to_numpy() for one in data])
    return {
        "glm": (model(mp.PooledGLM), {}),
        "glm, weights and clusters": (model(mp.PooledGLM, **logistic, **sampled), {"df_method": "rubin"}),
        "glm, HC3": (model(mp.PooledGLM, "bili ~ 0 + sex + age", weights="w"), {"cov_type": "HC3"}),
        "glm, offset": (model(mp.PooledGLM, **counts), {}),
        "glm, arrays": (mp.PooledGLM(frame.bili.to_numpy(), arrays), {}),
        "lasso": (model(mp.StackedElasticNet, keep=["sex"], **sampled), {"rng": 0, **GRID}),
        "adaptive net": (
            model(mp.StackedElasticNet, penalty_factor={"age": 0.5}, **logistic),
            {"adaptive": True, "L1_wt": [0.5, 1], "tune": "min", "downweight_missing": True, "rng": 0},
        ),
        "lasso, given folds": (model(mp.StackedElasticNet, **counts), {"folds": np.arange(len(frame)) % 3, **GRID}),
        "grouped": (model(mp.GroupedLasso), {"tune": "bic", **GRID}),
        "slope": (model(mp.StackedSLOPE), {"rng": 0, "fdr": 0.2, **GRID}),
        "stepwise": (model(mp.MIStepwise, **sampled), {}),
        "separate": (model(mp.SeparateLasso), {"rng": 0}),
        "mig": (model(mp.MiG, SIMPLE, frame), {"m": 2, "rng": 0}),
        "mirl": (model(mp.MIRL, SIMPLE, frame), resampled | {"threshold": None}),
        "bootstrap": (model(mp.BootstrapLasso, FORMULA, frame, weights="w"), resampled),
        "abslope": (model(mp.ABSLOPE, SIMPLE, frame), {"m": 2, "rng": 0}),
        "abslope, imputed": (model(mp.ABSLOPE, SIMPLE), {"method": "saem", "maxiter": 25, "rng": 0}),
    }


def make():
    frame = table()
    data = mp.impute(frame, m=3, maxiter=4, methods={"ast": "pmm", "site": None, "stage": "ordinal"}, rng=0)
    items = {"data": data, "imputer": data.imputer, "frames": mp.ImputedData(list(data))}
    for name, (model, options) in models(frame, data).items():
        items[name] = model.fit(**options)
        # What a model gives is its fit, but a fit that imputes may change when the imputer is mended.
        items[f"model of {name}"] = (model, options, name in ("mig", "mirl", "bootstrap", "abslope"))
    glm = items["glm"]
    items["lasso"].summary()  # a result may be stored with or without what it has worked out since
    return items | {
        "refit": items["stepwise"].refit(),
        "path": items["model of grouped"][0].fit_path([0.01, 0.2]),
        "prediction": items["glm, weights and clusters"].get_prediction(frame.dropna().head(4)),
        "t test": glm.t_test("center(copper) = 0.001"),
        "F test": glm.wald_test(np.eye(len(glm.params))[1:3]),
        "split": items["stepwise"].split_inference(2, rng=0),
        "summary": glm.summary(),
        "comparison": mp.compare({name: items[name] for name in ("glm", "lasso", "stepwise")}),
        "pooled arrays": mp.pool(params=[[1, 2], [2, 2.5]], cov=[np.eye(2), 2 * np.eye(2)]),
        "pooled fits": mp.pool([smf.logit("I(1 * dead) ~ age + copper + sex", one).fit(disp=0) for one in data]),
    }


def plain(value):
    """Lists, dicts, text and floats, which any version reads."""
    if isinstance(value, mp.Summary):
        return [[[getattr(cell, "value", cell) for cell in row] for row in one.rows] for one in value.tables]
    if isinstance(value, pd.DataFrame):
        return {"index": list(map(str, value.index))} | {str(name): plain(one.tolist()) for name, one in value.items()}
    if isinstance(value, pd.Series):
        return plain(dict(zip(map(str, value.index), value.tolist())))
    if isinstance(value, dict):
        return {str(key): plain(one) for key, one in value.items()}
    if isinstance(value, mp.ImputedData | list | tuple | np.ndarray):
        return [plain(one) for one in value]
    if isinstance(value, number_types.Real | np.bool_):
        return float(value)
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, mp.Model):
        return repr(value)
    if dataclasses.is_dataclass(value) and isinstance(value, mp.FTest):
        return plain(dataclasses.asdict(value))
    return numbers(value) if type(value).__module__.startswith("mipenal") else str(value)


ATTRIBUTES = """
    m nobs converged params bse tvalues pvalues df riv fmi cov_within cov_between average_fmi rsquared df_complete
    df_method params_by_imputation selected imputations model alpha L1_wt folds gamma path adaptive_weights alphas
    cv_mean cv_se criterion steps skipped initial selection_probability threshold importance raw_params threshold_cv
    sigma sparsity trace frequency pvalues_by_split splits failed predicted_mean se_mean effect sd tvalue pvalue
    statistic df_num df_denom method original imputed maxiter methods predictors chain_means chain_variances r_hat title
""".split()  # noqa: SIM905
METHODS = "conf_int cov_params summary_frame summary wald_test_terms refit predict get_prediction to_long".split()  # noqa: SIM905


def numbers(item, skipped=()):
    """Everything that a stored item reports, by name, but for what is ``skipped``."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if isinstance(item, tuple):
            model, options, imputes = item
            if "fit" in skipped:
                return {"repr": repr(model)}
            res = model.fit(**options)
            return {"repr": repr(model), "fit": list(res.params.index) if imputes else plain(res.params)}
        found = {}
        for name in ATTRIBUTES:
            if name in skipped:
                continue
            with contextlib.suppress(AttributeError, ValueError):  # the latter, if its data were removed
                found[name] = plain(getattr(item, name))
        if isinstance(item, mp.SelectionResults):
            found["title"] = item.summary().title
        calls = {name: getattr(item, name) for name in METHODS if hasattr(item, name)}
        if isinstance(item, mp.Summary | mp.ImputedData):
            found["contents"] = plain(item)
        if "predict" in calls:
            new = table().dropna().head(6)
            new = new.assign(x1=new.age, x2=new.copper)
            calls["new rows"] = lambda: item.predict(new)
            calls["one row"] = lambda: item.predict(new.tail(1))
        if "get_prediction" in calls:
            calls["new intervals"] = lambda: item.get_prediction(new).summary_frame(alpha=0.1)
            calls["D2"] = lambda: item.wald_test_terms("D2")
            calls["D3"] = lambda: item.wald_test_terms("D3")
        for name, call in calls.items():
            if name in skipped:
                continue
            try:
                found[name] = plain(call())
            except (ValueError, TypeError):
                found[name] = "refused"
        return found
