"""`save`, `load` and `remove_data`."""

import importlib
import os
import pickle
import subprocess
import sys
import warnings

import cloudpickle
import numpy as np
import pandas as pd
import patsy
import pytest
import specimens
from pickled_names import packages_named
from test_released import differences

import mipenal as mp
from mipenal.records import catalogue
from mipenal.records.earlier import class_paths
from mipenal.storage import Packed, UnreadableError, container, packed


@pytest.fixture(scope="module")
def items():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mp.MipenalWarning)
        return specimens.make()


def results(items):
    kinds = (mp.PooledResults, mp.SelectionResults)
    return {name: item for name, item in items.items() if isinstance(item, kinds) and not name.startswith("pooled")}


def copied(item):
    return pickle.loads(pickle.dumps(item))


def test_everything_is_saved_and_loaded_with_its_numbers(items, tmp_path):
    path = tmp_path / "item"
    saved = [name for name, item in items.items() if hasattr(item, "save") and not isinstance(item, mp.Summary)]
    for name in saved:
        items[name].save(path)
        assert differences(specimens.numbers(mp.load(path)), specimens.numbers(items[name])) == [], name
    assert len(saved) > 25 and os.listdir(tmp_path) == ["item"]
    items["model of lasso"][0].save(str(path))
    assert pickle.loads(path.read_bytes()).fit(**items["model of lasso"][1]).params.equals(items["lasso"].params)


def test_a_pickle_names_no_class_of_the_package(items):
    for item in items.values():
        specimens.numbers(item)  # whatever it caches is stored too
    contents = pickle.dumps(items)
    assert packages_named(contents) == {"mipenal.storage", "numpy"}
    assert contents.count(b"mipenal") == 1  # so no opaque part names the package either


def test_every_path_of_format_1_still_gives_a_class_that_takes_its_attributes():
    importlib.import_module("mipenal.models.pooled")
    for module, classes in class_paths.INNER.items():
        for name, kind in classes.items():
            cls = getattr(importlib.import_module(f"mipenal.{module}"), name)
            assert class_paths.kind_of(cls.__new__(cls)) == kind
            assert not hasattr(cls, "__setstate__") and vars(cls.__new__(cls)) == {}


def test_a_fresh_interpreter_loads_a_file(items, tmp_path):
    items["mig"].save(tmp_path / "mig")
    code = "import pickle; print(pickle.load(open('mig', 'rb')).summary())"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.stdout.strip() == str(items["mig"].summary()).strip(), run.stderr


class OwnLasso(mp.StackedElasticNet):
    pass


def test_a_users_subclass_is_restored(items):
    assert type(copied(OwnLasso.from_formula("bili ~ age", items["data"]))) is OwnLasso


# Files


