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


def covered(rng, family, numbers, grade):
    methods = {"x": numbers, "grade": grade}
    data = mp.impute(mixed_table(rng, family), m=10, maxiter=5, methods=methods, rng=rng)
    ends = mp.PooledGLM.from_formula("y ~ .", data, family=family).fit().conf_int().loc[list(TRUTH)]
    return (ends[0] < pd.Series(TRUTH)) & (pd.Series(TRUTH) < ends[1])


def coverage(scale):
    print(f"| Outcome | `x` by | `grade` by | {' | '.join(f'`{name}`' for name in TRUTH)} |\n|{'---|' * 9}")
    for setting in [
        ("gaussian", "pmm", "multinomial"),
        ("binomial", "pmm", "multinomial"),
        ("gaussian", "norm", "ordinal"),
    ]:
        shares = replicate(covered, 1000 * scale, *setting).mean(axis=0)
        print(f"| {' | '.join(setting)} | {' | '.join(f'{share:.3f}' for share in shares)} |", flush=True)


def claims(rng, family):
    """Of 15 correlated predictors 4 matter. Twelve have about a quarter missing, depending on the outcome and x14."""
    n, beta = 300, np.pad([0.5, -0.4, 0.3, 0.2], (0, 11)) * (1 if family == "gaussian" else 2.2)
    x = 0.7**0.5 * rng.standard_normal((n, 15)) + 0.3**0.5 * rng.standard_normal((n, 1))
    y = rng.normal(x @ beta) if family == "gaussian" else rng.binomial(1, expit(x @ beta))
    gaps = (rng.random(x.shape) < expit(-1.2 + 0.5 * (y - y.mean()) / y.std() + 0.5 * x[:, 14])[:, None]) & (
        np.arange(15) < 12
    )
    data = mp.impute(pd.DataFrame(x).add_prefix("x").mask(gaps).assign(y=y), m=5, maxiter=5, rng=rng)
    own, shared = (
        mp.StackedElasticNet.from_formula("y ~ .", form, family=family).fit(tune="min", rng=0)
        for form in (data, list(data))
    )
    naive = own.refit().pvalues.reindex(own.params.index[1:], fill_value=1)
    found = [p.to_numpy() <= 0.05 for p in (naive, *(res.split_inference(15, rng).pvalues for res in (own, shared)))]
    return [[claimed[beta == 0].any(), claimed[beta != 0].mean()] for claimed in found]


def splitting(scale):
    print("| Outcome | P-values | Family-wise error | Power |\n|---|---|---|---|")
    for family, count in [("gaussian", 200), ("binomial", 60)]:
        results = replicate(claims, count * scale, family).transpose(1, 2, 0)
        for label, own in zip(["`refit()`", "`split_inference()`", "The same, halves sharing imputations"], results):
            print(f"| {family} | {label} | {' | '.join(map(cell, own))} |", flush=True)
