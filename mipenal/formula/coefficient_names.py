"""The names of coefficients, whatever the order of an interaction's parts."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from .._typing import Array


def in_equation(equation: str, column: str) -> str:
    """The name of a column's coefficient in one of several equations, such as those of a multinomial model."""
    return f"[{equation}] {column}"


def interaction_parts(name: str) -> list[str]:
    """A colon inside brackets, as in a level, does not separate."""
    parts = [""]
    depth = 0
    for character in name:
        depth += (character in "([{") - (character in ")]}")
        if character == ":" and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def interaction_key(name: Hashable) -> Hashable:
    """The same for x:z[T.a] and z[T.a]:x, within one equation."""
    if not isinstance(name, str) or ":" not in name:
        return name
    if found := re.fullmatch(r"(\[.*?\]) (.*)", name, re.DOTALL):
        return found[1], frozenset(interaction_parts(found[2]))
    return frozenset(interaction_parts(name))


def matching_positions(names: Sequence[Hashable], among: Sequence[Hashable]) -> Array:
    """Where each name stands in ``among``, whatever the order of an interaction's parts; -1 if nowhere."""
    exact = {name: position for position, name in enumerate(among)}
    reordered = {interaction_key(name): position for position, name in enumerate(among)}
    return np.array([exact.get(name, reordered.get(interaction_key(name), -1)) for name in names], np.intp)
