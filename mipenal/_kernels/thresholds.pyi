from .._typing import Array

def profile_thresholds(
    link: int, by_level: tuple[Array, ...], eta: Array, left_out: int, thresholds: Array
) -> Array: ...
def curvatures(
    link: int, by_level: tuple[Array, ...], eta: Array, left_out: int, thresholds: Array
) -> tuple[Array, Array, Array]: ...
