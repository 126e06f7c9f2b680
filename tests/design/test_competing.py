"""Risks of an event whose rivals were censored."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mipenal as mp

N = 150
HEART = "cause == 'heart'"
# Each gives the footnotes of an output.
RISKS = {
    "predict": lambda res, rows: [res.predict(rows, times=[1]).attrs["note"]],
    "curves": lambda res, rows: [text.get_text() for text in res.plot_survival(rows).axes[0].texts],
    "performance": lambda res, rows: res.performance(horizon=1).summary().notes,
    "calibration": lambda res, rows: [text.get_text() for text in res.performance(horizon=1).plot().axes[0].texts],
    "validate": lambda res, rows: [res.validate(horizon=1, folds=2, repeats=1, rng=0, n_jobs=1).methods_text()],
    "intervals": lambda res, rows: [repr(res.get_prediction(rows, times=[1]))],
    "means": lambda res, rows: res.marginal_means("x", [0, 1], "ratio", horizon=1).report_table().notes,
    "forest": lambda res, rows: [text.get_text() for text in res.get_margeff(horizon=1).plot().axes[0].texts],
    "effects": lambda res, rows: res.get_margeff(horizon=1).summary().notes,
}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    code = rng.integers(3, size=N)
    frame = pd.DataFrame({"x": rng.normal(size=N), "t": rng.exponential(size=N), "code": code})
    cause = np.array(["alive", "heart", "other"])[code]
    return frame.assign(cause=cause, dead=1 * (code > 0), cardiac=1 * (code == 1), level=rng.random(N))


def cox(event, table, **options):
    return mp.PooledCox.from_formula(f"Surv(t, {event}) ~ x", table, **options).fit()


@pytest.mark.parametrize("output", RISKS)
def test_every_risk_has_a_warning_and_a_footnote(table, output):
    res = cox(HEART, table)
    with pytest.warns(mp.DataWarning, match="values of 'cause' count as censored.*competing") as caught:
        assert "competing events" in " ".join(RISKS[output](res, table.head(2))).lower()
    assert len(caught) == 1


@pytest.mark.parametrize("output", ["predict", "curves"])
def test_so_have_those_of_a_selector(table, output):
    lasso = mp.StackedElasticNet.from_formula(f"Surv(t, {HEART}) ~ x", table).fit(alpha=0.001)
    with pytest.warns(mp.DataWarning, match="competing"):
        assert "competing events" in " ".join(RISKS[output](lasso, table.head(2))).lower()


@pytest.mark.parametrize("event", ["code == 1", "code > 1", "cause.isin(['other'])", "(dead == 1) & (cardiac == 1)"])
def test_any_spelling_is_questioned_also_without_the_data(table, event):
    res = cox(event, table)
    res.remove_data()
    with pytest.warns(mp.DataWarning, match="competing"):
        pickle.loads(pickle.dumps(res)).predict(table.head(), times=[1])


@pytest.mark.parametrize("event", ["cardiac", "cause != 'alive'", "code > 0", "(code > 0) & (t < 2)", "level > 0.5"])
def test_one_way_of_being_censored_is_not_questioned(table, event):
    assert not cox(event, table).predict(table.head(), times=[1]).attrs


def test_hazard_ratios_and_a_subset_without_rivals_are_not_questioned(table):
    res = cox(HEART, table)
    assert "compet" not in str(res.summary()) + str(res.performance().summary())
    assert not cox(HEART, table, subset="code < 2").predict(table.head(), times=[1]).attrs


@pytest.mark.parametrize("rule", [HEART, "code > 1", lambda frame: frame.cause == "heart"])
def test_an_event_that_a_rule_made_is_traced_to_its_causes(table, rule):
    data = mp.ImputedData([table]).assign(event=rule, again="1 * event")
    for event in ("event", "again"):
        with pytest.warns(mp.DataWarning, match="values of '(cause|code)' count as censored.*data.map"):
            cox(event, data).predict(table.head(), times=[1])
    confirmed = data.map(lambda frame: frame.assign(plain=frame.event))
    assert not cox("plain", confirmed).predict(table.head(), times=[1]).attrs


@pytest.mark.parametrize("rule", ["code > 0", "(code > 0) & (t < 2)", "level > 0.5", lambda frame: frame.level > 0.5])
def test_a_rule_with_one_way_of_being_censored_is_not_questioned(table, rule):
    assert not cox("event", mp.ImputedData([table]).assign(event=rule)).predict(table.head(), times=[1]).attrs
