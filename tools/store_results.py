"""Pickle every kind of result with what it reports, for the test that later releases still open it.

Run it with the oldest supported dependencies, whose pickles the newer ones read: python tools/store_results.py PATH
"""

import lzma
import pickle
import sys

import mipenal as mp

table = mp.datasets.load_pbc()[["bili", "age", "copper", "ast", "edema", "stage"]].iloc[::4]
data, formula = mp.impute(table, m=2, maxiter=3, rng=0), "np.log(bili) ~ bs(age, df=3) + copper + ast + edema"
grid = {"alphas": [0.3, 0.1, 0.01]}
plans = [(cls, data, grid) for cls in (mp.StackedElasticNet, mp.GroupedLasso, mp.StackedSLOPE)]
plans += [(mp.MIStepwise, data, {}), (mp.SeparateLasso, data, {}), (mp.MiG, table, {"m": 2})]
plans += [(mp.ABSLOPE, table, {"m": 2})]
plans += [(cls, table, {"m": 2, "bootstraps": 3, "threshold": 0.5}) for cls in (mp.MIRL, mp.BootstrapLasso)]
fits = {cls.__name__: cls.from_formula(formula, form).fit(rng=0, **options) for cls, form, options in plans}
fits["PooledGLM"] = mp.PooledGLM.from_formula(formula, data).fit()
others = [data, fits["MIStepwise"].split_inference(2, rng=0), mp.compare(fits), mp.pool(params=[1, 2], cov=[1, 1])]
stored = {
    "fits": [(res, res.params.to_dict(), res.predict(table.dropna()).tolist()) for res in fits.values()],
    "others": [(item, [row[0] for row in item.summary().tables[0].rows]) for item in others],
}
with lzma.open(sys.argv[1], "wb") as file:
    pickle.dump(stored, file, protocol=4)
