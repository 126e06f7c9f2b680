"""Chen and Wang solve MI-LASSO by repeated ridge fits, which near zero but never reach it. Does that matter?"""

import designs
import numpy as np
from simulation import measure, print_paired, replicate

import mipenal as mp


def by_ridges(z, y, penalties):
    """BIC's choice among local quadratic approximations. Columns have unit norm; the limits are the authors'."""
    m, n, p = z.shape
    gram, pull = z.swapaxes(1, 2) @ z, (y @ z)[..., None]
    coef, size = np.zeros((len(penalties), m, p)), np.ones((len(penalties), p))
    moving = np.arange(len(penalties))
    for _ in range(200):
        ridge = (penalties[moving, None] / size[moving])[:, None, None] * np.eye(p)
        new = np.linalg.solve(gram + ridge, pull[None])[..., 0]
        change, coef[moving] = np.abs(new - coef[moving]).max(axis=(1, 2)), new
        size = np.maximum(np.linalg.norm(coef, axis=1), m**0.5 * 1e-10)
        if not len(moving := moving[change >= 1e-6]):
            break
    alive = size > m**0.5 * 1e-5
    squares = np.mean((y - np.einsum("dnp,adp->adn", z, coef * alive[:, None])) ** 2, axis=(1, 2))
    df = np.sum(alive * (1 + (m - 1) * size / np.linalg.norm(np.linalg.solve(gram, pull)[..., 0], axis=0)), axis=1)
    return alive[np.argmin(np.log(squares) + df * np.log(n * m) / (n * m))]


def one(rng):
    table, beta = designs.chen_wang(rng, 0.5)
    data = mp.impute(table, m=5, maxiter=5, rng=rng)
    exact = mp.GroupedLasso.from_formula("y ~ .", data).fit(tune="bic")
    z = np.array([frame[beta.index] - frame[beta.index].mean() for frame in data])
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    chosen = beta.index[by_ridges(z, (table.y - table.y.mean()).to_numpy(), exact.path.alphas[:60] * 500**0.5)]
    return [measure(selected, beta, "sensitivity", "specificity") for selected in (exact.selected, chosen)]


def run(scale):
    print_paired("MI-LASSO", "Repeated ridges", replicate(one, 200 * scale))
