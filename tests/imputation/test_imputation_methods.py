"""A method is one class: chains, rules and new rows take a new one as it is."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp
from mipenal.imputation.methods.linear import Matching
from mipenal.imputation.methods.method import METHODS, Method


@pytest.fixture
def residual_method():
    class Residual(Method):
        """Least squares on a resample plus a resampled residual, in quarters."""

        name = "residual"
        words = "resampled residuals"

        def fit(self, cases, rng):
            taken = rng.integers(len(cases.values), size=len(cases.values))
            self.slopes = np.linalg.lstsq(cases.x[taken], cases.values[taken], rcond=None)[0]
            self.residuals = np.sort(cases.values - cases.x @ self.slopes)

        def draw(self, targets, noise):
            errors = np.quantile(self.residuals, noise.uniform(len(targets.rows)))
            values = np.round(4 * (targets.x @ self.slopes + errors)) / 4
            return values if targets.bounds is None else np.clip(values, *targets.bounds)

    yield Residual.name
    del METHODS[Residual.name]


def study(n=600):
    rng = np.random.default_rng(0)
    z = rng.normal(size=n)
    x = z + rng.normal(size=n)
    full = pd.DataFrame({"z": z, "x": x, "y": x + z + rng.normal(size=n)})
    return full, full.assign(x=full.x.mask(rng.random(n) < 0.3))


@pytest.mark.parametrize(
    "options",
    [{"outcome": "y"}, {"outcome": "y", "bounds": {"x": (-3, 3)}, "derived": {"x2": "x**2"}}, {"formula": "y ~ x + z"}],
    ids=["plain", "rules", "compatible"],
)
def test_a_new_method_needs_no_edit_elsewhere(residual_method, options):
    full, table = study()
    gaps = table.x.isna()
    data = mp.impute(table, m=4, maxiter=3, methods={"x": residual_method}, rng=0, **options)
    assert data.imputer.methods == {"x": "residual"}
    new = pd.DataFrame({"z": [-1.0, 1.0], "x": np.nan})
    for filled in (data[0].x[gaps], data.imputer.transform(new, rng=0)[0].x):
        assert np.mean(filled % 0.25 == 0) > 0.95  # a formula's chain may keep the value that it began with
    assert "bounds" not in options or data[0].x[gaps].between(-3, 3).all()

    res = mp.PooledGLM.from_formula("y ~ x + z", data).fit()
    assert_allclose(res.params, mp.PooledGLM.from_formula("y ~ x + z", full).fit().params, atol=0.1)
    assert_allclose(res.predict(new), [-2, 2], atol=0.25)
    assert "formula" in options or "resampled residuals" in res.methods_text()


def test_a_method_refuses_labels_unless_it_has_levels(residual_method):
    table = study()[1].assign(x=["a", "b", None] * 200)
    with pytest.raises(ValueError, match="cannot be imputed by 'residual': it holds labels"):
        mp.impute(table, methods={"x": residual_method})


def test_the_kernel_does_not_stand_in_for_a_subclass():
    class Rounded(Matching):
        name = "rounded"

        def draw(self, targets, noise):
            return super().draw(targets, noise).round()

    try:
        table = study()[1]
        data = mp.impute(table, m=2, maxiter=2, methods="rounded", rng=0)
    finally:
        del METHODS["rounded"]
    assert (data[0].x[table.x.isna()] % 1 == 0).all()


def test_only_its_class_names_a_method():
    in_code = re.compile(r"""(?<!`)["'](pmm|polr|polyreg|logreg)["'](?!`)""")
    files = Path(mp.__file__).parent.rglob("*.py")
    assert {path.name for path in files if in_code.search(path.read_text("utf-8"))} == {"linear.py", "logits.py"}
