"""No scored row's outcome reaches its prediction. Each test changes outcomes, and watches what must not move."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mipenal as mp
from mipenal.imputation.reimputation import Reimputation
from mipenal.validation.procedure import Procedure
from mipenal.validation.resamples import Repeater

N = 90
PERSON = np.arange(N) // 3
FOLD = PERSON % 2


def visits():
    """Three rows for each of 30 people. ``x`` is a trait, and ``u`` changes; both have gaps."""
    rng = np.random.default_rng(0)
    x, u, z = rng.normal(size=(3, N))
    table = pd.DataFrame({"id": PERSON, "x": x[PERSON], "u": u, "z": z})
    table["y"] = table.x + table.u + rng.normal(0, 0.5, N)
    return table.assign(x=table.x.mask(PERSON % 5 < 2), u=table.u.mask(rng.random(N) < 0.3))


def imputed(table, **options):
    if not {"groups", "subject"} & set(options):
        options["methods"] = {"id": None}
    table = table.assign(later=table.y + np.sin(table.index))  # a column that gives the outcome away
    return mp.impute(table, m=2, maxiter=1, rng=0, **options)


def lasso(formula, data, **options):
    return mp.StackedElasticNet.from_formula(formula, data, **options).fit(alpha=0.02)


def foreign(table):
    data = imputed(table)
    return mp.ImputedData(list(data), original=data.original)


ANALYSES = {
    "compatible": lambda table: lasso("y ~ x * u", imputed(table, formula="y ~ x * u", derived={"twice": "2 * y"})),
    "clusters": lambda table: lasso("y ~ x + u", imputed(table, groups="id"), groups="id"),
    "subjects": lambda table: lasso("y ~ x + u", imputed(table, subject="id"), subset="z > -1"),
    "derived": lambda table: lasso("gain ~ x + u2", imputed(table, derived={"gain": "y - z", "u2": "u**2"})),
    "assigned": lambda table: lasso("gain ~ high + u", imputed(table).assign(gain="y - z", high="x > 0")),
    "mapped": lambda table: lasso(
        "y ~ high + u + z2", imputed(table).map(lambda f: f.assign(high=f.x > 0, z2=f.z**2, y2=2 * f.y))
    ),
    "foreign": lambda table: lasso("y ~ x + u", foreign(table)),
    "selector": lambda table: mp.MiG.from_formula("y ~ x + u + z", table).fit(m=2, rng=0),
}
pytestmark = pytest.mark.filterwarnings("ignore::mipenal.MipenalWarning")


def watch(monkeypatch, cls, method):
    """A list that gets the first argument and the result of each call."""
    calls, original = [], getattr(cls, method)

    def watched(self, rows, *others):
        calls.append((rows, original(self, rows, *others)))
        return calls[-1][1]

    monkeypatch.setattr(cls, method, watched)
    return calls


def with_other_outcomes(table, marked):
    return table.assign(y=table.y.mask(marked, -5 * table.y))


@pytest.mark.parametrize("name", ANALYSES)
def test_held_out_outcomes_change_no_prediction_of_their_fold(name, monkeypatch):
    calls = watch(monkeypatch, Repeater, "fold")
    for table in (visits(), with_other_outcomes(visits(), FOLD == 0)):
        ANALYSES[name](table).validate(folds=FOLD, repeats=1, rng=0)
    held_out, trained_on, held_out_changed, trained_on_changed = (found.predicted.eta for _, found in calls)
    assert np.ptp(held_out) > 1 and np.array_equal(held_out, held_out_changed)
    assert not np.allclose(trained_on, trained_on_changed)


@pytest.mark.parametrize("name", ["clusters", "assigned"])
def test_outcomes_outside_a_bootstrap_sample_change_no_prediction(name, monkeypatch):
    calls = watch(monkeypatch, Repeater, "bootstrap")
    ANALYSES[name](visits()).validate("bootstrap", bootstraps=1, rng=0)
    ANALYSES[name](with_other_outcomes(visits(), calls[0][0] == 0)).validate("bootstrap", bootstraps=1, rng=0)
    assert np.array_equal(calls[0][1].predicted.eta, calls[1][1].predicted.eta)


@pytest.mark.parametrize("option", ["groups", "subject"])
def test_a_subject_in_a_bootstrap_sample_is_not_filled_from_its_own_draw(option, monkeypatch):
    calls = watch(monkeypatch, Repeater, "bootstrap")
    table = visits()[["id", "x", "y"]]
    lasso("y ~ x", imputed(table, **{option: "id"}), **{option: "id"}).validate("bootstrap", bootstraps=1, rng=0)
    counts, resample = calls[0]
    eta = resample.predicted.eta[0]
    # Nothing but the outcome tells these subjects apart.
    assert eta[table.x.isna() & (counts > 0)].std() < 0.2 * eta[table.x.notna()].std()


@pytest.mark.parametrize("name", ["subjects", "assigned"])
def test_the_halves_of_a_split_are_imputed_without_each_others_outcomes(name, monkeypatch):
    calls = watch(monkeypatch, Procedure, "part")
    ANALYSES[name](visits()).split_inference(1, rng=0)
    selecting, testing = (rows for rows, _ in calls)
    ANALYSES[name](with_other_outcomes(visits(), np.isin(np.arange(N), testing))).split_inference(1, rng=0)
    before, after = calls[0][1][1], calls[2][1][1]
    assert all(first.equals(second) for first, second in zip(before, after))
    assert name != "subjects" or not set(PERSON[selecting]) & set(PERSON[testing])


def cross_validated(formula, data, **options):
    return mp.PooledGLM.from_formula(formula, data, **options).fit().validate(folds=2, repeats=1, rng=0)


def test_a_map_changes_no_figure_and_no_imputed_outcome_is_scored():
    table = visits().assign(y=lambda f: (f.y > 0).astype(float).mask(f.index % 6 == 0))
    data = imputed(table, outcome="y")
    mapped = data.map(lambda f: f.assign(z2=f.z**2, high=f.x > 0))
    plain, changed = (cross_validated("y ~ x + z", given, family="binomial") for given in (data, mapped))
    assert_allclose(changed.summary_frame(), plain.summary_frame())
    assert "Scoring left out 15 subjects, since their outcome was not observed." in changed.methods_text()


@pytest.mark.parametrize("source", [imputed, foreign])
def test_a_product_is_made_again_if_assigned_and_questioned_if_mapped(source):
    x, z, noise = np.random.default_rng(0).normal(size=(3, 500))
    table = pd.DataFrame({"id": 0, "x": x + 2 * z, "z": z, "y": (x + 2 * z) * z + noise})
    data = source(table.assign(x=table.x.mask(table.index % 5 < 2)))
    written = cross_validated("y ~ x + z + I(x * z)", data).summary_frame().validated
    assigned = cross_validated("y ~ x + z + xz", data.assign(xz="x * z")).summary_frame().validated
    assert assigned.rsquared == pytest.approx(written.rsquared, abs=0.05)
    with pytest.warns(mp.DataWarning, match="far off.*assign"):
        cross_validated("y ~ x + z + xz", data.map(lambda f: f.assign(xz=f.x * f.z)))


def test_a_mapped_column_is_imputed_by_the_defaults_if_its_gaps_are_known_and_else_refused():
    data = imputed(visits()).map(lambda f: f.assign(high=f.x > 0, centred=f.x - f.x.mean()))
    for found in (cross_validated("y ~ high + u", data), lasso("y ~ high + u", data).split_inference(1, rng=0)):
        assert "data.assign()" in str(found.summary())
    res = lasso("y ~ centred + u", data)
    for job in (res.validate, res.split_inference):
        with pytest.raises(ValueError, match="assign"):
            job()


@pytest.mark.parametrize("method", ["cv", "bootstrap"])
def test_a_model_without_gaps_is_not_imputed_again_and_has_the_same_figures(method, monkeypatch):
    calls = watch(monkeypatch, Reimputation, "impute")
    res = mp.PooledGLM.from_formula("y ~ z", imputed(visits())).fit()
    options = {"folds": 2, "repeats": 1, "bootstraps": 2, "rng": 0}
    quick = res.validate(method, **options)
    assert not calls
    monkeypatch.setattr(Procedure, "ignores_imputations", False)
    imputing = res.validate(method, **options)
    assert len(calls) == 2 and quick.methods_text() == imputing.methods_text()
    assert_allclose(quick.summary_frame(), imputing.summary_frame(), atol=1e-10)
