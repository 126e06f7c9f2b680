"""Holding BLAS to one thread, whether its limit belongs to the process or to each thread."""

import functools
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def _cores_without_blas() -> int:
    """threadpoolctl cannot see Apple's Accelerate. Then the usual variables decide, or else the cores."""
    from joblib import cpu_count

    for name in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"):
        if (stated := os.environ.get(name, "")).isdecimal() and int(stated) > 0:
            return int(stated)
    return int(cpu_count(only_physical_cores=True))


def _set_threads(library: Any, count: int) -> Any:
    # From version 3.8, threadpoolctl's public setter for OpenBLAS silently obeys one thread only. A fit may begin and
    # end on any, and our lock already keeps ours from fighting.
    return getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _threads_elsewhere(library: Any) -> int:
    with ThreadPoolExecutor(1) as other:
        return int(other.submit(lambda: library.num_threads).result())


class _Hold(threading.local):
    """What one thread has limited."""

    depth = 0
    allowed = 1
    lifts: list[tuple[Any, int]]


class SingleThreadedBlas:
    """Every thread that computes enters this.

    A limit of the process is set by the first to enter and lifted by the last to leave. One of each thread, as MKL and
    OpenMP have, is set and lifted by each.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.is_per_thread: dict[Any, bool] = {}
        self.before: dict[Any, int] = {}  # the limits of the process
        self.hold = _Hold()

    @functools.cached_property
    def libraries(self) -> list[Any]:
        import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas").lib_controllers

    def __enter__(self) -> int:
        """Return the number of threads that BLAS was allowed."""
        hold = self.hold
        if not hold.depth:
            hold.lifts = []
            with self.lock:
                counts = [self._limit(library) for library in self.libraries]
                self.users += 1
            hold.allowed = max(counts) if counts else _cores_without_blas()
        hold.depth += 1
        return hold.allowed

    def __exit__(self, *_: object) -> None:
        hold = self.hold
        hold.depth -= 1
        if hold.depth:
            return
        with self.lock:
            self.users -= 1
            if not self.users:
                hold.lifts += self.before.items()
                self.before.clear()
            for library, count in hold.lifts:
                _set_threads(library, count)

    def _limit(self, library: Any) -> int:
        """Set one thread, and return how many there were."""
        if library in self.before:
            return self.before[library]
        count = library.num_threads or 1
        if count == 1:
            return 1
        if library in self.is_per_thread:
            previous = _set_threads(library, 1)
        else:
            # It depends on the library, its build and threadpoolctl's version, so try whether another thread notices.
            elsewhere = _threads_elsewhere(library)
            previous = _set_threads(library, 1)
            self.is_per_thread[library] = _threads_elsewhere(library) == elsewhere
        if not self.is_per_thread[library]:
            self.before[library] = count
        elif getattr(library, "internal_api", "") == "mkl" and previous == 0:
            self.hold.lifts.append((library, 0))  # the thread had no limit of its own, and follows the process again
        else:
            self.hold.lifts.append((library, count))
        return count
