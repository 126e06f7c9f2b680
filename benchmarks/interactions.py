"""All pairs of thirty variables, with a hierarchy and without."""

import numpy as np
from harness import report, timed
from workloads import Shape, workload

import mipenal as mp

THIRTY = Shape(1000, 5, np.full(30, 0.05), {1: 1, 2: -1, 3: 0.5, 4: 0.5, 5: 0.3}, [(0, 30, 0.2)])


def race(name, cls, family):
    frames = workload(THIRTY, family)[0]
    formula = f"y ~ ({' + '.join(frames[0].columns.drop('y'))})**2"

    def seconds(hierarchy):
        return timed(lambda: cls.from_formula(formula, frames, family=family).fit(hierarchy=hierarchy, rng=0))[0]

    report(f"{name}, 435 interactions with hierarchy, 5-fold CV", seconds(True), "mipenal without", seconds(False))


def run():
    race("Stacked, Gaussian", mp.StackedElasticNet, "gaussian")
    race("Stacked, binomial", mp.StackedElasticNet, "binomial")
    race("Grouped, Gaussian", mp.GroupedLasso, "gaussian")
