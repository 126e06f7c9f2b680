"""What belongs to the whole process is left as it was, and its limits are heeded."""

import pickle
import sys
import threading
import warnings
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp
from mipenal import _checks, _memory, _parallel
from mipenal._kernels.categories import CategoryKernel
from mipenal._parallel import run_jobs, stop_if_abandoned, thread_map, threads
from mipenal.exceptions import ignoring
from mipenal.solvers import covariance, tall_matrices

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.uniform(1, 2, 60), "y": RNG.normal(size=60), "g": np.arange(60) % 30})


def elsewhere(job):
    with ThreadPoolExecutor(1) as other:
        return other.submit(job).result()


def test_no_module_swaps_the_warning_filters():
    sources = Path(mp.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "catch_warnings(" in path.read_text("utf-8")] == ["exceptions.py"]


def test_ignoring_holds_for_one_thread_in_whatever_order_threads_leave():
    entered, may_leave = threading.Event(), threading.Event()

    def outlast():
        with ignoring():
            entered.set()
            may_leave.wait()
            warnings.warn("hidden", stacklevel=1)

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        with ignoring():
            inside = pool.submit(outlast)
            entered.wait()
            warnings.warn("hidden", stacklevel=1)
            pickle.dumps(warnings.filters)
        warnings.warn("shown", stacklevel=1)
        may_leave.set()
        inside.result()
        assert warnings.filters == before
    assert [str(warning.message) for warning in caught] == ["shown"]


@pytest.mark.parametrize("who", ["another thread", "the function"])
def test_map_puts_back_only_what_its_trials_drew(who):
    drawn = []

    class Adding:
        def __reduce__(self):
            raise TypeError("It is used as it is, and so all its calls are seen.")

        def __call__(self, frame):
            if who == "the function":
                return frame.assign(u=np.random.random())  # noqa: NPY002
            drawn.append(other.submit(np.random.random).result())
            return frame.assign(u=2 * frame.x)

    gapped = TABLE.assign(x=TABLE.x.mask(TABLE.g == 0))
    data = mp.ImputedData([TABLE, TABLE.assign(x=gapped.x.fillna(1.5))], original=gapped)
    with ThreadPoolExecutor(1) as other:
        other.submit(int).result()
        np.random.seed(1)  # noqa: NPY002
        data.map(Adding())
    used = 2 if who == "the function" else len(drawn)
    stream = np.random.RandomState(1).random(used + 1).tolist()
    assert np.random.random() == stream[-1]  # noqa: NPY002
    assert who == "the function" or (used > 2 and drawn == stream[:-1])


class LimitOfEachThread:
    """A BLAS like MKL, where a thread without a limit of its own has that of the process."""

    internal_api = "mkl"

    def __init__(self):
        self.local = threading.local()
        self.default = 8

    @property
    def num_threads(self):
        return getattr(self.local, "count", 0) or self.default

    def set_num_threads(self, count):
        previous, self.local.count = getattr(self.local, "count", 0), count
        return previous


@pytest.mark.parametrize("callers_limit", [0, 1, 4])
def test_a_limit_of_each_thread_holds_in_each_worker(callers_limit, monkeypatch):
    library, blas = LimitOfEachThread(), _parallel.SingleThreadedBlas()
    blas.libraries = [library]
    monkeypatch.setattr(_parallel, "_blas", blas)
    library.set_num_threads(callers_limit)
    all_started = threading.Barrier(2, timeout=30)

    def piece(*_):
        all_started.wait()
        return library.num_threads

    def another_caller():
        with threads(1):
            inside = library.num_threads
        return inside, library.num_threads

    with threads(2):
        assert thread_map(piece, range(2)) == [1, 1] and elsewhere(another_caller) == (1, 8)
    assert run_jobs(piece, None, range(2), 2, False, "") == [1, 1]
    library.default = 6
    assert library.num_threads == (callers_limit or 6)


def interrupted_beside(job):
    """What ``job`` raises on a worker, once Ctrl-C has reached the caller."""
    caller, started, gone, raised = threading.current_thread(), threading.Event(), threading.Event(), []

    def piece(_):
        if threading.current_thread() is caller:
            started.wait()
            raise KeyboardInterrupt
        raised.append(threading.current_thread())
        started.set()
        gone.wait()
        try:
            job()
        except CancelledError as error:
            raised.append(error)

    with pytest.raises(KeyboardInterrupt), threads(2):
        thread_map(piece, range(2))
    gone.set()
    raised.pop(0).join()
    return raised


