"""A table for each family and link of ``impute(formula=)``. About 30% of x and of y is missing at random.

The model is ``y ~ x * z``, and the slope of x is scored. Each function returns the complete table, and the `Study` of
the same table with gaps.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr
from study_tables import Study, correlated, gaps

N = 500
SWEEPS = 5
FORMULA = "y ~ x * z"


def _study(rng, table, driver, coefficient, truth, **model):
    """y is missing by z. Where it is not, x is missing by the ``driver``, which is made from y; elsewhere by z."""
    lacks_y = gaps(rng, table.z)
    lacks_x = np.where(lacks_y, gaps(rng, table.z), gaps(rng, driver))
    incomplete = table.assign(x=table.x.mask(lacks_x), y=table.y.mask(lacks_y))
    options = {"formula": FORMULA, "maxiter": SWEEPS, **model}
    return table, Study(incomplete, FORMULA, coefficient, truth, options, model)


def _predictors(rng, is_bounded=False, n=N):
    """x is a measurement, between -1 and 1 if it ``is_bounded``. z marks one of two groups, as -0.5 or 0.5."""
    x, z = correlated(rng, n, 2).T
    return 2 * ndtr(x) - 1 if is_bounded else x, (z > 0) - 0.5


def _linear(x, z, intercept, slope):
    return intercept + slope * (x + 0.5 * z + 0.5 * x * z)


def positive(rng, family, link="log"):
    """Counts whose variance is mean + mean^2 / 2, three times the mean, or the mean; and costs."""
    x, z = _predictors(rng, link == "identity")
    slope = 0.4 if link == "log" else 2.0
    mean = np.exp(_linear(x, z, 1.2, slope)) if link == "log" else _linear(x, z, 4, slope)
    y = {
        "negative_binomial": lambda: rng.poisson(rng.gamma(2, mean / 2)),
        "quasipoisson": lambda: rng.poisson(rng.gamma(mean / 2, 2)),
        "poisson": lambda: rng.poisson(mean),
        "gamma": lambda: rng.gamma(2, mean / 2),
    }[family]()
    table = pd.DataFrame({"x": x, "z": z, "y": 1.0 * y})
    return _study(rng, table, np.sqrt(y), "x", slope, family=family, link=link)


def binary(rng, link):
    intercept, slope, inverse = {
        "probit": (-0.3, 0.6, ndtr),
        "cloglog": (-0.7, 0.7, lambda eta: -np.expm1(-np.exp(eta))),
        "log": (-1.3, 0.7, np.exp),
        "identity": (0.45, 0.25, lambda eta: eta),
    }[link]
    x, z = _predictors(rng, link in ("log", "identity"))
    y = 1.0 * (rng.random(N) < inverse(_linear(x, z, intercept, slope)))
    return _study(rng, pd.DataFrame({"x": x, "z": z, "y": y}), y, "x", slope, family="binomial", link=link)


def grades(rng):
    """Five grades with proportional odds, as numbers that are unevenly spaced."""
    x, z = _predictors(rng)
    grade = np.digitize(_linear(x, z, 0, 0.8) + rng.logistic(size=N), [-1.5, 0, 1, 2.5])
    table = pd.DataFrame({"x": x, "z": z, "y": np.array([0.0, 1, 2, 5, 10])[grade]})
    return _study(rng, table, grade, "x", 0.8, family="ordinal")


def categories(rng):
    """Three kinds with the codes 1, 2 and 3, of which x favours the second and disfavours the third."""
    x, z = _predictors(rng)
    log_odds = np.column_stack([np.zeros(N), _linear(x, z, 0, 0.9), _linear(x, z, -0.3, -0.6)])
    kind = 1 + np.argmax(log_odds + rng.gumbel(size=(N, 3)), axis=1)
    table = pd.DataFrame({"x": x, "z": z, "y": pd.array(kind)})
    return _study(rng, table, kind == 2, "[2] x", 0.9, family="multinomial")


def successes(rng, correlation=0.0):
    """Of one to ten trials. If those of a row are correlated, the analysis takes each row for a cluster."""
    x, z = _predictors(rng)
    trials = rng.integers(1, 11, N)
    risk = expit(_linear(x, z, -0.5, 0.6))
    if correlation:
        risk = rng.beta(*(1 / correlation - 1) * np.array([risk, 1 - risk]))
    table = pd.DataFrame({"x": x, "z": z, "y": 1.0 * rng.binomial(trials, risk), "n": trials})
    complete, study = _study(rng, table, table.y / trials, "x", 0.6, family="binomial", trials="n")
    return complete, replace(study, model=study.model | {"groups": np.arange(N)}) if correlation else study


ROWS = {
    "Negative binomial": (positive, "negative_binomial", "log"),
    "Quasi-Poisson": (positive, "quasipoisson", "log"),
    "Gamma": (positive, "gamma", "log"),
    "Gamma, identity link": (positive, "gamma", "identity"),
    "Poisson, identity link": (positive, "poisson", "identity"),
    "Probit": (binary, "probit"),
    "Complementary log-log": (binary, "cloglog"),
    "Log-binomial": (binary, "log"),
    "Binomial, identity link": (binary, "identity"),
    "Successes out of trials": (successes,),
    "The same, with a correlation of 0.2 between trials": (successes, 0.2),
    "Ordinal": (grades,),
    "Multinomial": (categories,),
}
