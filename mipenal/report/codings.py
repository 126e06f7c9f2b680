"""Which fits may share the rows of a term. Under another reference level, a coefficient's name means something else."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._checks import listing
from .term_rows import TermFacts


@dataclass
class SharedCoding:
    """The ``term`` has the columns of all its ``fits``."""

    term: TermFacts
    fits: list[str]

    def admits(self, other: TermFacts) -> bool:
        columns, other_columns = set(self.term.coefficients), set(other.coefficients)
        are_nested = columns <= other_columns or other_columns <= columns
        return are_nested and self.term.references == other.references


def shared_codings(terms_by_fit: Mapping[str, Sequence[TermFacts]]) -> dict[str, list[SharedCoding]]:
    """By term, each way in which it is coded."""
    by_term: dict[str, list[SharedCoding]] = {}
    for fit, terms in terms_by_fit.items():
        for term in terms:
            codings = by_term.setdefault(term.name, [])
            if (coding := next((known for known in codings if known.admits(term)), None)) is None:
                codings.append(SharedCoding(term, [fit]))
                continue
            coding.fits.append(fit)
            if len(term.coefficients) >= len(coding.term.coefficients):
                coding.term = term
    return by_term


def reference_notes(label: str, codings: Sequence[SharedCoding]) -> list[str]:
    """A caution, if the fits compare with different levels."""
    by_references: dict[frozenset[tuple[str, tuple[str, ...]]], list[str]] = {}
    for coding in codings:
        if references := coding.term.references:
            by_references.setdefault(references, []).extend(coding.fits)
    if len(by_references) < 2:
        return []
    each = [
        f"{listing(level for _, levels in sorted(references) for level in levels)} in {listing(fits)}"
        for references, fits in by_references.items()
    ]
    return [f"The estimates of {label} cannot be compared, since its reference levels differ: {'; '.join(each)}."]
