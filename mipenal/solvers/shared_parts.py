"""What the descent kernel must know of overlapping blocks."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .stack import term_starts


@dataclass(frozen=True)
class SharedParts:
    """A sparse map from coefficients to the effects that several blocks hold. What it maps to zero changes no fit.

    Column j has the entries ``first[j]:first[j + 1]``, and none if its effect is its own.
    """

    first: Array
    parts: Array  # (entries,), numbered from zero without gaps
    weights: Array  # (entries, copies)

    @classmethod
    def of(cls, counts: Array, parts: Array, weights: Array) -> "SharedParts":
        """From the number of entries of each column, with the ``parts`` numbered in any way."""
        return cls(term_starts(counts), np.unique(parts, return_inverse=True)[1], np.ascontiguousarray(weights))

    @property
    def count(self) -> int:
        return int(self.parts.max(initial=-1)) + 1

    def repeated(self, equations: int) -> "SharedParts":
        """For columns that each have a coefficient in several equations, which share nothing with each other."""
        each = self.with_columns(np.repeat(np.arange(len(self.first) - 1), equations))
        equation = np.repeat(np.arange(len(each.first) - 1) % equations, np.diff(each.first))
        return SharedParts(each.first, each.parts * equations + equation, each.weights)

    def with_columns(self, columns: Array) -> "SharedParts":
        counts = np.diff(self.first)[columns]
        entries = np.arange(counts.sum()) + np.repeat(self.first[columns] - term_starts(counts)[:-1], counts)
        return SharedParts.of(counts, self.parts[entries], self.weights[entries])
