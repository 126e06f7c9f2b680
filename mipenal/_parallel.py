"""Threads, joblib jobs and progress bars.

Work is always cut into the same pieces and summed in the same order, and BLAS runs on one thread, so an answer
does not depend on how many workers computed it.
"""

import math
import numbers
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, NamedTuple, TypeVar

from . import _checks
from ._blas_limit import SingleThreadedBlas

T = TypeVar("T")

MAX_PIECES = 16
_UNBROKEN_WORK = 3e9  # multiplications; a few tenths of a second


class _Run:
    """Work that other threads share. It is abandoned when its caller has gone, after Ctrl-C or an error."""

    abandoned = False


class _Pool(NamedTuple):
    executor: ThreadPoolExecutor
    size: int


_pool: ContextVar[_Pool | None] = ContextVar("pool", default=None)
_nested: ContextVar[bool] = ContextVar("nested", default=False)
_runs: ContextVar[tuple[_Run, ...]] = ContextVar("runs", default=())
_blas = SingleThreadedBlas()


def check_jobs(n_jobs: int | None) -> None:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral)):
        raise TypeError(f"n_jobs must be a whole number or None, not {type(n_jobs).__name__}.")
    if n_jobs == 0:
        raise ValueError("n_jobs must be positive, or -1 for every core, not 0.")


@contextmanager
def threads(n_jobs: int | None = None) -> Iterator[None]:
    """Let `thread_map` use ``n_jobs`` threads; by default as many as BLAS was allowed. The outermost call decides."""
    check_jobs(n_jobs)
    if _nested.get():
        yield
        return
    with _blas as allowed:
        workers = allowed if n_jobs is None else n_jobs
        if workers < 0:
            from joblib import cpu_count

            workers += cpu_count() + 1
        pool = None
        if workers > 1:
            extra_threads = workers - 1  # the caller works too
            pool = _Pool(ThreadPoolExecutor(extra_threads), extra_threads)
        pool_token = _pool.set(pool)
        nested_token = _nested.set(True)
        try:
            yield
        finally:
            _pool.reset(pool_token)
            _nested.reset(nested_token)
            if pool is not None:
                # After Ctrl-C, do not sit through the pieces that are still running.
                pool.executor.shutdown(wait=False, cancel_futures=True)


def spans(length: int, work: float) -> list[slice]:
    """Cut ``length`` into about ``work`` pieces for threads. Their number depends on the work alone."""
    if work < 2:
        return [slice(0, length)]
    power_of_two = 2 ** int(math.log2(min(work, MAX_PIECES)))
    pieces = min(length, power_of_two)
    return [slice(length * i // pieces, length * (i + 1) // pieces) for i in range(pieces)]


def is_brief(work: float) -> bool:
    """Whether so many multiplications can be left to one call of a library, during which Ctrl-C waits."""
    return work <= _UNBROKEN_WORK


def row_blocks(rows: int, work_per_row: float) -> Iterator[slice]:
    """All rows at once or, where a library would be deaf to Ctrl-C for too long, a block at a time."""
    step = max(int(_UNBROKEN_WORK / max(work_per_row, 1)), 128)
    for first in range(0, rows, step):
        stop_if_abandoned()
        yield slice(first, first + step)


def has_threads() -> bool:
    """Whether `thread_map` would use more than one."""
    return _pool.get() is not None


def _unless_abandoned(function: Callable[[Any], T], item: Any) -> T:
    stop_if_abandoned()
    return function(item)


def thread_map(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    pool = _pool.get()
    if pool is None or len(items) < 2:
        return [_unless_abandoned(function, item) for item in items]
    # Each thread takes the next piece when it is free. A future per piece would cost a wake-up each.
    waiting = deque(enumerate(items))
    done: dict[int, T] = {}
    run = _Run()

    def work() -> None:
        while True:
            try:
                i, item = waiting.popleft()
            except IndexError:
                return
            done[i] = function(item)

    def assist() -> None:
        _pool.set(None)
        _runs.set((*_runs.get(), run))
        try:
            with _blas:
                work()
        finally:
            waiting.clear()  # after an error, the other threads stop too

    try:
        # In a copy of the caller's context, what is quiet there is quiet in every thread.
        futures = [pool.executor.submit(copy_context().run, assist) for _ in range(min(pool.size, len(items) - 1))]
        work()
        for future in futures:
            # A thread that never started need not be waited for.
            if not future.cancel():
                future.result()
    finally:
        waiting.clear()
        run.abandoned = True
    return [done[i] for i in range(len(items))]


@contextmanager
def progress_bar(progress: bool | None, total: int | None, label: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar. With ``progress=None`` it shows after two seconds, if someone watches."""
    if progress is None:
        in_notebook = "ipykernel" in sys.modules
        show = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    else:
        show = _checks.flag("progress", progress)
    if not show:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, delay=0 if progress else 2, leave=False) as bar:
        yield bar.update


class _Shared(_Run):
    """What all jobs of a run read. Dask sends an argument to each worker once if it claims to be large."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        return 1 << 20


def _run_job(function: Callable[[Any, Any], T], shared: _Shared, task: Any) -> T:
    token = _runs.set((*_runs.get(), shared))
    try:
        stop_if_abandoned()
        with threads(1):
            return function(shared.value, task)
    finally:
        _runs.reset(token)


def stop_if_abandoned() -> None:
    """Ctrl-C reaches only the main thread. A long job calls this, so that it does not run on behind the user's back."""
    for run in _runs.get():
        if run.abandoned:
            raise CancelledError


def run_jobs(
    function: Callable[[Any, Any], T],
    shared: Any,
    tasks: Sequence[Any],
    n_jobs: int | None,
    progress: bool | None,
    label: str,
    holds_gil: bool = False,
) -> list[T]:
    """``function(shared, task)`` for each task: on threads, or wherever ``joblib.parallel_config`` says.

    Jobs that mostly hold the GIL go to processes. Those take a second to start, so they have to be asked for.
    """
    from joblib import Parallel, delayed, parallel

    check_jobs(n_jobs)
    backend, configured_jobs = parallel.get_active_backend()
    if n_jobs is None:
        with _blas as allowed:
            if configured_jobs:
                n_jobs = configured_jobs
            elif type(backend).__name__.startswith("Dask"):
                n_jobs = -1  # the whole cluster
            else:
                n_jobs = 1 if holds_gil else allowed

    wrapped = _Shared(shared)
    results = []
    with threads(1), progress_bar(progress, len(tasks), label) as advance:
        if n_jobs == 1 or len(tasks) == 1:
            outcomes = (function(shared, task) for task in tasks)
        else:
            # The multiprocessing backend hands over all results at once, so its progress bar jumps.
            form = "generator" if backend.supports_return_generator else "list"
            prefer = "processes" if holds_gil else "threads"
            pool = Parallel(n_jobs, prefer=prefer, return_as=form)
            outcomes = pool(delayed(_run_job)(function, wrapped, task) for task in tasks)
        try:
            for outcome in outcomes:
                results.append(outcome)
                advance(1)
        finally:
            wrapped.abandoned = True
    return results
