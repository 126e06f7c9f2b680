"""Du et al.'s grouped algorithm lets a term that has reached zero stay there. How much does that change GLASSO?"""

import designs
import numpy as np
from harness import standardise
from scipy.special import expit
from simulation import measure, print_paired, replicate

import mipenal as mp


def zeros_stay(z, y, weight, alphas):
    """Majorised block descent from zero, for all alphas at once. Returns (imputations, columns, alphas)."""
    gram = (z.swapaxes(1, 2) * weight) @ z / 4
    coef, alive = np.zeros((len(z), z.shape[2], len(alphas)), z.dtype), np.ones((z.shape[2], len(alphas)), bool)
    for _ in range(120):
        gradient = z.swapaxes(1, 2) @ ((expit(z @ coef) - y[:, None]) * weight[:, None])
        for j in np.flatnonzero(alive.any(axis=1)):
            pull = gram[:, j, j, None] * coef[:, j] - gradient[:, j]
            share = np.maximum(1 - alphas / np.sqrt(np.mean(pull**2, axis=0) + 1e-30), 0) * alive[j] if j else 1
            change = pull * share / gram[:, j, j, None] - coef[:, j]
            gradient += gram[:, :, j, None] * change[:, None]
            coef[:, j] += change
            alive[j] = share > 0
    return coef * alive


def one(rng):
    table, beta = designs.du(rng)
    data, fold = mp.impute(table, m=10, rng=rng), np.arange(500) % 5
    alphas = np.geomspace(0.06, 0.004, 20, dtype=np.float32)
    exact = mp.GroupedLasso.from_formula("y ~ .", data, family="binomial").fit(alphas=alphas, folds=fold)
    z = np.insert(standardise(np.array([frame[beta.index] for frame in data])), 0, 1, axis=2).astype(np.float32)
    y, deviance = table.y.to_numpy(np.float32), []
    for k in range(5):
        eta = z[:, fold == k] @ zeros_stay(z, y, np.float32((fold != k) / 400), alphas)
        deviance.append(2 * np.mean(np.logaddexp(0, eta) - y[fold == k, None] * eta, axis=(0, 1)))
    mean, se = np.mean(deviance, axis=0), np.std(deviance, axis=0, ddof=1) / 5**0.5
    alpha = alphas[mean <= mean.min() + se[mean.argmin()]][:1]
    chosen = beta.index[zeros_stay(z, y, np.full(500, 1 / 500, np.float32), alpha)[0, 1:, 0] != 0]
    return [measure(selected, beta, "sensitivity", "specificity") for selected in (exact.selected, chosen)]


def run(scale):
    print_paired("GLASSO", "Zeros stay", replicate(one, 60 * scale))
