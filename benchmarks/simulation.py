"""Seeded replicates on all cores, and their Monte Carlo errors."""

import warnings

import numpy as np
from joblib import Parallel, delayed

import mipenal as mp


def _one(function, seed, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mp.MipenalWarning)
        return np.asarray(function(np.random.default_rng(seed), *arguments), dtype=float)


def replicate(function, count, *arguments):
    """Stack the results of ``function(rng, *arguments)`` for the seeds 0, 1, 2 and so on."""
    return np.array(Parallel(-1)(delayed(_one)(function, seed, arguments) for seed in range(max(int(count), 2))))


def cell(values, places=3):
    """A mean, with its Monte Carlo standard error in brackets."""
    return f"{np.mean(values):.{places}f} ({np.std(values, ddof=1) / np.sqrt(len(values)):.{places}f})"


def print_paired(method, variant, results):
    """Tabulate (replicates, exact or variant, sensitivity or specificity) scores, and their paired difference."""
    print(f"| {method} | Sensitivity | Specificity |\n|---|---|---|")
    rows = {"Exact": results[:, 0], variant: results[:, 1], "Difference": results[:, 1] - results[:, 0]}
    for label, own in rows.items():
        print(f"| {label} | {' | '.join(map(cell, own.T))} |")


def measure(selected, beta, *names):
    """Scores of a selection against the true coefficients."""
    chosen, real = beta.index.isin(selected), beta.to_numpy() != 0
    true, false = np.sum(chosen & real), np.sum(chosen & ~real)
    scores = {
        "true": true,
        "false": false,
        "sensitivity": true / real.sum(),
        "specificity": 1 - false / np.sum(~real),
        "FDR": false / max(chosen.sum(), 1),
        "MCC": np.corrcoef(chosen, real)[0, 1] if 0 < chosen.sum() < len(real) else 0,
    }
    return [scores[name] for name in names]
