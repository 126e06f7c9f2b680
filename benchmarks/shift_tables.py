"""Tables whose unseen values differ from similar seen ones by a known amount, which ``shift=`` is told.

Each function returns the complete table, and the `Study` of a mean that would be zero without that difference.
"""

import numpy as np
import pandas as pd
from scipy import integrate, stats
from scipy.special import expit, logit
from study_tables import Study

SHIFT = 1.5
N = 300


def _chance_of_gap(y):
    return expit(1.06 * logit(0.3) + 0.5 * y)


def _mean_in_gaps(change):
    """How much a change in the gaps, which may depend on y, moves the mean of all rows."""
    return integrate.quad(lambda y: stats.norm.pdf(y) * _chance_of_gap(y) * change(y), -8, 8)[0]


def pressures(rng, formula=False, derived=False):
    """Two closely related numbers are mostly missing together, and only the first is higher where it is missing."""
    y = rng.standard_normal(N)
    high = 0.5 * y + 0.87 * rng.standard_normal(N)
    low = 0.8 * high + 0.6 * rng.standard_normal(N)
    unseen = rng.random(N) < _chance_of_gap(y)
    complete = pd.DataFrame({"high": high + SHIFT * unseen, "low": low, "y": y})
    table = complete.assign(high=complete.high.mask(unseen), low=complete.low.mask(unseen & (rng.random(N) < 0.9)))
    options = {"shift": {"high": SHIFT}} | ({"formula": "y ~ high + low"} if formula else {"outcome": "y"})
    options["derived"] = {"pulse": "high - low"} if derived else None
    analysis = "pulse ~ 1" if derived else "high ~ 1"
    study = Study(table, analysis, "Intercept", _mean_in_gaps(lambda y: SHIFT), options)
    return complete.assign(pulse=complete.high - complete.low), study


def flag(rng, formula=False):
    y = rng.standard_normal(N)
    unseen = rng.random(N) < _chance_of_gap(y)
    complete = pd.DataFrame({"flag": 1.0 * (rng.random(N) < expit(0.5 * y + SHIFT * unseen)), "y": y})
    options = {"shift": {"flag": SHIFT}} | ({"formula": "y ~ flag"} if formula else {"outcome": "y"})
    truth = _mean_in_gaps(lambda y: expit(0.5 * y + SHIFT) - expit(0.5 * y))
    table = complete.assign(flag=complete.flag.mask(unseen))
    return complete, Study(table, "I(flag - 0.5) ~ 1", "Intercept", truth, options)


def trait(rng):
    """The same numbers as traits of people with three rows, recorded on the first."""
    people, study = pressures(rng)
    person = np.repeat(np.arange(N), 3)
    complete, table = (part.take(person).reset_index(drop=True).assign(id=person) for part in (people, study.table))
    table.loc[table.id.duplicated(), ["high", "low"]] = np.nan
    options = study.options | {"subject": "id"}
    return complete, Study(table, study.formula, study.coefficient, study.truth, options, {"subject": "id"})


ROWS = {
    "A shifted number, beside a related one": (pressures,),
    "The same, with `formula=`": (pressures, True),
    "A column that is derived from both": (pressures, False, True),
    "The same numbers as traits, with `subject=`": (trait,),
    "A shifted flag": (flag,),
    "A shifted flag, with `formula=`": (flag, True),
}
