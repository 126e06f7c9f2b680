from .._typing import Array
from .likelihood import Newton

class OrdinalNewton(Newton):
    def __init__(self, link: int, levels: int, n: int, k: int, ridge: float, tol: float) -> None: ...
    def fit(
        self,
        x: Array,
        first: int,
        y: Array,
        offset: Array,
        weight: Array,
        columns: Array,
        coef: Array,
        results: tuple[Array, ...],
    ) -> None: ...
