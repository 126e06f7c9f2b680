"""What earlier releases stored still opens, and gives every number that it gave then."""

import lzma
import math
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import specimens
import studies
from specimens import halved  # noqa: F401  (a function that another Python stored is looked up in the caller)

import mipenal as mp

FILES = sorted(path.name for path in Path(__file__).parent.glob("format-*.pickle.xz"))


@cache
def stored(file):
    """The items, and the numbers that they gave."""
    contents = pickle.loads(lzma.decompress(Path(__file__).with_name(file).read_bytes()))
    items = pickle.loads(contents["items"])
    if "bare items" in contents:
        items |= pickle.loads(contents["bare items"])
    return items, contents["numbers"]


def differences(now, then, place=""):
    """Where ``now`` lacks or changes something of ``then``. It may hold more."""
    if isinstance(then, dict) and isinstance(now, dict):
        return [found for key in then for found in differences(now.get(key, "absent"), then[key], f"{place}/{key}")]
    if isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        return [found for i, pair in enumerate(zip(now, then)) for found in differences(*pair, f"{place}/{i}")]
    # SciPy's versions differ in the seventh digit of a tail with very many degrees of freedom.
    if isinstance(then, float) and isinstance(now, int | float):
        same = math.isclose(now, then, rel_tol=1e-6, abs_tol=1e-11) or (math.isnan(now) and math.isnan(then))
    else:
        same = now == then
    return [] if same else [f"{place}: {str(now)[:80]} for {str(then)[:80]}"]


def _names(file):
    return pickle.loads(lzma.decompress(Path(__file__).with_name(file).read_bytes()))["numbers"]


CASES = [(file, name) for file in FILES for name in _names(file)]


@pytest.mark.parametrize(("file", "name"), CASES)
@pytest.mark.parametrize("stored_again", [False, True])
def test_every_number_is_as_it_was(file, name, stored_again):
    items, numbers = stored(file)
    item = pickle.loads(pickle.dumps(items[name])) if stored_again else items[name]
    assert differences(studies.numbers(item), numbers[name]) == []


@pytest.mark.parametrize("name", ["bse", "new intervals", "summary", "refit"])
def test_one_wrong_number_is_noticed(name):
    items, numbers = stored(FILES[0])
    item = "lasso" if name == "refit" else "glm"

    def nudged(value):
        if isinstance(value, dict):
            return {key: nudged(own) for key, own in value.items()}
        if isinstance(value, list):
            return [nudged(own) for own in value]
        return value * (1 + 1e-5) if isinstance(value, float) else value

    assert differences(specimens.numbers(items[item]), {name: nudged(numbers[item][name])})


@pytest.mark.parametrize("file", FILES)
def test_stored_results_still_do_new_work(file):
    items, _ = stored(file)
    rows = specimens.table()
    for name, item in items.items():
        has_data = not name.startswith("bare")
        if (isinstance(item, mp.SelectionResults) and has_data) or name in ("glm", "glm, weights and clusters"):
            assert np.isfinite(item.predict(rows)).all() and item.plot().axes, name
    for name in ("lasso, given folds", "grouped", "slope", "stepwise", "separate", "mig", "bootstrap", "abslope"):
        assert items[name].split_inference(1, rng=0).splits == 1
    assert not items["imputer"].transform(rows, rng=0)[0].isna().any(axis=None)
