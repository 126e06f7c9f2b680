"""Who is a subject, and what rows that do not count may lack."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import mipenal as mp
from mipenal.sample.subjects import Basis

PERIODS = "Surv(start, stop, event) ~ x + z"


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    n = 150
    table = pd.DataFrame(
        {"id": np.arange(n), "x": rng.normal(size=n), "z": rng.normal(size=n), "site": np.arange(n) % 25}
    )
    death, end = rng.exponential(np.exp(-0.8 * table.x)), rng.uniform(0, 3, n)
    return table.assign(t=np.minimum(death, end), died=death < end, w=rng.uniform(1, 3, n))


@pytest.fixture(scope="module")
def periods(people):
    parts = []
    for low, high in [(0, 0.3), (0.3, 1), (1, 9)]:
        alive = people[people.t > low]
        parts.append(alive.assign(start=low, stop=alive.t.clip(upper=high), event=alive.died & (alive.t <= high)))
    return pd.concat(parts).sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture(scope="module")
def visits():
    rng = np.random.default_rng(1)
    who = np.repeat(np.arange(60), rng.integers(1, 6, 60))
    table = pd.DataFrame({"id": who, "site": who % 20, "x": rng.normal(size=len(who)), "w": 1.0 + who % 3})
    return table.assign(y=table.x + rng.normal(size=60)[who] + rng.normal(size=len(who)))


def sample_of(formula, table, **options):
    model = mp.PooledCox if formula.startswith("Surv") else mp.PooledGLM
    return model.from_formula(formula, table, **options)._core.design.sample


@pytest.mark.parametrize(
    "options, basis",
    [
        ({}, Basis.UNKNOWN),
        ({"subject": "id"}, Basis.STATED),
        ({"groups": "id"}, Basis.ADJOINING),
        ({"groups": "id", "subset": "start != 0.3"}, Basis.GUESSED),
        ({"groups": "site"}, Basis.UNKNOWN),
        ({"groups": "site", "subject": "id"}, Basis.STATED),
        ({"survey": mp.Survey("w", psu="id")}, Basis.ADJOINING),
        ({"survey": mp.Survey("w")}, Basis.UNKNOWN),
    ],
)
def test_how_the_subjects_of_periods_are_known(periods, options, basis):
    sample = sample_of(PERIODS, periods, **options)
    assert sample.basis is basis
    assert sample.count_subjects().tolist() == [len(periods) if basis is Basis.UNKNOWN else 150]


def test_clusters_of_other_rows_are_not_taken_for_people(visits):
    assert not sample_of("y ~ x", visits, groups="id").knows_subjects
    assert sample_of("y ~ x", visits.drop_duplicates("id"), groups="id").knows_subjects
    assert sample_of("y ~ x", visits, survey=mp.Survey("w", psu="site")).knows_subjects


def test_a_person_counts_once(periods, visits):
    assert_array_equal(sample_of(PERIODS, periods, subject="id").subject_shares[0], periods.start == 0)
    expected = visits.w / visits.groupby("id").w.transform("size")
    found = sample_of("y ~ x", visits, subject="id", weights="w").subject_weights[0]
    assert_allclose(found, expected / expected.sum())


def test_rows_that_run_side_by_side_share_their_subject(periods):
    eyes = periods.assign(patient=periods.id // 2)
    assert_array_equal(sample_of(PERIODS, eyes, subject="patient").subject_shares[0], (eyes.start == 0) / 2)


def test_a_subject_is_the_cluster_unless_there_are_groups(visits):
    for options, clusters in [({}, "id"), ({"groups": "site"}, "site")]:
        res = mp.PooledGLM.from_formula("y ~ x", visits, subject="id", **options).fit()
        peer = smf.ols("y ~ x", visits).fit(cov_type="cluster", cov_kwds={"groups": visits[clusters]})
        assert_allclose(res.bse, peer.bse)


def test_subjects_with_one_row_each_change_nothing(people):
    plain, named = (mp.PooledGLM.from_formula("t ~ x", people, subject=name).fit() for name in (None, "id"))
    assert_allclose(named.conf_int(), plain.conf_int())


@pytest.mark.parametrize(
    "options, cov_type",
    [({}, None), ({}, "HC1"), ({"weights": "w"}, None), ({"groups": "site"}, None), ({"survey": mp.Survey("w")}, None)],
)
def test_periods_of_named_subjects_give_the_errors_of_one_row_each(people, periods, options, cov_type):
    whole = mp.PooledCox.from_formula("Surv(t, died) ~ x + z", people, **options).fit(cov_type=cov_type)
    split = mp.PooledCox.from_formula(PERIODS, periods, subject="id", **options).fit(cov_type=cov_type)
    assert_allclose(split.conf_int(), whole.conf_int())


@pytest.mark.parametrize("options", [{"weights": "w", "groups": "site"}, {"survey": mp.Survey("w", psu="site")}])
def test_the_expected_count_of_a_person_does_not_depend_on_splitting(people, periods, options):
    whole = mp.PooledGLM.from_formula("died ~ x", people, family="poisson", exposure="t", **options).fit()
    exposure = periods.stop - periods.start
    split = mp.PooledGLM.from_formula(
        "event ~ x", periods, family="poisson", exposure=exposure, subject="id", **options
    )
    expected, found = (res.marginal_means("x", [0, 1]) for res in (whole, split.fit()))
    assert_allclose(found.params, expected.params, rtol=1e-6)
    assert_allclose(found.bse, expected.bse, rtol=1e-6 if "survey" in options else 0.01)  # a sandwich counts the rows


def test_recurrent_events_make_the_subject_a_cluster(periods):
    recurrent = periods.assign(event=periods.event | ((periods.id % 4 == 0) & (periods.start == 0)))
    fits = (mp.PooledCox.from_formula(PERIODS, recurrent, **{name: "id"}).fit() for name in ("subject", "groups"))
    assert_allclose(*(res.conf_int() for res in fits))


def test_one_seed_deals_people_to_the_same_folds_however_they_are_split(people, periods):
    whole = mp.StackedElasticNet.from_formula("Surv(t, died) ~ x + z", people).fit(rng=3)
    split = mp.StackedElasticNet.from_formula(PERIODS, periods, subject="id").fit(rng=3)
    assert_array_equal(split.folds, np.asarray(whole.folds)[periods.id])


@pytest.mark.parametrize(
    "selector, options",
    [
        (mp.StackedElasticNet, {"alpha": 0.03, "L1_wt": 0.5}),
        (mp.StackedElasticNet, {"tune": "bic", "L1_wt": 0.5}),
        (mp.StackedElasticNet, {"adaptive": True, "tune": "min"}),
        (mp.StackedSLOPE, {}),
        (mp.BootstrapLasso, {"bootstraps": 4, "tune": "min"}),
        (mp.MIRL, {"bootstraps": 4}),
    ],
)
def test_a_penalty_is_scaled_by_people_and_not_by_their_periods(people, periods, selector, options):
    terms = "x + z + C(site % 3)"
    whole = selector.from_formula(f"Surv(t, died) ~ {terms}", people, weights="w").fit(rng=0, **options)
    split = selector.from_formula(f"Surv(start, stop, event) ~ {terms}", periods, weights="w", subject="id")
    assert whole.params["x"] > 0
    assert_allclose(split.fit(rng=0, **options).params, whole.params, atol=1e-4)


def test_selectors_for_independent_rows_refuse_repeated_subjects(visits):
    with pytest.raises(ValueError, match="several"):
        mp.ABSLOPE.from_formula("y ~ x + w", visits, subject="id")
    assert mp.ABSLOPE.from_formula("y ~ .", visits.drop_duplicates("id"), subject="id").exog_names[1] == "site"


def test_folds_may_not_split_a_subject(visits):
    model = mp.StackedElasticNet.from_formula("y ~ x + w", visits, subject="id")
    with pytest.raises(ValueError, match="splits a subject"):
        model.fit(folds=np.arange(len(visits)) % 3)


def test_the_dot_leaves_out_the_subject(visits):
    assert "id" not in mp.PooledGLM.from_formula("y ~ .", visits, subject="id").exog_names


def test_a_subject_in_two_clusters_is_refused(visits):
    with pytest.raises(ValueError, match="several clusters"):
        mp.PooledGLM.from_formula("y ~ x", visits, subject="id", groups=np.arange(len(visits)) % 10)
    with pytest.raises(ValueError, match="one subject"):
        mp.PooledGLM.from_formula("y ~ x", visits, subject=np.zeros(len(visits)))


def test_the_copies_of_a_subject_in_a_resample_are_subjects_in_one_unit(periods):
    design = mp.PooledCox.from_formula(PERIODS, periods, subject="id")._core.design
    rows = np.repeat(np.arange(len(periods)), 1 + periods.id % 3)
    sampling = design.spec.resample(rows).sampling
    assert len(np.unique(sampling.subjects)) == sum(1 + np.arange(150) % 3)
    assert_array_equal(sampling.origins, periods.id.to_numpy()[rows])
    assert sampling.clusters is None  # although most now have an event twice


OUTSIDE = [
    {"weights": "w", "groups": "site"},
    {"weights": "w", "subject": "id"},
    {"survey": mp.Survey("w", psu="site")},
    {"survey": mp.Survey("w", psu="id", strata="site")},
    {"survey": mp.Survey("w")},
    {"survey": mp.Survey("w", replicates=["r1", "r2", "r3"], scale=1 / 3)},
]


@pytest.mark.parametrize("options", OUTSIDE)
@pytest.mark.parametrize("blank", [np.nan, -9])
def test_rows_outside_the_subset_need_no_weight_or_label(visits, options, blank):
    table = visits.assign(**{f"r{j}": visits.w * (1 + np.sin(j * visits.id) / 2) for j in (1, 2, 3)}, inside=True)
    others = table.head(40).assign(w=blank, site=np.nan, id=np.nan, r1=np.nan, inside=False)
    padded = pd.concat([others, table], ignore_index=True)
    found = mp.PooledGLM.from_formula("y ~ x", padded, subset="inside", **options).fit()
    assert_allclose(found.conf_int(), mp.PooledGLM.from_formula("y ~ x", table, **options).fit().conf_int())


def test_rows_outside_the_subset_need_no_exposure_stratum_or_fold(people):
    inside = people.site < 20

    def both(model, formula, name, values, **options):
        part = model.from_formula(formula, people[inside], **{name: values[inside]}, **options)
        whole = model.from_formula(formula, people, subset="site < 20", **{name: values.where(inside)}, **options)
        return part, whole

    for models in (
        both(mp.PooledGLM, "died ~ x", "exposure", people.t, family="poisson"),
        both(mp.PooledCox, "Surv(t, died) ~ x", "strata", people.id % 2),
    ):
        assert_allclose(*(model.fit().conf_int() for model in models))
    models = both(mp.StackedElasticNet, "t ~ x + z", "offset", people.w)
    folds = (people.id % 3).where(inside)
    assert_allclose(models[0].fit(folds=folds[inside]).params, models[1].fit(folds=folds).params)


def test_a_sampled_row_outside_the_subset_still_needs_its_psu(visits):
    table = visits.assign(site=visits.site.where(visits.id > 3))
    with pytest.raises(ValueError, match="'site', which holds the psu"):
        mp.PooledGLM.from_formula("y ~ x", table, survey=mp.Survey("w", psu="site"), subset="id > 3")


def test_the_advice_on_a_blank_weight_works(visits):
    table = visits.assign(w=visits.w.where(visits.id > 3))
    with pytest.raises(ValueError, match=r'subset="w.notna\(\)"') as refusal:
        mp.PooledGLM.from_formula("y ~ x", table, weights="w")
    assert "impute" not in str(refusal.value)
    res = mp.PooledGLM.from_formula("y ~ x", table, weights="w", subset="w.notna()").fit()
    assert_allclose(res.bse, smf.wls("y ~ x", table.dropna(), weights=table.w.dropna()).fit(cov_type="HC0").bse)
