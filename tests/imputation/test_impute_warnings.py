"""The imputer says when it may be wrong, and is quiet otherwise. Any warning that is not expected fails a test."""

import numpy as np
import pandas as pd
import pytest

import mipenal as mp

N = 400


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def table(rng):
    x = rng.normal(60, 10, N)
    columns = {"x": x.round(1), "z": rng.normal(20, 3, N), "g": rng.choice(list("abcd"), N)}
    return pd.DataFrame(columns).mask(rng.random((N, 3)) < 0.15).assign(y=0.05 * x + rng.standard_normal(N))


def test_clean_tables_raise_no_warning(rng):
    for seed in range(30):
        n, p = rng.choice([100, 500]), rng.integers(2, 9)
        x = pd.DataFrame(rng.standard_normal((n, p)) + rng.standard_normal((n, 1)))
        x[0] = x[0] > 0 if seed % 2 else np.exp(x[0] / 2)
        table = x.mask(rng.random((n, p)) < 0.25).assign(y=x[1] + rng.standard_normal(n))
        assert not mp.impute(table, m=2 + seed % 4, outcome="y", rng=seed).imputer.notes


DERIVED = {
    "units": (lambda t: (2.2046 * t.x).round(1), "'x', 'made'"),
    "sum": (lambda t: t.x - 2 * t.z, "'x', 'z', 'made'"),
    "ratio": (lambda t: t.x / t.z**2, "'x', 'z', 'made'"),
    "log": (lambda t: np.log(t.x), "'x', 'made'"),
    "cut": (lambda t: pd.cut(t.x, [0, 55, 65, 200]), "'x', 'made'"),
    "merged": (lambda t: t.g.map({"a": "u", "b": "u", "c": "v", "d": "v"}), "'g', 'made'"),
}


@pytest.mark.parametrize("kind", DERIVED)
def test_exact_relations_are_named(table, kind):
    make, names = DERIVED[kind]
    with pytest.warns(mp.DataWarning, match=f"follow exactly from each other: {names}. "):
        mp.impute(table.assign(made=make(table)), m=3, rng=0)


def test_a_close_partner_is_not_an_exact_relation(table, rng):
    assert not mp.impute(table.assign(partner=table.x + rng.standard_normal(N)), m=5, rng=0).imputer.notes


@pytest.mark.parametrize(
    ("gate", "asked", "words"),
    [
        (lambda rng: rng.random(N) < 0.3, lambda gate: gate, "'gate' is False"),
        (lambda rng: rng.choice(["never", "former", "now"], N), lambda gate: gate == "now", "is 'former', 'never'"),
        (lambda rng: rng.integers(5, 80, N), lambda gate: gate >= 18, "'gate' is below 18"),
    ],
)
def test_a_question_that_only_some_were_asked(table, rng, gate, asked, words):
    gate = gate(rng)
    table = table.assign(gate=gate, cigs=np.where(asked(gate), rng.poisson(12, N), np.nan))
    with pytest.warns(mp.DataWarning, match=f"'cigs' where.*{words}.*only_if={{'cigs': "):
        data = mp.impute(table, m=2, rng=0)
    assert "next to no observed" in " ".join(mp.PooledGLM.from_formula("y ~ cigs", data).fit().summary().notes)
    assert not mp.PooledGLM.from_formula("y ~ x", data).fit()._core.source.notes
    assert not mp.impute(table, m=2, methods={"cigs": None}, rng=0).imputer.notes


def test_matching_without_near_donors(rng):
    a, b = rng.standard_normal((2, 1000))
    table = pd.DataFrame({"a": a, "b": b, "y": np.where(a + b > 0.5, np.nan, a + b + rng.normal(0, 0.5, 1000))})
    with pytest.warns(mp.DataWarning) as caught:
        mp.impute(table, m=3, rng=0)
    assert any("'y' are predicted beyond" in str(w.message) and "'norm'" in str(w.message) for w in caught)
    res = mp.PooledGLM.from_formula("y ~ a + b", mp.impute(table, m=5, methods="norm", rng=0)).fit()
    np.testing.assert_allclose(res.params, [0, 1, 1], atol=0.1)


