"""What earlier releases stored still opens, gives every number that it gave then, and does what it could do then.

Every item is asked for its estimates, its tables and its predictions, and those of `THOROUGH` for everything. To ask
every item for everything, which takes minutes, set the environment variable MIPENAL_ALL_STORED.
"""

import lzma
import math
import os
import pickle
import re
import sys
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
import specimens
import studies
import variations
from corrections import corrected
from specimens import halved  # noqa: F401  (a function that another Python stored is looked up in the caller)

import mipenal as mp

FILES = sorted(path.name for path in Path(__file__).parent.glob("format-*.pickle.xz"))
THOROUGH = {
    "format-1.pickle.xz": {
        "glm",
        "glm, weights and clusters",
        "lasso",
        "mig",
        "abslope",
        "pooled fits",
        "own function",
    },
    "format-2.pickle.xz": {"cox", "survey", "bare double"},
    "format-2-0.2.0.pickle.xz": {
        *("ruled", "cox survey", "periods", "period data", "mapped", "derived", "script function", "text outcome"),
        *("by row", "cox arrays", "bare survey lasso", "bare late entry", "interaction data", "model of grouped"),
    },
    "format-3.pickle.xz": {"subjects", "assigned", "stepwise", "bare cox lasso", "subset function"},
}
SLOW = {"fit", "refit", "imputations", "path", "D2", "D3", "get_prediction", "one row", "wald_test_terms", "to_long"}
QUICK_ABILITIES = {"more survival", "writes"}
# The script's lambdas have no name by which another Python could ask for them.
NEED_THE_SAME_PYTHON = {
    "derived data": ["fills"],
    "derived": ["new rows", "one row", "new intervals", "validates", "fills"],
    "subset function": ["validates"],
}


@cache
def contents(file):
    return pickle.loads(lzma.decompress(Path(__file__).with_name(file).read_bytes()))


@cache
def items_of(file):
    stored = contents(file)
    return pickle.loads(stored["items"]) | pickle.loads(stored.get("bare items", pickle.dumps({})))


@cache
def stored_again(file):
    """In today's format. They come from a second reading, of which nothing has been asked."""
    return pickle.loads(pickle.dumps(items_of.__wrapped__(file)))


@cache
def reader_of(file):
    return partial(items_of, file)


def differences(now, then, place=""):
    """Where ``now`` lacks or changes something of ``then``. It may hold more."""
    if isinstance(then, dict) and isinstance(now, dict):
        return [found for key in then for found in differences(now.get(key, "absent"), then[key], f"{place}/{key}")]
    if isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        return [found for i, pair in enumerate(zip(now, then)) for found in differences(*pair, f"{place}/{i}")]
    # SciPy's versions differ in the seventh digit of a tail with very many degrees of freedom, and the oldest stops a
    # quantile with next to none at 1e100.
    if isinstance(then, float) and isinstance(now, int | float):
        same = math.isclose(now, then, rel_tol=1e-6, abs_tol=1e-11) or (math.isnan(now) and math.isnan(then))
        same = same or (min(abs(now), abs(then)) > 1e99 and now * then > 0)
    else:
        same = then.match(str(now)) if isinstance(then, re.Pattern) else now == then
    return [] if same else [f"{place}: {str(now)[:80]} for {str(then)[:80]}"]


def changes(file, name, item, is_thorough):
    """Where an item departs from what the file says of it."""
    numbers = contents(file)["numbers"][name]
    abilities = contents(file).get("abilities", {}).get(name, {})
    if not is_thorough:
        numbers = {call: found for call, found in numbers.items() if call not in SLOW}
        abilities = {call: found for call, found in abilities.items() if call in QUICK_ABILITIES}
    expected = numbers | abilities
    if not file.startswith("format-3"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            expected = corrected(name, expected, reader_of(file))
    if sys.version_info[:2] != (3, 10):
        for call in expected.keys() & NEED_THE_SAME_PYTHON.get(name, ()):
            expected[call] = re.compile("refused($|: .*cannot be restored)")
    now = studies.numbers(item, () if is_thorough else SLOW) | variations.abilities(item, abilities)
    if isinstance(item, mp.Validation):
        now["labels"] = item._core.term_labels
    return differences(now, expected)


@pytest.mark.parametrize(("file", "name"), [(file, name) for file in FILES for name in contents(file)["numbers"]])
def test_every_item_is_as_it_was_after_being_stored_again(file, name):
    is_thorough = name in THOROUGH[file] or "MIPENAL_ALL_STORED" in os.environ
    assert changes(file, name, stored_again(file)[name], is_thorough) == []


@pytest.mark.parametrize("file", [file for file in FILES if "saved" in contents(file)])
def test_saved_files_open(file, tmp_path):
    for name, saved in contents(file)["saved"].items():
        (tmp_path / "item").write_bytes(saved)
        item = mp.load(tmp_path / "item")
        item = (item, {}, False) if isinstance(item, mp.Model) else item
        assert changes(file, name, item, is_thorough=False) == [], name


@pytest.mark.parametrize("name", ["bse", "new intervals", "summary", "refit"])
def test_one_wrong_number_is_noticed(name):
    item = "lasso" if name == "refit" else "glm"

    def nudged(value):
        if isinstance(value, dict):
            return {key: nudged(part) for key, part in value.items()}
        if isinstance(value, list):
            return [nudged(part) for part in value]
        return value * (1 + 1e-5) if isinstance(value, float) else value

    now = specimens.numbers(items_of(FILES[0])[item], SLOW - {name})
    assert differences(now, {name: nudged(contents(FILES[0])["numbers"][item][name])})


@pytest.mark.parametrize("file", ["format-1.pickle.xz", "format-2.pickle.xz"])
def test_stored_results_still_do_new_work(file):
    items = items_of(file)
    rows = specimens.table()
    for name, item in items.items():
        has_data = not name.startswith("bare")
        if (isinstance(item, mp.SelectionResults) and has_data) or name in ("glm", "glm, weights and clusters"):
            assert np.isfinite(item.predict(rows)).all() and item.plot().axes, name
    for name in ("lasso, given folds", "grouped", "slope", "stepwise", "separate", "mig", "bootstrap", "abslope"):
        assert items[name].split_inference(1, rng=0).splits == 1
    assert not items["imputer"].transform(rows, rng=0)[0].isna().any(axis=None)


@pytest.mark.parametrize(
    "name", ["survey", "replicates", "ruled", "survey lasso", "by row", "exposure", "backward", "double"]
)
def test_an_old_result_without_data_says_what_it_says_with_them(name):
    """Its record is read from the old heading, and that of the other is made from the data."""
    items = items_of("format-2-0.2.0.pickle.xz")
    res, bare = items[name], items[f"bare {name}"]
    assert str(bare.summary()) == str(res.summary()) and bare.methods_text() == res.methods_text()


def test_a_result_of_format_1_can_lose_its_data():
    items, rows = items_of.__wrapped__(FILES[0]), specimens.table().dropna().head()
    for name in ("glm", "mirl", "pooled fits"):
        before = items[name].predict(rows)
        np.testing.assert_allclose(pickle.loads(pickle.dumps(items[name].remove_data())).predict(rows), before)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("regression.cox.model", "PooledCox"),
        ("models.pool", "pool"),
        ("design.survey", "Survey"),
        ("data.files", "read_imputed"),
    ],
)
def test_a_pickle_may_name_a_public_object_by_its_former_path(module, name):
    assert pickle.loads(f"cmipenal.{module}\n{name}\n.".encode()) is getattr(mp, name)
