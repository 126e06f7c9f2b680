"""Which terms of a design contain which, for a penalty that takes interactions only with their lower-order terms."""

import numpy as np

from ..._typing import Array
from ...design.design import Design
from ...design.redundancy import Redundancy
from ...formula.algebra import Term, term_name
from ...formula.parser import Formula
from ...solvers.basis import Basis
from ...solvers.overlap import learn_blocks
from ...solvers.stack import Stack


def lacking_margins(formula: Formula) -> list[str]:
    """The names of the terms that are one order below an interaction of the formula, and not in it."""
    present = set(map(frozenset, formula.terms))
    lacking: dict[frozenset[object], Term] = {}
    for term in formula.terms:
        for dropped in term:
            margin = tuple(variable for variable in term if variable != dropped)
            if margin and frozenset(margin) not in present:
                lacking.setdefault(frozenset(margin), margin)
    return list(map(term_name, lacking.values()))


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
        for t in np.flatnonzero(duplicate).tolist():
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
