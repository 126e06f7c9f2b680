"""The names of coefficients, whatever the order of an interaction's parts."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from .._typing import Array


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


def split_equation(name: str) -> tuple[str, str]:
    """The "[level] " with which the name of a multinomial coefficient begins, if it does, and the rest."""
    found = re.match(r"\[.*?\] ", name, re.DOTALL)
    return ("", name) if found is None else (found[0], name[found.end() :])


def interaction_key(name: Hashable) -> Hashable:
    """The same for x:z[T.a] and z[T.a]:x, within one equation."""
    if not isinstance(name, str) or ":" not in name:
        return name
    equation, column = split_equation(name)
    return equation, frozenset(interaction_parts(column))


def matching_positions(names: Sequence[Hashable], among: Sequence[Hashable]) -> Array:
    """Where each name stands in ``among``, whatever the order of an interaction's parts; -1 if nowhere."""
    exact = {name: position for position, name in enumerate(among)}
    reordered = {interaction_key(name): position for position, name in enumerate(among)}
    return np.array([exact.get(name, reordered.get(interaction_key(name), -1)) for name in names], np.intp)