def test_chains_that_have_not_settled_are_reported_everywhere(rng):
    # Two raters who seldom saw the same subject: what the chains believe of their agreement changes slowly.
    a = rng.standard_normal(3000)
    b = a + 0.2 * rng.standard_normal(3000)
    both = rng.random(3000) < 0.03
    first = rng.random(3000) < 0.5
    table = pd.DataFrame({"a": np.where(both | first, a, np.nan), "b": np.where(both | ~first, b, np.nan)})
    table["y"] = a + 3 * rng.standard_normal(3000)
    with pytest.warns(mp.ConvergenceWarning, match="not converged for '[abc]'.*maxiter"):
        data = mp.impute(table, methods="norm", rng=0)
    glm, stepwise = (cls.from_formula("y ~ a", data).fit() for cls in (mp.PooledGLM, mp.MIStepwise))
    for item in (data, data[:5], glm, stepwise, stepwise.refit()):
        assert any("not converged" in note for note in item.summary().notes)


def test_many_predictors_ask_for_the_outcome(rng):
    table = pd.DataFrame(rng.standard_normal((100, 40))).add_prefix("v").assign(y=rng.standard_normal(100))
    holed = table.assign(v0=table.v0.mask(table.index < 30))
    with pytest.warns(mp.DataWarning, match="'v0'.*outcome="):
        mp.impute(holed, m=2, rng=0)
    assert not mp.impute(holed, m=2, outcome="y", rng=0).imputer.notes
    assert not mp.impute(table.assign(v0=table.v0.mask(table.index < 2)), m=2, rng=0).imputer.notes
    with pytest.warns(mp.DataWarning, match="outcome 'v0' has gaps.*keep="):
        mp.impute(holed, m=2, outcome="v0", rng=0)


@pytest.mark.parametrize("name", ["rownames", "Unnamed: 0", "idnum", "participant", "anything"])
def test_identifiers_of_subjects_are_left_out(table, rng, name):
    labels = np.sort(rng.choice(10**6, N, replace=False)).astype(float)
    with pytest.warns(mp.DataWarning, match=f"'{name}' looks like an identifier"):
        data = mp.impute(table.assign(**{name: labels if name == "anything" else rng.permutation(labels)}), m=1, rng=0)
    assert name not in data.imputer.predictors["x"]


@pytest.mark.parametrize("name", ["site", "hospital_no", "school_id", "school", "anything"])
def test_identifiers_of_clusters_are_questioned(table, name):
    table = table.assign(**{name: 1 + np.arange(N) // 20 % (20 if name == "anything" else 10**6)})
    if name == "school_id":
        table[name] = table[name] % 8
    with pytest.warns(mp.DataWarning, match=f"'{name}' look like labels of clusters"):
        mp.impute(table, m=1, rng=0)
    mp.impute(table, m=1, methods={name: "pmm"}, rng=0)
    mp.impute(table.astype({name: "category"}), m=1, outcome="y", rng=0)


def test_measurements_with_suggestive_names_pass(table, rng):
    extra = {"school": rng.integers(6, 18, N), "lipid": rng.integers(100, 300, N), "paid": rng.integers(2, size=N)}
    assert set(extra) < set(mp.impute(table.assign(**extra), m=1, rng=0).imputer.predictors["x"])


def test_a_column_with_a_handful_of_values_is_named(table):
    scarce = table.assign(x=table.x.mask(table.index >= 10))
    with pytest.warns(mp.DataWarning, match="Fewer than 20 values of 'x'.*'norm'"):
        mp.impute(scarce, m=3, rng=0, predictors={"x": ["y"]})


@pytest.mark.filterwarnings("ignore::mipenal.MipenalWarning")
def test_few_donors_still_follow_the_prediction(rng):
    x = rng.standard_normal(200)
    table = pd.DataFrame({"x": np.where(np.arange(200) < 6, x, np.nan), "y": x + 0.1 * rng.standard_normal(200)})
    assert min(frame.x.corr(frame.y) for frame in mp.impute(table, m=5, rng=0)) > 0.7


def test_a_model_says_that_it_uses_a_column_taken_for_an_identifier(table):
    table = table.assign(day=np.arange(1, N + 1))
    with pytest.warns(mp.DataWarning, match=r"keep=\['day'\]"):
        data = mp.impute(table, m=3, rng=0)
    assert "without 'day'" in mp.PooledGLM.from_formula("y ~ x + day", data).fit().summary().notes[0]
    assert "day" in mp.impute(table, m=3, keep=["day"], rng=0).imputer.predictors["x"]


def test_columns_with_several_levels_of_names(table):
    nested = table.set_axis(pd.MultiIndex.from_product([["a", "b"], ["u", "v"]]), axis=1)
    filled = mp.impute(nested, m=2, outcome=("b", "v"), rng=0)
    assert filled[0].set_axis(table.columns, axis=1).equals(mp.impute(table, m=2, outcome="y", rng=0)[0])
    assert "('a', 'u')" in str(filled.summary())
