"""A pooled negative binomial regression beside MASS::glm.nb on each imputation."""

import numpy as np
import pandas as pd
from harness import report, run_peer, timed

import mipenal as mp

ROWS, PREDICTORS, M = 10_000, 11, 20


def run():
    rng = np.random.default_rng(0)
    full = rng.normal(size=(ROWS, PREDICTORS))
    y = rng.poisson(np.exp(1 + full[:, :3] @ [0.5, -0.4, 0.3]) * rng.gamma(1.5, 1 / 1.5, ROWS))
    gaps = (rng.random(full.shape) < 0.2) & (np.arange(PREDICTORS) < 3)
    x = np.where(gaps, 0.6 * full + 0.8 * rng.normal(size=(M, *full.shape)), full)
    frames = [pd.DataFrame(table).add_prefix("x").assign(y=y) for table in x]
    ours, res = timed(lambda: mp.PooledGLM.from_formula("y ~ .", frames, family="negative_binomial").fit(n_jobs=1))
    theirs, params = run_peer("glm_nb.R", [M], x=x, y=y)
    assert np.abs((res.params - params) / res.bse).max() < 1e-3, "the fits differ"
    report(f"Pooled negative binomial, {ROWS:,} x {PREDICTORS}, m = {M}", ours, "MASS::glm.nb", theirs)
