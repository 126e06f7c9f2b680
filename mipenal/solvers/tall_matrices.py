"""Products and factors of tall matrices. A large one is taken in blocks of rows, between which Ctrl-C gets through."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._parallel import is_brief, row_blocks
from .._typing import Array


def times(tall: Array, square: Array) -> Array:
    """``tall @ square``, for rows along the last axis but one."""
    if is_brief(tall.size * len(square)):
        return tall @ square
    flat = tall.reshape(-1, len(square))
    product = np.empty(flat.shape)
    for rows in row_blocks(len(flat), square.size):
        np.matmul(flat[rows], square, out=product[rows])
    return product.reshape(tall.shape)


def gram(tall: Array) -> Array:
    """``tall.T @ tall``."""
    k = tall.shape[1]
    return sum((tall[rows].T @ tall[rows] for rows in row_blocks(len(tall), k * k)), np.zeros((k, k)))


def triangular_factor(tall: Array) -> Array:
    """The R of a QR decomposition, up to the signs of its rows. It may overwrite ``tall``."""
    n, k = tall.shape
    if n < k or is_brief(n * k * k):
        return linalg.qr(tall, mode="raw", check_finite=False, overwrite_a=True)[1]
    factor = np.zeros((k, k), order="F")
    for rows in row_blocks(n, k * k):
        factor = lapack.dtpqrt(0, min(k, 32), factor, tall[rows], overwrite_a=True)[0]
    return factor
