"""SCAD and MCP beside our own lasso, each with five-fold cross-validation on its default grid."""

from functools import partial

from harness import report, timed_in_turns
from workloads import survival_workload, workload

import mipenal as mp

PENALTIES = ("lasso", "scad", "mcp")
JOBS = [
    ("Stacked", "gaussian", "large"),
    ("Stacked", "gaussian", "wide"),
    ("Stacked", "binomial", "small"),
    ("Stacked", "binomial", "large"),
    ("Stacked", "binomial", "cohort"),
    ("Stacked", "binomial", "wide"),
    ("Stacked", "cox", "small"),
    ("Grouped", "binomial", "small"),
]


def fit(form, family, frames, penalty):
    cls = mp.StackedElasticNet if form == "Stacked" else mp.GroupedLasso
    formula = "Surv(time, dead) ~ ." if family == "cox" else "y ~ ."
    return cls.from_formula(formula, frames, family=family).fit(penalty=penalty, rng=0)


def run():
    for form, family, shape in JOBS:
        frames = survival_workload(shape) if family == "cox" else workload(shape, family)[0]
        (lasso, _), *others = timed_in_turns([partial(fit, form, family, frames, penalty) for penalty in PENALTIES])
        for penalty, (seconds, _) in zip(PENALTIES[1:], others):
            report(f"{form} {penalty.upper()}, {family}, {shape}, 5-fold CV", seconds, "our lasso", lasso)
