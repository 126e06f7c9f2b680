import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, imputations, simulate

import mipenal as mp
from mipenal.validation.procedure import Procedure


@pytest.fixture
def halves(monkeypatch):
    """The rows and the data of every half, in the order select, test, select, test, ..."""
    seen, part = [], Procedure.part

    def watched(procedure, rows, rng):
        spec, data = part(procedure, rows, rng)
        seen.append((rows, data))
        return spec, data

    monkeypatch.setattr(Procedure, "part", watched)
    return seen


def test_pvalues_match_the_procedure_done_by_hand(halves):
    frames, folds, options = imputations(n=200), np.arange(200) % 20 // 4, {"weights": "w", "offset": "off"}
    res = mp.StackedElasticNet.from_formula(FORMULA, frames, **options).fit(folds=folds, tune="min")
    split, by_split = res.split_inference(splits=5, rng=0), []
    for (train, _), (test, _) in zip(halves[::2], halves[1::2]):
        assert sorted([*train, *test]) == list(range(200)) and len(train) == 100
        model = mp.StackedElasticNet.from_formula(FORMULA, [f.take(train) for f in frames], **options)
        chosen = model.fit(folds=folds[train], tune="min").selected
        refit = mp.PooledGLM.from_formula(f"y ~ {' + '.join(chosen)}", [f.take(test) for f in frames], **options).fit()
        by_split.append(refit.wald_test_terms().pvalue * len(chosen))
    table = pd.DataFrame(by_split).reindex(columns=split.pvalues.index)
    np.testing.assert_allclose(split.pvalues, (2 * table.fillna(1).clip(upper=1).median()).clip(upper=1))
    np.testing.assert_allclose(split.frequency, table.notna().mean())
    assert split.pvalues.x1 < 0.01 and "share one imputation model" in str(split.summary())


def test_our_own_imputations_are_made_afresh_in_whole_clusters(halves):
    table = simulate()[1]
    data = mp.impute(table[["x1", "x2", "y"]], m=2, maxiter=2, rng=0).join(table[["site"]])
    split = mp.MIStepwise.from_formula("y ~ x1 + x2", data, groups="site").fit().split_inference(2, rng=0)
    assert not set(table.site[halves[0][0]]) & set(table.site[halves[1][0]])
    for rows, half in halves:
        assert set(half[0].x1) <= set(table.x1[rows])  # every donor is from the same half
    assert "share one" not in str(split.summary())


def test_processes_give_the_same_answer():
    res = mp.MiG.from_formula(FORMULA, simulate()[1]).fit(m=2, rng=0)
    assert res.split_inference(3, 1).pvalues_by_split.equals(res.split_inference(3, 1, n_jobs=2).pvalues_by_split)


def test_halves_without_a_refit_count_as_one_and_are_reported():
    frames = [frame.assign(y=frame.x1 > 2) for frame in imputations()]
    res = mp.StackedElasticNet.from_formula("y ~ x1 + x2", frames, family="binomial").fit(alpha=0.05)
    with pytest.warns(mp.DataWarning, match="3 of 3 splits.*Separation"):
        split = res.split_inference(3, rng=0)
    assert (split.pvalues == 1).all() and split.frequency.x1 == 1 and split.failed == 3


def test_a_term_that_is_constant_in_a_half_does_not_sink_the_others():
    frames = [frame.assign(rare=1.0 * (frame.index == 0)) for frame in imputations(n=200)]
    split = mp.StackedElasticNet.from_formula("y ~ x1 + rare", frames, keep="rare").fit(rng=0).split_inference(4, 0)
    assert split.failed == 0 and split.pvalues.x1 < 0.01
