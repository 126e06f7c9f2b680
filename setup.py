"""Build the Cython kernels. Everything else is declared in pyproject.toml."""

import multiprocessing
import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("mipenal/_kernels")
# Cython's code for memory views and functions is compiled once, into this module, and not into every kernel.
SHARED = "mipenal._kernels._cython"
# MIPENAL_CHECKED=1 builds with bounds checks, for hunting memory errors.
CHECKED = os.environ.get("MIPENAL_CHECKED") == "1"
JOBS = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)

# These let loops with branches and sums vectorise; NaN and inf keep their meaning.
GCC_FLAGS = ["-O3", "-fopenmp-simd", "-fno-trapping-math", "-fno-math-errno"]
MSVC_FLAGS = ["/O2", "/fp:precise", "/std:c11"]


class BuildKernels(build_ext):
    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or JOBS

    def build_extensions(self):
        for extension in self.extensions:
            if self.compiler.compiler_type == "msvc":
                extension.extra_compile_args += MSVC_FLAGS
            else:
                extension.extra_compile_args += ["-O1"] if extension.name == SHARED else GCC_FLAGS
                extension.extra_compile_args += [] if CHECKED else ["-g0"]
        super().build_extensions()


def kernel(source):
    parts = [*KERNELS.glob("*.h"), *KERNELS.glob("*.pxd"), *KERNELS.glob(f"{source.stem}_*.pxi")]
    return Extension(
        f"mipenal._kernels.{source.stem}",
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[part.as_posix() for part in parts],
    )


directives = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    # The kernels are neither pickled nor inspected, and the code for that is slow to compile.
    "auto_pickle": False,
    "binding": False,
}
build_dir = "build/checked" if CHECKED else "build"
# The long jobs start first, so that no core idles at the end.
sources = sorted(KERNELS.glob("*.pyx"), key=lambda source: -source.stat().st_size)
extensions = [Extension(SHARED, [(KERNELS / "_cython.c").as_posix()]), *map(kernel, sources)]
setup(
    ext_modules=cythonize(
        extensions,
        compiler_directives=directives,
        build_dir=build_dir,
        include_path=[".", (KERNELS / "include").as_posix()],
        shared_utility_qualified_name=SHARED,
        # A worker that is not forked would start by running this file again.
        nthreads=JOBS if JOBS > 1 and multiprocessing.get_all_start_methods()[0] == "fork" else 0,
    ),
    cmdclass={"build_ext": BuildKernels},
)
