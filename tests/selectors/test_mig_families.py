"""MiG beyond least squares, against a plain calculation with statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FORMULA, SM_FAMILY, SURVIVAL, imputations, partial_likelihood, simulate, survival_imputations
from numpy.testing import assert_allclose

import mipenal as mp
from mipenal.selectors.stepwise.mig import _Search
from mipenal.solvers.grafting import term_sizes
from mipenal.solvers.resampling import Resampler


@pytest.fixture
def from_nothing(monkeypatch):
    monkeypatch.setattr(_Search, "_lasso", lambda self: np.flatnonzero(self.base.kept).tolist())


def gradient_size(frame, name, residuals, weights=None):
    """The root mean square over an orthonormal basis of the term, in the rows that have it."""
    seen = frame[name].notna().to_numpy()
    w = np.ones(seen.sum()) if weights is None else frame[weights].to_numpy()[seen]
    x = pd.get_dummies(frame.loc[seen, [name]], drop_first=True).to_numpy(float)
    root = np.sqrt(w / w.sum())
    basis = np.linalg.qr((x - np.average(x, axis=0, weights=w)) * root[:, None])[0]
    return np.sqrt(np.mean((basis.T @ (root * np.asarray(residuals)[seen])) ** 2))


def plain_steps(frames, names, fit, residuals):
    model, steps = [], []
    while not steps or steps[-1][-1] < 0.05:
        left = [residuals(frame, model) for frame in frames]
        sizes = {n: np.mean([gradient_size(f, n, e) for f, e in zip(frames, left)]) for n in names if n not in model}
        model = [*model, max(sizes, key=sizes.get)]
        pooled = mp.pool([fit(frame, model) for frame in frames])
        test = pooled.wald_test([name for name in pooled.params.index if name.split("[")[0] == model[-1]])
        steps.append((model[-1], test.statistic, test.df_denom, test.pvalue))
    return pd.DataFrame(steps, columns=["term", "statistic", "df_denom", "pvalue"])


def assert_same_steps(res, plain):
    assert res.steps.term.tolist() == plain.term.tolist() and len(plain) > 2
    assert_allclose(res.steps[plain.columns[1:]], plain[plain.columns[1:]], rtol=1e-4)
    assert set(res.selected) == set(plain.term[:-1])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_steps_of_a_glm(family, from_nothing):
    frames = [frame.assign(years=np.exp(frame.off / 3)) for frame in imputations(family, n=300)]
    option = {"exposure": "years"} if family == "poisson" else {"offset": "off"}

    def fit(frame, terms):
        known = {name: frame[column] for name, column in option.items()}
        return smf.glm(f"y ~ {' + '.join(['1', *terms])}", frame, family=SM_FAMILY[family], **known).fit(tol=1e-12)

    res = mp.MiG.from_formula(FORMULA, frames, family=family, **option).fit(rng=0)
    names = FORMULA[4:].split(" + ")
    assert_same_steps(res, plain_steps(frames, names, fit, lambda frame, terms: fit(frame, terms).resid_response))
    assert "in a pooled Wald test (D1) admitted it" in res.methods_text()


def test_steps_of_a_cox_model_with_strata_and_late_entry(from_nothing):
    frames = survival_imputations()

    def fit(frame, terms):
        # statsmodels has a subject at risk at its time of entry
        known = {"status": frame.dead, "entry": frame.start + 0.5, "strata": frame.arm}
        return smf.phreg(f"stop ~ {' + '.join(terms)}", frame, ties="efron", **known).fit()

    def residuals(frame, terms):
        eta = np.zeros(len(frame))
        if terms:
            found = fit(frame, terms)
            eta = found.model.exog @ found.params
        return partial_likelihood(frame, eta, np.ones(len(frame)), late_entry=True, strata="arm")[1]

    res = mp.MiG.from_formula("Surv(start, stop, dead) ~ x + z + g + u", frames, strata="arm").fit(rng=0)
    assert_same_steps(res, plain_steps(frames, ["x", "z", "g", "u"], fit, residuals))
    assert "started from: the empty model" in str(res.summary())


def test_gradients_are_weighted_and_use_the_observed_rows():
    table = simulate("binomial", n=200, missing=0.5)[1]
    model = mp.MiG.from_formula(FORMULA, table, family="binomial", weights="w")
    search, design = _Search(model, 2, np.random.default_rng(0), 1), model._core.design
    others = ["g", "x2", "x3", "x4", "x5"]
    fit = search.fit([0, design.term_names.index("x1")])
    candidates = np.array([design.term_names.index(name) for name in others])
    ours = term_sizes(search.gradients(fit, candidates), design.starts)[:, candidates]
    plain = [smf.glm("y ~ x1", f, family=SM_FAMILY["binomial"], var_weights=f.w).fit() for f in fit.imputed.data]
    assert_allclose(ours, [[gradient_size(table, n, f.resid_response, "w") for n in others] for f in plain], rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {"weights": "w"}),
        ("gaussian", {"subject": "site"}),
        ("binomial", {"groups": "site"}),
        ("binomial", {"subset": "w > 1"}),
    ],
)
def test_the_test_is_that_of_the_pooled_model(family, options, from_nothing):
    frames = imputations(family, n=300)
    res = mp.MiG.from_formula(FORMULA, frames, family=family, **options).fit(rng=0)
    pooled = mp.PooledGLM.from_formula(f"y ~ {' + '.join(res.steps.term)}", frames, family=family, **options).fit()
    last = res.steps.iloc[-1]
    assert last.pvalue == pytest.approx(pooled.wald_test_terms().pvalue[last.term], rel=1e-6)
    assert "D1" in str(res.summary()) and {"x1", "x2"} <= set(res.selected)


def test_splitting_follow_up_changes_nothing():
    whole = survival_imputations(m=1)[0].assign(id=np.arange(len(SURVIVAL)))
    cut = (whole.start < 10) & (whole.stop > 10) & (whole.x > 0)
    split = pd.concat([whole[~cut], whole[cut].assign(stop=10, dead=0), whole[cut].assign(start=10)], ignore_index=True)
    found = []
    for table in (whole, split):
        model = mp.MiG.from_formula("Surv(start, stop, dead) ~ x + z + g + u", table, subject="id")
        search = _Search(model, 2, np.random.default_rng(0), 1)
        gradients = term_sizes(search.gradients(search.fit([]), np.arange(4)), model._core.design.starts)
        found.append(np.append(gradients, model.fit(rng=0).params))
    assert_allclose(*found, atol=1e-8)


def test_a_survival_outcome_is_imputed_by_its_event_and_cumulative_hazard():
    table = SURVIVAL.assign(x=SURVIVAL.x.mask(SURVIVAL.site < 8))
    fits = [
        mp.MiG.from_formula("Surv(stop, dead) ~ x + z + g", frame).fit(m=2, rng=0)
        for frame in (table, table.assign(stop=table.stop**3), table.assign(stop=table.stop.to_numpy()[::-1]))
    ]
    filled = [fit.imputations[0].x for fit in fits]
    assert filled[0].notna().all()
    assert_allclose(filled[0], filled[1])  # the cumulative hazard knows only the order of the times
    assert not np.allclose(filled[0], filled[2])


@pytest.mark.parametrize("formula", ["dead ~ x + z + immune", "Surv(stop, dead) ~ x + z + immune"])
def test_a_separating_term_is_skipped(formula):
    table = SURVIVAL.assign(immune=(SURVIVAL.dead == 0) & (SURVIVAL.site < 20))
    family = "cox" if "Surv" in formula else "binomial"
    with pytest.warns(mp.DataWarning, match="Skipped 'immune': separation"):
        res = mp.MiG.from_formula(formula, table, family=family).fit(rng=0)
    assert list(res.skipped) == ["immune"] and "immune" not in res.selected and res.bse.notna().all()
    with pytest.raises(ValueError, match=r"kept terms.*Separation.*immune"):
        mp.MiG.from_formula(formula, table, family=family, keep="immune").fit(rng=0)


def test_few_events_among_the_complete_cases():
    table = SURVIVAL.assign(x=SURVIVAL.x.mask((SURVIVAL.dead == 1) & (SURVIVAL.site > 2)))
    res = mp.MiG.from_formula("Surv(stop, dead) ~ x + z + g", table).fit(m=2, rng=0)
    assert "events among the complete cases" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("formula, role", [("Surv(stop, dead) ~ x + z", "strata"), ("dead ~ x + z", "offset")])
def test_the_first_lasso_leaves_out_rows_that_lack_their_offset_or_stratum(monkeypatch, formula, role):
    weights = []
    lasso = Resampler.lasso
    monkeypatch.setattr(Resampler, "lasso", lambda self, d, w, rng: weights.append(w) or lasso(self, d, w, rng))
    table = SURVIVAL.assign(given=(SURVIVAL.site % 2).mask(SURVIVAL.index % 5 == 0))
    family = "cox" if role == "strata" else "poisson"
    mp.MiG.from_formula(formula, table, family=family, **{role: "given"}).fit(m=2, rng=0)
    assert np.array_equal(weights[0] > 0, table.given.notna())
