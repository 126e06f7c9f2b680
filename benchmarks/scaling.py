"""Threads, memory, growth with the number of subjects, and the distance from the floor."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
from harness import HERE, timed, timed_in_turns
from resampling import mirl
from workloads import SHAPES, workload

import mipenal as mp


def stacked(frames, family, n_jobs=1, cls=mp.StackedElasticNet):
    return lambda: cls.from_formula("y ~ .", frames, family=family).fit(rng=0, n_jobs=n_jobs)


def resident(field):
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith(field))


def peak_memory(family):
    """Peak resident memory beyond the input, as a multiple of it. It needs Linux, and a process of its own."""
    frames = workload("tall", family)[0]
    stacked(workload("small", family)[0], family)()
    with open("/proc/self/clear_refs", "w") as control:
        control.write("5")  # forgets the peak so far
    before = resident("VmRSS")
    stacked(frames, family)()
    print((resident("VmHWM") - before) / sum(frame.memory_usage().sum() for frame in frames))


def run():
    print("\n| Job | One worker | Two | Gain |\n|---|---|---|---|")
    tall, (large, incomplete) = workload("tall", "binomial")[0], workload("large", "binomial")
    jobs = {
        "Stacked, binomial, tall, 5-fold CV": lambda k: stacked(tall, "binomial", k),
        "Stacked, binomial, large, 5-fold CV": lambda k: stacked(large, "binomial", k),
        "Grouped, binomial, large with m = 10, 5-fold CV": lambda k: stacked(
            large[:10], "binomial", k, mp.GroupedLasso
        ),
        "Impute large, m = 8, 5 sweeps": lambda k: lambda: mp.impute(incomplete, m=8, maxiter=5, rng=0, n_jobs=k),
        "MIRL (processes, once started)": mirl,
    }
    for name, job in jobs.items():
        (one, _), (two, _) = timed_in_turns([job(1), job(2)], 0)
        print(f"| {name} | {one:.3g} s | {two:.3g} s | {one / two:.2f}x |", flush=True)

    print("\n| Tall, 5-fold CV | n = 10,000 | n = 100,000 | Growth | Peak extra memory |\n|---|---|---|---|---|")
    for family in ("gaussian", "binomial"):
        tables = [workload(replace(SHAPES["tall"], n=n), family)[0] for n in (10_000, 100_000)]
        (small, _), (big, _) = timed_in_turns([stacked(frames, family) for frames in tables], 0)
        command = [sys.executable, "-c", f"import scaling; scaling.peak_memory({family!r})"]
        memory = float(subprocess.run(command, cwd=HERE, capture_output=True, check=True).stdout)
        print(f"| {family} | {small:.3g} s | {big:.3g} s | {big / small:.1f}x | {memory:.2f} x input |", flush=True)

    x = np.concatenate([frame.to_numpy() for frame in large])
    gram, gradient = timed(lambda: x.T @ x)[0], timed(lambda: (x @ x[0]) @ x)[0]
    print(f"\nFloor on the large stack, by BLAS: one Gram matrix {gram:.3g} s, one gradient {gradient:.3g} s")
