"""The facts that the imputer gives for a paper's sentences."""

import numpy as np
import pandas as pd
import pytest

import mipenal as mp


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(120, 4)), columns=["x", "z", "pre", "post"])
    return table.assign(
        x=table.x.mask(table.index % 5 == 0), t=rng.exponential(size=120), cause=rng.integers(3, size=120)
    )


def impute(table, **options):
    return mp.impute(table, m=2, maxiter=1, rng=0, **options)


def account(formula, data):
    model = mp.PooledCox if "Surv" in formula else mp.PooledGLM
    return data.imputer._core.account(model.from_formula(formula, data)._core.spec, data._core.history)


def test_the_outcome_is_followed_through_its_history(table):
    data = impute(table)
    assert account("change ~ x", data.assign(change="post - pre")).has_outcome is True
    assert account("total ~ z", impute(table, derived={"total": "post + x"})).has_outcome is True
    assert account("noise ~ x", data.map(lambda f: f.assign(noise=np.sin(f.index)))).has_outcome is None
    without = account("change ~ x", impute(table, methods={"post": None}).assign(change="post - pre"))
    assert without.has_outcome is False and without.without_outcome == ("x",) and "post" not in without.columns


def test_a_survival_outcome_is_told_from_another_cause(table):
    data = impute(table, outcome="Surv(t, cause == 1)")
    same, other = (account(f"Surv(t, cause == {cause}) ~ x", data) for cause in (1, 2))
    assert same.has_outcome and same.via_hazard and same.other_survival is None
    assert other.other_survival.columns == ("t", "cause")


@pytest.mark.parametrize(
    ("formula", "covered"), [("post ~ z:x + x", True), ("post ~ x * pre", False), ("pre ~ x * z", False)]
)
def test_a_formula_covers_only_the_models_within_it(table, formula, covered):
    found = account(formula, impute(table, formula="post ~ x * z")).compatible
    assert found.covers_analysis is covered and found.columns == ("x",) and found.terms == ("x", "z", "x:z")


def test_methods_rules_and_traits(table):
    table = table.assign(id=table.index // 3, sex=["f", None, None, "m", None, None] * 20)
    found = account("post ~ x", impute(table, subject="id", bounds={"x": (-9, None)}, shift={"x": 1}))
    assert found.methods == {"x": "predictive mean matching"} and found.groups is None
    assert (found.bounds, found.shifts) == ({"x": (-9, None, False)}, {"x": (1, None)})
    assert (found.subject.column, found.subject.count, found.subject.shared) == ("id", 40, ("sex",))
