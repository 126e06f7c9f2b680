"""Threads and interruption."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

from mipenal._parallel import threads


def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if "scipy_openblas" in library["filepath"]]


def test_the_blas_limit_is_lifted_by_whichever_thread_ends_last():
    with threads():
        pass
    before, entered, may_leave = blas_threads(), threading.Event(), threading.Event()

    def outlast():
        with threads():
            entered.set()
            may_leave.wait()
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        with threads():
            inside = pool.submit(outlast)
            entered.wait()
        may_leave.set()
        assert inside.result() == [1] * len(before) and blas_threads() == before
        assert pool.submit(outlast).result() == [1] * len(before)
    assert blas_threads() == before


# Each would run for many minutes, nearly all of it inside one kind of kernel.
ENDLESS = {
    "path": "mp.GroupedLasso.from_formula('y ~ .', frames, family='binomial').fit(alphas=np.geomspace(1, 1e-9, 9000))",
    "chains": "mp.impute(frames[0].mask(rng.random((2000, 201)) < 0.2), m=2, maxiter=10_000, n_jobs=2)",
}


@pytest.mark.skipif(sys.platform == "win32", reason="a console's Ctrl-C cannot be sent to one process")
@pytest.mark.parametrize("job", ENDLESS)
def test_ctrl_c_stops_a_long_fit(job, tmp_path):
    script = f"""
import os, signal, threading
import numpy as np, pandas as pd, mipenal as mp
mp.GroupedLasso, mp.impute
rng = np.random.default_rng(0)
frames = [pd.DataFrame(rng.standard_normal((2000, 200))).assign(y=lambda d: 1.0 * (d[0] > 0)) for _ in range(5)]
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    {ENDLESS[job]}
except KeyboardInterrupt:
    for thread in set(threading.enumerate()) - {{threading.main_thread()}}:
        thread.join()
    print("stopped")
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert run.stdout.strip() == "stopped", run.stderr
