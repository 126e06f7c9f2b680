"""Where a stored object now gives something else than its release gave, and why.

Each correction says what is expected today. Whatever none of them names must be as it was.
"""

import re

# Journal tables word a transformed variable for a reader, and no longer print its code.
_LABELS = {
    r"center\((\w+)\)": r"\1 (centred)",
    r"standardize\((\w+)\)": r"\1 (standardised)",
    r"np\.log\(": "log(",
}


def _reworded(label):
    for pattern, words in _LABELS.items():
        label = re.sub(pattern, words, label)
    return label


def corrected(then, key=None):
    """What a release gave, as it is expected today."""
    if key in ("report_table", "unadjusted") and isinstance(then, dict) and "label" in then:
        return then | {"label": list(map(_reworded, then["label"]))}
    if isinstance(then, dict):
        return {name: corrected(value, name) for name, value in then.items()}
    if key in ("model", "repr") and isinstance(then, str):  # a row need not be a subject
        return re.sub(r"(\d+) subjects, ", r"\1 rows, ", then)
    return then