@pytest.mark.parametrize("refits", ["_jackknife", "_replicated"])
def test_a_workers_refits_end_with_the_caller(refits, monkeypatch):
    weights = {f"r{k}": 1.0 * (TABLE.g != k) for k in range(3)}
    design = (
        {"groups": "g"} if refits == "_jackknife" else {"survey": mp.Survey("w", replicates=list(weights), scale=1)}
    )
    calls, original = [], getattr(covariance.RobustCovariance, refits)
    monkeypatch.setattr(covariance.RobustCovariance, refits, lambda *given: calls.append(given) or original(*given))
    model = mp.PooledGLM.from_formula("y ~ x", TABLE.assign(w=1.0, **weights), **design)
    model.fit(cov_type="jackknife" if refits == "_jackknife" else None)
    assert interrupted_beside(lambda: original(*calls[0]))
    stop_if_abandoned()  # the caller's next job goes ahead


def test_a_workers_kernel_ends_with_the_caller():
    n, k, levels = 2000, 20, 50
    z, size = np.column_stack([np.ones(n), RNG.normal(size=(n, k - 1))]), (levels - 1) * k
    kernel = CategoryKernel(False, levels, z, np.arange(n), np.arange(k))
    root = np.empty((size, size))
    assert interrupted_beside(lambda: kernel.fit(np.arange(n) % levels, np.eye(size), np.zeros(size), root, False))


def test_a_hessian_that_is_factorised_in_blocks_has_its_cholesky_factor():
    n, k, levels = 30, 700, 4
    z, size = 0.01 * RNG.normal(size=(n, k)), (levels - 1) * k
    kernel = CategoryKernel(False, levels, z, np.arange(n), np.arange(k))
    root = np.empty((size, size))
    assert kernel.fit(np.arange(n) % levels, np.eye(size), np.zeros(size), root, False)  # in one step
    shares = np.eye(levels - 1) / levels - 1 / levels**2
    assert_allclose(np.tril(root), np.linalg.cholesky(np.eye(size) + np.kron(shares, z.T @ z)), atol=1e-13)


def test_blocks_of_rows_give_the_products_of_the_whole(monkeypatch):
    monkeypatch.setattr(_parallel, "_UNBROKEN_WORK", 1)
    tall, square = RNG.normal(size=(2, 300, 40)), RNG.normal(size=(40, 40))
    assert_allclose(tall_matrices.times(tall, square), tall @ square, atol=1e-12)
    assert_allclose(tall_matrices.gram(tall[0]), tall[0].T @ tall[0], atol=1e-11)
    assert_allclose(abs(tall_matrices.triangular_factor(tall[0].copy())), abs(np.linalg.qr(tall[0], "r")), atol=1e-12)


def test_the_memory_guard_counts_the_cells_that_imputations_share_once(monkeypatch):
    table = pd.DataFrame(RNG.normal(size=(20_000, 3)), columns=[*"yab"])
    table.loc[0, "a"] = np.nan
    monkeypatch.setattr(_checks, "tightest_limit", lambda: _memory.Limit(4e6, "{}"))
    data = mp.impute(table, m=10, maxiter=1, rng=0)  # stacked, they would take 4.8 MB
    assert mp.PooledGLM.from_formula("y ~ a + b", data).fit().nobs == 20_000
    model = mp.PooledGLM.from_formula("y ~ (a + b + I(a**2)) ** 3", data)
    with pytest.raises(ValueError, match="Pooling 8 columns would need 5 MB"):
        model.fit()


def large_design():
    table = pd.DataFrame({name: pd.Categorical(RNG.integers(100, size=10_000)) for name in "ab"}).assign(
        y=range(10_000)
    )
    mp.PooledGLM.from_formula("y ~ a * b", table)  # 800 MB, and nearly as much for the interaction by itself


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says what is in use")
@pytest.mark.parametrize(("name", "flag"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_the_memory_guard_heeds_ulimit(name, flag, monkeypatch, tmp_path):
    import resource

    (tmp_path / "status").write_text("VmSize:\t 1000000 kB\nVmData:\t 1000000 kB\n")
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    limits = {getattr(resource, name): 1_524_000_000}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY),) * 2)
    with pytest.raises(ValueError, match=rf"would need 1.6 GB .*\(ulimit {flag}\) leaves 500 MB"):
        large_design()


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such paths")
@pytest.mark.parametrize(
    ("group", "root", "source", "limit"),
    [
        ("0::/job/step", "/", "cgroup2 cgroup2 rw", "job/memory.max"),
        ("4:memory:/job/step", "/", "cgroup cgroup rw,memory", "job/step/memory.limit_in_bytes"),
        ("4:memory:/docker/a", "/docker/a", "cgroup cgroup rw,memory", "memory.limit_in_bytes"),
    ],
)
def test_the_memory_guard_heeds_cgroups(group, root, source, limit, monkeypatch, tmp_path):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / limit).write_text("600000000\n")
    (tmp_path / "cgroup").write_text(f"2:cpu:/other\n{group}\n")
    (tmp_path / "mountinfo").write_text(f"40 36 0:36 {root} {tmp_path} rw - {source}\n")
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    with pytest.raises(ValueError, match=r"would need 1.6 GB .*cgroup\) may use 600 MB"):
        large_design()
