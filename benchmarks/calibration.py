"""Do intervals cover, and do p-values after selection hold their level? Simulated with gaps missing at random."""

import numpy as np
import pandas as pd
from scipy.special import expit
from simulation import cell, replicate

import mipenal as mp

TRUTH = {"x": 0.5, "flag[T.True]": 0.7, "kind[T.b]": -0.5, "kind[T.c]": 0.6, "grade[T.2]": 0.4, "grade[T.3]": 0.8}


def mixed_table(rng, family, n=500):
    """A number, a flag and two factors, each with about a quarter missing, depending on the outcome and on z."""
    z = rng.standard_normal(n)
    x, flag = 0.5 * z + rng.standard_normal(n), rng.random(n) < expit(0.5 * z)
    kind = np.argmax(np.outer(z, [0, 0.5, -0.5]) + rng.gumbel(size=(n, 3)), axis=1)
    grade = np.digitize(0.5 * x + rng.logistic(size=n), [-0.7, 0.7])
    columns = [x, flag, kind == 1, kind == 2, grade == 1, grade == 2]
    eta = 0.3 * z - 0.8 + np.array(list(TRUTH.values())) @ np.array(columns)
    y = rng.normal(eta) if family == "gaussian" else rng.binomial(1, expit(eta))
    incomplete = {"x": x, "flag": pd.array(flag), "kind": pd.Categorical.from_codes(kind, list("abc"))}
    frame = pd.DataFrame(incomplete | {"grade": pd.Categorical(grade + 1, ordered=True)})
    chance = expit(-1.2 + 0.6 * (y - y.mean()) / y.std() + 0.4 * z)
    return frame.mask(rng.random((n, 4)) < chance[:, None]).assign(z=z, y=y)


def covered(rng, family, method):
    data = mp.impute(mixed_table(rng, family), m=10, maxiter=5, methods=method, rng=rng)
    ends = mp.PooledGLM.from_formula("y ~ .", data, family=family).fit().conf_int().loc[list(TRUTH)]
    return (ends[0] < pd.Series(TRUTH)) & (pd.Series(TRUTH) < ends[1])


def coverage(scale):
    print(f"| Outcome | Numbers by | {' | '.join(f'`{name}`' for name in TRUTH)} |\n|{'---|' * 8}")
    for family, method in [("gaussian", "pmm"), ("gaussian", "norm"), ("binomial", "pmm")]:
        shares = replicate(covered, 1000 * scale, family, method)
        print(f"| {family} | {method} | {' | '.join(map(cell, shares.T))} |", flush=True)
