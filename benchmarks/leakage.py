"""MIRL's authors let the copies of a subject in a bootstrap sample fall into different folds. How much does it matter?

On a deep grid a term is non-zero whenever it is drawn, so MIRL's first step and its draws settle the selection.
"""

import designs
import numpy as np
from simulation import cell, measure, replicate

import mipenal as mp


def importance(data, samples, folds):
    estimates = []
    for k, (rows, fold) in enumerate(zip(samples, folds)):
        frame = data[k % data.m].iloc[rows].reset_index(drop=True)
        res = mp.StackedElasticNet.from_formula("y ~ .", frame).fit(folds=fold)
        estimates.append(res.refit().params.reindex(res.params.index[1:], fill_value=0))
    return np.abs(np.mean(estimates, axis=0))


def one(rng, p):
    table, beta = designs.liu(rng, p)
    data, samples = mp.impute(table, m=5, rng=rng), rng.integers(200, size=(50, 200))
    dealt = np.array([rng.permutation(200) % 10 for _ in samples])
    scores = []
    for folds in (np.take_along_axis(dealt, samples, axis=1), dealt):
        chances = importance(data, samples, folds)
        order = np.argsort(rng.standard_exponential((250, p)) / (chances + 1e-6 * chances.max()), axis=1)
        share = np.bincount(order[:, : (p + 1) // 2].ravel(), minlength=p) / 250
        scores.append(measure(beta.index[share >= 0.9], beta, "MCC", "true", "false"))
    return scores


def run(scale):
    print(
        "| p | Copies of a subject | Matthews correlation | True positives | False positives |\n|---|---|---|---|---|"
    )
    for p in (25, 50):
        for label, own in zip(["Share a fold", "Are dealt apart"], replicate(one, 80 * scale, p).transpose(1, 2, 0)):
            print(f"| {p} | {label} | {' | '.join(map(cell, own))} |", flush=True)
