"""An unpenalised measurement that separates the outcome, which Newton's steps never get to the end of."""

import numpy as np
import pandas as pd
import pytest

import mipenal as mp

rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"time": rng.exponential(size=300), "x": rng.normal(size=300), "z": rng.normal(size=300)})
TABLE = TABLE.assign(dead=rng.binomial(1, 0.7, 300), days=365 * TABLE.time)


@pytest.mark.parametrize("selector", [mp.StackedElasticNet, mp.GroupedLasso, mp.SeparateLasso])
def test_a_kept_term_that_orders_the_events_is_refused(selector):
    frames = [TABLE, TABLE.assign(z=-TABLE.z)]
    with pytest.raises(ValueError, match="unpenalised 'days' can put the events in their exact order"):
        selector.from_formula("Surv(time, dead) ~ days + x + z", frames, keep=["days", "x"]).fit(rng=0)


def test_an_outlier_in_a_kept_term_is_no_separation():
    table = TABLE.assign(x=(TABLE.x - np.log(TABLE.time)).mask(TABLE.time == TABLE.time.max(), -1e4))
    res = mp.StackedElasticNet.from_formula("Surv(time, dead) ~ x + z", table, keep=["x"]).fit(alpha=1)
    rest = mp.PooledCox.from_formula("Surv(time, dead) ~ x", table[table.x > -1e4]).fit()
    assert res.params["x"] == pytest.approx(rest.params["x"], rel=1e-4)
