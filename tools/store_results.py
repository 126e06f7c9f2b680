"""Store every kind of result beside what it gives, for the test that later releases still open it.

Run it on a build of the release, with Python 3.10 and the oldest supported dependencies, whose pickles the newer ones
read: python tools/store_results.py tests/storage/format-N.pickle.xz
"""

import lzma
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "storage"))

import additions
import numpy as np
import specimens
import studies
import variations

import mipenal as mp

SAVED = ["data", "model of lasso", "lasso", "bare lasso", "cox", "bare cox", "pooled fits", "margins", "validation"]


def halved(column):
    """A script's own function is stored as the bytecode of this Python."""
    return abs(column) / 2


def saved(item):
    with tempfile.TemporaryDirectory() as folder:
        (item[0] if isinstance(item, tuple) else item).save(Path(folder, "item"))
        return Path(folder, "item").read_bytes()


def shortened(value):
    """With floats of 29 bits, which is more than the test compares, and compresses better."""
    if isinstance(value, dict):
        return {key: shortened(part) for key, part in value.items()}
    if isinstance(value, list):
        return list(map(shortened, value))
    if isinstance(value, float):
        fraction, exponent = np.frexp(value)
        return float(np.ldexp(np.round(fraction * 2**29) / 2**29, exponent))
    return value


warnings.simplefilter("ignore")
items = specimens.make() | studies.make() | variations.make(halved)
items |= additions.make(items)
items["own function"] = mp.StackedElasticNet.from_formula("bili ~ halved(age) + copper", items["data"]).fit(alpha=0.1)
# Stored first, so that removing the data and asking for the numbers leave no cache behind.
stored = {"items": pickle.dumps(items, protocol=4)}
removable = [name for name, item in items.items() if hasattr(item, "remove_data") and not name.startswith("bare")]
bare = {f"bare {name}": variations.without_data(items[name]) for name in removable if f"bare {name}" not in items}
stored["bare items"] = pickle.dumps(bare, protocol=4)
items |= bare
stored["saved"] = {name: saved(items[name]) for name in SAVED}
stored["numbers"] = {name: studies.numbers(item) for name, item in items.items()}
stored["abilities"] = {
    name: {call: found for call, found in variations.abilities(item).items() if not str(found).startswith("refused")}
    for name, item in items.items()
}
with lzma.open(sys.argv[1], "wb", preset=9 | lzma.PRESET_EXTREME) as file:
    pickle.dump(shortened(stored), file, protocol=4)
