"""Which characteristics of smokers predict death by 1992? One model from ten imputations."""

import mipenal as mp

imputations = mp.datasets.load_nhefs(imputed=True)
model = mp.StackedElasticNet.from_formula("death ~ .", imputations, family="binomial", keep=["age", "sex"])
result = model.fit(adaptive=True, nested=True, tune="min", rng=0)
print(result.summary())
