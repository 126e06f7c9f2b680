import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FAMILIES, FORMULA, imputations
from numpy.testing import assert_allclose

import mipenal as mp

TERMS = ["g", "x1", "x2", "x3", "x4", "proxy", "x1:x2"]


def with_proxy(family, m=3):
    """A noisy sum of the true terms enters first, and is dropped once they are in."""
    noise = np.random.default_rng(5).normal(0, 0.6, 300)
    return [f.assign(proxy=f.x1 - 0.4 * f.x2 + noise) for f in imputations(family, 300, m, missing=0.05)]


def naive(pvalue, direction, enter=0.05, remove=0.06):
    model, steps = list(TERMS) if direction == "backward" else [], []

    def drop(spared):
        while tests := [
            (pvalue(model, t), t) for t in model if t != spared and not ("x1:x2" in model and t in ("x1", "x2"))
        ]:
            p, term = max(tests)
            if p <= remove:
                return
            model.remove(term)
            steps.append(("drop", term, p))

    if direction == "backward":
        drop(None)
        return steps
    while tests := [
        (pvalue([*model, t], t), t) for t in TERMS if t not in model and (":" not in t or {"x1", "x2"} <= set(model))
    ]:
        p, term = min(tests)
        if p > enter:
            break
        model.append(term)
        steps.append(("add", term, p))
        if direction == "both":
            drop(term)
    return steps


def assert_steps(res, expected):
    assert list(zip(res.steps.action, res.steps.term)) == [step[:2] for step in expected]
    assert_allclose(np.log(res.steps.pvalue), np.log([step[2] for step in expected]), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("direction", "test", "options"),
    [
        ("both", "D1", {}),
        ("both", "D2", {"offset": "off"}),
        ("both", "D3", {}),
        ("forward", "D1", {"weights": "w"}),
        ("backward", "D1", {"groups": "site"}),
        ("backward", "D3", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:The counts are overdispersed")  # as they are
def test_same_steps_as_a_naive_loop(family, direction, test, options):
    frames = mp.ImputedData(with_proxy(family))

    def fit(terms):
        return mp.PooledGLM.from_formula("y ~ " + " + ".join(["1", *terms]), frames, family=family, **options).fit()

    def pvalue(terms, term):
        return fit(terms).compare_test(fit([t for t in terms if t != term]), test).pvalue

    model = mp.MIStepwise.from_formula("y ~ " + " + ".join(TERMS), frames, family=family, **options)
    res = model.fit(direction=direction, test=test)
    assert_steps(res, naive(pvalue, direction))
    final = fit(res.selected)
    pd.testing.assert_series_equal(res.bse, final.bse)
    assert_allclose(res.params[final.params.index], final.params)
    assert np.count_nonzero(res.params) == len(final.params)
    text = str(res.summary())
    assert text.index(f"1. {res.steps.action[0]} {res.steps.term[0]}") < text.index("Intercept")


def test_complete_data_gives_the_usual_f_tests():
    frame = with_proxy("gaussian")[0]

    def pvalue(terms, term):
        full, small = (smf.ols("y ~ " + " + ".join(["1", *t]), frame).fit() for t in (terms, set(terms) - {term}))
        return full.compare_f_test(small)[1]

    formula, expected = "y ~ " + " + ".join(TERMS), naive(pvalue, "both")
    assert "drop" in [step[0] for step in expected]
    assert_steps(mp.MIStepwise.from_formula(formula, frame).fit(), expected)
    with pytest.warns(mp.DataWarning, match="identical"):
        copies = mp.MIStepwise.from_formula(formula, [frame] * 3).fit()
    assert copies.steps.term.tolist() == [step[1] for step in expected]


@pytest.mark.parametrize("direction", ["both", "backward"])
def test_interactions_need_their_main_effects(direction):
    frames = [f.assign(y=f.y + 3 * (f.x3 - 2) / 3 * f.off) for f in imputations(m=2)]
    formula = "y ~ x1 + x2 + off * center(x3)"
    selected = mp.MIStepwise.from_formula(formula, frames).fit(direction=direction).selected
    assert ("off:center(x3)" in selected) == ({"off", "center(x3)"} <= set(selected))
    kept = mp.MIStepwise.from_formula(formula, frames, keep=["center(x3):off"]).fit(direction=direction)
    assert {"off", "center(x3)", "off:center(x3)"} <= set(kept.selected)


def test_effects_whose_pvalues_underflow_are_ranked():
    frames = [f.assign(y=f.w + 0.01 * f.off, near=f.w + 0.2 * f.off) for f in imputations(n=3000)]
    steps = mp.MIStepwise.from_formula("y ~ near + w", frames).fit().steps
    assert (steps.term[0], steps.pvalue[0]) == ("w", 0)


@pytest.mark.parametrize("direction", ["both", "backward"])
@pytest.mark.parametrize(
    ("family", "column", "reason"),
    [
        ("gaussian", lambda f: 2 * f.x1, "collinear"),
        ("binomial", lambda f: 2 * f.x1, "collinear"),
        ("gaussian", lambda f: 1.0, "constant"),
        ("binomial", lambda f: f.y * (f.site < 5), "separation"),
    ],
)
def test_unfittable_candidates_are_skipped_and_reported(direction, family, column, reason):
    frames = [frame.assign(z=column) for frame in imputations(family)]
    with pytest.warns(mp.DataWarning, match=f"Skipped 'z'.*{reason}"):
        res = mp.MIStepwise.from_formula(FORMULA + " + z", frames, family=family).fit(direction=direction)
    assert res.selected == mp.MIStepwise.from_formula(FORMULA, frames, family=family).fit(direction=direction).selected
    assert list(res.skipped) == ["z"]
    with pytest.raises(ValueError, match=f"kept terms.*{reason}"):
        mp.MIStepwise.from_formula("y ~ x1 + z", frames, family=family, keep=["x1", "z"]).fit()


def test_more_columns_than_subjects():
    model = mp.MIStepwise.from_formula("y ~ .", imputations(n=80, m=2, p=1200, missing=0.02))
    assert "x1" in model.fit(p_enter=1e-4, p_remove=1e-3).selected
    with pytest.raises(ValueError, match="direction='both' or 'forward'"):
        model.fit(direction="backward")
    with pytest.warns(mp.DataWarning, match="too few subjects"):
        assert (
            len(mp.MIStepwise.from_formula("y ~ . - g", imputations(n=9, p=12)).fit(p_enter=1, p_remove=1).selected)
            == 7
        )


def test_a_cycle_ends():
    res = mp.MIStepwise.from_formula(FORMULA, imputations()).fit(p_enter=1, p_remove=0.01)
    assert "returned to an earlier model" in str(res.summary())
