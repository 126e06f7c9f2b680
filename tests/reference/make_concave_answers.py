"""Writes concave_answers.json: SCAD and MCP by skglm, on the stacked tables of the tests.

Run it in the tests folder, as ``python -m reference.make_concave_answers``.
"""

import json

import numpy as np
import pandas as pd
from helpers import REFERENCE, imputations
from skglm.datafits import Logistic, Poisson, Quadratic
from skglm.penalties import SCAD, MCPenalty
from skglm.solvers import AndersonCD, ProxNewton

ALPHAS = [0.4, 0.2, 0.1, 0.05, 0.02]


def skglm(family, penalty, concavity):
    table = pd.concat(imputations(family))
    x, y = table[["x1", "x2", "x3", "x4", "x5"]].to_numpy(), table.y.to_numpy()
    z = np.asfortranarray((x - x.mean(axis=0)) / x.std(axis=0))
    y = 2 * y - 1 if family == "binomial" else y
    loss = {"gaussian": Quadratic, "binomial": Logistic, "poisson": Poisson}[family]
    solver = (ProxNewton if family == "poisson" else AndersonCD)(tol=1e-10, max_iter=1000, fit_intercept=True)
    params = []
    for alpha in ALPHAS:
        coef = solver.solve(z, y, loss(), {"scad": SCAD, "mcp": MCPenalty}[penalty](alpha, concavity))[0]
        slopes = coef[:-1] / x.std(axis=0)
        params.append([coef[-1] - slopes @ x.mean(axis=0), *slopes])
    return params


# The concavities of the likelihoods leave one minimum, which any solver must find.
CASES = [
    ("gaussian", {"penalty": "scad", "concavity": 3.7}),
    ("gaussian", {"penalty": "mcp", "concavity": 3.0}),
    ("binomial", {"penalty": "scad", "concavity": 15.0}),
    ("binomial", {"penalty": "mcp", "concavity": 15.0}),
    ("poisson", {"penalty": "mcp", "concavity": 3.0}),
]
answers = [
    {"family": family, "options": options, "alphas": ALPHAS, "params": skglm(family, **options)}
    for family, options in CASES
]
(REFERENCE / "concave_answers.json").write_text("[\n" + ",\n".join(map(json.dumps, answers)) + "\n]\n")
