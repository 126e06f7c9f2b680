"""Which terms of a design contain which, for a penalty that takes interactions only with their lower-order terms."""

import numpy as np

from ... import _checks
from ..._typing import Array
from ...design.design import Design
from ...design.redundancy import Redundancy
from ...formula.algebra import term_name
from ...solvers.basis import Basis
from ...solvers.overlap import learn_blocks
from ...solvers.stack import Stack


class Hierarchy:
    """The order among the terms of a design.

    Attributes
    ----------
    margins : list of set
        By term, the lower-order terms of the design that it contains.
    free : (terms,) bool
        The kept terms and their margins. An unpenalised block leaves its whole span unpenalised.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.margins = design.spec.formula.margins(design.term_names)
        self.free = design.kept.copy()
        for t in np.flatnonzero(design.kept):
            self.free[list(self.margins[t])] = True

    def duplicates(self, redundancy: Redundancy) -> Array:
        """Marks the terms whose whole block duplicates another's. Whether a product alone does hangs on zero points."""

        def block(term: int) -> set[int]:
            return set(redundancy.original[[term, *self.margins[term]]])

        duplicate = redundancy.duplicate & ~self.free
        for t in np.flatnonzero(duplicate):
            duplicate[t] = block(t) == block(redundancy.original[t])
        return duplicate

    def basis(self, stack: Stack, excluded: Array) -> Basis:
        coding = self.design.coding
        absorbed_names = {part.term for part in coding.absorbed}
        absorbed = [set(term) for term in coding.formula.terms if absorbed_names and term_name(term) in absorbed_names]
        stratified = np.array([any(margin < set(term.variables) for margin in absorbed) for term in coding.terms])
        if not any(self.margins) and not stratified.any():
            return Basis.learn(stack, excluded)
        return learn_blocks(stack, self.margins, self.free, excluded, stratified)

    def notes(self) -> list[str]:
        """What a summary says if the formula lacks lower-order terms."""
        terms = self.design.spec.formula.terms
        present = {frozenset(term) for term in terms}
        lacking: dict[frozenset[object], str] = {}
        for term in terms:
            for dropped in term if len(term) > 1 else ():
                margin = tuple(variable for variable in term if variable != dropped)
                if frozenset(margin) not in present:
                    lacking.setdefault(frozenset(margin), term_name(margin))
        if not lacking:
            return []
        return [
            f"hierarchy=True ties an interaction only to terms of the formula, which lacks "
            f"{_checks.listing(list(lacking.values()))}. So the fit may depend on reference levels and zero points."
        ]
