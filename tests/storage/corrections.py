"""Where an object of release 0.2.0 or before now gives something else than it gave then, and why.

Each correction says what is expected today. Whatever none of them names must be as it was.
"""

import re
from functools import cache

import numpy as np
import specimens
import studies
import variations
from scipy import special, stats

import mipenal as mp

# Journal tables word a transformed variable for a reader, and no longer print its code.
_LABELS = {
    r"center\((\w+)\)": r"\1 (centred)",
    r"standardize\((\w+)\)": r"\1 (standardised)",
    r"np\.log\(": "log(",
    r"I\(age - age\.mean\(\)\)": "age − (mean of age)",
    r"I\(2 \* dead\)": "2 × dead",
}
# The interval of a standardised risk is formed on the logit scale, and so stays between 0 and 1.
_RISKS = ["glm, weights and clusters", "risk ratio", "text outcome", "interaction", "late entry"]
_SURVEY_MARGINS = ["marginal means", "marginal effects"]
# These give what a new fit to the stored data gives.
_REFITTED = {
    # The variance of a margin follows the design, with the covariance of the coefficients and the covariates.
    "survey": _SURVEY_MARGINS,
    "replicates": _SURVEY_MARGINS,
    "cox survey": _SURVEY_MARGINS,
    "cox": _SURVEY_MARGINS,  # its clusters span the strata
    # Slopes were differences with an error in the seventh digit.
    "glm, offset": ["marginal effects"],
    "exposure": ["marginal effects"],
    "text outcome": ["marginal effects"],
    # A person with two periods counts once, in standard deviations and in margins.
    "periods": ["report_table", "unadjusted", "marginal means", "marginal effects"],
}


def _reworded(label):
    for pattern, words in _LABELS.items():
        label = re.sub(pattern, words, label)
    return label


def _in_todays_words(then, key=None):
    if key in ("report_table", "unadjusted") and isinstance(then, dict) and "label" in then:
        return then | {"label": list(map(_reworded, then["label"]))}
    if isinstance(then, dict):
        return {name: _in_todays_words(value, name) for name, value in then.items()}
    if key in ("model", "repr") and isinstance(then, str):  # a row need not be a subject
        return re.sub(r"(\d+) subjects, ", r"\1 rows, ", then)
    return then


def _with_logit_intervals(margins):
    risk, se, df = (np.array(margins[name]) for name in ("estimate", "std err", "df"))
    reach = stats.t.ppf(0.975, df) * se / (risk * (1 - risk))
    ends = {"lower": special.logit(risk) - reach, "upper": special.logit(risk) + reach}
    return margins | {name: special.expit(end).tolist() for name, end in ends.items()}


@cache
def _new_fits(stored):
    items = stored()
    model, options = specimens.models(specimens.table(), items["data"])["glm, offset"]
    fits = variations.fits(variations.table(), items, specimens.halved)
    return fits | studies.fitted(items["compatible data"], items["ruled data"]) | {"glm, offset": model.fit(**options)}


def corrected(name, then, stored):
    """What an item gave, as it is expected today. ``stored`` is a function that gives all items of its file."""
    expected = _in_todays_words(then)
    if name in _RISKS and "marginal means" in then:
        expected["marginal means"] = _with_logit_intervals(then["marginal means"])
    if changed := [call for call in _REFITTED.get(name, ()) if call in then]:
        fit = _new_fits(stored)[name]
        new = variations.abilities(fit, changed) | (studies.numbers(fit) if "report_table" in changed else {})
        expected |= {call: new[call] for call in changed}
        if name != "periods":
            for call in changed:
                np.testing.assert_allclose(new[call]["estimate"], then[call]["estimate"], 1e-6)
    if name == "period data" and "table one" in then:  # it counts people, and not their periods
        people = stored()[name].map(lambda frame: frame[frame.entry == 0])
        expected["table one"] = specimens.plain(mp.table_one(people, columns=["age", "copper"]).summary_frame())
    if name == "mapped data" and "summary" in then:  # it says which columns a map computed
        expected["summary"] = [*then["summary"], [["high", "computed by map or join, from its imputations"]]]
    if name == "mapped" and "validates" in then:  # it read the held-out outcomes back through the mapped column
        expected["validates"] = re.compile("refused: .* cannot be repeated.*assign")
    return expected
