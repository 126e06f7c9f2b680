#!/usr/bin/env bash
# Runs the tests with each dependency at the lowest version that pyproject.toml allows.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$(dirname "$0")/.."
"${PYTHON:-python3.10}" -m venv "$work/venv"
"$work/venv/bin/pip" install -q ".[test]" "numpy==1.24.*" "scipy==1.11.*" "pandas==2.0.*" patsy==0.5.6 \
    statsmodels==0.14.0 joblib==1.4.0 threadpoolctl==3.1.0 tqdm==4.64.0 matplotlib==3.7.0 pyreadstat==1.2.1 \
    openpyxl==3.1.0 cloudpickle==2.2.0 "pyparsing<3.1" "cvxpy<1.6" "pyarrow<15" "dask<2024.6" scikit-learn==1.6.0 python-docx==1.1.0
"$work/venv/bin/pytest" -n auto "$@"
