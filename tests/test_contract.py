"""What every model class promises, whatever it computes: ordinary input gives the clean answer, the rest an error."""

import csv
import io
import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import simulate
from pandas.testing import assert_frame_equal

import mipenal as mp

OPTIONS = {
    "PooledGLM": {},
    "StackedElasticNet": {"rng": 0, "tune": "min"},
    "GroupedLasso": {"rng": 0, "tune": "min"},
    "StackedSLOPE": {"rng": 0, "tune": "min"},
    "MIStepwise": {"rng": 0},
    "DoubleSelection": {"rng": 0},
    "SeparateLasso": {"rng": 0, "tune": "min"},
    "MiG": {"rng": 0, "m": 2},
    "MIRL": {"rng": 0, "m": 2, "bootstraps": 2, "threshold": 0.5},
    "BootstrapLasso": {"rng": 0, "m": 2, "bootstraps": 4, "threshold": 0.5, "tune": "min"},
    "ABSLOPE": {"rng": 0, "m": 2, "tol": 1e-7},
}
GAUSSIAN_ONLY, IMPUTING = {"ABSLOPE"}, {"MiG", "MIRL", "BootstrapLasso", "ABSLOPE"}
FORMULA = "y ~ x1 + x2 + x3 + g"


def prepared(frame):
    """The factor is complete, as ABSLOPE needs."""
    return frame[["x1", "x2", "x3", "y"]].assign(g=_ORIGINAL.g.fillna(_FRAMES[0].g), count=np.arange(150) % 7)


_FRAMES, _ORIGINAL = simulate(n=150, m=3, missing=0.1)
FRAMES, ORIGINAL = [prepared(frame) for frame in _FRAMES], prepared(_ORIGINAL)


class Contract:
    def __init__(self, name):
        self.name, self.selects = name, name != "PooledGLM"
        self.clean = self.fit()

    def fit(self, formula=FORMULA, data=FRAMES, change=None, options=(), **statement):
        if change is not None:
            data = change(data) if isinstance(data, pd.DataFrame) else [change(frame) for frame in data]
        model = getattr(mp, self.name).from_formula(formula, data, **statement)
        return model.fit(**OPTIONS[self.name] | dict(options))

    def assert_same(self, res, other=None):
        other = self.clean if other is None else other
        np.testing.assert_allclose(res.predict().sort_index(), other.predict(), atol=2e-4)
        assert np.count_nonzero(res.params) == np.count_nonzero(other.params)


@pytest.fixture(scope="module", params=OPTIONS)
def model(request):
    return Contract(request.param)


def test_dtypes_work_as_their_plain_forms(model):
    dtypes = {"x1": "Float64", "x2": "float64[pyarrow]", "x3": object, "g": "string", "count": "Int64"}
    for data in [FRAMES, ORIGINAL][: 1 + (model.name in IMPUTING)]:
        odd = model.fit(f"{FORMULA} + count", data, lambda frame: frame.astype(dtypes))
        model.assert_same(odd, model.fit(f"{FORMULA} + count", data))


@pytest.mark.parametrize("names", [("alk.phos", "blood pressure", "class"), ("µg", "2nd", "C"), (1, 10, 0)])
def test_awkward_names(model, names):
    keep = {"keep": [names[2]]} if model.selects else {}
    for data in [FRAMES, ORIGINAL][: 1 + (model.name in IMPUTING)]:
        res = model.fit("y ~ . - count", data, lambda f: f.rename(columns=dict(zip(["x1", "x2", "x3"], names))), **keep)
        model.assert_same(res, model.fit(data=data, **({"keep": ["x3"]} if keep else {})))
        assert list(res.params.index[-3:]) == list(map(str, names)) and str(names[2]) in str(res.summary())


def test_thousands_of_columns(model):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.standard_normal((40, 600))).add_prefix("x")
    frame = x.assign(y=5 * x.x1 + rng.standard_normal(40))
    typed = f"y ~ {' + '.join(x.columns)}"
    if not model.selects:
        with pytest.raises(ValueError, match="601 columns but only 40 subjects"):
            model.fit(typed, frame)
        return
    res = model.fit(typed, frame, options={"tol": 1e-3} if model.name == "ABSLOPE" else {})
    assert res.params.abs().idxmax() == "x1" and len(str(res.summary()).splitlines()) < 150


def test_misspelt_names_get_the_nearest_match(model):
    cases = [("y ~ x1 + cuont", {}), ("y ~ . - cuont", {}), ("y ~ .", {"keep": ["cuont"]})]
    for formula, statement in cases[: 2 + model.selects]:
        with pytest.raises(ValueError, match="Did you mean 'count'"):
            model.fit(formula, **statement)


