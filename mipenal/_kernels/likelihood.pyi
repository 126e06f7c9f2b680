from .._typing import Array

def fit_models(
    family: int,
    x: Array,
    rows: Array,
    y: Array,
    offset: Array,
    weight: Array,
    columns: Array,
    coef: Array,
    ridge: float,
    tol: float,
) -> tuple[Array, Array, Array, Array]: ...
