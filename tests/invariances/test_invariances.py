"""What must not matter does not, in every cell; and what is refused names the way.

MIPENAL_BATTERY=full runs the whole product, and a number above 0 runs another covering design, with the extra levels.
"""

import os
import re
from itertools import islice, product

import pytest
from invariances import battery, covering, rules
from invariances.covering import CHANGE, SETTING, TESTED, named
from invariances.settings import MODELS, OUTCOMES

SCOPE = os.environ.get("MIPENAL_BATTERY", "0")
FITTED = [(model.name, outcome.name) for model, outcome in product(MODELS, OUTCOMES)]


@pytest.mark.parametrize(("model", "outcome"), [pair for pair in FITTED if TESTED.complete(named(pair))])
def test_changes_that_must_not_matter(model, outcome):
    pair = named([model, outcome])
    if SCOPE == "full":
        cells = covering.every_cell(pair)
    else:
        cells = [cell for cell in covering.covering(int(SCOPE)) if cell & pair == pair]
        cells.sort(key=lambda cell: (cell & SETTING, cell & CHANGE))
        assert cells
    failing = sorted({battery.plainest(cell) for cell in islice(filter(battery.fault, cells), 5)})
    assert not failing, "\n".join(f"check({battery.described(cell)}): {battery.fault(cell)}" for cell in failing)


@pytest.mark.parametrize("rule", rules.REFUSED, ids=lambda rule: " with ".join(rule.conditions))
def test_refusals_name_the_way(rule):
    errors = {battery.described(cell): battery.refusal(cell) for cell in covering.refusals(rule).values()}
    assert errors, "other rules cover all that this one does"
    assert not {cell: error for cell, error in errors.items() if not re.search(rule.text, error or "")}
