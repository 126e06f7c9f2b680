from .._typing import Array

def fill_gaps(
    x: Array, gaps: Array, precision: Array, direction: Array, amount: Array, normal: Array | None = None
) -> bool: ...
