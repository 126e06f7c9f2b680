"""Tables on which the model of ``impute(formula=)`` is easily got wrong. About 30% of a column is missing at random.

Each function returns the complete table, and the `Study` of the same table with gaps.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from study_tables import Study, correlated, gaps

N = 300


def _study(complete, hidden, formula, coefficient, truth, fit=None, derived=None, **model):
    """``hidden`` holds the gaps by column."""
    table = complete.assign(**{name: complete[name].mask(rows) for name, rows in hidden.items()})
    complete = complete.assign(**{name: complete.eval(text) for name, text in (derived or {}).items()})
    options = {"formula": formula, "derived": derived, **model}
    return complete, Study(table, formula, coefficient, truth, options, model, fit or {})


def _gaps(rng, predictor, outcome, driver, other, both):
    """In the predictor, by the ``driver``; or in ``both`` it and the outcome, by a complete ``other`` column."""
    return {predictor: gaps(rng, other), outcome: gaps(rng, other)} if both else {predictor: gaps(rng, driver)}


def shared_baseline(rng, left, derived=False, both=False, n=N):
    """The outcome is made from ``post`` and from ``pre``, which is also its predictor."""
    z = rng.standard_normal(n)
    pre = 5 * np.exp(0.15 * z + 0.25 * rng.standard_normal(n))
    level, slope, spread, make = {
        "post - pre": (4, -0.5, 1, lambda y: pre + y),
        "post / pre": (2, -0.1, 0.2, lambda y: pre * y),
        "np.log(post / pre)": (0.5, -0.1, 0.2, lambda y: pre * np.exp(y)),
    }[left]
    post = make(level + slope * pre + spread * (0.4 * z + rng.standard_normal(n)))
    table = pd.DataFrame({"pre": pre, "z": z, "post": post})
    hidden = _gaps(rng, "pre", "post", post, z, both)
    formula = "change ~ pre + z" if derived else f"I({left}) ~ pre + z"
    return _study(table, hidden, formula, "pre", slope, derived={"change": left} if derived else None)


def responder(rng, n=N):
    """Whether the value fell by more than 1. The baseline decides that, and predicts it."""
    pre, z = correlated(rng, n, 2).T
    post = pre - 1 - 0.5 * (0.9 * pre + 0.4 * z + rng.logistic(size=n))
    table = pd.DataFrame({"pre": pre, "z": z, "post": post})
    return _study(table, {"pre": gaps(rng, post)}, "I(post < pre - 1) ~ pre + z", "pre", 0.9, family="binomial")


def log_link(rng, kind, family="poisson", both=False, n=N):
    """Outcomes whose mean is log-linear, and whose spread is not Poisson's. The analysis has a robust covariance."""
    x, z = correlated(rng, n, 2).T
    slope = 0.35
    years = rng.uniform(0.5, 3, n) if kind == "rate" else 1
    mean = years * np.exp(1.2 + slope * x + 0.3 * z)
    if kind == "flag":
        x, z = rng.uniform(-1.7, 1.7, (2, n))
        y = rng.random(n) < np.exp(-0.85 + slope * x + 0.1 * z)
    elif kind == "clumped":  # the variance is five times the mean
        y = rng.poisson(rng.gamma(mean / 4, 4))
    elif kind == "narrow":
        y = rng.binomial(np.floor(1.5 * mean + rng.random(n)).astype(int), 2 / 3)
    else:
        y = mean * rng.gamma(1.5, 1 / 1.5, n)
        y = 100 * y if kind == "amount" else rng.poisson(y)
    table = pd.DataFrame({"x": x, "z": z, "y": 1.0 * y})
    hidden = _gaps(rng, "x", "y", np.sqrt(table.y / years), z, both)
    exposure = {"exposure": "years"} if kind == "rate" else {}
    table = table.assign(years=years) if exposure else table
    return _study(table, hidden, "y ~ x + z", "x", slope, {"cov_type": "HC0"}, family=family, **exposure)


def both_incomplete(rng, n=N):
    """The outcome stands before its predictor in the table, and some rows lack both."""
    x, z = correlated(rng, n, 2).T
    table = pd.DataFrame({"y": 0.5 * x + 0.3 * z + 0.5 * x * z + rng.standard_normal(n), "x": x, "z": z})
    hidden = {"x": gaps(rng, z), "y": gaps(rng, z)}
    return _study(table, hidden, "y ~ x * z", "x:z", 0.5)


def standardized(rng, n=N):
    x, z = correlated(rng, n, 2).T
    y = x + 0.3 * z + rng.standard_normal(n)
    table = pd.DataFrame({"x": 50 + 10 * x, "z": z, "y": y})
    hidden = {"x": gaps(rng, y)}
    complete, study = _study(table, hidden, "y ~ standardize(x) + z", "x", 0.1)
    return complete, replace(study, formula="y ~ x + z")  # a slope per sample deviation has no fixed truth


