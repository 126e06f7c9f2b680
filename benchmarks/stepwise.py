"""MI-stepwise beside the same steps taken with a statsmodels fit per candidate and imputation."""

import numpy as np
import statsmodels.api as sm
from harness import report, timed_in_turns
from scipy import stats
from workloads import workload

import mipenal as mp


def with_statsmodels(x, y, family):
    m, n, p = x.shape

    def log_pvalues(columns):
        models = [sm.OLS(y, z) if family == "gaussian" else sm.Logit(y, z) for z in x[:, :, columns]]
        fits = [model.fit() if family == "gaussian" else model.fit(disp=0) for model in models]
        params, df = np.array([fit.params for fit in fits]), n - len(columns)
        added = (1 + 1 / m) * params.var(axis=0, ddof=1)
        total = np.mean([fit.bse**2 for fit in fits], axis=0) + added
        df = 1 / ((added / total) ** 2 / (m - 1) + (df + 3) / (df * (df + 1) * (1 - added / total)))
        return np.log(2) + stats.t.logsf(np.abs(params.mean(axis=0)) / np.sqrt(total), df)

    model, steps = [0], []
    while True:
        score, best = min((log_pvalues([*model, j])[-1], j) for j in range(p) if j not in model)
        if score > np.log(0.05):
            return steps
        model.append(best)
        steps.append(f"x{best}")
        while len(model) > 2 and (scores := log_pvalues(model)[1:-1]).max() > np.log(0.06):
            steps.append(f"x{model.pop(1 + scores.argmax())}")


def race(family):
    frames = workload("small", family)[0]
    x, y = np.array([sm.add_constant(frame.to_numpy()[:, :-1]) for frame in frames]), frames[0].y.to_numpy()
    (ours, res), (theirs, steps) = timed_in_turns(
        [
            lambda: mp.MIStepwise.from_formula("y ~ .", frames, family=family).fit(),
            lambda: with_statsmodels(x, y, family),
        ]
    )
    assert steps == res.steps.term.tolist()
    report(f"MI-stepwise, {family.replace('gauss', 'Gauss')}, small", ours, "statsmodels loop", theirs)


def run():
    race("binomial")
    race("gaussian")
