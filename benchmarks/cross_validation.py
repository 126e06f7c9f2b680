"""How honest and how steady cross-validated tuning is, and what nested weights and repeats cost."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from harness import report, timed_in_turns
from scipy.special import expit
from simulation import cell, replicate
from workloads import workload

import mipenal as mp

FORMS = {
    "Lasso": {},
    "Adaptive lasso": {"adaptive": True},
    "Adaptive lasso, `nested=True`": {"adaptive": True, "nested": True},
}
SIGNALS = {"Strong": 1.25, "Weak": 0.4}  # the log odds ratio of each of four true terms


def subjects(rng, n, effect):
    table = pd.DataFrame(rng.standard_normal((n, 48))).add_prefix("x")
    return table.assign(y=rng.binomial(1, expit(effect * table.iloc[:, :4].sum(axis=1))))


def one(rng, effect):
    model = mp.StackedElasticNet.from_formula("y ~ .", subjects(rng, 400, effect), family="binomial")
    fresh = subjects(rng, 10_000, effect)
    seed = rng.integers(2**32)
    rows = []
    for options in FORMS.values():
        res = model.fit(tune="min", rng=seed, n_jobs=1, **options)
        risk = np.asarray(res.predict(fresh))
        deviance = -2 * np.log(np.where(fresh.y, risk, 1 - risk)).mean()
        true = len({"x0", "x1", "x2", "x3"} & set(res.selected))
        rows.append([res.path.cv_mean.min(), deviance, true, len(res.selected) - true])
    return rows


def honesty(scale):
    print("| Effects | Selector | Claimed deviance | On fresh subjects | True terms | Noise terms |")
    print("|---|---|---|---|---|---|")
    for signal, effect in SIGNALS.items():
        for form, (claimed, fresh, *terms) in zip(FORMS, replicate(one, 50 * scale, effect).transpose(1, 2, 0)):
            cells = [cell(claimed), cell(fresh), *(cell(counts, 1) for counts in terms)]
            print(f"| {signal} | {form} | {' | '.join(cells)} |", flush=True)


def steadiness(scale):
    data = mp.datasets.load_pbc(imputed=True)[:5]
    model = mp.StackedElasticNet.from_formula("np.log(bili) ~ . - time - status", data)
    print("| Selector | `tune` | `repeats` | Terms | Different models | Terms in which two seeds differ |")
    print("|---|---|---|---|---|---|")
    for form, options in FORMS.items():
        for tune in ("1se", "min"):
            for repeats in (1, 10):
                fit = partial(model.fit, tune=tune, repeats=repeats, n_jobs=1, **options)
                models = [frozenset(fit(rng=seed).selected) for seed in range(max(2, round(30 * scale)))]
                sizes = [len(terms) for terms in models]
                apart = np.mean([len(first ^ second) for first, second in combinations(models, 2)])
                found = f"{min(sizes)}–{max(sizes)} | {len(set(models))} | {apart:.1f}"
                print(f"| {form} | {tune} | {repeats} | {found} |", flush=True)


def speed():
    def fit(selector, frames, family, **options):
        return selector.from_formula("y ~ .", frames, family=family).fit(rng=0, **options)

    for selector, family, shape in [
        (mp.StackedElasticNet, "binomial", "large"),
        (mp.StackedElasticNet, "binomial", "small"),
        (mp.StackedElasticNet, "gaussian", "large"),
        (mp.GroupedLasso, "binomial", "small"),
    ]:
        lasso = partial(fit, selector, workload(shape, family)[0], family)
        job = f"{selector.__name__}, {family}, {shape}"
        forms = [{"adaptive": True, "nested": True}, {"adaptive": True}, {"repeats": 10}, {}]
        timings = timed_in_turns([partial(lasso, **options) for options in forms])
        nested, adaptive, repeated, once = (seconds for seconds, _ in timings)
        report(f"{job}, `nested=True`", nested, "our adaptive lasso", adaptive)
        report(f"{job}, `repeats=10`", repeated, "our lasso", once)
