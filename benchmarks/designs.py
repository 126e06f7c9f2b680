"""The simulation designs of the five papers. Each returns an incomplete table, whose outcome is y, and the truth."""

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit
from workloads import SHAPES


def exchangeable(rng, n, p, rho):
    return (1 - rho) ** 0.5 * rng.standard_normal((n, p)) + rho**0.5 * rng.standard_normal((n, 1))


def toeplitz(rng, n, p, rho):
    x = rng.standard_normal((n, p))
    for j in range(1, p):
        x[:, j] = rho * x[:, j - 1] + (1 - rho**2) ** 0.5 * x[:, j]
    return x


def table(x, gaps, y, beta):
    names = [f"x{j + 1}" for j in range(len(beta))]
    return pd.DataFrame(np.where(gaps, np.nan, x), columns=names).assign(y=y), pd.Series(beta, index=names)


def du(rng, slope=0.5):
    """Case 1. The paper does not give the slopes of the model for the gaps."""
    shape = SHAPES["small"]
    x = shape.predictors(rng)
    y = rng.binomial(1, expit(x @ shape.beta))
    score = slope * (x[:, -1] + y)

    def chance(rate):
        return (
            expit(score + optimize.brentq(lambda shift: expit(score + shift).mean() - rate, -9, 9)) if rate else 0 * y
        )

    return table(x, rng.random(x.shape) < np.column_stack([chance(rate) for rate in shape.missing]), y, shape.beta)


def chen_wang(rng, rho, missing=0.025):
    """Missing completely at random, with 60% complete cases and a signal-to-noise ratio of 3."""
    x, beta = exchangeable(rng, 100, 20, rho), np.tile([0.5, 1, 2, 0, 0, 0, 0, 0, 0, 0], 2)
    signal = (1 - rho) * beta @ beta + rho * beta.sum() ** 2
    return table(x, rng.random(x.shape) < missing, rng.normal(x @ beta, (signal / 3) ** 0.5), beta)


def lee(rng, p, rho=0.2, missing=0.03):
    """Three columns are missing at random and the rest completely so; a quarter of the rows are spared."""
    x, beta = exchangeable(rng, 200, p, rho), np.pad([1, 2, 3, 4, 5, -1, -2, -3, -4, -5], (0, p - 10))
    chance = np.zeros(x.shape)
    chance[:, [2, 4, 9]] = expit([x[:, 5] - 2.5, x[:, 0] + x[:, 5] - 2, -x[:, 0] - 0.5 * x[:, 5] - 2]).T
    chance[:, np.setdiff1d(np.arange(p), [0, 2, 4, 5, 9])] = (missing * p / 0.75 - chance.sum() / 200) / (p - 5)
    chance[rng.permutation(200)[:50]] = 0
    return table(x, rng.random(x.shape) < chance, rng.normal(x @ beta), beta)


def liu(rng, p, rho=0.2):
    """Missing completely at random, with 50% complete cases."""
    x, beta = exchangeable(rng, 200, p, rho), np.pad([1, 2, 3, 4, 5, -1, -2, -3, -4, -5], (0, p - 10)) / 10
    return table(x, rng.random(x.shape) < 1 - 0.5 ** (1 / p), rng.normal(x @ beta), beta)


def jiang(rng, size, rho, signals, missing=0.1):
    """n = p, with Toeplitz correlation, unit-norm columns and cells missing completely at random."""
    x = toeplitz(rng, size, size, rho)
    x = (x - x.mean(axis=0)) / x.std(axis=0) / size**0.5
    beta = 3 * (2 * np.log(size)) ** 0.5 * (rng.permutation(size) < signals)
    return table(x, rng.random(x.shape) < missing, rng.normal(x @ beta), beta)
