"""The designs of the contest: those of the five papers, weak signals, and interactions, with fresh subjects."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import designs
import numpy as np
import pandas as pd
from scipy.special import expit
from workloads import SHAPES

FRESH = 2000  # subjects, on whom predictions are scored
PRODUCTS = f"y ~ ({' + '.join(f'x{j}' for j in range(1, 11))})**2"


@dataclass(frozen=True)
class Design:
    study: Callable  # rng -> the incomplete table, and the true coefficient of every candidate
    predictors: Callable  # rng -> those of fresh subjects
    family: str = "gaussian"
    formula: str = "y ~ ."

    def fresh(self, rng, beta):
        """Complete new subjects, and their true means."""
        x = self.predictors(rng)
        frame = pd.DataFrame(x, columns=beta.index[: x.shape[1]])
        linear = signal(frame, beta)
        return frame, expit(linear) if self.family == "binomial" else linear


def signal(frame, beta):
    return sum(size * frame[term.split(":")].prod(axis=1) for term, size in beta[beta != 0].items()).to_numpy()


def weak_signals(rng):
    """A binary outcome of 400 subjects, with four weak signals among 48 candidates. A tenth of the cells are gaps."""
    x = designs.exchangeable(rng, 400, 48, 0.2)
    beta = np.pad([0.4, -0.4, 0.4, -0.4], (0, 44))
    return designs.table(x, rng.random(x.shape) < 0.1, rng.binomial(1, expit(x @ beta)), beta)


def _off_centre(rng, n):
    """As in real tables, zero is not the mean."""
    return 1 + designs.exchangeable(rng, n, 10, 0.2)


def interactions(rng):
    """Four of ten main effects, and three of their 45 products, in 200 subjects. A tenth of the cells are gaps."""
    x = _off_centre(rng, 200)
    frame = pd.DataFrame(x, columns=[f"x{j}" for j in range(1, 11)])
    beta = pd.Series(0.0, [*frame, *map(":".join, combinations(frame, 2))])
    beta[["x1", "x2", "x3", "x4", "x1:x2", "x1:x3", "x3:x4"]] = [0.6, 0.3, -0.6, 0.3, 0.4, -0.4, 0.4]
    y = rng.normal(signal(frame, beta), 1.2)
    return frame.mask(rng.random(x.shape) < 0.1).assign(y=y), beta


def _like_du(rng):
    shape = SHAPES["small"]
    return np.concatenate([shape.predictors(rng) for _ in range(FRESH // shape.n)])


def _exchangeable(p, rho):
    return partial(designs.exchangeable, n=FRESH, p=p, rho=rho)


def _like_jiang(rng):
    return designs.toeplitz(rng, FRESH, 100, 0.5) / 10


DESIGNS = {
    "Du": Design(designs.du, _like_du, "binomial"),
    "Chen and Wang": Design(partial(designs.chen_wang, rho=0.5), _exchangeable(20, 0.5)),
    "Lee": Design(partial(designs.lee, p=35), _exchangeable(35, 0.2)),
    "Liu": Design(partial(designs.liu, p=50), _exchangeable(50, 0.2)),
    "Jiang": Design(partial(designs.jiang, size=100, rho=0.5, signals=10), _like_jiang),
    "Weak": Design(weak_signals, _exchangeable(48, 0.2), "binomial"),
    "Products": Design(interactions, partial(_off_centre, n=FRESH), formula=PRODUCTS),
}
