"""Every selector on the papers' designs, with the lasso on complete cases and on mean-filled data."""

import designs
import numpy as np
from simulation import measure, replicate

import mipenal as mp

DESIGNS = {
    "Du": (designs.du, (), "binomial"),
    "Chen and Wang": (designs.chen_wang, (0.5,), "gaussian"),
    "Lee": (designs.lee, (35,), "gaussian"),
    "Liu": (designs.liu, (50,), "gaussian"),
    "Jiang": (designs.jiang, (100, 0.5, 10), "gaussian"),
}
# the class, which form of the data it gets, and its options
METHODS = {
    "Lasso, complete cases": (mp.StackedElasticNet, "complete", {}),
    "Lasso, mean-filled": (mp.StackedElasticNet, "filled", {}),
    "Stacked lasso": (mp.StackedElasticNet, "imputed", {}),
    "Stacked adaptive lasso": (mp.StackedElasticNet, "imputed", {"adaptive": True}),
    "Grouped lasso": (mp.GroupedLasso, "imputed", {}),
    "Grouped adaptive lasso": (mp.GroupedLasso, "imputed", {"adaptive": True}),
    "MI-LASSO": (mp.GroupedLasso, "imputed", {"tune": "bic"}),
    "Stacked SLOPE": (mp.StackedSLOPE, "imputed", {}),
    "MI-stepwise": (mp.MIStepwise, "imputed", {}),
    "Separate lassos": (mp.SeparateLasso, "imputed", {}),
    "Bootstrap lasso": (mp.BootstrapLasso, "imputed", {"bootstraps": 50}),
    "MIRL": (mp.MIRL, "imputed", {"bootstraps": 10, "threshold": 0.9}),
    "MiG": (mp.MiG, "incomplete", {}),
    "SLOBE": (mp.ABSLOPE, "incomplete", {"m": 1}),
}


def one(rng, name):
    design, arguments, family = DESIGNS[name]
    table, beta = design(rng, *arguments)
    forms = {"incomplete": table, "complete": table.dropna(), "filled": table.fillna(table.mean())}
    forms["imputed"] = mp.impute(table, m=5, keep="y", rng=rng)
    scores = []
    for cls, form, options in METHODS.values():
        if (form == "incomplete" and family != "gaussian") or (form == "complete" and len(forms[form]) < 15):
            scores.append([np.nan] * 3)
        else:
            res = cls.from_formula("y ~ .", forms[form], family=family).fit(rng=rng, **options)
            scores.append(measure(res.selected, beta, "MCC", "sensitivity", "FDR"))
    return scores


def run(scale):
    results = np.array([replicate(one, 40 * scale, name) for name in DESIGNS])
    print(f"| Method | {' | '.join(DESIGNS)} |\n|{'---|' * (len(DESIGNS) + 1)}")
    for method, means in zip(METHODS, results.mean(axis=1).swapaxes(0, 1)):
        cells = ["" if np.isnan(row[0]) else "{:.2f} ({:.2f}, {:.2f})".format(*row) for row in means]
        print(f"| {method} | {' | '.join(cells)} |")
    print(f"\nLargest Monte Carlo error: {np.nanmax(results.std(axis=1)) / results.shape[1] ** 0.5:.3f}")
