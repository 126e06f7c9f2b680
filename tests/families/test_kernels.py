import numpy as np
import pytest
from helpers import FAMILIES, MEAN, unit_deviance
from numpy.testing import assert_allclose
from scipy.special import expit

from mipenal.families import get_family
from mipenal.families.cells import CellTable
from mipenal.families.response import Response
from mipenal.solvers.stack import Stack


def test_vectorised_exp_and_log_are_accurate_in_the_tails():
    eta = np.concatenate([np.linspace(-299, 299, 20001), np.linspace(-2, 2, 20001)])
    loss, slope, curvature = get_family("binomial").terms(np.zeros(1), eta)
    assert_allclose([loss, slope, curvature], [np.logaddexp(0, eta), expit(eta), expit(eta) * expit(-eta)], rtol=3e-15)
    assert_allclose(get_family("poisson").terms(np.zeros(1), eta)[2], np.exp(eta), rtol=1e-15)


SHAPES = [
    (1, 1, 1, 1),
    (7, 3, 2, 2),
    (531, 14, 4, 4),
    (258, 129, 6, 5),
    (33, 700, 8, 10),
    (40, 20, 13, 19),
    (9, 5, 7, 3),
    (21, 9, 11, 17),
]


def random_stack(family, n, p, m, merged):
    """Half of the subjects have cells that vary. A few differ only in their outcome, offset or weight."""
    rng = np.random.default_rng(n)
    gaps = (rng.random((n, p)) < 0.4) & (rng.random((n, 1)) < 0.5)
    x = rng.normal(size=(n, p)) + gaps * rng.integers(2, size=(m, n, p))

    def mostly_shared(values):
        return np.where(rng.random(n) < 0.1, values, values[0])

    stack = Stack(
        family=get_family(family),
        table=CellTable.of(x),
        starts=np.arange(p + 1),
        has_intercept=False,
        response=Response(mostly_shared(1.0 * rng.integers(2, size=(m, n)))),
        offset=mostly_shared(rng.normal(size=(m, n))),
        weight=rng.random(n),
        tilt=mostly_shared(rng.random((m, n))) if m > 1 else None,
        fold=np.arange(n) % 3,
        is_merged=merged,
    )
    return stack, x


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("merged", [False, True])
@pytest.mark.parametrize(("n", "p", "fits", "m"), SHAPES)
def test_gradients_match_numpy_at_every_remainder(family, merged, n, p, fits, m):
    stack, x = random_stack(family, n, p, m, merged)
    some = np.arange(p)[::-3]
    coef = np.random.default_rng(0).normal(size=(fits, len(some), stack.copies)) / p
    left_out = np.arange(fits) - 1
    gradient, *sums = stack.family.gradients(stack.with_terms(some), coef, left_out, stack.table)
    eta = np.einsum("dnp,kpd->kdn", x[..., some], np.broadcast_to(coef, (fits, len(some), m))) + stack.offset
    held = (stack.fold == left_out[:, None])[:, None]
    slopes = (MEAN[family](eta) - stack.y) * stack.weights * ~held
    assert_allclose(gradient, stack.by_copy(np.einsum("kdn,dnp->kpd", slopes, x)), atol=1e-11)
    loss = (unit_deviance(family, stack.y, eta) / 2 + (stack.y if family == "poisson" else 0)) * stack.weights
    assert_allclose(sums[:2], stack.by_copy(np.sum([loss * ~held, loss * held], axis=3)), atol=1e-11)


@pytest.mark.parametrize("merged", [False, True])
@pytest.mark.parametrize(("n", "p", "fits", "m"), SHAPES)
def test_the_table_gives_what_its_imputations_would(merged, n, p, fits, m):
    stack, x = random_stack("gaussian", n, p, m, merged)
    table = stack.table
    order = np.random.default_rng(0).permutation(p)[: (p + 1) // 2]
    assert np.array_equal(table.dense(), x) and np.array_equal(table.with_columns(order).dense(), x[..., order])
    assert np.array_equal(table.dense(order, slice(m // 2, None)), x[m // 2 :, :, order])

    coef = np.random.default_rng(1).normal(size=(fits, p, stack.copies))
    eta = np.einsum("dnp,kpd->kdn", x, np.broadcast_to(coef, (fits, p, m)), order="C")
    assert_allclose(table.times(coef), eta, atol=1e-11)
    sums = stack.by_copy(np.einsum("kdn,dnp->kpd", eta, x)) * (m / stack.copies)
    assert_allclose(table.transposed_times(eta, stack.copies), sums, rtol=1e-10, atol=1e-9)

    z = np.concatenate([stack.y[..., None], x[..., order]], axis=2)
    weights = np.broadcast_to(stack.weights, (m, n))
    folds = range(stack.fold.max() + 1)
    grams = np.array([[(zd.T * w * (stack.fold == f)) @ zd for f in folds] for zd, w in zip(z, weights)])
    grams = stack.by_copy(grams.T).T
    narrow = stack.with_terms(order)
    assert_allclose(narrow.grams(stack.y, weights, stack.fold), grams, atol=1e-10)
    known = grams[..., : p // 4 + 1, : p // 4 + 1]
    assert_allclose(narrow.grams(stack.y, weights, stack.fold, known), grams, atol=1e-10)