def test_term_identity(model):
    res = model.fit("y ~ x1 + x10 + x1:x10 + x10:x1", change=lambda frame: frame.rename(columns={"x2": "x10"}))
    assert list(res.params.index) == ["Intercept", "x1", "x10", "x1:x10"]


def test_one_coding_whatever_the_categories_and_the_reference_level(model):
    orders = iter([["a", "b", "unused", "c"], ["c", "b", "a"], ["b", "a", "c"]])
    res = model.fit(change=lambda frame: frame.assign(g=frame.g.cat.set_categories(next(orders))))
    assert list(res.params.index) == list(model.clean.params.index)
    model.assert_same(res)
    model.assert_same(model.fit("y ~ x1 + x2 + x3 + C(g, Treatment('c'))"))


def test_a_level_absent_from_some_imputations(model):
    frames = [FRAMES[0].assign(g=FRAMES[0].g.astype(object).mask(FRAMES[0].index == 0, "d")), *FRAMES[1:]]
    if model.name in ("PooledGLM", "ABSLOPE"):
        with pytest.raises(ValueError, match=r"'g"):
            model.fit(data=frames)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mp.DataWarning)  # the steps skip g, and say so
        res = model.fit(data=frames)
    assert "g[T.d]" in res.params and np.isfinite(res.params).all() and "x1" in str(res.summary())


def test_transforms_are_learned_once_and_results_pickle(model):
    res = model.fit("y ~ center(x1) + standardize(x2) + bs(count, df=3) + np.tanh(x3)")
    copy = pickle.loads(pickle.dumps(res))
    np.testing.assert_allclose(copy.predict([frame.head(3) for frame in FRAMES]), res.predict().head(3))
    assert str(copy.summary()) == str(res.summary())


@pytest.mark.parametrize("model", sorted(set(OPTIONS) - GAUSSIAN_ONLY), indirect=True)
def test_binary_outcomes(model):
    def fit(recode):
        return model.fit(change=lambda frame: frame.assign(y=recode(frame.y > 0.5)), family="binomial")

    plain = fit(lambda y: 1.0 * y)
    for recode, event in [(lambda y: y, "True"), (lambda y: y.map({False: "alive", True: "dead"}), "dead")]:
        res = fit(recode)
        model.assert_same(res, plain)
        assert f"y = {event}" in str(res.summary()) and res.params.x1 > 0


def test_an_imputed_outcome(model):
    if model.name == "ABSLOPE":
        with pytest.raises(ValueError, match="'x1' is missing or imputed"):
            model.fit("x1 ~ y + x2 + x3")
    else:
        assert model.fit("x1 ~ y + x2 + x3").params.y > 0


def test_gaps_and_infinities_are_errors_only_where_used(model):
    for value in (np.nan, np.inf):
        frames = [*FRAMES[:2], FRAMES[2].assign(x2=FRAMES[2].x2.mask(FRAMES[2].index == 7, value))]
        with pytest.raises(ValueError, match="'x2'.*imputation 3.*row 7"):
            model.fit(data=frames)
    with pytest.raises(ValueError, match=r"np.log\(x1\) is NaN"):
        model.fit("y ~ np.log(x1)")
    model.assert_same(model.fit(change=lambda frame: frame.assign(count=np.nan)))
    if model.name not in IMPUTING:
        with pytest.raises(ValueError, match="impute"):
            model.fit(data=ORIGINAL)


def test_the_order_of_rows_and_columns_changes_nothing(model):
    seeds = iter(range(9))
    shuffled = model.fit(change=lambda f: f.sample(frac=1, random_state=next(seeds)).sample(frac=1, axis=1))
    model.assert_same(shuffled)
    with pytest.raises(ValueError, match="subjects"):
        model.fit(data=[FRAMES[0], FRAMES[1].head(149)])


def test_identical_imputations_warn_and_give_the_complete_data_answer(model):
    with pytest.warns(mp.DataWarning, match="identical"):
        res = model.fit(data=[FRAMES[0]] * 3)
    model.assert_same(res, model.fit(data=FRAMES[0], options={"bootstraps": 6} if model.name == "MIRL" else {}))


@pytest.mark.parametrize("column", ["1.0", "2 * x1", "x1 - x2"])
def test_redundant_columns_are_reported(model, column):
    with (
        pytest.warns(mp.DataWarning, match="'z'|collinear") if model.selects else pytest.raises(ValueError, match="'z'")
    ):
        res = model.fit(f"{FORMULA} + z", change=lambda frame: frame.eval(f"z = {column}"))
        assert re.search("'z'|collinear", str(res.summary()))
        if model.name == "DoubleSelection" and column == "x1 - x2":  # none has an effect given the other two
            assert (res.tests.pvalue[["x1", "x2", "z"]] == 1).all()
        else:
            assert res.predict().corr(FRAMES[0].y) > 0.4


