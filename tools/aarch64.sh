#!/usr/bin/env bash
# Cross-compiles the kernels for aarch64, and runs tests of each under qemu. Name other tests to run those.
# Needs Cython, micromamba, and Debian's qemu-user, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$(dirname "$0")/.."
git ls-files -co --exclude-standard | tar -cT - | tar -xC "$work"
cd "$work"
CONDA_OVERRIDE_GLIBC=2.36 micromamba create -qy -p "$work/arm" -c conda-forge --platform linux-aarch64 --no-pyc python=3.11
python -m pip install -q --target arm/lib/python3.11/site-packages --upgrade --python-version 3.11 --only-binary :all: \
    --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 \
    numpy scipy pandas patsy statsmodels joblib cloudpickle threadpoolctl tqdm pytest hypothesis cvxpy matplotlib \
    scikit-learn sortedl1 pyarrow
python setup.py -q --name >/dev/null  # translates the kernels to C
find build/mipenal -name '*.c' | xargs -P "$(nproc)" -I {} sh -c 'aarch64-linux-gnu-gcc -shared -fPIC -fwrapv -O3 \
    -fopenmp-simd -fno-trapping-math -fno-math-errno -Iarm/include/python3.11 -Imipenal/_kernels {} \
    -o "mipenal/_kernels/$(basename {} .c).so"'
[ $# -gt 0 ] || set -- tests/families tests/fitting/test_cox.py tests/selectors/test_{stacked,grouped,slope,abslope}.py \
    tests/imputation/test_impute.py tests/interop/test_reading_fuzz.py
OPENBLAS_NUM_THREADS=1 qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu arm/bin/python3.11 -m pytest -q "$@"
