"""The simulations of the five papers, through the public API, beside their published figures."""

import designs
import numpy as np
from simulation import cell, measure, replicate

import mipenal as mp


def du(rng, slope=0.5, forms=(False, True)):
    table, beta = designs.du(rng, slope)
    data = mp.impute(table, m=10, maxiter=30, rng=rng)
    models = [cls.from_formula("y ~ .", data, family="binomial") for cls in (mp.StackedElasticNet, mp.GroupedLasso)]
    fits = [model.fit(adaptive=adaptive, rng=rng) for model in models for adaptive in forms]
    return [measure(res.selected, beta, "sensitivity", "specificity") for res in fits]


def chen_wang(rng, rho, missing=0.025):
    table, beta = designs.chen_wang(rng, rho, missing)
    data = mp.impute(table, m=5, maxiter=5, rng=rng) if missing else table
    fits = mp.MIStepwise.from_formula("y ~ .", data).fit(), mp.GroupedLasso.from_formula("y ~ .", data).fit(tune="bic")
    return [measure(res.selected, beta, "sensitivity", "specificity") for res in fits]


def lee(rng, p):
    table, beta = designs.lee(rng, p)
    return [measure(mp.MiG.from_formula("y ~ .", table).fit(rng=rng).selected, beta, "true", "false")]


def liu(rng, p, threshold=None, tune="1se"):
    table, beta = designs.liu(rng, p)
    res = mp.MIRL.from_formula("y ~ .", table).fit(threshold=threshold, tune=tune, rng=rng)
    return [measure(res.selected, beta, "MCC")]


def jiang(rng, method, size, rho, signals, tune="1se"):
    table, beta = designs.jiang(rng, size, rho, signals)
    res = mp.ABSLOPE.from_formula("y ~ .", table).fit(method=method, tune=tune, m=1, rng=rng)
    return [[*measure(res.selected, beta, "sensitivity", "FDR"), res.converged]]


# setting, measures, replicates, simulation, its arguments, and the published figures of each method
STUDIES = [
    (
        "Du, case 1, m = 10",
        "sensitivity, specificity",
        200,
        du,
        (),
        {"SLASSO": "1.00, 0.54", "SaLASSO": "0.99, 0.94", "GLASSO": "0.98, 0.51", "GaLASSO": "0.94, 0.97"},
    ),
    *(
        (f"Chen and Wang, ρ = {rho}", "sensitivity, specificity", 500, chen_wang, (rho,), figures)
        for rho, figures in [
            (0.1, {"MI-stepwise": "0.841, 0.938", "MI-LASSO": "0.944, 0.807"}),
            (0.5, {"MI-stepwise": "0.639, 0.938", "MI-LASSO": "0.878, 0.724"}),
        ]
    ),
    ("Lee, p = 35", "true, false positives", 300, lee, (35,), {"MiG-2": "10.0, 0.68"}),
    ("Lee, p = 110", "true, false positives", 300, lee, (110,), {"MiG-2": "9.97, 1.23"}),
    ("Jiang, n = p = 100, ρ = 0", "power, FDR", 100, jiang, ("saem", 100, 0, 10), {"SAEM": "0.969, 0.016"}),
    ("Jiang, n = p = 100, ρ = 0.5", "power, FDR", 100, jiang, ("saem", 100, 0.5, 10), {"SAEM": "0.973, 0.048"}),
    ("Jiang, n = p = 500, ρ = 0.5", "power, FDR", 60, jiang, ("slobe", 500, 0.5, 20), {"SLOBE": "1.00, 0.081"}),
    ("Liu, p = 25", "Matthews correlation", 80, liu, (25,), {"MIRL": "0.673"}),
    ("Liu, p = 50", "Matthews correlation", 80, liu, (50,), {"MIRL": "0.750"}),
]

# Variations that locate the differences from the published figures.
VARIATIONS = [
    (
        "Du, slopes of 1.5 in the model for the gaps",
        "sensitivity, specificity",
        100,
        du,
        (1.5, [False]),
        {"SLASSO": "1.00, 0.54", "GLASSO": "0.98, 0.51"},
    ),
    (
        "Chen and Wang, ρ = 0.5, no gaps",
        "sensitivity, specificity",
        500,
        chen_wang,
        (0.5, 0),
        {"Stepwise": "0.640, 0.936", "Lasso": "0.856, 0.763"},
    ),
    (
        'Jiang, n = p = 100, ρ = 0, `tune="min"`',
        "power, FDR",
        100,
        jiang,
        ("saem", 100, 0, 10, "min"),
        {"SAEM": "0.969, 0.016"},
    ),
    ('Liu, p = 50, `threshold=0.9, tune="min"`', "Matthews correlation", 80, liu, (50, 0.9, "min"), {"MIRL": "0.750"}),
]


def run(scale, studies=STUDIES):
    print("| Setting | Method | Measure | Published | mipenal | Replicates |\n|---|---|---|---|---|---|")
    for setting, measures, count, simulation, arguments, figures in studies:
        results = replicate(simulation, count * scale, *arguments)
        for (method, published), own in zip(figures.items(), results.transpose(1, 2, 0)):
            unsettled = f", {np.sum(own[2] == 0)} unsettled" if len(own) > 2 and not own[2].all() else ""
            ours = ", ".join(map(cell, own[:2]))
            print(
                f"| {setting} | {method} | {measures} | {published} | {ours} | {len(results)}{unsettled} |", flush=True
            )


def variations(scale):
    run(scale, VARIATIONS)
