"""A pooled multinomial regression beside nnet::multinom on each imputation."""

import numpy as np
from harness import report, run_peer, timed

import mipenal as mp

ROWS, PREDICTORS, LEVELS, M = 2000, 10, 4, 20


def run():
    rng = np.random.default_rng(0)
    full = rng.normal(size=(ROWS, PREDICTORS))
    y = np.argmax(full @ rng.normal(0, 0.3, (PREDICTORS, LEVELS)) + rng.gumbel(size=(ROWS, LEVELS)), axis=1)
    x = np.where(rng.random(full.shape) < 0.1, rng.normal(size=(M, *full.shape)), full)
    ours, res = timed(lambda: mp.PooledGLM(y, x, family="multinomial").fit(n_jobs=1))
    theirs, params = run_peer("multinom.R", [M], x=x, y=y)
    assert np.abs((res.params - params) / res.bse).max() < 0.05, "the fits differ"
    report(f"Pooled multinomial, {ROWS:,} x {PREDICTORS}, {LEVELS} levels, m = {M}", ours, "nnet::multinom", theirs)
