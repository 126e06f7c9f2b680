"""Threads and interruption."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import mipenal as mp
from mipenal import _parallel
from mipenal._parallel import thread_map, threads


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


def test_the_blas_limit_holds_on_a_side_thread_while_another_has_set_one():
    def inside():
        with threads():
            return blas_threads()

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = blas_threads()
        assert pool.submit(inside).result() == [1] * len(before)
        assert blas_threads() == before


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_multiprocessing_backend_gives_the_same_answer():
    table = mp.datasets.load_pbc()[["age", "chol", "copper"]]
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        spread = mp.impute(table, m=3, rng=0, n_jobs=2)
    assert all(a.equals(b) for a, b in zip(spread, mp.impute(table, m=3, rng=0, n_jobs=1)))


def test_pieces_come_back_in_order_even_when_nested():
    with threads(3):
        found = thread_map(lambda i: thread_map(lambda j: (i, j), range(5)), range(20))
    assert found == [[(i, j) for j in range(5)] for i in range(20)]


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_either_thread_reaches_the_caller(in_caller):
    both_started = threading.Barrier(2, timeout=30)

    def piece(_):
        both_started.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise MemoryError("piece")

    caller = threading.current_thread()
    with threads(2), pytest.raises(MemoryError, match="piece"):
        thread_map(piece, range(2))


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_folds_solved_on_separate_threads_give_the_same_bits(family):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((6, 400, 100))
    model = mp.GroupedLasso(1.0 * (x[:, :, 0].sum(axis=0) + rng.logistic(size=400) > 0), x, family=family)
    one, two = (model.fit(alphas=[0.1, 0.07, 0.05], rng=0, n_jobs=jobs) for jobs in (1, 2))
    assert one.selected and one.params.equals(two.params) and np.array_equal(one.path.cv_mean, two.path.cv_mean)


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


def test_without_a_visible_blas_the_cores_are_used(monkeypatch):
    blas = _parallel.SingleThreadedBlas()
    blas.libraries = []
    monkeypatch.setattr(joblib, "cpu_count", lambda only_physical_cores: 6)
    for name in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    with blas as allowed:
        assert allowed == 6
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "2")
    with blas as allowed:
        assert allowed == 2
