"""Do the intervals of a difference between two models, and those at a threshold, hold the figure on fresh subjects?"""

import numpy as np
import pandas as pd
from scipy.special import expit
from simulation import replicate
from study_tables import correlated

import mipenal as mp

N = 250
FRESH = 10_000
DIFFERENCES = ["auc", "brier", "sensitivity", "ppv", "net_benefit"]
AT_THRESHOLD = ["sensitivity", "specificity", "ppv", "npv", "net_benefit"]
ROUTES = ["Cross-validation", "Other subjects"]


def table(rng, n, outcome, added):
    """Two predictors that matter, and four more, of which two have the coefficient ``added``."""
    x = correlated(rng, n, 6)
    eta = x @ [0.7, -0.6, added, added, 0, 0]
    frame = pd.DataFrame(x).add_prefix("x")
    if outcome == "Binary":
        return frame.assign(y=rng.binomial(1, expit(eta - 0.8)))
    death, end = rng.exponential(np.exp(-0.7 * eta)), rng.uniform(0, 1.5, n)
    return frame.assign(time=np.minimum(death, end), dead=1 * (death <= end))


def fitted(frame, terms):
    if "y" in frame:
        return mp.PooledGLM.from_formula(f"y ~ {terms}", frame, family="binomial").fit()
    return mp.PooledCox.from_formula(f"Surv(time, dead) ~ {terms}", frame).fit()


def holds(frame, truth, names):
    return [frame.lower[name] <= truth[name] <= frame.upper[name] for name in names]


def one(rng, outcome, added):
    """For each route: which intervals hold the truth, and whether the larger model seems to have the higher AUC."""
    study, others, fresh = (table(rng, n, outcome, added) for n in (N, N, FRESH))
    models = [fitted(study, terms) for terms in (".", "x0 + x1")]
    options = {"threshold": 0.3, "horizon": None if outcome == "Binary" else 0.4}
    large, small = (res.performance(fresh, **options).summary_frame().estimate for res in models)
    seed = int(rng.integers(2**31))
    routes = [
        [res.validate(repeats=1, rng=seed, **options) for res in models],
        [res.performance(others, **options) for res in models],
    ]
    found = []
    for first, second in routes:
        paired = first.compare(second).summary_frame()
        covered = holds(paired, large - small, DIFFERENCES) + holds(first.summary_frame(), large, AT_THRESHOLD)
        found.append([*covered, paired.lower["auc"] > 0])
    return found


def run(scale):
    columns = [*(f"Difference in {name}" for name in DIFFERENCES), *AT_THRESHOLD, "Gain in AUC found"]
    print(f"| Outcome | Added predictors | Scored by | {' | '.join(columns)} |")
    print("|---" * (3 + len(columns)) + "|")
    for outcome in ("Binary", "Survival"):
        for label, added in (("Two matter", 0.5), ("Noise", 0)):
            for route, shares in zip(ROUTES, replicate(one, 200 * scale, outcome, added).mean(axis=0)):
                print(
                    f"| {outcome} | {label} | {route} | {' | '.join(f'{share:.2f}' for share in shares)} |", flush=True
                )
