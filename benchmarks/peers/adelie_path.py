"""One adelie path. Arguments: repeats, family, copies. Several copies make the block-diagonal grouped problem."""

import sys
import time

import adelie
import numpy as np
from scipy import sparse

repeats, family, copies = int(sys.argv[1]), sys.argv[2], int(sys.argv[3])
y, alphas = np.fromfile("y"), np.fromfile("alphas")
x = np.fromfile("x").reshape(len(y), -1, order="F")
options = {"lmda_path": alphas}
if copies > 1:
    # Column j of every imputation forms a group. The first group holds the unpenalised intercepts.
    x = np.column_stack([np.ones(len(y)), x])
    ends = np.arange(x.shape[1] * copies + 1) * (len(y) // copies)
    blocks = sparse.csc_matrix((x.ravel(order="F"), np.tile(np.arange(len(y)), x.shape[1]), ends))
    penalty = np.append(0, np.full(x.shape[1] - 1, copies**-0.5))
    options |= {"groups": np.arange(x.shape[1]) * copies, "penalty": penalty, "intercept": False}
    x = adelie.matrix.sparse(blocks, method="naive")

times = []
while len(times) < repeats or sum(times) < 2:
    start = time.perf_counter()
    state = adelie.grpnet(x, getattr(adelie.glm, family)(y), early_exit=False, progress_bar=False, **options)
    times.append(time.perf_counter() - start)
coef = state.betas.toarray()
if copies > 1:
    coef.reshape(len(alphas), -1, copies).transpose(0, 2, 1).ravel().tofile("result")
else:
    np.column_stack([state.intercepts, coef]).tofile("result")
np.array(times).tofile("times")
