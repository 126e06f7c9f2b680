"""The outcome of a regression, in every imputation."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from .._typing import Array

R = TypeVar("R", bound="Response")


@dataclass(frozen=True)
class Response:
    """Every field is a (imputations, subjects) array. A family whose outcome has several parts adds fields."""

    values: Array

    def _parts(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def map(self: R, function: Callable[[Array], Array]) -> R:
        return replace(self, **{name: function(part) for name, part in self._parts().items()})

    def take(self: R, subjects: Array) -> R:
        return self.map(lambda part: part.take(subjects, axis=1))

    def with_copies(self: R, copies: slice) -> R:
        return self.map(lambda part: part[copies])

    def flattened(self: R) -> R:
        """The imputations one after another, as further subjects."""
        return self.map(lambda part: part.reshape(1, -1))

    def differs_from_first(self) -> Array:
        """(copies, subjects): where an imputation's outcome is not that of the first."""
        return np.logical_or.reduce([part != part[0] for part in self._parts().values()])

    def equals(self, other: "Response") -> bool:
        pairs = zip(self._parts().values(), other._parts().values())  # noqa: SLF001
        return type(self) is type(other) and all(np.array_equal(*pair) for pair in pairs)