def test_units_change_nothing(model):
    for data in [FRAMES, ORIGINAL][: 1 + (model.name in IMPUTING)]:
        res = model.fit(data=data, change=lambda f: f.assign(x1=f.x1 + 1e9, x2=f.x2 * 1e-8, x3=f.x3 * -1e8))
        if data is FRAMES or model.name == "ABSLOPE":
            model.assert_same(res, model.fit(data=data))
        assert res.params.x2 < -1e6


@pytest.mark.parametrize("outcome", [lambda f: f.index < 3, lambda f: f["count"] > 2], ids=["rare", "separated"])
def test_rare_and_separated_outcomes(model, outcome):
    if model.name in GAUSSIAN_ONLY:
        assert np.isfinite(model.fit(change=lambda f: f.assign(y=1.0 * outcome(f))).params).all()
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mp.MipenalWarning)
        res = model.fit(f"{FORMULA} + count", change=lambda f: f.assign(y=outcome(f)), family="binomial")
    assert np.isfinite(res.params).all() and res.predict().between(0, 1).all()
    assert res.converged or caught
    if outcome(FRAMES[0]).sum() > 3:
        assert "eparation" in str(res.summary()) and "'count'" in str(res.summary())


def test_nothing_selected(model):
    options = {"tune": "1se"} if "tune" in OPTIONS[model.name] else {}
    options |= {"threshold": 1} if "threshold" in OPTIONS[model.name] else {}
    noise = "y ~ count + np.sin(5 * count) + I(count == 1) + I(count == 4)"
    res = model.fit(noise if model.selects else "y ~ 1", options=options)
    np.testing.assert_allclose(res.predict(FRAMES[0][[]]), FRAMES[0].y.mean())
    assert ("Selected: nothing" if model.name == "DoubleSelection" else "Intercept") in str(res.summary())
    if model.selects:
        assert res.selected == [] and res.refit().params.Intercept == pytest.approx(FRAMES[0].y.mean())
    if model.selects and model.name != "DoubleSelection":  # which draws every term that it tested
        assert res.plot("forest").axes[0].texts[0].get_text() == "No term was selected"


def test_names_stay_text(model):
    summary = model.fit("y ~ .", change=lambda frame: frame.rename(columns={"x1": "=<b>_%"})).summary()
    assert "<b>" not in summary.as_html() and r"=\textless{}b\textgreater{}\_\%" in summary.as_latex()
    assert not re.search(r"(?<!\\)<b>", summary.as_markdown())
    assert not any(cell.startswith("=") for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row)


def test_huge_designs_are_refused(model):
    with pytest.raises(ValueError, match="100,000 columns"):
        model.fit("y ~ (.)**3", pd.DataFrame(np.eye(120)).assign(y=1))


def test_the_frames_are_not_modified_and_arrays_work(model):
    frames = [frame.copy() for frame in FRAMES]
    res = model.fit("y ~ x1 + x2 + x3", frames)
    for frame, before in zip(frames, FRAMES):
        assert_frame_equal(frame, before)
    x = np.array([frame[["x1", "x2", "x3"]] for frame in frames])
    assert getattr(mp, model.name)(frames[0].y.to_numpy(), x).fit(**OPTIONS[model.name]).params.equals(res.params)


def test_fits_in_two_threads_do_not_disturb_each_other(model):
    other = model.fit("y ~ x2 + g")
    with ThreadPoolExecutor(2) as pool:
        fits = list(pool.map(model.fit, [FORMULA, "y ~ x2 + g"] * 2))
    assert all(res.params.equals(alone.params) for res, alone in zip(fits, [model.clean, other] * 2))


def test_every_selector_splits_and_compares(model):
    assert mp.compare({"fit": model.clean}).selected.fit.x1
    for data in [FRAMES, ORIGINAL][: model.selects + (model.name in IMPUTING)]:
        split = model.fit(data=data).split_inference(2, rng=0)
        assert split.failed == 0 and split.frequency.max() == 1 and split.pvalues.x3 > 0.05


def test_every_model_validates(model):
    for data in [mp.ImputedData(FRAMES, original=ORIGINAL), ORIGINAL][: 1 + (model.name in IMPUTING)]:
        check = model.fit(data=data).validate(folds=2, repeats=1, rng=0)
        assert check.failed == 0 and 0.1 < check.summary_frame().validated.rsquared < 0.8


def test_bad_options_are_refused(model):
    with pytest.raises(ValueError, match="n_jobs"):
        model.fit(options={"n_jobs": 0})
    with pytest.raises(ValueError, match="family"):
        model.fit(family="cauchy")
    with pytest.raises(TypeError):
        model.fit(options={"rng": "seed"})
