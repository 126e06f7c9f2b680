"""What can be stored since format 3: subjects, assigned columns, and further families and links."""

import numpy as np
import variations

import mipenal as mp


def make(items):
    data = items["plain data"]
    glm = mp.PooledGLM.from_formula
    periods = variations.periods(variations.table())
    people = mp.impute(periods, 2, maxiter=2, outcome="Surv(entry, time, dead)", subject="id", rng=0)
    assigned = data.assign(high="copper > 70", half="copper / 2")
    counts = data.map(lambda frame: frame.assign(count=np.round(frame.bili)))
    large, small = (
        glm(formula, data, family="binomial").fit().validate(folds=2, repeats=1, threshold=[0.3], rng=0)
        for formula in ("dead ~ age + copper", "dead ~ age")
    )
    graded = glm("I(site % 3) ~ age + copper", data, family="ordinal").fit()
    return {
        "held-out predictions": large,
        "compared validations": large.compare(small),
        "validated levels": graded.validate(folds=2, repeats=1, threshold=0.3, rng=0),
        "margins of levels": graded.get_margeff(),
        "mcp": mp.StackedElasticNet.from_formula("bili ~ age + copper", data).fit(penalty="mcp", alpha=0.3),
        "scad votes": mp.SeparateLasso.from_formula("bili ~ age + copper", data).fit(penalty="scad", L1_wt=0.8, rng=0),
        "subject data": people,
        "assigned data": assigned,
        "subjects": mp.PooledCox.from_formula("Surv(entry, time, dead) ~ age + copper", people).fit(),
        "visits": glm("bili ~ age + copper", data, subject="site").fit(),
        "assigned": glm("bili ~ half + high", assigned).fit(),
        "probit": glm("dead ~ age + copper", data, family="binomial", link="probit").fit(),
        "bare filling": glm("bili ~ half + age + sex", assigned).fit().remove_data(fill=True),
        "equation": glm("bili ~ bs(age, df=3) + half", assigned).fit().equation(),
        "relaxed": mp.StackedElasticNet.from_formula("bili ~ age + copper", data).fit(relax=True, alpha=0.3, rng=0),
        "logistic mig": mp.MiG.from_formula("dead ~ age + copper", data, family="binomial").fit(rng=0),
        "gamma": glm("bili ~ age + copper", data, family="gamma").fit(),
        "negative binomial": glm("count ~ age + copper", counts, family="negative_binomial").fit(),
    }
