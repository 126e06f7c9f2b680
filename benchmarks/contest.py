"""Every selector on seven designs: whether it finds the true terms, and how well it predicts fresh subjects."""

import numpy as np
from contest_designs import DESIGNS
from scipy.special import rel_entr
from simulation import measure, replicate

import mipenal as mp

REPLICATES = 20
FEWEST_COMPLETE = 15
MIN = {"tune": "min"}
NESTED = {"adaptive": True, "nested": True}

# the class, which form of the data it gets, and its options
METHODS = {
    "Lasso, complete cases": (mp.StackedElasticNet, "complete", MIN),
    "Lasso, mean-filled": (mp.StackedElasticNet, "filled", MIN),
    "Lasso, min": (mp.StackedElasticNet, "imputed", MIN),
    "Lasso, min, 10 repeats": (mp.StackedElasticNet, "imputed", MIN | {"repeats": 10}),
    "Lasso, 1se": (mp.StackedElasticNet, "imputed", {}),
    "Adaptive, min": (mp.StackedElasticNet, "imputed", MIN | {"adaptive": True}),
    "Adaptive, 1se": (mp.StackedElasticNet, "imputed", {"adaptive": True}),
    "Nested, min": (mp.StackedElasticNet, "imputed", MIN | NESTED),
    "Nested, min, 5 repeats": (mp.StackedElasticNet, "imputed", MIN | NESTED | {"repeats": 5}),
    "Nested, 1se": (mp.StackedElasticNet, "imputed", NESTED),
    "SCAD, min": (mp.StackedElasticNet, "imputed", MIN | {"penalty": "scad"}),
    "SCAD, 1se": (mp.StackedElasticNet, "imputed", {"penalty": "scad"}),
    "MCP, min": (mp.StackedElasticNet, "imputed", MIN | {"penalty": "mcp"}),
    "MCP, 1se": (mp.StackedElasticNet, "imputed", {"penalty": "mcp"}),
    "Relaxed, min": (mp.StackedElasticNet, "imputed", MIN | {"relax": True}),
    "Relaxed, 1se": (mp.StackedElasticNet, "imputed", {"relax": True}),
    "Hierarchy, min": (mp.StackedElasticNet, "imputed", MIN | {"hierarchy": True}),
    "Hierarchy, 1se": (mp.StackedElasticNet, "imputed", {"hierarchy": True}),
    "Hierarchy, nested, min": (mp.StackedElasticNet, "imputed", MIN | NESTED | {"hierarchy": True}),
    "Grouped lasso": (mp.GroupedLasso, "imputed", {}),
    "Grouped adaptive": (mp.GroupedLasso, "imputed", {"adaptive": True}),
    "Grouped nested, min": (mp.GroupedLasso, "imputed", MIN | NESTED),
    "Grouped MCP, min": (mp.GroupedLasso, "imputed", MIN | {"penalty": "mcp"}),
    "MI-LASSO": (mp.GroupedLasso, "imputed", {"tune": "bic"}),
    "Stacked SLOPE": (mp.StackedSLOPE, "imputed", {}),
    "MI-stepwise": (mp.MIStepwise, "imputed", {}),
    "Separate lassos": (mp.SeparateLasso, "imputed", {}),
    "Bootstrap lasso": (mp.BootstrapLasso, "imputed", {"bootstraps": 50}),
    "MIRL": (mp.MIRL, "imputed", {"bootstraps": 10, "threshold": 0.9}),
    "MiG": (mp.MiG, "incomplete", {}),
    "SLOBE": (mp.ABSLOPE, "incomplete", {"m": 1}),
}


def applies(method, design, table):
    cls, form, options = METHODS[method]
    has_products = design.formula != "y ~ ."
    if cls is mp.ABSLOPE:
        return design.family == "gaussian" and not has_products
    if form == "complete":
        return len(table.dropna()) >= FEWEST_COMPLETE
    return has_products or "hierarchy" not in options


def explained(predicted, truth, family):
    """The share that is reached of the most that any model could gain over the mean, in expected deviance."""

    def excess(mean):
        if family == "binomial":
            mean = np.clip(mean, 1e-12, 1 - 1e-12)
            return np.mean(rel_entr(truth, mean) + rel_entr(1 - truth, 1 - mean))
        return np.mean((truth - mean) ** 2)

    return 1 - excess(predicted) / excess(truth.mean())


def one(rng, name, methods=tuple(METHODS)):
    design = DESIGNS[name]
    table, beta = design.study(rng)
    fresh, truth = design.fresh(rng, beta)
    forms = {"incomplete": table, "complete": table.dropna(), "filled": table.fillna(table.mean())}
    analysis = {"outcome": "y"} if design.formula == "y ~ ." else {"formula": design.formula}
    forms["imputed"] = mp.impute(table, m=5, rng=rng, **analysis)
    seed = rng.integers(2**32)  # the methods share their folds
    scores = np.full((len(methods), 4), np.nan)
    for row, method in zip(scores, methods):
        if applies(method, design, table):
            cls, form, options = METHODS[method]
            res = cls.from_formula(design.formula, forms[form], family=design.family).fit(rng=seed, **options)
            row[:3] = measure(res.selected, beta, "MCC", "sensitivity", "FDR")
            row[3] = explained(res.predict(fresh).to_numpy(), truth, design.family)
    return scores


def print_table(results, cell):
    """Tabulate (designs, replicates, methods, measures) scores, whose first measure is also averaged over designs."""
    print(f"| Method | {' | '.join(DESIGNS)} | Mean |\n|{'---|' * (len(DESIGNS) + 2)}")
    for method, means in zip(METHODS, results.mean(axis=1).swapaxes(0, 1)):
        cells = ["" if np.isnan(row[0]) else cell.format(*row) for row in means]
        overall = "" if np.isnan(means).any() else f"{means[:, 0].mean():.3f}"
        print(f"| {method} | {' | '.join(cells)} | {overall} |")
    print(f"\nLargest Monte Carlo error: {np.nanmax(results.std(axis=1)) / results.shape[1] ** 0.5:.3f}\n")


def run(scale):
    results = np.array([replicate(one, REPLICATES * scale, name) for name in DESIGNS])
    print_table(results[..., :3], "{:.2f} ({:.2f}, {:.2f})")
    print_table(results[..., 3:], "{:.3f}")
