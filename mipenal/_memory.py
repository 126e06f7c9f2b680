"""How much memory this process may have."""

import functools
import math
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_PROCESS = Path("/proc/self")
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


class Limit(NamedTuple):
    size: float  # in bytes
    wording: str  # with a place for the size


def amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _machine() -> Iterator[Limit]:
    # Windows has no sysconf. It does not overcommit either, so the allocation itself fails at once.
    with suppress(AttributeError, ValueError, OSError):
        yield Limit(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "this machine has {}")


def _in_use(field: str) -> int:
    """The bytes that Linux counts against a ulimit already. The libraries alone take hundreds of megabytes."""
    return sum(1024 * int(line.split()[1]) for line in _lines(_PROCESS / "status") if line.startswith(field))


def _ulimits() -> Iterator[Limit]:
    with suppress(ImportError):  # on Windows
        import resource

        for kind, flag, field in ((resource.RLIMIT_AS, "-v", "VmSize:"), (resource.RLIMIT_DATA, "-d", "VmData:")):
            size = resource.getrlimit(kind)[0]
            if size != resource.RLIM_INFINITY:
                yield Limit(max(size - _in_use(field), 0), f"the limit of this process (ulimit {flag}) leaves {{}}")


def _cgroup_files(process: Path) -> Iterator[Path]:
    """The files with the limit of the process's control group, and of each group above it."""
    groups = {}
    for line in _lines(process / "cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines(process / "mountinfo"):
        mount, _, source = line.partition(" - ")
        kind = source.partition(" ")[0]
        if kind not in groups or (kind == "cgroup" and "memory" not in source.split()[-1].split(",")):
            continue
        root, folder = mount.split()[3:5]
        # A container may see its own group as the top, under a name that is not in the path.
        inside = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else PurePosixPath()
        for level in (inside, *inside.parents):
            yield Path(folder, level, _LIMIT_FILES[kind])


@functools.lru_cache(1)
def _cgroups(process: Path, minute: float) -> list[Limit]:
    """Reading them takes as long as a small fit, so they are kept for the ``minute``."""
    try:
        sizes = [line for path in _cgroup_files(process) for line in _lines(path)]
    except ValueError:  # a system that only imitates Linux's files
        return []
    return [Limit(int(size), "this container or job (its cgroup) may use {}") for size in sizes if size.isdecimal()]


def tightest_limit() -> Limit:
    limits = [*_machine(), *_ulimits(), *_cgroups(_PROCESS, time.monotonic() // 60)]
    return min((limit for limit in limits if limit.size >= 0), default=Limit(math.inf, ""))