def interim_visits(rng, incomplete, shape=None, n=N):
    """Two visits before the last. People drop out by their last value, or else lack x by their second."""
    arm = rng.integers(2, size=n)
    x, person = rng.standard_normal((2, n))
    visits = 0.3 * x + 0.5 * arm + arm * x + person + 0.7 * rng.standard_normal((3, n))
    table = pd.DataFrame({"arm": arm, "x": x, "first": visits[0], "second": visits[1], "last": visits[2]})
    if shape is not None:
        made = {"skewed": lambda visit: np.exp(0.7 * visit), "flags": lambda visit: 1.0 * (visit > 0.3)}[shape]
        table[["first", "second"]] = made(table[["first", "second"]])
    hidden = {"x": gaps(rng, table.second.rank())}
    if incomplete == "last":
        early = gaps(rng, visits[0], 0.18)
        hidden = {"second": early, "last": early | gaps(rng, visits[1], 0.15)}
    return _study(table, hidden, "last ~ arm * x", "arm:x", 1.0)


def age_at_exit(rng, age_is_a_term=True, n=N):
    x, z = correlated(rng, n, 2).T
    age = 60 + 8 * (0.5 * z + rng.standard_normal(n))
    death = 8 * rng.exponential(np.exp(-0.8 * x - 0.03 * age_is_a_term * (age - 60)))
    end = rng.uniform(0, 25, n)
    table = pd.DataFrame({"x": x, "age": age, "time": np.minimum(death, end), "dead": 1 * (death <= end)})
    table["exit"] = age + table.time
    hidden = {"x": gaps(rng, table.dead)}
    return _study(table, hidden, "Surv(time, dead) ~ x" + " + age" * age_is_a_term, "x", 0.8)


def exit_in_periods(rng, n=N):
    """The cohort of `age_at_exit`, with a row for each of up to three periods."""
    people, study = age_at_exit(rng, n=n)
    people = people.assign(id=people.index, lacks=study.table.x.isna())
    periods = [
        people.assign(start=start, stop=people.time.clip(upper=stop), dead=people.dead * (people.time <= stop))
        for start, stop in [(0, 2), (2, 6), (6, np.inf)]
    ]
    table = pd.concat(periods).query("start < stop").drop(columns="time").reset_index(drop=True)
    hidden = {"x": table.pop("lacks")}
    return _study(table, hidden, "Surv(start, stop, dead) ~ x + age", "x", 0.8, subject="id")


def dichotomised(rng, derived=False, both=False, n=N):
    """A flag for high pressure. Whether x is missing depends on the pressure itself."""
    x, z = correlated(rng, n, 2).T
    sbp = 140 + 8 * (x + 0.4 * z + rng.logistic(size=n))
    table = pd.DataFrame({"x": x, "z": z, "sbp": sbp})
    hidden = _gaps(rng, "x", "sbp", np.abs(sbp - 140), z, both)
    formula, rule = ("high ~ x + z", {"high": "sbp > 140"}) if derived else ("I(sbp > 140) ~ x + z", None)
    return _study(table, hidden, formula, "x", 1.0, derived=rule, family="binomial")


def hidden_baseline(rng, n=N):
    """The outcome is a change, and whether x is missing depends on the baseline, which is no term."""
    x = rng.standard_normal(n)
    change = 0.5 * x + rng.standard_normal(n)
    pre = 0.8 * x - 0.6 * change + 0.6 * rng.standard_normal(n)
    table = pd.DataFrame({"x": x, "pre": pre, "post": pre + change})
    hidden = {"x": gaps(rng, pre)}
    return _study(table, hidden, "I(post - pre) ~ x", "x", 0.5)


ROWS = {
    "A change from an incomplete baseline": (shared_baseline, "post - pre"),
    "The same, by `derived=`": (shared_baseline, "post - pre", True),
    "The same, with gaps in both columns": (shared_baseline, "post - pre", False, True),
    "A ratio to the baseline": (shared_baseline, "post / pre"),
    "The same, by `derived=`, with gaps in both": (shared_baseline, "post / pre", True, True),
    "The logarithm of that ratio": (shared_baseline, "np.log(post / pre)"),
    "A flag for a fall from the baseline": (responder,),
    "A change whose baseline is no term": (hidden_baseline,),
    "Poisson regression of overdispersed counts": (log_link, "count"),
    "The same, with an exposure": (log_link, "rate"),
    "The same, with gaps in the count too": (log_link, "count", "poisson", True),
    "Counts whose variance is five times the mean": (log_link, "clumped"),
    "Counts that vary less than Poisson's": (log_link, "narrow"),
    "Poisson regression of a flag": (log_link, "flag"),
    "Poisson regression of costs": (log_link, "amount"),
    "Negative binomial regression": (log_link, "count", "negative_binomial"),
    "Gamma regression": (log_link, "amount", "gamma"),
    "A predictor in `standardize`": (standardized,),
    "An interaction, with gaps in the outcome too": (both_incomplete,),
    "An interaction, interim visits and dropout": (interim_visits, "last"),
    "The same, with skewed visits": (interim_visits, "last", "skewed"),
    "Interim visits and an incomplete predictor": (interim_visits, "x"),
    "The same, with visits that are skewed": (interim_visits, "x", "skewed"),
    "The same, with visits that are flags": (interim_visits, "x", "flags"),
    "A Cox outcome beside the age at exit": (age_at_exit,),
    "The same, if age is no term": (age_at_exit, False),
    "A flag made from a number": (dichotomised,),
    "The same, by `derived=`, with gaps in the number too": (dichotomised, True, True),
    "Start/stop rows beside the age at exit": (exit_in_periods,),
}
