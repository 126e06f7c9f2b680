"""Imputations are held as one table and its filled cells, and come back as they were given."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mipenal as mp

DTYPES = [float, "float32", "int64", "uint8", bool, object, str, "string", "category", "Int64", "Float64", "boolean"]
DTYPES += ["Sparse[float]", "datetime64[ns]", "datetime64[ns, UTC]", "timedelta64[ns]"]


def imputations_of_every_dtype():
    rng = np.random.default_rng(0)
    values = rng.integers(2, size=30)
    frames = []
    for _ in range(4):
        drawn = pd.Series(np.where(np.arange(30) % 3 == 0, rng.integers(2, size=30), values))
        columns = {f"c{j}": drawn.astype(dtype) for j, dtype in enumerate(DTYPES)}
        frames.append(pd.DataFrame(columns).assign(lists=[[k] for k in drawn], arrays=list(np.eye(30))))
    return [frame.set_axis(pd.Index(np.arange(30) // 2, name="id")) for frame in frames]


def test_every_dtype_comes_back_as_it_was_given():
    frames = imputations_of_every_dtype()
    data = mp.ImputedData(frames)
    for found in (data, pickle.loads(pickle.dumps(data)), data.map(lambda frame: frame)):
        for ours, theirs in zip(found, frames, strict=True):
            assert_frame_equal(ours, theirs)
    rows = np.array([6, 0, 6, 29])
    for ours, theirs in zip(data._core.take(rows).frames[1:], frames[1:], strict=True):
        assert_frame_equal(ours, theirs.take(rows))


def test_imputations_keep_their_own_dtypes_and_order_of_levels():
    first = pd.DataFrame({"n": [1, 2, 3], "g": pd.Categorical([*"aba"], ["a", "b"]), "x": [0.5, np.nan, 1]})
    frames = [first, first.assign(n=[1, 2.5, 3]), first.assign(g=first.g.cat.reorder_categories(["b", "a"]), x="text")]
    for ours, theirs in zip(mp.ImputedData(frames), frames, strict=True):
        assert_frame_equal(ours, theirs)


@pytest.mark.parametrize("columns", [4, 300])
def test_edits_of_a_frame_reach_nothing_else(columns):
    rng = np.random.default_rng(0)
    original = pd.DataFrame(rng.normal(size=(20, columns))).add_prefix("x").assign(g="a")
    original.iloc[:3, :columns:2] = np.nan
    frames = [original.fillna(d) for d in range(3)]
    data = mp.ImputedData(frames, original)
    before = [frame.copy() for frame in (*frames, original)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # such as that of a fragmented frame
        for frame in (*data, data.original, data.imputed, *frames, original):
            frame.iloc[0, 0] = frame.iloc[5, 1] = frame.iloc[4, 0]
            frame["new"] = 1
    for ours, theirs in zip((*data, data.original), before, strict=True):
        assert_frame_equal(ours, theirs)
    assert data.imputed.iloc[0, 0]


def test_memory_is_the_table_and_its_filled_cells():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(20_000, 10))).add_prefix("x")
    table = table.mask(rng.random(table.shape) < 0.02)
    tracemalloc.start()
    data = mp.ImputedData((table.fillna(d) for d in range(20)), table).assign(total="x0 + x1").map(lambda f: f[1:])
    assert sum(frame.total.iloc[0] for frame in data) == pytest.approx(20 * (table.x0[1] + table.x1[1]))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 4 * table.size * 8


def test_a_design_from_the_filled_cells_is_that_of_the_frames():
    data = mp.datasets.load_pbc(imputed=True)[:3]
    formula = "bili ~ chol + age + copper * sex + np.log(trig) + trig + C(stage) + platelet"
    fits = [smf.ols(formula, frame).fit().params for frame in data]
    for given in (data, list(data)):
        params = mp.PooledGLM.from_formula(formula, given).fit().params
        assert_allclose(params, pd.concat(fits, axis=1).mean(axis=1)[params.index], rtol=1e-8)


def test_a_plain_list_is_compared_only_when_its_gaps_are_asked_for(tmp_path):
    frames = list(mp.datasets.load_pbc(imputed=True)[:3])
    formula = "albumin ~ age + chol + np.log(copper) * sex + ascites"
    res = mp.PooledGLM.from_formula(formula, frames).fit()
    data = res.model.data
    assert "cells" not in vars(data._core.frames)
    expected = sum(frame != frames[0] for frame in frames) > 0
    compact = mp.ImputedData(iter(frames))
    frames[1].loc[:, "age"] = 0.0
    data.save(tmp_path / "data")
    for other in (pickle.loads(pickle.dumps(data)), mp.load(tmp_path / "data"), data, compact):
        assert_frame_equal(other.imputed, expected)
        assert_frame_equal(other[1], compact[1])
        np.testing.assert_allclose(mp.PooledGLM.from_formula(formula, other).fit().bse, res.bse, rtol=1e-12)


def test_a_gap_in_a_later_imputation_is_named():
    frames = list(mp.datasets.load_pbc(imputed=True)[:3])
    frames[2].loc[frames[2].index[4], "chol"] = np.nan
    with pytest.raises(ValueError, match="'chol'.*imputation 3"):
        mp.PooledGLM.from_formula("bili ~ chol + age", frames)
