from .._typing import Array
from .likelihood import Newton

class MultinomialNewton(Newton):
    def __init__(self, y: Array, equations: int, k: int, ridge: float, tol: float) -> None: ...
