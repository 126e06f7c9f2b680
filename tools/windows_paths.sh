#!/usr/bin/env bash
# Tests with GCC what a build by MSVC would run: each path of span.h, and NumPy's default integer at 32 bits.
# Needs an x86-64 processor with AVX2, Cython and the test extra. Name other tests to run those.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$(dirname "$0")/.."
git ls-files -co --exclude-standard | tar -cT - | tar -xC "$work"
cd "$work"
[ $# -gt 0 ] || set -- tests/families tests/fitting/test_cox.py tests/selectors/test_{stacked,grouped}.py \
    tests/imputation/test_impute.py
for flags in "-DMIPENAL_INTRINSICS" "-DMIPENAL_INTRINSICS -mavx2" "-DMIPENAL_SCALAR"; do
    echo "$flags"
    CFLAGS="$flags" python setup.py -q build_ext --inplace --force
    PYTHONPATH="$work:$work/tools" python -m pytest -q -p short_long -n auto "$@"
done
