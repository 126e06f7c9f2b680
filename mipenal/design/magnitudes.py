"""Outcomes, offsets and weights of a size that floating-point arithmetic cannot carry through a fit."""

import numpy as np

from .._typing import Array
from ..families.links import Identity
from ..formula.row_values import first_place
from ..formula.variables import NamedFrames
from ..solvers.stack import Stack
from .specification import Specification

LARGEST = 1e150  # its square leaves room for a sum, and that of its inverse keeps its digits
LARGEST_LOG_RATIO = 1e6  # between the offsets of two rows, where the link is not the identity
_CODE = "If that is a code for a gap, make it NaN."


def _require_squares(what: str, values: Array, frames: NamedFrames) -> float:
    """Returns the largest absolute value."""
    largest = max(values.max(), -values.min())
    if largest > LARGEST:
        extreme = np.abs(values) == largest
        raise ValueError(
            f"{what} is {values[extreme][0]:g} {first_place(extreme, frames)}, which is too large to square. "
            f"{_CODE} Otherwise use a larger unit."
        )
    return float(largest)


def _require_offsets(spec: Specification, stack: Stack, frames: NamedFrames) -> None:
    _require_squares("The offset", stack.offset, frames)
    counted = stack.offset[:, stack.weight > 0]
    if not isinstance(spec.family.link, Identity) and np.ptp(counted) > LARGEST_LOG_RATIO:
        extreme = np.abs(stack.offset) == np.abs(counted).max()
        raise ValueError(
            f"The offset is {stack.offset[extreme][0]:g} {first_place(extreme, frames)}, but it is added on the scale "
            f"of the link. {_CODE} If it is a time or population at risk, give its logarithm."
        )


def _require_weights(stack: Stack, frames: NamedFrames) -> None:
    """Weights have no scale, but a few can be so large that the rest are lost in rounding."""
    weights = stack.weights
    felt = np.count_nonzero(weights > 1e-16 * weights.max(axis=1, keepdims=True), axis=1)
    if ((felt <= stack.width) & (2 * felt < np.count_nonzero(weights, axis=1))).any():
        raise ValueError(
            f"The weight {first_place(weights == weights.max(), frames)} is over 1e16 times as large as most others, "
            "which then count for nothing. Correct it, or give the row a weight of zero."
        )


def require_workable_sizes(spec: Specification, stack: Stack, frames: NamedFrames) -> None:
    """Refuse a fit that would overflow or underflow, and name the row."""
    outcome = f"The outcome {spec.formula.outcome.name}"
    if 0 < (largest := _require_squares(outcome, stack.y, frames)) < 1 / LARGEST:
        raise ValueError(f"{outcome} is at most {largest:g} in size, which is too small to square. Use a smaller unit.")
    if spec.offset is not None:
        _require_offsets(spec, stack, frames)
    if spec.sampling.weights is not None:
        _require_weights(stack, frames)
