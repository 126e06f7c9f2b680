"""Which characteristics of smokers predict death within ten years? One model from ten imputations."""

import mipenal as mp

imputations = mp.datasets.load_nhefs(imputed=True)
model = mp.StackedElasticNet.from_formula("death ~ .", imputations, family="binomial", keep=["age", "sex"])
result = model.fit(tune="min", adaptive=True, rng=0)
print(result.summary())
