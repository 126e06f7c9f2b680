from .._typing import Array

def append_rows(source: Array, centre: Array, fresh: Array, x: Array, used: int, position: Array) -> int: ...
def gather_columns(x: Array, columns: Array, out: Array) -> None: ...
def moments(x: Array, rows: Array, weight: Array) -> tuple[Array, Array]: ...
def add_grams(x: Array, rows: Array, lead: Array, weight: Array, fold: Array, known: int, out: Array) -> None: ...
def gradient_pass(
    family: int,
    x: Array,
    x_out: Array,
    rows: Array,
    y: Array,
    offset: Array,
    weight: Array,
    fold: Array,
    start: int,
    stop: int,
    coef: Array,
    left_out: Array,
    curvature_out: Array | None = None,
) -> tuple[Array, Array]: ...
def row_terms(family: int, y: Array, eta: Array) -> Array: ...
