"""The size of a saved file, and the memory and time of `save` and `load`: python benchmarks/storing.py [ROWS]

Each load runs in a process of its own. A step's memory is the peak of resident memory above what was held before it,
which only Linux can tell.
"""

import gc
import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mipenal as mp


def megabytes(name):
    return int(re.search(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def measured(step, function):
    gc.collect()
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before, start = megabytes("VmRSS"), time.process_time()
    function()
    print(f"{step}: {megabytes('VmHWM') - before:,.0f} MB more, {time.process_time() - start:.2f} s")


def save(rows, folder):
    """30 columns of numbers, five of which lack a tenth of their cells, and one of text; 20 imputations."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(rows, 30))).add_prefix("x")
    table.iloc[:, :5] = table.iloc[:, :5].mask(rng.random((rows, 5)) < 0.1)
    table["site"] = rng.choice(["north", "south", "west"], rows)
    data = mp.impute(table, m=20, maxiter=1, rng=0, progress=False)
    res = mp.PooledGLM.from_formula("x29 ~ .", data).fit()
    mp.pool(params=[1, 3], cov=[1, 1]).save(folder / "imports")
    for name, item in {"data": data, "results": res}.items():
        measured(f"save {name}", lambda: item.save(folder / name))  # noqa: B023
        print(f"file of {name}: {(folder / name).stat().st_size / 1e6:,.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["load"]:
        mp.load(Path(sys.argv[2]).with_name("imports"))
        measured(f"load {Path(sys.argv[2]).name}", lambda: mp.load(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            save(int(sys.argv[1]) if sys.argv[1:] else 100_000, Path(folder))
            for name in ("data", "results"):
                subprocess.run([sys.executable, __file__, "load", str(Path(folder, name))], check=True)
