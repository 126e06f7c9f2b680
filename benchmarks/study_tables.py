"""Tables with the awkward features of real studies. About 30% of the affected cells are missing at random.

Each function returns a `Study`. The gaps of a predictor depend on the outcome, so complete cases would be biased.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit


@dataclass
class Study:
    table: pd.DataFrame
    formula: str
    coefficient: str
    truth: float
    options: dict = field(default_factory=dict)  # of impute
    model: dict = field(default_factory=dict)  # of from_formula
    fit: dict = field(default_factory=dict)  # of fit


def gaps(rng, driver, share=0.3):
    """About this share of the rows; the odds rise by two thirds with each standard deviation of ``driver``."""
    driver = np.asarray(driver, float)
    return rng.random(len(driver)) < expit(
        1.06 * np.log(share / (1 - share)) + 0.5 * (driver - driver.mean()) / driver.std()
    )


def correlated(rng, n, p, rho=0.3):
    return rho**0.5 * rng.standard_normal((n, 1)) + (1 - rho) ** 0.5 * rng.standard_normal((n, p))


def wide(rng, others, their_gaps=0.0, flag=False):
    """About 70 observed rows of x, beside many columns that are correlated with it and have no effect."""
    columns = correlated(rng, 100, 1 + others)
    x = columns[:, 0] > 0 if flag else columns[:, 0]
    slope = 1.0 if flag else 0.5
    y = slope * x + rng.standard_normal(100)
    table = pd.DataFrame(columns[:, 1:]).add_prefix("v").mask(rng.random((100, others)) < their_gaps)
    table = table.assign(x=pd.Series(pd.array(x)).mask(gaps(rng, y)), y=y)
    return Study(table, "y ~ x", "x[T.True]" if flag else "x", slope, {"outcome": "y"})


def bmi(rng, derived=False, n=500):
    height = rng.normal(1.7, 0.09, n)
    index = rng.normal(26, 4, n)
    age = rng.normal(50, 10, n)
    y = 0.15 * index + 0.02 * age + rng.standard_normal(n)
    table = pd.DataFrame({"weight": index * height**2, "height": height, "age": age, "y": y})
    table["weight"] = table.weight.mask(gaps(rng, y, 0.22))
    table["height"] = table.height.mask(gaps(rng, y, 0.1))
    options = {"derived": {"bmi": "weight / height**2"}} if derived else {}
    return Study(table.assign(bmi=table.weight / table.height**2), "y ~ bmi + age", "bmi", 0.15, options)


def beside(rng, companion, n=500):
    """x, and a column made from it that is missing in the same rows."""
    x = rng.normal(60, 10, n).round()
    y = 0.05 * x + rng.standard_normal(n)
    made = {
        "copy": (2.2046 * x).round(1),
        "log": np.log(x),
        "square": x**2,
        "partner": x + 10 * np.sqrt(1 / 0.99**2 - 1) * rng.standard_normal(n),
        "groups": pd.cut(x, [-np.inf, 50, 60, 70, np.inf]),
    }
    table = pd.DataFrame({"x": x, companion: made[companion]})
    table[gaps(rng, y)] = np.nan
    return Study(table.assign(z=rng.standard_normal(n), y=y), "y ~ x", "x", 0.05)


def change_score(rng, n=500):
    pre = rng.standard_normal(n)
    treated = rng.integers(2, size=n)
    post = np.where(gaps(rng, pre), np.nan, 0.6 * pre + 0.5 * treated + rng.normal(0, 0.8, n))
    table = pd.DataFrame({"pre": pre, "treated": treated, "post": post, "change": post - pre})
    return Study(table, "post ~ pre + treated", "treated", 0.5)


def skipped_section(rng, n=500):
    """Eight similar items and their total, all skipped together and each also on its own. The outcome has gaps too."""
    items = correlated(rng, n, 8, rho=0.7)
    z = rng.standard_normal(n)
    y = 0.08 * items.sum(axis=1) + 0.5 * z + rng.standard_normal(n)
    table = pd.DataFrame(items).add_prefix("item").mask(rng.random((n, 8)) < 0.02)
    table[gaps(rng, z, 0.2)] = np.nan
    table = table.assign(total=table.sum(axis=1, skipna=False), z=z, y=np.where(gaps(rng, z, 0.35), np.nan, y))
    return Study(table, "y ~ total + z", "total", 0.08)


def ordered_factor(rng, n=500):
    level = rng.integers(3, size=n)
    y = (level == 1) + rng.standard_normal(n)
    grade = pd.Categorical.from_codes(np.where(gaps(rng, y), -1, level), ["low", "mid", "high"], ordered=True)
    return Study(pd.DataFrame({"grade": grade, "y": y}), "y ~ grade", "grade[T.mid]", 1.0)


def rare_flag(rng, dtype, n=400):
    flag = rng.random(n) < 0.05
    y = flag + rng.standard_normal(n)
    table = pd.DataFrame(rng.standard_normal((n, 20))).add_prefix("v")
    table = table.assign(flag=pd.Series(flag).astype(dtype).mask(gaps(rng, y)), y=y)
    return Study(table, "y ~ flag", "flag" if dtype == "float" else "flag[T.True]", 1.0)


def _options(named, formula, outcome="y", **model):
    """What `impute` is told: the outcome, or the whole analysis model."""
    return {"outcome": outcome} if named == "outcome" else {"formula": formula, **model}


def curved(rng, term, named, family="gaussian", n=500):
    """An interaction or a square of an incomplete predictor."""
    x, z = correlated(rng, n, 2).T
    eta = 0.5 * x + 0.3 * z + 0.5 * x * (z if term == "x:z" else x)
    y = rng.normal(eta) if family == "gaussian" else rng.binomial(1, expit(eta))
    table = pd.DataFrame({"x": np.where(gaps(rng, y), np.nan, x), "z": z, "other": x + 2 * rng.normal(size=n), "y": y})
    formula = f"y ~ x + z + {term}"
    return Study(table, formula, term, 0.5, _options(named, formula, family=family), {"family": family})


def lognormal(rng, named, n=500):
    z = rng.standard_normal(n)
    x = np.exp(0.3 * z + 0.8 * rng.standard_normal(n))
    y = 0.5 * x + 0.3 * z + rng.standard_normal(n)
    table = pd.DataFrame({"x": np.where(gaps(rng, y), np.nan, x), "z": z, "y": y})
    return Study(table, "y ~ x + z", "x", 0.5, _options(named, "y ~ x + z"))


def rate(rng, n=500):
    x, z = correlated(rng, n, 2).T
    years = rng.uniform(0.2, 8, n)
    y = rng.poisson(years * np.exp(0.5 * x + 0.3 * z - 1))
    table = pd.DataFrame({"x": np.where(gaps(rng, y / years), np.nan, x), "z": z, "years": years, "y": y})
    model = {"family": "poisson", "exposure": "years"}
    return Study(table, "y ~ x + z", "x", 0.5, {"formula": "y ~ x + z", **model}, model)


def survival(rng, named, n=500):
    x, z = correlated(rng, n, 2).T
    death = rng.exponential(np.exp(-0.7 * x - 0.4 * z))
    end = rng.uniform(0, 2.5, n)
    table = pd.DataFrame({"x": x, "z": z, "time": np.minimum(death, end), "dead": 1 * (death <= end)})
    table["x"] = table.x.mask(gaps(rng, table.dead))
    formula = "Surv(time, dead) ~ x + z"
    return Study(table, formula, "x", 0.7, _options(named, formula, "Surv(time, dead)"))


def clustered(rng, incomplete, modelled=True, clusters=50, size=10):
    """Pupils in schools. ``beds`` describes a school, and ``x`` and ``flag`` vary within and between schools."""
    school = np.repeat(np.arange(clusters), size)
    beds, level, own = rng.standard_normal((3, clusters))[:, school]
    x = 0.7 * level + 0.7 * rng.standard_normal(len(school))
    flag = 1.0 * (rng.random(len(school)) < expit(1.5 * rng.standard_normal(clusters)[school]))
    y = 0.5 * beds + 0.5 * x + 0.8 * flag + 0.6 * own + rng.standard_normal(len(school))
    table = pd.DataFrame({"school": school, "beds": beds, "x": x, "flag": flag, "y": y})
    hidden = gaps(rng, x if incomplete == "y" else y)
    if incomplete == "beds":
        hidden = gaps(rng, table.y.groupby(school).mean())[school]
    table[incomplete] = table[incomplete].mask(hidden)
    options = {"outcome": "y"} | ({"groups": "school"} if modelled else {"methods": {"school": None}})
    coefficient = "beds" if incomplete == "y" else incomplete
    truth = 0.8 if coefficient == "flag" else 0.5
    return Study(table, "y ~ beds + x + flag", coefficient, truth, options, {"groups": "school"})


def skip_pattern(rng, n=500):
    """Only smokers are asked how much. Some do not say whether they smoke."""
    z = rng.standard_normal(n)
    smoker = 1.0 * (rng.random(n) < expit(0.5 * z))
    cigs = smoker * (1 + rng.poisson(np.exp(2.3 + 0.2 * z + 0.4 * rng.standard_normal(n))))
    y = 0.3 * smoker + 0.06 * cigs + 0.3 * z + rng.standard_normal(n)
    unsaid = gaps(rng, y, 0.1)
    table = pd.DataFrame({"smoker": smoker, "cigs": cigs, "z": z, "y": y})
    table = table.assign(
        smoker=table.smoker.mask(unsaid), cigs=table.cigs.mask(unsaid | (smoker == 0) | gaps(rng, y, 0.2))
    )
    options = {"outcome": "y", "only_if": {"cigs": "smoker == 1"}, "otherwise": {"cigs": 0}}
    return Study(table, "y ~ smoker + cigs + z", "cigs", 0.06, options)


def detection_limit(rng, n=500):
    x, z = correlated(rng, n, 2).T
    y = 0.5 * x + 0.3 * z + rng.standard_normal(n)
    table = pd.DataFrame({"x": np.where(x < -0.52, np.nan, x), "z": z, "y": y})
    return Study(table, "y ~ x + z", "x", 0.5, {"outcome": "y", "bounds": {"x": (None, -0.52)}})


def noise(rng, p, n=100):
    """Correlated columns and an outcome that none of them affects: complete, and with a fifth of the cells gone."""
    complete = pd.DataFrame(correlated(rng, n, p)).add_prefix("x")
    y = rng.standard_normal(n)
    return complete.assign(y=y), complete.mask(rng.random((n, p)) < 0.2).assign(y=y)
