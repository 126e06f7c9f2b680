from .._typing import Array

class Matcher:
    def __init__(self, capacity: int) -> None: ...
    def match(self, score: Array, wanted: Array, uniform: Array) -> Array: ...

class Sampler:
    def __init__(self, z: Array, gram: Array | None, widest: int) -> None: ...
    def draw(self, gap: Array, columns: Array, normal: Array, chi_square: float) -> tuple[Array, Array, float]: ...
    def sweep(
        self,
        gaps: Array,
        columns: Array,
        starts: Array,
        matching: Array,
        normal: Array,
        chi_square: Array,
        noise: Array,
        values: Array,
        donors: Array,
    ) -> int: ...
