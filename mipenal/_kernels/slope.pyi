from .._typing import Array

def prox(values: Array, lam: Array) -> Array: ...
def descend_sorted(
    hessian: Array,
    lanes: Array,
    coef: Array,
    gradient: Array,
    guess: Array | None,
    starts: Array,
    weight: Array,
    lam: Array,
    alphas: Array,
    tol: float,
    max_rounds: int,
) -> tuple[Array, Array]: ...
def assess_sorted(coef: Array, gradient: Array, starts: Array, weight: Array, lam: Array, alpha: float) -> Array: ...
