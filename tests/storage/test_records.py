"""Format 3: what its records hold, what they leave out, and what writing and reading them costs."""

import copy
import pickle
import tracemalloc
import warnings
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pickled_names import packages_named

import mipenal as mp
from mipenal.records import catalogue
from mipenal.storage import Recorded, container, packed

ROWS = 20_000
TABLE_BYTES = ROWS * 20 * 8


def copied(item):
    return pickle.loads(pickle.dumps(item))


def table_of(rows):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(rows, 20))).add_prefix("x")
    table.iloc[: rows // 50, 1] = np.nan
    table.insert(3, "site", rng.choice(["north", "south"], rows))
    return table


@pytest.fixture(scope="module")
def large():
    return mp.impute(table_of(ROWS), m=5, maxiter=1, rng=0)


@pytest.fixture(scope="module")
def small():
    return mp.impute(table_of(200), m=2, maxiter=1, rng=0)


def size_of(item, path):
    item.save(path / "item")
    return (path / "item").stat().st_size


def test_every_public_class_has_a_layout():
    classes = [getattr(mp, name) for name in mp.__all__ if isinstance(getattr(mp, name), type)]
    for cls in classes:
        if not issubclass(cls, Warning) and cls is not mp.SelectionResults:
            assert issubclass(cls, Recorded) and catalogue.layout_of(cls)


def test_a_copy_lacks_no_attribute_but_caches(small):
    """An attribute that is added to a class, but not to its layout, would be lost."""
    res = mp.PooledGLM.from_formula("x0 ~ bs(x1, df=4) + site", small, subset="x2 < 1").fit()

    def parts(results):
        fits = results._core.source
        design = fits.design
        encoder = next(iter(design.coding.encoders.values()))
        return fits, design, design.coding, encoder, encoder.evaluate, design.whole_spec.subset

    def state(item):
        return {name for name in vars(item) if not isinstance(getattr(type(item), name, None), cached_property)}

    for before, after in zip(parts(res), parts(copied(res))):
        assert state(before) == state(after)


def test_each_cell_is_stored_once(large, tmp_path):
    table = large.original
    shares = {
        "imputed": large,
        "mapped": large.map(lambda frame: frame.assign(high=frame.x1 > 0)),
        "ruled": mp.impute(table, m=2, maxiter=1, derived={"total": "x1 + x2"}, rng=0),
        "listed": mp.ImputedData(list(large), original=table),
        "fitted": mp.PooledGLM.from_formula("x0 ~ . + bs(x2, df=4) - x2", large).fit(),
        "selected": mp.MIStepwise.from_formula("x0 ~ x1 + x2", large, subset="x4 > -2").fit(),
    }
    for name, item in shares.items():
        assert TABLE_BYTES < size_of(item, tmp_path) < 1.2 * TABLE_BYTES, name
        assert packages_named((tmp_path / "item").read_bytes()) == {"mipenal.storage"}, name
    assert len(pickle.dumps(shares)) < 3.5 * TABLE_BYTES  # three of them were given tables of their own


def test_replicate_weights_are_stored_once(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(1, 2, (2000, 42))).add_prefix("r")
    survey = mp.Survey("r40", replicates=list(table.columns[:40]), scale=0.1)
    res = mp.PooledGLM.from_formula("r41 ~ 1", table, survey=survey).fit()
    assert size_of(res, tmp_path) < 1.2 * table.size * 8
    assert mp.load(tmp_path / "item").model.fit().bse.equals(res.bse)


def test_saving_and_loading_make_no_second_copy(large, tmp_path):
    res = mp.PooledGLM.from_formula("x0 ~ .", large).fit()
    res.save(tmp_path / "item")
    tracemalloc.start()
    try:
        res.save(tmp_path / "item")
        saving = tracemalloc.get_traced_memory()[1]
        tracemalloc.reset_peak()
        loaded = mp.load(tmp_path / "item")
        loading = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # Before pandas 3, putting the columns of a table in their order copies them.
    copies = 1 if int(pd.__version__.split(".")[0]) >= 3 else 3
    assert saving < 0.4 * TABLE_BYTES and loading < (copies + 0.5) * TABLE_BYTES
    assert loaded.predict().equals(res.predict())


def test_a_loaded_imputer_fills_as_before(small, tmp_path):
    table = small.original.assign(site=small.original.site.mask(np.arange(200) % 9 == 0), whole=np.arange(200) % 7.0)
    table.loc[5:20, "whole"] = np.nan
    data = mp.impute(table, m=2, maxiter=1, methods={"x1": "norm"}, rng=0)
    data.save(tmp_path / "data")
    loaded = mp.load(tmp_path / "data")
    pairs = zip([*data, *data.imputer.transform(table, rng=1)], [*loaded, *loaded.imputer.transform(table, rng=1)])
    for before, after in pairs:
        pd.testing.assert_frame_equal(before, after, check_exact=True)
    assert loaded.imputed.equals(data.imputed) and loaded.original.equals(table)


def test_copies_share_the_data_and_pass_through_no_record(small, monkeypatch):
    res = mp.PooledGLM.from_formula("x0 ~ cr(x1, df=3, constraints='center')", small).fit()
    monkeypatch.setattr(catalogue, "reduced", None)
    assert copy.copy(res).model is res.model
    deep = copy.deepcopy(res)
    assert deep.model.data is not small and deep.methods_text() == res.methods_text()


def test_results_that_share_a_design_still_do(small):
    res = mp.StackedElasticNet.from_formula("x0 ~ x1 + x2", small).fit(alpha=0.01)
    loaded, data = copied([res, small])
    assert loaded.model.data is data and loaded.path.design is loaded._core.design is loaded.model._core.design


def test_a_users_attributes_are_kept(small):
    res = mp.PooledGLM.from_formula("x0 ~ x1", small).fit()
    res.study = {"name": "PBC"}
    assert copied(copied(res).remove_data()).study == {"name": "PBC"}


def test_memory_that_runs_out_is_not_called_damage(small, tmp_path, monkeypatch):
    small.save(tmp_path / "saved")
    (tmp_path / "pickled").write_bytes(pickle.dumps(small))

    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(catalogue, "restored", exhausted)
    for name in ("saved", "pickled"):
        with pytest.raises(MemoryError, match=f"{name}.*memory ran out"):
            mp.load(tmp_path / name)


def test_a_damaged_length_is_not_called_a_lack_of_memory(small, tmp_path):
    small.save(tmp_path / "data")
    contents = bytearray((tmp_path / "data").read_bytes())
    contents[contents.index(pickle.MARK + pickle.BYTEARRAY8) + 8] = 0x7F
    (tmp_path / "data").write_bytes(contents)
    with pytest.raises(ValueError, match="damaged"):
        mp.load(tmp_path / "data")


def test_a_change_in_any_array_is_noticed(small, tmp_path):
    small.save(tmp_path / "data")
    contents = (tmp_path / "data").read_bytes()
    cell = small[0].x7.iloc[100].tobytes()
    with pytest.raises(ValueError, match="checksum"):
        pickle.loads(contents.replace(cell, bytes(8)))


def test_arrays_of_every_layout_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr(container, "_CHUNK_BYTES", 16)
    cube = np.arange(24.0).reshape(2, 3, 4)
    arrays = [cube, cube.T, cube[:, ::-2, 1:], cube[:0], cube[:, :0], np.array(3), np.broadcast_to(2.0, (3, 2))]
    arrays += [cube.astype(">i2"), np.array(["é", "abc"]), np.array(["2020-01-02"], "M8[D]"), np.float32(1.5)]
    with (tmp_path / "file").open("wb") as file:
        container.write_sealed(arrays, file)
    for before, after in zip(arrays, mp.load(tmp_path / "file"), strict=True):
        assert type(after) is type(before) and after.dtype == before.dtype and np.array_equal(after, before)
        assert after.flags.writeable or np.isscalar(after)


# Functions


def test_another_python_needs_no_function_for_what_the_fit_had(monkeypatch):
    def third(column):
        return column / 3

    rules = {"derived": {"total": lambda f: f.x1 + f.x2}, "only_if": {"x1": lambda f: f.x5 > -9}}
    data = mp.impute(table_of(200), m=2, maxiter=1, rng=0, **rules)
    res = mp.PooledGLM.from_formula("third(x0) ~ third(x1) + total", data, subset=lambda f: f.x1 > -1).fit()
    stored = pickle.dumps(res)
    monkeypatch.setattr(packed, "PYTHON", "cpython 2.7")
    del third
    loaded = copied(pickle.loads(stored))
    assert str(loaded.summary()) == str(res.summary()) and loaded.predict().equals(res.predict())
    assert str(loaded.model.data.summary()) == str(data.summary())
    assert loaded.model.fit(cov_type="HC0").bse.equals(res.model.fit(cov_type="HC0").bse)


def test_a_table_that_a_function_took_along_goes_with_the_data(small):
    table = small[0]

    def fit():
        def centred(column):
            return column - table.x2.mean()

        return mp.PooledGLM.from_formula("x0 ~ centred(x2) + I(x4 - table.x4.mean())", [table.head(150)]).fit()

    res = fit()
    rows = table.tail(3)
    stored = pickle.dumps(copy.copy(res).remove_data())
    assert not any(table[name].iloc[7].tobytes() in stored for name in ("x0", "x2", "x9"))
    with pytest.raises(ValueError, match="'centred'.*subjects' data.*Define centred"):
        pickle.loads(stored).predict(rows)
    centred = lambda column: column - table.x2.mean()  # noqa: E731, F841
    np.testing.assert_allclose(pickle.loads(stored).predict(rows), res.predict(rows))


def test_no_kind_of_result_keeps_a_row_without_its_data():
    """The size of the file does not grow with the rows, and no value of theirs is in it."""

    def files(rows):
        table = table_of(rows).iloc[:, :5].assign(id=np.arange(rows) // 2 * 1001, w=1 + np.arange(rows) / 7)
        table = table.assign(
            event=table.x0 > 0,
            time=np.arange(rows) % 5 + 1.0,
            r1=table.w * 1.1,
            r2=table.w * (0.5 + np.arange(rows) % 2),
        )
        data = mp.impute(table, m=2, maxiter=1, derived={"total": lambda f: f.x1 + f.x2}, rng=0)
        glm, cox = mp.PooledGLM.from_formula, mp.PooledCox.from_formula
        arrays = {"weights": table.w.to_numpy(), "groups": table.id.to_numpy(), "offset": table.x2.to_numpy()}
        results = [
            glm("x0 ~ total", data, subset=lambda f: f.x2 < table.x2.max(), **arrays).fit(),
            glm("x0 ~ x1", data, survey=mp.Survey(table.w, strata=table.id % 2), subject="id").fit(),
            glm("x0 ~ x1", data, survey=mp.Survey("w", replicates=["r1", "r2"], scale=1)).fit(),
            cox("Surv(time, event) ~ x1", data, strata=table.site.to_numpy(), groups="id").fit(),
            mp.GroupedLasso.from_formula("x0 ~ x1", data).fit(alphas=[0.1, 0.01], folds=table.id % 3),
            mp.pool([smf.ols("x0 ~ x1", frame).fit() for frame in data]),
        ]
        return table, [pickle.dumps(res.remove_data()) for res in results]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mp.MipenalWarning)
        (_, few), (table, many) = files(200), files(1200)
    for k, (shorter, longer) in enumerate(zip(few, many)):
        assert len(longer) - len(shorter) < 500, k
        assert not any(table[name].iloc[900].tobytes() in longer for name in ("x0", "x2", "w", "r1")), k