def test_a_later_version_is_refused(items, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(container, "VERSION", container.VERSION + 1)
        patch.setattr(catalogue, "VERSION", catalogue.VERSION + 1)
        items["glm"].save(tmp_path / "saved")
        (tmp_path / "pickled").write_bytes(pickle.dumps(items["glm"]))
    for name in ("saved", "pickled"):
        with pytest.raises(ValueError, match=f"{name}.*later version.*Upgrade"):
            mp.load(tmp_path / name)


def test_a_damaged_file_is_refused_by_name(items, tmp_path):
    path = tmp_path / "result.pickle"
    items["t test"].save(path)
    whole = path.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for contents in (b"", whole[:middle], whole[:-1], flipped, b"age,sex\n1,2\n", pickle.dumps(3.0)):
        path.write_bytes(contents)
        with pytest.raises(ValueError, match="result.pickle.*damaged"):
            mp.load(path)


def test_a_failed_save_leaves_the_old_file(items, tmp_path, monkeypatch):
    path = tmp_path / "result"
    items["glm"].save(path)
    before = path.read_bytes()

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        items["lasso"].save(path)
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["result"]
    with pytest.raises(FileNotFoundError, match="folder.*does not exist"):
        items["glm"].save(tmp_path / "nowhere" / "result")


# What a formula learned


def test_later_changes_to_the_callers_objects_reach_no_prediction(items):
    knots, shift = [45, 55], np.array([3.0])

    def moved(column):
        return column + shift[0]

    formula = "bili ~ bs(age, knots=knots, degree=1) + np.log(moved(copper)) + I((ast - shift[0]) ** 2)"
    res = mp.PooledGLM.from_formula(formula, items["data"]).fit()
    rows = items["data"][0].head()
    before = res.predict(rows)
    knots[0], shift[0] = 50, 100
    for same in (res, copied(res), copied(res).remove_data()):
        np.testing.assert_array_equal(same.predict(rows), before)


def test_a_users_own_stateful_transform_keeps_what_it_learned(items):
    class Ranged:
        def memorize_chunk(self, x):
            self.top = max(getattr(self, "top", 0), x.max())

        def memorize_finish(self):
            self.scale = lambda x, top=self.top: x / top

        def transform(self, x):
            return self.scale(x)

    ranged = patsy.stateful_transform(Ranged)  # noqa: F841
    res = mp.PooledGLM.from_formula("bili ~ ranged(copper)", items["data"]).fit()
    rows = items["data"][0].head(2)
    np.testing.assert_array_equal(copied(res.remove_data()).predict(rows), res.predict(rows))


def test_on_another_python_only_new_rows_ask_for_a_function(items, monkeypatch):
    def fit():
        def third(column):
            return column / 3

        return mp.StackedElasticNet.from_formula("bili ~ third(age) + copper", items["data"]).fit(alpha=0.01)

    res, rows = fit(), items["data"][0].head()
    stored = pickle.dumps(res)
    monkeypatch.setattr(packed, "PYTHON", "cpython 2.7")
    loaded = copied(pickle.loads(stored))
    assert str(loaded.summary()) == str(res.summary()) and loaded.predict().equals(res.predict())
    with pytest.raises(ValueError, match="formula's 'third'.*cpython 3.*Define third"):
        loaded.predict(rows)
    third = lambda column: column / 3  # noqa: E731, F841
    assert loaded.predict(rows).equals(res.predict(rows))


def test_format_1_bytecode_runs_only_if_it_is_this_pythons():
    def capped(column, limit=3):
        return np.minimum(column, limit) + sum(limit * k for k in range(2))

    assert Packed(payload=cloudpickle.dumps(capped)).unpack()(5) == 6
    if sys.version_info >= (3, 11):
        code = capped.__code__.co_code
        first_slot = 2 * code[::2].index(0)  # without it, the next instruction would be read as a slot
        damaged = code[:first_slot] + code[first_slot + 2 :] + code[-2:]
        with pytest.raises(UnreadableError, match="another Python"):
            Packed(payload=cloudpickle.dumps(capped).replace(code, damaged)).unpack()


# Without the data


def test_a_result_without_data_reports_and_predicts_the_same(items):
    rows = specimens.table().dropna().head().assign(x1=50, x2=60)
    for name, res in results(items).items():
        small = copied(copied(res).remove_data())
        assert str(small.summary(exponentiate=True)) == str(res.summary(exponentiate=True)), name
        np.testing.assert_allclose(small.predict(rows), res.predict(rows), err_msg=name)
        assert str(mp.compare({"it": small})) == str(mp.compare({"it": res})) and small.plot().axes
        if isinstance(res, mp.SelectionResults):
            pooled, small_pooled = res.refit(), small.refit()
            assert str(small.summary(max_terms=1)) == str(res.summary(max_terms=1))
        else:
            pooled, small_pooled = res, small
        for report in (lambda one: one.get_prediction(rows).summary_frame(), lambda one: one.wald_test_terms()):
            pd.testing.assert_frame_equal(report(small_pooled), report(pooled))


@pytest.mark.parametrize("cls", ["PooledGLM", "StackedElasticNet", "MIStepwise", "MiG", "BootstrapLasso", "ABSLOPE"])
def test_small_results_hold_nobodys_data(cls, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((3000, 4)), columns=["x", "z", "u", "w"])
    table["y"] = table.x + table.z + rng.standard_normal(3000)
    table = table.assign(x=table.x.mask(table.index < 300), w=table.w.abs(), name=[f"patient {i}" for i in range(3000)])
    data = mp.impute(table, m=3, methods={"name": None}, rng=0)
    options = {"folds": np.arange(3000) % 5} if cls == "StackedElasticNet" else {}
    options |= {"bootstraps": 2} if cls == "BootstrapLasso" else {}
    statement = {} if cls in ("MiG", "ABSLOPE") else {"weights": "w", "groups": np.arange(3000) % 100}
    res = getattr(mp, cls).from_formula("y ~ x + bs(z, df=4)", data, **statement).fit(**options)
    res.save(tmp_path / "small", remove_data=True)
    stored = [(tmp_path / "small").read_bytes()]
    if cls == "PooledGLM":
        stored.append(pickle.dumps(res.get_prediction(table.tail(1))))
    for contents in stored:
        assert len(contents) < 24_000 and b"patient" not in contents  # one column would take that much
        assert not any(table[name].iloc[-1].tobytes() in contents for name in ("x", "w", "y"))
    assert len(res.predict()) == 3000  # the result itself has kept them


def test_what_needs_the_data_says_so(items):
    res = copied(items["lasso"])
    model = res.model
    assert res.remove_data() is res and res.remove_data().selected == items["lasso"].selected
    calls = [
        res.predict,
        res.split_inference,
        res.model.fit,
        lambda: res.imputations,
        lambda: res.refit(cov_type="HC0"),
    ]
    for call in [*calls, lambda: res.predict(specimens.table().assign(age=np.nan, copper=np.nan, sex=None))]:
        with pytest.raises(ValueError, match="removed"):
            call()
    assert model.fit(alpha=0.1).nobs == res.nobs


@pytest.mark.parametrize(("term", "words"), [("I(age - age.mean())", "other rows"), ("edema.cat.codes", "categories")])
def test_refusals_of_new_rows_outlast_the_data(items, term, words):
    res = mp.PooledGLM.from_formula(f"bili ~ {term}", items["data"]).fit().remove_data()
    rows = items["data"][0].head()
    with pytest.raises(ValueError, match=words):
        res.predict(rows.assign(edema=rows.edema.cat.reorder_categories(rows.edema.cat.categories[::-1])))
