"""A pooled ordinal regression beside ordinal::clm on each imputation, and the size of the test of proportional odds."""

import numpy as np
import pandas as pd
from harness import report, run_peer, timed
from scipy import special

import mipenal as mp

ROWS, PREDICTORS, M = 10_000, 11, 20
CUTS = (-1, 0, 1, 2)
RARE_CUTS = (-1, 0, 0.06, 4)  # about 1% and 3% of the subjects at two levels
# Rows, clusters, thresholds and options.
CASES = {
    "Complete": (300, 0, CUTS, {}),
    "Two rare levels": (300, 0, RARE_CUTS, {}),
    "30% of x imputed, m = 5": (300, 0, CUTS, {}),
    "Weights": (400, 0, CUTS, {"weights": "w"}),
    "40 clusters": (600, 40, CUTS, {"groups": "cluster"}),
    "Survey of 40 PSUs in 10 strata": (600, 40, CUTS, {"survey": mp.Survey("w", psu="cluster", strata="stratum")}),
}


def run():
    rng = np.random.default_rng(0)
    full = rng.normal(size=(ROWS, PREDICTORS))
    y = np.digitize(full[:, :3] @ [0.5, -0.4, 0.3] + rng.logistic(size=ROWS), CUTS)
    gaps = (rng.random(full.shape) < 0.2) & (np.arange(PREDICTORS) < 3)
    x = np.where(gaps, 0.6 * full + 0.8 * rng.normal(size=(M, *full.shape)), full)
    frames = [pd.DataFrame(part).add_prefix("x").assign(y=y) for part in x]
    ours, res = timed(lambda: mp.PooledGLM.from_formula("y ~ .", frames, family="ordinal").fit(n_jobs=1))
    theirs, params = run_peer("clm.R", [M], x=x, y=y)
    assert np.abs((res.params - params) / res.bse).max() < 1e-3, "the fits differ"
    report(f"Pooled ordinal, {ROWS:,} x {PREDICTORS}, {len(CUTS) + 1} levels, m = {M}", ours, "ordinal::clm", theirs)


def table(rng, n, clusters, cuts):
    """The odds are proportional. z is a property of the cluster, whose members' errors correlate by a third."""
    cluster = np.arange(n) % (clusters or n)
    z, shared = rng.normal(size=(2, n))[:, cluster]
    x = rng.normal(size=n)
    factor = rng.choice(list("abc"), n, p=[0.6, 0.3, 0.1])
    error = special.logit(special.ndtr(np.sqrt(2 / 3) * rng.normal(size=n) + np.sqrt(1 / 3) * shared))
    y = np.digitize(0.7 * x + 0.5 * z + 0.5 * (factor == "b") + error, cuts)
    w = np.exp(0.6 * rng.normal(size=n))
    return pd.DataFrame({"y": y, "x": x, "z": z, "factor": factor, "w": w, "cluster": cluster, "stratum": cluster % 10})


def size(scale=1.0):
    print("| Data | `x` | `z` | `factor` |\n|---|---|---|---|")
    for name, (n, clusters, cuts, options) in CASES.items():
        rng = np.random.default_rng(0)
        pvalues = []
        for _ in range(round(400 * scale)):
            data = table(rng, n, clusters, cuts)
            if "imputed" in name:
                gapped = data[["y", "x", "z", "factor"]].assign(x=data.x.mask(rng.random(n) < 0.3))
                data = mp.impute(gapped.astype({"y": pd.CategoricalDtype(ordered=True)}), m=5, rng=rng, n_jobs=1)
            res = mp.PooledGLM.from_formula("y ~ x + z + factor", data, family="ordinal", **options).fit(n_jobs=1)
            pvalues.append(res.test_proportional_odds().pvalue)
        rejected = (pd.DataFrame(pvalues) < 0.05).mean()
        print(f"| {name} | " + " | ".join(f"{rejected[term]:.3f}" for term in ("x", "z", "factor")) + " |", flush=True)
