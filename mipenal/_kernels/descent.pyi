from .._typing import Array

def descend(
    hessian: Array,
    lanes: Array,
    coef: Array,
    gradient: Array,
    guess: Array | None,
    starts: Array,
    l1: Array,
    l2: Array,
    alphas: Array,
    tol: float,
    max_sweeps: int,
    shared: object = None,
) -> tuple[Array, Array]: ...
def assess(coef: Array, gradient: Array, starts: Array, l1: Array, l2: Array, alpha: float) -> Array: ...
def descend_concave(
    hessian: Array,
    lanes: Array,
    coef: Array,
    gradient: Array,
    guess: Array | None,
    starts: Array,
    l1: Array,
    l2: Array,
    concavity: float,
    knee: float,
    alphas: Array,
    is_exact: bool,
    tol: float,
    max_lassos: int,
    max_sweeps: int,
    shared: object = None,
) -> tuple[Array, Array]: ...
def assess_concave(
    coef: Array, gradient: Array, starts: Array, l1: Array, l2: Array, concavity: float, knee: float, alpha: float
) -> Array: ...
def secant_update(
    hessian: Array, lanes: Array, step: Array, predicted: Array, actual: Array, rescale: Array
) -> None: ...
